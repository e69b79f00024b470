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
        match self.home_of(batch).filter(|_| records.len() == batch.records.len()) {
            Some(doc) => self.add_numbered(file, batch, doc)?,
            None => self.add_each(file, batch, records)?,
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

    fn add_each(&mut self, file: FileIx, batch: &Batch, records: &[Record]) -> Result<()> {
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
        Ok(())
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
        match doc.admit(node, at, batch, record) {
            Arrival::InOrder | Arrival::Late => {}
            refused => return self.turn_away(refused, (index, node), position, batch, record),
        }
        Adder { doc, batch, declared, op_check: self.op_check.as_ref() }.add(record, node, at)?;
        self.events += u64::from(record.kind != Kind::Note);
        if doc.mark_dirty(node) {
            self.dirty.push(index);
        }
        Ok(())
    }

    /// Drops a record whose `seq` is taken, or fails if that was by another event.
    #[cold]
    pub(super) fn turn_away(
        &mut self,
        arrival: Arrival,
        (doc, node): (DocIx, NodeIx),
        position: Position,
        batch: &Batch,
        record: &Record,
    ) -> Result<()> {
        let (Arrival::Conflict(first), Some(seq)) = (arrival, batch.seq(record)) else {
            self.repeats.get_or_insert((position, 0)).1 += 1;
            return Ok(());
        };
        Err(Error::new(format!(
            "`seq` {seq} of node {} stands for a different event at {}; a node's numbers must \
             keep rising, also across restarts; if two runs were appended to one file, give each a \
             file of its own and use --each",
            self.docs[doc].spell_node(node),
            self.cite(self.positions.get(first))
        )))
    }
}

impl Batch {
    #[inline(always)]
    fn seq(&self, record: &Record) -> Option<i128> {
        self.extras[record.extra?].seq
    }
}

impl Doc {
    /// Notes the record's `seq`, if it has one.
    #[inline(always)]
    pub(super) fn admit(
        &mut self,
        node: NodeIx,
        at: EventIx,
        batch: &Batch,
        record: &Record,
    ) -> Arrival {
        let (Some(extra), Some(seq)) = (record.extra, batch.seq(record)) else {
            return Arrival::InOrder;
        };
        let content = numbering::content(batch, record, &batch.extras[extra]);
        let arrival = self.logs[node].numbering.get_or_insert_default().admit(seq, content, at);
        self.reordered |= matches!(arrival, Arrival::Late);
        arrival
    }
}

#[cold]
pub(super) fn too_many(limit: usize, what: &str) -> Error {
    Error::new(format!("the limit is {} {what}", grouped(limit as u64)))
}
