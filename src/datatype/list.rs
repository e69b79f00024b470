//! Sequences that are not RGA. A replica's state is only which elements it holds; whether some
//! order explains the reads is a question about the whole run, which `check` asks at the end.

use super::{Failure, Objection, Reference, Shows, array, rga};
use crate::collections::{Bits, HashMap, HashSet, Table};
use crate::json::{self, Scanner};
use crate::trace::{Action, Doc, ObjectIx, OpIx, SlotIx};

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

impl List {
    pub fn new(object: ObjectIx) -> Self {
        Self { object, ranks: Table::default() }
    }

    fn shows_array(&self, doc: &Doc, state: &State, values: Vec<&[u8]>) -> Option<Vec<SlotIx>> {
        let by_value = &doc.objects[self.object].by_value;
        let mut left = state.visible.clone();
        let slots = values.into_iter().map(|value| {
            let slot = *by_value.get(&doc.values.find(value)?).filter(|&&s| left.contains(s))?;
            left.remove(slot);
            Some(slot)
        });
        slots.collect::<Option<_>>().filter(|_| left.len() == 0)
    }

    /// Finds the ways to write `text` as the visible values, each once.
    fn shows_text(&self, doc: &Doc, state: &State, text: &[u8]) -> Shows {
        let (mut pieces, mut lengths) = (HashMap::default(), Vec::new());
        for slot in state.visible.to_vec() {
            let Some(piece) = units(doc.slot_value(self.object, slot)) else { return Shows::No };
            lengths.push(piece.len());
            pieces.insert(piece, slot);
        }
        let Some(text) = units(text).filter(|text| text.len() == lengths.iter().sum::<usize>())
        else {
            return Shows::No;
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
                    return Shows::InSomeOrder;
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
                return found.map_or(Shows::No, Shows::InOrder);
            }
        }
        found.map_or(Shows::Unknown, |_| Shows::InSomeOrder)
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

    fn valid_msg(
        &mut self,
        doc: &Doc,
        state: &State,
        ops: &[OpIx],
        object: &mut dyn FnMut(OpIx, Objection),
    ) {
        if let Some((op, objection)) = rga::unknown_position(doc, &state.inserted, ops) {
            object(op, objection);
        }
    }

    /// It never fails: `after` is what the author saw, which a library need not wait for.
    fn interpret(&mut self, doc: &Doc, op: OpIx, state: &mut State) -> Result<(), Failure> {
        match doc.ops[op].action {
            Action::Insert { slot, .. } => {
                state.inserted.insert(slot);
                if !state.deleted.contains(slot) {
                    state.visible.insert(slot);
                }
            }
            Action::Delete { target } => {
                state.deleted.insert(target);
                state.visible.remove(target);
            }
            _ => {}
        }
        Ok(())
    }

    fn value(&self, doc: &Doc, state: &State) -> Vec<u8> {
        array(self.elements(doc, state).into_iter().map(|(_, value)| value))
    }

    fn elements<'a>(&self, doc: &'a Doc, state: &State) -> Vec<(SlotIx, &'a [u8])> {
        let mut slots = state.visible.to_vec();
        slots.sort_by_key(|&slot| self.ranks.get(slot));
        Vec::from_iter(slots.into_iter().map(|slot| (slot, doc.slot_value(self.object, slot))))
    }

    fn shows(&self, doc: &Doc, state: &State, read: &[u8]) -> Shows {
        match json::elements(read) {
            Some(values) => self.shows_array(doc, state, values).map_or(Shows::No, Shows::InOrder),
            None => self.shows_text(doc, state, read),
        }
    }

    fn same(&self, _: &Doc, one: &State, other: &State) -> bool {
        one.visible == other.visible
    }

    fn arrange(&mut self, order: &[SlotIx]) {
        for (rank, &slot) in (0..).zip(order) {
            *self.ranks.reach(slot) = rank;
        }
    }
}
