//! The traces that are measured. Reads are worked out here, by other means than the checker's.

use std::collections::BTreeMap;

use fastrand::Rng;

use crate::documents::{maps, nested, states};
use crate::network::{Id, LAG, NODES, Network, Out, Style};

pub struct Shape {
    pub name: &'static str,
    pub verdict: &'static str,
    pub write: fn(&mut Out),
    pub style: Style,
    pub events: u64,
}

const fn shape(name: &'static str, verdict: &'static str, write: fn(&mut Out)) -> Shape {
    Shape { name, verdict, write, style: Style::Plain, events: 2_000_000 }
}

pub const SHAPES: [Shape; 22] = [
    shape("typing", "converged", typing),
    shape("orset", "converged", orset),
    shape("counter", "converged", counter),
    shape("300-nodes", "converged", many_nodes),
    shape("small-docs", "converged", small_docs),
    shape("head-inserts", "converged", head_inserts),
    Shape { style: Style::Hashes, ..shape("hash-ids", "converged", orset) },
    Shape { style: Style::Logger, ..shape("logger-fields", "converged", typing) },
    shape("maps", "converged", maps),
    shape("states", "converged", states),
    shape("nested", "converged", nested),
    Shape { style: Style::Prefixed, ..shape("prefixed", "converged", typing) },
    Shape { style: Style::Gzip, ..shape("gzip", "converged", typing) },
    Shape { events: 72_000, ..shape("offline-clients", "consistent", offline_clients) },
    Shape {
        events: 42_000,
        style: Style::Implicit,
        ..shape("offline-implicit", "consistent", offline_clients)
    },
    Shape { events: 72_000, ..shape("offline-shuffled", "consistent", offline_shuffled) },
    Shape { events: 40_000, ..shape("tagless-removes", "converged", tagless_removes) },
    shape("read-every-delivery", "converged", read_every_delivery),
    shape("frequent-merges", "consistent", frequent_merges),
    shape("short-lived-nodes", "consistent", short_lived_nodes),
    shape("node-after-node", "converged", node_after_node),
    shape("fault-every-line", "violated", fault_every_line),
];

/// A text with a cursor for each node. Every new id is the greatest, so it follows its anchor.
struct Text {
    network: Network,
    /// By clock plus one; 0 is the head. Each has its successor and whether it is visible.
    links: Vec<(u32, bool)>,
    /// What each node typed last, which it may take back.
    typed: Vec<Vec<Id>>,
}

impl Text {
    fn new() -> Self {
        Self { network: Network::new(NODES), links: vec![(0, false)], typed: vec![vec![]; NODES] }
    }

    fn keystroke(&mut self, out: &mut Out, node: usize, rng: &mut Rng) {
        self.network.arrivals(node, rng.usize(..LAG)).for_each(|id| out.deliver(node, id));
        let (id, typed) = (self.network.next_id(node), &mut self.typed[node]);
        if rng.u8(..10) == 0
            && let Some(target) = typed.pop()
        {
            self.links[target.clock + 1].1 = false;
            self.links.push((0, false));
            return out.delete(id, target);
        }
        if rng.u8(..50) == 0 {
            typed.truncate(rng.usize(typed.len().saturating_sub(40)..=typed.len()));
        }
        let anchor = &mut self.links[typed.last().map_or(0, |anchor| anchor.clock + 1)];
        let successor = std::mem::replace(&mut anchor.0, id.clock as u32 + 1);
        self.links.push((successor, true));
        out.insert(id, typed.last().copied());
        typed.push(id);
    }

    fn settle(&mut self, out: &mut Out) {
        let follow = |&at: &usize| Some(self.links[at].0 as usize).filter(|&next| next != 0);
        let visible = std::iter::successors(Some(0), follow).filter(|&at| self.links[at].1);
        let text = String::from_iter(visible.map(|at| self.network.id(at - 1).letter()));
        for node in 0..NODES {
            self.network.arrivals(node, 0).for_each(|id| out.deliver(node, id));
            out.read(node, &text);
        }
    }
}

pub fn typing(out: &mut Out) {
    let (mut text, mut rng) = (Text::new(), Rng::with_seed(1));
    while out.has_room() {
        text.keystroke(out, rng.usize(..NODES), &mut rng);
    }
    text.settle(out);
}

/// All four nodes read the whole text thirty times.
pub fn typing_with_reads(out: &mut Out) {
    let (mut text, mut rng) = (Text::new(), Rng::with_seed(1));
    for part in 1..=30 {
        while out.written < out.wanted * part / 30 {
            text.keystroke(out, rng.usize(..NODES), &mut rng);
        }
        text.settle(out);
    }
}

/// A hundred events each, and all open at once.
fn small_docs(out: &mut Out) {
    let mut texts = Vec::from_iter((0..out.wanted / 100).map(|_| Text::new()));
    let mut rng = Rng::with_seed(2);
    for round in 0..20 {
        for (doc, text) in texts.iter_mut().enumerate() {
            out.doc = format!(r#""doc":"d{doc}","#);
            match round {
                19 => text.settle(out),
                _ => text.keystroke(out, rng.usize(..NODES), &mut rng),
            }
        }
    }
}

/// All of one node's lines, then all of the next one's, as from one file for each.
fn node_after_node(out: &mut Out) {
    let mut lines = Vec::new();
    typing(&mut Out::new(&mut lines, out.wanted));
    for node in 0..NODES {
        let start = format!(r#"{{"node":"n{node}""#);
        let own = str::from_utf8(&lines).unwrap().lines().filter(|line| line.starts_with(&start));
        own.for_each(|line| out.line(line));
    }
}

pub fn orset(out: &mut Out) {
    type Set = BTreeMap<String, Vec<Id>>;
    fn apply(set: &mut Set, id: Id, (value, removed): &(String, Option<Vec<Id>>)) {
        let tags = set.entry(value.clone()).or_default();
        match removed {
            Some(removed) => tags.retain(|tag| !removed.contains(tag)),
            None => tags.push(id),
        }
    }
    let (mut network, mut rng) = (Network::new(NODES), Rng::with_seed(3));
    let (mut sets, mut ops) = (vec![Set::new(); NODES], Vec::new());
    let mut last_round = 0..NODES;
    while let Some(node) = out.has_room().then(|| rng.usize(..NODES)).or_else(|| last_round.next())
    {
        let (set, is_last) = (&mut sets[node], last_round.start > 0);
        for id in network.arrivals(node, if is_last { 0 } else { rng.usize(..LAG) }) {
            apply(set, id, &ops[id.clock]);
            out.deliver(node, id);
        }
        if is_last || rng.u16(..2000) == 0 {
            let members = set.iter().filter(|(_, tags)| !tags.is_empty());
            out.read(node, Vec::from_iter(members.map(|(value, _)| value)));
            continue;
        }
        let (id, value) = (network.next_id(node), format!("item-{}", rng.u16(..1000)));
        let removed = set.get(&value).filter(|tags| !tags.is_empty() && rng.bool()).cloned();
        match &removed {
            None => out.send(id, format_args!(r#"{{"type":"add","value":"{value}"}}"#)),
            Some(tags) => {
                let tags = Vec::from_iter(tags.iter().map(|&tag| out.spell(tag))).join(",");
                out.send(
                    id,
                    format_args!(r#"{{"type":"remove","value":"{value}","tags":[{tags}]}}"#),
                );
            }
        }
        ops.push((value, removed));
        apply(set, id, &ops[id.clock]);
    }
}

fn amount(id: Id) -> i64 {
    (id.clock % 7) as i64 - 2
}

fn count(out: &mut Out, id: Id) {
    let (kind, by) = (if amount(id) < 0 { "decrement" } else { "increment" }, amount(id).abs());
    out.send(id, format_args!(r#"{{"type":"{kind}","by":{by}}}"#));
}

pub fn counter(out: &mut Out) {
    let (mut network, mut rng, mut sums) = (Network::new(NODES), Rng::with_seed(4), [0; NODES]);
    while out.has_room() {
        let node = rng.usize(..NODES);
        for id in network.arrivals(node, rng.usize(..LAG)) {
            sums[node] += amount(id);
            out.deliver(node, id);
        }
        let id = network.next_id(node);
        sums[node] += amount(id);
        count(out, id);
        if rng.u8(..20) == 0 {
            out.read(node, sums[node]);
        }
    }
    (0..NODES).for_each(|node| network.arrivals(node, 0).for_each(|id| out.deliver(node, id)));
}

/// In each round all insert at once, and then each gets the others' inserts in an order of its own.
fn many_nodes(out: &mut Out) {
    let (mut senders, mut rng) = (Vec::from_iter(0..300), Rng::with_seed(5));
    for clock in 0..(out.wanted / 90_300).max(1) as usize {
        for node in 0..300 {
            out.insert(Id { clock, node }, clock.checked_sub(1).map(|clock| Id { clock, node }));
        }
        for receiver in 0..300 {
            rng.shuffle(&mut senders);
            let others = senders.iter().filter(|&&node| node != receiver);
            others.for_each(|&node| out.deliver(receiver, Id { clock, node }));
        }
    }
}

/// Two writers insert at the head while apart, and then exchange everything.
fn head_inserts(out: &mut Out) {
    let ids = |node| (0..out.wanted as usize / 6).map(move |clock| Id { clock, node });
    let [ours, theirs] = [0, 1].map(ids);
    let text = String::from_iter(ours.clone().rev().flat_map(|id| [id.letter(); 2]));
    ours.clone().chain(theirs.clone()).for_each(|id| out.insert(id, None));
    theirs.for_each(|id| out.deliver(0, id));
    ours.for_each(|id| out.deliver(1, id));
    (0..2).for_each(|node| out.read(node, &text));
}

/// A short text among ever more tombstones.
fn read_every_delivery(out: &mut Out) {
    let (mut visible, mut rng) = (Vec::<Id>::new(), Rng::with_seed(6));
    for clock in 0..out.wanted as usize / 9 {
        let id = Id { clock, node: rng.usize(..NODES) };
        if visible.len() > 20 {
            out.delete(id, visible.remove(rng.usize(..visible.len())));
        } else {
            let index = rng.usize(..=visible.len());
            out.insert(id, index.checked_sub(1).map(|left| visible[left]));
            visible.insert(index, id);
        }
        let text = String::from_iter(visible.iter().map(|id| id.letter()));
        for node in (0..NODES).map(|step| (id.node + step) % NODES) {
            if node != id.node {
                out.deliver(node, id);
            }
            out.read(node, &text);
        }
    }
}

/// Eight nodes that exchange only whole states, and now and then restart from their own.
fn frequent_merges(out: &mut Out) {
    let (mut last, mut rng) = ([None; 8], Rng::with_seed(7));
    for clock in 0..out.wanted as usize / 4 {
        let id = Id { clock, node: rng.usize(..8) };
        out.insert(id, last[id.node].replace(id));
        match rng.u8(..100) {
            0 => out.transfer(id.node, id.node, true),
            _ => out.transfer(id.node, rng.usize(..8), false),
        }
    }
}

/// Each joins from the server's snapshot, types a little and is gone: 10,000 in 2 million events.
fn short_lived_nodes(out: &mut Out) {
    let mut clocks = 0..;
    for node in 1..=out.wanted as usize / 200 {
        out.transfer(0, node, false);
        let mut anchor = None;
        for clock in clocks.by_ref().take(66) {
            let id = Id { clock, node };
            out.insert(id, anchor.replace(id));
            out.deliver(0, id);
        }
    }
}

/// Each client makes ten edits alone, and then exchanges snapshots with the server.
fn offline_clients(out: &mut Out) {
    let each = if out.style == Style::Implicit { 14 } else { 24 };
    for node in 1..=out.wanted as usize / each {
        edit_alone(out, node);
        exchange(out, node);
    }
}

/// All edit first, and then reach the server in any order.
fn offline_shuffled(out: &mut Out) {
    let mut nodes = Vec::from_iter(1..=out.wanted as usize / 24);
    nodes.iter().for_each(|&node| edit_alone(out, node));
    Rng::with_seed(1).shuffle(&mut nodes);
    nodes.iter().for_each(|&node| exchange(out, node));
}

fn edit_alone(out: &mut Out, node: usize) {
    let mut anchor = None;
    for id in (0..10).map(|clock| Id { clock, node }) {
        out.insert(id, anchor.replace(id));
    }
}

fn exchange(out: &mut Out, client: usize) {
    out.transfer(client, 0, false);
    out.transfer(0, client, false);
}

/// One value added many times. Its removes leave their tags to the checker, and are all sent
/// before the first is delivered.
fn tagless_removes(out: &mut Out) {
    let items = out.wanted as usize / 4;
    let id = |clock| Id { clock, node: 0 };
    for item in 0..items {
        out.send(id(item), format_args!(r#"{{"type":"add","value":"x"}}"#));
    }
    for item in 0..items {
        out.broadcast(id(items + item), format_args!(r#"{{"type":"remove","value":"x"}}"#));
    }
    (0..items).for_each(|item| out.deliver(0, id(items + item)));
    out.read(0, [0; 0]);
}

/// Messages never delivered at home, delivered backwards, twice or from nowhere, and wrong reads.
fn fault_every_line(out: &mut Out) {
    for first in (0..out.wanted as usize / 5).step_by(10) {
        let ids = (first..first + 10).map(|clock| Id { clock, node: 0 });
        for id in ids.clone() {
            out.broadcast(id, format_args!(r#"{{"type":"increment"}}"#));
        }
        for id in ids.rev() {
            (0..2).for_each(|_| out.deliver(1, id));
            out.deliver(2, Id { node: 9, ..id });
            out.read(3, id.clock + 1);
        }
    }
}
