//! What the first lines of a file show: whose events it holds, and from when.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::Arc;

use crate::input::block::{Block, Role};
use crate::input::decode::{decoded, is_plain};
use crate::input::frame::Framer;
use crate::input::mapping::string_in;
use crate::input::pieces::is_object;
use crate::input::pipeline::stopped;
use crate::input::stamp::{Reach, Stamp};
use crate::input::unwrap::Unwrapper;
use crate::input::{Reading, Source, prefix};
use crate::json::Scanner;
use crate::trace::Kind;

/// The look ends after this many lines, if it has met an event.
const LINES: usize = 32;
/// It ends here in any case.
const MAX_BYTES: u64 = 1 << 20;
/// How much of a file's end is searched for its last stamp.
const TAIL: u64 = 4 << 10;

#[derive(Default)]
pub(in crate::input) struct Head {
    /// The start of the first line.
    pub opening: Vec<u8>,
    /// The first stamp, and the last that is cheap to find.
    pub stamps: Option<[Stamp; 2]>,
    pub has_events: bool,
    /// The nodes that events name.
    pub nodes: BTreeSet<Vec<u8>>,
    /// The document and node of each event without `seq`, empty where it names none.
    pub unnumbered: BTreeSet<[Vec<u8>; 2]>,
    /// The document and id of each delivery.
    pub deliveries: BTreeSet<[Vec<u8>; 2]>,
    /// A container runtime wrote it, so a line may begin in the file before.
    pub is_of_container: bool,
    /// Its first line looks like the end of one.
    pub starts_within_a_line: bool,
}

impl Head {
    /// Whatever is wrong with the file comes up again when it is read in full.
    pub fn of(path: &Path, reading: &Reading) -> Self {
        let mut head = Self::default();
        let text = File::open(path).and_then(|file| decoded(Box::new(file)));
        let Ok(mut text) = text.map(|text| text.take(MAX_BYTES)) else { return head };
        let (mut unwrapper, mut lines) = (Unwrapper::default(), 0);
        // Looking must not count as a match of `--field` or `--event`.
        let reading = &Reading { mapping: reading.mapping.untracked(), ..reading.clone() };
        let mut sink = |mut block: Block| {
            let frames = std::mem::take(&mut block.frames);
            for frames in frames.chunks(LINES / 4) {
                let part = block.part(frames);
                part.frames.iter().for_each(|&frame| head.line(part.text_of(frame), reading));
                unwrapper.unwrap(part, reading, &mut |events| {
                    let records = events.frames.iter().filter(|it| it.role == Role::Record);
                    records.for_each(|&frame| head.record(events.text_of(frame), &events.node));
                    Ok(())
                })?;
                lines += frames.len();
                if lines >= LINES && head.has_events {
                    return Err(stopped());
                }
            }
            Ok(())
        };
        let mut source = Source::once(String::new(), None);
        // Then no prefix gives the node, although the file's own is not known yet.
        source.node = reading.node_from_file.then(Vec::new);
        let source = Arc::new(source);
        let is_whole = Framer::new(&mut text, &source, true, &mut sink).run().is_ok();
        if let Some([first, last]) = head.stamps.as_mut().filter(|_| !is_whole || text.limit() == 0)
        {
            let found = last_stamp(path, reading).ok().flatten();
            *last = found.filter(|found| found.reach == first.reach).unwrap_or(*last);
        }
        head
    }

    /// winston-daily-rotate-file keeps such a list of its files, under a name of the user's choice.
    pub fn is_audit(&self) -> bool {
        let text = String::from_utf8_lossy(&self.opening);
        let after_brace = text.strip_prefix('{').unwrap_or_default().trim_start();
        after_brace.starts_with("\"keep\"") && text.contains("\"auditLog\"") && !self.has_events
    }

    /// Whether the two files may hold events of one node whose order rests on that of the files.
    pub fn may_continue(&self, other: &Self) -> bool {
        !self.is_apart_from(other) && !self.unnumbered.is_empty() && !other.unnumbered.is_empty()
    }

    /// Whether both name their nodes, and have none in common.
    pub fn is_apart_from(&self, other: &Self) -> bool {
        !self.nodes.is_empty() && !other.nodes.is_empty() && self.nodes.is_disjoint(&other.nodes)
    }

    fn line(&mut self, line: &[u8], reading: &Reading) {
        if self.opening.is_empty() {
            self.opening = line[..line.len().min(256)].into();
            self.is_of_container = prefix::cri(line).is_some() || line.starts_with(b"{\"log\":");
            self.starts_within_a_line = line.trim_ascii_end().ends_with(b"}")
                && !is_object(line)
                && prefix::strip(line, reading.prefix.as_ref(), false).is_none();
        }
        // A logger that stamps its lines has done so by its first events.
        if self.has_events && self.stamps.is_none() {
            return;
        }
        match (stamp_of(line, reading), &mut self.stamps) {
            (Some(stamp), Some([first, last])) if stamp.reach == first.reach => *last = stamp,
            (Some(stamp), stamps @ None) => *stamps = Some([stamp; 2]),
            _ => {}
        }
    }

    fn record(&mut self, object: &[u8], listed_node: &Option<Vec<u8>>) {
        const WANTED: [&[u8]; 5] = [b"event", b"node", b"doc", b"id", b"seq"];
        let mut found = [const { None }; 5];
        let _ = Scanner::new(object).members(|scanner, key| {
            let value = scanner.value()?;
            if let Some(at) = WANTED.iter().position(|&name| name == key.raw && value != b"null") {
                found[at] = string_in(value).or_else(|| Some(value.into()));
            }
            Ok(())
        });
        let [event, node, doc, id, seq] = found;
        let Some(kind) = event.and_then(|name| Kind::named(&name)) else { return };
        let (node, doc) = (node.or_else(|| listed_node.clone()), doc.unwrap_or_default());
        self.has_events = true;
        self.nodes.extend(node.clone());
        self.deliveries.extend(id.filter(|_| kind == Kind::Deliver).map(|id| [doc.clone(), id]));
        self.unnumbered.extend(seq.is_none().then(|| [doc, node.unwrap_or_default()]));
    }
}

/// `--field time` counts first, then a prefix's stamp, then the usual fields.
fn stamp_of(line: &[u8], reading: &Reading) -> Option<Stamp> {
    let line = prefix::without_colour(line);
    let (outer, text) = prefix::cri(&line)
        .map_or((None, &*line), |it| (Stamp::leading(it.time).map(|it| it.0), it.text));
    let is_bare = text.starts_with(b"{");
    let found = (!is_bare).then(|| prefix::strip(text, reading.prefix.as_ref(), false)).flatten();
    let (inner, object) = found.map_or((None, text), |found| (found.stamp, found.rest));
    if reading.mapping.has_time() {
        return reading.mapping.stamp(object);
    }
    let tells_day = |stamp: &Stamp| stamp.reach > Reach::TimeOfDay;
    outer.or(inner).filter(tells_day).or_else(|| reading.mapping.stamp(object))
}

fn last_stamp(path: &Path, reading: &Reading) -> io::Result<Option<Stamp>> {
    let (mut file, mut tail) = (File::open(path)?, Vec::new());
    if !is_plain(&mut file)? {
        return Ok(None);
    }
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL)))?;
    file.take(TAIL).read_to_end(&mut tail)?;
    let whole_lines = &tail[memchr::memchr(b'\n', &tail).unwrap_or(tail.len())..];
    Ok(whole_lines.rsplit(|&byte| byte == b'\n').find_map(|line| stamp_of(line, reading)))
}
