//! Records put aside, packed into a few bytes each, until their document is needed.
//!
//! Thousands of small documents that grow side by side would each cost a dozen allocations and as
//! many cache misses for every few events. Put aside, each is later built in one go, on any thread.

use std::ops::Range;

use super::packed::{REPEAT, Unpacker};
use super::stretches::Stretch;
use super::*;
use crate::collections::{Buffer, Index};

/// A document's next chunk is as large as all those before it, within these bounds. Larger ones
/// would leave the cache before they are filled.
const CHUNK: Range<usize> = 192..1024;
/// A chunk starts with the range that is filled of the one before it.
const LINK: usize = 16;
/// A stretch starts with the number of its first event and how many it has.
const HEADER: usize = 5;

/// Where the records of one document wait.
#[derive(Default)]
pub(super) struct Waiting {
    /// What is filled of its last chunk, and where that ends.
    filled: Range<usize>,
    end: usize,
    /// The version and digest of its last `state`, which the next replica is likely to repeat.
    claim: Range<usize>,
    records: u32,
    bytes: u32,
}

impl Waiting {
    /// Whether it has fewer than `most` records, and would fit one batch with a stretch more.
    #[inline]
    pub fn has_room(&self, most: u32) -> bool {
        self.records < most && self.bytes < 1 << 30
    }
}

/// The chunks of all documents.
#[derive(Default)]
pub(super) struct DeferredRecords(Buffer);

impl DeferredRecords {
    /// Some bytes of all that the next stretch of a document will touch.
    #[inline(always)]
    pub fn touch(&self, waiting: &Waiting) -> u8 {
        let byte = |at: usize| self.0.get(at).copied().unwrap_or(0);
        let (Range { start, end }, next) = (&waiting.claim, waiting.filled.end);
        byte(*start) | byte(*end) | byte(next) | byte(next + 64)
    }

    /// Keeps a stretch that is packed in `bytes`, and whose first event is `at`.
    #[inline(always)]
    pub fn push(&mut self, waiting: &mut Waiting, at: EventIx, stretch: &Stretch, bytes: &[u8]) {
        let packed = &bytes[stretch.packed.start as usize..stretch.packed.end as usize];
        let claim = stretch.claim.map(|claim| &packed[(claim - stretch.packed.start) as usize..]);
        let repeated = claim.filter(|&claim| self.0[waiting.claim.clone()] == *claim);
        let len = packed.len() - repeated.map_or(0, |claim| claim.len() - 1);
        if waiting.filled.end + HEADER + len > waiting.end {
            self.add_chunk(waiting, HEADER + len);
        }
        let (start, end) = (waiting.filled.end, waiting.filled.end + HEADER + len);
        let (header, body) =
            self.0[start..end].split_first_chunk_mut().expect("it has room for a header");
        let [a, b, c, d] = (at.ix() as u32).to_le_bytes();
        *header = [a, b, c, d, stretch.records.len() as u8];
        body.copy_from_slice(&packed[..len]);
        match (claim, repeated) {
            (_, Some(_)) => body[len - 1] = REPEAT,
            (Some(claim), None) => waiting.claim = end - claim.len()..end,
            (None, None) => {}
        }
        waiting.filled.end = end;
        waiting.records += stretch.records.len() as u32;
        waiting.bytes += (HEADER + len) as u32;
    }

    #[inline(never)]
    fn add_chunk(&mut self, waiting: &mut Waiting, needed: usize) {
        let Range { start, end } = waiting.filled;
        self.0.put((start as u128 | (end as u128) << 64).to_le_bytes(), LINK);
        waiting.filled = self.0.len()..self.0.len();
        self.0.grow((waiting.bytes as usize).clamp(CHUNK.start, CHUNK.end).max(needed));
        waiting.end = self.0.len();
    }

    /// Fills `batch` with the records of a document, and returns the number of each.
    pub fn unpack(&self, waiting: &Waiting, batch: &mut Batch) -> Vec<EventIx> {
        batch.clear();
        let (mut bytes, mut chunk) = (std::mem::take(&mut batch.bytes), waiting.filled.clone());
        let mut unfilled = bytes.grow(waiting.bytes as usize);
        while let Some(&link) = self.0[..chunk.start].last_chunk::<LINK>() {
            let (earlier, own) = unfilled.split_at_mut(unfilled.len() - chunk.len());
            own.copy_from_slice(&self.0[chunk]);
            let link = u128::from_le_bytes(link);
            (unfilled, chunk) = (earlier, link as u64 as usize..(link >> 64) as usize);
        }
        let mut numbers = Vec::with_capacity(waiting.records as usize);
        let mut unpacker = Unpacker::new(&bytes, batch);
        while unpacker.offset() < bytes.len() {
            let [first @ .., records] = unpacker.bytes::<HEADER>();
            let first = u32::from_le_bytes(first) as usize;
            for number in first..first + usize::from(records) {
                unpacker.record(Place::default());
                numbers.push(EventIx::new(number));
            }
        }
        batch.bytes = bytes;
        numbers
    }
}
