//! Parsed events on their way into a [`Trace`](super::Trace).
//!
//! A batch owns flat buffers and refers to nothing else, so any thread can fill one.

use super::{Place, RawOp};
use crate::collections::{PaddedSlice, Span, Table, index};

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
}

impl Kind {
    pub const ALL: [Kind; 7] = [
        Kind::Broadcast,
        Kind::Deliver,
        Kind::Read,
        Kind::Snapshot,
        Kind::Merge,
        Kind::Restart,
        Kind::Note,
    ];

    pub fn name(self) -> &'static str {
        ["broadcast", "deliver", "read", "snapshot", "merge", "restart", "note"][self as usize]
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
    /// A read's `value` or a note's `text`.
    pub value: Option<Text>,
    pub digest: Option<Text>,
    pub error: Option<Text>,
    /// What the user asked for.
    pub edits: Option<Span<RawOpIx>>,
}

#[derive(Default)]
pub(crate) struct Batch {
    pub bytes: Vec<u8>,
    pub records: Vec<Record>,
    pub ops: Table<RawOpIx, RawOp>,
    /// The items of every list of ids.
    pub lists: Table<ListIx, Text>,
    pub extras: Table<ExtraIx, Extra>,
    /// What the record being parsed has that is ignored, though it was probably meant to count.
    pub oddity: Option<&'static str>,
    /// [`Record::has_pairs`] of the record that is being parsed.
    pub has_pairs: bool,
}

impl Batch {
    #[inline]
    pub fn text(&self, text: Text) -> &[u8] {
        &self.bytes[text.range()]
    }

    #[inline(always)]
    pub fn padded(&self, text: Text) -> PaddedSlice<'_> {
        PaddedSlice { buffer: &self.bytes[text.range().start..], len: text.len() }
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.records.clear();
        self.ops.truncate(0);
        self.lists.truncate(0);
        self.extras.truncate(0);
    }
}
