//! Framing text that comes a chunk at a time.
//!
//! The framer asks for text when it needs it, in the middle of a record too. So it runs on a thread
//! of its own, which takes turns with the caller and never runs ahead of it.

use std::io::{self, BufRead, Cursor, Read};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread;

use crate::error::{Error, Result};
use crate::input::Source;
use crate::input::block::{Block, Sink};
use crate::input::pipeline::{frame, stopped};
use crate::trace::Place;

pub(super) struct Feed {
    chunks: SyncSender<Vec<u8>>,
    answers: Receiver<Answer>,
}

enum Answer {
    Block(Block),
    /// All of the last chunk is framed, but for a record that it leaves unfinished.
    WantsMore,
    End(Result<Place>),
}

impl Feed {
    /// The first chunk will stand at `place` in `source`.
    pub fn start(source: &Arc<Source>, place: Place, lenient: bool) -> Result<Self> {
        let ((chunks, incoming), (outgoing, answers)) = (sync_channel(1), sync_channel(1));
        let (own, wants) = (source.clone(), outgoing.clone());
        let framer = thread::Builder::new().spawn(move || {
            let bytes = Chunks { incoming, wants, current: None };
            let mut sink = |block| outgoing.send(Answer::Block(block)).map_err(|_| stopped());
            let outcome = frame(bytes, &own, place, lenient, &mut sink).map(|(end, _)| end);
            outgoing.send(Answer::End(outcome)).is_ok()
        });
        framer.map_err(|cause| Error::io("follow it", &source.name, &cause))?;
        Ok(Self { chunks, answers })
    }

    /// Gives `sink` every record that `chunk` completes.
    pub fn push(&self, chunk: Vec<u8>, sink: Sink) -> Result<()> {
        self.chunks.send(chunk).map_err(|_| stopped())?;
        listen(&self.answers, sink).map(drop)
    }

    /// Ends the text, and returns the place where it ends.
    pub fn end(self, sink: Sink) -> Result<Place> {
        drop(self.chunks);
        listen(&self.answers, sink)?.ok_or_else(stopped)
    }
}

fn listen(answers: &Receiver<Answer>, sink: Sink) -> Result<Option<Place>> {
    loop {
        match answers.recv().map_err(|_| stopped())? {
            Answer::Block(block) => sink(block)?,
            Answer::WantsMore => return Ok(None),
            Answer::End(outcome) => return outcome.map(Some),
        }
    }
}

struct Chunks {
    incoming: Receiver<Vec<u8>>,
    wants: SyncSender<Answer>,
    /// `None` before the first chunk and after the last, when nobody waits for an answer.
    current: Option<Cursor<Vec<u8>>>,
}

impl Read for Chunks {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.current.as_mut().map_or(Ok(&[][..]), Cursor::fill_buf)?.is_empty() {
            if self.current.is_some() {
                let _ = self.wants.send(Answer::WantsMore);
            }
            self.current = self.incoming.recv().ok().map(Cursor::new);
        }
        self.current.as_mut().map_or(Ok(0), |chunk| chunk.read(out))
    }
}
