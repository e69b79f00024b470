//! Maps, registers and nested documents.

use crdtcheck::{Datatype, Order, Rule, Status};

use crate::oracle::compare::{agree, agree_also_when_damaged};
use crate::oracle::damage::{make_reads_faithful, spoil};
use crate::oracle::dice::Dice;
use crate::oracle::generate::{Shape, Stamps, valid};
use crate::oracle::trace::{Line, Shown, Trace, What};
use crate::seeds;

/// Writes to one key, with each kind of stamps under each order in turn.
fn one_key(seed: u64, steps: usize, dice: &mut Dice) -> Trace {
    let mut shape = Shape::of(vec![dice.of(&[Datatype::Map, Datatype::Register])], dice);
    shape.blank.order = [Order::Deps, Order::Fifo, Order::Causal][seed as usize % 3];
    shape.blank.opaque = false;
    let (stamps, nodes) = (vec![Stamps::ALL[seed as usize % 5]], 2 + dice.below(4));
    valid(&Shape { keys: 1, stamps, nodes, steps, production: false, ..shape }, dice)
}

#[test]
fn a_nested_document_is_judged_as_by_the_model() {
    for seed in seeds(60) {
        let dice = &mut Dice::new(&[], seed);
        agree_also_when_damaged(&valid(&Shape::nested(dice), dice), 2, dice);
    }
}

#[test]
fn a_long_run_on_one_key_is_judged_as_by_the_model() {
    for seed in seeds(15) {
        let dice = &mut Dice::new(&[], seed);
        agree_also_when_damaged(&one_key(seed, 300, dice), 1, dice);
    }
}

/// New nodes deliver the writes in any order at all, and read after each.
#[test]
fn a_keys_state_depends_on_the_delivered_writes_alone() {
    let mut refused = 0;
    for seed in seeds(100) {
        let dice = &mut Dice::new(&[], seed);
        let mut trace = Trace { order: Order::Deps, ..one_key(seed, 40, dice) };
        trace.levels.clear();
        let mut ids = Vec::new();
        for line in &mut trace.lines {
            if let What::Broadcast { id, deps, .. } = &mut line.what {
                deps.clear();
                ids.push(id.clone());
            }
        }
        let read = What::Read(Shown { values: Some([0; 0].into()), ..Shown::default() });
        for node in 10..12 {
            dice.shuffle(&mut ids);
            let events = ids
                .iter()
                .flat_map(|id| [What::Deliver { id: id.clone(), ops: None }, read.clone()]);
            trace.lines.extend(events.map(|what| Line { node, what }));
        }
        make_reads_faithful(&mut trace);
        let report = agree(&trace, dice);
        assert!(report.passed(), "{}{report}", trace.text(dice));

        // The value of a read that is a little older or newer is the likeliest to slip through.
        let end = trace.lines.len() - 1 - 2 * dice.below(ids.len());
        let other = trace.lines[end - 2].what.clone();
        match (&mut trace.lines[end].what, other) {
            (What::Read(shown), What::Read(other)) if dice.one_in(2) => shown.value = other.value,
            (What::Read(shown), _) => _ = spoil(shown, dice),
            _ => unreachable!(),
        }
        refused +=
            usize::from(agree(&trace, dice).status(Rule::ReadMatchesReference) == Status::Violated);
    }
    assert!(refused > 20, "{refused}");
}
