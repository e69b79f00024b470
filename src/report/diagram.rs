//! A space-time diagram as plain data: which events to draw and what to say of each, not where.

use super::{Cited, DiffSide};
use crate::trace::{DocIx, Kind};

#[derive(Clone, Debug)]
pub(crate) struct Diagram {
    pub origin: DocIx,
    pub doc: Option<String>,
    pub lanes: Vec<Lane>,
    /// Each comes after those in its causal past, unless they lie on a cycle.
    pub marks: Vec<Mark>,
    pub arrows: Vec<Arrow>,
    /// How many the document has, drawn or not.
    pub events: usize,
    pub nodes: usize,
}

impl Diagram {
    pub fn is_whole(&self) -> bool {
        self.marks.len() == self.events
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Lane {
    pub node: String,
    /// How many events follow the last that is drawn.
    pub hidden_after: usize,
}

/// What an event has to do with a finding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Role {
    Context,
    Witness,
    Fault,
}

/// One event.
#[derive(Clone, Debug)]
pub(crate) struct Mark {
    pub lane: usize,
    /// How many events lie between the lane's previous mark and this one.
    pub hidden_before: usize,
    /// `None` for an error of the implementation.
    pub kind: Option<Kind>,
    pub role: Role,
    /// The id, the value read, or the text.
    pub subject: String,
    /// A broadcast's operations in a few words.
    pub gist: String,
    /// What the finding says of it.
    pub remark: String,
    /// What happens here, in full.
    pub sentence: String,
    pub cited: Cited,
    pub source: String,
    /// It receives from an event that is not drawn.
    pub from_elsewhere: bool,
    /// For each mark, whether it is in this one's causal past, also by way of events not drawn.
    pub past: Vec<bool>,
    pub state: MarkState,
}

impl Mark {
    pub fn kind_name(&self) -> &'static str {
        self.kind.map_or("error", Kind::name)
    }
}

/// A node's state right after an event.
#[derive(Clone, Debug)]
pub(crate) struct MarkState {
    pub object: Option<String>,
    /// How many messages its history has delivered.
    pub delivered: u32,
    /// Or why there is none.
    pub reference: Result<Excerpt, String>,
    pub observed: Option<Excerpt>,
    /// Whether a read matches the reference, if that was judged.
    pub is_right: Option<bool>,
}

/// Part of a value: what precedes a difference, the difference, and what follows.
#[derive(Clone, Debug, serde::Serialize)]
pub(crate) struct Excerpt(pub [String; 3]);

impl From<DiffSide> for Excerpt {
    fn from(side: DiffSide) -> Self {
        Self([side.before, side.differing, side.after])
    }
}

/// From a broadcast to a delivery, or from a snapshot to a merge; both are indexes of marks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Arrow {
    pub from: usize,
    pub to: usize,
    /// The id is shared, so the trace does not say which sender is meant.
    pub is_doubtful: bool,
}
