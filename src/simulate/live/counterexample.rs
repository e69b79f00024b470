//! From the first run that fails to the smallest one that can be found.

use std::time::{Duration, Instant};

use super::played::Played;
use super::session::Session;
use super::shrink_script::{polish, prune, sample};
use super::{random, steps};
use crate::text::count;

/// A failure with more edits is worth a look for another that shrinks better.
const HANDFUL: usize = 5;
const MOST_FAILURES: usize = 8;
/// A run with more edits takes too much shrinking to be worth that look.
const LONGEST_OTHER: usize = 100;
/// Under `--time`, shrinking may take as long again, and at least this.
const LEAST_TIME: Duration = Duration::from_secs(20);

pub(crate) struct Counterexample {
    pub trace: String,
    /// Where it was found and how far it shrank.
    pub origin: String,
    pub steps: Vec<String>,
    /// How many random runs it takes to arrive at it again.
    pub runs: u64,
    pub warnings: Vec<String>,
}

/// A failing run and where it comes from.
#[derive(Clone)]
struct Find {
    played: Played,
    /// The number of the random run that it was shrunk from; 0 for a tiny scenario.
    run: u64,
    edits_at_first: usize,
    /// The random runs that were played in all.
    runs: u64,
}

/// `played` is the random run with the number `run`, or a tiny scenario if that is 0.
pub(super) fn reduce(session: &mut Session, played: Played, run: u64) -> Counterexample {
    let first = Find { edits_at_first: played.edits(), played, run, runs: run };
    // Starting a process for every candidate is slow, and most libraries survive their errors.
    session.adapter.is_trusted = true;
    let (mut best, mut is_spent, mut does_repeat) = shrink_and_repeat(session, first.clone());
    if !does_repeat && session.adapter.pardons > 0 {
        session.adapter.is_trusted = false;
        session.adapter.retire_if_pardoned();
        (best, is_spent, does_repeat) = shrink_and_repeat(session, first);
    }
    let mut warnings = std::mem::take(&mut session.warnings);
    let broke = session.breakdown.as_ref().map(|error| error.to_string().replace("\n  ", "; "));
    warnings.extend(broke.map(|error| format!("after the fault, {error}")));
    warnings.extend((!does_repeat).then(|| {
        "these steps did not fail when they were played again, so the fault depends on \
         chance, such as random ids, or on something that `reset` does not clear"
            .into()
    }));
    Counterexample {
        trace: best.played.trace(),
        origin: origin(&best, session.settings.seed, is_spent),
        steps: steps::steps(&best.played),
        runs: best.runs,
        warnings,
    }
}

/// Also tells whether shrinking met its limit, and whether the result fails again on a process
/// that has reported no error.
fn shrink_and_repeat(session: &mut Session, first: Find) -> (Find, bool, bool) {
    let time = session.settings.time.map(|time| time.max(LEAST_TIME));
    session.start_shrinking(time.and_then(|time| Instant::now().checked_add(time)));
    let best = shrink(session, first);
    let is_spent = session.is_spent();
    session.adapter.retire_if_pardoned();
    session.deadline = None;
    let does_repeat = session.fails(&best.played.script()).is_some();
    (best, is_spent, does_repeat)
}

fn shrink(
    session: &mut Session,
    Find { played, mut run, mut edits_at_first, mut runs }: Find,
) -> Find {
    let (settings, mut failures) = (session.settings, 1);
    // Each stage leaves some of the work to those after it.
    session.allow(30);
    let mut best = prune(session, played);
    let is_pruned = !session.is_spent();
    session.allow(55);
    best = sample(session, best, HANDFUL);
    session.allow(90);
    if !is_pruned {
        best = prune(session, best);
    }
    while best.edits() > HANDFUL && failures < MOST_FAILURES && runs < settings.runs {
        if session.is_spent() {
            break;
        }
        (settings.progress)(format_args!(
            "looking for a failure with under {} edits",
            best.edits()
        ));
        let subject = (session.adapter.simulate(), session.features);
        let script = random::script(subject, settings.seed, runs);
        runs += 1;
        if script.wishes().count() > LONGEST_OTHER {
            continue;
        }
        let Some(failure) = session.fails(&script) else { continue };
        let edits = failure.edits();
        let other = prune(session, failure);
        failures += 1;
        if other.edits() < best.edits() {
            (best, run, edits_at_first) = (other, runs, edits);
        }
    }
    session.allow(100);
    Find { played: polish(session, best), run, edits_at_first, runs }
}

fn origin(find: &Find, seed: u64, is_spent: bool) -> String {
    let (run, before, after) = (find.run, find.edits_at_first, find.played.edits());
    let place = match run {
        0 => "a tiny scenario".into(),
        _ => format!("run {run} of seed {seed}"),
    };
    let shrank = (after < before).then(|| format!(", which shrank to {}", count(after, "edit")));
    let extent = if is_spent { "; shrinking stopped at its limit" } else { "" };
    format!("{place} failed after {}{}{extent}", count(before, "edit"), shrank.unwrap_or_default())
}
