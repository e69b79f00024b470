//! Runs that are long enough for the engine's shortcuts.

use crdtcheck::{Datatype, Options, Order, Rule, Status};
use serde_json::json;

use crate::oracle::compare::{agree, agree_also_when_damaged, broken, check, damaged};
use crate::oracle::dice::Dice;
use crate::oracle::generate::{Shape, World};
use crate::oracle::trace::{Trace, What, json_lines};
use crate::seeds;

fn shape(seed: u64, nodes: usize, transfers: usize, dice: &mut Dice) -> Shape {
    let datatype =
        [Datatype::Rga, Datatype::OrSet, Datatype::Counter, Datatype::Map][seed as usize % 4];
    let order = dice.of(&[Order::Causal, Order::Causal, Order::Fifo, Order::Deps]);
    let blank = Trace { implicit: dice.one_in(2), ..Trace::blank(datatype, order) };
    Shape { blank, nodes, transfers, ..Shape::of(vec![datatype], dice) }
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
    for seed in seeds(4) {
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
    let filler = r#"{"node":"idle","event":"read","object":"filler","digest":0}"#;
    for seed in seeds(40) {
        let (trace, mut dice) = damaged(&[], seed);
        let mut records = trace.records(&mut dice);
        if dice.one_in(3) && !trace.has(|what| *what == What::Lost) {
            (0..).zip(&mut records[1..]).for_each(|(seq, record)| record["seq"] = json!(seq));
            let (early, late) = (1 + dice.below(trace.lines.len()), trace.lines.len());
            records[early..=late].rotate_left(1);
        }
        let text = json_lines(&records);
        let (header, events) = text.split_once('\n').unwrap();
        let [short, long] = [1, 4096].map(|count| {
            let many = vec![filler; count].join(",");
            check(&format!("{header}\n[{many}]\n{events}"), trace.options())
        });
        assert_eq!((short.verdict(), broken(&short)), (long.verdict(), broken(&long)), "{text}");
    }
}

/// Here the first lines are faultless, so the engine has nothing to make it start over.
#[test]
fn a_last_line_that_changes_the_meaning_of_many_before_it_is_heeded() {
    let start = r#"{"format":"crdt-trace/1","local_delivery":"implicit"}
        {"node":"a","seq":1,"event":"broadcast","id":1,"op":{"type":"increment"}}
        {"node":"a","seq":3,"event":"snapshot","id":"s"}
        {"node":"b","event":"merge","id":"s"}"#;
    let reads = vec![r#"{"node":"b","event":"read","value":1}"#; 4096].join(",");
    let after = |last: &str| check(&format!("{start}\n[{reads}]\n{last}"), Options::new());

    let report =
        after(r#"{"node":"a","seq":2,"event":"broadcast","id":2,"op":{"type":"increment"}}"#);
    assert_eq!(broken(&report), [Rule::ReadMatchesReference]);
    for last in [
        r#"{"node":"c","event":"broadcast","id":1,"op":{"type":"decrement"}}"#,
        r#"{"node":"c","event":"snapshot","id":"s"}"#,
    ] {
        let report = after(last);
        assert_eq!(broken(&report), [Rule::MsgIdUnique]);
        assert_eq!(report.status(Rule::ReadMatchesReference), Status::Skipped);
    }
}

#[test]
fn a_merge_finds_the_one_new_message_wherever_it_stands_in_a_long_history() {
    let event = |node: &str, event: &str, id: usize| json!({"node": node, "event": event, "id": id, "op": {"type": "increment"}});
    for place in [0, 63, 64, 200, 300] {
        let mut events = vec![json!({"format": "crdt-trace/1", "local_delivery": "implicit"})];
        events.extend((0..300).map(|id| event("author", "broadcast", id)));
        events.push(event("other author", "broadcast", 300));
        let order = (0..place).chain([300]).chain(place..300);
        events.extend(order.map(|id| event("source", "deliver", id)));
        events.extend((0..300).map(|id| event("merger", "deliver", id)));
        events.extend([
            json!({"node": "source", "event": "snapshot", "id": 0}),
            json!({"node": "merger", "event": "merge", "id": 0}),
            json!({"node": "merger", "event": "read", "value": 301}),
        ]);
        assert!(check(&json_lines(&events), Options::new()).passed(), "{place}");
    }
}

/// Once a server has given its messages to a few clients, the next ones share its state.
#[test]
fn offline_clients_exchange_snapshots_with_a_server() {
    for seed in seeds(6) {
        let dice = &mut Dice::new(&[], seed);
        let shape = shape(seed, 14, 0, dice);
        let mut world = World::new(&shape, dice);
        for _ in 0..2 {
            (0..50).for_each(|_| {
                world.broadcast(0);
                world.catch_up(0);
            });
            for client in 1..14 {
                for _ in 0..=world.dice.below(2) {
                    world.broadcast(client);
                    world.deliver_own(client);
                }
                let mut ways = [(client, 0), (0, client)];
                ways.rotate_left(world.dice.below(2));
                for (from, to) in ways {
                    let snapshot = world.snapshot(from);
                    world.merge(to, snapshot);
                }
                if world.dice.one_in(5) {
                    let node = world.dice.of(&[0, client]);
                    let saved = world.snapshot(node);
                    world.restart(node);
                    world.merge(node, saved);
                }
                world.read(client);
            }
        }
        agree_also_when_damaged(&world.finish(), 2, dice);
    }
}
