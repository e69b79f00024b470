//! A cursor over JSON text that validates what it passes.
//!
//! It accepts what serde_json accepts, which tests and a fuzzer check, and leaves the wording of
//! syntax errors to serde_json. The caller vouches that the text is UTF-8.

use std::borrow::Cow;

use super::unescape;
use super::wide::{is_stop, plain_in_chunk, plain_in_word};

/// The deepest nesting of arrays and objects in a record.
pub(crate) const MAX_DEPTH: u32 = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unreadable {
    Syntax,
    TooDeep,
}

pub(crate) type Scan<T> = Result<T, Unreadable>;

/// The text between a string's quotes.
#[derive(Clone, Copy)]
pub(crate) struct Str<'a> {
    pub raw: &'a [u8],
    pub escaped: bool,
}

impl<'a> Str<'a> {
    #[inline]
    pub fn text(self) -> Cow<'a, [u8]> {
        match self.escaped {
            false => self.raw.into(),
            true => unescape(self.raw).into(),
        }
    }
}

/// A text that [`Scanner::eat_literal`] tests for in one comparison. The test may miss it near the
/// end of a buffer, and always misses one of over 16 bytes, so it serves only as a shortcut.
pub(crate) struct Literal {
    bytes: u128,
    mask: u128,
    len: usize,
}

impl Literal {
    pub fn new(text: &str) -> Self {
        let (mut bytes, len) = ([0; 16], text.len());
        let Some(start) = bytes.get_mut(..len) else { return Self { bytes: 1, mask: 0, len } };
        start.copy_from_slice(text.as_bytes());
        Self { bytes: u128::from_le_bytes(bytes), mask: u128::MAX >> (128 - 8 * len), len }
    }
}

/// A place that a scanner can return to.
#[derive(Clone, Copy)]
pub(crate) struct Mark(usize, u32);

pub(crate) struct Scanner<'a> {
    pub(super) text: &'a [u8],
    /// `text` and whatever follows it in memory, so that many bytes can be loaded near its end too.
    padded: &'a [u8],
    pub(super) at: usize,
    depth: u32,
}

/// Field by field: a wide load of fields that were just stored apart stalls the processor.
impl Clone for Scanner<'_> {
    #[inline(always)]
    fn clone(&self) -> Self {
        self.at(self.mark())
    }
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        Self::leading(text, text.len())
    }

    /// A scanner of the first `len` bytes of `padded`.
    #[inline(always)]
    pub fn leading(padded: &'a [u8], len: usize) -> Self {
        Self { text: &padded[..len], padded, at: 0, depth: 0 }
    }

    #[inline(always)]
    pub(super) fn word(&self) -> Option<u64> {
        self.padded.get(self.at..)?.first_chunk().map(|&chunk| u64::from_le_bytes(chunk))
    }

    /// Inside a string: passes its end, if that is under eight bytes away and nothing on the way is
    /// escaped. Returns those bytes and their number.
    #[inline(always)]
    pub fn short_text(&mut self) -> Option<(u64, usize)> {
        let word = self.word()?;
        let len = plain_in_word(word);
        (len < 8 && self.text.get(self.at + len) == Some(&b'"')).then(|| {
            self.at += len + 1;
            (word & ((1 << (8 * len)) - 1), len)
        })
    }

    #[inline(always)]
    pub fn is_at_delimiter(&self) -> bool {
        matches!(self.text.get(self.at), Some(b',' | b'}' | b']'))
    }

    #[inline(always)]
    pub fn mark(&self) -> Mark {
        Mark(self.at, self.depth)
    }

    #[inline(always)]
    pub fn rewind(&mut self, mark: Mark) {
        Mark(self.at, self.depth) = mark;
    }

    /// A scanner of the same text that stands at `mark`.
    #[inline(always)]
    pub fn at(&self, Mark(at, depth): Mark) -> Self {
        Self { text: self.text, padded: self.padded, at, depth }
    }

    /// Runs `read`, and goes back to where it began if it gives nothing.
    #[inline(always)]
    pub fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let start = self.mark();
        let found = read(self);
        if found.is_none() {
            self.rewind(start);
        }
        found
    }

    /// Runs `read` on a copy and takes over its place. A scanner that is never lent to a function
    /// can stay in registers.
    #[inline(always)]
    pub fn lend<T>(&mut self, read: impl FnOnce(&mut Self) -> T) -> T {
        let mut copy = self.at(self.mark());
        let outcome = read(&mut copy);
        self.rewind(copy.mark());
        outcome
    }

    /// Goes on at `offset`, which lies directly inside the outermost object.
    #[inline(always)]
    pub fn resume_in_object(&mut self, offset: usize) {
        self.rewind(Mark(offset, 1));
    }

    #[inline]
    pub fn offset(&self) -> usize {
        self.at
    }

    /// The text passed since `offset`.
    #[inline]
    pub fn since(&self, offset: usize) -> &'a [u8] {
        &self.text[offset..self.at]
    }

    /// The next byte that is not white space.
    #[inline(always)]
    pub fn peek(&mut self) -> Option<u8> {
        loop {
            match self.text.get(self.at) {
                Some(&byte) if byte > b' ' => return Some(byte),
                Some(b' ' | b'\t' | b'\r' | b'\n') => self.at += 1,
                other => return other.copied(),
            }
        }
    }

    #[inline(always)]
    pub fn eat(&mut self, byte: u8) -> bool {
        let found = self.text.get(self.at) == Some(&byte) || self.peek() == Some(byte);
        if found {
            self.at += 1;
        }
        found
    }

    #[inline(always)]
    fn expect(&mut self, byte: u8) -> Scan<()> {
        if self.eat(byte) { Ok(()) } else { Err(Unreadable::Syntax) }
    }

    /// Passes `literal` if the text goes on with exactly that.
    #[inline(always)]
    pub fn eat_exactly<const N: usize>(&mut self, literal: &[u8; N]) -> bool {
        let found = self.text.get(self.at..self.at + N) == Some(literal);
        if found {
            self.at += N;
        }
        found
    }

    /// Like [`Self::eat_exactly`], for a text that is known only when the program runs.
    #[inline(always)]
    pub fn eat_literal(&mut self, literal: &Literal) -> bool {
        let Some(&chunk) = self.padded.get(self.at..).and_then(<[u8]>::first_chunk) else {
            return false;
        };
        let found = u128::from_le_bytes(chunk) & literal.mask == literal.bytes
            && self.at + literal.len <= self.text.len();
        if found {
            self.at += literal.len;
        }
        found
    }

    #[inline(always)]
    pub fn eat_null(&mut self) -> bool {
        self.peek() == Some(b'n') && self.eat_exactly(b"null")
    }

    #[inline(always)]
    pub fn string(&mut self) -> Scan<Str<'a>> {
        self.expect(b'"')?;
        let start = self.at;
        self.pass_plain_text();
        let escaped = self.text.get(self.at) != Some(&b'"');
        if escaped {
            self.pass_escaped_text()?;
        }
        self.at += 1;
        Ok(Str { raw: &self.text[start..self.at - 1], escaped })
    }

    /// Passes a string that starts right here, if it has no escapes. Otherwise it stops inside.
    #[inline(always)]
    pub(super) fn plain_string(&mut self) -> Option<()> {
        self.eat_exactly(b"\"").then_some(())?;
        self.pass_plain_text();
        self.eat_exactly(b"\"").then_some(())
    }

    /// Whether an array may open here.
    #[inline(always)]
    pub(super) fn is_shallow(&self) -> bool {
        self.depth < MAX_DEPTH
    }

    /// Moves to the next quote, backslash or control character.
    #[inline(always)]
    fn pass_plain_text(&mut self) {
        let (mut at, end) = (self.at, self.text.len());
        while let Some(chunk) = self.padded.get(at..at + 16).and_then(<[u8]>::first_chunk) {
            let len = plain_in_chunk(chunk);
            if len < 16 || at >= end {
                self.at = (at + len).min(end);
                return;
            }
            at += 16;
        }
        self.at = at.min(end);
        while self.text.get(self.at).is_some_and(|&byte| !is_stop(byte)) {
            self.at += 1;
        }
    }

    #[cold]
    fn pass_escaped_text(&mut self) -> Scan<()> {
        loop {
            self.at += match &self.text[self.at..] {
                [b'"', ..] => return Ok(()),
                [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => 2,
                [b'\\', b'u', a, b, c, d, ..]
                    if [a, b, c, d].into_iter().all(u8::is_ascii_hexdigit) =>
                {
                    6
                }
                _ => return Err(Unreadable::Syntax),
            };
            self.pass_plain_text();
        }
    }

    /// Passes the `open` bracket and tells whether anything stands before `close`.
    #[inline(always)]
    pub fn enter(&mut self, open: u8, close: u8) -> Scan<bool> {
        self.expect(open)?;
        if self.depth == MAX_DEPTH {
            return Err(Unreadable::TooDeep);
        }
        let filled = !self.eat(close);
        self.depth += u32::from(filled);
        Ok(filled)
    }

    /// After an item: passes a comma and says `true`, or passes `close` and says `false`.
    #[inline(always)]
    pub fn more(&mut self, close: u8) -> Scan<bool> {
        if self.eat(b',') {
            return Ok(true);
        }
        self.depth -= 1;
        self.expect(close).map(|()| false)
    }

    #[inline(always)]
    pub fn key(&mut self) -> Scan<Str<'a>> {
        let key = self.string()?;
        self.expect(b':').map(|()| key)
    }

    /// Passes an array; `item` must pass one value.
    #[inline(always)]
    pub fn items(&mut self, mut item: impl FnMut(&mut Self) -> Scan<()>) -> Scan<()> {
        let mut more = self.enter(b'[', b']')?;
        while more {
            item(self)?;
            more = self.more(b']')?;
        }
        Ok(())
    }

    /// Passes an object; `member` must pass the value of the key that it is given.
    #[inline(always)]
    pub fn members(&mut self, mut member: impl FnMut(&mut Self, Str<'a>) -> Scan<()>) -> Scan<()> {
        let mut more = self.enter(b'{', b'}')?;
        while more {
            let key = self.key()?;
            member(self, key)?;
            more = self.more(b'}')?;
        }
        Ok(())
    }

    /// Passes any value, and the commonest kinds without a call.
    #[inline(always)]
    pub fn skip(&mut self) -> Scan<()> {
        match self.peek() {
            Some(b'"') => self.string().map(drop),
            Some(b'0'..=b'9') if self.natural().is_some() => Ok(()),
            _ => self.lend(Self::value).map(drop),
        }
    }

    /// Passes any value and returns its text.
    pub fn value(&mut self) -> Scan<&'a [u8]> {
        let first = self.peek();
        let start = self.at;
        match first {
            Some(b'"') => _ = self.string()?,
            Some(b'[') => self.items(Self::skip)?,
            Some(b'{') => self.members(|inner, _| inner.skip())?,
            _ if self.eat_exactly(b"null") || self.eat_exactly(b"true") => {}
            _ if self.eat_exactly(b"false") => {}
            _ => _ = self.number()?,
        }
        Ok(self.since(start))
    }

    /// The one value that makes up `text`, without the white space around it.
    pub fn whole(text: &'a [u8]) -> Scan<&'a [u8]> {
        let mut scanner = Self::new(text);
        let value = scanner.value()?;
        scanner.peek().map_or(Ok(value), |_| Err(Unreadable::Syntax))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn accepts_exactly_what_serde_json_accepts() {
        let seed =
            r#"{"a":[-0.5e+3,0,12,true,false,null,{}],"é\u00e9\ud83d\n":"0123456789\\\"x","b":[]}"#;
        let noise: Vec<char> = "\"\\{}[],:.-+eE019 \t\n\x01\x7fuétn/".chars().collect();
        let mut rng = fastrand::Rng::with_seed(7);
        let mut accepted = 0;
        for _ in 0..30_000 {
            let mut letters: Vec<char> = seed.chars().collect();
            for _ in 0..rng.usize(1..4) {
                let (at, letter) = (rng.usize(..letters.len()), noise[rng.usize(..noise.len())]);
                match rng.u8(..3) {
                    0 => letters.insert(at, letter),
                    1 => letters[at] = letter,
                    _ => _ = letters.remove(at),
                }
            }
            let text = String::from_iter(letters);
            let valid = serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok();
            assert_eq!(Scanner::whole(text.as_bytes()).is_ok(), valid, "{text}");
            accepted += usize::from(valid);
        }
        assert!(accepted > 1000, "the sample must hold valid texts too");
    }
}
