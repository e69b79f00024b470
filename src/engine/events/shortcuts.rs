//! Merges that share a state instead of delivering its messages one by one.
//!
//! A delivery is *regular* if it breaks no rule and the reference can apply it. What regular
//! deliveries lead to depends on their set alone (`sec_convergence`), and another history that gets
//! them in the same order breaks no rule either. So it can take over the outcome.

use crate::collections::Bits;
use crate::datatype::Leap;
use crate::engine::snapshots::Joined;
use crate::engine::{Moment, Run, Stop};
use crate::network::{HistoryIx, MsgIx, Prefix};
use crate::trace::{Doc, SnapshotIx};

/// A hub's state is kept after so many messages, for snapshots that are merged out of order.
const STRIDE: u32 = 256;

impl Run {
    /// Merges into a history that has done nothing yet.
    pub(super) fn join(&mut self, now: Moment, snapshot: Prefix) {
        if self.is_current(snapshot) {
            self.keep(snapshot.history, snapshot);
        } else {
            self.keep_last_loan(now.doc, snapshot);
        }
        let (history, execution) = (now.history, &mut self.execution);
        let nearest = execution.snapshots.nearest_join(&execution.network, snapshot);
        self.blame.join_from(history, nearest.map(|(&prefix, _)| prefix));
        let Joined { view, states, stop, .. } =
            nearest.map(|(_, at)| at.clone()).unwrap_or_default();
        let rest = execution.network.log_from(snapshot, view.delivered.len() as u32);
        execution.network.join(history, snapshot, view);
        let replica = &mut execution.replicas[history];
        (replica.states, replica.stop) = (states, stop.map(|stop| Stop { at: now.at, ..stop }));
        for message in rest {
            self.deliver_new(now, message);
        }
        if !self.execution.snapshots.joined.contains_key(&snapshot) {
            self.blame.remember_join(history, snapshot);
            self.keep(history, snapshot);
        }
        self.note_leap(history, snapshot);
    }

    /// Holds a hub's state for a client that waits for it, since the hub runs on before the client
    /// has its turn.
    pub(super) fn hold_for_client(&mut self, id: SnapshotIx, snapshot: Prefix) {
        let waiter = self.schedule.last_to_await(id);
        if waiter.is_some_and(|node| self.may_borrow(self.execution.current[node], snapshot)) {
            *self.execution.snapshots.held.reach(id) = self.if_current(snapshot).map(Box::new);
        }
    }

    /// Merges a hub's snapshot by applying to its state the few messages that it lacks. Otherwise
    /// each of a server's clients would apply the edits of all the others.
    pub(super) fn borrow(&mut self, now: Moment, id: SnapshotIx, snapshot: Prefix) -> Option<()> {
        let Moment { doc, history, .. } = now;
        let held = self.execution.snapshots.held.get_mut(id).and_then(Option::take);
        self.may_borrow(history, snapshot).then_some(())?;
        let hub = held.map(|held| *held).or_else(|| self.outcome(doc, snapshot))?;
        let own = self.execution.network.histories[history].view.delivered.clone();
        let joined = self.add_own(doc, hub, &own)?;
        self.execution.network.borrow(history, snapshot, joined.view);
        self.execution.replicas[history].states = joined.states;
        self.note_leap(history, snapshot);
        Some(())
    }

    /// Adds to a hub's state what it lacks of a client's messages, if that is the shorter way.
    fn add_own(&mut self, doc: &Doc, mut hub: Joined, own: &Bits<MsgIx>) -> Option<Joined> {
        let most = hub.view.delivered.len() - own.len();
        let lacked = Some(own.not_in(&hub.view.delivered, most)).filter(|few| few.len() < most)?;
        // Messages are numbered in an order that respects happens-before.
        lacked.into_iter().try_for_each(|message| self.add_regular(doc, &mut hub, message))?;
        Some(hub)
    }

    /// Borrows once more what the history of `prefix` borrowed last, so that a join need not replay
    /// that. To keep each client's state at each merge would take far more memory.
    fn keep_last_loan(&mut self, doc: &Doc, prefix: Prefix) -> Option<()> {
        let (own, snapshot, after) = self.execution.network.last_loan(prefix)?;
        let is_needed = self.execution.snapshots.kept_len(prefix) < after.len;
        (is_needed && self.blame.is_clear(prefix.history)).then_some(())?;
        let hub = self.outcome(doc, snapshot)?;
        let joined = self.add_own(doc, hub, &own)?;
        self.execution.snapshots.joined.insert(after, Box::new(joined));
        Some(())
    }

    fn may_borrow(&self, history: HistoryIx, snapshot: Prefix) -> bool {
        self.execution.network.is_from_hub(history, snapshot)
            && !self.execution.references.order_matters()
            && self.is_at_rest(history)
    }

    fn note_leap(&mut self, history: HistoryIx, snapshot: Prefix) {
        let declared = self.execution.terms.settings.datatype;
        if declared.is_some_and(|declared| declared.definition().named_by_value) {
            let delivered = self.execution.network.histories[history].view.delivered.clone();
            self.execution.snapshots.leaps.push(Leap { history, snapshot, delivered });
        }
    }

    /// Whether a history is judged against the reference, and waits for no message.
    fn is_at_rest(&self, history: HistoryIx) -> bool {
        let (execution, replica) = (&self.execution, &self.execution.replicas[history]);
        replica.stop.is_none()
            && replica.pending().next().is_none()
            && execution.network.histories[history].view.is_in_order()
            && !execution.has_cycle
    }

    fn is_regular(&self, history: HistoryIx) -> bool {
        self.is_at_rest(history) && self.blame.is_clear(history)
    }

    /// Whether a history still stands at the end of `prefix`, and came there regularly.
    fn is_current(&self, prefix: Prefix) -> bool {
        prefix == self.execution.network.whole(prefix.history) && self.is_regular(prefix.history)
    }

    /// The outcome of a hub's `prefix`, if that takes no replay.
    fn if_current(&mut self, prefix: Prefix) -> Option<Joined> {
        self.is_current(prefix).then_some(())?;
        if self.execution.snapshots.kept_len(prefix) + STRIDE <= prefix.len {
            self.keep(prefix.history, prefix);
        }
        Some(self.standing(prefix.history))
    }

    /// Where a history stands now.
    fn standing(&mut self, history: HistoryIx) -> Joined {
        let (is_irregular, replica) =
            (!self.is_regular(history), &self.execution.replicas[history]);
        let (states, stop) = (replica.states.clone(), replica.stop);
        Joined { view: self.execution.network.share_view_of(history), states, stop, is_irregular }
    }

    /// Remembers where `history` stands as the outcome of `prefix`.
    fn keep(&mut self, history: HistoryIx, prefix: Prefix) {
        if !self.execution.snapshots.joined.contains_key(&prefix) {
            let standing = Box::new(self.standing(history));
            self.execution.snapshots.joined.insert(prefix, standing);
        }
    }

    /// The outcome of `prefix`, if all its deliveries are regular.
    fn outcome(&mut self, doc: &Doc, prefix: Prefix) -> Option<Joined> {
        if let current @ Some(_) = self.if_current(prefix) {
            return current;
        }
        let nearest = self.execution.snapshots.nearest_join(&self.execution.network, prefix);
        let nearest = nearest.map(|(_, at)| at.clone()).unwrap_or_default();
        let mut joined = Some(nearest).filter(|nearest| !nearest.is_irregular)?;
        let from = joined.view.delivered.len() as u32;
        for (len, message) in (from + 1..).zip(self.execution.network.log_from(prefix, from)) {
            self.add_regular(doc, &mut joined, message)?;
            if len == prefix.len || len.is_multiple_of(STRIDE) {
                let view = self.execution.network.share(&mut joined.view);
                let kept = Joined { view, states: joined.states.clone(), ..Joined::default() };
                self.execution.snapshots.joined.insert(Prefix { len, ..prefix }, Box::new(kept));
            }
        }
        Some(joined)
    }

    /// Delivers a message apart from any history, unless that is not regular.
    fn add_regular(&mut self, doc: &Doc, to: &mut Joined, message: MsgIx) -> Option<()> {
        let execution = &mut self.execution;
        let id = execution.network.messages[message].id;
        let send = doc.send_of(id).filter(|_| !execution.resends.is_shared(id))?;
        let has = |dep| execution.message(dep).is_some_and(|dep| to.view.delivered.contains(dep));
        let is_regular = doc.deps_of(send).iter().all(|&dep| has(dep))
            && !self.blame.is_flawed(message)
            && execution.network.add_to(&mut to.view, message);
        if !is_regular || !execution.interprets() {
            return is_regular.then_some(());
        }
        let mut applies = |op| {
            !execution.resends.creates_reused(doc, op)
                && execution.references.interpret(doc, op, &mut to.states).is_ok()
        };
        (!doc.unknown_ops.contains(&send) && doc.sends[send].ops.iter().all(&mut applies))
            .then_some(())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use crate::{Checker, Options, Rule};

    const CLIENTS: usize = 150;

    /// Each client makes four edits while offline, and then exchanges snapshots with a server.
    fn offline(datatype: &str, edit: impl Fn(usize, usize) -> Value, last: &[Value]) -> Checker {
        let header =
            json!({"format": "crdt-trace/1", "local_delivery": "implicit", "datatype": datatype});
        let mut events = vec![header];
        for client in 0..CLIENTS {
            let node = format!("c{client}");
            events.extend((4 * client..4 * client + 4).map(
                |id| json!({"node": node, "event": "broadcast", "id": id, "op": edit(client, id)}),
            ));
            let mut ways = [[&*node, "server"], ["server", &node]];
            ways.rotate_left(client % 2);
            for [from, to] in ways {
                let id = events.len();
                events.push(json!({"node": from, "event": "snapshot", "id": id}));
                events.push(json!({"node": to, "event": "merge", "id": id}));
            }
        }
        let mut checker = Checker::new(Options::new());
        events.iter().chain(last).for_each(|event| checker.push(event).unwrap());
        checker.settle().unwrap();
        checker
    }

    #[test]
    fn clients_do_not_each_apply_the_edits_of_all_the_others() {
        let insert = |_, id| json!({"type": "insert", "after": null, "value": id});
        type Edit<'a> = &'a dyn Fn(usize, usize) -> Value;
        let edits: [(&str, Edit); 7] = [
            ("rga", &insert),
            ("list", &insert),
            (
                "orset",
                &|_, id| json!({"type": if id % 4 == 2 { "remove" } else { "add" }, "value": 1}),
            ),
            ("counter", &|_, _| json!({"type": "increment"})),
            ("opaque", &|_, id| json!(id)),
            (
                "map",
                &|client, id| json!({"type": "set", "key": client.to_string(), "child": id.to_string()}),
            ),
            ("register", &|_, id| json!({"type": "set", "value": id, "stamp": id})),
        ];
        for (datatype, edit) in edits {
            let checker = offline(datatype, edit, &[]);
            let judged = checker.judged(checker.docs().next().unwrap());
            let histories = judged.execution.network.histories.values();
            let work: usize = histories.map(|history| history.spelled_out()).sum();
            assert!(judged.violations.is_empty(), "{datatype}");
            assert_eq!(judged.tally.deliveries as usize, 2 * CLIENTS * (CLIENTS + 3), "{datatype}");
            assert!(work < 16 * CLIENTS, "{datatype}: {work}");
        }
    }

    /// Each client edits on after its snapshot, so that no history stands where a copy starts.
    #[test]
    fn a_copy_of_a_client_does_not_apply_the_edits_of_all_the_others() {
        let increment = json!({"type": "increment"});
        let copy = |client: usize| {
            let (node, copy) = (format!("c{client}"), format!("copy of {client}"));
            [
                json!({"node": node, "event": "snapshot", "id": copy}),
                json!({"node": node, "event": "broadcast", "id": copy, "op": increment}),
                json!({"node": copy, "event": "merge", "id": copy}),
                json!({"node": copy, "event": "read", "value": 4 * (client + 1)}),
            ]
        };
        let copies = Vec::from_iter((0..CLIENTS).flat_map(copy));
        let checker = offline("counter", |_, _| increment.clone(), &copies);
        let judged = checker.judged(checker.docs().next().unwrap());
        let histories = judged.execution.network.histories.values();
        let work: usize = histories.map(|history| history.spelled_out()).sum();
        assert!(judged.violations.is_empty());
        assert_eq!(judged.tally.judged_reads as usize, CLIENTS);
        assert!(work < 20 * CLIENTS, "{work}");
    }

    #[test]
    fn a_client_that_shares_a_state_is_held_to_it() {
        let set = |client, id| match id % 4 {
            3 if client == 60 => json!({"type": "unset"}),
            _ => json!({"type": "set", "value": id}),
        };
        // The last write of each client up to the reader is live, and no other.
        for (reader, value, is_right) in [
            ("c101", json!(407), true),
            ("c101", json!(3), true),
            ("c101", json!(null), true),
            ("c101", json!(406), false),
            ("c101", json!(411), false),
            ("c59", json!(null), false),
        ] {
            let read = json!({"node": reader, "event": "read", "value": value});
            let report = offline("register", set, &[read]).finish().unwrap();
            assert_eq!(report.passed(), is_right, "{reader} {value}");
        }
    }

    #[test]
    fn the_greatest_stamp_comes_back_each_time_that_a_client_erases_a_greater_one() {
        let write = |client, id| match id % 4 {
            3 if client % 3 > 0 => json!({"type": "unset"}),
            _ => json!({"type": "set", "value": id, "stamp": id}),
        };
        let read = |client: usize| {
            let value = 4 * (client - client % 3) + 3;
            json!({"node": format!("c{client}"), "event": "read", "value": value})
        };
        let reads = Vec::from_iter((0..CLIENTS).map(read));
        assert!(offline("register", write, &reads).finish().unwrap().passed());
    }

    /// Only the client ever holds its own child together with the one that the server replaced.
    #[test]
    fn children_that_compete_only_in_the_middle_of_a_merge_are_found() {
        let edit = |client, id| match (client, id % 4) {
            (0 | 100, 0) => json!({"type": "set", "key": "k", "child": format!("o{client}")}),
            (0, 3) => json!({"type": "unset", "key": "k"}),
            _ => json!({"type": "increment", "object": format!("o{client}")}),
        };
        let report = offline("map", edit, &[]).finish().unwrap();
        assert!(report.findings().iter().any(|finding| finding.rule() == Rule::HiddenEdits));
    }
}
