//! What each event does to the execution, and which rules are asked about it.

use super::execution::Suspended;
use super::replica::PendingEdit;
use super::rules::{self, Act, Outcome, Timing};
use super::snapshots::{Joined, Snapshot};
use super::{Awaited, Moment, ReadSite, Run, Wait};
use crate::datatype::{Failure, ShownOrder, Shows};
use crate::network::{Disorder, Merged, MsgIx, Prefix};
use crate::trace::*;

impl Run {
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
        for broken in rules::broadcast_only_valid_msgs(&mut self.execution, now, send, message) {
            self.report(now, Some(broken));
        }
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

    /// Keeps what `edit_takes_effect` will need at the author's next read.
    fn expect_edit(&mut self, Moment { doc, history, .. }: Moment, send: SendIx, message: MsgIx) {
        self.tally.edits += 1;
        let seen = self.execution.network.histories[history].len();
        let (replica, reads) = (&mut self.execution.replicas[history], &self.execution.reads);
        let is_fresh = |read: &ReadIx| reads[*read].is_some_and(|site| site.after.len == seen);
        let read_before = replica.last_read.filter(is_fresh);
        let object = doc.ops[doc.sends[send].ops].first().map(|op| op.object);
        let object = object.or(read_before.map(|read| doc.reads[read].object));
        let read_before = read_before.filter(|&read| Some(doc.reads[read].object) == object);
        let is_known = replica.stop.is_none() && (object.is_some() || seen == 0);
        let states_before = is_known.then(|| replica.states.clone());
        // An earlier edit that is still on its way would take effect in between.
        let is_alone = replica.pending().next().is_none();
        let edit = PendingEdit { send, message, object, seen, read_before, states_before };
        replica.edit = is_alone.then(|| Box::new(edit));
    }

    /// A delivery that is logged, or implied by a broadcast.
    #[inline]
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
    #[inline]
    fn deliver_new(&mut self, now: Moment, message: MsgIx) {
        let (Moment { doc, history, at }, execution) = (now, &mut self.execution);
        execution.replicas[history].note_delivery(message);
        let id = execution.network.messages[message].id;
        let send = doc.send_of(id).filter(|_| !execution.resends.is_shared(id));
        let unmet = match send.map(|send| doc.deps_of(send)) {
            None | Some([]) => Vec::new(),
            Some(deps) => {
                let unmet = deps.iter().filter(|&&dep| !execution.has_delivered(history, dep));
                Vec::from_iter(unmet.copied())
            }
        };
        let disorder = execution.network.deliver(history, message);
        if disorder.is_some() || !unmet.is_empty() {
            self.out_of_order(now, message, disorder.unwrap_or_default(), &unmet);
        }
        self.blame.delivered(doc, &self.execution, history, message, send.is_some());
        match send {
            Some(send) if self.execution.interprets() => self.apply(now, message, send),
            Some(_) => {}
            None => {
                let because = match doc.send_of(id) {
                    Some(_) => "it delivered a message whose id is shared",
                    None => "it delivered a message that was never broadcast",
                };
                self.execution.halt(history, at, because);
                self.tally.unjudged_deliveries += 1;
            }
        }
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
    #[inline]
    fn apply(&mut self, now: Moment, message: MsgIx, send: SendIx) {
        let (Moment { doc, history, at }, execution) = (now, &mut self.execution);
        let replica = &mut execution.replicas[history];
        if replica.stop.is_some() {
            self.tally.unjudged_deliveries += 1;
            return;
        }
        let failed = doc.sends[send].ops.iter().find_map(|op| {
            let outcome = match execution.resends.creates_reused(doc, op) {
                true => Err(Failure::Unknown("it delivered a list element whose id is reused")),
                false => execution.references.interpret(doc, op, &mut replica.states),
            };
            Some((op, outcome.err()?))
        });
        let Some((op, failure)) = failed else { return };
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

    pub(super) fn read(&mut self, now: Moment, read: ReadIx) {
        let Moment { doc, history, at } = now;
        self.tally.reads += 1;
        let right = self.hold_to_reference(now, read);
        let execution = &mut self.execution;
        let set = execution.network.histories[history].view.set;
        let is_known = !execution.terms.partial && !execution.replicas[history].set_unknown;
        let set = is_known.then_some([set as u64, (set >> 64) as u64]);
        execution
            .reads
            .place(read, ReadSite { at, after: execution.network.whole(history), set, right });
        self.blame.read(doc, execution, read);
        self.report(now, rules::read_matches_reference(&self.execution, doc, read));

        self.tally.uncompared_reads += u64::from(!is_known);
        let (comparisons, broken) = rules::sec_convergence::of_read(&self.execution, doc, read);
        self.tally.comparisons += comparisons;
        if let Some((later, kind)) = broken {
            self.report_after(doc, later.after, later.at, kind);
        }
        self.execution.reads.remember(doc, read);
        if doc.reads[read].value.is_some() {
            self.settle_edit(now, read);
            self.execution.replicas[history].last_read = Some(read);
        }
    }

    /// Whether a read's value is the reference state, if that can be judged.
    fn hold_to_reference(
        &mut self,
        Moment { doc, history, .. }: Moment,
        read: ReadIx,
    ) -> Option<bool> {
        let (Read { object, value, .. }, execution) = (doc.reads[read], &mut self.execution);
        let value = doc.shown.get(value.filter(|_| execution.interprets())?);
        execution.references.prepare(doc, object);
        let replica = &execution.replicas[history];
        let shows = if replica.stop.is_some() {
            let datatype = execution.datatype(doc, object);
            let is_ordered_by_reads = datatype.is_some_and(|own| own.definition().named_by_value);
            let unknown = ShownOrder { read, object, slots: None };
            execution.reads.orders.extend(is_ordered_by_reads.then_some(unknown));
            Shows::Unknown
        } else {
            let objects = execution.references.objects(doc, &replica.states);
            let shows = objects.shows(object, value);
            execution.reads.orders.extend(objects.into_orders(read));
            shows
        };
        let is_judged = shows != Shows::Unknown;
        *if is_judged { &mut self.tally.judged_reads } else { &mut self.tally.unjudged_reads } += 1;
        is_judged.then_some(shows == Shows::Yes)
    }

    fn settle_edit(&mut self, now: Moment, read: ReadIx) {
        let (doc, author) = (now.doc, &self.execution.network.histories[now.history]);
        let is_due = |edit: &mut Box<PendingEdit>| {
            edit.object.is_none_or(|edited| edited == doc.reads[read].object)
                && author.has(edit.message)
        };
        let edit = self.execution.replicas[now.history].edit.take_if(is_due);
        let Some(edit) = edit.filter(|edit| author.len() == edit.seen + 1) else { return };
        let Some(before) = rules::value_before(&self.execution, doc, &edit, read) else { return };
        self.tally.judged_edits += 1;
        let broken = rules::edit_takes_effect(doc, before, edit.send, read);
        self.report(Moment { at: doc.sends[edit.send].at, ..now }, broken);
    }

    pub(super) fn snapshot(&mut self, now: Moment, id: SnapshotIx) {
        if let shared @ Some(_) = rules::msg_id_unique(&self.execution, now, Act::Snapshot(id)) {
            return self.report(now, shared);
        }
        let prefix = self.execution.network.whole(now.history);
        let set_unknown = self.execution.replicas[now.history].set_unknown;
        self.execution.snapshots.take(id, Snapshot { prefix, set_unknown });
        self.blame.snapshot(now.history, id);
        self.schedule.wake(Awaited::Snapshot(id));
    }

    pub(super) fn merge(&mut self, now: Moment, id: SnapshotIx) {
        let Moment { doc, history, at } = now;
        if self.execution.terms.partial {
            return;
        }
        self.report(now, rules::delivery_has_a_cause(&self.execution, now, Act::Merge(id)));
        let snapshot = self.execution.snapshots.get(id);
        let Some(snapshot) = snapshot.filter(|_| !doc.shared_snapshots.contains(&id)) else {
            self.blame.unknown_merge(history, id);
            return self.lose_track(now);
        };
        self.blame.begin_merge(id);
        let (before, replica) =
            (self.execution.network.histories[history].len(), &self.execution.replicas[history]);
        let is_blank = before == 0 && replica.pending().next().is_none() && replica.stop.is_none();
        if is_blank && snapshot.prefix.len > 0 {
            self.join(now, snapshot.prefix);
        } else {
            for message in self.execution.network.news(history, snapshot.prefix) {
                self.deliver_new(now, message);
            }
        }
        let merger = &mut self.execution.network.histories[history];
        self.tally.deliveries += u64::from(merger.len() - before);
        merger.merges.push(Merged { positions: before..merger.len(), at });
        self.blame.end_merge(history, id);
        if snapshot.set_unknown {
            self.lose_track(now);
        }
    }

    fn lose_track(&mut self, now: Moment) {
        self.execution.replicas[now.history].set_unknown = true;
        self.execution.halt(now.history, now.at, "it merged a snapshot whose content is not known");
        self.tally.unknown_merges += 1;
    }

    /// Merges into a history that has done nothing yet.
    fn join(&mut self, now: Moment, snapshot: Prefix) {
        let (history, execution) = (now.history, &mut self.execution);
        let nearest = execution.snapshots.nearest_join(&execution.network, snapshot);
        self.blame.join_from(history, nearest.map(|(&prefix, _)| prefix));
        let Joined { view, states, stop } = nearest.map(|(_, at)| at.clone()).unwrap_or_default();
        let rest = execution.network.log_from(snapshot, view.delivered.len() as u32);
        execution.network.join(history, snapshot, view);
        let replica = &mut execution.replicas[history];
        (replica.states, replica.stop) =
            (states, stop.map(|stop| super::Stop { at: now.at, ..stop }));
        for message in rest {
            self.deliver_new(now, message);
        }
        let (execution, blame) = (&mut self.execution, &mut self.blame);
        execution.snapshots.joined.entry(snapshot).or_insert_with(|| {
            blame.remember_join(history, snapshot);
            let (view, replica) =
                (&execution.network.histories[history].view, &execution.replicas[history]);
            Joined { view: view.clone(), states: replica.states.clone(), stop: replica.stop }
        });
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
