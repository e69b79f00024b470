//! Other people's log shapes, rewritten line by line into ours.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::block::Role;
use super::event::FIELDS;
use super::stamp::{Reach, Stamp};
use crate::error::{Error, Result};
use crate::json::{self, Scanner};
use crate::trace::{FORMAT, Kind};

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
    /// Where `fields` has `time`, which also orders files.
    time: Option<Pointer>,
}

impl Mapping {
    pub fn set_root(&mut self, root: &str) -> Result<()> {
        pointer(root).map(|root| self.root = root)
    }

    pub fn set_field(&mut self, name: &str, place: &str) -> Result<()> {
        if name == "time" {
            self.time = Some(pointer(place)?);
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

    /// The same mapping, whose matches do not count as this one's.
    pub(super) fn untracked(&self) -> Self {
        let mut copy = self.clone();
        let fields = copy.fields.iter_mut().map(|field| &mut field.2);
        let events = copy.events.iter_mut().map(|event| &mut event.2);
        fields.chain(events).for_each(|used| *used = Used::default());
        copy
    }

    pub(super) fn has_time(&self) -> bool {
        self.time.is_some()
    }

    /// The time of `line`: under `--field time`, or else in a usual field of the line or its root.
    pub(super) fn stamp(&self, line: &[u8]) -> Option<Stamp> {
        let root = || self.root_in(line).map(|root| inner_json(&root).map_or(root, Cow::Owned));
        let Some(place) = &self.time else {
            return Stamp::in_usual_field(line).or_else(|| Stamp::in_usual_field(&root()?));
        };
        let stamp = Stamp::in_value(&find(line, &root().unwrap_or_default(), place)?);
        stamp.filter(|stamp| stamp.reach > Reach::TimeOfDay)
    }

    pub(super) fn root_in<'a>(&self, line: &'a [u8]) -> Option<Cow<'a, [u8]>> {
        resolve(line, &self.root)
    }

    fn kind_called(&self, name: &[u8]) -> Option<Kind> {
        let mut events = self.events.iter();
        let (kind, _, used) =
            events.find(|(_, theirs, _)| name.eq_ignore_ascii_case(theirs.as_bytes()))?;
        used.store(true, Ordering::Relaxed);
        Some(*kind)
    }

    /// Appends `line`, whose event stands in `root`, in our shape.
    pub(super) fn rewrite(&self, line: &[u8], root: &[u8], out: &mut Vec<u8>) -> Role {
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
            let value = find(line, root, place);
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

pub(super) fn is_header(object: &[u8]) -> bool {
    member(object, "format").and_then(string_in).is_some_and(|name| name == FORMAT.as_bytes())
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

/// A field's value: under the root, or else in the whole line.
fn find<'a>(line: &'a [u8], root: &'a [u8], pointer: &[String]) -> Option<Cow<'a, [u8]>> {
    resolve(root, pointer).or_else(|| resolve(line, pointer)).or_else(|| {
        // `tracing` shows the innermost span as `span`, and all from the outermost as `spans`.
        let (_, within) = pointer.split_first().filter(|(first, _)| *first == "span")?;
        let spans = json::elements(member(line, "spans")?)?;
        spans.into_iter().rev().find_map(|span| resolve(span, within))
    })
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

pub(super) fn member<'a>(object: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let mut found = None;
    let outcome = Scanner::new(object).members(|scanner, key| {
        let value = scanner.value()?;
        found = (*key.text() == *name.as_bytes()).then_some(value).or(found);
        Ok(())
    });
    outcome.ok().and(found)
}

pub(super) fn string_in(value: &[u8]) -> Option<Vec<u8>> {
    Some(Scanner::new(value).string().ok()?.text().into_owned())
}

fn inner_json(value: &[u8]) -> Option<Vec<u8>> {
    Some(Scanner::whole(&string_in(value)?).ok()?.to_vec())
}
