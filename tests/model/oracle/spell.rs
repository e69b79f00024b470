//! The many ways to write a trace down.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::dice::Dice;
use super::trace::{Action, Content, Id, Op, Shown, Trace, What, Write, json_lines};

impl Trace {
    /// The header, then a record for each line, in spellings that all mean the same.
    pub fn records(&self, dice: &mut Dice) -> Vec<Value> {
        let mut header = json!({
            "format": "crdt-trace/1",
            "local_delivery": if self.implicit { "implicit" } else { "explicit" },
            "order": format!("{:?}", self.order).to_lowercase(),
        });
        if self.opaque {
            header["datatype"] = json!("opaque");
        } else if self.has_lists() {
            header["datatype"] = json!("list");
        } else if self.named {
            header["datatype"] = json!(format!("{:?}", self.objects[0]).to_lowercase());
        }
        let (mut writer, mut counts) = (Writer { trace: self, dice }, BTreeMap::new());
        let records = self.lines.iter().map(|line| {
            let seq = *counts.entry(line.node).and_modify(|seq| *seq += 1).or_insert(1);
            // A header that says nothing keeps the numbers of the lines after a lost one.
            let Some(mut record) = writer.event(&line.what) else {
                return json!({"format": "crdt-trace/1"});
            };
            record["node"] = json!(format!("n{}", line.node));
            if self.numbered {
                record["seq"] = json!(seq);
            }
            record
        });
        [header].into_iter().chain(records).collect()
    }

    pub fn text(&self, dice: &mut Dice) -> String {
        json_lines(&self.records(dice))
    }
}

struct Writer<'a, 'b> {
    trace: &'a Trace,
    dice: &'a mut Dice<'b>,
}

impl Writer<'_, '_> {
    fn event(&mut self, what: &What) -> Option<Value> {
        Some(match what {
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
            What::Read(shown) => with_shown(json!({"event": "read"}), shown),
            What::Failure => json!({"event": "read", "error": "out of range"}),
            What::State { version, shown } => {
                with_shown(json!({"event": "state", "version": {"heads": [version]}}), shown)
            }
            What::Snapshot(id) => json!({"event": "snapshot", "id": id}),
            What::Merge(id) => json!({"event": "merge", "id": id}),
            What::Receive(id) => json!({"event": "receive", "id": self.id(id)}),
            What::ReceiveSnapshot(id) => json!({"event": "receive", "id": id, "snapshot": true}),
            What::Saved => json!({"event": "saved"}),
            What::Loaded => json!({"event": "loaded"}),
            What::Restart => json!({"event": "restart"}),
            What::Note => json!({"event": "note", "text": "so far, so good"}),
            What::Lost => return None,
        })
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
                with_content(json!({"type": "insert", "id": self.id(id), "after": after}), value)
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
            Action::Write(write) => self.write(write),
        };
        with_object(record, op.object)
    }

    fn write(&mut self, Write { key, content, stamp }: &Write) -> Value {
        let mut record = match content {
            Some(content) => with_content(json!({"type": "set"}), content),
            None => json!({"type": "unset"}),
        };
        if key.is_some() || self.vary() {
            record["key"] = json!(key);
        }
        if stamp.is_some() || self.vary() {
            record["stamp"] = json!(stamp.as_ref().map(|stamp| self.id(stamp)));
        }
        record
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
}

fn with_content(mut record: Value, content: &Content) -> Value {
    match content {
        Content::Plain(value) => record["value"] = value.clone(),
        Content::Child(child) => record["child"] = json!(format!("o{child}")),
    }
    record
}

fn with_shown(mut record: Value, shown: &Shown) -> Value {
    let digest = shown.digest.map(|digest| json!({"hash": digest}));
    for (name, field) in [("value", &shown.value), ("values", &shown.values), ("digest", &digest)] {
        if let Some(field) = field {
            record[name] = field.clone();
        }
    }
    with_object(record, shown.object)
}

/// Object 0 is the one without a name.
fn with_object(mut record: Value, object: usize) -> Value {
    if object > 0 {
        record["object"] = json!(format!("o{object}"));
    }
    record
}
