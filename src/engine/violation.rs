//! What can be wrong, as small values. A run with a fault on every line holds millions of them,
//! so the evidence is gathered later, and only for those that are shown.

use std::rc::Rc;

use super::Wait;
use crate::datatype::{Failure, Objection};
use crate::network::{HistoryIx, MsgIx, Prefix};
use crate::rule::{Level, Levels, Rule};
use crate::trace::*;

#[derive(Clone)]
pub(crate) struct Violation {
    pub at: EventIx,
    pub history: HistoryIx,
    /// How many messages the history had delivered when the fault showed.
    pub seen: u32,
    pub kind: ViolationKind,
    /// That of `kind`.
    pub rule: Rule,
    /// What this merely follows from, if that turns out to be a fault.
    pub follows: Option<Cause>,
    /// The logs were cut off, and lines that were not flushed yet could excuse it.
    pub is_doubtful: bool,
    /// The most that it can count for.
    ceiling: Level,
}

const _: () = assert!(size_of::<Violation>() <= 48);

impl Violation {
    #[inline(always)]
    pub(super) fn new(after: Prefix, at: EventIx, kind: ViolationKind) -> Self {
        let ceiling = match kind {
            // The node may simply not have got that far.
            ViolationKind::NotDeliveredLocally { ending, .. } if ending != Ending::Log => {
                Level::Warn
            }
            _ => Level::Deny,
        };
        let (Prefix { history, len: seen }, rule) = (after, kind.rule());
        Self { at, history, seen, kind, rule, follows: None, is_doubtful: false, ceiling }
    }

    #[inline]
    pub fn level(&self, levels: &Levels) -> Level {
        levels.of(self.rule).min(self.ceiling)
    }

    /// Whether it only points out a risk. Nothing is put down to such a one.
    pub(super) fn is_advice(&self) -> bool {
        self.rule.default_level() < Level::Deny
    }

    /// For logs that were cut off: makes it a warning if more lines could excuse it.
    pub(super) fn doubt(&mut self) {
        // What seems to be missing may have come in a snapshot that is logged later.
        let follows_snapshot = matches!(self.follows, Some(Cause::Snapshot(_)));
        let is_a_lack =
            matches!(self.rule, Rule::CausalDelivery | Rule::DeclaredOrder | Rule::HbConsistent);
        if !self.kind.is_final() && self.rule != Rule::SecConvergence
            || follows_snapshot && is_a_lack
        {
            (self.is_doubtful, self.ceiling) = (true, Level::Warn);
        }
    }
}

/// What ended a history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Log,
    Restart,
    CutLine,
}

#[derive(Clone)]
pub(crate) enum ViolationKind {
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
    /// `none_is`: no message of the document is delivered locally.
    NotDeliveredLocally {
        message: MsgIx,
        ending: Ending,
        none_is: bool,
    },
    SharedId {
        message: MsgIx,
        first: SendIx,
    },
    SharedSnapshotId {
        snapshot: SnapshotIx,
    },
    /// `missing` may have been missing for an earlier delivery already.
    TooEarly {
        message: MsgIx,
        missing: MsgIx,
        also_missed_by: Option<MsgIx>,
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
        message: MsgIx,
        op: OpIx,
        first: OpIx,
    },
    /// The operation's datatype objects to its broadcast.
    OfOp {
        op: OpIx,
        objection: Rc<dyn Objection>,
    },
    /// The object's datatype objects to the run as a whole.
    OfObject {
        objection: Rc<dyn Objection>,
    },
    TooLate {
        message: MsgIx,
        overtaken_by: MsgIx,
        by_cycle: bool,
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
    /// A read's `values` are not those of the live sets.
    WrongValues {
        read: ReadIx,
    },
    ValuesDiffer {
        read: ReadIx,
        other: ReadIx,
    },
    BeforeDep {
        message: MsgIx,
        dep: IdIx,
    },
    BeforeSendersEarlier {
        message: MsgIx,
        missing: MsgIx,
        also_missed_by: Option<MsgIx>,
    },

    EditLost {
        send: SendIx,
        read: ReadIx,
        expected: Box<Option<Vec<u8>>>,
    },

    /// `history` lacks the message, and `more` others besides.
    NeverDelivered {
        message: MsgIx,
        more: u32,
    },
    /// Likewise, of the messages that some other current history has.
    OthersHave {
        message: MsgIx,
        more: u32,
    },
    LastVersionsDiffer {
        state: StateIx,
        other: StateIx,
    },
    /// Two `state` events of one version differ.
    VersionDiffers {
        state: StateIx,
        other: StateIx,
    },
    SharedAuthor {
        state: StateIx,
        first: StateIx,
    },
    /// In a window, a read does not follow from the previous one and the operations between.
    Jumped {
        read: ReadIx,
        previous: ReadIx,
        ops: Rc<Vec<OpIx>>,
    },
    /// At `loaded`, the message and `more` others are gone that the node had saved.
    NotDurable {
        message: MsgIx,
        more: u32,
    },
    NotApplied {
        receipt: ReceiptIx,
    },
}

impl ViolationKind {
    #[inline]
    pub fn rule(&self) -> Rule {
        use ViolationKind::*;
        match self {
            RepeatedBroadcast { .. } | RepeatedDelivery { .. } => Rule::HistoriesDistinct,
            NeverBroadcast { .. } | OtherPayload { .. } => Rule::DeliveryHasACause,
            NoSuchSnapshot { .. } => Rule::DeliveryHasACause,
            NotDeliveredLocally { .. } => Rule::DeliverLocally,
            SharedId { .. } | SharedSnapshotId { .. } | SharedAuthor { .. } => Rule::MsgIdUnique,
            TooEarly { .. } | Cycle { .. } => Rule::CausalDelivery,
            Misnamed { .. } | ReusedId { .. } => Rule::BroadcastOnlyValidMsgs,
            OfOp { objection, .. } | OfObject { objection, .. } => objection.rule(),
            TooLate { .. } => Rule::HbConsistent,
            Stuck { .. } | Error { .. } => Rule::SecProgress,
            ReadsDiffer { .. } | StatesDiffer { .. } | VersionDiffers { .. } => {
                Rule::SecConvergence
            }
            WrongRead { .. } | WrongValues { .. } | Jumped { .. } => Rule::ReadMatchesReference,
            ValuesDiffer { .. } => Rule::SecConvergence,
            BeforeDep { .. } | BeforeSendersEarlier { .. } => Rule::DeclaredOrder,
            EditLost { .. } => Rule::EditTakesEffect,
            NeverDelivered { .. } => Rule::EventualDelivery,
            OthersHave { .. } | LastVersionsDiffer { .. } => Rule::Agreement,
            NotDurable { .. } => Rule::Durability,
            NotApplied { .. } => Rule::ReceivedIsApplied,
        }
    }

    /// Whether no further event can undo it, as a broadcast that is logged late would.
    pub fn is_final(&self) -> bool {
        use ViolationKind::*;
        match self {
            NotDeliveredLocally { ending, .. } => *ending == Ending::Restart,
            NeverBroadcast { .. } | NoSuchSnapshot { .. } => false,
            StatesDiffer { .. } | NeverDelivered { .. } | NotApplied { .. } => false,
            OthersHave { .. } | LastVersionsDiffer { .. } => false,
            VersionDiffers { .. } | SharedAuthor { .. } | Jumped { .. } | NotDurable { .. } => true,
            RepeatedBroadcast { .. } | RepeatedDelivery { .. } | OtherPayload { .. } => true,
            SharedId { .. } | SharedSnapshotId { .. } | Misnamed { .. } | ReusedId { .. } => true,
            TooEarly { .. } | TooLate { .. } | Cycle { .. } => true,
            BeforeDep { .. } | BeforeSendersEarlier { .. } => true,
            OfOp { .. } | OfObject { .. } | Stuck { .. } | Error { .. } => true,
            ReadsDiffer { .. } | WrongRead { .. } | EditLost { .. } => true,
            WrongValues { .. } | ValuesDiffer { .. } => true,
        }
    }

    /// How many more violations of its rule this one stands for.
    #[inline]
    pub(super) fn more(&self) -> u32 {
        use ViolationKind::*;
        if let NeverDelivered { more, .. } | OthersHave { more, .. } = *self { more } else { 0 }
    }

    /// The two states that give the same id to edit under, if it is about such a pair.
    pub fn shared_author(&self) -> Option<[StateIx; 2]> {
        if let ViolationKind::SharedAuthor { state, first } = *self {
            Some([first, state])
        } else {
            None
        }
    }

    /// Two messages of which the first happens before the second, if it is about such a pair.
    pub fn ordered_pair(&self) -> Option<(MsgIx, MsgIx)> {
        use ViolationKind::*;
        if let TooEarly { message: later, missing: earlier, .. }
        | BeforeSendersEarlier { message: later, missing: earlier, .. }
        | TooLate { message: earlier, overtaken_by: later, .. } = *self
        {
            return Some((earlier, later));
        }
        None
    }
}

/// A name for a fault that may not be known yet, or that several events share.
///
/// Of the faults that have a cause, the first in the input stands for all. "The history" is that of
/// the violation which names the cause.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Cause {
    /// The fault with this index.
    Violation(u32),
    /// The message was never broadcast, or its id is shared.
    Unknown(MsgIx),
    /// Its sender never delivers the message.
    Undelivered(MsgIx),
    Snapshot(SnapshotIx),
    /// The history delivered this message too early.
    Early(MsgIx),
    /// The history ran ahead of this entry of `deps`.
    Dep(IdIx),
    /// The same wrong value, read on the same messages.
    Misread(ReadIx),
    /// The history keeps ignoring the advice of a rule on this object.
    Habit(Rule, ObjectIx),
    /// Some node lacks the message, which breaks this rule.
    Lost(Rule, MsgIx),
    /// Two nodes edit under this id.
    Author(IdIx),
    /// The events of one line with `ranges` break this rule.
    Line(Rule, EventIx),
    /// A mistake in how the run was recorded, which shows on many lines.
    Recording(Rule),
}

impl Cause {
    /// Its full name, when a violation of `history` names it.
    pub(super) fn within(self, history: HistoryIx) -> (Self, Option<HistoryIx>) {
        (self, matches!(self, Self::Early(_) | Self::Dep(_) | Self::Habit(..)).then_some(history))
    }
}
