//! Runs that are long enough for the engine's shortcuts.

use crdtcheck::{Datatype, Order};

use crate::oracle::compare::{agree, broken, check, damaged};
use crate::oracle::damage::{damage, interleave};
use crate::oracle::dice::Dice;
use crate::oracle::generate::{Shape, World};
use crate::oracle::trace::{Trace, What};
use crate::seeds;

fn shape(seed: u64, nodes: usize, transfers: usize, dice: &mut Dice) -> Shape {
    let datatype = [Datatype::Rga, Datatype::OrSet, Datatype::Counter][seed as usize % 3];
    let order = dice.of(&[Order::Causal, Order::Causal, Order::Fifo, Order::Deps]);
    let blank = Trace { implicit: dice.one_in(2), ..Trace::blank(datatype, order) };
    Shape { blank, nodes, transfers, ..Shape::small(dice) }
}

/// The run itself passes; it and some damaged copies are judged as by the model.
fn agree_also_when_damaged(trace: &Trace, copies: usize, dice: &mut Dice) {
    assert!(agree(trace, dice).passed());
    for _ in 0..copies {
        let mut copy = trace.clone();
        damage(&mut copy, 3, dice);
        if dice.one_in(2) {
            interleave(&mut copy, dice);
        }
        agree(&copy, dice);
    }
}

/// A join starts from where an earlier one ended, and shares its source's deliveries.
#[test]
fn nodes_join_from_nodes_that_joined() {
    for seed in seeds(40) {
        let dice = &mut Dice::new(&[], seed);
        let shape = shape(seed, 5, 0, dice);
        let mut world = World::new(&shape, dice);
        for _ in 0..12 {
            (0..world.dice.below(8)).for_each(|_| world.step());
            let (source, joiner) = (world.dice.below(5), world.dice.below(5));
            let latest = world.snapshot(source);
            if !world.dice.one_in(4) {
                world.restart(joiner);
            }
            let age = world.dice.of(&[0, 0, 0, 1, 3]);
            world.merge(joiner, latest.saturating_sub(age));
            world.read(joiner);
        }
        agree_also_when_damaged(&world.finish(), 3, dice);
    }
}

/// A merge that would pass over 256 deliveries seeks the first one that it may lack.
#[test]
fn nodes_merge_long_histories_that_they_mostly_have() {
    for seed in seeds(3) {
        let dice = &mut Dice::new(&[], seed);
        let shape = shape(seed, 4, 0, dice);
        let mut world = World::new(&shape, dice);
        for round in 0..330 {
            let author = world.dice.below(4);
            world.broadcast(author);
            (0..4).filter(|node| (round + node) % 9 == 0).for_each(|node| world.catch_up(node));
            if round > 270 && world.dice.one_in(3) {
                let (snapshot, other) = (world.snapshot(author), world.dice.below(4));
                if world.dice.one_in(5) {
                    world.restart(other);
                }
                let age = world.dice.of(&[0, 0, 4]);
                world.merge(other, snapshot.saturating_sub(age));
                world.read(other);
            }
        }
        agree_also_when_damaged(&world.finish(), 1, dice);
    }
}

/// From 4096 events on, a document is judged while it is still being read.
#[test]
fn a_run_that_is_judged_as_it_grows_has_the_same_outcome() {
    for seed in seeds(2) {
        let dice = &mut Dice::new(&[], seed);
        let shape = shape(seed, 24, 60, dice);
        let mut world = World::new(&shape, dice);
        while world.events() < 4300 {
            world.step();
            let node = world.dice.below(24);
            world.catch_up(node);
            (0..4).for_each(|_| world.read(node));
        }
        let trace = world.finish();
        agree_also_when_damaged(&trace, 1, dice);

        // A line that comes last can change what the earlier ones mean.
        let is_source = |what: &What| matches!(what, What::Broadcast { .. } | What::Snapshot(_));
        let mut late =
            dice.pick(trace.lines.iter().filter(|l| is_source(&l.what))).unwrap().clone();
        late.node = 24;
        let lines = trace.lines.iter().cloned().chain([late]).collect();
        assert!(!agree(&Trace { lines, ..trace }, dice).passed());
    }
}

/// The same, for the many small runs: each follows enough events to be judged line by line.
#[test]
fn a_small_run_after_many_events_has_the_same_outcome() {
    let filler = r#"{"node":"n0","event":"read","object":"filler","digest":0}"#;
    for seed in seeds(40) {
        let (trace, mut dice) = damaged(&[], seed);
        let text = trace.text(&mut dice);
        let (header, events) = text.split_once('\n').unwrap();
        let [short, long] = [1, 4096].map(|count| {
            let many = vec![filler; count].join(",");
            check(&format!("{header}\n[{many}]\n{events}"), trace.options())
        });
        assert_eq!((short.verdict(), broken(&short)), (long.verdict(), broken(&long)), "{text}");
    }
}
