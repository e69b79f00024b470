//! Turning any input into located lines in our shape, each keyed by its document.
//!
//! A line has three columns, with tabs between them: the key, a text that sorts the lines into the
//! order of reading, and `FILE`, a zero byte, `LINE:` and the record.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::account::Account;
use super::block::{Block, Frame, Remark, Role};
use super::files::Weight;
use super::located::MARKS;
use super::mapping::member;
use super::parse::Aside;
use super::pipeline::blocks;
use super::unwrap::with_node;
use super::{Plan, Reading, Source};
use crate::collections::{HashMap, HashSet};
use crate::error::{Error, Result};
use crate::json::{self, Scanner};
use crate::trace::{Batch, FORMAT, Place};

/// The key of the lines that every part needs.
const EVERY_PART: &[u8] = b"*";
/// The key of events without `doc`. Any other key is a JSON string.
const NO_DOCUMENT: &[u8] = b"-";

/// Files that one process must read together, because a line may go on in the next.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Task {
    files: Vec<TaskFile>,
    /// The settings file that the plan was made under.
    pub config: Option<PathBuf>,
    /// What the plan has to say of all the files; only the first task has any.
    warnings: Vec<String>,
    notes: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct TaskFile {
    /// As the user gave it.
    name: String,
    /// Leads there from any folder.
    path: PathBuf,
    node: Option<String>,
    log: String,
    /// Its place among all files, from 1.
    rank: usize,
}

/// What the lines cannot say of their reading.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Remarks {
    pub errors: Vec<Error>,
    pub warnings: Vec<String>,
    pub notes: Vec<String>,
    pub skipped_lines: u64,
    /// Warnings on settings that matched no line. One holds only if every task has it.
    pub unmatched: Vec<String>,
}

impl Task {
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.files.iter().map(|file| &*file.path)
    }
}

impl Plan {
    pub fn tasks(self) -> Result<Vec<Task>> {
        let with_seams =
            self.files.iter().filter(|it| it.head.is_of_container || it.head.starts_within_a_line);
        let with_seams = HashSet::from_iter(with_seams.map(|file| &file.log));
        let (mut tasks, mut task_of_log) = (Vec::<Task>::new(), HashMap::default());
        for (file, rank) in self.files.iter().zip(1..) {
            let (name, mut at) = (file.source().name, tasks.len());
            if name.contains('\n') {
                return Err(
                    Error::new("a located line cannot name a file with a line break").in_file(name)
                );
            }
            // An empty file is worth a warning only if the rest of its log has no events either.
            let earlier = *task_of_log.entry(&file.log).or_insert(at);
            if with_seams.contains(&file.log) || file.found.len() == Some(0) {
                at = earlier;
            }
            let path = Some(&file.found.path).filter(|_| !file.found.is_stdin());
            let path = path.and_then(|path| std::path::absolute(path).ok());
            tasks.resize_with(tasks.len().max(at + 1), Task::default);
            tasks[at].files.push(TaskFile {
                name,
                path: path.unwrap_or_else(|| file.found.path.clone()),
                node: file.node.clone(),
                log: file.log.display().to_string(),
                rank,
            });
        }
        let first = tasks.first_mut().ok_or_else(|| Error::new("the input holds no files"))?;
        (first.warnings, first.notes) = (self.warnings, self.notes);
        // No process sees the whole run, so none can try another order.
        for doubt in self.doubts {
            let is_guess = doubt.weight == Weight::Guess;
            if is_guess { &mut first.warnings } else { &mut first.notes }.push(doubt.untried());
        }
        Ok(tasks)
    }
}

/// Writes the lines of `tasks`. Input that cannot be used ends them, and is among the remarks.
pub(crate) fn split(tasks: Vec<Task>, reading: &Reading, out: &mut dyn Write) -> Remarks {
    let mut splitter = Splitter {
        reading,
        out,
        account: Account::default(),
        ranks: HashMap::default(),
        written: 0,
        headers: HashSet::default(),
        with_events: HashSet::default(),
    };
    let mut files = Vec::new();
    for task in tasks {
        splitter.account.warnings.extend(task.warnings);
        splitter.account.notes.extend(task.notes);
        files.extend(task.files);
    }
    let sources = Vec::from_iter(files.into_iter().map(|file| {
        let mut source = Source::once(file.name, Some(file.path).filter(|it| it != Path::new("-")));
        (source.node, source.log) = (file.node.map(String::into_bytes), file.log.into());
        splitter.ranks.insert(source.name.clone(), file.rank);
        Arc::new(source)
    }));
    sources.iter().filter(|_| !reading.located).for_each(|source| splitter.account.expect(source));
    let error = blocks(&sources, reading, &mut |block| splitter.take(&block)).err();
    let account = splitter.account;
    let (mut warnings, mut notes) = (account.warnings(), account.notes());
    for (is_warning, sentence) in
        account.barren_files(reading).into_iter().filter(|_| error.is_none())
    {
        if is_warning { &mut warnings } else { &mut notes }.push(sentence);
    }
    let (unmatched, skipped_lines) = (reading.mapping.unmatched().collect(), account.skipped);
    Remarks { errors: Vec::from_iter(error), warnings, notes, skipped_lines, unmatched }
}

struct Splitter<'a> {
    reading: &'a Reading,
    out: &'a mut dyn Write,
    account: Account,
    ranks: HashMap<String, usize>,
    written: u64,
    headers: HashSet<Vec<u8>>,
    /// The ranks of the files that have given an event.
    with_events: HashSet<usize>,
}

impl Splitter<'_> {
    fn take(&mut self, block: &Block) -> Result<()> {
        // Whether operations are well formed depends on a header that may be in another task.
        let parsed = one_record_a_frame(block).parse(self.reading, true, Batch::default());
        let (block, batch) = (&parsed.block, &parsed.batch);
        let frame_at =
            |place: Place| &block.frames[block.frames.partition_point(|it| it.place <= place) - 1];
        let rank = self.ranks.get(&block.source.name).copied().unwrap_or(1);
        let mut asides = parsed.asides.iter().peekable();
        for index in 0..=batch.records.len() {
            while let Some((_, place, aside)) = asides.next_if(|(events, ..)| *events <= index) {
                self.aside(aside, block, *frame_at(*place), rank)?;
            }
            let Some(record) = batch.records.get(index) else { break };
            let (frame, node) = (*frame_at(record.place), batch.text(record.node));
            let mut text = block.text_of(frame).to_vec();
            if block.node.as_ref().or(block.source.node.as_ref()).is_some()
                && member(&text, "node").is_none()
            {
                text = with_node(&text, node);
            }
            let doc = record.doc.map(|doc| json::quoted(batch.text(doc)));
            self.write(
                doc.as_deref().map_or(NO_DOCUMENT, str::as_bytes),
                rank,
                (block, frame),
                &text,
            )?;
        }
        if !batch.records.is_empty() {
            self.account.gave_events(&block.source);
        }
        parsed.error.map_or(Ok(()), Err)
    }

    fn aside(&mut self, aside: &Aside, block: &Block, frame: Frame, rank: usize) -> Result<()> {
        match aside {
            Aside::Header(_) => {
                self.account.add(aside, &block.source, frame.place.line);
                let header = header_in(block.text_of(frame));
                // As in one process, those at the top of a file hold before any event is read.
                let rank = if self.with_events.contains(&rank) { rank } else { 0 };
                match self.headers.insert(header.clone()) {
                    true => self.write(EVERY_PART, rank, (block, frame), &header),
                    false => Ok(()),
                }
            }
            Aside::Listed => {
                self.account.add(aside, &block.source, frame.place.line);
                let node = json::quoted(block.node.as_deref().unwrap_or_default());
                self.write(NO_DOCUMENT, rank, (block, frame), node.as_bytes())
            }
            // These change how any document of the file is judged, so each part must know them.
            Aside::CutLastLine | Aside::Remark(Remark::GarbledOperation) => {
                self.write(EVERY_PART, rank, (block, frame), b"")
            }
            _ => {
                self.account.add(aside, &block.source, frame.place.line);
                Ok(())
            }
        }
    }

    fn write(
        &mut self,
        key: &[u8],
        rank: usize,
        (block, frame): (&Block, Frame),
        text: &[u8],
    ) -> Result<()> {
        if key != EVERY_PART {
            self.with_events.insert(rank);
        }
        self.written += 1;
        let mut line = key.to_vec();
        let _ = write!(
            line,
            "\t{rank:08}.{:012}\t{}\0{}",
            self.written, block.source.name, frame.place.line
        );
        let mark = MARKS.iter().find(|(_, role)| *role == frame.role && !text.starts_with(b"{"));
        line.extend(mark.map(|&(mark, _)| mark));
        line.push(b':');
        // Outside a string, where JSON has none, a line end is only white space.
        line.extend(
            text.iter().map(|&byte| if matches!(byte, b'\n' | b'\r') { b' ' } else { byte }),
        );
        line.push(b'\n');
        self.out.write_all(&line).map_err(|cause| Error::io("write to it", "<stdout>", &cause))
    }
}

/// The block with a frame for each record, at places whose offsets rise and tell the frames apart.
fn one_record_a_frame(block: &Block) -> Block {
    let mut single = block.part(&[]);
    for &frame in &block.frames {
        let mut rest = block.text_of(frame);
        loop {
            let mut scanner = Scanner::new(rest);
            let is_object = frame.role == Role::Record && scanner.peek() == Some(b'{');
            let record = is_object.then(|| scanner.value().ok()).flatten();
            let place =
                Place { offset: (single.text.len() + single.frames.len()) as u64, ..frame.place };
            single.push(record.unwrap_or(rest), place, frame.role);
            rest = rest[scanner.offset()..].trim_ascii_start();
            if record.is_none() || rest.is_empty() {
                break;
            }
        }
    }
    single
}

/// The header that `object` is, or that it is stamped with.
fn header_in(object: &[u8]) -> Vec<u8> {
    let mut header = format!("{{\"format\":\"{FORMAT}\"").into_bytes();
    for name in ["datatype", "local_delivery", "order", "preset"] {
        if let Some(value) = member(object, name) {
            header.extend([b",\"", name.as_bytes(), b"\":", value].concat());
        }
    }
    header.push(b'}');
    header
}
