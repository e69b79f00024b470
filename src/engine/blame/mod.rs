//! What a violation follows from.
//!
//! The rules know nothing of this. Each history has suspects: the faults that it has met, by the
//! objects that they touch. A new violation is put down to one of them, and may become one itself.
//! In a run without violations there are no suspects, and nothing here has any work to do.

mod suspects;

use suspects::{ByObject, Suspects};

use super::versions::Divergences;
use super::{Awaited, Cause, Execution, Violation, ViolationKind};
use crate::collections::{HashMap, Table};
use crate::network::{HistoryIx, MsgIx, Prefix};
use crate::rule::Rule;
use crate::trace::{Doc, NodeIx, ObjectIx, OpIx, ReadIx, SnapshotIx, StateIx};

#[derive(Default)]
pub(super) struct Blame {
    histories: Table<HistoryIx, Suspects>,
    snapshots: HashMap<SnapshotIx, Suspects>,
    joins: HashMap<Prefix, Suspects>,
    /// Messages that should not have been sent, or that lie on a cycle.
    flawed: HashMap<MsgIx, Cause>,
    /// What a disagreement with each read is put down to.
    reads: Table<ReadIx, Option<Cause>>,
    /// The first disagreement of each history's reads of an object with another's.
    diverged: Table<HistoryIx, ByObject>,
    /// The first suspect of the snapshot that is being merged.
    merging: Option<Cause>,
    first_cycle: Option<Cause>,
    /// The first suspect of the history at each `state` event, where it had one.
    states: HashMap<StateIx, Cause>,
    /// The nodes that edit under an id that another uses too.
    shared_authors: HashMap<NodeIx, Cause>,
    pub divergences: Divergences,
    /// The divergence that the version under comparison belongs to.
    pub comparing: Option<Cause>,
    /// The first loss of each message from a node's storage.
    unsaved: HashMap<(NodeIx, MsgIx), Cause>,
}

/// A violation that has just been decided, and all that came before it.
#[derive(Clone, Copy)]
struct Case<'a> {
    doc: &'a Doc,
    execution: &'a Execution,
    earlier: &'a [Violation],
    violation: &'a Violation,
}

impl Case<'_> {
    #[inline]
    fn own(self) -> Cause {
        Cause::Violation(self.earlier.len() as u32)
    }

    /// The first violation at the same event that `is_wanted` accepts.
    fn sibling(self, is_wanted: impl Fn(&ViolationKind) -> bool) -> Option<Cause> {
        let earlier = self.earlier.iter().enumerate().rev();
        // A merge can have very many, but those of one delivery share their place in it.
        let place = |violation: &Violation| (violation.at, violation.seen);
        let siblings = earlier.take_while(|(_, other)| place(other) == place(self.violation));
        let first = siblings.filter(|(_, other)| is_wanted(&other.kind)).last();
        first.map(|(index, _)| Cause::Violation(index as u32))
    }

    fn message_with(self, op: OpIx) -> Option<MsgIx> {
        self.execution.message(self.doc.sent(op).id)
    }

    /// The cause for a message whose id is shared.
    #[inline]
    fn shared(self, message: MsgIx) -> Option<Cause> {
        let id = self.execution.network.messages[message].id;
        self.execution.resends.is_shared(id).then_some(Cause::Unknown(message))
    }
}

impl Blame {
    /// What a new violation follows from. It stands after `earlier`.
    #[inline(always)]
    pub fn trace(
        &mut self,
        doc: &Doc,
        execution: &Execution,
        earlier: &[Violation],
        violation: &Violation,
    ) -> Option<Cause> {
        let case = Case { doc, execution, earlier, violation };
        let follows = self.cause(case);
        self.suspect(case, follows);
        follows
    }

    #[inline(always)]
    fn cause(&self, case: Case) -> Option<Cause> {
        use ViolationKind::*;
        let (Case { doc, execution, violation, .. }, history) = (case, case.violation.history);
        let flawed = |message| self.flawed.get(&message).copied();
        match violation.kind {
            RepeatedBroadcast { .. } | NeverBroadcast { .. } | OtherPayload { .. } => None,
            NoSuchSnapshot { .. } | SharedId { .. } | SharedSnapshotId { .. } => None,
            NeverDelivered { .. } | SharedAuthor { .. } | NotApplied { .. } => None,
            OthersHave { .. } => self.unknown_content(case),
            LastVersionsDiffer { state, other } => self.of_states(doc, [state, other], false),
            VersionDiffers { state, other } => {
                self.comparing.or(self.of_states(doc, [state, other], true))
            }
            NotDurable { message, .. } => {
                self.unsaved.get(&(execution.network.histories[history].node, message)).copied()
            }
            // A read that was wrong for a moment makes the next one jump back.
            Jumped { previous, .. } => self.reads.get(previous).copied().flatten(),
            RepeatedDelivery { message } => {
                let is_own = execution.network.messages[message].origin == Some(history);
                match is_own && execution.terms.settings.implicit() {
                    true => Some(Cause::Recording(Rule::HistoriesDistinct)),
                    false => case.shared(message),
                }
            }
            NotDeliveredLocally { message, none_is, .. } => {
                let came_early = execution.network.histories[history].has(message);
                let cause = flawed(message).filter(|_| came_early).or(case.shared(message));
                // It may have come back in a snapshot of unknown content.
                let recording = none_is.then_some(Cause::Recording(Rule::DeliverLocally));
                cause.or(self.unknown_content(case)).or(recording)
            }
            TooEarly { message, missing, also_missed_by }
            | BeforeSendersEarlier { message, missing, also_missed_by } => {
                let sender = execution.network.messages[missing].origin;
                let on_cycle =
                    || flawed(message).or(flawed(missing)).filter(|_| execution.has_cycle);
                let unsent = || sender.is_none().then_some(Cause::Unknown(missing));
                let own = || (sender == Some(history)).then_some(Cause::Undelivered(missing));
                let earlier = also_missed_by.map(Cause::Early);
                let cause =
                    self.inherited(case).or(earlier).or_else(on_cycle).or_else(unsent).or_else(own);
                // In a window, both deliveries are logged, and nothing else is to blame.
                cause.filter(|_| !execution.terms.partial)
            }
            BeforeDep { .. } => {
                let early = case
                    .sibling(|kind| matches!(kind, TooEarly { .. } | BeforeSendersEarlier { .. }));
                early.or(self.inherited(case)).filter(|_| !execution.terms.partial)
            }
            TooLate { by_cycle: true, .. } => self.first_cycle,
            TooLate { overtaken_by, .. } => Some(Cause::Early(overtaken_by)),
            Cycle { ref waits } => {
                (waits.len() == 1).then_some(Cause::Recording(Rule::CausalDelivery))
            }
            Misnamed { .. } => Some(Cause::Recording(Rule::BroadcastOnlyValidMsgs)),
            // A clash of message ids often comes with a clash of the ids inside, in these
            // messages and in the next ones of the same senders.
            ReusedId { message, .. } => {
                let first = self.first(history).filter(|cause| matches!(cause, Cause::Unknown(_)));
                case.shared(message).or(first)
            }
            OfOp { op, .. } if violation.rule.is_axiom() => {
                let is_invalid =
                    |kind: &ViolationKind| matches!(kind, OfOp { .. }) && kind.rule().is_axiom();
                case.sibling(is_invalid).or(self.suspicion(execution, history, doc.ops[op].object))
            }
            OfOp { op, .. } => {
                case.message_with(op).and_then(|sent| flawed(sent).or(case.shared(sent)))
            }
            OfObject { .. } | Error { .. } => self.first(history),
            Stuck { message, op, .. } => {
                let suspicion = self.suspicion(execution, history, doc.ops[op].object);
                flawed(message).or(suspicion).or(self.first(history))
            }
            WrongRead { read, .. } => {
                let suspicion = self.suspicion(execution, history, doc.reads[read].object);
                suspicion.filter(|&cause| self.is_unrelated(case, read, cause) != Some(true))
            }
            WrongValues { read } => self.suspicion(execution, history, doc.reads[read].object),
            ReadsDiffer { read, other, .. } | ValuesDiffer { read, other } => {
                self.disagreement(case, [other, read])
            }
            StatesDiffer { object, other } => {
                let on = |history| self.histories.get(history)?.by_object.on(object);
                on(history).or(on(other)).or(self.first(history)).or(self.first(other))
            }
            EditLost { read, .. } => {
                self.histories.get(history)?.by_object.on(doc.reads[read].object)
            }
        }
    }

    /// Makes a new violation a suspect of whatever it can explain.
    #[inline(always)]
    fn suspect(&mut self, case: Case, follows: Option<Cause>) {
        use ViolationKind::*;
        let (Case { doc, execution, violation, .. }, own) = (case, case.own());
        let history = violation.history;
        match violation.kind {
            RepeatedDelivery { message }
            | OtherPayload { message, .. }
            | BeforeDep { message, .. }
            | Stuck { message, .. } => self.suspect_message(doc, execution, history, message, own),
            TooEarly { message, missing, .. } | BeforeSendersEarlier { message, missing, .. } => {
                self.suspect_message(doc, execution, history, message, own);
                self.suspect_message(doc, execution, history, missing, own);
            }
            Misnamed { message, .. } | ReusedId { message, .. } => {
                self.flawed.entry(message).or_insert(own);
            }
            OfOp { op, .. } if !violation.is_advice() => {
                if let Some(message) = case.message_with(op) {
                    self.flawed.entry(message).or_insert(own);
                }
            }
            Cycle { ref waits } => {
                self.first_cycle.get_or_insert(own);
                self.histories.reach(history).first.get_or_insert(own);
                if let Awaited::Broadcast(id) = waits[0].awaited {
                    self.flawed.extend(execution.message(id).map(|message| (message, own)));
                }
            }
            Error { .. } => _ = self.histories.reach(history).first.get_or_insert(own),
            WrongRead { read, .. } | WrongValues { read } => {
                let (suspects, object) = (self.histories.reach(history), doc.reads[read].object);
                if follows.is_none() {
                    suspects.by_object.clear(object);
                }
                suspects.by_object.set(object, own);
                *self.reads.reach(read) = Some(own);
            }
            ReadsDiffer { read, other, .. } | ValuesDiffer { read, other } => {
                for side in [other, read] {
                    let Some(site) = &execution.reads[side] else { continue };
                    let diverged = self.diverged.reach(site.after.history);
                    diverged.set(doc.reads[read].object, own);
                }
            }
            Jumped { read, .. } => *self.reads.reach(read) = Some(own),
            SharedAuthor { state, first } => {
                self.shared_authors
                    .extend([state, first].map(|state| (doc.states[state].node, own)));
            }
            NotDurable { message, .. } => {
                self.unsaved
                    .entry((execution.network.histories[history].node, message))
                    .or_insert(own);
            }
            VersionDiffers { .. } => _ = self.comparing.get_or_insert(own),
            // Others name these by a `Cause` of their own, or nothing follows from them.
            RepeatedBroadcast { .. } | NeverBroadcast { .. } | NoSuchSnapshot { .. } => {}
            NotDeliveredLocally { .. } | SharedId { .. } | SharedSnapshotId { .. } => {}
            TooLate { .. } | OfOp { .. } | OfObject { .. } | StatesDiffer { .. } => {}
            EditLost { .. } | NeverDelivered { .. } | OthersHave { .. } => {}
            LastVersionsDiffer { .. } | NotApplied { .. } => {}
        }
    }

    /// Puts later trouble with what `message` touches down to `cause`.
    #[cold]
    fn suspect_message(
        &mut self,
        doc: &Doc,
        execution: &Execution,
        history: HistoryIx,
        message: MsgIx,
        cause: Cause,
    ) {
        let suspects = self.histories.reach(history);
        suspects.note(cause);
        for op in &doc.ops[execution.ops_of(doc, message)] {
            for object in doc.with_ancestors(op.object) {
                suspects.by_object.set(object, cause);
            }
        }
    }

    #[inline]
    fn first(&self, history: HistoryIx) -> Option<Cause> {
        self.histories.get(history)?.first
    }

    /// What trouble with `object` would follow from.
    #[inline]
    fn suspicion(
        &self,
        execution: &Execution,
        history: HistoryIx,
        object: ObjectIx,
    ) -> Option<Cause> {
        let undelivered =
            || Some(Cause::Undelivered(execution.replicas[history].pending().next()?.0));
        self.histories
            .get(history)
            .and_then(|suspects| suspects.by_object.on(object))
            .or_else(undelivered)
    }

    /// Why the history may have more than it is known to.
    #[inline]
    fn unknown_content(&self, Case { execution, violation, .. }: Case) -> Option<Cause> {
        self.first(violation.history).filter(|_| execution.replicas[violation.history].set_unknown)
    }

    /// Disorder in a merge is its source's, and what seems missing may have come unnoticed.
    #[inline]
    fn inherited(&self, case: Case) -> Option<Cause> {
        self.merging.or(self.unknown_content(case))
    }

    /// What trouble between two `state` events follows from. A broken axiom can change what a
    /// replica `shows`, but does not keep it from a version.
    fn of_states(&self, doc: &Doc, states: [StateIx; 2], shows: bool) -> Option<Cause> {
        let author =
            states.iter().find_map(|&state| self.shared_authors.get(&doc.states[state].node));
        author.or(states.iter().find_map(|state| self.states.get(state)).filter(|_| shows)).copied()
    }

    fn disagreement(&self, Case { doc, execution, .. }: Case, reads: [ReadIx; 2]) -> Option<Cause> {
        let [early, late] = reads;
        let of = |read| self.reads.get(read).copied().flatten();
        let is_wrong = |&read: &ReadIx| {
            execution.reads[read]
                .is_some_and(|site| [site.right, site.right_values].contains(&Some(false)))
        };
        let streak = |read: ReadIx| {
            self.diverged.get(execution.reads[read]?.after.history)?.on(doc.reads[read].object)
        };
        // A streak comes before a suspicion, which may turn out to be no fault.
        let cause = reads.into_iter().find(is_wrong).and_then(of);
        cause.or_else(|| streak(late).or(streak(early)).or(of(late)).or(of(early)))
    }

    /// Whether `cause` is the history's one fault, and the messages that it delivered twice or out
    /// of order cannot account for the read.
    fn is_unrelated(&self, case: Case, read: ReadIx, cause: Cause) -> Option<bool> {
        let (Case { doc, execution, .. }, history) = (case, case.violation.history);
        let Cause::Violation(index) = cause else { return None };
        let messages = match case.earlier[index as usize].kind {
            _ if self.histories.get(history)?.several => return None,
            ViolationKind::RepeatedDelivery { message } => vec![message],
            // While the gap is open, a library may be holding back any number of messages.
            ViolationKind::TooEarly { message, missing, .. }
                if execution.network.histories[history].has(missing) =>
            {
                vec![message, missing]
            }
            _ => return None,
        };
        let (object, shown) = (doc.reads[read].object, doc.shown.get(doc.reads[read].value?));
        let ops = |message| {
            let ops = execution.ops_of(doc, message).iter();
            Vec::from_iter(ops.filter(|&op| doc.ops[op].object == object))
        };
        let expected = execution.value_in(doc, object, &execution.replicas[history].states);
        let messages = Vec::from_iter(messages.into_iter().map(ops));
        Some(execution.references.get(object)?.is_unrelated(doc, [&expected, shown], &messages))
    }
}
