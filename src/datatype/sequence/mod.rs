//! What `rga` and `list` share: their operations, and how their reads are spelled.

mod align;
pub(super) mod children;
pub(super) mod explain;
pub(super) mod simulate;

use super::reads::{Entries, Parts, both_blank, elements_or_none};
use super::spec::operations;
use super::{OpSpec, Operations, Reads, Stretch, Words, array};
use crate::collections::Bits;
use crate::json;
use crate::trace::{Action, Doc, Op, OpIx, SlotIx, Spelling};
pub(super) use align::Sides;
use explain::NoElement;

operations! {
    pub(super) enum Operation {
        Insert = "insert" { id: NewId, after: Anchor, value: ValueOrChild, child: ChildUnlessValue },
        Delete = "delete" { target: Target },
    }
}

operations! {
    enum Edit {
        Insert = "insert" { index: Index, value: Value },
        Delete = "delete" { index: Index },
    }
}

impl Operation {
    /// The element that it needs to find.
    #[inline(always)]
    pub fn position(self) -> Option<SlotIx> {
        match self {
            Operation::Insert { after, .. } => after,
            Operation::Delete { target } => Some(target),
        }
    }
}

/// The part of the paper's `valid_rga_msg` that needs a state: an anchor or target is in the list.
pub(super) fn valid_rga_msg(doc: &Doc, present: &Bits<SlotIx>, ops: &[OpIx]) -> Option<NoElement> {
    let position = |op: OpIx| Operation::of(doc.ops[op].action).position();
    if let &[op] = ops {
        return position(op).filter(|&at| !present.contains(at)).map(|slot| NoElement { op, slot });
    }
    let mut created = Bits::default();
    ops.iter().find_map(|&op| {
        let unknown = position(op).filter(|&at| !created.contains(at) && !present.contains(at));
        if let Some(slot) = doc.ops[op].action.creates() {
            created.insert(slot);
        }
        unknown.map(|slot| NoElement { op, slot })
    })
}

pub(super) struct Sequence;

impl Operations for Sequence {
    fn specs(&self) -> &'static [OpSpec] {
        Operation::SPECS
    }

    fn edit_specs(&self) -> &'static [OpSpec] {
        Edit::SPECS
    }

    fn words(&self, doc: &Doc, Op { object, action }: Op) -> Words {
        match Operation::of(action) {
            Operation::Insert { id, .. } => Words {
                aside: Some(format!("id {}", doc.spell_slot(object, id))),
                ..Words::of("insert", doc.spell_content(action))
            },
            Operation::Delete { target } => Words::of("delete", doc.spell_slot(object, target)),
        }
    }

    fn id_noun(&self) -> &'static str {
        "element id"
    }

    fn edit_words(&self, doc: &Doc, edit: Action) -> String {
        match Edit::of(edit) {
            Edit::Insert { index, value } => {
                format!("insert {} at index {index}", doc.spell_value(value))
            }
            Edit::Delete { index } => format!("delete at index {index}"),
        }
    }

    fn edited(&self, doc: &Doc, before: &[u8], edit: Action) -> Option<Vec<u8>> {
        let (index, removed, added) = match Edit::of(edit) {
            Edit::Insert { index, value } => (index, 0, Some(doc.values.get(value))),
            Edit::Delete { index } => (index, 1, None),
        };
        let elements = elements_or_none(before)?;
        let (kept, rest) = elements.split_at_checked(index.try_into().ok()?)?;
        Some(array(kept.iter().copied().chain(added).chain(rest.get(removed..)?.iter().copied())))
    }
}

fn as_text(array: &[u8]) -> Option<Vec<u8>> {
    json::elements(array).and_then(json::joined)
}

impl Reads for Sequence {
    fn agree(&self, one: &[u8], other: &[u8]) -> bool {
        let spells = |array, text| as_text(array).as_deref() == Some(text);
        both_blank(one, other) || spells(one, other) || spells(other, one)
    }

    fn has_shape(&self, value: &[u8]) -> bool {
        matches!(value.first(), Some(b'[' | b'"'))
    }

    fn entries<'a>(&self, value: &'a [u8]) -> Option<Entries<'a>> {
        Some(Vec::from_iter(json::elements(value)?.into_iter().map(|element| (None, element))))
    }

    fn comparable(&self, value: &[u8], other: &[u8]) -> Option<Vec<u8>> {
        other.starts_with(b"\"").then(|| as_text(value)).flatten()
    }

    /// An array or a text is redacted by its elements. This is for a read of any other shape.
    fn redacted(&self, value: &[u8], spelling: &dyn Spelling) -> String {
        format!("{{\"value\":{}}}", spelling.text(value))
    }

    fn follows(&self, _: &Stretch) -> Option<bool> {
        None
    }

    fn may_be_text(&self) -> bool {
        true
    }

    fn parts(&self) -> Option<&dyn Parts> {
        None
    }
}
