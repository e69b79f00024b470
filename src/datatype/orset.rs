//! The Observed-Remove Set (section 7.2): each value has a set of tags.

use smallvec::SmallVec;

use super::tags::Tags;
use super::{Failure, Objection, Reference, Shows, array};
use crate::collections::{Bits, HashMap, Index, Span, Sparse, Table};
use crate::json;
use crate::trace::{Action, Doc, OpIx, SlotIx, TagIx, ValueIx};

/// How many of a sender's tags an objection keeps; there may be one on every line.
const NAMED_TAGS: usize = 6;

pub(super) struct OrSet {
    /// The transport does not promise causal order, so a remove may overtake its adds.
    cancels_late_adds: bool,
    /// What each `remove` without `tags` found at its sender.
    observed: HashMap<OpIx, Span<TagIx>>,
    observed_tags: Table<TagIx, SlotIx>,
}

#[derive(Clone, Default)]
pub(super) struct State {
    /// By value.
    tags: Sparse<Tags>,
    /// The values that have a tag.
    members: Bits<ValueIx>,
    /// By tag, the values that it was removed from, in case it comes later.
    cancelled: Sparse<SmallVec<[ValueIx; 4]>>,
}

impl State {
    fn add(&mut self, value: ValueIx, tag: SlotIx) {
        if self.cancelled.get(tag.ix()).is_some_and(|values| values.contains(&value)) {
            return;
        }
        let tags = self.tags.get_mut(value.ix());
        if tags.len() == 0 {
            self.members.insert(value);
        }
        tags.insert(tag);
    }

    fn remove(&mut self, value: ValueIx, removed: &[SlotIx], cancels_late_adds: bool) {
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
        Self { cancels_late_adds, observed: Default::default(), observed_tags: Table::default() }
    }

    fn valid_behaviours(&mut self, doc: &Doc, state: &State, op: OpIx) -> Option<Objection> {
        let none = Tags::default();
        let held = |value: ValueIx| state.tags.get(value.ix()).unwrap_or(&none);
        match doc.ops[op].action {
            Action::Remove { value, tags } if !held(value).are(&doc.tags[tags]) => {
                let first = held(value).first(NAMED_TAGS)[..].into();
                return Some(Objection::OtherTags(first, held(value).len()));
            }
            Action::RemoveObserved { value } => {
                let start = self.observed_tags.len();
                for tag in held(value).first(usize::MAX) {
                    self.observed_tags.push(tag);
                }
                self.observed.insert(op, Span::new(start..self.observed_tags.len()));
            }
            _ => {}
        }
        None
    }
}

impl Reference for OrSet {
    type State = State;

    fn initial_state(&self) -> State {
        State::default()
    }

    fn valid_msg(
        &mut self,
        doc: &Doc,
        state: &State,
        ops: &[OpIx],
        object: &mut dyn FnMut(OpIx, Objection),
    ) {
        let mut state = std::borrow::Cow::Borrowed(state);
        for (done, &op) in ops.iter().enumerate() {
            if let Some(objection) = self.valid_behaviours(doc, &state, op) {
                object(op, objection);
            }
            if done + 1 < ops.len() {
                // It cannot fail: its tags were settled just now.
                let _ = self.interpret(doc, op, state.to_mut());
            }
        }
    }

    fn interpret(&mut self, doc: &Doc, op: OpIx, state: &mut State) -> Result<(), Failure> {
        match doc.ops[op].action {
            Action::Add { slot, value } => state.add(value, slot),
            Action::Remove { value, tags } => {
                state.remove(value, &doc.tags[tags], self.cancels_late_adds);
            }
            Action::RemoveObserved { value } => {
                let tags = self.observed_tags(op).ok_or(Failure::UnknownTags)?;
                state.remove(value, tags, self.cancels_late_adds);
            }
            _ => {}
        }
        Ok(())
    }

    fn value(&self, doc: &Doc, state: &State) -> Vec<u8> {
        let mut values = Vec::from_iter(state.members.to_vec().iter().map(|&v| doc.values.get(v)));
        values.sort_unstable();
        array(values)
    }

    fn shows(&self, doc: &Doc, state: &State, read: &[u8]) -> Shows {
        let member = |value| doc.values.find(value).filter(|&value| state.members.contains(value));
        let shown = json::elements(read).filter(|shown| shown.len() == state.members.len());
        let members =
            shown.and_then(|shown| shown.into_iter().map(member).collect::<Option<Vec<_>>>());
        let distinct = members.is_some_and(|mut members| {
            members.sort_unstable();
            members.is_sorted_by(|low, high| low < high)
        });
        distinct.into()
    }

    fn same(&self, _: &Doc, one: &State, other: &State) -> bool {
        one.members == other.members
    }

    fn observed_tags(&self, remove: OpIx) -> Option<&[SlotIx]> {
        self.observed.get(&remove).map(|&tags| &self.observed_tags[tags])
    }
}
