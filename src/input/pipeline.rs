//! Reading sources in order, with framing and parsing on other threads than the checker's.

use std::io::{self, Read};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use super::block::{Block, START, Sink};
use super::decode::decoded;
use super::frame::Framer;
use super::located::Locator;
use super::parse::Parsed;
use super::unwrap::Unwrapper;
use super::{Loader, Plan, Reading, Source};
use crate::collections::HashMap;
use crate::error::{Error, Result};
use crate::trace::{Batch, Place, Trace};

/// One checker thread cannot keep up with more parsing threads than these and the reader.
const MAX_HELPERS: usize = 3;
/// Fewer bytes than this are one block.
const LEAST_SHARED: u64 = 64 << 10;
/// Fewer plain bytes than this are checked before a second core has made up for its start.
const LEAST_WORTH_SHARING: u64 = 4 << 20;
/// How many blocks may wait for the checker.
const QUEUE: usize = 6;

/// Calls a function with every run of bytes that passes.
struct Watched<R, F>(R, F);

impl<R: Read, F: FnMut(&[u8])> Read for Watched<R, F> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.read(out).inspect(|&len| (self.1)(&out[..len]))
    }
}

/// Cuts `sources` into blocks of records in our shape.
pub(crate) fn blocks(sources: &[Arc<Source>], reading: &Reading, sink: Sink) -> Result<()> {
    let last_files = HashMap::from_iter(sources.iter().map(|source| (&source.log, source)));
    let mut unfinished_logs = HashMap::<_, Shaper>::default();
    for source in sources {
        let bytes = source.open().map_err(|cause| Error::io("read it", &source.name, &cause))?;
        let report = |run: &[u8]| reading.progress.iter().for_each(|tell| tell(run.len() as u64));
        let mut shaper = unfinished_logs.remove(&source.log).unwrap_or_default();
        let mut shaped = |block| shaper.shape(block, reading, sink);
        let bytes = Watched(bytes, report);
        let (_, lines) = frame(bytes, source, START, reading.skip_other_lines, &mut shaped)?;
        source.lines.get_or_init(|| lines);
        match Arc::ptr_eq(last_files[&source.log], source) {
            true => shaper.finish(reading, sink)?,
            false => _ = unfinished_logs.insert(&source.log, shaper),
        }
    }
    Ok(())
}

/// Cuts the part of `source` that starts at `place` into frames.
///
/// Returns the place where it ends, and the number of its last line.
pub(super) fn frame(
    bytes: impl Read,
    source: &Arc<Source>,
    place: Place,
    lenient: bool,
    sink: Sink,
) -> Result<(Place, u64)> {
    let text = decoded(Box::new(bytes));
    let text = text.map_err(|cause| Error::io("read it", &source.name, &cause))?;
    let mut ends_a_line = false;
    let mut text = Watched(text, |run: &[u8]| {
        ends_a_line = run.last().map_or(ends_a_line, |&last| last == b'\n');
        source.keep(run);
    });
    let mut framer = Framer::new(&mut text, source, lenient, sink);
    framer.place = place;
    let end = framer.run()?;
    Ok((end, end.line - u64::from(ends_a_line)))
}

/// Brings the frames of one log into our shape.
#[derive(Default)]
pub(super) struct Shaper {
    locator: Locator,
    unwrapper: Unwrapper,
}

impl Shaper {
    pub fn shape(&mut self, block: Block, reading: &Reading, sink: Sink) -> Result<()> {
        let mut unwrap = |block| self.unwrapper.unwrap(block, reading, sink);
        match reading.located {
            true => self.locator.split(&block, reading.is_split, &mut unwrap),
            false => unwrap(block),
        }
    }

    pub fn finish(self, reading: &Reading, sink: Sink) -> Result<()> {
        self.unwrapper.finish(reading, sink)
    }
}

/// Adds all that `paths` hold to `trace`, calling `added` after each block. `is_asked` says that
/// the user has chosen the number of `jobs`.
pub(crate) fn read(
    paths: &[PathBuf],
    (jobs, is_asked): (usize, bool),
    loader: &mut Loader,
    trace: &mut Trace,
    added: &mut dyn FnMut(&mut Trace),
) -> Result<()> {
    let reading = loader.reading.clone();
    let plan = Plan::new(paths, &reading)?;
    let size: Option<u64> = plan.files.iter().map(|file| file.found.len()).sum();

    let least =
        if is_asked || plan.has_packed_files() { LEAST_SHARED } else { LEAST_WORTH_SHARING };
    let sources = loader.expect(plan, trace)?;
    loader.remember(size.map(|_| paths.into()));
    if jobs < 2 || size.is_some_and(|size| size < least) {
        let mut sink = |block| loader.take(block, trace).map(|()| added(trace));
        return blocks(&sources, &reading, &mut sink);
    }

    // Threads are left to end by themselves, since one may be waiting on a pipe when we fail.
    let shared = Arc::new(Shared {
        reading,
        plain_ops: trace.ops_are_plain().into(),
        queued: AtomicUsize::new(0),
        spares: Mutex::default(),
    });
    let (to_checker, queue) = sync_channel(QUEUE);
    let (to_helpers, from_helpers): (Vec<_>, Vec<_>) =
        (0..(jobs - 2).min(MAX_HELPERS)).map(|_| shared.helper()).unzip();
    let reader = shared.clone();
    thread::spawn(move || {
        let outcome = reader.feed(&sources, &to_helpers, &to_checker);
        to_checker.send(Work::End(outcome))
    });
    let mut next = &queue;
    loop {
        let parsed = match std::mem::replace(&mut next, &queue).recv().map_err(|_| stopped())? {
            Work::Unparsed(block) => shared.parse(block),
            Work::Parsed(parsed) => *parsed,
            Work::WithHelper(helper) => {
                next = &from_helpers[helper];
                continue;
            }
            Work::End(outcome) => return outcome,
        };
        let spare = loader.take_parsed(parsed, trace)?;
        shared.spares.lock().unwrap_or_else(PoisonError::into_inner).push(spare);
        shared.plain_ops.store(trace.ops_are_plain(), Ordering::Relaxed);
        added(trace);
        shared.queued.fetch_sub(1, Ordering::Relaxed);
    }
}

/// What the checker's thread gets, in input order.
enum Work {
    Unparsed(Block),
    Parsed(Box<Parsed>),
    /// The next block is the next that this helper parses.
    WithHelper(usize),
    End(Result<()>),
}

struct Shared {
    reading: Reading,
    plain_ops: AtomicBool,
    /// Blocks that the checker has not finished with.
    queued: AtomicUsize,
    spares: Mutex<Vec<Batch>>,
}

impl Shared {
    fn parse(&self, block: Block) -> Parsed {
        let spare = self.spares.lock().unwrap_or_else(PoisonError::into_inner).pop();
        block.parse(
            &self.reading,
            self.plain_ops.load(Ordering::Relaxed),
            spare.unwrap_or_default(),
        )
    }

    /// Starts a thread that parses the blocks which it is sent.
    fn helper(self: &Arc<Self>) -> (SyncSender<Work>, Receiver<Work>) {
        let ((to_helper, blocks), (done, parsed)) = (sync_channel(1), sync_channel(QUEUE));
        let shared = self.clone();
        thread::spawn(move || {
            while let Ok(Work::Unparsed(block)) = blocks.recv()
                && done.send(Work::Parsed(Box::new(shared.parse(block)))).is_ok()
            {}
        });
        (to_helper, parsed)
    }

    /// Reads the sources. Each block is parsed by whoever has time: a helper, the checker, or us.
    fn feed(
        &self,
        sources: &[Arc<Source>],
        helpers: &[SyncSender<Work>],
        to_checker: &SyncSender<Work>,
    ) -> Result<()> {
        blocks(sources, &self.reading, &mut |block| {
            // With only the block in its hands, the checker would be idle before we had parsed this.
            let is_idle = self.queued.fetch_add(1, Ordering::Relaxed) < 2;
            let mut work = Work::Unparsed(block);
            for (number, helper) in helpers.iter().enumerate() {
                match helper.try_send(work) {
                    Ok(()) => return hand_over(Work::WithHelper(number), to_checker),
                    Err(TrySendError::Full(back) | TrySendError::Disconnected(back)) => work = back,
                }
            }
            let work = match work {
                Work::Unparsed(block) if !is_idle => Work::Parsed(Box::new(self.parse(block))),
                work => work,
            };
            hand_over(work, to_checker)
        })
    }
}

/// Waits for room by the clock. To wake a thread for each block would cost the checker a twentieth
/// of its time.
fn hand_over(mut work: Work, to_checker: &SyncSender<Work>) -> Result<()> {
    for _ in 0..8 {
        match to_checker.try_send(work) {
            Ok(()) => return Ok(()),
            Err(TrySendError::Full(back) | TrySendError::Disconnected(back)) => work = back,
        }
        thread::sleep(Duration::from_micros(300));
    }
    to_checker.send(work).map_err(|_| stopped())
}

pub(super) fn stopped() -> Error {
    Error::new("reading stopped before the end of the input")
}
