//! Parsing operations and edits, by what the datatypes say of their fields.

mod types;

use super::fields::{Read, Seen, integer, must_be, optional, refuse};
use crate::collections::Span;
use crate::datatype::{Field, FieldRole, OpKind};
use crate::json::Scanner;
use crate::trace::{Batch, Payload, RawField, RawOp, RawOpIx};
use types::{EDITS, Member, OPERATIONS, Type};

impl Batch {
    /// With `plain`, the operation is kept as JSON.
    #[inline]
    pub(super) fn op(&mut self, scanner: &mut Scanner, plain: bool) -> Read<Payload> {
        let start = self.ops.len();
        self.operation("op", scanner, plain)?;
        Ok(Payload { ops: Span::new(start..start + 1), single: true })
    }

    pub(super) fn ops(&mut self, scanner: &mut Scanner, plain: bool) -> Read<Payload> {
        let ops =
            self.each("ops", scanner, |batch, scanner| batch.operation("ops", scanner, plain))?;
        Ok(Payload { ops, single: false })
    }

    pub(super) fn edit(&mut self, scanner: &mut Scanner) -> Read<Span<RawOpIx>> {
        let start = self.ops.len();
        self.typed("edit", &EDITS, scanner).map(|()| Span::new(start..start + 1))
    }

    pub(super) fn edits(&mut self, scanner: &mut Scanner) -> Read<Span<RawOpIx>> {
        self.each("edits", scanner, |batch, scanner| batch.typed("edits", &EDITS, scanner))
    }

    fn each(
        &mut self,
        field: &str,
        scanner: &mut Scanner,
        read: impl Fn(&mut Self, &mut Scanner) -> Read<()>,
    ) -> Read<Span<RawOpIx>> {
        if scanner.peek() != Some(b'[') {
            return must_be(field, "an array of operations", scanner.clone());
        }
        let start = self.ops.len();
        let mut more = scanner.enter(b'[', b']')?;
        while more {
            read(self, scanner)?;
            more = scanner.more(b']')?;
        }
        Ok(Span::new(start..self.ops.len()))
    }

    #[inline(always)]
    fn operation(&mut self, field: &str, scanner: &mut Scanner, plain: bool) -> Read<()> {
        if plain { self.plain(scanner) } else { self.typed(field, &OPERATIONS, scanner) }
    }

    fn plain(&mut self, scanner: &mut Scanner) -> Read<()> {
        let (mut members, mut op) = (scanner.clone(), RawOp::new(OpKind::PLAIN));
        op.set(FieldRole::Plain, RawField::Text(self.value(scanner)?));
        if members.peek() == Some(b'{') {
            members.members(|value, key| {
                if key.raw == b"object" {
                    op.object = self.string("object", &mut value.clone()).ok();
                }
                value.value().map(drop)
            })?;
        }
        self.ops.push(op);
        Ok(())
    }

    fn typed(&mut self, field: &str, types: &[Type], outer: &mut Scanner) -> Read<()> {
        let scanner = &mut outer.clone();
        match scanner.peek() {
            Some(b'{') => {}
            Some(b'"') => {
                let wanted = format!("an object (--decode {field} reads JSON inside a string)");
                return must_be(field, &wanted, scanner.clone());
            }
            _ => return must_be(field, "an object", scanner.clone()),
        }
        let (object, mut seen) = (scanner.mark(), Seen::default());
        let mut more = scanner.enter(b'{', b'}')?;
        let own = if more && scanner.eat_exactly(b"\"type\":") {
            let own = Type::read(types, scanner)?;
            seen.again(own.members.len() - 1);
            more = scanner.more(b'}')?;
            own
        } else {
            Type::find(types, scanner.at(object))?
        };
        let (mut op, mut child, mut has_stray_amount) = (RawOp::new(own.kind), None, false);
        while more {
            match own.member(scanner)? {
                Err(key) => {
                    let value = scanner.value()?;
                    has_stray_amount |= own.has_amount && looks_like_an_amount(key, value);
                }
                Ok(index) if seen.again(index) => {
                    seen.compare(index, own.members[index].1, &scanner.at(object))?;
                    seen.check(index)?;
                    scanner.value()?;
                }
                Ok(index) => match own.members[index] {
                    // It is read last, since it depends on the value whether it counts.
                    (_, _, Member::Field(field)) if field.role == FieldRole::Child => {
                        child = Some((field, scanner.mark()));
                        scanner.value()?;
                    }
                    (_, name, Member::Field(&Field { role, .. })) => {
                        if let Some(field) = self.field(name, role, own.sign, scanner)? {
                            op.set(role, field);
                        }
                    }
                    (_, name, Member::Object) => {
                        op.object = optional(scanner, |s| self.string(name, s))?
                    }
                    (.., Member::Type) => _ = scanner.value()?,
                },
            }
            more = scanner.more(b'}')?;
        }
        if let Some((field, mark)) = child {
            self.child(field, &mut op, &mut scanner.at(mark))?;
        }
        own.complete(&mut op, &seen, field == "ops")?;
        if has_stray_amount && !own.is_given(FieldRole::Amount, &seen) {
            self.oddity = Some("an operation without `by` counts 1, whatever else it has");
        }
        self.ops.push(op);
        outer.rewind(scanner.mark());
        Ok(())
    }

    /// Puts a child in the place of the value. Beside a child, a value of `null` is one left out.
    fn child(&mut self, field: &Field, op: &mut RawOp, scanner: &mut Scanner) -> Read<()> {
        let value = op.roles.has(FieldRole::Value).then(|| op.field(FieldRole::Value));
        let has_value = matches!(value, Some(RawField::Text(text)) if self.text(text) != b"null");
        match self.field(field.name, field.role, 1, scanner) {
            Ok(None) => {}
            Ok(Some(child)) if !has_value => {
                op.roles.remove(FieldRole::Value);
                op.set(field.role, child);
            }
            _ if field.yields && value.is_some() => {
                self.oddity = Some("`child` is ignored beside `value`")
            }
            Ok(Some(_)) => return refuse(format!("give `value` or `{}`, not both", field.name)),
            Err(why) => return Err(why),
        }
        Ok(())
    }

    /// Reads the value of a field; `None` if it is a `null` that stands for no value.
    #[inline(always)]
    fn field(
        &mut self,
        name: &str,
        role: FieldRole,
        sign: i128,
        scanner: &mut Scanner,
    ) -> Read<Option<RawField>> {
        Ok(match role {
            FieldRole::NewId
            | FieldRole::Anchor
            | FieldRole::Target
            | FieldRole::Stamp
            | FieldRole::Until => optional(scanner, |s| self.id(name, s))?.map(RawField::Text),
            FieldRole::Tags => {
                optional(scanner, |s| s.lend(|s| self.ids(name, s)))?.map(RawField::List)
            }
            FieldRole::Value | FieldRole::Plain => {
                Some(RawField::Text(scanner.lend(|s| self.value(s))?))
            }
            FieldRole::Child => optional(scanner, |s| self.string(name, s))?.map(RawField::Text),
            FieldRole::Key => match scanner.peek() {
                Some(b'"') => Some(RawField::Text(scanner.lend(|s| self.value(s))?)),
                _ => optional(scanner, |s| must_be(name, "a string", s.clone()))?,
            },
            FieldRole::Amount => Some(RawField::Number(sign * scanner.lend(|s| integer(name, s))?)),
            FieldRole::Index => match scanner.lend(|s| integer(name, s))? {
                index @ 0.. => Some(RawField::Number(index)),
                _ => return refuse(format!("an edit's `{name}` cannot be negative")),
            },
        })
    }
}

/// Whether a member that an operation ignores may have been meant as its amount.
fn looks_like_an_amount(key: &[u8], value: &[u8]) -> bool {
    let mut fields = OPERATIONS.iter().chain(&*EDITS).flat_map(|known| known.fields);
    match fields.find(|field| field.name.as_bytes() == key) {
        Some(field) => field.role == FieldRole::Value,
        None => value.last().is_some_and(u8::is_ascii_digit),
    }
}
