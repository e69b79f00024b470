//! A shortcut for the commonest lines: those with no other fields than their event needs, in the
//! usual order and without spaces. Any other line, and every error, is left to the long way.
//!
//! A line mostly starts as the one before did, and a delivery mostly spells its id as a line not
//! long before did. Text that has been read once in a block is only compared.

use std::ops::Range;

use super::*;

/// How many spellings of ids are remembered.
const SPELLINGS: usize = 1024;
/// A block with fewer lines would not repay the room for those.
const MIN_LINES: usize = 32;

#[derive(Default)]
pub(super) struct Memory<'a> {
    head: Option<Head<'a>>,
    ids: Vec<Option<Spelled>>,
    /// By [`Kind`], whether the shortcut has failed in this block. Once a line has more, the next
    /// will too, and should not be read twice.
    has_missed: [bool; Kind::ALL.len()],
}

/// A line up to the name of its event.
#[derive(Clone, Copy)]
struct Head<'a> {
    text: &'a [u8],
    doc: Option<Text>,
    node: Text,
}

impl Head<'_> {
    /// Most heads take two wide comparisons, and no call.
    #[inline(always)]
    fn begins(self, line: &[u8]) -> bool {
        let Some(start) = line.get(..self.text.len()) else { return false };
        start.last_chunk::<16>() == self.text.last_chunk()
            && match start.len() {
                16..=32 => start.first_chunk::<16>() == self.text.first_chunk(),
                _ => start == self.text,
            }
    }
}

#[derive(Clone, Copy)]
struct Spelled {
    outline: Outline,
    start: u32,
    id: Text,
    has_pairs: bool,
}

/// The first and last eight bytes of an id's text, which is all of a short one, and its length.
#[derive(Clone, Copy, PartialEq)]
struct Outline([u64; 2], u32);

impl Outline {
    /// One of under eight bytes includes some of what stands before, which is always the same.
    #[inline(always)]
    fn of(text: &[u8], Range { start, end }: Range<usize>) -> Option<Self> {
        let word = |at: usize| Some(u64::from_le_bytes(*text.get(at..)?.first_chunk()?));
        let last = end.checked_sub(8)?;
        Some(Self([word(start.min(last))?, word(last)?], end.checked_sub(start)? as u32))
    }

    #[inline(always)]
    fn slot(self) -> usize {
        let mixed = (self.0[0] ^ self.0[1].rotate_left(5)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (mixed >> (64 - SPELLINGS.ilog2())) as usize
    }
}

impl Memory<'_> {
    pub fn new(lines: usize) -> Self {
        let ids = vec![None; if lines < MIN_LINES { 0 } else { SPELLINGS }];
        Self { ids, ..Self::default() }
    }

    #[inline(always)]
    fn recall(&self, text: &[u8], range: Range<usize>) -> Option<&Spelled> {
        let outline = Outline::of(text, range.clone())?;
        let known = self.ids.get(outline.slot())?.as_ref()?;
        let is_same = known.outline == outline
            && (range.len() <= 16 || text[known.start as usize..][..range.len()] == text[range]);
        is_same.then_some(known)
    }
}

impl<'a> Parser<'a> {
    /// Takes the line at `range` of a block's `text`, if it is such a one.
    #[inline(always)]
    pub fn usual_line(&mut self, text: &'a [u8], range: Range<usize>, place: Place) -> Option<()> {
        let line = text.get(range.clone())?;
        let Head { text: head, doc, node } = match self.memory.head {
            Some(head) if head.begins(line) => head,
            _ => self.head(&text[range.start..], line.len())?,
        };
        const DELIVER: &[u8; 14] = b"deliver\",\"id\":";
        let (record, start) = (Record::new(Kind::Deliver, place, node, doc), range.start);
        if line[head.len()..].first_chunk() == Some(DELIVER)
            && line.last() == Some(&b'}')
            && let id = (start + head.len() + DELIVER.len()..range.end - 1)
            && let Some(known) = self.memory.recall(text, id)
        {
            let (id, has_pairs) = (Some(known.id), known.has_pairs);
            self.batch.records.push(Record { id, has_pairs, ..record });
            return Some(());
        }
        let mut scanner = Scanner::leading(&text[start..], line.len());
        scanner.resume_in_object(head.len());
        self.tail(scanner, (text, start), place, (node, doc))
    }

    #[inline(never)]
    fn head(&mut self, padded: &'a [u8], len: usize) -> Option<Head<'a>> {
        let (batch, scanner) = (&mut *self.batch, &mut Scanner::leading(padded, len));
        let mut doc = None;
        if scanner.eat_exactly(b"{\"doc\":") {
            doc = Some(batch.name("doc", scanner).ok()?);
            scanner.eat_exactly(b",\"node\":").then_some(())?;
        } else {
            scanner.eat_exactly(b"{\"node\":").then_some(())?;
        }
        let node = batch.name("node", scanner).ok()?;
        (scanner.eat_exactly(b",\"event\":\"") && self.listed_node.is_none()).then_some(())?;
        Some(*self.memory.head.insert(Head { text: scanner.since(0), doc, node }))
    }

    /// Reads the rest of a line that starts at `start` of a block's `text`.
    #[inline(never)]
    fn tail(
        &mut self,
        mut scanner: Scanner,
        (text, start): (&[u8], usize),
        place: Place,
        (node, doc): (Text, Option<Text>),
    ) -> Option<()> {
        let (batch, scanner) = (&mut *self.batch, &mut scanner);
        let kind = match () {
            () if scanner.eat_exactly(b"broadcast\",\"id\":") => Kind::Broadcast,
            () if scanner.eat_exactly(b"deliver\",\"id\":") => Kind::Deliver,
            () if scanner.eat_exactly(b"state\",\"version\":") => Kind::State,
            () if scanner.eat_exactly(b"read\",\"value\":") => Kind::Read,
            () if scanner.eat_exactly(b"snapshot\",\"id\":") => Kind::Snapshot,
            () if scanner.eat_exactly(b"merge\",\"id\":") => Kind::Merge,
            () => return None,
        };
        let mut record = Record::new(kind, place, node, doc);
        let has_missed = &mut self.memory.has_missed[kind as usize];
        (!std::mem::replace(has_missed, true)).then_some(())?;
        batch.has_pairs = false;
        match kind {
            Kind::Read => {
                let value = Some(given(batch, scanner)?);
                record.extra = Some(batch.extras.push(Extra { value, ..Extra::default() }));
            }
            Kind::State => {
                let version = Some(given(batch, scanner)?);
                scanner.eat_exactly(b",\"digest\":").then_some(())?;
                let digest = Some(given(batch, scanner)?);
                let extra = Extra { version, digest, ..Extra::default() };
                record.extra = Some(batch.extras.push(extra));
            }
            _ => {
                let start_of_id = start + scanner.offset();
                let id = *record.id.insert(batch.id("id", scanner).ok()?);
                if let Some(outline) = Outline::of(text, start_of_id..start + scanner.offset())
                    && let Some(slot) = self.memory.ids.get_mut(outline.slot())
                {
                    let (start, has_pairs) = (start_of_id as u32, batch.has_pairs);
                    *slot = Some(Spelled { outline, start, id, has_pairs });
                }
            }
        }
        if kind == Kind::Broadcast {
            (scanner.eat_exactly(b",\"op\":") && scanner.peek() == Some(b'{')).then_some(())?;
            let op = scanner.lend(|scanner| batch.op(scanner, self.plain_ops));
            let is_odd = batch.oddity.take().is_some();
            record.payload = Some(op.ok().filter(|_| !is_odd)?);
        }
        record.has_pairs = batch.has_pairs;
        *has_missed = !(scanner.eat_exactly(b"}") && scanner.peek().is_none());
        (!*has_missed).then_some(())?;
        batch.records.push(record);
        Some(())
    }
}

/// A value other than `null`, which can mean that a field is left out.
#[inline(always)]
fn given(batch: &mut Batch, scanner: &mut Scanner) -> Option<Text> {
    if let Some(text) = scanner.plain_string_or_array() {
        return Some(batch.keep(text));
    }
    (scanner.peek()? != b'n').then_some(())?;
    scanner.lend(|scanner| batch.value(scanner)).ok()
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::input::block::Role;
    use crate::input::{Reading, Source};

    /// All that parsing `lines` gives, in a form that can be compared.
    fn parsed(lines: &[String]) -> Vec<String> {
        let mut block = Block::empty(&Arc::new(Source::text("test".into())));
        lines.iter().for_each(|line| block.push(line.as_bytes(), Place::default(), Role::Record));
        let reading = Reading { skip_other_lines: true, ..Reading::default() };
        let parsed = block.parse(&reading, false, Batch::default());
        let (batch, text) = (&parsed.batch, |text: Option<Text>| Some(parsed.batch.text(text?)));
        let records = batch.records.iter().map(|record| {
            let extra = record.extra.map(|extra| batch.extras[extra]).unwrap_or_default();
            let names = [Some(record.node), record.doc, record.id].map(text);
            let ops = record.payload.map(|payload| payload.ops.len());
            format!("{:?}", (record.kind, record.has_pairs, names, ops, extra.texts().map(text)))
        });
        Vec::from_iter(
            records.chain([format!("{:?}", (parsed.asides.len(), parsed.error.is_some()))]),
        )
    }

    #[test]
    fn equals_the_long_way() {
        let long = |middle| format!("\"0123456789{middle}9876543210\"");
        let ids =
            ["1", "11", "\"1\"", "\"1@a\"", "[1,\"a\"]", "[1,\"ab\"] ", &long('x'), &long('y')];
        let values = ["null", "[2.0]", r#""v""#, r#""\u0076""#, r#"["a","b"]"#, r#"["a", "b"]"#];
        let (mut rng, mut events) = (fastrand::Rng::with_seed(3), 0);
        for _ in 0..300 {
            let lines = Vec::from_iter((0..60).map(|_| {
                let doc = ["", "", "\"doc\":\"d\",", "\"doc\":7,"][rng.usize(..4)];
                let node = [
                    "1",
                    "12",
                    "\"a\"",
                    "\"a long name\"",
                    "\"A long name\"",
                    "\"a very long name\"",
                    "\"a Very long name\"",
                ][rng.usize(..7)];
                let (id, value) = (ids[rng.usize(..ids.len())], values[rng.usize(..values.len())]);
                let rest = match rng.u8(..9) {
                    0 => format!(
                        r#"broadcast","id":{id},"op":{{"type":"add","id":"2@b","value":1}}"#
                    ),
                    1 => format!(r#"read","value":{value}"#),
                    2 => format!(r#"state","version":{id},"digest":{value}"#),
                    3 => format!(r#"snapshot","id":{id}"#),
                    4 => format!(r#"merge","id":{id}"#),
                    _ => format!(r#"deliver","id":{id}"#),
                };
                let mut line = format!(r#"{{{doc}"node":{node},"event":"{rest}}}"#);
                if rng.u8(..40) == 0 {
                    line.insert(rng.usize(1..=line.len()), ['}', '"', ' ', '1'][rng.usize(..4)]);
                }
                line
            }));
            // A space after the brace sends a line the long way.
            let spaced = Vec::from_iter(lines.iter().map(|line| line.replacen('{', "{ ", 1)));
            assert_eq!(parsed(&lines), parsed(&spaced), "{lines:?}");
            events += parsed(&lines).len();
        }
        assert!(events > 10_000);
    }
}
