//! Adding parsed blocks to a trace, and remembering what the user should know about the reading.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use super::account::Account;
use super::block::Block;
use super::frame::Framer;
use super::parse::{Aside, Parsed};
use super::pipeline::{blocks, stopped};
use super::source::{Evidence, record_text};
use super::{Doubt, FileOrder, Plan, Reading, Source};
use crate::collections::{HashMap, Sort, Table};
use crate::error::Result;
use crate::text::{count, listed};
use crate::trace::{Batch, Doc, Event, FileIx, Place, Position, Trace};

#[derive(Default)]
pub(crate) struct Loader {
    pub reading: Reading,
    /// Lines of a followed log came after later ones, so only reading it again gives their order.
    pub is_out_of_order: bool,
    account: Account,
    /// Every source that was to be read, also those without a record.
    names: Vec<String>,
    sources: Table<FileIx, Arc<Source>>,
    doubts: Vec<Doubt>,
    repeated_header: Option<String>,
    input: Input,
    spare: Batch,
}

/// Whether all that was read can be read again.
#[derive(Default)]
enum Input {
    #[default]
    Nothing,
    Paths(Vec<PathBuf>),
    Gone,
}

impl Loader {
    pub fn new(reading: Reading) -> Self {
        Self { reading, ..Self::default() }
    }

    /// Prepares for the files of `plan`, and returns their sources.
    pub fn expect(&mut self, plan: Plan, trace: &mut Trace) -> Result<Vec<Arc<Source>>> {
        let sources = plan.sources();
        // Located lines count for the files that they name.
        for (source, file) in sources.iter().zip(&plan.files) {
            if !self.reading.located || file.found.len() == Some(0) {
                self.account.expect(source);
            }
        }
        self.account.notes.extend(plan.notes);
        self.account.warnings.extend(plan.warnings);
        self.doubts.extend(plan.doubts);
        self.look_for_headers(&sources, trace).map(|()| sources)
    }

    pub(super) fn expect_pipe(&mut self, source: &Arc<Source>) {
        self.input = Input::Gone;
        if !self.reading.located {
            self.account.expect(source);
        }
    }

    /// `paths` hold what was just read, unless it cannot be had again.
    pub fn remember(&mut self, paths: Option<Vec<PathBuf>>) {
        let is_all = matches!(self.input, Input::Nothing);
        self.input = paths.filter(|_| is_all).map_or(Input::Gone, Input::Paths);
    }

    /// The paths that give the whole input again, if any do.
    pub fn paths(&self) -> Option<&[PathBuf]> {
        if let Input::Paths(paths) = &self.input { Some(paths) } else { None }
    }

    /// How many lines were passed over under `--skip-other-lines`.
    pub fn skipped(&self) -> u64 {
        self.account.skipped
    }

    /// How many lines `file` has, if it was read to its end.
    pub fn lines_in(&self, file: FileIx) -> Option<u64> {
        self.sources[file].lines.get().copied()
    }

    /// Whether Docker has changed a character of some operation.
    pub fn has_garbled_operation(&self) -> bool {
        !self.account.garbled.is_empty()
    }

    pub fn is_garbled(&self, file: &str, line: u64) -> bool {
        self.account.garbled.iter().any(|it| it.0 == file && it.1 == line)
    }

    /// Where a file has a header line again, after events.
    pub fn repeated_header(&self) -> Option<&str> {
        self.repeated_header.as_deref()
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
        self.input = Input::Gone;
        let mut sink = |block| self.take(block, trace);
        let mut framer = Framer::new(&mut text, source, false, &mut sink);
        framer.place = place;
        framer.run().map(drop)
    }

    /// Returns the batch, so that its buffers can be used again.
    pub(super) fn take_parsed(&mut self, mut parsed: Parsed, trace: &mut Trace) -> Result<Batch> {
        let source = &parsed.block.source;
        let file = *source.file.get_or_init(|| {
            trace.files.push(source.name.clone());
            self.account.expect(source);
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
            if events > events_taken {
                self.account.gave_events(&parsed.block.source);
            }
            let Some((_, place, aside)) = aside else {
                parsed.batch.may_be_put_aside = trace.puts_aside;
                return parsed.error.map_or(Ok(parsed.batch), Err);
            };
            // A header that is only a stamp on an event has that event's place.
            let is_alone = records.get(events).is_none_or(|next| next.place != *place);
            if matches!(aside, Aside::Header(_))
                && is_alone
                && self.account.has_events(&parsed.block.source)
            {
                let place = || trace.cite(Position { file, place: *place });
                self.repeated_header.get_or_insert_with(place);
            }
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
            Aside::CutLastLine => _ = trace.cut_files.insert(at.file),
            _ => {}
        }
        self.account.add(aside, &block.source, at.place.line);
        Ok(())
    }

    /// Applies the header at the top of each file, so that the order of files does not matter.
    pub(super) fn look_for_headers(
        &mut self,
        sources: &[Arc<Source>],
        trace: &mut Trace,
    ) -> Result<()> {
        self.names.extend(sources.iter().map(|source| source.name.clone()));
        let reading = Reading { progress: None, ..self.reading.clone() };
        for source in sources.iter().filter(|source| sources.len() > 1 && !source.is_stream()) {
            let mut first = None;
            // Any error in the file comes up again when it is read in full.
            let _ = blocks(std::slice::from_ref(source), &reading, &mut |mut block| {
                if block.frames.is_empty() {
                    return Ok(());
                }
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
        let mut warnings = self.barren_files(trace, true);
        warnings.extend(self.account.warnings());
        warnings.extend(self.reading.mapping.unmatched());
        if self.is_out_of_order {
            warnings.push(
                "lines of a log were read after later ones, and the input could not be read again; \
                 a finding may rest on that"
                    .into(),
            );
        }
        warnings
    }

    /// Without any event the whole input is refused, so no file needs to be singled out.
    fn barren_files(&self, trace: &Trace, as_warnings: bool) -> Vec<String> {
        let files = self.account.barren_files(&self.reading).into_iter();
        Vec::from_iter(files.filter(|it| it.0 == as_warnings && trace.events > 0).map(|it| it.1))
    }

    /// The choices that were made in the reading.
    pub fn notes(&self, trace: &Trace, FileOrders(orders): &FileOrders) -> Vec<String> {
        let mut notes = self.account.notes();
        if let Some((first, repeats)) = trace.repeats {
            notes.push(format!(
                "dropped {} with the same `seq` and content as an earlier one, the first at {}",
                count(repeats, "repeated line"),
                trace.cite(first)
            ));
        }
        notes.extend(orders.iter().take(8).map(|(files, nodes)| {
            let evidence = files.last().map(|&file| self.sources[file].evidence);
            format!(
                "events of {} span files and have no `seq`; they were read in this order: {} ({})",
                listed(nodes, 4),
                listed(files.iter().map(|&file| &trace.files[file]), 12),
                match evidence.unwrap_or(Evidence::Names) {
                    Evidence::Names => "by their names; --file-order sets another",
                    Evidence::Times => "by their file times; --file-order sets another",
                    Evidence::Stamps => "by their time stamps; --file-order sets another",
                    Evidence::Flag => "as --file-order says",
                    Evidence::Arrival => "as they appeared",
                }
            )
        }));
        if orders.len() > 8 {
            notes.push(format!("{} span files too", count(orders.len() - 8, "more log")));
        }
        notes.extend(self.barren_files(trace, false));
        notes
    }

    /// The choices of order that may be wrong, now that it is known which nodes span which files.
    pub fn doubts(&self, trace: &Trace, FileOrders(orders): &FileOrders) -> Vec<Doubt> {
        let runs_back = |files: &&Vec<FileIx>| {
            let sources = || files.iter().map(|&file| &self.sources[file]);
            let has_guess = sources().any(|source| source.evidence == Evidence::Names);
            has_guess && !sources().filter_map(|source| source.first_stamp).is_sorted()
        };
        let is_free = self.reading.file_order == FileOrder::Auto;
        let against_stamps = orders.keys().find(runs_back).filter(|_| is_free).map(|files| {
            Doubt::against_stamps(files.iter().map(|&file| (&trace.files[file]).into()).collect())
        });
        Vec::from_iter(self.doubts.iter().cloned().chain(against_stamps))
    }

    /// The source text of the events at `positions`, where it can still be had.
    pub fn quote(&self, positions: &[Position]) -> HashMap<Position, String> {
        let mut positions = positions.to_vec();
        positions.order();
        positions.dedup();
        let mut quotes = HashMap::default();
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
                files.extend((!files.contains(&current)).then_some(current));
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
