//! Which write of which key each operation on a map is.

use super::key::WriteIx;
use super::reference::KeyIx;
use crate::collections::{HashMap, Index};
use crate::trace::OpIx;

/// How far from the end of the list an operation is still put in its place.
const REACH: usize = 64;

/// Broadcasts are mostly judged in about the order of the input, and delivered soon after. A sorted
/// list then keeps what is needed together, where a hash table would miss the cache each time.
#[derive(Default)]
pub(super) struct Numbers {
    sorted: Vec<(OpIx, (KeyIx, WriteIx))>,
    late: HashMap<OpIx, (KeyIx, WriteIx)>,
}

impl Numbers {
    /// How many of `sorted` are below `op`.
    #[inline]
    fn place(&self, op: OpIx) -> usize {
        let Some(&(last, _)) = self.sorted.last().filter(|last| last.0 >= op) else {
            return self.sorted.len();
        };
        // It is right there if no operation on another object came in between.
        let least = self.sorted.len().saturating_sub(last.ix() - op.ix() + 1);
        match self.sorted[least].0 >= op {
            true => least,
            false => least + self.sorted[least..].partition_point(|&(known, _)| known < op),
        }
    }

    #[inline]
    pub fn get(&self, op: &OpIx) -> Option<&(KeyIx, WriteIx)> {
        let listed = self.sorted.get(self.place(*op)).filter(|(known, _)| known == op);
        listed.map(|(_, number)| number).or_else(|| self.late.get(op))
    }

    pub fn insert(&mut self, op: OpIx, number: (KeyIx, WriteIx)) {
        match self.place(op) {
            place if self.sorted.len() - place <= REACH => self.sorted.insert(place, (op, number)),
            _ => _ = self.late.insert(op, number),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn operations_are_found_in_whatever_order_they_came() {
        let (mut rng, mut numbers) = (fastrand::Rng::with_seed(2), Numbers::default());
        let number = |op| (KeyIx::new(op % 7), WriteIx::new(op));
        let mut ops = Vec::from_iter((0..2000).filter(|&op| op > 1500 || rng.bool()));
        ops.chunks_mut(100).for_each(|chunk| rng.shuffle(chunk));
        ops.iter().for_each(|&op| numbers.insert(OpIx::new(op), number(op)));
        for op in 0..2001 {
            assert_eq!(numbers.get(&OpIx::new(op)).copied(), ops.contains(&op).then(|| number(op)));
        }
    }
}
