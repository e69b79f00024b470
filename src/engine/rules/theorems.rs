//! What the paper proves from the axioms. `sec_convergence` has a file of its own.

use crate::datatype::Failure;
use crate::engine::ViolationKind;
use crate::network::MsgIx;
use crate::trace::{OpIx, Order, ValueIx};

/// `Deliver m2 ⊏i Deliver m1  ⟹  ¬ m1 ≺ m2`
///
/// The network has found that `message` precedes the earlier delivery `overtaken_by`, perhaps
/// only by way of a cycle.
pub(in crate::engine) fn hb_consistent(
    order: Order,
    message: MsgIx,
    overtaken_by: MsgIx,
    by_cycle: bool,
) -> Option<ViolationKind> {
    (order == Order::Causal).then_some(ViolationKind::TooLate { message, overtaken_by, by_cycle })
}

/// An attempt to apply something that gave no state.
pub(in crate::engine) enum Outcome {
    Reference {
        message: MsgIx,
        op: OpIx,
        failure: Failure,
    },
    /// The implementation reported this error.
    Implementation(ValueIx),
}

/// `op_history xs  ⟹  apply_operations xs initial_state ≠ None`
pub(in crate::engine) fn sec_progress(outcome: Outcome) -> Option<ViolationKind> {
    match outcome {
        Outcome::Reference { failure: Failure::Unknown(_), .. } => None,
        Outcome::Reference { message, op, failure } => {
            Some(ViolationKind::Stuck { message, op, failure: Box::new(failure) })
        }
        Outcome::Implementation(text) => Some(ViolationKind::Error { text }),
    }
}
