//! Records packed into a few bytes each, for those that must be kept a while.

use super::*;
use crate::collections::{Buffer, Span};
use crate::datatype::OpKind;

/// In place of a count: there is none, or the count follows in four bytes.
const ABSENT: u8 = 255;
const LONG: u8 = 254;
/// In place of the version and digest of a `state`: they are those of the one before.
pub(super) const REPEAT: u8 = 253;

/// Above the four bits of a record's kind.
const HAS_PAYLOAD: u8 = 1 << 4;
const IS_SINGLE: u8 = 1 << 5;
const HAS_PAIRS: u8 = 1 << 6;
const HAS_EXTRA: u8 = 1 << 7;

/// Their places in [`Extra::texts`].
const DIGEST: usize = 2;
const VERSION: usize = 5;

/// Above the bits that say which texts an [`Extra`] has.
const HAS_SEQ: u16 = 1 << 13;
const HAS_LISTS: u16 = 1 << 14;

/// Appends a record to `out`, without its place and document. A `state` ends in its version and
/// digest, and the answer is where those start.
#[inline(always)]
pub(super) fn pack(batch: &Batch, record: &Record, out: &mut Buffer) -> Option<usize> {
    Packer { out, batch }.record(record)
}

struct Packer<'a> {
    out: &'a mut Buffer,
    batch: &'a Batch,
}

impl Packer<'_> {
    #[inline(always)]
    fn count(&mut self, count: Option<usize>) {
        match count {
            None => self.out.push(ABSENT),
            Some(count) if count < REPEAT.into() => self.out.push(count as u8),
            Some(count) => self.out.put((u64::from(LONG) | (count as u64) << 8).to_le_bytes(), 5),
        }
    }

    #[inline(always)]
    fn text(&mut self, text: Option<Text>) {
        self.count(text.map(Text::len));
        if let Some(text) = text {
            self.batch.padded(text).append_to(self.out);
        }
    }

    fn list(&mut self, list: Option<Span<ListIx>>) {
        self.count(list.map(Span::len));
        let batch = self.batch;
        list.iter().flat_map(|&list| &batch.lists[list]).for_each(|&item| self.text(Some(item)));
    }

    #[inline(always)]
    fn record(&mut self, record: &Record) -> Option<usize> {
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
        let (extra, is_state) = (&self.batch.extras[record.extra?], record.kind == Kind::State);

        self.extra(extra, is_state);
        is_state.then(|| {
            let start = self.out.len();
            self.text(extra.version);
            self.text(extra.digest);
            start
        })
    }

    #[inline(always)]
    fn extra(&mut self, extra: &Extra, is_state: bool) {
        let Extra { seq, deps, ranges, edits, flag, .. } = *extra;
        let has_lists = deps.or(ranges).is_some() || edits.is_some() || flag.is_some();
        let mut flags = seq.map_or(0, |_| HAS_SEQ) | if has_lists { HAS_LISTS } else { 0 };
        let mut texts = extra.texts();
        if is_state {
            [texts[VERSION], texts[DIGEST]] = [None; 2];
        }
        for (field, text) in texts.iter().enumerate() {
            flags |= u16::from(text.is_some()) << field;
        }
        self.out.put(flags.to_le_bytes(), 2);
        for field in fields(flags) {
            self.text(texts[field]);
        }
        if let Some(seq) = seq {
            self.out.push(u8::from(seq < 0));
            self.out.put((seq as u64).to_le_bytes(), 8);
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
        for op in ops.map_or(&[][..], |ops| &batch.ops[ops]) {
            self.text(op.object);
            let [low, high] = op.roles.0.to_le_bytes();
            self.out.put([op.kind.family as u8, op.kind.number, low, high], 4);
            for role in op.roles.iter() {
                match op.field(role) {
                    RawField::Text(text) => self.text(Some(text)),
                    RawField::List(list) => self.list(Some(list)),
                    RawField::Number(_) => self.out.put(op.bits(role).to_le_bytes(), 8),
                }
            }
        }
    }
}

/// The texts that the flags of an [`Extra`] say it has.
#[inline(always)]
fn fields(flags: u16) -> impl Iterator<Item = usize> {
    let mut left = flags as u8;
    std::iter::from_fn(move || {
        let field = (left != 0).then(|| left.trailing_zeros() as usize)?;
        left &= left - 1;
        Some(field)
    })
}

/// Reads packed records back into a batch, whose texts stay where they are.
pub(super) struct Unpacker<'a> {
    rest: &'a [u8],
    end: usize,
    batch: &'a mut Batch,
    /// The version and digest of the last `state`.
    claim: [Option<Text>; 2],
}

impl<'a> Unpacker<'a> {
    /// The caller must then give `bytes` to `batch`.
    pub fn new(bytes: &'a [u8], batch: &'a mut Batch) -> Self {
        Self { rest: bytes, end: bytes.len(), batch, claim: [None; 2] }
    }

    #[inline]
    pub fn offset(&self) -> usize {
        self.end - self.rest.len()
    }

    /// What the caller has put between the records.
    #[inline(always)]
    pub fn bytes<const N: usize>(&mut self) -> [u8; N] {
        let (bytes, rest) = self.rest.split_first_chunk().unwrap_or((&[0; N], &[]));
        self.rest = rest;
        *bytes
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
        let start = self.offset();
        self.rest = &self.rest[len..];
        Some(Span::new(start..start + len))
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
        let extra = (flags & HAS_EXTRA != 0).then(|| self.extra(kind));
        let (has_pairs, bare) = (flags & HAS_PAIRS != 0, Record::new(kind, place, node, None));
        self.batch.records.push(Record { has_pairs, id, payload, extra, ..bare });
    }

    #[inline]
    fn extra(&mut self, kind: Kind) -> ExtraIx {
        let (flags, mut texts) = (u16::from_le_bytes(self.bytes()), [None; 8]);
        for field in fields(flags) {
            texts[field] = self.text();
        }
        let [object, value, digest, error, values, version, edits_as, time] = texts;
        let none = Extra::default();
        let mut extra =
            Extra { object, value, digest, error, values, version, edits_as, time, ..none };
        if flags & HAS_SEQ != 0 {
            let ([is_negative], bits) = (self.bytes(), u64::from_le_bytes(self.bytes()));
            extra.seq = Some(if is_negative == 1 { (bits as i64).into() } else { bits.into() });
        }
        if flags & HAS_LISTS != 0 {
            extra.flag = self.count().map(|flag| Flag::ALL[flag]);
            (extra.deps, extra.ranges, extra.edits) = (self.list(), self.list(), self.ops());
        }
        if kind == Kind::State {
            match self.rest {
                [REPEAT, rest @ ..] => self.rest = rest,
                _ => self.claim = [self.text(), self.text()],
            }
            [extra.version, extra.digest] = self.claim;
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
