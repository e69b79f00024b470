//! Lines that say where they came from, as `grep -Hn` prints them: `FILE:LINE:RECORD`.

use std::sync::Arc;

use super::Source;
use super::block::{Block, Frame};
use super::frame::Sink;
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
            let Some((file, line, record)) = prefix(text) else {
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
            current.frames.push(Frame::new(start..current.text.len(), place, frame.role));
        }
        part.map_or(Ok(()), |(_, last)| sink(last))
    }
}

/// A file's name may hold colons, as a URL does, but not digits alone between two of them.
fn prefix(text: &[u8]) -> Option<(&[u8], u64, &[u8])> {
    let colons = memchr::memchr_iter(b':', text);
    colons.clone().zip(colons.skip(1)).find_map(|(first, second)| {
        let line = str::from_utf8(&text[first + 1..second]).ok()?.parse().ok()?;
        (line > 0 && !text.starts_with(b"{")).then(|| (&text[..first], line, &text[second + 1..]))
    })
}
