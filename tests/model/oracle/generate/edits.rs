//! The edits that users make.

use std::collections::BTreeSet;

use crdtcheck::Datatype;
use serde_json::json;

use super::super::replica::Object;
use super::super::trace::{Action, Content, Id, Write};
use super::{Stamps, World};

impl World<'_, '_> {
    pub(super) fn fresh_id(&mut self, node: usize) -> Id {
        let name = || Id::Text(format!("n{node}"));
        let state = self.nodes[node].state.iter();
        let elements = state.clone().flat_map(|object| &object.elements).map(|element| &element.0);
        let stamps = state.flat_map(|object| &object.writes.0).flat_map(|w| &w.write.stamp);
        let top = elements.chain(stamps).max().max(self.nodes[node].last_id.as_ref());
        let clock = match top {
            Some(Id::Array(parts)) if self.shape.lamport => parts[0].clone(),
            _ => Id::Integer(0),
        };
        let Id::Integer(clock) = clock else { unreachable!() };
        let mut ids = (clock + 1..).map(|clock| {
            if self.shape.lamport {
                return Id::Array(vec![Id::Integer(clock), name()]);
            }
            let n = self.dice.below(20 + 2 * self.ids.len()) as i128;
            match self.dice.below(8) {
                0 => Id::Integer(n - 10),
                1 => Id::Integer(self.dice.of(&[i64::MIN.into(), u64::MAX as i128 - 8]) + n % 9),
                2 => Id::Text(format!("{}{n}", self.dice.of(&["", "é", "\u{ffff}", "😀"]))),
                3 => Id::Array(vec![Id::Integer(n)]),
                4 => Id::Array(vec![Id::Integer(n), name(), Id::Integer(n % 2)]),
                5 => Id::Array(vec![name(), Id::Integer(n)]),
                _ => Id::Array(vec![Id::Integer(n - 3), name()]),
            }
        });
        let id = ids.find(|id| !self.ids.contains(id)).unwrap();
        self.ids.insert(id.clone());
        self.nodes[node].last_id = Some(id.clone());
        id
    }

    pub(super) fn action(&mut self, object: usize, state: &Object, id: Id) -> Action {
        let extended = self.shape.extensions && self.dice.one_in(2);
        let letter = self.dice.of(&['x', 'y', 'é']);
        match self.trace.objects[object] {
            Datatype::Counter if extended => {
                Action::Count { by: self.dice.of(&[0, 2, -3, 7, 1 << 53, -(1 << 53)]) }
            }
            Datatype::Counter => Action::Count { by: self.dice.of(&[1, -1]) },
            Datatype::OrSet if self.dice.one_in(2) => Action::Add { id, value: letter },
            Datatype::OrSet => {
                Action::Remove { value: letter, tags: (!extended).then(|| state.tags(letter)) }
            }
            Datatype::Map | Datatype::Register => Action::Write(self.write(object, id)),
            Datatype::List => self.list_action(object, state, id),
            _ => match self.dice.pick(&state.elements).map(|element| element.0.clone()) {
                Some(target) if self.dice.one_in(4) => Action::Delete { target },
                after => Action::Insert {
                    id,
                    after: after.filter(|_| !self.dice.one_in(4)),
                    value: match self.child(object, 4) {
                        Some(child) => child,
                        None if self.dice.one_in(8) => letter.into(),
                        None => self.fresh_value(),
                    },
                },
            },
        }
    }

    /// `id` is new, so it makes a stamp.
    fn write(&mut self, object: usize, id: Id) -> Write {
        let is_map = self.trace.objects[object] == Datatype::Map;
        let key =
            is_map.then(|| ["k", "l", "", "a/b"][self.dice.below(self.shape.keys)].to_owned());
        // Values that would be alike, were they the states of children.
        let lookalikes =
            [json!(0), json!(null), json!([]), json!(["x", "y"]), json!(["y", "x"]), json!("xy")];
        let content = match (self.child(object, 2), self.dice.below(8)) {
            (_, 0 | 1) => None,
            (Some(child), _) => Some(child),
            (_, 2 | 3) => self.dice.pick(lookalikes).map(Content::Plain),
            _ => Some(self.fresh_value()),
        };
        let has_stamp = match (self.shape.stamps[object], content.is_some()) {
            (Stamps::All, _) | (Stamps::Sets | Stamps::SetsAndSomeUnsets, true) => true,
            (Stamps::SetsAndSomeUnsets | Stamps::SomeUnsets, false) => self.dice.one_in(2),
            _ => false,
        };
        Write { key, content, stamp: has_stamp.then_some(id) }
    }

    fn child(&mut self, parent: usize, rarity: usize) -> Option<Content> {
        let is_wanted = self.shape.nested && self.dice.one_in(rarity);
        let later = parent + 1..self.trace.objects.len();
        self.dice.pick(later.filter(|_| is_wanted)).map(Content::Child)
    }

    fn fresh_value(&self) -> Content {
        let n = self.ids.len() as u32;
        char::from_u32(if n <= 26 { 0x60 + n } else { 0x1f300 + n }).unwrap().into()
    }

    /// A new element goes anywhere between its anchor and the next one that its author sees, so
    /// every run that the specification allows can come out.
    fn list_action(&mut self, object: usize, state: &Object, id: Id) -> Action {
        // No value may be inserted twice, but a child may.
        let value = self.child(object, 4).unwrap_or(self.fresh_value());
        let order = &mut self.lists[object];
        let full = order.len() >= self.shape.list_length;
        if let Some(element) = self.dice.pick(&state.elements)
            && (full || self.dice.one_in(4))
        {
            return Action::Delete { target: element.0.clone() };
        }
        let visible = BTreeSet::from_iter(state.visible().map(|element| &element.0));
        let after =
            self.dice.pick(visible.iter().map(|&id| Some(id.clone())).chain([None])).unwrap();
        let from = order.iter().position(|id| Some(id) == after.as_ref()).map_or(0, |at| at + 1);
        let room = order[from..].iter().take_while(|id| !visible.contains(id)).count();
        order.insert(from + self.dice.below(room + 1), id.clone());
        Action::Insert { id, after, value }
    }
}
