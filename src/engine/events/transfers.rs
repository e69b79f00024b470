//! Whole states on the move: snapshots, merges, saving and loading.

use crate::engine::rules::{self, Act};
use crate::engine::snapshots::Snapshot;
use crate::engine::{Awaited, Moment, Run};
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
        self.hold_for_client(id, prefix);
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
        } else if self.borrow(now, id, snapshot.prefix).is_none() {
            let mut news = std::mem::take(&mut self.news);
            self.execution.network.news(history, snapshot.prefix, &mut news);
            for &message in &news {
                self.deliver_new(now, message);
            }
            news.clear();
            self.news = news;
        }
        let network = &mut self.execution.network;
        self.tally.deliveries += u64::from(network.histories[history].len() - before);
        network.end_merge(history, snapshot.prefix, before, at);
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

    pub(in crate::engine) fn saved(&mut self, Moment { history, at, .. }: Moment) {
        self.execution.has_storage = true;
        let had = self.execution.network.histories[history].view.delivered.clone();
        self.execution.replicas[history].storage.get_or_insert_default().saved = Some((at, had));
    }

    pub(in crate::engine) fn loaded(&mut self, Moment { history, at, .. }: Moment) {
        self.tally.loads += 1;
        self.execution.has_storage = true;
        let (view, replica) = (
            &self.execution.network.histories[history].view,
            &mut self.execution.replicas[history],
        );
        let had = (!replica.set_unknown).then(|| view.delivered.clone());
        replica.storage.get_or_insert_default().loaded.push((at, had));
    }
}
