//! `--follow`: reading files that still grow, across rotations, until told to stop.

use std::fs::{File, Metadata};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::block::Sink;
use super::files::{Family, families};
use super::pipeline::{blocks, blocks_from, stopped};
use super::{Block, Loader, Reading, sources};
use crate::collections::HashSet;
use crate::error::{Error, Result};
use crate::trace::Trace;

const POLL: Duration = Duration::from_millis(25);
/// How often folders are searched for new logs.
const SEARCH: Duration = Duration::from_millis(500);
/// How long a pipe gets to end by itself after the stop; its writer was probably interrupted too.
const GRACE: Duration = Duration::from_millis(200);

/// One thread for each log, all feeding one queue.
pub(crate) struct Follower {
    paths: Vec<PathBuf>,
    reading: Reading,
    stop: Arc<AtomicBool>,
    stopped_at: Option<Instant>,
    searched_at: Instant,
    followed: HashSet<PathBuf>,
    /// The identities of the files opened so far, which a rename does not change.
    opened: Opened,
    /// Each with whether it reads a pipe, where it cannot be told to stop.
    readers: Vec<(JoinHandle<()>, bool)>,
    sender: SyncSender<Result<Block>>,
    queue: Receiver<Result<Block>>,
}

type Opened = Arc<Mutex<HashSet<Identity>>>;

impl Follower {
    pub fn start(
        paths: &[PathBuf],
        loader: &mut Loader,
        trace: &mut Trace,
        stop: Arc<AtomicBool>,
    ) -> Result<Self> {
        loader.look_for_headers(&sources(paths, false)?, trace)?;
        let (sender, queue) = sync_channel(16);
        let mut follower = Self {
            paths: paths.to_vec(),
            reading: loader.reading.clone(),
            stop,
            stopped_at: None,
            searched_at: Instant::now(),
            followed: HashSet::default(),
            opened: Opened::default(),
            readers: Vec::new(),
            sender,
            queue,
        };
        follower.search().map(|()| follower)
    }

    /// Adds what has come, waiting briefly. Tells whether more may follow.
    pub fn poll(&mut self, loader: &mut Loader, trace: &mut Trace) -> Result<bool> {
        let has_folders = self.paths.iter().any(|path| path.is_dir());
        let stopping = self.stop.load(Ordering::Relaxed) && self.stopped_at.is_none();
        if has_folders && (stopping || self.searched_at.elapsed() > SEARCH) {
            // A file may vanish between listing and opening; the next search sees the outcome.
            let _ = self.search();
        }
        if stopping {
            self.stopped_at = Some(Instant::now());
        }
        let given_up = self.stopped_at.is_some_and(|since| since.elapsed() > GRACE);
        let done = |(reader, is_pipe): &(JoinHandle<()>, bool)| {
            reader.is_finished() || *is_pipe && given_up
        };
        let ended = self.readers.iter().all(done) && (!has_folders || self.stopped_at.is_some());
        let first = self.queue.recv_timeout(if ended { Duration::ZERO } else { POLL }).ok();
        for block in first.into_iter().chain(self.queue.try_iter().take(16)) {
            loader.take(block?, trace)?;
        }
        Ok(!ended)
    }

    fn search(&mut self) -> Result<()> {
        self.searched_at = Instant::now();
        for family in families(&self.paths, self.reading.node_from_file)? {
            // A log renamed in a way that we do not know as a rotation is no new log.
            let is_known = |path: &PathBuf| {
                let identity = path.metadata().ok().and_then(|data| identity(&data));
                identity.is_some_and(|file| self.opened.lock().is_ok_and(|all| all.contains(&file)))
            };
            if !self.followed.insert(family.current.clone()) || family.files.iter().any(is_known) {
                continue;
            }
            let is_pipe = !family.files.iter().all(|path| path.is_file());
            let (reading, sender) = (self.reading.clone(), self.sender.clone());
            let (stop, opened) = (self.stop.clone(), self.opened.clone());
            let reader = thread::spawn(move || {
                let mut sink = |block| sender.send(Ok(block)).map_err(|_| stopped());
                if let Err(error) = follow(&family, &reading, &stop, &opened, &mut sink) {
                    let _ = sender.send(Err(error));
                }
            });
            self.readers.push((reader, is_pipe));
        }
        Ok(())
    }
}

fn follow(
    family: &Family,
    reading: &Reading,
    stop: &AtomicBool,
    opened: &Opened,
    sink: Sink,
) -> Result<()> {
    let Some((current, older)) = family.files.split_last() else { return Ok(()) };
    let failed = |cause| Error::io("read it", current.display(), &cause);
    // Opened first, so that a rotation while the older files are read loses nothing.
    let mut file = current.is_file().then(|| File::open(current)).transpose().map_err(failed)?;
    older.iter().try_for_each(|path| blocks(&family.source(path, true), reading, sink))?;
    if file.is_none() {
        return blocks(&family.source(current, true), reading, sink);
    }
    while let Some(open) = file {
        let identity = open.metadata().ok().and_then(|data| identity(&data));
        opened.lock().iter_mut().for_each(|opened| opened.extend(identity));
        let mut tail =
            Tail { file: open, path: current, stop, last: Vec::new(), position: 0, next: None };
        blocks_from(&mut tail, &family.source(current, true), reading, sink)?;
        file = tail.next;
    }
    Ok(())
}

/// A file whose end is reached only on a stop or a rotation.
struct Tail<'a> {
    file: File,
    path: &'a Path,
    stop: &'a AtomicBool,
    /// The bytes read last. If they are no longer there, the file was emptied and written anew.
    last: Vec<u8>,
    position: u64,
    /// The file that took this one's place.
    next: Option<File>,
}

impl Tail<'_> {
    /// Whether `file` has the bytes read last in their place. If so, it is left just behind them.
    fn goes_on_in(&self, mut file: &File) -> io::Result<bool> {
        let mut there = vec![0; self.last.len()];
        file.seek(SeekFrom::Start(self.position - there.len() as u64))?;
        Ok(file.read_exact(&mut there).is_ok() && there == self.last)
    }

    /// The new file under our name, once its writer has moved over to it.
    fn successor(&self) -> Option<File> {
        let file = File::open(self.path).ok()?;
        let (new, old) = (file.metadata().ok()?, self.file.metadata().ok()?);
        (new.len() > 0 && identity(&new) != identity(&old)).then_some(file)
    }
}

impl Read for Tail<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            // Decided before the read, so that nothing written in between is lost.
            let stopping = self.stop.load(Ordering::Relaxed);
            match self.next.is_none().then(|| self.successor()).flatten() {
                // A longer copy was moved over the file, as rsync does.
                Some(copy) if self.position > 0 && self.goes_on_in(&copy)? => self.file = copy,
                Some(mut next) => self.next = Some(next.rewind().map(|()| next)?),
                None => {}
            }
            if !self.goes_on_in(&self.file)? {
                self.next = self.next.take().or_else(|| File::open(self.path).ok());
                return Ok(0);
            }
            let len = self.file.read(out)?;
            self.position += len as u64;
            self.last.extend_from_slice(&out[len.saturating_sub(256)..len]);
            self.last.drain(..self.last.len().saturating_sub(256));
            if len > 0 || stopping || self.next.is_some() {
                return Ok(len);
            }
            thread::sleep(POLL);
        }
    }
}

type Identity = (u64, u64);

#[cfg(unix)]
fn identity(file: &Metadata) -> Option<Identity> {
    use std::os::unix::fs::MetadataExt;
    Some((file.dev(), file.ino()))
}

#[cfg(not(unix))]
fn identity(file: &Metadata) -> Option<Identity> {
    let age = file.created().ok()?.duration_since(std::time::UNIX_EPOCH).ok()?;
    Some((age.as_secs(), age.subsec_nanos().into()))
}
