//! `set xs = set ys ∧ op_history xs ∧ op_history ys  ⟹  apply_operations xs = apply_operations ys`
//!
//! A state shows in more than one way, and there is a function for each.

use smallvec::SmallVec;

use super::Broken;
use crate::collections::HashMap;
use crate::datatype::values_agree;
use crate::engine::reads::Form;
use crate::engine::{Execution, ReadSite, ViolationKind};
use crate::trace::{Doc, ReadIx, StateIx};

/// Holds a read to the first ones on the same messages. Returns how many comparisons that took,
/// and a disagreement, which points at the read that is later in the input.
pub(in crate::engine) fn of_read(
    execution: &Execution,
    doc: &Doc,
    read: ReadIx,
) -> (u64, Option<(ReadSite, ViolationKind)>) {
    let (ours, mut comparisons) = (doc.reads[read], 0);
    let Some(firsts) = execution.reads.firsts_like(doc, read) else { return (0, None) };
    let forms = [(Form::Value, ours.value), (Form::Text, ours.value), (Form::Digest, ours.digest)];
    let broken = forms.iter().find_map(|&(form, shown)| {
        let (other, shown) = (firsts[form as usize]?, shown?);
        comparisons += 1;
        let (shown, digests) = (doc.shown.get(shown), form == Form::Digest);
        let agrees = match digests {
            true => shown == doc.shown.get(doc.reads[other].digest?),
            false => execution.reads_agree(
                doc,
                ours.object,
                [shown, doc.shown.get(doc.reads[other].value?)],
                execution.reads[read]?.is_touched,
            ),
        };
        let (later, read, other) = (!agrees).then(|| in_input_order(execution, read, other))??;
        Some((later, ViolationKind::ReadsDiffer { read, other, digests }))
    });
    let broken = broken.or_else(|| {
        let other = firsts[Form::AllValues as usize]?;
        let [one, two] = [other, read].map(|read| Some(doc.shown.get(*doc.all_values.get(&read)?)));
        let agrees = values_agree(doc, ours.object, [one?, two?])?;
        comparisons += 1;
        let (later, read, other) = in_input_order(execution, read, other)?;
        (!agrees).then_some((later, ViolationKind::ValuesDiffer { read, other }))
    });
    (comparisons, broken)
}

/// The site of the later of two reads, that read, and the earlier.
fn in_input_order(
    execution: &Execution,
    one: ReadIx,
    other: ReadIx,
) -> Option<(ReadSite, ReadIx, ReadIx)> {
    let (ours, theirs) = (execution.reads[one]?, execution.reads[other]?);
    Some(if ours.at > theirs.at { (ours, one, other) } else { (theirs, other, one) })
}

/// Holds each of the `state` events of one version and object to the first ones. Returns how many
/// had something to be compared with, and each that differs after the one that it differs from.
pub(in crate::engine) fn of_version(
    execution: &Execution,
    doc: &Doc,
    group: &[StateIx],
) -> (u64, Vec<[StateIx; 2]>) {
    // The first in each form, and whether it has been compared yet.
    let (mut firsts, mut compared, mut differing) =
        (SmallVec::<[(StateIx, bool); 6]>::new(), 0, Vec::new());
    let forms = |state: StateIx| {
        let shown = doc.states[state].shown;
        (shown.value.map(|value| Form::of_value(doc.shown.get(value))), shown.digest.is_some())
    };
    for &state in group.iter().filter(|_| group.len() > 1) {
        let (mut is_compared, mut other) = (false, None);
        for (first, was_compared) in firsts.as_mut_slice() {
            let Some(agrees) = execution.states_agree(doc, *first, state) else { continue };
            compared += u64::from(!std::mem::replace(was_compared, true));
            (is_compared, other) = (true, other.or((!agrees).then_some(*first)));
        }
        compared += u64::from(is_compared);
        if let Some(other) = other {
            differing.push([other, state]);
        }
        let own = forms(state);
        if firsts.iter().all(|&(first, _)| forms(first) != own) {
            firsts.push((state, is_compared));
        }
    }
    (compared, differing)
}

/// Compares the reference states in which histories with the same messages end.
pub(in crate::engine) fn of_final_states(execution: &Execution, doc: &Doc) -> Broken {
    let (mut firsts, mut broken) = (HashMap::default(), Broken::new());
    for history in execution.current(doc) {
        if execution.replicas[history].stop.is_some() {
            continue;
        }
        let other = *firsts.entry(execution.network.histories[history].view.set).or_insert(history);
        let last = execution.events_of(doc, history).last();
        let Some(last) = last.filter(|_| other != history) else { continue };
        let (ours, theirs) =
            (&execution.replicas[history].states, &execution.replicas[other].states);
        // The same messages touch the same objects, so walking one side's states is enough.
        ours.for_each_apart(theirs, |object| {
            let reference = execution.references.get(object);
            if reference.is_some_and(|known| !known.same(doc, ours.of(object), theirs.of(object))) {
                broken.push((history, last.at, ViolationKind::StatesDiffer { object, other }));
            }
        });
    }
    broken
}
