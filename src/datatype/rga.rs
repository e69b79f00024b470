//! The Replicated Growable Array (section 6).
//!
//! Inserts with distinct ids commute (`insert_commutes`), and an insert never moves an element. So
//! each replica's list is a part of one list of all elements, in whatever order it got them, and a
//! replica needs only two sets of bits. One that meets a reused id goes on with a list of its own.

use std::cell::RefCell;
use std::rc::Rc;

use super::order::{Ids, Order};
use super::{Failure, Objection, Reference, Shows, array};
use crate::collections::{Bits, HashMap, Index};
use crate::json;
use crate::trace::{Action, Doc, IdIx, ObjectIx, OpIx, SlotIx};

pub(super) struct Rga {
    object: ObjectIx,
    /// Every element that some replica has inserted.
    order: Order,
    last_read: RefCell<LastRead>,
}

/// The state that was read last. The next is usually the same, or a few edits away.
#[derive(Default)]
struct LastRead {
    visible: Bits<SlotIx>,
    in_order: Vec<SlotIx>,
    value: Option<Vec<u8>>,
}

#[derive(Clone, Default)]
pub(super) struct State {
    /// The elements in the list, tombstones included.
    present: Bits<SlotIx>,
    visible: Bits<SlotIx>,
    /// The present element with the greatest id.
    top: Option<SlotIx>,
    /// If set, it stands in for `visible` and the shared order.
    own: Option<Rc<OwnList>>,
}

/// A list that may hold an id twice.
#[derive(Clone, Default)]
struct OwnList {
    order: Order,
    /// For each element its id, and its insert unless it is deleted.
    elements: Vec<(SlotIx, Option<OpIx>)>,
    /// The element that the paper's search for an id stops at.
    first: HashMap<SlotIx, u32>,
    deleted: usize,
}

/// The ids of an object's elements, given the slot of each.
fn ids(doc: &Doc, object: ObjectIx, slot: impl Fn(u32) -> SlotIx) -> impl Ids {
    struct Of<'a, F>(&'a Doc, F);
    impl<F: Fn(u32) -> IdIx> Ids for Of<'_, F> {
        #[inline(always)]
        fn less(&self, one: u32, other: u32) -> bool {
            self.0.ids.less(self.1(one), self.1(other))
        }

        #[inline(always)]
        fn prefix(&self, element: u32) -> u64 {
            self.0.ids.prefix(self.1(element))
        }
    }
    let slots = &doc.objects[object].slots;
    Of(doc, move |element| slots[slot(element)].id)
}

impl Rga {
    pub fn new(object: ObjectIx) -> Self {
        Self { object, order: Order::default(), last_read: RefCell::default() }
    }

    #[inline]
    fn less(&self, doc: &Doc, one: SlotIx, other: SlotIx) -> bool {
        doc.slot_less(self.object, one, other)
    }

    #[inline]
    fn insert(&mut self, doc: &Doc, op: OpIx, slot: SlotIx, after: Option<SlotIx>, to: &mut State) {
        let object = self.object;
        if to.own.is_some() || doc.objects[object].slots[slot].creator != Some(op) {
            self.insert_into_own(doc, op, slot, after, to);
        } else {
            if !self.order.contains(number(slot)) {
                self.order.insert(number(slot), after.map(number), &ids(doc, object, numbered));
            }
            to.visible.insert(slot);
        }
        to.present.insert(slot);
        if to.top.is_none_or(|top| self.less(doc, top, slot)) {
            to.top = Some(slot);
        }
    }

    #[cold]
    fn insert_into_own(
        &self,
        doc: &Doc,
        op: OpIx,
        slot: SlotIx,
        after: Option<SlotIx>,
        state: &mut State,
    ) {
        let own = state.own.take().unwrap_or_else(|| Rc::new(self.own_list(doc, state)));
        let OwnList { order, elements, first, .. } = Rc::make_mut(state.own.insert(own));
        let element = elements.len() as u32;
        elements.push((slot, Some(op)));
        let ids = ids(doc, self.object, |element| elements[element as usize].0);
        order.insert(element, after.and_then(|anchor| first.get(&anchor).copied()), &ids);
        let first = first.entry(slot).or_insert(element);
        if order.rank(element) < order.rank(*first) {
            *first = element;
        }
    }

    fn own_list(&self, doc: &Doc, state: &State) -> OwnList {
        let (slots, mut own) = (self.in_order(&state.present), OwnList::default());
        let ids = ids(doc, self.object, |element| slots[element as usize]);
        for (element, &slot) in (0..).zip(&slots) {
            let insert = doc.objects[self.object].slots[slot].creator;
            own.elements.push((slot, insert.filter(|_| state.visible.contains(slot))));
            own.first.insert(slot, element);
            own.order.push(element, &ids);
        }
        own.deleted = state.present.len() - state.visible.len();
        own
    }

    fn in_order(&self, slots: &Bits<SlotIx>) -> Vec<SlotIx> {
        // A short text among many tombstones must not cost a walk past them all.
        if slots.len() * 16 > self.order.len() {
            let words = slots.to_words();
            let has =
                |(word, bit): (usize, u64)| words.get(word).is_some_and(|mask| mask & bit != 0);
            let elements = self.order.filter(|element| has(Bits::place(numbered(element))));
            return Vec::from_iter(elements.into_iter().map(numbered));
        }
        let mut slots = slots.to_vec();
        slots.sort_by_cached_key(|&slot| self.order.rank(number(slot)));
        slots
    }

    fn move_on(&self, last: &mut LastRead, visible: &Bits<SlotIx>) {
        let few = (visible.len() / 8).min(32) + 2;
        let added = visible.not_in(&last.visible, few);
        if added.len() == few || last.in_order.len() > 2 * visible.len() {
            last.in_order = self.in_order(visible);
        } else {
            if last.in_order.len() + added.len() > visible.len() {
                last.in_order.retain(|&slot| visible.contains(slot));
            }
            for slot in added {
                let rank = self.order.rank(number(slot));
                let at =
                    last.in_order.partition_point(|&held| self.order.rank(number(held)) < rank);
                last.in_order.insert(at, slot);
            }
        }
        last.visible.clone_from(visible);
        last.value = None;
    }

    fn values<'a>(&self, doc: &'a Doc, state: &State) -> impl Iterator<Item = &'a [u8]> {
        self.elements(doc, state).into_iter().map(|(_, value)| value)
    }
}

#[inline]
fn number(slot: SlotIx) -> u32 {
    slot.ix() as u32
}

#[inline]
fn numbered(element: u32) -> SlotIx {
    SlotIx::new(element as usize)
}

/// A list as an array, or as one string if it can be.
fn spell<'a>(values: impl Iterator<Item = &'a [u8]>, as_text: bool) -> Option<Vec<u8>> {
    if as_text { json::joined(values) } else { Some(array(values)) }
}

/// The element that an operation needs to find.
#[inline]
fn position(action: Action) -> Option<SlotIx> {
    match action {
        Action::Insert { after, .. } => after,
        Action::Delete { target } => Some(target),
        _ => None,
    }
}

/// The part of `valid_rga_msg` that needs a state: the first operation whose position is unknown.
pub(super) fn unknown_position(
    doc: &Doc,
    present: &Bits<SlotIx>,
    ops: &[OpIx],
) -> Option<(OpIx, Objection)> {
    if let &[op] = ops {
        let unknown = position(doc.ops[op].action).filter(|&at| !present.contains(at));
        return unknown.map(|slot| (op, Objection::NoElement(slot)));
    }
    let mut created = Bits::default();
    ops.iter().enumerate().find_map(|(done, &op)| {
        let action = doc.ops[op].action;
        let unknown = position(action).filter(|&at| !created.contains(at) && !present.contains(at));
        if let Some(slot) = action.creates().filter(|_| done + 1 < ops.len()) {
            created.insert(slot);
        }
        unknown.map(|slot| (op, Objection::NoElement(slot)))
    })
}

impl Reference for Rga {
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
        if let Some((op, objection)) = unknown_position(doc, &state.present, ops) {
            object(op, objection);
        }
        let mut top = state.top;
        for &op in ops {
            match (doc.ops[op].action.creates(), top) {
                (Some(slot), Some(top)) if !self.less(doc, top, slot) => {
                    return object(op, Objection::IdBelow(top));
                }
                (created, _) => top = created.or(top),
            }
        }
    }

    fn interpret(&mut self, doc: &Doc, op: OpIx, state: &mut State) -> Result<(), Failure> {
        let action = doc.ops[op].action;
        if let Some(slot) = position(action).filter(|&slot| !state.present.contains(slot)) {
            return Err(Failure::NoElement(slot));
        }
        match (action, &mut state.own) {
            (Action::Insert { slot, after, .. }, _) => self.insert(doc, op, slot, after, state),
            (Action::Delete { target }, None) => state.visible.remove(target),
            (Action::Delete { target }, Some(own)) => {
                let own = Rc::make_mut(own);
                let insert = own.elements[own.first[&target] as usize].1.take();
                own.deleted += usize::from(insert.is_some());
            }
            _ => {}
        }
        Ok(())
    }

    fn value(&self, doc: &Doc, state: &State) -> Vec<u8> {
        array(self.values(doc, state))
    }

    fn shows(&self, doc: &Doc, state: &State, read: &[u8]) -> Shows {
        // Each element takes a byte of the read at least, bar empty strings; a short wrong read
        // of a long list should not cost the list's length.
        let has_empty = || doc.values.find(b"\"\"").is_some();
        let own_len = state.own.as_ref().map(|own| own.elements.len() - own.deleted);
        if own_len.unwrap_or(state.visible.len()) > read.len() && !has_empty() {
            return Shows::No;
        }
        let is_text = read.starts_with(b"\"");
        if state.own.is_some() {
            return (spell(self.values(doc, state), is_text).as_deref() == Some(read)).into();
        }
        let last = &mut *self.last_read.borrow_mut();
        if last.visible != state.visible {
            self.move_on(last, &state.visible);
        }
        if last.value.as_ref().is_none_or(|value| value.first() != read.first()) {
            let values = last.in_order.iter().map(|&slot| doc.slot_value(self.object, slot));
            last.value = spell(values, is_text);
        }
        (last.value.as_deref() == Some(read)).into()
    }

    fn same(&self, doc: &Doc, one: &State, other: &State) -> bool {
        one.own.is_none() && other.own.is_none() && one.visible == other.visible
            || self.values(doc, one).eq(self.values(doc, other))
    }

    fn elements<'a>(&self, doc: &'a Doc, state: &State) -> Vec<(SlotIx, &'a [u8])> {
        let Some(own) = &state.own else {
            let slots = self.in_order(&state.visible).into_iter();
            return Vec::from_iter(slots.map(|slot| (slot, doc.slot_value(self.object, slot))));
        };
        let elements = own.order.filter(|_| true).into_iter();
        let inserts = elements.filter_map(|element| own.elements[element as usize].1);
        Vec::from_iter(inserts.filter_map(|insert| match doc.ops[insert].action {
            Action::Insert { slot, value, .. } => Some((slot, doc.values.get(value))),
            _ => None,
        }))
    }

    fn all_elements(&self) -> Vec<SlotIx> {
        let elements = self.order.filter(|_| true).into_iter();
        Vec::from_iter(elements.map(numbered))
    }
}
