//! A judged document, and how to name its parts in a sentence.

use std::cell::OnceCell;

use super::buckets::Buckets;
use super::deliveries::Deliveries;
use crate::collections::{HashMap, Index};
use crate::datatype::{Evidence, LastMerge, Misread};
use crate::engine::{Execution, Folding, Outcome, Root, Tally, Versions, Violation, fold};
use crate::network::{HistoryIx, Link, Message, MsgIx, Prefix, Reason};
use crate::report::{ChainStep, Cited, Diff, Finding, Point, PointKind, Site};
use crate::rule::Levels;
use crate::trace::*;

/// A longer chain is shown by its two ends.
const MAX_CHAIN: usize = 12;

pub(crate) struct JudgedDoc<'a> {
    pub trace: &'a Trace,
    pub index: DocIx,
    pub doc: &'a Doc,
    pub execution: Execution,
    pub violations: Vec<Violation>,
    pub tally: Tally,
    pub(super) deliveries: Deliveries,
    pub(super) versions: OnceCell<Versions>,
    /// The broadcasts by the looks of their ids, once a hint has needed them.
    pub(super) sends_by_looks: OnceCell<Buckets<SendIx>>,
    /// The reads by their set of messages and their object, once a finding has needed them.
    pub(super) reads_by_set: OnceCell<Buckets<ReadIx>>,
    /// Likewise by their history.
    pub(super) reads_by_history: OnceCell<Buckets<ReadIx>>,
    /// What was found out about the order of the operations on an object in a prefix.
    pub(super) clashes: HashMap<(Prefix, ObjectIx), Option<[OpIx; 2]>>,
}

impl<'a> JudgedDoc<'a> {
    pub fn new(trace: &'a Trace, (index, doc): (DocIx, &'a Doc), run: impl Into<Outcome>) -> Self {
        let Outcome { execution, violations, tally } = run.into();
        Self {
            trace,
            index,
            doc,
            execution,
            violations,
            tally,
            deliveries: Deliveries::default(),
            versions: OnceCell::new(),
            sends_by_looks: OnceCell::new(),
            reads_by_set: OnceCell::new(),
            reads_by_history: OnceCell::new(),
            clashes: HashMap::default(),
        }
    }

    pub fn into_outcome(self) -> Outcome {
        Outcome { execution: self.execution, violations: self.violations, tally: self.tally }
    }

    /// The violations that follow from no other.
    pub fn roots(&self, levels: &Levels) -> Vec<Root> {
        self.folding(levels, usize::MAX).roots
    }

    /// Likewise, but at `most` so many of each rule and level.
    pub fn folding(&self, levels: &Levels, most: usize) -> Folding {
        fold(&self.execution, &self.violations, self.doc, levels, most)
    }

    pub fn msg(&self, message: MsgIx) -> String {
        self.doc.spell_id(self.execution.network.messages[message].id)
    }

    pub fn cited(&self, event: EventIx) -> Cited {
        let Position { file, place } = self.trace.positions.get(event);
        Cited { file: self.trace.files[file].clone(), line: place.line, event: Some(event) }
    }

    pub fn send_of(&self, message: MsgIx) -> Option<Sending> {
        let send = self.doc.send_of(self.execution.network.messages[message].id)?;
        Some(self.doc.sends[send])
    }

    pub fn message_with(&self, op: OpIx) -> Option<MsgIx> {
        self.execution.message(self.doc.sent(op).id)
    }

    pub fn step_at(&self, event: EventIx) -> Option<Step> {
        self.doc.find_event(event).map(|(node, index)| self.doc.logs[node].events[index].step())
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
            sites.push(self.site(first, &format!("{node} {verb} {earlier}")));
            sites.push(self.site(then.at, &format!("then {node} broadcast {later}")));
            steps.push(ChainStep { earlier, later, node, reason });
        }
        (steps, sites)
    }
}

impl Evidence for JudgedDoc<'_> {
    fn doc(&self) -> &Doc {
        self.doc
    }

    fn node(&self, history: HistoryIx) -> String {
        self.doc.spell_node(self.execution.network.histories[history].node)
    }

    fn line(&self, event: EventIx) -> String {
        let position = self.trace.positions.get(event);
        match self.trace.files.len() {
            1 => format!("line {}", position.place.line),
            _ => self.trace.cite(position),
        }
    }

    fn by(&self, delivery: EventIx) -> String {
        match self.step_at(delivery) {
            Some(Step::Merge(_)) => format!("by the merge on {}", self.line(delivery)),
            _ => format!("on {}", self.line(delivery)),
        }
    }

    fn site(&self, event: EventIx, label: &str) -> Site {
        let Cited { file, line, .. } = self.cited(event);
        let node = self.doc.find_event(event).map(|(node, _)| self.doc.node_name(node));
        let (node, label) = (node.unwrap_or_default(), label.into());
        Site { node, file, line, label, event: Some(event), ..Site::default() }
    }

    fn point(&self, kind: PointKind, text: String, events: &[EventIx]) -> Point {
        let events = Vec::from_iter(events.iter().map(|&event| self.cited(event)));
        Point { kind, text, value: None, pointer: None, events }
    }

    fn op_delivery(&self, history: HistoryIx, op: OpIx) -> Option<EventIx> {
        self.delivery(history, self.message_with(op)?)
    }

    fn ops_with(
        &self,
        history: HistoryIx,
        object: ObjectIx,
        count: usize,
        value: ValueIx,
    ) -> Vec<OpIx> {
        self.applied_to(history, object).with_value(self.doc, count, value)
    }

    fn are_concurrent(&self, one: OpIx, other: OpIx) -> bool {
        let (Some(one), Some(other)) = (self.message_with(one), self.message_with(other)) else {
            return false;
        };
        let network = &self.execution.network;
        // Most often the later one's sender had the other, and not for long. That spares a search.
        let (earlier, later) = (one.min(other), one.max(other));
        let Message { origin, seen, .. } = network.messages[later];
        let from = seen.saturating_sub(2 * (later.ix() - earlier.ix()) as u32);
        let had =
            |history| network.log_from(Prefix { history, len: seen }, from).contains(&earlier);
        one != other
            && !origin.is_some_and(had)
            && network.chain(one, other).or_else(|| network.chain(other, one)).is_none()
    }

    fn read_at(&self, read: ReadIx) -> Option<(HistoryIx, EventIx)> {
        self.execution.reads[read].map(|site| (site.after.history, site.at))
    }

    fn add_whereabouts(
        &self,
        history: HistoryIx,
        object: ObjectIx,
        slot: SlotIx,
        to: &mut Finding,
    ) {
        self.find_element(history, object, slot, to);
    }

    fn read_diff(&self, misread: &Misread, expected: &[u8]) -> Diff {
        let reader = self.node(misread.history);
        self.diff(misread.object, [("reference", expected), (&reader, misread.shown)])
    }

    fn last_merge(&self, misread: &Misread) -> Option<LastMerge> {
        self.find_last_merge(misread)
    }

    fn add_stale_merge(&self, misread: &Misread, original: OpIx, undo: OpIx, to: &mut Finding) {
        self.find_stale_merge(misread, original, undo, to);
    }
}
