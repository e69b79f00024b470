//! The random runs of a live test: mostly short ones, in which most bugs show, and a few long.

use fastrand::Rng;

use crate::datatype::simulate::{Simulate, pick};
use crate::simulate::features::Features;
use crate::simulate::script::Script;
use crate::simulate::workload::{Pace, Workload};

/// How many are played by default.
pub(crate) const RUNS: u64 = 640;
/// One run in so many is a longer one.
const LONG_EVERY: u64 = 8;
/// How many messages the longer runs send, in turn.
const LENGTHS: [usize; 10] = [12, 40, 16, 24, 60, 10, 30, 20, 150, 50];

/// The same seed and number always give the same script.
pub(super) fn script(subject: (&'static dyn Simulate, Features), seed: u64, run: u64) -> Script {
    let mut rng = Rng::with_seed(Rng::with_seed(seed).u64(..) ^ run).fork();
    let (nodes, turn) = (rng.usize(2..=5), run / LONG_EVERY);
    let (pace, nodes, messages) = match turn % 40 {
        _ if !run.is_multiple_of(LONG_EVERY) => {
            (Pace::Skirmish, pick(&mut rng, &[2, 3, 3, 4]), rng.usize(4..=subject.0.short_run()))
        }
        // Clocks pass 10, 100 and 256 with a tie at nearly every value.
        4 => (Pace::Lockstep, 3, 330),
        39 => (Pace::Lockstep, 2, 480),
        28 => (Pace::Varied, nodes, 300),
        _ => (Pace::Varied, nodes, LENGTHS[turn as usize % LENGTHS.len()]),
    };
    Script { nodes, actions: Vec::from_iter(Workload::new(subject, pace, (nodes, messages), rng)) }
}
