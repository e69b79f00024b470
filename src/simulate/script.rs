//! What a run consists of.

use crate::datatype::simulate::{NodeNumber, Wish};

/// Names a message or a snapshot. Unlike a position in the script, it stays the same when other
/// actions are left out.
pub(super) type Label = usize;

/// Something that one node does.
#[derive(Clone)]
pub(super) enum NodeAction {
    /// One edit, or a transaction of several.
    Edit(Label, Vec<Wish>),
    Deliver(Label),
    /// Several messages in one call.
    Batch(Vec<Label>),
    Read,
    Snapshot(Label),
    Merge(Label),
    Restart,
    /// Tells the replica which messages have become stable there.
    Collect,
}

impl NodeAction {
    pub fn wishes(&self) -> &[Wish] {
        if let NodeAction::Edit(_, wishes) = self { wishes } else { &[] }
    }
}

#[derive(Clone)]
pub(super) struct Script {
    pub nodes: usize,
    pub actions: Vec<(NodeNumber, NodeAction)>,
}

impl Script {
    pub fn wishes(&self) -> impl Iterator<Item = &Wish> {
        self.actions.iter().flat_map(|(_, action)| action.wishes())
    }
}
