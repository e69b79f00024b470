//! Tracing each difference in a list or text to its inserts and deletes.

use std::ops::Range;

use similar::{Algorithm, DiffTag, capture_diff_slices};

use super::Scene;
use super::diff::common_ends;
use super::reads::{MAX_DIFFERENCES, Misread};
use crate::collections::{HashMap, HashSet};
use crate::datatype::{State, array};
use crate::json::{self, Scanner};
use crate::report::Finding;
use crate::text::{brief, count};
use crate::trace::id::Id;
use crate::trace::{Action, Model, OpIx, SlotIx};

/// How many items of each side are aligned, from the first that differs.
const MAX_ALIGNED: usize = 2000;

/// A read and the reference in the same units: elements, or the characters of a text.
struct Sides {
    is_text: bool,
    shown: Vec<Vec<u8>>,
    expected: Vec<Vec<u8>>,
    /// The element that each item of `expected` belongs to.
    slots: Vec<SlotIx>,
}

/// The canonical JSON of each character of a JSON string.
fn letters(text: &[u8]) -> Option<Vec<Vec<u8>>> {
    let text = Scanner::new(text).string().ok()?.text();
    Some(Vec::from_iter(json::letters(&text).map(|letter| json::quoted(letter).into_bytes())))
}

impl Sides {
    fn new(shown: &[u8], elements: Vec<(SlotIx, &[u8])>) -> Option<Self> {
        let is_text = shown.starts_with(b"\"");
        let split =
            |value: &[u8]| if is_text { letters(value) } else { Some(vec![value.to_vec()]) };
        let shown = match is_text {
            true => letters(shown)?,
            false => Vec::from_iter(json::elements(shown)?.into_iter().map(<[u8]>::to_vec)),
        };
        let mut sides = Self { is_text, shown, expected: Vec::new(), slots: Vec::new() };
        for (slot, value) in elements {
            sides.expected.extend(split(value)?);
            sides.slots.resize(sides.expected.len(), slot);
        }
        Some(sides)
    }

    /// Some items as one value.
    fn value(&self, items: &[Vec<u8>]) -> Vec<u8> {
        match items {
            [only] => only.clone(),
            _ if self.is_text => json::joined(items.iter().map(Vec::as_slice)).unwrap_or_default(),
            _ => array(items.iter().map(Vec::as_slice)),
        }
    }

    /// The stretches of `expected` and `shown` that differ.
    fn differences(&self, ordered: bool) -> Vec<(Range<usize>, Range<usize>)> {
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
        let mut steps = capture_diff_slices(Algorithm::Myers, old, new);
        // The cut itself makes the last stretch differ.
        if is_cut && steps.len() > 1 {
            steps.pop();
        }
        let changes = steps.into_iter().filter(|step| step.tag() != DiffTag::Equal);
        Vec::from_iter(changes.map(|step| (shift(step.old_range()), shift(step.new_range()))))
    }

    /// Two items of `expected`, the earlier first, that the read has the other way round.
    fn swapped(&self) -> Option<(usize, usize)> {
        let (start, end) = common_ends(&self.expected, &self.shown);
        let [old, new] = [&self.expected, &self.shown].map(|items| {
            let mut middle = Vec::from_iter(&items[start..items.len() - end]);
            middle.sort_unstable();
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

impl Scene<'_> {
    pub(super) fn explain_sequence(
        &mut self,
        misread: &Misread,
        state: &State,
        finding: &mut Finding,
    ) {
        let (doc, object) = (self.doc, misread.object);
        let Some(reference) = self.run.reference(doc, object) else { return };
        let (elements, order) = (reference.elements(doc, state), reference.all_elements());
        let Some(sides) = Sides::new(misread.shown, elements) else {
            return self.wrong_shape(
                misread,
                "an array, or a string if all elements are strings",
                finding,
            );
        };
        let is_rga = self.run.model(doc, object) == Some(Model::Rga);
        let reader = format!("{}'s read{}", self.node(misread.site.after.history), self.of(object));
        if let Some((first, second)) = sides.swapped().filter(|_| is_rga) {
            let [one, other] =
                [first, second].map(|at| brief(doc.slot_value(object, sides.slots[at])));
            finding.message =
                format!("{reader} has {other} before {one}, which is the wrong order");
            return self.wrong_order(misread, [sides.slots[first], sides.slots[second]], finding);
        }
        let differences = sides.differences(is_rga);
        for (index, (missing, extra)) in
            differences.iter().take(MAX_DIFFERENCES).cloned().enumerate().rev()
        {
            let at = finding.explanation.len();
            if !missing.is_empty() {
                let value = self.missing_elements(misread, &sides, missing.clone(), finding);
                finding.message = format!("{reader} lacks {}", brief(&value));
            }
            if !extra.is_empty() {
                let value = sides.value(&sides.shown[extra.clone()]);
                finding.message =
                    format!("{reader} has {}, which should not be there", brief(&value));
                self.extra_element(misread, &sides, &order, (missing, extra), finding);
            }
            let added = finding.explanation.len() - at;
            finding.explanation.rotate_right(added);
            if index == 0 && differences.len() > MAX_DIFFERENCES {
                let text = format!(
                    "they differ in {}",
                    count(differences.len() - MAX_DIFFERENCES, "more place")
                );
                finding.explanation.push(self.point("more", text, &[]));
            }
        }
        finding.related.reverse();
    }

    fn insert_of(&self, misread: &Misread, slot: SlotIx) -> Option<OpIx> {
        self.doc.objects[misread.object].slots[slot].creator
    }

    /// Returns the value that is missing.
    fn missing_elements(
        &self,
        misread: &Misread,
        sides: &Sides,
        missing: Range<usize>,
        finding: &mut Finding,
    ) -> Vec<u8> {
        // In "hello" either "l" may be the missing one. Prefer one that no correct read has shown.
        let (items, len) = (&sides.expected, missing.len());
        let left = (0..missing.start).rev().take_while(|&at| items[at] == items[at + len]);
        let right = (missing.end..items.len())
            .take_while(|&at| items[at] == items[at - len])
            .map(|at| at + 1 - len);
        let mut starts = Vec::from_iter([missing.start].into_iter().chain(left).chain(right));
        let recent = misread.applied[misread.vouched..]
            .iter()
            .filter_map(|&op| self.doc.ops[op].action.creates());
        let recent = HashSet::from_iter(recent);
        let is_recent = |&start: &usize| {
            recent.contains(&sides.slots[start]) && recent.contains(&sides.slots[start + len - 1])
        };
        if starts.iter().any(is_recent) {
            starts.retain(is_recent);
        }
        let (slot, value) = (sides.slots[starts[0]], sides.value(&items[starts[0]..][..len]));
        if let Some(insert) = self.insert_of(misread, slot) {
            let (arrival, events) = self.arrival(misread, insert);
            let text = format!(
                "{} is missing{}, though {}, which {arrival}, was never deleted",
                brief(&value),
                if starts.len() > 1 { " (or its equal neighbour is)" } else { "" },
                self.op_on_line(insert),
            );
            self.blame(
                self.point("missing", text, &events),
                &value,
                Some((insert, "inserted here")),
                finding,
            );
        }
        value
    }

    fn extra_element(
        &self,
        misread: &Misread,
        sides: &Sides,
        order: &[SlotIx],
        (place, extra): (Range<usize>, Range<usize>),
        finding: &mut Finding,
    ) {
        let (doc, object, item) = (self.doc, misread.object, &sides.shown[extra.start]);
        let starts_with_item = |&slot: &SlotIx| {
            let value = doc.slot_value(object, slot);
            value == item
                || sides.is_text && letters(value).is_some_and(|l| l.first() == Some(item))
        };
        // Many elements have the same value, but few lie between the same two neighbours.
        let rank = |at: Option<usize>| {
            order.iter().position(|slot| Some(slot) == at.and_then(|at| sides.slots.get(at)))
        };
        let equal_before =
            sides.expected[..place.start].iter().rev().take_while(|held| *held == item).count();
        let from = rank((place.start - equal_before).checked_sub(1)).map_or(0, |rank| rank + 1);
        let between =
            order.get(from..rank(Some(place.end)).unwrap_or(order.len())).unwrap_or_default();
        let mut candidates = Vec::from_iter(between.iter().copied().filter(starts_with_item));
        let is_nearby = !candidates.is_empty();
        if !is_nearby {
            let created =
                doc.objects[object].slots.iter().filter(|(_, slot)| slot.creator.is_some());
            candidates.extend(created.map(|(slot, _)| slot).filter(starts_with_item));
        }
        let deletes = HashMap::from_iter((0..).zip(&misread.applied).filter_map(|(at, &op)| {
            match doc.ops[op].action {
                Action::Delete { target } => Some((target, (at, op))),
                _ => None,
            }
        }));
        let value = sides.value(&sides.shown[extra]);
        let deleted = candidates.iter().filter_map(|slot| Some((*deletes.get(slot)?, *slot))).max();
        let visible = candidates.iter().find(|slot| sides.slots.contains(slot));
        let insert = |slot: Option<&SlotIx>| self.insert_of(misread, *slot?);
        if !is_nearby && candidates.len() > 1 {
            let text = format!(
                "{} is there, though no element with that value belongs in this place",
                brief(&value)
            );
            self.blame(self.point("unexplained", text, &[]), &value, None, finding);
        } else if let Some(((_, delete), slot)) = deleted {
            let (arrival, events) = self.arrival(misread, delete);
            let text = format!(
                "{} is there in spite of {}, which {arrival}",
                brief(&value),
                self.op_on_line(delete)
            );
            self.blame(
                self.point("survived_delete", text, &events),
                &value,
                Some((delete, "deleted here")),
                finding,
            );
            insert(Some(&slot))
                .into_iter()
                .for_each(|insert| self.add_stale_merge(misread, insert, delete, finding));
        } else if let Some(insert) = insert(visible) {
            let (arrival, events) = self.arrival(misread, insert);
            let text = format!(
                "{} is there twice or out of place; it comes from {}, which {arrival}",
                brief(&value),
                self.op_on_line(insert)
            );
            self.blame(
                self.point("duplicate", text, &events),
                &value,
                Some((insert, "inserted once")),
                finding,
            );
        } else {
            self.add_unapplied(misread, &value, insert(candidates.first()), finding);
        }
    }

    /// Explains why `pair[0]` stands before `pair[1]`.
    fn wrong_order(&self, misread: &Misread, pair: [SlotIx; 2], finding: &mut Finding) {
        let (doc, object) = (self.doc, misread.object);
        let anchor = |&slot: &SlotIx| match doc.ops[self.insert_of(misread, slot)?].action {
            Action::Insert { after, .. } => after,
            _ => None,
        };
        // From the head down to each element. The first step on which they part decides.
        let [one, other] = pair.map(|slot| {
            let line =
                std::iter::successors(Some(slot), anchor).take(doc.objects[object].slots.len());
            Vec::from_iter(Vec::from_iter(line).into_iter().rev())
        });
        let shared = common_ends(&one, &other).0;
        let rivals = one.get(shared).zip(other.get(shared)).map(|(&one, &other)| [one, other]);
        let [first, second] = rivals.unwrap_or(pair);
        let (Some(winner), Some(loser)) =
            (self.insert_of(misread, first), self.insert_of(misread, second))
        else {
            return;
        };
        let both = format!("{} and {}", self.op_on_line(winner), self.op_on_line(loser));
        let is_greater = doc.slot_id(object, first) > doc.slot_id(object, second);
        let text = match rivals {
            Some(_) if is_greater => format!(
                "{both} {} at the same place, so their ids decide: {} is greater and goes first{}",
                if self.are_concurrent(winner, loser) {
                    "are concurrent inserts"
                } else {
                    "insert"
                },
                self.slot(object, first),
                if rivals == Some(pair) { "" } else { ", with all that was inserted behind it" }
            ),
            None if shared == one.len() => {
                format!("{both} must stay in this order: the latter was inserted behind the former")
            }
            _ => format!("{both} are in the wrong order"),
        };
        let events = [winner, loser].map(|op| self.sent(op).at);
        self.blame(
            self.point("wrong_order", text, &events),
            doc.slot_value(object, first),
            Some((winner, "goes first")),
            finding,
        );
        finding.related.push(self.op_site(loser, "goes second"));
        if rivals.is_some() && is_greater {
            let [high, low] =
                [first, second].map(|slot| Id::decode(doc.slot_id(object, slot)).to_json(true));
            finding.help = match high < low {
                true => "these ids sort the other way as text: compare their numbers as numbers",
                false => {
                    "an insert must skip the greater ids behind its anchor, and what follows those; \
                     if the library is not an RGA, check it as the datatype `list`"
                }
            }
            .into();
        }
    }
}
