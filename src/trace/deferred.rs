//! Records put aside, packed into a few bytes each, until their document is needed.
//!
//! Thousands of small documents that grow side by side would each cost a dozen allocations and as
//! many cache misses for every few events. Put aside, each is later built in one go, on any thread.

use super::*;
use crate::collections::{Index, Span};
use crate::datatype::OpKind;

/// Stands for a missing text; a longer one is never put aside.
const ABSENT: u8 = 255;
const HAS_PAYLOAD: u8 = 1 << 3;
const IS_SINGLE: u8 = 1 << 4;
const HAS_PAIRS: u8 = 1 << 5;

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
    /// Adds a record to the document whose last stretch is `last`, unless it is an unusual one.
    #[inline]
    pub fn push(
        &mut self,
        last: &mut Option<StretchIx>,
        at: EventIx,
        batch: &Batch,
        record: &Record,
    ) -> bool {
        let start = self.bytes.len();
        if (Packer { out: &mut self.bytes, batch }).record(at, record).is_none() {
            self.bytes.truncate(start);
            return false;
        }
        if last.is_none_or(|last| last.ix() + 1 < self.stretches.len()) {
            *last = Some(self.stretches.push(Stretch { start, previous: *last }));
        }
        true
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
        let (end, records) = (bytes.len(), Vec::with_capacity(bytes.len() / 16));
        let mut numbers = Vec::with_capacity(records.capacity());
        bytes.extend([0; 16]);
        let mut unpacker = Unpacker { batch: Batch { bytes, records, ..Batch::default() }, at: 0 };
        while unpacker.at < end {
            numbers.push(EventIx::new(u32::from_le_bytes(unpacker.bytes()) as usize));
            unpacker.record();
        }
        (unpacker.batch, numbers)
    }
}

struct Packer<'a> {
    out: &'a mut Vec<u8>,
    batch: &'a Batch,
}

impl Packer<'_> {
    #[inline(always)]
    fn count(&mut self, count: Option<usize>) -> Option<()> {
        let fits = |count| u8::try_from(count).ok().filter(|&count| count != ABSENT);
        count.map_or(Some(ABSENT), fits).map(|count| self.out.push(count))
    }

    #[inline(always)]
    fn text(&mut self, text: Option<Text>) -> Option<()> {
        self.count(text.map(Text::len))?;
        text.into_iter().for_each(|text| self.batch.padded(text).append_to(self.out));
        Some(())
    }

    #[inline(always)]
    fn record(&mut self, at: EventIx, record: &Record) -> Option<()> {
        let flag = |bit, is_set: bool| if is_set { bit } else { 0 };
        let flags = flag(HAS_PAYLOAD, record.payload.is_some())
            | flag(IS_SINGLE, record.payload.is_some_and(|payload| payload.single))
            | flag(HAS_PAIRS, record.has_pairs);
        self.out.extend_from_slice(&(at.ix() as u32).to_le_bytes());
        self.out.push(record.kind as u8 | flags);
        self.text(Some(record.node))?;
        self.text(record.id)?;
        let extra = record.extra.map(|extra| self.batch.extras[extra]);
        if let (Kind::Read, Some(Extra { object, value, digest, seq: None, error: None, .. })) =
            (record.kind, extra)
        {
            return [object, value, digest].into_iter().try_for_each(|text| self.text(text));
        } else if extra.is_some() {
            return None;
        }
        let Some(payload) = record.payload else { return Some(()) };
        self.count(Some(payload.ops.len()))?;
        self.batch.ops[payload.ops].iter().try_for_each(|op| self.op(op))
    }

    fn op(&mut self, op: &RawOp) -> Option<()> {
        self.text(op.object)?;
        let [low, high] = op.roles.0.to_le_bytes();
        self.out.extend([op.kind.family as u8, op.kind.number, low, high]);
        op.roles.iter().try_for_each(|role| match op.field(role) {
            RawField::Text(text) => self.text(Some(text)),
            RawField::List(list) => {
                self.count(Some(list.len()))?;
                self.batch.lists[list].iter().try_for_each(|&item| self.text(Some(item)))
            }
            RawField::Number(_) => {
                self.out.extend(op.bits(role).to_le_bytes());
                Some(())
            }
        })
    }
}

struct Unpacker {
    batch: Batch,
    at: usize,
}

impl Unpacker {
    #[inline(always)]
    fn bytes<const N: usize>(&mut self) -> [u8; N] {
        self.at += N;
        self.batch.bytes[self.at - N..].first_chunk().copied().unwrap_or([0; N])
    }

    #[inline(always)]
    fn count(&mut self) -> Option<usize> {
        let [count] = self.bytes();
        (count != ABSENT).then_some(count.into())
    }

    #[inline(always)]
    fn text(&mut self) -> Option<Text> {
        let len = self.count()?;
        self.at += len;
        Some(Span::new(self.at - len..self.at))
    }

    #[inline(always)]
    fn needed_text(&mut self) -> Text {
        self.text().unwrap_or(Span::new(0..0))
    }

    #[inline(always)]
    fn record(&mut self) {
        let [flags] = self.bytes();
        let (kind, node, id) = (Kind::ALL[usize::from(flags & 7)], self.needed_text(), self.text());
        let extra = (kind == Kind::Read).then(|| {
            let (object, value, digest) = (self.text(), self.text(), self.text());
            self.batch.extras.push(Extra { object, value, digest, ..Extra::default() })
        });
        let payload = (flags & HAS_PAYLOAD != 0).then(|| {
            let start = self.batch.ops.len();
            (0..self.count().unwrap_or(0)).for_each(|_| self.op());
            Payload { ops: Span::new(start..self.batch.ops.len()), single: flags & IS_SINGLE != 0 }
        });
        let (place, has_pairs) = (Place::default(), flags & HAS_PAIRS != 0);
        self.batch.records.push(Record {
            place,
            kind,
            has_pairs,
            node,
            doc: None,
            id,
            payload,
            extra,
        });
    }

    fn op(&mut self) {
        let (object, [family, number, low, high]) = (self.text(), self.bytes());
        let mut op = RawOp::new(OpKind { family: Datatype::ALL[usize::from(family)], number });
        (op.object, op.roles) = (object, Roles(u16::from_le_bytes([low, high])));
        for role in op.roles.iter() {
            let bits = match op.field(role) {
                RawField::Text(_) => self.needed_text().to_bits(),
                RawField::List(_) => self.list().to_bits(),
                RawField::Number(_) => u64::from_le_bytes(self.bytes()),
            };
            op.set_bits(role, bits);
        }
        self.batch.ops.push(op);
    }

    fn list(&mut self) -> Span<ListIx> {
        let start = self.batch.lists.len();
        for _ in 0..self.count().unwrap_or(0) {
            let item = self.needed_text();
            self.batch.lists.push(item);
        }
        Span::new(start..self.batch.lists.len())
    }
}
