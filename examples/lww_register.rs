//! A datatype of your own: a last-writer-wins register.
//!
//! [`Lww`] says what the register must do. [`Replica`] stands for your implementation, which
//! records what it does. Run it with `cargo run --example lww_register`.

use std::error::Error;

use crdtcheck::{Checker, Interpreter, NodeRecorder, Options, Recorder, Report};
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
struct Assign {
    time: u64,
    author: String,
    value: String,
}

impl Assign {
    /// Unique, so it also serves as the message id.
    fn stamp(&self) -> (u64, &str) {
        (self.time, &self.author)
    }
}

/// The specification: the greatest time wins, and of equal times the greatest author.
struct Lww;

impl Interpreter for Lww {
    type Op = Assign;
    type State = Option<Assign>;

    fn initial_state(&self) -> Self::State {
        None
    }

    fn interpret(&self, op: &Assign, state: &mut Self::State) -> Result<(), String> {
        if state.as_ref().is_none_or(|held| held.stamp() < op.stamp()) {
            *state = Some(op.clone());
        }
        Ok(())
    }

    fn valid_msg(&self, state: &Self::State, op: &Assign) -> Result<(), String> {
        match state {
            Some(held) if op.time <= held.time => {
                Err(format!("its time must be above {}, which its author has seen", held.time))
            }
            _ => Ok(()),
        }
    }

    fn value(&self, state: &Self::State) -> serde_json::Value {
        state.as_ref().map(|held| held.value.as_str()).into()
    }
}

/// Whether an incoming assignment replaces the one that is held.
type Wins = fn(incoming: &Assign, held: &Assign) -> bool;

const BY_TIME_AND_AUTHOR: Wins = |incoming, held| incoming.stamp() > held.stamp();
/// The bug: of equal times, whichever arrives last stays.
const BY_TIME_ALONE: Wins = |incoming, held| incoming.time >= held.time;

/// The implementation under test.
struct Replica {
    name: &'static str,
    held: Option<Assign>,
    wins: Wins,
    log: NodeRecorder<Vec<u8>>,
}

impl Replica {
    fn assign(&mut self, value: &str) -> Assign {
        let time = self.held.as_ref().map_or(0, |held| held.time) + 1;
        let op = Assign { time, author: self.name.into(), value: value.into() };
        self.log.broadcast(&op.stamp(), &op);
        self.apply(&op);
        op
    }

    fn apply(&mut self, op: &Assign) {
        if self.held.as_ref().is_none_or(|held| (self.wins)(op, held)) {
            self.held = Some(op.clone());
        }
        self.log.deliver(&op.stamp());
        self.log.read(&self.held.as_ref().map(|held| &held.value));
    }
}

/// Lets two replicas assign at once, exchange their messages and go on, and judges the run.
fn check(wins: Wins) -> Result<Report, Box<dyn Error>> {
    let recorder = Recorder::new(Vec::new());
    let replica = |name| Replica { name, held: None, wins, log: recorder.node(name) };
    let (mut alice, mut bob) = (replica("alice"), replica("bob"));

    let (tea, coffee) = (alice.assign("tea"), bob.assign("coffee"));
    alice.apply(&coffee);
    bob.apply(&tea);
    bob.apply(&alice.assign("water"));

    let mut checker = Checker::new(Options::new().interpreter(Lww));
    checker.push_json(&String::from_utf8(recorder.finish()?)?)?;
    Ok(checker.finish()?)
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("Ties broken by author:\n\n{}", check(BY_TIME_AND_AUTHOR)?);
    println!("Ties broken by arrival:\n\n{}", check(BY_TIME_ALONE)?);
    Ok(())
}

#[cfg(test)]
mod tests {
    use crdtcheck::{Rule, Status, Verdict};

    use super::*;

    #[test]
    fn a_correct_register_converges_with_its_reads_judged() {
        let report = check(BY_TIME_AND_AUTHOR).unwrap();
        assert_eq!(report.verdict(), Verdict::Converged, "{report}");
        assert_eq!(report.status(Rule::ReadMatchesReference), Status::Holds);
    }

    #[test]
    fn a_tie_broken_by_arrival_is_caught_though_a_later_write_hides_it() {
        let report = check(BY_TIME_ALONE).unwrap();
        assert_eq!(report.verdict(), Verdict::Violated);
        let finding = &report.findings()[0];
        assert_eq!((finding.rule(), finding.node()), (Rule::ReadMatchesReference, "bob"));
    }

    /// Its replicas agree with each other, so only the specification can show the fault.
    #[test]
    fn a_tie_broken_for_the_wrong_author_is_caught() {
        let report =
            check(|new, held| (new.time, &held.author) > (held.time, &new.author)).unwrap();
        assert_eq!(report.status(Rule::ReadMatchesReference), Status::Violated);
        assert_eq!(report.status(Rule::SecConvergence), Status::Holds);
    }
}
