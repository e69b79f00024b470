//! Parsing operations and edits.

use super::fields::{Read, Seen, integer, must_be, optional, refuse};
use crate::collections::Span;
use crate::json::{Scanner, Unreadable};
use crate::trace::{Amount, Batch, Edit, ListIx, Payload, RawAction, RawOp, Text};

const FIELDS: [&str; 9] =
    ["type", "value", "after", "id", "target", "by", "tags", "object", "index"];
const TYPE: usize = 0;
const VALUE: usize = 1;
const AFTER: usize = 2;
const ID: usize = 3;
const TARGET: usize = 4;
const BY: usize = 5;
const TAGS: usize = 6;
const OBJECT: usize = 7;
const INDEX: usize = 8;

#[derive(Clone, Copy)]
enum Type {
    Insert,
    Delete,
    Add,
    Remove,
    Increment,
    Decrement,
}

const TYPES: [(&str, Type); 6] = [
    ("insert", Type::Insert),
    ("delete", Type::Delete),
    ("add", Type::Add),
    ("remove", Type::Remove),
    ("increment", Type::Increment),
    ("decrement", Type::Decrement),
];

/// The members of an operation or an edit.
#[derive(Default)]
struct Members {
    seen: Seen,
    kind: Option<Type>,
    value: Option<Text>,
    after: Option<Text>,
    id: Option<Text>,
    target: Option<Text>,
    by: Option<i128>,
    tags: Option<Span<ListIx>>,
    object: Option<Text>,
    index: Option<i128>,
    /// An unknown member is a number.
    has_amount: bool,
}

impl Members {
    #[inline(always)]
    fn get<T>(&self, field: usize, value: Option<T>) -> Read<Option<T>> {
        self.seen.check(field).map(|()| value)
    }

    #[inline(always)]
    fn need<T>(&self, field: usize, value: Option<T>) -> Read<T> {
        match (self.get(field, value)?, self.kind) {
            (Some(value), _) => Ok(value),
            (None, None) => refuse("an operation needs a `type`"),
            (None, Some(kind)) => {
                refuse(format!("this {} has no `{}`", TYPES[kind as usize].0, FIELDS[field]))
            }
        }
    }

    #[inline(always)]
    fn amount(&self, kind: Type) -> Read<i128> {
        let by = self.get(BY, self.by)?.unwrap_or(1);
        Ok(if let Type::Decrement = kind { -by } else { by })
    }
}

impl Batch {
    /// With `plain`, the operation is kept as JSON.
    #[inline]
    pub(super) fn op(&mut self, scanner: &mut Scanner, plain: bool) -> Read<Payload> {
        let start = self.ops.len();
        self.operation("op", scanner, plain)?;
        Ok(Payload { ops: Span::new(start..start + 1), single: true })
    }

    pub(super) fn ops(&mut self, scanner: &mut Scanner, plain: bool) -> Read<Payload> {
        if scanner.peek() != Some(b'[') {
            return must_be("ops", "an array of operations", scanner.clone());
        }
        let start = self.ops.len();
        let mut more = scanner.enter(b'[', b']')?;
        while more {
            if let RawAction::Insert { id: None, .. } | RawAction::Add { id: None, .. } =
                self.operation("ops", scanner, plain)?
            {
                return refuse("every insert and add in `ops` needs an `id` of its own");
            }
            more = scanner.more(b']')?;
        }
        Ok(Payload { ops: Span::new(start..self.ops.len()), single: false })
    }

    fn operation(&mut self, field: &str, scanner: &mut Scanner, plain: bool) -> Read<RawAction> {
        let op = if plain { self.plain(scanner)? } else { self.typed(field, scanner)? };
        self.ops.push(op);
        Ok(op.action)
    }

    fn plain(&mut self, scanner: &mut Scanner) -> Read<RawOp> {
        let (mut members, mut object) = (scanner.clone(), None);
        let action = RawAction::Plain(self.value(scanner)?);
        if members.peek() == Some(b'{') {
            members.members(|value, key| {
                if key.raw == b"object" {
                    object = self.string("object", &mut value.clone()).ok();
                }
                value.value().map(drop)
            })?;
        }
        Ok(RawOp { object, action })
    }

    #[inline(always)]
    fn typed(&mut self, field: &str, scanner: &mut Scanner) -> Read<RawOp> {
        let op = self.members(field, scanner)?;
        let action = match op.need(TYPE, op.kind)? {
            Type::Insert if !op.seen.has(AFTER) => {
                return refuse("this insert has no `after`; write `null` for the head of the list");
            }
            Type::Insert => RawAction::Insert {
                id: op.get(ID, op.id)?,
                after: op.get(AFTER, op.after)?,
                value: op.need(VALUE, op.value)?,
            },
            Type::Delete => RawAction::Delete { target: op.need(TARGET, op.target)? },
            Type::Add => {
                RawAction::Add { id: op.get(ID, op.id)?, value: op.need(VALUE, op.value)? }
            }
            Type::Remove => {
                RawAction::Remove { value: op.need(VALUE, op.value)?, tags: op.get(TAGS, op.tags)? }
            }
            kind => {
                if !op.seen.has(BY) && (op.has_amount || op.value.is_some()) {
                    self.oddity = Some(
                        "an increment or decrement without `by` counts 1, whatever else it has",
                    );
                }
                RawAction::Count(Amount::new(op.amount(kind)?))
            }
        };
        Ok(RawOp { object: op.get(OBJECT, op.object)?, action })
    }

    pub(super) fn edit(&mut self, scanner: &mut Scanner) -> Read<Edit<Text>> {
        let edit = self.members("edit", scanner)?;
        let value = || edit.need(VALUE, edit.value);
        let index = || {
            let index = u64::try_from(edit.need(INDEX, edit.index)?);
            index.or_else(|_| refuse("an edit's `index` cannot be negative"))
        };
        Ok(match edit.need(TYPE, edit.kind)? {
            Type::Insert => Edit::Insert { index: index()?, value: value()? },
            Type::Delete => Edit::Delete { index: index()? },
            Type::Add => Edit::Add(value()?),
            Type::Remove => Edit::Remove(value()?),
            kind => Edit::Count(edit.amount(kind)?),
        })
    }

    #[inline(always)]
    fn members(&mut self, field: &str, scanner: &mut Scanner) -> Read<Members> {
        match scanner.peek() {
            Some(b'{') => {}
            Some(b'"') => {
                let wanted = format!("an object (--decode {field} reads JSON inside a string)");
                return must_be(field, &wanted, scanner.clone());
            }
            _ => return must_be(field, "an object", scanner.clone()),
        }
        let (mut op, object) = (Members::default(), scanner.mark());
        let mut more = scanner.enter(b'{', b'}')?;
        while more {
            match member(scanner)? {
                None => op.has_amount |= scanner.value()?.last().is_some_and(u8::is_ascii_digit),
                Some(field) if op.seen.again(field) => {
                    op.seen.compare(field, FIELDS[field], &scanner.at(object))?;
                    scanner.value()?;
                }
                Some(field) => self.member(field, scanner, &mut op)?,
            }
            more = scanner.more(b'}')?;
        }
        Ok(op)
    }

    #[inline(always)]
    fn member(&mut self, field: usize, scanner: &mut Scanner, op: &mut Members) -> Read<()> {
        let (name, seen) = (FIELDS[field], &mut op.seen);
        match field {
            TYPE => seen.read(field, &mut op.kind, scanner, |s| kind(s).map(Some)),
            VALUE => self.value(scanner).map(|value| op.value = Some(value)),
            AFTER | ID | TARGET => {
                let slot = match field {
                    AFTER => &mut op.after,
                    ID => &mut op.id,
                    _ => &mut op.target,
                };
                seen.read(field, slot, scanner, |s| optional(s, |s| self.id(name, s)))
            }
            BY => seen.read(field, &mut op.by, scanner, |s| integer(name, s).map(Some)),
            INDEX => seen.read(field, &mut op.index, scanner, |s| integer(name, s).map(Some)),
            TAGS => seen.read(field, &mut op.tags, scanner, |s| optional(s, |s| self.ids(name, s))),
            _ => {
                debug_assert_eq!(field, OBJECT);
                seen.read(field, &mut op.object, scanner, |s| optional(s, |s| self.string(name, s)))
            }
        }
    }
}

#[inline(always)]
fn kind(scanner: &mut Scanner) -> Read<Type> {
    if scanner.eat_exactly(b"\"insert\"") {
        return Ok(Type::Insert);
    }
    let start = scanner.mark();
    let name = if scanner.peek() == Some(b'"') { scanner.string()?.text() } else { b"".into() };
    let exact = TYPES.iter().find(|(known, _)| *known.as_bytes() == *name);
    match exact.or_else(|| TYPES.iter().find(|(k, _)| name.eq_ignore_ascii_case(k.as_bytes()))) {
        Some(&(_, kind)) => Ok(kind),
        None => {
            let names = TYPES.map(|(name, _)| name).join(", ");
            must_be(
                "type",
                &format!("one of {names} (other CRDTs need --datatype opaque)"),
                scanner.at(start),
            )
        }
    }
}

/// Passes a key and its colon, and numbers the field.
#[inline(always)]
fn member(scanner: &mut Scanner) -> Result<Option<usize>, Unreadable> {
    Ok(Some(match () {
        () if scanner.eat_exactly(b"\"type\":") => TYPE,
        () if scanner.eat_exactly(b"\"value\":") => VALUE,
        () if scanner.eat_exactly(b"\"after\":") => AFTER,
        () if scanner.eat_exactly(b"\"id\":") => ID,
        () if scanner.eat_exactly(b"\"by\":") => BY,
        () => {
            let key = scanner.key()?.text();
            return Ok(FIELDS.iter().position(|name| *name.as_bytes() == *key));
        }
    }))
}
