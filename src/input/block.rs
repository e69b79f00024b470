//! A run of framed records: the unit that passes from one stage of reading to the next.

use std::ops::Range;
use std::sync::Arc;

use super::Source;
use crate::error::Result;
use crate::trace::Place;

/// Where every file starts.
pub(super) const START: Place = Place { offset: 0, line: 1 };

/// Takes the blocks of a source, in order.
pub(super) type Sink<'a> = &'a mut dyn FnMut(Block) -> Result<()>;

pub(crate) struct Block {
    pub source: Arc<Source>,
    /// The node that these events are listed under, in a document that has `nodes`.
    pub node: Option<Vec<u8>>,
    pub text: Vec<u8>,
    pub frames: Vec<Frame>,
    /// Some frames may be lines that do not start as a record does.
    pub(super) has_text_lines: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Frame {
    pub(super) start: u32,
    pub(super) end: u32,
    pub place: Place,
    pub role: Role,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Record,
    /// The header fields of a whole document.
    Fields,
    /// No text: the block's node is listed, even if no events follow.
    Listed,
    /// A first line that is not one JSON object.
    Opening,
    /// The text ends here, without a line end.
    Cut,
    /// The mapping found nothing under `--root`.
    Rootless,
    /// The mapping gave this line's `event` name to no kind of event.
    Unmapped,
    /// No text: the user should know this of the line.
    Remark(Remark),
}

/// Those on a character that Docker lost come in the order of their harm.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Remark {
    /// The event's node is the name of a logger.
    NodeIsLogger,
    /// The event's node is a host on which another program has logged events too.
    HostHasPrograms,
    GarbledState,
    GarbledOperation,
    GarbledName,
}

impl Frame {
    #[inline]
    pub fn new(range: Range<usize>, place: Place, role: Role) -> Self {
        Self { start: range.start as u32, end: range.end as u32, place, role }
    }
}

impl Block {
    pub fn of(source: &Arc<Source>, text: Vec<u8>, place: Place, role: Role) -> Self {
        let frames = vec![Frame::new(0..text.len(), place, role)];
        Self { text, frames, ..Self::empty(source) }
    }

    pub(super) fn empty(source: &Arc<Source>) -> Self {
        let (text, frames) = (Vec::new(), Vec::new());
        Self { source: source.clone(), node: None, text, frames, has_text_lines: true }
    }

    /// A block of some of these frames.
    pub(super) fn part(&self, frames: &[Frame]) -> Self {
        let mut part = Self { node: self.node.clone(), ..Self::empty(&self.source) };
        frames.iter().for_each(|&frame| part.push(self.text_of(frame), frame.place, frame.role));
        part
    }

    pub(super) fn push(&mut self, text: &[u8], place: Place, role: Role) {
        let start = self.text.len();
        self.text.extend_from_slice(text);
        self.frames.push(Frame::new(start..self.text.len(), place, role));
    }

    #[inline]
    pub fn text_of(&self, frame: Frame) -> &[u8] {
        &self.text[frame.start as usize..frame.end as usize]
    }
}
