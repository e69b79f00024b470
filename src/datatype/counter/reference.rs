//! The counter's interpreter: the state is the sum of the delivered amounts.

use super::amount;
use crate::datatype::reference::{Objections, Reference};
use crate::datatype::{Failure, Objects};
use crate::trace::{Doc, OpIx};

pub(super) struct Sum;

impl Reference for Sum {
    /// A document has under 2^28 operations of under 2^64 each, so this cannot overflow.
    type State = i128;

    fn initial_state(&self) -> i128 {
        0
    }

    /// The paper puts no constraint on a counter's messages.
    fn valid_msg(&mut self, _: &Doc, _: &i128, _: &[OpIx], _: Objections) {}

    #[inline]
    fn interpret(&mut self, doc: &Doc, op: OpIx, sum: &mut i128) -> Result<(), Failure> {
        *sum += amount(doc.ops[op].action);
        Ok(())
    }

    fn value(&self, _: &Objects, sum: &i128) -> Vec<u8> {
        sum.to_string().into_bytes()
    }

    fn same(&self, _: &Doc, one: &i128, other: &i128) -> bool {
        one == other
    }
}
