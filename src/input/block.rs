//! A run of framed records: the unit that passes from one stage of reading to the next.

use std::ops::Range;
use std::sync::Arc;

use super::Source;
use crate::error::Result;
use crate::trace::Place;

/// Takes the blocks of a source, in order.
pub(super) type Sink<'a> = &'a mut dyn FnMut(Block) -> Result<()>;

pub(crate) struct Block {
    pub source: Arc<Source>,
    /// The node that these events are listed under, in a document that has `nodes`.
    pub node: Option<Vec<u8>>,
    pub text: Vec<u8>,
    pub frames: Vec<Frame>,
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
        Self { source: source.clone(), node: None, text, frames }
    }

    #[inline]
    pub fn text_of(&self, frame: Frame) -> &[u8] {
        &self.text[frame.start as usize..frame.end as usize]
    }
}
