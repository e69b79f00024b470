//! Lining a read up with the reference, to find the stretches in which they differ.

use std::ops::Range;

use similar::DiffTag;
use similar::algorithms::{Capture, Compact, Replace, myers};
use smallvec::SmallVec;

use crate::collections::{HashMap, HashSet, Sort, common_ends};
use crate::datatype::array;
use crate::json::{self, Scanner};
use crate::trace::SlotIx;

/// How many items of each side are aligned, from the first that differs.
const MAX_ALIGNED: usize = 2000;

/// The JSON of an element or a character. A long text must not take an allocation for each.
pub(in crate::datatype) type Item = SmallVec<[u8; 16]>;

/// A read and the reference in the same units: elements, or the characters of a text.
pub(in crate::datatype) struct Sides {
    pub is_text: bool,
    pub shown: Vec<Item>,
    pub expected: Vec<Item>,
    /// The element that each item of `expected` belongs to.
    pub slots: Vec<SlotIx>,
}

/// The canonical JSON of each character of a JSON string.
pub(super) fn letters(text: &[u8]) -> Option<Vec<Item>> {
    let text = Scanner::new(text).string().ok()?.text();
    Some(Vec::from_iter(json::letters(&text).map(|letter| match *letter {
        [plain] if is_plain(plain) => Item::from_slice(&[b'"', plain, b'"']),
        _ => Item::from_slice(json::quoted(letter).as_bytes()),
    })))
}

fn is_plain(letter: u8) -> bool {
    matches!(letter, b' '..=b'~') && !matches!(letter, b'"' | b'\\')
}

impl Sides {
    pub fn new(shown: &[u8], elements: Vec<(SlotIx, &[u8])>) -> Option<Self> {
        let is_text = shown.starts_with(b"\"");
        let shown = match is_text {
            true => letters(shown)?,
            false => Vec::from_iter(json::elements(shown)?.into_iter().map(Item::from_slice)),
        };
        let (mut expected, mut slots) = (Vec::with_capacity(elements.len()), Vec::new());
        for (slot, value) in elements {
            match *value {
                _ if !is_text => expected.push(Item::from_slice(value)),
                [b'"', letter, b'"'] if is_plain(letter) => {
                    expected.push(Item::from_slice(&[b'"', letter, b'"']))
                }
                _ => expected.extend(letters(value)?),
            }
            slots.resize(expected.len(), slot);
        }
        Some(Self { is_text, shown, expected, slots })
    }

    /// Some items as one value.
    pub fn value(&self, items: &[Item]) -> Vec<u8> {
        match items {
            [only] => only.to_vec(),
            _ => self.read(items.iter().map(Item::as_slice)).unwrap_or_default(),
        }
    }

    /// Some items, spelled as the read is.
    pub fn read<'a>(&self, items: impl Iterator<Item = &'a [u8]>) -> Option<Vec<u8>> {
        if self.is_text { json::joined(items) } else { Some(array(items)) }
    }

    /// The stretches of `expected` and `shown` that differ.
    pub fn differences(&self, ordered: bool) -> Vec<(Range<usize>, Range<usize>)> {
        if !ordered {
            let (expected, mut met) = (HashSet::from_iter(&self.expected), HashSet::default());
            let is_extra =
                |&at: &usize| !met.insert(&self.shown[at]) || !expected.contains(&self.shown[at]);
            let extra = Vec::from_iter((0..self.shown.len()).filter(is_extra));
            let missing = (0..self.expected.len()).filter(|&at| !met.contains(&self.expected[at]));
            let extra = extra.into_iter().map(|at| (0..0, at..at + 1));
            return Vec::from_iter(missing.map(|at| (at..at + 1, 0..0)).chain(extra));
        }
        let (start, end) = common_ends(&self.expected, &self.shown);
        let [old, new] =
            [&self.expected, &self.shown].map(|items| &items[start..items.len() - end]);
        let is_cut = old.len().min(new.len()) > MAX_ALIGNED;
        let [old, new] = [old, new].map(|items| if is_cut { &items[..MAX_ALIGNED] } else { items });
        let shift = |range: Range<usize>| start + range.start..start + range.end;
        // `capture_diff_slices` does the same, but would compile five other algorithms too.
        let mut hook = Compact::new(Replace::new(Capture::new()), old, new);
        let Ok(()) = myers::diff(&mut hook, old, 0..old.len(), new, 0..new.len());
        let mut steps = hook.into_inner().into_inner().into_ops();
        // The cut itself makes the last stretch differ.
        if is_cut && steps.len() > 1 {
            steps.pop();
        }
        let changes = steps.into_iter().filter(|step| step.tag() != DiffTag::Equal);
        Vec::from_iter(changes.map(|step| (shift(step.old_range()), shift(step.new_range()))))
    }

    /// How many items the read lacks and how many it has too many, whatever their order.
    pub fn totals(&self) -> (usize, usize) {
        let (start, end) = common_ends(&self.expected, &self.shown);
        let mut balance = HashMap::<&[u8], isize>::default();
        for (items, sign) in [(&self.expected, 1), (&self.shown, -1)] {
            for item in &items[start..items.len() - end] {
                *balance.entry(item).or_default() += sign;
            }
        }
        let sum = |sign: isize| balance.values().map(|left| (left * sign).max(0) as usize).sum();
        (sum(1), sum(-1))
    }

    /// Two items of `expected`, the earlier first, that the read has the other way round.
    pub fn swapped(&self) -> Option<(usize, usize)> {
        let (start, end) = common_ends(&self.expected, &self.shown);
        let [old, new] = [&self.expected, &self.shown].map(|items| {
            let mut middle = Vec::from_iter(&items[start..items.len() - end]);
            middle.order();
            middle
        });
        let early = self.shown.get(start).filter(|_| old == new)?;
        // Of equal items, the one that starts the longest run of the read is the one that moved.
        let run = |&at: &usize| {
            self.expected[at..]
                .iter()
                .zip(&self.shown[start..])
                .take(64)
                .take_while(|(a, b)| a == b)
                .count()
        };
        let candidates =
            (start..self.expected.len() - end).filter(|&at| self.expected[at] == *early);
        Some((start, candidates.rev().max_by_key(run)?))
    }
}
