//! What the shapes share: counting lines, and a causal network that lags.

use std::fmt;
use std::io::Write;

pub const NODES: usize = 4;
/// At most so many messages are on their way to a node.
pub const LAG: usize = 12;

/// How a program writes its events.
#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Plain,
    /// Ids as long as SHA-256 hashes, and UUIDs for nodes.
    Hashes,
    /// Among a logger's own fields, in another order, and with spaces.
    Logger,
    /// Behind what a container runtime puts before each line.
    Prefixed,
    Gzip,
    /// Local deliveries are not logged.
    Implicit,
}

pub struct Out<'a> {
    to: Box<dyn Write + 'a>,
    pub wanted: u64,
    pub written: u64,
    /// Stands at the start of every line.
    pub doc: String,
    pub style: Style,
}

impl<'a> Out<'a> {
    pub fn new(to: impl Write + 'a, wanted: u64) -> Self {
        Self { to: Box::new(to), wanted, written: 0, doc: String::new(), style: Style::Plain }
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
        let (doc, tick) = (&self.doc, self.written);
        let time = format_args!(
            "2026-01-01T{:02}:{:02}:{:02}.{:03}",
            tick / 3_600_000,
            tick / 60_000 % 60,
            tick / 1000 % 60,
            tick % 1000
        );
        let name = match self.style {
            Style::Hashes => {
                let hex = hex(u64::MAX - node as u64, 32);
                [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
            }
            _ => format!("n{node}"),
        };
        let plain = format_args!(r#"{{{doc}"node":"{name}","event":"{kind}"{rest}}}"#);
        let written = match self.style {
            Style::Prefixed => writeln!(self.to, "{time}000000Z stdout F {plain}"),
            Style::Logger => {
                let own = format!(r#"{doc}"event":"{kind}"{rest},"node":"{name}""#);
                let own = own.replace(',', ", ").replace(':', ": ");
                let head = format_args!(r#""time": "{time}Z", "level": "info", "pid": 410{node}"#);
                writeln!(self.to, r#"{{{head}, "logger": "app.sync", {own}, "msg": "crdt event"}}"#)
            }
            _ => writeln!(self.to, "{plain}"),
        };
        written.unwrap();
    }

    pub fn spell(&self, id: Id) -> String {
        match self.style {
            Style::Hashes => format!(r#""{}""#, hex((id.clock << 16 | id.node) as u64, 64)),
            _ => id.to_string(),
        }
    }

    /// A broadcast and its local delivery.
    pub fn send(&mut self, id: Id, op: fmt::Arguments) {
        self.broadcast(id, op);
        if self.style != Style::Implicit {
            self.deliver(id.node, id);
        }
    }

    pub fn broadcast(&mut self, id: Id, op: fmt::Arguments) {
        self.event(id.node, "broadcast", format_args!(r#","id":{},"op":{op}"#, self.spell(id)));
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
        self.event(node, "deliver", format_args!(r#","id":{}"#, self.spell(id)));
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

/// Digits that look like a hash of `seed`.
pub fn hex(seed: u64, digits: usize) -> String {
    let mut rng = fastrand::Rng::with_seed(seed);
    String::from_iter((0..digits / 16).map(|_| format!("{:016x}", rng.u64(..))))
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
