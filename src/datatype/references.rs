//! The interpreters of all the objects of a document, and a replica's state in each.

use std::any::Any;
use std::cell::RefCell;

use super::reference::{AnyReference, Erased, Reference};
use super::{Custom, Datatype, Failure, Shows, State, is_blank};
use crate::collections::{Index, Sparse, Table};
use crate::trace::{Doc, ObjectIx, Op, OpIx, ReadIx, Settings, SlotIx};

/// One replica's state in each object. It is cheap to clone.
#[derive(Clone, Default)]
pub(crate) struct States(pub Sparse<State>);

impl States {
    #[inline]
    pub fn of(&self, object: ObjectIx) -> &State {
        self.0.get(object.ix()).unwrap_or(&None)
    }
}

pub(crate) struct References {
    by_object: Table<ObjectIx, Option<Box<dyn AnyReference>>>,
    settings: Settings,
    custom: Option<Custom>,
}

impl References {
    pub fn new(settings: Settings, custom: Option<Custom>) -> Self {
        Self { by_object: Table::default(), settings, custom }
    }

    /// `None` if the datatype is not declared and no operation shows it.
    pub fn datatype(&self, doc: &Doc, object: ObjectIx) -> Option<Datatype> {
        match self.custom {
            Some(_) => Some(Datatype::Opaque),
            None => doc.objects[object].datatype.or(self.settings.datatype),
        }
    }

    /// The interpreter of an object, if it has one.
    #[inline(always)]
    pub fn prepare(&mut self, doc: &Doc, object: ObjectIx) -> Option<&mut dyn AnyReference> {
        if self.by_object.get(object).is_none_or(Option::is_none) {
            self.add(doc, object);
        }
        self.by_object[object].as_deref_mut()
    }

    #[cold]
    fn add(&mut self, doc: &Doc, object: ObjectIx) {
        let built_in = || self.datatype(doc, object)?.definition().reference;
        *self.by_object.reach(object) = match &self.custom {
            Some(custom) => Some(custom.reference()),
            None => built_in().map(|new| new(object, self.settings.order)),
        };
    }

    /// The interpreter of an object, once [`Self::prepare`] has been asked for it.
    pub fn get(&self, object: ObjectIx) -> Option<&dyn AnyReference> {
        self.by_object.get(object)?.as_deref()
    }

    pub(super) fn typed<R: Reference + 'static>(&mut self, object: ObjectIx) -> Option<&mut R> {
        let reference: &mut dyn Any = self.by_object.reach(object).as_deref_mut()?;
        Some(&mut reference.downcast_mut::<Erased<R>>()?.reference)
    }

    /// The paper's `interp`.
    #[inline(always)]
    pub fn interpret(&mut self, doc: &Doc, op: OpIx, states: &mut States) -> Result<(), Failure> {
        let Op { object, .. } = doc.ops[op];
        let Some(reference) = self.prepare(doc, object) else { return Ok(()) };
        reference.interpret(doc, op, states.0.get_mut(object.ix()))
    }

    pub fn objects<'a>(&'a self, doc: &'a Doc, states: &'a States) -> Objects<'a> {
        Objects { doc, references: self, states, orders: RefCell::default() }
    }
}

/// The order in which a read shows an object's elements, where the state leaves that open.
pub(crate) struct ShownOrder {
    pub read: ReadIx,
    pub object: ObjectIx,
    /// `None` if the read can be taken in several ways.
    pub slots: Option<Vec<SlotIx>>,
}

/// What one replica holds, to be compared with a read.
pub(crate) struct Objects<'a> {
    pub doc: &'a Doc,
    references: &'a References,
    states: &'a States,
    orders: RefCell<Vec<(ObjectIx, Option<Vec<SlotIx>>)>>,
}

impl Objects<'_> {
    /// What a read of `object` should show, as canonical JSON, if it has an interpreter.
    pub fn value(&self, object: ObjectIx) -> Option<Vec<u8>> {
        Some(self.references.get(object)?.value(self, self.states.of(object)))
    }

    pub fn shows(&self, object: ObjectIx, read: &[u8]) -> Shows {
        match (self.states.of(object), self.references.get(object)) {
            (None, _) if self.references.custom.is_none() => is_blank(read).into(),
            (state, Some(reference)) => reference.shows(self, state, read),
            (_, None) => Shows::Unknown,
        }
    }

    pub(super) fn note_order(&self, object: ObjectIx, slots: Option<Vec<SlotIx>>) {
        self.orders.borrow_mut().push((object, slots));
    }

    /// The orders that [`Self::shows`] found in `read`.
    pub fn into_orders(self, read: ReadIx) -> impl Iterator<Item = ShownOrder> + use<> {
        let orders = self.orders.into_inner().into_iter();
        orders.map(move |(object, slots)| ShownOrder { read, object, slots })
    }
}
