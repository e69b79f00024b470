//! Parsing operations and edits, by what the datatypes say of their fields.

use std::sync::LazyLock;

use super::fields::{Read, Seen, integer, must_be, optional, refuse};
use crate::collections::Span;
use crate::datatype::{Field, FieldRole, OpKind};
use crate::json::{Literal, Scanner};
use crate::trace::{Batch, Payload, RawField, RawOp, RawOpIx};

static OPERATIONS: LazyLock<Vec<Type>> = LazyLock::new(|| Type::all(false));
static EDITS: LazyLock<Vec<Type>> = LazyLock::new(|| Type::all(true));

/// A value of `type`.
struct Type {
    name: &'static str,
    quoted: Literal,
    kind: OpKind,
    /// What the amount is multiplied by.
    sign: i128,
    has_amount: bool,
    /// The fields, each with its key as it is usually written. `type` and `object` come last.
    members: Vec<(Literal, &'static str, Member)>,
    fields: &'static [Field],
}

#[derive(Clone, Copy)]
enum Member {
    Field(FieldRole),
    Object,
    Type,
}

impl Type {
    fn all(edits: bool) -> Vec<Type> {
        Vec::from_iter(OpKind::all(edits).flat_map(|kind| {
            let spec = kind.spec();
            let names = [(spec.name, 1)].into_iter().chain(spec.negated.map(|name| (name, -1)));
            names.map(move |(name, sign)| {
                let fields =
                    spec.fields.iter().map(|field| (field.name, Member::Field(field.role)));
                let object = (!edits).then_some(("object", Member::Object));
                let members = fields.chain(object).chain([("type", Member::Type)]);
                let members = members
                    .map(|(key, member)| (Literal::new(&format!("\"{key}\":")), key, member));
                let quoted = Literal::new(&format!("\"{name}\""));
                let has_amount = spec.fields.iter().any(|field| field.role == FieldRole::Amount);
                Type {
                    name,
                    quoted,
                    kind,
                    sign,
                    has_amount,
                    members: members.collect(),
                    fields: spec.fields,
                }
            })
        }))
    }

    /// Passes the value of `type`.
    #[inline(always)]
    fn read<'a>(types: &'a [Type], scanner: &mut Scanner) -> Read<&'a Type> {
        match types.iter().find(|known| scanner.eat_literal(&known.quoted)) {
            Some(known) => Ok(known),
            None => scanner.lend(|scanner| Self::read_any(types, scanner)),
        }
    }

    fn read_any<'a>(types: &'a [Type], scanner: &mut Scanner) -> Read<&'a Type> {
        let start = scanner.clone();
        let name = if scanner.peek() == Some(b'"') { scanner.string()?.text() } else { b"".into() };
        let found = types.iter().find(|known| name.eq_ignore_ascii_case(known.name.as_bytes()));
        found.map(Ok).unwrap_or_else(|| {
            let names = Vec::from_iter(types.iter().map(|known| known.name)).join(", ");
            must_be("type", &format!("one of {names} (other CRDTs need --datatype opaque)"), start)
        })
    }

    /// Finds the `type` of the object at `scanner`, wherever it stands.
    fn find<'a>(types: &'a [Type], mut scanner: Scanner) -> Read<&'a Type> {
        let mut more = scanner.enter(b'{', b'}')?;
        while more {
            if *scanner.key()?.text() == *b"type" {
                return Self::read_any(types, &mut scanner);
            }
            scanner.value()?;
            more = scanner.more(b'}')?;
        }
        refuse("an operation needs a `type`")
    }

    /// Passes a key and its colon, and gives the key if it is none of the members.
    #[inline(always)]
    fn member<'a>(&self, scanner: &mut Scanner<'a>) -> Read<Result<usize, &'a [u8]>> {
        if let Some(found) = self.members.iter().position(|(key, ..)| scanner.eat_literal(key)) {
            return Ok(Ok(found));
        }
        let key = scanner.key()?;
        let text = key.text();
        Ok(self.members.iter().position(|(_, name, _)| *name.as_bytes() == *text).ok_or(key.raw))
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
        let (mut op, mut has_stray_amount) = (RawOp::new(own.kind), false);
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
                    (_, name, Member::Field(role)) => {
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
        for (index, &Field { name, role }) in own.fields.iter().enumerate() {
            match role {
                _ if op.roles.has(role) => {}
                FieldRole::NewId if field == "ops" => {
                    return refuse(format!(
                        "every {} in `ops` needs an `{name}` of its own",
                        own.name
                    ));
                }
                FieldRole::NewId => op.set(role, RawField::Text(Span::new(0..0))),
                FieldRole::Anchor if !seen.has(index) => {
                    let hint = "write `null` for the head of the list";
                    return refuse(format!("this {} has no `{name}`; {hint}", own.name));
                }
                FieldRole::Anchor | FieldRole::Tags => {}
                FieldRole::Amount => {
                    if has_stray_amount {
                        self.oddity =
                            Some("an operation without `by` counts 1, whatever else it has");
                    }
                    op.set(role, RawField::Number(own.sign));
                }
                FieldRole::Target | FieldRole::Value | FieldRole::Index | FieldRole::Plain => {
                    return refuse(format!("this {} has no `{name}`", own.name));
                }
            }
        }
        self.ops.push(op);
        outer.rewind(scanner.mark());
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
            FieldRole::NewId | FieldRole::Anchor | FieldRole::Target => {
                optional(scanner, |s| self.id(name, s))?.map(RawField::Text)
            }
            FieldRole::Tags => {
                optional(scanner, |s| s.lend(|s| self.ids(name, s)))?.map(RawField::List)
            }
            FieldRole::Value | FieldRole::Plain => {
                Some(RawField::Text(scanner.lend(|s| self.value(s))?))
            }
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
