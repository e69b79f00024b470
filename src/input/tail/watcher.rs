//! Looking at the files again and again, so that each text is read once and a node's in order.
//!
//! In each round, every track first reads on in its own file. Any other file then either holds a
//! known text, as a copy or an archive does, or starts a new track.

use std::hash::BuildHasher;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::POLL;
use super::fingerprint::{Opening, Relation};
use super::scope::Scope;
use super::track::{Track, open, unless_changing};
use crate::collections::{HashMap, HashSet};
use crate::error::{Error, Result};
use crate::input::block::Block;
use crate::input::files::{Doubt, Entry, Head, Identity};
use crate::input::pipeline::Shaper;
use crate::input::source::Evidence;
use crate::input::{Found, Plan, Reading, Source};

/// A new file waits this long, because a logger may still be flushing the one before it.
const SETTLE: Duration = Duration::from_millis(100);
/// The longest pause between rounds. It is reached only if there are thousands of files.
const MAX_PAUSE: Duration = Duration::from_millis(500);
/// How many texts are remembered after their files have gone, in case an archive of one appears.
const MAX_HOMELESS: usize = 64;
/// How many rounds after the stop may be spoilt by a rotation before the files count as they are.
const LAST_ROUNDS: usize = 20;
const MAX_DOUBTS: usize = 8;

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

pub(super) struct Watcher<'a> {
    scope: Scope,
    tracks: Vec<Track>,
    out: Outlet<'a>,
    /// Since when each new text has been waiting.
    waiting: HashMap<(Identity, u64), Instant>,
    /// A hash of the files as they were when nothing was left to do about those without a track.
    settled: Option<u64>,
    doubts: Vec<Doubt>,
    is_out_of_order: bool,
    /// Some text that was read is in no file any more.
    has_lost_text: bool,
}

/// Brings blocks into our shape and sends them on.
struct Outlet<'a> {
    reading: &'a Reading,
    send: &'a dyn Fn(Message) -> Result<()>,
    shapers: HashMap<PathBuf, Shaper>,
}

impl Outlet<'_> {
    fn take(&mut self, block: Block) -> Result<()> {
        let shaper = self.shapers.entry(block.source.log.clone()).or_default();
        shaper.shape(block, self.reading, &mut |block| (self.send)(Message::Block(block)))
    }

    fn finish(&mut self, log: &PathBuf) -> Result<()> {
        let Some(shaper) = self.shapers.remove(log) else { return Ok(()) };
        shaper.finish(self.reading, &mut |block| (self.send)(Message::Block(block)))
    }

    /// Lets `track` read, and tells where its text is if that has changed.
    fn read<T>(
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

/// A file that is no track's home.
struct Stranger {
    /// Its place in the plan.
    rank: usize,
    opening: Opening,
    /// The log and node that it continues, as they were first called.
    log: PathBuf,
    node: Option<Vec<u8>>,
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
            out: Outlet { reading, send, shapers: HashMap::default() },
            waiting: HashMap::default(),
            settled: None,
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
            let track = Track::new(Source::file(found), Head::default(), found, false);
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
            let plan = Plan::of(found, self.out.reading)?;
            // A listing made during a rotation can lack a file, whose successor must then wait.
            if rounds_left == Some(0) || names(&self.scope.list()?) == listed {
                is_done = self.take_up(plan, rounds_left.is_some())?;
            }
        }
        self.settled = state.filter(|_| is_done);
        self.forget_the_oldest()?;
        Ok(is_done)
    }

    /// The track that lives in each file.
    fn homes(&self) -> HashMap<Identity, usize> {
        let homes = self.tracks.iter().enumerate();
        homes.filter_map(|(at, track)| Some((track.home?.identity, at))).collect()
    }

    /// Deals with the files that are no track's home, and tells whether none has to wait.
    fn take_up(&mut self, mut plan: Plan, is_stopping: bool) -> Result<bool> {
        let ranks = plan.files.iter().enumerate().map(|(rank, file)| (identity(&file.found), rank));
        let ranks = HashMap::from_iter(ranks);
        let rank_of = |track: &Track| ranks.get(&track.home?.identity).copied();
        let (mut strangers, mut held_up) = self.strangers(&plan)?;
        // An emptied file may start as it did before, so its copy must be asked first.
        let is_reused =
            |it: &Stranger| self.tracks.iter().any(|t| t.path == plan.files[it.rank].found.path);
        let mut candidates = Vec::from_iter(strangers.iter().filter(|it| !is_reused(it)));
        candidates.extend(strangers.iter().filter(|it| is_reused(it)));
        for stranger in candidates {
            let found = &plan.files[stranger.rank].found;
            let mut alike = self.alike(stranger);
            alike.retain(|&at| rank_of(&self.tracks[at]).is_none());
            for at in alike {
                match self.out.read(&mut self.tracks[at], |it, sink| it.read_from(found, sink))? {
                    Some(Relation::Differs) => continue,
                    Some(_) => {}
                    None => held_up.push(stranger.rank),
                }
                break;
            }
        }
        let homes = self.homes();
        strangers.retain(|it| !homes.contains_key(&identity(&plan.files[it.rank].found)));

        let (mut waiting, mut started) = (HashMap::default(), Vec::new());
        for stranger in strangers {
            let (rank, file) = (stranger.rank, &plan.files[stranger.rank]);
            let key = (identity(&file.found), hash(stranger.opening.start()));
            let since =
                *waiting.entry(key).or_insert(*self.waiting.get(&key).unwrap_or(&Instant::now()));
            let is_before = |other: usize| other <= rank && plan.files[other].set == file.set;
            let unfinished =
                self.tracks.iter().filter(|it| it.truncation.is_some() && !is_stopping);
            let must_wait = !is_stopping && since.elapsed() < SETTLE
                || held_up.iter().copied().chain(unfinished.filter_map(rank_of)).any(is_before);
            match if must_wait { None } else { self.is_new(&stranger, &file.found, is_stopping)? } {
                None => held_up.push(rank),
                Some(false) => {}
                Some(true) => {
                    let has_company =
                        started.iter().any(|&at: &usize| plan.files[at].set == file.set);
                    self.supersede(&plan, &stranger, rank_of)?;
                    self.start(&mut plan.files[rank], stranger, has_company)?;
                    started.push(rank);
                }
            }
        }
        self.waiting = waiting;
        let started = HashSet::from_iter(started.iter().map(|&at| &plan.files[at].found.path));
        for doubt in &plan.doubts {
            // Files that come one by one show their order.
            let new = doubt.files.iter().filter(|path| started.contains(path)).count();
            if new >= 2 - usize::from(doubt.is_about_nodes) && self.doubts.len() < MAX_DOUBTS {
                self.doubts.push(doubt.clone());
            }
        }
        Ok(held_up.is_empty())
    }

    /// The strangers that hold text, and the ranks of the files that cannot be looked at just now.
    fn strangers(&self, plan: &Plan) -> Result<(Vec<Stranger>, Vec<usize>)> {
        let (homes, mut known_logs) = (self.homes(), HashMap::default());
        let own_tracks = self.tracks.iter().filter(|track| !track.is_muted);
        known_logs.extend(own_tracks.map(|track| (&track.source.log, &track.source)));
        for file in &plan.files {
            let track = homes.get(&identity(&file.found)).map(|&at| &self.tracks[at]);
            known_logs.extend(track.filter(|it| !it.is_muted).map(|it| (&file.log, &it.source)));
        }
        let (mut strangers, mut held_up) = (Vec::new(), Vec::new());
        for (rank, file) in plan.files.iter().enumerate() {
            if file.found.len() == Some(0) || homes.contains_key(&identity(&file.found)) {
                continue;
            }
            let (log, mut node) = match known_logs.get(&file.log) {
                Some(source) => (source.log.clone(), source.node.clone()),
                None => (file.log.clone(), file.node.clone().map(String::into_bytes)),
            };
            // A log whose files are gone may have had the same short name.
            if node.is_some() && known_logs.values().any(|it| it.node == node && it.log != log) {
                node = Some(log.display().to_string().into_bytes());
            }
            match opening(&file.found)? {
                Some(opening) if opening.is_empty() => {}
                Some(opening) => strangers.push(Stranger { rank, opening, log, node }),
                None => held_up.push(rank),
            }
        }
        Ok((strangers, held_up))
    }

    /// The tracks whose text starts as the stranger's does, the longest first.
    fn alike(&self, stranger: &Stranger) -> Vec<usize> {
        let mut alike = Vec::from_iter((0..self.tracks.len()).filter(|&at| {
            let track = &self.tracks[at];
            let is_same_node = track.source.node == stranger.node;
            (is_same_node || track.is_muted) && track.seen.opening.agrees_with(&stranger.opening)
        }));
        alike.sort_by_key(|&at| u64::MAX - self.tracks[at].seen.len);
        alike
    }

    /// Whether a stranger's text is new. `None` if that cannot be told just now.
    fn is_new(
        &self,
        stranger: &Stranger,
        found: &Found,
        is_stopping: bool,
    ) -> Result<Option<bool>> {
        for track in self.alike(stranger).into_iter().map(|at| &self.tracks[at]) {
            match track.compare(found)? {
                // It is a copy whose original is about to be emptied, until it shows otherwise.
                Some(Relation::Within) if !is_stopping => return Ok(Some(false)),
                Some(Relation::Beyond) if track.is_muted => {}
                Some(Relation::Beyond) if track.is_behind() => return Ok(None),
                Some(_) => {}
                None => return Ok(None),
            }
        }
        // Reading the files before it took time, in which it may have been emptied.
        let is_same = opening(found)?.is_some_and(|now| now.agrees_with(&stranger.opening));
        Ok(is_same.then_some(true))
    }

    /// Ends the tracks that `stranger` continues, and notes if it should have come before one.
    fn supersede(
        &mut self,
        plan: &Plan,
        stranger: &Stranger,
        rank_of: impl Fn(&Track) -> Option<usize>,
    ) -> Result<()> {
        let file = &plan.files[stranger.rank];
        let is_sure = !plan.doubts.iter().any(|doubt| doubt.files.contains(&file.found.path));
        for track in self.tracks.iter_mut().filter(|track| !track.is_muted) {
            let rank = rank_of(track);
            let is_related = rank
                .map_or(track.source.log == stranger.log, |rank| plan.files[rank].set == file.set);
            let has_order = track.head.may_continue(&file.head);
            if is_related && rank > Some(stranger.rank) {
                self.is_out_of_order |= has_order && (is_sure || file.evidence == Evidence::Stamps);
            } else if is_related && !track.is_superseded && !track.head.is_apart_from(&file.head) {
                track.is_superseded = true;
                self.out.read(track, Track::rest)?;
            }
        }
        Ok(())
    }

    /// With `has_company`, the plan has put it after a file that came at the same time.
    fn start(&mut self, file: &mut Entry, stranger: Stranger, has_company: bool) -> Result<()> {
        let mut source = file.source();
        (source.log, source.node) = (stranger.log, stranger.node);
        if !has_company {
            source.evidence = Evidence::Arrival;
        }
        let (head, lenient) = (std::mem::take(&mut file.head), self.out.reading.skip_other_lines);
        let mut track = Track::new(source, head, &file.found, lenient);
        self.out.read(&mut track, |track, sink| track.read_from(&file.found, sink))?;
        self.tracks.extend(track.home.is_some().then_some(track));
        Ok(())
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
        let (mut rest, homes) =
            (Plan::of(self.scope.asked_for()?, self.out.reading)?, self.homes());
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
