//! The values that `type` can have, each with its fields in a form that is quick to match.

use std::sync::LazyLock;

use crate::collections::Span;
use crate::datatype::{Field, FieldRole, OpKind};
use crate::input::fields::{Read, Seen, must_be, refuse};
use crate::json::{Literal, Scanner};
use crate::trace::{RawField, RawOp};

pub(super) static OPERATIONS: LazyLock<Vec<Type>> = LazyLock::new(|| Type::all(false));
pub(super) static EDITS: LazyLock<Vec<Type>> = LazyLock::new(|| Type::all(true));

/// A value of `type`.
pub(super) struct Type {
    name: &'static str,
    quoted: Literal,
    pub kind: OpKind,
    /// What the amount is multiplied by.
    pub sign: i128,
    pub has_amount: bool,
    /// The fields, each with its key as it is usually written. `type` and `object` come last.
    pub members: Vec<(Literal, &'static str, Member)>,
    pub fields: &'static [Field],
}

#[derive(Clone, Copy)]
pub(super) enum Member {
    Field(&'static Field),
    Object,
    Type,
}

impl Type {
    fn all(edits: bool) -> Vec<Type> {
        Vec::from_iter(OpKind::all(edits).flat_map(|kind| {
            let spec = kind.spec();
            let names = [(spec.name, 1)].into_iter().chain(spec.negated.map(|name| (name, -1)));
            names.map(move |(name, sign)| {
                let fields = spec.fields.iter().map(|field| (field.name, Member::Field(field)));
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
    pub fn read<'a>(types: &'a [Type], scanner: &mut Scanner) -> Read<&'a Type> {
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
    pub fn find<'a>(types: &'a [Type], mut scanner: Scanner) -> Read<&'a Type> {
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

    pub fn is_given(&self, role: FieldRole, seen: &Seen) -> bool {
        self.fields.iter().position(|field| field.role == role).is_some_and(|index| seen.has(index))
    }

    /// Fills in the fields that were left out, or refuses the operation for lack of one.
    #[inline(always)]
    pub fn complete(&self, op: &mut RawOp, seen: &Seen, is_in_batch: bool) -> Read<()> {
        for (index, &Field { name, role, .. }) in self.fields.iter().enumerate() {
            match role {
                FieldRole::Until if op.roles.has(role) && op.roles.has(FieldRole::Stamp) => {
                    return refuse(format!("give `stamp` or `{name}`, not both"));
                }
                _ if op.roles.has(role) => {}
                FieldRole::NewId if is_in_batch => {
                    return refuse(format!(
                        "every {} in `ops` needs an `{name}` of its own",
                        self.name
                    ));
                }
                FieldRole::NewId => op.set(role, RawField::Text(Span::new(0..0))),
                FieldRole::Amount => op.set(role, RawField::Number(self.sign)),
                FieldRole::Anchor if !seen.has(index) => {
                    let hint = "write `null` for the head of the list";
                    return refuse(format!("this {} has no `{name}`; {hint}", self.name));
                }
                FieldRole::Value if op.roles.has(FieldRole::Child) => {}
                FieldRole::Anchor | FieldRole::Tags | FieldRole::Child => {}
                FieldRole::Key | FieldRole::Stamp | FieldRole::Until => {}
                FieldRole::Target | FieldRole::Value | FieldRole::Index | FieldRole::Plain => {
                    return refuse(format!("this {} has no `{name}`", self.name));
                }
            }
        }
        Ok(())
    }

    /// Passes a key and its colon, and gives the key if it is none of the members.
    #[inline(always)]
    pub fn member<'a>(&self, scanner: &mut Scanner<'a>) -> Read<Result<usize, &'a [u8]>> {
        if let Some(found) = self.members.iter().position(|(key, ..)| scanner.eat_literal(key)) {
            return Ok(Ok(found));
        }
        let key = scanner.key()?;
        let text = key.text();
        Ok(self.members.iter().position(|(_, name, _)| *name.as_bytes() == *text).ok_or(key.raw))
    }
}
