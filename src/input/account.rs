//! What the user should know about the reading: what was skipped, lost, chosen or never there.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::block::Remark;
use super::parse::{Aside, GARBLED, Skipped};
use super::{Reading, Source};
use crate::collections::{HashMap, HashSet, Sort};
use crate::text::{count, grouped, listed};

/// How many cut lines, and how many names of skipped events, are remembered.
const MAX_LISTED: usize = 100;
const MAX_GARBLED: usize = 10_000;

#[derive(Default)]
pub(super) struct Account {
    /// Lines passed over under `--skip-other-lines`.
    pub skipped: u64,
    /// The files and lines of the first operations that Docker has changed.
    pub garbled: Vec<(String, u64)>,
    /// Sentences that were ready before the reading.
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    /// The files that have given no event so far, by the address of their source.
    barren: HashMap<usize, Barren>,
    expected: usize,
    /// The logs of which some file has given events.
    fruitful_logs: HashSet<std::path::PathBuf>,
    skipped_names: BTreeMap<String, u64>,
    damaged: Option<(String, u64)>,
    cut_lines: Vec<String>,
    more_cut_lines: u64,
    /// Each with its first place.
    oddities: BTreeMap<&'static str, String>,
    /// Each with its first place, and how often it came.
    remarks: BTreeMap<Remark, (String, u64)>,
}

struct Barren {
    source: Arc<Source>,
    rank: usize,
    skipped: u64,
    has_header: bool,
}

fn address(source: &Arc<Source>) -> usize {
    Arc::as_ptr(source).addr()
}

impl Account {
    /// `source` will be named unless it gives an event.
    pub fn expect(&mut self, source: &Arc<Source>) {
        let (rank, skipped, has_header) = (self.expected, 0, false);
        let barren = Barren { source: source.clone(), rank, skipped, has_header };
        self.barren.entry(address(source)).or_insert(barren);
        self.expected += 1;
    }

    pub fn gave_events(&mut self, source: &Arc<Source>) {
        if self.barren.remove(&address(source)).is_some() {
            self.fruitful_logs.insert(source.log.clone());
        }
    }

    pub fn has_events(&self, source: &Arc<Source>) -> bool {
        !self.barren.contains_key(&address(source))
    }

    pub fn add(&mut self, aside: &Aside, source: &Arc<Source>, line: u64) {
        let place = || format!("{}:{line}", source.name);
        let barren = self.barren.get_mut(&address(source));
        if matches!(aside, Aside::Remark(Remark::GarbledOperation))
            && self.garbled.len() < MAX_GARBLED
        {
            self.garbled.push((source.name.clone(), line));
        }
        match aside {
            Aside::Header(_) | Aside::Listed => {
                barren.into_iter().for_each(|it| it.has_header = true)
            }
            Aside::Oddity(what) => _ = self.oddities.entry(what).or_insert_with(place),
            Aside::Remark(remark) => {
                self.remarks.entry(*remark).or_insert_with(|| (place(), 0)).1 += 1
            }
            Aside::CutFirstLine | Aside::CutLastLine if self.cut_lines.len() == MAX_LISTED => {
                self.more_cut_lines += 1;
            }
            Aside::CutFirstLine | Aside::CutLastLine => {
                let which = if matches!(aside, Aside::CutFirstLine) { "first" } else { "last" };
                let place = place();
                self.cut_lines
                    .push(format!("{place}: the {which} line is cut short and was left out"));
            }
            Aside::Skipped(skipped) => {
                self.skipped += 1;
                barren.into_iter().for_each(|barren| barren.skipped += 1);
                match skipped {
                    Skipped::Damaged => self.damaged.get_or_insert_with(|| (place(), 0)).1 += 1,
                    Skipped::Named(name) => {
                        let has_room = self.skipped_names.len() < MAX_LISTED;
                        if has_room || self.skipped_names.contains_key(name) {
                            *self.skipped_names.entry(name.clone()).or_default() += 1;
                        }
                    }
                    Skipped::Other => {}
                }
            }
        }
    }

    /// What may have been lost in the lines that were read.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = [&self.cut_lines[..], &self.warnings].concat();
        if self.more_cut_lines > 0 {
            warnings.push(format!("{} cut short too", count(self.more_cut_lines, "more line")));
        }
        warnings.extend(self.damaged.iter().map(|(first, lines)| {
            format!(
                "{first}: a skipped line looks like a damaged event or one with a prefix ({} in \
                 all), so events may be missing; --prefix describes text before the JSON",
                count(*lines, "such line")
            )
        }));
        warnings.extend(self.oddities.iter().map(|(what, first)| format!("{first}: {what}")));
        warnings.extend(self.remarks.iter().map(|(remark, (first, lines))| {
            let lines = count(*lines, "such line");
            let other_ways =
                "--node-from-file, --field node=POINTER or --prefix names it otherwise";
            match remark {
                Remark::NodeIsLogger => format!(
                    "{first}: this event has no `node`, so the logger's name stands for it \
                     ({lines}); {other_ways}"
                ),
                Remark::HostHasPrograms => format!(
                    "{first}: this event has no `node`, so the host stands for it, but several \
                     programs log events on that host ({lines}); {other_ways}"
                ),
                Remark::GarbledState => {
                    format!("{first}: {GARBLED}, so the state that it shows was left out ({lines})")
                }
                Remark::GarbledOperation | Remark::GarbledName => {
                    format!("{first}: {GARBLED}, so its operation is not known exactly ({lines})")
                }
            }
        }));
        warnings
    }

    pub fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        if !self.skipped_names.is_empty() {
            let names = self.skipped_names.iter();
            let names = listed(names.map(|(name, n)| format!("{name} ({})", grouped(*n))), 6);
            notes.push(format!("skipped lines have these `event` names: {names}"));
        }
        notes.extend(self.notes.iter().cloned());
        notes
    }

    /// A sentence on each file that gave no event, and whether it is a warning.
    pub fn barren_files(&self, reading: &Reading) -> Vec<(bool, String)> {
        let mut files = Vec::from_iter(self.barren.values().filter(|_| !reading.is_split));
        files.retain(|file| file.skipped > 0 || !file.has_header);
        files.order_by_key(|file| file.rank);
        Vec::from_iter(files.into_iter().map(|Barren { source, skipped, .. }| match skipped {
            // A log's newest file is empty just after a rotation.
            0 => (
                !self.fruitful_logs.contains(&source.log),
                format!("{}: this file holds no events", source.name),
            ),
            _ => (
                true,
                format!(
                    "{}: no event was read from this file, and {} skipped; check --root, --field, \
                     --event and --prefix",
                    source.name,
                    count(*skipped, "line") + if *skipped == 1 { " was" } else { " were" }
                ),
            ),
        }))
    }
}
