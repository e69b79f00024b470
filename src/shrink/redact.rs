//! Replacing names and values, so that a trace can leave the building.

use std::cell::RefCell;
use std::collections::BTreeMap;

use crate::collections::{HashMap, Index};
use crate::datatype::is_blank;
use crate::json::{self, Scanner};
use crate::trace::id::{Id, Part};
use crate::trace::{Doc, IdIx, ObjectIx, SnapshotIx, Spelling};

pub(super) struct Redacted<'a> {
    doc: &'a Doc,
    /// Names and the strings inside ids. RGA compares ids, so the new ones sort as the old did.
    names: BTreeMap<Vec<u8>, String>,
    /// A sequence is read as text, so strings must be replaced letter by letter to still join up.
    by_letter: bool,
    values: RefCell<HashMap<Vec<u8>, usize>>,
    letters: RefCell<HashMap<Vec<u8>, usize>>,
}

impl<'a> Redacted<'a> {
    pub fn new(doc: &'a Doc) -> Self {
        let ids = (0..doc.ids.len()).map(|id| doc.ids.get(IdIx::new(id)));
        let snapshots =
            (0..doc.snapshot_ids.len()).map(|id| doc.snapshot_ids.get(SnapshotIx::new(id)));
        let parts = ids.chain(snapshots).flat_map(|id| Id::decode(id).parts);
        let strings =
            parts.filter_map(|part| if let Part::String(text) = part { Some(text) } else { None });
        let nodes = doc.logs.keys().map(|node| doc.node_names.get(node));
        let objects = doc.objects.keys().filter_map(|object| doc.object_bytes(object));
        let others = nodes.chain(objects).chain(doc.name.as_deref()).map(<[u8]>::to_vec);
        let mut names =
            BTreeMap::from_iter(strings.chain(others).map(|name| (name, String::new())));
        let digits = names.len().to_string().len();
        for (number, name) in (1..).zip(names.values_mut()) {
            *name = format!("n{number:0digits$}");
        }
        let by_letter = doc.reads.values().any(|read| {
            let is_sequence = doc.objects[read.object]
                .datatype
                .is_some_and(|own| own.definition().reads.may_be_text());
            is_sequence && read.value.is_some_and(|value| doc.shown.get(value).starts_with(b"\""))
        });
        Self { doc, names, by_letter, values: RefCell::default(), letters: RefCell::default() }
    }

    fn new_name(&self, name: &[u8]) -> &str {
        self.names.get(name).map_or("n", String::as_str)
    }
}

/// Numbers things in the order that they are first met.
fn number(known: &RefCell<HashMap<Vec<u8>, usize>>, thing: &[u8]) -> usize {
    let mut known = known.borrow_mut();
    let next = known.len();
    *known.entry(thing.to_vec()).or_insert(next)
}

/// A to Z, then as many further letters as are needed.
fn letter(number: usize) -> char {
    let code = if number < 26 { 'A' as usize + number } else { 0x2_0000 + number };
    char::from_u32(code as u32).unwrap_or('?')
}

impl Spelling for Redacted<'_> {
    fn name(&self, name: &[u8]) -> String {
        format!("\"{}\"", self.new_name(name))
    }

    fn id(&self, id: &[u8]) -> String {
        let mut id = Id::decode(id);
        for part in &mut id.parts {
            if let Part::String(text) = part {
                *text = self.new_name(text).into();
            }
        }
        id.to_json(self.doc.pairs_as_strings)
    }

    fn value(&self, value: &[u8]) -> String {
        let Some(text) = Scanner::new(value).string().ok().filter(|_| self.by_letter) else {
            return self.text(value);
        };
        let text = text.text();
        let letters = json::letters(&text).map(|old| letter(number(&self.letters, old)));
        format!("\"{}\"", String::from_iter(letters))
    }

    fn shown(&self, object: ObjectIx, value: &[u8]) -> String {
        match self.doc.objects[object].datatype {
            _ if is_blank(value) => String::from_utf8_lossy(value).into_owned(),
            Some(datatype) => datatype.definition().reads.redacted(value, self),
            None => self.text(value),
        }
    }

    fn text(&self, text: &[u8]) -> String {
        format!("\"v{}\"", number(&self.values, text) + 1)
    }
}
