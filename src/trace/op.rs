//! Operations, and the objects that they act on.

use super::{Datatype, IdIx, ValueIx};
use crate::collections::{HashMap, Span, Table, index};

index! {
    OpIx;
    ObjectIx;
    /// An element id or tag, numbered within its object.
    SlotIx;
    /// An entry of [`Doc::tags`](super::Doc::tags).
    TagIx;
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Op {
    pub object: ObjectIx,
    pub action: Action,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Action {
    Insert {
        slot: SlotIx,
        after: Option<SlotIx>,
        value: ValueIx,
    },
    Delete {
        target: SlotIx,
    },
    Add {
        slot: SlotIx,
        value: ValueIx,
    },
    /// `tags` are sorted and distinct.
    Remove {
        value: ValueIx,
        tags: Span<TagIx>,
    },
    /// A `remove` whose tags are whatever its sender holds.
    RemoveObserved {
        value: ValueIx,
    },
    Count(Amount),
    /// An operation kept as JSON: opaque, or of a user's datatype.
    Plain(ValueIx),
}

impl Action {
    pub fn noun(self) -> &'static str {
        match self {
            Action::Insert { .. } => "insert",
            Action::Delete { .. } => "delete",
            Action::Add { .. } => "add",
            Action::Remove { .. } | Action::RemoveObserved { .. } => "remove",
            Action::Count(_) | Action::Plain(_) => "operation",
        }
    }

    /// The value that this inserts, adds or removes.
    pub fn value(self) -> Option<ValueIx> {
        match self {
            Action::Insert { value, .. } | Action::Add { value, .. } => Some(value),
            Action::Remove { value, .. } | Action::RemoveObserved { value } => Some(value),
            _ => None,
        }
    }

    /// The element or tag that this creates.
    pub fn creates(self) -> Option<SlotIx> {
        match self {
            Action::Insert { slot, .. } | Action::Add { slot, .. } => Some(slot),
            _ => None,
        }
    }
}

/// A signed amount of up to 64 bits of magnitude, kept small because every [`Op`] has room for one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Amount {
    magnitude: [u8; 8],
    negative: bool,
}

impl Amount {
    pub fn new(by: i128) -> Self {
        Self { magnitude: (by.unsigned_abs() as u64).to_le_bytes(), negative: by < 0 }
    }

    #[inline]
    pub fn get(self) -> i128 {
        let magnitude = i128::from(u64::from_le_bytes(self.magnitude));
        if self.negative { -magnitude } else { magnitude }
    }
}

/// How an object's operations are interpreted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Model {
    Rga,
    OrSet,
    Counter,
    List,
    Opaque,
    Custom,
}

impl From<Datatype> for Model {
    fn from(datatype: Datatype) -> Self {
        match datatype {
            Datatype::Rga => Model::Rga,
            Datatype::OrSet => Model::OrSet,
            Datatype::Counter => Model::Counter,
            Datatype::List => Model::List,
            Datatype::Opaque => Model::Opaque,
        }
    }
}

impl Model {
    pub fn name(self) -> &'static str {
        ["rga", "orset", "counter", "list", "opaque", "custom"][self as usize]
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Slot {
    pub id: IdIx,
    /// The first broadcast operation in the input that creates this element or tag.
    pub creator: Option<OpIx>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Object {
    /// `None` until a broadcast operation touches the object.
    pub model: Option<Model>,
    pub slots: Table<SlotIx, Slot>,
    /// Of a `list`, whose values are unique: the element with each value.
    pub by_value: HashMap<ValueIx, SlotIx>,
}
