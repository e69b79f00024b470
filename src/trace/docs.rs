//! The documents of a run, of which the small ones are built only when asked for.

use std::borrow::Cow;
use std::ops;
use std::sync::OnceLock;

use super::adder::Adder;
use super::deferred::{DeferredRecords, Waiting};
use super::stretches::{Stretch, Stretches};
use super::*;
use crate::collections::{Index, PaddedSlice};

use crate::datatype::FieldRole;

/// The first documents are built at once: a run that has few gains nothing from waiting.
const EAGER: usize = 32;
/// A document that has more events put aside than this is built.
const MAX_WAITING: u32 = 1024;
/// The same for `state` events, which are compared only at the end anyway.
const MAX_WAITING_STATES: u32 = 1 << 16;

#[derive(Default)]
struct Entry {
    built: OnceLock<Box<Doc>>,
    waiting: Waiting,
    /// The one datatype of the operations that wait.
    datatype: Option<Datatype>,
    /// Whether those among them that have a value have stamps.
    is_stamped: Option<bool>,
}

#[derive(Default)]
pub(crate) struct Docs {
    entries: Table<DocIx, Entry>,
    names: Interner<DocIx>,
    /// The document of events that name none.
    pub unnamed: Option<DocIx>,

    deferred: DeferredRecords,
    /// Whether records may be put aside. Documents that wait are not among those that changed.
    pub may_wait: bool,
}

impl Docs {
    #[inline(always)]
    pub(super) fn named(&mut self, name: Option<PaddedSlice>) -> DocIx {
        if let (None, Some(doc)) = (name, self.unnamed) {
            return doc;
        }
        let doc = self.names.intern(name.unwrap_or(UNNAMED.into()));
        self.entries.reach(doc);
        self.unnamed = self.unnamed.or(name.is_none().then_some(doc));
        doc
    }

    /// Whether a document of this name, or [`UNNAMED`], has had an event.
    pub(super) fn has(&self, name: &[u8]) -> bool {
        self.names.find(name).is_some()
    }

    /// The document of this name, if it is built.
    pub(super) fn find_built(&self, name: Option<&[u8]>) -> Option<DocIx> {
        self.names.find(name.unwrap_or(UNNAMED)).filter(|&index| self.built(index).is_some())
    }

    #[inline(always)]
    pub(super) fn can_wait(&self, doc: DocIx) -> bool {
        doc.ix() >= EAGER && self.may_wait && self.entries[doc].built.get().is_none()
    }

    /// Loads what putting aside a stretch of each of `docs` will touch. It lies all over memory.
    pub(super) fn warm(&self, docs: &[DocIx]) {
        let mut all = 0;
        for &doc in docs {
            all |= self.deferred.touch(&self.entries[doc].waiting);
        }
        std::hint::black_box(all);
    }

    /// Puts aside a stretch of a document that can wait, if adding it later cannot fail.
    #[inline(always)]
    pub(super) fn put_aside(
        &mut self,
        doc: DocIx,
        at: EventIx,
        (stretch, stretches): (&Stretch, &Stretches),
        declared: Option<Datatype>,
    ) -> bool {
        let entry = &mut self.entries[doc];
        let (mut datatype, mut is_stamped) = (declared.or(entry.datatype), entry.is_stamped);
        for &(kind, roles) in &stretches.shapes[stretch.shapes] {
            let (own, has) = (Datatype::of_fields(kind, roles, declared), |role| roles.has(role));
            let keeps_to_stamps = !has(FieldRole::Value)
                || *is_stamped.get_or_insert(has(FieldRole::Stamp)) == has(FieldRole::Stamp);
            let cannot_fail = *datatype.get_or_insert(own) == own
                && keeps_to_stamps
                && !has(FieldRole::Child)
                && !own.definition().named_by_value;
            if !cannot_fail {
                return false;
            }
        }
        let most = if stretch.claim.is_some() { MAX_WAITING_STATES } else { MAX_WAITING };
        let waits = stretch.is_usual && entry.waiting.has_room(most);
        if waits {
            self.deferred.push(&mut entry.waiting, at, stretch, &stretches.bytes);
            (entry.datatype, entry.is_stamped) = (datatype, is_stamped);
        }
        waits
    }

    /// A document that waits, built for the caller alone.
    fn build(&self, index: DocIx, batch: &mut Batch) -> Doc {
        let mut doc = Doc::default();
        doc.name = Some(self.names.get(index)).filter(|name| *name != UNNAMED).map(<[u8]>::to_vec);
        let Entry { ref waiting, datatype, .. } = self.entries[index];
        let numbers = self.deferred.unpack(waiting, batch);
        doc.make_room_for(batch);
        let mut adder =
            Adder { doc: &mut doc, batch, declared: datatype, op_check: None, known: None };
        for (number, record) in batch.records.iter().enumerate() {
            let node = adder.doc.node(batch.padded(record.node));
            let added = adder.add(record, node, numbers[number]);
            debug_assert!(added.is_ok(), "only records that cannot fail are put aside");
        }
        doc
    }

    /// A document, which is not kept if it has to be built. `spare` is only there for its buffers.
    pub fn peek(&self, index: DocIx, spare: &mut Batch) -> Cow<'_, Doc> {
        self.built(index).map_or_else(|| Cow::Owned(self.build(index, spare)), Cow::Borrowed)
    }

    /// The document, unless it still waits.
    pub fn built(&self, index: DocIx) -> Option<&Doc> {
        self.entries[index].built.get().map(|doc| &**doc)
    }

    pub fn all_built(&self) -> impl Iterator<Item = &Doc> {
        self.entries.keys().filter_map(|index| self.built(index))
    }

    pub(super) fn all_built_mut(&mut self) -> impl Iterator<Item = &mut Doc> {
        self.entries.values_mut().filter_map(|entry| entry.built.get_mut().map(|doc| &mut **doc))
    }

    /// The documents that have an event other than a note.
    pub fn taking_part(&self) -> impl Iterator<Item = DocIx> {
        self.entries.keys().filter(|&index| self.built(index).is_none_or(|doc| doc.events > 0))
    }

    /// Every document, which builds those that wait.
    pub fn values(&self) -> impl Iterator<Item = &Doc> {
        self.entries.keys().map(|index| &self[index])
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline(always)]
    pub(super) fn get_mut(&mut self, index: DocIx) -> &mut Doc {
        if self.built(index).is_none() {
            let _ = &self[index];
            self.entries[index].waiting = Waiting::default();
        }
        self.entries[index].built.get_mut().expect("the document was built just above")
    }
}

impl ops::Index<DocIx> for Docs {
    type Output = Doc;

    fn index(&self, index: DocIx) -> &Doc {
        self.entries[index].built.get_or_init(|| Box::new(self.build(index, &mut Batch::default())))
    }
}
