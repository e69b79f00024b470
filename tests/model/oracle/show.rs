//! What a faithful implementation shows.

use crdtcheck::Datatype;
use serde_json::{Value, json};

use super::dice::Dice;
use super::reference::{Replica, blanks};
use super::trace::{Content, Id, Key};

pub struct Viewer<'a, 'b> {
    pub replica: &'a Replica<'a>,
    /// The order of each list's elements. Without one they go by id.
    pub lists: &'a [Vec<Id>],
    /// Chooses among the spellings of a value. Without it, equal states are equal JSON.
    pub dice: Option<&'a mut Dice<'b>>,
}

impl<'a> Viewer<'a, '_> {
    pub fn plain(replica: &'a Replica) -> Self {
        Self { replica, lists: &[], dice: None }
    }

    pub fn value(&mut self, object: usize) -> Value {
        let state = &self.replica.objects[object];
        if let Some(dice) = self.dice.as_mut().filter(|_| !state.touched) {
            return dice.pick(blanks()).unwrap();
        }
        match self.replica.datatypes[object] {
            Datatype::Counter => json!(state.sum),
            Datatype::OrSet => self.set(state.members().map(|member| json!(member)).collect()),
            Datatype::Register => self.winner(object, &None).unwrap_or_default(),
            Datatype::Map => self.map(object, Self::winner),
            datatype => {
                let mut elements = Vec::from_iter(state.visible());
                if datatype == Datatype::List {
                    let order = self.lists.get(object).map_or(&[][..], Vec::as_slice);
                    elements.sort_by_cached_key(|e| (order.iter().position(|id| *id == e.0), &e.0));
                }
                let items = Vec::from_iter(elements.iter().map(|e| self.content(&e.1)));
                if elements.iter().all(|e| matches!(e.1, Content::Plain(_))) && self.vary() {
                    return json!(String::from_iter(items.iter().filter_map(Value::as_str)));
                }
                json!(items)
            }
        }
    }

    /// `None` unless the object is a map or a register.
    pub fn values(&mut self, object: usize) -> Option<Value> {
        match self.replica.datatypes[object] {
            Datatype::Register => Some(self.live(object, &None).unwrap_or(json!([]))),
            Datatype::Map => Some(self.map(object, Self::live)),
            _ => None,
        }
    }

    fn map(&mut self, object: usize, at: fn(&mut Self, usize, &Key) -> Option<Value>) -> Value {
        let keys = self.replica.objects[object].writes.keys().into_iter();
        Value::Object(keys.filter_map(|key| key.clone().zip(at(self, object, key))).collect())
    }

    /// Any rule will do that looks only at the writes. This one does not favour the latest.
    fn winner(&mut self, object: usize, key: &Key) -> Option<Value> {
        let winners =
            self.replica.objects[object].writes.winners(key, self.replica.stamped[object]);
        let rank = |message: usize, place: usize| (message * 5 % 7, message, place);
        let winner = winners.into_iter().max_by_key(|w| rank(w.origin.message, w.origin.place))?;
        Some(self.content(winner.write.content.as_ref()?))
    }

    fn live(&mut self, object: usize, key: &Key) -> Option<Value> {
        let mut live = self.replica.objects[object].writes.live(key);
        live.sort_by_key(|w| (w.origin.message, w.origin.place));
        let sets = live.iter().filter_map(|w| w.write.content.as_ref());
        let mut values = Vec::from_iter(sets.map(|set| self.content(set)));
        if self.vary() {
            values.dedup();
        }
        (!values.is_empty()).then(|| self.set(values))
    }

    fn content(&mut self, content: &Content) -> Value {
        match content {
            Content::Plain(value) => value.clone(),
            Content::Child(child) => self.value(*child),
        }
    }

    fn set(&mut self, mut members: Vec<Value>) -> Value {
        if self.vary() {
            members.reverse();
        }
        json!(members)
    }

    fn vary(&mut self) -> bool {
        self.dice.as_mut().is_some_and(|dice| dice.one_in(2))
    }
}
