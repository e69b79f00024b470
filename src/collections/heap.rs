//! A binary heap that is cheap to clone. Its caller says how items compare.

use std::cmp::Ordering;

use super::Sparse;

#[derive(Clone)]
pub(crate) struct Heap<T> {
    items: Sparse<Option<T>>,
    len: usize,
}

impl<T> Default for Heap<T> {
    fn default() -> Self {
        Self { items: Sparse::default(), len: 0 }
    }
}

impl<T: Copy> Heap<T> {
    fn at(&self, index: usize) -> Option<T> {
        *self.items.get(index).filter(|_| index < self.len)?
    }

    /// The greatest item.
    pub fn top(&self) -> Option<T> {
        self.at(0)
    }

    pub fn push(&mut self, item: T, order: impl Fn(T, T) -> Ordering) {
        let mut hole = self.len;
        self.len += 1;
        while let Some(above) = hole.checked_sub(1).map(|index| index / 2)
            && let Some(parent) = self.at(above).filter(|&parent| order(parent, item).is_lt())
        {
            *self.items.get_mut(std::mem::replace(&mut hole, above)) = Some(parent);
        }
        *self.items.get_mut(hole) = Some(item);
    }

    /// Drops the greatest item.
    pub fn pop(&mut self, order: impl Fn(T, T) -> Ordering) {
        let Some(last) = self.len.checked_sub(1).and_then(|index| self.at(index)) else { return };
        self.len -= 1;
        let mut hole = 0;
        while let Some((below, child)) = [2 * hole + 1, 2 * hole + 2]
            .into_iter()
            .filter_map(|index| Some((index, self.at(index)?)))
            .max_by(|one, other| order(one.1, other.1))
            .filter(|&(_, child)| order(last, child).is_lt())
        {
            *self.items.get_mut(std::mem::replace(&mut hole, below)) = Some(child);
        }
        *self.items.get_mut(hole) = Some(last);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BinaryHeap;

    use super::*;

    #[test]
    fn has_the_same_top_as_the_standard_heap() {
        let (mut rng, order) = (fastrand::Rng::with_seed(4), |one: u8, other| one.cmp(&other));
        let (mut heap, mut plain) = (Heap::default(), BinaryHeap::new());
        for step in 0..3000 {
            if rng.u32(..3000) > step {
                let item = rng.u8(..);
                heap.push(item, order);
                plain.push(item);
            } else {
                heap.pop(order);
                plain.pop();
            }
            assert_eq!(heap.top(), plain.peek().copied());
        }
    }
}
