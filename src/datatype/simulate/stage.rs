//! Where a generated trace is played: replicas that are right by construction, and their log.
//!
//! A trace can have billions of events, so its text is written directly. No name or value that the
//! simulator uses needs an escape.

use std::any::Any;
use std::fmt::Write;

use super::{NodeNumber, Wish};
use crate::json::JsonObject;

/// All replicas of one object. Messages are numbered from 0 as they are prepared.
pub(crate) trait Replicas: Any {
    /// Makes the operation of the next message, which has its id already. Nobody applies it yet.
    fn prepare(&mut self, node: NodeNumber, wish: &Wish, ids: &MessageIds);
    fn apply(&mut self, node: NodeNumber, message: usize, ids: &MessageIds);
    fn write_op(&self, out: &mut String, message: usize, ids: &MessageIds);
    fn write_value(&self, out: &mut String, node: NodeNumber);
}

/// The ids of messages, which are Lamport timestamps. An element or tag has the id of its message.
pub(crate) struct MessageIds {
    names: Vec<String>,
    /// The counter and the author of each.
    stamps: Vec<(u32, u32)>,
}

impl MessageIds {
    pub fn len(&self) -> usize {
        self.stamps.len()
    }

    /// A key that sorts messages by their ids.
    pub fn key(&self, message: usize) -> (u32, &str) {
        let (counter, author) = self.stamps[message];
        (counter, &self.names[author as usize])
    }

    pub fn write(&self, out: &mut String, message: usize) {
        let (counter, author) = self.key(message);
        let _ = write!(out, r#"[{counter},"{author}"]"#);
    }
}

/// Writes the events that break a rule.
pub(crate) type Plant = fn(&mut Stage, &Cast);

/// What a planted fault starts from. Every node has every message but `first`.
pub(crate) struct Cast {
    pub a: NodeNumber,
    /// Another node than `a`, unless there is only one.
    pub b: NodeNumber,
    /// A harmless message that `a` has prepared and not yet broadcast.
    pub first: usize,
    /// Another harmless edit.
    pub other: Wish,
}

pub(crate) struct Stage {
    replicas: Box<dyn Replicas>,
    pub ids: MessageIds,
    clocks: Vec<u32>,
    /// For each node, how many messages of each author it has. Empty unless states are logged.
    versions: Vec<Vec<u32>>,
    /// The events that have not been written out yet.
    pub text: String,
    pub events: u64,
}

impl Stage {
    pub fn new(replicas: Box<dyn Replicas>, nodes: usize, logs_states: bool) -> Self {
        let names = Vec::from_iter((0..nodes).map(|node| format!("n{node}")));
        Self {
            replicas,
            ids: MessageIds { names, stamps: Vec::new() },
            clocks: vec![0; nodes],
            versions: if logs_states { vec![vec![0; nodes]; nodes] } else { Vec::new() },
            text: String::new(),
            events: 0,
        }
    }

    /// The replicas as the type that their datatype made them of.
    pub fn own<R: Replicas>(&mut self) -> &mut R {
        (&mut *self.replicas as &mut dyn Any).downcast_mut().expect("a trace has one datatype")
    }

    pub fn prepare(&mut self, node: NodeNumber, wish: &Wish) -> usize {
        self.clocks[node] += 1;
        self.prepare_at(node, wish, self.clocks[node])
    }

    /// Prepares a message whose id has this counter, whatever the node's clock says.
    pub fn prepare_at(&mut self, node: NodeNumber, wish: &Wish, counter: u32) -> usize {
        self.ids.stamps.push((counter, node as u32));
        self.replicas.prepare(node, wish, &self.ids);
        self.ids.len() - 1
    }

    /// Applies a message without logging that.
    pub fn apply(&mut self, node: NodeNumber, message: usize) {
        let (counter, author) = self.ids.stamps[message];
        self.clocks[node] = self.clocks[node].max(counter);
        if let Some(version) = self.versions.get_mut(node) {
            version[author as usize] += 1;
        }
        self.replicas.apply(node, message, &self.ids);
    }

    /// Logs an event that has only the fields in `more`, each after a comma.
    pub fn log(&mut self, node: NodeNumber, event: &str, more: &str) {
        self.open(node, event);
        self.close(more);
    }

    /// Logs an event with the id of `message`.
    pub fn log_about(&mut self, node: NodeNumber, event: &str, message: usize, more: &str) {
        self.open(node, event);
        self.text.push_str(r#","id":"#);
        self.ids.write(&mut self.text, message);
        self.close(more);
    }

    pub fn broadcast(&mut self, node: NodeNumber, message: usize, more: &str) {
        self.open(node, "broadcast");
        self.text.push_str(r#","id":"#);
        self.ids.write(&mut self.text, message);
        self.text.push_str(r#","op":"#);
        self.replicas.write_op(&mut self.text, message, &self.ids);
        self.close(more);
    }

    pub fn deliver(&mut self, node: NodeNumber, message: usize) {
        self.apply(node, message);
        self.log_about(node, "deliver", message, "");
    }

    pub fn read(&mut self, node: NodeNumber, more: &str) {
        self.open(node, "read");
        self.show(node, more);
    }

    /// Logs a `state` if the trace has those, and else a read.
    pub fn observe(&mut self, node: NodeNumber, more: &str) {
        if self.versions.is_empty() {
            return self.read(node, more);
        }
        self.open(node, "state");
        self.text.push_str(r#","version":"#);
        write_array(&mut self.text, &self.versions[node], |out, held| _ = write!(out, "{held}"));
        self.show(node, more);
    }

    /// Broadcasts a message, and delivers it at every node but `except`.
    pub fn publish(&mut self, author: NodeNumber, message: usize, except: Option<NodeNumber>) {
        self.broadcast(author, message, "");
        self.spread(message, except);
    }

    pub fn spread(&mut self, message: usize, except: Option<NodeNumber>) {
        let nodes = (0..self.clocks.len()).filter(|&node| Some(node) != except);
        nodes.for_each(|node| self.deliver(node, message));
    }

    /// Breaks `read_matches_reference`: a node shows an edit that it has yet to make.
    pub fn read_ahead(&mut self, &Cast { a, b, first, ref other }: &Cast) {
        self.publish(a, first, None);
        let second = self.prepare(b, other);
        self.apply(b, second);
        self.read(b, "");
        self.broadcast(b, second, "");
        self.log_about(b, "deliver", second, "");
        self.spread(second, Some(b));
    }

    /// Breaks `edit_takes_effect`: the user asked for `meant`, and another edit was made.
    pub fn mistake_edit(&mut self, &Cast { a, first, .. }: &Cast, meant: &JsonObject) {
        self.read(a, "");
        self.broadcast(a, first, &format!(r#","edit":{meant}"#));
        self.spread(first, None);
        self.read(a, "");
    }

    /// Breaks `broadcast_only_valid_msgs`, if `second` refers to the first message: the sender
    /// has not delivered that yet.
    pub fn send_ahead(&mut self, &Cast { a, first, .. }: &Cast, second: usize) {
        self.broadcast(a, first, "");
        self.broadcast(a, second, "");
        self.spread(first, None);
        self.spread(second, None);
    }

    /// Makes an edit with an id below that of a message which its sender has delivered.
    pub fn turn_clock_back(&mut self, &Cast { a, first, ref other, .. }: &Cast) {
        self.publish(a, first, None);
        let second = self.prepare_at(a, other, 0);
        self.publish(a, second, None);
    }

    fn open(&mut self, node: NodeNumber, event: &str) {
        self.events += 1;
        self.text.extend([r#"{"node":""#, &self.ids.names[node], r#"","event":""#, event, "\""]);
    }

    fn show(&mut self, node: NodeNumber, more: &str) {
        self.text.push_str(r#","value":"#);
        self.replicas.write_value(&mut self.text, node);
        self.close(more);
    }

    fn close(&mut self, more: &str) {
        self.text.extend([more, "}\n"]);
    }
}

pub(crate) fn write_array<T>(
    out: &mut String,
    items: impl IntoIterator<Item = T>,
    write: impl Fn(&mut String, T),
) {
    out.push('[');
    for (index, item) in items.into_iter().enumerate() {
        out.extend((index > 0).then_some(','));
        write(out, item);
    }
    out.push(']');
}
