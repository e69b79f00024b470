//! Tracing each difference in a list or text to its inserts and deletes.

use std::cell::LazyCell;
use std::ops::Range;

use super::{Operation, Sides};
use crate::collections::{Bits, HashMap, HashSet};
use crate::datatype::explain::MAX_DIFFERENCES;
use crate::datatype::{Attempt, Evidence, Misread, Objection};
use crate::network::HistoryIx;
use crate::report::{Finding, PointKind};
use crate::rule::Rule;
use crate::text::{brief, count};
use crate::trace::{Doc, OpIx, ReadIx, SlotIx};

/// Up to this many wrong items need no total.
const MAX_COUNTED_BY_EYE: usize = 8;

/// The sender's list does not have the anchor or target of `op`.
pub(in crate::datatype) struct NoElement {
    pub op: OpIx,
    pub slot: SlotIx,
}

impl Objection for NoElement {
    fn rule(&self) -> Rule {
        Rule::BroadcastOnlyValidMsgs
    }

    fn explain(&self, evidence: &dyn Evidence, history: HistoryIx, finding: &mut Finding) {
        let (doc, node, op) = (evidence.doc(), evidence.node(history), evidence.op(self.op));
        let object = doc.ops[self.op].object;
        let element = doc.spell_slot(object, self.slot);
        finding.say(
            format!("{node} broadcast {op}, but its list has no element {element}"),
            format!("refers to {element}"),
            "an operation may refer only to elements that its sender has delivered; check \
             that deliveries are logged before the edits that build on them",
        );
        evidence.add_whereabouts(history, object, self.slot, finding);
    }

    fn rests_on(&self, _: &Doc) -> (Vec<ReadIx>, Vec<OpIx>) {
        (Vec::new(), vec![self.op])
    }
}

/// Two inserts with one id, the only ones that do not commute.
pub(in crate::datatype) fn reused_id(doc: &Doc, applied: &[OpIx]) -> Option<[OpIx; 2]> {
    let (mut inserted, id) = (Bits::default(), |op: OpIx| doc.ops[op].action.creates());
    let again = *applied.iter().find(|&&op| id(op).is_some_and(|id| !inserted.insert(id)))?;
    Some([*applied.iter().find(|&&op| id(op) == id(again))?, again])
}

/// Names a delete that had taken what one of the attempted operations refers to, if there is one.
pub(in crate::datatype) fn add_deleted_anchor(attempt: &Attempt, finding: &mut Finding) -> bool {
    let Attempt { evidence, history, ops, applied } = *attempt;
    let doc = evidence.doc();
    let wanted = HashSet::from_iter(
        ops.iter().filter_map(|&op| Operation::of(doc.ops[op].action).position()),
    );
    let deletes = applied.iter().rev().filter_map(|&op| Some((doc.ops[op].action.target()?, op)));
    let deletes = HashMap::from_iter(deletes.filter(|(slot, _)| wanted.contains(slot)));
    let mut pairs = ops.iter().filter_map(|&op| {
        let slot = Operation::of(doc.ops[op].action).position()?;
        Some((op, slot, *deletes.get(&slot)?))
    });
    let first = pairs.clone().next();
    let concurrent =
        pairs.by_ref().take(4).find(|&(op, _, delete)| evidence.are_concurrent(op, delete));
    let Some((op, slot, delete)) = concurrent.or(first) else { return false };
    let (object, sent) = (doc.ops[op].object, doc.sent(delete).at);
    let delivery = evidence.op_delivery(history, delete).unwrap_or(sent);
    let text = format!(
        "{} {} {} (id {}), which the {}delete on {} had removed; {} applied that first, {}",
        evidence.op_on_line(op),
        if doc.ops[op].action.target().is_some() { "is aimed at" } else { "is anchored at" },
        doc.creator(object, slot)
            .map_or("an element".into(), |insert| doc.spell_content(doc.ops[insert].action)),
        doc.spell_slot(object, slot),
        if concurrent.is_some() { "concurrent " } else { "" },
        evidence.line(sent),
        evidence.node(history),
        evidence.by(delivery)
    );
    let events = [doc.sent(op).at, sent, delivery];
    finding.explanation.push(evidence.point(PointKind::DeletedAnchor, text, &events));
    finding.related.push(evidence.op_site(op, "refers to the deleted element"));
    finding.related.push(evidence.op_site(delete, "deleted here"));
    finding.help = "its tombstone may have been dropped too early: keep a deleted element until \
                    every operation that can refer to it has been delivered"
        .into();
    true
}

/// An insert that is lost or misplaced may have found its anchor gone.
pub(in crate::datatype) fn add_lost_anchor(misread: &Misread, insert: OpIx, finding: &mut Finding) {
    // One that a correct read has shown was placed well.
    let Some(at) = misread.applied[misread.vouched..].iter().position(|&op| op == insert) else {
        return;
    };
    let (evidence, history) = (misread.evidence, misread.history);
    let applied = &misread.applied[..misread.vouched + at];
    add_deleted_anchor(&Attempt { evidence, history, ops: &[insert], applied }, finding);
}

/// The read beside the reference's `elements`, unless it has the wrong shape, which is then said.
pub(in crate::datatype) fn align(
    misread: &Misread,
    elements: Vec<(SlotIx, &[u8])>,
    finding: &mut Finding,
) -> Option<Sides> {
    let doc = misread.objects.doc;
    let content =
        |&(slot, _): &(SlotIx, &[u8])| doc.ops[doc.creator(misread.object, slot)?].action.content();
    let has_children = !doc.objects[misread.object].children.is_empty();
    let contents =
        has_children.then(|| elements.iter().map(content).collect::<Option<Vec<_>>>()).flatten();
    let spelled = contents
        .map(|contents| super::children::spelled_like(misread.objects, &contents, misread.shown));
    let mut elements = elements;
    for ((_, value), spelled) in elements.iter_mut().zip(spelled.iter().flatten()) {
        *value = spelled;
    }
    let sides = Sides::new(misread.shown, elements);
    if sides.is_none() {
        misread.wrong_shape("an array, or a string if all elements are strings", finding);
    }
    sides
}

/// `order` gives all elements, deleted or not, if the datatype fixes their order.
pub(in crate::datatype) fn add_differences(
    misread: &Misread,
    sides: &Sides,
    order: Option<&dyn Fn() -> Vec<SlotIx>>,
    finding: &mut Finding,
) {
    let doc = misread.evidence.doc();
    let is_from = |at: usize, ops: &HashSet<OpIx>| {
        doc.creator(misread.object, sides.slots[at]).is_some_and(|insert| ops.contains(&insert))
    };
    // The letters of one element say nothing of other elements.
    let has_several = sides.slots.first() != sides.slots.last();
    if has_several && misread.add_repetition([&sides.expected, &sides.shown], is_from, finding) {
        return;
    }
    let (differences, reader) = (sides.differences(order.is_some()), misread.reader());
    let all = LazyCell::new(|| order.map(|order| order()).unwrap_or_default());
    // Last first, so that the message ends up being about the first.
    for (missing, extra) in differences.iter().take(MAX_DIFFERENCES).cloned().rev() {
        let at = finding.explanation.len();
        if !missing.is_empty() {
            let value = missing_elements(misread, sides, missing.clone(), finding);
            finding.message = format!("{reader} lacks {}", brief(&value));
        }
        if !extra.is_empty() {
            let value = sides.value(&sides.shown[extra.clone()]);
            finding.message = format!("{reader} has {}, which should not be there", brief(&value));
            let candidates = candidates(misread, sides, &all, missing, extra);
            extra_element(misread, sides, &value, candidates, finding);
        }
        let added = finding.explanation.len() - at;
        finding.explanation.rotate_right(added);
    }
    if let more @ 1.. = differences.len().saturating_sub(MAX_DIFFERENCES) {
        let text = format!("they differ in {}", count(more, "more place"));
        finding.explanation.push(misread.evidence.point(PointKind::More, text, &[]));
    }
    let (missing, extra) = sides.totals();
    if differences.len() > MAX_DIFFERENCES || missing + extra > MAX_COUNTED_BY_EYE {
        let unit = if sides.is_text { "character" } else { "element" };
        misread.add_totals(unit, missing, extra, finding);
    }
    finding.related.reverse();
}

/// Returns the value that is missing.
fn missing_elements(
    misread: &Misread,
    sides: &Sides,
    missing: Range<usize>,
    finding: &mut Finding,
) -> Vec<u8> {
    // In "hello" either "l" may be the missing one. Prefer one that no correct read has shown.
    let (doc, items, len) = (misread.evidence.doc(), &sides.expected, missing.len());
    let left = (0..missing.start).rev().take_while(|&at| items[at] == items[at + len]);
    let right = (missing.end..items.len()).take_while(|&at| items[at] == items[at - len]);
    let right = right.map(|at| at + 1 - len);
    let mut starts = Vec::from_iter([missing.start].into_iter().chain(left).chain(right));
    let recent = LazyCell::new(|| {
        let mut recent = Bits::default();
        for &op in &misread.applied[misread.vouched..] {
            doc.ops[op].action.creates().map(|slot| recent.insert(slot));
        }
        recent
    });
    let is_recent = |&start: &usize| {
        recent.contains(sides.slots[start]) && recent.contains(sides.slots[start + len - 1])
    };
    if starts.len() > 1 && starts.iter().any(is_recent) {
        starts.retain(is_recent);
    }
    let (slot, value) = (sides.slots[starts[0]], sides.value(&items[starts[0]..][..len]));
    if let Some(insert) = doc.creator(misread.object, slot) {
        let (arrival, events) = misread.arrival(insert);
        let text = format!(
            "{} is missing{}, though {}, which {arrival}, was never deleted",
            brief(&value),
            if starts.len() > 1 { " (or its equal neighbour is)" } else { "" },
            misread.evidence.op_on_line(insert),
        );
        let point = (PointKind::Missing, text, &events[..]);
        misread.add_difference(point, &value, Some((insert, "inserted here")), finding);
        add_lost_anchor(misread, insert, finding);
    }
    value
}

/// The elements that the first of the read's items `extra` could be, where the reference has `place`.
/// `None` if several could, and none belongs there.
fn candidates(
    misread: &Misread,
    sides: &Sides,
    order: &[SlotIx],
    place: Range<usize>,
    extra: Range<usize>,
) -> Option<Vec<SlotIx>> {
    let stretch = &sides.shown[extra];
    let (doc, object, item) = (misread.evidence.doc(), misread.object, &stretch[0]);
    let starts_with_item = |&slot: &SlotIx| sides.starts_with(doc.slot_value(object, slot), *item);
    // Many elements have the same value, but few lie between the same two neighbours.
    let rank = |at: Option<usize>| {
        order.iter().position(|slot| Some(slot) == at.and_then(|at| sides.slots.get(at)))
    };
    // A stretch that equals its neighbour is there twice, unless deleted elements beside the two
    // could make it up. One or two letters may be equal by chance.
    let mut neighbours = place.start.checked_sub(stretch.len()).into_iter().chain([place.end]);
    let twin =
        neighbours.find(|&at| stretch.len() > 2 && sides.expected[at..].starts_with(stretch));
    if let Some(at) = twin {
        let from = rank(at.checked_sub(1)).unwrap_or(0);
        let around = order.get(from..rank(Some(at + stretch.len())).unwrap_or(order.len()));
        let visible = HashSet::from_iter(&sides.slots[at.saturating_sub(1)..at + stretch.len()]);
        let hidden = around.unwrap_or_default().iter().filter(|slot| !visible.contains(slot));
        let items = hidden.flat_map(|&slot| sides.items_in(doc.slot_value(object, slot)));
        let items = HashSet::from_iter(items);
        if !stretch.iter().all(|item| items.contains(&Some(*item))) {
            return Some(vec![sides.slots[at]]);
        }
    }
    let equal_before =
        sides.expected[..place.start].iter().rev().take_while(|held| *held == item).count();
    let from = rank((place.start - equal_before).checked_sub(1)).map_or(0, |rank| rank + 1);
    let between = order.get(from..rank(Some(place.end)).unwrap_or(order.len())).unwrap_or_default();
    let nearby = Vec::from_iter(between.iter().copied().filter(starts_with_item));
    if !nearby.is_empty() {
        return Some(nearby);
    }
    let created = doc.objects[object].slots.iter().filter(|(_, slot)| slot.creator.is_some());
    let anywhere = Vec::from_iter(created.map(|(slot, _)| slot).filter(starts_with_item));
    (anywhere.len() <= 1).then_some(anywhere)
}

fn extra_element(
    misread: &Misread,
    sides: &Sides,
    value: &[u8],
    candidates: Option<Vec<SlotIx>>,
    finding: &mut Finding,
) {
    let (evidence, doc, shown) = (misread.evidence, misread.evidence.doc(), brief(value));
    let Some(candidates) = candidates else {
        let text =
            format!("{shown} is there, though no element with that value belongs in this place");
        return misread.add_difference((PointKind::Unexplained, text, &[]), value, None, finding);
    };
    let deletes = (0..).zip(misread.applied);
    let deletes = deletes.filter_map(|(at, &op)| Some((doc.ops[op].action.target()?, (at, op))));
    let deletes = HashMap::from_iter(deletes);
    let deleted = candidates.iter().filter_map(|slot| Some((*deletes.get(slot)?, *slot))).max();
    let visible = candidates.iter().find(|slot| sides.slots.contains(slot));
    let insert = |slot: Option<&SlotIx>| doc.creator(misread.object, *slot?);
    if let Some(((_, delete), slot)) = deleted {
        let ((arrival, events), named) = (misread.arrival(delete), evidence.op_on_line(delete));
        let text = format!("{shown} is there in spite of {named}, which {arrival}");
        let point = (PointKind::SurvivedDelete, text, &events[..]);
        misread.add_difference(point, value, Some((delete, "deleted here")), finding);
        if let Some(insert) = insert(Some(&slot)) {
            evidence.add_stale_merge(misread, insert, delete, finding);
        }
    } else if let Some(insert) = insert(visible) {
        let ((arrival, events), named) = (misread.arrival(insert), evidence.op_on_line(insert));
        let text = format!(
            "{shown} is there twice or out of place; it comes from {named}, which {arrival}"
        );
        let point = (PointKind::Duplicate, text, &events[..]);
        misread.add_difference(point, value, Some((insert, "inserted once")), finding);
    } else {
        misread.add_unapplied(value, insert(candidates.first()), finding);
    }
}
