//! Interning in two steps, so that the threads that parse do most of it.
//!
//! A batch names the same few nodes on every line, and most ids on several. The thread that parses
//! it hashes them and numbers them within the batch. The thread that builds the trace then looks up
//! each of them once.

use super::adder::Adder;
use super::numbering::Arrival;
use super::*;
use crate::collections::{Index, hash_of};

/// Fewer records than this are added one by one.
const MIN_RECORDS: usize = 32;

index! {
    LocalNodeIx;
    LocalIdIx;
}

/// The nodes and message ids of a batch whose records all belong to one document.
#[derive(Default)]
pub(crate) struct LocalNames {
    nodes: Interner<LocalNodeIx>,
    ids: Interner<LocalIdIx>,
    /// The node and message of each record. Empty unless the batch has been numbered.
    of_records: Vec<(LocalNodeIx, Option<LocalIdIx>)>,
    /// Of the ids that the document is unlikely to have looked up lately.
    cold_hashes: Vec<u64>,
}

impl LocalNames {
    pub fn clear(&mut self) {
        self.nodes.clear();
        self.ids.clear();
        self.of_records.clear();
        self.cold_hashes.clear();
    }
}

impl Batch {
    /// Numbers the nodes and ids, if that will spare the trace some work.
    pub fn number_locally(&mut self) {
        if self.records.len() < MIN_RECORDS {
            return;
        }
        let mut local = std::mem::take(&mut self.local);
        let doc = |record: &Record| record.doc.map(|name| self.text(name));
        let first_doc = doc(&self.records[0]);
        for record in &self.records {
            if doc(record) != first_doc {
                local.clear();
                break;
            }
            let node = local.nodes.intern(self.padded(record.node));
            let failed = record.extra.is_some_and(|extra| self.extras[extra].error.is_some());
            let names_message = matches!(record.kind, Kind::Broadcast | Kind::Deliver) && !failed;
            let id = record.id.filter(|_| names_message);
            let id = id.map(|id| local.ids.intern(self.padded(id)));
            if let (Kind::Broadcast, Some(id)) = (record.kind, id) {
                local.cold_hashes.push(local.ids.hash(id));
            }
            local.of_records.push((node, id));
        }
        if !local.of_records.is_empty() {
            local.cold_hashes.extend(self.lists.values().map(|&id| hash_of(self.padded(id))));
        }
        self.local = local;
    }
}

impl Trace {
    /// The document of a numbered batch, if all of its records can go straight into it.
    pub(super) fn home_of(&self, batch: &Batch) -> Option<DocIx> {
        let is_usual = !batch.local.of_records.is_empty() && self.monitor.is_none();
        let name = batch.records.first().filter(|_| is_usual)?.doc;
        self.docs.find_built(name.map(|name| batch.text(name)))
    }

    /// Adds all records of a numbered batch, with the same outcome as adding them one by one.
    #[inline(never)]
    pub(super) fn add_numbered(&mut self, file: FileIx, batch: &Batch, index: DocIx) -> Result<()> {
        let (mut doc, local) = (self.docs.get_mut(index), &batch.local);
        doc.ids.warm(&local.cold_hashes);
        let (mut nodes, mut ids) = (vec![None; local.nodes.len()], vec![None; local.ids.len()]);
        let declared = self.settings.datatype.filter(|_| self.op_check.is_none());
        for (record, &(node, id)) in batch.records.iter().zip(&local.of_records) {
            let position = Position { file, place: record.place };
            let at = self.positions.push(position);
            let node =
                *nodes[node.ix()].get_or_insert_with(|| doc.node(local.nodes.get(node).into()));
            self.has_messages |= !record.kind.is_passive();
            if let taken @ (Arrival::Repeat | Arrival::Conflict(_)) =
                doc.admit(node, at, batch, record)
            {
                self.turn_away(taken, (index, node), position, batch, record)
                    .map_err(|error| self.locate(error, position))?;
                doc = self.docs.get_mut(index);
                continue;
            }
            let id = id.map(|id| {
                let guess = || doc.logs[node].likely_next as usize;
                *ids[id.ix()].get_or_insert_with(|| doc.ids.intern_from(&local.ids, id, guess()))
            });
            let mut adder = Adder { doc, batch, declared, op_check: self.op_check.as_ref() };
            let outcome = match id {
                Some(id) => adder.add_message(record, id, node, at),
                None => adder.add(record, node, at),
            };
            if let Err(error) = outcome {
                return Err(self.locate(error, position));
            }
            self.events += u64::from(record.kind != Kind::Note);
            if doc.mark_dirty(node) {
                self.dirty.push(index);
            }
        }
        Ok(())
    }
}
