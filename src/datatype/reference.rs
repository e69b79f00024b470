//! What a reference interpreter is: the paper's `initial_state`, `interp` and `valid_msg`.
//!
//! One [`Reference`] serves one object of one document, and holds what all its replicas can share.

use std::any::Any;
use std::rc::Rc;

use super::explain::Explain;
use super::{Attempt, Listed, Misread, Objection, Objects, Projection};
use crate::report::Finding;
use crate::trace::{Doc, ObjectIx, OpIx, SlotIx};

/// Why an operation could not be applied.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Failure {
    /// The replica does not have the operation's anchor or target.
    NoElement(SlotIx),
    /// What it does rests on its sender's state, which is not known. No one is at fault. The text
    /// completes "the reference stopped, because …".
    Unknown(&'static str),
    Other(Box<str>),
}

/// Whether a read shows a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Shows {
    No,
    /// Finding out would take too long.
    Unknown,
    Yes,
}

impl Shows {
    /// Whether every part of a read shows its part of the state.
    pub(super) fn all(mut parts: impl Iterator<Item = Shows>) -> Shows {
        parts
            .try_fold(Shows::Yes, |all, part| (part != Shows::No).then_some(all.min(part)))
            .unwrap_or(Shows::No)
    }
}

/// A step of a JSON pointer, the child there, and what a read shows of it.
pub(super) type WrongChild<'a> = (String, ObjectIx, &'a [u8]);

impl From<bool> for Shows {
    fn from(equal: bool) -> Self {
        if equal { Shows::Yes } else { Shows::No }
    }
}

/// Takes what is wrong with an operation of a broadcast.
pub(super) type Objections<'a> = &'a mut dyn FnMut(OpIx, Rc<dyn Objection>);

pub(super) trait Reference {
    /// A replica's state. Cloning it must be cheap.
    type State: Clone + 'static;

    fn initial_state(&self) -> Self::State;

    /// Judges the operations of one message on this object, each against `state` and those before.
    fn valid_msg(&mut self, doc: &Doc, state: &Self::State, ops: &[OpIx], object: Objections);

    fn interpret(&mut self, doc: &Doc, op: OpIx, state: &mut Self::State) -> Result<(), Failure>;

    /// What a read should show, as canonical JSON.
    fn value(&self, objects: &Objects, state: &Self::State) -> Vec<u8>;

    /// Like `value`, but it may leave out all but so many characters at each end.
    fn value_ends(&self, objects: &Objects, state: &Self::State, _width: usize) -> Vec<u8> {
        self.value(objects, state)
    }

    fn shows(&self, objects: &Objects, state: &Self::State, read: &[u8]) -> Shows {
        (self.value(objects, state) == read).into()
    }

    /// Where several values are allowed, one that differs from `read` only where that is wrong.
    fn nearest(&self, objects: &Objects, state: &Self::State, _read: &[u8]) -> Vec<u8> {
        self.value(objects, state)
    }

    /// Whether a read's `values` are right, if the datatype has such a thing.
    fn shows_values(&self, _: &Objects, _: &Self::State, _values: &[u8]) -> Option<bool> {
        None
    }

    /// The child inside which a wrong read first goes wrong, if it does so inside one.
    fn wrong_child<'a>(
        &self,
        _: &Objects<'a>,
        _: &Self::State,
        _read: &'a [u8],
    ) -> Option<WrongChild<'a>> {
        None
    }

    /// Whether children may compete for one place, which `interpret` then takes note of.
    fn has_rival_children(&self) -> bool {
        false
    }

    /// Whether two states have the same value.
    fn same(&self, doc: &Doc, one: &Self::State, other: &Self::State) -> bool;

    /// Whether a delivery's copy of an operation means what was broadcast.
    fn is_copy(&self, doc: &Doc, sent: OpIx, copy: OpIx) -> bool {
        doc.same_op(sent, copy)
    }
}

/// The state of any datatype; `None` until an operation has touched it.
pub(crate) type State = Option<Rc<dyn Any>>;

/// A [`Reference`] and its [`Explain`], without their type.
pub(crate) trait AnyReference: Any {
    fn valid_msg(&mut self, doc: &Doc, state: &State, ops: &[OpIx], object: Objections);
    fn interpret(&mut self, doc: &Doc, op: OpIx, state: &mut State) -> Result<(), Failure>;
    fn value(&self, objects: &Objects, state: &State) -> Vec<u8>;
    fn value_ends(&self, objects: &Objects, state: &State, width: usize) -> Vec<u8>;
    fn shows(&self, objects: &Objects, state: &State, read: &[u8]) -> Shows;
    fn nearest(&self, objects: &Objects, state: &State, read: &[u8]) -> Vec<u8>;
    fn shows_values(&self, objects: &Objects, state: &State, values: &[u8]) -> Option<bool>;
    fn wrong_child<'a>(
        &self,
        objects: &Objects<'a>,
        state: &State,
        read: &'a [u8],
    ) -> Option<WrongChild<'a>>;
    fn wrong_values(
        &self,
        misread: &Misread,
        state: &State,
        finding: &mut Finding,
    ) -> Option<Vec<u8>>;
    fn has_rival_children(&self) -> bool;
    fn same(&self, doc: &Doc, one: &State, other: &State) -> bool;
    fn is_copy(&self, doc: &Doc, sent: OpIx, copy: OpIx) -> bool;
    fn wrong_read(&self, misread: &Misread, state: &State, finding: &mut Finding);
    fn failed(&self, attempt: &Attempt, finding: &mut Finding) -> bool;
    fn listed(&self, objects: &Objects, state: &State) -> Vec<Listed>;
    fn text(&self, state: &State) -> Option<Vec<u8>>;
    fn ignores_order(&self) -> bool;
    fn shows_in_turn(&self, misread: &Misread, state: &State, ops: &[OpIx]) -> bool;
    fn projection(
        &self,
        doc: &Doc,
        state: &State,
        shown: &[u8],
        named: &[OpIx],
    ) -> Option<Projection>;
    fn clash(&self, doc: &Doc, applied: &[OpIx]) -> Option<[OpIx; 2]>;
    fn is_unrelated(&self, doc: &Doc, values: [&[u8]; 2], messages: &[Vec<OpIx>]) -> bool;
}

pub(super) struct Erased<R: Reference> {
    pub reference: R,
    initial: R::State,
}

pub(super) fn erase<R: Explain + 'static>(reference: R) -> Box<dyn AnyReference> {
    Box::new(Erased { initial: reference.initial_state(), reference })
}

#[inline]
fn typed<'a, S: 'static>(state: &'a State, initial: &'a S) -> &'a S {
    state.as_deref().and_then(<dyn Any>::downcast_ref).unwrap_or(initial)
}

/// Gives a replica a copy of a state that it shares or does not have yet.
#[cold]
fn make_own<S: Clone + 'static>(state: &mut State, initial: &S) {
    *state = Some(Rc::new(typed(state, initial).clone()));
}

impl<R: Explain + 'static> AnyReference for Erased<R> {
    fn valid_msg(&mut self, doc: &Doc, state: &State, ops: &[OpIx], object: Objections) {
        self.reference.valid_msg(doc, typed(state, &self.initial), ops, object);
    }

    fn interpret(&mut self, doc: &Doc, op: OpIx, state: &mut State) -> Result<(), Failure> {
        loop {
            if let Some(own) =
                state.as_mut().and_then(Rc::get_mut).and_then(<dyn Any>::downcast_mut)
            {
                return self.reference.interpret(doc, op, own);
            }
            make_own(state, &self.initial);
        }
    }

    fn value(&self, objects: &Objects, state: &State) -> Vec<u8> {
        self.reference.value(objects, typed(state, &self.initial))
    }

    fn value_ends(&self, objects: &Objects, state: &State, width: usize) -> Vec<u8> {
        self.reference.value_ends(objects, typed(state, &self.initial), width)
    }

    fn shows(&self, objects: &Objects, state: &State, read: &[u8]) -> Shows {
        self.reference.shows(objects, typed(state, &self.initial), read)
    }

    fn nearest(&self, objects: &Objects, state: &State, read: &[u8]) -> Vec<u8> {
        self.reference.nearest(objects, typed(state, &self.initial), read)
    }

    fn shows_values(&self, objects: &Objects, state: &State, values: &[u8]) -> Option<bool> {
        self.reference.shows_values(objects, typed(state, &self.initial), values)
    }

    fn wrong_child<'a>(
        &self,
        objects: &Objects<'a>,
        state: &State,
        read: &'a [u8],
    ) -> Option<WrongChild<'a>> {
        self.reference.wrong_child(objects, typed(state, &self.initial), read)
    }

    fn wrong_values(
        &self,
        misread: &Misread,
        state: &State,
        finding: &mut Finding,
    ) -> Option<Vec<u8>> {
        self.reference.wrong_values(misread, typed(state, &self.initial), finding)
    }

    fn has_rival_children(&self) -> bool {
        self.reference.has_rival_children()
    }

    fn same(&self, doc: &Doc, one: &State, other: &State) -> bool {
        self.reference.same(doc, typed(one, &self.initial), typed(other, &self.initial))
    }

    fn is_copy(&self, doc: &Doc, sent: OpIx, copy: OpIx) -> bool {
        self.reference.is_copy(doc, sent, copy)
    }

    fn wrong_read(&self, misread: &Misread, state: &State, finding: &mut Finding) {
        self.reference.wrong_read(misread, typed(state, &self.initial), finding);
    }

    fn failed(&self, attempt: &Attempt, finding: &mut Finding) -> bool {
        self.reference.failed(attempt, finding)
    }

    fn listed(&self, objects: &Objects, state: &State) -> Vec<Listed> {
        self.reference.listed(objects, typed(state, &self.initial))
    }

    fn text(&self, state: &State) -> Option<Vec<u8>> {
        self.reference.text(typed(state, &self.initial))
    }

    fn ignores_order(&self) -> bool {
        R::IGNORES_ORDER
    }

    fn shows_in_turn(&self, misread: &Misread, state: &State, ops: &[OpIx]) -> bool {
        self.reference.shows_in_turn(misread, typed(state, &self.initial), ops)
    }

    fn projection(
        &self,
        doc: &Doc,
        state: &State,
        shown: &[u8],
        named: &[OpIx],
    ) -> Option<Projection> {
        self.reference.projection(doc, typed(state, &self.initial), shown, named)
    }

    fn clash(&self, doc: &Doc, applied: &[OpIx]) -> Option<[OpIx; 2]> {
        self.reference.clash(doc, applied)
    }

    fn is_unrelated(&self, doc: &Doc, values: [&[u8]; 2], messages: &[Vec<OpIx>]) -> bool {
        self.reference.is_unrelated(doc, values, messages)
    }
}
