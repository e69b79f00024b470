//! Any CRDT: operations are kept as JSON, and reads are only compared with each other, unless a
//! user of the library brings an [`Interpreter`].

mod custom;
mod simulate;

pub(crate) use custom::Custom;
pub use custom::Interpreter;

use super::reads::{Entries, Parts};
use super::spec::operations;
use super::{Admits, Datatype, Definition, OpSpec, Operations, Reads, Stretch, Words};
use crate::json::Scanner;
use crate::text::shorten;
use crate::trace::{Action, Doc, Op, Spelling, ValueIx};

pub(super) static DEFINITION: Definition = Definition {
    family: Datatype::Opaque,
    owns: |_| true,
    admits: Admits::Nothing,
    operations: &Opaque,
    named_by_value: false,
    reference: None,
    reads: &Opaque,
    broadcast_rules: &[],
    final_rule: None,
    simulate: &simulate::Rolling,
};

operations! {
    enum Operation {
        Any = "operation" { text: Plain },
    }
}

fn text(action: Action) -> ValueIx {
    let Operation::Any { text } = Operation::of(action);
    text
}

struct Opaque;

impl Operations for Opaque {
    fn specs(&self) -> &'static [OpSpec] {
        Operation::SPECS
    }

    fn edit_specs(&self) -> &'static [OpSpec] {
        &[]
    }

    fn words(&self, doc: &Doc, op: Op) -> Words {
        // A string describes an edit in words, which escapes would only obscure.
        let words = match Scanner::new(doc.values.get(text(op.action))).string() {
            Ok(string) => Words::of(
                "edit",
                format!("“{}”", shorten(&String::from_utf8_lossy(&string.text()), 100)),
            ),
            Err(_) => Words::of("operation", doc.spell_value(text(op.action))),
        };
        Words { link: None, ..words }
    }

    fn edit_words(&self, doc: &Doc, edit: Action) -> String {
        format!("make {}", doc.spell_value(text(edit)))
    }

    fn edited(&self, _: &Doc, _: &[u8], _: Action) -> Option<Vec<u8>> {
        None
    }
}

impl Reads for Opaque {
    fn agree(&self, _: &[u8], _: &[u8]) -> bool {
        false
    }

    fn has_shape(&self, _: &[u8]) -> bool {
        true
    }

    fn entries<'a>(&self, _: &'a [u8]) -> Option<Entries<'a>> {
        None
    }

    fn comparable(&self, _: &[u8], _: &[u8]) -> Option<Vec<u8>> {
        None
    }

    fn redacted(&self, value: &[u8], spelling: &dyn Spelling) -> String {
        spelling.text(value)
    }

    fn follows(&self, _: &Stretch) -> Option<bool> {
        None
    }

    fn may_be_text(&self) -> bool {
        false
    }

    fn parts(&self) -> Option<&dyn Parts> {
        None
    }
}
