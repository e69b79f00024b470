//! Valid runs: users edit, and a network that keeps its promise delivers.

mod edits;
mod observe;
mod shape;

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use crdtcheck::{Level, Order, Rule};
pub use shape::{Shape, Stamps};

use super::dice::Dice;
use super::maps::Origin;
use super::replica::Object;
use super::trace::{Action, Id, Line, Op, Trace, What};

#[derive(Clone, Default)]
struct Node {
    state: Vec<Object>,
    delivered: Vec<usize>,
    has: BTreeSet<usize>,
    sent: Vec<usize>,
    last_id: Option<Id>,
}

struct Message {
    id: Id,
    logged: Vec<Op>,
    /// With the tags that `logged` leaves out.
    ops: Vec<Op>,
    needs: BTreeSet<usize>,
    /// What its sender had delivered.
    seen: Rc<BTreeSet<usize>>,
}

/// What a node has saved, in any of its histories.
#[derive(Clone, Default)]
struct Disk {
    messages: Vec<usize>,
    snapshot: Option<usize>,
}

pub struct World<'a, 'b> {
    shape: &'a Shape,
    pub dice: &'a mut Dice<'b>,
    trace: Trace,
    nodes: Vec<Node>,
    disks: Vec<Disk>,
    messages: Vec<Message>,
    snapshots: Vec<Vec<usize>>,
    ids: BTreeSet<Id>,
    creators: BTreeMap<Id, usize>,
    /// The one order of each list's elements.
    lists: Vec<Vec<Id>>,
}

pub fn valid(shape: &Shape, dice: &mut Dice) -> Trace {
    let mut world = World::new(shape, dice);
    (0..shape.steps).for_each(|_| world.step());
    world.finish()
}

impl<'a, 'b> World<'a, 'b> {
    pub fn new(shape: &'a Shape, dice: &'a mut Dice<'b>) -> Self {
        let objects = shape.blank.objects.len();
        let node = Node { state: vec![Object::default(); objects], ..Node::default() };
        let mut world = Self {
            shape,
            dice,
            trace: shape.blank.clone(),
            nodes: vec![node; shape.nodes],
            disks: vec![Disk::default(); shape.nodes],
            messages: Vec::new(),
            snapshots: Vec::new(),
            ids: BTreeSet::new(),
            creators: BTreeMap::new(),
            lists: vec![Vec::new(); objects],
        };
        world.broadcast(0);
        world
    }

    pub fn step(&mut self) {
        let node = self.dice.below(self.nodes.len());
        if self.shape.transfers > 0 && self.dice.one_in(self.shape.transfers) {
            return match self.dice.below(if self.shape.production { 8 } else { 5 }) {
                0 => self.restart(node),
                5 | 6 => self.save(node),
                7 => {
                    self.restart(node);
                    self.load(node);
                }
                1 | 2 if !self.snapshots.is_empty() => {
                    let id = self.dice.below(self.snapshots.len());
                    self.merge(node, id);
                }
                _ => _ = self.snapshot(node),
            };
        }
        match self.dice.below(if self.shape.production { 21 } else { 16 }) {
            16..19 => self.state(node),
            19 | 20 => self.receive(node),
            0..5 => self.broadcast(node),
            5..8 if self.shape.extensions => self.read(node),
            8 if self.shape.extensions && self.dice.one_in(4) => self.log(node, What::Note),
            9 => self.catch_up(node),
            _ => _ = self.deliver_one(node),
        }
    }

    pub fn finish(mut self) -> Trace {
        let exchange = [Rule::EventualDelivery, Rule::Agreement]
            .iter()
            .any(|&rule| self.trace.level(rule) == Level::Deny)
            || self.dice.one_in(2);
        for node in 0..self.nodes.len() {
            if exchange {
                self.catch_up(node);
            }
            self.deliver_own(node);
            if self.shape.extensions && !self.dice.one_in(4) {
                self.read(node);
            }
            if self.shape.production && !self.dice.one_in(4) {
                self.state(node);
            }
        }
        self.trace
    }

    pub fn events(&self) -> usize {
        self.trace.lines.len()
    }

    fn log(&mut self, node: usize, what: What) {
        self.trace.lines.push(Line { node, what });
    }

    pub fn broadcast(&mut self, node: usize) {
        let id = self.fresh_id(node);
        let batch = self.shape.extensions && self.dice.one_in(4);
        let mut state = self.nodes[node].state.clone();
        let (mut logged, mut ops, mut needs) = (Vec::new(), Vec::new(), BTreeSet::<usize>::new());
        let (m, seen) = (self.messages.len(), Rc::new(self.nodes[node].has.clone()));
        for place in 0..if batch { self.dice.below(4) } else { 1 } {
            let object = self.dice.below(state.len());
            let element = if batch { self.fresh_id(node) } else { id.clone() };
            let op = Op { object, action: self.action(object, &state[object], element) };
            if let Action::Insert { after: Some(old), .. } | Action::Delete { target: old } =
                &op.action
            {
                needs.extend(self.creators.get(old));
            }
            ops.push(state[object].complete(&op));
            let origin = Origin { message: m, place, seen: seen.clone() };
            state[object].apply(&ops[place], origin, &self.trace).unwrap();
            logged.push(op);
        }
        self.creators.extend(ops.iter().filter_map(|op| Some((op.creates()?.clone(), m))));

        let sender = &mut self.nodes[node];
        let declared = self.shape.extensions && self.dice.one_in(3);
        needs.extend(self.dice.pick(&sender.has).filter(|_| declared));
        let deps = needs.iter().filter(|_| declared).map(|&m| self.messages[m].id.clone());
        let what =
            What::Broadcast { id: id.clone(), ops: logged.clone(), batch, deps: deps.collect() };
        match self.trace.order {
            Order::Causal => needs.extend(sender.has.iter().chain(&sender.sent)),
            Order::Fifo => needs.extend(&sender.sent),
            _ => {}
        }
        sender.sent.push(m);
        self.messages.push(Message { id, logged, ops, needs, seen });
        self.log(node, what);
        if self.trace.implicit {
            self.apply(node, m);
        } else if !self.dice.one_in(4) {
            self.deliver_own(node);
        }
    }

    fn apply(&mut self, node: usize, m: usize) {
        let node = &mut self.nodes[node];
        node.has.insert(m);
        node.delivered.push(m);
        for (place, op) in self.messages[m].ops.iter().enumerate() {
            let origin = Origin { message: m, place, seen: self.messages[m].seen.clone() };
            node.state[op.object].apply(op, origin, &self.trace).unwrap();
        }
    }

    fn deliver(&mut self, node: usize, m: usize) {
        let Message { id, logged, .. } = &self.messages[m];
        let ops = self.dice.one_in(5).then(|| logged.clone());
        self.log(node, What::Deliver { id: id.clone(), ops });
        self.apply(node, m);
    }

    fn deliver_one(&mut self, node: usize) -> Option<()> {
        let has = &self.nodes[node].has;
        let missing = (0..self.messages.len()).filter(|m| !has.contains(m));
        let ready = missing.take(12).filter(|&m| self.messages[m].needs.is_subset(has));
        let m = self.dice.pick(ready)?;
        self.deliver(node, m);
        Some(())
    }

    pub fn catch_up(&mut self, node: usize) {
        while self.deliver_one(node).is_some() {}
    }

    pub fn deliver_own(&mut self, node: usize) {
        for m in self.nodes[node].sent.clone() {
            if !self.nodes[node].has.contains(&m) {
                self.deliver(node, m);
            }
        }
    }

    /// Anything may arrive: early, again, or to be left in a buffer.
    fn receive(&mut self, node: usize) {
        let what = match self.dice.pick(0..self.snapshots.len()) {
            Some(id) if self.dice.one_in(3) => What::ReceiveSnapshot(id),
            _ => What::Receive(self.messages[self.dice.below(self.messages.len())].id.clone()),
        };
        self.log(node, what);
    }

    fn save(&mut self, node: usize) {
        if self.dice.one_in(2) {
            self.disks[node].snapshot = Some(self.snapshot(node));
        }
        let disk = &mut self.disks[node].messages;
        let new = Vec::from_iter(self.nodes[node].delivered.iter().filter(|m| !disk.contains(m)));
        disk.extend(new);
        self.log(node, What::Saved);
    }

    fn load(&mut self, node: usize) {
        let Disk { messages, snapshot } = self.disks[node].clone();
        if let Some(id) = snapshot {
            self.merge(node, id);
        }
        for m in messages {
            if !self.nodes[node].has.contains(&m) {
                self.deliver(node, m);
            }
        }
        self.log(node, What::Loaded);
    }

    pub fn snapshot(&mut self, node: usize) -> usize {
        let id = self.snapshots.len();
        self.snapshots.push(self.nodes[node].delivered.clone());
        self.log(node, What::Snapshot(id));
        id
    }

    pub fn merge(&mut self, node: usize, id: usize) {
        self.log(node, What::Merge(id));
        for m in self.snapshots[id].clone() {
            if !self.nodes[node].has.contains(&m) {
                self.apply(node, m);
            }
        }
    }

    pub fn restart(&mut self, node: usize) {
        self.deliver_own(node);
        self.log(node, What::Restart);
        let state = vec![Object::default(); self.trace.objects.len()];
        self.nodes[node] = Node { state, ..Node::default() };
    }
}
