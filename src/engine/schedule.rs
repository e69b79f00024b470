//! The order in which events are judged: each node runs as far as it can.
//!
//! A delivery waits for its broadcast and a merge for its snapshot, so the order of lines between
//! nodes does not matter. What still waits when the input has ended lies on a cycle.

use std::collections::VecDeque;

use crate::collections::Table;
use crate::network::HistoryIx;
use crate::trace::{Doc, EventIx, IdIx, NodeIx, SnapshotIx};

/// What an event cannot happen without.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Awaited {
    Broadcast(IdIx),
    Snapshot(SnapshotIx),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Wait {
    pub history: HistoryIx,
    pub at: EventIx,
    pub awaited: Awaited,
}

struct Cursor {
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
    /// The last node that began to wait for each broadcast, and for each snapshot.
    for_broadcasts: Table<IdIx, Option<NodeIx>>,
    for_snapshots: Table<SnapshotIx, Option<NodeIx>>,
    /// How many nodes wait.
    waiting: usize,
    searches: usize,
    /// No more events will come, so nothing waits for what the document does not have.
    pub input_ended: bool,
}

impl Schedule {
    pub fn add(&mut self, node: NodeIx) {
        let cursor =
            Cursor { next: 0, end: usize::MAX, awaited: None, next_waiter: None, search: 0 };
        self.cursors.push(cursor);
        self.ready.push_back(node);
    }

    pub fn stop_at(&mut self, node: NodeIx, end: usize) {
        self.cursors[node].end = end;
    }

    /// These nodes have new events.
    pub fn resume(&mut self, nodes: &[NodeIx]) {
        self.ready.extend(nodes);
    }

    /// Lets every node try again, in the order given.
    pub fn end_input(&mut self, nodes: &[NodeIx]) {
        self.input_ended = true;
        (self.for_broadcasts, self.for_snapshots, self.waiting) = Default::default();
        self.cursors.values_mut().for_each(|cursor| cursor.awaited = None);
        self.ready = nodes.iter().copied().collect();
    }

    pub fn is_waiting(&self) -> bool {
        self.waiting > 0
    }

    pub fn last_to_await(&self, snapshot: SnapshotIx) -> Option<NodeIx> {
        *self.for_snapshots.get(snapshot)?
    }

    /// A node that can run, the index of its next event, and the index at which it must stop.
    #[inline]
    pub fn next_turn(&mut self) -> Option<(NodeIx, usize, usize)> {
        loop {
            let node = self.ready.pop_front()?;
            if let Cursor { next, end, awaited: None, .. } = self.cursors[node] {
                return Some((node, next, end));
            }
        }
    }

    #[inline]
    pub fn end_turn(&mut self, node: NodeIx, next: usize, awaited: Option<Awaited>) {
        let next_waiter = match awaited {
            Some(Awaited::Broadcast(id)) => self.for_broadcasts.reach(id).replace(node),
            Some(Awaited::Snapshot(id)) => self.for_snapshots.reach(id).replace(node),
            None => None,
        };
        self.waiting += usize::from(awaited.is_some());
        let cursor = &mut self.cursors[node];
        (cursor.next, cursor.awaited, cursor.next_waiter) = (next, awaited, next_waiter);
    }

    #[inline]
    pub fn wake(&mut self, awaited: Awaited) {
        let last = match awaited {
            Awaited::Broadcast(id) => self.for_broadcasts.get_mut(id),
            Awaited::Snapshot(id) => self.for_snapshots.get_mut(id),
        };
        let mut next = last.and_then(Option::take);
        while let Some(node) = next {
            self.waiting -= 1;
            self.cursors[node].awaited = None;
            self.ready.push_back(node);
            next = self.cursors[node].next_waiter;
        }
    }

    /// If `node` still waits, the cycle that its wait leads into.
    pub fn cycle_from(
        &mut self,
        doc: &Doc,
        mut node: NodeIx,
        histories: &Table<NodeIx, HistoryIx>,
    ) -> Option<Box<[Wait]>> {
        self.cursors[node].awaited?;
        self.searches += 1;
        let mut waits = Vec::<(NodeIx, Wait)>::new();
        while let Cursor { next, awaited: Some(awaited), .. } = self.cursors[node]
            && std::mem::replace(&mut self.cursors[node].search, self.searches) != self.searches
        {
            let at = doc.logs[node].events[next].at;
            waits.push((node, Wait { history: histories[node], at, awaited }));
            node = source(doc, awaited).map_or(node, |(source, _)| source);
        }
        let entry = waits.iter().position(|&(waiter, _)| waiter == node).unwrap_or(0);
        Some(Box::from_iter(waits[entry..].iter().map(|&(_, wait)| wait)))
    }
}

/// The node and event that a wait is for.
pub(crate) fn source(doc: &Doc, awaited: Awaited) -> Option<(NodeIx, EventIx)> {
    match awaited {
        Awaited::Broadcast(id) => doc.send_of(id).map(|s| (doc.sends[s].node, doc.sends[s].at)),
        Awaited::Snapshot(snapshot) => doc.taken(snapshot).map(|taken| (taken.node, taken.at)),
    }
}
