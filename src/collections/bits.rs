//! A set of indexes that is cheap to clone.

use std::marker::PhantomData;
use std::ops::ControlFlow;

use super::{Index, Sparse};

/// How many words are kept at hand.
const OPEN: usize = 8;

#[derive(Clone)]
pub(crate) struct Bits<I> {
    /// The highest words, from `first_open` on. Nearly every access is to something recent.
    open: [u64; OPEN],
    first_open: usize,
    /// The words below those.
    words: Sparse<u64>,
    /// So many of the first words are full, so that nothing can be lacking there.
    full: usize,
    len: usize,
    index: PhantomData<I>,
}

impl<I> Default for Bits<I> {
    fn default() -> Self {
        Self {
            open: [0; OPEN],
            first_open: 0,
            words: Sparse::default(),
            full: 0,
            len: 0,
            index: PhantomData,
        }
    }
}

impl<I: Index> Bits<I> {
    /// The word that holds `index`, and its bit there.
    #[inline]
    pub fn place(index: I) -> (usize, u64) {
        (index.ix() / 64, 1 << (index.ix() % 64))
    }

    /// The indexes that the bits of `mask` stand for in word number `word`.
    #[inline]
    pub fn members(word: usize, mut mask: u64) -> impl Iterator<Item = I> {
        std::iter::from_fn(move || {
            let bit = (mask != 0).then(|| mask.trailing_zeros())?;
            mask &= mask - 1;
            Some(I::new(word * 64 + bit as usize))
        })
    }

    #[inline(always)]
    pub fn word(&self, word: usize) -> u64 {
        #[cfg(test)]
        super::work::step();
        match self.open.get(word.wrapping_sub(self.first_open)) {
            Some(&mask) => mask,
            None => self.far_word(word),
        }
    }

    #[inline(never)]
    fn far_word(&self, word: usize) -> u64 {
        match word < self.full {
            true => u64::MAX,
            false => self.words.get(word).copied().unwrap_or(0),
        }
    }

    #[inline(always)]
    fn word_mut(&mut self, word: usize) -> &mut u64 {
        #[cfg(test)]
        super::work::step();
        match word.wrapping_sub(self.first_open) {
            at @ ..OPEN => &mut self.open[at],
            _ => self.far_word_mut(word),
        }
    }

    fn far_word_mut(&mut self, word: usize) -> &mut u64 {
        if word < self.first_open {
            return self.words.get_mut(word);
        }
        let closing = (word + 1 - OPEN - self.first_open).min(OPEN);
        for at in 0..closing {
            if self.open[at] != 0 {
                *self.words.get_mut(self.first_open + at) = self.open[at];
            }
        }
        for at in 0..OPEN {
            self.open[at] = if at + closing < OPEN { self.open[at + closing] } else { 0 };
        }
        self.first_open = word + 1 - OPEN;
        &mut self.open[OPEN - 1]
    }

    #[inline(always)]
    pub fn contains(&self, index: I) -> bool {
        let (word, bit) = Self::place(index);
        self.word(word) & bit != 0
    }

    /// Adds `index` and tells whether it is new.
    #[inline(always)]
    pub fn insert(&mut self, index: I) -> bool {
        let (word, bit) = Self::place(index);
        let word = self.word_mut(word);
        let new = *word & bit == 0;
        *word |= bit;
        if *word == u64::MAX {
            self.count_full_words();
        }
        self.len += usize::from(new);
        new
    }

    #[inline(never)]
    fn count_full_words(&mut self) {
        while self.word(self.full) == u64::MAX {
            self.full += 1;
        }
    }

    #[inline]
    pub fn remove(&mut self, index: I) {
        let (at, bit) = Self::place(index);
        let word = self.word_mut(at);
        let was = std::mem::replace(word, *word & !bit);
        self.full = self.full.min(at);
        self.len -= usize::from(was & bit != 0);
        if was & !bit == 0 && at < self.first_open {
            self.words.prune(at);
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn to_vec(&self) -> Vec<I> {
        let mut members = Vec::with_capacity(self.len);
        self.for_each_word(|word, mask| members.extend(Self::members(word, mask)));
        members
    }

    /// The set as plain words, for many tests in a row.
    pub fn to_words(&self) -> Vec<u64> {
        let mut words = vec![0; self.first_open + OPEN];
        self.for_each_word(|word, mask| words[word] = mask);
        words
    }

    pub fn for_each_word(&self, mut visit: impl FnMut(usize, u64)) {
        let mut visit = |word, &mask: &u64| {
            if mask != 0 {
                visit(word, mask);
            }
        };
        self.words.for_each(&mut visit);
        (self.first_open..).zip(&self.open).for_each(|(word, mask)| visit(word, mask));
    }

    /// The least members that `other` lacks, up to `most` of them.
    pub fn not_in(&self, other: &Self, most: usize) -> Vec<I> {
        let mut found = Vec::new();
        self.words_not_in(other, &mut |word, mask| {
            found.extend(Self::members(word, mask).take(most - found.len()));
            if found.len() < most { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        found
    }

    /// Visits in order each word that has members which `other` lacks, with those.
    fn words_not_in(&self, other: &Self, visit: &mut dyn FnMut(usize, u64) -> ControlFlow<()>) {
        let mut visit =
            |word, &mask: &u64| match if mask == 0 { 0 } else { mask & !other.word(word) } {
                0 => ControlFlow::Continue(()),
                apart => visit(word, apart),
            };
        let has_closed = other.full < self.first_open;
        let covers = |theirs: &u64, ours: &u64| ours & !theirs == 0;
        if has_closed
            && self.words.walk_apart(&other.words, other.full, covers, &mut visit).is_break()
        {
            return;
        }
        for at in other.full.saturating_sub(self.first_open)..OPEN {
            if visit(self.first_open + at, &self.open[at]).is_break() {
                return;
            }
        }
    }

    pub fn first_not_in(&self, other: &Self) -> Option<I> {
        let mut first = None;
        self.words_not_in(other, &mut |word, mask| {
            first = Self::members(word, mask).next();
            ControlFlow::Break(())
        });
        first
    }

    /// How many members `other` lacks. Only the smaller set is walked.
    pub fn count_not_in(&self, other: &Self) -> usize {
        match self.len <= other.len {
            true => self.not_in(other, usize::MAX).len(),
            false => self.len - other.len + other.not_in(self, usize::MAX).len(),
        }
    }

    /// Adds the members of `other`. The outcome shares its parts with the larger of the two, which
    /// keeps later comparisons with that one's relatives cheap.
    pub fn add_all(&mut self, other: &Self) {
        let lacked = match self.len < other.len {
            true => std::mem::replace(self, other.clone()).not_in(other, usize::MAX),
            false => other.not_in(self, usize::MAX),
        };
        lacked.into_iter().for_each(|index| _ = self.insert(index));
    }
}

impl<I: Index> PartialEq for Bits<I> {
    fn eq(&self, other: &Self) -> bool {
        self.len == other.len && self.first_not_in(other).is_none()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::collections::work;

    crate::collections::index!(Ix;);

    #[test]
    fn a_hole_in_a_full_stretch_is_found() {
        let mut all = Bits::default();
        (0..70_000).for_each(|index| _ = all.insert(Ix::new(index)));
        for hole in [0, 1023, 1024, 20_000, 69_999].map(Ix::new) {
            let mut most = all.clone();
            most.remove(hole);
            assert_eq!(all.not_in(&most, 2), [hole]);
            most.insert(hole);
            assert!(all == most);
        }
    }

    #[test]
    fn what_is_found_covered_is_not_compared_again_until_either_side_changes() {
        let [mut thirds, mut most] = [3, 1].map(|step| {
            let mut bits = Bits::default();
            (3..200_000).step_by(step).for_each(|index| _ = bits.insert(Ix::new(index)));
            bits
        });
        let steps = [(); 2].map(|()| work::of(|| assert_eq!(thirds.not_in(&most, 9), [])));
        assert!(5 * steps[1] < steps[0], "{steps:?}");
        most.remove(Ix::new(60_000));
        assert_eq!(thirds.not_in(&most, 9), [60_000].map(Ix::new));
        most.remove(Ix::new(100_000));
        assert_eq!(thirds.not_in(&most, 9), [60_000].map(Ix::new));
        thirds.insert(Ix::new(100_000));
        assert_eq!(thirds.not_in(&most, 9), [60_000, 100_000].map(Ix::new));
    }

    #[test]
    fn clones_change_apart_and_each_behaves_as_a_set() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut sets = vec![(Bits::<Ix>::default(), BTreeSet::new())];
        for _ in 0..4000 {
            let scale = rng.usize(1..22);
            let index = Ix::new(rng.usize(..1 << scale));
            let pick = rng.usize(..sets.len());
            let other = sets[rng.usize(..sets.len())].clone();
            let (bits, plain) = &mut sets[pick];
            if rng.bool() {
                assert_eq!(bits.insert(index), plain.insert(index));
            } else {
                bits.remove(index);
                plain.remove(&index);
            }
            assert_eq!(bits.contains(index), plain.contains(&index));
            assert_eq!(bits.len(), plain.len());
            assert_eq!(bits.to_vec(), Vec::from_iter(plain.iter().copied()));
            assert_eq!(bits.first_not_in(&other.0), plain.difference(&other.1).next().copied());
            if rng.usize(..20) == 0 {
                assert_eq!(bits.count_not_in(&other.0), plain.difference(&other.1).count());
                let mut both = bits.clone();
                both.add_all(&other.0);
                assert_eq!(both.to_vec(), Vec::from_iter(plain.union(&other.1).copied()));
            }
            if rng.usize(..200) == 0 {
                sets.push(other);
            }
        }
    }
}
