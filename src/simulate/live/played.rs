//! What happened in a run: the trace, and the actions that wrote it.

use super::adapter::Exchange;
use super::coverage::Coverage;
use crate::datatype::simulate::NodeNumber;
use crate::error::Error;
use crate::simulate::script::{Label, NodeAction, Script};

#[derive(Clone, Default)]
pub(super) struct Played {
    pub nodes: usize,
    pub taken: Vec<TakenAction>,
    pub lines: Vec<String>,
    /// The lines that hold parts of the adapter's replies, and where it gave them.
    pub quoted: Vec<(usize, Exchange)>,
    pub coverage: Coverage,
    /// Why the adapter could not go on.
    pub breakdown: Option<Error>,
    /// The time ran out before the run's end.
    pub is_cut_short: bool,
}

/// An action as it was really taken.
#[derive(Clone)]
pub(super) struct TakenAction {
    pub node: NodeNumber,
    pub action: NodeAction,
    /// What the node did, to follow its name.
    pub words: String,
    /// The messages that a merge brought.
    pub brought: Vec<Label>,
    /// The last line of the trace when it was done.
    pub last_line: usize,
}

impl Played {
    /// Leaves out the actions after the one that wrote `line`.
    pub fn cut_after(&mut self, line: usize) {
        let kept = self.taken.partition_point(|taken| taken.last_line < line);
        if let Some(last) = self.taken.get(kept) {
            self.lines.truncate(last.last_line);
            self.taken.truncate(kept + 1);
        }
    }

    pub fn trace(&self) -> String {
        self.lines.join("\n") + "\n"
    }

    /// A script that plays this run again.
    pub fn script(&self) -> Script {
        let actions = self.taken.iter().map(|taken| (taken.node, taken.action.clone()));
        Script { nodes: self.nodes, actions: Vec::from_iter(actions) }
    }

    pub fn edits(&self) -> usize {
        self.taken.iter().map(|taken| taken.action.wishes().len()).sum()
    }
}
