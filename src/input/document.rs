//! Framing the three whole-document shapes without holding the document in memory.
//!
//! Header fields may follow the events, as they do when keys are sorted. So an object is read
//! twice: once for its fields, and once, from a temporary copy, for its events.

use std::io::{BufWriter, Seek};

use super::block::{Block, Role};
use super::frame::{Copy, Extent, Framer};
use crate::error::{Error, Result};
use crate::json::{Scanner, quoted};

/// What the first reading of an object found.
#[derive(Default)]
struct Survey {
    /// The header fields, as members of an object.
    fields: Vec<String>,
    /// It is an event or header after all, with a field that happens to be `events` or `nodes`.
    is_record: bool,
    collections: usize,
}

impl Framer<'_> {
    /// Passes an array of events, framing them if `framing`.
    pub(super) fn array(&mut self, framing: bool) -> Result<()> {
        self.sequence(b']', |framer| {
            match framer.extent(false)? {
                Extent::Whole(0) => return Err(framer.unexpected("an event")?),
                Extent::Whole(len) if framing => framer.frame(len, Role::Record),
                Extent::Whole(len) => framer.pass(len),
                extent => return Err(framer.broken(extent)),
            }
            Ok(())
        })
    }

    pub(super) fn document(&mut self) -> Result<()> {
        self.flush()?;
        let (start, mut survey) = (self.place, Survey::default());
        let text = BufWriter::new(tempfile::SpooledTempFile::new(16 << 20));
        self.copy = Some(Copy { text, failure: None });
        self.object_members(|framer, key| framer.survey(key, &mut survey))?;
        let rewound = self.copy.take().map(|copy| {
            let mut text = copy.failure.map_or(Ok(copy.text), Err)?.into_inner()?;
            text.rewind().map(|()| text)
        });
        let failed =
            |cause| Error::io("copy it to the temporary folder", &self.source.name, &cause);
        let Some(mut text) = rewound.transpose().map_err(failed)? else { return Ok(()) };
        if survey.collections > 1 && !survey.is_record {
            return Err(Error::new("a document has `events` or `nodes`, once").on_line(start.line));
        }

        let mut again = Framer::new(&mut text, self.source, self.lenient, self.sink);
        again.place = start;
        if survey.is_record || survey.collections == 0 {
            again.peek()?;
            let len = again.whole_value()?;
            again.frame(len, Role::Record);
        } else {
            let fields = format!("{{{}}}", survey.fields.join(","));
            (again.sink)(Block::of(self.source, fields.into_bytes(), start, Role::Fields))?;
            again.object_members(Framer::events_under)?;
        }
        again.flush()
    }

    fn survey(&mut self, key: Vec<u8>, survey: &mut Survey) -> Result<()> {
        survey.is_record |= key == b"event";
        match (&key[..], self.peek()?) {
            (b"events", Some(b'[')) => {
                survey.collections += 1;
                self.array(false)
            }
            (b"nodes", Some(b'{')) => {
                let (mut histories, mut others) = (0, 0);
                self.object_members(|framer, _| {
                    let is_history = framer.peek()? == Some(b'[');
                    *if is_history { &mut histories } else { &mut others } += 1;
                    if is_history { framer.array(false) } else { framer.other_value().map(drop) }
                })?;
                survey.collections += usize::from(histories > 0 || others == 0);
                Ok(())
            }
            (b"format" | b"datatype" | b"local_delivery" | b"order", _) => {
                let field = format!("{}:{}", quoted(&key), self.other_value()?);
                // Enough to show a repeated field, and no way to fill the memory.
                if survey.fields.len() < 8 {
                    survey.fields.push(field);
                }
                Ok(())
            }
            _ => self.other_value().map(drop),
        }
    }

    fn events_under(&mut self, key: Vec<u8>) -> Result<()> {
        match (&key[..], self.peek()?) {
            (b"events", Some(b'[')) => self.array(true),
            (b"nodes", Some(b'{')) => self.object_members(|framer, node| {
                if framer.peek()? != Some(b'[') {
                    let error = framer.unexpected("the node's array of events")?;
                    return Err(error.in_file(&framer.source.name).on_line(framer.place.line));
                }
                framer.node = Some(node);
                framer.frame(0, Role::Listed);
                framer.array(true)?;
                framer.flush()
            }),
            _ => self.other_value().map(drop),
        }
    }

    fn object_members(
        &mut self,
        mut member: impl FnMut(&mut Self, Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        self.peek()?;
        self.sequence(b'}', |framer| {
            let len = framer.whole_value()?;
            let Ok(key) = Scanner::new(&framer.rest()[..len]).string() else {
                return Err(framer.unexpected("a key in quotes")?);
            };
            let key = key.text().into_owned();
            if str::from_utf8(&framer.rest()[..len]).is_err() {
                return Err(super::syntax::not_utf8());
            }
            framer.pass(len);
            if framer.peek()? != Some(b':') {
                return Err(framer.unexpected("`:`")?);
            }
            framer.pass(1);
            member(framer, key)
        })
    }

    /// Passes the opening bracket at the cursor, items with commas between them, and `close`.
    fn sequence(&mut self, close: u8, mut item: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        self.pass(1);
        let mut more = self.peek()? != Some(close);
        while more {
            self.peek()?;
            item(self)?;
            more = match self.peek()? {
                Some(b',') => true,
                next if next == Some(close) => false,
                _ => return Err(self.unexpected(&format!("`,` or `{}`", close as char))?),
            };
            self.pass(usize::from(more));
        }
        self.pass(1);
        Ok(())
    }

    fn whole_value(&mut self) -> Result<usize> {
        match self.extent(false)? {
            Extent::Whole(len) => Ok(len),
            extent => Err(self.broken(extent)),
        }
    }

    /// Passes a value that holds no events and returns its text.
    fn other_value(&mut self) -> Result<String> {
        let len = self.whole_value()?;
        if Scanner::whole(&self.rest()[..len]).is_err() {
            return Err(self.broken(Extent::Broken(len)));
        }
        let text = String::from_utf8_lossy(&self.rest()[..len]).into_owned();
        self.pass(len);
        Ok(text)
    }

    fn broken(&self, extent: Extent) -> Error {
        match extent {
            Extent::Broken(len) => super::syntax::syntax_error(&self.rest()[..len], self.place),
            _ => cut_short(),
        }
    }

    fn unexpected(&mut self, wanted: &str) -> Result<Error> {
        Ok(self.peek()?.map_or_else(cut_short, |found| {
            Error::new(format!("invalid JSON: expected {wanted}, found `{}`", found.escape_ascii()))
        }))
    }
}

fn cut_short() -> Error {
    Error::new("invalid JSON: the text ends before the document's brackets are closed")
}
