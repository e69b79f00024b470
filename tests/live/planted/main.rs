//! An adapter for all four datatypes, correct unless its argument names a bug to plant.
//!
//! The argument can also name a quirk, which is legal. `../bugs.rs` lists both.

mod counter;
mod sequence;
#[path = "../../../examples/adapters/serve.rs"]
mod serve;
mod set;

use std::collections::HashMap;
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use serve::{Result, field, serve};

fn planted(name: &str) -> bool {
    static NAME: LazyLock<String> = LazyLock::new(|| std::env::args().nth(1).unwrap_or_default());
    *NAME == name
}

/// A counter and a node.
type Id = (u64, usize);
/// How many messages of each node.
type Version = [u64; 5];

#[derive(Clone, Serialize, Deserialize)]
struct Message {
    author: usize,
    needs: Version,
    op: Value,
}

#[derive(Default, Serialize, Deserialize)]
struct Replica {
    version: Version,
    waiting: Vec<Message>,
    sequence: sequence::Sequence,
    set: set::Set,
    counter: counter::Counter,
}

impl Replica {
    fn edit(&mut self, node: usize, edit: &Value) -> Result<Value> {
        let op = match &*field::<String>(edit, "type")? {
            "insert" | "delete" => self.sequence.prepare(node, edit)?,
            "add" | "remove" => self.set.prepare(node, edit)?,
            _ => edit.clone(),
        };
        let message = Message { author: node, needs: self.version, op };
        self.apply(&message)?;
        Ok(json!({"ops": [sequence::describe(&message.op)?], "message": message}))
    }

    fn apply(&mut self, Message { author, op, .. }: &Message) -> Result<()> {
        self.version[*author] += 1;
        match &*field::<String>(op, "type")? {
            "insert" | "delete" => self.sequence.apply(op),
            "add" | "remove" => self.set.apply(op),
            _ => self.counter.apply(*author, op),
        }
    }

    fn deliver(&mut self, message: Message) -> Result<()> {
        let is_new = |m: &Message, version: &Version| m.needs[m.author] >= version[m.author];
        if planted("duplicates_applied") && !is_new(&message, &self.version) {
            self.apply(&message)?;
        }
        let age = self.version[message.author].saturating_sub(message.needs[message.author]);
        if planted("remembers_32_messages") && age > 32 {
            self.apply(&message)?;
        }
        let is_ready = |m: &Message, version: &Version| match planted("waits_for_sender_only") {
            true => m.needs[m.author] == version[m.author],
            false => m.needs.iter().zip(version).all(|(needed, held)| needed <= held),
        };
        if !(planted("buffer_holds_16") && self.waiting.len() == 16) {
            self.waiting.push(message);
        }
        for _ in 0..if planted("buffer_retried_once") { 2 } else { usize::MAX } {
            self.waiting.retain(|message| is_new(message, &self.version));
            let ready = self.waiting.iter().position(|message| is_ready(message, &self.version));
            let Some(message) = ready.map(|at| self.waiting.remove(at)) else { break };
            self.apply(&message)?;
        }
        Ok(())
    }

    fn merge(&mut self, other: Replica) -> Result<()> {
        for (ours, theirs) in self.version.iter_mut().zip(other.version) {
            *ours = theirs.max(*ours);
        }
        self.set.merge(other.set);
        self.counter.merge(other.counter);
        self.sequence.merge(other.sequence)
    }
}

fn main() -> Result<()> {
    let (mut replicas, mut datatype) = (HashMap::<usize, Replica>::new(), String::new());
    serve(|request| {
        if request["call"] == "reset" {
            replicas.clear();
            datatype = field(request, "datatype")?;
            return Ok(json!({"features": ["snapshots"]}));
        }
        let node = field::<String>(request, "node")?[1..].parse()?;
        let replica = replicas.entry(node).or_default();
        match (&*field::<String>(request, "call")?, &*datatype) {
            ("edit", _) => return replica.edit(node, &request["edit"]),
            ("read", "orset") => return Ok(json!({"value": replica.set.read()})),
            ("read", "counter") => return Ok(json!({"value": replica.counter.read()})),
            ("read", _) => return Ok(json!({"value": replica.sequence.read()})),
            ("snapshot", _) if planted("snapshot_fails") && replica.version[node] > 1 => {
                return Err("out of \"space\"".into());
            }
            ("snapshot", _) => return Ok(json!({"state": serde_json::to_string(replica)?})),
            ("deliver", _) => replica.deliver(field(request, "message")?)?,
            ("merge", _) => replica.merge(load(request)?)?,
            _restart => {
                *replica = load(request)?;
                if planted("restart_forgets_clock") {
                    (replica.sequence.clock, replica.set.adds) = (0, 0);
                }
            }
        }
        Ok(json!({}))
    })
}

fn load(request: &Value) -> Result<Replica> {
    Ok(serde_json::from_str(&field::<String>(request, "state")?)?)
}
