//! From the first run that fails to the smallest one that can be found.

use std::time::{Duration, Instant};

use super::played::Played;
use super::session::Session;
use super::shrink_script::{polish, prune};
use super::{random, steps};
use crate::text::count;

/// A failure with more edits is worth a look for another that shrinks better.
const HANDFUL: usize = 5;
const MOST_FAILURES: usize = 8;
/// The rest of the work, in percent, is kept for polishing the best failure.
const SHARE_FOR_SEARCH: u64 = 75;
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

/// `first` is the random run with the number `runs`, or a tiny scenario if that is 0.
pub(super) fn reduce(session: &mut Session, first: Played, mut runs: u64) -> Counterexample {
    let settings = session.settings;
    session.start_shrinking();
    session.deadline =
        settings.time.and_then(|time| Instant::now().checked_add(time.max(LEAST_TIME)));
    let (mut found, mut failures) = ((runs, first.edits()), 1);
    let mut best = prune(session, first);
    while best.edits() > HANDFUL && failures < MOST_FAILURES && runs < settings.runs {
        if session.is_spent() || session.share_spent() > SHARE_FOR_SEARCH {
            break;
        }
        (settings.progress)(format_args!(
            "looking for a failure with under {} edits",
            best.edits()
        ));
        let subject = (session.adapter.simulate(), session.features);
        let script = random::script(subject, settings.seed, runs);
        runs += 1;
        let Some(failure) = session.fails(&script) else { continue };
        let edits = failure.edits();
        let other = prune(session, failure);
        failures += 1;
        if other.edits() < best.edits() {
            (best, found) = (other, (runs, edits));
        }
    }
    let best = polish(session, best);
    let origin = origin(found, best.edits(), settings.seed, session.is_spent());

    // A process that has played many runs may carry something over from them.
    session.adapter.retire();
    session.deadline = None;
    let does_repeat = session.fails(&best.script()).is_some();
    let mut warnings = std::mem::take(&mut session.warnings);
    let broke = session.breakdown.as_ref().map(|error| error.to_string().replace("\n  ", "; "));
    warnings.extend(broke.map(|error| format!("after the fault, {error}")));
    warnings.extend((!does_repeat).then(|| {
        "these steps did not fail again on a newly started adapter, so the fault depends on \
         chance, such as random ids, or on something that `reset` does not clear"
            .into()
    }));
    Counterexample { trace: best.trace(), origin, steps: steps::steps(&best), runs, warnings }
}

fn origin((run, before): (u64, usize), after: usize, seed: u64, is_spent: bool) -> String {
    let place = match run {
        0 => "a tiny scenario".into(),
        _ => format!("run {run} of seed {seed}"),
    };
    let shrank = (after < before).then(|| format!(", which shrank to {}", count(after, "edit")));
    let extent = if is_spent { "; shrinking stopped at its limit" } else { "" };
    format!("{place} failed after {}{}{extent}", count(before, "edit"), shrank.unwrap_or_default())
}
