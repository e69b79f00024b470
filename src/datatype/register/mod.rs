//! One value or child. It reads as that, or as `null` when it has none.

use super::reads::{Entries, Parts};
use super::reference::erase;
use super::writes::simulate::Writing;
use super::writes::{Map, Writes, hidden_edits};
use super::{Admits, Datatype, Definition, FieldRole, Reads, Stretch};
use crate::rule::Rule;
use crate::trace::Spelling;

pub(super) static DEFINITION: Definition = Definition {
    family: Datatype::Map,
    owns: |roles| !roles.has(FieldRole::Key),
    admits: Admits::NamedObjects,
    operations: &Writes,
    named_by_value: false,
    reference: Some(|object, _| erase(Map::new(object, false))),
    reads: &Whole,
    broadcast_rules: &[Rule::StampUnique, Rule::StampOrder],
    final_rule: Some((Rule::HiddenEdits, |run| hidden_edits(run, Datatype::Register))),
    simulate: &Writing { has_keys: false },
};

struct Whole;

impl Reads for Whole {
    /// `0` and `null` are different values here.
    fn agree(&self, _: &[u8], _: &[u8]) -> bool {
        false
    }

    fn has_shape(&self, _: &[u8]) -> bool {
        true
    }

    fn entries<'a>(&self, value: &'a [u8]) -> Option<Entries<'a>> {
        Some(vec![(None, value)])
    }

    fn comparable(&self, _: &[u8], _: &[u8]) -> Option<Vec<u8>> {
        None
    }

    fn redacted(&self, value: &[u8], spelling: &dyn Spelling) -> String {
        spelling.value(value)
    }

    fn may_be_text(&self) -> bool {
        false
    }

    fn parts(&self) -> Option<&dyn Parts> {
        None
    }

    /// A write that the window does not show may outrank any that it does.
    fn follows(&self, _: &Stretch) -> Option<bool> {
        None
    }
}
