//! Records put aside, packed into a few bytes each, until their document is needed.
//!
//! Thousands of small documents that grow side by side would each cost a dozen allocations and as
//! many cache misses for every few events. Put aside, each is later built in one go, on any thread.

use std::ops::Range;

use super::packed::{REPEAT, Unpacker};
use super::stretches::Stretch;
use super::*;
use crate::collections::{Buffer, Index};

/// Before each stretch stand the number of its first event and its length in bytes.
const HEADER: usize = 8;

/// Which records of one document wait.
#[derive(Default)]
pub(super) struct Waiting {
    starts: Vec<usize>,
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

#[derive(Default)]
pub(super) struct DeferredRecords(Buffer);

impl DeferredRecords {
    /// Keeps a stretch that is packed in `bytes`, and whose first event is `at`.
    #[inline(always)]
    pub fn push(&mut self, waiting: &mut Waiting, at: EventIx, stretch: &Stretch, bytes: &Buffer) {
        let (out, Range { start, end }) = (&mut self.0, stretch.packed.clone());
        let claim = stretch.claim.map(|claim| &bytes[claim as usize..end as usize]);
        let repeated = claim.filter(|&claim| out[waiting.claim.clone()] == *claim);
        let len = (end - start) as usize - repeated.map_or(0, <[u8]>::len);
        let size = len + usize::from(repeated.is_some());
        if waiting.starts.is_empty() {
            waiting.starts.reserve(8);
        }
        waiting.starts.push(out.len());
        out.put((at.ix() as u64 | (size as u64) << 32).to_le_bytes(), HEADER);
        bytes.padded(start as usize..start as usize + len).append_to(out);
        match (claim, repeated) {
            (_, Some(_)) => out.push(REPEAT),
            (Some(claim), None) => waiting.claim = out.len() - claim.len()..out.len(),
            (None, None) => {}
        }
        waiting.records += stretch.records.len() as u32;
        waiting.bytes += size as u32;
    }

    /// Fills `batch` with the records of a document, and returns the number of each.
    pub fn unpack(&self, waiting: &Waiting, batch: &mut Batch) -> Vec<EventIx> {
        batch.clear();
        let (mut numbers, mut bytes) =
            (Vec::with_capacity(waiting.records as usize), std::mem::take(&mut batch.bytes));
        let mut headers = Vec::with_capacity(waiting.starts.len());
        // They lie far apart. Asked for together, they take hardly longer to come than one does.
        for starts in waiting.starts.chunks(64) {
            let first = headers.len();
            for &start in starts {
                headers.push(self.0[start..].first_chunk().map_or(0, |&it| u64::from_le_bytes(it)));
            }
            let size = |number: usize| (headers[first + number] >> 32) as usize;
            let mut ends = 0;
            for (number, &start) in starts.iter().enumerate() {
                ends |= self.0[start + HEADER + size(number) - 1];
            }
            std::hint::black_box(ends);
            for (number, &start) in starts.iter().enumerate() {
                self.0.padded(start + HEADER..start + HEADER + size(number)).append_to(&mut bytes);
            }
        }
        let (mut unpacker, mut end) = (Unpacker::new(&bytes, batch), 0);
        for header in headers {
            let mut number = header as u32 as usize;
            end += (header >> 32) as usize;
            while unpacker.offset() < end {
                unpacker.record(Place::default());
                numbers.push(EventIx::new(number));
                number += 1;
            }
        }
        batch.bytes = bytes;
        numbers
    }
}
