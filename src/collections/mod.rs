//! Containers that know nothing of traces: typed indexes, interning, sorting and copy-on-write arrays.

mod arena;
mod bits;
mod buffer;
mod ends;
mod heap;
mod index;
mod intern;
mod sort;
mod sparse;
#[cfg(test)]
pub(crate) mod work;

pub(crate) use arena::Arena;
pub(crate) use bits::Bits;
pub(crate) use buffer::Buffer;
pub(crate) use ends::{common_end, common_ends, common_start};
pub(crate) use heap::Heap;
pub(crate) use index::{Index, Span, Table, index};
pub(crate) use intern::{Interner, PaddedSlice, hash_of};
pub(crate) use sort::Sort;
pub(crate) use sparse::Sparse;

pub(crate) use foldhash::{HashMap, HashSet};

/// Loads `items` into the cache. `byte` gives any byte of one.
#[inline(always)]
pub(crate) fn warm<T>(items: &[T], byte: impl Fn(&T) -> u8) {
    let (mut at, mut all) = (0, 0);
    while let Some(item) = items.get(at) {
        (at, all) = (at + (64 / size_of::<T>()).max(1), all | byte(item));
    }
    std::hint::black_box(all);
}
