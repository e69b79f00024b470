//! Tests that several rounds of offline clients cost each client the same, however many there are.

use serde_json::{Value, json};

use crate::collections::work;
use crate::{Checker, Level, Options, Rule};

/// Makes an operation from its id, which counts up from 0, and the sender's previous id.
type Edit<'a> = &'a dyn Fn(usize, Option<usize>) -> Value;

/// In each of three rounds, each client makes four edits and exchanges snapshots with a server.
fn rounds(datatype: &str, clients: usize, edit: Edit) -> Vec<Value> {
    let mut events =
        vec![json!({"format": "crdt-trace/1", "local_delivery": "implicit", "datatype": datatype})];
    let mut last = vec![None; clients];
    for turn in 0..3 * clients {
        let node = format!("c{}", turn % clients);
        for id in 4 * turn..4 * turn + 4 {
            let op = edit(id, last[turn % clients].replace(id));
            events.push(json!({"node": node, "event": "broadcast", "id": id, "op": op}));
        }
        for [from, to] in [[&*node, "server"], ["server", &node]] {
            let id = events.len();
            events.push(json!({"node": from, "event": "snapshot", "id": id}));
            events.push(json!({"node": to, "event": "merge", "id": id}));
        }
    }
    events
}

fn checker(events: &[Value], options: Options) -> Checker {
    let mut checker = Checker::new(options);
    events.iter().for_each(|event| checker.push(event).unwrap());
    checker
}

/// Asserts that four times the clients take less than 5.5 times the steps.
fn assert_linear(events: impl Fn(usize) -> Vec<Value>, agreement: Level) {
    // A client is searched for 1,000 lost messages at most, so most must lag by more than that.
    let least = if agreement == Level::Allow { 150 } else { 500 };
    let [few, many] = [least, 4 * least].map(|clients| {
        let mut checker =
            checker(&events(clients), Options::new().level(Rule::Agreement, agreement));
        checker.settle().unwrap();
        work::of(|| {
            let judged = checker.judged(checker.docs().next().unwrap());
            assert_eq!(judged.violations.is_empty(), agreement == Level::Allow);
            assert!(judged.tally.gaps.is_empty());
        })
    });
    assert!(2 * many < 11 * few, "{few} steps grow to {many}");
}

fn typing(id: usize, previous: Option<usize>) -> Value {
    json!({"type": "insert", "after": previous, "value": id})
}

#[test]
fn a_client_that_edits_again_does_not_name_each_of_the_others() {
    assert_linear(|clients| rounds("rga", clients, &typing), Level::Allow);
}

#[test]
fn the_authors_of_a_list_are_not_each_replayed() {
    assert_linear(|clients| rounds("list", clients, &typing), Level::Allow);
}

#[test]
fn clients_that_write_the_same_keys_do_not_each_pass_all_the_writes() {
    let write = |id: usize, _| match id % 12 {
        7 => json!({"type": "unset", "key": "1"}),
        _ => json!({"type": "set", "key": (id % 2).to_string(), "value": id, "stamp": id}),
    };
    assert_linear(|clients| rounds("map", clients, &write), Level::Allow);
}

#[test]
fn clients_that_remove_one_value_do_not_each_pass_all_its_tags() {
    let edit = |id, _| json!({"type": if id % 4 == 2 { "remove" } else { "add" }, "value": 1});
    assert_linear(|clients| rounds("orset", clients, &edit), Level::Allow);
}

#[test]
fn a_lagging_client_does_not_pass_the_predecessors_of_all_that_it_lacks() {
    // An edit that never leaves its author makes a gap at the start of every set.
    let stray = json!({"node": "a", "event": "broadcast", "id": "a", "op": {"type": "increment"}});
    let events = |clients| {
        let mut events = rounds("counter", clients, &|_, _| stray["op"].clone());
        events.insert(1, stray.clone());
        events
    };
    assert_linear(events, Level::Deny);
}

/// The first edit of c90's third round follows the second round up to c90, and no more of it.
#[test]
fn each_of_very_many_predecessors_is_needed() {
    let (late, increment) = (4 * 290, |_, _| json!({"type": "increment"}));
    for (left_out, is_early) in [(None, false), (Some(103), true), (Some(189), true)] {
        let mut events = rounds("counter", 100, &increment);
        let ids = (0..4 * 191).filter(|&id| left_out.is_none_or(|turn| id != 4 * turn + 3));
        let deliver = |id| json!({"node": "new", "event": "deliver", "id": id});
        events.extend(ids.chain([late]).map(deliver));
        let report = checker(&events, Options::new()).finish().unwrap();
        let rules = Vec::from_iter(report.findings().iter().map(|finding| finding.rule()));
        assert_eq!(rules, Vec::from_iter(is_early.then_some(Rule::CausalDelivery)));
    }
}

/// In its second round, c60 inserts at the head. It can see c59's first round, but not c61's.
#[test]
fn an_author_sees_what_its_snapshot_has_and_no_more() {
    let at_head = |id, _| typing(id, None);
    for (other, is_right) in [(4 * 59, false), (4 * 61, true)] {
        let mut events = rounds("list", 100, &at_head);
        // The latest comes first, except that those inserts are moved behind `other`.
        let mut order = Vec::from_iter((0..1200).rev());
        let moved = order.extract_if(.., |id| *id / 4 == 160).collect::<Vec<_>>();
        let place = order.iter().position(|&id| id == other).unwrap();
        order.splice(place + 1..place + 1, moved);
        events.push(json!({"node": "server", "event": "read", "value": order}));
        assert_eq!(checker(&events, Options::new()).finish().unwrap().passed(), is_right);
    }
}
