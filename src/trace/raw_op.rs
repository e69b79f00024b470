//! An operation as it is parsed, before its ids and values are interned.

use super::{ListIx, Roles, Text};
use crate::collections::Span;
use crate::datatype::{FieldRole, OpKind};

/// How a field is held in a [`Batch`](super::Batch).
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum RawField {
    /// Empty for an id that is left out, since no id is.
    Text(Text),
    List(Span<ListIx>),
    Number(i128),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct RawOp {
    pub object: Option<Text>,
    pub kind: OpKind,
    pub roles: Roles,
    /// Each field, at the first of its [`FieldRole::words`].
    places: [u64; 3],
}

impl RawOp {
    #[inline(always)]
    pub fn new(kind: OpKind) -> Self {
        Self { object: None, kind, roles: Roles::default(), places: [0; 3] }
    }

    #[inline(always)]
    pub fn set(&mut self, role: FieldRole, field: RawField) {
        self.roles.add(role);
        self.places[role.words().start] = match field {
            RawField::Text(text) => text.to_bits(),
            RawField::List(list) => list.to_bits(),
            RawField::Number(number) => {
                self.roles.set_sign(number);
                number.unsigned_abs() as u64
            }
        };
    }

    #[inline(always)]
    pub(super) fn bits(&self, role: FieldRole) -> u64 {
        self.places[role.words().start]
    }

    #[inline(always)]
    pub(super) fn text_at(&self, word: usize) -> Text {
        Text::from_bits(self.places[word])
    }

    #[inline(always)]
    pub(super) fn set_bits(&mut self, role: FieldRole, bits: u64) {
        self.places[role.words().start] = bits;
    }

    /// A field that the operation has.
    #[inline(always)]
    pub fn field(&self, role: FieldRole) -> RawField {
        use FieldRole::*;
        let bits = self.bits(role);
        match role {
            NewId | Anchor | Target | Value | Child | Key | Stamp | Until | Plain => {
                RawField::Text(Span::from_bits(bits))
            }
            Tags => RawField::List(Span::from_bits(bits)),
            Amount | Index => RawField::Number(self.roles.signed(bits)),
        }
    }
}
