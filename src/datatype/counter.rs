//! The Increment-Decrement Counter (section 7.1).

use super::{Failure, Objection, Reference};
use crate::trace::{Action, Doc, OpIx};

pub(super) struct Counter;

impl Reference for Counter {
    /// A document has under 2^28 operations of under 2^64 each, so this cannot overflow.
    type State = i128;

    fn initial_state(&self) -> i128 {
        0
    }

    /// The paper puts no constraint on a counter's messages.
    fn valid_msg(&mut self, _: &Doc, _: &i128, _: &[OpIx], _: &mut dyn FnMut(OpIx, Objection)) {}

    fn interpret(&mut self, doc: &Doc, op: OpIx, sum: &mut i128) -> Result<(), Failure> {
        if let Action::Count(amount) = doc.ops[op].action {
            *sum += amount.get();
        }
        Ok(())
    }

    fn value(&self, _: &Doc, sum: &i128) -> Vec<u8> {
        sum.to_string().into_bytes()
    }
}
