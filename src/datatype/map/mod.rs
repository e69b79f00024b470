//! A map from strings to values or children. It reads as a JSON object.

use super::reads::{Entries, Parts, both_blank};
use super::reference::erase;
use super::writes::simulate::Writing;
use super::writes::{Map, Writes, hidden_edits, members_or_none, object};
use super::{Admits, Datatype, Definition, FieldRole, Reads, Stretch};
use crate::collections::{HashMap, Sort};
use crate::json;
use crate::rule::Rule;
use crate::trace::{Action, Spelling, ValueIx};

pub(super) static DEFINITION: Definition = Definition {
    family: Datatype::Map,
    owns: |roles| roles.has(FieldRole::Key),
    admits: Admits::NamedObjects,
    operations: &Writes,
    named_by_value: false,
    reference: Some(|object, _| erase(Map::new(object, true))),
    reads: &Members,
    broadcast_rules: &[Rule::StampUnique, Rule::StampOrder],
    final_rule: Some((Rule::HiddenEdits, |run| hidden_edits(run, Datatype::Map))),
    simulate: &Writing { has_keys: true },
};

struct Members;

impl Reads for Members {
    fn agree(&self, one: &[u8], other: &[u8]) -> bool {
        both_blank(one, other)
    }

    fn has_shape(&self, value: &[u8]) -> bool {
        value.starts_with(b"{")
    }

    fn entries<'a>(&self, value: &'a [u8]) -> Option<Entries<'a>> {
        Some(Vec::from_iter(
            json::members(value)?.into_iter().map(|(key, value)| (Some(key), value)),
        ))
    }

    fn comparable(&self, _: &[u8], _: &[u8]) -> Option<Vec<u8>> {
        None
    }

    /// An object is redacted by its entries. This is for a read of any other shape.
    fn redacted(&self, value: &[u8], spelling: &dyn Spelling) -> String {
        spelling.text(value)
    }

    fn may_be_text(&self) -> bool {
        false
    }

    fn parts(&self) -> Option<&dyn Parts> {
        Some(self)
    }

    fn follows(&self, stretch: &Stretch) -> Option<bool> {
        Some(stretch.changed_by_themselves(self)?.is_empty())
    }
}

impl Parts for Members {
    fn part_of(&self, action: Action) -> Option<ValueIx> {
        action.key()
    }

    fn differing<'a>(&self, one: &'a [u8], other: &'a [u8]) -> Option<Vec<&'a [u8]>> {
        let (ours, mut theirs) =
            (members_or_none(one)?, HashMap::from_iter(members_or_none(other)?));
        let changed = ours.into_iter().filter(|(key, value)| theirs.remove(key) != Some(value));
        let mut keys = Vec::from_iter(changed.map(|(key, _)| key));
        keys.extend(theirs.into_keys());
        keys.order();
        Some(keys)
    }

    fn restricted(&self, value: &[u8], keep: &dyn Fn(&[u8]) -> bool) -> Option<Vec<u8>> {
        Some(object(json::members(value)?.into_iter().filter(|(key, _)| keep(key))))
    }
}
