//! One fault makes one finding.

use crdtcheck::{Order, Rule};
use serde_json::json;

use crate::oracle::compare::agree;
use crate::oracle::dice::Dice;
use crate::oracle::generate::{Shape, valid};
use crate::oracle::trace::{Id, Line, Shown, Trace, What};
use crate::seeds;

/// Spoils valid runs at one line each, and expects one error, of one of `rules`, or none at all.
fn one_finding(rules: &[Rule], inject: fn(&mut Trace, usize) -> Option<()>) {
    let mut found = 0;
    for seed in seeds(100) {
        let dice = &mut Dice::new(&[], seed);
        let mut shape = Shape { nodes: 3, lamport: true, ..Shape::small(dice) };
        shape.blank.order = Order::Causal;
        shape.blank.levels.clear();
        let mut trace = valid(&shape, dice);
        let mut places = Vec::from_iter(0..trace.lines.len());
        dice.shuffle(&mut places);
        if places.into_iter().find_map(|at| inject(&mut trace, at)).is_none() {
            continue;
        }
        let report = agree(&trace, dice);
        let errors = Vec::from_iter(report.findings().iter().filter(|found| found.is_error()));
        let is_one = errors.len() <= 1 && errors.iter().all(|error| rules.contains(&error.rule()));
        assert!(is_one, "{}{report}", trace.text(dice));
        found += errors.len();
    }
    assert!(found >= 10, "only {found} of the changes were faults");
}

fn delivered(line: &Line) -> Option<&Id> {
    if let What::Deliver { id, .. } = &line.what { Some(id) } else { None }
}

#[test]
fn a_repeated_delivery() {
    one_finding(&[Rule::HistoriesDistinct], |trace, at| {
        delivered(&trace.lines[at])?;
        trace.lines.insert(at, trace.lines[at].clone());
        Some(())
    });
}

#[test]
fn a_delivery_of_an_unknown_message() {
    one_finding(&[Rule::DeliveryHasACause], |trace, at| {
        let (node, what) = (trace.lines[at].node, What::Deliver { id: Id::Integer(0), ops: None });
        // To save it and load without it would be a second fault.
        let loads = |line: &Line| line.node == node && matches!(line.what, What::Loaded);
        (!trace.lines[at..].iter().any(loads)).then(|| trace.lines.insert(at, Line { node, what }))
    });
}

#[test]
fn a_lost_broadcast() {
    one_finding(&[Rule::DeliveryHasACause], |trace, at| {
        let is_sent = matches!(trace.lines[at].what, What::Broadcast { .. }) && !trace.implicit;
        is_sent.then(|| _ = trace.lines.remove(at))
    });
}

#[test]
fn two_deliveries_in_the_wrong_order() {
    one_finding(&[Rule::CausalDelivery], |trace, at| {
        let [first, second] = trace.lines.get_mut(at..at + 2)? else { return None };
        delivered(first).and(delivered(second)).filter(|_| first.node == second.node)?;
        std::mem::swap(first, second);
        Some(())
    });
}

#[test]
fn a_second_node_with_the_same_message_id() {
    one_finding(&[Rule::MsgIdUnique], |trace, at| {
        let What::Broadcast { id, .. } = trace.lines[at].what.clone() else { return None };
        let what = What::Broadcast { id, ops: Vec::new(), batch: true, deps: Vec::new() };
        trace.lines.push(Line { node: 9, what });
        Some(())
    });
}

#[test]
fn a_wrong_read() {
    one_finding(&[Rule::ReadMatchesReference, Rule::SecConvergence], |trace, at| {
        let What::Read(Shown { value: Some(value), .. }) = &mut trace.lines[at].what else {
            return None;
        };
        *value = json!(["?"]);
        Some(())
    });
}

#[test]
fn a_lost_delivery() {
    one_finding(&[Rule::CausalDelivery, Rule::DeliverLocally], |trace, at| {
        // Merges, reads, states, loads, operations and `deps` would each show the loss in a way of their own.
        let merges = trace.lines.iter().any(|line| matches!(line.what, What::Merge(_)));
        delivered(&trace.lines[at]).filter(|_| !merges)?;
        trace.lines.remove(at);
        trace.opaque = true;
        trace
            .lines
            .retain(|line| !matches!(line.what, What::Read(_) | What::State { .. } | What::Loaded));
        for line in &mut trace.lines {
            if let What::Broadcast { deps, .. } = &mut line.what {
                deps.clear();
            }
        }
        Some(())
    });
}

#[test]
fn a_lost_snapshot() {
    one_finding(&[Rule::DeliveryHasACause], |trace, at| {
        matches!(trace.lines[at].what, What::Snapshot(_)).then(|| _ = trace.lines.remove(at))
    });
}

#[test]
fn a_changed_payload() {
    one_finding(&[Rule::DeliveryHasACause], |trace, at| {
        let What::Deliver { ops: Some(ops), .. } = &mut trace.lines[at].what else { return None };
        ops.pop().filter(|_| !trace.opaque).map(drop)
    });
}
