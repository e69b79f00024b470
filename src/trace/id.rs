//! Ids as bytes that sort as the ids do: integer < string < array, arrays part by part.

use crate::collections::Buffer;
use crate::json::quoted;

/// The longest id, node, document or object name, in bytes.
pub(crate) const MAX_LEN: usize = 64 << 10;

const NEGATIVE: u8 = 0x10;
/// Plus the number of bytes that follow, so that a longer number sorts later.
const NATURAL: u8 = 0x11;
const STRING: u8 = 0x20;
const ARRAY: u8 = 0x30;

pub(crate) fn begin_array(out: &mut Buffer) {
    out.push(ARRAY);
}

#[inline(always)]
pub(crate) fn push_natural(value: u64, out: &mut Buffer) {
    let unused = value.leading_zeros() / 8;
    let mut bytes = [NATURAL + 8 - unused as u8; 9];
    bytes[1..].copy_from_slice(&value.wrapping_shl(unused * 8).to_be_bytes());
    out.put(bytes, 9 - unused as usize);
}

/// `value` lies in the i64 or the u64 range.
pub(crate) fn push_integer(value: i128, out: &mut Buffer) {
    if value >= 0 {
        return push_natural(value as u64, out);
    }
    out.push(NEGATIVE);
    out.put((value as i64).to_be_bytes(), 8);
}

/// Each byte goes in one higher, which UTF-8 leaves room for, so that 0 can end the string.
#[inline]
pub(crate) fn push_string(text: &[u8], out: &mut Buffer) {
    if let [tag, raised @ .., end] = out.grow(text.len() + 2) {
        (*tag, *end) = (STRING, 0);
        for at in 0..text.len().min(raised.len()) {
            raised[at] = text[at].wrapping_add(1);
        }
    }
}

/// Pushes `[counter, actor]` in one write. The counter is below 2^32, and the actor is `len` bytes,
/// fewer than eight, of a little-endian word.
#[inline(always)]
pub(crate) fn push_short_pair(counter: u64, (actor, len): (u64, usize), out: &mut Buffer) {
    let used = 8 - counter.leading_zeros() as usize / 8;
    let counter = (counter << (32 - 8 * used)) as u32;
    let head = u64::from(ARRAY)
        | u64::from(NATURAL + used as u8) << 8
        | u64::from(counter.swap_bytes()) << 16;
    let tail = short_string(actor, len) << (16 + 8 * used);
    out.put((u128::from(head) | tail).to_le_bytes(), 4 + used + len);
}

#[inline(always)]
pub(crate) fn push_short_string((text, len): (u64, usize), out: &mut Buffer) {
    out.put(short_string(text, len).to_le_bytes(), 2 + len);
}

#[inline(always)]
fn short_string(text: u64, len: usize) -> u128 {
    let raised = text.wrapping_add((u64::MAX / 255) & ((1 << (8 * len)) - 1));
    u128::from(u64::from(STRING) | raised << 8)
}

/// Pushes a string that is a whole id, and tells whether it was the `"12@ab"` spelling of a pair.
#[inline]
pub(crate) fn push_whole_string(text: &[u8], out: &mut Buffer) -> bool {
    let Some((counter, actor)) = split_pair(text) else {
        push_string(text, out);
        return false;
    };
    begin_array(out);
    push_natural(counter, out);
    push_string(actor, out);
    true
}

#[inline]
fn split_pair(text: &[u8]) -> Option<(u64, &[u8])> {
    let mut counter = 0u64;
    for (at, &byte) in text.iter().enumerate() {
        match byte {
            b'0'..=b'9' if at == 0 || counter > 0 => {
                counter = counter.checked_mul(10)?.checked_add(u64::from(byte - b'0'))?;
            }
            b'@' if at > 0 && at + 1 < text.len() => return Some((counter, &text[at + 1..])),
            _ => break,
        }
    }
    None
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Part {
    Integer(i128),
    String(Vec<u8>),
}

/// A part of an id as it is stored.
enum RawPart<'a> {
    Integer(i128),
    /// A string, with each byte one higher.
    Raised(&'a [u8]),
}

fn raw_parts(id: &[u8]) -> impl Iterator<Item = RawPart<'_>> {
    let mut rest = id.strip_prefix(&[ARRAY]).unwrap_or(id);
    let number = |bytes: &[u8]| bytes.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte));
    std::iter::from_fn(move || {
        let (&tag, body) = rest.split_first()?;
        let (part, used) = match tag {
            NEGATIVE => (RawPart::Integer(i128::from(number(&body[..8]) as i64)), 8),
            STRING => {
                let len = body.iter().position(|&byte| byte == 0)?;
                (RawPart::Raised(&body[..len]), len + 1)
            }
            _ => {
                let used = usize::from(tag - NATURAL);
                (RawPart::Integer(i128::from(number(&body[..used]))), used)
            }
        };
        rest = &body[used..];
        Some(part)
    })
}

/// Pushes each part of an id as bare text, followed by `end`.
pub(crate) fn push_parts(id: &[u8], end: u8, out: &mut Vec<u8>) {
    for part in raw_parts(id) {
        match part {
            RawPart::Integer(value) => {
                out.extend((value < 0).then_some(b'-'));
                let (start, mut rest) = (out.len(), value.unsigned_abs() as u64);
                while rest > 0 || out.len() == start {
                    out.push(b'0' + (rest % 10) as u8);
                    rest /= 10;
                }
                out[start..].reverse();
            }
            RawPart::Raised(text) => text.iter().for_each(|byte| out.push(byte - 1)),
        }
        out.push(end);
    }
}

/// An id taken apart.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Id {
    pub is_array: bool,
    pub parts: Vec<Part>,
}

impl Id {
    pub fn decode(bytes: &[u8]) -> Self {
        let parts = raw_parts(bytes).map(|part| match part {
            RawPart::Integer(value) => Part::Integer(value),
            RawPart::Raised(text) => Part::String(text.iter().map(|byte| byte - 1).collect()),
        });
        Self { is_array: bytes.starts_with(&[ARRAY]), parts: parts.collect() }
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Buffer::default();
        out.put([ARRAY], self.is_array.into());
        for part in &self.parts {
            match part {
                Part::Integer(value) => push_integer(*value, &mut out),
                Part::String(text) => push_string(text, &mut out),
            }
        }
        out.into_vec()
    }

    /// The id as JSON; with `pairs_as_strings`, `[12,"ab"]` is written `"12@ab"`.
    pub fn to_json(&self, pairs_as_strings: bool) -> String {
        let spell = |part: &Part| match part {
            Part::Integer(value) => value.to_string(),
            Part::String(text) => quoted(text),
        };
        match &self.parts[..] {
            [only] if !self.is_array => spell(only),
            [Part::Integer(counter @ 0..), Part::String(actor)]
                if pairs_as_strings && !actor.is_empty() =>
            {
                format!("\"{counter}@{}", &quoted(actor)[1..])
            }
            parts => format!("[{}]", Vec::from_iter(parts.iter().map(spell)).join(",")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_sort_as_ids_do_and_decode_again() {
        let integers = [i64::MIN.into(), -1, 0, 9, 10, 255, 256, u64::MAX.into()];
        let strings = ["", "\0", "a", "a\0", "ab", "\u{ffff}", "😀"];
        let mut parts = Vec::from(integers.map(Part::Integer));
        parts.extend(strings.map(|text| Part::String(text.into())));
        let mut ids = Vec::new();
        ids.extend(parts.iter().map(|part| Id { is_array: false, parts: vec![part.clone()] }));
        ids.push(Id { is_array: true, parts: vec![] });
        for first in &parts {
            ids.push(Id { is_array: true, parts: vec![first.clone()] });
            let pairs = parts.iter().map(|second| vec![first.clone(), second.clone()]);
            ids.extend(pairs.map(|parts| Id { is_array: true, parts }));
        }
        assert!(ids.iter().map(Id::encode).is_sorted_by(|low, high| low < high));
        assert!(ids.iter().all(|id| Id::decode(&id.encode()) == *id));
        for id in ids {
            let bare = id.parts.iter().map(|part| match part {
                Part::Integer(value) => format!("{value},").into_bytes(),
                Part::String(text) => [&text[..], b","].concat(),
            });
            let mut pushed = Vec::new();
            push_parts(&id.encode(), b',', &mut pushed);
            assert_eq!(pushed, Vec::from_iter(bare).concat());
        }
    }

    #[test]
    fn only_a_plain_counter_and_an_actor_spell_a_pair() {
        assert_eq!(split_pair(b"12@a@b"), Some((12, &b"a@b"[..])));
        assert_eq!(split_pair(b"0@a"), Some((0, &b"a"[..])));
        for text in ["012@a", "-1@a", "@a", "1@", "1", "18446744073709551616@a"] {
            assert_eq!(split_pair(text.as_bytes()), None, "{text}");
        }
    }
}
