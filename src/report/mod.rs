//! The result of a check as plain data, and one renderer for each output format.

mod combine;
pub(crate) mod diagram;
mod finding;
#[cfg(feature = "cli")]
pub(crate) mod github;
#[cfg(feature = "cli")]
pub(crate) mod html;
#[cfg(feature = "cli")]
pub(crate) mod junit;
mod rules;
#[cfg(feature = "cli")]
pub(crate) mod sarif;
mod snippet;
mod summary;
pub(crate) mod text;

pub(crate) use combine::select;
pub use finding::Finding;
pub(crate) use finding::*;
pub(crate) use rules::about;

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::rule::Rule;

pub(crate) const FORMAT: &str = "crdt-report/1";

/// Whether `file` is a made-up name such as `<stdin>`, which no tool could open.
fn is_stream(file: &str) -> bool {
    file.starts_with('<') && file.ends_with('>')
}

/// The outcome of a whole run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// No error, and every node has delivered every message of its document.
    Converged,
    /// No error; some messages have not reached some nodes, which the model allows.
    Consistent,
    /// At least one rule at the level of an error is broken.
    Violated,
    /// Some input could not be used. Only the command line makes such a report; the library
    /// returns an [`Error`].
    Error,
}

impl Verdict {
    pub(crate) fn name(self) -> &'static str {
        ["converged", "consistent", "violated", "error"][self as usize]
    }

    pub(crate) fn exit_code(self) -> u8 {
        [0, 0, 1, 2][self as usize]
    }
}

/// How one rule fared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    /// It was judged throughout and never broken.
    Holds,
    /// It is broken, whether or not that is an error.
    Violated,
    /// It was not, or could not be, judged throughout.
    Skipped,
}

/// A verdict and its reasons.
///
/// `Display` gives the terminal report without colours, and `Serialize` the JSON report.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Report {
    pub(crate) format: String,
    pub(crate) verdict: Verdict,
    #[serde(default)]
    pub(crate) counts: Counts,
    #[serde(default)]
    pub(crate) rules: BTreeMap<Rule, Status>,
    #[serde(default)]
    pub(crate) skipped: BTreeMap<Rule, Skipped>,
    #[serde(default)]
    pub(crate) findings: Vec<Finding>,
    /// Findings left out for the sake of length.
    #[serde(default)]
    pub(crate) omitted_findings: u64,
    /// The first nodes that lack messages; `counts` has the number of all.
    #[serde(default)]
    pub(crate) lagging: Vec<Lag>,
    /// Sorted, so that reports on different documents can be combined.
    #[serde(default)]
    pub(crate) nodes: Vec<String>,
    /// Whether any state was observed, in a sentence.
    #[serde(default)]
    pub(crate) state: String,
    /// The logs were taken for windows of a longer run.
    #[serde(default)]
    pub(crate) partial: bool,
    /// What may have been lost in reading the input.
    #[serde(default)]
    pub(crate) warnings: Vec<String>,
    #[serde(default)]
    pub(crate) notes: Vec<String>,
    /// Under `--each`, every path's own verdict.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) runs: Vec<PathVerdict>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) errors: Vec<Error>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Counts {
    pub docs: u64,
    /// Distinct names.
    pub nodes: u64,
    pub messages: u64,
    /// Logged, implicit and merged.
    pub deliveries: u64,
    pub reads: u64,
    /// Logged events, notes aside.
    pub events: u64,
    pub reads_held_to_reference: u64,
    /// Pairs of reads on the same messages.
    pub read_comparisons: u64,
    /// In a window: reads that were held to the one before them.
    pub reads_held_to_previous: u64,
    /// `state` events, and those among them that had another of their version.
    pub states: u64,
    pub states_compared: u64,
    /// Versions that `--follow` dropped to keep its memory flat.
    pub forgotten_versions: u64,
    /// Documents in which no node is known to lag, yet the nodes are not known to be level.
    pub unsettled_docs: u64,
    pub lagging_nodes: u64,
    pub skipped_lines: u64,
    /// Findings, shown or not.
    pub errors: u64,
    pub warnings: u64,
}

/// Why a rule is `skipped`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Skipped {
    /// Something that the rule covers went unjudged. Otherwise there was nothing to judge.
    pub incomplete: bool,
    pub reason: String,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Lag {
    pub doc: Option<String>,
    pub node: String,
    pub missing: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PathVerdict {
    pub path: String,
    pub verdict: Verdict,
}

impl Report {
    /// The outcome of the run.
    pub fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// Whether no rule at the level of an error is broken.
    pub fn passed(&self) -> bool {
        self.verdict < Verdict::Violated
    }

    /// How `rule` fared.
    pub fn status(&self, rule: Rule) -> Status {
        self.rules.get(&rule).copied().unwrap_or(Status::Skipped)
    }

    /// The faults found, those of the six axioms first.
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// A report on nothing, which others can be combined into.
    pub(crate) fn empty() -> Self {
        Self {
            format: FORMAT.into(),
            verdict: Verdict::Converged,
            counts: Counts::default(),
            rules: BTreeMap::new(),
            skipped: BTreeMap::new(),
            findings: Vec::new(),
            omitted_findings: 0,
            lagging: Vec::new(),
            nodes: Vec::new(),
            state: String::new(),
            partial: false,
            warnings: Vec::new(),
            notes: Vec::new(),
            runs: Vec::new(),
            errors: Vec::new(),
        }
    }

    /// `unjudged` says what a skipped rule has left unjudged.
    pub(crate) fn set_status(&mut self, rule: Rule, status: Status, unjudged: Option<&str>) {
        self.rules.insert(rule, status);
        self.skipped.remove(&rule);
        self.skipped
            .extend(unjudged.map(|why| (rule, Skipped { incomplete: true, reason: why.into() })));
    }

    pub(crate) fn failure(error: Error) -> Self {
        Self { verdict: Verdict::Error, errors: vec![error], ..Self::empty() }
    }

    /// Whether there is nothing but errors to tell.
    pub(crate) fn is_bare_failure(&self) -> bool {
        self.rules.is_empty() && self.runs.is_empty()
    }

    pub(crate) fn to_json(&self) -> String {
        #[derive(Serialize)]
        struct Bare<'a> {
            format: &'a str,
            verdict: Verdict,
            errors: &'a [Error],
        }
        let json = match self.is_bare_failure() {
            true => serde_json::to_string(&Bare {
                format: FORMAT,
                verdict: self.verdict,
                errors: &self.errors,
            }),
            false => serde_json::to_string(self),
        };
        // Only strings, integers and lists of them are written, which cannot fail.
        json.unwrap_or_default() + "\n"
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&text::render(self, &text::Style::PLAIN))
    }
}
