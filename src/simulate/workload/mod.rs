//! Turning a seed into actions.
//!
//! Uniformly random edits seldom meet. So a run is a series of episodes, each aimed at a way in
//! which they can, and the mix of edits changes from run to run: some bugs need many deletes, and
//! others a long list.

mod transport;

use std::collections::VecDeque;

use fastrand::Rng;

use super::clocks::Clocks;
use super::features::Features;
use super::script::NodeAction;
use crate::datatype::simulate::{Aim, ListSpot, NodeNumber, Simulate, TOPICS, pick};

/// Odds are in percent.
struct Mix {
    theme: u64,
    removal: u8,
    /// Of characters outside ASCII, and of large amounts.
    wide: u8,
    read: u8,
    topics: usize,
    /// Of a transfer by snapshot in place of messages.
    transfer: u8,
    batch: u8,
    transaction: u8,
    range: u8,
    collect: u8,
    /// Whether messages often come again, on a network that allows it.
    repeats: bool,
}

impl Mix {
    fn new(features: Features, rng: &mut Rng) -> Self {
        Self {
            theme: rng.get_seed(),
            removal: pick(rng, &[5, 20, 35, 55]),
            wide: pick(rng, &[0, 20, 60]),
            read: pick(rng, &[10, 40, 100]),
            topics: pick(rng, &[1, 2, 3, 3, TOPICS]),
            transfer: pick(rng, &[0, 15, 40, 90]),
            batch: if features.batches { pick(rng, &[0, 40, 90]) } else { 0 },
            transaction: if features.transactions { pick(rng, &[0, 0, 15, 50]) } else { 0 },
            range: if features.ranges { pick(rng, &[0, 25, 70]) } else { 0 },
            collect: if features.collect { pick(rng, &[0, 30, 90]) } else { 0 },
            repeats: features.disorder && rng.bool(),
        }
    }
}

/// How a run goes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pace {
    /// Episodes of every sort.
    Varied,
    /// The nodes edit in rounds, so that their clocks rise together and a list grows long.
    Lockstep,
    /// A few edits of one key or place, each made after seeing any part of the others.
    Skirmish,
}

/// The actions of one run, which ends with every node having every message.
pub(super) struct Workload {
    datatype: &'static dyn Simulate,
    features: Features,
    pace: Pace,
    rng: Rng,
    mix: Mix,
    clocks: Clocks,
    /// Nodes reach each other only if they are on the same side.
    sides: Vec<u8>,
    snapshots: Vec<Vec<u32>>,
    /// Snapshots before this one are older than a `collect`, and may not be merged.
    oldest_snapshot: usize,
    messages: usize,
    edits_made: usize,
    /// Keeps the order of the values apart from the order of the edits.
    salt: u32,
    planned: VecDeque<(NodeNumber, NodeAction)>,
    is_over: bool,
}

impl Iterator for Workload {
    type Item = (NodeNumber, NodeAction);

    fn next(&mut self) -> Option<Self::Item> {
        while self.planned.is_empty() && !self.is_over {
            self.is_over = self.clocks.messages() == self.messages;
            if self.is_over { self.finish() } else { self.episode() }
        }
        self.planned.pop_front()
    }
}

impl Workload {
    /// The messages are labelled from 0 to `messages - 1`.
    pub fn new(
        (datatype, features): (&'static dyn Simulate, Features),
        pace: Pace,
        (nodes, messages): (usize, usize),
        mut rng: Rng,
    ) -> Self {
        let mix = Mix::new(features, &mut rng);
        let mix = match pace {
            Pace::Varied => mix,
            Pace::Lockstep => {
                Mix { removal: 8, read: 20, transfer: 5, transaction: 0, range: 0, ..mix }
            }
            Pace::Skirmish => Mix {
                removal: pick(&mut rng, &[10, 30, 50]),
                topics: pick(&mut rng, &[1, 1, 1, 2]),
                ..mix
            },
        };
        Self {
            datatype,
            features,
            pace,
            mix,
            salt: rng.u32(..64),
            rng,
            clocks: Clocks::new(nodes),
            sides: vec![0; nodes],
            snapshots: Vec::new(),
            oldest_snapshot: 0,
            messages,
            edits_made: 0,
            planned: VecDeque::new(),
            is_over: false,
        }
    }

    fn episode(&mut self) {
        match (self.pace, self.rng.u8(..100)) {
            (Pace::Skirmish, _) => self.skirmish(),
            (Pace::Lockstep, ..95) => self.round(),
            (Pace::Lockstep, _) => self.juggle_states(),
            (Pace::Varied, ..25) => self.mingle(),
            (Pace::Varied, 25..50) => self.clash(),
            (Pace::Varied, 50..62) => self.burst(),
            (Pace::Varied, 62..76) => self.juggle_states(),
            (Pace::Varied, 76..82) => self.sides.fill_with(|| self.rng.u8(..2)),
            (Pace::Varied, 82..88) => {
                let offline = self.node();
                self.sides[offline] = 2 + self.rng.u8(..8);
            }
            (Pace::Varied, 88..97) => self.heal(),
            (Pace::Varied, _) => self.mix = Mix::new(self.features, &mut self.rng),
        }
    }

    /// A whole short run.
    fn skirmish(&mut self) {
        let (gossip, reach) = (pick(&mut self.rng, &[15, 40, 70]), self.rng.usize(1..=4));
        let (mut node, common) = (self.node(), self.rng.usize(..=self.messages / 3));
        for _ in 0..common {
            let topic = self.topic();
            self.edit(node, ListSpot::Share(255), topic, false);
        }
        self.exchange();
        while self.clocks.messages() < self.messages {
            node = if self.chance(25) { node } else { self.node() };
            for _ in 0..2 {
                let (from, wholly) = (self.node(), self.rng.bool());
                if self.chance(gossip) {
                    self.pull(node, from, wholly);
                }
            }
            if self.rng.bool() && self.often(self.mix.collect) {
                self.stabilise();
            }
            if self.chance(15) {
                self.juggle_state(node);
            }
            let (spot, topic) = (ListSpot::Index(self.rng.usize(..=reach)), self.topic());
            let removes = self.chance(self.mix.removal);
            self.edit(node, spot, topic, removes);
        }
        if self.features.snapshots && self.chance(self.mix.transfer) {
            return self.swap_states();
        }
        for _ in 0..self.rng.usize(..2 * self.clocks.nodes()) {
            let (to, from) = (self.node(), self.node());
            self.pull(to, from, true);
        }
    }

    /// Edits anywhere, while messages trickle.
    fn mingle(&mut self) {
        for _ in 0..self.rng.u8(1..6) {
            let (node, spot, topic) = (self.node(), self.spot(), self.topic());
            let removes = self.chance(self.mix.removal);
            self.edit(node, spot, topic, removes);
            for _ in 0..self.rng.u8(..3) {
                let (to, from, wholly) = (self.node(), self.node(), self.rng.bool());
                self.pull(to, from, wholly);
            }
        }
    }

    /// Several nodes edit one place or value unaware of each other. If they have just met, their
    /// clocks tie as well.
    fn clash(&mut self) {
        let rivals = Vec::from_iter((0..self.rng.u8(2..6)).map(|_| self.node()));
        if self.chance(70) {
            self.meet(&rivals);
        }
        let (spot, topic, most) = (self.spot(), self.topic(), pick(&mut self.rng, &[1, 1, 3]));
        let removal = pick(&mut self.rng, &[0, self.mix.removal, 50]);
        for &node in &rivals {
            // The next place is right behind the element that a rival deletes.
            let mut spot = match spot {
                ListSpot::Index(index) if removal > 0 => {
                    ListSpot::Index(index + self.rng.usize(..2))
                }
                spot => spot,
            };
            for _ in 0..self.rng.u8(1..=most) {
                let removes = self.chance(removal);
                self.edit(node, spot, topic, removes);
                spot = ListSpot::Cursor(self.rng.usize(..2));
            }
        }
        if self.rng.bool() {
            self.meet(&rivals);
        }
    }

    /// Every node edits one place or value, now and then with its clock one ahead.
    fn round(&mut self) {
        let (spot, topic) = (self.spot(), self.topic());
        for node in 0..self.clocks.nodes() {
            for _ in 0..=u8::from(self.chance(10)) {
                let removes = self.chance(self.mix.removal);
                self.edit(node, spot, topic, removes);
            }
        }
        self.meet(&Vec::from_iter(0..self.clocks.nodes()));
    }

    /// One node types forwards or backwards, deletes a stretch, or keeps undoing its last edit.
    fn burst(&mut self) {
        let (node, mut spot, topic) = (self.node(), self.spot(), self.topic());
        let (back, undoes) = (self.rng.usize(..2), self.chance(self.mix.removal / 2));
        let deletes = self.chance(self.mix.removal);
        let most = if self.chance(15) { self.messages.clamp(4, 200) / 4 + 2 } else { 5 };
        for done in 0..self.rng.usize(2..=most) {
            let removes = if undoes { done % 2 == 1 } else { deletes };
            self.edit(node, spot, topic, removes);
            spot = ListSpot::Cursor(if undoes { 1 - done % 2 } else { back });
        }
    }

    fn juggle_states(&mut self) {
        if !self.features.restarts || self.mix.transfer == 0 {
            return;
        }
        let node = self.node();
        self.juggle_state(node);
        // A clock that was lost on the way shows only in the next edit.
        if self.chance(70) {
            let (spot, topic, removes) = (self.spot(), self.topic(), self.chance(30));
            self.edit(node, spot, topic, removes);
        }
    }

    fn heal(&mut self) {
        self.sides.fill(0);
        if self.rng.bool() {
            self.exchange();
        }
    }

    fn finish(&mut self) {
        self.exchange();
        for node in 0..self.clocks.nodes() {
            self.planned.push_back((node, NodeAction::Read));
            // What a library shows can differ from what it saves.
            if self.features.restarts && self.chance(self.mix.transfer / 4) {
                self.planned.extend([(node, NodeAction::Restart), (node, NodeAction::Read)]);
            }
        }
    }

    /// Plans one message: an edit with these aims, and in a transaction some more near it.
    fn edit(&mut self, node: NodeNumber, mut spot: ListSpot, mut topic: usize, mut removes: bool) {
        if self.clocks.messages() == self.messages {
            return;
        }
        let mut wishes = Vec::with_capacity(1);
        loop {
            let aim = Aim {
                number: self.edits_made,
                salt: self.salt,
                theme: self.mix.theme,
                spot,
                topic,
                removes,
                is_wide: self.chance(self.mix.wide),
                may_remove: removes || self.chance(30),
                length: if self.often(self.mix.range) { self.rng.usize(2..=4) } else { 1 },
            };
            self.edits_made += 1;
            wishes.push(self.datatype.wish(&aim, &mut self.rng));
            if wishes.len() == 4 || !self.often(self.mix.transaction) {
                break;
            }
            (spot, removes) =
                (ListSpot::Cursor(self.rng.usize(..2)), self.chance(self.mix.removal));
            if self.chance(30) {
                (spot, topic) = (self.spot(), self.topic());
            }
        }
        self.planned.push_back((node, NodeAction::Edit(self.clocks.send(node), wishes)));
    }

    fn spot(&mut self) -> ListSpot {
        match self.rng.u8(..8) {
            0 | 1 => ListSpot::Index(0),
            2 => ListSpot::Index(self.rng.usize(..4)),
            3 => ListSpot::Index(self.rng.usize(..=self.clocks.messages().min(200) / 3)),
            4 => ListSpot::Share(255),
            5 => ListSpot::Cursor(self.rng.usize(..2)),
            _ => ListSpot::Share(self.rng.u8(..)),
        }
    }

    fn node(&mut self) -> NodeNumber {
        self.rng.usize(..self.clocks.nodes())
    }

    fn topic(&mut self) -> usize {
        self.rng.usize(..self.mix.topics)
    }

    fn chance(&mut self, percent: u8) -> bool {
        self.rng.u8(..100) < percent
    }

    /// A chance that draws no number if it is nil, so that a feature which is off leaves the rest
    /// of the run as it is.
    fn often(&mut self, percent: u8) -> bool {
        percent > 0 && self.chance(percent)
    }
}
