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

/// The same for sixteen bytes, with the vector instructions that every such processor has.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(super) fn plain_in_chunk(chunk: &[u8; 16]) -> usize {
    use safe_arch::{cmp_eq_mask_i8_m128i as equal, m128i, min_u8_m128i, move_mask_i8_m128i};

    let (bytes, all) = (m128i::from(*chunk), |byte: u8| m128i::from([byte; 16]));
    let controls = equal(min_u8_m128i(bytes, all(0x1f)), bytes);
    let stops = equal(bytes, all(b'"')) | equal(bytes, all(b'\\')) | controls;
    (move_mask_i8_m128i(stops) | 1 << 16).trailing_zeros() as usize
}

#[cfg(not(target_arch = "x86_64"))]
pub(super) use plain_in_two_words as plain_in_chunk;

#[cfg(any(test, not(target_arch = "x86_64")))]
#[inline(always)]
pub(super) fn plain_in_two_words(chunk: &[u8; 16]) -> usize {
    let words = u128::from_le_bytes(*chunk);
    match plain_in_word(words as u64) {
        8 => 8 + plain_in_word((words >> 64) as u64),
        fewer => fewer,
    }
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
            assert_eq!([plain_in_chunk(&chunk), plain_in_two_words(&chunk)], [plain; 2]);
            let word = u64::from_le_bytes(*chunk.first_chunk().unwrap());
            assert_eq!(plain_in_word(word), plain.min(8));
        }
    }
}
