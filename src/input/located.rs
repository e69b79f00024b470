//! Lines that say where they came from, as `grep -Hn` prints them: `FILE:LINE:RECORD`.
//!
//! A zero byte may end the file's name instead, as from `grep -HnZ`. A mark after the number says
//! that the line is no ordinary record.

use std::sync::Arc;

use super::Source;
use super::block::{Block, Remark, Role, Sink};
use super::mapping::string_in;
use crate::collections::HashMap;
use crate::error::{Error, Result};
use crate::trace::Place;

/// The file ends in this line without a line end; a document lists this node; Docker has garbled
/// an operation on this line.
pub(super) const MARKS: [(u8, Role); 3] =
    [(b'$', Role::Cut), (b'@', Role::Listed), (b'?', Role::Remark(Remark::GarbledOperation))];

#[derive(Default)]
pub(super) struct Locator {
    files: HashMap<Vec<u8>, Arc<Source>>,
}

impl Locator {
    /// Hands on a block for each run of lines from one file, without the prefixes.
    ///
    /// With `has_keys`, the two columns that `crdtcheck split` writes stand before them.
    pub fn split(&mut self, block: &Block, has_keys: bool, sink: Sink) -> Result<()> {
        let mut part: Option<(&[u8], Block)> = None;
        for &frame in &block.frames {
            let text = block.text_of(frame);
            let located = match has_keys {
                true => text.splitn(3, |&byte| byte == b'\t').nth(2).and_then(located),
                false => located(text).filter(|_| !text.starts_with(b"{")),
            };
            let Some(Located { file, line, role, record }) = located else {
                let error = Error::new(match has_keys {
                    true => "with --from-split, every line must be one of `crdtcheck split`",
                    false => "with --located, every line must start with FILE:LINE:",
                });
                return Err(error.in_file(&block.source.name).on_line(frame.place.line));
            };
            if let Some((_, done)) = part.take_if(|(current, _)| *current != file) {
                sink(done)?;
            }
            let (_, current) = part.get_or_insert_with(|| {
                let source = self.files.entry(file.to_vec()).or_insert_with(|| {
                    Arc::new(block.source.part(String::from_utf8_lossy(file).into_owned()))
                });
                (file, Block::empty(source))
            });
            let record = record.strip_prefix("\u{feff}".as_bytes()).unwrap_or(record);
            let place =
                Place { offset: frame.place.offset + (text.len() - record.len()) as u64, line };
            if role == Role::Listed {
                let listed = Block::of(&current.source, Vec::new(), place, role);
                sink(Block { node: string_in(record), ..listed })?;
            } else {
                current.push(record, place, role);
            }
        }
        part.map_or(Ok(()), |(_, last)| sink(last))
    }
}

struct Located<'a> {
    file: &'a [u8],
    line: u64,
    role: Role,
    record: &'a [u8],
}

/// A file's name may hold colons, as a URL does, but digits alone between two of them, as in a time
/// of day, only if a zero byte ends it.
fn located(text: &[u8]) -> Option<Located<'_>> {
    let mut ends = memchr::memchr(0, text).into_iter().chain(memchr::memchr_iter(b':', text));
    ends.find_map(|end| {
        let (file, rest) = (&text[..end], &text[end + 1..]);
        let (digits, rest) = rest.split_at(rest.iter().take_while(|b| b.is_ascii_digit()).count());
        let line = str::from_utf8(digits).ok()?.parse().ok().filter(|&line| line > 0)?;
        let mark = MARKS.iter().find(|(mark, _)| rest.first() == Some(mark));
        let (role, rest) = mark.map_or((Role::Record, rest), |&(_, role)| (role, &rest[1..]));
        Some(Located { file, line, role, record: rest.strip_prefix(b":")? })
    })
}
