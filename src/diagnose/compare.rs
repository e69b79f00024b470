//! Reference states at chosen moments, for `replay`, and how two nodes or two messages relate.

use serde::Serialize;
use serde_json::value::RawValue;

use super::JudgedDoc;
use crate::collections::HashSet;
use crate::datatype::{Evidence, States};
use crate::network::{History, HistoryIx, MsgIx, Prefix};
use crate::report::{ChainStep, Cited, Diff, Point, PointKind};
use crate::text::{count, listed};
use crate::trace::{EventIx, NodeIx, ObjectIx, ReadIx};

/// How many of the messages that only one node has are named.
const MAX_NAMED: usize = 20;

#[derive(Serialize)]
pub(crate) struct NodeState {
    pub doc: Option<String>,
    pub node: String,
    pub object: Option<String>,
    /// `None` if the reference stopped before.
    pub value: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stopped: Option<String>,
}

#[derive(Serialize)]
pub(crate) struct Relation {
    pub doc: Option<String>,
    /// `before`, `after`, `concurrent`, `same`, `cycle` or `unknown`, of the first message to the second.
    pub relation: &'static str,
    pub message: String,
    pub chain: Vec<ChainStep>,
    pub explanation: Vec<Point>,
}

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
    /// What `node` has delivered after its last event that `is_past` accepts.
    pub fn prefix_at(&self, node: NodeIx, is_past: impl Fn(EventIx) -> bool) -> Option<Prefix> {
        let events = &self.doc.logs[node].events;
        let done = events.iter().rposition(|event| is_past(event.at)).map_or(0, |last| last + 1);
        let mut histories = self.execution.network.histories.iter().rev();
        let (history, held) =
            histories.find(|(_, held)| held.node == node && held.events.start <= done)?;
        if done >= held.events.end.min(events.len()) {
            return Some(self.execution.network.whole(history));
        }
        let past = HashSet::from_iter(events[held.events.start..done].iter().map(|event| event.at));
        let sites = self.execution.delivery_sites(self.doc, history);
        Some(Prefix {
            history,
            len: sites.iter().take_while(|(_, at)| past.contains(at)).count() as u32,
        })
    }

    /// The reference state of `object` after `prefix`, or why there is none.
    fn states_at(&mut self, prefix: Prefix, object: ObjectIx) -> Result<States, String> {
        let replica = &self.execution.replicas[prefix.history];
        let Some(stop) = replica.stop else {
            if prefix == self.execution.network.whole(prefix.history) {
                return Ok(replica.states.clone());
            }
            return Ok(self.execution.states_after(self.doc, prefix, object).unwrap_or_default());
        };
        let why =
            format!("the reference stopped on {}, because {}", self.line(stop.at), stop.because);
        let is_before = prefix.len < stop.seen;
        is_before
            .then(|| self.execution.states_after(self.doc, prefix, object))
            .flatten()
            .ok_or(why)
    }

    /// What a read of `object` should show after `prefix`, or why that is not known.
    pub fn value_at(&mut self, prefix: Prefix, object: ObjectIx) -> Result<Vec<u8>, String> {
        let states = self.states_at(prefix, object)?;
        Ok(self.execution.value_in(self.doc, object, &states))
    }

    /// Every object's reference state after `prefix`, by name.
    pub fn states(&mut self, prefix: Prefix) -> Vec<NodeState> {
        let (doc, node) = (self.doc, self.execution.network.histories[prefix.history].node);
        let mut objects = Vec::from_iter(doc.objects.keys());
        objects.sort_by_key(|&object| doc.object_bytes(object));
        Vec::from_iter(objects.into_iter().map(|object| {
            let value = self.value_at(prefix, object).and_then(|value| {
                let text = String::from_utf8_lossy(&value).into_owned();
                RawValue::from_string(text).map_err(|why| why.to_string())
            });
            let (node, object) = (doc.node_name(node), doc.object_name(object));
            NodeState {
                doc: doc.doc_name(),
                node,
                object,
                stopped: value.clone().err(),
                value: value.ok(),
            }
        }))
    }

    /// Whether one message happens before the other, and why.
    pub fn relate(&self, one: MsgIx, other: MsgIx) -> Relation {
        let (network, [first, second]) =
            (&self.execution.network, [one, other].map(|m| self.msg(m)));
        let (relation, message, links) =
            match (network.chain(one, other), network.chain(other, one)) {
                (None, _) if one == other => {
                    ("same", format!("both ids name the message {first}"), vec![])
                }
                (Some(there), Some(back)) => {
                    let links = if one == other { there } else { [there, back].concat() };
                    (
                        "cycle",
                        format!("{first} and {second} lie on a cycle of happens-before"),
                        links,
                    )
                }
                (Some(links), None) => {
                    ("before", format!("{first} happens before {second}"), links)
                }
                (None, Some(links)) => ("after", format!("{second} happens before {first}"), links),
                (None, None) if self.execution.terms.partial => {
                    let message = format!(
                        "this window shows no order of {first} and {second}, though one may exist"
                    );
                    ("unknown", message, vec![])
                }
                (None, None) => {
                    ("concurrent", format!("{first} and {second} are concurrent"), vec![])
                }
            };
        let pairs = [(one, other), (other, one)].into_iter().filter(|_| relation == "concurrent");
        let explanation = Vec::from_iter(pairs.map(|(sent, unseen)| {
            let (name, unseen_name) = (self.msg(sent), self.msg(unseen));
            let Some((sender, send)) = network.messages[sent].origin.zip(self.send_of(sent)) else {
                let text = format!(
                    "{name} has no one broadcast in the trace, so nothing is known to precede it"
                );
                return self.point(PointKind::Unknown, text, &[]);
            };
            let (later, node) = (self.delivery(sender, unseen), self.node(sender));
            let earlier_life = |(history, held): (HistoryIx, &History)| {
                history < sender && held.node == send.node && held.has(unseen)
            };
            let fate = match later {
                _ if network.histories.iter().any(earlier_life) => {
                    ", having lost it in a restart".into()
                }
                Some(at) => format!(", which it delivers only {}", self.by(at)),
                None => String::new(),
            };
            let line = self.line(send.at);
            let text =
                format!("{node} broadcast {name} on {line} without knowing of {unseen_name}{fate}");
            self.point(PointKind::Unseen, text, &Vec::from_iter([send.at].into_iter().chain(later)))
        }));
        Relation {
            doc: self.doc.doc_name(),
            relation,
            message,
            chain: self.chain(&links).0,
            explanation,
        }
    }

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
        let first_disagreement = self.first_disagreement(histories, &mut explanation);
        Comparison {
            doc: self.doc.doc_name(),
            shared_messages,
            only,
            differences,
            first_disagreement,
            explanation,
        }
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
        reads.sort_unstable();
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
