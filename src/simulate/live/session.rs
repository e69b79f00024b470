//! An adapter at work: scripts go in, and judged runs come out.

use std::time::Instant;

use super::adapter::{Adapter, Mishap};
use super::played::Played;
use super::{TestSettings, UNSAVED, player};
use crate::checker::{Checker, Options};
use crate::error::{Error, Result};
use crate::report::Report;
use crate::simulate::features::Features;
use crate::simulate::script::Script;
use crate::text::{listed, shorten};

/// How much work may follow the first failure, in requests. It is counted, not timed, so that a
/// seed gives the same result on every machine.
const SHRINKING_WORK: u64 = 120_000;
/// What a start of the adapter counts for.
const WORK_OF_A_START: u64 = 500;
/// What a wait for a reply that never comes counts for.
const WORK_OF_A_TIMEOUT: u64 = 25_000;

pub(super) enum Judged {
    Passed(Box<Report>, Played),
    /// The run up to its first error.
    Failed(Played),
}

pub(super) struct Session<'a> {
    pub settings: &'a TestSettings<'a>,
    pub adapter: Adapter,
    pub features: Features,
    /// No run goes on after this.
    pub deadline: Option<Instant>,
    pub warnings: Vec<String>,
    work_before_shrinking: u64,
    most_work: u64,
    /// The first time that the adapter hung, exited or broke the protocol after a fault.
    pub breakdown: Option<Error>,
}

impl<'a> Session<'a> {
    pub fn open(settings: &'a TestSettings) -> Result<Self> {
        let mut adapter = Adapter::new(&settings.command, settings.datatype, settings.timeout);
        let names = adapter.reset(2).map_err(|mishap| match mishap {
            Mishap::Broken(error) => error,
            Mishap::Refused(_) => {
                adapter.blame(&format!("would not start replicas of {}", settings.datatype.name()))
            }
        })?;
        let (mut features, unknown) = Features::named(names, settings.disorder);
        let known = listed(features.by_name().map(|(name, _)| name), usize::MAX);
        let warnings = Vec::from_iter(unknown.iter().take(10).map(|name| {
            let name = shorten(name, 40);
            format!("the adapter offers the feature {name:?}, which is not one of {known}")
        }));
        let (deadline, most_work, breakdown) = (None, u64::MAX, None);
        Ok(Self {
            settings,
            adapter,
            features,
            deadline,
            warnings,
            work_before_shrinking: 0,
            most_work,
            breakdown,
        })
    }

    /// Plays and judges a run. An error means that the adapter is unusable.
    pub fn attempt(&mut self, script: &Script) -> Result<Judged> {
        let mut played = player::play(&mut self.adapter, self.features, script, self.deadline);
        if played.is_cut_short && played.lines.len() == 1 {
            return Ok(Judged::Passed(Box::new(Report::empty()), played));
        }
        let report = self.judge(&played);
        // A wrong state often makes an implementation crash later. The wrong state is the news.
        if let Some(error) = played.breakdown.take() {
            if !report.as_ref().is_ok_and(|report| !report.passed()) {
                return Err(error);
            }
            self.breakdown.get_or_insert(error);
        }
        let mut report = report.map_err(|error| self.blame_reply(&played, error))?;
        if report.passed() {
            return Ok(Judged::Passed(Box::new(report), played));
        }
        loop {
            let errors = report.findings.iter().filter(|finding| finding.is_error());
            let ends = errors.filter_map(|finding| finding.sites().map(|site| site.line).max());
            let mut head = played.clone();
            head.cut_after(ends.min().map_or(usize::MAX, |line| line as usize));
            let is_shorter = head.lines.len() < played.lines.len();
            match is_shorter.then(|| self.judge(&head)) {
                Some(Ok(earlier)) if !earlier.passed() => (played, report) = (head, earlier),
                _ => return Ok(Judged::Failed(played)),
            }
        }
    }

    /// Plays a run once a fault is known, when nothing that goes wrong may hide that fault.
    pub fn fails(&mut self, script: &Script) -> Option<Played> {
        match self.attempt(script) {
            Ok(Judged::Failed(played)) => return Some(played),
            Ok(Judged::Passed(..)) => {}
            Err(error) => _ = self.breakdown.get_or_insert(error),
        }
        None
    }

    pub fn start_shrinking(&mut self, deadline: Option<Instant>) {
        (self.work_before_shrinking, self.deadline) = (self.work(), deadline);
    }

    /// Limits the work since shrinking began to this percentage of all that it may do.
    pub fn allow(&mut self, percent: u64) {
        self.most_work = self.work_before_shrinking + SHRINKING_WORK * percent / 100;
    }

    pub fn is_spent(&self) -> bool {
        self.work() > self.most_work || self.deadline.is_some_and(|end| Instant::now() >= end)
    }

    fn work(&self) -> u64 {
        let Adapter { requests, starts, timeouts, .. } = self.adapter;
        requests + starts * WORK_OF_A_START + timeouts * WORK_OF_A_TIMEOUT
    }

    fn judge(&self, played: &Played) -> Result<Report> {
        let options = Options { max_findings: 4, ..self.settings.options.clone() };
        let mut checker = Checker::named(UNSAVED, options);
        checker.push_json(&played.trace())?;
        checker.finish()
    }

    /// The checker refuses a trace of ours only for what the adapter put into it.
    fn blame_reply(&mut self, played: &Played, error: Error) -> Error {
        let quoted = played.quoted.iter().find(|(line, _)| Some(*line as u64) == error.0.line);
        let Some((_, exchange)) = quoted else { return error };
        self.adapter.exchange = exchange.clone();
        let has_ops = exchange.replied_with("ops");
        let what = if has_ops { "`ops`" } else { "fields" };
        self.adapter.blame(&format!("gave {what} that cannot be used: {}", error.0.message))
    }
}
