//! Message ids that stand on more than one broadcast.

use std::collections::hash_map::Entry;

use crate::collections::{HashMap, HashSet, Sort};
use crate::trace::*;

#[derive(Default)]
pub(super) struct Resends {
    /// Broadcasts that repeat an earlier one of their history, with that one.
    pub repeats: HashMap<SendIx, EventIx>,
    /// Broadcasts of another history or payload, with the first such broadcast in the input.
    pub clashes: HashMap<SendIx, SendIx>,
    /// The ids of those. A delivery cannot tell which message it means.
    pub shared: HashSet<IdIx>,
    /// Elements that two operations create, where reads name elements by their values. Nothing
    /// says which value such an element has.
    pub reused: HashSet<(ObjectIx, SlotIx)>,
}

impl Resends {
    pub fn of(doc: &Doc) -> Self {
        let mut resends = Self::default();
        let ids = HashSet::from_iter(doc.resends.iter().map(|&send| doc.sends[send].id));
        let mut distinct = HashMap::<IdIx, Vec<SendIx>>::default();
        for log in doc.logs.values().filter(|_| !ids.is_empty()) {
            let mut seen = HashMap::default();
            for event in &log.events {
                match event.step() {
                    Step::Restart => seen = HashMap::default(),
                    Step::Broadcast(send) if ids.contains(&doc.sends[send].id) => {
                        let Sending { id, ops, .. } = doc.sends[send];
                        let payload = Vec::from_iter(ops.iter().map(|op| doc.meaning(op)));
                        match seen.entry((id, payload)) {
                            Entry::Occupied(first) => {
                                _ = resends.repeats.insert(send, *first.get())
                            }
                            Entry::Vacant(first) => {
                                first.insert(event.at);
                                distinct.entry(id).or_default().push(send);
                            }
                        }
                    }
                    _ => {}
                }
            }
        }
        for (id, mut sends) in distinct {
            sends.order();
            resends.shared.extend((sends.len() > 1).then_some(id));
            resends.clashes.extend(sends[1..].iter().map(|&later| (later, sends[0])));
        }
        let is_named_by_value =
            |object: &Object| object.datatype.is_some_and(|own| own.definition().named_by_value);
        if doc.objects.values().any(is_named_by_value) {
            let sends = doc.sends.iter().filter(|(send, _)| !resends.repeats.contains_key(send));
            let ops = sends.flat_map(|(_, send)| &doc.ops[send.ops]);
            let ops = ops.filter(|op| is_named_by_value(&doc.objects[op.object]));
            let inserted = ops.filter_map(|op| Some((op.object, op.action.creates()?)));
            let mut seen = HashSet::default();
            resends.reused = inserted.filter(|&element| !seen.insert(element)).collect();
        }
        resends
    }

    #[inline(always)]
    pub fn creates_reused(&self, doc: &Doc, op: OpIx) -> bool {
        let is_reused = |slot| self.reused.contains(&(doc.ops[op].object, slot));
        !self.reused.is_empty() && doc.ops[op].action.creates().is_some_and(is_reused)
    }

    #[inline]
    pub fn is_shared(&self, id: IdIx) -> bool {
        !self.shared.is_empty() && self.shared.contains(&id)
    }
}
