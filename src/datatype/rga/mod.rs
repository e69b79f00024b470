//! The Replicated Growable Array (section 6): ids decide the order of concurrent inserts.

mod explain;
mod letters;
mod order;
mod projection;
mod reference;
mod simulate;

pub(crate) use order::Order as ElementOrder;

use super::reference::erase;
use super::sequence::Sequence;
use super::{Admits, Datatype, Definition};
use crate::rule::Rule;

pub(super) static DEFINITION: Definition = Definition {
    family: Datatype::Rga,
    owns: |_| true,
    admits: Admits::Nothing,
    operations: &Sequence,
    named_by_value: false,
    reference: Some(|object, _| erase(reference::Rga::new(object))),
    reads: &Sequence,
    broadcast_rules: &[Rule::RgaIdOrder],
    final_rule: None,
    simulate: &simulate::TYPING,
};
