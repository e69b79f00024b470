//! A bounded memory for the documents that have nothing but `state` events, while logs are followed.
//!
//! Their records wait here in packed form, outside the trace. A hash for each version tells at once
//! when two states may differ. Whether they do, and what is worth keeping, is for the checker to say.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;

use super::packed::{Unpacker, pack};
use super::*;
use crate::collections::{Buffer, Index, Sort};

/// What a document and an entry of the table of hashes take besides the records, roughly.
const DOC_OVERHEAD: usize = 160;
const HASH_OVERHEAD: usize = 24;

#[derive(Default)]
struct Watched {
    /// Each record after its arrival number and position.
    bytes: Buffer,
    /// Two of its states may differ.
    is_suspect: bool,
    /// That has been so since the checker last asked.
    is_news: bool,
}

#[derive(Default)]
pub(crate) struct Monitor {
    /// By name; [`UNNAMED`] for none.
    docs: HashMap<Box<[u8]>, Watched>,
    /// What the first state of each version showed, and who first edited under each id.
    hashes: HashMap<u64, u64>,
    news: Vec<Box<[u8]>>,
    /// How many records have come.
    pub arrivals: u64,
    bytes: usize,
}

/// The records of one document, taken out of the monitor.
pub(crate) struct Remembered {
    pub batch: Batch,
    /// Each record's arrival number and file.
    pub origins: Vec<(u64, FileIx)>,
    pub is_suspect: bool,
    name: Box<[u8]>,
}

impl Remembered {
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// The version of a `state` record.
    pub fn version(&self, record: &Record) -> Option<&[u8]> {
        Some(self.batch.text(self.batch.extras[record.extra?].version?))
    }
}

impl Monitor {
    /// How much memory it takes.
    pub fn size(&self) -> usize {
        self.bytes + self.docs.len() * DOC_OVERHEAD + self.hashes.len() * HASH_OVERHEAD
    }

    pub(super) fn add(
        &mut self,
        name: &[u8],
        (arrival, file): (u64, FileIx),
        batch: &Batch,
        record: &Record,
    ) {
        let doc = match self.docs.get_mut(name) {
            Some(doc) => doc,
            None => self.docs.entry(name.into()).or_default(),
        };
        self.bytes -= doc.bytes.capacity();
        // Doubling would leave a third of the memory unused.
        if doc.bytes.capacity() - doc.bytes.len() < 96 {
            doc.bytes.reserve_exact(96 + doc.bytes.len() / 4);
        }
        let numbers = [arrival, record.place.offset, record.place.line];
        numbers.into_iter().for_each(|number| doc.bytes.put(number.to_le_bytes(), 6));
        doc.bytes.put((file.ix() as u32).to_le_bytes(), 4);
        pack(batch, record, &mut doc.bytes);
        self.bytes += doc.bytes.capacity();

        let Some(extra) = record.extra.map(|extra| &batch.extras[extra]) else { return };
        let text = |text: Option<Text>| text.map(|text| batch.text(text));
        let hash = |parts: [Option<&[u8]>; 5]| FixedState::default().hash_one(parts);
        let claims = [
            (&b"value"[..], extra.version, extra.object, extra.value),
            (b"digest", extra.version, extra.object, extra.digest),
            (b"edits_as", extra.edits_as, None, Some(record.node)),
        ];
        for (what, key, object, shown) in
            claims.into_iter().filter(|claim| claim.1.and(claim.3).is_some())
        {
            let key = hash([Some(name), Some(what), text(key), text(object), None]);
            let shown = hash([None, None, None, None, text(shown)]);
            if *self.hashes.entry(key).or_insert(shown) != shown {
                doc.is_suspect = true;
                self.news.extend((!std::mem::replace(&mut doc.is_news, true)).then(|| name.into()));
            }
        }
    }

    /// The names of the documents in which states may have come to differ since the last call.
    pub fn take_news(&mut self) -> Vec<Box<[u8]>> {
        for name in &self.news {
            self.docs.get_mut(name).into_iter().for_each(|doc| doc.is_news = false);
        }
        std::mem::take(&mut self.news)
    }

    pub fn has_news(&self) -> bool {
        !self.news.is_empty()
    }

    /// A copy of what is remembered of a document.
    pub fn peek(&self, name: &[u8]) -> Option<Remembered> {
        let doc = self.docs.get(name)?;
        Some(unpack(name.into(), &doc.bytes, doc.is_suspect))
    }

    pub(super) fn take(&mut self, name: &[u8]) -> Option<Remembered> {
        let (name, doc) = self.docs.remove_entry(name)?;
        self.bytes -= doc.bytes.capacity();
        Some(unpack(name, &doc.bytes, doc.is_suspect))
    }

    /// Empties the monitor, one document at a time, in the order of their names.
    pub fn take_all(&mut self) -> impl Iterator<Item = Remembered> + use<> {
        let mut docs = Vec::from_iter(self.docs.drain());
        docs.order_by(|(one, _), (other, _)| one.cmp(other));
        self.hashes.clear();
        self.bytes = 0;
        docs.into_iter().map(|(name, doc)| unpack(name, &doc.bytes, doc.is_suspect))
    }

    /// Puts back the records of a document that `keep` accepts by their index.
    pub fn put_back(&mut self, doc: &Remembered, keep: impl Fn(usize) -> bool) {
        for (index, record) in
            doc.batch.records.iter().enumerate().filter(|&(index, _)| keep(index))
        {
            self.add(&doc.name, doc.origins[index], &doc.batch, record);
        }
    }
}

fn unpack(name: Box<[u8]>, bytes: &[u8], is_suspect: bool) -> Remembered {
    let (mut batch, mut origins) = (Batch::default(), Vec::new());
    let mut unpacker = Unpacker::new(bytes, &mut batch);
    while unpacker.offset() < bytes.len() {
        let [arrival, offset, line] = [(); 3].map(|()| {
            let [a, b, c, d, e, f] = unpacker.bytes();
            u64::from_le_bytes([a, b, c, d, e, f, 0, 0])
        });
        origins.push((arrival, FileIx::new(u32::from_le_bytes(unpacker.bytes()) as usize)));
        unpacker.record(Place { offset, line });
    }

    let start = bytes.len();
    batch.bytes.append(bytes);
    batch.bytes.append(&name);
    let doc = (*name != *UNNAMED).then(|| Text::new(start..batch.bytes.len()));
    batch.records.iter_mut().for_each(|record| record.doc = doc);
    Remembered { batch, origins, is_suspect, name }
}

impl Trace {
    /// Gives a record to the monitor, if there is one and the document has no messages. The first
    /// message brings the document out.
    #[inline]
    pub(super) fn watch(&mut self, file: FileIx, batch: &Batch, record: &Record) -> Result<bool> {
        let Some(monitor) = &mut self.monitor else { return Ok(false) };
        let name = record.doc.map_or(UNNAMED, |name| batch.text(name));
        if record.kind.is_passive() && !self.docs.has(name) {
            monitor.arrivals += 1;
            monitor.add(name, (monitor.arrivals, file), batch, record);
            return Ok(true);
        }
        monitor.take(name).map_or(Ok(()), |doc| self.restore(&doc)).map(|()| false)
    }

    /// Adds a document from a monitor, this trace's or another's.
    pub fn restore(&mut self, doc: &Remembered) -> Result<()> {
        for (record, &(_, file)) in doc.batch.records.iter().zip(&doc.origins) {
            let position = Position { file, place: record.place };
            self.add_record(position, &doc.batch, record)
                .map_err(|error| self.locate(error, position))?;
        }
        Ok(())
    }

    /// An empty trace with the same settings and files, in which to judge remembered documents.
    pub fn scratch(&self) -> Trace {
        let (files, op_check) = (self.files.clone(), self.op_check.clone());
        Trace { settings: self.settings, files, op_check, ..Trace::default() }
    }
}
