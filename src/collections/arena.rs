//! Byte strings stored end to end.

use std::marker::PhantomData;

use super::{Index, warm};

/// An append-only list of byte strings.
#[derive(Clone, Debug)]
pub(crate) struct Arena<I> {
    bytes: Vec<u8>,
    /// The low 32 bits of where each string ends.
    ends: Vec<u32>,
    /// The strings at which `ends` wraps around. Empty below 4 GiB.
    wraps: Vec<u32>,
    index: PhantomData<I>,
}

impl<I> Default for Arena<I> {
    fn default() -> Self {
        Self { bytes: Vec::new(), ends: Vec::new(), wraps: Vec::new(), index: PhantomData }
    }
}

impl<I: Index> Arena<I> {
    #[inline]
    pub fn push(&mut self, text: &[u8]) -> I {
        self.bytes.extend_from_slice(text);
        if (self.bytes.len() as u64 >> 32) as usize > self.wraps.len() {
            self.wraps.push(self.ends.len() as u32);
        }
        self.ends.push(self.bytes.len() as u32);
        I::new(self.ends.len() - 1)
    }

    pub fn warm(&self) {
        warm(&self.bytes, |&byte| byte);
        warm(&self.ends, |&end| end as u8);
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
        self.wraps.clear();
    }

    #[inline(always)]
    pub fn get(&self, index: I) -> &[u8] {
        let index = index.ix();
        let start = index.checked_sub(1).map_or(0, |before| self.end(before));
        &self.bytes[start..self.end(index)]
    }

    #[inline(always)]
    fn end(&self, index: usize) -> usize {
        let low = self.ends[index];
        if self.wraps.is_empty() {
            return low as usize;
        }
        self.wrapped_end(index, low)
    }

    #[cold]
    fn wrapped_end(&self, index: usize, low: u32) -> usize {
        let high = self.wraps.partition_point(|&wrap| wrap as usize <= index);
        ((high as u64) << 32 | u64::from(low)) as usize
    }
}
