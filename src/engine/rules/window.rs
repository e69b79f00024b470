//! Reads in a window. What a history had at the window's start is not known, but a read can be
//! held to the one before it, if every event between them is logged.

use super::Broken;
use crate::collections::{HashMap, HashSet, Span};
use crate::datatype::{Datatype, Stretch, agree};
use crate::engine::{Execution, ViolationKind};
use crate::network::HistoryIx;
use crate::trace::*;

/// What has happened in a history since the events were last broken off.
#[derive(Default)]
struct Unbroken {
    /// The last read of a digest since any delivery, by object.
    digests: HashMap<ObjectIx, ReadIx>,
    /// The last read of each object's value, when it was, and the operations on the object since.
    values: HashMap<ObjectIx, (ReadIx, usize, Vec<OpIx>)>,
    /// By datatype: the last two objects that were changed, and when.
    changed: HashMap<Datatype, [Option<(ObjectIx, usize)>; 2]>,
}

impl Unbroken {
    fn apply(&mut self, doc: &Doc, op: OpIx, now: usize) {
        let object = doc.ops[op].object;
        self.values.get_mut(&object).into_iter().for_each(|(.., ops)| ops.push(op));
        let Some(datatype) = doc.objects[object].seen_as() else { return };
        let [last, before] = self.changed.entry(datatype).or_default();
        *before = last.replace((object, now)).filter(|&(other, _)| other != object).or(*before);
    }

    /// The datatypes of the objects other than `object` that have changed since `then`.
    fn others(&self, object: ObjectIx, then: usize) -> Vec<Datatype> {
        let is_other = |&(other, at): &(ObjectIx, usize)| other != object && at > then;
        let changed = self.changed.iter().filter(|(_, lasts)| lasts.iter().flatten().any(is_other));
        Vec::from_iter(changed.map(|(&datatype, _)| datatype))
    }
}

/// `[Read v] @ between @ [Read w] in history i  ⟹  w follows from v and the operations between`
///
/// With no operation between, this is `sec_convergence`, and otherwise `read_matches_reference`.
/// `gaps` are the node's events before which lines are lost. Returns how many reads were judged.
pub(in crate::engine) fn reads_follow_on(
    execution: &Execution,
    doc: &Doc,
    history: HistoryIx,
    gaps: &[usize],
    broken: &mut Broken,
) -> u64 {
    let (settings, first) =
        (execution.terms.settings, execution.network.histories[history].events.start);
    let is_typed = execution.terms.custom.is_none() && !settings.is_plain();
    let (mut unbroken, mut delivered, mut judged) = (Unbroken::default(), HashSet::default(), 0);
    for (now, event) in (first..).zip(execution.events_of(doc, history)) {
        if gaps.binary_search(&now).is_ok() {
            unbroken = Unbroken::default();
        }
        let id = match event.step() {
            Step::Deliver(id) => id,
            Step::DeliverCopy(copy) => doc.copies[copy].id,
            Step::Broadcast(send) if settings.implicit() => doc.sends[send].id,
            Step::Read(read) => {
                let outcome = follows_on(execution, doc, &mut unbroken, read, now);
                judged += u64::from(outcome.is_some());
                broken.extend(outcome.and_then(Result::err).map(|kind| (history, event.at, kind)));
                continue;
            }
            Step::Merge(_) | Step::Error(_) | Step::Restart => {
                unbroken = Unbroken::default();
                continue;
            }
            Step::Broadcast(_) | Step::Snapshot(_) | Step::Note(_) | Step::State(_) => continue,
            Step::Receive(_) | Step::Saved | Step::Loaded => continue,
        };
        // A repeated delivery is a fault of its own, and anything may follow from it.
        let is_new = delivered.insert(id);
        match applied(execution, doc, id, event.step()).filter(|_| is_typed && is_new) {
            Some(ops) => ops.iter().for_each(|op| unbroken.apply(doc, op, now)),
            None => unbroken = Unbroken::default(),
        }
        if !unbroken.digests.is_empty() {
            unbroken.digests = HashMap::default();
        }
    }
    judged
}

/// The operations that the delivery `step` of the message `id` applies, if the logs leave no doubt.
fn applied(execution: &Execution, doc: &Doc, id: IdIx, step: Step) -> Option<Span<OpIx>> {
    if execution.resends.is_shared(id) {
        return None;
    }
    let own = if let Step::DeliverCopy(copy) = step { Some(doc.copies[copy].ops) } else { None };
    if let Some(send) = doc.send_of(id).filter(|send| !doc.unknown_ops.contains(send)) {
        let sent = doc.sends[send].ops;
        return own
            .is_none_or(|own| super::is_same_payload(execution, doc, sent, own))
            .then_some(sent);
    }
    // The sender's log is missing. Nothing has yet held a delivery's operations to their objects.
    own.filter(|&own| {
        doc.ops[own].iter().all(|op| {
            let declared = execution.terms.settings.datatype;
            let datatype = Some(Datatype::of(op.action, declared));
            doc.objects[op.object].seen_as() == datatype
                && doc.bound_to(op.object, declared).or(datatype) == datatype
        })
    })
}

/// Holds a read to the one before it. `None` if there is nothing to hold it to.
fn follows_on(
    execution: &Execution,
    doc: &Doc,
    unbroken: &mut Unbroken,
    read: ReadIx,
    now: usize,
) -> Option<Result<(), ViolationKind>> {
    let Read { object, value, digest } = doc.reads[read];
    let shown = |text: Option<ShownIx>| text.map(|text| doc.shown.get(text));
    let by_digest = digest.and_then(|_| unbroken.digests.insert(object, read)).map(|other| {
        let agrees = shown(doc.reads[other].digest) == shown(digest);
        agrees.then_some(()).ok_or(ViolationKind::ReadsDiffer { read, other, digests: true })
    });
    let previous = value.and_then(|_| unbroken.values.insert(object, (read, now, Vec::new())));
    let by_value = previous.and_then(|(other, then, ops)| {
        let (before, after) = (shown(doc.reads[other].value)?, shown(value)?);
        let (datatype, others) = (execution.datatype(doc, object), unbroken.others(object, then));
        let stretch = Stretch { doc, object, before, ops: &ops, after, others: &others };
        if ops.is_empty() {
            let agrees = agree(datatype, before, after) || stretch.children_explain(datatype);
            return Some(agrees.then_some(()).ok_or(ViolationKind::ReadsDiffer {
                read,
                other,
                digests: false,
            }));
        }
        let follows = doc.objects[object].seen_as()?.definition().reads.follows(&stretch)?;
        Some(follows.then_some(()).ok_or_else(|| ViolationKind::Jumped {
            read,
            previous: other,
            ops: ops.into(),
        }))
    });
    match (by_value, by_digest) {
        (Some(Ok(())) | None, Some(outcome)) => Some(outcome),
        (outcome, _) => outcome,
    }
}
