//! Taking events out of other people's lines: prefixes come off, pieces are joined, and fields move
//! to where the trace format has them.

use std::sync::Arc;

use super::block::{Block, Frame, Remark, Role, Sink};
use super::mapping::{is_header, member, string_in};
use super::pieces::{Pieces, REPLACEMENT, is_object};
use super::prefix::{self, Node, Prefixed};
use super::{Reading, Source};
use crate::collections::{Buffer, HashMap};
use crate::error::Result;
use crate::json::{self, Scanner};
use crate::trace::Place;

/// Docker splits a line into pieces of 16 KiB, of which only the last has the line end.
const DOCKER_PIECE: usize = 16_000;
/// For how many syslog hosts the program is remembered.
const MAX_HOSTS: usize = 1000;

/// Unwraps the blocks of one log, in order, through all of its files.
#[derive(Default)]
pub(super) struct Unwrapper {
    cri: Pieces,
    docker: Pieces,
    file: Option<Arc<Source>>,
    /// The record in which a file ended. A writer with a buffer goes on in the next file.
    unfinished: Option<Block>,
    seen: Seen,
    /// The program whose events were given to each syslog host.
    programs: HashMap<Vec<u8>, Vec<u8>>,
}

/// The kinds of line that the current file has had so far.
#[derive(Default)]
struct Seen {
    bare: bool,
    bare_under_root: bool,
    prefixed: bool,
}

/// The block that is being built.
struct Output<'a> {
    reading: &'a Reading,
    block: Block,
}

impl Output<'_> {
    fn push(&mut self, text: &[u8], place: Place, role: Role) {
        self.block.push(text, place, role);
    }
}

impl Unwrapper {
    pub fn unwrap(&mut self, mut block: Block, reading: &Reading, sink: Sink) -> Result<()> {
        if let Some(start) = self.unfinished.take_if(|_| !block.frames.is_empty()) {
            match rejoined(&start, &block) {
                Some(line) => {
                    let place = block.frames.remove(0).place;
                    self.unwrap_whole(
                        Block::of(&block.source, line, place, Role::Record),
                        reading,
                        sink,
                    )?;
                }
                None => self.unwrap_whole(start, reading, sink)?,
            }
        }
        let last = block.frames.last().filter(|last| last.role == Role::Cut);
        if let Some(&last) = last.filter(|&&it| has_record(block.text_of(it)) == Some(false)) {
            self.unfinished = Some(block.part(&[last]));
            block.frames.pop();
        }
        self.unwrap_whole(block, reading, sink)
    }

    fn unwrap_whole(&mut self, block: Block, reading: &Reading, sink: Sink) -> Result<()> {
        if !self.file.as_ref().is_some_and(|file| Arc::ptr_eq(file, &block.source)) {
            (self.file, self.seen) = (Some(block.source.clone()), Seen::default());
        }
        if reading.mapping.is_empty() && !block.has_text_lines {
            self.seen.bare = true;
            return sink(block);
        }
        let mut out = Output { reading, block: Block::empty(&block.source) };
        out.block.node.clone_from(&block.node);
        out.block.text.reserve(block.text.len());
        out.block.frames.reserve(block.frames.len());
        for &frame in &block.frames {
            let text = block.text_of(frame);
            match frame.role {
                Role::Record if text.starts_with(b"{") => {
                    self.seen.bare = true;
                    self.records(text, frame.place, None, &mut out);
                }
                Role::Record | Role::Opening | Role::Cut if !text.starts_with(b"{") => {
                    self.text_line(text, frame, &mut out);
                }
                role => out.push(text, frame.place, role),
            }
        }
        self.hand_on_abandoned(reading, sink)?;
        sink(out.block)
    }

    /// The log ends here.
    pub fn finish(mut self, reading: &Reading, sink: Sink) -> Result<()> {
        self.unfinished.take().map_or(Ok(()), |cut| self.unwrap_whole(cut, reading, sink))?;
        self.cri.end();
        self.docker.end();
        self.hand_on_abandoned(reading, sink)
    }

    fn hand_on_abandoned(&mut self, reading: &Reading, sink: Sink) -> Result<()> {
        for line in std::mem::take(&mut self.cri.abandoned) {
            let mut out = Output { reading, block: Block::empty(&line.source) };
            self.prefixed(&line.text, line.place, Role::Cut, false, &mut out);
            sink(out.block)?;
        }
        let mut lines = self.docker.abandoned.drain(..);
        lines.try_for_each(|line| sink(Block::of(&line.source, Vec::new(), line.place, Role::Cut)))
    }

    fn text_line(&mut self, text: &[u8], frame: Frame, out: &mut Output) {
        let Some(line) = prefix::cri(text) else {
            return self.prefixed(text, frame.place, frame.role, true, out);
        };
        self.seen.prefixed = true;
        if line.is_last && !self.cri.is_waiting() {
            let place = further(frame.place, text.len() - line.text.len());
            return self.prefixed(line.text, place, frame.role, true, out);
        }
        let at = (&out.block.source, frame.place);
        if let Some(whole) = self.cri.add(line.stream, line.text, at, |_| line.is_last) {
            let role = if frame.role == Role::Cut { Role::Cut } else { role_at(whole.place) };
            self.prefixed(&whole.text, whole.place, role, false, out);
        }
    }

    /// Takes a whole line. With `is_in_file`, it stands at `place` as it is.
    fn prefixed(
        &mut self,
        line: &[u8],
        place: Place,
        role: Role,
        is_in_file: bool,
        out: &mut Output,
    ) {
        let plain = prefix::without_colour(line);
        let plain = plain.trim_ascii();
        let found = match plain {
            [] | [b'{', ..] => Some(Prefixed { rest: plain, ..Prefixed::default() }),
            _ if prefix::is_journal_mark(plain) => return,
            _ => prefix::strip(plain, out.reading.prefix.as_ref(), self.seen.bare),
        };
        self.seen.prefixed |= found.is_some();
        match found {
            Some(Prefixed { rest, node, .. })
                if matches!(rest, [b'{', .., b'}'])
                    && (role == Role::Record || is_object(rest)) =>
            {
                // A finding quotes the record, so that is where its place points.
                let opening = &rest[..rest.len().min(16)];
                let start = match line.starts_with(opening) {
                    true => Some(0),
                    false => {
                        memchr::memchr_iter(b'{', line).find(|&at| line[at..].starts_with(opening))
                    }
                };
                let place = further(place, start.filter(|_| is_in_file).unwrap_or(0));
                self.records(rest, place, node, out);
            }
            _ if role == Role::Cut && self.seen.prefixed => out.push(b"", place, role),
            Some(Prefixed { rest: [], .. }) => {}
            Some(Prefixed { rest, .. }) if role == Role::Opening => out.push(rest, place, role),
            // Only a line that is all objects is believed: `{…} was refused` is no event.
            Some(Prefixed { rest, .. }) if !rest.starts_with(b"{") => out.push(rest, place, role),
            _ => out.push(line, place, role),
        }
    }

    /// Takes the JSON objects on a line. `node` is for events that name none.
    fn records(&mut self, mut rest: &[u8], place: Place, node: Option<Node>, out: &mut Output) {
        let node = node.filter(|_| out.block.source.node.is_none());
        let is_mapped = !out.reading.mapping.is_empty();
        while !rest.is_empty() {
            let mut scanner = Scanner::new(rest);
            let needs_look = (is_mapped || node.is_some()) && scanner.peek() == Some(b'{');
            let Some(line) = needs_look.then(|| scanner.value().ok()).flatten() else {
                return out.push(rest, place, Role::Record);
            };
            match is_mapped {
                true => self.mapped(line, place, node, out),
                false => self.event(line, place, node, out),
            }
            rest = rest[scanner.offset()..].trim_ascii_start();
        }
    }

    fn mapped(&mut self, line: &[u8], mut place: Place, node: Option<Node>, out: &mut Output) {
        let mapping = &out.reading.mapping;
        let (root, mut is_garbled) = (mapping.root_in(line), false);
        let mut string = root.as_deref().and_then(string_in);
        if let Some(piece) = &string {
            let may_go_on = piece.len() >= DOCKER_PIECE && !piece.ends_with(b"\n");
            if may_go_on || self.docker.is_waiting() {
                let stream = member(line, "stream").unwrap_or_default();
                let ends = |text: &[u8]| !may_go_on || is_object(text);
                let at = (&out.block.source, place);
                let Some(whole) = self.docker.add(stream, piece, at, ends) else { return };
                (string, place, is_garbled) = (Some(whole.text), whole.place, whole.is_garbled);
            }
        }
        let plain = string.as_deref().map(prefix::without_colour);
        let (root, node) = match plain.as_deref().map(<[u8]>::trim_ascii) {
            None => (root.as_deref(), node),
            // Docker puts the line end in a piece of its own if the line fills the last one.
            Some([]) => return,
            Some(text @ [b'{', ..]) => {
                self.seen.bare_under_root = true;
                (Scanner::whole(text).ok(), node)
            }
            Some(text) => {
                let pattern = out.reading.prefix.as_ref();
                let found = prefix::strip(text, pattern, self.seen.bare_under_root);
                let found = found.unwrap_or_default();
                let own = found.node.filter(|_| out.block.source.node.is_none());
                (Scanner::whole(found.rest).ok(), node.or(own))
            }
        };
        let root = match root.filter(|root| root.starts_with(b"{")) {
            Some(header) if is_header(header) => return self.event(header, place, node, out),
            Some(root) => root,
            None if is_header(line) => return out.push(line, place, Role::Record),
            None if out.reading.partial && place.line == 1 && string.is_some() => {
                return out.push(line, place, Role::Opening);
            }
            None => return out.push(line, place, Role::Rootless),
        };
        let mut event = Vec::with_capacity(root.len());
        let role = mapping.rewrite(line, root, &mut event);
        let damage = is_garbled.then(|| damage_to(&event)).flatten();
        damage.into_iter().for_each(|damage| out.push(b"", place, Role::Remark(damage)));
        match role {
            _ if damage == Some(Remark::GarbledState) => {}
            Role::Record => self.event(&event, place, node, out),
            role => out.push(&event, place, role),
        }
    }

    /// Takes one object in our shape, and gives it `node` if it is an event without one.
    fn event(&mut self, object: &[u8], place: Place, node: Option<Node>, out: &mut Output) {
        let lacks_node = |_: &Node| {
            !object.starts_with(b"{\"node\":")
                && member(object, "node").is_none()
                && member(object, "event").is_some()
        };
        let Some(node) = node.filter(lacks_node) else {
            return out.push(object, place, Role::Record);
        };
        match node {
            Node::Named(_) => {}
            Node::Logger(_) => out.push(b"", place, Role::Remark(Remark::NodeIsLogger)),
            Node::Host { host, program } => match self.programs.get(host) {
                Some(known) if known != program => {
                    out.push(b"", place, Role::Remark(Remark::HostHasPrograms));
                }
                None if self.programs.len() < MAX_HOSTS => {
                    self.programs.insert(host.into(), program.into());
                }
                _ => {}
            },
        }
        out.push(&with_node(object, node.name()), place, Role::Record);
    }
}

/// `object`, which has members, with a `node` before them.
pub(super) fn with_node(object: &[u8], node: &[u8]) -> Vec<u8> {
    let mut text = Buffer::default();
    text.append(b"{\"node\":");
    json::quote(node, &mut text);
    text.push(b',');
    text.append(&object[1..]);
    text.into_vec()
}

/// Whether the record on `line` is whole, if one begins there.
fn has_record(line: &[u8]) -> Option<bool> {
    memchr::memchr(b'{', line).map(|start| is_object(&line[start..]))
}

/// The line that begins at the end of one file, in `start`, if `next` opens with the rest of it.
fn rejoined(start: &Block, next: &Block) -> Option<Vec<u8>> {
    let rest = next.frames.first().filter(|it| matches!(it.role, Role::Opening | Role::Cut))?;
    // The framer has passed over the spaces that the file starts with.
    let spaces = vec![b' '; rest.place.offset.min(1 << 16) as usize];
    let line = [&start.text[..], &spaces, next.text_of(*rest)].concat();
    (rest.place.line == 1 && has_record(&line)?).then_some(line)
}

fn further(place: Place, bytes: usize) -> Place {
    Place { offset: place.offset + bytes as u64, ..place }
}

fn role_at(place: Place) -> Role {
    if place.line == 1 { Role::Opening } else { Role::Record }
}

/// What it costs that a character of `event` was lost, if that stood in a field that counts.
fn damage_to(event: &[u8]) -> Option<Remark> {
    let (mut worst, lost) = (None, [REPLACEMENT; 2].concat());
    let _ = Scanner::new(event).members(|scanner, key| {
        let is_hit = memchr::memmem::find(scanner.value()?, &lost).is_some();
        let damage = match key.raw {
            b"text" | b"error" => None,
            b"op" | b"ops" | b"edit" => Some(Remark::GarbledOperation),
            b"value" | b"values" | b"digest" | b"version" => {
                let kind = member(event, "event").and_then(string_in).unwrap_or_default();
                let shows_state = [&b"read"[..], b"state"].contains(&&*kind.to_ascii_lowercase());
                shows_state.then_some(Remark::GarbledState)
            }
            _ => Some(Remark::GarbledName),
        };
        worst = worst.max(damage.filter(|_| is_hit));
        Ok(())
    });
    worst
}
