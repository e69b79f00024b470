//! Parsing a block: events, headers, and the lines that are neither.

use super::Reading;
use super::block::{Block, Frame, Remark, Role};
use super::event::{Line, Parser};
use super::fields::Refusal;
use super::syntax::{is_cut, not_utf8, syntax_error, too_deep};
use crate::error::{Error, Result};
use crate::json::{Scanner, Unreadable};
use crate::text::brief;
use crate::trace::{Batch, Header, Kind, Place};

pub(super) const GARBLED: &str =
    "Docker cut this long line inside a character and wrote U+FFFD in its place";

/// What a block holds besides events.
pub(super) enum Aside {
    Header(Header),
    Listed,
    CutLastLine,
    CutFirstLine,
    /// A field is ignored that was probably meant to count.
    Oddity(&'static str),
    Remark(Remark),
    /// A line passed over under `--skip-other-lines`.
    Skipped(Skipped),
}

pub(super) enum Skipped {
    Other,
    /// It has an `event`, with this name that we do not know.
    Named(String),
    /// It is no JSON object, yet reads like an event.
    Damaged,
}

pub(crate) struct Parsed {
    pub(super) block: Block,
    pub(super) batch: Batch,
    /// Each with its place and the number of events before it.
    pub(super) asides: Vec<(usize, Place, Aside)>,
    /// What ended the parse; the records before it are good.
    pub(super) error: Option<Error>,
    pub(super) plain_ops: bool,
}

impl Block {
    /// With `plain_ops`, operations are kept as JSON. `batch` is only there for its buffers.
    pub(super) fn parse(self, reading: &Reading, plain_ops: bool, mut batch: Batch) -> Parsed {
        batch.clear();
        let mut lines = Lines {
            reading,
            all_utf8: simdutf8::basic::from_utf8(&self.text).is_ok(),
            asides: Vec::new(),
            parser: Parser::new(&mut batch, plain_ops, &self),
        };
        let error = lines.all(&self).err().map(|error| error.in_file(&self.source.name));
        let asides = lines.asides;
        if asides.is_empty() {
            batch.prepare();
        }
        Parsed { block: self, batch, asides, error, plain_ops }
    }
}

struct Lines<'a> {
    reading: &'a Reading,
    all_utf8: bool,
    asides: Vec<(usize, Place, Aside)>,
    parser: Parser<'a>,
}

impl<'a> Lines<'a> {
    fn all(&mut self, block: &'a Block) -> Result<()> {
        for frame in &block.frames {
            let range = frame.start as usize..frame.end as usize;
            let may_be_usual = self.all_utf8 && frame.role == Role::Record;
            if !may_be_usual
                || self.parser.usual_line(&block.text, range.clone(), frame.place).is_none()
            {
                let outcome = self.frame(&block.text[range.start..], range.len(), *frame);
                outcome.map_err(|error| error.on_line(frame.place.line))?;
            }
        }
        Ok(())
    }

    fn aside(&mut self, place: Place, aside: Aside) -> Result<()> {
        self.asides.push((self.parser.events(), place, aside));
        Ok(())
    }

    #[inline(never)]
    fn frame(&mut self, padded: &'a [u8], len: usize, frame: Frame) -> Result<()> {
        let (text, mut scanner) = (&padded[..len], Scanner::leading(padded, len));
        match frame.role {
            Role::Listed => return self.aside(frame.place, Aside::Listed),
            Role::Remark(Remark::GarbledName) => {
                return Err(Error::new(format!(
                    "{GARBLED} in a name or an id, so the event is lost"
                )));
            }
            Role::Remark(remark) => return self.aside(frame.place, Aside::Remark(remark)),
            Role::Cut if is_cut(text) => return self.aside(frame.place, Aside::CutLastLine),
            Role::Opening | Role::Cut if text.get(257..262) == Some(b"ustar") => {
                return Err(Error::new("this is a tar archive; unpack it and name its folder"));
            }
            Role::Opening if self.reading.partial => {
                return self.aside(frame.place, Aside::CutFirstLine);
            }
            Role::Rootless => {
                let why = "this line has no JSON object under --root";
                return self.other(frame.place, guess(text), Error::new(why));
            }
            Role::Unmapped => {
                let why = format!("no --event names the event {}", brief(text));
                return self.other(frame.place, Skipped::Named(brief(text)), Error::new(why));
            }
            _ => {}
        }
        // Writers that forget the line end put several records on a line.
        while scanner.peek().is_some() {
            let start = scanner.offset();
            let place = Place { offset: frame.place.offset + start as u64, ..frame.place };
            let line = self.parser.line(&mut scanner, place, frame.role == Role::Fields);
            if let Some(oddity) = self
                .parser
                .take_oddity()
                .filter(|_| matches!(line, Ok(Line::Event | Line::Header(_))))
            {
                self.aside(place, Aside::Oddity(oddity))?;
            }
            let is_utf8 = self.all_utf8 || str::from_utf8(scanner.since(start)).is_ok();
            match line {
                Ok(Line::Event) if is_utf8 => {}
                line => {
                    let goes_on = line.is_ok();
                    self.unusual(line, &text[start..], place, is_utf8)?;
                    if !goes_on {
                        break;
                    }
                }
            }
        }
        Ok(())
    }

    #[cold]
    fn unusual(
        &mut self,
        line: Result<Line, Refusal>,
        text: &[u8],
        place: Place,
        is_utf8: bool,
    ) -> Result<()> {
        match line {
            Ok(Line::Event) => Err(not_utf8()),
            Ok(Line::Header(header)) => self.aside(place, Aside::Header(header)),
            Ok(Line::EventWithHeader(_)) if !is_utf8 => Err(not_utf8()),
            Ok(Line::EventWithHeader(header)) => {
                self.asides.push((self.parser.events() - 1, place, Aside::Header(header)));
                Ok(())
            }
            Ok(Line::Other { why, name }) => {
                self.other(place, name.map_or(Skipped::Other, Skipped::Named), Error::new(why))
            }
            Err(Refusal::Meaning(why)) => Err(Error::new(why)),
            Err(Refusal::Unreadable(Unreadable::TooDeep)) => Err(too_deep()),
            Err(_) => {
                let (skipped, mut error) = (guess(text), syntax_error(text, place));
                if matches!(skipped, Skipped::Damaged) && !text.starts_with(b"{") {
                    error.0.message += "; --prefix describes text before the JSON";
                }
                self.other(place, skipped, error)
            }
        }
    }

    fn other(&mut self, place: Place, skipped: Skipped, mut error: Error) -> Result<()> {
        if self.reading.skip_other_lines {
            return self.aside(place, Aside::Skipped(skipped));
        }
        error.0.message += "; --skip-other-lines passes over lines that are no events";
        if place.line == 1 && matches!(skipped, Skipped::Damaged) {
            error.0.message += ", and --partial over a first line that was cut";
        }
        Err(error)
    }
}

/// Whether a line that could not be read mentions an event.
fn guess(text: &[u8]) -> Skipped {
    let text = text[..text.len().min(1 << 16)].to_ascii_lowercase();
    let has = |word: &str| memchr::memmem::find(&text, format!("\"{word}").as_bytes()).is_some();
    let is_event = has("event") && (has("node") || Kind::ALL.iter().any(|kind| has(kind.name())));
    if is_event { Skipped::Damaged } else { Skipped::Other }
}
