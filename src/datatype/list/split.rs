//! Taking a read of a list apart into its elements, which only their values name.

use super::reference::{List, State};
use crate::collections::{HashMap, HashSet, Sort};
use crate::datatype::{Objects, Shows};
use crate::json::utf16_units;
use crate::trace::{Content, Doc, SlotIx};

/// How many steps the search for a way to split a text may take, for each byte of it.
const EFFORT: usize = 64;

/// How many pairs of a child and a part of the read are tried.
const MAX_PAIRS: usize = 1 << 20;

/// The ways in which a read can be taken for the visible elements, each once.
pub(super) enum Split {
    None,
    One(Vec<SlotIx>),
    Several,
    /// There are too many to try.
    Unknown,
}

impl List {
    pub fn split_array(&self, doc: &Doc, state: &State, values: Vec<&[u8]>) -> Split {
        let by_value = &doc.objects[self.object].by_value;
        let mut left = state.visible.clone();
        let slots = values.into_iter().map(|value| {
            let slot = *by_value.get(&doc.values.find(value)?).filter(|&&s| left.contains(s))?;
            left.remove(slot);
            Some(slot)
        });
        slots.collect::<Option<_>>().filter(|_| left.len() == 0).map_or(Split::None, Split::One)
    }

    /// Finds the ways to write `text` as the visible values, each once.
    pub fn split_text(&self, doc: &Doc, state: &State, text: &[u8]) -> Split {
        let (mut pieces, mut lengths) = (HashMap::default(), Vec::new());
        for slot in state.visible.to_vec() {
            let Some(piece) = utf16_units(doc.slot_value(self.object, slot)) else {
                return Split::None;
            };
            lengths.push(piece.len());
            pieces.insert(piece, slot);
        }
        let Some(text) =
            utf16_units(text).filter(|text| text.len() == lengths.iter().sum::<usize>())
        else {
            return Split::None;
        };
        // An empty string leaves no mark in the text, so the read says nothing of its place.
        lengths.retain(|&len| len > 0);
        lengths.order();
        lengths.dedup();

        let (mut path, mut used) = (Vec::<(SlotIx, usize)>::new(), HashSet::default());
        let (mut at, mut next_length, mut found) = (0, 0, None);
        for _ in 0..=EFFORT * (text.len() + 64) {
            if at == text.len() {
                let order = Vec::from_iter(path.iter().map(|&(slot, _)| slot));
                if found.replace(order).is_some() {
                    return Split::Several;
                }
            }
            let fit = (next_length..lengths.len()).find_map(|choice| {
                let slot = pieces.get(text.get(at..at + lengths[choice])?)?;
                used.insert(*slot).then_some((*slot, choice))
            });
            if let Some((slot, choice)) = fit {
                path.push((slot, choice));
                (at, next_length) = (at + lengths[choice], 0);
            } else if let Some((slot, choice)) = path.pop() {
                used.remove(&slot);
                (at, next_length) = (at - lengths[choice], choice + 1);
            } else {
                return found.map_or(Split::None, Split::One);
            }
        }
        found.map_or(Split::Unknown, |_| Split::Several)
    }

    /// A child has no one spelling and need not be unique, so each value is paired with an element
    /// that could show it.
    pub fn split_with_children(&self, objects: &Objects, state: &State, values: &[&[u8]]) -> Split {
        let (doc, slots) = (objects.doc, state.visible.to_vec());
        let contents = slots.iter().filter_map(|&slot| Some((slot, self.content(doc, slot)?)));
        let children =
            Vec::from_iter(contents.filter(|(_, content)| matches!(content, Content::Child(_))));
        if values.len() != slots.len() {
            return Split::None;
        } else if values.len() * children.len() > MAX_PAIRS {
            return Split::Unknown;
        }
        let fitting = Vec::from_iter(values.iter().map(|value| {
            let plain = doc
                .values
                .find(value)
                .and_then(|value| doc.objects[self.object].by_value.get(&value));
            let children = children
                .iter()
                .filter(|child| objects.could_show(child.1, value))
                .map(|child| child.0);
            Vec::from_iter(
                plain
                    .copied()
                    .filter(|&slot| state.visible.contains(slot))
                    .into_iter()
                    .chain(children),
            )
        }));
        let mut partners = HashMap::default();
        if !(0..values.len())
            .all(|value| pair_up(value, &fitting, &mut partners, &mut HashSet::default()))
        {
            return Split::None;
        } else if fitting.iter().any(|slots| slots.len() > 1) {
            return Split::Several;
        }
        // Now that the pairs are known, the children's own orders count.
        let pairs = fitting
            .iter()
            .zip(values)
            .filter_map(|(slots, value)| Some((self.content(doc, slots[0])?, value)));
        match Shows::all(pairs.map(|(content, value)| objects.shows_content(content, value))) {
            Shows::Yes => Split::One(fitting.concat()),
            Shows::No | Shows::Unknown => Split::Unknown,
        }
    }
}

/// Finds a value a partner among the elements that fit it, moving others on if need be.
fn pair_up(
    value: usize,
    fitting: &[Vec<SlotIx>],
    partners: &mut HashMap<SlotIx, usize>,
    tried: &mut HashSet<SlotIx>,
) -> bool {
    let free = fitting[value].iter().find(|slot| !partners.contains_key(slot));
    let found = free.or_else(|| {
        fitting[value]
            .iter()
            .find(|&&slot| tried.insert(slot) && pair_up(partners[&slot], fitting, partners, tried))
    });
    found.map(|&slot| partners.insert(slot, value)).is_some()
}
