//! The datatypes. Each is a folder and a line in the registry below.
//!
//! A folder's `mod.rs` fills in a [`Definition`]. The rest of the crate knows a datatype only
//! through that: `spec` says how its operations are written, `reference` what they do, `reads` how
//! its values compare, `explain` how it words a finding, and `simulate` how its users edit.

mod counter;
mod explain;
mod list;
mod map;
mod nested;
mod objects;
mod opaque;
mod orset;
mod reads;
mod reference;
mod references;
mod register;
mod rga;
mod sequence;
pub(crate) mod simulate;
mod spec;
mod writes;

pub(crate) use explain::{
    Attempt, Evidence, LastMerge, Listed, Misread, Objection, Projection, Words,
};
pub(crate) use nested::{children_agree, values_agree};
pub(crate) use objects::{Objects, ShownOrder};
pub(crate) use opaque::Custom;
pub use opaque::Interpreter;
pub(crate) use reads::{Reads, Stretch, agree, array, is_blank};
pub(crate) use reference::{Failure, Shows, State};
pub(crate) use references::{References, States};
pub(crate) use rga::ElementOrder;
pub(crate) use spec::{Field, FieldRole, OpKind, OpSpec, Operations};

use std::rc::Rc;

use crate::collections::{Bits, HashSet};
use crate::network::{HistoryIx, MsgIx, Network, Prefix};
use crate::rule::Rule;
use crate::trace::{Action, Doc, ObjectIx, Order, Roles, SlotIx, setting};

macro_rules! registry {
    ($($(#[$about:meta])* $case:ident = $name:literal in $folder:ident,)*) => {
        setting! {
            /// What a trace's operations mean.
            Datatype { $($(#[$about])* $case = $name,)* }
        }

        impl Datatype {
            pub(crate) const ALL: &[Datatype] = &[$(Datatype::$case),*];

            #[inline]
            pub(crate) fn definition(self) -> &'static Definition {
                match self {
                    $(Datatype::$case => &$folder::DEFINITION,)*
                }
            }
        }
    };
}

registry! {
    /// The paper's Replicated Growable Array
    Rga = "rga" in rga,
    /// The paper's Observed-Remove Set
    OrSet = "orset" in orset,
    /// The paper's Increment-Decrement Counter
    Counter = "counter" in counter,
    /// Any sequence that meets the strong list specification
    List = "list" in list,
    /// Any CRDT: operations are not interpreted, reads are only compared
    Opaque = "opaque" in opaque,
    /// Keys that are set and unset, with values or other objects under them
    Map = "map" in map,
    /// One value that is set and unset
    Register = "register" in register,
}

/// All that the crate needs to know of a datatype. No field has a default, so a new datatype
/// does not compile until it has answered each.
pub(crate) struct Definition {
    /// The datatype that its operations stand for unless a header says otherwise: itself, or
    /// another whose operations it shares.
    pub family: Datatype,
    /// Which of the family's operations can be its own, by the fields that they have.
    pub owns: fn(Roles) -> bool,
    /// What else a run may hold that declares this datatype.
    pub admits: Admits,
    pub operations: &'static dyn Operations,
    /// Its state has no order of its own. Reads give one, and name elements by their values, so
    /// values and ids must be unique.
    pub named_by_value: bool,
    /// Makes the interpreter of one object. `None` if operations are not interpreted.
    pub reference: Option<NewReference>,
    pub reads: &'static dyn Reads,
    /// Rules of its own that the reference decides at each broadcast.
    pub broadcast_rules: &'static [Rule],
    /// A rule of its own that takes the whole run, and the function that decides it.
    pub final_rule: Option<(Rule, Decide)>,
    pub simulate: &'static dyn simulate::Simulate,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Admits {
    Nothing,
    /// Objects with names, since its children may be of any datatype.
    NamedObjects,
    /// Declaring it only says what its family's operations mean.
    Anything,
}

type NewReference = fn(ObjectIx, Order) -> Box<dyn reference::AnyReference>;
type Decide = fn(WholeRun) -> Conclusion;

/// What a [`Definition::final_rule`] is given.
pub(crate) struct WholeRun<'a> {
    pub doc: &'a Doc,
    pub network: &'a Network,
    pub references: &'a mut References,
    pub orders: &'a [ShownOrder],
    /// Elements that two operations create, in objects that are [`Definition::named_by_value`].
    pub reused: &'a HashSet<(ObjectIx, SlotIx)>,
    /// They are noted only in a run that declares such a datatype.
    pub leaps: &'a [Leap],
}

/// A merge that took over a snapshot's state, and all that its history had then.
pub(crate) struct Leap {
    pub history: HistoryIx,
    pub snapshot: Prefix,
    pub delivered: Bits<MsgIx>,
}

#[derive(Default)]
pub(crate) struct Conclusion {
    pub objections: Vec<Rc<dyn Objection>>,
    /// Why something that the rule covers went unjudged.
    pub gap: Option<&'static str>,
}

impl Datatype {
    /// Whether its operations are kept as plain JSON.
    pub(crate) fn is_plain(self) -> bool {
        self.definition().reference.is_none()
    }

    /// The datatype of an operation or edit, in a run that declares `declared`.
    #[inline]
    pub(crate) fn of(action: Action, declared: Option<Datatype>) -> Datatype {
        Self::of_fields(action.kind, action.roles, declared)
    }

    #[inline]
    pub(crate) fn of_fields(kind: OpKind, roles: Roles, declared: Option<Datatype>) -> Datatype {
        let fits = move |own: Datatype| {
            own.definition().family == kind.family && (own.definition().owns)(roles)
        };
        match declared {
            Some(declared) if fits(declared) => declared,
            _ if (kind.family.definition().owns)(roles) => kind.family,
            _ => Self::ALL.iter().copied().find(|&own| fits(own)).unwrap_or(kind.family),
        }
    }
}
