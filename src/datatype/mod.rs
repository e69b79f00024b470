//! The reference interpreters: the paper's `interp`, `initial_state` and `valid_msg`.
//!
//! One [`Reference`] serves one object of one document, and holds what all its replicas can share.
//! A new datatype is a file here and a line in [`reference`].

mod counter;
mod custom;
mod list;
mod order;
mod orset;
mod rga;
mod tags;

pub(crate) use custom::Custom;
pub use custom::Interpreter;
pub(crate) use order::Order as ElementOrder;

use std::any::Any;
use std::rc::Rc;

use crate::json;
use crate::trace::{Doc, Model, ObjectIx, OpIx, Order, SlotIx};

/// Why a node may not broadcast an operation, or should not.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Objection {
    /// The sender's list does not have this anchor or target.
    NoElement(SlotIx),
    /// A remove's tags are not those that the sender holds: the first few, and how many there are.
    OtherTags(Box<[SlotIx]>, usize),
    /// An insert's id is not above this element's. The paper allows that.
    IdBelow(SlotIx),
    Other(Box<str>),
}

/// Why an operation could not be applied.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Failure {
    NoElement(SlotIx),
    /// A remove left its tags to its sender's state, which is not known. No one is at fault.
    UnknownTags,
    Other(Box<str>),
}

/// Whether a read shows a state.
#[derive(Debug, PartialEq)]
pub(crate) enum Shows {
    No,
    Yes,
    /// The right elements of a list, in this order.
    InOrder(Vec<SlotIx>),
    /// The right elements of a list, but the text can be split into them in several ways.
    InSomeOrder,
    /// There are too many ways to split the text.
    Unknown,
}

impl From<bool> for Shows {
    fn from(equal: bool) -> Self {
        if equal { Shows::Yes } else { Shows::No }
    }
}

pub(crate) trait Reference {
    /// A replica's state. Cloning it must be cheap.
    type State: Clone + 'static;

    fn initial_state(&self) -> Self::State;

    /// Judges the operations of one message on this object, each against `state` and those before.
    fn valid_msg(
        &mut self,
        doc: &Doc,
        state: &Self::State,
        ops: &[OpIx],
        object: &mut dyn FnMut(OpIx, Objection),
    );

    fn interpret(&mut self, doc: &Doc, op: OpIx, state: &mut Self::State) -> Result<(), Failure>;

    /// What a read should show, as canonical JSON.
    fn value(&self, doc: &Doc, state: &Self::State) -> Vec<u8>;

    fn shows(&self, doc: &Doc, state: &Self::State, read: &[u8]) -> Shows {
        (self.value(doc, state) == read).into()
    }

    /// Whether two states have the same value.
    fn same(&self, doc: &Doc, one: &Self::State, other: &Self::State) -> bool {
        self.value(doc, one) == self.value(doc, other)
    }

    /// The tags that a `remove` without `tags` turned out to mean.
    fn observed_tags(&self, _remove: OpIx) -> Option<&[SlotIx]> {
        None
    }

    /// The visible elements of a sequence with their values, in order.
    fn elements<'a>(&self, _: &'a Doc, _: &Self::State) -> Vec<(SlotIx, &'a [u8])> {
        Vec::new()
    }

    /// Every element that some replica has, deleted or not, in order.
    fn all_elements(&self) -> Vec<SlotIx> {
        Vec::new()
    }

    /// Tells a datatype that has no order of its own the order that the reads suggest.
    fn arrange(&mut self, _order: &[SlotIx]) {}
}

/// The state of any datatype; `None` until an operation has touched it.
pub(crate) type State = Option<Rc<dyn Any>>;

/// A [`Reference`] without its type.
pub(crate) trait AnyReference {
    fn valid_msg(&mut self, _: &Doc, _: &State, _: &[OpIx], _: &mut dyn FnMut(OpIx, Objection));
    fn interpret(&mut self, doc: &Doc, op: OpIx, state: &mut State) -> Result<(), Failure>;
    fn value(&self, doc: &Doc, state: &State) -> Vec<u8>;
    fn shows(&self, doc: &Doc, state: &State, read: &[u8]) -> Shows;
    fn same(&self, doc: &Doc, one: &State, other: &State) -> bool;
    fn observed_tags(&self, remove: OpIx) -> Option<&[SlotIx]>;
    fn elements<'a>(&self, doc: &'a Doc, state: &State) -> Vec<(SlotIx, &'a [u8])>;
    fn all_elements(&self) -> Vec<SlotIx>;
    fn arrange(&mut self, order: &[SlotIx]);
}

struct Erased<R: Reference> {
    reference: R,
    initial: R::State,
}

fn erase<R: Reference + 'static>(reference: R) -> Box<dyn AnyReference> {
    Box::new(Erased { initial: reference.initial_state(), reference })
}

#[inline]
fn typed<'a, S: 'static>(state: &'a State, initial: &'a S) -> &'a S {
    state.as_deref().and_then(<dyn Any>::downcast_ref).unwrap_or(initial)
}

impl<R: Reference> AnyReference for Erased<R> {
    fn valid_msg(
        &mut self,
        doc: &Doc,
        state: &State,
        ops: &[OpIx],
        object: &mut dyn FnMut(OpIx, Objection),
    ) {
        self.reference.valid_msg(doc, typed(state, &self.initial), ops, object);
    }

    fn interpret(&mut self, doc: &Doc, op: OpIx, state: &mut State) -> Result<(), Failure> {
        if let Some(own) = state.as_mut().and_then(Rc::get_mut).and_then(<dyn Any>::downcast_mut) {
            return self.reference.interpret(doc, op, own);
        }
        let mut own = typed(state, &self.initial).clone();
        let outcome = self.reference.interpret(doc, op, &mut own);
        *state = Some(Rc::new(own));
        outcome
    }

    fn value(&self, doc: &Doc, state: &State) -> Vec<u8> {
        self.reference.value(doc, typed(state, &self.initial))
    }

    fn shows(&self, doc: &Doc, state: &State, read: &[u8]) -> Shows {
        self.reference.shows(doc, typed(state, &self.initial), read)
    }

    fn same(&self, doc: &Doc, one: &State, other: &State) -> bool {
        self.reference.same(doc, typed(one, &self.initial), typed(other, &self.initial))
    }

    fn observed_tags(&self, remove: OpIx) -> Option<&[SlotIx]> {
        self.reference.observed_tags(remove)
    }

    fn elements<'a>(&self, doc: &'a Doc, state: &State) -> Vec<(SlotIx, &'a [u8])> {
        self.reference.elements(doc, typed(state, &self.initial))
    }

    fn all_elements(&self) -> Vec<SlotIx> {
        self.reference.all_elements()
    }

    fn arrange(&mut self, order: &[SlotIx]) {
        self.reference.arrange(order);
    }
}

/// The interpreter for an object, unless its operations are opaque.
pub(crate) fn reference(
    model: Model,
    object: ObjectIx,
    order: Order,
    custom: Option<&Custom>,
) -> Option<Box<dyn AnyReference>> {
    match model {
        Model::Rga => Some(erase(rga::Rga::new(object))),
        Model::OrSet => Some(erase(orset::OrSet::new(order != Order::Causal))),
        Model::Counter => Some(erase(counter::Counter)),
        Model::List => Some(erase(list::List::new(object))),
        Model::Custom => custom.map(Custom::reference),
        Model::Opaque => None,
    }
}

/// Whether `value` is how some datatype reads before any operation.
pub(crate) fn is_blank(value: &[u8]) -> bool {
    matches!(value, b"0" | b"[]" | b"\"\"")
}

/// Whether two reads of an object show the same state. `model` is `None` if nothing touches it.
pub(crate) fn agree(model: Option<Model>, one: &[u8], other: &[u8]) -> bool {
    let sorted = |value| {
        let mut elements = json::elements(value)?;
        elements.sort_unstable();
        Some(elements)
    };
    let spells =
        |array, text| json::elements(array).and_then(json::joined).as_deref() == Some(text);
    match model {
        _ if one == other => true,
        Some(Model::Opaque | Model::Custom) => false,
        _ if is_blank(one) && is_blank(other) => true,
        Some(Model::OrSet) => sorted(one).is_some_and(|one| Some(one) == sorted(other)),
        Some(Model::Rga | Model::List) => spells(one, other) || spells(other, one),
        Some(Model::Counter) => false,
        // Its operations may be among the messages that the trace lacks.
        None => [Model::OrSet, Model::Rga].into_iter().any(|model| agree(Some(model), one, other)),
    }
}

/// Canonical values as a canonical array.
pub(crate) fn array<'a>(values: impl IntoIterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut out = vec![b'['];
    for value in values {
        out.extend_from_slice(value);
        out.push(b',');
    }
    out.pop_if(|last| *last == b',');
    out.push(b']');
    out
}
