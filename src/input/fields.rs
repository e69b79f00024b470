//! Reading single fields: names, ids, integers and values.

use crate::collections::Span;
use crate::json::{self, Scanner, Unreadable};
use crate::text::brief;
use crate::trace::{Batch, ListIx, Text, id};

/// Why a record was not taken.
#[derive(Clone, Debug)]
pub(super) enum Refusal {
    Unreadable(Unreadable),
    /// Valid JSON, but not what the format allows.
    Meaning(Box<str>),
}

impl From<Unreadable> for Refusal {
    fn from(why: Unreadable) -> Self {
        Self::Unreadable(why)
    }
}

pub(super) type Read<T> = Result<T, Refusal>;

#[cold]
pub(super) fn refuse<T>(why: impl Into<String>) -> Read<T> {
    Err(Refusal::Meaning(why.into().into()))
}

/// Refuses the value at the cursor, which should have been `wanted`.
#[cold]
pub(super) fn must_be<T>(field: &str, wanted: &str, mut value: Scanner) -> Read<T> {
    refuse(format!("`{field}` must be {wanted}, but is {}", brief(value.value()?)))
}

pub(super) fn integer(field: &str, scanner: &mut Scanner) -> Read<i128> {
    let start = scanner.mark();
    match any_integer(scanner)? {
        Some(value) => Ok(value),
        None => must_be(field, "an integer of at most 64 bits", scanner.at(start)),
    }
}

/// An integer, or one in a string, as protobuf's JSON and log stores write 64-bit numbers.
pub(super) fn integer_or_digits(field: &str, scanner: &mut Scanner) -> Read<i128> {
    let text = scanner.clone().string().map(|text| text.raw).unwrap_or_default();
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    let is_number = (1..=20).contains(&digits.len()) && digits.iter().all(u8::is_ascii_digit);
    match is_number.then(|| json::integer(text)).flatten() {
        Some(number) => Ok(number),
        None => integer(field, scanner),
    }
}

#[inline]
fn any_integer(scanner: &mut Scanner) -> Read<Option<i128>> {
    if !matches!(scanner.peek(), Some(b'-' | b'0'..=b'9')) {
        return Ok(None);
    }
    Ok(match scanner.natural() {
        Some(value) => Some(value.into()),
        None => json::integer(scanner.number()?),
    })
}

impl Batch {
    #[inline(always)]
    fn since(&self, start: usize) -> Text {
        Span::new(start..self.bytes.len())
    }

    #[inline(always)]
    fn within_limit(&self, field: &str, start: usize) -> Read<Text> {
        if self.bytes.len() - start > id::MAX_LEN {
            return refuse(format!("`{field}` is over the limit of {} KiB", id::MAX_LEN >> 10));
        }
        Ok(self.since(start))
    }

    #[inline]
    pub(super) fn keep(&mut self, text: &[u8]) -> Text {
        self.bytes.append(text);
        self.since(self.bytes.len() - text.len())
    }

    /// A node or document: `1` and `"1"` are the same.
    #[inline(always)]
    pub(super) fn name(&mut self, field: &str, scanner: &mut Scanner) -> Read<Text> {
        let start = self.bytes.len();
        let Some((word, len)) = scanner.attempt(|s| s.eat(b'"').then(|| s.short_text())?) else {
            return scanner.lend(|scanner| self.any_name(field, scanner));
        };
        self.bytes.put(word.to_le_bytes(), len);
        Ok(self.since(start))
    }

    #[inline(never)]
    fn any_name(&mut self, field: &str, scanner: &mut Scanner) -> Read<Text> {
        if scanner.peek() == Some(b'"') {
            return self.string(field, scanner);
        }
        let start = scanner.clone();
        match any_integer(scanner)? {
            Some(number) => Ok(self.keep(number.to_string().as_bytes())),
            None => must_be(field, "a string or an integer", start),
        }
    }

    #[inline(always)]
    pub(super) fn string(&mut self, field: &str, scanner: &mut Scanner) -> Read<Text> {
        if scanner.peek() != Some(b'"') {
            return must_be(field, "a string", scanner.clone());
        }
        let start = self.bytes.len();
        self.bytes.append(&scanner.string()?.text());
        self.within_limit(field, start)
    }

    #[inline(always)]
    pub(super) fn id(&mut self, field: &str, scanner: &mut Scanner) -> Read<Text> {
        let (start, mark) = (self.bytes.len(), scanner.mark());
        if self.short_id(scanner).is_some() {
            return Ok(self.since(start));
        }
        scanner.rewind(mark);
        scanner.lend(|scanner| self.any_id(field, scanner))
    }

    /// Takes the commonest ids in a few wide loads: `12`, `"ab"`, `[12,"ab"]` and `"12@ab"`.
    #[inline(always)]
    fn short_id(&mut self, scanner: &mut Scanner) -> Option<()> {
        let (first, out) = (scanner.peek()?, &mut self.bytes);
        let _ = scanner.eat_exactly(b"[") || scanner.eat_exactly(b"\"");
        match (first, scanner.short_natural()) {
            (b'[', Some(counter)) if scanner.eat(b',') && scanner.eat(b'"') => {
                let actor = scanner.short_text()?;
                scanner.eat(b']').then_some(())?;
                id::push_short_pair(counter, actor, out);
                Some(())
            }
            (b'"', Some(counter)) if scanner.eat_exactly(b"@") => {
                id::push_short_pair(counter, scanner.short_text().filter(|text| text.1 > 0)?, out);
                self.has_pairs = true;
                Some(())
            }
            (b'"', None) => {
                let text = scanner.short_text().filter(|text| !(text.0 as u8).is_ascii_digit());
                text.map(|text| id::push_short_string(text, out))
            }
            (b'0'..=b'9', Some(number)) if scanner.is_at_delimiter() => {
                id::push_natural(number, out);
                Some(())
            }
            _ => None,
        }
    }

    #[inline(never)]
    fn any_id(&mut self, field: &str, scanner: &mut Scanner) -> Read<Text> {
        let (start, whole) = (self.bytes.len(), scanner.mark());
        let mut valid = true;
        match scanner.peek() {
            Some(b'"') => {
                let text = scanner.string()?.text();
                self.has_pairs |= id::push_whole_string(&text, &mut self.bytes);
            }
            Some(b'[') => {
                id::begin_array(&mut self.bytes);
                let mut more = scanner.enter(b'[', b']')?;
                while more && valid {
                    valid = self.id_part(scanner)?;
                    more = valid && scanner.more(b']')?;
                }
            }
            _ => valid = self.id_part(scanner)?,
        }
        if !valid {
            return must_be(
                field,
                "an id: a 64-bit integer, a string, or an array of those",
                scanner.at(whole),
            );
        }
        self.within_limit(field, start)
    }

    #[inline(always)]
    fn id_part(&mut self, scanner: &mut Scanner) -> Read<bool> {
        if scanner.peek() == Some(b'"') {
            id::push_string(&scanner.string()?.text(), &mut self.bytes);
        } else if let Some(number) = scanner.natural() {
            id::push_natural(number, &mut self.bytes);
        } else if let Some(number) = any_integer(scanner)? {
            id::push_integer(number, &mut self.bytes);
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    pub(super) fn ids(&mut self, field: &str, scanner: &mut Scanner) -> Read<Span<ListIx>> {
        if scanner.peek() != Some(b'[') {
            return must_be(field, "an array of ids", scanner.clone());
        }
        let start = self.lists.len();
        let mut more = scanner.enter(b'[', b']')?;
        while more {
            let id = self.id(field, scanner)?;
            self.lists.push(id);
            more = scanner.more(b']')?;
        }
        Ok(Span::new(start..self.lists.len()))
    }

    #[inline]
    pub(super) fn value(&mut self, scanner: &mut Scanner) -> Read<Text> {
        let start = self.bytes.len();
        match scanner.attempt(|s| s.eat(b'"').then(|| s.short_text())?) {
            Some((word, len)) => {
                let quoted = (u128::from(word) | 0x22 << (8 * len)) << 8 | 0x22;
                self.bytes.put(quoted.to_le_bytes(), len + 2);
            }
            None => scanner.canonical(&mut self.bytes)?,
        }
        Ok(self.since(start))
    }
}

/// The fields of one object that were met, and those among them that could not be used.
///
/// Which fields matter depends on a type that may come last, and the others must be ignored
/// whatever they hold. So a field's error waits until the field is asked for.
#[derive(Default)]
pub(super) struct Seen {
    fields: u32,
    compared: u32,
    refused: Vec<(usize, String)>,
}

impl Seen {
    /// Reads the value of field number `field` into `slot`.
    #[inline(always)]
    pub fn read<'a, T>(
        &mut self,
        field: usize,
        slot: &mut Option<T>,
        scanner: &mut Scanner<'a>,
        read: impl FnOnce(&mut Scanner<'a>) -> Read<Option<T>>,
    ) -> Read<()> {
        let start = scanner.mark();
        match read(scanner) {
            Ok(value) => *slot = value,
            Err(Refusal::Meaning(why)) => {
                scanner.rewind(start);
                scanner.value()?;
                self.refused.push((field, why.into()));
            }
            Err(unreadable) => return Err(unreadable),
        }
        Ok(())
    }

    /// Notes that a field was met, and tells whether it was met before.
    #[inline(always)]
    pub fn again(&mut self, field: usize) -> bool {
        let again = self.has(field);
        self.fields |= 1 << field;
        again
    }

    #[inline(always)]
    pub fn has(&self, field: usize) -> bool {
        self.fields & 1 << field != 0
    }

    #[inline(always)]
    pub fn has_any(&self, fields: u32) -> bool {
        self.fields & fields != 0
    }

    /// Loggers do repeat a key. That is fine unless the values differ.
    #[cold]
    pub fn compare(&mut self, field: usize, name: &str, object: &Scanner) -> Read<()> {
        if self.compared & 1 << field != 0 {
            return Ok(());
        }
        self.compared |= 1 << field;
        let mut values = Vec::new();
        object.clone().members(|scanner, key| {
            let value = scanner.value()?;
            values.extend((*key.text() == *name.as_bytes()).then_some(value));
            Ok(())
        })?;
        if values.iter().any(|value| *value != values[0]) {
            self.refused.push((field, format!("`{name}` is given twice, with different values")));
        }
        Ok(())
    }

    /// Fails if the field could not be used.
    #[inline(always)]
    pub fn check(&self, field: usize) -> Read<()> {
        match self.refused.iter().find(|(refused, _)| *refused == field) {
            Some((_, why)) => refuse(why),
            None => Ok(()),
        }
    }
}

/// `null` stands for a field left out, as many serialisers write it.
#[inline(always)]
pub(super) fn optional<'a, T>(
    scanner: &mut Scanner<'a>,
    read: impl FnOnce(&mut Scanner<'a>) -> Read<T>,
) -> Read<Option<T>> {
    if scanner.eat_null() { Ok(None) } else { read(scanner).map(Some) }
}

/// The encoded id that `text` spells as JSON.
pub(crate) fn parse_id(text: &[u8]) -> Option<Vec<u8>> {
    let mut batch = Batch::default();
    batch.id("id", &mut Scanner::new(Scanner::whole(text).ok()?)).ok()?;
    Some(batch.bytes.into_vec())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shortcuts_for_ids_and_names_equal_the_long_way() {
        type Way = fn(&mut Batch, &str, &mut Scanner) -> Read<Text>;
        let pieces =
            ["[", "]", "\"", ",", "@", " ", "0", "7", "65536", "a", "é", "\\n", ".5", "-", "\n"];
        let (mut rng, mut taken) = (fastrand::Rng::with_seed(4), 0);
        for round in 0..40_000 {
            let frame = [["[", ",\"", "\"]"], ["\"", "@", "\""], ["\"n", "", "\""], ["", ",", ""]]
                [round % 4];
            let (counter, actor) = (rng.u64(..) >> rng.u32(34..64), "n".repeat(rng.usize(..10)));
            let mut text = format!("{}{counter}{}{actor}{}", frame[0], frame[1], frame[2]);
            if rng.bool() {
                text.insert_str(rng.usize(..text.len()), pieces[rng.usize(..pieces.len())]);
            }
            // What lies past the end must make no difference.
            let (len, padded) = (text.len() - rng.usize(..12) / 10, text + "1\"]}}}}}}}}");
            let outcome = |way: Way, padded: &[u8]| {
                let (mut batch, mut scanner) = (Batch::default(), Scanner::leading(padded, len));
                let text = way(&mut batch, "field", &mut scanner).ok()?;
                Some((batch.text(text).to_vec(), batch.has_pairs, scanner.offset()))
            };
            let (padded, exact) = (padded.as_bytes(), &padded.as_bytes()[..len]);
            assert_eq!(outcome(Batch::id, padded), outcome(Batch::any_id, exact), "{exact:?}");
            assert_eq!(outcome(Batch::name, padded), outcome(Batch::any_name, exact), "{exact:?}");
            taken += usize::from(
                Batch::default().short_id(&mut Scanner::leading(padded, len)).is_some(),
            );
        }
        assert!(taken > 5000);
    }
}
