//! `list_order`: against brute force on small lists, and on a long session of a real library.

use std::collections::BTreeSet;

use crdtcheck::{Checker, Datatype, Options, Order, Rule, Status};
use serde_json::json;
use yrs::updates::decoder::Decode;
use yrs::{GetString, Text, Transact};

use crate::oracle::compare::agree;
use crate::oracle::dice::Dice;
use crate::oracle::generate::{Shape, valid};
use crate::oracle::trace::{Action, Id, Line, Op, Trace, What};
use crate::seeds;

/// An element's anchor, and the earlier elements that its author saw.
type Insert = (Option<usize>, Vec<usize>);

/// The inserts, and the elements of each read.
type Puzzle = (Vec<Insert>, Vec<Vec<usize>>);

/// With no order promised, an author or reader can have seen any elements. So each insert and read
/// gets a node of its own, and the puzzle can be any at all.
fn solve(inserts: &[Insert], reads: &[Vec<usize>], dice: &mut Dice) -> Status {
    let mut trace = Trace { implicit: true, ..Trace::blank(Datatype::List, Order::Deps) };
    let (id, value) = (|e: usize| Id::Integer(e as i128), |e: usize| char::from(b'a' + e as u8));
    let inserts = inserts.iter().enumerate().map(|(e, (after, seen))| {
        let action = Action::Insert { id: id(e), after: after.map(id), value: value(e).into() };
        let ops = vec![Op { object: 0, action }];
        (seen, What::Broadcast { id: id(e), ops, batch: false, deps: Vec::new() })
    });
    let reads = reads.iter().map(|seen| {
        let shown = seen.iter().map(|&e| json!(value(e))).collect();
        (seen, What::read(shown))
    });
    for (node, (seen, last)) in inserts.chain(reads).enumerate() {
        let deliveries = seen.iter().map(|&e| What::Deliver { id: id(e), ops: None });
        trace.lines.extend(deliveries.chain([last]).map(|what| Line { node, what }));
    }
    agree(&trace, dice).status(Rule::ListOrder)
}

fn agree_with_brute_force(puzzle: fn(&mut Dice) -> Puzzle) {
    let statuses = Vec::from_iter(seeds(250).map(|seed| {
        let dice = &mut Dice::new(&[], seed);
        let (inserts, reads) = puzzle(dice);
        solve(&inserts, &reads, dice)
    }));
    let count = |status| statuses.iter().filter(|&&found| found == status).count();
    assert!(count(Status::Holds) > 40 && count(Status::Violated) > 40);
    assert_eq!(count(Status::Skipped), 0);
}

#[test]
fn the_search_equals_brute_force_where_nearly_all_follows_one_order() {
    agree_with_brute_force(|dice| {
        let (elements, mistakes) = (5 + dice.below(6), dice.of(&[3, 10, 40]));
        let mut order = Vec::from_iter(0..elements);
        dice.shuffle(&mut order);
        let place = |e: usize| order.iter().position(|&placed| placed == e);
        let some_below = |limit: usize, dice: &mut Dice| {
            Vec::from_iter(order.iter().copied().filter(|&e| e < limit && dice.one_in(2)))
        };
        let inserts = Vec::from_iter((0..elements).map(|new| {
            let seen = some_below(new, dice);
            let left = seen.iter().rfind(|&&e| place(e) < place(new));
            (if dice.one_in(mistakes) { dice.pick(&seen) } else { left }.copied(), seen)
        }));
        let reads = (0..dice.below(5)).map(|_| {
            let mut seen = some_below(elements, dice);
            if seen.len() > 1 && dice.one_in(mistakes) {
                let at = dice.below(seen.len() - 1);
                seen.swap(at, at + 1);
            }
            seen
        });
        (inserts, reads.collect())
    });
}

/// Five unrelated anchors, and reads of two elements, leave the search to guess and to retract.
#[test]
fn the_search_equals_brute_force_where_little_is_forced() {
    agree_with_brute_force(|dice| {
        let mut inserts: Vec<Insert> = vec![(None, Vec::new()); 5];
        for new in 5..11 {
            let anchor = dice.below(5);
            let sees = |&e: &usize| e == anchor || inserts[e].0 != Some(anchor) && dice.one_in(2);
            let seen = (0..new).filter(sees).collect();
            inserts.push((Some(anchor), seen));
        }
        (inserts, (0..10).map(|_| vec![dice.below(5), 5 + dice.below(6)]).collect())
    });
}

/// One puzzle in thousands needs this.
#[test]
fn the_search_goes_back_to_an_earlier_guess_that_a_later_failure_rests_on() {
    let mut inserts: Vec<Insert> = vec![(None, Vec::new()); 3];
    inserts.extend([(Some(0), vec![0, 2]), (Some(2), vec![0, 2]), (Some(1), vec![1, 3, 4])]);
    let mut reads = [[1, 5], [2, 5], [1, 3], [0, 5]].map(Vec::from);
    for _ in 0..reads.len() {
        reads.rotate_left(1);
        assert_eq!(solve(&inserts, &reads, &mut Dice::new(&[], 0)), Status::Holds);
    }
}

#[test]
fn the_search_finds_an_order_for_any_list_that_meets_the_specification() {
    for seed in seeds(12) {
        let dice = &mut Dice::new(&[], seed);
        let blank = Trace::blank(Datatype::List, Order::Causal);
        let small = Shape { production: false, ..Shape::of(vec![Datatype::List], dice) };
        let mut trace =
            valid(&Shape { blank, nodes: 6, steps: 500, list_length: 500, ..small }, dice);
        let rarity = dice.of(&[5, 30, 1000]);
        trace.lines.retain(|line| !matches!(line.what, What::Read(_)) || dice.one_in(rarity));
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
