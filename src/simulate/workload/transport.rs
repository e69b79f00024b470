//! How messages get from node to node in a random run: singly, in batches or by snapshots.

use super::Workload;
use crate::datatype::simulate::{NodeNumber, pick};
use crate::simulate::clocks::Clock;
use crate::simulate::script::{Label, NodeAction};

impl Workload {
    /// Every node gets every message.
    pub(super) fn exchange(&mut self) {
        let everything = self.clocks.everything();
        (0..self.clocks.nodes()).for_each(|node| self.hand_over(node, &everything));
    }

    pub(super) fn meet(&mut self, nodes: &[NodeNumber]) {
        nodes.iter().for_each(|&other| self.pull(nodes[0], other, true));
        nodes.iter().for_each(|&other| self.pull(other, nodes[0], true));
    }

    /// `to` learns what `from` knows, or a part of it.
    pub(super) fn pull(&mut self, to: NodeNumber, from: NodeNumber, wholly: bool) {
        if to == from || self.sides[to] != self.sides[from] {
            return;
        }
        if self.features.snapshots && self.chance(self.mix.transfer) {
            let snapshot = self.snapshot(from);
            return self.merge(to, snapshot);
        }
        let mut wanted = self.clocks.clock(from).to_vec();
        if !wholly && let Some(last) = self.rng.choice(self.clocks.missing(to, &wanted)) {
            wanted = self.clocks.past(last).to_vec();
        }
        self.hand_over(to, &wanted);
    }

    /// Every node takes a snapshot at the same moment, and merges those of the others in any order.
    pub(super) fn swap_states(&mut self) {
        let mut snapshots =
            Vec::from_iter((0..self.clocks.nodes()).map(|node| (node, self.snapshot(node))));
        for node in 0..self.clocks.nodes() {
            self.rng.shuffle(&mut snapshots);
            for &(_, snapshot) in snapshots.iter().filter(|(other, _)| *other != node) {
                self.merge(node, snapshot);
            }
        }
    }

    /// One message reaches every node and one node gets all, so that it can collect while the others
    /// still lack something.
    pub(super) fn stabilise(&mut self) {
        let Some(message) = self.rng.choice(0..self.clocks.messages()) else { return };
        let (past, collector) = (self.clocks.past(message).to_vec(), self.node());
        (0..self.clocks.nodes()).for_each(|node| self.hand_over(node, &past));
        self.hand_over(collector, &self.clocks.everything());
        self.collect(collector);
    }

    /// A restart, a snapshot that is kept for later, or a merge of any old one.
    pub(super) fn juggle_state(&mut self, node: NodeNumber) {
        let (oldest, taken) = (self.oldest_snapshot, self.snapshots.len());
        match if self.features.snapshots { self.rng.u8(..3) } else { 0 } {
            0 if !self.features.restarts => {}
            0 => {
                self.planned.push_back((node, NodeAction::Restart));
                self.maybe_read(node);
            }
            2 if oldest < taken => {
                let recent = oldest.max(taken.saturating_sub(3));
                let from = if self.rng.bool() { oldest } else { recent };
                let stale = self.rng.usize(from..taken);
                self.merge(node, stale);
            }
            _ => _ = self.snapshot(node),
        }
    }

    fn hand_over(&mut self, node: NodeNumber, wanted: &Clock) {
        // Taking a few messages first, each with its past, varies the causal order.
        let (missing, mut order) = (self.clocks.missing(node, wanted), Vec::new());
        for _ in 0..missing.len().saturating_sub(1).min(3) {
            let past = self.clocks.past(pick(&mut self.rng, &missing)).to_vec();
            order.extend(self.clocks.catch_up(node, &past));
        }
        order.extend(self.clocks.catch_up(node, wanted));
        if self.features.disorder {
            self.disorder(node, &mut order);
        }
        let mut rest = &order[..];
        while let [next, others @ ..] = rest {
            let (action, taken) = if !others.is_empty() && self.often(self.mix.batch) {
                let size =
                    if self.chance(70) { rest.len() } else { self.rng.usize(2..=rest.len()) };
                (NodeAction::Batch(rest[..size].to_vec()), size)
            } else {
                (NodeAction::Deliver(*next), 1)
            };
            rest = &rest[taken..];
            self.planned.push_back((node, action));
            self.maybe_read(node);
        }
        if !order.is_empty() && self.often(self.mix.collect) {
            self.collect(node);
        }
    }

    fn disorder(&mut self, node: NodeNumber, order: &mut Vec<usize>) {
        let sent = self.clocks.messages();
        for _ in 0..self.rng.u8(..3).min(u8::from(sent > 0) * 2) {
            let again = match self.rng.bool() && !order.is_empty() {
                true => pick(&mut self.rng, order),
                false => self.rng.usize(..sent),
            };
            // A repeat can make up for a message that the library has dropped, so most runs have few.
            let is_wanted = self.mix.repeats || self.chance(10);
            if is_wanted && self.clocks.has(node, again) && self.clocks.author(again) != node {
                order.push(again);
            }
        }
        match self.rng.u8(..4) {
            0 => {}
            1 => order.reverse(),
            _ => self.rng.shuffle(order),
        }
    }

    fn snapshot(&mut self, node: NodeNumber) -> Label {
        self.planned.push_back((node, NodeAction::Snapshot(self.snapshots.len())));
        self.snapshots.push(self.clocks.clock(node).to_vec());
        self.snapshots.len() - 1
    }

    fn merge(&mut self, node: NodeNumber, snapshot: Label) {
        self.clocks.catch_up(node, &self.snapshots[snapshot]);
        for _ in 0..=u8::from(self.chance(15)) {
            self.planned.extend([(node, NodeAction::Merge(snapshot)), (node, NodeAction::Read)]);
        }
    }

    fn collect(&mut self, node: NodeNumber) {
        self.planned.push_back((node, NodeAction::Collect));
        self.oldest_snapshot = self.snapshots.len();
    }

    fn maybe_read(&mut self, node: NodeNumber) {
        if self.chance(self.mix.read) {
            self.planned.push_back((node, NodeAction::Read));
        }
    }
}
