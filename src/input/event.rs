//! Parsing one record: an event, a header, or something else.

use super::Block;
use super::fields::{Read, Seen, integer, must_be, optional, refuse};

use crate::json::{Scanner, Unreadable};
use crate::text::brief;
use crate::trace::*;

/// The fields of events and headers, which the constants below number.
pub(super) const FIELDS: [&str; 18] = [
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
const FORMAT_FIELD: usize = 14;
const DATATYPE: usize = 15;
const LOCAL_DELIVERY: usize = 16;
const ORDER: usize = 17;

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
        Self { batch, plain_ops, listed_node, file_node, rare: Default::default() }
    }

    pub fn take_oddity(&mut self) -> Option<&'static str> {
        self.batch.oddity.take()
    }

    pub fn events(&self) -> usize {
        self.batch.records.len()
    }

    /// Takes a line that is a delivery with its fields in the usual order, as most lines are.
    #[inline(always)]
    pub fn plain_delivery(&mut self, padded: &[u8], len: usize, place: Place) -> Option<()> {
        let (batch, scanner) = (&mut *self.batch, &mut Scanner::leading(padded, len));
        let mut doc = None;
        if scanner.eat_exactly(b"{\"doc\":") {
            doc = Some(batch.name("doc", scanner).ok()?);
            scanner.eat_exactly(b",\"node\":").then_some(())?;
        } else {
            scanner.eat_exactly(b"{\"node\":").then_some(())?;
        }
        let node = batch.name("node", scanner).ok()?;
        scanner.eat_exactly(b",\"event\":\"deliver\",\"id\":").then_some(())?;
        let id = Some(batch.id("id", scanner).ok()?);
        let is_all = scanner.eat_exactly(b"}") && scanner.peek().is_none();
        let (kind, payload, extra) = (Kind::Deliver, None, None);
        (is_all && self.listed_node.is_none()).then(|| {
            batch.records.push(Record {
                place,
                kind,
                has_pairs: false,
                node,
                doc,
                id,
                payload,
                extra,
            })
        })
    }

    /// With `is_header`, the record is a header even without `format`.
    #[inline]
    pub fn line(&mut self, scanner: &mut Scanner<'a>, place: Place, is_header: bool) -> Read<Line> {
        let (mut seen, mut common, object) = (Seen::default(), Common::default(), scanner.mark());
        self.batch.has_pairs = false;
        let mut more = scanner.enter(b'{', b'}')?;
        while more {
            match field(scanner)? {
                None => _ = scanner.value()?,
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
        match (common.kind, header) {
            (Some(kind), _) => self.event(kind, place, &seen, common)?,
            (None, Some(header)) if !seen.has(EVENT) => return Ok(Line::Header(header)),
            (None, _) => return self.other(&seen),
        }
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
            _ => {
                self.rare[field] = Some(scanner.clone());
                if field == EVENT && scanner.peek() == Some(b'"') {
                    common.kind = Kind::named(&scanner.string()?.text());
                } else {
                    scanner.value()?;
                }
                Ok(())
            }
        }
    }

    /// Reads a rare field, unless it is left out or `null`.
    fn rare<T>(
        &mut self,
        seen: &Seen,
        field: usize,
        read: impl FnOnce(&mut Batch, &mut Scanner<'a>) -> Read<T>,
    ) -> Read<Option<T>> {
        let Some(mut scanner) = self.rare[field].clone().filter(|_| seen.has(field)) else {
            return Ok(None);
        };
        seen.check(field)?;
        optional(&mut scanner, |scanner| read(self.batch, scanner))
    }

    #[inline(always)]
    fn event(&mut self, kind: Kind, place: Place, seen: &Seen, common: Common) -> Read<()> {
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
        let extra = match seen.has_any(!0 << VALUE) {
            true => Some(self.extra(kind, seen, &common)?).filter(|e| *e != Extra::default()),
            false => None,
        };
        let failed = extra.is_some_and(|extra| extra.error.is_some());
        let mut record = Record {
            place,
            kind,
            has_pairs: self.batch.has_pairs,
            node,
            doc: common.doc,
            id: None,
            payload: None,
            extra: None,
        };

        if matches!(kind, Kind::Broadcast | Kind::Deliver | Kind::Snapshot | Kind::Merge) {
            seen.check(ID)?;
            record.id = common.id;
            if record.id.is_none() && !failed {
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
        match kind {
            _ if failed => {}
            Kind::Broadcast if record.payload.is_none() && !self.plain_ops => {
                return refuse(
                    "a broadcast needs `op` or `ops`; to check a CRDT without its operations, \
                     set the datatype to `opaque` in the header or with --datatype",
                );
            }
            Kind::Read if extra.is_none_or(|extra| extra.value.or(extra.digest).is_none()) => {
                return refuse("a read needs a `value` or a `digest`");
            }
            _ => {}
        }
        record.extra = extra.map(|extra| self.batch.extras.push(extra));
        self.batch.records.push(record);
        Ok(())
    }

    fn extra(&mut self, kind: Kind, seen: &Seen, common: &Common) -> Read<Extra> {
        let value = common.value;
        let mut extra =
            Extra { seq: self.rare(seen, SEQ, |_, s| integer("seq", s))?, ..Extra::default() };
        if kind == Kind::Note {
            extra.value = self.rare(seen, TEXT, Batch::value)?;
            return Ok(extra);
        }
        if !matches!(kind, Kind::Snapshot | Kind::Restart) {
            extra.error = self.rare(seen, ERROR, |batch, scanner| match scanner.peek() {
                Some(b'"') => batch.value(scanner),
                _ => must_be("error", "a string", scanner.clone()),
            })?;
        }
        if kind == Kind::Broadcast {
            extra.deps = self.rare(seen, DEPS, |batch, s| batch.ids("deps", s))?;
            if !self.plain_ops {
                let mut ops =
                    common.op.or(common.ops).into_iter().flat_map(|p| &self.batch.ops[p.ops]);
                if seen.has(OBJECT) && ops.any(|op| op.object.is_none()) {
                    self.batch.oddity =
                        Some("`object` is ignored on a broadcast; it belongs in each operation");
                }
                extra.edits = self.rare(seen, EDIT, Batch::edit)?;
            }
        } else if kind == Kind::Read {
            seen.check(VALUE)?;
            extra.value = value;
            extra.object = self.rare(seen, OBJECT, |batch, s| batch.string("object", s))?;
            let digest = self.rare(seen, DIGEST, Batch::value)?;
            // Beside a value, `null` is how a serialiser leaves the digest out.
            let is_null = digest.is_none() && seen.has(DIGEST) && value.is_none();
            extra.digest = if is_null { Some(self.batch.keep(b"null")) } else { digest };
        }
        Ok(extra)
    }

    #[cold]
    fn header(
        &mut self,
        seen: &Seen,
        is_header: bool,
        mut object: Scanner,
    ) -> Read<Option<Header>> {
        let format = self.rare(seen, FORMAT_FIELD, Batch::value)?;
        match format.map(|format| self.batch.text(format)) {
            Some(text) if text == format!("\"{FORMAT}\"").as_bytes() => {}
            Some(text) if is_header || text.starts_with(b"\"crdt-") => {
                return refuse(format!("the format {} is not \"{FORMAT}\"", brief(text)));
            }
            _ if is_header => {}
            _ => return Ok(None),
        }
        object.members(|value, key| {
            let plain = |name: &[u8]| Vec::from_iter(name.to_ascii_lowercase().into_iter().filter(u8::is_ascii_alphabetic));
            let is_near = |name: &&str| key.raw != name.as_bytes() && plain(key.raw) == plain(name.as_bytes());
            if FIELDS[DATATYPE..].iter().any(is_near) {
                self.batch.oddity = Some("a header field is ignored; they are spelled datatype, local_delivery and order");
            }
            value.value().map(drop)
        })?;
        Ok(Some(Header {
            datatype: self.setting(seen, DATATYPE, Datatype::named)?,
            local_delivery: self.setting(seen, LOCAL_DELIVERY, LocalDelivery::named)?,
            order: self.setting(seen, ORDER, Order::named)?,
        }))
    }

    fn setting<T>(
        &mut self,
        seen: &Seen,
        field: usize,
        named: fn(&[u8]) -> Result<T, String>,
    ) -> Read<Option<T>> {
        self.rare(seen, field, |_, scanner| {
            let name = scanner.clone().string().map(|name| name.text()).unwrap_or_default();
            named(&name).or_else(|names| {
                must_be(FIELDS[field], &format!("one of {names}"), scanner.clone())
            })
        })
    }

    #[cold]
    fn other(&mut self, seen: &Seen) -> Read<Line> {
        let name = self.rare(seen, EVENT, Batch::value)?.map(|name| brief(self.batch.text(name)));
        let why = match &name {
            Some(name) => format!(
                "{name} is not an event ({}); --event KIND=THEIR_NAME maps other names",
                Kind::ALL.map(Kind::name).join(", ")
            ),
            // Passing over a header would change what every event means.
            None if seen.has(LOCAL_DELIVERY) || seen.has(DATATYPE) && !seen.has(NODE) => {
                return refuse(format!("a header needs \"format\":\"{FORMAT}\""));
            }
            None => "this record has no `event`; --root and --field find it elsewhere".into(),
        };
        Ok(Line::Other { why, name })
    }
}

/// Passes a key and its colon, and numbers the field.
#[inline(always)]
fn field(scanner: &mut Scanner) -> Result<Option<usize>, Unreadable> {
    Ok(Some(match () {
        () if scanner.eat_exactly(b"\"node\":") => NODE,
        () if scanner.eat_exactly(b"\"event\":") => EVENT,
        () if scanner.eat_exactly(b"\"id\":") => ID,
        () if scanner.eat_exactly(b"\"op\":") => OP,
        () if scanner.eat_exactly(b"\"doc\":") => DOC,
        () => {
            let key = scanner.key()?.text();
            return Ok(FIELDS.iter().position(|name| *name.as_bytes() == *key));
        }
    }))
}
