//! Lines that say where they came from, as `grep -Hn` prints them: `FILE:LINE:RECORD`.
//!
//! A zero byte may end the file's name instead, as from `grep -HnZ`. A `$` after the number says
//! that the file ended in this line, without a line end.

use std::sync::Arc;

use super::Source;
use super::block::{Block, Frame, Role, Sink};
use crate::collections::HashMap;
use crate::error::{Error, Result};
use crate::trace::Place;

#[derive(Default)]
pub(super) struct Locator {
    files: HashMap<Vec<u8>, Arc<Source>>,
}

impl Locator {
    /// Hands on a block for each run of lines from one file, without the prefixes.
    pub fn split(&mut self, block: &Block, sink: Sink) -> Result<()> {
        let mut part: Option<(&[u8], Block)> = None;
        for &frame in &block.frames {
            let text = block.text_of(frame);
            let Some(Prefixed { file, line, is_last, record }) = prefixed(text) else {
                let error = Error::new("with --located, every line must start with FILE:LINE:");
                return Err(error.in_file(&block.source.name).on_line(frame.place.line));
            };
            if let Some((_, done)) = part.take_if(|(current, _)| *current != file) {
                sink(done)?;
            }
            let (_, current) = part.get_or_insert_with(|| {
                let source = self.files.entry(file.to_vec()).or_insert_with(|| {
                    Arc::new(block.source.part(String::from_utf8_lossy(file).into_owned()))
                });
                (file, Block { source: source.clone(), node: None, text: vec![], frames: vec![] })
            });
            let record = record.strip_prefix("\u{feff}".as_bytes()).unwrap_or(record);
            let place =
                Place { offset: frame.place.offset + (text.len() - record.len()) as u64, line };
            let start = current.text.len();
            current.text.extend_from_slice(record);
            let role = if is_last { Role::Cut } else { Role::Record };
            current.frames.push(Frame::new(start..current.text.len(), place, role));
        }
        part.map_or(Ok(()), |(_, last)| sink(last))
    }
}

struct Prefixed<'a> {
    file: &'a [u8],
    line: u64,
    is_last: bool,
    record: &'a [u8],
}

/// A file's name may hold colons, as a URL does, but digits alone between two of them, as in a time
/// of day, only if a zero byte ends it.
fn prefixed(text: &[u8]) -> Option<Prefixed<'_>> {
    if text.starts_with(b"{") {
        return None;
    }
    let mut ends = memchr::memchr(0, text).into_iter().chain(memchr::memchr_iter(b':', text));
    ends.find_map(|end| {
        let (file, rest) = (&text[..end], &text[end + 1..]);
        let (digits, rest) = rest.split_at(rest.iter().take_while(|b| b.is_ascii_digit()).count());
        let line = str::from_utf8(digits).ok()?.parse().ok().filter(|&line| line > 0)?;
        let (is_last, rest) = rest.strip_prefix(b"$").map_or((false, rest), |rest| (true, rest));
        Some(Prefixed { file, line, is_last, record: rest.strip_prefix(b":")? })
    })
}
