//! Tracing each wrong member of a set to its adds and removes.

use std::cell::OnceCell;

use smallvec::SmallVec;

use super::reference::{OrSet, State};
use super::{Operation, wrong_members};
use crate::collections::{Bits, HashMap, HashSet, Span};
use crate::datatype::explain::{Explain, MAX_DIFFERENCES};
use crate::datatype::reference::Reference;
use crate::datatype::{Evidence, Misread, Objection};
use crate::json;
use crate::network::HistoryIx;
use crate::report::{Finding, PointKind};
use crate::rule::Rule;
use crate::text::{brief, count, listed};
use crate::trace::{Doc, Op, OpIx, ReadIx, SlotIx, TagIx};

/// A remove names other tags than its sender holds.
pub(super) struct OtherTags {
    pub op: OpIx,
    pub named: Span<TagIx>,
    /// The first few that the sender holds, and how many it holds.
    pub first: SmallVec<[SlotIx; 4]>,
    pub held: usize,
}

impl Objection for OtherTags {
    fn rule(&self) -> Rule {
        Rule::BroadcastOnlyValidMsgs
    }

    fn explain(&self, evidence: &dyn Evidence, history: HistoryIx, finding: &mut Finding) {
        let doc = evidence.doc();
        let tags = |first: &[SlotIx], all: usize| {
            let names =
                first.iter().take(6).map(|&tag| doc.spell_slot(doc.ops[self.op].object, tag));
            listed(names.chain(std::iter::repeat(String::new())).take(all), first.len().min(6))
        };
        let (named, held) =
            (tags(&doc.tags[self.named], self.named.len()), tags(&self.first, self.held));
        let (node, op) = (evidence.node(history), evidence.op(self.op));
        finding.say(
            format!("{node} broadcast {op} with the tags {named}, but held {held}"),
            "not the tags that the sender has observed",
            "a remove must name exactly the value's live tags at its sender; leave `tags` out \
             if the implementation keeps them differently",
        );
    }

    /// Which tags a sender holds depends on all that was done to the value.
    fn rests_on(&self, doc: &Doc) -> (Vec<ReadIx>, Vec<OpIx>) {
        let Op { object, action } = doc.ops[self.op];
        let alike = doc.ops_on(object).filter(|&op| doc.ops[op].action.value() == action.value());
        (Vec::new(), Vec::from_iter(alike))
    }
}

impl Explain for OrSet {
    fn wrong_read(&self, misread: &Misread, state: &State, finding: &mut Finding) {
        let expected = self.value(misread.objects, state);
        let (Some(shown), Some(expected)) =
            (json::elements(misread.shown), json::elements(&expected))
        else {
            return misread.wrong_shape("an array", finding);
        };
        let ([extra, missing, repeated], reader) =
            (wrong_members(&shown, &expected), misread.reader());
        let doc = misread.evidence.doc();
        let adds = OnceCell::new();
        let is_from = |at: usize, ops: &HashSet<OpIx>| {
            let adds = adds.get_or_init(|| adds_by_value(doc, misread.applied));
            adds.get(expected[at]).is_some_and(|adds| adds.iter().any(|add| ops.contains(add)))
        };
        if misread.add_repetition([&expected, &shown], is_from, finding) {
            return;
        }
        let others = |values: &[&[u8]]| match values.len() {
            ..=MAX_DIFFERENCES => String::new(),
            all => format!(" and {}", count(all - 1, "other value")),
        };
        finding.message = match (extra.first(), missing.first(), repeated.first()) {
            (Some(value), ..) => {
                format!(
                    "{reader} has {}{}, which should not be in the set",
                    brief(value),
                    others(&extra)
                )
            }
            (_, Some(value), _) => format!("{reader} lacks {}{}", brief(value), others(&missing)),
            (.., value) => format!("{reader} has {} twice", brief(value.unwrap_or(&&[][..]))),
        };
        for value in extra.iter().take(MAX_DIFFERENCES) {
            self.extra_member(misread, value, finding);
        }
        for value in missing.iter().take(MAX_DIFFERENCES) {
            self.missing_member(misread, value, finding);
        }
        if let Some(value) = repeated.first() {
            let text = format!("{} is listed more than once", brief(value));
            misread.add_difference((PointKind::Duplicate, text, &[]), value, None, finding);
            let (adds, _) = applied_with(misread, value);
            finding.help = match adds.len() {
                0 | 1 => "a set holds each value once: look for an add that is applied twice",
                _ => "list each value once, however many tags it has",
            }
            .into();
        }
        if missing.len().max(extra.len()) > MAX_DIFFERENCES || repeated.len() > 1 {
            misread.add_totals("value", missing.len(), extra.len() + repeated.len(), finding);
        }
    }

    /// A remove ahead of its add.
    fn clash(&self, doc: &Doc, applied: &[OpIx]) -> Option<[OpIx; 2]> {
        let (mut removed, mut gone) = (Bits::default(), HashMap::default());
        applied.iter().enumerate().find_map(|(done, &op)| match Operation::of(doc.ops[op].action) {
            Operation::Add { id, value } => {
                let takes = |&&remove: &&OpIx| {
                    doc.ops[remove].action.value() == Some(value)
                        && matches!(Operation::of(doc.ops[remove].action), Operation::Remove { .. })
                        && self.removed_tags(doc, remove).is_some_and(|all| all.contains(id))
                };
                removed.contains(id).then_some(())?;
                Some([*applied[..done].iter().rfind(takes)?, op])
            }
            Operation::Remove { value, .. } => {
                let tags = self.removed_tags(doc, op).filter(|_| !self.cancels_late_adds)?;
                let new = tags.beyond(|| gone.entry(value).or_default());
                new.iter().for_each(|&tag| _ = removed.insert(tag));
                None
            }
        })
    }

    fn is_unrelated(&self, doc: &Doc, values: [&[u8]; 2], messages: &[Vec<OpIx>]) -> bool {
        let members = values.map(|set| json::elements(set).map(HashSet::from_iter));
        let [Some(expected), Some(shown)] = members else { return false };
        let touched = messages.iter().flatten().filter_map(|&op| doc.ops[op].action.value());
        let mut touched = touched.map(|value| doc.values.get(value));
        shown != expected && touched.all(|value| shown.contains(value) == expected.contains(value))
    }
}

fn adds_by_value<'a>(doc: &'a Doc, ops: &[OpIx]) -> HashMap<&'a [u8], Vec<OpIx>> {
    let mut adds = HashMap::<_, Vec<_>>::default();
    for &op in ops {
        if let Operation::Add { value, .. } = Operation::of(doc.ops[op].action) {
            adds.entry(doc.values.get(value)).or_default().push(op);
        }
    }
    adds
}

fn is_add(doc: &Doc, op: OpIx) -> bool {
    matches!(Operation::of(doc.ops[op].action), Operation::Add { .. })
}

/// The adds and the removes of `value` that the reader had applied.
fn applied_with(misread: &Misread, value: &[u8]) -> (Vec<OpIx>, Vec<OpIx>) {
    let &Misread { evidence, history, object, applied, .. } = misread;
    let value = evidence.doc().values.find(value);
    let about = value.map(|value| evidence.ops_with(history, object, applied.len(), value));
    about.into_iter().flatten().partition(|&op| is_add(evidence.doc(), op))
}

impl OrSet {
    fn extra_member(&self, misread: &Misread, value: &[u8], finding: &mut Finding) {
        let (evidence, doc) = (misread.evidence, misread.evidence.doc());
        let (adds, removes) = applied_with(misread, value);
        let taking = adds.last().and_then(|&add| {
            let tag = doc.ops[add].action.creates()?;
            let takes =
                |&op: &OpIx| self.removed_tags(doc, op).is_some_and(|all| all.contains(tag));
            Some((add, removes.into_iter().rfind(takes)?))
        });
        let Some((add, remove)) = taking else {
            let wanted = doc.values.find(value);
            let unapplied = doc
                .ops_on(misread.object)
                .find(|&op| doc.ops[op].action.value() == wanted && is_add(doc, op));
            return misread.add_unapplied(value, unapplied, finding);
        };
        let (arrival, mut events) = misread.arrival(remove);
        events.push(doc.sent(add).at);
        let text = format!(
            "{} survived the remove on {}, which {arrival}; every tag that it had was observed by \
             a remove, the last from the add on {}",
            brief(value),
            evidence.line(doc.sent(remove).at),
            evidence.line(doc.sent(add).at)
        );
        let point = (PointKind::SurvivedRemove, text, &events[..]);
        misread.add_difference(point, value, Some((remove, "this removes it")), finding);
        finding.help = "a remove must take every tag that it observed, at every replica".into();
        evidence.add_stale_merge(misread, add, remove, finding);
    }

    fn missing_member(&self, misread: &Misread, value: &[u8], finding: &mut Finding) {
        let (evidence, doc) = (misread.evidence, misread.evidence.doc());
        let (adds, removes) = applied_with(misread, value);
        let (mut removed, mut gone) = (HashSet::<SlotIx>::default(), Default::default());
        for taken in removes.iter().filter_map(|&remove| self.removed_tags(doc, remove)) {
            removed.extend(taken.beyond(|| &mut gone).iter());
        }
        let is_live = |add: &&OpIx| {
            doc.ops[**add].action.creates().is_some_and(|tag| !removed.contains(&tag))
        };
        let Some(&add) = adds.iter().rfind(is_live).or(adds.last()) else { return };
        let (arrival, events) = misread.arrival(add);
        let text = format!(
            "{} is missing, though it is added on {}, which {arrival}, and no remove since took that tag",
            brief(value),
            evidence.line(doc.sent(add).at)
        );
        let point = (PointKind::Missing, text, &events[..]);
        misread.add_difference(point, value, Some((add, "this adds it")), finding);

        // A pair that a correct read has already shown to be handled well is not the cause.
        let is_recent = |op| misread.applied[misread.vouched..].contains(&op);
        let is_suspect = |&&remove: &&OpIx| {
            (is_recent(add) || is_recent(remove)) && evidence.are_concurrent(add, remove)
        };
        if let Some(&remove) = removes.iter().rev().take(4).find(is_suspect) {
            let at = doc.sent(remove).at;
            let line = evidence.line(at);
            let text = format!("the remove on {line} is concurrent with that add, so the add wins");
            finding.explanation.push(evidence.point(PointKind::AddWins, text, &[at]));
            finding.related.push(evidence.op_site(remove, "this did not observe the add"));
            finding.help = "a remove may take only the tags that its sender had observed".into();
        }
    }
}
