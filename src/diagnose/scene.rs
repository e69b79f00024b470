//! A judged document, and how to name its parts in a sentence.

use std::cell::OnceCell;

use crate::check::Run;
use crate::collections::{HashMap, Index};
use crate::network::{HistoryIx, Link, MsgIx, Prefix, Reason};
use crate::report::{ChainStep, Cited, Focus, Point, Site};
use crate::text::brief;
use crate::trace::*;

/// A longer chain is shown by its two ends.
const MAX_CHAIN: usize = 12;

pub(crate) struct Scene<'a> {
    pub trace: &'a Trace,
    pub index: DocIx,
    pub doc: &'a Doc,
    pub run: Run,
    /// The first broadcast with each look of an id, once a hint has needed it.
    pub(super) sends_by_looks: OnceCell<HashMap<u64, SendIx>>,
}

impl<'a> Scene<'a> {
    pub fn new(trace: &'a Trace, (index, doc): (DocIx, &'a Doc), run: Run) -> Self {
        Self { trace, index, doc, run, sends_by_looks: OnceCell::new() }
    }

    pub fn node(&self, history: HistoryIx) -> String {
        self.doc.spell_node(self.run.network.histories[history].node)
    }

    pub fn msg(&self, message: MsgIx) -> String {
        self.doc.spell_id(self.run.network.messages[message].id)
    }

    pub fn slot(&self, object: ObjectIx, slot: SlotIx) -> String {
        self.doc.spell(self.doc.slot_id(object, slot))
    }

    pub fn value(&self, value: ValueIx) -> String {
        brief(self.doc.values.get(value))
    }

    pub fn snapshot(&self, snapshot: SnapshotIx) -> String {
        self.doc.spell(self.doc.snapshot_ids.get(snapshot))
    }

    /// ` of "name"`, or nothing for the unnamed object.
    pub fn of(&self, object: ObjectIx) -> String {
        self.doc
            .object_bytes(object)
            .map_or(String::new(), |name| format!(" of \"{}\"", brief(name)))
    }

    /// `line 7`, with the file if there are several.
    pub fn line(&self, event: EventIx) -> String {
        let position = self.trace.positions.get(event);
        match self.trace.files.len() {
            1 => format!("line {}", position.place.line),
            _ => self.trace.cite(position),
        }
    }

    pub fn cited(&self, event: EventIx) -> Cited {
        let Position { file, place } = self.trace.positions.get(event);
        Cited { file: self.trace.files[file].clone(), line: place.line, event: Some(event) }
    }

    pub fn site(&self, event: EventIx, label: impl Into<String>) -> Site {
        let Cited { file, line, .. } = self.cited(event);
        let node = self.doc.find_event(event).map(|(node, _)| self.doc.node_name(node));
        let (node, label) = (node.unwrap_or_default(), label.into());
        Site { node, file, line, label, event: Some(event), ..Site::default() }
    }

    pub fn point(&self, kind: &str, text: String, events: &[EventIx]) -> Point {
        let events = Vec::from_iter(events.iter().map(|&event| self.cited(event)));
        Point { kind: kind.into(), text, value: None, events }
    }

    pub fn send_of(&self, message: MsgIx) -> Option<Sending> {
        let send = self.doc.send_of(self.run.network.messages[message].id)?;
        Some(self.doc.sends[send])
    }

    /// The broadcast that carries `op`.
    pub fn sent(&self, op: OpIx) -> Sending {
        self.doc.sends[self.doc.send_with(op)]
    }

    pub fn message_with(&self, op: OpIx) -> Option<MsgIx> {
        self.run.message(self.sent(op).id)
    }

    pub fn op_site(&self, op: OpIx, label: impl Into<String>) -> Site {
        let send = self.sent(op);
        Site { focus: Focus::Op(op.ix() - send.ops.range().start), ..self.site(send.at, label) }
    }

    /// `the insert of "h" (id 3)`
    pub fn op(&self, op: OpIx) -> String {
        let Op { object, action } = self.doc.ops[op];
        match action {
            Action::Insert { slot, value, .. } => {
                format!("the insert of {} (id {})", self.value(value), self.slot(object, slot))
            }
            Action::Delete { target } => format!("the delete of {}", self.slot(object, target)),
            Action::Add { value, .. } => format!("the add of {}", self.value(value)),
            Action::Remove { value, .. } | Action::RemoveObserved { value } => {
                format!("the remove of {}", self.value(value))
            }
            Action::Count(by) if by.get() < 0 => format!("the decrement by {}", -by.get()),
            Action::Count(by) => format!("the increment by {}", by.get()),
            Action::Plain(text) => format!("the operation {}", self.value(text)),
        }
    }

    /// `the insert of "h" (id 3) on line 7`
    pub fn op_on_line(&self, op: OpIx) -> String {
        format!("{} on {}", self.op(op), self.line(self.sent(op).at))
    }

    /// The operations on `object` that `prefix` delivers, in order.
    pub fn ops_in(&self, prefix: Prefix, object: ObjectIx) -> Vec<OpIx> {
        let ops = self.run.network.log(prefix).flat_map(|m| self.run.ops_of(self.doc, m).iter());
        Vec::from_iter(ops.filter(|&op| self.doc.ops[op].object == object))
    }

    /// Every broadcast operation on `object`.
    pub fn ops_on(&self, object: ObjectIx) -> impl Iterator<Item = OpIx> {
        let ops = self.doc.sends.values().flat_map(|send| send.ops.iter());
        ops.filter(move |&op| self.doc.ops[op].object == object)
    }

    /// The event by which `history` first gets `message`: a delivery, a merge, or its own broadcast.
    pub fn delivery(&self, history: HistoryIx, message: MsgIx) -> Option<EventIx> {
        let (network, held) = (&self.run.network, &self.run.network.histories[history]);
        if !held.has(message) {
            return None;
        } else if !held.merges.is_empty() {
            let position = network.log(network.whole(history)).position(|m| m == message)?;
            if let Some(merge) = held.merge_at(position as u32) {
                return Some(merge.at);
            }
        }
        let mut logged = self.run.delivery_events(self.doc, history);
        logged.find(|&(delivered, _)| delivered == message).map(|(_, at)| at)
    }

    pub fn op_delivery(&self, history: HistoryIx, op: OpIx) -> Option<EventIx> {
        self.delivery(history, self.message_with(op)?)
    }

    pub fn step_at(&self, event: EventIx) -> Option<Step> {
        self.doc.find_event(event).map(|(node, index)| self.doc.logs[node].events[index].step())
    }

    /// `on line 7`, or `by the merge on line 7`.
    pub fn by(&self, delivery: EventIx) -> String {
        match self.step_at(delivery) {
            Some(Step::Merge(_)) => format!("by the merge on {}", self.line(delivery)),
            _ => format!("on {}", self.line(delivery)),
        }
    }

    /// The sentences for a chain of ≺, and the events that they name.
    pub fn chain(&self, links: &[Link]) -> (Vec<ChainStep>, Vec<Site>) {
        let (mut steps, mut sites) = (Vec::new(), Vec::new());
        let hidden = MAX_CHAIN / 2..links.len().saturating_sub(MAX_CHAIN / 2);
        for (index, link) in links.iter().enumerate() {
            let (node, earlier) = (self.node(link.history), self.msg(link.earlier));
            if hidden.len() > 1 && hidden.contains(&index) {
                steps.extend((index == hidden.start).then(|| {
                    let later = self.msg(links[hidden.end].earlier);
                    let reason =
                        format!("{} more steps lead from {earlier} to {later}", hidden.len());
                    ChainStep { earlier, later, node, reason }
                }));
                continue;
            }
            let (verb, first) = match link.reason {
                Reason::Broadcast => ("broadcast", self.send_of(link.earlier).map(|send| send.at)),
                Reason::Delivered => ("delivered", self.delivery(link.history, link.earlier)),
            };
            let (Some(first), Some(then)) = (first, self.send_of(link.later)) else { continue };
            let later = self.msg(link.later);
            let reason = format!(
                "{node} {verb} {earlier} {}, then broadcast {later} on {}, so {earlier} happens \
                 before {later}",
                self.by(first),
                self.line(then.at)
            );
            sites.push(self.site(first, format!("{node} {verb} {earlier}")));
            sites.push(self.site(then.at, format!("then {node} broadcast {later}")));
            steps.push(ChainStep { earlier, later, node, reason });
        }
        (steps, sites)
    }

    /// Whether neither operation's message happens before the other's.
    pub fn are_concurrent(&self, one: OpIx, other: OpIx) -> bool {
        let (Some(one), Some(other)) = (self.message_with(one), self.message_with(other)) else {
            return false;
        };
        let network = &self.run.network;
        one != other && network.chain(one, other).or_else(|| network.chain(other, one)).is_none()
    }
}
