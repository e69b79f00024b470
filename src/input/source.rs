//! One file or stream, and fetching its text again for a finding.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use tempfile::SpooledTempFile;

use super::Found;
use super::decode::{decoded, is_plain};
use super::stamp::Stamp;
use crate::trace::FileIx;

/// How much of a stream is kept for quoting. Findings past it show the event as it was understood.
const MAX_KEPT: u64 = 256 << 20;
/// How much of a followed stream's latest text is kept instead.
const MAX_RECENT: u64 = 16 << 20;
/// How much of a followed file's start is kept, to tell that a path still leads to that text.
const OPENING: usize = 256;
/// How much of a record is fetched for quoting.
const WINDOW: usize = 16 << 10;

pub(crate) struct Source {
    /// The path as the user gave it.
    pub name: String,
    /// `None` for standard input and for text that a program hands over.
    path: Option<PathBuf>,
    /// The node of events that name none.
    pub node: Option<Vec<u8>>,
    /// The same for the files of one log.
    pub(super) log: PathBuf,
    pub(super) evidence: Evidence,
    pub(super) first_stamp: Option<Stamp>,
    /// The source's number in the trace, once a block of it has arrived there.
    pub(super) file: OnceLock<FileIx>,
    /// How many lines it has, once it has been read to its end.
    pub(super) lines: OnceLock<u64>,
    again: Arc<Mutex<Again>>,
}

/// What gave a file its place among the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Evidence {
    Names,
    Times,
    Stamps,
    Flag,
    /// It appeared while the log was followed.
    Arrival,
}

/// Where the text can be had again.
enum Again {
    AtItsPath,
    /// A followed file, which a rotation may move, compress or delete.
    Moving {
        path: PathBuf,
        opening: Vec<u8>,
    },
    Copied(Copy),
}

/// A copy of what cannot be read twice, of at most `room` bytes.
struct Copy {
    text: SpooledTempFile,
    room: u64,
    /// How many bytes have been written to it.
    len: u64,
    /// When it is full, new text replaces the oldest.
    wraps: bool,
}

impl Source {
    /// Text that a program hands over.
    pub fn text(name: String) -> Self {
        Self::new(name, None, Again::Copied(Copy::new(MAX_KEPT, false)))
    }

    pub fn file(found: &Found) -> Self {
        let path = Some(found.path.clone()).filter(|_| !found.is_stdin());
        let name = path.as_ref().map_or("<stdin>".into(), |path| path.display().to_string());
        match found.state {
            Some(_) => Self::new(name, path, Again::AtItsPath),
            None => Self { path, ..Self::text(name) },
        }
    }

    /// A source from which nothing will be quoted.
    pub(super) fn once(name: String, path: Option<PathBuf>) -> Self {
        Self::new(name, path, Again::AtItsPath)
    }

    fn new(name: String, path: Option<PathBuf>, again: Again) -> Self {
        Self {
            log: name.clone().into(),
            name,
            path,
            node: None,
            evidence: Evidence::Names,
            first_stamp: None,
            file: OnceLock::new(),
            lines: OnceLock::new(),
            again: Arc::new(Mutex::new(again)),
        }
    }

    /// The source as `--follow` reads it, without end.
    pub(super) fn followed(self) -> Self {
        *self.again() = match self.path.clone().filter(|_| !self.is_stream()) {
            Some(path) => Again::Moving { path, opening: Vec::new() },
            None => Again::Copied(Copy::new(MAX_RECENT, true)),
        };
        self
    }

    /// The lines of this source that were first written to the file `name`.
    pub(super) fn part(&self, name: String) -> Self {
        let (node, again) = (self.node.clone(), self.again.clone());
        Self { node, again, ..Self::new(name, self.path.clone(), Again::AtItsPath) }
    }

    pub fn is_stream(&self) -> bool {
        matches!(*self.again(), Again::Copied(_))
    }

    fn again(&self) -> MutexGuard<'_, Again> {
        self.again.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn open(&self) -> io::Result<Box<dyn Read>> {
        Ok(match &self.path {
            Some(path) => Box::new(File::open(path)?),
            None => Box::new(io::stdin()),
        })
    }

    /// The content as UTF-8, decompressed.
    pub fn content(&self) -> io::Result<Box<dyn Read>> {
        self.open().and_then(decoded)
    }

    /// A rotation has put the text of this followed file at `new`.
    pub(super) fn move_to(&self, new: &Path) {
        if let Again::Moving { path, .. } = &mut *self.again() {
            *path = new.into();
        }
    }

    /// Is shown all of the text as it is read.
    pub(super) fn keep(&self, text: &[u8]) {
        match &mut *self.again() {
            Again::AtItsPath => {}
            Again::Moving { opening, .. } => {
                opening.extend(text.iter().take(OPENING - opening.len()));
            }
            Again::Copied(copy) => {
                // A full disk costs the quotes, not the check.
                if copy.append(text).is_err() {
                    *copy = Copy::new(0, false);
                }
            }
        }
    }

    /// Shows `visit` the text that starts at each of the rising `offsets`, as far as it can be had.
    pub(super) fn windows(&self, offsets: &[u64], visit: &mut dyn FnMut(&[u8])) {
        let (path, opening) = match &mut *self.again() {
            Again::AtItsPath => (self.path.clone().unwrap_or_default(), Vec::new()),
            Again::Moving { path, opening } => (path.clone(), opening.clone()),
            Again::Copied(copy) => {
                return offsets.iter().for_each(|&at| visit(&copy.window(at).unwrap_or_default()));
            }
        };
        let _ = windows_of_file(&path, &opening, offsets, visit);
    }
}

impl Copy {
    fn new(room: u64, wraps: bool) -> Self {
        Self { text: SpooledTempFile::new(4 << 20), room, len: 0, wraps }
    }

    fn append(&mut self, mut text: &[u8]) -> io::Result<()> {
        while !text.is_empty() && (self.wraps || self.len < self.room) {
            let at = self.len % self.room;
            let (part, rest) = text.split_at(text.len().min((self.room - at) as usize));
            self.text.seek(SeekFrom::Start(at))?;
            self.text.write_all(part)?;
            (self.len, text) = (self.len + part.len() as u64, rest);
        }
        Ok(())
    }

    fn window(&mut self, offset: u64) -> io::Result<Vec<u8>> {
        let (mut window, end) = (Vec::new(), self.len.min(offset + WINDOW as u64));
        let mut next = if offset + self.room < self.len { end } else { offset };
        while next < end {
            let at = next % self.room;
            let len = (end - next).min(self.room - at);
            self.text.seek(SeekFrom::Start(at))?;
            Read::by_ref(&mut self.text).take(len).read_to_end(&mut window)?;
            next += len;
        }
        Ok(window)
    }
}

/// Shows nothing unless the file's text starts with `opening`.
fn windows_of_file(
    path: &Path,
    opening: &[u8],
    offsets: &[u64],
    visit: &mut dyn FnMut(&[u8]),
) -> io::Result<()> {
    let (mut file, mut held) = (File::open(path)?, Vec::new());
    let can_seek = is_plain(&mut file)?;
    let mut text = decoded(Box::new(&file))?;
    text.by_ref().take(opening.len() as u64).read_to_end(&mut held)?;
    if held != opening {
        return Ok(());
    }
    let mut start = 0;
    for &offset in offsets {
        if can_seek {
            (&file).seek(SeekFrom::Start(offset))?;
            (text, start) = (Box::new(&file), offset);
            held.clear();
        }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_that_wraps_stays_within_its_room_and_gives_only_what_it_still_has() {
        let mut copy = Copy::new(8, true);
        ["abcde", "fghijklmnopq", "rs"].iter().for_each(|it| copy.append(it.as_bytes()).unwrap());
        assert_eq!(copy.text.seek(SeekFrom::End(0)).unwrap(), 8);
        let windows = [10, 11, 15, 19].map(|offset| copy.window(offset).unwrap());
        assert_eq!(windows, [&b""[..], b"lmnopqrs", b"pqrs", b""]);
    }
}
