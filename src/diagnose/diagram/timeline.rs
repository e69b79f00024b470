//! All events of a document in one order that respects causality, and the causal past of some.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::ops::RangeInclusive;

use crate::collections::{HashSet, Index, Sort, Table};
use crate::diagnose::JudgedDoc;
use crate::trace::*;

/// How often a causal past is followed around cycles. Each round passes one more backward arrow.
const MAX_ROUNDS: usize = 8;
/// After so many events at least, it is tested whether all nodes have the same past.
const STRETCH: usize = 256;

/// An event, by its place in its node's log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Spot {
    pub node: NodeIx,
    pub index: u32,
}

impl Spot {
    pub fn of(doc: &Doc, event: EventIx) -> Option<Self> {
        doc.find_event(event).map(|(node, index)| Self { node, index: index as u32 })
    }

    pub fn event(self, doc: &Doc) -> Event {
        doc.logs[self.node].events[self.index as usize]
    }

    /// The event `steps` later at the same node.
    pub fn moved(self, doc: &Doc, steps: i32) -> Option<Self> {
        let index = self.index.checked_add_signed(steps)?;
        ((index as usize) < doc.logs[self.node].events.len()).then_some(Self { index, ..self })
    }
}

/// What an event's past consists of, besides itself.
#[derive(Clone, Copy)]
enum Parents {
    /// The node's previous event.
    Own,
    /// That, and the event with this rank.
    Also(u32),
    /// Nothing: a restart begins a new history.
    None,
}

#[derive(Default)]
pub(super) struct Timeline {
    broadcasts: Table<IdIx, Option<Spot>>,
    snapshots: Table<SnapshotIx, Option<Spot>>,
    ranks: Table<NodeIx, Vec<u32>>,
    /// Sorted. Kept only where logs are not in input order, and so cannot be searched.
    places: Vec<(EventIx, Spot)>,
    /// By rank.
    parents: Vec<(NodeIx, Parents)>,
    /// The ranks of the restarts.
    restarts: Vec<u32>,
    /// The ranks between which some arrow points backwards.
    cycles: Option<RangeInclusive<u32>>,
}

impl Timeline {
    pub fn new(judged: &JudgedDoc) -> Self {
        let (doc, execution) = (judged.doc, &judged.execution);
        let mut timeline = Self::default();
        for (node, log) in doc.logs.iter() {
            timeline.ranks.push(Vec::with_capacity(log.events.len()));
            for (index, event) in (0..).zip(&log.events) {
                timeline.places.extend(doc.reordered.then_some((event.at, Spot { node, index })));
                let has_one_sender = |id| {
                    execution
                        .message(id)
                        .is_some_and(|sent| execution.network.messages[sent].origin.is_some())
                };
                let source = match event.step() {
                    Step::Broadcast(send) if has_one_sender(doc.sends[send].id) => {
                        timeline.broadcasts.reach(doc.sends[send].id)
                    }
                    Step::Snapshot(id) if !doc.shared_snapshots.contains(&id) => {
                        timeline.snapshots.reach(id)
                    }
                    _ => continue,
                };
                source.get_or_insert(Spot { node, index });
            }
        }
        timeline.places.order();
        timeline.sort(doc);
        timeline
    }

    pub fn find(&self, doc: &Doc, event: EventIx) -> Option<Spot> {
        let place = self.places.binary_search_by_key(&event, |&(at, _)| at).ok();
        place.map(|place| self.places[place].1).or_else(|| Spot::of(doc, event))
    }

    /// The broadcast of a delivery or the snapshot of a merge, if there is exactly one.
    pub fn source(&self, doc: &Doc, spot: Spot) -> Option<Spot> {
        match spot.event(doc).step() {
            Step::Merge(snapshot) => *self.snapshots.get(snapshot)?,
            step => *self.broadcasts.get(doc.delivered_by(step)?)?,
        }
    }

    pub fn rank(&self, spot: Spot) -> u32 {
        self.ranks[spot.node][spot.index as usize]
    }

    fn is_ranked(&self, spot: Spot) -> bool {
        (spot.index as usize) < self.ranks[spot.node].len()
    }

    /// Ranks events in input order, except that each waits for its source.
    fn sort(&mut self, doc: &Doc) {
        let turn = |spot: Spot| Reverse((spot.event(doc).at, spot));
        let firsts = doc.logs.keys().filter_map(|node| Spot { node, index: 0 }.moved(doc, 0));
        let mut ready = BinaryHeap::from_iter(firsts.map(turn));
        // Each source with an event that waits for it.
        let (mut waiting, mut backward) = (BTreeSet::<(Spot, Spot)>::new(), Vec::new());
        loop {
            let (spot, source) = match (ready.pop(), waiting.first()) {
                (Some(Reverse((_, spot))), _) => {
                    let source = self.source(doc, spot);
                    if let Some(source) = source.filter(|&source| !self.is_ranked(source)) {
                        waiting.insert((source, spot));
                        continue;
                    }
                    (spot, source)
                }
                (None, Some(&wait)) => {
                    let wait = self.wait_on_cycle(doc, wait);
                    waiting.remove(&wait);
                    backward.push(wait);
                    (wait.1, None)
                }
                (None, None) => break,
            };
            let from = match source {
                Some(source) => Parents::Also(self.rank(source)),
                None if spot.event(doc).step() == Step::Restart => {
                    self.restarts.push(self.parents.len() as u32);
                    Parents::None
                }
                None => Parents::Own,
            };
            self.ranks[spot.node].push(self.parents.len() as u32);
            self.parents.push((spot.node, from));
            ready.extend(spot.moved(doc, 1).map(turn));
            let lowest = (spot, Spot { node: NodeIx::new(0), index: 0 });
            while let Some(&wait) = waiting.range(lowest..).next().filter(|wait| wait.0 == spot) {
                waiting.remove(&wait);
                ready.push(turn(wait.1));
            }
        }
        for (source, spot) in backward {
            let (early, late) = (self.rank(spot), self.rank(source));
            self.parents[early as usize].1 = Parents::Also(late);
            let known = self.cycles.take().unwrap_or(early..=late);
            self.cycles = Some(early.min(*known.start())..=late.max(*known.end()));
        }
    }

    /// When every node waits, following the waits leads into a cycle.
    fn wait_on_cycle(&self, doc: &Doc, mut wait: (Spot, Spot)) -> (Spot, Spot) {
        let mut passed = HashSet::default();
        while passed.insert(wait.1) {
            let next = Spot { index: self.ranks[wait.0.node].len() as u32, ..wait.0 };
            wait = self.source(doc, next).map_or(wait, |source| (source, next));
        }
        wait
    }

    /// For each of `spots`, which are sorted by rank, whether each of them is in its causal past.
    pub fn pasts(&self, spots: &[Spot]) -> Vec<Vec<bool>> {
        let ranks = Vec::from_iter(spots.iter().map(|&spot| self.rank(spot)));
        let mut pasts = vec![Vec::with_capacity(spots.len()); spots.len()];
        for sought in ranks.chunks(u32::BITS as usize) {
            for (past, mask) in pasts.iter_mut().zip(self.spread(sought, &ranks)) {
                past.extend((0..sought.len()).map(|bit| mask >> bit & 1 == 1));
            }
        }
        pasts.iter_mut().enumerate().for_each(|(own, past)| past[own] = false);
        pasts
    }

    /// Gives each of `sought` a bit, carries those along lanes and arrows, and reads them at `ranks`.
    fn spread(&self, sought: &[u32], ranks: &[u32]) -> Vec<u32> {
        let cycles = self.cycles.iter().flat_map(|cycles| [*cycles.start(), *cycles.end()]);
        let (first, last) = (ranks.iter().copied().chain(cycles))
            .fold((u32::MAX, 0), |(first, last), rank| (first.min(rank), last.max(rank)));
        let parents = &self.parents[first as usize..=last as usize];
        let mut masks = vec![0_u32; parents.len()];
        (0..).zip(sought).for_each(|(bit, rank)| masks[(rank - first) as usize] = 1 << bit);
        for _ in 0..MAX_ROUNDS {
            let (mut latest, mut grew, mut at) = (Table::<NodeIx, u32>::default(), false, 0);
            while at < masks.len() {
                let end = masks.len().min(at + STRETCH.max(self.ranks.len()));
                for at in at..end {
                    let (node, from) = parents[at];
                    let latest = latest.reach(node);
                    let sent = |rank: u32| masks.get(rank.checked_sub(first)? as usize).copied();
                    *latest = masks[at]
                        | match from {
                            Parents::Own => *latest,
                            Parents::Also(rank) => *latest | sent(rank).unwrap_or(0),
                            Parents::None => 0,
                        };
                    grew |= std::mem::replace(&mut masks[at], *latest) != *latest;
                }
                at = end;
                if let Some((mask, until)) = self.plateau(sought, &latest, first + end as u32) {
                    at = masks.len().min((until - first) as usize);
                    masks[end..at].fill(mask);
                }
            }
            if !grew || self.cycles.is_none() {
                break;
            }
        }
        Vec::from_iter(ranks.iter().map(|rank| masks[(rank - first) as usize]))
    }

    /// If the `latest` mask of every node that goes on has all of `sought` before `rank`: that mask,
    /// and the next rank at which a past can differ from it.
    fn plateau(
        &self,
        sought: &[u32],
        latest: &Table<NodeIx, u32>,
        rank: u32,
    ) -> Option<(u32, u32)> {
        let passed = sought.partition_point(|&sought| sought < rank);
        let mask = ((1_u64 << passed) - 1) as u32;
        let is_level = self.ranks.iter().all(|(node, ranks)| {
            ranks.last() < Some(&rank) || latest.get(node).copied().unwrap_or(0) == mask
        });
        let restart = self.restarts.get(self.restarts.partition_point(|&restart| restart < rank));
        let until =
            sought.get(passed).into_iter().chain(restart).min().map_or(u32::MAX, |&next| next);
        (is_level && self.cycles.is_none()).then_some((mask, until))
    }
}
