//! Records put aside, packed into a few bytes each, until their document is needed.
//!
//! Thousands of small documents that grow side by side would each cost a dozen allocations and as
//! many cache misses for every few events. Put aside, each is later built in one go, on any thread.

use super::packed::{PADDING, Unpacker, pack};
use super::*;
use crate::collections::Index;

index! {
    /// Consecutive records of one document.
    StretchIx;
}

/// Which records of one document wait.
#[derive(Default)]
pub(super) struct Waiting {
    stretches: Vec<StretchIx>,
    last: Option<StretchIx>,
    pub len: u32,
}

#[derive(Default)]
pub(super) struct DeferredRecords {
    bytes: Vec<u8>,
    starts: Table<StretchIx, usize>,
}

impl DeferredRecords {
    #[inline]
    pub fn push(&mut self, waiting: &mut Waiting, at: EventIx, batch: &Batch, record: &Record) {
        if waiting.last.is_none_or(|last| last.ix() + 1 < self.starts.len()) {
            waiting.stretches.push(*waiting.last.insert(self.starts.push(self.bytes.len())));
        }
        waiting.len += 1;
        self.bytes.extend_from_slice(&(at.ix() as u32).to_le_bytes());
        pack(batch, record, &mut self.bytes);
    }

    /// The records of a document, and the number of each.
    pub fn unpack(&self, waiting: &Waiting) -> (Batch, Vec<EventIx>) {
        let stretches = Vec::from_iter(waiting.stretches.iter().map(|&stretch| {
            let end = self.starts.get(StretchIx::new(stretch.ix() + 1));
            &self.bytes[self.starts[stretch]..end.map_or(self.bytes.len(), |&end| end)]
        }));
        // They lie far apart. Asked for together, they take hardly longer to come than one does.
        let ends = stretches.iter().map(|it| it[0] ^ it[it.len() / 2] ^ it[it.len() - 1]);
        std::hint::black_box(ends.fold(0, u8::max));
        let size: usize = stretches.iter().map(|stretch| stretch.len()).sum();
        let mut bytes = Vec::with_capacity(size + PADDING);
        stretches.into_iter().for_each(|stretch| bytes.extend_from_slice(stretch));

        let mut numbers = Vec::with_capacity(waiting.len as usize);
        let mut unpacker = Unpacker::new(bytes);
        unpacker.batch.records.reserve_exact(waiting.len as usize);
        while !unpacker.is_done() {
            numbers.push(EventIx::new(u32::from_le_bytes(unpacker.bytes()) as usize));
            unpacker.record(Place::default());
        }
        (unpacker.batch, numbers)
    }
}
