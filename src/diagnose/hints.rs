//! Signs that the recording is at fault and not the system: lost lines, cut logs, ids spelled two ways.

use std::hash::BuildHasher;

use unicode_normalization::UnicodeNormalization;

use super::JudgedDoc;
use super::buckets::Buckets;
use crate::collections::{Index, Sort};
use crate::datatype::Evidence;
use crate::engine::{Cause, Stop, Violation, ViolationKind};
use crate::report::{Finding, PointKind};
use crate::rule::Rule;
use crate::trace::{NodeIx, ObjectIx, SendIx, Sending, SlotIx, Step, id};

/// How many events before a fault a note may stand and still be shown with it.
const NOTE_REACH: usize = 20;

impl JudgedDoc<'_> {
    pub(super) fn add_hints(&self, violation: &Violation, finding: &mut Finding) {
        match violation.kind {
            ViolationKind::NeverBroadcast { message } => {
                let id = self.doc.ids.get(self.execution.network.messages[message].id);
                if let Some(send) = self.lookalike_send(id) {
                    let (sent, delivered) = (self.doc.spell_id(send.id), self.msg(message));
                    finding.help = format!(
                        "{sent} was broadcast but {delivered} delivered, and those are different \
                         ids: write ids the same way in both events"
                    );
                    finding.related.push(self.site(send.at, &format!("{sent} is broadcast here")));
                }
                self.add_other_document(id, finding);
            }
            ViolationKind::RepeatedDelivery { .. }
                if matches!(violation.follows, Some(Cause::Recording(_))) =>
            {
                finding.help = "local delivery is declared implicit, yet the sender logs it too: \
                                pass --local-delivery explicit, or leave those lines out"
                    .into();
            }
            // It begins in the middle of things, as a log does whose start is gone.
            ViolationKind::TooEarly { missing, .. }
                if violation.seen <= 1
                    && !self.execution.network.histories[violation.history].has(missing) =>
            {
                finding.help += "; if this node's log starts late, use --partial";
            }
            _ => {}
        }
        if violation.is_doubtful {
            let text = "the logs were still being written when the check was stopped, so the lines that \
                        would excuse this may just not have been flushed";
            finding.explanation.push(self.point(PointKind::Unflushed, text.into(), &[]));
        }
        self.add_lookalike_node(violation, finding);
        self.add_gap(violation, finding);
    }

    /// The first broadcast whose id looks like `id`.
    fn lookalike_send(&self, id: &[u8]) -> Option<Sending> {
        let (doc, mut room) = (self.doc, Vec::new());
        let wanted = looks(id, &mut room);
        let mut looks_of = |send: SendIx| looks(doc.ids.get(doc.sends[send].id), &mut room);
        let by_looks = self
            .sends_by_looks
            .get_or_init(|| Buckets::new(doc.sends.len(), |send| Some(looks_of(send))));
        by_looks
            .candidates(wanted)
            .find(|&send| looks_of(send) == wanted)
            .map(|send| doc.sends[send])
    }

    /// Names are exact, so one node spelled in two ways is two nodes with half a history each.
    fn add_lookalike_node(&self, violation: &Violation, finding: &mut Finding) {
        let plain = |node| {
            let name = self.doc.node_name(node);
            let name = String::from_iter(name.nfkc().flat_map(char::to_lowercase));
            name.trim_matches(|letter: char| letter.is_whitespace() || letter == '.').to_owned()
        };
        let own = self.execution.network.histories[violation.history].node;
        let wanted = plain(own);
        let twin = self.doc.logs.keys().find(|&node| node != own && plain(node) == wanted);
        finding.explanation.extend(twin.map(|twin| {
            let [one, other] =
                [own, twin].map(|node| self.doc.spell_node(node).escape_default().to_string());
            let text = format!(
                "\"{one}\" and \"{other}\" count as two nodes; if they are one, spell it one way"
            );
            self.point(PointKind::Recording, text, &[])
        }));
    }

    /// A forgotten or different `doc` puts a broadcast and its delivery in different traces.
    fn add_other_document(&self, id: &[u8], finding: &mut Finding) {
        let docs = &self.trace.docs;
        if docs.unnamed.is_none() {
            return;
        }
        let others = docs.taking_part().filter(|&other| {
            other != self.index && [Some(other), Some(self.index)].contains(&docs.unnamed)
        });
        let mut sends = others
            .map(|other| &docs[other])
            .filter_map(|other| Some(other.sends[other.send_of(other.ids.find(id)?)?]));
        finding.explanation.extend(sends.next().map(|send| {
            let text = format!(
                "{} broadcasts this id, but only one of the two events has a `doc`",
                self.line(send.at)
            );
            self.point(PointKind::Recording, text, &[send.at])
        }));
    }

    pub(super) fn add_lookalike_element(
        &self,
        object: ObjectIx,
        slot: SlotIx,
        finding: &mut Finding,
    ) {
        let mut room = Vec::new();
        let wanted = looks(self.doc.slot_id(object, slot), &mut room);
        let mut created =
            self.doc.objects[object].slots.iter().filter_map(|(s, held)| Some((s, held.creator?)));
        match created
            .find(|&(other, _)| looks(self.doc.slot_id(object, other), &mut room) == wanted)
        {
            Some((other, op)) => {
                finding.help = format!(
                    "{} was inserted but {} is referred to, and those are different ids: write \
                     ids the same way everywhere",
                    self.doc.spell_slot(object, other),
                    self.doc.spell_slot(object, slot)
                );
                finding.related.push(self.op_site(op, "inserted here"));
            }
            None => finding.help += "; if the log starts after the list was filled, use --partial",
        }
    }

    fn add_gap(&self, violation: &Violation, finding: &mut Finding) {
        let Some((node, index)) = self.doc.find_event(violation.at) else { return };
        let own = self.execution.network.histories[violation.history].node;
        let gaps = |node: NodeIx| self.trace.gaps(self.doc, node).map(move |gap| (node, gap));
        let before = || gaps(node).take_while(|(_, gap)| gap.0 <= index).last();
        let anywhere = || self.doc.logs.keys().flat_map(gaps).next();
        let gap = match (finding.rule, &violation.kind) {
            (_, ViolationKind::NeverBroadcast { .. } | ViolationKind::NoSuchSnapshot { .. }) => {
                anywhere()
            }
            (Rule::DeliverLocally, _) => gaps(node).find(|(_, gap)| gap.0 > index),
            // States stand by themselves, and a log of them may well be a sample.
            (
                _,
                ViolationKind::VersionDiffers { .. }
                | ViolationKind::SharedAuthor { .. }
                | ViolationKind::Jumped { .. },
            ) => None,
            (Rule::SecConvergence, _) if self.execution.terms.partial => None,
            (Rule::EventualDelivery | Rule::Agreement | Rule::ReceivedIsApplied, _) => {
                gaps(own).last()
            }
            (Rule::SecConvergence, _) => before().or_else(anywhere),
            _ => before(),
        };
        finding.explanation.extend(gap.map(|(node, (index, low, high))| {
            let after = self.doc.logs[node].events[index].at;
            let text = format!(
                "log lines may be lost: the `seq` of {} jumps from {low} to {high} on {}",
                self.doc.spell_node(node),
                self.line(after)
            );
            self.point(PointKind::SeqGap, text, &[after])
        }));
    }

    /// Shows the latest note before the fault.
    pub(super) fn add_note(&self, violation: &Violation, finding: &mut Finding) {
        let Some((node, index)) = self.doc.find_event(violation.at) else { return };
        let mut before = self.doc.logs[node].events[..index].iter().rev().take(NOTE_REACH);
        let note = before.find(|event| matches!(event.step(), Step::Note(_)));
        finding.related.extend(note.map(|note| self.site(note.at, "noted before")));
    }

    /// One sentence for each reason that histories stopped being judged against the reference.
    pub fn stops(&self) -> Vec<String> {
        let mut stops =
            Vec::from_iter(self.execution.replicas.iter().filter_map(|(h, r)| Some((r.stop?, h))));
        stops.retain(|_| self.execution.interprets());
        stops.order_by_key(|&(stop, history)| (stop.because, stop.at, history.ix()));
        Vec::from_iter(stops.chunk_by(|one, next| one.0.because == next.0.because).map(|alike| {
            let each = alike.iter().map(|&(Stop { at, .. }, history)| {
                format!("{} from {}", self.node(history), self.line(at))
            });
            let each = Vec::from_iter(each.take(4));
            let more = (alike.len() > each.len())
                .then(|| format!(" and {} more", alike.len() - each.len()));
            format!(
                "not judged against the reference, because {}: {}{}",
                alike[0].0.because,
                each.join(", "),
                more.unwrap_or_default()
            )
        }))
    }
}

/// A hash of an id with types and punctuation rubbed off, so that `5`, `"5"` and `[5]` look alike.
fn looks(id: &[u8], room: &mut Vec<u8>) -> u64 {
    room.clear();
    id::push_parts(id, b',', room);
    let mut len = 0;
    for at in 0..room.len() {
        room[len] = if matches!(room[at], b'@' | b':') { b',' } else { room[at] };
        len += usize::from(!matches!(room[len], b'[' | b']' | b'(' | b')' | b'"' | b' '));
    }
    foldhash::quality::FixedState::default().hash_one(&room[..len])
}
