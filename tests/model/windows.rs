//! Logs that are cut, sampled or full of gaps: no false alarm, no false `converged`, and no
//! divergence missed that they hold.

use crdtcheck::{Datatype, Level, Rule, Status, Verdict};

use crate::oracle::compare::{agree, broken, some_levels};
use crate::oracle::damage::{cut_windows, damage, interleave, lose_lines, sample_states, spoil};
use crate::oracle::dice::Dice;
use crate::oracle::extended::sourceless;
use crate::oracle::generate::{Shape, valid};
use crate::oracle::likeness::could_agree;
use crate::oracle::trace::{Shown, Trace, What};
use crate::seeds;

/// A valid run with every kind of event. A window may lack all that tells an object's datatype,
/// so its states have one spelling unless the header names that.
fn run(dice: &mut Dice) -> Trace {
    let small = Shape::small(dice);
    let (transfers, respelled_states) = (dice.of(&[0, 5, 12]), small.blank.named && !small.nested);
    let shape = Shape {
        production: true,
        steps: 20 + dice.below(40),
        transfers,
        respelled_states,
        ..small
    };
    valid(&shape, dice)
}

/// Where a window shows no map, register or child at all, an object that it says nothing of is
/// not taken for a register. So a change in that register's child is a false alarm.
fn drop_reads_of_unseen_registers(trace: &mut Trace) {
    let objects = 0..trace.objects.len();
    let shows_nesting = objects
        .flat_map(|object| trace.ops(object))
        .any(|op| op.write().is_some() || op.child().is_some());
    let may_nest = trace.objects.len() > 1 && !trace.named && !trace.opaque;
    for line in trace.lines.iter_mut().filter(|_| may_nest && !shows_nesting) {
        if matches!(&line.what, What::Read(read) if trace.objects[read.object] == Datatype::Register)
        {
            // Any line that changes nothing will do in its place.
            line.what = What::ReceiveSnapshot(0);
        }
    }
}

#[test]
fn no_window_of_a_valid_run_is_a_violation() {
    for seed in seeds(250) {
        let dice = &mut Dice::new(&[], seed);
        let mut trace = run(dice);
        cut_windows(&mut trace, dice);
        drop_reads_of_unseen_registers(&mut trace);
        let report = agree(&trace, dice);
        assert_eq!(report.verdict(), Verdict::Consistent, "{}{report}", trace.text(dice));
    }
}

#[test]
fn no_window_with_gaps_is_a_violation() {
    for seed in seeds(200) {
        let dice = &mut Dice::new(&[], seed);
        let mut trace = run(dice);
        cut_windows(&mut trace, dice);
        let restarts =
            |trace: &Trace| trace.lines.iter().filter(|l| l.what == What::Restart).count();
        let before = restarts(&trace);
        lose_lines(&mut trace, dice);
        drop_reads_of_unseen_registers(&mut trace);
        let report = agree(&trace, dice);
        // The rules on deliveries take the lines around a lost restart for one history.
        let on_states = [Rule::SecConvergence, Rule::ReadMatchesReference, Rule::Durability];
        let is_excused =
            restarts(&trace) < before && !broken(&report).iter().any(|r| on_states.contains(r));
        assert!(report.passed() || is_excused, "{}{report}", trace.text(dice));
    }
}

#[test]
fn wrong_reads_in_a_window_are_found_as_by_the_model() {
    let (mut diverged, mut wrong) = (0, 0);
    for seed in seeds(300) {
        let dice = &mut Dice::new(&[], seed);
        let shape = Shape { nodes: 2, steps: 60, production: false, ..Shape::small(dice) };
        let mut trace = valid(&shape, dice);
        let reads = trace.lines.iter_mut().filter_map(|line| match &mut line.what {
            What::Read(shown) => Some(shown),
            _ => None,
        });
        dice.pick(reads).and_then(|shown| spoil(shown, dice));
        if dice.one_in(4) {
            damage(&mut trace, 2, dice);
        }
        cut_windows(&mut trace, dice);
        let report = agree(&trace, dice);
        diverged += usize::from(report.status(Rule::SecConvergence) == Status::Violated);
        wrong += usize::from(report.status(Rule::ReadMatchesReference) == Status::Violated);
    }
    assert!(diverged >= 10 && wrong >= 5, "{diverged} and {wrong}");
}

#[test]
fn no_sample_of_the_states_of_a_valid_run_is_a_violation() {
    for seed in seeds(100) {
        let dice = &mut Dice::new(&[], seed);
        let mut trace = run(dice);
        trace.levels.clear();
        sample_states(&mut trace, dice);
        interleave(&mut trace, dice);
        let report = agree(&trace, dice);
        assert!(report.passed(), "{}{report}", trace.text(dice));
    }
}

fn state(what: &What) -> Option<(u64, &Shown)> {
    if let What::State { version, shown } = what { Some((*version, shown)) } else { None }
}

/// Changes a state that has a twin, so that no datatype could reconcile them. Returns both.
fn plant(trace: &mut Trace, dice: &mut Dice) -> Option<[What; 2]> {
    let states = Vec::from_iter(trace.lines.iter().map(|line| state(&line.what)));
    let key = |at: usize| states[at].map(|(version, shown)| (version, shown.object));
    let pairs = (0..states.len()).flat_map(|a| (0..states.len()).map(move |b| (a, b)));
    let (at, twin) =
        dice.pick(pairs.filter(|&(a, b)| a != b && key(a).is_some() && key(a) == key(b)))?;
    let ((version, shown), (_, right)) = states[at].zip(states[twin])?;
    let mut shown = shown.clone();
    spoil(&mut shown, dice)?;
    let differs =
        shown.value.as_ref().zip(right.value.as_ref()).is_some_and(|(a, b)| !could_agree(a, b))
            || shown.digest.zip(right.digest).is_some_and(|(a, b)| a != b);
    differs.then(|| {
        trace.lines[at].what = What::State { version, shown };
        [at, twin].map(|at| trace.lines[at].what.clone())
    })
}

#[test]
fn a_planted_divergence_is_found_in_every_window_that_holds_both_states() {
    let mut found = 0;
    for seed in seeds(100) {
        let dice = &mut Dice::new(&[], seed);
        let mut trace = run(dice);
        let Some(pair) = (0..5).find_map(|_| plant(&mut trace, dice)) else { continue };
        let cuts: [fn(&mut Trace, &mut Dice); 4] =
            [cut_windows, lose_lines, sample_states, interleave];
        for _ in 0..5 {
            let mut window = trace.clone();
            for cut in cuts {
                if dice.one_in(2) {
                    cut(&mut window, dice);
                }
            }
            if pair.iter().all(|state| window.has(|what| what == state)) {
                let report = agree(&window, dice);
                let status = report.status(Rule::SecConvergence);
                assert_eq!(status, Status::Violated, "{}{report}", window.text(dice));
                found += 1;
            }
        }
    }
    assert!(found > 100, "{found}");
}

/// Without `--partial`, only a delivery or merge that lacks its source shows that the logs are cut.
#[test]
fn no_levels_make_a_window_converge_or_compare_its_reads_on_unknown_sets() {
    let mut tried = 0;
    for seed in seeds(200) {
        let dice = &mut Dice::new(&[], seed);
        let mut trace = run(dice);
        cut_windows(&mut trace, dice);
        drop_reads_of_unseen_registers(&mut trace);
        trace.partial = dice.one_in(4);
        trace.levels = some_levels(dice);
        trace.levels.insert(Rule::DeliveryHasACause, dice.of(&[Level::Allow, Level::Warn]));
        let report = agree(&trace, dice);
        if trace.partial || !sourceless(&trace).is_empty() {
            assert_eq!(report.verdict(), Verdict::Consistent, "{}{report}", trace.text(dice));
            let compared =
                [Rule::SecConvergence, Rule::ReadMatchesReference].map(|r| report.status(r));
            assert!(!compared.contains(&Status::Violated), "{}{report}", trace.text(dice));
            tried += usize::from(!trace.partial);
        }
    }
    assert!(tried > 50, "{tried}");
}
