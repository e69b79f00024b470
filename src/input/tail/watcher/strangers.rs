//! Files in which no track lives: each is a track's new home, a copy, or new text.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::{Watcher, hash, identity, opening};
use crate::collections::{HashMap, HashSet, Sort};
use crate::error::Result;
use crate::input::files::Entry;
use crate::input::source::Evidence;
use crate::input::tail::fingerprint::{Opening, Relation};
use crate::input::tail::track::Track;
use crate::input::{Found, Plan};

/// A new file waits this long, because a logger may still be flushing the one before it.
const SETTLE: Duration = Duration::from_millis(100);
const MAX_DOUBTS: usize = 8;

/// A file that is no track's home.
struct Stranger {
    /// Its place in the plan.
    rank: usize,
    opening: Opening,
    /// The log and node that it continues, as they were first called.
    log: PathBuf,
    node: Option<Vec<u8>>,
}

impl Watcher<'_> {
    /// Deals with the files that are no track's home, and tells whether none has to wait.
    pub(super) fn take_up(&mut self, plan: Plan, is_stopping: bool) -> Result<bool> {
        let ranks = plan.files.iter().enumerate().map(|(rank, file)| (identity(&file.found), rank));
        let ranks = HashMap::from_iter(ranks);
        let rank_of = |track: &Track| ranks.get(&track.home?.identity).copied();
        let (mut strangers, mut held_up) = self.strangers(&plan)?;
        held_up.extend(self.rehome(&plan, &strangers, rank_of)?);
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
                    self.start(file, stranger, has_company)?;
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

    /// Moves the tracks without a file in `plan` into the strangers that hold their text.
    ///
    /// Returns the ranks of the strangers that have changed meanwhile.
    fn rehome(
        &mut self,
        plan: &Plan,
        strangers: &[Stranger],
        rank_of: impl Fn(&Track) -> Option<usize>,
    ) -> Result<Vec<usize>> {
        // An emptied file may start as it did before, so its copy must be asked first.
        let is_reused = |it: &&Stranger| {
            self.tracks.iter().any(|track| track.path == plan.files[it.rank].found.path)
        };
        let (reused, others): (Vec<_>, Vec<_>) = strangers.iter().partition(is_reused);
        let mut changed = Vec::new();
        for stranger in others.into_iter().chain(reused) {
            let found = &plan.files[stranger.rank].found;
            let mut alike = self.alike(stranger);
            alike.retain(|&at| rank_of(&self.tracks[at]).is_none());
            for at in alike {
                match self.out.read(&mut self.tracks[at], |it, sink| it.read_from(found, sink))? {
                    Some(Relation::Differs) => continue,
                    Some(_) => {}
                    None => changed.push(stranger.rank),
                }
                break;
            }
        }
        Ok(changed)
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
        alike.order_by_key(|&at| u64::MAX - self.tracks[at].seen.len);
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
    fn start(&mut self, file: &Entry, stranger: Stranger, has_company: bool) -> Result<()> {
        let mut source = file.source();
        (source.log, source.node) = (stranger.log, stranger.node);
        if !has_company {
            source.evidence = Evidence::Arrival;
        }
        let (head, lenient) = (file.head.clone(), self.out.reading.skip_other_lines);
        let mut track = Track::new(source, head, &file.found, lenient);
        self.out.read(&mut track, |track, sink| track.read_from(&file.found, sink))?;
        self.tracks.extend(track.home.is_some().then_some(track));
        Ok(())
    }
}
