//! `seq`: ordering a node's events, dropping repeated lines, and spotting gaps.

use std::hash::{BuildHasher, Hash, Hasher};

use super::{Batch, Doc, EventIx, Extra, ListIx, Log, NodeIx, RawField, Record, Step, Text, Trace};
use crate::collections::{HashMap, Sort, Span};

#[derive(Clone, Copy, Debug)]
struct Entry {
    seq: i128,
    content: u64,
    at: EventIx,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Numbering {
    /// In input order.
    entries: Vec<Entry>,
    /// How many entries came in rising order before the first that did not.
    rising: usize,
    /// Where the later ones are.
    late: HashMap<i128, usize>,
    /// How many events the log had when it was last sorted.
    sorted: usize,
}

pub(super) enum Arrival {
    InOrder,
    Late,
    Repeat,
    /// The number stands for other content at that event.
    Conflict(EventIx),
}

impl Numbering {
    pub fn admit(&mut self, seq: i128, content: u64, at: EventIx) -> Arrival {
        let in_order =
            self.late.is_empty() && self.entries.last().is_none_or(|last| last.seq < seq);
        if in_order {
            self.rising += 1;
        } else {
            let early = self.entries[..self.rising].binary_search_by_key(&seq, |entry| entry.seq);
            match early.ok().or_else(|| self.late.get(&seq).copied()).map(|at| self.entries[at]) {
                Some(known) if known.content == content => return Arrival::Repeat,
                Some(known) => return Arrival::Conflict(known.at),
                None => self.late.insert(seq, self.entries.len()),
            };
        }
        self.entries.push(Entry { seq, content, at });
        if in_order { Arrival::InOrder } else { Arrival::Late }
    }

    /// The numbered event at `at`, or else the one before it in the input.
    fn up_to(&self, at: EventIx) -> Option<Entry> {
        self.entries[..self.entries.partition_point(|entry| entry.at <= at)].last().copied()
    }
}

impl Log {
    pub fn seq(&self, at: EventIx) -> Option<i128> {
        self.numbering.as_ref()?.up_to(at).filter(|entry| entry.at == at).map(|entry| entry.seq)
    }

    pub fn is_numbered(&self) -> bool {
        self.numbering.is_some()
    }

    /// Sorts by `seq`, or names an event whose place cannot be known.
    pub(super) fn sort(&mut self) -> Result<(), EventIx> {
        let Some(numbering) = self.numbering.as_deref() else { return Ok(()) };
        if numbering.late.is_empty() || numbering.sorted == self.events.len() {
            return Ok(());
        }
        let mut meaningful = self.events.iter().filter(|e| !matches!(e.step(), Step::Note(_)));
        if let Some(event) = meaningful.find(|event| self.seq(event.at).is_none()) {
            return Err(event.at);
        }
        self.events.order_by_cached_key(|event| numbering.up_to(event.at).map(|entry| entry.seq));
        self.numbering.iter_mut().for_each(|numbering| numbering.sorted = self.events.len());
        Ok(())
    }
}

impl Trace {
    /// Where a node's numbers skip: the index of the event after the gap, and the numbers around it.
    pub fn gaps<'a>(
        &'a self,
        doc: &'a Doc,
        node: NodeIx,
    ) -> impl Iterator<Item = (usize, i128, i128)> + 'a {
        let log = &doc.logs[node];
        let events = if log.is_numbered() { &log.events[..] } else { &[] };
        let numbered = events.iter().enumerate().filter_map(|(ix, e)| Some((ix, log.seq(e.at)?)));
        numbered.clone().zip(numbered.skip(1)).filter_map(move |((_, low), (index, high))| {
            let skipped = high - low - 1;
            let name = doc.node_names.get(node);
            (skipped > 0 && self.used_elsewhere(name, low, high) < skipped)
                .then_some((index, low, high))
        })
    }

    /// Whether a node's numbers leave room for events before its first, counting from 1.
    pub fn may_start_earlier(&self, doc: &Doc, node: NodeIx) -> bool {
        let (log, name) = (&doc.logs[node], doc.node_names.get(node));
        let first = log.events.first().and_then(|event| log.seq(event.at));
        first.is_some_and(|first| first > 1 && self.used_elsewhere(name, 0, first) < first - 1)
    }

    /// How many numbers between `low` and `high` a node spent on other documents.
    fn used_elsewhere(&self, node: &[u8], low: i128, high: i128) -> i128 {
        let counters = self.shared_counters.get_or_init(|| {
            let mut counters = HashMap::<Vec<u8>, Vec<i128>>::default();
            for doc in self.docs.all_built().filter(|_| self.docs.len() > 1) {
                for (node, log) in doc.logs.iter() {
                    let entries = log.numbering.iter().flat_map(|numbering| &numbering.entries);
                    let used = counters.entry(doc.node_names.get(node).to_vec()).or_default();
                    used.extend(entries.map(|entry| entry.seq));
                }
            }
            // A number used twice shows that the node counts each document by itself.
            counters.retain(|_, used| {
                used.order();
                used.is_sorted_by(|low, high| low < high)
            });
            counters
        });
        counters.get(node).map_or(0, |used| {
            (used.partition_point(|&seq| seq < high) - used.partition_point(|&seq| seq <= low))
                as i128
        })
    }
}

/// A hash of what a record means, so that a line shipped twice may differ in fields we ignore.
pub(super) fn content(batch: &Batch, record: &Record, extra: &Extra) -> u64 {
    let mut hasher = foldhash::quality::FixedState::default().build_hasher();
    let text = |text: Option<Text>| text.map(|text| batch.text(text));
    let list =
        |list: Span<ListIx>| Vec::from_iter(batch.lists[list].iter().map(|&id| batch.text(id)));
    (record.kind, text(record.id), extra.deps.map(list)).hash(&mut hasher);
    // A shipper may stamp a line anew.
    let [texts @ .., _time] = extra.texts().map(text);
    (texts, extra.ranges.map(list), extra.flag).hash(&mut hasher);
    let ops = [record.payload.map(|payload| payload.ops), extra.edits].into_iter().flatten();
    for op in ops.flat_map(|ops| &batch.ops[ops]) {
        (op.kind, op.roles, text(op.object)).hash(&mut hasher);
        for role in op.roles.iter() {
            match op.field(role) {
                RawField::Text(field) => batch.text(field).hash(&mut hasher),
                RawField::List(items) => list(items).hash(&mut hasher),
                RawField::Number(number) => number.hash(&mut hasher),
            }
        }
    }
    hasher.finish()
}
