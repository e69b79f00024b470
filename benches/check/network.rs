//! What the shapes share: counting lines, and a causal network that lags.

use std::fmt;
use std::io::Write;

pub struct Out<'a> {
    to: Box<dyn Write + 'a>,
    pub wanted: u64,
    pub written: u64,
    /// Stands at the start of every line.
    pub doc: String,
}

impl<'a> Out<'a> {
    pub fn new(to: impl Write + 'a, wanted: u64) -> Self {
        Self { to: Box::new(to), wanted, written: 0, doc: String::new() }
    }

    pub fn has_room(&self) -> bool {
        self.written < self.wanted
    }

    pub fn line(&mut self, line: &str) {
        writeln!(self.to, "{line}").unwrap();
    }

    /// `rest` is more members, each with a comma before it.
    pub fn event(&mut self, node: usize, kind: &str, rest: fmt::Arguments) {
        self.written += 1;
        writeln!(self.to, r#"{{{}"node":"n{node}","event":"{kind}"{rest}}}"#, self.doc).unwrap();
    }

    /// A broadcast and its local delivery.
    pub fn send(&mut self, id: Id, op: fmt::Arguments) {
        self.event(id.node, "broadcast", format_args!(r#","id":{id},"op":{op}"#));
        self.deliver(id.node, id);
    }

    pub fn insert(&mut self, id: Id, after: Option<Id>) {
        let anchor: &dyn fmt::Display = after.as_ref().map_or(&"null", |anchor| anchor);
        let letter = id.letter();
        self.send(id, format_args!(r#"{{"type":"insert","after":{anchor},"value":"{letter}"}}"#));
    }

    pub fn delete(&mut self, id: Id, target: Id) {
        self.send(id, format_args!(r#"{{"type":"delete","target":{target}}}"#));
    }

    pub fn deliver(&mut self, node: usize, id: Id) {
        self.event(node, "deliver", format_args!(r#","id":{id}"#));
    }

    pub fn read(&mut self, node: usize, value: impl serde::Serialize) {
        let value = serde_json::to_string(&value).unwrap();
        self.event(node, "read", format_args!(r#","value":{value}"#));
    }

    /// A snapshot at one node, merged at another.
    pub fn transfer(&mut self, from: usize, to: usize, restart: bool) {
        let id = self.written;
        self.event(from, "snapshot", format_args!(r#","id":{id}"#));
        if restart {
            self.event(to, "restart", format_args!(""));
        }
        self.event(to, "merge", format_args!(r#","id":{id}"#));
    }
}

/// A Lamport timestamp.
#[derive(Clone, Copy, PartialEq)]
pub struct Id {
    pub clock: usize,
    pub node: usize,
}

impl Id {
    pub fn letter(self) -> char {
        char::from(b'a' + (self.clock % 26) as u8)
    }
}

impl fmt::Display for Id {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, r#"[{},"n{}"]"#, self.clock, self.node)
    }
}

/// Each node gets the others' messages in the order that they were sent, some time later.
pub struct Network {
    /// The sender of each message; its index is its clock.
    senders: Vec<u16>,
    reached: Vec<usize>,
}

impl Network {
    pub fn new(nodes: usize) -> Self {
        Self { senders: Vec::new(), reached: vec![0; nodes] }
    }

    pub fn id(&self, clock: usize) -> Id {
        Id { clock, node: self.senders[clock].into() }
    }

    pub fn next_id(&mut self, node: usize) -> Id {
        self.senders.push(node as u16);
        self.id(self.senders.len() - 1)
    }

    /// The messages that `node` gets now, leaving the latest `lag` on their way.
    pub fn arrivals(&mut self, node: usize, lag: usize) -> impl Iterator<Item = Id> + use<'_> {
        let end = self.senders.len().saturating_sub(lag).max(self.reached[node]);
        let clocks = std::mem::replace(&mut self.reached[node], end)..end;
        clocks.map(|clock| self.id(clock)).filter(move |id| id.node != node)
    }
}
