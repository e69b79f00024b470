//! Finding the reads that bear on a read: its history's earlier ones, and others on the same messages.

use super::JudgedDoc;
use super::buckets::{Buckets, scatter};
use crate::collections::HashSet;
use crate::datatype::Evidence;
use crate::engine::ReadSite;
use crate::network::HistoryIx;
use crate::report::{Point, PointKind};
use crate::text::{count, listed};
use crate::trace::{Event, EventIx, ObjectIx, ReadIx, Step};

/// A read, and where it stands.
pub(super) type Placed = (ReadIx, ReadSite);

/// How many events of a history, and how many loaded snapshots, a [`JudgedDoc::trail`] goes back.
const TRAIL_EVENTS: usize = 20_000;
const TRAIL_LOADS: usize = 4;

impl<'a> JudgedDoc<'a> {
    /// The events of `history` that come before its event `at`.
    pub(super) fn events_before(&self, history: HistoryIx, at: EventIx) -> &'a [Event] {
        let events = self.execution.events_of(self.doc, history);
        &events[..match self.doc.reordered {
            true => events.iter().position(|event| event.at == at).unwrap_or(events.len()),
            false => events.partition_point(|event| event.at < at),
        }]
    }

    /// The reads of `object` among the last `reach` of `events`, latest first.
    fn reads_among(
        &self,
        events: &'a [Event],
        object: ObjectIx,
        reach: usize,
    ) -> impl Iterator<Item = Placed> {
        events.iter().rev().take(reach).filter_map(move |event| match event.step() {
            Step::Read(read) if self.doc.reads[read].object == object => {
                Some((read, self.execution.reads[read]?))
            }
            _ => None,
        })
    }

    /// The reads of the same object in the `reach` events before `read`, latest first.
    pub(super) fn earlier_reads(&self, read: ReadIx, reach: usize) -> impl Iterator<Item = Placed> {
        let site = self.execution.reads[read];
        let events = site.map(|site| self.events_before(site.after.history, site.at));
        self.reads_among(events.unwrap_or_default(), self.doc.reads[read].object, reach)
    }

    /// A read and those of the states that it grew from, latest first. A history that began by
    /// loading a snapshot grew from the history that took it.
    pub(super) fn trail(&self, (read, site): Placed) -> impl Iterator<Item = Placed> {
        let loaded = |&(history, _): &(HistoryIx, EventIx)| {
            let held = &self.execution.network.histories[history];
            let load = held.merges.iter().find(|merge| !merge.positions.is_empty())?;
            let Step::Merge(snapshot) = self.step_at(load.at)? else { return None };
            Some((held.base?.history, self.doc.taken(snapshot)?.at))
        };
        let is_loaded = site.after.len > 0;
        let ends = std::iter::successors(Some((site.after.history, site.at)), loaded);
        let ends = ends.take(if is_loaded { 1 + TRAIL_LOADS } else { 1 });
        let earlier = ends.flat_map(move |(history, at)| {
            let object = self.doc.reads[read].object;
            let loaded = self.execution.network.histories[history].base.map_or(0, |base| base.len);
            let reads = self.reads_among(self.events_before(history, at), object, TRAIL_EVENTS);
            reads.take_while(move |(_, site)| site.after.len >= loaded)
        });
        std::iter::once((read, site)).chain(earlier)
    }

    /// The previous read of the same object in the same history that has a value.
    pub fn read_before(&self, read: ReadIx) -> Option<ReadIx> {
        self.earlier_reads(read, usize::MAX)
            .map(|(read, _)| read)
            .find(|&read| self.doc.reads[read].value.is_some())
    }

    /// What a history did between `last`, a read of the kind `what`, and `site`.
    pub(super) fn since(&self, site: ReadSite, last: Option<ReadSite>, what: &str) -> Point {
        const SHOWN: usize = 5;
        let between = self.events_before(site.after.history, site.at).iter().rev();
        let between = between.take_while(|event| Some(event.at) != last.map(|last| last.at));
        let implicit = self.execution.terms.settings.implicit();
        let mut changes = between.filter(|event| match event.step() {
            Step::Deliver(_) | Step::DeliverCopy(_) | Step::Merge(_) => true,
            Step::Broadcast(_) => implicit,
            _ => false,
        });
        let mut latest = Vec::from_iter(changes.by_ref().take(SHOWN));
        latest.reverse();
        let earlier = changes.count();
        let names = latest.iter().map(|event| {
            let what = match event.step() {
                Step::Merge(snapshot) => format!("snapshot {}", self.doc.spell_snapshot(snapshot)),
                Step::Broadcast(send) => self.doc.spell_id(self.doc.sends[send].id),
                step => {
                    self.doc.delivered_by(step).map(|id| self.doc.spell_id(id)).unwrap_or_default()
                }
            };
            format!("{what} ({})", self.line(event.at))
        });
        let applied = match (latest.len(), earlier) {
            (0, _) => "nothing".into(),
            (_, 0) => listed(names, SHOWN),
            _ => format!("{}, then {}", count(earlier, "message"), listed(names, SHOWN)),
        };
        let node = self.node(site.after.history);
        let text = match last {
            Some(last) => {
                format!("since {}, its last {what}, {node} applied {applied}", self.line(last.at))
            }
            None => format!("{node} had applied {applied}, with no earlier {what}"),
        };
        let events = last.iter().map(|last| last.at).chain(latest.iter().map(|event| event.at));
        self.point(PointKind::Since, text, &Vec::from_iter(events))
    }

    /// All the reads of a history.
    pub(super) fn reads_of(&self, history: HistoryIx) -> impl Iterator<Item = Placed> {
        let by_history = self.reads_by_history.get_or_init(|| {
            let reads = &self.execution.reads;
            Buckets::new(self.doc.reads.len(), |read| Some(scatter(reads[read]?.after.history)))
        });
        by_history.candidates(scatter(history)).filter_map(move |read| {
            Some((read, self.execution.reads[read].filter(|site| site.after.history == history)?))
        })
    }

    /// The other reads of the same object on the same messages.
    pub(super) fn peers(&self, read: ReadIx) -> impl Iterator<Item = Placed> {
        let key =
            |read: ReadIx| Some((self.execution.reads[read]?.set?, self.doc.reads[read].object));
        // A set is a hash already.
        let hash = |(set, object): ([u64; 2], ObjectIx)| set[0] ^ scatter(object);
        let by_set = self
            .reads_by_set
            .get_or_init(|| Buckets::new(self.doc.reads.len(), |read| key(read).map(hash)));
        let wanted = key(read);
        let candidates = by_set.candidates(wanted.map_or(0, hash));
        candidates.filter_map(move |other| {
            let site = self.execution.reads[other]?;
            (other != read && wanted.is_some() && key(other) == wanted).then_some((other, site))
        })
    }

    /// Whether two reads agree, if they have something to compare.
    pub(super) fn reads_agree(&self, one: ReadIx, other: ReadIx) -> Option<bool> {
        let digest =
            |read: ReadIx| self.doc.reads[read].digest.map(|text| self.doc.shown.get(text));
        let digests = digest(one).zip(digest(other)).map(|(one, other)| one == other);
        self.values_agree(one, other).into_iter().chain(digests).min()
    }

    pub(super) fn values_agree(&self, one: ReadIx, other: ReadIx) -> Option<bool> {
        let is_touched = self.execution.reads[one].is_some_and(|site| site.is_touched);
        let (one, other, shown) = (self.doc.reads[one], self.doc.reads[other], &self.doc.shown);
        let values = [shown.get(one.value?), shown.get(other.value?)];
        Some(self.execution.reads_agree(self.doc, one.object, values, is_touched))
    }

    /// The value of a read, or its digest.
    pub(super) fn shown(&self, read: ReadIx, digest: bool) -> &'a [u8] {
        let read = self.doc.reads[read];
        (if digest { read.digest } else { read.value }).map_or(&[], |text| self.doc.shown.get(text))
    }

    /// `a (line 3) and b (line 9)`: each node's first read among `reads`.
    pub(super) fn readers(&self, reads: impl Iterator<Item = ReadSite>) -> (String, Vec<EventIx>) {
        let mut met = HashSet::default();
        let firsts = Vec::from_iter(reads.filter(|site| met.insert(site.after.history)));
        let name =
            |site: &ReadSite| format!("{} ({})", self.node(site.after.history), self.line(site.at));
        let names = Vec::from_iter(firsts.iter().take(4).map(name));
        let unnamed = (names.len()..firsts.len()).map(|_| String::new());
        (
            listed(names.into_iter().chain(unnamed), 4),
            Vec::from_iter(firsts.iter().map(|site| site.at)),
        )
    }
}
