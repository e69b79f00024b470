//! Looking at many bytes at once.

pub(super) const ONES: u64 = u64::MAX / 255;

/// Whether a byte ends the plain text of a string: a quote, a backslash or a control character.
#[inline(always)]
pub(super) fn is_stop(byte: u8) -> bool {
    (byte == b'"') | (byte == b'\\') | (byte < 0x20)
}

/// How many of eight bytes come before the first stop.
#[inline(always)]
pub(super) fn plain_in_word(word: u64) -> usize {
    let below = |word: u64, limit: u8| word.wrapping_sub(ONES * u64::from(limit)) & !word;
    let (quotes, slashes) = (word ^ (ONES * 0x22), word ^ (ONES * 0x5c));
    let stops = (below(quotes, 1) | below(slashes, 1) | below(word, 0x20)) & (ONES << 7);
    stops.trailing_zeros() as usize / 8
}

/// The same for sixteen bytes. The compiler turns this loop into a few vector instructions.
#[inline(always)]
pub(super) fn plain_in_chunk(chunk: &[u8; 16]) -> usize {
    let mut marks = [0; 16];
    for at in 0..16 {
        marks[at] = if is_stop(chunk[at]) { 0xff } else { 0 };
    }
    u128::from_le_bytes(marks).trailing_zeros() as usize / 8
}

/// Whether sixteen bytes have no stop, which takes half the instructions of finding the first.
#[inline(always)]
pub(super) fn is_plain_chunk(chunk: &[u8; 16]) -> bool {
    let mut has_stop = false;
    for &byte in chunk {
        has_stop |= is_stop(byte);
    }
    !has_stop
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_bytes_at_once_stop_where_one_at_a_time_do() {
        let mut rng = fastrand::Rng::with_seed(8);
        for _ in 0..20_000 {
            let chunk: [u8; 16] = std::array::from_fn(|_| rng.u8(..));
            let plain = chunk.iter().take_while(|&&byte| !is_stop(byte)).count();
            assert_eq!((plain_in_chunk(&chunk), is_plain_chunk(&chunk)), (plain, plain == 16));
            let word = u64::from_le_bytes(*chunk.first_chunk().unwrap());
            assert_eq!(plain_in_word(word), plain.min(8));
        }
    }
}
