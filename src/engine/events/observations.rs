//! Reads and states, and the edits that a read must show.

use crate::datatype::{ShownOrder, Shows, is_blank};
use crate::engine::replica::PendingEdit;
use crate::engine::{Moment, ReadSite, Run, rules};
use crate::network::MsgIx;
use crate::trace::*;

impl Run {
    pub(in crate::engine) fn read(&mut self, now: Moment, read: ReadIx) {
        let Moment { doc, history, at } = now;
        self.tally.reads += 1;
        let (right, right_values) =
            (self.hold_to_reference(now, read), self.hold_values_to_reference(now, read));
        // One that has both counts once.
        self.tally.judged_reads +=
            u64::from(right_values.is_some() && doc.reads[read].value.is_none());
        let execution = &mut self.execution;
        let set = execution.network.histories[history].view.set;
        let is_known = !execution.terms.partial && !execution.replicas[history].set_unknown;
        let set = is_known.then_some([set as u64, (set >> 64) as u64]);
        let (after, is_touched) = (
            execution.network.whole(history),
            execution.replicas[history].states.of(doc.reads[read].object).is_some(),
        );
        execution.reads.place(read, ReadSite { at, after, set, right, right_values, is_touched });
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
            execution.checkpoints.offer(execution.network.whole(history), &replica.states);
            let objects = execution.references.objects(doc, &replica.states);
            let shows = objects.shows(object, value);
            execution.reads.orders.extend(objects.into_orders(read).filter(|_| shows != Shows::No));
            shows
        };
        let is_judged = shows != Shows::Unknown;
        *if is_judged { &mut self.tally.judged_reads } else { &mut self.tally.unjudged_reads } += 1;
        is_judged.then_some(shows == Shows::Yes)
    }

    /// Likewise for a read's `values`, which only some datatypes have.
    fn hold_values_to_reference(
        &mut self,
        Moment { doc, history, .. }: Moment,
        read: ReadIx,
    ) -> Option<bool> {
        let values = doc.all_values.get(&read).filter(|_| self.execution.interprets())?;
        let (Read { object, value, .. }, values) = (doc.reads[read], doc.shown.get(*values));
        self.execution.references.prepare(doc, object);
        let (replica, references) = (&self.execution.replicas[history], &self.execution.references);
        // A later operation may yet show what the object is, but it is empty here. Beside a `value`,
        // `values` may be a logger's own field, unless the datatype is known to have them.
        let untouched =
            || (replica.states.of(object).is_none() && value.is_none()).then(|| is_blank(values));
        let right = references
            .objects(doc, &replica.states)
            .shows_values(object, values)
            .or_else(untouched);
        let right = right.filter(|_| replica.stop.is_none());
        self.execution.reads.has_untyped_values |=
            right.is_none() && references.get(object).is_none();
        self.tally.unjudged_reads += u64::from(right.is_none() && value.is_none());
        right
    }

    /// Keeps what `edit_takes_effect` will need at the author's next read.
    pub(super) fn expect_edit(
        &mut self,
        Moment { doc, history, .. }: Moment,
        send: SendIx,
        message: MsgIx,
    ) {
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

    /// States are compared at the end, by version.
    pub(in crate::engine) fn state(&mut self, now: Moment, state: StateIx) {
        *self.execution.state_sites.reach(state) = Some(self.execution.network.whole(now.history));
        self.blame.state(now.history, state);
    }
}
