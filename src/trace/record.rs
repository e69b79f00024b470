//! Parsed events on their way into a [`Trace`](super::Trace).
//!
//! A batch owns flat buffers and refers to nothing else, so any thread can fill one.

use super::local::LocalNames;
use super::stretches::Stretches;
use super::{Place, Positions, RawOp};
use crate::collections::{Buffer, PaddedSlice, Span, Table, index};

index! {
    /// A byte of [`Batch::bytes`].
    ByteIx;
    RawOpIx;
    ListIx;
    ExtraIx;
}

/// A name as plain text, an encoded id, or a value as canonical JSON.
pub(crate) type Text = Span<ByteIx>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    Broadcast,
    Deliver,
    Read,
    Snapshot,
    Merge,
    Restart,
    Note,
    State,
    Receive,
    Saved,
    Loaded,
}

impl Kind {
    pub const ALL: [Kind; 11] = [
        Kind::Broadcast,
        Kind::Deliver,
        Kind::Read,
        Kind::Snapshot,
        Kind::Merge,
        Kind::Restart,
        Kind::Note,
        Kind::State,
        Kind::Receive,
        Kind::Saved,
        Kind::Loaded,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Kind::Broadcast => "broadcast",
            Kind::Deliver => "deliver",
            Kind::Read => "read",
            Kind::Snapshot => "snapshot",
            Kind::Merge => "merge",
            Kind::Restart => "restart",
            Kind::Note => "note",
            Kind::State => "state",
            Kind::Receive => "receive",
            Kind::Saved => "saved",
            Kind::Loaded => "loaded",
        }
    }

    /// Whether a log of such events alone can be judged, whatever messages it leaves out.
    #[inline]
    pub fn is_passive(self) -> bool {
        matches!(self, Kind::State | Kind::Note | Kind::Restart | Kind::Saved | Kind::Loaded)
    }

    pub fn named(text: &[u8]) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| text.eq_ignore_ascii_case(kind.name().as_bytes()))
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Record {
    pub place: Place,
    pub kind: Kind,
    /// An id is spelled `"12@ab"`, so findings should spell them that way.
    pub has_pairs: bool,
    pub node: Text,
    pub doc: Option<Text>,
    pub id: Option<Text>,
    pub payload: Option<Payload>,
    pub extra: Option<ExtraIx>,
}

impl Record {
    /// One that has no other fields.
    #[inline(always)]
    pub fn new(kind: Kind, place: Place, node: Text, doc: Option<Text>) -> Self {
        Self { place, kind, has_pairs: false, node, doc, id: None, payload: None, extra: None }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Payload {
    pub ops: Span<RawOpIx>,
    /// Given as `op`, not `ops`.
    pub single: bool,
}

/// The fields that most events lack.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Extra {
    pub seq: Option<i128>,
    pub deps: Option<Span<ListIx>>,
    pub object: Option<Text>,
    /// The `value` of a read or a state, or the `text` of a note.
    pub value: Option<Text>,
    pub digest: Option<Text>,
    pub error: Option<Text>,
    /// What the user asked for.
    pub edits: Option<Span<RawOpIx>>,
    pub values: Option<Text>,
    pub version: Option<Text>,
    pub time: Option<Text>,
    pub edits_as: Option<Text>,
    /// In place of the record's id.
    pub ranges: Option<Span<ListIx>>,
    pub flag: Option<Flag>,
}

impl Extra {
    /// Every field that is a text, with `time` last.
    #[inline(always)]
    pub fn texts(&self) -> [Option<Text>; 8] {
        let Extra { object, value, digest, error, values, version, edits_as, time, .. } = *self;
        [object, value, digest, error, values, version, edits_as, time]
    }
}

/// Something that is so of an event or not. No event can have two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Flag {
    /// What is received is a snapshot.
    Snapshot,
    /// What is delivered has no sender and no operations.
    Anonymous,
    /// What is broadcast has operations that are not logged.
    UnknownOps,
}

impl Flag {
    pub const ALL: [Flag; 3] = [Flag::Snapshot, Flag::Anonymous, Flag::UnknownOps];
}

#[derive(Default)]
pub(crate) struct Batch {
    pub bytes: Buffer,
    pub records: Vec<Record>,
    pub ops: Table<RawOpIx, RawOp>,
    /// The items of every list of ids.
    pub lists: Table<ListIx, Text>,
    pub extras: Table<ExtraIx, Extra>,
    /// Whether it is worth packing its records, as some of those before it were put aside.
    pub may_be_put_aside: bool,
    /// What [`Self::prepare`] has made: either or both of these, and with them the places.
    pub(super) local: LocalNames,
    pub(super) stretches: Stretches,
    pub(super) positions: Positions,
    /// What the record being parsed has that is ignored, though it was probably meant to count.
    pub oddity: Option<&'static str>,
    /// [`Record::has_pairs`] of the record that is being parsed.
    pub has_pairs: bool,
}

impl Batch {
    #[inline]
    pub fn text(&self, text: Text) -> &[u8] {
        self.padded(text).bytes()
    }

    #[inline(always)]
    pub fn padded(&self, text: Text) -> PaddedSlice<'_> {
        self.bytes.padded(text.range())
    }

    pub fn clear(&mut self) {
        self.bytes.truncate(0);
        self.records.clear();
        self.local.clear();
        self.stretches.clear();
        self.positions.clear();
        self.ops.truncate(0);
        self.lists.truncate(0);
        self.extras.truncate(0);
    }
}
