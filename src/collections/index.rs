//! Dense integers that the compiler keeps apart, and the vectors they index.

use std::marker::PhantomData;
use std::num::NonZeroU64;
use std::ops;

pub(crate) trait Index: Copy {
    fn new(index: usize) -> Self;
    fn ix(self) -> usize;
}

/// Declares an index type. It stores `n + 1`, so that an `Option` of it is four bytes too.
macro_rules! index {
    ($($(#[$doc:meta])* $name:ident;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) struct $name(std::num::NonZeroU32);

        impl $crate::collections::Index for $name {
            #[inline]
            fn new(index: usize) -> Self {
                Self(std::num::NonZeroU32::MIN.saturating_add(index as u32))
            }
            #[inline]
            fn ix(self) -> usize {
                self.0.get() as usize - 1
            }
        }
    )*};
}
pub(crate) use index;

/// Consecutive indexes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(Rust, packed(4))]
pub(crate) struct Span<I> {
    /// The start and, above it, the end. As two fields they would be stored apart and loaded
    /// together, which stalls the processor. One is added, so that an `Option` of it is no larger.
    ends: NonZeroU64,
    index: PhantomData<I>,
}

impl<I: Index> Span<I> {
    #[inline(always)]
    pub fn new(range: ops::Range<usize>) -> Self {
        Self::from_bits(range.start as u64 | (range.end as u64) << 32)
    }

    #[inline(always)]
    pub fn from_bits(ends: u64) -> Self {
        Self { ends: NonZeroU64::MIN.saturating_add(ends), index: PhantomData }
    }

    #[inline(always)]
    pub fn to_bits(self) -> u64 {
        { self.ends }.get() - 1
    }

    #[inline(always)]
    pub fn range(self) -> ops::Range<usize> {
        self.to_bits() as u32 as usize..(self.to_bits() >> 32) as usize
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.range().end - self.range().start
    }

    #[inline]
    pub fn iter(self) -> impl DoubleEndedIterator<Item = I> + Clone {
        self.range().map(I::new)
    }
}

/// A vector indexed by `I`.
#[derive(Clone, Debug)]
pub(crate) struct Table<I, T> {
    items: Vec<T>,
    index: PhantomData<I>,
}

impl<I, T> Default for Table<I, T> {
    fn default() -> Self {
        Self { items: Vec::new(), index: PhantomData }
    }
}

impl<I: Index, T> Table<I, T> {
    pub fn with_capacity(capacity: usize) -> Self {
        Self { items: Vec::with_capacity(capacity), index: PhantomData }
    }

    #[inline(always)]
    pub fn push(&mut self, item: T) -> I {
        self.items.push(item);
        I::new(self.items.len() - 1)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.items.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    #[inline]
    pub fn get(&self, index: I) -> Option<&T> {
        self.items.get(index.ix())
    }

    #[inline]
    pub fn get_mut(&mut self, index: I) -> Option<&mut T> {
        self.items.get_mut(index.ix())
    }

    /// The item at `index`, after filling the table up to it with defaults.
    #[inline(always)]
    pub fn reach(&mut self, index: I) -> &mut T
    where
        T: Default,
    {
        while self.items.len() <= index.ix() {
            self.items.push(T::default());
        }
        &mut self.items[index.ix()]
    }

    pub fn reserve(&mut self, more: usize) {
        self.items.reserve(more);
    }

    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.items.truncate(len);
    }

    #[inline]
    pub fn keys(&self) -> impl DoubleEndedIterator<Item = I> + use<I, T> {
        (0..self.items.len()).map(I::new)
    }

    #[inline]
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (I, &T)> {
        self.items.iter().enumerate().map(|(index, item)| (I::new(index), item))
    }

    #[inline]
    pub fn values(&self) -> std::slice::Iter<'_, T> {
        self.items.iter()
    }

    #[inline]
    pub fn values_mut(&mut self) -> std::slice::IterMut<'_, T> {
        self.items.iter_mut()
    }
}

impl<I: Index, T> ops::Index<I> for Table<I, T> {
    type Output = T;
    #[inline]
    fn index(&self, index: I) -> &T {
        &self.items[index.ix()]
    }
}

impl<I: Index, T> ops::IndexMut<I> for Table<I, T> {
    #[inline]
    fn index_mut(&mut self, index: I) -> &mut T {
        &mut self.items[index.ix()]
    }
}

impl<I: Index, T> ops::Index<Span<I>> for Table<I, T> {
    type Output = [T];
    #[inline(always)]
    fn index(&self, span: Span<I>) -> &[T] {
        &self.items[span.range()]
    }
}
