//! Routing parsed records to their documents, within the limits and in the order of their `seq`.

use std::mem::take;

use super::adder::Adder;
use super::numbering::{self, Arrival};
use super::stretches::{Stretch, Stretches};
use super::*;
use crate::collections::{Index, warm};
use crate::text::grouped;

/// Events are numbered in 32 bits.
const MAX_EVENTS: usize = u32::MAX as usize - 1;

/// Fewer records than this are added one by one.
const MIN_PREPARED: usize = 32;

impl Trace {
    /// Adds the `records` of `batch`, which came from `file`.
    pub fn add(&mut self, file: FileIx, batch: &Batch, records: &[Record]) -> Result<()> {
        let Some(last) = records.last() else { return Ok(()) };
        let end = Position { file, place: last.place };
        if self.positions.len() + records.len() > MAX_EVENTS {
            return Err(self.locate(too_many(MAX_EVENTS, "events in one run"), end));
        }
        let is_prepared = records.len() == batch.positions.len() && self.monitor.is_none();
        self.puts_aside = false;
        match self.home_of(batch).filter(|_| is_prepared) {
            Some(doc) => self.add_numbered(file, batch, doc)?,
            None if is_prepared && !batch.stretches.all.is_empty() => {
                self.add_stretches(file, batch)?
            }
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

    fn add_stretches(&mut self, file: FileIx, batch: &Batch) -> Result<()> {
        let (first, stretches) = (self.positions.append(file, &batch.positions), &batch.stretches);
        warm(&stretches.all, |stretch| stretch.is_usual.into());
        warm(&stretches.bytes, |&byte| byte);
        let mut docs = Vec::with_capacity(stretches.all.len());
        for stretch in &stretches.all {
            docs.push(
                self.docs.named(stretch.doc.map(|name| stretches.bytes.padded(name.range()))),
            );
        }
        self.docs.warm(&docs);
        let at = |number| EventIx::new(first + number as usize);
        for (number, stretch) in stretches.all.iter().enumerate() {
            let index = docs[number];
            self.has_messages |= !stretch.is_passive;
            if self.can_wait(index)
                && self.put_aside(index, at(stretch.records.start), (stretch, stretches))
            {
                continue;
            }
            for number in stretch.records.clone() {
                let record = &batch.records[number as usize];
                let position = Position { file, place: record.place };
                self.add_to(index, at(number), position, batch, record)
                    .map_err(|error| self.locate(error, position))?;
            }
        }
        Ok(())
    }

    /// A user's datatype may refuse any operation, which must not go unnoticed until later.
    #[inline(always)]
    fn can_wait(&self, doc: DocIx) -> bool {
        self.op_check.is_none() && self.docs.can_wait(doc)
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
        let at = self.positions.push(position);
        let index = self.docs.named(record.doc.map(|name| batch.padded(name)));
        if self.can_wait(index) && self.put_record_aside(index, at, batch, record) {
            return Ok(());
        }
        self.add_to(index, at, position, batch, record)
    }

    fn put_record_aside(
        &mut self,
        index: DocIx,
        at: EventIx,
        batch: &Batch,
        record: &Record,
    ) -> bool {
        let mut own = take(&mut self.stretch);
        own.clear();
        own.begin(batch, record, 0);
        own.extend(batch, record);
        let waits = self.put_aside(index, at, (&own.all[0], &own));
        self.stretch = own;
        waits
    }

    /// Tells whether the document has taken the stretch, which it does not if it must be built.
    #[inline(always)]
    fn put_aside(&mut self, index: DocIx, at: EventIx, stretch: (&Stretch, &Stretches)) -> bool {
        let waits = self.docs.put_aside(index, at, stretch, self.settings.datatype);
        self.events += if waits { stretch.0.records.len() as u64 } else { 0 };
        self.puts_aside |= waits;
        waits
    }

    fn add_to(
        &mut self,
        index: DocIx,
        at: EventIx,
        position: Position,
        batch: &Batch,
        record: &Record,
    ) -> Result<()> {
        let declared = self.settings.datatype.filter(|_| self.op_check.is_none());
        let doc = self.docs.get_mut(index);
        let node = doc.node(batch.padded(record.node));
        match doc.admit(node, at, batch, record) {
            Arrival::InOrder | Arrival::Late => {}
            refused => return self.turn_away(refused, (index, node), position, batch, record),
        }
        let op_check = self.op_check.as_ref();
        Adder { doc, batch, declared, op_check, known: None }.add(record, node, at)?;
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
    /// Does what will spare the thread that builds the trace some work.
    pub fn prepare(&mut self) {
        if self.records.len() < MIN_PREPARED {
            return;
        }
        let (mut local, mut stretches) = (take(&mut self.local), take(&mut self.stretches));
        let is_numbered = local.fill(self).is_some();
        if !is_numbered {
            local.clear();
        }
        if self.may_be_put_aside {
            stretches.fill(self);
        }
        (self.local, self.stretches) = (local, stretches);
        if is_numbered || self.may_be_put_aside {
            self.positions.fill(&self.records);
        }
    }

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

#[cfg(test)]
mod tests {
    use std::io::Write;

    use crate::{Checker, Options};

    /// Counters and `state` logs, in bursts of one document, with a wrong value now and then.
    fn lines(rng: &mut fastrand::Rng, docs: usize) -> Vec<String> {
        let (mut counts, mut lines) = (vec![0; docs], Vec::new());
        let burst = [1, 6, 200][rng.usize(..3)];
        while lines.len() < 6000 {
            let doc = rng.usize(..docs);
            let event =
                |node, rest: &str| format!(r#"{{"doc":"d{doc}","node":"n{node}","event":{rest}}}"#);
            for _ in 0..rng.usize(1..=burst) {
                counts[doc] += 1;
                let (count, shown) = (counts[doc], counts[doc] + usize::from(rng.u16(..900) == 0));
                if doc % 3 == 1 {
                    let width = [1, 64, 300][count % 3];
                    let state = |digest| {
                        format!(r#""state","version":["{count:0width$}"],"digest":{digest}"#)
                    };
                    lines.extend([event(0, &state(count)), event(1, &state(shown))]);
                } else {
                    lines.push(event(
                        0,
                        &format!(r#""broadcast","id":{count},"op":{{"type":"increment"}}"#),
                    ));
                    lines.extend(
                        [0, 1].map(|node| event(node, &format!(r#""deliver","id":{count}"#))),
                    );
                    lines.push(event(1, &format!(r#""read","value":{shown}"#)));
                }
            }
        }
        lines
    }

    #[test]
    fn prepared_blocks_give_the_same_report_as_single_lines() {
        let (mut rng, mut findings) = (fastrand::Rng::with_seed(1), 0);
        for docs in [1, 2, 40, 40, 90, 90, 90] {
            let (lines, mut file) =
                (lines(&mut rng, docs), tempfile::NamedTempFile::new().unwrap());
            writeln!(file, "{}", lines.join("\n")).unwrap();
            let name = file.path().display().to_string();
            let [mut whole, mut single] = [(); 2].map(|()| Checker::named(&name, Options::new()));
            whole.push_file(&file).unwrap();
            lines.iter().for_each(|line| single.push_json(line).unwrap());
            let [whole, single] = [whole, single].map(|checker| checker.finish().unwrap());
            assert_eq!(
                serde_json::to_value(&whole).unwrap(),
                serde_json::to_value(single).unwrap()
            );
            findings += whole.findings().len();
        }
        assert!(findings > 5);
    }
}
