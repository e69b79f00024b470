//! A trace that uses no extension means exactly what the paper says. Nothing here goes through the
//! model of the extensions, or through its readings of a broken run.

use std::collections::BTreeSet;

use crdtcheck::{Datatype, Order};
use serde_json::{Value, json};

use crate::oracle::compare::check;
use crate::oracle::damage::damage;
use crate::oracle::dice::Dice;
use crate::oracle::generate::{Shape, valid};
use crate::oracle::paper::{self, CounterOp, Elt, Event, History, OrSet, State};
use crate::oracle::replica::{rga_op, set_op};
use crate::oracle::trace::{Action, Content, Id, Line, Op, Trace, What};
use crate::seeds;

const NODES: usize = 3;

/// The paper's histories and its messages, each an id and an operation.
type Network<O> = (Vec<History>, Vec<(Id, O)>);

/// `None` if the trace uses an extension, or a delivery does not say which message it means.
fn network<O: PartialEq>(trace: &Trace, oper: fn(&Op) -> Option<O>) -> Option<Network<O>> {
    let (mut history, mut msgs) = (vec![History::new(); NODES], Vec::new());
    let payload = |id: &Id| {
        let mut all = trace.lines.iter().filter_map(|line| match &line.what {
            What::Broadcast { id: sent, ops, .. } if sent == id => Some(ops),
            _ => None,
        });
        all.next().filter(|&first| all.all(|ops| ops == first))
    };
    for line in &trace.lines {
        let (event, id, ops): (fn(_) -> _, _, _) = match &line.what {
            What::Broadcast { id, ops, deps, .. } if deps.is_empty() => (Event::Broadcast, id, ops),
            What::Deliver { id, ops } => (Event::Deliver, id, ops.as_ref().or(payload(id))?),
            _ => return None,
        };
        let msg = (id.clone(), oper(&ops[0])?);
        let m = msgs.iter().position(|known| *known == msg).unwrap_or(msgs.len());
        msgs.extend((m == msgs.len()).then_some(msg));
        history[line.node].push(event(m));
    }
    (trace.order == Order::Causal).then_some((history, msgs))
}

fn agrees_with_the_paper<S: State<Id, Oper: PartialEq>>(
    datatype: Datatype,
    oper: fn(&Op) -> Option<S::Oper>,
    show: fn(S) -> Value,
) {
    let mut outcomes = Vec::new();
    for seed in seeds(200) {
        let dice = &mut Dice::new(&[], seed);
        let mut trace = valid(&Shape { nodes: NODES, ..Shape::plain(datatype, dice) }, dice);
        if !dice.one_in(4) {
            damage(&mut trace, 2, dice);
        }
        let Some((history, msgs)) = network(&trace, oper) else { continue };
        let hb = paper::hb(&history, msgs.len());
        let holds = paper::histories_distinct(&history).is_empty()
            && paper::delivery_has_a_cause(&history).is_empty()
            && paper::deliver_locally(&history).is_empty()
            && paper::msg_id_unique(&history, |m| &msgs[m].0).is_empty()
            && paper::causal_delivery(&history, &hb).is_empty()
            && paper::broadcast_only_valid_msgs::<Id, S>(&history, &msgs).is_empty();

        // The engine's states are the paper's if it accepts reads of them.
        for node in BTreeSet::from_iter(trace.lines.iter().map(|l| l.node).filter(|_| holds)) {
            let state = paper::apply_operations(&history[node], &msgs).expect("sec_progress");
            let what = What::read(show(state));
            trace.lines.push(Line { node, what });
        }
        let text = trace.text(dice);
        let report = check(&text, trace.options());
        assert_eq!(report.passed(), holds, "{text}{report}");
        outcomes.push(holds);
    }
    let passes = outcomes.iter().filter(|&&holds| holds).count();
    assert!(passes > 40 && outcomes.len() - passes > 40, "{passes} of {}", outcomes.len());
}

#[test]
fn an_rga_run_passes_exactly_when_the_axioms_hold() {
    agrees_with_the_paper(Datatype::Rga, rga_op, |list: Vec<Elt<Id, Content>>| {
        let plain = |content| if let Content::Plain(value) = content { Some(value) } else { None };
        list.into_iter().filter(|e| !e.2).map(|e| plain(e.1)).collect()
    });
}

#[test]
fn an_orset_run_passes_exactly_when_the_axioms_hold() {
    agrees_with_the_paper(Datatype::OrSet, set_op, |set: OrSet<Id>| {
        set.into_iter().filter(|(_, tags)| !tags.is_empty()).map(|e| json!(e.0)).collect()
    });
}

#[test]
fn a_counter_run_passes_exactly_when_the_axioms_hold() {
    let oper = |op: &Op| match op.action {
        Action::Count { by: 1 } => Some(CounterOp::Increment),
        Action::Count { by: -1 } => Some(CounterOp::Decrement),
        _ => None,
    };
    agrees_with_the_paper(Datatype::Counter, oper, |sum: i128| json!(sum));
}
