//! The adapter as a process: one line in, one line out, and nothing left behind.
//!
//! Each pipe has a thread, so that no misbehaviour of the adapter can block us past the timeout.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};
use crate::text::shorten;

const MAX_REPLY: u64 = 64 << 20;
const TAIL_BYTES: usize = 8 << 10;
const TAIL_LINES: usize = 20;
/// How long a process that is ending gets to do so.
const GRACE: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(100);

/// The one adapter that is running. It is global so that a signal handler can end it.
static RUNNING: Mutex<Option<Child>> = Mutex::new(None);

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Ends the adapter, and then this process.
pub(crate) fn abort(code: i32) -> ! {
    // The lock is held to the end, so that no other adapter is started meanwhile.
    let mut running = locked(&RUNNING);
    running.take().into_iter().for_each(kill);
    std::process::exit(code)
}

fn kill(mut child: Child) {
    // `cargo run` and `npx` leave the work to a child of theirs, which shares the group.
    #[cfg(unix)]
    let _ = nix::sys::signal::killpg(
        nix::unistd::Pid::from_raw(child.id().cast_signed()),
        nix::sys::signal::Signal::SIGKILL,
    );
    let _ = child.kill();
    let _ = child.wait();
}

fn exit_status() -> Option<ExitStatus> {
    locked(&RUNNING).as_mut()?.try_wait().ok()?
}

fn wait_briefly(is_done: impl Fn() -> bool) {
    let start = Instant::now();
    while !is_done() && start.elapsed() < GRACE {
        thread::sleep(Duration::from_millis(2));
    }
}

pub(super) struct Process {
    /// Dropping it closes the adapter's standard input.
    requests: Option<Sender<Vec<u8>>>,
    replies: Receiver<Vec<u8>>,
    tail: Arc<Mutex<VecDeque<u8>>>,
    tail_reader: JoinHandle<()>,
    timeout: Duration,
    pub has_timed_out: bool,
}

impl Process {
    /// An earlier process must have been dropped.
    pub fn start(words: &[OsString], timeout: Duration) -> Result<Self> {
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        let mut running = locked(&RUNNING);
        let child = running.insert(command.spawn().map_err(|cause| {
            Error::new(format!("cannot start the adapter {}: {cause}", words[0].display()))
        })?);
        let pipes = (child.stdin.take(), child.stdout.take(), child.stderr.take());
        let (Some(mut stdin), Some(stdout), Some(stderr)) = pipes else {
            unreachable!("all three were piped")
        };

        let (requests, unwritten) = mpsc::channel::<Vec<u8>>();
        thread::spawn(move || unwritten.iter().try_for_each(|line| stdin.write_all(&line)));
        let (lines, replies) = mpsc::sync_channel(1);
        thread::spawn(move || read_lines(stdout, &lines));
        let tail = Arc::default();
        let kept = Arc::clone(&tail);
        let tail_reader = thread::spawn(move || keep_tail(stderr, &kept));
        Ok(Self {
            requests: Some(requests),
            replies,
            tail,
            tail_reader,
            timeout,
            has_timed_out: false,
        })
    }

    /// The reply, or what the adapter did instead, to follow "the adapter".
    pub fn ask(&mut self, request: &str) -> Result<Vec<u8>, String> {
        if let Ok(line) = self.replies.try_recv() {
            return Err(format!("wrote a line that answers no request: {}", excerpt(&line)));
        }
        self.requests.iter().for_each(|requests| _ = requests.send(format!("{request}\n").into()));
        let start = Instant::now();
        loop {
            let left = self.timeout.saturating_sub(start.elapsed());
            match self.replies.recv_timeout(left.min(POLL)) {
                Ok(line) if line.len() as u64 >= MAX_REPLY => {
                    return Err(format!("wrote {} MiB without a line end", MAX_REPLY >> 20));
                }
                Ok(line) => return Ok(line),
                Err(RecvTimeoutError::Disconnected) => {
                    wait_briefly(|| exit_status().is_some());
                    return Err(exit_status().map_or("closed its standard output".into(), ended));
                }
                // A child of the adapter can keep the pipe open, and may yet be the one to reply.
                Err(RecvTimeoutError::Timeout) => match exit_status() {
                    Some(status) if left <= POLL || !status.success() => return Err(ended(status)),
                    None if left <= POLL => {
                        self.has_timed_out = true;
                        return Err(format!(
                            "did not reply within {:?} (--timeout); each reply must end in a \
                             newline and be flushed",
                            self.timeout
                        ));
                    }
                    _ => {}
                },
            }
        }
    }

    /// Kills the adapter and returns the last lines of its standard error.
    pub fn last_words(&mut self) -> Vec<String> {
        locked(&RUNNING).take().into_iter().for_each(kill);
        wait_briefly(|| self.tail_reader.is_finished());
        let tail = String::from_utf8_lossy(locked(&self.tail).make_contiguous()).into_owned();
        let lines = tail.lines().rev().filter(|line| !line.trim().is_empty()).take(TAIL_LINES);
        let mut lines = Vec::from_iter(lines.map(|line| shorten(line, 300).replace('\t', "    ")));
        lines.reverse();
        lines
    }
}

impl Drop for Process {
    /// The end of input lets an adapter finish by itself, and write its coverage data, say.
    fn drop(&mut self) {
        self.requests = None;
        wait_briefly(|| locked(&RUNNING).is_none() || exit_status().is_some());
        locked(&RUNNING).take().into_iter().for_each(kill);
    }
}

fn ended(status: ExitStatus) -> String {
    format!("exited without a reply ({status})")
}

pub(super) fn excerpt(line: &[u8]) -> String {
    shorten(String::from_utf8_lossy(line).trim(), 300).into_owned()
}

fn read_lines(stdout: impl Read, lines: &SyncSender<Vec<u8>>) {
    let mut stdout = BufReader::with_capacity(1 << 16, stdout);
    loop {
        let mut line = Vec::new();
        let Ok(len @ 1..) = stdout.by_ref().take(MAX_REPLY).read_until(b'\n', &mut line) else {
            return;
        };
        let is_blank = line.trim_ascii().is_empty();
        if !is_blank && lines.send(line).is_err() || len as u64 == MAX_REPLY {
            return;
        }
    }
}

fn keep_tail(mut stderr: impl Read, tail: &Mutex<VecDeque<u8>>) {
    let mut buffer = [0; TAIL_BYTES];
    while let Ok(len @ 1..) = stderr.read(&mut buffer) {
        let mut tail = locked(tail);
        tail.extend(&buffer[..len]);
        let excess = tail.len().saturating_sub(TAIL_BYTES);
        tail.drain(..excess);
    }
}
