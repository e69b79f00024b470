//! One fault, with the evidence that every output format shows.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::diagram::Diagram;
use super::text;
use crate::rule::Rule;
use crate::trace::{DocIx, EventIx};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Severity {
    Error,
    Warning,
}

impl Severity {
    pub fn name(self) -> &'static str {
        ["error", "warning"][self as usize]
    }
}

/// One fault. What merely follows from it is counted within it.
///
/// `Display` gives the whole explanation, as the terminal shows it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finding {
    pub(crate) rule: Rule,
    pub(crate) severity: Severity,
    pub(crate) doc: Option<String>,
    #[serde(flatten)]
    pub(crate) site: Site,
    pub(crate) message: String,
    #[serde(default)]
    pub(crate) related: Vec<Site>,
    /// The steps by which one message happens before another.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) chain: Vec<ChainStep>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) diff: Option<Diff>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) explanation: Vec<Point>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) folded: Vec<Folded>,
    /// The usual cause, and what to do.
    #[serde(default)]
    pub(crate) help: String,
    /// The document and the index of the fault in its run, while the trace is at hand.
    #[serde(skip)]
    pub(crate) origin: Option<(DocIx, usize)>,
    /// Drawn only for a format that shows it.
    #[serde(skip)]
    pub(crate) diagram: Option<Box<Diagram>>,
}

/// An event that a finding points at.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Site {
    #[serde(default)]
    pub node: String,
    pub file: String,
    pub line: u64,
    #[serde(default)]
    pub label: String,
    /// The event's text on one line, shortened around `highlight`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// From which character of `source` to which the label speaks.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub highlight: Option<[usize; 2]>,
    #[serde(skip)]
    pub event: Option<EventIx>,
    #[serde(skip)]
    pub focus: Focus,
}

impl Site {
    pub fn cited(&self) -> Cited {
        Cited { file: self.file.clone(), line: self.line, event: self.event }
    }
}

/// The part of an event that a label speaks of.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Focus {
    /// Whichever of `value`, `digest`, `id` and `text` it has.
    #[default]
    Subject,
    /// The operation with this index, in `op` or `ops`.
    Op(usize),
    Field(&'static str),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ChainStep {
    /// Ids are JSON text, in the trace's spelling.
    pub earlier: String,
    pub later: String,
    pub node: String,
    pub reason: String,
}

/// The stretch where two values differ, with some context.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Diff {
    pub object: Option<String>,
    pub expected: DiffSide,
    pub observed: DiffSide,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct DiffSide {
    /// Whose value this is.
    pub name: String,
    pub before: String,
    pub differing: String,
    pub after: String,
}

/// What sort of sentence a [`Point`] is; `docs/reports.md` says what each means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum PointKind {
    Missing,
    Duplicate,
    SurvivedDelete,
    SurvivedRemove,
    Undelivered,
    WrongOrder,
    Unexplained,
    More,
    AppliedTwice,
    Lost,
    WrongSign,
    Candidates,
    Overflow,
    AddWins,
    StaleMerge,
    LowId,
    WrongShape,
    Untouched,
    Recording,
    SeqGap,
    Since,
    RightReplica,
    AllWrong,
    Majority,
    Harm,
    CannotApply,
    NotCommuting,
    NoHarm,
    HarmUnknown,
    NeverDelivered,
    Element,
    Order,
    Unknown,
    Unseen,
    NoReference,
    NoDisagreement,
    Alone,
    Tie,
    LastAgreement,
    NoAgreement,
    Unnamed,
    NeverArrived,
    Waiting,
    Ready,
    LostAtRestart,
    HeldBy,
    Saved,
    LastVersion,
    Unflushed,
    Overwritten,
    LowerStamp,
    AfterUnset,
    ShouldShow,
    Hidden,
    DiffersAt,
    OppositeOrders,
    AuthorAndReceiver,
    SameOrder,
    Changed,
    ByMerge,
    Witness,
    BeforeMerge,
    OnlySnapshot,
    ReverseOrder,
    ArrivedLate,
    Repeated,
    DeletedAnchor,
    CameEarly,
}

/// One sentence of an explanation, and the facts in it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Point {
    pub kind: PointKind,
    pub text: String,
    /// The element concerned, as JSON text.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
    /// The place in the value that is concerned, as a JSON pointer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pointer: Option<String>,
    /// The events that the sentence names, in its order.
    #[serde(default)]
    pub events: Vec<Cited>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Cited {
    pub file: String,
    pub line: u64,
    #[serde(skip)]
    pub event: Option<EventIx>,
}

/// The faults of one rule that follow from a finding, and the first of them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Folded {
    pub rule: Rule,
    pub count: u64,
    #[serde(flatten)]
    pub first: Cited,
}

impl Finding {
    /// The rule that is broken.
    pub fn rule(&self) -> Rule {
        self.rule
    }

    /// Whether it is an error. A warning leaves the verdict alone.
    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    /// The node at which the fault shows.
    pub fn node(&self) -> &str {
        &self.site.node
    }

    /// The line of the event at fault, counted from 1 in its file or in all the text pushed.
    pub fn line(&self) -> u64 {
        self.site.line
    }

    /// What is wrong, in one sentence.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// Sets the sentence, the label of the event at fault, and the usual cause.
    pub(crate) fn say(
        &mut self,
        message: String,
        label: impl Into<String>,
        help: impl Into<String>,
    ) {
        (self.message, self.site.label, self.help) = (message, label.into(), help.into());
    }

    pub(crate) fn sites(&self) -> impl Iterator<Item = &Site> {
        std::iter::once(&self.site).chain(&self.related)
    }

    pub(crate) fn sites_mut(&mut self) -> impl Iterator<Item = &mut Site> {
        std::iter::once(&mut self.site).chain(&mut self.related)
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&text::finding(self, &text::Style::PLAIN))
    }
}
