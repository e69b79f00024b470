//! Testing an implementation through its adapter: play runs until one fails, then shrink it.
//!
//! Each run is written as a trace and judged by the [`Checker`], so a live test can find no fault
//! that `check` would not find in the saved file.

mod adapter;
mod player;
mod process;
mod shrink;
mod story;
mod tiny;

pub(crate) use process::abort;

use std::ffi::OsString;
use std::time::{Duration, Instant};

use adapter::{Adapter, Mishap};
use fastrand::Rng;
use player::Played;

use super::script::{Kind, Script};
use super::workload::{Abilities, Workload};
use crate::checker::{Checker, Options};
use crate::error::{Error, Result};
use crate::report::Report;
use crate::text::count;

/// What findings give as the file of a trace that is not saved.
pub(crate) const UNSAVED: &str = "<run>";

/// How many edits the random runs make, in turn.
const LENGTHS: [usize; 10] = [12, 40, 16, 24, 60, 10, 30, 20, 150, 50];
/// A failure with more edits is worth a look for another that shrinks better.
const HANDFUL: usize = 5;
/// How many requests may follow the first failure. They are counted, not timed, so that a seed
/// gives the same result on every machine.
const SHRINKING_REQUESTS: u64 = 80_000;
const MOST_FAILURES: usize = 6;
/// How often an adapter that broke while shrinking is started again.
const MOST_BREAKDOWNS: usize = 3;

pub(crate) struct Plan {
    pub command: Vec<OsString>,
    pub kind: Kind,
    pub disorder: bool,
    pub seed: u64,
    /// Random runs, after the tiny scenarios.
    pub runs: u64,
    pub time: Option<Duration>,
    pub timeout: Duration,
    pub options: Options,
}

pub(crate) enum Outcome {
    /// All runs in one report.
    Passed(Box<Report>),
    Failed(Counterexample),
}

pub(crate) struct Counterexample {
    pub trace: String,
    /// Where it was found and how far it shrank.
    pub origin: String,
    pub story: Vec<String>,
    /// How many random runs it takes to arrive at it again.
    pub runs: u64,
    pub warnings: Vec<String>,
}

/// A run that ends at its first error.
struct Failure(Played);

impl Failure {
    fn script(&self) -> Script {
        Script {
            nodes: self.0.nodes,
            steps: Vec::from_iter(self.0.steps.iter().map(|step| step.0)),
        }
    }

    fn edits(&self) -> usize {
        shrink::size(&self.script()).0
    }
}

struct Session<'a> {
    plan: &'a Plan,
    adapter: Adapter,
    abilities: Abilities,
    /// The number of the last request that shrinking may start a run at.
    last_request: u64,
    breakdowns: Vec<Error>,
}

pub(crate) fn test(plan: &Plan) -> Result<Outcome> {
    let start = Instant::now();
    let mut session = Session::open(plan)?;
    let (tiny, mut total) = (tiny::scripts(session.abilities), Report::empty());
    let (planned, abilities) = (tiny.len() as u64, session.abilities);
    let random = (0..plan.runs).map(|run| random_script(abilities, plan.seed, run));
    let mut done = 0;
    for script in tiny.into_iter().chain(random) {
        if done > 0 && plan.time.is_some_and(|time| start.elapsed() >= time) {
            break;
        }
        done += 1;
        match session.attempt(script)? {
            Ok(report) => add_passed(&mut total, report),
            Err(failure) => {
                let runs = u64::saturating_sub(done, planned);
                return Ok(Outcome::Failed(session.explain(failure, runs)));
            }
        }
    }
    if done < planned {
        total.warnings.push(format!("--time ran out after {done} of {planned} tiny scenarios"));
    }
    let transfers = match abilities.snapshots {
        true => "with snapshots, merges and restarts",
        false => "snapshots, merges and restarts were skipped, as the adapter does not offer them",
    };
    total.notes.push(format!(
        "played {} and {} of seed {} in {}; {transfers}",
        count(done.min(planned), "tiny scenario"),
        count(done.saturating_sub(planned), "random run"),
        plan.seed,
        count(session.adapter.requests, "request"),
    ));
    total.tidy(plan.options.max_findings);
    Ok(Outcome::Passed(Box::new(total)))
}

/// Warnings are shown from the first run that has any, and counted in the rest.
fn add_passed(total: &mut Report, mut report: Report) {
    if !total.findings.is_empty() {
        report.findings.clear();
    }
    report.omitted_findings = 0;
    report.nodes.retain(|node| !total.nodes.contains(node));
    report.notes.retain(|note| !total.notes.contains(note));
    total.absorb(report);
}

fn random_script(abilities: Abilities, seed: u64, run: u64) -> Script {
    let mut rng = Rng::with_seed(Rng::with_seed(seed).u64(..) ^ run).fork();
    let (nodes, length) = (rng.usize(2..=5), LENGTHS[run as usize % LENGTHS.len()]);
    let (nodes, workload) = match run % 40 {
        // Clocks pass 10, 100 and 256 with a tie at nearly every value.
        4 => (3, Workload::new(abilities, 3, 330, rng).in_lockstep()),
        39 => (2, Workload::new(abilities, 2, 480, rng).in_lockstep()),
        28 => (nodes, Workload::new(abilities, nodes, 300, rng)),
        _ => (nodes, Workload::new(abilities, nodes, length, rng)),
    };
    Script { nodes, steps: Vec::from_iter(workload) }
}

impl<'a> Session<'a> {
    fn open(plan: &'a Plan) -> Result<Self> {
        let mut adapter = Adapter::new(&plan.command, plan.kind, plan.timeout);
        let snapshots = adapter.reset(2).map_err(|mishap| match mishap {
            Mishap::Broken(error) => error,
            Mishap::Refused(_) => {
                adapter.blame(&format!("would not start replicas of {}", plan.kind.name()))
            }
        })?;
        let abilities = Abilities { kind: plan.kind, snapshots, disorder: plan.disorder };
        Ok(Self { plan, adapter, abilities, last_request: u64::MAX, breakdowns: Vec::new() })
    }

    /// Plays and judges a run. The outer error means that the adapter is unusable.
    fn attempt(&mut self, script: Script) -> Result<Result<Report, Failure>> {
        let mut played =
            player::play(&mut self.adapter, self.plan.disorder, script.nodes, script.steps);
        let report = self.judge(&played);
        // A wrong state often makes an implementation crash later. The wrong state is the news.
        if let Some(error) = played.breakdown.take() {
            if !report.as_ref().is_ok_and(|report| !report.passed()) {
                return Err(error);
            }
            self.breakdowns.push(error);
        }
        let mut report = report.map_err(|error| self.blame_ops(&played, error))?;
        if report.passed() {
            return Ok(Ok(report));
        }
        loop {
            let errors = report.findings.iter().filter(|finding| finding.is_error());
            let ends = errors.filter_map(|finding| finding.sites().map(|site| site.line).max());
            let mut head = played.clone();
            head.cut_after(ends.min().map_or(usize::MAX, |line| line as usize));
            let is_shorter = head.lines.len() < played.lines.len();
            match is_shorter.then(|| self.judge(&head)) {
                Some(Ok(earlier)) if !earlier.passed() => (played, report) = (head, earlier),
                _ => return Ok(Err(Failure(played))),
            }
        }
    }

    fn judge(&self, played: &Played) -> Result<Report> {
        let options = Options { max_findings: 4, ..self.plan.options.clone() };
        let mut checker = Checker::named(UNSAVED, options);
        checker.push_json(&played.trace())?;
        checker.finish()
    }

    /// The checker refuses a trace of ours only for what the adapter put into it.
    fn blame_ops(&mut self, played: &Played, error: Error) -> Error {
        let quoted = played.quoted.iter().find(|(line, _)| Some(*line as u64) == error.0.line);
        let Some((_, exchange)) = quoted else { return error };
        self.adapter.exchange = exchange.clone();
        self.adapter.blame(&format!("gave `ops` that cannot be used: {}", error.0.message))
    }

    fn is_spent(&self) -> bool {
        self.adapter.requests > self.last_request || self.breakdowns.len() > MOST_BREAKDOWNS
    }

    /// Plays a run once a fault is known, when nothing that goes wrong may hide that fault.
    fn retry(&mut self, script: Script) -> Option<Failure> {
        if self.is_spent() {
            return None;
        }
        self.attempt(script).map_err(|error| self.breakdowns.push(error)).ok()?.err()
    }

    /// `runs` random runs have been played, the last of which failed; none if a tiny scenario did.
    fn explain(&mut self, first: Failure, mut runs: u64) -> Counterexample {
        self.last_request = self.adapter.requests + SHRINKING_REQUESTS;
        let (mut found, mut failures) = ((runs, first.edits()), 1);
        let mut best = shrink::shrink(self, first);
        let mut is_whole = !self.is_spent();
        while best.edits() > HANDFUL && failures < MOST_FAILURES && runs < self.plan.runs {
            if self.is_spent() {
                break;
            }
            runs += 1;
            let script = random_script(self.abilities, self.plan.seed, runs - 1);
            let Some(failure) = self.retry(script) else { continue };
            let edits = failure.edits();
            let other = shrink::shrink(self, failure);
            failures += 1;
            if other.edits() < best.edits() {
                (best, found, is_whole) = (other, (runs, edits), !self.is_spent());
            }
        }
        let place = match found.0 {
            0 => "a tiny scenario".into(),
            run => format!("run {run} of seed {}", self.plan.seed),
        };
        let (before, after) = (count(found.1, "edit"), count(best.edits(), "edit"));
        let extent = if is_whole { "" } else { "; shrinking stopped at its limit" };
        let origin = match found.1 == best.edits() {
            true => format!("{place} failed after {after}{extent}"),
            false => format!("{place} failed after {before}, which shrank to {after}{extent}"),
        };
        let broke = self.breakdowns.first().map(|error| error.to_string().replace("\n  ", "; "));
        let warnings = Vec::from_iter(broke.map(|error| format!("after the fault, {error}")));
        Counterexample {
            trace: best.0.trace(),
            origin,
            story: story::story(&best.0),
            runs,
            warnings,
        }
    }
}
