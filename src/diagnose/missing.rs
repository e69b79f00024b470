//! What became of a message that a node lacks.

use super::JudgedDoc;
use crate::collections::Sort;
use crate::datatype::Evidence;
use crate::engine::Readiness;
use crate::network::{HistoryIx, MsgIx};
use crate::report::{Finding, Point, PointKind};
use crate::text::{count, listed};
use crate::trace::{EventIx, IdIx, Receipt, ReceiptIx, Step};

/// How many nodes a sentence names, and of how many the fate is told.
const MAX_NAMED: usize = 4;
/// How many of a node's buffered messages are searched for one that waits for a missing message.
const MAX_BUFFERED: usize = 1000;

/// What became of a message at one node.
#[derive(Clone, Copy)]
pub(super) enum Fate {
    /// The node logs no `receive`, so the message may or may not have arrived.
    Undelivered,
    NeverArrived,
    Waits {
        arrived: EventIx,
        awaited: IdIx,
    },
    /// Nothing that it needs has been missing since the event `since`.
    Ready {
        arrived: EventIx,
        since: EventIx,
    },
    /// The logs do not say what it needs.
    Arrived(EventIx),
    /// An earlier history had applied it, or had it in its buffer.
    Lost {
        had: EventIx,
        was_applied: bool,
        restart: EventIx,
    },
}

impl JudgedDoc<'_> {
    /// The histories of the same node before `history`, latest first.
    fn earlier_lives(&self, history: HistoryIx) -> impl Iterator<Item = HistoryIx> {
        let histories = &self.execution.network.histories;
        histories.keys().rev().filter(move |&other| {
            other < history && histories[other].node == histories[history].node
        })
    }

    fn restart_after(&self, history: HistoryIx) -> Option<EventIx> {
        let held = &self.execution.network.histories[history];
        Some(self.doc.logs[held.node].events.get(held.events.end)?.at)
    }

    fn first_receipt(&self, history: HistoryIx, id: IdIx) -> Option<(EventIx, ReceiptIx)> {
        if self.doc.receipts.is_empty() {
            return None;
        }
        self.execution.events_of(self.doc, history).iter().find_map(|event| {
            let Step::Receive(receipt) = event.step() else { return None };
            matches!(self.doc.receipts[receipt], Receipt::Message(own, _) if own == id)
                .then_some((event.at, receipt))
        })
    }

    pub(super) fn fate(&self, history: HistoryIx, id: IdIx) -> Fate {
        if let Some((arrived, receipt)) = self.first_receipt(history, id) {
            return self.fate_in_buffer(history, arrived, receipt);
        }
        let applied = self.earlier_lives(history).find_map(|life| {
            let had = self.delivery(life, self.execution.message(id)?)?;
            Some(Fate::Lost { had, was_applied: true, restart: self.restart_after(life)? })
        });
        let buffered = || {
            self.earlier_lives(history).find_map(|life| {
                let (had, _) = self.first_receipt(life, id)?;
                Some(Fate::Lost { had, was_applied: false, restart: self.restart_after(life)? })
            })
        };
        // A recorder that logs arrivals at one node logs them at all.
        let unseen = if self.doc.receipts.is_empty() || self.execution.terms.partial {
            Fate::Undelivered
        } else {
            Fate::NeverArrived
        };
        applied.or_else(buffered).unwrap_or(unseen)
    }

    fn fate_in_buffer(&self, history: HistoryIx, arrived: EventIx, receipt: ReceiptIx) -> Fate {
        let Receipt::Message(id, deps) = self.doc.receipts[receipt] else {
            return Fate::Ready { arrived, since: arrived };
        };
        match self.execution.readiness(self.doc, history, id, deps) {
            Readiness::WaitsFor(awaited) => Fate::Waits { arrived, awaited },
            Readiness::Unknown => Fate::Arrived(arrived),
            Readiness::Ready(mut needed) => {
                needed.order();
                let network = &self.execution.network;
                let last = network
                    .log(network.whole(history))
                    .filter(|held| needed.binary_search(held).is_ok())
                    .last();
                let events =
                    last.and_then(|last| self.delivery(history, last)).into_iter().chain([arrived]);
                Fate::Ready {
                    arrived,
                    since: events.max_by_key(|&at| self.doc.find_event(at)).unwrap_or(arrived),
                }
            }
        }
    }

    /// A sentence on a fate. `what` names the message.
    pub(super) fn tell_fate(&self, node: &str, what: &str, fate: Fate) -> Point {
        let arrival = |at| format!("{what} arrived at {node} on {}", self.line(at));
        let (kind, text, events) = match fate {
            Fate::Undelivered => {
                (PointKind::NeverDelivered, format!("{node} never delivers {what}"), vec![])
            }
            Fate::NeverArrived => {
                (PointKind::NeverArrived, format!("{what} never arrived at {node}"), vec![])
            }
            Fate::Waits { arrived, awaited } => (
                PointKind::Waiting,
                format!("{} and waits for {}", arrival(arrived), self.doc.spell_id(awaited)),
                vec![arrived],
            ),
            Fate::Ready { arrived, since } if since == arrived => (
                PointKind::Ready,
                format!("{} and was ready at once", arrival(arrived)),
                vec![arrived],
            ),
            Fate::Ready { arrived, since } => (
                PointKind::Ready,
                format!("{} and has been ready since {}", arrival(arrived), self.line(since)),
                vec![arrived, since],
            ),
            Fate::Arrived(arrived) => (
                PointKind::Waiting,
                format!("{} and was never applied", arrival(arrived)),
                vec![arrived],
            ),
            Fate::Lost { had, was_applied, restart } => {
                let how = match was_applied {
                    true => format!("{node} applied {what} {}, and lost it", self.by(had)),
                    false => format!("{}, and was lost with its buffer", arrival(had)),
                };
                (
                    PointKind::LostAtRestart,
                    format!("{how} at the restart on {}", self.line(restart)),
                    vec![had, restart],
                )
            }
        };
        self.point(kind, text, &events)
    }

    /// Adds a fate's sentence, events and remedy to a finding.
    fn add_fate(&self, history: HistoryIx, what: &str, fate: Fate, finding: &mut Finding) {
        let node = self.node(history);
        finding.explanation.push(self.tell_fate(&node, what, fate));
        let (sites, help) = match fate {
            Fate::Undelivered => (
                vec![],
                "let the replicas finish exchanging messages before the run ends, and resend what a \
                 partition has lost; `receive` events would tell whether it arrived",
            ),
            Fate::NeverArrived => (
                vec![],
                "it was lost on its way or never passed on: let the replicas finish exchanging \
                 messages before the run ends, and resend what a partition has lost",
            ),
            Fate::Waits { arrived, .. } => (
                vec![(arrived, "arrives here")],
                "resending it will not help: find out why the message that it waits for does not come",
            ),
            Fate::Ready { arrived, since } => (
                vec![(since, "nothing is missing from here on"), (arrived, "arrives here")],
                "the buffer is not drained: try the waiting messages again after every delivery, \
                 and check that this one is not dropped as a repeat",
            ),
            Fate::Arrived(arrived) => (
                vec![(arrived, "arrives here")],
                "resending it will not help: it is stuck in the library's buffer, or was dropped there",
            ),
            Fate::Lost { had, was_applied, restart } => (
                vec![
                    (restart, "lost here"),
                    (had, if was_applied { "applied here" } else { "arrives here" }),
                ],
                "store a message before acknowledging it, and after a restart ask the others for \
                 all that is missing, not only for what is new",
            ),
        };
        // What arrives ready has one event for both.
        finding.related.extend(sites.into_iter().rev().map(|(at, label)| self.site(at, label)));
        if finding.help.is_empty() {
            finding.help = help.into();
        }
    }

    /// The first message in a history's buffer that is held up by the message `missing`.
    fn held_up_by(&self, history: HistoryIx, missing: IdIx) -> Option<Point> {
        let buffered = self.execution.events_of(self.doc, history).iter().filter_map(|event| {
            let Step::Receive(receipt) = event.step() else { return None };
            let Receipt::Message(id, _) = self.doc.receipts[receipt] else { return None };
            (!self.execution.has_delivered(history, id)).then_some((id, event.at, receipt))
        });
        buffered.take(MAX_BUFFERED).find_map(|(id, arrived, receipt)| {
            let fate = self.fate_in_buffer(history, arrived, receipt);
            matches!(fate, Fate::Waits { awaited, .. } if awaited == missing)
                .then(|| self.tell_fate(&self.node(history), &self.doc.spell_id(id), fate))
        })
    }

    /// The current histories that have a message, and those that lack it.
    fn divided_by(&self, message: MsgIx) -> (Vec<HistoryIx>, Vec<HistoryIx>) {
        let histories = self.execution.current_with_messages(self.doc).into_iter();
        histories.partition(|&history| self.execution.network.histories[history].has(message))
    }

    fn nodes(&self, histories: &[HistoryIx]) -> String {
        listed(histories.iter().map(|&history| self.node(history)), MAX_NAMED)
    }

    /// Who still has a message at the end.
    fn holders(&self, message: MsgIx) -> Point {
        let text = match &self.divided_by(message).0[..] {
            [] => "no node has it any more, so it cannot be sent again".into(),
            [only] => format!("{} still has it", self.node(*only)),
            holders => format!("{} still have it", self.nodes(holders)),
        };
        self.point(PointKind::HeldBy, text, &[])
    }

    pub(super) fn never_delivered(
        &self,
        history: HistoryIx,
        message: MsgIx,
        finding: &mut Finding,
    ) {
        let (node, what) = (self.node(history), self.msg(message));
        let id = self.execution.network.messages[message].id;
        let fate = self.fate(history, id);
        let sentence = match fate {
            Fate::Undelivered | Fate::NeverArrived => format!("{what} never reaches {node}"),
            Fate::Waits { .. } | Fate::Ready { .. } | Fate::Arrived(_) => {
                format!("{what} reached {node}, which never applies it")
            }
            Fate::Lost { .. } => format!("{node} had {what} and lost it at a restart"),
        };
        finding.site.node = self.doc.node_name(self.execution.network.histories[history].node);
        finding.say(sentence, format!("{node} ends without this"), "");
        self.add_fate(history, &what, fate, finding);
        finding.explanation.extend(self.held_up_by(history, id));
        finding.explanation.push(self.holders(message));
        if self.divided_by(message).0.is_empty() {
            finding.help = "it died with every replica that had it; if a crash may lose an unsent edit, check \
                            `agreement` in place of this rule".into();
        }
    }

    pub(super) fn others_have(&self, history: HistoryIx, message: MsgIx, finding: &mut Finding) {
        let ((holders, lacking), what) = (self.divided_by(message), self.msg(message));
        let id = self.execution.network.messages[message].id;
        let fates = Vec::from_iter(
            lacking.iter().take(MAX_NAMED).map(|&history| (history, self.fate(history, id))),
        );
        let lack = match fates
            .iter()
            .all(|(_, fate)| matches!(fate, Fate::Undelivered | Fate::NeverArrived))
        {
            true if lacking.len() == fates.len() => "never got it",
            _ if lacking.len() == 1 => "ends without it",
            _ => "end without it",
        };
        let has = if holders.len() == 1 { "has" } else { "have" };
        let (holders, lacking) = (self.nodes(&holders), self.nodes(&lacking));
        finding.site.node = self.doc.node_name(self.execution.network.histories[history].node);
        finding.say(
            format!("{holders} {has} {what}, but {lacking} {lack}"),
            "not everyone has this",
            "",
        );
        // A node where the message is known to have gone astray explains those behind it.
        let (unseen, seen): (Vec<_>, Vec<_>) = fates
            .into_iter()
            .partition(|(_, fate)| matches!(fate, Fate::Undelivered | Fate::NeverArrived));
        for (history, fate) in seen.into_iter().chain(unseen) {
            self.add_fate(history, &what, fate, finding);
            finding.explanation.extend(self.held_up_by(history, id));
        }
    }

    pub(super) fn not_applied(
        &self,
        history: HistoryIx,
        arrived: EventIx,
        receipt: ReceiptIx,
        finding: &mut Finding,
    ) {
        let what = match self.doc.receipts[receipt] {
            Receipt::Message(id, _) => self.doc.spell_id(id),
            Receipt::Snapshot(snapshot) => {
                format!("snapshot {}", self.doc.spell_snapshot(snapshot))
            }
        };
        let sentence = format!(
            "{} received {what} but never applied it, though nothing is missing before it",
            self.node(history)
        );
        finding.say(sentence, "arrives here", "");
        self.add_fate(history, &what, self.fate_in_buffer(history, arrived, receipt), finding);
        finding.related.extend(
            self.last_look(history).map(|at| self.site(at, "it is still not applied here")),
        );
    }

    /// A history's last read or state.
    pub fn last_look(&self, history: HistoryIx) -> Option<EventIx> {
        let (events, has_states) =
            (self.execution.events_of(self.doc, history), self.execution.terms.settings.preset);
        let is_look =
            |step| matches!(step, Step::Read(_)) || has_states && matches!(step, Step::State(_));
        events.iter().rfind(|event| is_look(event.step())).map(|event| event.at)
    }

    pub(super) fn not_durable(
        &self,
        history: HistoryIx,
        message: MsgIx,
        more: u32,
        finding: &mut Finding,
    ) {
        let (node, what) = (self.node(history), self.msg(message));
        let others =
            if more > 0 { format!(" and {}", count(more, "more message")) } else { String::new() };
        finding.say(
            format!("{node} had saved {what}{others}, but does not have {} after loading", if more > 0 { "them" } else { "it" }),
            "loaded without it",
            "the storage lost it: look at how changes are written, compacted and read back, and that \
             `saved` is logged only once the write is durable",
        );
        let saving = self.earlier_lives(history).find_map(|life| {
            let (saved, had) = self.execution.replicas[life].storage.as_ref()?.saved.as_ref()?;
            let applied = self.delivery(life, message).filter(|_| had.contains(message))?;
            // The first `saved` after the delivery is the one that should have written it.
            let mut later = self
                .execution
                .events_of(self.doc, life)
                .iter()
                .skip_while(|event| event.at != applied);
            let saved =
                later.find(|event| event.step() == Step::Saved).map_or(*saved, |event| event.at);
            Some((applied, saved, self.restart_after(life)?))
        });
        if let Some((applied, saved, restart)) = saving {
            let text = format!(
                "{node} applied {what} {}, saved on {} and restarted on {}",
                self.by(applied),
                self.line(saved),
                self.line(restart)
            );
            finding.explanation.push(self.point(
                PointKind::Saved,
                text,
                &[applied, saved, restart],
            ));
            finding
                .related
                .extend([self.site(saved, "saved here"), self.site(applied, "applied here")]);
        }
        finding.explanation.push(match self.delivery(history, message) {
            Some(again) => self.point(
                PointKind::HeldBy,
                format!("it gets {what} back only {}", self.by(again)),
                &[again],
            ),
            None => self.holders(message),
        });
    }
}
