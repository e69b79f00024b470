//! What one replica holds in all its objects, as a read sees it: a child stands in its parent.

use std::cell::{Cell, RefCell};

use super::{References, Shows, States, is_blank};
use crate::collections::HashMap;
use crate::trace::{Content, Doc, IdIx, MAX_NESTING, ObjectIx, ReadIx, SlotIx};

/// Children that are shared can make a value vast. Past so many bytes they are written as `null`.
const MAX_WRITTEN: usize = 256 << 20;

/// The order in which a read shows an object's elements, where the state leaves that open.
pub(crate) struct ShownOrder {
    pub read: ReadIx,
    pub object: ObjectIx,
    /// `None` if the read can be taken in several ways.
    pub slots: Option<Vec<SlotIx>>,
}

type Orders = Vec<(ObjectIx, Option<Vec<SlotIx>>)>;

pub(crate) struct Objects<'a> {
    pub doc: &'a Doc,
    references: &'a References,
    states: &'a States,
    orders: RefCell<Orders>,
    /// The answers of [`Self::could_show`], by the child and the address and length of the text.
    /// Without them, choices inside choices would multiply.
    tried: RefCell<HashMap<(ObjectIx, usize, usize), Shows>>,
    depth: Cell<usize>,
    written: Cell<usize>,
    /// Only whether a text fits is asked, so its orders are of no use.
    is_trying: Cell<bool>,
}

impl<'a> Objects<'a> {
    pub(super) fn new(doc: &'a Doc, references: &'a References, states: &'a States) -> Self {
        let (orders, tried, depth, written, is_trying) = Default::default();
        Self { doc, references, states, orders, tried, depth, written, is_trying }
    }

    /// A document that is still being read may have a cycle, which is refused only at its end.
    fn deeper<T>(&self, visit: impl FnOnce() -> T) -> Option<T> {
        let depth = self.depth.replace(self.depth.get() + 1);
        let outcome = (depth <= MAX_NESTING).then(visit);
        self.depth.set(depth);
        outcome
    }

    /// What a read of `object` should show, as canonical JSON, if it has an interpreter.
    pub fn value(&self, object: ObjectIx) -> Option<Vec<u8>> {
        let reference = self.references.get(object)?;
        self.deeper(|| reference.value(self, self.states.of(object)))
    }

    /// Like [`Self::value`], but a long value may have only so many characters at each end.
    pub fn value_ends(&self, object: ObjectIx, width: usize) -> Option<Vec<u8>> {
        let reference = self.references.get(object)?;
        self.deeper(|| reference.value_ends(self, self.states.of(object), width))
    }

    pub(super) fn content(&self, content: Content) -> Vec<u8> {
        let value = match content {
            Content::Value(value) => self.doc.values.get(value).to_vec(),
            Content::Child(_) if self.written.get() > MAX_WRITTEN => b"null".to_vec(),
            Content::Child(child) => self.value(child).unwrap_or_else(|| b"{}".to_vec()),
        };
        self.written.set(self.written.get() + value.len() + 16);
        value
    }

    /// Of the values that `object` may show, one that differs from `read` only where that is wrong.
    pub fn nearest(&self, object: ObjectIx, read: &[u8]) -> Vec<u8> {
        let reference = self.references.get(object);
        let nearest = reference
            .and_then(|own| self.deeper(|| own.nearest(self, self.states.of(object), read)));
        nearest.unwrap_or_else(|| if read.starts_with(b"{") { b"{}" } else { b"[]" }.to_vec())
    }

    pub fn shows(&self, object: ObjectIx, read: &[u8]) -> Shows {
        let shows = match (self.states.of(object), self.references.get(object)) {
            (None, _) if !self.references.is_custom() => Some(is_blank(read).into()),
            (state, reference) => {
                reference.and_then(|own| self.deeper(|| own.shows(self, state, read)))
            }
        };
        shows.unwrap_or(Shows::Unknown)
    }

    /// Whether a read's `values` are right, if the object's datatype has such a thing.
    pub fn shows_values(&self, object: ObjectIx, read: &[u8]) -> Option<bool> {
        let state = self.states.of(object);
        let shows = self.references.get(object)?.shows_values(self, state, read)?;
        Some(shows || state.is_none() && is_blank(read))
    }

    pub(super) fn shows_content(&self, content: Content, read: &[u8]) -> Shows {
        match content {
            Content::Value(value) => (self.doc.values.get(value) == read).into(),
            Content::Child(child) if self.is_trying.get() => self.try_child(child, read),
            Content::Child(child) => self.shows(child, read),
        }
    }

    /// Like [`Self::shows_content`], for a text that may turn out to be something else. It must
    /// be part of a read, so that its address names it.
    pub(super) fn could_show(&self, content: Content, read: &[u8]) -> bool {
        let was_trying = self.is_trying.replace(true);
        let shows = self.shows_content(content, read);
        self.is_trying.set(was_trying);
        shows != Shows::No
    }

    fn try_child(&self, child: ObjectIx, read: &[u8]) -> Shows {
        let key = (child, read.as_ptr().addr(), read.len());
        let known = self.tried.borrow().get(&key).copied();
        let shows = known.unwrap_or_else(|| self.shows(child, read));
        self.tried.borrow_mut().insert(key, shows);
        shows
    }

    /// Whether `read` shows one of `contents`, and the index of that one if no other fits.
    pub(super) fn shows_one_of(
        &self,
        contents: impl ExactSizeIterator<Item = Content>,
        read: &[u8],
    ) -> (Shows, Option<usize>) {
        let is_alone = contents.len() == 1;
        let mut fitting =
            contents.enumerate().filter(|&(_, content)| is_alone || self.could_show(content, read));
        let Some((index, first)) = fitting.next() else { return (Shows::No, None) };
        if fitting.any(|(_, other)| other != first) {
            return (Shows::Yes, None);
        }
        (self.shows_content(first, read), Some(index))
    }

    /// Whether a value is of the kind that `object` reads as.
    pub(super) fn has_shape(&self, object: ObjectIx, value: &[u8]) -> bool {
        let datatype = self.doc.objects[object].datatype;
        datatype.is_some_and(|own| own.definition().reads.has_shape(value))
    }

    pub(super) fn has_anonymous(&self, id: IdIx) -> bool {
        self.states.has_anonymous(id)
    }

    /// The innermost object that a wrong read is wrong about: the pointer to it, and its text.
    pub fn innermost(
        &self,
        mut object: ObjectIx,
        mut read: &'a [u8],
    ) -> (String, ObjectIx, &'a [u8]) {
        let mut pointer = String::new();
        for _ in 0..MAX_NESTING {
            let has_children = !self.doc.objects[object].children.is_empty();
            let reference = self.references.get(object).filter(|_| has_children);
            let Some((step, child, shown)) =
                reference.and_then(|own| own.wrong_child(self, self.states.of(object), read))
            else {
                break;
            };
            (pointer, object, read) = (pointer + &step, child, shown);
        }
        (pointer, object, read)
    }

    pub(super) fn note_order(&self, object: ObjectIx, slots: Option<Vec<SlotIx>>) {
        self.orders.borrow_mut().extend((!self.is_trying.get()).then_some((object, slots)));
    }

    /// The orders that [`Self::shows`] found in `read`.
    pub fn into_orders(self, read: ReadIx) -> impl Iterator<Item = ShownOrder> + use<> {
        let orders = self.orders.into_inner().into_iter();
        orders.map(move |(object, slots)| ShownOrder { read, object, slots })
    }
}
