//! The canonical text of a value: no white space, sorted keys, plain escapes and numbers.

use super::{Scan, Scanner, Str, number, quote, unescape};
use crate::collections::{Buffer, Sort};

impl Scanner<'_> {
    /// Passes a string without escapes, alone or in an array without spaces, which is its own
    /// canonical text.
    #[inline(always)]
    pub fn plain_string_or_array(&mut self) -> Option<&[u8]> {
        let start = self.offset();
        self.attempt(|scanner| {
            let is_array = scanner.is_shallow() && scanner.eat_exactly(b"[");
            loop {
                scanner.plain_string()?;
                if !is_array || scanner.eat_exactly(b"]") {
                    return Some(());
                }
                scanner.eat_exactly(b",").then_some(())?;
            }
        })?;
        Some(self.since(start))
    }

    /// Passes any value and appends its canonical text.
    #[inline(always)]
    pub fn canonical(&mut self, out: &mut Buffer) -> Scan<()> {
        match self.peek() {
            Some(b'"') => push_string(self.string()?, out),
            Some(b'[') => self.canonical_array(out)?,
            Some(b'{') => self.canonical_object(out)?,
            Some(b'n' | b't' | b'f') => out.append(self.value()?),
            _ => {
                let start = self.offset();
                match self.natural() {
                    Some(_) => out.append(self.since(start)),
                    None => number::canonical(self.number()?, out),
                }
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn canonical_array(&mut self, out: &mut Buffer) -> Scan<()> {
        out.push(b'[');
        let mut more = self.enter(b'[', b']')?;
        while more {
            self.canonical(out)?;
            out.push(b',');
            more = self.more(b']')?;
        }
        close(b']', out);
        Ok(())
    }

    #[inline(never)]
    fn canonical_object(&mut self, out: &mut Buffer) -> Scan<()> {
        out.push(b'{');
        let (first, mut members) = (out.len(), smallvec::SmallVec::<[_; 8]>::new());
        self.members(|value, key| {
            let start = out.len();
            push_string(key, out);
            let key_end = out.len();
            out.push(b':');
            value.canonical(out)?;
            out.push(b',');
            members.push((start - first..key_end - first, start - first..out.len() - first));
            Ok(())
        })?;
        let texts = &out[first..];
        if !members.is_sorted_by(|(key, _), (next, _)| texts[key.clone()] < texts[next.clone()]) {
            let texts = texts.to_vec();
            out.truncate(first);
            // Of a repeated key the last one counts, as in most parsers.
            members.reverse();
            members.order_by_key(|(key, _)| &texts[key.clone()]);
            members.dedup_by_key(|(key, _)| &texts[key.clone()]);
            members.into_iter().for_each(|(_, member)| out.append(&texts[member]));
        }
        close(b'}', out);
        Ok(())
    }
}

#[inline]
fn close(bracket: u8, out: &mut Buffer) {
    out.truncate(out.len() - usize::from(out.last() == Some(&b',')));
    out.push(bracket);
}

#[inline(always)]
fn push_string(string: Str, out: &mut Buffer) {
    if string.escaped {
        return quote(&unescape(string.raw), out);
    }
    if let [open, text @ .., close] = out.grow(string.raw.len() + 2) {
        (*open, *close) = (b'"', b'"');
        text.copy_from_slice(string.raw);
    }
}

/// The canonical text of the value at the start of `text`.
pub(crate) fn canonical(text: &[u8]) -> Scan<Vec<u8>> {
    let mut out = Buffer::default();
    Scanner::new(text).canonical(&mut out).map(|()| out.into_vec())
}

/// The elements of `text`, if it is an array.
pub(crate) fn elements(text: &[u8]) -> Option<Vec<&[u8]>> {
    let mut found = Vec::new();
    Scanner::new(text).items(|item| item.value().map(|value| found.push(value))).ok()?;
    Some(found)
}

/// The canonical concatenation of canonical `values`, if all are strings.
#[inline]
pub(crate) fn joined<'a>(values: impl IntoIterator<Item = &'a [u8]>) -> Option<Vec<u8>> {
    let (values, mut has_long) = (values.into_iter(), false);
    let mut out = Vec::with_capacity(values.size_hint().0 + 2);
    out.push(b'"');
    for value in values {
        match *value {
            [b'"', letter, b'"'] => out.push(letter),
            [b'"', ref text @ .., b'"'] => {
                has_long = true;
                out.extend_from_slice(text);
            }
            _ => return None,
        }
    }
    out.push(b'"');
    // Two halves of a surrogate pair may have met.
    match has_long && memchr::memmem::find(&out, b"\\ud").is_some() {
        true => canonical(&out).ok(),
        false => Some(out),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spelled(text: &str) -> String {
        String::from_utf8(canonical(text.as_bytes()).unwrap()).unwrap()
    }

    #[test]
    fn equal_values_share_one_spelling() {
        for (text, expected) in [
            (r#"{ "b": [1.0, 1e2, -0], "\u0061": "\u00e9\/" }"#, r#"{"a":"é/","b":[1,100,0]}"#),
            ("0.10000000000000001", "0.1"),
            ("12300e-2", "123"),
            ("123456789012345678901234567891.0", "123456789012345678901234567891"),
            ("10e999", "1e1000"),
            (r#""\ud83d\ude00\u000a\uD83D""#, r#""😀\n\ud83d""#),
            (r#"{"a":1,"a":2}"#, r#"{"a":2}"#),
        ] {
            assert_eq!(spelled(text), expected);
            assert_eq!(spelled(expected), expected);
        }
    }

    #[test]
    fn integers_beyond_a_double_stay_apart() {
        assert_ne!(spelled("9007199254740993"), spelled("9007199254740992.0"));
    }

    #[test]
    fn halves_of_a_surrogate_pair_join_to_one_character() {
        let halves: [&[u8]; 2] = [br#""\ud83d""#, br#""\ude00""#];
        assert_eq!(joined(halves).unwrap(), "\"😀\"".as_bytes());
    }
}
