//! `ranges`: one line that stands for an event for each of many ids.
//!
//! A range is held as an array id with two integers at its end: the first number, and the count.

use super::adder::Adder;
use super::id::{Id, Part};
use super::*;
use crate::collections::{Buffer, Span};
use crate::text::grouped;

/// The most ids that one line may stand for.
const MAX_IDS: i128 = 1 << 24;

/// The parts that a range's ids share, and the numbers that end them.
fn split(range: &[u8]) -> Option<(Id, std::ops::Range<i128>)> {
    let mut id = Some(Id::decode(range)).filter(|id| id.is_array)?;
    let (Part::Integer(count), Part::Integer(first)) = (id.parts.pop()?, id.parts.pop()?) else {
        return None;
    };
    (count >= 1 && first + count - 1 <= u64::MAX.into()).then_some((id, first..first + count))
}

impl Batch {
    /// Says what is wrong with a list of ranges, if anything.
    pub fn check_ranges(&self, ranges: Span<ListIx>) -> Result<(), String> {
        let counts = self.lists[ranges]
            .iter()
            .map(|&range| split(self.text(range)).map(|(_, all)| all.end - all.start));
        match counts.sum() {
            Some(1..=MAX_IDS) => Ok(()),
            Some(0) | None => {
                Err("`ranges` must list ranges such as [\"ab\",5,2]: an array id that \
                                   ends in an integer, and then a count of 1 or more"
                    .into())
            }
            Some(_) => Err(format!(
                "the limit is {} ids in the `ranges` of one event",
                grouped(MAX_IDS as u64)
            )),
        }
    }
}

impl Adder<'_> {
    /// Shows `visit` each id of `ranges`.
    pub(super) fn each_id(
        &mut self,
        ranges: Span<ListIx>,
        mut visit: impl FnMut(&mut Self, IdIx) -> Result<()>,
    ) -> Result<()> {
        self.doc.has_ranges = true;
        let batch = self.batch;
        for (shared, numbers) in
            batch.lists[ranges].iter().filter_map(|&range| split(batch.text(range)))
        {
            let lengths = [self.doc.ids.len(), self.doc.sends.len(), self.doc.receipts.len()];
            if lengths
                .into_iter()
                .any(|len| len + (numbers.end - numbers.start) as usize >= MAX_ITEMS)
            {
                return Err(ingest::too_many(MAX_ITEMS, "ids in one document"));
            }
            let mut id = Buffer::default();
            id.append(&shared.encode());
            let start = id.len();
            for number in numbers {
                id.truncate(start);
                id::push_integer(number, &mut id);
                let id = self.doc.ids.intern(&id[..]);
                visit(self, id)?;
            }
        }
        Ok(())
    }
}
