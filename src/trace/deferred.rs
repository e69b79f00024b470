//! Records put aside, packed into a few bytes each, until their document is needed.
//!
//! Thousands of small documents that grow side by side would each cost a dozen allocations and as
//! many cache misses for every few events. Put aside, each is later built in one go, on any thread.

use super::packed::{Unpacker, pack};
use super::*;
use crate::collections::Index;

index! {
    /// Consecutive records of one document.
    StretchIx;
}

struct Stretch {
    start: usize,
    previous: Option<StretchIx>,
}

#[derive(Default)]
pub(super) struct DeferredRecords {
    bytes: Vec<u8>,
    stretches: Table<StretchIx, Stretch>,
}

impl DeferredRecords {
    /// Adds a record to the document whose last stretch is `last`.
    #[inline]
    pub fn push(
        &mut self,
        last: &mut Option<StretchIx>,
        at: EventIx,
        batch: &Batch,
        record: &Record,
    ) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(&(at.ix() as u32).to_le_bytes());
        pack(batch, record, &mut self.bytes);
        if last.is_none_or(|last| last.ix() + 1 < self.stretches.len()) {
            *last = Some(self.stretches.push(Stretch { start, previous: *last }));
        }
    }

    /// The records of a document, and the number of each.
    pub fn unpack(&self, last: Option<StretchIx>) -> (Batch, Vec<EventIx>) {
        let stretches =
            Vec::from_iter(std::iter::successors(last, |&at| self.stretches[at].previous));
        let mut bytes = Vec::with_capacity(4 << 10);
        for &stretch in stretches.iter().rev() {
            let next = self.stretches.get(StretchIx::new(stretch.ix() + 1));
            let end = next.map_or(self.bytes.len(), |next| next.start);
            bytes.extend_from_slice(&self.bytes[self.stretches[stretch].start..end]);
        }
        let mut numbers = Vec::with_capacity(bytes.len() / 16);
        let mut unpacker = Unpacker::new(bytes);
        while !unpacker.is_done() {
            numbers.push(EventIx::new(u32::from_le_bytes(unpacker.bytes()) as usize));
            unpacker.record(Place::default());
        }
        (unpacker.batch, numbers)
    }
}
