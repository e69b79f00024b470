//! Interning in two steps, so that the threads that parse do most of it.
//!
//! A batch names the same few nodes on every line, and most ids on several. The thread that parses
//! it hashes them and numbers them within the batch. The thread that builds the trace then looks up
//! each of them once.

use super::adder::Adder;
use super::numbering::Arrival;
use super::*;
use crate::collections::{Index, Table, hash_of, warm};
use crate::datatype::FieldRole;

/// For how many places in a batch's text the number of the id there is remembered.
const RECENT: usize = 2048;

/// For each word of an operation, the roles that put an id there, and those that put a value.
const INTERNED: [[Roles; 2]; 3] = {
    use FieldRole::*;
    let (mut by_word, mut left) = ([[Roles(0); 2]; 3], FieldRole::ALL.as_slice());
    while let [role, rest @ ..] = left {
        let [ids, values] = &mut by_word[role.words().start];
        match role {
            NewId | Anchor | Target | Stamp | Until => ids.add(*role),
            Value | Key | Plain => values.add(*role),
            Tags | Child | Amount | Index => {}
        }
        left = rest;
    }
    by_word
};

index! {
    LocalNodeIx;
    LocalIdIx;
    LocalValueIx;
}

/// What the trace needs to know first of a record. For most it is all.
#[derive(Clone, Copy)]
struct Numbered {
    node: LocalNodeIx,
    message: Option<LocalIdIx>,
    /// It is a delivery with no other fields.
    is_bare: bool,
}

/// The nodes, ids and values of a batch whose records all belong to one document.
#[derive(Default)]
pub(crate) struct LocalNames {
    nodes: Interner<LocalNodeIx>,
    ids: Interner<LocalIdIx>,
    /// Too few values recur within a batch to repay a search, so they are only hashed.
    values: Interner<LocalValueIx>,
    /// Empty unless the batch has been numbered.
    records: Vec<Numbered>,
    /// The records that are not bare, together, so that fewer bytes must pass to another core.
    others: Vec<Record>,
    /// The number of each id or value in an operation, at the first of its [`FieldRole::words`].
    fields: Table<RawOpIx, [u32; 3]>,
    listed: Table<ListIx, LocalIdIx>,
    /// How many records and operations have text that is not numbered.
    with_text: usize,
    /// Of what the document will look up.
    id_hashes: Vec<u64>,
    value_hashes: Vec<u64>,
    snapshot_hashes: Vec<u64>,
}

impl LocalNames {
    pub fn clear(&mut self) {
        self.nodes.clear();
        self.ids.clear();
        self.values.clear();
        self.fields.truncate(0);
        self.listed.truncate(0);
        self.with_text = 0;
        self.value_hashes.clear();
        self.records.clear();
        self.others.clear();
        self.id_hashes.clear();
        self.snapshot_hashes.clear();
    }

    /// Gives up at the first record of another document.
    pub(super) fn fill(&mut self, batch: &Batch) -> Option<()> {
        let first = batch.records.first()?;
        let (mut doc, mut node) =
            (first.doc, (first.node, self.nodes.intern(batch.padded(first.node))));
        // The parser gives lines that repeat a name the very same text.
        let mut recent = Vec::new();
        for record in &batch.records {
            if record.doc != doc {
                (batch.text(record.doc?) == batch.text(doc?)).then(|| doc = record.doc)?;
            }
            if record.node != node.0 {
                node = (record.node, self.nodes.intern(batch.padded(record.node)));
            }
            let is_bare =
                record.kind == Kind::Deliver && record.payload.is_none() && record.extra.is_none();
            let message = match record.id {
                Some(id) if is_bare || self.names_message(batch, record, id) => {
                    if recent.is_empty() {
                        recent = vec![None; RECENT];
                    }
                    match &mut recent[id.range().start / 2 % RECENT] {
                        Some((text, number)) if *text == id => Some(*number),
                        slot => Some(slot.insert((id, self.ids.intern(batch.padded(id)))).1),
                    }
                }
                _ => None,
            };
            self.with_text += usize::from(message.is_none() || record.extra.is_some());
            self.records.push(Numbered { node: node.1, message, is_bare });
            if !is_bare {
                self.others.push(*record);
            }
        }
        for op in batch.ops.values() {
            self.number_fields(batch, op);
        }
        for &id in batch.lists.values() {
            self.listed.push(self.ids.intern(batch.padded(id)));
        }
        self.ids.append_hashes(&mut self.id_hashes);
        self.values.append_hashes(&mut self.value_hashes);
        Some(())
    }

    #[inline(always)]
    fn number_fields(&mut self, batch: &Batch, op: &RawOp) {
        let mut numbers = [0; 3];
        for word in 0..3 {
            let (text, [ids, values]) = (op.text_at(word), INTERNED[word]);
            // An id that is left out has no text.
            if op.roles.has_any(ids) && text.len() > 0 {
                numbers[word] = self.ids.intern(batch.padded(text)).ix() as u32;
            } else if op.roles.has_any(values) {
                numbers[word] = self.values.append(batch.padded(text)).ix() as u32;
            }
        }
        self.fields.push(numbers);
        self.with_text += usize::from(op.object.is_some());
    }

    #[inline(always)]
    pub(super) fn value_in(&self, doc: &mut Doc, op: RawOpIx, role: FieldRole) -> ValueIx {
        let value = LocalValueIx::new(self.fields[op][role.words().start] as usize);
        doc.values.intern_from(&self.values, value, usize::MAX)
    }

    #[inline(always)]
    fn names_message(&mut self, batch: &Batch, record: &Record, id: Text) -> bool {
        if record.kind == Kind::Snapshot {
            self.snapshot_hashes.push(hash_of(batch.padded(id)));
        }
        let failed = record.extra.is_some_and(|extra| batch.extras[extra].error.is_some());
        matches!(record.kind, Kind::Broadcast | Kind::Deliver) && !failed
    }
}

impl Trace {
    /// The document of a numbered batch, if all of its records can go straight into it.
    pub(super) fn home_of(&self, batch: &Batch) -> Option<DocIx> {
        let name = batch.records.first().filter(|_| !batch.local.records.is_empty())?.doc;
        self.docs.find_built(name.map(|name| batch.text(name)))
    }

    /// Adds all records of a numbered batch, with the same outcome as adding them one by one.
    #[inline(never)]
    pub(super) fn add_numbered(&mut self, file: FileIx, batch: &Batch, index: DocIx) -> Result<()> {
        let (first, local) = (self.positions.append(file, &batch.positions), &batch.local);
        let mut doc = self.docs.get_mut(index);
        // Another core wrote these, and they come faster together than one by one.
        warm(&local.records, |record| record.is_bare.into());
        warm(&local.others, |record| record.kind as u8);
        local.ids.warm_all();
        local.values.warm_all();
        warm(batch.ops.values().as_slice(), |op| op.kind.number);
        warm(local.fields.values().as_slice(), |numbers| numbers[0] as u8);
        if 16 * local.with_text > local.records.len() {
            warm(&batch.bytes, |&byte| byte);
        }
        if !self.ids_come_in_order {
            doc.ids.warm(&local.id_hashes);
        }
        doc.values.warm_keys(&local.value_hashes);
        doc.snapshot_ids.warm(&local.snapshot_hashes);
        let mut nodes = Vec::with_capacity(local.nodes.len());
        for name in 0..local.nodes.len() {
            nodes.push(doc.node(local.nodes.get(LocalNodeIx::new(name)).into()));
            if doc.mark_dirty(nodes[name]) {
                self.dirty.push(index);
            }
        }
        let (mut known, mut others, mut bare) = (Known::new(local), local.others.iter(), 0);
        let declared = self.settings.datatype.filter(|_| self.op_check.is_none());
        for (number, &Numbered { node, message, is_bare }) in local.records.iter().enumerate() {
            let (node, at) = (nodes[node.ix()], EventIx::new(first + number));
            if is_bare && let Some(id) = message {
                let id = known.id(doc, batch, id, doc.logs[node].likely_next);
                doc.logs[node].deliver(id, at);
                bare += 1;
                continue;
            }
            let Some(record) = others.next() else { break };
            let position = Position { file, place: record.place };
            self.has_messages |= !record.kind.is_passive();
            if let taken @ (Arrival::Repeat | Arrival::Conflict(_)) =
                doc.admit(node, at, batch, record)
            {
                self.turn_away(taken, (index, node), position, batch, record)
                    .map_err(|error| self.locate(error, position))?;
                doc = self.docs.get_mut(index);
                continue;
            }
            let id = message.map(|id| known.id(doc, batch, id, doc.logs[node].likely_next));
            let (op_check, known) = (self.op_check.as_ref(), Some(&mut known));
            let mut adder = Adder { doc, batch, declared, op_check, known };
            if let Err(error) = adder.add_any(record, id, node, at) {
                return Err(self.locate(error, position));
            }
            self.events += u64::from(record.kind != Kind::Note);
        }
        doc.events += bare;
        self.ids_come_in_order = 2 * known.guessed > local.ids.len();
        self.events += bare as u64;
        self.has_messages |= bare > 0;
        Ok(())
    }
}

/// The document's numbers for the ids of a batch. Each is looked up when it is first needed, so that
/// ids are numbered in the order of the input.
pub(super) struct Known {
    ids: Vec<Option<IdIx>>,

    /// How many ids followed the one that their node delivered last.
    guessed: usize,
}

impl Known {
    fn new(local: &LocalNames) -> Self {
        Self { ids: vec![None; local.ids.len()], guessed: 0 }
    }

    #[inline(always)]
    fn id(&mut self, doc: &mut Doc, batch: &Batch, id: LocalIdIx, guess: u32) -> IdIx {
        match self.ids[id.ix()] {
            Some(known) => known,
            None => self.new_id(doc, batch, id, guess as usize),
        }
    }

    #[inline(never)]
    fn new_id(&mut self, doc: &mut Doc, batch: &Batch, id: LocalIdIx, guess: usize) -> IdIx {
        let is_in_range = guess < doc.ids.len();
        let found = doc.ids.intern_from(&batch.local.ids, id, guess);
        self.guessed += usize::from(is_in_range && found.ix() == guess);
        *self.ids[id.ix()].insert(found)
    }

    #[inline(always)]
    pub fn listed_id(&mut self, doc: &mut Doc, batch: &Batch, item: ListIx) -> IdIx {
        self.id(doc, batch, batch.local.listed[item], u32::MAX)
    }

    #[inline(always)]
    pub fn id_in(&mut self, doc: &mut Doc, batch: &Batch, op: RawOpIx, role: FieldRole) -> IdIx {
        let id = LocalIdIx::new(batch.local.fields[op][role.words().start] as usize);
        self.id(doc, batch, id, u32::MAX)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use serde_json::{Value, json};

    use super::*;
    use crate::{Checker, Options};

    fn broadcast(rng: &mut fastrand::Rng) -> Value {
        let mut name = || format!("{:01$}", rng.u16(..400), [1, 40][rng.usize(..2)]);
        let (id, other, value) = (name(), name(), name());
        let op = match rng.u8(..7) {
            0 => json!({"type": "insert", "object": "text", "after": other, "value": value}),
            1 => json!({"type": "delete", "object": "text", "target": other}),
            2 => json!({"type": "add", "object": "set", "id": other, "value": value}),
            3 => json!({"type": "remove", "object": "set", "tags": [other, id], "value": value}),
            4 => json!({"type": "set", "object": "map", "key": id, "stamp": other, "value": value}),
            5 => json!({"type": "unset", "object": "map", "key": value}),
            _ => json!({"type": "increment", "by": rng.u64(..)}),
        };
        json!({"node": rng.u8(..3), "event": "broadcast", "id": id, "deps": [value], "op": op})
    }

    #[test]
    fn a_numbered_batch_gives_the_same_operations_as_single_lines() {
        let mut rng = fastrand::Rng::with_seed(6);
        let lines = Vec::from_iter((0..2000).map(|_| broadcast(&mut rng).to_string()));
        let mut file = tempfile::NamedTempFile::new().unwrap();
        writeln!(file, "{}", lines.join("\n")).unwrap();
        let [mut whole, mut single] = [(); 2].map(|()| Checker::new(Options::new()));
        whole.push_file(&file).unwrap();
        lines.iter().for_each(|line| single.push_json(line).unwrap());
        let [whole, single] = [whole, single].map(|mut checker| {
            checker.settle().unwrap();
            let doc = &checker.trace.docs[DocIx::new(0)];
            let ids = Vec::from_iter((0..doc.ids.len()).map(|id| doc.ids.get(IdIx::new(id))));
            let values = (0..doc.values.len()).map(|value| doc.values.get(ValueIx::new(value)));
            let stored = (&doc.ops, &doc.tags, &doc.deps, ids, Vec::from_iter(values));
            (doc.ops.len(), format!("{stored:?}"))
        });
        assert!(whole.0 == lines.len() && whole == single);
    }
}
