//! Testing an implementation through its adapter: play runs until one fails, then shrink it.
//!
//! Each run is written as a trace and judged by the [`Checker`](crate::Checker), so a live test can
//! find no fault that `check` would not find in the saved file.

mod adapter;
mod counterexample;
mod coverage;
mod played;
mod player;
mod process;
mod random;
mod session;
mod shrink_script;
mod steps;
mod tiny;

pub(crate) use counterexample::Counterexample;
pub(crate) use process::abort;
pub(crate) use random::RUNS;

use std::ffi::OsString;
use std::time::{Duration, Instant};

use coverage::Coverage;
use session::{Judged, Session};

use crate::Datatype;
use crate::checker::Options;
use crate::error::{Error, Result};
use crate::report::Report;
use crate::rule::{Level, Rule};
use crate::text::{count, grouped};

/// What findings give as the file of a trace that is not saved.
pub(crate) const UNSAVED: &str = "<run>";

pub(crate) struct TestSettings<'a> {
    pub command: Vec<OsString>,
    pub datatype: Datatype,
    pub disorder: bool,
    pub seed: u64,
    /// Random runs, after the tiny scenarios.
    pub runs: u64,
    pub time: Option<Duration>,
    pub timeout: Duration,
    pub options: Options,
    /// Is told in a few words, and often, how far the test has got.
    pub progress: &'a dyn Fn(std::fmt::Arguments),
}

pub(crate) enum TestOutcome {
    /// All runs in one report.
    Passed(Box<Report>),
    Failed(Counterexample),
}

/// The runs that have passed.
struct Passes {
    report: Report,
    coverage: Coverage,
    tiny: usize,
    random: u64,
}

pub(crate) fn test(settings: &TestSettings) -> Result<TestOutcome> {
    let start = Instant::now();
    let mut session = Session::open(settings)?;
    let subject = (session.adapter.simulate(), session.features);
    let tiny = tiny::scripts(subject);
    let mut passes =
        Passes { report: Report::empty(), coverage: Coverage::default(), tiny: 0, random: 0 };
    let is_out_of_time = loop {
        // The tiny scenarios leave half of a limited time to the random runs.
        let is_late = settings.time.is_some_and(|time| start.elapsed() > time / 2);
        let may_be_random = passes.random < settings.runs && passes.tiny > 0;
        let next_tiny = tiny.get(passes.tiny).filter(|_| !(is_late && may_be_random));
        let judged = match next_tiny {
            Some(script) => {
                let (done, all) = (passes.tiny as u64 + 1, tiny.len() as u64);
                (settings.progress)(format_args!(
                    "tiny scenario {} of {}",
                    grouped(done),
                    grouped(all)
                ));
                session.attempt(script)?
            }
            None if may_be_random => {
                let of =
                    (settings.runs < u64::MAX).then(|| format!(" of {}", grouped(settings.runs)));
                let done = grouped(passes.random + 1);
                (settings.progress)(format_args!("random run {done}{}", of.unwrap_or_default()));
                session.attempt(&random::script(subject, settings.seed, passes.random))?
            }
            None => break false,
        };
        match judged {
            Judged::Passed(_, played) if played.is_cut_short => break true,
            Judged::Passed(report, played) => {
                passes.add(*report, played.coverage, next_tiny.is_some())
            }
            Judged::Failed(played) => {
                let run = if next_tiny.is_some() { 0 } else { passes.random + 1 };
                return Ok(TestOutcome::Failed(counterexample::reduce(&mut session, played, run)));
            }
        }
        // The first run is always played to its end, so that there is something to report.
        session.deadline = settings.time.and_then(|time| start.checked_add(time));
        if session.is_spent() {
            break true;
        }
    };
    passes.conclude(session, tiny.len(), is_out_of_time).map(Box::new).map(TestOutcome::Passed)
}

impl Passes {
    /// Warnings are shown from the first run that has any, and counted in the rest.
    fn add(&mut self, mut report: Report, coverage: Coverage, is_tiny: bool) {
        if !self.report.findings.is_empty() {
            report.findings.clear();
        }
        report.omitted_findings = 0;
        report.nodes.retain(|node| !self.report.nodes.contains(node));
        report.notes.retain(|note| !self.report.notes.contains(note));
        self.report.absorb(report);
        self.coverage.add(coverage);
        self.tiny += usize::from(is_tiny);
        self.random += u64::from(!is_tiny);
    }

    /// Fails if the runs have not exercised the datatype, although they had the time.
    fn conclude(self, session: Session, all_tiny: usize, is_out_of_time: bool) -> Result<Report> {
        let Self { mut report, coverage, tiny, random } = self;
        let Session { settings, adapter, features, warnings, .. } = session;
        report.warnings.extend(warnings);
        if tiny < all_tiny {
            let (done, all) = (grouped(tiny as u64), grouped(all_tiny as u64));
            report.warnings.push(format!("--time ran out after {done} of {all} tiny scenarios"));
        }
        match coverage.gap(adapter.simulate().edit_types()) {
            Some(gap) if !is_out_of_time || tiny >= all_tiny.min(100) => {
                let name = settings.datatype.name();
                return Err(Error::new(format!(
                    "the adapter was not tested as {name}: {gap}; docs/adapters.md says what to reply"
                )));
            }
            Some(gap) => {
                let gap = gap.split(", as").next().unwrap_or_default();
                report.warnings.push(format!("there was too little time for a test: {gap}"));
            }
            None => report.warnings.extend(coverage.warnings()),
        }
        report.notes.push(format!(
            "played {} and {} of seed {} in {}",
            count(tiny, "tiny scenario"),
            count(random, "random run"),
            settings.seed,
            count(adapter.requests, "request"),
        ));
        report.notes.extend(coverage.notes(features, adapter.simulate().has_ranges()));
        let is_off = |rule| settings.options.levels.of(rule) == Level::Allow;
        if is_off(Rule::ReadMatchesReference) {
            report.counts.reads_held_to_reference = 0;
        }
        if is_off(Rule::SecConvergence) {
            report.counts.read_comparisons = 0;
        }
        report.tidy(settings.options.max_findings);
        Ok(report)
    }
}
