//! The ORSet's interpreter: an add gives its value a tag, and a remove takes the tags it names.

use std::rc::Rc;

use smallvec::SmallVec;

use super::Operation;
use super::explain::OtherTags;
use super::tags::{Gone, Tags, Taken};
use crate::collections::{Bits, HashMap, HashSet, Index, Sort, Sparse};
use crate::datatype::reference::{Objections, Reference};
use crate::datatype::{Failure, Objects, Shows, array};
use crate::json;
use crate::trace::{Doc, OpIx, SlotIx, ValueIx};

/// How many of a sender's tags an objection keeps; there may be one on every line.
const NAMED_TAGS: usize = 6;

pub(super) struct OrSet {
    /// The transport does not promise causal order, so a remove may overtake its adds.
    pub cancels_late_adds: bool,
    /// What each `remove` without `tags` found at its sender.
    observed: HashMap<OpIx, Tags>,
}

#[derive(Clone, Default)]
pub(super) struct State {
    /// By value.
    tags: Sparse<Tags>,
    /// The values that have a tag.
    members: Bits<ValueIx>,
    /// By tag, the values that it was removed from, in case it comes later.
    cancelled: Sparse<SmallVec<[ValueIx; 4]>>,
    /// By value, what removes of many tags have taken.
    gone: Sparse<Gone>,
}

impl State {
    fn add(&mut self, value: ValueIx, tag: SlotIx) {
        if self.cancelled.get(tag.ix()).is_some_and(|values| values.contains(&value)) {
            return;
        }
        if self.gone.get(value.ix()).is_some_and(|gone| gone.has(tag)) {
            *self.gone.get_mut(value.ix()) = Gone::default();
        }
        let tags = self.tags.get_mut(value.ix());
        if tags.len() == 0 {
            self.members.insert(value);
        }
        tags.insert(tag);
    }

    fn remove(&mut self, value: ValueIx, taken: Taken, cancels_late_adds: bool) {
        if !cancels_late_adds && self.tags.get(value.ix()).is_some_and(|tags| tags.is_all(taken)) {
            *self.gone.get_mut(value.ix()) =
                Gone::of(std::mem::take(self.tags.get_mut(value.ix())));
            return self.members.remove(value);
        }
        let removed = &*taken.beyond(|| self.gone.get_mut(value.ix()));
        let tags = self.tags.get_mut(value.ix());
        if cancels_late_adds {
            // Even a tag that is here can come later, if it is reused.
            for tag in removed {
                self.cancelled.get_mut(tag.ix()).push(value);
            }
        }
        if !removed.is_empty() && tags.len() > 0 {
            tags.remove(removed);
            if tags.len() == 0 {
                self.members.remove(value);
            }
        }
    }
}

impl OrSet {
    pub fn new(cancels_late_adds: bool) -> Self {
        Self { cancels_late_adds, observed: Default::default() }
    }

    /// The paper's `valid_behaviours`: `Rem is e ⟹ is = state e`.
    fn valid_behaviours(&mut self, doc: &Doc, state: &State, op: OpIx) -> Option<OtherTags> {
        let (value, tags) = match Operation::of(doc.ops[op].action) {
            Operation::Add { .. } => return None,
            Operation::Remove { value, tags } => (value, tags),
        };
        let none = Tags::default();
        let held = state.tags.get(value.ix()).unwrap_or(&none);
        let Some(named) = tags else {
            self.observed.insert(op, held.clone());
            return None;
        };
        let other = || OtherTags { op, named, first: held.first(NAMED_TAGS), held: held.len() };
        (!held.are(&doc.tags[named])).then(other)
    }

    /// The tags that a remove takes, if they are known.
    pub fn removed_tags<'a>(&'a self, doc: &'a Doc, remove: OpIx) -> Option<Taken<'a>> {
        match doc.ops[remove].action.tags() {
            Some(named) => Some(Taken::Few(&doc.tags[named])),
            None => self.observed.get(&remove).map(Tags::taken),
        }
    }
}

impl Reference for OrSet {
    type State = State;

    fn initial_state(&self) -> State {
        State::default()
    }

    fn valid_msg(&mut self, doc: &Doc, state: &State, ops: &[OpIx], object: Objections) {
        let mut state = std::borrow::Cow::Borrowed(state);
        for (done, &op) in ops.iter().enumerate() {
            if let Some(objection) = self.valid_behaviours(doc, &state, op) {
                object(op, Rc::new(objection));
            }
            if done + 1 < ops.len() {
                // It cannot fail: its tags were settled just now.
                let _ = self.interpret(doc, op, state.to_mut());
            }
        }
    }

    #[inline]
    fn interpret(&mut self, doc: &Doc, op: OpIx, state: &mut State) -> Result<(), Failure> {
        match Operation::of(doc.ops[op].action) {
            Operation::Add { id, value } => state.add(value, id),
            Operation::Remove { value, .. } => {
                let Some(tags) = self.removed_tags(doc, op) else {
                    return Err(Failure::Unknown(
                        "it delivered a remove whose tags cannot be known",
                    ));
                };
                state.remove(value, tags, self.cancels_late_adds);
            }
        }
        Ok(())
    }

    fn value(&self, objects: &Objects, state: &State) -> Vec<u8> {
        let members = state.members.to_vec().into_iter();
        let mut values = Vec::from_iter(members.map(|value| objects.doc.values.get(value)));
        values.order();
        array(values)
    }

    fn shows(&self, objects: &Objects, state: &State, read: &[u8]) -> Shows {
        let doc = objects.doc;
        let Some(shown) = json::elements(read) else { return Shows::No };
        let mut met = HashSet::with_capacity_and_hasher(shown.len(), Default::default());
        let is_new_member = |value: &&[u8]| {
            let member = doc.values.find(value).filter(|&value| state.members.contains(value));
            member.is_some_and(|value| met.insert(value))
        };
        (shown.len() == state.members.len() && shown.iter().all(is_new_member)).into()
    }

    fn same(&self, _: &Doc, one: &State, other: &State) -> bool {
        one.members == other.members
    }

    /// Left out, the tags are the sender's, which is all that a valid remove may name.
    fn is_copy(&self, doc: &Doc, sent: OpIx, copy: OpIx) -> bool {
        let (ours, theirs) = (doc.ops[sent].action, doc.ops[copy].action);
        if ours.tags().is_some() == theirs.tags().is_some() {
            return doc.same_op(sent, copy);
        }
        let tags = self.removed_tags(doc, sent).zip(theirs.tags());
        (ours.kind, ours.value()) == (theirs.kind, theirs.value())
            && tags.is_none_or(|(observed, named)| observed.are(&doc.tags[named]))
    }
}
