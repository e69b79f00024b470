//! Redacting a sequence: one symbol for each element, whatever its value.
//!
//! If equal letters became equal symbols, a text could be deciphered by counting them. So a symbol
//! stands for an element, and each read is spelled with the symbols of the elements that it shows.

use std::cell::RefCell;

use super::provenance::{Element, Part, provenance};
use super::view::View;
use crate::collections::{HashMap, HashSet};
use crate::datatype::Listed;
use crate::json;
use crate::trace::{Doc, ObjectIx, OpIx, SendIx, SlotIx};

#[derive(PartialEq, Eq, Hash)]
enum Meaning {
    /// With its value, since a faulty trace may give one id two. A datatype that names elements by
    /// their values needs no id.
    Element(ObjectIx, Option<SlotIx>, Vec<u8>),
    /// The value of an edit that none of its message's operations has.
    Edit(SendIx, usize),
    /// A stretch of a read that no element accounts for, and how often the read had it before.
    Stray(Vec<u32>, usize),
}

pub(super) struct Symbols<'a> {
    doc: &'a Doc,
    symbols: RefCell<HashMap<Meaning, usize>>,
    /// Numbers for the items of arrays.
    items: RefCell<HashMap<Vec<u8>, u32>>,
}

impl<'a> Symbols<'a> {
    pub fn new(doc: &'a Doc) -> Self {
        Self { doc, symbols: RefCell::default(), items: RefCell::default() }
    }

    /// A string stays a string and an empty one stays empty, so that a text still joins up.
    fn spell(&self, meaning: Meaning, value: &[u8]) -> String {
        if value == b"\"\"" {
            return "\"\"".into();
        }
        let mut symbols = self.symbols.borrow_mut();
        let next = symbols.len();
        match *symbols.entry(meaning).or_insert(next) {
            number if value.starts_with(b"\"") => format!("\"{}\"", symbol(number)),
            number => (number + 1).to_string(),
        }
    }

    pub fn element(&self, object: ObjectIx, slot: Option<SlotIx>, value: &[u8]) -> String {
        let datatype = self.doc.objects[object].seen_as();
        let slot = slot.filter(|_| datatype.is_none_or(|own| !own.definition().named_by_value));
        self.spell(Meaning::Element(object, slot, value.to_vec()), value)
    }

    /// The value of an edit is spelled like that of the operation which it became.
    pub fn edit(&self, send: SendIx, index: usize, value: &[u8]) -> String {
        let (doc, edits) = (self.doc, &self.doc.edits[&send]);
        let wanted = edits[index].value();
        let earlier = edits[..index].iter().filter(|edit| edit.value() == wanted).count();
        let mut ops =
            doc.sends[send].ops.iter().filter(|&op: &OpIx| doc.ops[op].action.value() == wanted);
        match ops.nth(earlier).map(|op| doc.ops[op]) {
            Some(op) => self.element(op.object, op.action.creates(), value),
            None => self.spell(Meaning::Edit(send, index), value),
        }
    }

    /// A read of `object`, if it is an array or a text.
    pub fn read(&self, object: ObjectIx, shown: &[u8], view: &View) -> Option<String> {
        let (doc, mut listed) = (self.doc, view.listed(object));
        let known = HashSet::from_iter(listed.iter().map(|element| element.op));
        let others = doc.objects[object].slots.values().filter_map(|slot| slot.creator);
        let others = others.filter(|op| !known.contains(op));
        listed.extend(others.map(|op| Listed { op, is_visible: false }));

        let items = json::elements(shown);
        let children =
            view.items_of_children(object, &listed, items.as_deref().unwrap_or_default());
        let value_of = |op: OpIx| {
            doc.ops[op]
                .action
                .value()
                .map(|value| doc.values.get(value))
                .or(children.get(&op).copied())
        };
        let units = |value: &[u8]| match items {
            Some(_) => Some(vec![self.item(value)]),
            None => code_units(value).filter(|units| !units.is_empty()),
        };
        let read = match &items {
            Some(items) => Vec::from_iter(items.iter().map(|item| self.item(item))),
            None => code_units(shown)?,
        };
        let (ops, elements): (Vec<_>, Vec<_>) =
            Iterator::unzip(listed.iter().filter_map(|&Listed { op, is_visible }| {
                let value = value_of(op)?;
                Some(((doc.ops[op].action, value), Element { units: units(value)?, is_visible }))
            }));

        let (parts, mut met) = (provenance(&read, &elements), HashMap::default());
        let are_strays = |one: &Part, next: &Part| {
            items.is_none() && matches!([one, next], [Part::Stray(_), Part::Stray(_)])
        };
        let spelled = parts.chunk_by(are_strays).map(|parts| match parts[0] {
            Part::Element(at) => match ops[at].0.child() {
                Some(child) => view.shown(child, ops[at].1),
                None => self.element(object, ops[at].0.creates(), ops[at].1),
            },
            Part::Stray(at) => {
                let units = &read[at..at + parts.len()];
                let times = met.entry(units).and_modify(|times| *times += 1).or_insert(0);
                let value = items.as_ref().map_or(shown, |items| items[at]);
                self.spell(Meaning::Stray(units.to_vec(), *times), value)
            }
        });
        let spelled = Vec::from_iter(spelled);
        Some(match items {
            Some(_) => format!("[{}]", spelled.join(",")),
            None => format!(
                "\"{}\"",
                String::from_iter(spelled.iter().map(|own| own.trim_matches('"')))
            ),
        })
    }

    fn item(&self, value: &[u8]) -> u32 {
        let mut items = self.items.borrow_mut();
        let next = items.len() as u32;
        *items.entry(value.to_vec()).or_insert(next)
    }
}

fn code_units(value: &[u8]) -> Option<Vec<u32>> {
    Some(Vec::from_iter(json::utf16_units(value)?.into_iter().map(u32::from)))
}

/// One character while they last: Latin letters, then Chinese characters.
fn symbol(number: usize) -> String {
    const RANGES: [(u32, usize); 4] =
        [(0x41, 26), (0x61, 26), (0x4e00, 0x5000), (0x2_0000, 0xa000)];
    let mut left = number;
    for (first, len) in RANGES {
        if left < len {
            return String::from_iter(char::from_u32(first + left as u32));
        }
        left -= len;
    }
    format!("({left})")
}
