//! Our rules on which messages are delivered, and when.

use std::cell::LazyCell;

use super::{Broken, Timing};
use crate::collections::{Bits, HashMap, HashSet};
use crate::engine::{Execution, Readiness, ViolationKind};
use crate::network::{HistoryIx, MsgIx, Prefix};
use crate::trace::*;

/// How many of a node's missing messages are searched for the ones that hold up the rest.
const MAX_LOST: usize = 1000;

/// `Deliver m2 ∈ history i ∧ m1 ∈ deps m2  ⟹  Deliver m1 ⊏i Deliver m2`
///
/// Under `fifo`, the sender's earlier messages count as `deps`.
pub(in crate::engine) fn declared_order(order: Order, timing: &Timing) -> Option<ViolationKind> {
    match *timing {
        Timing::BeforeDep { message, dep } => Some(ViolationKind::BeforeDep { message, dep }),
        Timing::Before { message, missing, also_missed_by } => (order == Order::Fifo)
            .then_some(ViolationKind::BeforeSendersEarlier { message, missing, also_missed_by }),
        Timing::Cycle(_) => None,
    }
}

/// `Broadcast m ∈ history j ∧ i is current  ⟹  Deliver m ∈ history i`
pub(in crate::engine) fn eventual_delivery(execution: &Execution, doc: &Doc) -> Broken {
    let kind = |message, more| ViolationKind::NeverDelivered { message, more };
    lacking(execution, doc, &execution.sent_messages(doc), &kind)
}

/// `Deliver m ∈ history j ∧ i and j are current  ⟹  Deliver m ∈ history i`
///
/// Where only versions tell what a node has, the last ones are the same.
pub(in crate::engine) fn agreement(execution: &Execution, doc: &Doc) -> Broken {
    let mut held = Bits::default();
    for history in execution.current_with_messages(doc) {
        held.add_all(&execution.network.histories[history].view.delivered);
    }
    let mut broken = lacking(execution, doc, &held, &|message, more| ViolationKind::OthersHave {
        message,
        more,
    });
    if broken.is_empty() && execution.goes_by_versions(doc) {
        let lasts =
            Vec::from_iter(doc.logs.keys().filter_map(|node| execution.last_state(doc, node)));
        broken.extend(lasts.iter().max().and_then(|&state| {
            let StateEvent { node, at, version, .. } = doc.states[state];
            let &other =
                lasts.iter().filter(|&&other| doc.states[other].version != version).max()?;
            Some((execution.current[node], at, ViolationKind::LastVersionsDiffer { state, other }))
        }));
    }
    broken
}

/// For each current history, the messages of `wanted` that it lacks and that hold up the rest.
/// `kind` takes such a message, and how many more the history lacks.
fn lacking(
    execution: &Execution,
    doc: &Doc,
    wanted: &Bits<MsgIx>,
    kind: &dyn Fn(MsgIx, u32) -> ViolationKind,
) -> Broken {
    let (network, mut broken, mut first_deliveries) = (&execution.network, Broken::new(), None);
    for history in execution.current_with_messages(doc) {
        let delivered = &network.histories[history].view.delivered;
        let lost = wanted.not_in(delivered, MAX_LOST);
        // It may have them from a snapshot whose content is not known.
        if lost.is_empty()
            || execution.replicas[history].set_unknown && execution.terms.settings.preset
        {
            continue;
        }
        let mut is_held_up = network.is_held_up(history, wanted);
        let mut roots = Vec::from_iter(lost.iter().copied().filter(|&lost| !is_held_up(lost)));
        roots.extend(lost.first().filter(|_| roots.is_empty()));
        let mut more = (wanted.count_not_in(delivered) - roots.len()) as u32;
        for message in roots {
            let id = network.messages[message].id;
            let sent = doc.send_of(id).map(|send| doc.sends[send].at);
            let at = sent.or_else(|| {
                first_deliveries
                    .get_or_insert_with(|| first_delivery_of_each(doc))
                    .get(&id)
                    .copied()
            });
            broken.extend(at.map(|at| (history, at, kind(message, std::mem::take(&mut more)))));
        }
    }
    broken
}

fn first_delivery_of_each(doc: &Doc) -> HashMap<IdIx, EventIx> {
    let mut firsts = HashMap::default();
    for event in doc.logs.values().flat_map(|log| &log.events) {
        if let Some(id) = doc.delivered_by(event.step()).filter(|&id| doc.send_of(id).is_none()) {
            firsts.entry(id).and_modify(|first| *first = event.at.min(*first)).or_insert(event.at);
        }
    }
    firsts
}

/// `Receive m ⊏i Read ∧ (∀m1 needed by m. Deliver m1 ⊏i Read) ∧ i is current  ⟹  Deliver m ∈ history i`
///
/// A snapshot needs nothing. Also returns how many receipts could not be judged.
pub(in crate::engine) fn received_is_applied(
    execution: &Execution,
    doc: &Doc,
    history: HistoryIx,
) -> (Broken, u64) {
    let (network, events) = (&execution.network, execution.events_of(doc, history));
    // A library's recorder shows its replica by states.
    let reading = events.iter().enumerate().rev().find_map(|(index, event)| match event.step() {
        Step::Read(read) => Some((index, execution.reads[read]?.after)),
        Step::State(state) if execution.terms.settings.preset => {
            Some((index, (*execution.state_sites.get(state)?)?))
        }
        _ => None,
    });
    let (mut broken, mut unjudged, mut met) = (Broken::new(), 0, HashSet::default());
    let Some((read_index, at_read)) = reading else { return (broken, unjudged) };
    let unread =
        LazyCell::new(|| HashSet::from_iter(network.log_from(network.whole(history), at_read.len)));
    let merged = HashSet::from_iter(events.iter().filter_map(|event| {
        let Step::Merge(snapshot) = event.step() else { return None };
        Some(snapshot)
    }));
    for event in &events[..read_index] {
        let Step::Receive(receipt) = event.step() else { continue };
        let (key, is_stuck) = match doc.receipts[receipt] {
            Receipt::Message(id, _) if execution.has_delivered(history, id) => continue,
            Receipt::Snapshot(snapshot) if merged.contains(&snapshot) => continue,
            Receipt::Message(id, deps) => (
                Receipt::Message(id, None),
                match execution.readiness(doc, history, id, deps) {
                    Readiness::Ready(needed) => {
                        Some(needed.iter().all(|needed| !unread.contains(needed)))
                    }
                    Readiness::WaitsFor(_) => Some(false),
                    Readiness::Unknown => None,
                },
            ),
            whole @ Receipt::Snapshot(snapshot) => {
                let taken = execution
                    .snapshots
                    .get(snapshot)
                    .filter(|_| !doc.shared_snapshots.contains(&snapshot));
                let has_news = |prefix: Prefix| {
                    prefix.len > network.histories[history].len()
                        || network.has_news(history, prefix)
                };
                (whole, taken.map(|taken| has_news(taken.prefix)))
            }
        };
        match is_stuck.filter(|_| !execution.replicas[history].set_unknown) {
            Some(true) if met.insert(key) => {
                broken.push((history, event.at, ViolationKind::NotApplied { receipt }))
            }
            Some(_) => {}
            None => unjudged += 1,
        }
    }
    (broken, unjudged)
}
