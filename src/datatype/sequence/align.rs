//! Lining a read up with the reference, to find the stretches in which they differ.

use std::ops::Range;

use similar::DiffTag;
use similar::algorithms::{Capture, Compact, Replace, myers};

use crate::collections::{HashSet, Index, Interner, common_ends, index};
use crate::datatype::array;
use crate::json::{self, Scanner};
use crate::trace::SlotIx;

/// How many items of each side are aligned, from the first that differs.
const MAX_ALIGNED: usize = 2000;

index! {
    /// An element's value or a character. Equal ones have the same number.
    Item;
}

/// A read and the reference in the same units: elements, or the characters of a text.
pub(in crate::datatype) struct Sides {
    pub is_text: bool,
    pub shown: Vec<Item>,
    pub expected: Vec<Item>,
    /// The element that each item of `expected` belongs to.
    pub slots: Vec<SlotIx>,
    items: Items,
}

/// The canonical JSON of each item.
#[derive(Default)]
struct Items {
    texts: Interner<Item>,
}

impl Items {
    /// An ASCII character's number is its code, so that a long text need not be hashed letter by letter.
    fn of_text() -> Self {
        let mut texts = Interner::default();
        (0..128).for_each(|byte| _ = texts.intern(json::quoted(&[byte]).as_bytes()));
        Self { texts }
    }

    /// Pushes each character of a JSON string.
    fn push_letters(&mut self, string: &[u8], to: &mut Vec<Item>) -> Option<()> {
        let text = Scanner::new(string).string().ok()?.text();
        if text.is_ascii() {
            to.extend(text.iter().map(|&byte| Item::new(byte.into())));
            return Some(());
        }
        to.extend(json::letters(&text).map(|letter| match *letter {
            [byte @ ..128] => Item::new(byte.into()),
            _ => self.texts.intern(json::quoted(letter).as_bytes()),
        }));
        Some(())
    }
}

impl Sides {
    pub fn new(read: &[u8], elements: Vec<(SlotIx, &[u8])>) -> Option<Self> {
        let (is_text, len) = (read.starts_with(b"\""), elements.len());
        let mut items = if is_text { Items::of_text() } else { Items::default() };
        let (mut shown, mut expected) = (Vec::with_capacity(len), Vec::with_capacity(len));
        match is_text {
            true => items.push_letters(read, &mut shown)?,
            false => shown.extend(json::elements(read)?.iter().map(|&it| items.texts.intern(it))),
        }
        let mut slots = Vec::with_capacity(len);
        for (slot, value) in elements {
            match *value {
                _ if !is_text => expected.push(items.texts.intern(value)),
                [b'"', letter, b'"'] => expected.push(Item::new(letter.into())),
                _ => items.push_letters(value, &mut expected)?,
            }
            while slots.len() < expected.len() {
                slots.push(slot);
            }
        }
        Some(Self { is_text, shown, expected, slots, items })
    }

    /// Like [`Self::new`], for a read that is a string and `slots` that each hold one letter of `text`.
    pub fn of_text(read: &[u8], slots: Vec<SlotIx>, text: &[u8]) -> Option<Self> {
        let (mut items, mut shown, mut expected) = (Items::of_text(), Vec::new(), Vec::new());
        items.push_letters(read, &mut shown)?;
        items.push_letters(text, &mut expected)?;
        Some(Self { is_text: true, shown, expected, slots, items })
    }

    /// The items of an element's value, where `None` is one that neither side has.
    pub fn items_in(&self, value: &[u8]) -> Vec<Option<Item>> {
        let find = |text: &[u8]| self.items.texts.find(text);
        match Scanner::new(value).string().ok().filter(|_| self.is_text) {
            Some(string) => Vec::from_iter(
                json::letters(&string.text()).map(|letter| find(json::quoted(letter).as_bytes())),
            ),
            None => vec![find(value)],
        }
    }

    /// Whether an element's value is `item`, or begins with it.
    pub fn starts_with(&self, value: &[u8], item: Item) -> bool {
        let may_be_longer = self.is_text && value.len() > br#""a""#.len();
        value == self.items.texts.get(item)
            || may_be_longer && self.items_in(value).first() == Some(&Some(item))
    }

    /// Some items as one value.
    pub fn value(&self, items: &[Item]) -> Vec<u8> {
        match *items {
            [only] => self.items.texts.get(only).to_vec(),
            _ => self.read(items.iter().copied()).unwrap_or_default(),
        }
    }

    /// Some items, spelled as the read is.
    pub fn read(&self, items: impl Iterator<Item = Item>) -> Option<Vec<u8>> {
        let texts = items.map(|item| self.items.texts.get(item));
        if self.is_text { json::joined(texts) } else { Some(array(texts)) }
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
        let mut balance = vec![0_isize; self.items.texts.len()];
        for (items, sign) in [(&self.expected, 1), (&self.shown, -1)] {
            items[start..items.len() - end].iter().for_each(|item| balance[item.ix()] += sign);
        }
        let sum = |sign: isize| balance.iter().map(|left| (left * sign).max(0) as usize).sum();
        (sum(1), sum(-1))
    }

    /// Two items of `expected`, the earlier first, that the read has the other way round.
    pub fn swapped(&self) -> Option<(usize, usize)> {
        (self.expected.len() == self.shown.len() && self.totals() == (0, 0)).then_some(())?;
        let (start, end) = common_ends(&self.expected, &self.shown);
        let early = self.shown.get(start)?;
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
