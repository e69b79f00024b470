//! The Observed-Remove Set (section 7.2): each value has a set of tags.

mod explain;
mod reference;
mod simulate;
mod tags;

use super::reads::{Entries, Parts, both_blank, elements_or_none, redacted_elements};
use super::reference::erase;
use super::spec::operations;
use super::{Admits, Datatype, Definition, OpSpec, Operations, Reads, Stretch, Words, array};
use crate::collections::{HashSet, Sort};
use crate::json;
use crate::trace::{Action, Doc, Op, Order, Spelling, ValueIx};

pub(super) static DEFINITION: Definition = Definition {
    family: Datatype::OrSet,
    owns: |_| true,
    admits: Admits::Nothing,
    operations: &Set,
    named_by_value: false,
    reference: Some(|_, order| erase(reference::OrSet::new(order != Order::Causal))),
    reads: &Set,
    broadcast_rules: &[],
    final_rule: None,
    simulate: &simulate::Collecting,
};

operations! {
    enum Operation {
        Add = "add" { id: NewId, value: Value },
        /// Without `tags`, it takes whatever its sender holds.
        Remove = "remove" { value: Value, tags: Tags },
    }
}

operations! {
    enum Edit {
        Add = "add" { value: Value },
        Remove = "remove" { value: Value },
    }
}

struct Set;

impl Operations for Set {
    fn specs(&self) -> &'static [OpSpec] {
        Operation::SPECS
    }

    fn edit_specs(&self) -> &'static [OpSpec] {
        Edit::SPECS
    }

    fn words(&self, doc: &Doc, op: Op) -> Words {
        match Operation::of(op.action) {
            Operation::Add { value, .. } => Words::of("add", doc.spell_value(value)),
            Operation::Remove { value, .. } => Words::of("remove", doc.spell_value(value)),
        }
    }

    fn id_noun(&self) -> &'static str {
        "tag"
    }

    fn edit_words(&self, doc: &Doc, edit: Action) -> String {
        match Edit::of(edit) {
            Edit::Add { value } => format!("add {}", doc.spell_value(value)),
            Edit::Remove { value } => format!("remove {}", doc.spell_value(value)),
        }
    }

    fn edited(&self, doc: &Doc, before: &[u8], edit: Action) -> Option<Vec<u8>> {
        let (value, is_added) = match Edit::of(edit) {
            Edit::Add { value } => (doc.values.get(value), true),
            Edit::Remove { value } => (doc.values.get(value), false),
        };
        let others = elements_or_none(before)?.into_iter().filter(|held| *held != value);
        Some(array(others.chain(is_added.then_some(value))))
    }
}

fn sorted(value: &[u8]) -> Option<Vec<&[u8]>> {
    let mut elements = json::elements(value)?;
    elements.order();
    Some(elements)
}

/// The values in which a read of a set is wrong: those that it has too many, lacks, and repeats.
fn wrong_members<'a>(shown: &[&'a [u8]], expected: &[&'a [u8]]) -> [Vec<&'a [u8]>; 3] {
    let (mut met, members) = (HashSet::default(), HashSet::from_iter(expected.iter().copied()));
    let (mut extra, repeated): (Vec<_>, Vec<_>) =
        shown.iter().copied().partition(|&value| met.insert(value));
    extra.retain(|value| !members.contains(value));
    [extra, Vec::from_iter(expected.iter().copied().filter(|value| !met.contains(value))), repeated]
}

impl Reads for Set {
    fn agree(&self, one: &[u8], other: &[u8]) -> bool {
        both_blank(one, other) || sorted(one).is_some_and(|one| Some(one) == sorted(other))
    }

    fn has_shape(&self, value: &[u8]) -> bool {
        value.starts_with(b"[")
    }

    fn entries<'a>(&self, _: &'a [u8]) -> Option<Entries<'a>> {
        None
    }

    fn comparable(&self, value: &[u8], _: &[u8]) -> Option<Vec<u8>> {
        sorted(value).map(array)
    }

    fn redacted(&self, value: &[u8], spelling: &dyn Spelling) -> String {
        redacted_elements(value, spelling).unwrap_or_else(|| spelling.text(value))
    }

    fn follows(&self, stretch: &Stretch) -> Option<bool> {
        Some(stretch.changed_by_themselves(self)?.is_empty())
    }

    fn may_be_text(&self) -> bool {
        false
    }

    fn parts(&self) -> Option<&dyn Parts> {
        Some(self)
    }
}

impl Parts for Set {
    fn part_of(&self, action: Action) -> Option<ValueIx> {
        action.value()
    }

    fn differing<'a>(&self, one: &'a [u8], other: &'a [u8]) -> Option<Vec<&'a [u8]>> {
        Some(wrong_members(&elements_or_none(one)?, &elements_or_none(other)?).concat())
    }

    fn restricted(&self, value: &[u8], keep: &dyn Fn(&[u8]) -> bool) -> Option<Vec<u8>> {
        Some(array(json::elements(value)?.into_iter().filter(|member| keep(member))))
    }
}
