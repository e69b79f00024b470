//! Records put aside, packed into a few bytes each, until their document is needed.
//!
//! Thousands of small documents that grow side by side would each cost a dozen allocations and as
//! many cache misses for every few events. Put aside, each is later built in one go, on any thread.

use super::packed::{Repeats, Unpacker, pack};
use super::*;
use crate::collections::{Buffer, Index};

/// The records of one document that wait.
#[derive(Default)]
pub(super) struct Waiting {
    bytes: Buffer,
    repeats: Repeats,
    len: usize,
}

impl Waiting {
    /// Whether it has fewer than `most` records, and could be unpacked into one batch with another.
    #[inline]
    pub fn has_room(&self, most: usize) -> bool {
        self.len < most && self.bytes.len() < 1 << 30
    }

    #[inline]
    pub fn push(&mut self, at: EventIx, batch: &Batch, record: &Record) {
        self.len += 1;
        self.bytes.put((at.ix() as u32).to_le_bytes(), 4);
        pack(batch, record, &mut self.bytes, &mut self.repeats);
    }

    /// Fills `batch` with the records, and returns the number of each.
    pub fn unpack(&self, batch: &mut Batch) -> Vec<EventIx> {
        let (mut unpacker, mut numbers) =
            (Unpacker::new(&self.bytes, batch), Vec::with_capacity(self.len));
        while !unpacker.is_done() {
            numbers.push(EventIx::new(u32::from_le_bytes(unpacker.bytes()) as usize));
            unpacker.record(Place::default());
        }
        numbers
    }
}
