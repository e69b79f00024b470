//! Records packed into a few bytes each, for those that must be kept a while.

use super::*;
use crate::collections::Span;
use crate::datatype::OpKind;

/// In place of a count: there is none, or the count follows in four bytes.
const ABSENT: u8 = 255;
const LONG: u8 = 254;

/// Above the four bits of a record's kind.
const HAS_PAYLOAD: u8 = 1 << 4;
const IS_SINGLE: u8 = 1 << 5;
const HAS_PAIRS: u8 = 1 << 6;
const HAS_EXTRA: u8 = 1 << 7;

/// Above the bits that say which texts an [`Extra`] has.
const HAS_SEQ: u16 = 1 << 13;
const HAS_LISTS: u16 = 1 << 14;

/// Appends a record to `out`, without its place and document.
#[inline(always)]
pub(super) fn pack(batch: &Batch, record: &Record, out: &mut Vec<u8>) {
    Packer { out, batch }.record(record);
}

struct Packer<'a> {
    out: &'a mut Vec<u8>,
    batch: &'a Batch,
}

impl Packer<'_> {
    #[inline(always)]
    fn count(&mut self, count: Option<usize>) {
        match count {
            None => self.out.push(ABSENT),
            Some(count) if count < LONG.into() => self.out.push(count as u8),
            Some(count) => self.out.extend([LONG].into_iter().chain((count as u32).to_le_bytes())),
        }
    }

    #[inline(always)]
    fn text(&mut self, text: Option<Text>) {
        self.count(text.map(Text::len));
        text.into_iter().for_each(|text| self.batch.padded(text).append_to(self.out));
    }

    fn list(&mut self, list: Option<Span<ListIx>>) {
        self.count(list.map(Span::len));
        let batch = self.batch;
        list.iter().flat_map(|&list| &batch.lists[list]).for_each(|&item| self.text(Some(item)));
    }

    #[inline(always)]
    fn record(&mut self, record: &Record) {
        let flag = |bit, is_set: bool| if is_set { bit } else { 0 };
        let flags = flag(HAS_PAYLOAD, record.payload.is_some())
            | flag(IS_SINGLE, record.payload.is_some_and(|payload| payload.single))
            | flag(HAS_PAIRS, record.has_pairs)
            | flag(HAS_EXTRA, record.extra.is_some());
        self.out.push(record.kind as u8 | flags);
        self.text(Some(record.node));
        self.text(record.id);
        if let Some(payload) = record.payload {
            self.ops(Some(payload.ops));
        }
        if let Some(extra) = record.extra {
            self.extra(self.batch.extras[extra]);
        }
    }

    fn extra(&mut self, mut extra: Extra) {
        let Extra { seq, deps, ranges, edits, flag, .. } = extra;
        let has_lists = deps.or(ranges).is_some() || edits.is_some() || flag.is_some();
        let mut flags = seq.map_or(0, |_| HAS_SEQ) | if has_lists { HAS_LISTS } else { 0 };
        let start = self.out.len();
        self.out.extend_from_slice(&[0; 2]);
        for (bit, text) in extra.texts().iter().enumerate().filter(|(_, text)| text.is_some()) {
            flags |= 1 << bit;
            self.text(**text);
        }
        self.out[start..][..2].copy_from_slice(&flags.to_le_bytes());
        if let Some(seq) = seq {
            self.out.push(u8::from(seq < 0));
            self.out.extend((seq as u64).to_le_bytes());
        }
        if has_lists {
            self.count(flag.map(|flag| flag as usize));
            self.list(deps);
            self.list(ranges);
            self.ops(edits);
        }
    }

    fn ops(&mut self, ops: Option<Span<RawOpIx>>) {
        self.count(ops.map(Span::len));
        let batch = self.batch;
        for op in ops.iter().flat_map(|&ops| &batch.ops[ops]) {
            self.text(op.object);
            let [low, high] = op.roles.0.to_le_bytes();
            self.out.extend([op.kind.family as u8, op.kind.number, low, high]);
            op.roles.iter().for_each(|role| match op.field(role) {
                RawField::Text(text) => self.text(Some(text)),
                RawField::List(list) => self.list(Some(list)),
                RawField::Number(_) => self.out.extend(op.bits(role).to_le_bytes()),
            });
        }
    }
}

/// Follows the packed records, so that the last text too can be loaded in one go.
pub(super) const PADDING: usize = 16;

/// Reads packed records back into a batch, whose texts stay where they are.
pub(super) struct Unpacker {
    pub batch: Batch,
    at: usize,
    end: usize,
}

impl Unpacker {
    pub fn new(mut bytes: Vec<u8>) -> Self {
        let end = bytes.len();
        bytes.extend([0; PADDING]);
        Self { batch: Batch { bytes, ..Batch::default() }, at: 0, end }
    }

    pub fn is_done(&self) -> bool {
        self.at >= self.end
    }

    /// What the caller has put between the records.
    #[inline(always)]
    pub fn bytes<const N: usize>(&mut self) -> [u8; N] {
        self.at += N;
        self.batch.bytes[self.at - N..].first_chunk().copied().unwrap_or([0; N])
    }

    #[inline(always)]
    fn count(&mut self) -> Option<usize> {
        match self.bytes() {
            [ABSENT] => None,
            [LONG] => Some(u32::from_le_bytes(self.bytes()) as usize),
            [count] => Some(count.into()),
        }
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

    fn list(&mut self) -> Option<Span<ListIx>> {
        let start = self.batch.lists.len();
        for _ in 0..self.count()? {
            let item = self.needed_text();
            self.batch.lists.push(item);
        }
        Some(Span::new(start..self.batch.lists.len()))
    }

    #[inline(always)]
    pub fn record(&mut self, place: Place) {
        let [flags] = self.bytes();
        let (kind, node, id) =
            (Kind::ALL[usize::from(flags & 15)], self.needed_text(), self.text());
        let ops = if flags & HAS_PAYLOAD != 0 { self.ops() } else { None };
        let payload = ops.map(|ops| Payload { ops, single: flags & IS_SINGLE != 0 });
        let extra = (flags & HAS_EXTRA != 0).then(|| self.extra());
        let has_pairs = flags & HAS_PAIRS != 0;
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

    fn extra(&mut self) -> ExtraIx {
        let (flags, mut extra) = (u16::from_le_bytes(self.bytes()), Extra::default());
        for (bit, text) in extra.texts().iter_mut().enumerate() {
            if flags & 1 << bit != 0 {
                **text = self.text();
            }
        }
        if flags & HAS_SEQ != 0 {
            let ([is_negative], bits) = (self.bytes(), u64::from_le_bytes(self.bytes()));
            extra.seq = Some(if is_negative == 1 { (bits as i64).into() } else { bits.into() });
        }
        if flags & HAS_LISTS != 0 {
            extra.flag = self.count().map(|flag| Flag::ALL[flag]);
            (extra.deps, extra.ranges, extra.edits) = (self.list(), self.list(), self.ops());
        }
        self.batch.extras.push(extra)
    }

    fn ops(&mut self) -> Option<Span<RawOpIx>> {
        let start = self.batch.ops.len();
        for _ in 0..self.count()? {
            let (object, [family, number, low, high]) = (self.text(), self.bytes());
            let mut op = RawOp::new(OpKind { family: Datatype::ALL[usize::from(family)], number });
            (op.object, op.roles) = (object, Roles(u16::from_le_bytes([low, high])));
            for role in op.roles.iter() {
                let bits = match op.field(role) {
                    RawField::Text(_) => self.needed_text().to_bits(),
                    RawField::List(_) => self.list().map_or(0, Span::to_bits),
                    RawField::Number(_) => u64::from_le_bytes(self.bytes()),
                };
                op.set_bits(role, bits);
            }
            self.batch.ops.push(op);
        }
        Some(Span::new(start..self.batch.ops.len()))
    }
}
