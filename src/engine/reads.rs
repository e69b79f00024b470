//! Where each read stands, and the first one made on each set of messages.

use std::ops;

use crate::collections::{HashMap, Table, index};
use crate::datatype::ShownOrder;
use crate::network::Prefix;
use crate::trace::{Doc, EventIx, ObjectIx, Read, ReadIx};

/// Where a read stands, and how it fared.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ReadSite {
    pub at: EventIx,
    /// What its history had delivered.
    pub after: Prefix,
    /// A hash of that set, unless the set is not known.
    pub set: Option<[u64; 2]>,
    /// Whether it matches the reference, if that could be judged.
    pub right: Option<bool>,
    /// Likewise for its `values`.
    pub right_values: Option<bool>,
    /// Its history is known to have applied an operation to the object.
    pub is_touched: bool,
}

/// `["ab"]` and `["a","b"]` both agree with `"ab"` but not with each other, so each form keeps its
/// own first read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Digest,
    Text,
    Value,
    AllValues,
}

impl Form {
    #[inline]
    pub fn of_value(value: &[u8]) -> Self {
        if value.starts_with(b"\"") { Form::Text } else { Form::Value }
    }
}

index! {
 FirstsIx;
}

/// The hash of a set of messages, and an object.
type Subject = ([u64; 2], ObjectIx);

#[derive(Default)]
pub(crate) struct ReadLog {
    sites: Table<ReadIx, Option<ReadSite>>,
    /// For each set of messages and object that was read, its first read in each [`Form`].
    firsts: Table<FirstsIx, (Subject, [Option<ReadIx>; 4])>,
    /// The first of those with each number of messages. Reads that follow each other have about the
    /// same number, so this stays in the cache, as a hash table would not.
    by_size: Vec<Option<FirstsIx>>,
    others: HashMap<Subject, FirstsIx>,
    pub(super) orders: Vec<ShownOrder>,
    /// Some read's `values` were passed over, because nothing had shown its object's datatype yet.
    pub has_untyped_values: bool,
}

impl ReadLog {
    #[inline]
    pub(super) fn place(&mut self, read: ReadIx, site: ReadSite) {
        *self.sites.reach(read) = Some(site);
    }

    /// Makes a read that is placed the first in each of its forms that has none yet.
    pub(super) fn remember(&mut self, doc: &Doc, read: ReadIx) {
        let Read { object, value, digest } = doc.reads[read];
        let Some(ReadSite { set: Some(set), after, .. }) = self[read] else { return };
        let (subject, size) = ((set, object), after.len as usize);
        let known = self.find(subject, size).unwrap_or_else(|| self.add(subject, size));
        let firsts = &mut self.firsts[known].1;
        if let Some(value) = value {
            firsts[Form::of_value(doc.shown.get(value)) as usize].get_or_insert(read);
        }
        if digest.is_some() {
            firsts[Form::Digest as usize].get_or_insert(read);
        }
        if doc.all_values.contains_key(&read) {
            firsts[Form::AllValues as usize].get_or_insert(read);
        }
    }

    /// The first read in `form` of the same object on the same messages as `read`.
    #[inline]
    pub(super) fn first_like(&self, doc: &Doc, read: ReadIx, form: Form) -> Option<ReadIx> {
        self.firsts_like(doc, read)?[form as usize]
    }

    /// The same for every [`Form`].
    #[inline]
    pub(super) fn firsts_like(&self, doc: &Doc, read: ReadIx) -> Option<&[Option<ReadIx>; 4]> {
        let site = self[read].as_ref()?;
        let subject = (site.set?, doc.reads[read].object);
        let (_, firsts) = &self.firsts[self.find(subject, site.after.len as usize)?];
        Some(firsts)
    }

    #[inline]
    fn find(&self, subject: Subject, size: usize) -> Option<FirstsIx> {
        let first = (*self.by_size.get(size)?)?;
        if self.firsts[first].0 == subject {
            Some(first)
        } else {
            self.others.get(&subject).copied()
        }
    }

    fn add(&mut self, subject: Subject, size: usize) -> FirstsIx {
        let new = self.firsts.push((subject, [None; 4]));
        self.by_size.resize(self.by_size.len().max(size + 1), None);
        match &mut self.by_size[size] {
            Some(_) => _ = self.others.insert(subject, new),
            first => *first = Some(new),
        }
        new
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (ReadIx, ReadSite)> {
        self.sites.iter().filter_map(|(read, site)| Some((read, (*site)?)))
    }
}

/// `None` for a read that the run has not reached.
impl ops::Index<ReadIx> for ReadLog {
    type Output = Option<ReadSite>;

    #[inline]
    fn index(&self, read: ReadIx) -> &Option<ReadSite> {
        self.sites.get(read).unwrap_or(&None)
    }
}
