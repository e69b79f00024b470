//! The rules. Each is a function of its name, under its formula, that only decides.
//!
//! `x ⊏i y` says that x comes before y in history i, and `≺` is happens-before. A datatype's own
//! rules are in its folder.

mod axioms;
mod delivery;
mod reads;
pub(super) mod sec_convergence;
mod storage;
mod theorems;
mod window;

pub(super) use axioms::*;
pub(super) use delivery::*;
pub(super) use reads::*;
pub(super) use storage::*;
pub(super) use theorems::*;
pub(super) use window::*;

use super::{ViolationKind, Wait};
use crate::network::{HistoryIx, MsgIx};
use crate::trace::{CopyIx, EventIx, IdIx, SendIx, SnapshotIx, StateIx};

/// What a history is about to do.
#[derive(Clone, Copy)]
pub(super) enum Act {
    Broadcast(SendIx),
    Deliver(MsgIx),
    /// A delivery gives this payload.
    Copy(MsgIx, CopyIx),
    Snapshot(SnapshotIx),
    Merge(SnapshotIx),
    /// A state gives the id under which its node edits, as `first` was the first to do.
    EditAs {
        state: StateIx,
        first: StateIx,
    },
}

/// How a delivery stands to what should come first. The network, which keeps ≺ and each sender's
/// order, finds these as it delivers; the rules say whether that was promised.
pub(super) enum Timing {
    /// `missing` precedes `message` and is not delivered yet. It may have been missing for an
    /// earlier delivery already.
    Before {
        message: MsgIx,
        missing: MsgIx,
        also_missed_by: Option<MsgIx>,
    },
    BeforeDep {
        message: MsgIx,
        dep: IdIx,
    },
    /// Each waits for something that comes after the next one's wait.
    Cycle(Box<[Wait]>),
}

/// The violations of a rule on the whole run, each with the history and event that it points at.
pub(super) type Broken = Vec<(HistoryIx, EventIx, ViolationKind)>;
