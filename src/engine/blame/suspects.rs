//! A history's suspects, and how they travel with events that break no rule.

use super::*;
use crate::collections::{Index, Sparse};

/// The faults that a history's later trouble is put down to.
#[derive(Clone, Default)]
pub(super) struct Suspects {
    /// The first broken axiom or error.
    pub first: Option<Cause>,
    /// There was more than one.
    pub several: bool,
    /// Since the object's last correct read.
    pub by_object: ByObject,
}

impl Suspects {
    #[inline]
    pub fn note(&mut self, cause: Cause) {
        self.several |= *self.first.get_or_insert(cause) != cause;
    }

    fn is_empty(&self) -> bool {
        self.first.is_none() && self.by_object.0.is_none()
    }
}

/// The first cause that is set for each object. It is cheap to clone.
#[derive(Clone, Default)]
pub(super) struct ByObject(Option<Sparse<Option<Cause>>>);

impl ByObject {
    #[inline(always)]
    pub fn on(&self, object: ObjectIx) -> Option<Cause> {
        *self.0.as_ref()?.get(object.ix())?
    }

    #[inline(always)]
    pub fn set(&mut self, object: ObjectIx, cause: Cause) {
        if self.on(object).is_none() {
            self.put(object, Some(cause));
        }
    }

    pub fn clear(&mut self, object: ObjectIx) {
        if self.on(object).is_some() {
            self.put(object, None);
        }
    }

    fn put(&mut self, object: ObjectIx, cause: Option<Cause>) {
        let causes = self.0.get_or_insert_default();
        *causes.get_mut(object.ix()) = cause;
        if cause.is_none() {
            causes.prune(object.ix());
        }
    }

    fn add_all(&mut self, other: &Self) {
        let Some(causes) = &other.0 else { return };
        causes.for_each(|object, &cause| {
            cause.into_iter().for_each(|cause| self.set(ObjectIx::new(object), cause));
        });
    }
}

impl Blame {
    /// `is_known` says that the message has exactly one broadcast, or needs none.
    #[inline(always)]
    pub fn delivered(
        &mut self,
        doc: &Doc,
        execution: &Execution,
        history: HistoryIx,
        message: MsgIx,
        is_known: bool,
    ) {
        if !self.flawed.is_empty()
            && let Some(&cause) = self.flawed.get(&message)
        {
            self.suspect_message(doc, execution, history, message, cause);
        }
        if !is_known {
            self.suspect_message(doc, execution, history, message, Cause::Unknown(message));
        }
    }

    /// Whether delivering `message` makes it a suspect.
    #[inline]
    pub fn is_flawed(&self, message: MsgIx) -> bool {
        self.flawed.contains_key(&message)
    }

    /// Whether a history has met no broken axiom and no error.
    pub fn is_clear(&self, history: HistoryIx) -> bool {
        self.first(history).is_none()
    }

    /// A correct read clears its object.
    pub fn read(&mut self, doc: &Doc, execution: &Execution, read: ReadIx) {
        let Some(site) = execution.reads[read].filter(|_| !execution.terms.partial) else { return };
        let (history, object) = (site.after.history, doc.reads[read].object);
        let Some(cause) = self.suspicion(execution, history, object).or(self.first(history)) else {
            return;
        };
        *self.reads.reach(read) = Some(cause);
        if site.right.or(site.right_values) == Some(true) && site.right_values != Some(false) {
            self.histories.reach(history).by_object.clear(object);
        }
    }

    pub fn state(&mut self, history: HistoryIx, state: StateIx) {
        self.states.extend(self.first(history).map(|cause| (state, cause)));
    }

    fn of(&self, history: HistoryIx) -> Option<Suspects> {
        self.histories.get(history).filter(|suspects| !suspects.is_empty()).cloned()
    }

    pub fn snapshot(&mut self, history: HistoryIx, snapshot: SnapshotIx) {
        self.snapshots.extend(self.of(history).map(|suspects| (snapshot, suspects)));
    }

    pub fn unknown_merge(&mut self, history: HistoryIx, snapshot: SnapshotIx) {
        self.histories.reach(history).first.get_or_insert(Cause::Snapshot(snapshot));
    }

    pub fn begin_merge(&mut self, snapshot: SnapshotIx) {
        self.merging = self.snapshots.get(&snapshot).and_then(|suspects| suspects.first);
    }

    pub fn end_merge(&mut self, history: HistoryIx, snapshot: SnapshotIx) {
        self.merging = None;
        let Some(theirs) = self.snapshots.get(&snapshot) else { return };
        let ours = self.histories.reach(history);
        ours.several |= theirs.several;
        theirs.first.into_iter().for_each(|cause| ours.note(cause));
        ours.by_object.add_all(&theirs.by_object);
    }

    /// `history` starts where the one stood that first joined from `prefix`.
    pub fn join_from(&mut self, history: HistoryIx, prefix: Option<Prefix>) {
        let theirs = prefix.and_then(|prefix| self.joins.get(&prefix));
        *self.histories.reach(history) = theirs.cloned().unwrap_or_default();
    }

    pub fn remember_join(&mut self, history: HistoryIx, prefix: Prefix) {
        self.joins.extend(self.of(history).map(|suspects| (prefix, suspects)));
    }
}
