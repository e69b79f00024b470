//! The order in which events are judged: each node runs as far as it can.
//!
//! A delivery waits for its broadcast and a merge for its snapshot, so the order of lines between
//! nodes does not matter. What still waits when the input has ended lies on a cycle.

use std::collections::VecDeque;

use super::{Awaited, Flaw, Run, Terms, Topic, Wait};
use crate::collections::{HashMap, Index, Table};
use crate::network::{HistoryIx, MsgIx};
use crate::rule::Rule;
use crate::trace::{Doc, Event, EventIx, IdIx, NodeIx, SnapshotIx, Step};

struct Cursor {
    history: HistoryIx,
    next: usize,
    /// Events from here on are left alone.
    end: usize,
    awaited: Option<Awaited>,
    /// Another node that waits for the same thing.
    next_waiter: Option<NodeIx>,
    /// The last search for a cycle that passed this node.
    search: usize,
}

#[derive(Default)]
pub(super) struct Schedule {
    cursors: Table<NodeIx, Cursor>,
    ready: VecDeque<NodeIx>,
    messages: Table<IdIx, Option<MsgIx>>,
    awaiting_broadcast: HashMap<IdIx, NodeIx>,
    awaiting_snapshot: HashMap<SnapshotIx, NodeIx>,
    /// No more events will come, so nothing waits for what the document does not have.
    input_ended: bool,
    /// Some node restarted before it delivered its own message.
    dropped_own: bool,
}

impl Schedule {
    fn wait(&mut self, node: NodeIx, awaited: Awaited) {
        let cursor = &mut self.cursors[node];
        cursor.awaited = Some(awaited);
        cursor.next_waiter = match awaited {
            Awaited::Broadcast(id) => self.awaiting_broadcast.insert(id, node),
            Awaited::Snapshot(snapshot) => self.awaiting_snapshot.insert(snapshot, node),
        };
    }

    #[inline]
    pub fn wake(&mut self, awaited: Awaited) {
        let mut next = match awaited {
            Awaited::Broadcast(_) if self.awaiting_broadcast.is_empty() => None,
            Awaited::Broadcast(id) => self.awaiting_broadcast.remove(&id),
            Awaited::Snapshot(snapshot) => self.awaiting_snapshot.remove(&snapshot),
        };
        while let Some(node) = next {
            self.cursors[node].awaited = None;
            self.ready.push_back(node);
            next = self.cursors[node].next_waiter;
        }
    }
}

impl Run {
    /// Judges what the document's events allow so far.
    pub fn advance(&mut self, doc: &Doc) {
        self.enrol(doc);
        self.schedule.ready.extend(&doc.stirred);
        self.drain(doc);
    }

    /// Judges a document that will still grow. The events of a node in `horizons` are known to
    /// be in their final order only up to the index given.
    pub fn so_far(doc: &Doc, terms: Terms, horizons: &[(NodeIx, usize)]) -> Self {
        if horizons.is_empty() {
            return Self::complete(doc, terms, &|_| false);
        }
        let mut run = Self::new(doc, terms);
        run.enrol(doc);
        horizons.iter().for_each(|&(node, end)| run.schedule.cursors[node].end = end);
        run.drain(doc);
        run
    }

    /// Whether finishing now might show a fault that no later event can undo.
    pub fn has_loose_ends(&self) -> bool {
        let schedule = &self.schedule;
        let waiting = schedule.awaiting_broadcast.len() + schedule.awaiting_snapshot.len();
        schedule.dropped_own || waiting + self.list_reads.len() + self.proven_early.len() > 0
    }

    /// Judges all events that are left.
    pub(super) fn run_out(&mut self, doc: &Doc) {
        self.enrol(doc);
        let schedule = &mut self.schedule;
        schedule.input_ended = true;
        schedule.awaiting_broadcast.clear();
        schedule.awaiting_snapshot.clear();
        schedule.cursors.values_mut().for_each(|cursor| cursor.awaited = None);
        // By name, so that where a cycle is broken does not depend on the order of lines.
        let mut nodes = Vec::from_iter(doc.logs.keys());
        nodes.sort_unstable_by_key(|&node| doc.node_names.get(node));
        schedule.ready = nodes.clone().into();
        self.drain(doc);
        let mut searches = 0;
        for node in nodes {
            while self.schedule.cursors[node].awaited.is_some() {
                searches += 1;
                self.break_cycle(doc, node, searches);
                self.drain(doc);
            }
        }
    }

    /// Each node's current history, leaving out nodes that only left notes.
    pub fn current(&self, doc: &Doc) -> Vec<HistoryIx> {
        let cursors = self.schedule.cursors.iter();
        let taking_part = cursors.filter(|(node, _)| !doc.logs[*node].is_notes_only());
        Vec::from_iter(taking_part.map(|(_, cursor)| cursor.history))
    }

    #[inline]
    pub fn message(&self, id: IdIx) -> Option<MsgIx> {
        self.schedule.messages.get(id).copied().flatten()
    }

    #[inline]
    pub(super) fn message_or_new(&mut self, id: IdIx) -> MsgIx {
        *self.schedule.messages.reach(id).get_or_insert_with(|| self.network.add_message(id))
    }

    fn enrol(&mut self, doc: &Doc) {
        for node in (self.schedule.cursors.len()..doc.logs.len()).map(NodeIx::new) {
            let history = self.start(node, 0);
            let cursor = Cursor {
                history,
                next: 0,
                end: usize::MAX,
                awaited: None,
                next_waiter: None,
                search: 0,
            };
            self.schedule.cursors.push(cursor);
            self.schedule.ready.push_back(node);
        }
    }

    fn start(&mut self, node: NodeIx, first_event: usize) -> HistoryIx {
        self.replicas.push(Default::default());
        self.network.start(node, first_event)
    }

    fn drain(&mut self, doc: &Doc) {
        while let Some(node) = self.schedule.ready.pop_front() {
            let Cursor { mut history, mut next, end, awaited: None, .. } =
                self.schedule.cursors[node]
            else {
                continue;
            };
            while let Some(&event) = doc.logs[node].events.get(next).filter(|_| next < end) {
                if event.step() == Step::Restart {
                    self.network.histories[history].events.end = next;
                    self.schedule.dropped_own |= self.replicas[history].pending().next().is_some();
                    history = self.start(node, next + 1);
                } else if let Err(awaited) = self.step(doc, history, event) {
                    self.schedule.wait(node, awaited);
                    break;
                }
                next += 1;
            }
            let cursor = &mut self.schedule.cursors[node];
            (cursor.history, cursor.next) = (history, next);
        }
    }

    #[inline(always)]
    fn step(&mut self, doc: &Doc, history: HistoryIx, event: Event) -> Result<(), Awaited> {
        let at = event.at;
        match event.step() {
            Step::Deliver(id) => {
                let message = self.deliverable(doc, id)?;
                self.deliver(doc, history, message, None, at);
            }
            Step::DeliverCopy(copy) => {
                let message = self.deliverable(doc, doc.copies[copy].id)?;
                self.deliver(doc, history, message, Some(copy), at);
            }
            Step::Broadcast(send) => self.broadcast(doc, history, send),
            Step::Read(read) => self.read(doc, history, read, at),
            Step::Snapshot(snapshot) => self.snapshot(doc, history, snapshot, at),
            Step::Merge(snapshot) => {
                let will_come = !self.schedule.input_ended || doc.taken(snapshot).is_some();
                let is_shared = doc.shared_snapshots.contains(&snapshot);
                if will_come && !is_shared && !self.transfers.is_settled(snapshot) {
                    return Err(Awaited::Snapshot(snapshot));
                }
                self.merge(doc, history, snapshot, at);
            }
            Step::Error(text) => self.error(history, text, at),
            Step::Note(_) | Step::Restart => {}
        }
        Ok(())
    }

    #[inline(always)]
    fn deliverable(&mut self, doc: &Doc, id: IdIx) -> Result<MsgIx, Awaited> {
        if let Some(message) = self.message(id) {
            return Ok(message);
        }
        let never_comes = self.schedule.input_ended && doc.send_of(id).is_none();
        match never_comes || self.resends.is_shared(id) {
            true => Ok(self.message_or_new(id)),
            false => Err(Awaited::Broadcast(id)),
        }
    }

    /// Follows the waits from `node` into a cycle, reports it, and lets one of its waits end.
    fn break_cycle(&mut self, doc: &Doc, mut node: NodeIx, search: usize) {
        let mut waits = Vec::<(NodeIx, Wait)>::new();
        while let Cursor { history, next, awaited: Some(awaited), .. } = self.schedule.cursors[node]
            && std::mem::replace(&mut self.schedule.cursors[node].search, search) != search
        {
            waits.push((node, Wait { history, at: doc.logs[node].events[next].at, awaited }));
            node = source(doc, awaited).map_or(node, |(source, _)| source);
        }
        let entry = waits.iter().position(|&(waiter, _)| waiter == node).unwrap_or(0);
        let waits = Box::from_iter(waits[entry..].iter().map(|&(_, wait)| wait));
        let Wait { history, at, awaited } = waits[0];
        let follows = (waits.len() == 1).then_some(Topic::Recording(Rule::CausalDelivery));
        let topic = self.report_root(history, at, Flaw::Cycle { waits }, follows);
        self.has_cycle = true;
        self.replicas[history].applied.taints.first.get_or_insert(topic);
        match awaited {
            Awaited::Broadcast(id) => {
                let message = self.message_or_new(id);
                self.flawed.insert(message, topic);
            }
            Awaited::Snapshot(snapshot) => self.transfers.give_up(snapshot),
        }
        self.schedule.wake(awaited);
    }
}

/// The node and event that a wait is for.
pub(crate) fn source(doc: &Doc, awaited: Awaited) -> Option<(NodeIx, EventIx)> {
    match awaited {
        Awaited::Broadcast(id) => doc.send_of(id).map(|s| (doc.sends[s].node, doc.sends[s].at)),
        Awaited::Snapshot(snapshot) => doc.taken(snapshot).map(|taken| (taken.node, taken.at)),
    }
}
