//! What a history has applied, and by which events. Many findings ask about the same history, so
//! each is passed once.

use std::cell::RefCell;

use super::JudgedDoc;
use crate::collections::{HashMap, Table};
use crate::network::{HistoryIx, MsgIx, Prefix};
use crate::trace::{EventIx, ObjectIx, OpIx};

#[derive(Default)]
pub(super) struct Deliveries {
    ops: RefCell<HashMap<(HistoryIx, ObjectIx), Applied>>,
    events: RefCell<HashMap<HistoryIx, Table<MsgIx, Option<EventIx>>>>,
}

/// The operations on one object among a history's first `passed` deliveries.
#[derive(Default)]
struct Applied {
    ops: Vec<OpIx>,
    /// The position of the delivery of each.
    positions: Vec<u32>,
    passed: u32,
}

impl JudgedDoc<'_> {
    /// The operations on `object` that `prefix` delivers, in order.
    pub fn ops_in(&self, prefix: Prefix, object: ObjectIx) -> Vec<OpIx> {
        let mut known = self.deliveries.ops.borrow_mut();
        let Applied { ops, positions, passed } = known.entry((prefix.history, object)).or_default();
        for (position, message) in (*passed..).zip(self.execution.network.log_from(prefix, *passed))
        {
            let own = self.execution.ops_of(self.doc, message).iter();
            ops.extend(own.filter(|&op| self.doc.ops[op].object == object));
            positions.resize(ops.len(), position);
        }
        *passed = prefix.len.max(*passed);
        ops[..positions.partition_point(|&position| position < prefix.len)].to_vec()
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
