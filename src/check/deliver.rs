//! Broadcasts and deliveries: the axioms, and applying operations to the reference.

use super::{Awaited, Flaw, Run, Topic};
use crate::collections::{Index, Span};
use crate::datatype::{Failure, Objection};
use crate::network::{Disorder, HistoryIx, MsgIx};
use crate::rule::Rule;
use crate::trace::*;

impl Run {
    pub(super) fn broadcast(&mut self, doc: &Doc, history: HistoryIx, send: SendIx) {
        let Sending { id, at, .. } = doc.sends[send];
        if let Some(&first) = self.resends.repeats.get(&send) {
            return self.report(history, at, Flaw::RepeatedBroadcast { id, first }, None);
        }
        let message = self.message_or_new(id);
        if let Some(&first) = self.resends.clashes.get(&send) {
            self.report(history, at, Flaw::SharedId { message, first }, None);
        }
        if !self.resends.is_shared(id) {
            self.network.broadcast(history, message);
        }
        self.tally.messages += 1;
        self.check_ids(doc, history, message, send);
        if self.interprets() {
            self.check_valid_msg(doc, history, message, send);
        }
        if !doc.edits.is_empty() {
            self.expect_edit(doc, history, message, send);
        }
        self.schedule.wake(Awaited::Broadcast(id));
        if self.terms.settings.implicit() {
            self.deliver(doc, history, message, None, at);
        } else {
            self.replicas[history].expect_locally(message, at);
        }
    }

    /// The part of `broadcast_only_valid_msgs` that needs no state.
    #[inline]
    fn check_ids(&mut self, doc: &Doc, history: HistoryIx, message: MsgIx, send: SendIx) {
        let Sending { id, at, ops, .. } = doc.sends[send];
        let reused = ops.iter().find_map(|op| {
            let Op { object, action } = doc.ops[op];
            let first = doc.objects[object].slots[action.creates()?].creator?;
            // Two broadcasts of one message id are a fault of their own.
            let is_twin =
                || !ops.range().contains(&first.ix()) && doc.sends[doc.send_with(first)].id == id;
            (first != op && !is_twin()).then_some(Flaw::ReusedId { op, first })
        });
        let misnamed = ops.iter().next().filter(|_| doc.misnamed.contains(&send));
        let (flaw, follows) = match (misnamed, reused) {
            (Some(op), _) => (
                Flaw::Misnamed { message, op },
                Some(Topic::Recording(Rule::BroadcastOnlyValidMsgs)),
            ),
            // A clash of message ids often comes with a clash of the ids inside, in these
            // messages and in the next ones of the same senders.
            (_, Some(flaw)) if self.resends.is_shared(id) => (flaw, Some(Topic::Unknown(message))),
            (_, Some(flaw)) => {
                let taint = self.replicas[history].applied.taints.first;
                (flaw, taint.filter(|topic| matches!(topic, Topic::Unknown(_))))
            }
            _ => return,
        };
        let topic = self.report_root(history, at, flaw, follows);
        self.flawed.entry(message).or_insert(topic);
    }

    #[inline]
    fn check_valid_msg(&mut self, doc: &Doc, history: HistoryIx, message: MsgIx, send: SendIx) {
        let at = doc.sends[send].at;
        if self.replicas[history].stop().is_some() {
            self.tally.unjudged_messages += 1;
            return;
        }
        // Of a broadcast logged twice, the first in the input is the one that gets applied.
        let is_shared = self.resends.is_shared(doc.sends[send].id);
        let ops = if is_shared { doc.sends[send].ops } else { self.ops_of(doc, message) };
        let (only, mut by_object) = ([OpIx::new(ops.range().start)], Vec::new());
        if ops.len() != 1 {
            by_object.extend(ops.iter());
            by_object.sort_by_key(|&op| doc.ops[op].object);
        }
        let ops = if ops.len() == 1 { &only[..] } else { &by_object };
        let mut objections = Vec::new();
        for ops in ops.chunk_by(|&one, &next| doc.ops[one].object == doc.ops[next].object) {
            let object = doc.ops[ops[0]].object;
            self.prepare_reference(doc, object);
            if let Some(reference) = &mut self.references[object] {
                let state = self.replicas[history].state(object);
                reference.valid_msg(doc, state, ops, &mut |op, why| objections.push((op, why)));
            }
        }
        let mut invalid = None;
        for (op, objection) in objections {
            let object = doc.ops[op].object;
            if let Objection::IdBelow(top) = objection {
                let follows = self.flawed.get(&message).copied().or(invalid);
                let follows = follows.or(is_shared.then_some(Topic::Unknown(message)));
                self.report(history, at, Flaw::IdBelow { op, top }, follows);
            } else {
                let follows = invalid.or(self.replicas[history].suspicion(object));
                let flaw = Flaw::Invalid { op, objection: Box::new(objection) };
                let topic = self.report_root(history, at, flaw, follows);
                self.flawed.entry(message).or_insert(*invalid.get_or_insert(topic));
            }
        }
    }

    /// A delivery that is logged, or implied by a broadcast.
    #[inline]
    pub(super) fn deliver(
        &mut self,
        doc: &Doc,
        history: HistoryIx,
        message: MsgIx,
        copy: Option<CopyIx>,
        at: EventIx,
    ) {
        self.tally.deliveries += 1;
        let id = self.network.messages[message].id;
        let is_known = self.network.messages[message].origin.is_some();
        if !is_known && doc.send_of(id).is_none() && !self.terms.partial {
            self.report(history, at, Flaw::NeverBroadcast { message }, None);
        }
        if let Some(copy) = copy {
            self.check_payload(doc, history, message, copy, at);
        }
        if !self.network.histories[history].has(message) {
            return self.receive(doc, history, message, at, None);
        }
        self.replicas[history].note_delivery(message);
        let is_own = self.network.messages[message].origin == Some(history);
        let follows = match self.terms.settings.implicit() && is_own {
            true => Some(Topic::Recording(Rule::HistoriesDistinct)),
            false => self.resends.is_shared(id).then_some(Topic::Unknown(message)),
        };
        let topic = self.report_root(history, at, Flaw::RepeatedDelivery { message }, follows);
        self.taint(doc, history, message, topic);
    }

    /// Delivers a message that the history lacks. In a merge, disorder follows from `inherited`.
    #[inline]
    pub(super) fn receive(
        &mut self,
        doc: &Doc,
        history: HistoryIx,
        message: MsgIx,
        at: EventIx,
        inherited: Option<Topic>,
    ) {
        self.replicas[history].note_delivery(message);
        let sent = self.network.messages[message];
        let send = doc.send_of(sent.id).filter(|_| !self.resends.is_shared(sent.id));
        let unmet_deps = match send.map(|send| doc.deps_of(send)) {
            None | Some([]) => Vec::new(),
            Some(deps) => self.unmet(history, deps),
        };
        let disorder = self.network.deliver(history, message);
        if disorder.is_some() || !unmet_deps.is_empty() {
            self.out_of_order(doc, (history, message, at), disorder, &unmet_deps, inherited);
        }
        if !self.flawed.is_empty()
            && let Some(&topic) = self.flawed.get(&message)
        {
            self.taint(doc, history, message, topic);
        }
        match send {
            Some(send) if self.interprets() => self.apply(doc, history, message, send, at),
            Some(_) => {}
            None => {
                self.taint(doc, history, message, Topic::Unknown(message));
                let because = match doc.send_of(sent.id) {
                    Some(_) => "it delivered a message whose id is shared",
                    None => "it delivered a message that was never broadcast",
                };
                self.halt(history, at, because);
                self.tally.unjudged_deliveries += 1;
            }
        }
    }

    fn unmet(&self, history: HistoryIx, deps: &[IdIx]) -> Vec<IdIx> {
        let unmet = deps.iter().copied().filter(|&dep| !self.has_delivered(history, dep));
        // In a window, any of them may be the one whose delivery is logged later.
        Vec::from_iter(unmet.take(if self.terms.partial { usize::MAX } else { 1 }))
    }

    #[cold]
    fn out_of_order(
        &mut self,
        doc: &Doc,
        (history, message, at): (HistoryIx, MsgIx, EventIx),
        disorder: Option<Disorder>,
        unmet_deps: &[IdIx],
        inherited: Option<Topic>,
    ) {
        // What seems to be missing may have come in a snapshot of unknown content.
        let replica = &self.replicas[history];
        let mut cause = inherited.or(replica.applied.taints.first.filter(|_| replica.set_unknown));
        if let Some(disorder) = disorder {
            cause = self.disordered(doc, history, message, at, disorder, cause).or(cause);
        }
        for &dep in unmet_deps {
            let topic = self.report_root(history, at, Flaw::BeforeDep { message, dep }, cause);
            self.taint(doc, history, message, topic);
        }
    }

    pub fn has_delivered(&self, history: HistoryIx, id: IdIx) -> bool {
        self.message(id).is_some_and(|message| self.network.histories[history].has(message))
    }

    /// Reports a delivery that is out of order, and returns the fault that it belongs to.
    #[cold]
    fn disordered(
        &mut self,
        doc: &Doc,
        history: HistoryIx,
        message: MsgIx,
        at: EventIx,
        disorder: Disorder,
        inherited: Option<Topic>,
    ) -> Option<Topic> {
        let order = self.terms.settings.order;
        let mut cause = None;
        if let Some(missing) = disorder.missing.filter(|_| !self.terms.partial) {
            let lost = self.network.messages[missing];
            let on_cycle = || [message, missing].iter().find_map(|m| self.flawed.get(m).copied());
            let follows = match disorder.missed_before_by {
                _ if inherited.is_some() => inherited,
                Some(earlier) => Some(Topic::Early(history, earlier)),
                None if self.has_cycle && on_cycle().is_some() => on_cycle(),
                None if lost.origin.is_none() => Some(Topic::Unknown(missing)),
                None => (lost.origin == Some(history)).then_some(Topic::Undelivered(missing)),
            };
            let flaw = match order {
                Order::Causal => Flaw::TooEarly { message, missing },
                Order::Fifo => Flaw::BeforeSendersEarlier { message, earlier: missing },
                Order::Deps => return None,
            };
            let topic = self.report_root(history, at, flaw, follows);
            self.taint(doc, history, message, topic);
            self.taint(doc, history, missing, topic);
            cause = Some(topic);
        }
        if let Some(overtaken_by) = disorder.overtaken_by {
            self.overtaken(history, message, overtaken_by, at);
        }
        cause
    }

    /// Reports that `message` is delivered after `early`, which it precedes.
    fn overtaken(&mut self, history: HistoryIx, message: MsgIx, early: MsgIx, at: EventIx) {
        let follows = Some(Topic::Early(history, early));
        if self.terms.settings.order == Order::Causal {
            self.report(history, at, Flaw::TooLate { message, overtaken_by: early }, follows);
        }
        // In a window, only now is it certain that the early one was early.
        if self.terms.partial && self.terms.settings.order != Order::Deps {
            self.proven_early.push((history, early, message));
        }
    }

    #[inline]
    fn apply(&mut self, doc: &Doc, history: HistoryIx, message: MsgIx, send: SendIx, at: EventIx) {
        if self.replicas[history].stop().is_some() {
            self.tally.unjudged_deliveries += 1;
            return;
        }
        for op in doc.sends[send].ops.iter() {
            let Op { object, action } = doc.ops[op];
            let twice = &self.resends.twice_inserted;
            if !twice.is_empty() && action.creates().is_some_and(|e| twice.contains(&(object, e))) {
                self.tally.unjudged_deliveries += 1;
                return self.halt(history, at, "it delivered a list element whose id is reused");
            }
            self.prepare_reference(doc, object);
            let Some(reference) = &mut self.references[object] else { continue };
            let replica = &mut self.replicas[history];
            match reference.interpret(doc, op, replica.applied.states.get_mut(object.ix())) {
                Ok(()) => {}
                Err(Failure::UnknownTags) => {
                    self.tally.unjudged_deliveries += 1;
                    return self.halt(
                        history,
                        at,
                        "it delivered a remove whose tags cannot be known",
                    );
                }
                Err(failure) => {
                    let follows = self.flawed.get(&message).copied().or(replica.suspicion(object));
                    let follows = follows.or(replica.applied.taints.first);
                    self.halt(history, at, "an operation could not be applied");
                    let flaw = Flaw::Stuck { message, op, failure: Box::new(failure) };
                    let topic = self.report_root(history, at, flaw, follows);
                    return self.taint(doc, history, message, topic);
                }
            }
        }
    }

    fn check_payload(
        &mut self,
        doc: &Doc,
        history: HistoryIx,
        message: MsgIx,
        copy: CopyIx,
        at: EventIx,
    ) {
        let PayloadCopy { id, ops } = doc.copies[copy];
        if self.resends.is_shared(id) {
            self.tally.unjudged_payloads += 1;
            return;
        }
        let is_opaque = self.terms.settings.opaque();
        let send = doc.send_of(id).map(|send| doc.sends[send]);
        let (sent, original) = match send.filter(|send| !is_opaque || send.ops.len() > 0) {
            Some(send) => (send.ops, send.at),
            None => {
                let (first, at) = *self.first_copies.entry(message).or_insert((copy, at));
                (doc.copies[first].ops, at)
            }
        };
        if !self.means_the_same(doc, sent, ops) {
            let topic =
                self.report_root(history, at, Flaw::OtherPayload { message, original }, None);
            self.taint(doc, history, message, topic);
            self.halt(history, at, "it delivered a payload that was never broadcast");
        }
    }

    fn means_the_same(&self, doc: &Doc, sent: Span<OpIx>, copy: Span<OpIx>) -> bool {
        let same = |(sent, copy): (OpIx, OpIx)| {
            let object = doc.ops[sent].object;
            match (doc.ops[sent].action, doc.ops[copy].action) {
                _ if object != doc.ops[copy].object => false,
                // Left out, the tags are the sender's, which is all that a valid remove may name.
                (Action::Remove { value, .. }, Action::RemoveObserved { value: copied }) => {
                    value == copied
                }
                (Action::RemoveObserved { value }, Action::Remove { value: copied, tags }) => {
                    let reference = self.references.get(object).and_then(Option::as_ref);
                    let observed = reference.and_then(|reference| reference.observed_tags(sent));
                    value == copied && observed.is_none_or(|observed| *observed == doc.tags[tags])
                }
                _ => doc.same_op(sent, copy),
            }
        };
        sent.len() == copy.len() && sent.iter().zip(copy.iter()).all(same)
    }

    /// The implementation reported an error, so nothing is known of its state from here on.
    pub(super) fn error(&mut self, history: HistoryIx, text: ValueIx, at: EventIx) {
        let follows = self.replicas[history].applied.taints.first;
        let topic = self.report_root(history, at, Flaw::Error { text }, follows);
        let replica = &mut self.replicas[history];
        replica.applied.taints.first.get_or_insert(topic);
        replica.set_unknown = true;
        self.halt(history, at, "the implementation reported an error");
    }
}
