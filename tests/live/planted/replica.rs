//! One replica of every datatype at once, behind a buffer that puts messages in causal order.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::serve::{Result, field};
use crate::{counter, map, planted, sequence, set, tree};

/// How many messages of each node.
type Version = [u64; 5];

#[derive(Clone, Serialize, Deserialize)]
pub struct Message {
    author: usize,
    pub needs: Version,
    ops: Vec<Value>,
}

impl Message {
    pub fn is_in(&self, version: &Version) -> bool {
        self.needs[self.author] < version[self.author]
    }

    fn is_ready(&self, version: &Version) -> bool {
        match planted("waits_for_sender_only") {
            true => self.needs[self.author] == version[self.author],
            false => self.needs.iter().zip(version).all(|(needed, held)| needed <= held),
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct Replica {
    pub version: Version,
    /// What its next message says that it depends on.
    known: Version,
    waiting: Vec<Message>,
    sequence: sequence::Sequence,
    set: set::Set,
    counter: counter::Counter,
    map: map::Map,
    tree: tree::Tree,
}

impl Replica {
    pub fn edit(&mut self, node: usize, edits: Vec<Value>) -> Result<Value> {
        let (mut ops, before) = (Vec::new(), self.sequence.clone());
        for edit in edits.iter().flat_map(sequence::one_by_one) {
            let op = match &*field::<String>(&edit, "type")? {
                "insert" | "delete" => {
                    let is_stale = planted("transaction_uses_stale_indexes") && edits.len() > 1;
                    self.sequence.prepare(node, &edit, is_stale.then_some(&before))?
                }
                "add" | "remove" => self.set.prepare(node, &edit)?,
                "set" | "unset" => self.map.prepare(node, &edit, ops.last())?,
                "random" => self.tree.prepare(node, &edit)?,
                _ => edit,
            };
            if !op.is_null() {
                self.apply_op(node, &op)?;
                ops.push(op);
            }
        }
        if ops.is_empty() {
            return Ok(json!({"skip": true}));
        }
        let mut reply =
            json!({"ops": ops.iter().map(sequence::describe).collect::<Result<Value>>()?});
        map::add_stamps(&ops, &mut reply);
        tree::add_description(&ops, &mut reply);
        if planted("transaction_sends_its_last_edit") {
            ops.drain(..ops.len() - 1);
        }
        let needs = if planted("merge_forgets_dependencies") { self.known } else { self.version };
        reply["message"] = json!(Message { author: node, needs, ops });
        self.count(node);
        Ok(reply)
    }

    pub fn read(&self, datatype: &str) -> Value {
        match datatype {
            "orset" => json!({"value": self.set.read()}),
            "counter" => json!({"value": self.counter.read()}),
            "map" | "register" => self.map.read(datatype == "map"),
            "opaque" => json!({"value": self.tree.read()}),
            _ => json!({"value": self.sequence.read()}),
        }
    }

    fn count(&mut self, author: usize) {
        self.version[author] += 1;
        self.known[author] = self.version[author];
    }

    fn apply(&mut self, Message { author, ops, .. }: &Message) -> Result<()> {
        self.count(*author);
        self.sequence.receive(ops)?;
        ops.iter().try_for_each(|op| self.apply_op(*author, op))
    }

    fn apply_op(&mut self, author: usize, op: &Value) -> Result<()> {
        match &*field::<String>(op, "type")? {
            "insert" | "delete" => self.sequence.apply(op),
            "add" | "remove" => self.set.apply(op),
            "set" | "unset" => self.map.apply(op),
            "move" => self.tree.apply(op),
            _ => self.counter.apply(author, op),
        }
    }

    pub fn deliver(&mut self, mut messages: Vec<Message>) -> Result<()> {
        if planted("batch_cancels_set_and_unset") && messages.len() > 1 {
            map::cancel_out(messages.iter_mut().map(|message| &mut message.ops).collect());
        }
        if planted("batch_merges_equal_edits") {
            for at in 1..messages.len() {
                if messages[at].ops == messages[at - 1].ops {
                    messages[at].ops.clear();
                }
            }
        }
        let is_batch = messages.len() > 1;
        for message in messages {
            if !(planted("batch_drops_early_messages")
                && is_batch
                && !message.is_ready(&self.version))
            {
                self.receive(message)?;
            }
        }
        Ok(())
    }

    fn receive(&mut self, message: Message) -> Result<()> {
        if planted("duplicates_applied") && message.is_in(&self.version) {
            self.apply(&message)?;
        }
        let age = self.version[message.author].saturating_sub(message.needs[message.author]);
        if planted("remembers_32_messages") && age > 32 {
            self.apply(&message)?;
        }
        if !(planted("buffer_holds_16") && self.waiting.len() == 16) {
            self.waiting.push(message);
        }
        for _ in 0..if planted("buffer_retried_once") { 2 } else { usize::MAX } {
            self.waiting.retain(|message| !message.is_in(&self.version));
            let ready = self.waiting.iter().position(|message| message.is_ready(&self.version));
            let Some(message) = ready.map(|at| self.waiting.remove(at)) else { break };
            self.apply(&message)?;
        }
        Ok(())
    }

    pub fn merge(&mut self, other: Replica) -> Result<()> {
        for (ours, theirs) in self.version.iter_mut().zip(other.version) {
            *ours = theirs.max(*ours);
        }
        self.set.merge(other.set);
        self.counter.merge(other.counter);
        self.map.merge(other.map);
        self.tree.merge(other.tree);
        self.sequence.merge(other.sequence)
    }

    pub fn restarted(mut self) -> Self {
        if planted("restart_forgets_clock") {
            (self.sequence.clock, self.set.adds, self.map.clock) = (0, 0, 0);
        }
        if planted("restart_drops_tombstones") {
            self.sequence.drop_tombstones();
        }
        self.tree.restart();
        self
    }

    pub fn collect(&mut self, stable: &[Message]) -> Result<()> {
        for op in stable.iter().flat_map(|message| &message.ops) {
            self.sequence.note_stable(op)?;
            self.map.note_stable(op)?;
        }
        self.sequence.collect();
        Ok(())
    }
}
