//! A trace as plain data.

use std::collections::{BTreeMap, BTreeSet};

use crdtcheck::{Datatype, Level, Options, Order, Rule};
use serde_json::{Value, json};

/// The derived order is the format's: integer < string < array, and a prefix first.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Id {
    Integer(i128),
    Text(String),
    Array(Vec<Id>),
}

/// What an element or a key holds.
#[derive(Clone, Debug, PartialEq)]
pub enum Content {
    Plain(Value),
    Child(usize),
}

impl From<char> for Content {
    fn from(letter: char) -> Self {
        Self::Plain(json!(letter))
    }
}

/// A register's one key is `None`.
pub type Key = Option<String>;

/// A `set`, or without content an `unset`.
#[derive(Clone, Debug, PartialEq)]
pub struct Write {
    pub key: Key,
    pub content: Option<Content>,
    pub stamp: Option<Id>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Insert { id: Id, after: Option<Id>, value: Content },
    Delete { target: Id },
    Add { id: Id, value: char },
    Remove { value: char, tags: Option<BTreeSet<Id>> },
    Count { by: i64 },
    Write(Write),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Op {
    pub object: usize,
    pub action: Action,
}

impl Op {
    /// The element id or tag that it brings into being.
    pub fn creates(&self) -> Option<&Id> {
        match &self.action {
            Action::Insert { id, .. } | Action::Add { id, .. } => Some(id),
            _ => None,
        }
    }

    pub fn write(&self) -> Option<&Write> {
        if let Action::Write(write) = &self.action { Some(write) } else { None }
    }

    pub fn child(&self) -> Option<usize> {
        match &self.action {
            Action::Insert { value: Content::Child(child), .. }
            | Action::Write(Write { content: Some(Content::Child(child)), .. }) => Some(*child),
            _ => None,
        }
    }
}

/// What a `read` or a `state` shows.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Shown {
    pub object: usize,
    pub value: Option<Value>,
    pub values: Option<Value>,
    pub digest: Option<u64>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum What {
    /// Unless it is a `batch`, there is one operation.
    Broadcast {
        id: Id,
        ops: Vec<Op>,
        batch: bool,
        deps: Vec<Id>,
    },
    Deliver {
        id: Id,
        ops: Option<Vec<Op>>,
    },
    Read(Shown),
    /// A read with `error`.
    Failure,
    State {
        version: u64,
        shown: Shown,
    },
    Snapshot(usize),
    Merge(usize),
    Receive(Id),
    ReceiveSnapshot(usize),
    Saved,
    Loaded,
    Restart,
    Note,
    /// A line that the logs lack. It leaves a gap in `seq`.
    Lost,
}

impl What {
    /// A read of the object without a name.
    pub fn read(value: Value) -> Self {
        Self::Read(Shown { value: Some(value), ..Shown::default() })
    }

    /// Whether it makes its node a part of the run.
    pub fn counts(&self) -> bool {
        !matches!(self, Self::Note | Self::Lost)
    }

    pub fn payload(&self) -> Option<&Vec<Op>> {
        match self {
            Self::Broadcast { ops, .. } => Some(ops),
            Self::Deliver { ops, .. } => ops.as_ref(),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Line {
    pub node: usize,
    pub what: What,
}

#[derive(Clone, Debug)]
pub struct Trace {
    /// The datatype of each object. `list` and `rga` are not mixed, and a child comes after its parent.
    pub objects: Vec<Datatype>,
    /// The header names the datatype, which all objects share.
    pub named: bool,
    pub opaque: bool,
    pub implicit: bool,
    /// Lines have a `seq`.
    pub numbered: bool,
    pub order: Order,
    pub partial: bool,
    /// The levels that flags set.
    pub levels: BTreeMap<Rule, Level>,
    pub lines: Vec<Line>,
}

impl Trace {
    pub fn blank(datatype: Datatype, order: Order) -> Self {
        Self {
            objects: vec![datatype],
            named: false,
            opaque: false,
            implicit: false,
            numbered: false,
            order,
            partial: false,
            levels: BTreeMap::new(),
            lines: Vec::new(),
        }
    }

    pub fn options(&self) -> Options {
        let options = Options::new().partial(self.partial);
        self.levels.iter().fold(options, |options, (&rule, &level)| options.level(rule, level))
    }

    pub fn level(&self, rule: Rule) -> Level {
        self.levels.get(&rule).copied().unwrap_or(match rule {
            Rule::EventualDelivery | Rule::Agreement => Level::Allow,
            Rule::RgaIdOrder | Rule::ReceivedIsApplied => Level::Warn,
            Rule::StampOrder | Rule::HiddenEdits => Level::Warn,
            _ => Level::Deny,
        })
    }

    pub fn has(&self, is_meant: impl Fn(&What) -> bool) -> bool {
        self.lines.iter().any(|line| is_meant(&line.what))
    }

    pub fn has_lists(&self) -> bool {
        self.objects.contains(&Datatype::List)
    }

    /// The operations on an object that are broadcast.
    pub fn ops(&self, object: usize) -> impl Iterator<Item = &Op> {
        let sent = self.lines.iter().filter(|line| matches!(line.what, What::Broadcast { .. }));
        let all = sent.filter_map(|line| line.what.payload()).flatten();
        all.filter(move |op| op.object == object)
    }

    /// The object's datatype, if the header or an operation tells it.
    pub fn datatype(&self, object: usize) -> Option<Datatype> {
        (self.named || self.ops(object).next().is_some()).then_some(self.objects[object])
    }
}

pub fn json_lines(records: &[Value]) -> String {
    records.iter().map(|record| format!("{record}\n")).collect()
}
