//! Adding parsed blocks to a trace, and remembering what the user should know about the reading.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::block::Block;
use super::frame::Framer;
use super::parse::{Aside, Parsed, Skipped};
use super::pipeline::{blocks, stopped};
use super::source::record_text;
use super::{Reading, Source};
use crate::collections::Table;
use crate::error::Result;
use crate::text::{count, grouped, listed};
use crate::trace::{Batch, Doc, Event, FileIx, Place, Position, Trace};

#[derive(Default)]
pub(crate) struct Loader {
    pub reading: Reading,
    /// Lines passed over under `--skip-other-lines`.
    pub skipped: u64,
    /// Every source that was to be read, also those without a record.
    names: Vec<String>,
    sources: Table<FileIx, Arc<Source>>,
    skipped_names: BTreeMap<String, u64>,
    damaged: Option<(Position, u64)>,
    cut_lines: Vec<(Position, &'static str)>,
    /// Each with its first place.
    oddities: BTreeMap<&'static str, Position>,
    spare: Batch,
}

impl Loader {
    pub fn new(reading: Reading) -> Self {
        Self { reading, ..Self::default() }
    }

    pub fn take(&mut self, block: Block, trace: &mut Trace) -> Result<()> {
        let spare = std::mem::take(&mut self.spare);
        let parsed = block.parse(&self.reading, trace.ops_are_plain(), spare);
        self.take_parsed(parsed, trace).map(|spare| self.spare = spare)
    }

    /// Takes text that a program hands over, as the part of `source` that starts at `place`.
    pub fn take_text(
        &mut self,
        mut text: &[u8],
        source: &Arc<Source>,
        place: Place,
        trace: &mut Trace,
    ) -> Result<()> {
        source.keep(text);
        let mut sink = |block| self.take(block, trace);
        let mut framer = Framer::new(&mut text, source, false, &mut sink);
        framer.place = place;
        framer.run()
    }

    /// Returns the batch, so that its buffers can be used again.
    pub(super) fn take_parsed(&mut self, mut parsed: Parsed, trace: &mut Trace) -> Result<Batch> {
        let source = &parsed.block.source;
        let file = *source.file.get_or_init(|| {
            trace.files.push(source.name.clone());
            self.sources.push(source.clone())
        });
        let (mut events_taken, mut asides_taken) = (0, 0);
        loop {
            // A header can change what an operation is, after the block was parsed.
            if parsed.plain_ops != trace.ops_are_plain() {
                parsed = parsed.block.parse(&self.reading, trace.ops_are_plain(), parsed.batch);
            }
            let (records, aside) = (&parsed.batch.records, parsed.asides.get(asides_taken));
            let events = aside.map_or(records.len(), |aside| aside.0);
            trace.add(
                file,
                &parsed.batch,
                records.get(events_taken..events).unwrap_or_default(),
            )?;
            let Some((_, place, aside)) = aside else {
                return parsed.error.map_or(Ok(parsed.batch), Err);
            };
            self.aside(aside, Position { file, place: *place }, &parsed.block, trace)?;
            (events_taken, asides_taken) = (events, asides_taken + 1);
        }
    }

    fn aside(
        &mut self,
        aside: &Aside,
        at: Position,
        block: &Block,
        trace: &mut Trace,
    ) -> Result<()> {
        match aside {
            Aside::Header(header) => {
                trace.declare(*header).map_err(|error| trace.locate(error, at))?;
            }
            Aside::Listed => trace.add_idle_node(block.node.clone().unwrap_or_default()),
            Aside::Oddity(what) => _ = self.oddities.entry(what).or_insert(at),
            Aside::CutFirstLine => self.cut_lines.push((at, "first")),
            Aside::CutLastLine => {
                trace.cut_files.insert(at.file);
                self.cut_lines.push((at, "last"));
            }
            Aside::Skipped(skipped) => {
                self.skipped += 1;
                match skipped {
                    Skipped::Damaged => self.damaged.get_or_insert((at, 0)).1 += 1,
                    Skipped::Named(name) if self.skipped_names.len() < 100 => {
                        *self.skipped_names.entry(name.clone()).or_default() += 1;
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    }

    /// Applies the header at the top of each file, so that the order of files does not matter.
    pub fn look_for_headers(&mut self, sources: &[Arc<Source>], trace: &mut Trace) -> Result<()> {
        self.names.extend(sources.iter().map(|source| source.name.clone()));
        let reading = Reading { progress: None, ..self.reading.clone() };
        for source in sources.iter().filter(|source| sources.len() > 1 && !source.is_stream()) {
            let mut first = None;
            // Any error in the file comes up again when it is read in full.
            let _ = blocks(source, &reading, &mut |mut block| {
                block.frames.truncate(16);
                first = Some(block.parse(&reading, true, Batch::default()));
                Err(stopped())
            });
            for (events, place, aside) in first.map(|parsed| parsed.asides).unwrap_or_default() {
                if let (0, Aside::Header(header)) = (events, aside) {
                    trace
                        .declare(header)
                        .map_err(|e| e.in_file(&source.name).on_line(place.line))?;
                }
            }
        }
        Ok(())
    }

    /// The name of the input, if there is just one.
    pub fn only_source(&self) -> Option<&str> {
        self.names.first().filter(|_| self.names.len() == 1).map(String::as_str)
    }

    /// What may have been lost in the reading.
    pub fn warnings(&self, trace: &Trace) -> Vec<String> {
        let mut warnings = Vec::from_iter(self.cut_lines.iter().map(|&(at, which)| {
            format!("{}: the {which} line is cut short and was left out", trace.cite(at))
        }));
        warnings.extend(self.damaged.map(|(first, lines)| {
            format!(
                "{}: a skipped line looks like a damaged event or one with a prefix ({} in all), \
                 so events may be missing",
                trace.cite(first),
                count(lines, "such line")
            )
        }));
        warnings
            .extend(self.oddities.iter().map(|(what, &at)| format!("{}: {what}", trace.cite(at))));
        warnings.extend(self.reading.mapping.unmatched());
        warnings
    }

    /// The choices that were made in the reading.
    pub fn notes(&self, trace: &Trace, FileOrders(orders): &FileOrders) -> Vec<String> {
        let mut notes = Vec::new();
        if !self.skipped_names.is_empty() {
            let names = self.skipped_names.iter();
            let names = listed(names.map(|(name, n)| format!("{name} ({})", grouped(*n))), 6);
            notes.push(format!("skipped lines have these `event` names: {names}"));
        }
        if let Some((first, repeats)) = trace.repeats {
            notes.push(format!(
                "dropped {} with the same `seq` and content as an earlier one, the first at {}",
                count(repeats, "repeated line"),
                trace.cite(first)
            ));
        }
        notes.extend(orders.iter().take(8).map(|(files, nodes)| {
            format!(
                "events of {} span files and have no `seq`; they were read in this order: {}",
                listed(nodes, 4),
                listed(files.iter().map(|&file| &trace.files[file]), 12)
            )
        }));
        if orders.len() > 8 {
            notes.push(format!("{} span files too", count(orders.len() - 8, "more log")));
        }
        notes
    }

    /// The source text of the events at `positions`, where it can still be had.
    pub fn quote(&self, positions: &[Position]) -> BTreeMap<Position, String> {
        let mut positions = positions.to_vec();
        positions.sort_unstable();
        positions.dedup();
        let mut quotes = BTreeMap::new();
        for group in positions.chunk_by(|one, next| one.file == next.file) {
            let offsets = Vec::from_iter(group.iter().map(|position| position.place.offset));
            let mut wanted = group.iter();
            self.sources[group[0].file].windows(&offsets, &mut |window| {
                quotes.extend(wanted.next().copied().zip(record_text(window)));
            });
        }
        quotes
    }
}

/// The nodes whose order of events rests on the order of files, by those files.
#[derive(Default)]
pub(crate) struct FileOrders(BTreeMap<Vec<FileIx>, BTreeSet<String>>);

impl FileOrders {
    pub fn add(&mut self, trace: &Trace, doc: &Doc) {
        let file = |event: &Event| trace.positions.file(event.at);
        for (node, log) in
            doc.logs.iter().filter(|(_, log)| trace.files.len() > 1 && !log.is_numbered())
        {
            let (mut files, mut rest) = (Vec::new(), &log.events[..]);
            while let Some(current) = rest.first().map(file) {
                // A followed log keeps its name when it is rotated.
                let is_new = files.iter().all(|&known| trace.files[known] != trace.files[current]);
                files.extend(is_new.then_some(current));
                rest = &rest[rest.partition_point(|event| file(event) == current).max(1)..];
            }
            if files.len() > 1 {
                self.0.entry(files).or_default().insert(doc.spell_node(node));
            }
        }
    }

    pub fn absorb(&mut self, other: Self) {
        other
            .0
            .into_iter()
            .for_each(|(files, nodes)| self.0.entry(files).or_default().extend(nodes));
    }
}
