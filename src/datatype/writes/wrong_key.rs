//! Tracing each wrong key of a read: which write it shows, what replaced that, and what should show.

use super::key::Brief;
use super::reference::{KeyIx, Map, State};
use crate::datatype::{Misread, Objects};
use crate::json;
use crate::report::{Finding, Point, PointKind};
use crate::text::{brief, listed};
use crate::trace::OpIx;

/// How many of the latest writes of a key are tried as the source of a wrong value, and as what
/// replaced it.
const MAX_SOURCES: usize = 10_000;
const MAX_OBSERVERS: usize = 16;

/// One key of a wrong read.
pub(super) struct WrongKey<'a> {
    misread: &'a Misread<'a>,
    state: &'a State,
    key: Option<KeyIx>,
    pointer: String,
}

impl WrongKey<'_> {
    /// ` at /box/x`, or nothing for a register that is read by itself.
    pub(super) fn at(&self) -> String {
        if self.pointer.is_empty() {
            String::new()
        } else {
            format!(" at {}", brief(self.pointer.as_bytes()))
        }
    }

    /// `ops` are quoted with their labels, and the first of them is the one that did not take effect.
    fn add(
        &self,
        kind: PointKind,
        text: String,
        value: Option<&[u8]>,
        ops: &[(OpIx, &str)],
        finding: &mut Finding,
    ) {
        let evidence = self.misread.evidence;
        let events = Vec::from_iter(ops.iter().map(|&(op, _)| evidence.doc().sent(op).at));
        let point = evidence.point(kind, text, &events);
        finding.explanation.push(Point {
            value: value.map(brief),
            pointer: Some(self.pointer.clone()),
            ..point
        });
        finding.related.extend(ops.iter().map(|&(op, label)| evidence.op_site(op, label)));
    }

    fn advise(&self, help: &str, finding: &mut Finding) {
        if finding.help.is_empty() {
            finding.help = help.into();
        }
    }
}

impl Map {
    pub(super) fn wrong_key<'a>(
        &self,
        misread: &'a Misread<'a>,
        state: &'a State,
        name: &[u8],
        key: Option<KeyIx>,
    ) -> WrongKey<'a> {
        let step = if self.has_keys { json::pointer_step(name) } else { String::new() };
        WrongKey { misread, state, key, pointer: misread.pointer.clone() + &step }
    }

    /// The latest set of a key that puts `shown` there, a delivered one if there is any.
    pub(super) fn source_of(
        &self,
        objects: &Objects,
        state: &State,
        key: Option<KeyIx>,
        shown: &[u8],
    ) -> Option<OpIx> {
        let ops = self.history(key?).iter().rev().map(|(_, write)| write.op);
        let fits = |&op: &OpIx| {
            objects.doc.ops[op]
                .action
                .content()
                .is_some_and(|content| objects.could_show(content, shown))
        };
        let delivered =
            ops.clone().filter(|&op| state.delivered.contains(op)).take(MAX_SOURCES).find(fits);
        // An undelivered child is blank, as any untouched one is, so that says nothing.
        delivered.or_else(|| {
            ops.filter(|&op| objects.doc.ops[op].action.child().is_none())
                .take(MAX_SOURCES)
                .find(fits)
        })
    }

    /// A delivered write that observes `set` and that `is_wanted` accepts, the nearest if possible.
    fn replacement(
        &self,
        wrong: &WrongKey,
        set: OpIx,
        is_wanted: impl Fn(OpIx) -> bool,
    ) -> Option<OpIx> {
        let &(key, Brief { write: number, .. }) = self.numbers.get(&set)?;
        let writes = self.writes(wrong.misread.objects.doc, key);
        let later = writes.history.iter().filter(|&(other, write)| {
            other > number && wrong.state.delivered.contains(write.op) && is_wanted(write.op)
        });
        let later = Vec::from_iter(later.map(|(other, write)| (other, write.op)));
        let direct = later.iter().find(|(other, _)| writes.replaces(*other, number));
        direct
            .or_else(|| {
                later
                    .iter()
                    .rev()
                    .take(MAX_OBSERVERS)
                    .find(|(other, _)| writes.observes(*other, number))
            })
            .map(|found| found.1)
    }

    pub(super) fn wrong_value(&self, wrong: &WrongKey, shown: &[u8], finding: &mut Finding) {
        let (&Misread { evidence, objects, .. }, doc) = (wrong.misread, wrong.misread.objects.doc);
        let source = self
            .source_of(objects, wrong.state, wrong.key, shown)
            .filter(|&set| wrong.state.delivered.contains(set));
        let erases = |op: OpIx| {
            doc.ops[op].action.content().is_none() && doc.ops[op].action.stamp().is_none()
        };
        let standing = source
            .filter(|&set| self.is_stamped(doc) && self.replacement(wrong, set, erases).is_none());
        let winner = wrong.key.and_then(|key| {
            Some(self.history(key)[*self.deciding(doc, wrong.state, key).first()?].op)
        });
        let Some((set, winner)) = standing.zip(winner) else {
            return self.dead_value(wrong, shown, finding);
        };
        let (arrival, _) = wrong.misread.arrival(winner);
        let (loser, greater) = (evidence.op_on_line(set), evidence.op_on_line(winner));
        let text = format!(
            "the lower stamp won{}: {} comes from {loser}, but {greater}, which {arrival}, has the greater stamp",
            wrong.at(),
            brief(shown)
        );
        wrong.add(
            PointKind::LowerStamp,
            text,
            Some(shown),
            &[(winner, "this should win"), (set, "this shows")],
            finding,
        );
        let spelled = |op: OpIx| doc.ops[op].action.stamp().map(|stamp| doc.spell_id(stamp));
        let help = match spelled(winner) < spelled(set) {
            true => "these stamps sort the other way as text: compare their numbers as numbers",
            false => {
                "the write with the greatest stamp must win, in whatever order writes are applied or loaded"
            }
        };
        wrong.advise(help, finding);
    }

    /// A value that no live set puts there.
    pub(super) fn dead_value(&self, wrong: &WrongKey, shown: &[u8], finding: &mut Finding) {
        let (&Misread { evidence, objects, .. }, doc, value) =
            (wrong.misread, wrong.misread.objects.doc, brief(shown));
        let Some(set) = self.source_of(objects, wrong.state, wrong.key, shown) else {
            let text = format!("no write{} gives {value}", wrong.at());
            return wrong.add(PointKind::Unexplained, text, Some(shown), &[], finding);
        };
        let origin = format!("{value} comes from {}", evidence.op_on_line(set));
        if !wrong.state.delivered.contains(set) {
            let text = format!("{origin}, which {} has not delivered", wrong.misread.node());
            wrong.advise("log a delivery before the reads that show it", finding);
            return wrong.add(
                PointKind::Undelivered,
                text,
                Some(shown),
                &[(set, "not delivered yet")],
                finding,
            );
        }
        let is_unset = |op: OpIx| doc.ops[op].action.content().is_none();
        let erasing =
            self.is_stamped(doc).then(|| self.replacement(wrong, set, is_unset)).flatten();
        let Some(later) = erasing.or_else(|| self.replacement(wrong, set, |_| true)) else {
            let text = format!("{origin}, which has been deleted since");
            return wrong.add(
                PointKind::SurvivedDelete,
                text,
                Some(shown),
                &[(set, "this shows")],
                finding,
            );
        };
        let (kind, verb, label, help) = match is_unset(later) {
            true => (
                PointKind::SurvivedRemove,
                "removed",
                "this removes it",
                "an unset must take every write that its sender had seen, at every replica",
            ),
            false => (
                PointKind::Overwritten,
                "overwritten",
                "this overwrites it",
                "a set must replace every write that its sender had seen, at every replica",
            ),
        };
        let (arrival, _) = wrong.misread.arrival(later);
        let text =
            format!("{origin}, but was {verb} by {}, which {arrival}", evidence.op_on_line(later));
        wrong.add(kind, text, Some(shown), &[(later, label), (set, "this shows")], finding);
        wrong.advise(help, finding);
        evidence.add_stale_merge(wrong.misread, set, later, finding);
    }

    pub(super) fn missing_value(&self, wrong: &WrongKey, set: Option<OpIx>, finding: &mut Finding) {
        let (&Misread { evidence, objects, .. }, doc) = (wrong.misread, wrong.misread.objects.doc);
        let Some((set, &(key, Brief { write: number, .. }))) =
            set.and_then(|set| Some((set, self.numbers.get(&set)?)))
        else {
            return;
        };
        let (arrival, _) = wrong.misread.arrival(set);
        let value = doc.ops[set].action.content().map(|content| objects.content(content));
        let text = format!(
            "{}, which {arrival}, is missing, though nothing has replaced it",
            evidence.op_on_line(set)
        );
        wrong.add(
            PointKind::Missing,
            text,
            value.as_deref(),
            &[(set, "this should show")],
            finding,
        );

        let writes = self.writes(doc, key);
        let is_unset =
            |op: OpIx| doc.ops[op].action.content().is_none() && wrong.state.delivered.contains(op);
        let Some((other, unset)) = writes.history.iter().rfind(|(_, write)| is_unset(write.op))
        else {
            return;
        };
        let (kind, relation, help) = match writes.observes(number, other) {
            true => (
                PointKind::AfterUnset,
                "came after",
                "a key that was unset must take a new value: a tombstone may not outrank a later set",
            ),
            false => (
                PointKind::AddWins,
                "was not seen by",
                "an unset may take only the writes that its sender had seen or, with stamps, those with a lower one",
            ),
        };
        let text = format!(
            "the set on {} {relation} {}",
            evidence.line(doc.sent(set).at),
            evidence.op_on_line(unset.op)
        );
        wrong.add(kind, text, None, &[(unset.op, "this does not remove it")], finding);
        wrong.advise(help, finding);
    }

    pub(super) fn add_right_writes(&self, wrong: &WrongKey, finding: &mut Finding) {
        let (evidence, doc) = (wrong.misread.evidence, wrong.misread.objects.doc);
        let Some(key) = wrong.key else { return };
        let ops = Vec::from_iter(
            self.deciding(doc, wrong.state, key).iter().map(|&write| self.history(key)[write].op),
        );
        let is_told =
            finding.explanation.last().is_some_and(|point| point.kind == PointKind::LowerStamp);
        if ops.is_empty() || is_told {
            return;
        }
        let names = listed(
            ops.iter().enumerate().map(|(index, &op)| {
                if index < 3 { evidence.op_on_line(op) } else { String::new() }
            }),
            3,
        );
        let text = match ops.len() {
            1 => format!("what should show{} is {names}", wrong.at()),
            _ => format!("any one of these may show{}: {names}", wrong.at()),
        };
        let labelled = Vec::from_iter(ops.iter().take(3).map(|&op| (op, "this may show")));
        wrong.add(PointKind::ShouldShow, text, None, &labelled, finding);
    }
}
