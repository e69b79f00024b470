//! Parsing one record: an event, a header, or something else.

mod extra;
mod header;
mod usual;

use super::Block;
use super::fields::{Read, Refusal, Seen, optional, refuse};

use crate::json::{Scanner, Unreadable};

use crate::trace::*;

/// The fields of events and headers, which the constants below number.
pub(super) const FIELDS: [&str; 27] = [
    "node",
    "event",
    "id",
    "op",
    "ops",
    "doc",
    "value",
    "seq",
    "deps",
    "object",
    "digest",
    "text",
    "error",
    "edit",
    "edits",
    "ranges",
    "anonymous",
    "snapshot",
    "values",
    "version",
    "edits_as",
    "time",
    "preset",
    "format",
    "datatype",
    "local_delivery",
    "order",
];
const NODE: usize = 0;
const EVENT: usize = 1;
const ID: usize = 2;
const OP: usize = 3;
const OPS: usize = 4;
const DOC: usize = 5;
const VALUE: usize = 6;
const SEQ: usize = 7;
const DEPS: usize = 8;
const OBJECT: usize = 9;
const DIGEST: usize = 10;
const TEXT: usize = 11;
const ERROR: usize = 12;
const EDIT: usize = 13;
const EDITS: usize = 14;
const RANGES: usize = 15;
const ANONYMOUS: usize = 16;
const SNAPSHOT: usize = 17;
const VALUES: usize = 18;
const VERSION: usize = 19;
const EDITS_AS: usize = 20;
const TIME: usize = 21;
const PRESET_FIELD: usize = 22;
const FORMAT_FIELD: usize = 23;
const DATATYPE: usize = 24;
const LOCAL_DELIVERY: usize = 25;
const ORDER: usize = 26;

/// The fields that call for an [`Extra`]. Loggers put `version` and `time` on every line.
const EXTRA: u32 = (1 << VERSION) - (1 << VALUE);

pub(super) enum Line {
    /// The event is in the batch.
    Event,
    Header(Header),
    /// An event stamped with the header's fields.
    EventWithHeader(Header),
    Other {
        why: String,
        /// Its `event`, which names none that we know.
        name: Option<String>,
    },
}

pub(super) struct Parser<'a> {
    batch: &'a mut Batch,
    plain_ops: bool,
    /// The node that the events are listed under.
    listed_node: Option<Text>,
    file_node: Option<Text>,
    /// A line of this block has given the preset, so later ones need not.
    gave_preset: bool,
    memory: usual::Memory<'a>,
    /// The rare fields of the current record; an entry counts only if its field was seen.
    rare: [Option<Scanner<'a>>; FIELDS.len()],
}

#[derive(Default)]
struct Common {
    node: Option<Text>,
    kind: Option<Kind>,
    id: Option<Text>,
    op: Option<Payload>,
    ops: Option<Payload>,
    doc: Option<Text>,
    value: Option<Text>,
}

impl<'a> Parser<'a> {
    pub fn new(batch: &'a mut Batch, plain_ops: bool, block: &Block) -> Self {
        let listed_node = block.node.as_deref().map(|node| batch.keep(node));
        let file_node = block.source.node.as_deref().map(|node| batch.keep(node));
        Self {
            batch,
            plain_ops,
            listed_node,
            file_node,
            gave_preset: false,
            memory: usual::Memory::new(block.frames.len()),
            rare: Default::default(),
        }
    }

    pub fn take_oddity(&mut self) -> Option<&'static str> {
        self.batch.oddity.take()
    }

    pub fn events(&self) -> usize {
        self.batch.records.len()
    }

    /// With `is_header`, the record is a header even without `format`.
    #[inline]
    pub fn line(&mut self, scanner: &mut Scanner<'a>, place: Place, is_header: bool) -> Read<Line> {
        let (mut seen, mut common, object) = (Seen::default(), Common::default(), scanner.mark());
        self.batch.has_pairs = false;
        let mut more = scanner.enter(b'{', b'}')?;
        while more {
            match field(scanner)? {
                None => scanner.skip()?,
                Some(field) if seen.again(field) => {
                    seen.compare(field, FIELDS[field], &scanner.at(object))?;
                    scanner.value()?;
                }
                Some(field) => self.member(field, scanner, &mut seen, &mut common)?,
            }
            more = scanner.more(b'}')?;
        }

        let header = match is_header || seen.has(FORMAT_FIELD) {
            true => self.header(&seen, is_header, scanner.at(object))?,
            false => None,
        };
        let has_preset = seen.has(PRESET_FIELD) && self.has_preset();
        let header = match has_preset {
            true => Some(header.unwrap_or_default().over(Header::PRESET))
                .filter(|_| header.is_some() || !self.gave_preset && common.kind.is_some()),
            false => header,
        };
        match (common.kind, header) {
            (Some(kind), _) => match self.event(kind, place, &seen, common, has_preset) {
                // Applications use these names too, and such lines used to be passed over.
                Err(Refusal::Meaning(why)) if kind as u8 >= Kind::State as u8 && !has_preset => {
                    return Ok(Line::Other {
                        why: why.into(),
                        name: Some(format!("\"{}\"", kind.name())),
                    });
                }
                outcome => outcome?,
            },
            (None, Some(header)) if !seen.has(EVENT) => return Ok(Line::Header(header)),
            (None, _) => return self.other(&seen),
        }
        self.gave_preset |= has_preset;
        Ok(header.map_or(Line::Event, Line::EventWithHeader))
    }

    #[inline(always)]
    fn member(
        &mut self,
        field: usize,
        scanner: &mut Scanner<'a>,
        seen: &mut Seen,
        common: &mut Common,
    ) -> Read<()> {
        let (batch, plain) = (&mut *self.batch, self.plain_ops);
        scanner.peek();
        match field {
            NODE => seen.read(NODE, &mut common.node, scanner, |s| batch.name("node", s).map(Some)),
            ID => seen.read(ID, &mut common.id, scanner, |s| batch.id("id", s).map(Some)),
            OP => seen.read(OP, &mut common.op, scanner, |s| optional(s, |s| batch.op(s, plain))),
            OPS => {
                seen.read(OPS, &mut common.ops, scanner, |s| optional(s, |s| batch.ops(s, plain)))
            }
            DOC => {
                seen.read(DOC, &mut common.doc, scanner, |s| optional(s, |s| batch.name("doc", s)))
            }
            VALUE => batch.value(scanner).map(|value| common.value = Some(value)),
            EVENT if scanner.eat_exactly(b"\"deliver\"") => {
                common.kind = Some(Kind::Deliver);
                Ok(())
            }
            EVENT if scanner.eat_exactly(b"\"broadcast\"") => {
                common.kind = Some(Kind::Broadcast);
                Ok(())
            }
            EVENT if scanner.eat_exactly(b"\"state\"") => {
                common.kind = Some(Kind::State);
                Ok(())
            }
            _ => {
                self.rare[field] = Some(scanner.clone());
                if field == EVENT && scanner.peek() == Some(b'"') {
                    common.kind = Kind::named(&scanner.string()?.text());
                } else {
                    scanner.skip()?;
                }
                Ok(())
            }
        }
    }

    /// Reads a rare field, unless it is left out or `null`.
    #[inline(always)]
    fn rare<T>(
        &mut self,
        seen: &Seen,
        field: usize,
        read: impl FnOnce(&mut Batch, &mut Scanner<'a>) -> Read<T>,
    ) -> Read<Option<T>> {
        if !seen.has(field) {
            return Ok(None);
        }
        let Some(mut scanner) = self.rare[field].clone() else { return Ok(None) };
        seen.check(field)?;
        optional(&mut scanner, |scanner| read(self.batch, scanner))
    }

    #[inline(always)]
    fn event(
        &mut self,
        kind: Kind,
        place: Place,
        seen: &Seen,
        common: Common,
        has_preset: bool,
    ) -> Read<()> {
        [EVENT, NODE, DOC].into_iter().try_for_each(|field| seen.check(field))?;
        let node = match (common.node, self.listed_node) {
            (Some(own), Some(listed)) if self.batch.text(own) != self.batch.text(listed) => {
                return refuse("this event's `node` is not the node that it is listed under");
            }
            (own, listed) => own.or(listed).or(self.file_node),
        };
        let Some(node) = node else {
            return refuse(
                "this event has no `node`; --node-from-file takes it from the file's name, and \
                 --field node=POINTER from another field",
            );
        };
        let mut extra = match seen.has_any(EXTRA) || kind == Kind::State {
            true => Some(self.extra(kind, seen, &common, has_preset)?)
                .filter(|e| *e != Extra::default()),
            false => None,
        };
        let failed = extra.is_some_and(|extra| extra.error.is_some());
        let has_ranges = extra.is_some_and(|extra| extra.ranges.is_some());
        let mut record = Record::new(kind, place, node, common.doc);
        record.has_pairs = self.batch.has_pairs;
        if matches!(
            kind,
            Kind::Broadcast | Kind::Deliver | Kind::Snapshot | Kind::Merge | Kind::Receive
        ) {
            seen.check(ID)?;
            record.id = common.id;
            if record.id.is_none() && !failed && !has_ranges {
                return refuse(format!("a {} needs an `id`", kind.name()));
            }
        }
        if matches!(kind, Kind::Broadcast | Kind::Deliver) {
            seen.check(OP).and_then(|()| seen.check(OPS))?;
            record.payload = match (common.op, common.ops) {
                (Some(_), Some(_)) => return refuse("give `op` or `ops`, not both"),
                (op, ops) => op.or(ops),
            };
        }
        let shows_nothing =
            || extra.is_none_or(|extra| extra.value.or(extra.digest).or(extra.values).is_none());
        match kind {
            _ if has_ranges && record.payload.is_some_and(|payload| payload.ops.len() > 0) => {
                return refuse("an event with `ranges` cannot have operations");
            }
            _ if failed => {}
            Kind::Broadcast if record.payload.is_none() && has_preset => {
                extra.get_or_insert_default().flag = Some(Flag::UnknownOps);
            }
            Kind::Broadcast if record.payload.is_none() && !self.plain_ops => {
                return refuse(
                    "a broadcast needs `op` or `ops`; to check a CRDT without its operations, \
                     set the datatype to `opaque` in the header or with --datatype",
                );
            }
            Kind::State if extra.is_none_or(|extra| extra.version.is_none()) => {
                return refuse("a state needs a `version`");
            }
            Kind::Read | Kind::State if shows_nothing() => {
                return refuse(format!("a {} needs a `value` or a `digest`", kind.name()));
            }
            _ => {}
        }
        record.extra = extra.map(|extra| self.batch.extras.push(extra));
        self.batch.records.push(record);
        Ok(())
    }
}

/// The fields whose names have under eight letters, by the slot of those letters as a word.
static SHORT_FIELDS: [(u64, Option<u8>); 64] = {
    let (mut slots, mut field) = ([(0, None); 64], 0);
    while field < FIELDS.len() {
        let (name, mut letters) = (FIELDS[field].as_bytes(), [0; 8]);
        if name.len() < 8 {
            letters.split_at_mut(name.len()).0.copy_from_slice(name);
            let word = u64::from_le_bytes(letters);
            assert!(slots[slot_of(word)].1.is_none(), "`slot_of` needs another odd factor");
            slots[slot_of(word)] = (word, Some(field as u8));
        }
        field += 1;
    }
    slots
};

const fn slot_of(word: u64) -> usize {
    (word.wrapping_mul(0x1d3b_993f_7949_0eab) >> 58) as usize
}

/// Passes a key and its colon, and numbers the field.
#[inline(always)]
fn field(scanner: &mut Scanner) -> Result<Option<usize>, Unreadable> {
    scanner.peek();
    Ok(Some(match () {
        () if scanner.eat_exactly(b"\"node\":") => NODE,
        () if scanner.eat_exactly(b"\"event\":") => EVENT,
        () if scanner.eat_exactly(b"\"id\":") => ID,
        () if scanner.eat_exactly(b"\"op\":") => OP,
        () if scanner.eat_exactly(b"\"doc\":") => DOC,
        () => {
            let short =
                |s: &mut Scanner| s.eat(b'"').then(|| s.short_text())?.filter(|_| s.eat(b':'));
            if let Some((word, _)) = scanner.attempt(short) {
                let (name, field) = SHORT_FIELDS[slot_of(word)];
                return Ok(field.filter(|_| name == word).map(usize::from));
            }
            let key = scanner.key()?.text();
            return Ok(FIELDS.iter().position(|name| *name.as_bytes() == *key));
        }
    }))
}
