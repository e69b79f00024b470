//! Turning a seed into steps.
//!
//! Uniformly random edits seldom meet. So a run is a series of episodes, each aimed at a way in
//! which they can, and the mix of edits changes from run to run: some bugs need many deletes, and
//! others a long list.

use std::collections::VecDeque;

use fastrand::Rng;

use super::network::{Clock, Network};
use super::script::{Edit, Kind, Label, MEMBERS, Node, Spot, Step, Wish};

/// What may be asked of the replicas.
#[derive(Clone, Copy)]
pub(super) struct Abilities {
    pub kind: Kind,
    /// Snapshots, merges and restarts.
    pub snapshots: bool,
    /// Messages out of causal order, and more than once.
    pub disorder: bool,
}

/// Odds are in percent.
struct Mix {
    removal: u8,
    /// Of characters outside ASCII, and of large amounts.
    wide: u8,
    read: u8,
    members: usize,
    /// Of a transfer by snapshot in place of messages.
    transfer: u8,
}

impl Mix {
    fn new(rng: &mut Rng) -> Self {
        Self {
            removal: pick(rng, &[5, 20, 35, 55]),
            wide: pick(rng, &[0, 20, 60]),
            read: pick(rng, &[10, 40, 100]),
            members: pick(rng, &[1, 2, 3, 3, MEMBERS.len()]),
            transfer: pick(rng, &[0, 15, 40, 90]),
        }
    }
}

/// The steps of one run, which ends with every node having every message.
pub(super) struct Workload {
    abilities: Abilities,
    rng: Rng,
    mix: Mix,
    network: Network,
    /// Nodes reach each other only if they are on the same side.
    sides: Vec<u8>,
    snapshots: Vec<Vec<u32>>,
    edits: usize,
    /// Keeps the order of the values apart from the order of the edits.
    salt: u32,
    planned: VecDeque<Step>,
    in_lockstep: bool,
    is_over: bool,
}

impl Iterator for Workload {
    type Item = Step;

    fn next(&mut self) -> Option<Step> {
        while self.planned.is_empty() && !self.is_over {
            self.is_over = self.network.messages() == self.edits;
            if self.is_over { self.finish() } else { self.episode() }
        }
        self.planned.pop_front()
    }
}

impl Workload {
    /// The edits are labelled from 0 to `edits - 1`.
    pub fn new(abilities: Abilities, nodes: usize, edits: usize, mut rng: Rng) -> Self {
        Self {
            abilities,
            mix: Mix::new(&mut rng),
            salt: rng.u32(..64),
            rng,
            network: Network::new(nodes),
            sides: vec![0; nodes],
            snapshots: Vec::new(),
            edits,
            planned: VecDeque::new(),
            in_lockstep: false,
            is_over: false,
        }
    }

    /// Makes the nodes edit in rounds, so that their clocks rise together and the list grows long.
    pub fn in_lockstep(mut self) -> Self {
        self.in_lockstep = true;
        self.mix = Mix { removal: 8, read: 20, transfer: 5, ..self.mix };
        self
    }

    fn episode(&mut self) {
        match self.rng.u8(..100) {
            ..95 if self.in_lockstep => self.round(),
            _ if self.in_lockstep => self.juggle_states(),
            ..25 => self.mingle(),
            25..50 => self.clash(),
            50..62 => self.burst(),
            62..76 => self.juggle_states(),
            76..82 => self.sides.fill_with(|| self.rng.u8(..2)),
            82..88 => {
                let offline = self.node();
                self.sides[offline] = 2 + self.rng.u8(..8);
            }
            88..97 => self.heal(),
            _ => self.mix = Mix::new(&mut self.rng),
        }
    }

    /// Edits anywhere, while messages trickle.
    fn mingle(&mut self) {
        for _ in 0..self.rng.u8(1..6) {
            let (node, spot, member) = (self.node(), self.spot(), self.member());
            let removes = self.chance(self.mix.removal);
            self.edit(node, spot, member, removes);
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
        let (spot, member, most) = (self.spot(), self.member(), pick(&mut self.rng, &[1, 1, 3]));
        let removal = pick(&mut self.rng, &[0, self.mix.removal, 50]);
        for &node in &rivals {
            // The next place is right behind the element that a rival deletes.
            let mut spot = match spot {
                Spot::Index(index) if removal > 0 => Spot::Index(index + self.rng.usize(..2)),
                spot => spot,
            };
            for _ in 0..self.rng.u8(1..=most) {
                let removes = self.chance(removal);
                self.edit(node, spot, member, removes);
                spot = Spot::Cursor(self.rng.usize(..2));
            }
        }
        if self.rng.bool() {
            self.meet(&rivals);
        }
    }

    /// Every node edits one place or value, now and then with its clock one ahead.
    fn round(&mut self) {
        let (spot, member) = (self.spot(), self.member());
        for node in 0..self.network.nodes() {
            for _ in 0..=u8::from(self.chance(10)) {
                let removes = self.chance(self.mix.removal);
                self.edit(node, spot, member, removes);
            }
        }
        self.meet(&Vec::from_iter(0..self.network.nodes()));
    }

    /// One node types forwards or backwards, deletes a stretch, or keeps undoing its last edit.
    fn burst(&mut self) {
        let (node, mut spot, member) = (self.node(), self.spot(), self.member());
        let (back, undoes) = (self.rng.usize(..2), self.chance(self.mix.removal / 2));
        let deletes = self.chance(self.mix.removal);
        let most = if self.chance(15) { self.edits.clamp(4, 200) / 4 + 2 } else { 5 };
        for done in 0..self.rng.usize(2..=most) {
            let removes = if undoes { done % 2 == 1 } else { deletes };
            self.edit(node, spot, member, removes);
            spot = Spot::Cursor(if undoes { 1 - done % 2 } else { back });
        }
    }

    /// Snapshots kept for later, merges of any old one, and restarts.
    fn juggle_states(&mut self) {
        if !self.abilities.snapshots || self.mix.transfer == 0 {
            return;
        }
        let node = self.node();
        match (self.rng.u8(..3), self.snapshots.len()) {
            (0, _) => {
                self.planned.push_back(Step::Restart(node));
                self.maybe_read(node);
            }
            (1, _) | (_, 0) => _ = self.snapshot(node),
            (_, taken) => {
                let oldest = if self.rng.bool() { 0 } else { taken.saturating_sub(3) };
                let stale = self.rng.usize(oldest..taken);
                self.merge(node, stale);
            }
        }
        // A clock that was lost on the way shows only in the next edit.
        if self.chance(70) {
            let (spot, member, removes) = (self.spot(), self.member(), self.chance(30));
            self.edit(node, spot, member, removes);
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
        self.planned.extend((0..self.network.nodes()).map(Step::Read));
    }

    fn exchange(&mut self) {
        let everything = self.network.everything();
        (0..self.network.nodes()).for_each(|node| self.hand_over(node, &everything));
    }

    fn meet(&mut self, nodes: &[Node]) {
        nodes.iter().for_each(|&other| self.pull(nodes[0], other, true));
        nodes.iter().for_each(|&other| self.pull(other, nodes[0], true));
    }

    /// `to` learns what `from` knows, or a part of it.
    fn pull(&mut self, to: Node, from: Node, wholly: bool) {
        if to == from || self.sides[to] != self.sides[from] {
            return;
        }
        if self.abilities.snapshots && self.chance(self.mix.transfer) {
            let snapshot = self.snapshot(from);
            return self.merge(to, snapshot);
        }
        let mut wanted = self.network.clock(from).to_vec();
        if !wholly && let Some(last) = self.rng.choice(self.network.missing(to, &wanted)) {
            wanted = self.network.past(last).to_vec();
        }
        self.hand_over(to, &wanted);
    }

    fn hand_over(&mut self, node: Node, wanted: &Clock) {
        // Taking a few messages first, each with its past, varies the causal order.
        let (missing, mut order) = (self.network.missing(node, wanted), Vec::new());
        for _ in 0..missing.len().saturating_sub(1).min(3) {
            let past = self.network.past(pick(&mut self.rng, &missing)).to_vec();
            order.extend(self.network.catch_up(node, &past));
        }
        order.extend(self.network.catch_up(node, wanted));
        if self.abilities.disorder {
            self.disorder(node, &mut order);
        }
        for message in order {
            self.planned.push_back(Step::Deliver(node, message));
            self.maybe_read(node);
        }
    }

    fn disorder(&mut self, node: Node, order: &mut Vec<usize>) {
        let sent = self.network.messages();
        for _ in 0..self.rng.u8(..3).min(u8::from(sent > 0) * 2) {
            let again = match self.rng.bool() && !order.is_empty() {
                true => pick(&mut self.rng, order),
                false => self.rng.usize(..sent),
            };
            if self.network.has(node, again) && self.network.author(again) != node {
                order.push(again);
            }
        }
        match self.rng.u8(..4) {
            0 => {}
            1 => order.reverse(),
            _ => self.rng.shuffle(order),
        }
    }

    fn snapshot(&mut self, node: Node) -> Label {
        self.planned.push_back(Step::Snapshot(node, self.snapshots.len()));
        self.snapshots.push(self.network.clock(node).to_vec());
        self.snapshots.len() - 1
    }

    fn merge(&mut self, node: Node, snapshot: Label) {
        self.network.catch_up(node, &self.snapshots[snapshot]);
        for _ in 0..=u8::from(self.chance(15)) {
            self.planned.extend([Step::Merge(node, snapshot), Step::Read(node)]);
        }
    }

    fn maybe_read(&mut self, node: Node) {
        if self.chance(self.mix.read) {
            self.planned.push_back(Step::Read(node));
        }
    }

    fn edit(&mut self, node: Node, spot: Spot, member: usize, removes: bool) {
        if self.network.messages() == self.edits {
            return;
        }
        let (label, is_wide) = (self.network.send(node), self.chance(self.mix.wide));
        let takes_away = removes || self.chance(30);
        let wish = match self.abilities.kind {
            Kind::Rga | Kind::List if removes => Wish::Delete(spot, self.letter(label, is_wide)),
            Kind::Rga | Kind::List => Wish::Insert(spot, self.letter(label, is_wide)),
            Kind::Orset if takes_away => Wish::Toggle(member),
            Kind::Orset => Wish::Exactly(Edit::Add(member)),
            Kind::Counter => {
                // Sums stay far below 2^53, where JSON's numbers stop being exact in many languages.
                let bits =
                    if is_wide { pick(&mut self.rng, &[7, 8, 16, 24, 31, 32, 40]) } else { 1 };
                let by = (1 << bits) + self.rng.i64(-1..=1);
                Wish::Exactly(Edit::Count(if takes_away { -by } else { by }))
            }
        };
        self.planned.push_back(Step::Edit(node, label, wish));
    }

    /// A character of one to four bytes that none of the first 16,384 labels shares. None of them
    /// combines with a neighbour, so an implementation may count graphemes.
    fn letter(&mut self, label: Label, is_wide: bool) -> char {
        let number = (label % 0x4000) as u32 ^ self.salt;
        let code = match (number, if is_wide { self.rng.u8(1..5) } else { 0 }) {
            (..26, 0) => u32::from('a') + number,
            (26..52, 0) => u32::from('A') + number - 26,
            (..64, 0 | 1) => u32::from('А') + number,
            (_, ..3) => u32::from('一') + number,
            (..64, _) => u32::from('😀') + number,
            _ => u32::from('𠀀') + number,
        };
        char::from_u32(code).unwrap_or_default()
    }

    fn spot(&mut self) -> Spot {
        match self.rng.u8(..8) {
            0 | 1 => Spot::Index(0),
            2 => Spot::Index(self.rng.usize(..4)),
            3 => Spot::Index(self.rng.usize(..=self.network.messages().min(200) / 3)),
            4 => Spot::Share(255),
            5 => Spot::Cursor(self.rng.usize(..2)),
            _ => Spot::Share(self.rng.u8(..)),
        }
    }

    fn node(&mut self) -> Node {
        self.rng.usize(..self.network.nodes())
    }

    fn member(&mut self) -> usize {
        self.rng.usize(..self.mix.members)
    }

    fn chance(&mut self, percent: u8) -> bool {
        self.rng.u8(..100) < percent
    }
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}
