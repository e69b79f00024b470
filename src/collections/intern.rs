//! Byte strings stored end to end and named by dense integers.

use std::hash::{BuildHasher, Hasher};
use std::marker::PhantomData;
use std::sync::LazyLock;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::Index;

/// An append-only list of byte strings.
#[derive(Clone, Debug)]
pub(crate) struct Arena<I> {
    bytes: Vec<u8>,
    /// The low 32 bits of where each string ends.
    ends: Vec<u32>,
    /// The strings at which `ends` wraps around. Empty below 4 GiB.
    wraps: Vec<u32>,
    index: PhantomData<I>,
}

impl<I> Default for Arena<I> {
    fn default() -> Self {
        Self { bytes: Vec::new(), ends: Vec::new(), wraps: Vec::new(), index: PhantomData }
    }
}

impl<I: Index> Arena<I> {
    pub fn push(&mut self, text: &[u8]) -> I {
        self.bytes.extend_from_slice(text);
        if (self.bytes.len() as u64 >> 32) as usize > self.wraps.len() {
            self.wraps.push(self.ends.len() as u32);
        }
        self.ends.push(self.bytes.len() as u32);
        I::new(self.ends.len() - 1)
    }

    #[inline]
    pub fn get(&self, index: I) -> &[u8] {
        let index = index.ix();
        let start = index.checked_sub(1).map_or(0, |before| self.end(before));
        &self.bytes[start..self.end(index)]
    }

    #[inline]
    fn end(&self, index: usize) -> usize {
        let low = self.ends[index];
        if self.wraps.is_empty() {
            return low as usize;
        }
        let high = self.wraps.partition_point(|&wrap| wrap as usize <= index);
        ((high as u64) << 32 | u64::from(low)) as usize
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }
}

/// An [`Arena`] that holds each string once.
#[derive(Clone, Debug)]
pub(crate) struct Interner<I> {
    arena: Arena<I>,
    table: HashTable<I>,
}

impl<I> Default for Interner<I> {
    fn default() -> Self {
        Self { arena: Arena::default(), table: HashTable::new() }
    }
}

#[inline]
fn hash(text: &[u8]) -> u64 {
    static SEED: LazyLock<RandomState> = LazyLock::new(RandomState::default);
    let mut hasher = SEED.build_hasher();
    hasher.write(text);
    hasher.finish()
}

impl<I: Index> Interner<I> {
    #[inline]
    pub fn intern(&mut self, text: &[u8]) -> I {
        let hashed = hash(text);
        match self.table.find(hashed, |&known| self.arena.get(known) == text) {
            Some(&known) => known,
            None => self.insert(hashed, text),
        }
    }

    fn insert(&mut self, hashed: u64, text: &[u8]) -> I {
        if self.table.len() == self.table.capacity() {
            // Refilling in arena order reads memory in sequence; the table's own growth would not.
            self.table = HashTable::with_capacity(self.table.capacity() + 1);
            for index in (0..self.arena.len()).map(I::new) {
                self.enter(hash(self.arena.get(index)), index);
            }
        }
        let index = self.arena.push(text);
        self.enter(hashed, index);
        index
    }

    #[inline]
    fn enter(&mut self, hashed: u64, index: I) {
        self.table.insert_unique(hashed, index, |&known| hash(self.arena.get(known)));
    }

    pub fn find(&self, text: &[u8]) -> Option<I> {
        self.table.find(hash(text), |&known| self.arena.get(known) == text).copied()
    }

    #[inline]
    pub fn get(&self, index: I) -> &[u8] {
        self.arena.get(index)
    }

    pub fn len(&self) -> usize {
        self.arena.len()
    }
}
