//! Operations, and the objects that they act on.

use super::{IdIx, ValueIx};
use crate::collections::{HashMap, Index, Span, Table, index};
use crate::datatype::{Datatype, FieldRole, OpKind};

index! {
    OpIx;
    ObjectIx;
    /// An element id or tag, numbered within its object.
    SlotIx;
    /// An entry of [`Doc::tags`](super::Doc::tags).
    TagIx;
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Op {
    pub object: ObjectIx,
    pub action: Action,
}

/// Which fields an operation has, by their roles, and the sign of its amount.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Roles(pub(super) u16);

impl Roles {
    const NEGATIVE: u16 = 1 << 15;

    #[inline(always)]
    pub fn has(self, role: FieldRole) -> bool {
        self.0 & 1 << role as u16 != 0
    }

    #[inline(always)]
    pub fn has_any(self, roles: Roles) -> bool {
        self.0 & roles.0 != 0
    }

    #[inline(always)]
    pub const fn add(&mut self, role: FieldRole) {
        self.0 |= 1 << role as u16;
    }

    #[inline(always)]
    pub fn remove(&mut self, role: FieldRole) {
        self.0 &= !(1 << role as u16);
    }

    #[inline(always)]
    pub fn iter(self) -> impl Iterator<Item = FieldRole> {
        let mut left = self.0 & !Self::NEGATIVE;
        std::iter::from_fn(move || {
            let role = FieldRole::ALL.get(left.trailing_zeros() as usize)?;
            left &= left - 1;
            Some(*role)
        })
    }

    #[inline(always)]
    pub(super) fn signed(self, magnitude: u64) -> i128 {
        if self.0 & Self::NEGATIVE == 0 { magnitude.into() } else { -i128::from(magnitude) }
    }

    #[inline(always)]
    pub(super) fn set_sign(&mut self, number: i128) {
        self.0 |= if number < 0 { Self::NEGATIVE } else { 0 };
    }
}

/// What an operation or an edit does, in sixteen bytes. Its datatype reads it as an enum; other
/// code asks for a field by its role.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Action {
    pub kind: OpKind,
    pub roles: Roles,
    words: [u32; 3],
}

impl Action {
    #[inline(always)]
    pub(super) fn new(kind: OpKind, roles: Roles) -> Self {
        Self { kind, roles, words: [0; 3] }
    }

    #[inline(always)]
    pub(super) fn set_word(&mut self, role: FieldRole, index: impl Index) {
        self.words[role.words().start] = index.ix() as u32;
    }

    /// Sets a field that takes the first two words.
    #[inline(always)]
    pub(super) fn set_wide(&mut self, bits: u64) {
        (self.words[0], self.words[1]) = (bits as u32, (bits >> 32) as u32);
    }

    #[inline(always)]
    fn wide(self) -> u64 {
        u64::from(self.words[0]) | u64::from(self.words[1]) << 32
    }

    /// A field that the operation is known to have.
    #[inline(always)]
    pub fn word<I: Index>(self, role: FieldRole) -> I {
        I::new(self.words[role.words().start] as usize)
    }

    #[inline(always)]
    pub fn get<I: Index>(self, role: FieldRole) -> Option<I> {
        self.roles.has(role).then(|| self.word(role))
    }

    /// Its amount or index, which it is known to have.
    #[inline(always)]
    pub fn number(self) -> i128 {
        self.roles.signed(self.wide())
    }

    /// The element or tag that this creates.
    #[inline(always)]
    pub fn creates(self) -> Option<SlotIx> {
        self.get(FieldRole::NewId)
    }

    #[inline(always)]
    pub fn anchor(self) -> Option<SlotIx> {
        self.get(FieldRole::Anchor)
    }

    #[inline(always)]
    pub fn target(self) -> Option<SlotIx> {
        self.get(FieldRole::Target)
    }

    #[inline(always)]
    pub fn value(self) -> Option<ValueIx> {
        self.get(FieldRole::Value)
    }

    #[inline(always)]
    pub fn child(self) -> Option<ObjectIx> {
        self.get(FieldRole::Child)
    }

    #[inline(always)]
    pub fn content(self) -> Option<Content> {
        self.value().map(Content::Value).or(self.child().map(Content::Child))
    }

    /// As a JSON string.
    #[inline(always)]
    pub fn key(self) -> Option<ValueIx> {
        self.get(FieldRole::Key)
    }

    #[inline(always)]
    pub fn stamp(self) -> Option<IdIx> {
        self.get(FieldRole::Stamp)
    }

    /// They are sorted and distinct.
    #[inline(always)]
    pub fn tags(self) -> Option<Span<TagIx>> {
        self.roles.has(FieldRole::Tags).then(|| Span::from_bits(self.wide()))
    }

    /// All but where its tags are stored.
    pub(super) fn without_tags(mut self) -> Self {
        if self.roles.has(FieldRole::Tags) {
            self.set_wide(0);
        }
        self
    }
}

/// What an operation puts into its object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    Value(ValueIx),
    /// Another object, whose value stands there in a read.
    Child(ObjectIx),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Slot {
    pub id: IdIx,
    /// The first broadcast operation in the input that creates this element or tag.
    pub creator: Option<OpIx>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Object {
    /// `None` until a broadcast operation touches the object.
    pub datatype: Option<Datatype>,
    /// The datatype of the first operation on it that a delivery gives and no earlier broadcast.
    pub copied_as: Option<Datatype>,
    pub slots: Table<SlotIx, Slot>,
    /// The element with each value, if the datatype names elements by their values.
    pub by_value: HashMap<ValueIx, SlotIx>,
    /// Whether the operations that put something into it have stamps, once there is one.
    pub is_stamped: Option<bool>,
    /// Its operations that name a child, by their key.
    pub children: HashMap<Option<ValueIx>, Vec<OpIx>>,
    /// The operations that name it as a child.
    pub named_by: Vec<OpIx>,
}

impl Object {
    /// Its datatype in a window, where only deliveries may show its operations.
    pub fn seen_as(&self) -> Option<Datatype> {
        self.datatype.or(self.copied_as)
    }
}
