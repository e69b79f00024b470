//! The RGA's interpreter.
//!
//! Inserts with distinct ids commute (`insert_commutes`), and an insert never moves an element. So
//! each replica's list is a part of one list of all elements, in whatever order it got them, and a
//! replica needs only two sets of bits. One that meets a reused id goes on with a list of its own.

use std::cell::{RefCell, RefMut};
use std::rc::Rc;

use super::explain::IdBelow;
use super::letters::Letters;
use super::order::{Ids, Order};
use crate::collections::{Bits, HashMap, Index, Sort};
use crate::datatype::reference::{Objections, Reference, WrongChild};
use crate::datatype::sequence::{Operation, children, valid_rga_msg};
use crate::datatype::{Failure, Objects, Shows, array};
use crate::json;
use crate::trace::{Content, Doc, IdIx, ObjectIx, OpIx, Slot, SlotIx};

pub(super) struct Rga {
    pub object: ObjectIx,
    /// Every element that some replica has inserted.
    order: Order,
    letters: Letters,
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
    /// The present element with the greatest id, and the prefix of that id.
    top: Option<SlotIx>,
    top_prefix: u64,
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
        Self {
            object,
            order: Order::default(),
            letters: Letters::default(),
            last_read: RefCell::default(),
        }
    }

    #[inline]
    fn less(&self, doc: &Doc, one: SlotIx, other: SlotIx) -> bool {
        doc.slot_less(self.object, one, other)
    }

    #[inline(always)]
    fn insert(&mut self, doc: &Doc, op: OpIx, slot: SlotIx, after: Option<SlotIx>, to: &mut State) {
        let (object, Slot { id, creator }) = (self.object, doc.objects[self.object].slots[slot]);
        if to.own.is_some() || creator != Some(op) {
            self.insert_into_own(doc, op, slot, after, to);
        } else {
            if !self.order.contains(number(slot)) {
                self.order.insert(number(slot), after.map(number), &ids(doc, object, numbered));
                self.letters.note(slot, doc.slot_value(object, slot));
            }
            to.visible.insert(slot);
        }
        to.present.insert(slot);
        let prefix = doc.ids.prefix(id);
        if prefix > to.top_prefix
            || prefix == to.top_prefix && to.top.is_none_or(|top| self.less(doc, top, slot))
        {
            (to.top, to.top_prefix) = (Some(slot), prefix);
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
            let elements = self.order.filter(|element| is_among(&words, numbered(element)));
            return Vec::from_iter(elements.into_iter().map(numbered));
        }
        let mut slots = slots.to_vec();
        slots.order_by_number(|slot| self.order.rank(number(slot)));
        slots
    }

    /// Moves the last read on to `visible`.
    #[inline]
    fn listed(&self, visible: &Bits<SlotIx>) -> RefMut<'_, LastRead> {
        let mut last = self.last_read.borrow_mut();
        if last.visible != *visible {
            self.move_on(&mut last, visible);
        }
        last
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
                let is_before = |&held: &SlotIx| self.order.precedes(number(held), number(slot));
                last.in_order.insert(last.in_order.partition_point(is_before), slot);
            }
        }
        last.visible.clone_from(visible);
        last.value = None;
    }

    #[inline]
    fn value_of<'a>(&self, doc: &'a Doc, slot: SlotIx) -> &'a [u8] {
        self.letters.value(slot).unwrap_or_else(|| doc.slot_value(self.object, slot))
    }

    /// The visible elements in order, and the JSON string that they spell, if each is one letter.
    pub fn lettered(&self, state: &State) -> Option<(Vec<SlotIx>, Vec<u8>)> {
        let last = state.own.is_none().then(|| self.listed(&state.visible))?;
        let text = self.letters.text(&last.in_order)?;
        Some((last.in_order.clone(), text))
    }

    /// The inserts of the visible elements, in order.
    pub fn inserts(&self, doc: &Doc, state: &State) -> Vec<OpIx> {
        let Some(own) = &state.own else {
            let slots = self.in_order(&state.visible).into_iter();
            return Vec::from_iter(slots.filter_map(|slot| doc.creator(self.object, slot)));
        };
        let elements = own.order.filter(|_| true).into_iter();
        Vec::from_iter(elements.filter_map(|element| own.elements[element as usize].1))
    }

    /// The visible elements with their values, in order. A child has `null`.
    pub fn elements<'a>(&self, doc: &'a Doc, state: &State) -> Vec<(SlotIx, &'a [u8])> {
        if state.own.is_none() {
            let slots = &self.listed(&state.visible).in_order;
            return Vec::from_iter(slots.iter().map(|&slot| (slot, self.value_of(doc, slot))));
        }
        Vec::from_iter(self.inserts(doc, state).into_iter().filter_map(|insert| {
            let action = doc.ops[insert].action;
            let value = action.value().map_or(&b"null"[..], |value| doc.values.get(value));
            Some((action.creates()?, value))
        }))
    }

    fn contents(&self, doc: &Doc, state: &State) -> Vec<Content> {
        Vec::from_iter(
            self.inserts(doc, state).into_iter().filter_map(|op| doc.ops[op].action.content()),
        )
    }

    /// The visible elements, if some of them are children.
    fn with_children(&self, doc: &Doc, state: &State) -> Option<Vec<Content>> {
        let contents =
            (!doc.objects[self.object].children.is_empty()).then(|| self.contents(doc, state));
        contents
            .filter(|contents| contents.iter().any(|content| matches!(content, Content::Child(_))))
    }

    /// Every element that some replica has, deleted or not, in order.
    pub fn all_elements(&self) -> Vec<SlotIx> {
        let elements = self.order.filter(|_| true).into_iter();
        Vec::from_iter(elements.map(numbered))
    }

    /// `Broadcast (Insert e n) in state xs  ⟹  ∀x ∈ set xs. fst x < fst e`
    ///
    /// The prose of section 6.1 assumes it, though the proofs do without it.
    fn rga_id_order(&self, doc: &Doc, state: &State, ops: &[OpIx]) -> Option<IdBelow> {
        let mut greatest = state.top;
        for &op in ops {
            match (doc.ops[op].action.creates(), greatest) {
                (Some(id), Some(top)) if !self.less(doc, top, id) => {
                    return Some(IdBelow { op, id, top });
                }
                (created, _) => greatest = created.or(greatest),
            }
        }
        None
    }

    fn values<'a>(&self, doc: &'a Doc, state: &State) -> impl Iterator<Item = &'a [u8]> {
        self.elements(doc, state).into_iter().map(|(_, value)| value)
    }
}

#[inline(always)]
fn is_among(words: &[u64], slot: SlotIx) -> bool {
    let (word, bit) = Bits::place(slot);
    words.get(word).is_some_and(|mask| mask & bit != 0)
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
#[inline]
fn spell<'a>(values: impl Iterator<Item = &'a [u8]>, as_text: bool) -> Option<Vec<u8>> {
    if as_text { json::joined(values) } else { Some(array(values)) }
}

impl Reference for Rga {
    type State = State;

    fn initial_state(&self) -> State {
        State::default()
    }

    fn valid_msg(&mut self, doc: &Doc, state: &State, ops: &[OpIx], object: Objections) {
        if let Some(objection) = valid_rga_msg(doc, &state.present, ops) {
            object(objection.op, Rc::new(objection));
        }
        if let Some(objection) = self.rga_id_order(doc, state, ops) {
            object(objection.op, Rc::new(objection));
        }
    }

    #[inline]
    fn interpret(&mut self, doc: &Doc, op: OpIx, state: &mut State) -> Result<(), Failure> {
        let operation = Operation::of(doc.ops[op].action);
        if let Some(slot) = operation.position().filter(|&slot| !state.present.contains(slot)) {
            return Err(Failure::NoElement(slot));
        }
        match (operation, &mut state.own) {
            (Operation::Insert { id, after, .. }, _) => self.insert(doc, op, id, after, state),
            (Operation::Delete { target }, None) => state.visible.remove(target),
            (Operation::Delete { target }, Some(own)) => {
                let own = Rc::make_mut(own);
                let insert = own.elements[own.first[&target] as usize].1.take();
                own.deleted += usize::from(insert.is_some());
            }
        }
        Ok(())
    }

    fn value(&self, objects: &Objects, state: &State) -> Vec<u8> {
        match self.with_children(objects.doc, state) {
            Some(elements) => array(elements.into_iter().map(|content| objects.content(content))),
            None => array(self.values(objects.doc, state)),
        }
    }

    fn value_ends(&self, objects: &Objects, state: &State, width: usize) -> Vec<u8> {
        let (doc, is_long) = (objects.doc, state.own.is_none() && state.visible.len() > 2 * width);
        let Some(top) = state.top.filter(|_| is_long) else { return self.value(objects, state) };
        let is_too_new = |element| self.less(doc, top, numbered(element));
        let ends =
            self.order.ends(width, |element| state.visible.contains(numbered(element)), is_too_new);
        let inserts =
            ends.into_iter().filter_map(|element| doc.creator(self.object, numbered(element)));
        array(inserts.filter_map(|op| Some(objects.content(doc.ops[op].action.content()?))))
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
        let doc = objects.doc;
        if let Some(elements) = self.with_children(doc, state) {
            return children::shows(objects, &elements, read);
        }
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
        let last = &mut *self.listed(&state.visible);
        if let Some(is_same) = self.letters.spell(&last.in_order, read) {
            return is_same.into();
        }
        if last.value.as_ref().is_none_or(|value| value.first() != read.first()) {
            let values = last.in_order.iter().map(|&slot| self.value_of(doc, slot));
            last.value = spell(values, is_text);
        }
        (last.value.as_deref() == Some(read)).into()
    }

    fn same(&self, doc: &Doc, one: &State, other: &State) -> bool {
        one.own.is_none() && other.own.is_none() && one.visible == other.visible
            || self.contents(doc, one) == self.contents(doc, other)
    }
}
