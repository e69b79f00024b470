//! The reference state of one history, and what casts doubt on it.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::edits::PendingEdit;
use super::{Run, Topic};
use crate::collections::{HashMap, Index, Sparse};
use crate::datatype::State;
use crate::network::{HistoryIx, MsgIx, Prefix};
use crate::trace::{Doc, EventIx, ObjectIx, ReadIx};

/// Why a history is no longer judged against the reference.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stop {
    pub at: EventIx,
    /// The states after fewer deliveries than this still count.
    pub seen: u32,
    /// Completes "because …".
    pub because: &'static str,
}

/// The faults that a history's later trouble is put down to.
#[derive(Clone, Default)]
pub(super) struct Taints {
    /// The first broken axiom or error.
    pub first: Option<Topic>,
    /// There was more than one.
    pub several: bool,
    /// By object, since its last correct read.
    by_object: Option<Rc<HashMap<ObjectIx, Topic>>>,
}

impl Taints {
    fn note(&mut self, topic: Topic) {
        self.several |= *self.first.get_or_insert(topic) != topic;
    }

    pub fn on(&self, object: ObjectIx) -> Option<Topic> {
        self.by_object.as_ref()?.get(&object).copied()
    }

    pub fn set(&mut self, object: ObjectIx, topic: Topic) {
        if self.on(object).is_none() {
            Rc::make_mut(self.by_object.get_or_insert_default()).insert(object, topic);
        }
    }

    pub fn clear(&mut self, object: ObjectIx) {
        if self.on(object).is_some() {
            Rc::make_mut(self.by_object.get_or_insert_default()).remove(&object);
        }
    }

    pub fn absorb(&mut self, other: &Taints) {
        self.several |= other.several;
        other.first.into_iter().for_each(|topic| self.note(topic));
        for (&object, &topic) in other.by_object.iter().flat_map(|taints| taints.iter()) {
            self.set(object, topic);
        }
    }
}

/// All that follows from a sequence of deliveries alone. It is cheap to clone.
#[derive(Clone, Default)]
pub(super) struct Applied {
    pub states: Sparse<State>,
    pub stop: Option<Stop>,
    pub taints: Taints,
}

#[derive(Default)]
pub(crate) struct Replica {
    pub(super) applied: Applied,
    /// It merged a snapshot of unknown content or failed half-way, so its reads compare with none.
    pub(super) set_unknown: bool,
    /// Own broadcasts that are not delivered yet. The latest stands apart, as it is usually the only.
    latest_pending: Option<(MsgIx, EventIx)>,
    older_pending: BTreeMap<MsgIx, EventIx>,
    pub(super) last_read: Option<ReadIx>,
    pub(super) edit: Option<Box<PendingEdit>>,
}

impl Replica {
    pub fn stop(&self) -> Option<Stop> {
        self.applied.stop
    }

    #[inline]
    pub fn state(&self, object: ObjectIx) -> &State {
        self.applied.states.get(object.ix()).unwrap_or(&None)
    }

    #[inline]
    pub(super) fn expect_locally(&mut self, message: MsgIx, at: EventIx) {
        if let Some((older, at)) = self.latest_pending.replace((message, at)) {
            self.older_pending.insert(older, at);
        }
    }

    #[inline]
    pub(super) fn note_delivery(&mut self, message: MsgIx) {
        self.latest_pending.take_if(|(pending, _)| *pending == message);
        if !self.older_pending.is_empty() {
            self.older_pending.remove(&message);
        }
    }

    pub(super) fn pending(&self) -> impl Iterator<Item = (MsgIx, EventIx)> {
        self.older_pending.iter().map(|(&message, &at)| (message, at)).chain(self.latest_pending)
    }

    /// What trouble with `object` would follow from.
    pub(super) fn suspicion(&self, object: ObjectIx) -> Option<Topic> {
        let undelivered = || self.pending().next().map(|(own, _)| Topic::Undelivered(own));
        self.applied.taints.on(object).or_else(undelivered)
    }
}

impl Run {
    /// Stops judging a history against the reference.
    pub(super) fn halt(&mut self, history: HistoryIx, at: EventIx, because: &'static str) {
        let seen = self.network.histories[history].len();
        self.replicas[history].applied.stop.get_or_insert(Stop { at, seen, because });
    }

    /// Puts later trouble with what `message` touches down to `topic`.
    pub(super) fn taint(&mut self, doc: &Doc, history: HistoryIx, message: MsgIx, topic: Topic) {
        let ops = self.ops_of(doc, message);
        let taints = &mut self.replicas[history].applied.taints;
        taints.note(topic);
        for op in &doc.ops[ops] {
            taints.set(op.object, topic);
        }
    }

    /// The reference state of `object` after `prefix`, unless the reference fails on the way.
    pub fn state_after(&mut self, doc: &Doc, prefix: Prefix, object: ObjectIx) -> Option<State> {
        let log = Vec::from_iter(self.network.log(prefix));
        let mut state = None;
        log.into_iter().try_for_each(|message| self.apply_to(doc, message, object, &mut state))?;
        Some(state)
    }

    /// Applies what `message` does to `object`, apart from any history.
    pub fn apply_to(
        &mut self,
        doc: &Doc,
        message: MsgIx,
        object: ObjectIx,
        state: &mut State,
    ) -> Option<()> {
        self.network.messages[message].origin?;
        let mut ops = self.ops_of(doc, message).iter().filter(|&op| doc.ops[op].object == object);
        ops.try_for_each(|op| self.reference(doc, object)?.interpret(doc, op, state).ok())
    }

    /// What a read of `object` should show in `state`, as canonical JSON.
    pub fn value_in(&mut self, doc: &Doc, object: ObjectIx, state: &State) -> Option<Vec<u8>> {
        Some(self.reference(doc, object)?.value(doc, state))
    }
}
