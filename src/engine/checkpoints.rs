//! Reference states that are kept so that a finding need not replay its history from the start.

use std::collections::BTreeMap;

use crate::collections::Table;
use crate::datatype::States;
use crate::network::{HistoryIx, Prefix};
use crate::trace::{Doc, ObjectIx};

/// A document has about so many checkpoints at most, and they are at least so many deliveries apart.
const MOST: usize = 512;
const LEAST_APART: usize = 256;

#[derive(Default)]
pub(super) struct Checkpoints {
    /// The states of all objects, or those of one object and its children.
    kept: BTreeMap<(Option<ObjectIx>, Prefix), States>,
    /// `None` in a run from which no findings will be made.
    apart: Option<u32>,
    last: Table<HistoryIx, u32>,
}

impl Checkpoints {
    pub fn of(doc: &Doc) -> Self {
        Self { apart: Some((doc.events / MOST).max(LEAST_APART) as u32), ..Self::default() }
    }

    /// Keeps a history's current states, unless its last checkpoint is near.
    #[inline]
    pub fn offer(&mut self, prefix: Prefix, states: &States) {
        if self.apart.is_some_and(|apart| prefix.len >= *self.last.reach(prefix.history) + apart) {
            self.last[prefix.history] = prefix.len;
            self.kept.insert((None, prefix), states.clone());
        }
    }

    /// Keeps the outcome of a replay of so many `steps`, if that was long.
    pub fn add_replay(&mut self, object: ObjectIx, prefix: Prefix, steps: usize, states: &States) {
        if steps >= LEAST_APART {
            self.kept.insert((Some(object), prefix), states.clone());
        }
    }

    /// The longest beginning of `prefix` after which the state of `object` is kept.
    pub fn nearest(&self, object: ObjectIx, prefix: Prefix) -> Option<(u32, &States)> {
        let nearest = [None, Some(object)].into_iter().filter_map(|scope| {
            self.kept.range((scope, Prefix { len: 0, ..prefix })..=(scope, prefix)).next_back()
        });
        nearest.map(|((_, prefix), states)| (prefix.len, states)).max_by_key(|&(len, _)| len)
    }
}
