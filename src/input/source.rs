//! One file or stream, and fetching its text again for a finding.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};

use tempfile::SpooledTempFile;

use super::decode::decoded;
use crate::trace::FileIx;

/// How much of a stream is kept for quoting. Findings past it show the event as it was understood.
const MAX_KEPT: usize = 256 << 20;
/// How much of a record is fetched for quoting.
const WINDOW: usize = 16 << 10;

pub(crate) struct Source {
    /// The path as the user gave it.
    pub name: String,
    /// `None` for standard input and for text that a program hands over.
    pub path: Option<PathBuf>,
    /// The node of events that name none.
    pub node: Option<Vec<u8>>,
    /// The source's number in the trace, once a block of it has arrived there.
    pub(super) file: OnceLock<FileIx>,
    /// A copy of what cannot be read twice.
    kept: Option<Arc<Mutex<Kept>>>,
}

struct Kept {
    text: SpooledTempFile,
    room: usize,
}

impl Source {
    /// With `keep`, the text is copied aside as it is read.
    pub fn new(name: String, path: Option<PathBuf>, node: Option<Vec<u8>>, keep: bool) -> Self {
        let kept =
            || Arc::new(Mutex::new(Kept { text: SpooledTempFile::new(4 << 20), room: MAX_KEPT }));
        Self { name, path, node, file: OnceLock::new(), kept: keep.then(kept) }
    }

    /// The lines of this source that were first written to the file `name`.
    pub(super) fn part(&self, name: String) -> Self {
        let (path, node, kept) = (self.path.clone(), self.node.clone(), self.kept.clone());
        Self { name, path, node, file: OnceLock::new(), kept }
    }

    pub fn is_stream(&self) -> bool {
        self.kept.is_some()
    }

    pub fn size(&self) -> Option<u64> {
        let metadata = self.path.as_ref()?.metadata().ok()?;
        metadata.is_file().then_some(metadata.len())
    }

    pub(super) fn open(&self) -> io::Result<Box<dyn Read>> {
        Ok(match &self.path {
            Some(path) => Box::new(File::open(path)?),
            None => Box::new(io::stdin()),
        })
    }

    /// The content as UTF-8, decompressed.
    pub fn text(&self) -> io::Result<Box<dyn Read>> {
        self.open().and_then(decoded)
    }

    pub(super) fn keep(&self, text: &[u8]) {
        let Some(Ok(mut kept)) = self.kept.as_deref().map(Mutex::lock) else { return };
        let text = &text[..text.len().min(kept.room)];
        if !text.is_empty() {
            // A full disk costs the quotes, not the check.
            let written = kept.text.seek(SeekFrom::End(0)).and_then(|_| kept.text.write_all(text));
            kept.room = written.map_or(0, |()| kept.room - text.len());
        }
    }

    /// Shows `visit` the text that starts at each of the rising `offsets`, as far as it can be had.
    pub(super) fn windows(&self, offsets: &[u64], visit: &mut dyn FnMut(&[u8])) {
        let _ = match self.kept.as_deref().map(Mutex::lock) {
            Some(Ok(mut kept)) => offsets.iter().try_for_each(|&offset| {
                kept.text.seek(SeekFrom::Start(offset))?;
                read_up_to_each(&mut kept.text, &[0], visit)
            }),
            Some(Err(_)) => Ok(()),
            None => self.text().and_then(|mut text| read_up_to_each(&mut text, offsets, visit)),
        };
    }
}

fn read_up_to_each(
    text: &mut dyn Read,
    offsets: &[u64],
    visit: &mut dyn FnMut(&[u8]),
) -> io::Result<()> {
    let mut text = io::BufReader::with_capacity(WINDOW, text);
    let (mut held, mut start) = (Vec::new(), 0);
    for &offset in offsets {
        let dropped = (offset - start).min(held.len() as u64);
        held.drain(..dropped as usize);
        io::copy(&mut text.by_ref().take(offset - start - dropped), &mut io::sink())?;
        start = offset;
        text.by_ref().take((WINDOW - held.len()) as u64).read_to_end(&mut held)?;
        visit(&held);
    }
    Ok(())
}

/// The record at the start of `window`, on one line.
pub(super) fn record_text(window: &[u8]) -> Option<String> {
    let (mut line, mut depth, mut in_string, mut escaped) = (Vec::new(), 0, false, false);
    let mut indenting = false;
    for &byte in window.first().filter(|&&first| first == b'{').map(|_| window)? {
        indenting = matches!(byte, b'\n' | b'\r') || indenting && matches!(byte, b' ' | b'\t');
        if !indenting {
            line.push(byte);
        }
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = true,
            b'"' => in_string = !in_string,
            b'{' if !in_string => depth += 1,
            b'}' if !in_string => depth -= 1,
            _ => {}
        }
        if depth == 0 {
            break;
        }
    }
    let cut = if depth > 0 { "…" } else { "" };
    Some(format!("{}{cut}", String::from_utf8_lossy(&line)))
}
