//! What a history has applied, and by which events. Many findings ask about the same history, so
//! each is passed once.

use std::cell::RefCell;
use std::ops::Deref;
use std::rc::Rc;

use super::JudgedDoc;
use crate::collections::{HashMap, Table};
use crate::network::{HistoryIx, MsgIx, Prefix};
use crate::trace::{EventIx, ObjectIx, OpIx};

#[derive(Default)]
pub(super) struct Deliveries {
    ops: RefCell<HashMap<HistoryIx, Applied>>,
    events: RefCell<HashMap<HistoryIx, Table<MsgIx, Option<EventIx>>>>,
}

/// The operations among a history's first `passed` deliveries.
#[derive(Default)]
struct Applied {
    /// In order for each object, with the position of the delivery of each.
    by_object: HashMap<ObjectIx, (Rc<Vec<OpIx>>, Vec<u32>)>,
    passed: u32,
}

/// The start of a list that is not copied.
pub(crate) struct Ops(Rc<Vec<OpIx>>, usize);

impl Deref for Ops {
    type Target = [OpIx];

    fn deref(&self) -> &[OpIx] {
        &self.0[..self.1]
    }
}

impl JudgedDoc<'_> {
    /// The operations on `object` that `prefix` delivers, in order.
    pub fn ops_in(&self, prefix: Prefix, object: ObjectIx) -> Ops {
        let mut known = self.deliveries.ops.borrow_mut();
        let Applied { by_object, passed } = known.entry(prefix.history).or_default();
        for message in self.execution.network.log_from(prefix, *passed) {
            for op in self.execution.ops_of(self.doc, message).iter() {
                let own = self.doc.ops[op].object;
                let (ops, positions) = by_object.entry(own).or_default();
                Rc::make_mut(ops).push(op);
                positions.push(*passed);
            }
            *passed += 1;
        }
        let (ops, positions) = by_object.entry(object).or_default();
        Ops(ops.clone(), positions.partition_point(|&position| position < prefix.len))
    }

    /// The event by which `history` first gets `message`: a delivery, a merge, or its own broadcast.
    pub fn delivery(&self, history: HistoryIx, message: MsgIx) -> Option<EventIx> {
        let (network, held) = (&self.execution.network, &self.execution.network.histories[history]);
        if !held.has(message) {
            return None;
        }
        let mut known = self.deliveries.events.borrow_mut();
        let events = known.entry(history).or_insert_with(|| {
            let mut events = Table::<MsgIx, Option<EventIx>>::default();
            let log = network.log_from(network.whole(history), 0);
            for merge in &held.merges {
                let merged = &log[merge.positions.start as usize..merge.positions.end as usize];
                merged.iter().for_each(|&message| *events.reach(message) = Some(merge.at));
            }
            for (message, at) in self.execution.delivery_events(self.doc, history) {
                events.reach(message).get_or_insert(at);
            }
            events
        });
        *events.get(message)?
    }
}
