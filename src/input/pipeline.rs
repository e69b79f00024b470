//! Reading sources in order, with framing and parsing on other threads than the checker's.

use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

use super::block::{Block, Role, Sink};
use super::decode::decoded;
use super::frame::Framer;
use super::located::Locator;
use super::mapping::Mapper;
use super::parse::Parsed;
use super::{Loader, Reading, Source};
use crate::error::{Error, Result};
use crate::trace::{Batch, Trace};

/// One checker thread cannot keep up with more parsing threads than these and the reader.
const MAX_HELPERS: usize = 3;
/// How many blocks may wait for the checker.
const QUEUE: usize = 8;

/// Calls a function with every run of bytes that passes.
struct Watched<R, F>(R, F);

impl<R: Read, F: FnMut(&[u8])> Read for Watched<R, F> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.read(out).inspect(|&len| (self.1)(&out[..len]))
    }
}

/// Cuts a source into blocks of records in our shape.
pub(crate) fn blocks(source: &Arc<Source>, reading: &Reading, sink: Sink) -> Result<()> {
    let bytes = source.open().map_err(|cause| Error::io("read it", &source.name, &cause))?;
    blocks_from(bytes, source, reading, sink)
}

pub(super) fn blocks_from(
    bytes: impl Read,
    source: &Arc<Source>,
    reading: &Reading,
    sink: Sink,
) -> Result<()> {
    let report = |run: &[u8]| reading.progress.iter().for_each(|tell| tell(run.len() as u64));
    let text = decoded(Box::new(Watched(bytes, report)));
    let text = text.map_err(|cause| Error::io("read it", &source.name, &cause))?;
    let mut text = Watched(text, |run: &[u8]| source.keep(run));
    let mut mapper = Mapper::new(&reading.mapping);
    let mut locator = reading.located.then(Locator::default);
    let mut mapped = |block| match &mut locator {
        Some(locator) => locator.split(&block, &mut |part| sink(mapper.map(part))),
        None => sink(mapper.map(block)),
    };
    Framer::new(&mut text, source, reading.skip_other_lines, &mut mapped).run()?;
    mapper.leftovers().try_for_each(|(place, text)| sink(Block::of(source, text, place, Role::Cut)))
}

/// Adds all of `sources` to `trace`, calling `added` after each block.
pub(crate) fn read(
    sources: &[Arc<Source>],
    jobs: usize,
    loader: &mut Loader,
    trace: &mut Trace,
    added: &mut dyn FnMut(&mut Trace),
) -> Result<()> {
    loader.look_for_headers(sources, trace)?;
    let reading = loader.reading.clone();
    let size: Option<u64> = sources.iter().map(|source| source.size()).sum();
    if jobs < 2 || size.is_some_and(|size| size < 64 << 10) {
        let mut sink = |block| loader.take(block, trace).map(|()| added(trace));
        return sources.iter().try_for_each(|source| blocks(source, &reading, &mut sink));
    }

    // Threads are left to end by themselves, since one may be waiting on a pipe when we fail.
    let shared = Arc::new(Shared {
        reading,
        plain_ops: trace.ops_are_plain().into(),
        queued: AtomicUsize::new(0),
        spares: Mutex::default(),
    });
    let (to_checker, queue) = sync_channel(QUEUE);
    let (sources, reader) = (sources.to_vec(), shared.clone());
    thread::spawn(move || {
        let outcome = reader.feed(&sources, (jobs - 2).min(MAX_HELPERS), &to_checker);
        to_checker.send(Work::End(outcome))
    });
    loop {
        let parsed = match queue.recv().map_err(|_| stopped())? {
            Work::Unparsed(block) => shared.parse(block),
            Work::Parsed(parsed) => *parsed,
            Work::Promised(promise) => promise.recv().map_err(|_| stopped())?,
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
    Promised(Receiver<Parsed>),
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

    /// Reads the sources. Each block is parsed by whoever has time: a helper, the checker, or us.
    fn feed(
        self: &Arc<Self>,
        sources: &[Arc<Source>],
        helpers: usize,
        to_checker: &SyncSender<Work>,
    ) -> Result<()> {
        let helpers = Vec::from_iter((0..helpers).map(|_| {
            let ((to_helper, jobs), shared) =
                (sync_channel::<(Block, SyncSender<Parsed>)>(1), self.clone());
            thread::spawn(move || {
                jobs.iter().all(|(block, done)| done.send(shared.parse(block)).is_ok())
            });
            to_helper
        }));
        let mut sink = |block| {
            let is_idle = self.queued.fetch_add(1, Ordering::Relaxed) == 0;
            let (done, promise) = sync_channel(1);
            let unwanted =
                helpers.iter().try_fold((block, done), |job, helper| match helper.try_send(job) {
                    Err(TrySendError::Full(job) | TrySendError::Disconnected(job)) => Some(job),
                    Ok(()) => None,
                });
            let work = match unwanted {
                None => Work::Promised(promise),
                Some((block, _)) if is_idle => Work::Unparsed(block),
                Some((block, _)) => Work::Parsed(Box::new(self.parse(block))),
            };
            to_checker.send(work).map_err(|_| stopped())
        };
        sources.iter().try_for_each(|source| blocks(source, &self.reading, &mut sink))
    }
}

pub(super) fn stopped() -> Error {
    Error::new("reading stopped before the end of the input")
}
