//! The paper's six axioms (section 5).

use super::{Act, Broken, Timing};
use crate::collections::{Index, Sort, Span};
use crate::engine::{Ending, Execution, Moment, ViolationKind};
use crate::network::MsgIx;
use crate::trace::*;

/// `distinct (history i)`
#[inline(always)]
pub(in crate::engine) fn histories_distinct(
    execution: &Execution,
    now: Moment,
    act: Act,
) -> Option<ViolationKind> {
    match act {
        Act::Broadcast(send) => {
            let &first = execution.resends.repeats.get(&send)?;
            Some(ViolationKind::RepeatedBroadcast { id: now.doc.sends[send].id, first })
        }
        Act::Deliver(message) => {
            let is_repeat = execution.network.histories[now.history].has(message);
            is_repeat.then(|| ViolationKind::RepeatedDelivery { message })
        }
        Act::Copy(..) | Act::Snapshot(_) | Act::Merge(_) | Act::EditAs { .. } => None,
    }
}

/// `Deliver m ∈ history i  ⟹  ∃j. Broadcast m ∈ history j`
///
/// A message is its id and its payload. A merge needs its snapshot in the same way.
#[inline(always)]
pub(in crate::engine) fn delivery_has_a_cause(
    execution: &Execution,
    now: Moment,
    act: Act,
) -> Option<ViolationKind> {
    let doc = now.doc;
    match act {
        Act::Deliver(message) => {
            let sent = &execution.network.messages[message];
            let has_cause = sent.origin.is_some() || doc.send_of(sent.id).is_some();
            (!has_cause && execution.expects_broadcasts)
                .then(|| ViolationKind::NeverBroadcast { message })
        }
        Act::Copy(message, copy) => {
            let (sent, original) = original_payload(execution, doc, message)?;
            let is_same = is_same_payload(execution, doc, sent, doc.copies[copy].ops);
            (!is_same).then_some(ViolationKind::OtherPayload { message, original })
        }
        Act::Merge(snapshot) => (doc.taken(snapshot).is_none() && execution.expects_broadcasts)
            .then_some(ViolationKind::NoSuchSnapshot { snapshot }),
        Act::Broadcast(_) | Act::Snapshot(_) | Act::EditAs { .. } => None,
    }
}

/// What a message carries, and the event that says so: its broadcast, or else its first delivery.
fn original_payload(
    execution: &Execution,
    doc: &Doc,
    message: MsgIx,
) -> Option<(Span<OpIx>, EventIx)> {
    let id = execution.network.messages[message].id;
    if execution.resends.is_shared(id) {
        return None;
    }
    let send =
        doc.send_of(id).filter(|send| !doc.unknown_ops.contains(send)).map(|send| doc.sends[send]);
    match send.filter(|send| !execution.terms.settings.is_plain() || send.ops.len() > 0) {
        Some(send) => Some((send.ops, send.at)),
        None => {
            execution.first_copies.get(&message).map(|&(first, at)| (doc.copies[first].ops, at))
        }
    }
}

pub(super) fn is_same_payload(
    execution: &Execution,
    doc: &Doc,
    sent: Span<OpIx>,
    copy: Span<OpIx>,
) -> bool {
    let is_same = |(sent, copy): (OpIx, OpIx)| match execution.references.get(doc.ops[sent].object)
    {
        _ if doc.ops[sent].object != doc.ops[copy].object => false,
        Some(reference) => reference.is_copy(doc, sent, copy),
        None => doc.same_op(sent, copy),
    };
    sent.len() == copy.len() && sent.iter().zip(copy.iter()).all(is_same)
}

/// `Broadcast m ∈ history i  ⟹  Broadcast m ⊏i Deliver m`
pub(in crate::engine) fn deliver_locally(
    execution: &Execution,
    doc: &Doc,
    is_cut: &dyn Fn(EventIx) -> bool,
) -> Broken {
    let pending: usize = execution.replicas.values().map(|replica| replica.pending().count()).sum();
    let none_is = pending + execution.resends.repeats.len() == doc.sends.len();
    let mut broken = Broken::new();
    for (history, replica) in execution.replicas.iter().filter(|_| pending > 0) {
        let last = execution.events_of(doc, history).last();
        let ending = match execution.network.histories[history].events.end {
            usize::MAX if last.is_some_and(|event| is_cut(event.at)) => Ending::CutLine,
            usize::MAX => Ending::Log,
            _ => Ending::Restart,
        };
        broken.extend(replica.pending().map(|(message, at)| {
            (history, at, ViolationKind::NotDeliveredLocally { message, ending, none_is })
        }));
    }
    broken
}

/// `Broadcast m1 ∈ history i ∧ Broadcast m2 ∈ history j ∧ msg_id m1 = msg_id m2  ⟹  i = j ∧ m1 = m2`
///
/// The same goes for snapshots, and two nodes that edit under one id will come to break it.
#[inline(always)]
pub(in crate::engine) fn msg_id_unique(
    execution: &Execution,
    now: Moment,
    act: Act,
) -> Option<ViolationKind> {
    match act {
        Act::Broadcast(send) => {
            let &first = execution.resends.clashes.get(&send)?;
            Some(ViolationKind::SharedId {
                message: execution.message(now.doc.sends[send].id)?,
                first,
            })
        }
        Act::Snapshot(snapshot) => {
            let is_later = now.doc.taken(snapshot)?.at != now.at;
            is_later.then_some(ViolationKind::SharedSnapshotId { snapshot })
        }
        Act::EditAs { state, first } => {
            let is_shared = now.doc.states[state].node != now.doc.states[first].node;
            is_shared.then_some(ViolationKind::SharedAuthor { state, first })
        }
        Act::Deliver(_) | Act::Copy(..) | Act::Merge(_) => None,
    }
}

/// `Deliver m2 ∈ history i ∧ m1 ≺ m2  ⟹  Deliver m1 ⊏i Deliver m2`
///
/// No transport can make a cycle, whatever order it promises.
pub(in crate::engine) fn causal_delivery(order: Order, timing: &Timing) -> Option<ViolationKind> {
    match *timing {
        Timing::Before { message, missing, also_missed_by } => (order == Order::Causal)
            .then_some(ViolationKind::TooEarly { message, missing, also_missed_by }),
        Timing::Cycle(ref waits) => Some(ViolationKind::Cycle { waits: waits.clone() }),
        Timing::BeforeDep { .. } => None,
    }
}

/// `pre @ [Broadcast m] @ suf = history i  ⟹  ∃state. apply_operations pre = Some state ∧ valid_msg state m`
///
/// Every datatype's `valid_msg` asks that new ids are new, which needs no state. The rest is put
/// to the reference, which also decides the datatype's own rules on a broadcast.
#[inline(always)]
pub(in crate::engine) fn broadcast_only_valid_msgs(
    execution: &mut Execution,
    Moment { doc, history, .. }: Moment,
    send: SendIx,
    message: MsgIx,
) -> Vec<ViolationKind> {
    let mut broken = Vec::new();
    if let Some(kind) = ids_are_new(doc, send, message) {
        broken.push(kind);
    }
    if !execution.interprets() || execution.replicas[history].stop.is_some() {
        return broken;
    }
    // Of a broadcast logged twice, the first in the input is the one that gets applied.
    let is_shared = execution.resends.is_shared(doc.sends[send].id);
    let ops = if is_shared { doc.sends[send].ops } else { execution.ops_of(doc, message) };
    let mut judge = |ops: &[OpIx]| {
        let object = doc.ops[ops[0]].object;
        let Some(reference) = execution.references.prepare(doc, object) else { return };
        let state = execution.replicas[history].states.of(object);
        reference.valid_msg(doc, state, ops, &mut |op, objection| {
            broken.push(ViolationKind::OfOp { op, objection });
        });
    };
    if ops.len() == 1 {
        judge(&[OpIx::new(ops.range().start)]);
    } else {
        let mut ops = Vec::from_iter(ops.iter());
        ops.order_by_key(|&op| doc.ops[op].object);
        ops.chunk_by(|&one, &next| doc.ops[one].object == doc.ops[next].object).for_each(judge);
    }
    broken
}

/// A lone `op` has its message's id, and no element or tag is created twice.
#[inline(always)]
fn ids_are_new(doc: &Doc, send: SendIx, message: MsgIx) -> Option<ViolationKind> {
    let Sending { id, ops, .. } = doc.sends[send];
    ops.iter().find_map(|op| {
        let Op { object, action } = doc.ops[op];
        let slot = doc.objects[object].slots[action.creates()?];
        if slot.id != id && !doc.is_batch(send) {
            return Some(ViolationKind::Misnamed { message, op });
        }
        // Two broadcasts of one message id are a fault of their own.
        let first = slot.creator.filter(|&first| first != op)?;
        let is_twin = !ops.range().contains(&first.ix()) && doc.sent(first).id == id;
        (!is_twin).then_some(ViolationKind::ReusedId { message, op, first })
    })
}
