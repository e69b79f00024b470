//! What each event does to the execution, and which rules are asked about it. This file has
//! broadcasts and deliveries.

mod observations;
mod shortcuts;
mod transfers;

use super::execution::Suspended;
use super::rules::{self, Act, Outcome, Timing};
use super::{Awaited, Moment, Run, Wait};
use crate::datatype::Failure;
use crate::network::{Disorder, MsgIx};
use crate::trace::*;

impl Run {
    #[inline(never)]
    pub(super) fn broadcast(&mut self, now: Moment, send: SendIx) {
        let (doc, history, id) = (now.doc, now.history, now.doc.sends[send].id);
        if let repeated @ Some(_) =
            rules::histories_distinct(&self.execution, now, Act::Broadcast(send))
        {
            return self.report(now, repeated);
        }
        let message = self.execution.message_or_new(id);
        self.report(now, rules::msg_id_unique(&self.execution, now, Act::Broadcast(send)));
        if !self.execution.resends.is_shared(id) {
            self.execution.network.broadcast(history, message);
        }
        self.tally.messages += 1;
        self.tally.unjudged_messages += u64::from(self.execution.replicas[history].stop.is_some());
        let broken = rules::broadcast_only_valid_msgs(&mut self.execution, now, send, message);
        if !broken.is_empty() {
            broken.into_iter().for_each(|kind| self.report(now, Some(kind)));
        }
        self.execution.references.note_sent(doc, doc.sends[send].ops);
        if !doc.edits.is_empty() && doc.edits.contains_key(&send) && self.execution.interprets() {
            self.expect_edit(now, send, message);
        }
        self.schedule.wake(Awaited::Broadcast(id));
        if self.execution.terms.settings.implicit() {
            self.deliver(now, message, None);
        } else {
            self.execution.replicas[history].expect_locally(message, now.at);
        }
    }

    /// A delivery that is logged, or implied by a broadcast.
    #[inline(always)]
    pub(super) fn deliver(&mut self, now: Moment, message: MsgIx, copy: Option<CopyIx>) {
        self.tally.deliveries += 1;
        self.report(now, rules::delivery_has_a_cause(&self.execution, now, Act::Deliver(message)));
        if let Some(copy) = copy {
            self.deliver_copy(now, message, copy);
        }
        match rules::histories_distinct(&self.execution, now, Act::Deliver(message)) {
            None => self.deliver_new(now, message),
            repeated => {
                self.execution.replicas[now.history].note_delivery(message);
                self.report(now, repeated);
            }
        }
    }

    #[inline(never)]
    fn deliver_copy(&mut self, now: Moment, message: MsgIx, copy: CopyIx) {
        let is_shared = self.execution.resends.is_shared(now.doc.copies[copy].id);
        self.tally.unjudged_payloads += u64::from(is_shared);
        self.execution.first_copies.entry(message).or_insert((copy, now.at));
        for op in &now.doc.ops[self.execution.ops_of(now.doc, message)] {
            self.execution.references.prepare(now.doc, op.object);
        }
        if let changed @ Some(_) =
            rules::delivery_has_a_cause(&self.execution, now, Act::Copy(message, copy))
        {
            self.report(now, changed);
            self.execution.halt(
                now.history,
                now.at,
                "it delivered a payload that was never broadcast",
            );
        }
    }

    /// Delivers a message that the history lacks.
    #[inline(never)]
    fn deliver_new(&mut self, now: Moment, message: MsgIx) {
        let (Moment { doc, history, .. }, execution) = (now, &mut self.execution);
        execution.replicas[history].note_delivery(message);
        let id = execution.network.messages[message].id;
        let Some(send) = doc.send_of(id).filter(|_| !execution.resends.is_shared(id)) else {
            return self.deliver_unknown(now, message, id);
        };
        match doc.deps_of(send) {
            [] => {
                if let Some(disorder) = self.execution.network.deliver(history, message) {
                    self.out_of_order(now, message, disorder, &[]);
                }
            }
            deps => self.deliver_after(now, message, deps),
        }
        self.blame.delivered(doc, &self.execution, history, message, true);
        if self.execution.interprets() {
            self.apply(now, message, send);
        }
    }

    /// Tells the network of a delivery that has `deps`, or may have no known sender.
    #[inline(never)]
    fn deliver_after(&mut self, now: Moment, message: MsgIx, deps: &[IdIx]) {
        let mut unmet = Vec::new();
        for &dep in deps.iter().filter(|&&dep| !self.execution.has_delivered(now.history, dep)) {
            unmet.push(dep);
        }
        let disorder = self.execution.network.deliver(now.history, message);
        if disorder.is_some() || !unmet.is_empty() {
            self.out_of_order(now, message, disorder.unwrap_or_default(), &unmet);
        }
    }

    /// Delivers a message that has no broadcast, or several.
    #[inline(never)]
    fn deliver_unknown(&mut self, now: Moment, message: MsgIx, id: IdIx) {
        let Moment { doc, history, at } = now;
        let is_unlogged = self.execution.terms.settings.preset && doc.send_of(id).is_none();
        self.deliver_after(now, message, &[]);
        self.blame.delivered(doc, &self.execution, history, message, is_unlogged);
        if doc.is_anonymous(id) {
            return self.execution.replicas[history].states.deliver_anonymous(id);
        }
        self.tally.unlogged_senders += u64::from(is_unlogged);
        let because = match doc.send_of(id) {
            None if is_unlogged => "it delivered a message whose sender is not logged",
            Some(_) => "it delivered a message whose id is shared",
            None => "it delivered a message that was never broadcast",
        };
        self.execution.halt(history, at, because);
        self.tally.unjudged_deliveries += 1;
    }

    #[cold]
    fn out_of_order(&mut self, now: Moment, message: MsgIx, disorder: Disorder, unmet: &[IdIx]) {
        let (Moment { history, at, .. }, order) = (now, self.execution.terms.settings.order);
        let is_window = self.execution.terms.partial;
        if let Some(missing) = disorder.missing.filter(|_| !is_window) {
            let early =
                Timing::Before { message, missing, also_missed_by: disorder.missed_before_by };
            self.report(now, rules::causal_delivery(order, &early));
            self.report(now, rules::declared_order(order, &early));
        }
        if let Some(early) = disorder.overtaken_by {
            self.report(now, rules::hb_consistent(order, message, early, false));
            let overtook = Suspended::Overtook { history, early, late: message };
            self.execution.suspended.extend(is_window.then_some(overtook));
        }
        if is_window {
            // Any of them may be the one whose delivery is logged later.
            let after = self.execution.network.whole(history);
            let deps = unmet.iter().map(|&dep| Suspended::Dep { after, at, message, dep });
            self.execution.suspended.extend(deps);
        } else if let Some(&dep) = unmet.first() {
            self.report(now, rules::declared_order(order, &Timing::BeforeDep { message, dep }));
        }
    }

    /// The paper's `apply_operations`, one message at a time.
    #[inline(always)]
    fn apply(&mut self, now: Moment, message: MsgIx, send: SendIx) {
        let (Moment { doc, history, at }, execution) = (now, &mut self.execution);
        if !doc.unknown_ops.is_empty() && doc.unknown_ops.contains(&send) {
            execution.halt(history, at, "it delivered a message whose operations are not logged");
        }
        let replica = &mut execution.replicas[history];
        if replica.stop.is_some() {
            self.tally.unjudged_deliveries += 1;
            return;
        }
        for op in doc.sends[send].ops.iter() {
            let outcome = match execution.resends.creates_reused(doc, op) {
                true => Err(Failure::Unknown("it delivered a list element whose id is reused")),
                false => execution.references.interpret(doc, op, &mut replica.states),
            };
            if let Err(failure) = outcome {
                return self.fail(now, message, op, failure);
            }
        }
    }

    #[cold]
    fn fail(&mut self, now: Moment, message: MsgIx, op: OpIx, failure: Failure) {
        let (Moment { history, at, .. }, execution) = (now, &mut self.execution);
        if let Failure::Unknown(because) = failure {
            self.tally.unjudged_deliveries += 1;
            execution.halt(history, at, because);
        }
        execution.halt(history, at, "an operation could not be applied");
        self.report(now, rules::sec_progress(Outcome::Reference { message, op, failure }));
    }

    /// The implementation reported an error, so nothing is known of its state from here on.
    pub(super) fn error(&mut self, now: Moment, text: ValueIx) {
        self.report(now, rules::sec_progress(Outcome::Implementation(text)));
        self.execution.replicas[now.history].set_unknown = true;
        self.execution.halt(now.history, now.at, "the implementation reported an error");
    }

    /// Reports a cycle of waits, and lets the first of them end.
    pub(super) fn break_cycle(&mut self, doc: &Doc, waits: Box<[Wait]>) {
        let Wait { history, at, awaited } = waits[0];
        self.execution.has_cycle = true;
        match awaited {
            Awaited::Broadcast(id) => _ = self.execution.message_or_new(id),
            Awaited::Snapshot(snapshot) => self.execution.snapshots.give_up(snapshot),
        }
        let broken =
            rules::causal_delivery(self.execution.terms.settings.order, &Timing::Cycle(waits));
        self.report(Moment { doc, history, at }, broken);
        self.schedule.wake(awaited);
    }
}
