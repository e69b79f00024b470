//! Consecutive records of one document, packed so that they can be put aside as they are.
//!
//! The threads that parse do the packing. The thread that builds the trace then reads a few bytes
//! for each record, and looks up a document once for each stretch.

use std::ops::Range;

use super::packed::pack;
use super::*;
use crate::collections::{Buffer, Span};
use crate::datatype::OpKind;

/// A longer stretch would keep a large document waiting, and its length is kept in one byte.
const MAX_RECORDS: u32 = 64;

index! {
    ShapeIx;
}

pub(super) struct Stretch {
    /// Its document's name, in [`Stretches::bytes`], which its records follow.
    pub doc: Option<Text>,
    pub records: Range<u32>,
    /// Where its records are packed.
    pub packed: Range<u32>,
    /// Where the version and digest start, if it is a `state`. That is a stretch by itself.
    pub claim: Option<u32>,
    pub shapes: Span<ShapeIx>,
    /// Nothing but its operations could keep it from waiting.
    pub is_usual: bool,
    pub is_passive: bool,
}

#[derive(Default)]
pub(super) struct Stretches {
    pub all: Vec<Stretch>,
    pub bytes: Buffer,
    /// Of every operation.
    pub shapes: Table<ShapeIx, (OpKind, Roles)>,
}

impl Stretches {
    pub fn clear(&mut self) {
        self.all.clear();
        self.bytes.truncate(0);
        self.shapes.truncate(0);
    }

    pub fn fill(&mut self, batch: &Batch) {
        let name = |record: &Record| record.doc.map(|name| batch.text(name));
        let mut previous = None;
        for (number, record) in batch.records.iter().enumerate() {
            let goes_on = |last: &Record| {
                last.kind != Kind::State && (last.doc == record.doc || name(last) == name(record))
            };
            let is_short =
                || self.all.last().is_some_and(|last| last.records.len() < MAX_RECORDS as usize);
            if record.kind == Kind::State || !(previous.is_some_and(goes_on) && is_short()) {
                self.begin(batch, record, number as u32);
            }
            self.extend(batch, record);
            previous = Some(record);
        }
    }

    /// Starts a stretch with `record`, which is the batch's record `number`.
    #[inline(always)]
    pub fn begin(&mut self, batch: &Batch, record: &Record, number: u32) {
        let start = self.bytes.len();
        if let Some(name) = record.doc {
            batch.padded(name).append_to(&mut self.bytes);
        }
        let doc = record.doc.and(Some(Span::new(start..self.bytes.len())));
        let (end, shapes) = (self.bytes.len() as u32, self.shapes.len());
        self.all.push(Stretch {
            doc,
            records: number..number,
            packed: end..end,
            claim: None,
            shapes: Span::new(shapes..shapes),
            is_usual: true,
            is_passive: true,
        });
    }

    /// Adds a record to the last stretch.
    #[inline]
    pub fn extend(&mut self, batch: &Batch, record: &Record) {
        let Some(stretch) = self.all.last_mut() else { return };
        stretch.claim = pack(batch, record, &mut self.bytes).map(|start| start as u32);
        (stretch.records.end, stretch.packed.end) =
            (stretch.records.end + 1, self.bytes.len() as u32);
        if let Some(payload) = record.payload {
            for op in &batch.ops[payload.ops] {
                self.shapes.push((op.kind, op.roles));
            }
            stretch.shapes = Span::new(stretch.shapes.range().start..self.shapes.len());
        }
        // Numbers are compared across documents, and ranges can pass a limit.
        let extra = record.extra.map(|extra| &batch.extras[extra]);
        stretch.is_usual &= record.kind != Kind::Note
            && extra.is_none_or(|extra| extra.seq.is_none() && extra.ranges.is_none());
        stretch.is_passive &= record.kind.is_passive();
    }
}
