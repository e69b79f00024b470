//! Where each read stands, and the first one made on each set of messages.

use std::ops;

use crate::collections::{HashMap, Table};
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

#[derive(Default)]
pub(crate) struct ReadLog {
    sites: Table<ReadIx, Option<ReadSite>>,
    /// By [`Form`].
    firsts: HashMap<([u64; 2], ObjectIx), [Option<ReadIx>; 4]>,
    pub(super) orders: Vec<ShownOrder>,
}

impl ReadLog {
    pub(super) fn place(&mut self, read: ReadIx, site: ReadSite) {
        *self.sites.reach(read) = Some(site);
    }

    /// Makes a read that is placed the first in each of its forms that has none yet.
    pub(super) fn remember(&mut self, doc: &Doc, read: ReadIx) {
        let Read { object, value, digest } = doc.reads[read];
        let Some(set) = self[read].and_then(|site| site.set) else { return };
        let firsts = self.firsts.entry((set, object)).or_default();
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
        self.firsts.get(&(self[read]?.set?, doc.reads[read].object))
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
