//! Saying what is wrong with text that is no record.

use super::MAX_RECORD;
use crate::error::Error;
use crate::json::MAX_DEPTH;
use crate::text::brief;
use crate::trace::Place;

/// Whether `text` is the start of a record. A crash can also leave a file padded with zeros.
pub(super) fn is_cut(text: &[u8]) -> bool {
    let text = &text[..text.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)];
    // `-` and `1.` lack a digit; after anything else the digit changes nothing or is a plain error.
    let ends_early = |text: &[u8]| json_error(text).is_some_and(|error| error.is_eof());
    text.is_empty() || text[0] == b'{' && (ends_early(text) || ends_early(&[text, b"0"].concat()))
}

fn json_error(text: &[u8]) -> Option<serde_json::Error> {
    serde_json::from_slice::<serde::de::IgnoredAny>(text).err()
}

/// What serde_json says of a record that starts at `place`.
pub(super) fn syntax_error(text: &[u8], place: Place) -> Error {
    let start = brief(text.split(|&byte| byte == b'\n').next().unwrap_or_default().trim_ascii());
    let Some(error) = json_error(text) else {
        return Error::new(format!("an event is a JSON object, but this is `{start}`"));
    };
    if !text.starts_with(b"{") {
        return Error::new(format!("invalid JSON: `{start}`"));
    } else if error.is_eof() {
        return Error::new("invalid JSON: the record ends before its quotes and brackets close");
    }
    let words = error.to_string();
    let cause = words.rsplit_once(" at line ").map_or(&*words, |(cause, _)| cause);
    Error::new(format!("invalid JSON: {cause} at column {}", error.column()))
        .on_line(place.line + error.line().saturating_sub(1) as u64)
}

pub(super) fn not_utf8() -> Error {
    Error::new("this record is not valid UTF-8; convert the file from its code page, as with iconv")
}

pub(super) fn too_long() -> Error {
    Error::new(format!("a record or a blank stretch is over the limit of {} MiB", MAX_RECORD >> 20))
}

pub(super) fn too_deep() -> Error {
    Error::new(format!("arrays and objects are nested deeper than the limit of {MAX_DEPTH}"))
}
