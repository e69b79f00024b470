//! One report from several on independent traces: documents, paths or partitions.

use super::{Counts, Finding, Report, Status};
use crate::collections::{HashSet, Sort};
use crate::error::Error;
use crate::rule::Rule;

/// How many lagging nodes a report names.
const MAX_LAGGING: usize = 100;

/// The indexes of the `most` items to keep: errors before warnings, and one of each rule before a
/// second of any. Each item is whether it is a warning, and its rule; ties keep their order.
pub(crate) fn select(items: impl Iterator<Item = (bool, Rule)>, most: usize) -> Vec<usize> {
    let mut met = [[0; Rule::ALL.len()]; 2];
    let rank = |(index, (is_warning, rule)): (usize, (bool, Rule))| {
        let met = &mut met[usize::from(is_warning)][rule as usize];
        *met += 1;
        (*met <= most).then_some((is_warning, *met > 1, !rule.is_axiom(), index))
    };
    let mut ranked = Vec::from_iter(items.enumerate().filter_map(rank));
    ranked.order();
    let mut kept = Vec::from_iter(ranked.into_iter().take(most).map(|(.., index)| index));
    kept.order();
    kept
}

impl Report {
    /// Adds another report. [`Self::tidy`] must follow the last.
    pub(crate) fn absorb(&mut self, other: Report) {
        self.verdict = self.verdict.max(other.verdict);
        self.counts.add(other.counts);
        for (&rule, &status) in &other.rules {
            let theirs = (status, other.skipped.get(&rule));
            let ours = self.rules.get(&rule).map(|&status| (status, self.skipped.get(&rule)));
            // A rule that had nothing to judge in one trace can still hold over both.
            let weight = |(status, skipped): (Status, Option<&super::Skipped>)| match status {
                Status::Violated => (3, None),
                Status::Skipped if skipped.is_none_or(|why| why.incomplete) => {
                    (2, skipped.cloned())
                }
                Status::Holds => (1, None),
                Status::Skipped => (0, skipped.cloned()),
            };
            if ours.is_none_or(|ours| weight(ours) < weight(theirs)) {
                self.rules.insert(rule, status);
                self.skipped.remove(&rule);
                self.skipped.extend(theirs.1.map(|why| (rule, why.clone())));
            }
        }
        self.omitted_findings = self.omitted_findings.saturating_add(other.omitted_findings);
        self.partial |= other.partial;
        self.findings.extend(other.findings);
        self.lagging.extend(other.lagging);
        self.nodes.extend(other.nodes);
        self.warnings.extend(other.warnings);
        self.notes.extend(other.notes);
        self.runs.extend(other.runs);
        self.errors.extend(other.errors);
    }

    /// Sorts everything, so that the same input gives the same bytes, and keeps `most` findings.
    pub(crate) fn tidy(&mut self, most: usize) {
        self.nodes.order();
        self.nodes.dedup();
        self.counts.nodes = self.counts.nodes.max(self.nodes.len() as u64);
        self.state = super::summary::state(self);
        self.lagging.order();
        self.lagging.truncate(MAX_LAGGING);
        for sentences in [&mut self.warnings, &mut self.notes] {
            let mut met = HashSet::default();
            sentences.retain(|sentence| met.insert(sentence.clone()));
        }
        // Every partition gets the headers, so each of them tells of a bad one.
        let mut met = HashSet::default();
        self.errors.retain(|Error(it)| met.insert((it.file.clone(), it.line, it.message.clone())));
        let key = |finding: &Finding| {
            let place = (finding.site.event, finding.site.file.clone(), finding.site.line);
            (!finding.rule.is_axiom(), finding.severity, place)
        };
        self.findings.order_by_cached_key(key);
        let kept = select(self.findings.iter().map(|found| (!found.is_error(), found.rule)), most);
        let dropped = (self.findings.len() - kept.len()) as u64;
        self.omitted_findings = self.omitted_findings.saturating_add(dropped);
        let mut indexes = 0..;
        self.findings.retain(|_| indexes.next().is_some_and(|at| kept.binary_search(&at).is_ok()));
    }
}

impl Counts {
    fn add(&mut self, other: Counts) {
        self.nodes = self.nodes.max(other.nodes);
        for (ours, theirs) in [
            (&mut self.docs, other.docs),
            (&mut self.messages, other.messages),
            (&mut self.deliveries, other.deliveries),
            (&mut self.reads, other.reads),
            (&mut self.events, other.events),
            (&mut self.reads_held_to_reference, other.reads_held_to_reference),
            (&mut self.read_comparisons, other.read_comparisons),
            (&mut self.reads_held_to_previous, other.reads_held_to_previous),
            (&mut self.states, other.states),
            (&mut self.states_compared, other.states_compared),
            (&mut self.forgotten_versions, other.forgotten_versions),
            (&mut self.unsettled_docs, other.unsettled_docs),
            (&mut self.lagging_nodes, other.lagging_nodes),
            (&mut self.skipped_lines, other.skipped_lines),
            (&mut self.errors, other.errors),
            (&mut self.warnings, other.warnings),
        ] {
            *ours = ours.saturating_add(theirs);
        }
    }
}
