//! Valid runs: users edit, and a network that keeps its promise delivers.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};

use crdtcheck::{Datatype, Order};

use super::dice::Dice;
use super::list::MOST_ELEMENTS;
use super::replica::Object;
use super::trace::{Action, Id, Line, Op, Shown, Trace, What};

#[derive(Clone, Debug)]
pub struct Shape {
    /// The settings, with no lines.
    pub blank: Trace,
    pub nodes: usize,
    pub steps: usize,
    /// Batches, left-out tags, `by`, `deps`, reads and notes.
    pub extensions: bool,
    /// Snapshots, merges and restarts, about once in so many steps; 0 for never.
    pub transfers: usize,
    /// Ids rise with causality.
    pub lamport: bool,
    pub list_length: usize,
}

impl Shape {
    pub fn small(dice: &mut Dice) -> Self {
        let paper = [Datatype::Rga, Datatype::Rga, Datatype::OrSet, Datatype::Counter];
        let count = dice.of(&[1, 1, 1, 2, 3]);
        let list = dice.one_in(6);
        let objects = (0..count).map(|_| if list { Datatype::List } else { dice.of(&paper) });
        let blank = Trace {
            objects: objects.collect(),
            opaque: dice.one_in(10),
            implicit: dice.one_in(3),
            order: dice.of(&[
                Order::Causal,
                Order::Causal,
                Order::Causal,
                Order::Fifo,
                Order::Deps,
            ]),
            partial: false,
            eventual_delivery: dice.one_in(8),
            lines: Vec::new(),
        };
        Self {
            blank,
            nodes: 1 + dice.below(4),
            steps: 3 + dice.below(40),
            extensions: true,
            transfers: dice.of(&[0, 4, 10]),
            lamport: !dice.one_in(3),
            list_length: MOST_ELEMENTS - 4,
        }
    }

    /// A run that uses nothing but the paper's model.
    pub fn plain(datatype: Datatype, dice: &mut Dice) -> Self {
        let blank = Trace::blank(datatype, Order::Causal);
        Self { blank, extensions: false, transfers: 0, ..Self::small(dice) }
    }
}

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
}

pub struct World<'a, 'b> {
    shape: &'a Shape,
    pub dice: &'a mut Dice<'b>,
    trace: Trace,
    nodes: Vec<Node>,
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
            return match self.dice.below(5) {
                0 => self.restart(node),
                1 | 2 if !self.snapshots.is_empty() => {
                    let id = self.dice.below(self.snapshots.len());
                    self.merge(node, id);
                }
                _ => _ = self.snapshot(node),
            };
        }
        match self.dice.below(16) {
            0..5 => self.broadcast(node),
            5..8 if self.shape.extensions => self.read(node),
            8 if self.shape.extensions && self.dice.one_in(4) => self.log(node, What::Note),
            9 => self.catch_up(node),
            _ => _ = self.deliver_one(node),
        }
    }

    pub fn finish(mut self) -> Trace {
        let exchange = self.trace.eventual_delivery || self.dice.one_in(2);
        for node in 0..self.nodes.len() {
            if exchange {
                self.catch_up(node);
            }
            self.deliver_own(node);
            if self.shape.extensions && !self.dice.one_in(4) {
                self.read(node);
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

    fn fresh_id(&mut self, node: usize) -> Id {
        let name = || Id::Text(format!("n{node}"));
        let elements = self.nodes[node].state.iter().flat_map(|object| &object.elements);
        let top = elements.map(|element| &element.0).max().max(self.nodes[node].last_id.as_ref());
        let clock = match top {
            Some(Id::Array(parts)) if self.shape.lamport => parts[0].clone(),
            _ => Id::Integer(0),
        };
        let Id::Integer(clock) = clock else { unreachable!() };
        let mut ids = (clock + 1..).map(|clock| {
            if self.shape.lamport {
                return Id::Array(vec![Id::Integer(clock), name()]);
            }
            let n = self.dice.below(20 + 2 * self.ids.len()) as i128;
            match self.dice.below(8) {
                0 => Id::Integer(n - 10),
                1 => Id::Integer(self.dice.of(&[i64::MIN.into(), u64::MAX as i128 - 8]) + n % 9),
                2 => Id::Text(format!("{}{n}", self.dice.of(&["", "é", "\u{ffff}", "😀"]))),
                3 => Id::Array(vec![Id::Integer(n)]),
                4 => Id::Array(vec![Id::Integer(n), name(), Id::Integer(n % 2)]),
                5 => Id::Array(vec![name(), Id::Integer(n)]),
                _ => Id::Array(vec![Id::Integer(n - 3), name()]),
            }
        });
        let id = ids.find(|id| !self.ids.contains(id)).unwrap();
        self.ids.insert(id.clone());
        self.nodes[node].last_id = Some(id.clone());
        id
    }

    pub fn broadcast(&mut self, node: usize) {
        let id = self.fresh_id(node);
        let batch = self.shape.extensions && self.dice.one_in(4);
        let mut state = self.nodes[node].state.clone();
        let (mut logged, mut ops, mut needs) = (Vec::new(), Vec::new(), BTreeSet::<usize>::new());
        for _ in 0..if batch { self.dice.below(4) } else { 1 } {
            let object = self.dice.below(state.len());
            let element = if batch { self.fresh_id(node) } else { id.clone() };
            let op = Op { object, action: self.action(object, &state[object], element) };
            if let Action::Insert { after: Some(old), .. } | Action::Delete { target: old } =
                &op.action
            {
                needs.extend(self.creators.get(old));
            }
            ops.push(state[object].complete(&op));
            state[object].apply(&ops[ops.len() - 1], &self.trace).unwrap();
            logged.push(op);
        }
        let m = self.messages.len();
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
        self.messages.push(Message { id, logged, ops, needs });
        self.log(node, what);
        if self.trace.implicit {
            self.apply(node, m);
        } else if !self.dice.one_in(4) {
            self.deliver_own(node);
        }
    }

    fn action(&mut self, object: usize, state: &Object, id: Id) -> Action {
        let extended = self.shape.extensions && self.dice.one_in(2);
        let letter = self.dice.of(&['x', 'y', 'é']);
        match self.trace.objects[object] {
            Datatype::Counter if extended => {
                Action::Count { by: self.dice.of(&[0, 2, -3, 7, 1 << 53, -(1 << 53)]) }
            }
            Datatype::Counter => Action::Count { by: self.dice.of(&[1, -1]) },
            Datatype::OrSet if self.dice.one_in(2) => Action::Add { id, value: letter },
            Datatype::OrSet => {
                Action::Remove { value: letter, tags: (!extended).then(|| state.tags(letter)) }
            }
            Datatype::List => self.list_action(object, state, id),
            _ => match self.dice.pick(&state.elements).map(|element| element.0.clone()) {
                Some(target) if self.dice.one_in(4) => Action::Delete { target },
                after => Action::Insert {
                    id,
                    after: after.filter(|_| !self.dice.one_in(4)),
                    value: if self.dice.one_in(8) { letter } else { self.fresh_value() },
                },
            },
        }
    }

    fn fresh_value(&self) -> char {
        let n = self.ids.len() as u32;
        char::from_u32(if n <= 26 { 0x60 + n } else { 0x1f300 + n }).unwrap()
    }

    /// A new element goes anywhere between its anchor and the next one that its author sees, so
    /// every run that the specification allows can come out.
    fn list_action(&mut self, object: usize, state: &Object, id: Id) -> Action {
        let value = self.fresh_value();
        let order = &mut self.lists[object];
        let full = order.len() >= self.shape.list_length;
        if let Some(element) = self.dice.pick(&state.elements)
            && (full || self.dice.one_in(4))
        {
            return Action::Delete { target: element.0.clone() };
        }
        let visible = BTreeSet::from_iter(state.visible().map(|element| &element.0));
        let after =
            self.dice.pick(visible.iter().map(|&id| Some(id.clone())).chain([None])).unwrap();
        let from = order.iter().position(|id| Some(id) == after.as_ref()).map_or(0, |at| at + 1);
        let room = order[from..].iter().take_while(|id| !visible.contains(id)).count();
        order.insert(from + self.dice.below(room + 1), id.clone());
        Action::Insert { id, after, value }
    }

    fn apply(&mut self, node: usize, m: usize) {
        let node = &mut self.nodes[node];
        node.has.insert(m);
        node.delivered.push(m);
        for op in &self.messages[m].ops {
            node.state[op.object].apply(op, &self.trace).unwrap();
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

    fn deliver_own(&mut self, node: usize) {
        for m in self.nodes[node].sent.clone() {
            if !self.nodes[node].has.contains(&m) {
                self.deliver(node, m);
            }
        }
    }

    pub fn read(&mut self, node: usize) {
        let object = self.dice.below(self.trace.objects.len());
        let (state, datatype) = (&self.nodes[node].state[object], self.trace.objects[object]);
        let mut value = state.value(datatype);
        if datatype == Datatype::List {
            let shown = |id: &Id| state.visible().find(|e| e.0 == *id).map(|e| e.1);
            value = Shown::Items(self.lists[object].iter().filter_map(shown).collect());
        }
        let mut hasher = DefaultHasher::new();
        format!("{value:?}").hash(&mut hasher);
        let digest = self.dice.one_in(4).then(|| hasher.finish());
        if !state.touched && !self.trace.opaque && self.dice.one_in(2) {
            value = if self.dice.one_in(2) { Shown::Number(0) } else { Shown::Items(Vec::new()) };
        }
        let value = (digest.is_none() || self.dice.one_in(2)).then_some(value);
        self.log(node, What::Read { object, value, digest });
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
