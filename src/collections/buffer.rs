//! Bytes that are appended a few at a time.

use std::{io, ops};

use super::PaddedSlice;

/// How much room is made beyond what is asked for. More would be memory in use for nothing.
const AHEAD: usize = 256;

/// Like `Vec<u8>`, but the room past its end is filled too. So a short text goes in with one wide
/// store, and can be read with one wide load.
#[derive(Clone, Debug, Default)]
pub(crate) struct Buffer {
    room: Vec<u8>,
    len: usize,
}

impl Buffer {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn capacity(&self) -> usize {
        self.room.capacity()
    }

    pub fn reserve_exact(&mut self, more: usize) {
        self.room.reserve_exact((self.len + more).saturating_sub(self.room.len()));
    }

    /// The bytes in `range`, and whatever stands after them.
    #[inline(always)]
    pub fn padded(&self, range: ops::Range<usize>) -> PaddedSlice<'_> {
        PaddedSlice { buffer: &self.room[range.start..], len: range.end - range.start }
    }

    /// Appends `len` bytes, which the caller must write.
    #[inline(always)]
    pub fn grow(&mut self, len: usize) -> &mut [u8] {
        let range = self.len..self.len + len;
        if range.end > self.room.len() {
            self.make_room(range.end);
        }
        self.len = range.end;
        &mut self.room[range]
    }

    #[cold]
    fn make_room(&mut self, end: usize) {
        if end > self.room.capacity() {
            self.room.reserve(end.max(AHEAD / 2) - self.room.len());
        }
        self.room.resize(self.room.capacity().min(end + AHEAD), 0);
    }

    /// Appends the first `used` bytes of `chunk`.
    #[inline(always)]
    pub fn put<const N: usize>(&mut self, chunk: [u8; N], used: usize) {
        let end = self.len + used;
        if let Some(room) = self.grow(N).first_chunk_mut() {
            *room = chunk;
        }
        self.len = end;
    }

    #[inline(always)]
    pub fn push(&mut self, byte: u8) {
        self.put([byte], 1);
    }

    #[inline(always)]
    pub fn append(&mut self, bytes: &[u8]) {
        self.grow(bytes.len()).copy_from_slice(bytes);
    }

    #[inline(always)]
    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }

    pub fn into_vec(mut self) -> Vec<u8> {
        self.room.truncate(self.len);
        self.room
    }
}

impl ops::Deref for Buffer {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        &self.room[..self.len]
    }
}

impl ops::DerefMut for Buffer {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.room[..self.len]
    }
}

impl io::Write for Buffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.append(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holds_what_a_vector_would() {
        let (mut rng, mut buffer, mut plain) =
            (fastrand::Rng::with_seed(6), Buffer::default(), Vec::new());
        for _ in 0..3000 {
            let (chunk, used) = (rng.u128(..).to_le_bytes(), rng.usize(..=16));
            if rng.bool() {
                buffer.put(chunk, used);
            } else {
                buffer.append(&chunk[..used]);
            }
            plain.extend_from_slice(&chunk[..used]);
            let len = (plain.len() + 2).saturating_sub(rng.usize(..10));
            buffer.truncate(len);
            plain.truncate(len);
            assert_eq!(*buffer, plain);
        }
        assert_eq!(buffer.into_vec(), plain);
    }
}
