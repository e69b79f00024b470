//! Reading sources in order, with framing and parsing on other threads than the checker's.

use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{channel, sync_channel};
use std::sync::{Arc, Mutex};
use std::thread;

use super::block::{Block, Parsed, Role};
use super::decode::decoded;
use super::frame::{Framer, Sink};
use super::located::Locator;
use super::mapping::Mapper;
use super::{Intake, Reading, Source};
use crate::error::{Error, Result};
use crate::trace::{Batch, Trace};

/// One checker thread cannot keep up with more parsers than this.
const MAX_PARSERS: usize = 4;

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
    intake: &mut Intake,
    trace: &mut Trace,
    added: &mut dyn FnMut(&mut Trace),
) -> Result<()> {
    intake.look_for_headers(sources, trace)?;
    let reading = intake.reading.clone();
    let size: Option<u64> = sources.iter().map(|source| source.size()).sum();
    if jobs < 2 || size.is_some_and(|size| size < 64 << 10) {
        let mut sink = |block| intake.take(block, trace).map(|()| added(trace));
        return sources.iter().try_for_each(|source| blocks(source, &reading, &mut sink));
    }

    // Threads are left to end by themselves, since one may be waiting on a pipe when we fail.
    let plain_ops = Arc::new(AtomicBool::new(trace.ops_are_plain()));
    let (give_back, spares) = channel::<Batch>();
    let spares = Arc::new(Mutex::new(spares));
    let lanes = (0..(jobs - 1).min(MAX_PARSERS)).map(|_| {
        let (to_parser, blocks) = sync_channel::<Result<Option<Block>>>(2);
        let (to_checker, parsed) = sync_channel::<Result<Option<Parsed>>>(4);
        let (reading, plain_ops, spares) = (reading.clone(), plain_ops.clone(), spares.clone());
        thread::spawn(move || {
            let parse = |block: Block| {
                let spare = spares.lock().ok().and_then(|spares| spares.try_recv().ok());
                block.parse(&reading, plain_ops.load(Ordering::Relaxed), spare.unwrap_or_default())
            };
            blocks.iter().all(|block| to_checker.send(block.map(|b| b.map(parse))).is_ok())
        });
        (to_parser, parsed)
    });
    let (to_parsers, from_parsers): (Vec<_>, Vec<_>) = lanes.unzip();

    let sources = sources.to_vec();
    thread::spawn(move || {
        let mut lanes = to_parsers.iter().cycle();
        let mut send =
            |item| lanes.next().and_then(|lane| lane.send(item).ok()).ok_or_else(stopped);
        let mut sink = |block| send(Ok(Some(block)));
        let outcome = sources.iter().try_for_each(|source| blocks(source, &reading, &mut sink));
        send(outcome.map(|()| None))
    });

    for lane in from_parsers.iter().cycle() {
        let Some(parsed) = lane.recv().map_err(|_| stopped())?? else { break };
        let _ = give_back.send(intake.take_parsed(parsed, trace)?);
        plain_ops.store(trace.ops_are_plain(), Ordering::Relaxed);
        added(trace);
    }
    Ok(())
}

pub(super) fn stopped() -> Error {
    Error::new("reading stopped before the end of the input")
}
