//! Finding the items of a long table that have some key, at a fraction of the cost of a map.

use std::iter::successors;

use crate::collections::Index;

/// Chains of the indexes whose keys may be equal. It takes six bytes for each, and keeps no keys.
pub(super) struct Buckets<I> {
    firsts: Vec<Option<I>>,
    next: Vec<Option<I>>,
}

impl<I: Index> Buckets<I> {
    /// `hash` gives that of an item's key, if it has one.
    pub fn new(len: usize, mut hash: impl FnMut(I) -> Option<u64>) -> Self {
        let mut buckets = Self { firsts: vec![None; len / 2 + 1], next: vec![None; len] };
        for index in (0..len).rev() {
            if let Some(hash) = hash(I::new(index)) {
                let bucket = buckets.bucket(hash);
                buckets.next[index] = buckets.firsts[bucket].replace(I::new(index));
            }
        }
        buckets
    }

    #[inline]
    fn bucket(&self, hash: u64) -> usize {
        ((u128::from(hash) * self.firsts.len() as u128) >> 64) as usize
    }

    /// In order, all items with this hash, and a few others.
    pub fn candidates(&self, hash: u64) -> impl Iterator<Item = I> {
        successors(self.firsts[self.bucket(hash)], |index| self.next[index.ix()])
    }
}

/// A hash for a key that is an index.
#[inline]
pub(super) fn scatter(key: impl Index) -> u64 {
    (key.ix() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
