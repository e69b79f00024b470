//! Which write of which key each operation on a map is.

use super::key::Brief;
use super::reference::KeyIx;
use crate::collections::{HashMap, Index};
use crate::trace::OpIx;

/// The list may have so many places for each operation on the map.
const SPREAD: usize = 8;

/// Broadcasts are mostly delivered soon after they are sent. A list in their order keeps what is
/// needed together, where a hash table would miss the cache each time.
pub(super) struct Numbers<T = (KeyIx, Brief)> {
    /// By operation, from `first` on.
    listed: Vec<Option<T>>,
    first: usize,
    len: usize,
    /// Those that lie too far from the others, among operations on other objects.
    apart: HashMap<OpIx, T>,
}

impl<T> Default for Numbers<T> {
    fn default() -> Self {
        Self { listed: Vec::new(), first: 0, len: 0, apart: HashMap::default() }
    }
}

impl<T> Numbers<T> {
    #[inline(always)]
    pub fn get(&self, op: &OpIx) -> Option<&T> {
        match self.listed.get(op.ix().wrapping_sub(self.first)) {
            Some(Some(number)) => Some(number),
            _ if self.apart.is_empty() => None,
            _ => self.apart.get(op),
        }
    }

    #[inline]
    pub fn insert(&mut self, op: OpIx, number: T) {
        if self.len == 0 {
            self.first = op.ix();
        }
        self.len += 1;
        let place = op.ix().wrapping_sub(self.first);
        if place >= SPREAD * self.len {
            self.apart.insert(op, number);
            return;
        }
        while self.listed.len() <= place {
            self.listed.push(None);
        }
        self.listed[place] = Some(number);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn operations_are_found_in_whatever_order_they_came() {
        let (mut rng, mut numbers) = (fastrand::Rng::with_seed(2), Numbers::default());
        let number = |op| op % 7;
        let mut ops = Vec::from_iter((0..2000).filter(|&op| op > 1500 || rng.bool()));
        ops.chunks_mut(100).for_each(|chunk| rng.shuffle(chunk));
        ops.iter().for_each(|&op| numbers.insert(OpIx::new(op), number(op)));
        assert!(!numbers.listed.is_empty() && !numbers.apart.is_empty());
        for op in 0..2001 {
            assert_eq!(numbers.get(&OpIx::new(op)).copied(), ops.contains(&op).then(|| number(op)));
        }
    }
}
