//! `list_order`: against brute force on small lists, and on a long session of a real library.

use std::collections::BTreeSet;

use crdtcheck::{Checker, Datatype, Options, Order, Rule, Status};
use serde_json::json;
use yrs::updates::decoder::Decode;
use yrs::{GetString, Text, Transact};

use crate::oracle::compare::agree;
use crate::oracle::dice::Dice;
use crate::oracle::generate::{Shape, valid};
use crate::oracle::trace::{Action, Id, Line, Op, Shown, Trace, What};
use crate::seeds;

/// With no order promised, an author or reader can have seen any elements. So each insert and read
/// gets a node of its own, and the puzzle can be any at all. Most of it follows one hidden order.
fn puzzle(dice: &mut Dice) -> Trace {
    let mut trace = Trace { implicit: true, ..Trace::blank(Datatype::List, Order::Deps) };
    let (elements, reads, mistakes) = (5 + dice.below(6), dice.below(5), dice.of(&[3, 10, 40]));
    let mut places = Vec::from_iter(0..elements);
    dice.shuffle(&mut places);
    let (id, value) = (|e: usize| Id::Integer(e as i128), |e: usize| char::from(b'a' + e as u8));
    for node in 0..elements + reads {
        let mut seen = Vec::from_iter((0..node.min(elements)).filter(|_| dice.one_in(2)));
        seen.sort_by_key(|&e| places[e]);
        let deliveries = seen.iter().map(|&e| What::Deliver { id: id(e), ops: None });
        trace.lines.extend(deliveries.map(|what| Line { node, what }));
        let what = if node < elements {
            let left = seen.iter().rfind(|&&e| places[e] < places[node]);
            let after = if dice.one_in(mistakes) { dice.pick(&seen) } else { left };
            let action =
                Action::Insert { id: id(node), after: after.map(|&e| id(e)), value: value(node) };
            let ops = vec![Op { object: 0, action }];
            What::Broadcast { id: id(node), ops, batch: false, deps: Vec::new() }
        } else {
            if seen.len() > 1 && dice.one_in(mistakes) {
                let at = dice.below(seen.len() - 1);
                seen.swap(at, at + 1);
            }
            let shown = Shown::Items(seen.into_iter().map(value).collect());
            What::Read { object: 0, value: Some(shown), digest: None }
        };
        trace.lines.push(Line { node, what });
    }
    trace
}

#[test]
fn the_search_finds_an_order_exactly_when_brute_force_does() {
    let mut statuses = Vec::new();
    for seed in seeds(600) {
        let dice = &mut Dice::new(&[], seed);
        statuses.push(agree(&puzzle(dice), dice).status(Rule::ListOrder));
    }
    let count = |status| statuses.iter().filter(|&&found| found == status).count();
    assert!(count(Status::Holds) > 100 && count(Status::Violated) > 100);
    assert_eq!(count(Status::Skipped), 0);
}

#[test]
fn the_search_finds_an_order_for_any_list_that_meets_the_specification() {
    for seed in seeds(12) {
        let dice = &mut Dice::new(&[], seed);
        let blank = Trace::blank(Datatype::List, Order::Causal);
        let small = Shape::small(dice);
        let mut trace =
            valid(&Shape { blank, nodes: 6, steps: 500, list_length: 500, ..small }, dice);
        let rarity = dice.of(&[5, 30, 1000]);
        trace.lines.retain(|line| !matches!(line.what, What::Read { .. }) || dice.one_in(rarity));
        assert_eq!(agree(&trace, dice).status(Rule::ListOrder), Status::Holds, "seed {seed}");
    }
}

/// Four Yjs replicas type and delete around their cursors, and now and then catch up with another.
fn yjs_session(edits: usize, dice: &mut Dice) -> Vec<serde_json::Value> {
    let options = |node| yrs::Options {
        offset_kind: yrs::OffsetKind::Utf16,
        ..yrs::Options::with_client_id(yrs::ClientID::new(node))
    };
    let docs = Vec::from_iter((1..=4).map(|node| yrs::Doc::with_options(options(node))));
    let texts = Vec::from_iter(docs.iter().map(|doc| doc.get_or_insert_text("text")));
    let (mut logs, mut has) = (vec![Vec::<usize>::new(); 4], vec![BTreeSet::new(); 4]);
    let (mut updates, mut cursors) = (Vec::<Vec<u8>>::new(), [0; 4]);
    let mut events = vec![json!({
        "format": "crdt-trace/1", "datatype": "list", "local_delivery": "implicit"
    })];
    for id in 0..edits {
        let node = dice.below(4);
        let (text, mut change) = (&texts[node], docs[node].transact_mut());
        // An element's value is a code point that tells its id.
        let shown = Vec::from_iter(text.get_string(&change).chars().map(|c| c as usize - 0x100));
        let at = if dice.one_in(12) { dice.below(shown.len() + 1) } else { cursors[node] };
        let at = at.min(shown.len());
        let op = if at > 0 && dice.below(5) < 2 {
            text.remove_range(&mut change, at as u32 - 1, 1);
            cursors[node] = at - 1;
            json!({"type": "delete", "target": shown[at - 1]})
        } else {
            let value = char::from_u32(0x100 + id as u32).unwrap();
            text.insert(&mut change, at as u32, &value.to_string());
            cursors[node] = at + 1;
            json!({"type": "insert", "after": shown[..at].last(), "value": value})
        };
        updates.push(change.encode_update_v1());
        events.push(json!({"node": node, "event": "broadcast", "id": id, "op": op}));
        logs[node].push(id);
        has[node].insert(id);
        let source = if dice.one_in(15) { logs[dice.below(4)].clone() } else { Vec::new() };
        for id in source.into_iter().filter(|&id| has[node].insert(id)) {
            change.apply_update(yrs::Update::decode_v1(&updates[id]).unwrap()).unwrap();
            events.push(json!({"node": node, "event": "deliver", "id": id}));
            logs[node].push(id);
        }
        if id % (edits / 3) == edits / 3 - 1 {
            events.push(json!({"node": node, "event": "read", "value": text.get_string(&change)}));
        }
    }
    events
}

/// The search gives up after a number of steps linear in the input, so this bounds its cost too.
#[test]
fn a_long_yjs_session_with_tombstones_and_three_reads_has_an_order() {
    let edits = 3000 * seeds(1).end.min(18) as usize;
    let mut checker = Checker::new(Options::new());
    let events = yjs_session(edits, &mut Dice::new(&[], 1));
    checker.push(&events).unwrap();
    let report = checker.finish().unwrap();
    assert!(report.passed() && report.status(Rule::ListOrder) == Status::Holds, "{report}");
}
