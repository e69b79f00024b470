//! Which files to read, and in which order.
//!
//! `walk` finds the files, and `name` and `head` look at each. `copies` leaves out what would be
//! read twice, `logs` tells which files are one log, and `order` puts those of a node oldest first.

mod copies;
mod doubt;
mod head;
mod logs;
mod name;
mod order;
mod walk;

pub(crate) use doubt::Doubt;
pub(super) use doubt::Weight;
pub(super) use head::Head;
pub(super) use name::{Name, NumberPlace, file_name, unpacked};
pub(crate) use walk::{Found, files};
pub(super) use walk::{Identity, State, changing_files};

use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use super::source::Evidence;
use super::{Reading, Source};
use crate::collections::{HashMap, HashSet, Sort};
use crate::error::{Error, Result};

/// How to order the files that hold one node's events.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum FileOrder {
    /// By time stamps in the lines, then by file times and names
    #[default]
    Auto,
    /// As the paths are listed, and a folder's files by name
    Given,
    /// By the first time stamp in each file
    Stamps,
    /// By the time when each file was last written
    Modified,
    /// By names alone, counting as is usual for such names
    Names,
    /// a.log.2, a.log.1, a.log, as from logrotate, logback, Python and Docker
    Falling,
    /// a.log.1, a.log.2, a.log, as from log4j2 and pino-roll
    Rising,
    /// a.log, a.log.1, a.log.2, as from winston
    RisingFromBare,
    /// A number or date before the extension is part of the log's name, as in node.1.log
    Separate,
}

impl FileOrder {
    fn name(self) -> String {
        serde_json::json!(self).as_str().unwrap_or_default().into()
    }
}

/// The heads of the files in the last plan, so that the next one need not read them again.
pub(super) type Heads = HashMap<State, Arc<Head>>;

/// A file, with all that is known of it before it is read.
pub(super) struct Entry {
    pub found: Found,
    name: Name,
    pub head: Arc<Head>,
    /// The same for the files of one log.
    pub log: PathBuf,
    pub node: Option<String>,
    /// The same for files that were ordered together: those of a log, and those with a common node.
    pub set: usize,
    pub evidence: Evidence,
}

impl Entry {
    /// When it was last written, if it holds anything.
    fn time(&self) -> Option<SystemTime> {
        self.found.state.filter(|_| !self.head.opening.is_empty()).map(|state| state.modified)
    }

    pub fn source(&self) -> Source {
        let mut source = Source::file(&self.found);
        source.node = self.node.clone().map(String::into_bytes);
        source.log.clone_from(&self.log);
        source.evidence = self.evidence;
        source.first_stamp = self.head.stamps.map(|[first, _]| first);
        source
    }
}

/// The files to read, oldest first, and what the user should know about that choice.
#[derive(Default)]
pub(crate) struct Plan {
    pub(super) files: Vec<Entry>,
    pub(super) notes: Vec<String>,
    pub(super) warnings: Vec<String>,
    pub(super) doubts: Vec<Doubt>,
}

impl Plan {
    /// By their names.
    pub fn has_packed_files(&self) -> bool {
        self.files.iter().any(|file| file.name.is_packed)
    }

    pub fn new(paths: &[PathBuf], reading: &Reading) -> Result<Self> {
        Self::of(files(paths)?, reading, &mut Heads::default())
    }

    pub(super) fn of(found: Vec<Found>, reading: &Reading, heads: &mut Heads) -> Result<Self> {
        let known = std::mem::take(heads);
        let present = HashSet::from_iter(found.iter().map(|file| unpacked(&file.path)));
        let mut plan = Self::default();
        for found in found {
            let name = Name::of(&found.path, &present);
            let mut head = Arc::default();
            if let Some(state) = found.state.filter(|_| !reading.located) {
                let look = || Arc::new(Head::of(&found.path, reading));
                head = known.get(&state).cloned().unwrap_or_else(look);
                // A rotation may have put another file under that name meanwhile.
                let is_same = |data| State::of(&found.path, &data) == state;
                if known.contains_key(&state) || found.path.metadata().is_ok_and(is_same) {
                    heads.insert(state, head.clone());
                }
            }
            if head.is_audit() {
                let path = found.path.display();
                plan.notes.push(format!("{path} was left out, because it is winston's audit file"));
                continue;
            }
            let (log, evidence) = (PathBuf::new(), Evidence::Names);
            plan.files.push(Entry { found, name, head, log, node: None, set: 0, evidence });
        }
        plan.notes.extend(copies::leave_out(&mut plan.files));
        logs::group(&mut plan.files, reading, &mut plan.doubts);
        plan.sort(reading).map(|()| plan)
    }

    pub(super) fn sources(&self) -> Vec<Arc<Source>> {
        Vec::from_iter(self.files.iter().map(|file| Arc::new(file.source())))
    }

    fn sort(&mut self, reading: &Reading) -> Result<()> {
        self.link();
        // A log stands where its first file was given. Each set is sorted among its own places.
        let mut order = logs::groups(&self.files, |file| Some(&file.log)).concat();
        let places = logs::groups(&order, |&at| Some(self.files[at].set));
        for places in places.into_iter().filter(|places| places.len() > 1) {
            let mut members = Vec::from_iter(places.iter().map(|&place| order[place]));
            members.order();
            let files = Vec::from_iter(members.iter().map(|&at| &self.files[at]));
            let mut ordered = order::decide(&files, reading.file_order);
            let is_rival = |rival: &_| ordered.doubt.iter().any(|doubt| doubt.has_rival(*rival));
            if let Some(rival) = reading.retry.filter(is_rival) {
                ordered = order::decide(&files, rival);
            }
            self.doubts.extend(ordered.doubt);
            for (place, index) in places.into_iter().zip(ordered.order) {
                order[place] = members[index];
                self.files[members[index]].evidence = ordered.evidence;
            }
        }
        self.obey(&mut order, reading)?;
        let mut files = Vec::from_iter(self.files.drain(..).map(Some));
        self.files.extend(order.into_iter().filter_map(|at| files[at].take()));
        Ok(())
    }

    /// Gives one `set` to the files of a log, and to files whose first lines have a node in common.
    fn link(&mut self) {
        fn root(parents: &mut [usize], mut at: usize) -> usize {
            while parents[at] != at {
                parents[at] = parents[parents[at]];
                at = parents[at];
            }
            at
        }
        let mut parents = Vec::from_iter(0..self.files.len());
        let (mut logs, mut nodes) = (HashMap::default(), HashMap::default());
        for (index, file) in self.files.iter().enumerate() {
            let same_node = file.head.unnumbered.iter().filter_map(|[doc, node]| {
                let node = Some(&node[..]).filter(|node| !node.is_empty());
                let node = node.or(file.node.as_deref().map(str::as_bytes))?;
                // File times would shuffle a file for each document, and to no purpose.
                let doc = file.head.stamps.is_none().then_some(doc);
                Some(*nodes.entry((node, doc)).or_insert(index))
            });
            for other in same_node.chain([*logs.entry(&file.log).or_insert(index)]) {
                let own = root(&mut parents, index);
                parents[own] = root(&mut parents, other);
            }
        }
        for (index, file) in self.files.iter_mut().enumerate() {
            file.set = root(&mut parents, index);
        }
    }

    /// Applies a `--file-order` that speaks of all files, whatever nodes their first lines show.
    fn obey(&mut self, order: &mut [usize], reading: &Reading) -> Result<()> {
        let files = Vec::from_iter(&self.files);
        let lacks_stamps = |file: &&&Entry| file.head.has_events && file.head.stamps.is_none();
        let unstamped = files.iter().find(lacks_stamps).filter(|_| files.len() > 1);
        let unstamped = unstamped.map(|file| file.found.path.display());
        if let Some(path) = unstamped.as_ref().filter(|_| reading.mapping.has_time()) {
            self.warnings.push(format!("{path}: --field time finds no time in the first lines"));
        }
        match reading.retry.filter(|&it| it == FileOrder::Stamps).unwrap_or(reading.file_order) {
            FileOrder::Given => order.order(),
            FileOrder::Modified => order::sort_those_with_keys(order, |at| files[at].time()),
            FileOrder::Stamps => {
                if let Some(path) = unstamped.filter(|_| reading.retry.is_none()) {
                    let why = "its first lines have no time stamp; --field time=POINTER finds one";
                    return Err(Error::new(why).in_file(path));
                }
                let stamps = order::stamps(&files);
                let own = |at: usize| files[at].head.stamps.map(|it| it.map(|stamp| stamp.nanos));
                order::sort_those_with_keys(order, |at| {
                    stamps.as_ref().map_or(own(at), |it| it[at])
                });
            }
            _ => return Ok(()),
        }
        self.doubts.retain(|doubt| doubt.is_about_nodes);
        self.files.iter_mut().for_each(|file| file.evidence = Evidence::Flag);
        Ok(())
    }
}
