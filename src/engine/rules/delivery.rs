//! Our rules on which messages are delivered, and when.

use super::{Broken, Timing};
use crate::engine::{Execution, ViolationKind};
use crate::network::MsgIx;
use crate::trace::{Doc, Order};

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
    let (network, sent, mut broken) =
        (&execution.network, execution.broadcast_messages(doc), Broken::new());
    for (history, lacks) in execution.lagging(doc) {
        let lost = sent.not_in(&network.histories[history].view.delivered, MAX_LOST);
        let is_root = |&message: &MsgIx| network.lacking(history, message).next().is_none();
        let mut roots = Vec::from_iter(lost.iter().copied().filter(is_root));
        roots.extend(lost.first().filter(|_| roots.is_empty()));
        let mut more = (lacks - roots.len()) as u32;
        for message in roots {
            let Some(send) = doc.send_of(network.messages[message].id) else { continue };
            let kind = ViolationKind::NeverDelivered { message, more: std::mem::take(&mut more) };
            broken.push((history, doc.sends[send].at, kind));
        }
    }
    broken
}
