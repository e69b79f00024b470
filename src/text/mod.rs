//! Small pieces of wording, and what makes users' text safe to show.

mod style;

pub(crate) use style::*;

use std::borrow::Cow;
use std::fmt::Write;

/// `text` cut to about `most` characters, keeping both ends.
pub(crate) fn shorten(text: &str, most: usize) -> Cow<'_, str> {
    if text.chars().nth(most).is_none() {
        return text.into();
    }
    let tail = most / 4;
    let head_end = text.char_indices().nth(most - tail).map_or(0, |(at, _)| at);
    let tail_start = text.char_indices().rev().take(tail).last().map_or(text.len(), |(at, _)| at);
    format!("{}…{}", &text[..head_end], &text[tail_start..]).into()
}

/// Like [`String::from_utf8_lossy`], which is ten times as slow on a valid text.
pub(crate) fn text_of(value: &[u8]) -> Cow<'_, str> {
    simdutf8::basic::from_utf8(value).map_or_else(|_| String::from_utf8_lossy(value), Cow::Borrowed)
}

/// A value from a trace, short enough for a sentence.
pub(crate) fn brief(bytes: &[u8]) -> String {
    shorten(&text_of(bytes), 60).into_owned()
}

/// `text` with every character that could steer a terminal or reorder a line written as an escape.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    fn steers(letter: char) -> bool {
        letter.is_control()
            || matches!(letter, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}')
            || matches!(letter, '\u{2066}'..='\u{2069}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}')
    }
    if !text.contains(steers) {
        return text.into();
    }
    let mut safe = String::with_capacity(text.len() + 8);
    for letter in text.chars() {
        match letter {
            '\n' => safe.push_str("\\n"),
            '\t' => safe.push_str("\\t"),
            '\r' => safe.push_str("\\r"),
            _ if steers(letter) => _ = write!(safe, "\\u{:04x}", letter as u32),
            _ => safe.push(letter),
        }
    }
    safe.into()
}

/// `1234567` as `1,234,567`.
pub(crate) fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

/// `1 read`, `2 reads`, `3 deliveries`.
pub(crate) fn count(number: impl TryInto<u64>, noun: &str) -> String {
    let number = number.try_into().unwrap_or(u64::MAX);
    match (number, noun.strip_suffix('y')) {
        (1, _) => format!("1 {noun}"),
        (_, Some(stem)) => format!("{} {stem}ies", grouped(number)),
        (_, None) => format!("{} {noun}s", grouped(number)),
    }
}

/// `a, b and c`, or `a, b and 7 more` past `most` items.
pub(crate) fn listed(items: impl IntoIterator<Item = impl Into<String>>, most: usize) -> String {
    let mut items = items.into_iter();
    let mut shown: Vec<String> = items.by_ref().take(most).map(Into::into).collect();
    if let more @ 1.. = items.count() {
        shown.push(format!("{} more", grouped(more as u64)));
    }
    match shown.split_last() {
        None => "none".into(),
        Some((only, [])) => only.clone(),
        Some((last, rest)) => format!("{} and {last}", rest.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_and_reordering_marks_become_visible() {
        assert_eq!(printable("a\x1b[2J\n\u{9b}\u{202e}é"), "a\\u001b[2J\\n\\u009b\\u202eé");
    }

    #[test]
    fn shortening_keeps_both_ends_and_whole_characters() {
        assert_eq!(shorten("äbcdefghijklmnö", 8), "äbcdef…nö");
        assert_eq!(shorten("äbcdefgh", 8), "äbcdefgh");
    }

    #[test]
    fn counts_and_lists_read_as_english() {
        assert_eq!(count(12_005, "delivery"), "12,005 deliveries");
        assert_eq!(listed(["a", "b", "c", "d"], 2), "a, b and 2 more");
    }
}
