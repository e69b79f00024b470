//! Escapes in JSON strings.
//!
//! JavaScript editors split text into UTF-16 units, so half a surrogate pair is ordinary data.
//! Unescaped text keeps it as three bytes (WTF-8), and quoted text as an escape.

use std::io::Write;

use super::Scanner;
use crate::collections::Buffer;

/// The text that a validated string body stands for.
pub(crate) fn unescape(raw: &[u8]) -> Vec<u8> {
    let mut text = Vec::with_capacity(raw.len());
    let mut rest = raw;
    while let Some(at) = memchr::memchr(b'\\', rest) {
        text.extend_from_slice(&rest[..at]);
        rest = &rest[at..];
        let Some(mut code) = code_unit(rest) else {
            text.extend(rest.get(1).map(|&letter| match letter {
                b'b' => 8,
                b'f' => 12,
                b'n' => b'\n',
                b'r' => b'\r',
                b't' => b'\t',
                other => other,
            }));
            rest = rest.get(2..).unwrap_or_default();
            continue;
        };
        rest = &rest[6..];
        if let (0xd800..0xdc00, Some(low @ 0xdc00..0xe000)) = (code, code_unit(rest)) {
            code = 0x10000 + ((code - 0xd800) << 10) + (low - 0xdc00);
            rest = &rest[6..];
        }
        match char::from_u32(code) {
            Some(letter) => text.extend_from_slice(letter.encode_utf8(&mut [0; 4]).as_bytes()),
            None => text.extend([0xed, 0x80 | (code >> 6 & 63) as u8, 0x80 | (code & 63) as u8]),
        }
    }
    text.extend_from_slice(rest);
    text
}

fn code_unit(text: &[u8]) -> Option<u32> {
    let digits = text.strip_prefix(b"\\u")?.get(..4)?;
    u32::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
}

/// Appends `text` as a JSON string with as few escapes as possible.
pub(crate) fn quote(text: &[u8], out: &mut Buffer) {
    out.push(b'"');
    let mut rest = text;
    loop {
        let mut used = 1;
        match *rest {
            [] => break,
            [letter @ (b'"' | b'\\'), ..] => out.append(&[b'\\', letter]),
            [b'\n', ..] => out.append(b"\\n"),
            [b'\r', ..] => out.append(b"\\r"),
            [b'\t', ..] => out.append(b"\\t"),
            [control @ 0..0x20, ..] => _ = write!(out, "\\u{control:04x}"),
            [0xed, high @ 0xa0..=0xbf, low, ..] => {
                let code = 0xd000 | u32::from(high & 63) << 6 | u32::from(low & 63);
                let _ = write!(out, "\\u{code:04x}");
                used = 3;
            }
            [plain, ..] => out.push(plain),
        }
        rest = &rest[used..];
    }
    out.push(b'"');
}

pub(crate) fn quoted(text: &[u8]) -> String {
    let mut out = Buffer::default();
    quote(text, &mut out);
    String::from_utf8_lossy(&out).into_owned()
}

/// The characters of unescaped text, half surrogate pairs included.
pub(crate) fn letters(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.chunk_by(|_, next| next & 0xc0 == 0x80)
}

/// The UTF-16 units of a JSON string, since an element may be half of a surrogate pair.
pub(crate) fn utf16_units(value: &[u8]) -> Option<Vec<u16>> {
    let text = Scanner::new(value).string().ok()?.text();
    let mut units = Vec::with_capacity(text.len());
    for letter in letters(&text) {
        match (str::from_utf8(letter), letter) {
            (Ok(letter), _) => units.extend(letter.encode_utf16()),
            (_, &[_, high, low]) => {
                units.push(0xd000 | u16::from(high & 63) << 6 | u16::from(low & 63))
            }
            _ => return None,
        }
    }
    Some(units)
}
