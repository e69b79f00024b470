//! The Increment-Decrement Counter (section 7.1).

mod explain;
mod reference;
mod simulate;

use super::reads::{Entries, Parts, both_blank};
use super::reference::erase;
use super::spec::operations;
use super::{
    Admits, Datatype, Definition, Misread, OpSpec, Operations, Reads, Stretch, Words, is_blank,
};
use crate::json::whole_number;
use crate::report::Finding;
use crate::trace::{Action, Doc, Op, Spelling};

pub(super) static DEFINITION: Definition = Definition {
    family: Datatype::Counter,
    owns: |_| true,
    admits: Admits::Nothing,
    operations: &Counter,
    named_by_value: false,
    reference: Some(|_, _| erase(reference::Sum)),
    reads: &Counter,
    broadcast_rules: &[],
    final_rule: None,
    simulate: &simulate::Counting,
};

operations! {
    /// An edit is written like its operation.
    enum Operation {
        Increment = "increment" or negated "decrement" { by: Amount },
    }
}

#[inline(always)]
fn amount(action: Action) -> i128 {
    let Operation::Increment { by } = Operation::of(action);
    by
}

fn count(value: &[u8]) -> Option<i128> {
    if is_blank(value) { Some(0) } else { whole_number(value) }
}

struct Counter;

impl Operations for Counter {
    fn specs(&self) -> &'static [OpSpec] {
        Operation::SPECS
    }

    fn edit_specs(&self) -> &'static [OpSpec] {
        Operation::SPECS
    }

    fn words(&self, _: &Doc, op: Op) -> Words {
        let by = amount(op.action);
        let noun = if by < 0 { "decrement" } else { "increment" };
        Words { noun, link: Some("by"), subject: by.abs().to_string(), aside: None }
    }

    fn edit_words(&self, _: &Doc, edit: Action) -> String {
        format!("change the count by {}", amount(edit))
    }

    fn edited(&self, _: &Doc, before: &[u8], edit: Action) -> Option<Vec<u8>> {
        Some(count(before)?.checked_add(amount(edit))?.to_string().into_bytes())
    }
}

impl Reads for Counter {
    fn agree(&self, one: &[u8], other: &[u8]) -> bool {
        both_blank(one, other)
    }

    fn has_shape(&self, value: &[u8]) -> bool {
        whole_number(value).is_some()
    }

    fn entries<'a>(&self, _: &'a [u8]) -> Option<Entries<'a>> {
        None
    }

    fn comparable(&self, value: &[u8], _: &[u8]) -> Option<Vec<u8>> {
        is_blank(value).then(|| b"0".to_vec())
    }

    /// A count is the sum of its operations, so neither can change.
    fn redacted(&self, value: &[u8], spelling: &dyn Spelling) -> String {
        match value.first() {
            Some(b'-' | b'0'..=b'9') => String::from_utf8_lossy(value).into_owned(),
            _ => spelling.text(value),
        }
    }

    fn follows(&self, stretch: &Stretch) -> Option<bool> {
        let sum = explain::total(stretch.doc, stretch.ops);
        Some(count(stretch.after) == Some(count(stretch.before)?.checked_add(sum)?))
    }

    fn explain_jump(
        &self,
        stretch: &Stretch,
        misread: &Misread,
        since: &str,
        finding: &mut Finding,
    ) {
        let Some((before, shown)) = count(stretch.before).zip(count(stretch.after)) else {
            return misread.wrong_shape("an integer", finding);
        };
        let (sum, node, of) =
            (explain::total(stretch.doc, stretch.ops), misread.node(), misread.of());
        finding.message = format!(
            "{node} read {shown}{of}, but it read {before} on {since} and its deliveries since add up to {sum}"
        );
        explain::account_for(misread, shown, before.saturating_add(sum), finding);
    }

    fn may_be_text(&self) -> bool {
        false
    }

    fn parts(&self) -> Option<&dyn Parts> {
        None
    }
}
