//! `--follow`: reading files that still grow, across rotations, until told to stop.
//!
//! A rotation renames, copies, empties and compresses files, so neither a name nor an inode says
//! what has been read. The content does: a `track` is one run of text with a `fingerprint`, and the
//! `watcher` finds out after each change which file holds it now.

mod feed;
mod fingerprint;
mod outlet;
mod scope;
mod track;
mod watcher;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use outlet::Message;
use scope::Scope;
use watcher::Watcher;

use super::pipeline::{blocks, stopped};
use super::{Loader, Plan};
use crate::error::Result;
use crate::trace::Trace;

const POLL: Duration = Duration::from_millis(25);
/// How long a pipe gets to end by itself after the stop; its writer was probably interrupted too.
const GRACE: Duration = Duration::from_millis(200);
const QUEUE: usize = 16;

/// One thread for all files and one for each pipe, all feeding one queue.
pub(crate) struct Follower {
    stop: Arc<AtomicBool>,
    stopped_at: Option<Instant>,
    watcher: Option<JoinHandle<()>>,
    /// These cannot be told to stop.
    pipes: Vec<JoinHandle<()>>,
    queue: Receiver<Result<Message>>,
    /// Keeps the queue open, so that waiting on it takes time even when all threads have ended.
    _sender: SyncSender<Result<Message>>,
}

impl Follower {
    pub fn start(
        paths: &[PathBuf],
        loader: &mut Loader,
        trace: &mut Trace,
        stop: Arc<AtomicBool>,
    ) -> Result<Self> {
        let plan = Plan::new(paths, &loader.reading)?;
        loader.look_for_headers(&plan.sources(), trace)?;
        let (sender, queue) = sync_channel(QUEUE);
        let mut pipes = Vec::new();
        for pipe in plan.files.iter().filter(|file| file.found.state.is_none()) {
            let (source, reading) = (Arc::new(pipe.source().followed()), loader.reading.clone());
            loader.expect_pipe(&source);
            pipes.push(spawn(&sender, move |send| {
                blocks(&[source], &reading, &mut |block| send(Message::Block(block)))
            }));
        }
        let watcher = Scope::of(paths).map(|scope| {
            let (reading, stop) = (loader.reading.clone(), stop.clone());
            spawn(&sender, move |send| Watcher::new(scope, &reading, send).run(&stop))
        });
        Ok(Self { stop, stopped_at: None, watcher, pipes, queue, _sender: sender })
    }

    /// Adds what has come, waiting briefly. Tells whether more may follow.
    pub fn poll(&mut self, loader: &mut Loader, trace: &mut Trace) -> Result<bool> {
        if self.stop.load(Ordering::Relaxed) {
            self.stopped_at.get_or_insert_with(Instant::now);
        }
        let given_up = self.stopped_at.is_some_and(|since| since.elapsed() > GRACE);
        let ended = self.watcher.iter().all(JoinHandle::is_finished)
            && (given_up || self.pipes.iter().all(JoinHandle::is_finished));
        let first = self.queue.recv_timeout(if ended { Duration::ZERO } else { POLL }).ok();
        for message in first.into_iter().chain(self.queue.try_iter().take(QUEUE)) {
            match message? {
                Message::Block(block) => loader.take(block, trace)?,
                Message::Moved(source, path) => {
                    if let Some(&file) = source.file.get() {
                        trace.files[file] = path.display().to_string();
                    }
                }
                Message::Ended { rest, paths, is_out_of_order } => {
                    loader.expect(rest, trace)?;
                    loader.remember(paths);
                    loader.is_out_of_order = is_out_of_order;
                }
            }
        }
        Ok(!ended)
    }
}

/// Runs `read` on a thread of its own. Its messages go to the queue, and then its error, if any.
fn spawn(
    queue: &SyncSender<Result<Message>>,
    read: impl FnOnce(&dyn Fn(Message) -> Result<()>) -> Result<()> + Send + 'static,
) -> JoinHandle<()> {
    let queue = queue.clone();
    thread::spawn(move || {
        if let Err(error) = read(&|message| queue.send(Ok(message)).map_err(|_| stopped())) {
            let _ = queue.send(Err(error));
        }
    })
}
