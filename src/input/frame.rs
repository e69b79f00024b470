//! Where each record starts and ends.
//!
//! A JSON Lines file is cut at line ends without a look inside. Anything else (pretty-printed
//! objects, arrays, whole documents) is cut by following brackets. Validation is left to the parser.

use std::io::{self, Read};
use std::sync::Arc;

use super::block::{Block, Frame, Role, START, Sink};
use super::syntax::{too_deep, too_long};
use super::{MAX_RECORD, Source};
use crate::error::{Error, Result};
use crate::json::MAX_DEPTH;
use crate::trace::Place;

const BLOCK: usize = 128 << 10;
/// How many one-line records show that a file is JSON Lines.
const PROOF_OF_LINES: usize = 3;

pub(super) struct Framer<'a> {
    text: &'a mut dyn Read,
    pub(super) source: &'a Arc<Source>,
    pub(super) sink: Sink<'a>,
    pub(super) lenient: bool,
    buffer: Vec<u8>,
    /// `buffer[start..end]` is read but not yet framed.
    start: usize,
    end: usize,
    /// Where `start` is.
    pub(super) place: Place,
    frames: Vec<Frame>,
    /// The node of the history being read, in a document that has `nodes`.
    pub(super) node: Option<Vec<u8>>,
    /// Receives all that is passed while a document is read for the first time.
    pub(super) copy: Option<Copy>,
    one_line_records: usize,
    /// The frames so far hold a line that was framed as plain text.
    has_text_lines: bool,
    /// How many bytes have been read.
    read: usize,
    ended: bool,
}

pub(super) struct Copy {
    pub text: io::BufWriter<tempfile::SpooledTempFile>,
    pub failure: Option<io::Error>,
}

/// How the value at the cursor ends; each length counts from the cursor.
pub(super) enum Extent {
    Whole(usize),
    /// It cannot be JSON, as this much of it shows.
    Broken(usize),
    /// The text ends inside it.
    Unfinished(usize),
    /// It is an object with `events` or `nodes`.
    Document,
}

impl<'a> Framer<'a> {
    /// With `lenient`, lines that are no records are expected.
    pub fn new(
        text: &'a mut dyn Read,
        source: &'a Arc<Source>,
        lenient: bool,
        sink: Sink<'a>,
    ) -> Self {
        Self {
            text,
            source,
            sink,
            lenient,
            buffer: Vec::new(),
            start: 0,
            end: 0,
            place: START,
            frames: Vec::new(),
            node: None,
            copy: None,
            one_line_records: 0,
            has_text_lines: false,
            read: 0,
            ended: false,
        }
    }

    /// Returns the place where the text ends.
    pub fn run(mut self) -> Result<Place> {
        let outcome = self.records();
        // An error in the records before comes first.
        self.flush()?;
        outcome.map_err(|error| error.in_file(&self.source.name).on_line(self.place.line))?;
        Ok(self.place)
    }

    fn records(&mut self) -> Result<()> {
        loop {
            let is_lines = self.one_line_records >= PROOF_OF_LINES;
            if is_lines {
                self.whole_lines();
            }
            match self.peek()? {
                None => return Ok(()),
                Some(b'{') => self.object(is_lines)?,
                Some(b'[') if !(self.lenient && is_lines) && self.starts_array()? => {
                    self.array(true)?;
                }
                Some(_) => {
                    self.line()?;
                    self.text_lines();
                }
            }
        }
    }

    /// The fast path: frames the buffered lines for as long as each looks like one object.
    fn whole_lines(&mut self) {
        let (text, mut start, mut line) = (&self.buffer[..self.end], self.start, self.place.line);
        let (first, offset) = (start, self.place.offset);
        let place = |start: usize, line| Place { offset: offset + (start - first) as u64, line };
        for end in memchr::memchr_iter(b'\n', &text[first..]) {
            let range = start..first + end;
            match text[range.clone()] {
                [b'{', .., b'}'] | [b'{', .., b'}', b'\r'] if range.len() <= MAX_RECORD => {
                    self.frames.push(Frame::new(range.clone(), place(start, line), Role::Record));
                }
                [] | [b'\r'] => {}
                _ => break,
            }
            (start, line) = (range.end + 1, line + 1);
        }
        (self.start, self.place) = (start, place(start, line));
    }

    /// Likewise for lines that start with a letter or a digit, as most prefixes do.
    fn text_lines(&mut self) {
        // The cursor stands at the end of the line before.
        while let [b'\n', first, rest @ ..] = self.rest()
            && first.is_ascii_alphanumeric()
            && let Some(len) = memchr::memchr(b'\n', rest).map(|len| len + 1)
        {
            let place = Place { offset: self.place.offset + 1, line: self.place.line + 1 };
            self.frames.push(Frame::new(self.start + 1..self.start + 1 + len, place, Role::Record));
            self.start += 1 + len;
            self.place = Place { offset: place.offset + len as u64, ..place };
        }
    }

    fn object(&mut self, is_lines: bool) -> Result<()> {
        let extent = self.extent(!is_lines)?;
        let first_line = memchr::memchr(b'\n', self.rest());
        let pretty = first_line.is_some_and(|len| self.rest()[..len].trim_ascii() == b"{");
        match (extent, first_line) {
            (Extent::Document, _) => return self.document(),
            // What is left of a line whose start is gone can begin with a whole operation.
            (Extent::Whole(len), Some(line))
                if len < line && b"}],".contains(&self.rest()[len]) =>
            {
                return self.line();
            }
            (Extent::Whole(len), _) => {
                self.one_line_records += usize::from(first_line.is_none_or(|line| line >= len));
                self.frame(len, Role::Record);
            }
            (Extent::Unfinished(len), line) if line.is_none() || pretty => {
                self.frame(len, Role::Cut);
            }
            // The next line may well be a record of its own.
            _ if is_lines || self.lenient => return self.line(),
            (Extent::Broken(len) | Extent::Unfinished(len), _) => self.frame(len, Role::Record),
        }
        Ok(())
    }

    /// Frames the rest of the line, whatever it holds.
    fn line(&mut self) -> Result<()> {
        let mut searched = 0;
        loop {
            if let Some(len) = memchr::memchr(b'\n', &self.rest()[searched..]) {
                self.has_text_lines = true;
                self.frame(
                    searched + len,
                    if self.place.line == 1 { Role::Opening } else { Role::Record },
                );
                return Ok(());
            }
            searched = self.rest().len();
            if !self.more()? {
                self.has_text_lines = true;
                self.frame(searched, Role::Cut);
                return Ok(());
            }
        }
    }

    /// Tells `[{…` from a log line such as `[INFO] …`.
    fn starts_array(&mut self) -> Result<bool> {
        let mut at = 1;
        loop {
            match self.rest().get(at).copied() {
                Some(byte) if byte.is_ascii_whitespace() => at += 1,
                Some(byte) => return Ok(matches!(byte, b'{' | b']')),
                None if self.more()? => {}
                // Past the first line, a last `[` is the start of a prefix.
                None => return Ok(self.place.line == 1),
            }
        }
    }

    /// Follows brackets and strings to the end of the value at the cursor.
    pub(super) fn extent(&mut self, spot_documents: bool) -> Result<Extent> {
        let (mut at, mut depth, mut in_string, mut previous) = (0, 0, false, b'[');
        loop {
            let text = self.rest();
            while let Some(&byte) = text.get(at) {
                at += 1;
                if in_string {
                    match byte {
                        b'"' if depth == 0 => return self.whole(at),
                        b'"' => in_string = false,
                        b'\\' => at += 1,
                        b'\n' => return Ok(Extent::Broken(at - 1)),
                        _ => {
                            let stop = memchr::memchr3(b'"', b'\\', b'\n', &text[at..]);
                            at = stop.map_or(text.len(), |stop| at + stop);
                        }
                    }
                    continue;
                }
                match byte {
                    b' ' | b'\t' | b'\r' | b'\n' | b',' | b'}' | b']' if depth == 0 => {
                        return self.whole(at - 1);
                    }
                    b' ' | b'\t' | b'\r' | b'\n' => continue,
                    b'"' => in_string = true,
                    b'{' if !matches!(previous, b'[' | b',' | b':') => {
                        let on_new_line = text[at - 2] == b'\n';
                        return Ok(Extent::Broken(at - 2 * usize::from(on_new_line)));
                    }
                    b'{' | b'[' if depth == MAX_DEPTH => return Err(too_deep()),
                    b'{' | b'[' if depth == 1 && spot_documents && holds_events(&text[..at]) => {
                        return Ok(Extent::Document);
                    }
                    b'{' | b'[' => depth += 1,
                    b'}' | b']' if depth == 1 => return self.whole(at),
                    b'}' | b']' => depth -= 1,
                    _ => {}
                }
                previous = byte;
            }
            if !self.more()? {
                return Ok(Extent::Unfinished(self.rest().len()));
            }
        }
    }

    fn whole(&self, len: usize) -> Result<Extent> {
        if len > MAX_RECORD { Err(too_long()) } else { Ok(Extent::Whole(len)) }
    }

    pub(super) fn rest(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// The next byte that is neither white space nor a byte-order mark.
    pub(super) fn peek(&mut self) -> Result<Option<u8>> {
        const MARK: &[u8] = "\u{feff}".as_bytes();
        let from = self.place.offset;
        loop {
            let blank = self.rest().iter().take_while(|byte| b" \t\r\n".contains(byte)).count();
            self.pass(blank);
            if self.place.offset - from > MAX_RECORD as u64 {
                return Err(too_long());
            } else if self.rest().starts_with(MARK) {
                self.pass(MARK.len());
            } else if !MARK.starts_with(self.rest()) || !self.more()? {
                return Ok(self.rest().first().copied());
            }
        }
    }

    pub(super) fn pass(&mut self, len: usize) {
        let passed = &self.buffer[self.start..][..len];
        if let Some(copy) = self.copy.as_mut().filter(|copy| copy.failure.is_none()) {
            copy.failure = io::Write::write_all(&mut copy.text, passed).err();
        }
        self.place.line += memchr::memchr_iter(b'\n', passed).count() as u64;
        self.place.offset += len as u64;
        self.start += len;
    }

    pub(super) fn frame(&mut self, len: usize, role: Role) {
        self.frames.push(Frame::new(self.start..self.start + len, self.place, role));
        self.pass(len);
    }

    /// Hands over the frames so far, with the text that they point into.
    pub(super) fn flush(&mut self) -> Result<()> {
        if self.frames.is_empty() {
            return Ok(());
        }
        let mut text = std::mem::take(&mut self.buffer);
        self.buffer = text[self.start..self.end].to_vec();
        text.truncate(self.start);
        (self.start, self.end) = (0, self.buffer.len());
        let room = self.frames.len() + self.frames.len() / 8;
        let frames = std::mem::replace(&mut self.frames, Vec::with_capacity(room));
        let (source, node) = (self.source.clone(), self.node.clone());
        let has_text_lines = std::mem::take(&mut self.has_text_lines);
        (self.sink)(Block { source, node, text, frames, has_text_lines })
    }

    /// Reads on and tells whether there was more. It may wait, so it hands over the frames first.
    fn more(&mut self) -> Result<bool> {
        self.flush()?;
        if self.rest().len() > MAX_RECORD {
            return Err(too_long());
        } else if self.ended {
            return Ok(false);
        }
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        // A small file should not pay for a large buffer.
        let room = self.read.clamp(4 << 10, BLOCK);
        if self.buffer.len() < self.end + room {
            self.buffer.resize(self.end + room, 0);
        }
        loop {
            match self.text.read(&mut self.buffer[self.end..][..room]) {
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(Error::io("read it", &self.source.name, &cause)),
                Ok(len) => {
                    self.end += len;
                    self.read = self.read.saturating_add(len);
                    self.ended = len == 0;
                    return Ok(len > 0);
                }
            }
        }
    }
}

/// Whether `text` ends with the opening of a document's `events` or `nodes`.
fn holds_events(text: &[u8]) -> bool {
    let Some((bracket, before)) = text.split_last() else { return false };
    let key: &[u8] = if *bracket == b'[' { b"\"events\"" } else { b"\"nodes\"" };
    before.trim_ascii_end().strip_suffix(b":").is_some_and(|k| k.trim_ascii_end().ends_with(key))
}
