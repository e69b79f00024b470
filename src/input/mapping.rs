//! Other people's log shapes, rewritten line by line into ours.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::MAX_RECORD;
use super::block::{Block, Frame, Role};
use super::event::FIELDS;
use crate::error::{Error, Result};
use crate::json::{self, Scanner};
use crate::trace::{FORMAT, Kind, Place};

/// Docker splits a line into pieces of 16 KiB, of which only the last has the line end.
const DOCKER_PIECE: usize = 16_000;

/// The keys and indexes of a JSON pointer (RFC 6901).
type Pointer = Vec<String>;
/// Whether a setting has matched some line, on any thread.
type Used = Arc<AtomicBool>;

#[derive(Clone, Debug, Default)]
pub(crate) struct Mapping {
    root: Pointer,
    fields: Vec<(&'static str, Pointer, Used)>,
    events: Vec<(Kind, String, Used)>,
    /// Fields whose JSON stands inside a string.
    decoded: Vec<&'static str>,
}

impl Mapping {
    pub fn set_root(&mut self, root: &str) -> Result<()> {
        pointer(root).map(|root| self.root = root)
    }

    pub fn set_field(&mut self, name: &str, place: &str) -> Result<()> {
        // Never trusted, and shown only as part of its line.
        if name == "time" {
            return pointer(place).map(drop);
        }
        let name = field(name)?;
        self.fields.retain(|(mapped, ..)| *mapped != name);
        pointer(place).map(|place| self.fields.push((name, place, Used::default())))
    }

    pub fn add_event(&mut self, kind: &str, their_name: &str) -> Result<()> {
        let Some(kind) = Kind::named(kind.as_bytes()) else {
            let kinds = Kind::ALL.map(Kind::name).join(", ");
            return Err(Error::new(format!("{kind:?} is not a kind of event; they are {kinds}")));
        };
        if let Some(other) = self.kind_called(their_name.as_bytes()).filter(|&other| other != kind)
        {
            let (one, other) = (kind.name(), other.name());
            return Err(Error::new(format!("{their_name:?} cannot mean both {other} and {one}")));
        }
        self.events.push((kind, their_name.into(), Used::default()));
        Ok(())
    }

    pub fn add_decoded(&mut self, name: &str) -> Result<()> {
        field(name).map(|name| self.decoded.push(name))
    }

    pub fn is_empty(&self) -> bool {
        self.root.len() + self.fields.len() + self.events.len() + self.decoded.len() == 0
    }

    /// A sentence for each setting that matched no line, as a misspelled one does.
    pub fn unmatched(&self) -> impl Iterator<Item = String> {
        let fields = self
            .fields
            .iter()
            .map(|(name, place, used)| (format!("--field {name}=/{}", place.join("/")), used));
        let events = self
            .events
            .iter()
            .map(|(kind, name, used)| (format!("--event {}={name}", kind.name()), used));
        let unused = fields.chain(events).filter(|(_, used)| !used.load(Ordering::Relaxed));
        unused.map(|(setting, _)| format!("{setting} matched no line"))
    }

    fn kind_called(&self, name: &[u8]) -> Option<Kind> {
        let mut events = self.events.iter();
        let (kind, _, used) =
            events.find(|(_, theirs, _)| name.eq_ignore_ascii_case(theirs.as_bytes()))?;
        used.store(true, Ordering::Relaxed);
        Some(*kind)
    }

    /// Appends `line`, whose event stands in `root`, in our shape.
    fn rewrite(&self, line: &[u8], root: &[u8], out: &mut Vec<u8>) -> Role {
        let start = out.len();
        let mut members = Vec::new();
        let _ = Scanner::new(root).members(|scanner, key| {
            let (key, value) = (key.text(), scanner.value()?);
            let name = FIELDS.iter().find(|name| *name.as_bytes() == *key);
            let unmapped = name.filter(|name| self.fields.iter().all(|field| field.0 != **name));
            members.extend(unmapped.map(|&name| (name, Cow::Borrowed(value))));
            Ok(())
        });
        for (name, place, used) in &self.fields {
            let value = resolve(root, place).or_else(|| resolve(line, place));
            used.fetch_or(value.is_some(), Ordering::Relaxed);
            members.extend(value.map(|value| (*name, value)));
        }
        out.push(b'{');
        for (name, mut value) in members {
            // These are never strings, so a string can only be their JSON.
            if self.decoded.contains(&name) || matches!(name, "op" | "ops" | "deps" | "edit") {
                value = inner_json(&value).map_or(value, Cow::Owned);
            }
            if name == "event" {
                let theirs = string_in(&value).unwrap_or_else(|| value.to_vec());
                // Once `deliver` is mapped, their own word "deliver" may well mean something else.
                let is_taken = |kind| self.events.iter().any(|&(mapped, ..)| mapped == kind);
                if let Some(kind) = self.kind_called(&theirs) {
                    value = json::quoted(kind.name().as_bytes()).into_bytes().into();
                } else if Kind::named(&theirs).is_some_and(is_taken) {
                    out.splice(start.., value.iter().copied());
                    return Role::Unmapped;
                }
            }
            out.extend([b"\"", name.as_bytes(), b"\":", &value, b","].into_iter().flatten());
        }
        out.pop_if(|last| *last == b',');
        out.push(b'}');
        Role::Record
    }
}

/// Applies a mapping to the blocks of one source, in order.
pub(super) struct Mapper<'a> {
    mapping: &'a Mapping,
    /// Lines of which only the first pieces have come, by Docker's `stream`.
    unfinished: Vec<(Vec<u8>, Place, Vec<u8>)>,
}

impl<'a> Mapper<'a> {
    pub fn new(mapping: &'a Mapping) -> Self {
        Self { mapping, unfinished: Vec::new() }
    }

    pub fn map(&mut self, mut block: Block) -> Block {
        if self.mapping.is_empty() {
            return block;
        }
        let (mut text, mut frames) = (Vec::with_capacity(block.text.len()), Vec::new());
        for &frame in &block.frames {
            let mut rest = block.text_of(frame);
            loop {
                let (start, mut scanner) = (text.len(), Scanner::new(rest));
                let is_object = frame.role == Role::Record && scanner.peek() == Some(b'{');
                let Some(line) = scanner.value().ok().filter(|_| is_object) else {
                    text.extend_from_slice(rest);
                    frames.push(Frame::new(start..text.len(), frame.place, frame.role));
                    break;
                };
                if let Some((place, role)) = self.line(line, frame.place, &mut text) {
                    frames.push(Frame::new(start..text.len(), place, role));
                }
                rest = rest[scanner.offset()..].trim_ascii_start();
                if rest.is_empty() {
                    break;
                }
            }
        }
        (block.text, block.frames) = (text, frames);
        block
    }

    /// The pieces of lines that never ended.
    pub fn leftovers(self) -> impl Iterator<Item = (Place, Vec<u8>)> {
        self.unfinished.into_iter().map(|(_, place, text)| (place, text))
    }

    fn line(&mut self, line: &[u8], mut place: Place, out: &mut Vec<u8>) -> Option<(Place, Role)> {
        let is_header = |text: &[u8]| {
            member(text, "format").and_then(string_in).is_some_and(|f| f == FORMAT.as_bytes())
        };
        let mut root = resolve(line, &self.mapping.root);
        if let Some(mut text) = root.as_deref().and_then(string_in) {
            let is_piece = text.len() >= DOCKER_PIECE && !text.ends_with(b"\n");
            let stream = || member(line, "stream").unwrap_or_default();
            if let Some(at) = self.unfinished.iter().position(|(known, ..)| known == stream()) {
                let piece = text;
                (_, place, text) = self.unfinished.swap_remove(at);
                text.extend(piece);
            }
            let may_wait = is_piece && text.len() < MAX_RECORD && self.unfinished.len() < 2;
            if may_wait && !(text.ends_with(b"}") && Scanner::whole(&text).is_ok()) {
                self.unfinished.push((stream().to_vec(), place, text));
                return None;
            }
            root = Scanner::whole(&text).ok().map(|inner| inner.to_vec().into());
        }
        let role = match root.as_deref().filter(|root| root.starts_with(b"{")) {
            Some(root) if !is_header(root) => self.mapping.rewrite(line, root, out),
            Some(header) => {
                out.extend_from_slice(header);
                Role::Record
            }
            None => {
                out.extend_from_slice(line);
                if is_header(line) { Role::Record } else { Role::Rootless }
            }
        };
        Some((place, role))
    }
}

fn field(name: &str) -> Result<&'static str> {
    let fields = &FIELDS[..FIELDS.len() - 4];
    fields.iter().copied().find(|known| *known == name).ok_or_else(|| {
        Error::new(format!("{name:?} is not a field of an event; they are {}", fields.join(", ")))
    })
}

fn pointer(text: &str) -> Result<Pointer> {
    if !text.is_empty() && !text.starts_with('/') {
        let meant = text.trim_start_matches('.').replace('.', "/");
        return Err(Error::new(format!("a JSON pointer starts with a slash, as in /{meant}")));
    }
    Ok(text.split('/').skip(1).map(|key| key.replace("~1", "/").replace("~0", "~")).collect())
}

/// The value at `pointer`. A string on the way is read as the JSON inside it.
fn resolve<'a>(text: &'a [u8], pointer: &[String]) -> Option<Cow<'a, [u8]>> {
    let Some((key, rest)) = pointer.split_first() else { return Some(text.into()) };
    match text.first()? {
        b'{' => resolve(member(text, key)?, rest),
        b'[' => resolve(json::elements(text)?.get(key.parse::<usize>().ok()?)?, rest),
        _ => resolve(&inner_json(text)?, pointer).map(|found| found.into_owned().into()),
    }
}

fn member<'a>(object: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let mut found = None;
    let outcome = Scanner::new(object).members(|scanner, key| {
        let value = scanner.value()?;
        found = (*key.text() == *name.as_bytes()).then_some(value).or(found);
        Ok(())
    });
    outcome.ok().and(found)
}

fn string_in(value: &[u8]) -> Option<Vec<u8>> {
    Some(Scanner::new(value).string().ok()?.text().into_owned())
}

fn inner_json(value: &[u8]) -> Option<Vec<u8>> {
    Some(Scanner::whole(&string_in(value)?).ok()?.to_vec())
}
