//! Routing parsed records to their documents, within the limits and in the order of their `seq`.

use super::adder::Adder;
use super::numbering::{self, Arrival};
use super::*;
use crate::text::grouped;

/// Events are numbered in 32 bits.
const MAX_EVENTS: usize = u32::MAX as usize - 1;

impl Trace {
    /// Adds the `records` of `batch`, which came from `file`.
    pub fn add(&mut self, file: FileIx, batch: &Batch, records: &[Record]) -> Result<()> {
        let Some(last) = records.last() else { return Ok(()) };
        let end = Position { file, place: last.place };
        if self.positions.len() + records.len() > MAX_EVENTS {
            return Err(self.locate(too_many(MAX_EVENTS, "events in one run"), end));
        }
        let likely = self.docs.find_built(records[0].doc.map(|name| batch.text(name)));
        if let Some(doc) = likely.filter(|_| records.len() == batch.records.len()) {
            let sent = records.iter().filter(|record| record.kind == Kind::Broadcast);
            let ids = sent.filter_map(|record| record.id).chain(batch.lists.values().copied());
            doc.ids.warm(ids.map(|id| batch.padded(id)));
        }
        for record in records {
            let position = Position { file, place: record.place };
            self.has_messages |= !record.kind.is_passive();
            if self.watch(file, batch, record)? {
                self.events += u64::from(record.kind != Kind::Note);
                continue;
            }
            self.add_record(position, batch, record)
                .map_err(|error| self.locate(error, position))?;
        }
        // Past the limit events name the wrong things, but none is judged before this test.
        let is_full = |doc: &Doc| {
            let lists = doc.tags.len() | doc.deps.len() | doc.ops.len();
            doc.events | doc.ids.len() | doc.values.len() | lists >= MAX_ITEMS
        };
        match self.dirty.iter().any(|&doc| is_full(&self.docs[doc])) {
            true => Err(self.locate(
                too_many(MAX_ITEMS, "events, ids, values or operations in one document"),
                end,
            )),
            false => Ok(()),
        }
    }

    pub fn add_idle_node(&mut self, name: Vec<u8>) {
        self.idle_nodes.push(name);
    }

    #[inline(always)]
    pub(super) fn add_record(
        &mut self,
        position: Position,
        batch: &Batch,
        record: &Record,
    ) -> Result<()> {
        let declared = self.settings.datatype.filter(|_| self.op_check.is_none());
        let at = self.positions.push(position);
        let index = self.docs.named(record.doc.map(|name| batch.padded(name)));
        // A user's datatype may refuse any operation, which must not go unnoticed until later.
        if self.op_check.is_none() && self.docs.put_aside(index, at, batch, record, declared) {
            self.events += 1;
            return Ok(());
        }
        let doc = self.docs.get_mut(index);
        let node = doc.node(batch.padded(record.node));
        if let Some(extra) = record.extra.map(|extra| &batch.extras[extra])
            && let Some(seq) = extra.seq
        {
            let content = numbering::content(batch, record, extra);
            match doc.logs[node].numbering.get_or_insert_default().admit(seq, content, at) {
                Arrival::InOrder => {}
                Arrival::Late => doc.reordered = true,
                Arrival::Repeat => {
                    self.repeats.get_or_insert((position, 0)).1 += 1;
                    return Ok(());
                }
                Arrival::Conflict(first) => {
                    let name = doc.spell_node(node);
                    return Err(self.two_contents(seq, &name, first));
                }
            }
        }
        Adder { doc, batch, declared, op_check: self.op_check.as_ref() }.add(record, node, at)?;
        self.events += u64::from(record.kind != Kind::Note);
        if !std::mem::replace(&mut doc.logs[node].dirty, true) {
            self.dirty.extend(doc.dirty.is_empty().then_some(index));
            doc.dirty.push(node);
        }
        Ok(())
    }

    #[cold]
    fn two_contents(&self, seq: i128, node: &str, first: EventIx) -> Error {
        Error::new(format!(
            "`seq` {seq} of node {node} stands for a different event at {}; a node's numbers must \
             keep rising, also across restarts; if two runs were appended to one file, give each a \
             file of its own and use --each",
            self.cite(self.positions.get(first))
        ))
    }
}

#[cold]
pub(super) fn too_many(limit: usize, what: &str) -> Error {
    Error::new(format!("the limit is {} {what}", grouped(limit as u64)))
}
