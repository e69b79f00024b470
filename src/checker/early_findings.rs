//! Announcing findings while the input still grows, each as soon as no later line can undo it.

use std::collections::{BTreeSet, VecDeque};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::Checker;
use crate::collections::{HashSet, Index};
use crate::diagnose::{JudgedDoc, quote};
use crate::engine::{Run, Violation, ViolationKind, fold};
use crate::error::Result;
use crate::input::Follower;
use crate::report::Finding;
use crate::rule::Rule;
use crate::trace::{Doc, DocIx, EventIx, NodeIx, Step};

/// A document that may have a fault is judged anew from its start. After each such look, this
/// many times as long is left to reading, so that a long run does not fall behind.
const REST: u32 = 4;
/// Numbered lines may come in any order, so a gap in the numbers may still be filled. This is how
/// long that is waited for.
const PATIENCE: Duration = Duration::from_secs(5);
/// The same, where a node's numbers have several gaps and no line has come late to fill one.
const SHORT_PATIENCE: Duration = Duration::from_millis(500);

/// How many events had come by each of the last few moments.
#[derive(Default)]
struct Arrivals(VecDeque<(Instant, usize)>);

impl Arrivals {
    fn note(&mut self, events: usize) {
        if self.0.back().is_none_or(|(last, _)| last.elapsed() > SHORT_PATIENCE / 10) {
            self.0.push_back((Instant::now(), events));
        }
        while self.0.get(1).is_some_and(|(moment, _)| moment.elapsed() > PATIENCE) {
            self.0.pop_front();
        }
    }

    fn is_younger(&self, event: EventIx, age: Duration) -> bool {
        let mut old = self.0.iter().rev().filter(|(moment, _)| moment.elapsed() > age);
        old.next().is_none_or(|&(_, events)| event.ix() >= events)
    }
}

impl Checker {
    /// Reads until the input ends or `stop` is set.
    pub(crate) fn follow(
        &mut self,
        paths: &[PathBuf],
        stop: Arc<AtomicBool>,
        announce: &mut dyn FnMut(&Finding),
    ) -> Result<()> {
        self.start_monitoring();
        let mut follower = Follower::start(paths, &mut self.loader, &mut self.trace, stop.clone())?;
        let (mut needs_recheck, mut announced) = (BTreeSet::new(), HashSet::default());
        let (mut next_look, mut arrivals) = (Instant::now(), Arrivals::default());
        while follower.poll(&mut self.loader, &mut self.trace)? {
            self.live.keep_up(&mut self.trace, &self.options, |doc| needs_recheck.extend([doc]));
            arrivals.note(self.trace.positions.len());
            let start = Instant::now();
            let is_time = start >= next_look;
            if self.must_forget() {
                // Reading it all again would take the memory that forgetting saves.
                self.loader.remember(None);
            }
            if self.must_forget() || is_time && self.monitor_is_due() {
                self.monitor()?.iter().for_each(&mut *announce);
                next_look = Instant::now() + start.elapsed() * REST;
            }
            if needs_recheck.is_empty() || !is_time || announced.len() >= self.options.max_findings
            {
                continue;
            }
            self.trace.settle()?;
            self.excuse_garbled_operations();
            let mut findings = Vec::new();
            needs_recheck.retain(|&doc| {
                let horizons = self.horizons(&self.trace.docs[doc], &arrivals);
                findings.extend(self.certain(doc, &horizons, &mut announced));
                // Time alone will move them.
                !horizons.is_empty()
            });
            quote(&mut findings, &self.trace, |positions| self.loader.quote(positions));
            findings.iter().for_each(&mut *announce);
            next_look = Instant::now() + start.elapsed() * REST;
        }
        self.options.was_stopped = stop.load(Ordering::Relaxed);
        Ok(())
    }

    /// For each node with a gap in its numbers that may still be filled, how many of its events come
    /// before that. A first number above 1 counts as a gap.
    fn horizons(&self, doc: &Doc, arrivals: &Arrivals) -> Vec<(NodeIx, usize)> {
        Vec::from_iter(doc.logs.keys().filter_map(|node| {
            let at_start = self.trace.may_start_earlier(doc, node).then_some(0);
            let gaps = || at_start.into_iter().chain(self.trace.gaps(doc, node).map(|gap| gap.0));
            let is_habit = !doc.reordered && gaps().nth(1).is_some();
            let patience = if is_habit { SHORT_PATIENCE } else { PATIENCE };
            let is_open =
                |&next: &usize| arrivals.is_younger(doc.logs[node].events[next].at, patience);
            Some((node, gaps().find(is_open)?))
        }))
    }

    /// The findings of a document that are certain by now and not in `announced`.
    fn certain(
        &self,
        index: DocIx,
        horizons: &[(NodeIx, usize)],
        announced: &mut HashSet<(EventIx, Rule)>,
    ) -> Vec<Finding> {
        let (doc, terms) = (&self.trace.docs[index], self.options.terms(self.trace.settings));
        let mut findings_of = |run: Run, is_certain: &dyn Fn(&Violation) -> bool| {
            let levels = &self.options.levels;
            let mut roots = fold(&run.execution, &run.violations, doc, levels, usize::MAX).roots;
            roots.retain(|root| {
                let violation = &run.violations[root.violation];
                let has_room = announced.len() < self.options.max_findings;
                is_certain(violation)
                    && has_room
                    && announced.insert((violation.at, violation.kind.rule()))
            });
            let mut judged = JudgedDoc::new(&self.trace, (index, doc), run);
            Vec::from_iter(roots.iter().map(|root| judged.finding(root)))
        };
        // A log that may still get its beginning is a window for now.
        let mut window = terms.clone();
        window.partial |= horizons.iter().any(|&(_, known)| known == 0);
        let first_gaps = horizons.iter().filter_map(|&(node, known)| match known {
            0 => Some((node, self.trace.gaps(doc, node).next()?.0)),
            _ => Some((node, known)),
        });
        let before_gaps = Run::so_far(doc, window, &Vec::from_iter(first_gaps));
        let mut findings = findings_of(before_gaps, &|violation| violation.kind.is_final());
        if !horizons.is_empty() {
            let whole = Run::so_far(doc, terms, &[]);
            findings.extend(findings_of(whole, &|it| self.outlasts_gaps(doc, it) == Some(true)));
        }
        findings
    }

    /// Whether `violation` stays one, whatever lines are missing.
    fn outlasts_gaps(&self, doc: &Doc, violation: &Violation) -> Option<bool> {
        use ViolationKind::*;
        let (node, index) = doc.find_event(violation.at)?;
        let gaps = self.trace.gaps(doc, node).map(|gap| gap.0);
        let since_gap = gaps.take_while(|&next| next <= index).last().unwrap_or(0);
        let events = &doc.logs[node].events;
        let mut just_before = events[since_gap..index].iter();
        // A restart between two equal events would excuse the second.
        Some(match (&violation.kind, events[index].step()) {
            (RepeatedBroadcast { first, .. }, _) => just_before.any(|event| event.at == *first),
            (RepeatedDelivery { .. }, Step::Deliver(id)) => {
                just_before.any(|event| matches!(event.step(), Step::Deliver(same) if same == id))
            }
            (kind, _) => matches!(kind, SharedId { .. } | OtherPayload { .. } | Error { .. }),
        })
    }
}
