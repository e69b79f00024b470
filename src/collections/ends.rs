//! What two long lists have in common at their ends.

const BLOCK: usize = 64;

#[inline]
fn are_equal<T: PartialEq>(&(one, other): &(&[T; BLOCK], &[T; BLOCK])) -> bool {
    // No early exit, so that the compiler compares many at once.
    let mut all = true;
    for at in 0..BLOCK {
        all &= one[at] == other[at];
    }
    all
}

/// How many items two lists share at the start.
pub(crate) fn common_start<T: PartialEq>(one: &[T], other: &[T]) -> usize {
    let blocks = one.as_chunks().0.iter().zip(other.as_chunks().0);
    let len = BLOCK * blocks.take_while(are_equal).count();
    len + one[len..].iter().zip(&other[len..]).take_while(|(one, other)| one == other).count()
}

/// Likewise at the end.
pub(crate) fn common_end<T: PartialEq>(one: &[T], other: &[T]) -> usize {
    let blocks = one.as_rchunks().1.iter().rev().zip(other.as_rchunks().1.iter().rev());
    let len = BLOCK * blocks.take_while(are_equal).count();
    let rest = one.iter().rev().skip(len).zip(other.iter().rev().skip(len));
    len + rest.take_while(|(one, other)| one == other).count()
}

/// How many items two lists share at the start, and how many of the rest at the end.
pub(crate) fn common_ends<T: PartialEq>(one: &[T], other: &[T]) -> (usize, usize) {
    let start = common_start(one, other);
    (start, common_end(&one[start..], &other[start..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ends_stop_at_a_difference_anywhere_and_do_not_overlap() {
        let all = Vec::from_iter(0..200);
        for at in 0..all.len() {
            let cut = [&all[..at], &all[at + 1..]].concat();
            assert_eq!(common_ends(&all, &cut), (at, cut.len() - at));
            assert_eq!(common_ends(&[0; 200], &vec![0; at]), (at, 0));
        }
    }
}
