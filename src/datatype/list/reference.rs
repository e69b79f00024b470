//! The list's interpreter. A replica's state is only which elements it holds.

use std::rc::Rc;

use crate::collections::{Bits, HashMap, HashSet, Table};
use crate::datatype::reference::{Objections, Reference};
use crate::datatype::sequence::{Operation, valid_rga_msg};
use crate::datatype::{Failure, Objects, Shows, array};
use crate::json::{self, Scanner};
use crate::trace::{Doc, ObjectIx, OpIx, SlotIx};

/// How many steps the search for a way to split a text may take, for each byte of it.
const EFFORT: usize = 64;

pub(super) struct List {
    object: ObjectIx,
    ranks: Table<SlotIx, u32>,
}

#[derive(Clone, Default)]
pub(super) struct State {
    inserted: Bits<SlotIx>,
    deleted: Bits<SlotIx>,
    visible: Bits<SlotIx>,
}

/// The ways in which a read can be taken for the visible elements, each once.
enum Split {
    None,
    One(Vec<SlotIx>),
    Several,
    /// There are too many to try.
    Unknown,
}

impl List {
    pub fn new(object: ObjectIx) -> Self {
        Self { object, ranks: Table::default() }
    }

    /// The visible elements with their values, in the order that the reads suggest.
    pub fn elements<'a>(&self, doc: &'a Doc, state: &State) -> Vec<(SlotIx, &'a [u8])> {
        let mut slots = state.visible.to_vec();
        slots.sort_by_key(|&slot| self.ranks.get(slot));
        Vec::from_iter(slots.into_iter().map(|slot| (slot, doc.slot_value(self.object, slot))))
    }

    pub fn arrange(&mut self, order: &[SlotIx]) {
        for (rank, &slot) in (0..).zip(order) {
            *self.ranks.reach(slot) = rank;
        }
    }

    fn split_array(&self, doc: &Doc, state: &State, values: Vec<&[u8]>) -> Split {
        let by_value = &doc.objects[self.object].by_value;
        let mut left = state.visible.clone();
        let slots = values.into_iter().map(|value| {
            let slot = *by_value.get(&doc.values.find(value)?).filter(|&&s| left.contains(s))?;
            left.remove(slot);
            Some(slot)
        });
        slots.collect::<Option<_>>().filter(|_| left.len() == 0).map_or(Split::None, Split::One)
    }

    /// Finds the ways to write `text` as the visible values, each once.
    fn split_text(&self, doc: &Doc, state: &State, text: &[u8]) -> Split {
        let (mut pieces, mut lengths) = (HashMap::default(), Vec::new());
        for slot in state.visible.to_vec() {
            let Some(piece) = units(doc.slot_value(self.object, slot)) else { return Split::None };
            lengths.push(piece.len());
            pieces.insert(piece, slot);
        }
        let Some(text) = units(text).filter(|text| text.len() == lengths.iter().sum::<usize>())
        else {
            return Split::None;
        };
        // An empty string leaves no mark in the text, so the read says nothing of its place.
        lengths.retain(|&len| len > 0);
        lengths.sort_unstable();
        lengths.dedup();

        let (mut path, mut used) = (Vec::<(SlotIx, usize)>::new(), HashSet::default());
        let (mut at, mut next_length, mut found) = (0, 0, None);
        for _ in 0..=EFFORT * (text.len() + 64) {
            if at == text.len() {
                let order = Vec::from_iter(path.iter().map(|&(slot, _)| slot));
                if found.replace(order).is_some() {
                    return Split::Several;
                }
            }
            let fit = (next_length..lengths.len()).find_map(|choice| {
                let slot = pieces.get(text.get(at..at + lengths[choice])?)?;
                used.insert(*slot).then_some((*slot, choice))
            });
            if let Some((slot, choice)) = fit {
                path.push((slot, choice));
                (at, next_length) = (at + lengths[choice], 0);
            } else if let Some((slot, choice)) = path.pop() {
                used.remove(&slot);
                (at, next_length) = (at - lengths[choice], choice + 1);
            } else {
                return found.map_or(Split::None, Split::One);
            }
        }
        found.map_or(Split::Unknown, |_| Split::Several)
    }
}

/// The UTF-16 units of a JSON string, since an element may be half of a surrogate pair.
fn units(value: &[u8]) -> Option<Vec<u16>> {
    let text = Scanner::new(value).string().ok()?.text();
    let mut units = Vec::with_capacity(text.len());
    for letter in json::letters(&text) {
        match (str::from_utf8(letter), letter) {
            (Ok(letter), _) => units.extend(letter.encode_utf16()),
            (_, &[_, high, low]) => {
                units.push(0xd000 | u16::from(high & 63) << 6 | u16::from(low & 63))
            }
            _ => return None,
        }
    }
    Some(units)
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
        array(self.elements(objects.doc, state).into_iter().map(|(_, value)| value))
    }

    fn shows(&self, objects: &Objects, state: &State, read: &[u8]) -> Shows {
        let split = match json::elements(read) {
            Some(values) => self.split_array(objects.doc, state, values),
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
