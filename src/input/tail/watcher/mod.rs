//! Looking at the files again and again, so that each text is read once and a node's in order.
//!
//! In each round, every track first reads on in its own file. Any other file then either holds a
//! known text, as a copy or an archive does, or starts a new track.

mod strangers;

use std::hash::BuildHasher;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::POLL;
use super::fingerprint::Opening;
use super::outlet::{Message, Outlet};
use super::scope::Scope;
use super::track::{Track, open, unless_changing};
use crate::collections::{HashMap, HashSet};
use crate::error::{Error, Result};
use crate::input::files::{Doubt, Heads, Identity, unpacked};
use crate::input::{Found, Plan, Reading, Source};

/// The longest pause between rounds. It is reached only if there are thousands of files.
const MAX_PAUSE: Duration = Duration::from_millis(500);
/// How many texts are remembered after their files have gone, in case an archive of one appears.
const MAX_HOMELESS: usize = 64;
const MAX_UNREAD: usize = 1000;
/// How many rounds after the stop may be spoilt by a rotation before the files count as they are.
const LAST_ROUNDS: usize = 20;

pub(super) struct Watcher<'a> {
    scope: Scope,
    tracks: Vec<Track>,
    out: Outlet<'a>,
    /// Since when each new text has been waiting.
    waiting: HashMap<(Identity, u64), Instant>,
    /// A hash of the files as they were when nothing was left to do about those without a track.
    settled: Option<u64>,
    heads: Heads,
    /// The files that had to wait, and have not been seen since all was read.
    unread: HashMap<Identity, PathBuf>,
    has_archives: bool,
    doubts: Vec<Doubt>,
    is_out_of_order: bool,
    /// Some text that was read is in no file any more.
    has_lost_text: bool,
}

impl<'a> Watcher<'a> {
    pub fn new(
        scope: Scope,
        reading: &'a Reading,
        send: &'a dyn Fn(Message) -> Result<()>,
    ) -> Self {
        Self {
            scope,
            tracks: Vec::new(),
            out: Outlet::new(reading, send),
            waiting: HashMap::default(),
            settled: None,
            heads: Heads::default(),
            unread: HashMap::default(),
            has_archives: false,
            doubts: Vec::new(),
            is_out_of_order: false,
            has_lost_text: false,
        }
    }

    pub fn run(mut self, stop: &AtomicBool) -> Result<()> {
        self.mute_what_was_not_asked_for()?;
        while !stop.load(Ordering::Relaxed) {
            let start = Instant::now();
            let found = self.scope.list()?;
            let pause = (start.elapsed() * 10).clamp(POLL, MAX_PAUSE);
            self.round(found, None)?;
            std::thread::sleep(pause);
        }
        for left in (0..LAST_ROUNDS).rev() {
            if self.round(self.scope.list()?, Some(left))? {
                break;
            }
        }
        self.end()
    }

    fn mute_what_was_not_asked_for(&mut self) -> Result<()> {
        let all = self.scope.list()?;
        let asked_for = HashSet::from_iter(self.scope.asked_for()?.iter().map(identity));
        for found in all.iter().filter(|found| !asked_for.contains(&identity(found))) {
            let track = Track::new(Source::file(found), Arc::default(), found, false);
            let opening = opening(found).ok().flatten();
            self.tracks.extend(opening.map(|opening| track.muted(found, opening)));
        }
        Ok(())
    }

    /// Tells whether all that was found has been read. After the stop, `rounds_left` counts down.
    fn round(&mut self, found: Vec<Found>, rounds_left: Option<usize>) -> Result<bool> {
        let by_identity = HashMap::from_iter(found.iter().map(|file| (identity(file), file)));
        for track in &mut self.tracks {
            let home = track.home.and_then(|home| by_identity.get(&home.identity).copied());
            self.out.read(track, |track, sink| track.refresh(home, sink))?;
        }
        let homes = self.homes();
        let is_stranger =
            |file: &Found| file.len() > Some(0) && !homes.contains_key(&identity(file));
        let names = |files: &[Found]| {
            Vec::from_iter(files.iter().map(|it| (it.path.clone(), identity(it))))
        };
        let changes =
            Vec::from_iter(found.iter().filter(|file| is_stranger(file)).map(|it| it.state));
        let listed = names(&found);
        let state = Some(hash((&listed, &changes)));
        let mut is_done = changes.is_empty() || rounds_left.is_none() && self.settled == state;
        if !is_done {
            let plan = Plan::of(found.clone(), self.out.reading, &mut self.heads)?;
            // A listing made during a rotation can lack a file, whose successor must then wait.
            if rounds_left == Some(0) || names(&self.scope.list()?) == listed {
                is_done = self.take_up(plan, rounds_left.is_some())?;
            }
        }
        self.settled = state.filter(|_| is_done);
        self.note_unread(&found, is_done);
        self.forget_the_oldest()?;
        Ok(is_done)
    }

    fn note_unread(&mut self, found: &[Found], is_done: bool) {
        let homes = self.homes();
        for file in found {
            self.has_archives = self.has_archives || unpacked(&file.path) != file.path;
            if is_done || file.len() == Some(0) || homes.contains_key(&identity(file)) {
                self.unread.remove(&identity(file));
            } else if self.unread.len() < MAX_UNREAD {
                self.unread.insert(identity(file), file.path.clone());
            }
        }
    }

    /// The track that lives in each file.
    fn homes(&self) -> HashMap<Identity, usize> {
        let homes = self.tracks.iter().enumerate();
        homes.filter_map(|(at, track)| Some((track.home?.identity, at))).collect()
    }

    fn forget_the_oldest(&mut self) -> Result<()> {
        let is_gone = |track: &Track| track.home.is_none();
        while self.tracks.iter().filter(|track| is_gone(track)).count() > MAX_HOMELESS {
            let closed = self.tracks.iter().position(|it| is_gone(it) && !it.has_open_file());
            let oldest = closed.or_else(|| self.tracks.iter().position(is_gone)).unwrap_or(0);
            let track = self.tracks.remove(oldest);
            self.retire(track)?;
        }
        Ok(())
    }

    /// `track` has been taken out of the list.
    fn retire(&mut self, mut track: Track) -> Result<()> {
        self.out.read(&mut track, Track::end)?;
        self.has_lost_text |= track.home.is_none() && !track.is_muted;
        self.is_out_of_order |= track.grew_late && !track.head.unnumbered.is_empty();
        match self.tracks.iter().any(|other| other.source.log == track.source.log) {
            true => Ok(()),
            false => self.out.finish(&track.source.log),
        }
    }

    fn end(mut self) -> Result<()> {
        let mut rest = Plan::of(self.scope.asked_for()?, self.out.reading, &mut self.heads)?;
        let homes = self.homes();
        // A plain file that vanishes may only have been compressed.
        let is_lost = |path: &&PathBuf| !self.has_archives || unpacked(path) != **path;
        rest.warnings.extend(self.unread.values().filter(is_lost).min().map(|path| {
            let path = path.display();
            format!(
                "{path}: this file was deleted before it could be read, so events may be missing"
            )
        }));
        rest.files.retain(|file| !homes.contains_key(&identity(&file.found)));
        for file in &rest.files {
            // No track starts on an archive that is cut before its first byte of text.
            let failed = |cause| Error::io("read it", file.found.path.display(), &cause);
            open(&file.found)?.map(Opening::of).transpose().map_err(failed)?;
        }
        rest.files.retain(|file| file.head.opening.is_empty());
        rest.doubts = std::mem::take(&mut self.doubts);
        let read = self.tracks.iter().filter(|track| !track.is_muted);
        let paths = Vec::from_iter(read.map(|track| track.path.clone()));
        while !self.tracks.is_empty() {
            let track = self.tracks.remove(0);
            self.retire(track)?;
        }
        let paths = (!self.has_lost_text).then_some(paths);
        (self.out.send)(Message::Ended { rest, paths, is_out_of_order: self.is_out_of_order })
    }
}

fn identity(file: &Found) -> Identity {
    file.state.map(|state| state.identity).unwrap_or_default()
}

fn opening(found: &Found) -> Result<Option<Opening>> {
    open(found)?.map_or(Ok(None), |file| unless_changing(found, Opening::of(file)))
}

fn hash(value: impl std::hash::Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(value)
}
