//! Whole states on the move: snapshots, merges, saving and loading.

use crate::engine::rules::{self, Act};
use crate::engine::snapshots::{Joined, Snapshot};
use crate::engine::{Awaited, Moment, Run, Stop};
use crate::network::{Merged, Prefix};
use crate::trace::SnapshotIx;

impl Run {
    pub(in crate::engine) fn snapshot(&mut self, now: Moment, id: SnapshotIx) {
        if let shared @ Some(_) = rules::msg_id_unique(&self.execution, now, Act::Snapshot(id)) {
            return self.report(now, shared);
        }
        let prefix = self.execution.network.whole(now.history);
        let set_unknown = self.execution.replicas[now.history].set_unknown;
        self.execution.snapshots.take(id, Snapshot { prefix, set_unknown });
        self.blame.snapshot(now.history, id);
        self.schedule.wake(Awaited::Snapshot(id));
    }

    pub(in crate::engine) fn merge(&mut self, now: Moment, id: SnapshotIx) {
        let Moment { doc, history, at } = now;
        self.report(now, rules::delivery_has_a_cause(&self.execution, now, Act::Merge(id)));
        if self.execution.terms.partial {
            return;
        }
        let snapshot = self.execution.snapshots.get(id);
        let Some(snapshot) = snapshot.filter(|_| !doc.shared_snapshots.contains(&id)) else {
            self.blame.unknown_merge(history, id);
            return self.lose_track(now);
        };
        self.blame.begin_merge(id);
        let (before, replica) =
            (self.execution.network.histories[history].len(), &self.execution.replicas[history]);
        let is_blank = before == 0 && replica.pending().next().is_none() && replica.stop.is_none();
        if is_blank && snapshot.prefix.len > 0 {
            self.join(now, snapshot.prefix);
        } else {
            for message in self.execution.network.news(history, snapshot.prefix) {
                self.deliver_new(now, message);
            }
        }
        let merger = &mut self.execution.network.histories[history];
        self.tally.deliveries += u64::from(merger.len() - before);
        merger.merges.push(Merged { positions: before..merger.len(), at });
        self.blame.end_merge(history, id);
        if snapshot.set_unknown {
            self.lose_track(now);
        }
    }

    fn lose_track(&mut self, now: Moment) {
        self.execution.replicas[now.history].set_unknown = true;
        self.execution.halt(now.history, now.at, "it merged a snapshot whose content is not known");
        self.tally.unknown_merges += 1;
    }

    /// Merges into a history that has done nothing yet.
    fn join(&mut self, now: Moment, snapshot: Prefix) {
        let (history, execution) = (now.history, &mut self.execution);
        let nearest = execution.snapshots.nearest_join(&execution.network, snapshot);
        self.blame.join_from(history, nearest.map(|(&prefix, _)| prefix));
        let Joined { view, states, stop } = nearest.map(|(_, at)| at.clone()).unwrap_or_default();
        let rest = execution.network.log_from(snapshot, view.delivered.len() as u32);
        execution.network.join(history, snapshot, view);
        let replica = &mut execution.replicas[history];
        (replica.states, replica.stop) = (states, stop.map(|stop| Stop { at: now.at, ..stop }));
        for message in rest {
            self.deliver_new(now, message);
        }
        let (execution, blame) = (&mut self.execution, &mut self.blame);
        execution.snapshots.joined.entry(snapshot).or_insert_with(|| {
            blame.remember_join(history, snapshot);
            let (view, replica) =
                (&execution.network.histories[history].view, &execution.replicas[history]);
            Joined { view: view.clone(), states: replica.states.clone(), stop: replica.stop }
        });
    }

    pub(in crate::engine) fn saved(&mut self, Moment { history, at, .. }: Moment) {
        let had = self.execution.network.histories[history].view.delivered.clone();
        self.execution.replicas[history].storage.get_or_insert_default().saved = Some((at, had));
    }

    pub(in crate::engine) fn loaded(&mut self, Moment { history, at, .. }: Moment) {
        self.tally.loads += 1;
        let (view, replica) = (
            &self.execution.network.histories[history].view,
            &mut self.execution.replicas[history],
        );
        let had = (!replica.set_unknown).then(|| view.delivered.clone());
        replica.storage.get_or_insert_default().loaded.push((at, had));
    }
}
