//! Stable sorting that is compiled once.
//!
//! The standard library compiles 10 KB of code for each item type and comparison. For this crate's
//! eighty sorts, nearly all of a few items, that was a sixth of a release build.

use std::cmp::Ordering;

/// Up to so many items are sorted in place, one at a time.
const FEW: usize = 12;

pub(crate) trait Sort<T> {
    fn order_by(&mut self, compare: impl Fn(&T, &T) -> Ordering);

    fn order(&mut self)
    where
        T: Ord,
    {
        self.order_by(T::cmp);
    }

    fn order_by_key<K: Ord>(&mut self, key: impl Fn(&T) -> K) {
        self.order_by(|one, other| key(one).cmp(&key(other)));
    }

    /// For a key that is costly to make.
    fn order_by_cached_key<K: Ord>(&mut self, key: impl FnMut(&T) -> K);

    /// As fast as the standard library's sorts, for the slices that can be long.
    fn order_by_number(&mut self, number: impl Fn(T) -> u64)
    where
        T: Copy;
}

impl<T> Sort<T> for [T] {
    fn order_by(&mut self, compare: impl Fn(&T, &T) -> Ordering) {
        sort(self.len(), &mut Compared(self, compare));
    }

    fn order_by_cached_key<K: Ord>(&mut self, key: impl FnMut(&T) -> K) {
        let keys = Vec::from_iter(self.iter().map(key));
        let sources = sources(keys.len(), &|one, other| keys[one].cmp(&keys[other]));
        permute(sources, &mut |one, other| self.swap(one, other));
    }

    fn order_by_number(&mut self, number: impl Fn(T) -> u64)
    where
        T: Copy,
    {
        let numbered = self.iter().enumerate().map(|(at, &item)| (number(item), at));
        let (mut numbered, items) = (Vec::from_iter(numbered), self.to_vec());
        sort_numbered(&mut numbered);
        (0..items.len()).for_each(|at| self[at] = items[numbered[at].1]);
    }
}

/// A slice and its order, without their types.
trait Sortable {
    fn compare(&self, one: usize, other: usize) -> Ordering;
    fn swap(&mut self, one: usize, other: usize);
}

struct Compared<'a, T, F>(&'a mut [T], F);

impl<T, F: Fn(&T, &T) -> Ordering> Sortable for Compared<'_, T, F> {
    fn compare(&self, one: usize, other: usize) -> Ordering {
        self.1(&self.0[one], &self.0[other])
    }

    fn swap(&mut self, one: usize, other: usize) {
        self.0.swap(one, other);
    }
}

fn sort(len: usize, items: &mut dyn Sortable) {
    if len > FEW {
        let sources = sources(len, &|one, other| items.compare(one, other));
        return permute(sources, &mut |one, other| items.swap(one, other));
    }
    for mut at in 1..len {
        while at > 0 && items.compare(at, at - 1).is_lt() {
            items.swap(at, at - 1);
            at -= 1;
        }
    }
}

/// For each place, where the item that belongs there is now.
fn sources(len: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut sources = Vec::from_iter(0..len);
    sources.sort_by(|&one, &other| compare(one, other));
    sources
}

fn sort_numbered(numbered: &mut [(u64, usize)]) {
    numbered.sort_by_key(|&(number, _)| number);
}

fn permute(mut sources: Vec<usize>, swap: &mut dyn FnMut(usize, usize)) {
    for start in 0..sources.len() {
        let mut at = start;
        while sources[at] != start {
            let source = std::mem::replace(&mut sources[at], at);
            swap(at, source);
            at = source;
        }
        sources[at] = at;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_equals_the_standard_stable_sort() {
        let mut rng = fastrand::Rng::with_seed(2);
        for len in (0..40).chain([500]) {
            let items = Vec::from_iter((0..len).map(|at| (rng.u64(..9), at)));
            let [mut expected, mut by_key, mut cached, mut by_number] =
                [(); 4].map(|()| items.clone());
            expected.sort_by_key(|item| item.0);
            by_key.order_by_key(|item| item.0);
            cached.order_by_cached_key(|item| item.0);
            by_number.order_by_number(|item| item.0);
            assert_eq!([&by_key, &cached, &by_number], [&expected; 3]);
        }
    }
}
