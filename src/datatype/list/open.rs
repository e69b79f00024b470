//! The inserts that wait to be placed, and the latest of them within a stretch of time.

use std::ops::Range;

/// A tree of maxima over the inserts' ranks, by their times. 0 stands for none.
#[derive(Default)]
pub(super) struct Open(Vec<u64>);

impl Open {
    pub fn new(times: usize) -> Self {
        Self(vec![0; 2 * times])
    }

    pub fn set(&mut self, time: u32, mut rank: u64) {
        let mut node = self.0.len() / 2 + time as usize;
        while std::mem::replace(&mut self.0[node], rank) != rank && node > 1 {
            (rank, node) = (rank.max(self.0[node ^ 1]), node / 2);
        }
    }

    pub fn greatest(&self, times: &Range<u32>) -> u64 {
        let [mut low, mut high] = [times.start, times.end].map(|at| self.0.len() / 2 + at as usize);
        let mut greatest = 0;
        while low < high {
            greatest = greatest.max(self.0[low]).max(self.0[high - 1]);
            (low, high) = (low.div_ceil(2), high / 2);
        }
        greatest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_what_a_scan_finds() {
        let mut rng = fastrand::Rng::with_seed(2);
        for times in 1..40 {
            let (mut open, mut plain) = (Open::new(times), vec![0; times]);
            for _ in 0..200 {
                let (time, rank) = (rng.usize(..times), rng.u64(..99) * rng.u64(..2));
                open.set(time as u32, rank);
                plain[time] = rank;
                let start = rng.usize(..times);
                let end = rng.usize(start..=times);
                let greatest = plain[start..end].iter().max().copied().unwrap_or(0);
                assert_eq!(open.greatest(&(start as u32..end as u32)), greatest);
            }
        }
    }
}
