//! Tracing each wrong member of a set to its adds and removes.

use super::Scene;
use super::reads::{MAX_DIFFERENCES, Misread};
use crate::collections::HashSet;
use crate::json;
use crate::report::Finding;
use crate::text::brief;
use crate::trace::{Action, OpIx};

/// The values in which a read of a set is wrong: those that it lacks, has too many, and repeats.
pub(crate) fn wrong_members<'a>(shown: &[&'a [u8]], expected: &[&'a [u8]]) -> [Vec<&'a [u8]>; 3] {
    let (mut met, members) = (HashSet::default(), HashSet::from_iter(expected.iter().copied()));
    let (distinct, repeated): (Vec<_>, Vec<_>) =
        shown.iter().copied().partition(|&value| met.insert(value));
    let missing = Vec::from_iter(expected.iter().copied().filter(|value| !met.contains(value)));
    [
        missing,
        Vec::from_iter(distinct.into_iter().filter(|value| !members.contains(value))),
        repeated,
    ]
}

impl Scene<'_> {
    pub(super) fn explain_set(
        &mut self,
        misread: &Misread,
        expected: &[u8],
        finding: &mut Finding,
    ) {
        let (Some(shown), Some(expected)) =
            (json::elements(misread.shown), json::elements(expected))
        else {
            return self.wrong_shape(misread, "an array", finding);
        };
        let [missing, extra, repeated] = wrong_members(&shown, &expected);
        let (node, of) = (self.node(misread.site.after.history), self.of(misread.object));
        finding.message = match (extra.first(), missing.first(), repeated.first()) {
            (Some(value), ..) => {
                format!("{node}'s read{of} has {}, which should not be in the set", brief(value))
            }
            (_, Some(value), _) => format!("{node}'s read{of} lacks {}", brief(value)),
            (.., value) => {
                format!("{node}'s read{of} has {} twice", brief(value.unwrap_or(&&[][..])))
            }
        };
        for value in extra.iter().take(MAX_DIFFERENCES) {
            self.extra_member(misread, value, finding);
        }
        for value in missing.iter().take(MAX_DIFFERENCES) {
            self.missing_member(misread, value, finding);
        }
        if let Some(value) = repeated.first() {
            let point =
                self.point("duplicate", format!("{} is listed more than once", brief(value)), &[]);
            self.blame(point, value, None, finding);
            finding.help = "list each value once, however many tags it has".into();
        }
    }

    /// The adds and the removes of `value` among `ops`.
    fn ops_with(&self, ops: impl Iterator<Item = OpIx>, value: &[u8]) -> (Vec<OpIx>, Vec<OpIx>) {
        let wanted = self.doc.values.find(value);
        let about = ops.filter(|&op| self.doc.ops[op].action.value() == wanted && wanted.is_some());
        about.partition(|&op| matches!(self.doc.ops[op].action, Action::Add { .. }))
    }

    fn extra_member(&mut self, misread: &Misread, value: &[u8], finding: &mut Finding) {
        let (adds, removes) = self.ops_with(misread.applied.iter().copied(), value);
        let last_add =
            adds.last().and_then(|&add| Some((add, self.doc.ops[add].action.creates()?)));
        let taking = last_add.and_then(|(add, tag)| {
            Some((
                add,
                removes
                    .into_iter()
                    .rev()
                    .find(|&remove| self.removed_tags(remove).contains(&tag))?,
            ))
        });
        let Some((add, remove)) = taking else {
            let unapplied = self.ops_with(self.ops_on(misread.object), value).0.first().copied();
            return self.add_unapplied(misread, value, unapplied, finding);
        };
        let (arrival, mut events) = self.arrival(misread, remove);
        events.push(self.sent(add).at);
        let text = format!(
            "{} survived the remove on {}, which {arrival}; every tag that it had was observed by \
             a remove, the last from the add on {}",
            brief(value),
            self.line(self.sent(remove).at),
            self.line(self.sent(add).at)
        );
        self.blame(
            self.point("survived_remove", text, &events),
            value,
            Some((remove, "this removes it")),
            finding,
        );
        finding.help = "a remove must take every tag that it observed, at every replica".into();
        self.add_stale_merge(misread, add, remove, finding);
    }

    fn missing_member(&mut self, misread: &Misread, value: &[u8], finding: &mut Finding) {
        let (adds, removes) = self.ops_with(misread.applied.iter().copied(), value);
        let removed =
            HashSet::from_iter(removes.iter().flat_map(|&remove| self.removed_tags(remove)));
        let is_live = |add: &&OpIx| {
            self.doc.ops[**add].action.creates().is_some_and(|tag| !removed.contains(&tag))
        };
        let Some(&add) = adds.iter().rev().find(is_live).or(adds.last()) else { return };
        let (arrival, events) = self.arrival(misread, add);
        let text = format!(
            "{} is missing, though it is added on {}, which {arrival}, and no remove since took that tag",
            brief(value),
            self.line(self.sent(add).at)
        );
        self.blame(
            self.point("missing", text, &events),
            value,
            Some((add, "this adds it")),
            finding,
        );
        // A pair that a correct read has already shown to be handled well is not the cause.
        let is_recent = |op| misread.applied[misread.vouched..].contains(&op);
        let is_suspect = |&&remove: &&OpIx| {
            (is_recent(add) || is_recent(remove)) && self.are_concurrent(add, remove)
        };
        if let Some(&remove) = removes.iter().rev().take(4).find(is_suspect) {
            let at = self.sent(remove).at;
            let text = format!(
                "the remove on {} is concurrent with that add, so the add wins",
                self.line(at)
            );
            finding.explanation.push(self.point("add_wins", text, &[at]));
            finding.related.push(self.op_site(remove, "this did not observe the add"));
            finding.help = "a remove may take only the tags that its sender had observed".into();
        }
    }
}
