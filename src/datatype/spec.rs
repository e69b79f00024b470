//! How operations are written: each has a `type` and fields, and each field has a role.
//!
//! Parsing, packing, hashing, writing, shrinking and redaction go by the roles alone. A datatype
//! lists its operations with [`operations!`], and gets them back as an enum to match on.

use super::{Datatype, Words};
use crate::collections::Span;
use crate::trace::{Action, Doc, IdIx, ObjectIx, Op, SlotIx, TagIx, ValueIx};

/// What a field means to the code that does not know the datatype.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FieldRole {
    /// The id of the element or tag that the operation creates. Left out, it is the message's.
    NewId,
    /// The element that a new one follows, or `null` for the head.
    Anchor,
    /// The element that the operation acts on.
    Target,
    /// Ids that the sender has observed, as a set. They may be left out.
    Tags,
    /// Any JSON.
    Value,
    /// The name of another object, in place of the value.
    Child,
    /// A string that names a place in the object. It may be left out.
    Key,
    /// An id that ranks the operation among those of its key. It may be left out.
    Stamp,
    /// The id of a message that withdraws the operation, in place of a stamp.
    Until,
    /// An integer of up to 64 bits and a sign. Left out, it is 1.
    Amount,
    /// A place in a sequence, in an edit.
    Index,
    /// Not a field: the whole operation, kept as JSON.
    Plain,
}

impl FieldRole {
    pub const ALL: [FieldRole; 12] = {
        use FieldRole::*;
        [NewId, Anchor, Target, Tags, Value, Child, Key, Stamp, Until, Amount, Index, Plain]
    };

    /// Which of an [`Action`]'s three words hold it. Fields that overlap exclude each other.
    #[inline(always)]
    pub const fn words(self) -> std::ops::Range<usize> {
        match self {
            FieldRole::NewId | FieldRole::Key => 0..1,
            FieldRole::Tags | FieldRole::Amount | FieldRole::Index => 0..2,
            FieldRole::Anchor | FieldRole::Target | FieldRole::Stamp | FieldRole::Until => 1..2,
            FieldRole::Value | FieldRole::Child | FieldRole::Plain => 2..3,
        }
    }
}

pub(crate) struct Field {
    pub name: &'static str,
    pub role: FieldRole,
    /// It is ignored beside the field that it excludes, as it was before it had a meaning.
    pub yields: bool,
}

pub(crate) struct OpSpec {
    pub name: &'static str,
    /// Another `type`, which stands for this one with the amount negated.
    pub negated: Option<&'static str>,
    pub fields: &'static [Field],
}

/// Names an [`OpSpec`] in two bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct OpKind {
    pub family: Datatype,
    /// Its place among the family's operations, or [`Self::EDIT`] plus that among its edits.
    pub number: u8,
}

impl OpKind {
    const EDIT: u8 = 0x80;

    /// An operation that is kept as JSON.
    pub const PLAIN: OpKind = OpKind { family: Datatype::Opaque, number: 0 };

    /// Every operation, or every edit, that a trace can name by its `type`.
    pub fn all(edits: bool) -> impl Iterator<Item = OpKind> {
        let families = Datatype::ALL.iter().copied();
        let families = families.filter(|&own| own.definition().family == own && !own.is_plain());
        families.flat_map(move |family| {
            let operations = family.definition().operations;
            let (first, specs) = match edits {
                true => (Self::EDIT, operations.edit_specs()),
                false => (0, operations.specs()),
            };
            (first..first + specs.len() as u8).map(move |number| OpKind { family, number })
        })
    }

    #[inline(always)]
    pub fn variant(self) -> usize {
        usize::from(self.number & !Self::EDIT)
    }

    pub fn operations(self) -> &'static dyn Operations {
        self.family.definition().operations
    }

    pub fn spec(self) -> &'static OpSpec {
        match self.number < Self::EDIT {
            true => &self.operations().specs()[self.variant()],
            false => &self.operations().edit_specs()[self.variant()],
        }
    }
}

/// The operations of a datatype, and the edits that its users can ask for.
pub(crate) trait Operations: Sync {
    fn specs(&self) -> &'static [OpSpec];

    fn edit_specs(&self) -> &'static [OpSpec];

    fn words(&self, doc: &Doc, op: Op) -> Words;

    /// What the id of something that an operation creates is called.
    fn id_noun(&self) -> &'static str {
        "id"
    }

    /// Completes "was asked to …".
    fn edit_words(&self, doc: &Doc, edit: Action) -> String;

    /// The value `before` with the edit made, if it can be made.
    fn edited(&self, doc: &Doc, before: &[u8], edit: Action) -> Option<Vec<u8>>;
}

/// A role as a type, which says what a datatype gets for a field.
pub(crate) trait Typed {
    const ROLE: FieldRole;
    const YIELDS: bool;
    type Value: Copy;

    fn get(action: Action) -> Self::Value;
}

macro_rules! typed {
    ($($name:ident: $role:ident $(yields $yields:literal)? => $value:ty = $get:expr;)*) => {$(
        pub(crate) struct $name;

        impl Typed for $name {
            const ROLE: FieldRole = FieldRole::$role;
            const YIELDS: bool = [$($yields,)? false][0];
            type Value = $value;

            #[inline(always)]
            fn get(action: Action) -> $value {
                $get(action)
            }
        }
    )*};
}

// The parser refuses an operation without a field that is not an `Option` here.
typed! {
    NewId: NewId => SlotIx = |action: Action| action.word(FieldRole::NewId);
    Anchor: Anchor => Option<SlotIx> = Action::anchor;
    Target: Target => SlotIx = |action: Action| action.word(FieldRole::Target);
    Tags: Tags => Option<Span<TagIx>> = Action::tags;
    Value: Value => ValueIx = |action: Action| action.word(FieldRole::Value);
    ValueOrChild: Value => Option<ValueIx> = Action::value;
    Child: Child => Option<ObjectIx> = Action::child;
    ChildUnlessValue: Child yields true => Option<ObjectIx> = Action::child;
    Key: Key => Option<ValueIx> = Action::key;
    Stamp: Stamp => Option<IdIx> = Action::stamp;
    Until: Until => Option<IdIx> = |action: Action| action.get(FieldRole::Until);
    Amount: Amount => i128 = Action::number;
    Index: Index => u64 = |action: Action| action.number() as u64;
    Plain: Plain => ValueIx = |action: Action| action.word(FieldRole::Plain);
}

/// Declares an enum of operations or edits, with `SPECS` and a function `of` that reads an
/// [`Action`]. Each field's type is one of the roles above.
macro_rules! operations {
    ($(#[$doc:meta])* $visibility:vis enum $name:ident {
        $($(#[$about:meta])* $case:ident = $text:literal $(or negated $negated:literal)? {
            $($field:ident: $role:ident),* $(,)?
        },)*
    }) => {
        $(#[$doc])*
        #[derive(Clone, Copy)]
        #[allow(dead_code, reason = "some fields are asked for by their role")]
        $visibility enum $name {
            $($(#[$about])* $case {
                $($field: <$crate::datatype::spec::$role as $crate::datatype::spec::Typed>::Value),*
            },)*
        }

        impl $name {
            $visibility const SPECS: &[$crate::datatype::OpSpec] = &[$($crate::datatype::OpSpec {
                name: $text,
                negated: [$(Some($negated),)? None][0],
                fields: &[$($crate::datatype::Field {
                    name: stringify!($field),
                    role: <$crate::datatype::spec::$role as $crate::datatype::spec::Typed>::ROLE,
                    yields: <$crate::datatype::spec::$role as $crate::datatype::spec::Typed>::YIELDS,
                }),*],
            }),*];

            /// `action` must be of this family, as every operation on an object is.
            #[inline(always)]
            $visibility fn of(action: $crate::trace::Action) -> Self {
                enum Case { $($case),* }
                match [$(Case::$case),*][action.kind.variant()] {
                    $(Case::$case => Self::$case {
                        $($field: <$crate::datatype::spec::$role as $crate::datatype::spec::Typed>::get(action)),*
                    },)*
                }
            }
        }
    };
}
pub(super) use operations;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_operation_has_a_name_of_its_own_and_fits_an_action() {
        for edits in [false, true] {
            let mut names = std::collections::BTreeSet::new();
            for spec in OpKind::all(edits).map(OpKind::spec) {
                assert!([spec.name].into_iter().chain(spec.negated).all(|name| names.insert(name)));
                let roles = spec.fields.iter().map(|field| field.role);
                let needed =
                    roles.filter(|role| !matches!(role, FieldRole::Child | FieldRole::Until));
                let mut words = Vec::from_iter(needed.flat_map(FieldRole::words));
                words.sort_unstable();
                assert!(words.is_sorted_by(|low, high| low < high), "{}", spec.name);
            }
        }
    }

    #[test]
    fn roles_are_listed_in_the_order_of_their_bits() {
        assert!((0..).zip(FieldRole::ALL).all(|(bit, role)| role as usize == bit));
    }
}
