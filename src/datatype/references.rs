//! The interpreters of all the objects of a document, and a replica's state in each.

use std::any::Any;
use std::ops::ControlFlow;
use std::rc::Rc;

use super::reference::{AnyReference, Erased, Reference};
use super::{Custom, Datatype, Failure, Objects, State};
use crate::collections::{Bits, Index, Span, Sparse, Table};
use crate::trace::{Doc, IdIx, ObjectIx, Op, OpIx, Settings};

/// One replica's state in each object. It is cheap to clone.
#[derive(Clone, Default)]
pub(crate) struct States {
    /// Most documents have only this object.
    first: State,
    others: Sparse<State>,
    /// The delivered messages that have no sender and no operations.
    anonymous: Option<Rc<Bits<IdIx>>>,
}

impl States {
    #[inline]
    pub fn of(&self, object: ObjectIx) -> &State {
        match object.ix() {
            0 => &self.first,
            other => self.others.get(other).unwrap_or(&None),
        }
    }

    #[inline(always)]
    fn of_mut(&mut self, object: ObjectIx) -> &mut State {
        match object.ix() {
            0 => &mut self.first,
            other => self.others.get_mut(other),
        }
    }

    /// Visits the objects whose states may differ from those in `theirs`, if both have the same.
    pub fn for_each_apart(&self, theirs: &Self, mut visit: impl FnMut(ObjectIx)) {
        visit(ObjectIx::new(0));
        let _ = self.others.walk_apart(&theirs.others, 0, |_, _| false, &mut |object, _| {
            if object > 0 {
                visit(ObjectIx::new(object));
            }
            ControlFlow::<()>::Continue(())
        });
    }

    pub fn deliver_anonymous(&mut self, id: IdIx) {
        Rc::make_mut(self.anonymous.get_or_insert_default()).insert(id);
    }

    pub(super) fn has_anonymous(&self, id: IdIx) -> bool {
        self.anonymous.as_ref().is_some_and(|delivered| delivered.contains(id))
    }
}

pub(crate) struct References {
    by_object: Table<ObjectIx, Option<Box<dyn AnyReference>>>,
    settings: Settings,
    custom: Option<Custom>,
    order_matters: bool,
}

impl References {
    pub fn new(settings: Settings, custom: Option<Custom>) -> Self {
        Self { by_object: Table::default(), settings, order_matters: custom.is_some(), custom }
    }

    /// Whether anything depends on the order in which a replica applies valid, concurrent
    /// operations. Nothing says that those of a user's datatype commute.
    pub fn order_matters(&self) -> bool {
        self.order_matters
    }

    /// Keeps [`Self::order_matters`] true to the operations that were just broadcast.
    #[inline]
    pub fn note_sent(&mut self, doc: &Doc, ops: Span<OpIx>) {
        for op in &doc.ops[ops] {
            self.order_matters |= op.action.child().is_some()
                && self.get(op.object).is_some_and(AnyReference::has_rival_children);
        }
    }

    /// `None` if the datatype is not declared and no operation shows it.
    pub fn datatype(&self, doc: &Doc, object: ObjectIx) -> Option<Datatype> {
        match self.custom {
            Some(_) => Some(Datatype::Opaque),
            None => doc.objects[object]
                .datatype
                .or_else(|| doc.bound_to(object, self.settings.datatype)),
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
    #[inline]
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
        reference.interpret(doc, op, states.of_mut(object))
    }

    pub(super) fn is_custom(&self) -> bool {
        self.custom.is_some()
    }

    pub fn objects<'a>(&'a self, doc: &'a Doc, states: &'a States) -> Objects<'a> {
        Objects::new(doc, self, states)
    }
}
