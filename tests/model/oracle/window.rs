//! Reads in a window, each held to the read before it.

use std::collections::BTreeSet;

use crdtcheck::{Datatype, Rule};
use serde_json::{Value, json};

use super::extended::{Judgement, Run};
use super::likeness::{self, Likeness};
use super::lower::Step;
use super::paper::{Event, Msg};
use super::reference::is_blank;
use super::trace::{Action, Op, Shown, Trace, What};

/// A read, and the messages delivered since.
type Since<'a> = (&'a Shown, Vec<&'a Vec<Op>>);

pub fn reads(run: &Run, out: &mut Judgement) {
    for life in &run.lowered.lives {
        // The reads since which every event is known.
        let mut earlier: Vec<Since> = Vec::new();
        for &(line, step) in &life.steps {
            match (step, &run.trace.lines[line].what) {
                (Step::Blind, _) | (_, What::Lost) => earlier.clear(),
                (Step::Event(Event::Deliver(m)), _) => match operations(run, line, m) {
                    Some(ops) => earlier.iter_mut().for_each(|(_, since)| since.push(ops)),
                    None => earlier.clear(),
                },
                (_, What::Read(read)) => {
                    out.unjudged.extend(read.value.as_ref().map(|_| Rule::ReadMatchesReference));
                    let own =
                        earlier.iter().rev().filter(|(before, _)| before.object == read.object);
                    for (age, since) in own.enumerate() {
                        let (rule, likeness) = hold(run.trace, since, read);
                        // Only the previous read must be looked at, but older ones are as true.
                        let most = if age == 0 { Likeness::Different } else { Likeness::Unsure };
                        out.unless_alike(likeness.min(most), rule, line);
                    }
                    earlier.push((read, Vec::new()));
                }
                _ => {}
            }
        }
    }
}

/// What a delivery applies, if it or its one broadcast says so.
fn operations<'a>(run: &'a Run, line: usize, m: Msg) -> Option<&'a Vec<Op>> {
    if run.trace.opaque || run.repeats.contains(&line) || run.changed(line, m) {
        return None;
    }
    run.payload(if run.sent[m].is_empty() { line } else { run.origin(m)?.1 })
}

/// The rule that ties a read to an earlier one, and whether the read is as that rule asks.
fn hold(trace: &Trace, (before, messages): &Since, read: &Shown) -> (Rule, Likeness) {
    let object = read.object;
    let values = before.value.as_ref().zip(read.value.as_ref());
    let plainly = |(a, b)| likeness::values(trace, object, false, a, b);
    if messages.is_empty() {
        let digests = likeness::digests(before, read);
        return (Rule::SecConvergence, Likeness::of_all(values.map(plainly)).max(digests));
    }
    let Some((a, b)) = values else { return (Rule::SecConvergence, Likeness::Same) };
    let (own, others): (Vec<&Op>, Vec<&Op>) =
        messages.iter().copied().flatten().partition(|op| op.object == object);
    // Any other object may be a child, since the write that says so may lie before the window.
    let most = if others.is_empty() { Likeness::Different } else { Likeness::Unsure };
    if own.is_empty() {
        let is_childs_doing = match (trace.datatype(object), a, b) {
            (Some(Datatype::Counter | Datatype::OrSet), ..) => false,
            (Some(Datatype::Map), Value::Object(a), Value::Object(b)) => a.keys().eq(b.keys()),
            (Some(Datatype::Rga | Datatype::List), Value::Array(a), Value::Array(b)) => {
                a.len() == b.len()
            }
            _ => true,
        };
        let most = if is_childs_doing { most } else { Likeness::Different };
        return (Rule::SecConvergence, plainly((a, b)).min(most));
    }
    let likeness = match trace.objects[object] {
        Datatype::Counter => counter(&own, a, b),
        Datatype::OrSet => set(&own, a, b),
        Datatype::Map => map(trace, &own, a, b, most),
        _ => Some(Likeness::Same),
    };
    // A read of the wrong shape may be reported, though it cannot be compared.
    (Rule::ReadMatchesReference, likeness.unwrap_or(Likeness::Unsure))
}

/// The value, or the datatype's own spelling of it if it is that of an untouched object.
fn or_empty(value: &Value, empty: Value) -> Value {
    if is_blank(value) { empty } else { value.clone() }
}

/// The difference is the sum of the operations.
fn counter(ops: &[&Op], a: &Value, b: &Value) -> Option<Likeness> {
    let by = |op: &&Op| if let Action::Count { by } = op.action { by } else { 0 };
    let difference = b.as_i64()? - or_empty(a, json!(0)).as_i64()?;
    Some(Likeness::same_if(difference == ops.iter().map(by).sum::<i64>()))
}

/// Each value that no operation names is as it was.
fn set(ops: &[&Op], a: &Value, b: &Value) -> Option<Likeness> {
    let is_named = |member: &Value| {
        ops.iter().any(|op| match op.action {
            Action::Add { value, .. } | Action::Remove { value, .. } => *member == json!(value),
            _ => false,
        })
    };
    let a = or_empty(a, json!([]));
    let (a, b) = (a.as_array()?, b.as_array()?);
    let kept = a.iter().chain(b).all(|x| is_named(x) || a.contains(x) == b.contains(x));
    let repeats = |items: &[Value]| (0..items.len()).any(|at| items[..at].contains(&items[at]));
    (!kept || !repeats(a) && !repeats(b)).then_some(Likeness::same_if(kept))
}

/// Each key that no operation names is as it was. `most` caps a difference within a key's value.
fn map(trace: &Trace, ops: &[&Op], a: &Value, b: &Value, most: Likeness) -> Option<Likeness> {
    let named = BTreeSet::from_iter(ops.iter().filter_map(|op| op.write()?.key.as_ref()));
    let a = or_empty(a, json!({}));
    let (a, b) = (a.as_object()?, b.as_object()?);
    let unnamed = a.keys().chain(b.keys()).filter(|key| !named.contains(key));
    Some(Likeness::of_all(unnamed.map(|key| match a.get(key).zip(b.get(key)) {
        Some((a, b)) => likeness::slot(trace, ops[0].object, &Some(key.clone()), a, b).min(most),
        None => Likeness::Different,
    })))
}
