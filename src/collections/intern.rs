//! Byte strings named by dense integers.
//!
//! Nearly every id, name and value is short. Those are kept as one 16-byte key, which is hashed,
//! compared and ordered as an integer.

use std::hash::{BuildHasher, Hasher};
use std::sync::LazyLock;

use foldhash::fast::RandomState;

use super::{Arena, Buffer, Index, Table, warm};

/// Up to 15 bytes, zeros, and the length; or [`LONG`] last, after a hash and a place in the arena.
type Key = [u8; 16];
const LONG: u8 = 0xff;
/// Up to this many strings are searched without a table.
const FEW: usize = 8;
/// A table with fewer entries than this stays in the cache.
const CACHED: usize = 1 << 12;

/// The first `len` bytes of a buffer. If the buffer goes on, a short string is read in one load.
#[derive(Clone, Copy)]
pub(crate) struct PaddedSlice<'a> {
    pub buffer: &'a [u8],
    pub len: usize,
}

impl<'a> From<&'a [u8]> for PaddedSlice<'a> {
    #[inline]
    fn from(buffer: &'a [u8]) -> Self {
        Self { buffer, len: buffer.len() }
    }
}

impl<'a> PaddedSlice<'a> {
    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        &self.buffer[..self.len]
    }

    /// For a short string, a write of fixed size beats a copy of unknown length.
    #[inline(always)]
    pub fn append_to(self, out: &mut Buffer) {
        match self.buffer.first_chunk::<16>().filter(|_| self.len <= 16) {
            Some(&chunk) => out.put(chunk, self.len),
            None => out.append(self.bytes()),
        }
    }

    #[inline(always)]
    fn short_key(self) -> Option<u128> {
        const MASKS: [u128; 16] = {
            let (mut masks, mut len) = ([0; 16], 0);
            while len < 16 {
                masks[len] = (1 << (8 * len)) - 1;
                len += 1;
            }
            masks
        };
        let mask = MASKS.get(self.len)?;
        let bytes = self.buffer.first_chunk().copied().unwrap_or_else(|| padded(self.bytes()));
        Some(u128::from_le_bytes(bytes) & mask | (self.len as u128) << 120)
    }
}

#[cold]
fn padded(text: &[u8]) -> Key {
    let mut key = [0; 16];
    key[..text.len()].copy_from_slice(text);
    key
}

super::index!(LongIx;);

#[derive(Clone, Debug)]
pub(crate) struct Interner<I> {
    keys: Table<I, Key>,
    long: Option<Box<Arena<LongIx>>>,
    /// Open addressing. The low bits of an entry hold an index plus one, and the others more of the
    /// hash, so that a search reads one cache line and seldom a wrong key.
    table: Vec<u32>,
}

impl<I> Default for Interner<I> {
    fn default() -> Self {
        Self { keys: Table::default(), long: None, table: Vec::new() }
    }
}

static SEED: LazyLock<RandomState> = LazyLock::new(RandomState::default);

#[inline(always)]
fn hash(key: u128) -> u64 {
    // A long string's key starts with its hash.
    if (key >> 120) as u8 == LONG {
        return key as u64;
    }
    let mut hasher = SEED.build_hasher();
    hasher.write_u128(key);
    hasher.finish()
}

/// The part of a hash that a table's entry holds above its index.
#[inline(always)]
fn tag(hashed: u64, mask: usize) -> u32 {
    (hashed >> 32) as u32 & !mask as u32
}

#[inline]
fn long_hash(text: &[u8]) -> u64 {
    let mut hasher = SEED.build_hasher();
    hasher.write(text);
    hasher.finish()
}

/// The hash under which every interner files `text`.
#[inline]
pub(crate) fn hash_of(text: PaddedSlice) -> u64 {
    text.short_key().map_or_else(|| long_hash(text.bytes()), hash)
}

impl<I: Index> Interner<I> {
    #[inline(always)]
    pub fn intern<'a>(&mut self, text: impl Into<PaddedSlice<'a>>) -> I {
        let text = text.into();
        match text.short_key() {
            Some(key) => self.find_short(key).unwrap_or_else(|| self.insert(key)),
            None => self.intern_long(long_hash(text.bytes()), text.bytes()),
        }
    }

    /// Like [`Self::intern`], but first tries `guess`, which spares a look into a large table.
    #[inline(always)]
    pub fn intern_guessing(&mut self, text: PaddedSlice, guess: usize) -> I {
        let is_right = self.keys.get(I::new(guess)).is_some_and(|&key| match text.short_key() {
            Some(short) => u128::from_le_bytes(key) == short,
            None => self.get(I::new(guess)) == text.bytes(),
        });
        if is_right { I::new(guess) } else { self.intern(text) }
    }

    /// Like [`Self::intern_guessing`], for a string that `other` has hashed already.
    #[inline(always)]
    pub fn intern_from<J: Index>(&mut self, other: &Interner<J>, index: J, guess: usize) -> I {
        let key = other.keys[index];
        if key[15] == LONG {
            return self.intern_long(other.hash(index), other.get(index));
        } else if self.keys.get(I::new(guess)) == Some(&key) {
            return I::new(guess);
        }
        let key = u128::from_le_bytes(key);
        self.find_short(key).unwrap_or_else(|| self.insert(key))
    }

    /// Gives `text` a new number without a search. That is only of use to [`Self::intern_from`].
    #[inline(always)]
    pub fn append(&mut self, text: PaddedSlice) -> I {
        let key = text
            .short_key()
            .unwrap_or_else(|| self.long_key(long_hash(text.bytes()), text.bytes()));
        self.keys.push(key.to_le_bytes())
    }

    pub fn append_hashes(&self, hashes: &mut Vec<u64>) {
        for &key in self.keys.values() {
            hashes.push(hash(u128::from_le_bytes(key)));
        }
    }

    #[inline(always)]
    fn hash(&self, index: I) -> u64 {
        hash(u128::from_le_bytes(self.keys[index]))
    }

    /// Loads the table's entries for strings that are about to be looked up. Together they take
    /// hardly longer to come from memory than each would alone.
    pub fn warm(&self, hashes: &[u64]) {
        if self.table.len() >= CACHED {
            let mut all = 0;
            for &hashed in hashes {
                all |= self.table[hashed as usize & (self.table.len() - 1)];
            }
            std::hint::black_box(all);
        }
    }

    /// Like [`Self::warm`], and also loads the keys, for strings that are mostly known.
    pub fn warm_keys(&self, hashes: &[u64]) {
        self.warm(hashes);
        if self.table.len() >= CACHED {
            let (mask, mut all) = (self.table.len() - 1, 0);
            for &hashed in hashes {
                let entry = self.table[hashed as usize & mask];
                // Without a branch: a string that is not there loads the first key.
                let is_found = entry & !mask as u32 == tag(hashed, mask);
                let index = (entry as usize & mask).saturating_sub(1) * usize::from(is_found);
                all |= self.keys.get(I::new(index)).map_or(0, |key| key[0]);
            }
            std::hint::black_box(all);
        }
    }

    /// Loads all strings, for a core that has not written them.
    pub fn warm_all(&self) {
        warm(self.keys.values().as_slice(), |key| key[0]);
        self.long.iter().for_each(|long| long.warm());
    }

    /// Forgets the strings, and keeps the memory.
    pub fn clear(&mut self) {
        if self.len() > 0 {
            self.table.fill(0);
            self.keys.truncate(0);
            self.long.iter_mut().for_each(|long| long.clear());
        }
    }

    #[inline(always)]
    pub fn find(&self, text: &[u8]) -> Option<I> {
        match PaddedSlice::from(text).short_key() {
            Some(key) => self.find_short(key),
            None => self.find_long(long_hash(text), text),
        }
    }

    #[inline(always)]
    fn find_short(&self, key: u128) -> Option<I> {
        self.search(|| hash(key), |index| u128::from_le_bytes(self.keys[index]) == key)
    }

    #[inline(always)]
    fn find_long(&self, hashed: u64, text: &[u8]) -> Option<I> {
        let is_it = |index: I| {
            let key = u128::from_le_bytes(self.keys[index]);
            key as u64 == hashed && (key >> 120) as u8 == LONG && self.get(index) == text
        };
        self.search(|| hashed, is_it)
    }

    #[inline(always)]
    fn search(&self, hash: impl FnOnce() -> u64, is_it: impl Fn(I) -> bool) -> Option<I> {
        let Some(mask) = self.table.len().checked_sub(1) else {
            // No early exit: which of a few nodes comes next cannot be predicted.
            let mut found = None;
            for index in self.keys.keys() {
                found = if is_it(index) { Some(index) } else { found };
            }
            return found;
        };
        let hashed = hash();
        let (tag, mut at) = (tag(hashed, mask), hashed as usize);
        loop {
            let entry = self.table[at & mask];
            if entry == 0 {
                return None;
            }
            let index = I::new((entry as usize & mask) - 1);
            if entry & !mask as u32 == tag && is_it(index) {
                return Some(index);
            }
            at = at.wrapping_add(1);
        }
    }

    fn intern_long(&mut self, hashed: u64, text: &[u8]) -> I {
        self.find_long(hashed, text).unwrap_or_else(|| {
            let key = self.long_key(hashed, text);
            self.insert(key)
        })
    }

    fn long_key(&mut self, hashed: u64, text: &[u8]) -> u128 {
        let place = self.long.get_or_insert_default().push(text).ix() as u128;
        u128::from(LONG) << 120 | place << 64 | u128::from(hashed)
    }

    #[inline(never)]
    fn insert(&mut self, key: u128) -> I {
        let index = self.keys.push(key.to_le_bytes());
        if self.keys.len() * 4 <= self.table.len() * 3 {
            self.enter(index);
        } else if self.keys.len() > FEW {
            // Growing costs a cache miss for each string, so it goes in great strides at first.
            let factor = if self.table.len() < 1 << 20 { 4 } else { 2 };
            let size = (self.table.len() * factor).max(8 * FEW);
            // Fresh zeroed pages would be faulted in twice, since an entry is read before it is set.
            self.table.clear();
            self.table.reserve_exact(size);
            self.table.resize(size, 0);
            for index in 0..self.keys.len() {
                self.enter(I::new(index));
            }
        }
        index
    }

    #[inline(always)]
    fn enter(&mut self, index: I) {
        let (hashed, mask) = (self.hash(index), self.table.len() - 1);
        let mut at = hashed as usize & mask;
        while self.table[at] != 0 {
            at = (at + 1) & mask;
        }
        self.table[at] = tag(hashed, mask) | (index.ix() as u32 + 1);
    }

    #[inline(always)]
    pub fn get(&self, index: I) -> &[u8] {
        let key = &self.keys[index];
        match &self.long {
            Some(long) if key[15] == LONG => {
                long.get(LongIx::new((u128::from_le_bytes(*key) >> 64) as u32 as usize))
            }
            _ => &key[..usize::from(key[15] & 15)],
        }
    }

    /// Whether one string sorts before another.
    #[inline(always)]
    pub fn less(&self, one: I, other: I) -> bool {
        let (first, second) = (self.keys[one], self.keys[other]);
        match (first[15] | second[15]) == LONG {
            true => self.get(one) < self.get(other),
            false => u128::from_be_bytes(first) < u128::from_be_bytes(second),
        }
    }

    /// A number that never sorts two strings the wrong way round, though it may tie them.
    #[inline(always)]
    pub fn prefix(&self, index: I) -> u64 {
        let key = &self.keys[index];
        let bytes = if key[15] == LONG { self.get(index) } else { key };
        bytes.first_chunk().map_or(0, |&first| u64::from_be_bytes(first))
    }

    pub fn reserve(&mut self, more: usize) {
        self.keys.reserve(more);
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.keys.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strings_of_any_length_come_back_once_and_in_order() {
        let (mut rng, mut interner) = (fastrand::Rng::with_seed(5), Interner::<LongIx>::default());
        let mut other = Interner::<LongIx>::default();
        let mut known = std::collections::BTreeMap::new();
        for _ in 0..5000 {
            let buffer = Vec::from_iter((0..rng.usize(..40)).map(|_| [0, 1, 0xff][rng.usize(..3)]));
            let text = PaddedSlice { buffer: &buffer, len: rng.usize(..=buffer.len()) };
            assert_eq!(interner.find(text.bytes()), known.get(text.bytes()).copied());
            let index = if rng.bool() {
                interner.intern_guessing(text, rng.usize(..20))
            } else {
                let local = if rng.bool() { other.intern(text) } else { other.append(text) };
                assert_eq!(other.hash(local), hash_of(text));
                interner.intern_from(&other, local, rng.usize(..20))
            };
            if rng.u8(..50) == 0 {
                other.clear();
            }
            assert_eq!(*known.entry(text.bytes().to_vec()).or_insert(index), index);
            assert_eq!(interner.get(index), text.bytes());
        }
        assert_eq!(interner.len(), known.len());
        assert!(known.values().is_sorted_by_key(|&index| interner.prefix(index)));
        assert!(known.values().is_sorted_by(|&&low, &&high| interner.less(low, high)));
    }
}
