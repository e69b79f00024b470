//! Interning in two steps, so that the threads that parse do most of it.
//!
//! A batch names the same few nodes on every line, and most ids on several. The thread that parses
//! it hashes them and numbers them within the batch. The thread that builds the trace then looks up
//! each of them once.

use super::adder::Adder;
use super::numbering::Arrival;
use super::*;
use crate::collections::{Index, hash_of, warm};

/// For how many places in a batch's text the number of the id there is remembered.
const RECENT: usize = 2048;

index! {
    LocalNodeIx;
    LocalIdIx;
}

/// What the trace needs to know first of a record. For most it is all.
#[derive(Clone, Copy)]
struct Numbered {
    node: LocalNodeIx,
    message: Option<LocalIdIx>,
    /// It is a delivery with no other fields.
    is_bare: bool,
}

/// The nodes and message ids of a batch whose records all belong to one document.
#[derive(Default)]
pub(crate) struct LocalNames {
    nodes: Interner<LocalNodeIx>,
    ids: Interner<LocalIdIx>,
    /// Empty unless the batch has been numbered.
    records: Vec<Numbered>,
    /// A copy of the records that are not bare, so that the others need not be fetched.
    others: Vec<Record>,
    /// Of the ids that the document will look up.
    id_hashes: Vec<u64>,
    snapshot_hashes: Vec<u64>,
}

impl LocalNames {
    pub fn clear(&mut self) {
        self.nodes.clear();
        self.ids.clear();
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

            self.records.push(Numbered { node: node.1, message, is_bare });
            if !is_bare {
                self.others.push(*record);
            }
        }
        for id in 0..self.ids.len() {
            self.id_hashes.push(self.ids.hash(LocalIdIx::new(id)));
        }
        for &id in batch.lists.values() {
            self.id_hashes.push(hash_of(batch.padded(id)));
        }
        Some(())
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
        warm(&local.others, |record| record.kind as u8);
        warm(batch.ops.values().as_slice(), |op| op.kind.number);
        warm(&batch.bytes, |&byte| byte);
        if !self.ids_come_in_order {
            doc.ids.warm(&local.id_hashes);
        }
        doc.snapshot_ids.warm(&local.snapshot_hashes);
        let mut nodes = Vec::with_capacity(local.nodes.len());
        for name in 0..local.nodes.len() {
            nodes.push(doc.node(local.nodes.get(LocalNodeIx::new(name)).into()));
            if doc.mark_dirty(nodes[name]) {
                self.dirty.push(index);
            }
        }
        let (mut ids, mut others) = (vec![None; local.ids.len()], local.others.iter());
        let (mut bare, mut guessed) = (0, 0);
        let declared = self.settings.datatype.filter(|_| self.op_check.is_none());
        for (number, &Numbered { node, message, is_bare }) in local.records.iter().enumerate() {
            let (node, at) = (nodes[node.ix()], EventIx::new(first + number));
            let mut intern = |doc: &mut Doc, id: LocalIdIx| match &mut ids[id.ix()] {
                Some(known) => *known,
                slot => *slot.insert(doc.intern_from(&local.ids, id, node, &mut guessed)),
            };
            if is_bare && let Some(id) = message {
                let id = intern(doc, id);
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
            let id = message.map(|id| intern(doc, id));
            let mut adder = Adder { doc, batch, declared, op_check: self.op_check.as_ref() };
            if let Err(error) = adder.add_any(record, id, node, at) {
                return Err(self.locate(error, position));
            }
            self.events += u64::from(record.kind != Kind::Note);
        }
        doc.events += bare;
        self.ids_come_in_order = 2 * guessed > ids.len();
        self.events += bare as u64;
        self.has_messages |= bare > 0;
        Ok(())
    }
}

impl Doc {
    /// Counts in `guessed` an id that follows the one which `node` delivered last.
    #[inline(never)]
    fn intern_from(
        &mut self,
        local: &Interner<LocalIdIx>,
        id: LocalIdIx,
        node: NodeIx,
        guessed: &mut usize,
    ) -> IdIx {
        let (guess, known) = (self.logs[node].likely_next as usize, self.ids.len());
        let id = self.ids.intern_from(local, id, guess);
        *guessed += usize::from(id.ix() == guess && guess < known);
        id
    }
}
