//! What is done to a replica's whole state: snapshots, merges, restarts and collection.

use super::{Flow, Player, id};
use crate::datatype::simulate::NodeNumber;
use crate::json::JsonObject;
use crate::simulate::live::adapter::RawJson;
use crate::simulate::script::{Label, NodeAction};
use crate::text::listed;

#[derive(Clone)]
pub(super) struct SavedState {
    id: String,
    clock: Vec<u32>,
    state: RawJson,
}

impl Player<'_> {
    pub(super) fn keep_snapshot(&mut self, node: NodeNumber, label: Label) -> Flow {
        self.close(node)?;
        let words = format!("takes snapshot {}", self.next_snapshot());
        let saved =
            self.record(node, NodeAction::Snapshot(label), words, |it| it.snapshot(node))?;
        self.snapshots.insert(label, saved);
        Ok(())
    }

    pub(super) fn merge(&mut self, node: NodeNumber, label: Label) -> Flow {
        let Some(saved) = self.snapshots.get(&label).cloned() else { return Ok(()) };
        self.close(node)?;
        self.record(node, NodeAction::Merge(label), format!("merges {}", saved.id), |player| {
            player.played.coverage.merges += 1;
            let news = player.clocks.missing(node, &saved.clock);
            player.current().brought = news.iter().map(|&new| player.messages[new].0).collect();
            player.load("merge", node, &saved)
        })
    }

    pub(super) fn restart(&mut self, node: NodeNumber) -> Flow {
        self.close(node)?;
        let words = format!("restarts from its snapshot {}", self.next_snapshot());
        self.record(node, NodeAction::Restart, words, |player| {
            player.played.coverage.restarts += 1;
            let saved = player.snapshot(node)?;
            player.log(node, "restart", JsonObject::default());
            player.load("restart", node, &saved)
        })
    }

    /// The replica is read before and after, since no read may change.
    pub(super) fn collect(&mut self, node: NodeNumber) -> Flow {
        self.close(node)?;
        let stable = self.clocks.stable(node);
        let news = self.clocks.between(&self.seats[node].collected, &stable);
        if news.is_empty() {
            return Ok(());
        }
        self.look(node)?;
        let words = format!("collects {}", listed(news.iter().map(|&message| id(message)), 8));
        self.record(node, NodeAction::Collect, words.clone(), |player| {
            player.played.coverage.collects += 1;
            player.seats[node].collected = stable;
            player.snapshots.clear();
            player.log(node, "note", JsonObject::of("text", words));
            let payloads = Vec::from_iter(news.iter().map(|&message| &*player.messages[message].1));
            let answer = player.adapter.collect(node, &payloads);
            player.answer(answer, (node, "read", JsonObject::default()), "collect")
        })?;
        self.take(node, &NodeAction::Read)
    }

    fn next_snapshot(&self) -> String {
        format!("s{}", self.snapshots_taken + 1)
    }

    fn snapshot(&mut self, node: NodeNumber) -> Flow<SavedState> {
        let (id, answer) = (self.next_snapshot(), self.adapter.snapshot(node));
        let state = self.answer(answer, (node, "read", JsonObject::default()), "snapshot")?;
        self.snapshots_taken += 1;
        self.log(node, "snapshot", JsonObject::of("id", &id));
        Ok(SavedState { id, clock: self.clocks.clock(node).to_vec(), state })
    }

    fn load(&mut self, call: &str, node: NodeNumber, saved: &SavedState) -> Flow {
        let answer = self.adapter.load(call, node, &saved.state);
        self.answer(answer, (node, "merge", JsonObject::of("id", &saved.id)), "")?;
        self.clocks.catch_up(node, &saved.clock);
        self.seats[node].is_read = false;
        self.log(node, "merge", JsonObject::of("id", &saved.id));
        Ok(())
    }
}
