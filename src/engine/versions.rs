//! `state` events, by version: who agrees with whom, and how long a divergence lasts.

use super::Execution;
use crate::collections::{Index, Sort};
use crate::datatype::children_agree;
use crate::trace::*;

/// So many divergences of one document are told apart at a time. A further one starts anew.
const MAX_OPEN: usize = 64;

/// The states of a document, with those of one version and object side by side, in input order.
pub(crate) struct Versions(Vec<StateIx>);

impl Versions {
    pub fn of(doc: &Doc) -> Self {
        let mut states = Vec::from_iter(doc.states.keys());
        if !states.is_sorted_by_key(|&state| key(doc, state)) {
            states.order_by_number(|state| key(doc, state));
        }
        Self(states)
    }

    /// The versions in the order in which they first appear.
    pub fn groups<'a>(&'a self, doc: &'a Doc) -> impl Iterator<Item = &'a [StateIx]> {
        self.0.chunk_by(|&one, &next| key(doc, one) == key(doc, next))
    }

    /// The states of the same version and object as `state`, itself included.
    pub fn group(&self, doc: &Doc, state: StateIx) -> &[StateIx] {
        let start = self.0.partition_point(|&other| key(doc, other) < key(doc, state));
        &self.0[start..self.0.partition_point(|&other| key(doc, other) <= key(doc, state))]
    }
}

/// The version, and below it the object.
#[inline]
fn key(doc: &Doc, state: StateIx) -> u64 {
    (doc.states[state].version.ix() as u64) << 32 | doc.states[state].shown.object.ix() as u64
}

impl Execution {
    /// Whether two states show the same, if they have something to compare.
    #[inline]
    pub fn states_agree(&self, doc: &Doc, one: StateIx, other: StateIx) -> Option<bool> {
        let (one, other) = (doc.states[one].shown, doc.states[other].shown);
        let digests = match (one.digest, other.digest) {
            (Some(one), Some(other)) => {
                Some(one == other || doc.shown.get(one) == doc.shown.get(other))
            }
            _ => None,
        };
        let (Some(ours), Some(theirs)) = (one.value, other.value) else { return digests };
        Some(digests != Some(false) && self.values_agree(doc, one.object, ours, theirs))
    }

    /// Whether the values of two states agree. Where nothing shows the datatype, the order of an
    /// array may well matter, so they are compared as plain JSON.
    pub fn values_agree(&self, doc: &Doc, object: ObjectIx, one: ShownIx, other: ShownIx) -> bool {
        let (one, other) = (doc.shown.get(one), doc.shown.get(other));
        one == other
            || self
                .datatype(doc, object)
                .is_some_and(|own| own.definition().reads.agree(one, other))
            || children_agree(doc, object, [one, other])
    }

    /// The first state of each node in `group` that agrees with `state`.
    pub fn camp(&self, doc: &Doc, group: &[StateIx], state: StateIx) -> Vec<StateIx> {
        let mut met = crate::collections::HashSet::default();
        let agreeing = group
            .iter()
            .copied()
            .filter(|&other| self.states_agree(doc, state, other) == Some(true));
        Vec::from_iter(agreeing.filter(|&other| met.insert(doc.states[other].node)))
    }

    /// The state in which a node ends, unless it has restarted or taken in messages since.
    pub fn last_state(&self, doc: &Doc, node: NodeIx) -> Option<StateIx> {
        for event in self.events_of(doc, self.current[node]).iter().rev() {
            match event.step() {
                Step::State(state) => return Some(state),
                Step::Broadcast(_)
                | Step::Deliver(_)
                | Step::DeliverCopy(_)
                | Step::Merge(_)
                | Step::Error(_) => break,
                Step::Read(_) | Step::Snapshot(_) | Step::Restart | Step::Note(_) => {}
                Step::Receive(_) | Step::Saved | Step::Loaded => {}
            }
        }
        None
    }

    /// Whether versions are all that tells what some node has.
    pub(super) fn goes_by_versions(&self, doc: &Doc) -> bool {
        !doc.states.is_empty()
            && (self.network.messages.is_empty() || doc.logs.values().any(Log::is_states_only))
    }
}

/// Two nodes that have come to differ. Once they do, they usually differ at every later version.
#[derive(Clone, Copy)]
pub(crate) struct Divergence {
    /// The first two states that show it.
    pub states: [StateIx; 2],
    /// The one of their nodes that most others disagree with.
    alone: Option<NodeIx>,
    /// The index of its first violation.
    pub violation: u32,
    /// The version at which they agreed again.
    pub healed: Option<VersionIx>,
}

#[derive(Default)]
pub(crate) struct Divergences {
    pub all: Vec<Divergence>,
    open: Vec<usize>,
}

impl Divergences {
    /// The first violation of the divergence that `pair` belongs to. If it starts one, that is
    /// `violation`, and the answer is `None`.
    pub(super) fn assign(
        &mut self,
        execution: &Execution,
        doc: &Doc,
        group: &[StateIx],
        pair: [StateIx; 2],
        violation: u32,
    ) -> Option<u32> {
        let sizes = pair.map(|state| execution.camp(doc, group, state).len());
        let alone =
            (sizes[0] != sizes[1]).then(|| doc.states[pair[usize::from(sizes[1] < sizes[0])]].node);
        let is_in_pair = |node| pair.iter().any(|&state| doc.states[state].node == node);
        let goes_on = |known: &&Divergence| {
            let is_same_outsider =
                known.alone.is_some_and(|node| alone.map_or(is_in_pair(node), |now| now == node));
            is_same_object(doc, known, group)
                && (is_same_outsider || agree_in(execution, doc, known, group) == Some(false))
        };
        if let Some(known) = self.open.iter().map(|&index| &self.all[index]).find(goes_on) {
            return Some(known.violation);
        }
        self.open.truncate(MAX_OPEN - 1);
        self.open.insert(0, self.all.len());
        self.all.push(Divergence { states: pair, alone, violation, healed: None });
        None
    }

    /// Ends the divergences whose nodes agree again in `group`.
    pub(super) fn heal(&mut self, execution: &Execution, doc: &Doc, group: &[StateIx]) {
        self.open.retain(|&index| {
            let known = &mut self.all[index];
            let is_healed = is_same_object(doc, known, group)
                && agree_in(execution, doc, known, group) == Some(true);
            known.healed = is_healed.then_some(doc.states[group[0]].version);
            !is_healed
        });
    }
}

fn is_same_object(doc: &Doc, known: &Divergence, group: &[StateIx]) -> bool {
    doc.states[known.states[0]].shown.object == doc.states[group[0]].shown.object
}

/// Whether the two nodes of a divergence agree in `group`, if both are in it.
fn agree_in(
    execution: &Execution,
    doc: &Doc,
    known: &Divergence,
    group: &[StateIx],
) -> Option<bool> {
    let of = |side: usize| {
        group
            .iter()
            .copied()
            .filter(move |&state| doc.states[state].node == doc.states[known.states[side]].node)
    };
    let (one, other) = (of(0).next()?, of(1).next_back()?);
    execution.states_agree(doc, one, other).filter(|_| one != other)
}
