//! Joining the pieces that a container runtime cuts a long line into, also across a rotation.

use std::sync::Arc;

use super::{MAX_RECORD, Source};
use crate::json::Scanner;
use crate::trace::Place;

/// A container has two streams, and each may be in the middle of a line.
const STREAMS: usize = 2;
/// What Docker writes for each byte of a character that it has cut in two.
pub(super) const REPLACEMENT: &[u8] = "\u{fffd}".as_bytes();

#[derive(Default)]
pub(super) struct Pieces {
    unfinished: Vec<Line>,
    /// Lines whose other pieces will never come.
    pub abandoned: Vec<Line>,
}

pub(super) struct Line {
    stream: Vec<u8>,
    /// Where its first piece is, of those in the latest file.
    pub source: Arc<Source>,
    pub place: Place,
    pub text: Vec<u8>,
    /// A character was lost between two pieces.
    pub is_garbled: bool,
    /// The end of the earlier file: its source, the place of the line in it, and the line's length.
    earlier: Option<(Arc<Source>, Place, usize)>,
}

impl Pieces {
    pub fn is_waiting(&self) -> bool {
        !self.unfinished.is_empty()
    }

    /// Adds a piece, and returns the line if that ends it. `ends` is shown the text so far.
    pub fn add(
        &mut self,
        stream: &[u8],
        piece: &[u8],
        (source, place): (&Arc<Source>, Place),
        ends: impl FnOnce(&[u8]) -> bool,
    ) -> Option<Line> {
        let mut line = match self.unfinished.iter().position(|line| line.stream == stream) {
            Some(at) => self.unfinished.swap_remove(at),
            None => Line::new(stream, source.clone(), place, Vec::new()),
        };
        if !Arc::ptr_eq(&line.source, source) {
            let before = std::mem::replace(&mut line.source, source.clone());
            line.earlier = Some((before, line.place, line.text.len()));
            line.place = place;
        }
        line.is_garbled |= line.text.ends_with(REPLACEMENT) && piece.starts_with(REPLACEMENT);
        line.text.extend_from_slice(piece);
        if !ends(&line.text) && line.text.len() < MAX_RECORD && self.unfinished.len() < STREAMS {
            self.unfinished.push(line);
            return None;
        }
        // After a crash, the next file starts with a line of its own.
        if let Some((source, place, len)) = line.earlier.take()
            && is_object(&line.text[len..])
            && Scanner::whole(&line.text).is_err()
        {
            self.abandoned.push(Line::new(stream, source, place, line.text.drain(..len).collect()));
        }
        Some(line)
    }

    /// No more pieces will come.
    pub fn end(&mut self) {
        self.abandoned.append(&mut self.unfinished);
    }
}

impl Line {
    fn new(stream: &[u8], source: Arc<Source>, place: Place, text: Vec<u8>) -> Self {
        Self { stream: stream.into(), source, place, text, is_garbled: false, earlier: None }
    }
}

pub(super) fn is_object(text: &[u8]) -> bool {
    text.trim_ascii_end().ends_with(b"}") && Scanner::whole(text).is_ok()
}
