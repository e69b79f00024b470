//! The list's interpreter. A replica's state is only which elements it holds.

use std::rc::Rc;

use super::split::Split;
use crate::collections::{Bits, Sort, Table};
use crate::datatype::reference::{Objections, Reference, WrongChild};
use crate::datatype::sequence::{Operation, children, valid_rga_msg};
use crate::datatype::{Failure, Objects, Shows, array};
use crate::json;
use crate::trace::{Content, Doc, ObjectIx, OpIx, SlotIx};

pub(super) struct List {
    pub object: ObjectIx,
    ranks: Table<SlotIx, u32>,
}

#[derive(Clone, Default)]
pub(super) struct State {
    inserted: Bits<SlotIx>,
    deleted: Bits<SlotIx>,
    pub visible: Bits<SlotIx>,
}

impl List {
    pub fn new(object: ObjectIx) -> Self {
        Self { object, ranks: Table::default() }
    }

    /// The visible elements with their values, in the order that the reads suggest.
    pub fn elements<'a>(&self, doc: &'a Doc, state: &State) -> Vec<(SlotIx, &'a [u8])> {
        let mut slots = state.visible.to_vec();
        slots.order_by_key(|&slot| self.ranks.get(slot));
        Vec::from_iter(slots.into_iter().map(|slot| (slot, doc.slot_value(self.object, slot))))
    }

    pub fn content(&self, doc: &Doc, slot: SlotIx) -> Option<Content> {
        doc.ops[doc.creator(self.object, slot)?].action.content()
    }

    /// The visible elements in the order that the reads suggest, if some of them are children.
    fn with_children(&self, doc: &Doc, state: &State) -> Option<Vec<Content>> {
        let elements =
            (!doc.objects[self.object].children.is_empty()).then(|| self.elements(doc, state))?;
        let contents =
            Vec::from_iter(elements.into_iter().filter_map(|(slot, _)| self.content(doc, slot)));
        contents.iter().any(|content| matches!(content, Content::Child(_))).then_some(contents)
    }

    pub fn arrange(&mut self, order: &[SlotIx]) {
        for (rank, &slot) in (0..).zip(order) {
            *self.ranks.reach(slot) = rank;
        }
    }
}

impl Reference for List {
    type State = State;

    fn initial_state(&self) -> State {
        State::default()
    }

    fn valid_msg(&mut self, doc: &Doc, state: &State, ops: &[OpIx], object: Objections) {
        if let Some(objection) = valid_rga_msg(doc, &state.inserted, ops) {
            object(objection.op, Rc::new(objection));
        }
    }

    /// It never fails: `after` is what the author saw, which a library need not wait for.
    fn interpret(&mut self, doc: &Doc, op: OpIx, state: &mut State) -> Result<(), Failure> {
        match Operation::of(doc.ops[op].action) {
            Operation::Insert { id, .. } => {
                state.inserted.insert(id);
                if !state.deleted.contains(id) {
                    state.visible.insert(id);
                }
            }
            Operation::Delete { target } => {
                state.deleted.insert(target);
                state.visible.remove(target);
            }
        }
        Ok(())
    }

    fn value(&self, objects: &Objects, state: &State) -> Vec<u8> {
        let elements = self.elements(objects.doc, state).into_iter();
        array(elements.map(|(slot, value)| {
            self.content(objects.doc, slot)
                .map_or(value.to_vec(), |content| objects.content(content))
        }))
    }

    fn nearest(&self, objects: &Objects, state: &State, read: &[u8]) -> Vec<u8> {
        let elements = self.with_children(objects.doc, state);
        elements.map_or_else(
            || self.value(objects, state),
            |elements| children::nearest(objects, &elements, read),
        )
    }

    fn wrong_child<'a>(
        &self,
        objects: &Objects<'a>,
        state: &State,
        read: &'a [u8],
    ) -> Option<WrongChild<'a>> {
        children::wrong_child(objects, &self.with_children(objects.doc, state)?, read)
    }

    fn shows(&self, objects: &Objects, state: &State, read: &[u8]) -> Shows {
        let split = match json::elements(read) {
            Some(values) if objects.doc.objects[self.object].children.is_empty() => {
                self.split_array(objects.doc, state, values)
            }
            Some(values) => self.split_with_children(objects, state, &values),
            None => self.split_text(objects.doc, state, read),
        };
        let (shows, order) = match split {
            Split::None => return Shows::No,
            Split::One(order) => (Shows::Yes, Some(order)),
            Split::Several => (Shows::Yes, None),
            Split::Unknown => (Shows::Unknown, None),
        };
        objects.note_order(self.object, order);
        shows
    }

    fn same(&self, _: &Doc, one: &State, other: &State) -> bool {
        one.visible == other.visible
    }
}
