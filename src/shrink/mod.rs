//! Cutting a recorded trace down to what one finding needs.
//!
//! A fault that shows without reads is found again in any part of the trace that has it, so parts
//! are left out for as long as a new check agrees (`minimise`). A read, though, is the
//! implementation's answer to exactly its deliveries, so those all stay (`past`), unless the read
//! can be cut to a few elements (`projection`).

mod excerpt;
mod minimise;
mod past;
mod projection;
mod provenance;
mod redact;
mod symbols;
mod view;

use excerpt::Excerpt;
use redact::Redacted;

use crate::checker::{Checker, Options};
use crate::collections::Index;
use crate::diagnose::JudgedDoc;
use crate::engine::Violation;
use crate::error::{Error, Result};
use crate::input::Reading;
use crate::report::Finding;
use crate::rule::{Level, Rule};
use crate::trace::{Header, Spelling, Verbatim};

pub(crate) struct Wishes {
    pub redact: bool,
    /// A read is not projected onto a few elements.
    pub whole_read: bool,
}

pub(crate) struct Shrunk {
    /// JSON Lines, with a header.
    pub text: String,
    pub events: usize,
    pub extent: Extent,
}

/// What is left of a trace.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Extent {
    /// No message can go.
    Minimal,
    /// The causal past of what the implementation answered.
    Past,
    /// A few elements of a read, and what they rest on.
    Projected,
}

/// Judges excerpts.
#[derive(Clone)]
struct Judge {
    options: Options,
    header: String,
    rule: Rule,
    /// The rules that an excerpt may break.
    tolerated: Vec<Rule>,
}

impl Judge {
    fn load(&self, text: &str) -> Result<Checker> {
        let mut checker = Checker::new(self.options.clone());
        checker.push_json(text)?;
        checker.settle().map(|()| checker)
    }

    /// Whether an excerpt has a finding of the rule, at its target if it has one, and nothing new.
    fn accepts(&mut self, excerpt: &Excerpt, spelling: &dyn Spelling) -> bool {
        let (text, target) = excerpt.write(&self.header, spelling);
        let Ok(checker) = self.load(&text) else { return false };
        let Some(judged) = checker.docs().next().map(|doc| checker.judged(doc)) else {
            return false;
        };

        let is_found = judged.roots(&self.options.levels).iter().any(|root| {
            let violation = &judged.violations[root.violation];
            let is_here = excerpt.target.is_none() || target.contains(&violation.at.ix());
            violation.kind.rule() == self.rule && is_here
        });
        let broken = broken_rules(&judged.violations, &self.options);
        let is_accepted = is_found && broken.iter().all(|rule| self.tolerated.contains(rule));
        if is_accepted {
            self.tolerated = broken;
        }
        is_accepted
    }
}

fn broken_rules(violations: &[Violation], options: &Options) -> Vec<Rule> {
    let is_broken = |&rule: &Rule| {
        let mut of_rule = violations.iter().filter(|violation| violation.kind.rule() == rule);
        of_rule.any(|violation| violation.level(&options.levels) > Level::Allow)
    };
    Vec::from_iter(Rule::ALL.into_iter().filter(is_broken))
}

/// A small trace with `finding`, which must come from `checker`.
pub(crate) fn shrink(
    checker: &Checker,
    finding: &Finding,
    Wishes { redact, whole_read }: Wishes,
) -> Result<Shrunk> {
    let lost =
        || Error::new("the finding does not survive being written out as a trace of its own");
    let (doc, index) = finding.origin.ok_or_else(lost)?;
    let mut judged = checker.judged(doc);
    let violation = judged.violations[index].clone();
    let mut options = Options { header: Header::default(), ..checker.options.clone() };
    options.reading = Reading { partial: judged.execution.terms.partial, ..Default::default() };
    let tolerated = broken_rules(&judged.violations, &options);
    let mut judge = Judge {
        options,
        header: checker.trace.settings.header_line(),
        rule: finding.rule,
        tolerated,
    };

    let project = || projection::projected(&mut judged, &violation, finding, &mut judge.clone());
    let (text, extent) = match (!whole_read).then(project).flatten() {
        Some(text) => (text, Extent::Projected),
        None => cut(&mut judged, &violation, finding, &mut judge).ok_or_else(lost)?,
    };

    // What is left is read anew, so that it is minimal as it stands in the file, without mending.
    let small = judge.load(&text)?;
    let doc = small.trace.docs.values().next().ok_or_else(lost)?;
    let mut excerpt = Excerpt::whole(doc);
    if extent == Extent::Minimal {
        minimise::minimise(&mut excerpt, &mut judge, false);
    }
    let small_doc = small.docs().next().filter(|_| redact);
    let (verbatim, redacted) =
        (Verbatim(doc), small_doc.map(|own| Redacted::new(small.judged(own))));
    let spelling = redacted.as_ref().map_or(&verbatim as &dyn Spelling, |redacted| redacted);
    if redact && (redacted.is_none() || !judge.accepts(&excerpt, spelling)) {
        return Err(Error::new(
            "the finding does not survive --redact, as it rests on how values are spelled",
        ));
    }
    let (text, _) = excerpt.write(&judge.header, spelling);
    Ok(Shrunk { events: text.lines().count() - 1, text, extent })
}

/// The first of ever wider excerpts that has the finding, minimised if that needs no reads.
fn cut(
    judged: &mut JudgedDoc,
    violation: &Violation,
    finding: &Finding,
    judge: &mut Judge,
) -> Option<(String, Extent)> {
    let (starts, extent) = match past::answers(judged, &violation.kind) {
        None => (minimise::starts(judged, violation, finding), Extent::Minimal),
        Some(answers) => (past::cuts(judged, violation, answers), Extent::Past),
    };
    let spelling = Verbatim(judged.doc);
    let mut starts = starts.into_iter().map(|start| start());
    let mut excerpt = starts.find(|start| judge.accepts(start, &spelling))?;
    if extent == Extent::Minimal {
        minimise::minimise(&mut excerpt, judge, true);
    }
    Some((excerpt.write(&judge.header, &spelling).0, extent))
}
