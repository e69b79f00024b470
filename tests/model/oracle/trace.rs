//! A trace as plain data, and the many ways to write it down.

use std::collections::BTreeSet;

use crdtcheck::{Datatype, Level, Options, Order, Rule};
use serde_json::{Value, json};

use super::dice::Dice;

/// The derived order is the format's: integer < string < array, and a prefix first.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Id {
    Integer(i128),
    Text(String),
    Array(Vec<Id>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Insert { id: Id, after: Option<Id>, value: char },
    Delete { target: Id },
    Add { id: Id, value: char },
    Remove { value: char, tags: Option<BTreeSet<Id>> },
    Count { by: i64 },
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
}

#[derive(Clone, Debug, PartialEq)]
pub enum Shown {
    Number(i128),
    Items(Vec<char>),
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
    Read {
        object: usize,
        value: Option<Shown>,
        digest: Option<u64>,
    },
    Snapshot(usize),
    Merge(usize),
    Restart,
    Note,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Line {
    pub node: usize,
    pub what: What,
}

#[derive(Clone, Debug)]
pub struct Trace {
    /// The datatype of each object. `list` is not mixed with others.
    pub objects: Vec<Datatype>,
    pub opaque: bool,
    pub implicit: bool,
    pub order: Order,
    pub partial: bool,
    pub eventual_delivery: bool,
    pub lines: Vec<Line>,
}

impl Trace {
    pub fn blank(datatype: Datatype, order: Order) -> Self {
        Self {
            objects: vec![datatype],
            opaque: false,
            implicit: false,
            order,
            partial: false,
            eventual_delivery: false,
            lines: Vec::new(),
        }
    }

    pub fn options(&self) -> Options {
        let level = if self.eventual_delivery { Level::Deny } else { Level::Allow };
        Options::new().partial(self.partial).level(Rule::EventualDelivery, level)
    }

    /// The header, then a record for each line, in spellings that all mean the same.
    pub fn records(&self, dice: &mut Dice) -> Vec<Value> {
        let mut header = json!({
            "format": "crdt-trace/1",
            "local_delivery": if self.implicit { "implicit" } else { "explicit" },
            "order": format!("{:?}", self.order).to_lowercase(),
        });
        let first = self.objects[0];
        let uniform = self.objects.iter().all(|&datatype| datatype == first);
        if self.opaque {
            header["datatype"] = json!("opaque");
        } else if first == Datatype::List || uniform && dice.one_in(2) {
            header["datatype"] = json!(format!("{first:?}").to_lowercase());
        }
        let mut writer = Writer { trace: self, dice };
        [header].into_iter().chain(self.lines.iter().map(|line| writer.line(line))).collect()
    }

    pub fn text(&self, dice: &mut Dice) -> String {
        json_lines(&self.records(dice))
    }
}

pub fn json_lines(records: &[Value]) -> String {
    records.iter().map(|record| format!("{record}\n")).collect()
}

struct Writer<'a, 'b> {
    trace: &'a Trace,
    dice: &'a mut Dice<'b>,
}

impl Writer<'_, '_> {
    fn line(&mut self, line: &Line) -> Value {
        let mut record = match &line.what {
            What::Broadcast { id, ops, batch, deps } => {
                let mut record = self.message("broadcast", id, Some(ops), *batch);
                if !deps.is_empty() {
                    record["deps"] = deps.iter().map(|id| self.id(id)).collect();
                }
                record
            }
            What::Deliver { id, ops } => {
                let single = |ops: &Vec<Op>| matches!(&ops[..], [op] if op.creates() == Some(id));
                let batch = self.trace.opaque || !ops.as_ref().is_some_and(single);
                self.message("deliver", id, ops.as_ref(), batch)
            }
            What::Read { object, value, digest } => {
                let mut record = with_object(json!({"event": "read"}), *object);
                if let Some(value) = value {
                    record["value"] = self.value(value, self.trace.objects[*object]);
                }
                if let Some(digest) = digest {
                    record["digest"] = json!({"hash": digest});
                }
                record
            }
            What::Snapshot(id) => json!({"event": "snapshot", "id": id}),
            What::Merge(id) => json!({"event": "merge", "id": id}),
            What::Restart => json!({"event": "restart"}),
            What::Note => json!({"event": "note", "text": "so far, so good"}),
        };
        record["node"] = json!(format!("n{}", line.node));
        record
    }

    /// Opaque payloads compare as plain JSON, so they have one spelling.
    fn vary(&mut self) -> bool {
        !self.trace.opaque && self.dice.one_in(2)
    }

    fn message(&mut self, event: &str, id: &Id, ops: Option<&Vec<Op>>, batch: bool) -> Value {
        let mut record = json!({"event": event, "id": self.id(id)});
        match ops {
            None => {}
            Some(ops) if batch || self.trace.opaque => {
                record["ops"] = ops.iter().map(|op| self.op(op)).collect();
            }
            Some(ops) => {
                record["op"] = self.op(&ops[0]);
                if ops[0].creates() == Some(id) && self.vary() {
                    record["op"].as_object_mut().unwrap().remove("id");
                }
            }
        }
        record
    }

    fn op(&mut self, op: &Op) -> Value {
        let record = match &op.action {
            Action::Insert { id, after, value } => {
                let after = after.as_ref().map(|id| self.id(id));
                json!({"type": "insert", "id": self.id(id), "after": after, "value": value})
            }
            Action::Delete { target } => json!({"type": "delete", "target": self.id(target)}),
            Action::Add { id, value } => json!({"type": "add", "id": self.id(id), "value": value}),
            Action::Remove { value, tags: None } => json!({"type": "remove", "value": value}),
            Action::Remove { value, tags: Some(tags) } => {
                let mut tags: Vec<Value> = tags.iter().map(|id| self.id(id)).collect();
                if self.vary() {
                    tags.reverse();
                }
                json!({"type": "remove", "value": value, "tags": tags})
            }
            Action::Count { by: 1 } if self.vary() => json!({"type": "increment"}),
            Action::Count { by: -1 } if self.vary() => json!({"type": "decrement"}),
            Action::Count { by } if *by != i64::MIN && self.vary() => {
                json!({"type": "decrement", "by": -by})
            }
            Action::Count { by } => json!({"type": "increment", "by": by}),
        };
        with_object(record, op.object)
    }

    fn id(&mut self, id: &Id) -> Value {
        match id {
            Id::Integer(number) => json!(number),
            Id::Text(text) => json!(text),
            Id::Array(parts) => match &parts[..] {
                [Id::Integer(n @ 0..), Id::Text(actor)] if self.vary() => {
                    json!(format!("{n}@{actor}"))
                }
                _ => parts.iter().map(|part| self.id(part)).collect(),
            },
        }
    }

    fn value(&mut self, value: &Shown, datatype: Datatype) -> Value {
        match (value, datatype) {
            (Shown::Number(number), _) => json!(number),
            (Shown::Items(items), Datatype::Rga | Datatype::List) if self.vary() => {
                json!(String::from_iter(items))
            }
            (Shown::Items(items), Datatype::OrSet) if self.vary() => {
                json!(Vec::from_iter(items.iter().rev()))
            }
            (Shown::Items(items), _) => json!(items),
        }
    }
}

/// Object 0 is the one without a name.
fn with_object(mut record: Value, object: usize) -> Value {
    if object > 0 {
        record["object"] = json!(format!("o{object}"));
    }
    record
}
