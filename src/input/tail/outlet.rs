//! What the threads that follow files and pipes send to the checker's.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::track::Track;
use crate::collections::HashMap;
use crate::error::Result;
use crate::input::block::Block;
use crate::input::pipeline::Shaper;
use crate::input::{Plan, Reading, Source};

pub(super) enum Message {
    Block(Block),
    /// A rotation has given a source's text another name.
    Moved(Arc<Source>, PathBuf),
    Ended {
        /// The files that stayed empty, and all remarks on the files.
        rest: Plan,
        /// The files that hold all that was read, if they still exist.
        paths: Option<Vec<PathBuf>>,
        is_out_of_order: bool,
    },
}

/// Brings blocks into our shape and sends them on.
pub(super) struct Outlet<'a> {
    pub reading: &'a Reading,
    pub send: &'a dyn Fn(Message) -> Result<()>,
    shapers: HashMap<PathBuf, Shaper>,
}

impl<'a> Outlet<'a> {
    pub fn new(reading: &'a Reading, send: &'a dyn Fn(Message) -> Result<()>) -> Self {
        Self { reading, send, shapers: HashMap::default() }
    }

    fn take(&mut self, block: Block) -> Result<()> {
        let shaper = self.shapers.entry(block.source.log.clone()).or_default();
        shaper.shape(block, self.reading, &mut |block| (self.send)(Message::Block(block)))
    }

    pub fn finish(&mut self, log: &Path) -> Result<()> {
        let Some(shaper) = self.shapers.remove(log) else { return Ok(()) };
        shaper.finish(self.reading, &mut |block| (self.send)(Message::Block(block)))
    }

    /// Lets `track` read, and tells where its text is if that has changed.
    pub fn read<T>(
        &mut self,
        track: &mut Track,
        read: impl FnOnce(&mut Track, &mut dyn FnMut(Block) -> Result<()>) -> Result<T>,
    ) -> Result<T> {
        let before = track.path.clone();
        let outcome = read(track, &mut |block| self.take(block))?;
        if track.path != before {
            track.source.move_to(&track.path);
            (self.send)(Message::Moved(track.source.clone(), track.path.clone()))?;
        }
        Ok(outcome)
    }
}
