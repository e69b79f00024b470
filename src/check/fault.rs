//! What can be wrong, as small values. A run with a fault on every line holds millions of them,
//! so the evidence is gathered later, and only for those that are shown.

use super::Constraint;
use crate::datatype::{Failure, Objection};
use crate::network::{HistoryIx, MsgIx};
use crate::rule::Rule;
use crate::trace::{EventIx, IdIx, ObjectIx, OpIx, ReadIx, SendIx, SlotIx, SnapshotIx, ValueIx};

#[derive(Clone, Debug)]
pub(crate) struct Fault {
    pub at: EventIx,
    pub history: HistoryIx,
    /// How many messages the history had delivered when the fault showed.
    pub seen: u32,
    pub flaw: Flaw,
    /// What this merely follows from, if that turns out to be a fault.
    pub follows: Option<Topic>,
    /// It turned out that an event outside the logged window could explain it.
    pub excused: bool,
}

/// What ended a history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Log,
    Restart,
    CutLine,
}

/// An event that cannot happen until something else has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Awaited {
    Broadcast(IdIx),
    Snapshot(SnapshotIx),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Wait {
    pub history: HistoryIx,
    pub at: EventIx,
    pub awaited: Awaited,
}

#[derive(Clone, Debug)]
pub(crate) enum Flaw {
    RepeatedBroadcast {
        id: IdIx,
        first: EventIx,
    },
    RepeatedDelivery {
        message: MsgIx,
    },
    NeverBroadcast {
        message: MsgIx,
    },
    /// `original` is the broadcast, or an earlier delivery where there is none to compare with.
    OtherPayload {
        message: MsgIx,
        original: EventIx,
    },
    NoSuchSnapshot {
        snapshot: SnapshotIx,
    },
    NotDeliveredLocally {
        message: MsgIx,
        ending: Ending,
    },
    SharedId {
        message: MsgIx,
        first: SendIx,
    },
    SharedSnapshotId {
        snapshot: SnapshotIx,
    },
    TooEarly {
        message: MsgIx,
        missing: MsgIx,
    },
    /// Each waits for something that comes after the next one's wait.
    Cycle {
        waits: Box<[Wait]>,
    },
    /// An `op` whose id is not the message's.
    Misnamed {
        message: MsgIx,
        op: OpIx,
    },
    ReusedId {
        op: OpIx,
        first: OpIx,
    },
    Invalid {
        op: OpIx,
        objection: Box<Objection>,
    },
    TooLate {
        message: MsgIx,
        overtaken_by: MsgIx,
    },
    Stuck {
        message: MsgIx,
        op: OpIx,
        failure: Box<Failure>,
    },
    /// The implementation reported an error.
    Error {
        text: ValueIx,
    },
    ReadsDiffer {
        read: ReadIx,
        other: ReadIx,
        digests: bool,
    },
    StatesDiffer {
        object: ObjectIx,
        other: HistoryIx,
    },
    /// `twin` is the first read to show this value on these messages, perhaps this one.
    WrongRead {
        read: ReadIx,
        twin: ReadIx,
    },
    BeforeDep {
        message: MsgIx,
        dep: IdIx,
    },
    BeforeSendersEarlier {
        message: MsgIx,
        earlier: MsgIx,
    },
    NoListOrder {
        object: ObjectIx,
        constraints: Box<[Constraint]>,
    },
    EditLost {
        send: SendIx,
        read: ReadIx,
        expected: Box<Option<Vec<u8>>>,
    },
    IdBelow {
        op: OpIx,
        top: SlotIx,
    },
    /// `history` lacks the message, and `more` others besides.
    NeverDelivered {
        message: MsgIx,
        more: u32,
    },
}

impl Flaw {
    pub fn rule(&self) -> Rule {
        match self {
            Flaw::RepeatedBroadcast { .. } | Flaw::RepeatedDelivery { .. } => {
                Rule::HistoriesDistinct
            }
            Flaw::NeverBroadcast { .. } | Flaw::OtherPayload { .. } => Rule::DeliveryHasACause,
            Flaw::NoSuchSnapshot { .. } => Rule::DeliveryHasACause,
            Flaw::NotDeliveredLocally { .. } => Rule::DeliverLocally,
            Flaw::SharedId { .. } | Flaw::SharedSnapshotId { .. } => Rule::MsgIdUnique,
            Flaw::TooEarly { .. } | Flaw::Cycle { .. } => Rule::CausalDelivery,
            Flaw::Misnamed { .. } | Flaw::ReusedId { .. } | Flaw::Invalid { .. } => {
                Rule::BroadcastOnlyValidMsgs
            }
            Flaw::TooLate { .. } => Rule::HbConsistent,
            Flaw::Stuck { .. } | Flaw::Error { .. } => Rule::SecProgress,
            Flaw::ReadsDiffer { .. } | Flaw::StatesDiffer { .. } => Rule::SecConvergence,
            Flaw::WrongRead { .. } => Rule::ReadMatchesReference,
            Flaw::BeforeDep { .. } | Flaw::BeforeSendersEarlier { .. } => Rule::DeclaredOrder,
            Flaw::NoListOrder { .. } => Rule::ListOrder,
            Flaw::EditLost { .. } => Rule::EditTakesEffect,
            Flaw::IdBelow { .. } => Rule::RgaIdOrder,
            Flaw::NeverDelivered { .. } => Rule::EventualDelivery,
        }
    }

    /// Whether no further event can undo it, as a broadcast that is logged late would.
    pub fn is_final(&self) -> bool {
        match self {
            Flaw::NotDeliveredLocally { ending, .. } => *ending == Ending::Restart,
            Flaw::NeverBroadcast { .. } | Flaw::NoSuchSnapshot { .. } => false,
            Flaw::StatesDiffer { .. } | Flaw::NeverDelivered { .. } => false,
            _ => true,
        }
    }
}

/// A name for a fault that may not be known yet, or that several events share.
///
/// Of the faults that have a topic, the first in the input stands for all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Topic {
    /// The fault with this index.
    Fault(u32),
    /// The message was never broadcast, or its id is shared.
    Unknown(MsgIx),
    /// Its sender never delivers the message.
    Undelivered(MsgIx),
    Snapshot(SnapshotIx),
    /// The history delivered this message too early.
    Early(HistoryIx, MsgIx),
    /// The history ran ahead of this entry of `deps`.
    Dep(HistoryIx, IdIx),
    /// The same wrong value, read on the same messages.
    Misread(ReadIx),
    LowIds(HistoryIx, ObjectIx),
    Lost(MsgIx),
    /// A mistake in how the run was recorded, which shows on many lines.
    Recording(Rule),
}
