//! Which values are right for a replica's objects, with their children.

use std::collections::BTreeSet;

use crdtcheck::Datatype;
use serde_json::{Value, json};

use super::replica::Object;
use super::trace::{Content, Id, Key};

pub struct Replica<'a> {
    pub datatypes: &'a [Datatype],
    pub stamped: &'a [bool],
    pub objects: &'a [Object],
}

/// One way to take a value for the state: the order in which it has each `list`'s elements.
pub type Reading = Vec<(usize, Vec<Id>)>;

impl Replica<'_> {
    /// The ways to take `value` for the state of `object`. A wrong value has none.
    pub fn readings(&self, object: usize, value: &Value) -> Vec<Reading> {
        let state = &self.objects[object];
        let elements = || items(value).filter(|items| items.len() == state.visible().count());
        match self.datatypes[object] {
            _ if !state.touched => only_if(is_blank(value)),
            Datatype::Counter => only_if(*value == json!(state.sum)),
            Datatype::OrSet => only_if(value.as_array().is_some_and(|items| {
                is_permutation(items, &Vec::from_iter(state.members().map(|member| json!(member))))
            })),
            Datatype::Rga => elements().map_or(Vec::new(), |items| {
                all_of(state.visible().zip(&items).map(|(e, item)| self.content(&e.1, item)))
            }),
            Datatype::List => elements().map_or(Vec::new(), |items| self.list(object, &items)),
            Datatype::Register => {
                let absent = value.is_null().then(|| self.key(object, &None, None));
                [self.key(object, &None, Some(value)), absent.unwrap_or_default()].concat()
            }
            _ => value.as_object().map_or(Vec::new(), |shown| {
                let keys = self.keys(object, value).into_iter();
                all_of(keys.map(|key| self.key(object, &Some(key.clone()), shown.get(&key))))
            }),
        }
    }

    pub fn shows(&self, content: &Content, value: &Value) -> bool {
        !self.content(content, value).is_empty()
    }

    fn content(&self, content: &Content, value: &Value) -> Vec<Reading> {
        match content {
            Content::Plain(plain) => only_if(plain == value),
            Content::Child(child) => self.readings(*child, value),
        }
    }

    /// The keys that were written or are shown.
    fn keys(&self, object: usize, shown: &Value) -> BTreeSet<String> {
        let written = self.objects[object].writes.keys().into_iter().flatten();
        written.chain(shown.as_object().into_iter().flat_map(|map| map.keys())).cloned().collect()
    }

    fn key(&self, object: usize, key: &Key, shown: Option<&Value>) -> Vec<Reading> {
        let winners = self.objects[object].writes.winners(key, self.stamped[object]);
        let mut contents = winners.iter().map(|w| w.write.content.as_ref());
        match shown {
            Some(value) => contents.flatten().flat_map(|set| self.content(set, value)).collect(),
            None => only_if(winners.is_empty() || contents.any(|content| content.is_none())),
        }
    }

    /// Each item must be another of the visible elements.
    fn list(&self, object: usize, items: &[Value]) -> Vec<Reading> {
        let mut ways: Vec<(Vec<Id>, Reading)> = vec![Default::default()];
        for item in items {
            let mut longer = Vec::new();
            for (id, content, _) in self.objects[object].visible() {
                for inner in self.content(content, item) {
                    for (order, rest) in ways.iter().filter(|(order, _)| !order.contains(id)) {
                        let order = order.iter().chain([id]).cloned().collect();
                        longer.push((order, [&rest[..], &inner].concat()));
                    }
                }
            }
            ways = longer;
        }
        ways.into_iter().map(|(order, rest)| [vec![(object, order)], rest].concat()).collect()
    }

    /// Whether `values` has, key by key, the values of all live sets and no others.
    pub fn has_values(&self, object: usize, values: &Value) -> bool {
        let state = &self.objects[object];
        let are_those_of = |key: &Key, shown: &[Value]| {
            let live = state.writes.live(key);
            let sets = Vec::from_iter(live.iter().filter_map(|w| w.write.content.as_ref()));
            sets.iter().all(|set| shown.iter().any(|value| self.shows(set, value)))
                && shown.iter().all(|value| sets.iter().any(|set| self.shows(set, value)))
        };
        match (self.datatypes[object], values) {
            _ if !state.touched => is_blank(values),
            (Datatype::Register, Value::Array(shown)) => are_those_of(&None, shown),
            (Datatype::Map, Value::Object(map)) => {
                self.keys(object, values).into_iter().all(|key| match map.get(&key) {
                    Some(Value::Array(shown)) => are_those_of(&Some(key), shown),
                    Some(_) => false,
                    None => are_those_of(&Some(key), &[]),
                })
            }
            _ => false,
        }
    }
}

fn only_if(is_right: bool) -> Vec<Reading> {
    Vec::from_iter(is_right.then(Reading::new))
}

/// The ways to take one reading of each part.
fn all_of(parts: impl Iterator<Item = Vec<Reading>>) -> Vec<Reading> {
    parts.fold(only_if(true), |ways, part| {
        let joined = ways.iter().flat_map(|way| part.iter().map(|one| [&way[..], one].concat()));
        Vec::from_iter(BTreeSet::from_iter(joined))
    })
}

/// The elements of an array, or the letters of a text.
pub fn items(value: &Value) -> Option<Vec<Value>> {
    let letters = value.as_str().map(|text| text.chars().map(|letter| json!(letter)).collect());
    letters.or_else(|| value.as_array().cloned())
}

pub fn is_permutation(a: &[Value], b: &[Value]) -> bool {
    let count = |items: &[Value], item| items.iter().filter(|&other| other == item).count();
    a.len() == b.len() && a.iter().all(|item| count(a, item) == count(b, item))
}

/// What an object may read as until an operation has touched it.
pub fn blanks() -> [Value; 5] {
    [json!(0), json!([]), json!(""), json!({}), json!(null)]
}

pub fn is_blank(value: &Value) -> bool {
    blanks().contains(value)
}
