//! Judging every document and making one report of them.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::{Checker, LARGE, Options};
use crate::collections::{HashMap, Index, Interner, Sort};
use crate::diagnose::{JudgedDoc, quote};
use crate::engine::{Folding, Outcome, Root, RuleStatus, RuleStatuses, Run};
use crate::error::Result;
use crate::input::FileOrders;
use crate::network::HistoryIx;
use crate::report::{Finding, Folded, Lag, Report, Skipped, Status, Verdict, select};
use crate::rule::{Level, Rule};
use crate::trace::{Batch, Doc, DocIx, NodeIx, Trace};

/// How many documents a thread takes at a time.
const SHARE: usize = 64;
/// How many documents' stopped histories a report names.
const MAX_STOPS: usize = 8;
/// How many large documents' outcomes are kept, so that drawing or shrinking need not judge again.
const MAX_KEPT: usize = 4;

/// Finishes `live` if it stays without fault, and otherwise judges the document from the start.
pub(super) fn finished(trace: &Trace, options: &Options, doc: &Doc, live: Option<Run>) -> Run {
    let live = live.filter(|Run { execution, .. }| {
        Run::can_keep_up(doc)
            && execution.terms.settings == trace.settings
            && !execution.reads.has_untyped_values
    });
    let finished = live.and_then(|mut run| {
        run.finish(doc, Some(trace));
        run.violations.is_empty().then_some(run)
    });
    finished.unwrap_or_else(|| Run::complete(doc, options.terms(trace.settings), Some(trace)))
}

/// What one thread has learned from its documents.
struct Share<'a> {
    options: &'a Options,
    report: Report,
    statuses: Option<RuleStatuses>,
    nodes: Interner<NodeIx>,
    file_orders: FileOrders,
    stops: Vec<(DocIx, String)>,
    spare: Batch,
}

impl<'a> Share<'a> {
    fn new(options: &'a Options) -> Self {
        Self {
            options,
            report: Report::empty(),
            statuses: None,
            nodes: Interner::default(),
            file_orders: FileOrders::default(),
            stops: Vec::new(),
            spare: Batch::default(),
        }
    }

    fn judge(&mut self, trace: &Trace, index: DocIx, live: Option<Run>) -> Outcome {
        // A document that waits is not kept. If a finding is quoted from it, it is built again.
        let doc = trace.docs.peek(index, &mut self.spare);
        self.file_orders.add(trace, &doc);
        let (run, levels) = (finished(trace, self.options, &doc, live), &self.options.levels);
        self.add_statuses(run.statuses(&doc, levels));
        let mut judged = JudgedDoc::new(trace, (index, &doc), run);
        let JudgedDoc { doc, ref execution, ref tally, .. } = judged;

        let node_of = |history: HistoryIx| execution.network.histories[history].node;
        for history in execution.current(doc) {
            self.nodes.intern(doc.node_names.get(node_of(history)));
        }
        let lagging = if execution.terms.partial { Vec::new() } else { execution.lagging(doc) };
        let counts = &mut self.report.counts;
        counts.docs += 1;
        counts.events += doc.events as u64;
        counts.messages += tally.messages;
        counts.deliveries += tally.deliveries;
        counts.reads += tally.reads;
        counts.reads_held_to_reference += tally.judged_reads;
        counts.read_comparisons += tally.comparisons;
        counts.reads_held_to_previous += tally.reads_held_to_previous;
        counts.states += doc.states.len() as u64;
        counts.states_compared += tally.states_compared;
        counts.unsettled_docs += u64::from(lagging.is_empty() && !execution.has_converged(doc));
        self.report.partial |= execution.terms.partial;
        counts.lagging_nodes += lagging.len() as u64;
        self.report.lagging.extend(lagging.into_iter().map(|(history, missing)| Lag {
            doc: doc.doc_name(),
            node: doc.node_name(node_of(history)),
            missing: missing as u64,
        }));
        if trace.settings.preset || !judged.violations.is_empty() {
            self.stops.extend(judged.stops().into_iter().map(|stop| (judged.index, stop)));
        }
        if !judged.violations.is_empty() {
            self.add_findings(&mut judged);
        }
        let most = self.options.max_findings;
        if self.report.lagging.len() + self.report.findings.len() > most.saturating_mul(2).max(4096)
        {
            self.report.tidy(most);
        }
        judged.into_outcome()
    }

    fn add_findings(&mut self, judged: &mut JudgedDoc) {
        let Folding { roots, mut errors, mut warnings } =
            judged.folding(&self.options.levels, self.options.max_findings);
        let rank =
            |root: &Root| (root.level < Level::Deny, judged.violations[root.violation].kind.rule());
        let kept = select(roots.iter().map(rank), self.options.max_findings);
        let mut findings = Vec::from_iter(kept.iter().map(|&index| judged.finding(&roots[index])));
        self.report.omitted_findings += (errors + warnings - kept.len()) as u64;
        for twin in fold_same_culprit(&mut findings) {
            *if twin.is_error() { &mut errors } else { &mut warnings } -= 1;
        }
        self.report.counts.errors += errors as u64;
        self.report.counts.warnings += warnings as u64;
        self.report.findings.extend(findings);
    }

    fn add_statuses(&mut self, statuses: RuleStatuses) {
        let ours = self.statuses.get_or_insert(statuses);
        ours.iter_mut().zip(statuses).for_each(|(ours, theirs)| *ours = theirs.max(*ours));
    }
}

/// One bug shows in the reads of many nodes. Folds those that are traced to the same operation
/// under the first, and returns them.
fn fold_same_culprit(findings: &mut Vec<Finding>) -> Vec<Finding> {
    let (mut firsts, mut twins) = (HashMap::default(), Vec::new());
    for finding in std::mem::take(findings) {
        let traced = finding.explanation.first().filter(|point| point.value.is_some());
        let culprit = traced
            .filter(|_| finding.rule == Rule::ReadMatchesReference)
            .and_then(|point| Some((point.kind, point.value.clone(), point.events.first()?.event)));
        let first = culprit.map(|culprit| *firsts.entry(culprit).or_insert(findings.len()));
        let Some(first) = first.and_then(|first| findings.get_mut(first)) else {
            findings.push(finding);
            continue;
        };
        let own = Folded { rule: finding.rule, count: 1, first: finding.site.cited() };
        for folded in [own].into_iter().chain(finding.folded.iter().cloned()) {
            match first.folded.iter_mut().find(|known| known.rule == folded.rule) {
                Some(known) if folded.first.event < known.first.event => {
                    *known = Folded { count: known.count + folded.count, ..folded };
                }
                Some(known) => known.count += folded.count,
                None => first.folded.push(folded),
            }
        }
        twins.push(finding);
    }
    twins
}

impl Checker {
    pub(crate) fn report(&mut self) -> Result<Report> {
        self.settle()?;
        self.excuse_garbled_operations();
        let options = self.options.clone();
        let mut watched = Share::new(&options);
        self.end_monitoring(&mut |scratch, doc| _ = watched.judge(scratch, doc, None))?;
        let mut live = std::mem::take(&mut self.live.0);
        live.retain(|_, run| run.is_some());
        let rest = Vec::from_iter(self.docs().filter(|doc| !live.contains_key(doc)));
        let (trace, options, next) = (&self.trace, &self.options, AtomicUsize::new(0));
        let share_size = (rest.len() / 256).clamp(1, SHARE);
        let work = |keep: &mut dyn FnMut(DocIx, Outcome)| {
            let mut share = Share::new(options);
            while let Some(docs) = rest.chunks(share_size).nth(next.fetch_add(1, Ordering::Relaxed))
            {
                docs.iter().for_each(|&doc| keep(doc, share.judge(trace, doc, None)));
            }
            share
        };
        let helpers = if rest.len() > 1 { options.threads().min(rest.len()) - 1 } else { 0 };
        // An outcome cannot leave its thread, but a single large document is judged on this one.
        let mut kept = HashMap::default();
        let mut keep = |doc: DocIx, outcome: Outcome| {
            let is_large = trace.docs.built(doc).is_some_and(|doc| doc.events >= LARGE);
            kept.extend((is_large && kept.len() < MAX_KEPT).then_some((doc, outcome)));
        };
        let mut shares = std::thread::scope(|scope| {
            let helpers =
                Vec::from_iter((0..helpers).map(|_| scope.spawn(|| work(&mut |_, _| ()))));
            let mut kept_up = Share::new(options);
            live.into_iter().for_each(|(doc, run)| keep(doc, kept_up.judge(trace, doc, run)));
            let own = [kept_up, work(&mut keep)];
            let joined = helpers.into_iter().map(|helper| helper.join());
            Vec::from_iter(
                joined
                    .map(|share| share.unwrap_or_else(|p| std::panic::resume_unwind(p)))
                    .chain(own),
            )
        });
        shares.push(watched);
        *self.outcomes.get_mut() = kept;
        self.conclude(shares)
    }

    fn conclude(&self, shares: Vec<Share>) -> Result<Report> {
        let mut all = Share::new(&self.options);
        for share in shares {
            share.statuses.into_iter().for_each(|statuses| all.add_statuses(statuses));
            all.report.absorb(share.report);
            let names = (0..share.nodes.len()).map(|node| share.nodes.get(NodeIx::new(node)));
            all.report.nodes.extend(names.map(|name| String::from_utf8_lossy(name).into_owned()));
            all.file_orders.absorb(share.file_orders);
            all.stops.extend(share.stops);
        }
        let mut report = all.report;
        for (rule, standing) in Rule::ALL.into_iter().zip(all.statuses.into_iter().flatten()) {
            let status = match standing {
                RuleStatus::Holds => Status::Holds,
                RuleStatus::Violated => Status::Violated,
                RuleStatus::Idle(reason) | RuleStatus::Incomplete(reason) => {
                    let incomplete = matches!(standing, RuleStatus::Incomplete(_));
                    report.skipped.insert(rule, Skipped { incomplete, reason: reason.into() });
                    Status::Skipped
                }
            };
            report.rules.insert(rule, status);
        }
        report.partial |= self.options.reading.partial;
        let forgotten = self.monitoring.account(&mut report, &self.options);
        report.verdict = match report.counts {
            counts if counts.errors > 0 => Verdict::Violated,
            counts if counts.lagging_nodes + counts.unsettled_docs > 0 || report.partial => {
                Verdict::Consistent
            }
            _ => Verdict::Converged,
        };
        report.counts.skipped_lines = self.loader.skipped();
        report.warnings = self.loader.warnings(&self.trace);
        report.notes = self.loader.notes(&self.trace, &all.file_orders);
        report.notes.extend(forgotten);
        if report.partial && !self.options.reading.partial {
            let sign = match self.trace.settings.preset {
                true => "some node's log does not begin with the opening of its document",
                false => "some broadcasts or snapshots are not in the logs",
            };
            report.notes.push(format!(
                "{sign}, so the logs were judged as a window, as with --partial; `state` events \
                 show a divergence in any window"
            ));
        }
        all.stops.order();
        report.notes.extend(all.stops.into_iter().take(MAX_STOPS).map(|(_, stop)| stop));
        report.tidy(self.options.max_findings);
        quote(&mut report.findings, &self.trace, |positions| self.loader.quote(positions));
        self.second_look(report, &all.file_orders)
    }
}
