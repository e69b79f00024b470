//! How two nodes differ, for `diff`.

use serde::Serialize;

use super::JudgedDoc;
use super::missing::Fate;
use crate::collections::Sort;
use crate::datatype::Evidence;
use crate::network::HistoryIx;
use crate::report::{Cited, Diff, Point, PointKind};
use crate::text::{count, listed};
use crate::trace::{ObjectIx, ReadIx, Step};

/// How many of the messages that only one node has are named.
const MAX_NAMED: usize = 20;

#[derive(Serialize)]
pub(crate) struct Comparison {
    pub doc: Option<String>,
    pub shared_messages: u64,
    pub only: [Surplus; 2],
    /// The final reference states that differ, and the reads of the final states.
    pub differences: Vec<Diff>,
    pub first_disagreement: Option<Disagreement>,
    pub explanation: Vec<Point>,
}

/// The messages that only one node has.
#[derive(Serialize)]
pub(crate) struct Surplus {
    pub node: String,
    pub count: u64,
    pub messages: Vec<Named>,
}

#[derive(Serialize)]
pub(crate) struct Named {
    pub id: String,
    pub delivered: Option<Cited>,
}

#[derive(Serialize)]
pub(crate) struct Disagreement {
    pub message: String,
    pub reads: [Cited; 2],
    pub diff: Option<Diff>,
    pub explanation: Vec<Point>,
}

impl JudgedDoc<'_> {
    /// How the current histories of two nodes differ.
    pub fn compare(&mut self, histories: [HistoryIx; 2]) -> Comparison {
        let only = [0, 1].map(|side| self.surplus(histories[side], histories[1 - side]));
        let shared_messages =
            u64::from(self.execution.network.histories[histories[0]].len()) - only[0].count;
        let names = histories.map(|history| self.node(history));
        let (mut differences, mut explanation) = (Vec::new(), Vec::new());
        for object in self.doc.objects.keys() {
            let states = histories.map(|history| match self.execution.interprets() {
                true => self.value_at(self.execution.network.whole(history), object).ok(),
                false => None,
            });
            if let [Some(one), Some(other)] = &states {
                let sides = names.each_ref().map(|name| format!("{name} (reference)"));
                differences.extend(
                    (one != other)
                        .then(|| self.diff(object, [(&sides[0], one), (&sides[1], other)])),
                );
            }
            differences.extend(self.last_states_diff(histories, object));
            let [Some(one), Some(other)] = histories.map(|history| self.last_read(history, object))
            else {
                continue;
            };
            if self.reads_agree(one, other) == Some(false) {
                let lines = [one, other]
                    .map(|read| self.execution.reads[read].map(|site| self.line(site.at)));
                let sides = [0, 1].map(|side| {
                    format!("{} ({})", names[side], lines[side].clone().unwrap_or_default())
                });
                let digests = self.differ_only_in_digests(one, other);
                let [one, other] = [one, other].map(|read| self.shown(read, digests));
                differences.push(self.diff(object, [(&sides[0], one), (&sides[1], other)]));
            }
        }
        if !self.execution.interprets() {
            let text =
                "there is no reference state, so only reads after the last delivery are compared"
                    .into();
            explanation.push(self.point(PointKind::NoReference, text, &[]));
        }
        explanation.extend(
            self.stops().into_iter().map(|stop| self.point(PointKind::NoReference, stop, &[])),
        );
        explanation.extend(self.fates_of_surplus(histories));
        let by_states = self.compare_versions(histories, &mut explanation);
        // Where states tell all, there is no need to hear that there are no reads.
        let has_reads = !self.doc.reads.is_empty() || self.doc.states.is_empty();
        let by_reads = has_reads.then(|| self.first_disagreement(histories, &mut explanation));
        let first_disagreement = by_reads.flatten().or(by_states);
        Comparison {
            doc: self.doc.doc_name(),
            shared_messages,
            only,
            differences,
            first_disagreement,
            explanation,
        }
    }

    /// What became, at each node, of the first message that only the other has.
    fn fates_of_surplus(&self, histories: [HistoryIx; 2]) -> impl Iterator<Item = Point> {
        let network = &self.execution.network;
        [0, 1].into_iter().filter_map(move |side| {
            let [ours, theirs] =
                [side, 1 - side].map(|side| &network.histories[histories[side]].view.delivered);
            let message = theirs.first_not_in(ours)?;
            let fate = Some(self.fate(histories[side], network.messages[message].id))
                .filter(|fate| !matches!(fate, Fate::Undelivered))?;
            Some(self.tell_fate(&self.node(histories[side]), &self.msg(message), fate))
        })
    }

    /// How the states differ in which two histories end, if they do.
    fn last_states_diff(&self, histories: [HistoryIx; 2], object: ObjectIx) -> Option<Diff> {
        let last = |history: HistoryIx| {
            self.execution.events_of(self.doc, history).iter().rev().find_map(|event| {
                let Step::State(state) = event.step() else { return None };
                (self.doc.states[state].shown.object == object).then_some(state)
            })
        };
        let states = [last(histories[0])?, last(histories[1])?];
        self.execution.states_agree(self.doc, states[0], states[1]).filter(|agrees| !agrees)?;
        let [one, other] = states.map(|state| self.doc.states[state]);
        let digests = one.shown.digest.zip(other.shown.digest);
        let values = one.shown.value.zip(other.shown.value);
        let shown = values
            .filter(|&(one, other)| !self.execution.values_agree(self.doc, object, one, other))
            .or(digests)?;
        let names = [one, other]
            .map(|state| format!("{} ({})", self.doc.spell_node(state.node), self.line(state.at)));
        Some(self.diff(
            object,
            [(&names[0], self.doc.shown.get(shown.0)), (&names[1], self.doc.shown.get(shown.1))],
        ))
    }

    /// Notes where the nodes' `state` events end, and returns their first disagreement.
    fn compare_versions(
        &self,
        histories: [HistoryIx; 2],
        notes: &mut Vec<Point>,
    ) -> Option<Disagreement> {
        if self.doc.states.is_empty() {
            return None;
        }
        let nodes = histories.map(|history| self.execution.network.histories[history].node);
        notes.extend(self.last_versions(&nodes));
        let (pair, compared) = self.first_differing_states(nodes);
        let Some(mut pair) = pair else {
            let names = listed(histories.map(|history| self.node(history)), 2);
            let text = match compared {
                0 => format!("{names} have no states of the same version"),
                _ => {
                    format!("{names} agree on {} that both have logged", count(compared, "version"))
                }
            };
            notes.push(self.point(PointKind::NoDisagreement, text, &[]));
            return None;
        };
        pair.order();
        let mut finding = self.blank_finding(self.doc.states[pair[1]].at);
        self.version_differs(pair[1], pair[0], &mut finding);
        let reads = pair.map(|state| self.cited(self.doc.states[state].at));
        Some(Disagreement {
            message: finding.message,
            reads,
            diff: finding.diff,
            explanation: finding.explanation,
        })
    }

    fn surplus(&self, history: HistoryIx, other: HistoryIx) -> Surplus {
        let network = &self.execution.network;
        let mut only =
            network.log(network.whole(history)).filter(|&m| !network.histories[other].has(m));
        let messages = Vec::from_iter(only.by_ref().take(MAX_NAMED).map(|message| Named {
            id: self.msg(message),
            delivered: self.delivery(history, message).map(|at| self.cited(at)),
        }));
        let node = self.doc.node_name(network.histories[history].node);
        Surplus { node, count: (messages.len() + only.count()) as u64, messages }
    }

    /// A read of the history's final state.
    fn last_read(&self, history: HistoryIx, object: ObjectIx) -> Option<ReadIx> {
        let reads = self.execution.reads.iter();
        let own = reads.filter(|(read, site)| {
            site.after == self.execution.network.whole(history)
                && self.doc.reads[*read].object == object
        });
        own.into_iter().next_back().map(|(read, _)| read)
    }

    /// The two reads of these nodes, on the same and on the fewest messages, that disagree.
    fn first_disagreement(
        &mut self,
        histories: [HistoryIx; 2],
        notes: &mut Vec<Point>,
    ) -> Option<Disagreement> {
        let node_of = |history: HistoryIx| self.execution.network.histories[history].node;
        let sites = self.execution.reads.iter();
        let mut reads = Vec::from_iter(sites.filter_map(|(read, site)| {
            let side = histories
                .iter()
                .position(|&history| node_of(history) == node_of(site.after.history))?;
            Some(((site.after.len, site.set?, self.doc.reads[read].object), side, read))
        }));
        reads.order();
        let mut pairs = Vec::new();
        for alike in reads.chunk_by(|one, next| one.0 == next.0) {
            // Holding each side's first read to all of the other's finds any disagreement.
            let (ours, theirs) = alike.split_at(alike.partition_point(|read| read.1 == 0));
            pairs.extend(
                ours.first().iter().flat_map(|one| theirs.iter().map(|other| (one.2, other.2))),
            );
            pairs.extend(
                theirs
                    .first()
                    .iter()
                    .flat_map(|other| ours.iter().skip(1).map(|one| (one.2, other.2))),
            );
        }
        pairs.retain(|&(one, other)| self.reads_agree(one, other).is_some());
        let Some(&(one, other)) =
            pairs.iter().find(|&&(one, other)| self.reads_agree(one, other) == Some(false))
        else {
            let names = listed(histories.map(|history| self.node(history)), 2);
            let text = match pairs.len() {
                _ if self.execution.terms.partial => {
                    "a window does not show which messages a read follows".into()
                }
                0 => format!("{names} have no reads on the same messages that can be compared"),
                pairs => format!(
                    "{names} agree in {} of reads on the same messages",
                    count(pairs, "pair")
                ),
            };
            notes.push(self.point(PointKind::NoDisagreement, text, &[]));
            return None;
        };
        let sites = [self.execution.reads[one]?, self.execution.reads[other]?];
        let mut finding = self.blank_finding(sites[1].at);
        self.reads_differ(other, one, self.differ_only_in_digests(one, other), &mut finding);
        let mut explanation = std::mem::take(&mut finding.explanation);
        if let Some((wrong, _)) =
            [one, other].into_iter().zip(sites).find(|(_, site)| site.right == Some(false))
        {
            let mut traced = self.blank_finding(sites[1].at);
            self.wrong_read(wrong, &mut traced);
            explanation = traced.explanation;
        }
        let reads = sites.map(|site| self.cited(site.at));
        Some(Disagreement { message: finding.message, reads, diff: finding.diff, explanation })
    }

    fn differ_only_in_digests(&self, one: ReadIx, other: ReadIx) -> bool {
        self.values_agree(one, other) != Some(false)
    }
}
