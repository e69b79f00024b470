//! An adapter to start from. Put your implementation in place of the one below.
//!
//! It reads one JSON request a line and writes one reply a line. Logs belong on standard error.
//! The protocol is in crdtcheck's docs/adapters.md. As the `src/main.rs` of a new package:
//!
//!     cargo add serde_json
//!     cargo build
//!     crdtcheck test --datatype DATATYPE -- cargo run -q

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use serde_json::{Value, json};

/// What else the implementation can do, once `answer` handles it: "snapshots", "restarts",
/// "batches", "transactions", "ranges" and "collect".
const FEATURES: [&str; 0] = [];

trait Replica {
    /// Makes the edit and returns the reply, with the message for the other replicas.
    fn edit(&mut self, node: &str, edit: &Value) -> Value;
    fn deliver(&mut self, message: &Value);
    fn read(&self) -> Value;
}

fn create(datatype: &str) -> Box<dyn Replica> {
    match datatype {
        // For rga, list:
        "rga" | "list" => Box::new(Sequence::default()),
        // For orset:
        "orset" => Box::new(OrSet::default()),
        // For counter:
        "counter" => Box::new(Counter::default()),
        // For map:
        "map" => Box::new(LwwMap::default()),
        // For register:
        "register" => Box::new(Register::default()),
        // For opaque:
        "opaque" => Box::new(HighScores::default()),
        // For all:
        _ => panic!("this adapter has no {datatype}"),
    }
}

// For rga, list, map, register:
/// What an id of the form `[counter, node]` sorts by.
fn rank(id: &Value) -> (u64, Option<&str>) {
    (id[0].as_u64().unwrap_or(0), id[1].as_str())
}

// For rga, list:
/// An RGA.
#[derive(Default)]
struct Sequence {
    clock: u64,
    /// Each element's id and value. The value of a tombstone is `null`.
    elements: Vec<(Value, Value)>,
}

impl Sequence {
    fn visible(&self) -> impl Iterator<Item = &(Value, Value)> {
        self.elements.iter().filter(|(_, value)| !value.is_null())
    }
}

impl Replica for Sequence {
    fn edit(&mut self, node: &str, edit: &Value) -> Value {
        let index = edit["index"].as_u64().unwrap() as usize;
        let id_at = |index| &self.visible().nth(index).unwrap().0;
        let op = if edit["type"] == "delete" {
            json!({"type": "delete", "target": id_at(index)})
        } else {
            let (id, after) = ((self.clock + 1, node), index.checked_sub(1).map(id_at));
            json!({"type": "insert", "id": id, "after": after, "value": edit["value"]})
        };
        self.deliver(&op);
        json!({"message": op, "ops": [op]}) // Only `rga` needs `ops`.
    }

    fn deliver(&mut self, op: &Value) {
        let find = |wanted| self.elements.iter().position(|(id, _)| id == wanted);
        if let Some(at) = find(&op["target"]) {
            self.elements[at].1 = Value::Null;
            return;
        }
        let mut at = find(&op["after"]).map_or(0, |anchor| anchor + 1);
        at += self.elements[at..].iter().take_while(|(id, _)| rank(id) > rank(&op["id"])).count();
        self.elements.insert(at, (op["id"].clone(), op["value"].clone()));
        self.clock = self.clock.max(rank(&op["id"]).0);
    }

    fn read(&self) -> Value {
        self.visible().map(|(_, value)| value.clone()).collect()
    }
}

// For orset:
/// A remove takes the tags of the adds that it has seen.
#[derive(Default)]
struct OrSet {
    adds: u64,
    /// The value of each tag.
    tags: HashMap<String, Value>,
}

impl Replica for OrSet {
    fn edit(&mut self, node: &str, edit: &Value) -> Value {
        let mut op = edit.clone();
        if edit["type"] == "add" {
            self.adds += 1;
            op["tags"] = json!([format!("{}@{node}", self.adds)]);
        } else {
            let seen = self.tags.iter().filter(|(_, value)| **value == edit["value"]);
            op["tags"] = seen.map(|(tag, _)| tag.as_str()).collect();
        }
        self.deliver(&op);
        json!({"message": op})
    }

    fn deliver(&mut self, op: &Value) {
        for tag in op["tags"].as_array().unwrap().iter().filter_map(Value::as_str) {
            if op["type"] == "add" {
                self.tags.insert(tag.into(), op["value"].clone());
            } else {
                self.tags.remove(tag);
            }
        }
    }

    fn read(&self) -> Value {
        let values = self.tags.values().filter_map(Value::as_str);
        json!(values.collect::<std::collections::BTreeSet<_>>())
    }
}

// For counter:
#[derive(Default)]
struct Counter {
    sum: i64,
}

impl Replica for Counter {
    fn edit(&mut self, _node: &str, edit: &Value) -> Value {
        self.deliver(edit);
        json!({"message": edit})
    }

    fn deliver(&mut self, op: &Value) {
        let by = op["by"].as_i64().unwrap();
        self.sum += if op["type"] == "increment" { by } else { -by };
    }

    fn read(&self) -> Value {
        json!(self.sum)
    }
}

// For map:
/// Of the writes of a key, the one with the greatest stamp wins.
#[derive(Default)]
struct LwwMap {
    clock: u64,
    winners: HashMap<String, Value>,
}

impl Replica for LwwMap {
    fn edit(&mut self, node: &str, edit: &Value) -> Value {
        let mut op = edit.clone();
        op["stamp"] = json!([self.clock + 1, node]);
        self.deliver(&op);
        json!({"message": op, "stamp": op["stamp"]}) // Leave `stamp` out if you have none.
    }

    fn deliver(&mut self, op: &Value) {
        let winner = self.winners.entry(op["key"].as_str().unwrap().into()).or_default();
        if rank(&op["stamp"]) > rank(&winner["stamp"]) {
            *winner = op.clone();
        }
        self.clock = self.clock.max(rank(&op["stamp"]).0);
    }

    fn read(&self) -> Value {
        let sets = self.winners.iter().filter(|(_, op)| op["type"] == "set");
        sets.map(|(key, op)| (key.clone(), op["value"].clone())).collect()
    }
}

// For register:
/// The write with the greatest stamp wins.
#[derive(Default)]
struct Register {
    winner: Value,
}

impl Replica for Register {
    fn edit(&mut self, node: &str, edit: &Value) -> Value {
        let stamp = json!([rank(&self.winner["stamp"]).0 + 1, node]);
        self.winner = json!({"value": edit["value"], "stamp": stamp});
        json!({"message": self.winner, "stamp": stamp}) // `stamp` is optional.
    }

    fn deliver(&mut self, op: &Value) {
        if rank(&op["stamp"]) > rank(&self.winner["stamp"]) {
            self.winner = op.clone();
        }
    }

    fn read(&self) -> Value {
        self.winner["value"].clone()
    }
}

// For opaque:
/// Any CRDT will do. Choose an edit and its arguments from the numbers, modulo the choices.
#[derive(Default)]
struct HighScores {
    scores: [u64; 3],
}

impl Replica for HighScores {
    fn edit(&mut self, _node: &str, edit: &Value) -> Value {
        let number = |at: usize| edit["numbers"][at].as_u64().unwrap();
        let (player, score) = (number(0) as usize % self.scores.len(), number(1) % 100);
        if score <= self.scores[player] {
            return json!({"skip": true});
        }
        self.scores[player] = score;
        json!({"message": [player, score], "describe": format!("scores {score} for player {player}")})
    }

    fn deliver(&mut self, op: &Value) {
        let best = &mut self.scores[op[0].as_u64().unwrap() as usize];
        *best = op[1].as_u64().unwrap().max(*best);
    }

    fn read(&self) -> Value {
        json!(self.scores) // Equal states must give equal JSON.
    }
}

// For all:
fn answer(replicas: &mut HashMap<String, Box<dyn Replica>>, request: &Value) -> Value {
    let text = |name: &str| request[name].as_str().unwrap();
    if text("call") == "reset" {
        let nodes = request["nodes"].as_array().unwrap().iter().filter_map(Value::as_str);
        *replicas = nodes.map(|node| (node.into(), create(text("datatype")))).collect();
        return json!({"features": FEATURES});
    }
    let replica = replicas.get_mut(text("node")).unwrap();
    match text("call") {
        "edit" => replica.edit(text("node"), &request["edit"]),
        "deliver" => {
            replica.deliver(&request["message"]);
            json!({})
        }
        "read" => json!({"value": replica.read()}),
        call => json!({"error": format!("{call} is not implemented")}),
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut replicas = HashMap::new();
    for line in std::io::stdin().lines() {
        let request = serde_json::from_str(&line?)?;
        // A panic is a fault like any other error, so it is reported and then shrunk.
        let reply = catch_unwind(AssertUnwindSafe(|| answer(&mut replicas, &request)));
        let reply = reply.unwrap_or_else(|panic| {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            json!({"error": text.or(panic.downcast_ref().copied()).unwrap_or("a panic")})
        });
        println!("{reply}");
    }
    Ok(())
}
