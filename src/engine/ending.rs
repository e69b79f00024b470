//! The rules that are asked only once every event is in.

use super::execution::Suspended;
use super::rules::{self, Act, Timing};
use super::{Cause, Moment, Run, Versions, ViolationKind};
use crate::collections::{HashMap, HashSet, Index};
use crate::datatype::{Datatype, Objection, WholeRun};
use crate::network::{HistoryIx, Prefix};
use crate::rule::{Level, Rule};
use crate::trace::{Doc, EventIx, NodeIx, Order, SendIx, StateIx, Step, Trace};

impl Run {
    pub(super) fn conclude(&mut self, doc: &Doc, trace: Option<&Trace>) {
        if self.execution.has_cycle && self.execution.terms.settings.order == Order::Causal {
            self.recheck_hb_consistent(doc);
        }
        self.compare_states(doc);
        self.check_durability(doc, trace);
        if self.execution.terms.partial {
            self.settle_suspended(doc);
            return self.check_window_reads(doc, trace);
        }
        let is_cut = &|event| trace.is_some_and(|trace| trace.is_cut(event));
        self.report_all(doc, rules::deliver_locally(&self.execution, doc, is_cut));
        if self.execution.interprets() {
            doc.objects
                .keys()
                .for_each(|object| _ = self.execution.references.prepare(doc, object));
            self.ask_datatypes(doc);
            let current = self.execution.current(doc).into_iter();
            let stopped =
                current.filter(|&history| self.execution.replicas[history].stop.is_some());
            self.tally.uncompared_states += stopped.count() as u64;
            self.report_all(doc, rules::sec_convergence::of_final_states(&self.execution, doc));
        }
        // These two cost something even when all is well, so they are asked only if they are on.
        let levels = self.execution.terms.levels;
        if levels.of(Rule::EventualDelivery) > Level::Allow {
            self.report_all(doc, rules::eventual_delivery(&self.execution, doc));
        }
        if levels.of(Rule::Agreement) > Level::Allow {
            self.report_all(doc, rules::agreement(&self.execution, doc));
        }
        if !doc.receipts.is_empty() {
            for history in self.execution.current(doc) {
                let (broken, unjudged) = rules::received_is_applied(&self.execution, doc, history);
                self.tally.unjudged_receipts += unjudged;
                self.report_all(doc, broken);
            }
        }
    }

    pub(super) fn compare_states(&mut self, doc: &Doc) {
        let site = |run: &Run, state: StateIx| {
            let reached = run.execution.state_sites.get(state).copied().flatten();
            reached.unwrap_or_else(|| {
                run.execution.network.whole(run.execution.current[doc.states[state].node])
            })
        };
        let (mut authors, mut met) = (HashMap::default(), HashSet::default());
        for (state, event) in doc.states.iter() {
            let Some(id) = event.edits_as.filter(|&id| met.insert((id, event.node))) else {
                continue;
            };
            let now = Moment { doc, history: site(self, state).history, at: event.at };
            let act = Act::EditAs { state, first: *authors.entry(id).or_insert(state) };
            self.report(now, rules::msg_id_unique(&self.execution, now, act));
        }
        for group in Versions::of(doc).groups(doc) {
            let (compared, differing) =
                rules::sec_convergence::of_version(&self.execution, doc, group);
            self.tally.states_compared += compared;
            let (divergences, next) = (&mut self.blame.divergences, self.violations.len() as u32);
            divergences.heal(&self.execution, doc, group);
            let known = differing
                .first()
                .and_then(|&pair| divergences.assign(&self.execution, doc, group, pair, next));
            self.blame.comparing = known.map(Cause::Violation);
            for [other, state] in differing {
                self.report_after(
                    doc,
                    site(self, state),
                    doc.states[state].at,
                    ViolationKind::VersionDiffers { state, other },
                );
            }
        }
    }

    fn check_durability(&mut self, doc: &Doc, trace: Option<&Trace>) {
        if self.tally.loads == 0 {
            return;
        }
        let is_whole = !self.execution.terms.partial;
        let known =
            if is_whole { HashSet::default() } else { self.known_storage_events(doc, trace) };
        let (broken, unjudged) =
            rules::durability(&self.execution, &|at| is_whole || known.contains(&at));
        self.tally.unjudged_loads = unjudged;
        self.report_all(doc, broken);
    }

    /// The `saved` and `loaded` events of a window that can be relied on. A lost line may be a
    /// delivery or a restart. A merge delivers nothing here, so more may be loaded than is known.
    fn known_storage_events(&self, doc: &Doc, trace: Option<&Trace>) -> HashSet<EventIx> {
        let (mut known, mut by_node) = (HashSet::default(), HashMap::default());
        for (history, held) in self.execution.network.histories.iter() {
            let gaps = by_node.entry(held.node).or_insert_with(|| gaps(doc, held.node, trace));
            let events = (held.events.start..).zip(self.execution.events_of(doc, history));
            let mut has_merged = false;
            for (_, event) in events.take_while(|(index, _)| gaps.binary_search(index).is_err()) {
                has_merged |= matches!(event.step(), Step::Merge(_));
                if event.step() == Step::Saved || event.step() == Step::Loaded && !has_merged {
                    known.insert(event.at);
                }
            }
        }
        known
    }

    fn check_window_reads(&mut self, doc: &Doc, trace: Option<&Trace>) {
        let (mut broken, mut by_node) = (rules::Broken::new(), HashMap::default());
        for (history, held) in
            self.execution.network.histories.iter().filter(|_| !doc.reads.is_empty())
        {
            let gaps = by_node.entry(held.node).or_insert_with(|| gaps(doc, held.node, trace));
            self.tally.reads_held_to_previous +=
                rules::reads_follow_on(&self.execution, doc, history, gaps, &mut broken);
        }
        self.report_all(doc, broken);
    }

    fn report_all(&mut self, doc: &Doc, broken: rules::Broken) {
        for (history, at, kind) in broken {
            self.report(Moment { doc, history, at }, Some(kind));
        }
    }

    /// A message on a cycle is delivered before its predecessors are known, so start over.
    fn recheck_hb_consistent(&mut self, doc: &Doc) {
        let known = HashSet::from_iter(self.violations.iter().filter_map(|violation| {
            let ViolationKind::TooLate { message, .. } = violation.kind else { return None };
            Some((violation.history, message))
        }));
        for history in self.execution.network.histories.keys() {
            let mut late = self.execution.network.late_deliveries(history);
            late.retain(|&(_, message, _)| !known.contains(&(history, message)));
            let sites = if late.is_empty() {
                Vec::new()
            } else {
                self.execution.delivery_sites(doc, history)
            };
            for (position, message, early) in late {
                if let Some(kind) = rules::hb_consistent(Order::Causal, message, early, true) {
                    let after = Prefix { history, len: position + 1 };
                    self.report_after(doc, after, sites[position as usize].1, kind);
                }
            }
        }
    }

    /// In a window, a delivery is too early only if what it overtook is logged after it.
    fn settle_suspended(&mut self, doc: &Doc) {
        let (order, mut sites) = (self.execution.terms.settings.order, HashMap::default());
        for suspended in std::mem::take(&mut self.execution.suspended) {
            let (after, at, timing) = match suspended {
                Suspended::Dep { after, at, message, dep } => {
                    if !self.execution.has_delivered(after.history, dep) {
                        continue;
                    }
                    (after, at, Timing::BeforeDep { message, dep })
                }
                Suspended::Overtook { history, early, late } => {
                    let sites = sites.entry(history).or_insert_with(|| {
                        let sites = (1..).zip(self.execution.delivery_sites(doc, history));
                        HashMap::from_iter(sites.map(|(len, (message, at))| (message, (len, at))))
                    });
                    let Some((len, at)) = sites.remove(&early) else { continue };
                    let timing =
                        Timing::Before { message: early, missing: late, also_missed_by: None };
                    (Prefix { history, len }, at, timing)
                }
            };
            let broken =
                [rules::causal_delivery(order, &timing), rules::declared_order(order, &timing)];
            broken.into_iter().flatten().for_each(|kind| self.report_after(doc, after, at, kind));
        }
    }

    /// Asks each datatype that the document has about its rule on the whole run.
    fn ask_datatypes(&mut self, doc: &Doc) {
        for &datatype in Datatype::ALL {
            let is_used = || doc.objects.values().any(|object| object.datatype == Some(datatype));
            let Some((rule, decide)) = datatype.definition().final_rule.filter(|_| is_used())
            else {
                continue;
            };
            let execution = &mut self.execution;
            let conclusion = decide(WholeRun {
                doc,
                network: &execution.network,
                references: &mut execution.references,
                orders: &execution.reads.orders,
                reused: &execution.resends.reused,
                leaps: &execution.snapshots.leaps,
            });
            self.tally.gaps.extend(conclusion.gap.map(|why| (rule, why)));
            for objection in conclusion.objections {
                let (after, at) = self.last_involved(doc, &*objection);
                self.report_after(doc, after, at, ViolationKind::OfObject { objection });
            }
        }
    }

    /// The last read in the input that an objection rests on, or failing one the last broadcast.
    fn last_involved(&self, doc: &Doc, objection: &dyn Objection) -> (Prefix, EventIx) {
        let (execution, (reads, ops)) = (&self.execution, objection.rests_on(doc));
        let reads = reads.into_iter().filter_map(|read| execution.reads[read]);
        let sends = ops.into_iter().map(|op| doc.sent(op)).filter_map(|send| {
            let sent = execution.network.messages[execution.message(send.id)?];
            Some((send.at, Prefix { history: sent.origin?, len: sent.seen }))
        });
        let first =
            || (doc.sends[SendIx::new(0)].at, Prefix { history: HistoryIx::new(0), len: 0 });
        let last = reads.map(|site| (site.at, site.after)).max().or_else(|| sends.max());
        let (at, after) = last.unwrap_or_else(first);
        (after, at)
    }
}

/// The indexes of a node's events before which its numbers skip. Only a complete `trace` can tell
/// that other documents have used those numbers.
fn gaps(doc: &Doc, node: NodeIx, trace: Option<&Trace>) -> Vec<usize> {
    let alone = Trace::default();
    Vec::from_iter(trace.unwrap_or(&alone).gaps(doc, node).map(|(index, ..)| index))
}
