//! Pointing out a message that an implementation had to hold back, since buffers hide many faults.

use super::JudgedDoc;
use crate::collections::{Bits, HashSet};
use crate::datatype::Evidence;
use crate::engine::{Violation, ViolationKind};
use crate::network::{HistoryIx, MsgIx, Prefix};
use crate::report::{Finding, PointKind};
use crate::trace::{EventIx, Receipt, Step};

/// How many receipts before a fault are examined, besides those of messages that it names.
const MAX_RECEIPTS: usize = 256;
/// How many of a sender's deliveries are searched for one that the receiver lacked.
const SENDER_REACH: u32 = 1024;

struct Early {
    message: MsgIx,
    at: EventIx,
    /// It happens before `message`, and was not delivered yet.
    lacked: MsgIx,
}

impl JudgedDoc<'_> {
    pub(super) fn add_came_early(&self, violation: &Violation, finding: &mut Finding) {
        use ViolationKind::{Error, ReadsDiffer, ValuesDiffer, WrongRead, WrongValues};
        let other = match violation.kind {
            _ if self.doc.receipts.is_empty() || self.execution.terms.partial => return,
            WrongRead { .. } | WrongValues { .. } | Error { .. } => None,
            ReadsDiffer { other, .. } | ValuesDiffer { other, .. } => self.read_at(other),
            _ => return,
        };
        let events = finding.explanation.iter().filter(|point| point.kind != PointKind::Since);
        let events = events.flat_map(|point| &point.events).filter_map(|cited| cited.event);
        let named = HashSet::from_iter(events.chain([violation.at]).filter_map(|event| {
            let id = match self.step_at(event)? {
                Step::Broadcast(send) => self.doc.sends[send].id,
                step => self.doc.delivered_by(step)?,
            };
            self.execution.message(id)
        }));
        let ends = other.into_iter().chain([(violation.history, violation.at)]);
        let all = ends.flat_map(|(history, at)| {
            self.early_receipts(history, at, &named).into_iter().map(move |early| (history, early))
        });
        let Some((history, early)) = all.max_by_key(|(_, early)| named.contains(&early.message))
        else {
            return;
        };
        let text = format!(
            "{} came early: {} received it on {}, before it had delivered {}",
            self.msg(early.message),
            self.node(history),
            self.line(early.at),
            self.msg(early.lacked)
        );
        finding.explanation.push(self.point(PointKind::CameEarly, text, &[early.at]));
    }

    /// The early ones among the last receipts before `end` and those of `named` messages, in order.
    fn early_receipts(
        &self,
        history: HistoryIx,
        end: EventIx,
        named: &HashSet<MsgIx>,
    ) -> Vec<Early> {
        let (network, events) = (&self.execution.network, self.events_before(history, end));
        let receipts = events.iter().enumerate().rev();
        let mut receipts = receipts.filter(|(_, event)| matches!(event.step(), Step::Receive(_)));
        let recent = receipts.nth(MAX_RECEIPTS - 1).map_or(0, |(index, _)| index);
        let (mut log, mut merges) =
            (network.log(network.whole(history)), network.histories[history].merges.iter());
        let (mut delivered, mut found) = (Bits::default(), Vec::new());
        for (index, event) in events.iter().enumerate() {
            let id = match event.step() {
                Step::Receive(receipt) => {
                    let Receipt::Message(id, _) = self.doc.receipts[receipt] else { continue };
                    let message = self.execution.message(id).filter(|&message| {
                        !delivered.contains(message)
                            && (index >= recent || named.contains(&message))
                    });
                    found.extend(message.and_then(|message| {
                        Some(Early {
                            message,
                            at: event.at,
                            lacked: self.lacked(message, &delivered)?,
                        })
                    }));
                    continue;
                }
                Step::Merge(_) => {
                    // A merge of an unknown snapshot leaves no record.
                    if merges.clone().next().is_some_and(|merge| merge.at == event.at) {
                        let news = merges.next().map_or(0, |merge| merge.positions.len());
                        log.by_ref().take(news).for_each(|message| _ = delivered.insert(message));
                    }
                    continue;
                }
                Step::Broadcast(send) if self.execution.terms.settings.implicit() => {
                    Some(self.doc.sends[send].id)
                }
                step => self.doc.delivered_by(step),
            };
            if id
                .and_then(|id| self.execution.message(id))
                .is_some_and(|new| !delivered.contains(new))
            {
                log.next().into_iter().for_each(|message| _ = delivered.insert(message));
            }
        }
        found
    }

    /// A message that happens before `message` and is not among `delivered`.
    fn lacked(&self, message: MsgIx, delivered: &Bits<MsgIx>) -> Option<MsgIx> {
        let (network, sent) = (&self.execution.network, self.execution.network.messages[message]);
        let past = Prefix { history: sent.origin?, len: sent.seen };
        let seen = network.log_from(past, sent.seen.saturating_sub(SENDER_REACH));
        seen.into_iter().chain(sent.previous).find(|&earlier| !delivered.contains(earlier))
    }
}
