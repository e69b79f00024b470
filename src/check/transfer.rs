//! Snapshots and merges.

use std::collections::BTreeMap;

use super::replica::{Applied, Taints};
use super::{Awaited, Flaw, Run, Topic};
use crate::collections::{HashSet, Table};
use crate::network::{HistoryIx, Merged, Prefix, View};
use crate::trace::{Doc, EventIx, SnapshotIx};

struct Snapshot {
    prefix: Prefix,
    taints: Taints,
    set_unknown: bool,
}

#[derive(Default)]
pub(super) struct Transfers {
    snapshots: Table<SnapshotIx, Option<Snapshot>>,
    /// Snapshots that a merge on a cycle could not wait for.
    given_up: HashSet<SnapshotIx>,
    /// Where an empty history stood after merging each prefix. The next one to join starts from
    /// the nearest, so that ten thousand clients do not each replay the whole document.
    joined: BTreeMap<Prefix, (View, Applied)>,
}

impl Transfers {
    /// Whether a merge of `snapshot` has nothing to wait for.
    pub fn is_settled(&self, snapshot: SnapshotIx) -> bool {
        self.snapshots.get(snapshot).is_some_and(Option::is_some)
            || self.given_up.contains(&snapshot)
    }

    pub fn give_up(&mut self, snapshot: SnapshotIx) {
        self.given_up.insert(snapshot);
    }
}

impl Run {
    pub(super) fn snapshot(&mut self, doc: &Doc, history: HistoryIx, id: SnapshotIx, at: EventIx) {
        if doc.taken(id).is_some_and(|first| first.at != at) {
            return self.report(history, at, Flaw::SharedSnapshotId { snapshot: id }, None);
        }
        let replica = &self.replicas[history];
        *self.transfers.snapshots.reach(id) = Some(Snapshot {
            prefix: self.network.whole(history),
            taints: replica.applied.taints.clone(),
            set_unknown: replica.set_unknown,
        });
        self.schedule.wake(Awaited::Snapshot(id));
    }

    /// What a snapshot names, once it is taken.
    pub fn snapshot_prefix(&self, snapshot: SnapshotIx) -> Option<Prefix> {
        Some(self.transfers.snapshots.get(snapshot)?.as_ref()?.prefix)
    }

    pub(super) fn merge(&mut self, doc: &Doc, history: HistoryIx, id: SnapshotIx, at: EventIx) {
        if self.terms.partial {
            return;
        }
        if doc.taken(id).is_none() {
            self.report(history, at, Flaw::NoSuchSnapshot { snapshot: id }, None);
        }
        let snapshot = self.transfers.snapshots.get(id).and_then(Option::as_ref);
        let Some(snapshot) = snapshot.filter(|_| !doc.shared_snapshots.contains(&id)) else {
            self.replicas[history].applied.taints.first.get_or_insert(Topic::Snapshot(id));
            return self.lose_track(history, at);
        };
        let (prefix, taints, unknown) =
            (snapshot.prefix, snapshot.taints.clone(), snapshot.set_unknown);
        let before = self.network.histories[history].len();
        let replica = &self.replicas[history];
        let is_blank =
            before == 0 && replica.pending().next().is_none() && replica.stop().is_none();
        if is_blank && prefix.len > 0 {
            self.join(doc, history, prefix, at, taints.first);
        } else {
            for message in self.network.news(history, prefix) {
                self.receive(doc, history, message, at, taints.first);
            }
        }
        let merger = &mut self.network.histories[history];
        self.tally.deliveries += u64::from(merger.len() - before);
        merger.merges.push(Merged { positions: before..merger.len(), at });
        self.replicas[history].applied.taints.absorb(&taints);
        if unknown {
            self.lose_track(history, at);
        }
    }

    fn lose_track(&mut self, history: HistoryIx, at: EventIx) {
        self.replicas[history].set_unknown = true;
        self.halt(history, at, "it merged a snapshot whose content is not known");
        self.tally.unknown_merges += 1;
    }

    /// Merges into a history that has done nothing yet.
    fn join(
        &mut self,
        doc: &Doc,
        history: HistoryIx,
        snapshot: Prefix,
        at: EventIx,
        inherited: Option<Topic>,
    ) {
        let joined = &self.transfers.joined;
        let nearest = joined.range(Prefix { len: 0, ..snapshot }..=snapshot).next_back();
        let origin = || joined.get(&self.network.histories[snapshot.history].base?);
        let (view, mut applied) =
            nearest.map(|(_, at)| at).or_else(origin).cloned().unwrap_or_default();
        applied.stop.iter_mut().for_each(|stop| stop.at = at);
        let rest = self.network.log_from(snapshot, view.delivered.len() as u32);
        self.network.join(history, snapshot, view);
        self.replicas[history].applied = applied;
        for message in rest {
            self.receive(doc, history, message, at, inherited);
        }
        let reached = &self.network.histories[history].view;
        let applied = &self.replicas[history].applied;
        self.transfers.joined.entry(snapshot).or_insert_with(|| (reached.clone(), applied.clone()));
    }
}
