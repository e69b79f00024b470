//! Sequences that are not an RGA. Any order of concurrent inserts will do, as long as one order
//! explains the whole run.

mod explain;
mod open;
mod order;
mod reference;
mod search;
mod sight;
mod simulate;
mod split;

use super::reference::erase;
use super::sequence::Sequence;
use super::{Admits, Datatype, Definition};
use crate::rule::Rule;

pub(super) static DEFINITION: Definition = Definition {
    family: Datatype::Rga,
    owns: |_| true,
    admits: Admits::Anything,
    operations: &Sequence,
    named_by_value: true,
    reference: Some(|object, _| erase(reference::List::new(object))),
    reads: &Sequence,
    broadcast_rules: &[],
    final_rule: Some((Rule::ListOrder, order::list_order)),
    simulate: &simulate::TYPING,
};
