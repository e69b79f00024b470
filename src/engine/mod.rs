//! Judging one document.
//!
//! The `schedule` says whose event comes next. `events` carries it out on the [`Execution`], and
//! asks the `rules` that apply there, which only decide. What a [`Violation`] follows from is then
//! worked out by `blame`, and `fold` makes one finding of each fault and all that follows from it.
//!
//! A [`Run`] can be advanced while its document still grows. It then stays valid only as long as it
//! meets no violation, because a later line can change what that is; those that are reported
//! always come from a run over all the events there are.

mod blame;
mod checkpoints;
mod ending;
mod events;
mod execution;
mod fold;
#[cfg(test)]
mod growth;
mod progress;
mod reads;
mod replica;
mod resend;
mod rules;
mod schedule;
mod snapshots;
mod status;
mod versions;
mod violation;

pub(crate) use execution::Execution;
pub(crate) use fold::{Folding, Root, fold};
pub(crate) use progress::Readiness;
pub(crate) use reads::ReadSite;
pub(crate) use replica::Stop;
pub(crate) use schedule::{Awaited, Wait, source};
pub(crate) use status::{RuleStatus, RuleStatuses, Tally};
pub(crate) use versions::{Divergence, Versions};
pub(crate) use violation::*;

use blame::Blame;
use checkpoints::Checkpoints;
use schedule::Schedule;

use crate::collections::{Index, Sort};
use crate::datatype::Custom;
use crate::network::{HistoryIx, MsgIx, Prefix};
use crate::rule::{Level, Levels, Rule};
use crate::trace::*;

/// What a document is judged under.
#[derive(Clone)]
pub(crate) struct Terms {
    pub settings: Settings,
    /// Each node's log may be any window of its history.
    pub partial: bool,
    /// Some document has shown the logs to be a window, so they are judged as with `partial`.
    pub is_window: bool,
    pub levels: Levels,
    /// The logs were cut off while they were still being written.
    pub was_stopped: bool,
    pub custom: Option<Custom>,
}

impl Terms {
    /// Whether the user lets deliveries without a broadcast pass.
    pub fn tolerates_orphans(&self) -> bool {
        self.levels.of(Rule::DeliveryHasACause) < Level::Deny && !self.settings.preset
    }

    /// Whether a document shows itself to be a window, though the user has not said so. Taking
    /// it for whole would mean comparing reads on messages that are not known.
    pub fn finds_window(&self, doc: &Doc) -> bool {
        let starts_late = |log: &Log| {
            let mut steps = log.events.iter().map(|event| event.step());
            let first = steps.find(|step| !matches!(step, Step::Note(_) | Step::State(_)));
            first.is_some_and(|first| first != Step::Restart) && !log.is_states_only()
        };
        self.settings.preset && doc.logs.values().any(starts_late)
            || self.tolerates_orphans() && doc.has_orphans()
    }

    /// Whether a document can be judged while it grows. A later line may show it to be a window.
    pub fn allow_keeping_up(&self) -> bool {
        self.partial || !self.settings.preset && !self.tolerates_orphans()
    }
}

/// A document in the course of being judged.
pub(crate) struct Run {
    schedule: Schedule,
    pub execution: Execution,
    pub violations: Vec<Violation>,
    blame: Blame,
    pub tally: Tally,
    /// Room for the messages of a merge, kept from one to the next.
    news: Vec<MsgIx>,
}

impl Run {
    pub fn new(doc: &Doc, mut terms: Terms) -> Self {
        let expects_broadcasts = !terms.partial && !terms.settings.preset;
        terms.partial = terms.partial || terms.is_window || terms.finds_window(doc);
        let (schedule, violations, blame, tally, news) = Default::default();
        Self {
            schedule,
            execution: Execution::new(doc, terms, expects_broadcasts),
            violations,
            blame,
            tally,
            news,
        }
    }

    /// Judges a whole document. Its `trace`, once that is complete, tells where lines are lost.
    pub fn complete(doc: &Doc, terms: Terms, trace: Option<&Trace>) -> Self {
        let mut run = Self::new(doc, terms);
        run.execution.checkpoints = Checkpoints::of(doc);
        run.finish(doc, trace);
        run
    }

    /// Judges a document that will still grow. The events of a node in `horizons` are known to
    /// be in their final order only up to the index given.
    pub fn so_far(doc: &Doc, terms: Terms, horizons: &[(NodeIx, usize)]) -> Self {
        if horizons.is_empty() {
            return Self::complete(doc, terms, None);
        }
        let mut run = Self::new(doc, terms);
        run.enrol(doc);
        horizons.iter().for_each(|&(node, end)| run.schedule.stop_at(node, end));
        run.run_ready(doc);
        run.compare_states(doc);
        run
    }

    /// Whether a document can be judged while it grows.
    pub fn can_keep_up(doc: &Doc) -> bool {
        !doc.reordered && doc.resends.is_empty() && doc.shared_snapshots.is_empty()
    }

    /// Judges what the document's events allow so far.
    pub fn advance(&mut self, doc: &Doc) {
        self.enrol(doc);
        self.schedule.resume(&doc.dirty);
        self.run_ready(doc);
    }

    /// Whether finishing now might show a violation that no later event can undo.
    pub fn has_loose_ends(&self) -> bool {
        self.schedule.is_waiting() || self.execution.has_loose_ends()
    }

    /// Judges the rest of the document. Its `trace`, once that is complete, tells where lines are lost.
    pub fn finish(&mut self, doc: &Doc, trace: Option<&Trace>) {
        self.enrol(doc);
        // By name, so that where a cycle is broken does not depend on the order of lines.
        let mut nodes = Vec::from_iter(doc.logs.keys());
        nodes.order_by_key(|&node| doc.node_names.get(node));
        self.schedule.end_input(&nodes);
        self.run_ready(doc);
        for node in nodes {
            while let Some(waits) = self.schedule.cycle_from(doc, node, &self.execution.current) {
                self.break_cycle(doc, waits);
                self.run_ready(doc);
            }
        }
        self.conclude(doc, trace);
    }

    /// The divergences between `state` events, once the run has finished.
    pub fn divergences(&self) -> &[Divergence] {
        &self.blame.divergences.all
    }

    fn enrol(&mut self, doc: &Doc) {
        for node in (self.execution.current.len()..doc.logs.len()).map(NodeIx::new) {
            self.execution.start(node, 0);
            self.schedule.add(node);
        }
    }

    /// Lets each node that is ready run as far as it can.
    fn run_ready(&mut self, doc: &Doc) {
        while let Some((node, mut next, end)) = self.schedule.next_turn() {
            let (mut history, mut awaited) = (self.execution.current[node], None);
            while let Some(&event) = doc.logs[node].events.get(next).filter(|_| next < end) {
                if event.step() == Step::Restart {
                    history = self.execution.restart(node, next);
                } else if let Err(what) = self.step(doc, history, event) {
                    awaited = Some(what);
                    break;
                }
                next += 1;
            }
            self.schedule.end_turn(node, next, awaited);
        }
    }

    /// Carries out an event, unless it has to wait.
    #[inline(always)]
    fn step(&mut self, doc: &Doc, history: HistoryIx, event: Event) -> Result<(), Awaited> {
        let now = Moment { doc, history, at: event.at };
        match event.step() {
            Step::Deliver(id) => {
                let message = self.deliverable(doc, id)?;
                self.deliver(now, message, None);
            }
            Step::DeliverCopy(copy) => {
                let message = self.deliverable(doc, doc.copies[copy].id)?;
                self.deliver(now, message, Some(copy));
            }
            Step::Broadcast(send) => self.broadcast(now, send),
            Step::Read(read) => self.read(now, read),
            Step::Snapshot(snapshot) => self.snapshot(now, snapshot),
            Step::Merge(snapshot) => {
                let will_come = !self.schedule.input_ended || doc.taken(snapshot).is_some();
                let is_shared = doc.shared_snapshots.contains(&snapshot);
                if will_come && !is_shared && !self.execution.snapshots.is_settled(snapshot) {
                    return Err(Awaited::Snapshot(snapshot));
                }
                self.merge(now, snapshot);
            }
            Step::Error(text) => self.error(now, text),
            Step::State(state) => self.state(now, state),
            Step::Saved => self.saved(now),
            Step::Loaded => self.loaded(now),
            Step::Note(_) | Step::Restart | Step::Receive(_) => {}
        }
        Ok(())
    }

    #[inline(always)]
    fn deliverable(&mut self, doc: &Doc, id: IdIx) -> Result<MsgIx, Awaited> {
        if let Some(message) = self.execution.message(id) {
            return Ok(message);
        }
        let never_comes =
            self.schedule.input_ended && doc.send_of(id).is_none() || doc.is_anonymous(id);
        match never_comes || self.execution.resends.is_shared(id) {
            true => Ok(self.execution.message_or_new(id)),
            false => Err(Awaited::Broadcast(id)),
        }
    }

    /// Keeps what a rule has decided, if it is broken.
    #[inline(always)]
    fn report(&mut self, now: Moment, broken: Option<ViolationKind>) {
        if let Some(kind) = broken {
            self.report_after(now.doc, self.execution.network.whole(now.history), now.at, kind);
        }
    }

    /// Keeps a violation that showed at the event `at`, after the deliveries of `prefix`.
    #[cold]
    fn report_after(&mut self, doc: &Doc, prefix: Prefix, at: EventIx, kind: ViolationKind) {
        let mut violation = Violation::new(prefix, at, kind);
        violation.follows = self.blame.trace(doc, &self.execution, &self.violations, &violation);
        if self.execution.terms.was_stopped {
            violation.doubt();
        }
        self.tally.is_broken[violation.rule as usize] = true;
        self.violations.push(violation);
    }
}

/// What is left of a run that has finished.
pub(crate) struct Outcome {
    pub execution: Execution,
    pub violations: Vec<Violation>,
    pub tally: Tally,
}

impl From<Run> for Outcome {
    fn from(Run { execution, violations, tally, .. }: Run) -> Self {
        Self { execution, violations, tally }
    }
}

/// An event of a history.
#[derive(Clone, Copy)]
struct Moment<'a> {
    doc: &'a Doc,
    history: HistoryIx,
    at: EventIx,
}
