//! One event of a node's log, in eight bytes.

use super::*;
use crate::collections::Index;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Broadcast(SendIx),
    Deliver(IdIx),
    DeliverCopy(CopyIx),
    Read(ReadIx),
    Snapshot(SnapshotIx),
    Merge(SnapshotIx),
    Restart,
    Note(ValueIx),
    /// The implementation reported this error.
    Error(ValueIx),
    State(StateIx),
    Receive(ReceiptIx),
    Saved,
    Loaded,
}

impl Step {
    /// `None` for an error, which is a field of another event.
    pub fn kind(self) -> Option<Kind> {
        Some(match self {
            Step::Broadcast(_) => Kind::Broadcast,
            Step::Deliver(_) | Step::DeliverCopy(_) => Kind::Deliver,
            Step::Read(_) => Kind::Read,
            Step::Snapshot(_) => Kind::Snapshot,
            Step::Merge(_) => Kind::Merge,
            Step::Restart => Kind::Restart,
            Step::Note(_) => Kind::Note,
            Step::State(_) => Kind::State,
            Step::Receive(_) => Kind::Receive,
            Step::Saved => Kind::Saved,
            Step::Loaded => Kind::Loaded,
            Step::Error(_) => return None,
        })
    }
}

/// A [`Step`] and its place in the input. The steps of one line share their place.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Event {
    step: u32,
    pub at: EventIx,
}

impl Event {
    #[inline]
    pub fn new(step: Step, at: EventIx) -> Self {
        let (kind, index) = match step {
            Step::Broadcast(send) => (0, send.ix()),
            Step::Deliver(id) => (1, id.ix()),
            Step::DeliverCopy(copy) => (2, copy.ix()),
            Step::Read(read) => (3, read.ix()),
            Step::Snapshot(snapshot) => (4, snapshot.ix()),
            Step::Merge(snapshot) => (5, snapshot.ix()),
            Step::Restart => (6, 0),
            Step::Note(text) => (7, text.ix()),
            Step::Error(text) => (8, text.ix()),
            Step::State(state) => (9, state.ix()),
            Step::Receive(receipt) => (10, receipt.ix()),
            Step::Saved => (11, 0),
            Step::Loaded => (12, 0),
        };
        Self { step: (index as u32) << 4 | kind, at }
    }

    #[inline]
    pub fn step(self) -> Step {
        let index = self.step as usize >> 4;
        match self.step & 15 {
            0 => Step::Broadcast(Index::new(index)),
            1 => Step::Deliver(Index::new(index)),
            2 => Step::DeliverCopy(Index::new(index)),
            3 => Step::Read(Index::new(index)),
            4 => Step::Snapshot(Index::new(index)),
            5 => Step::Merge(Index::new(index)),
            6 => Step::Restart,
            7 => Step::Note(Index::new(index)),
            8 => Step::Error(Index::new(index)),
            9 => Step::State(Index::new(index)),
            10 => Step::Receive(Index::new(index)),
            11 => Step::Saved,
            12 => Step::Loaded,
            _ => unreachable!("`new` gives no other number"),
        }
    }
}

/// All that one node did in a document, across restarts.
#[derive(Clone, Debug, Default)]
pub(crate) struct Log {
    pub events: Vec<Event>,
    pub(super) numbering: Option<Box<numbering::Numbering>>,
    pub(super) dirty: bool,
    /// The id after the one delivered last, which is a good guess at the next.
    pub(super) likely_next: u32,
}

impl Log {
    /// With room for a short life, which spares it the first steps of growing.
    pub(super) fn new() -> Self {
        Self { events: Vec::with_capacity(32), ..Self::default() }
    }

    #[inline(always)]
    pub(super) fn deliver(&mut self, id: IdIx, at: EventIx) {
        self.likely_next = id.ix() as u32 + 1;
        self.events.push(Event::new(Step::Deliver(id), at));
    }

    /// A node that only left notes takes no part in the run.
    pub fn is_notes_only(&self) -> bool {
        let is_note = |event: &Event| matches!(event.step(), Step::Note(_));
        !self.events.is_empty() && self.events.iter().all(is_note)
    }

    /// A node that logs states but no messages says nothing of which ones it has.
    pub fn is_states_only(&self) -> bool {
        let mut steps = self.events.iter().map(|event| event.step());
        steps.clone().all(|step| step.kind().is_some_and(Kind::is_passive))
            && steps.any(|step| matches!(step, Step::State(_)))
    }
}
