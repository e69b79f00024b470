//! What a history has applied, and by which events. Many findings ask about the same history, so
//! each is passed once.

use std::cell::RefCell;
use std::ops::Deref;
use std::rc::Rc;

use super::JudgedDoc;
use super::buckets::{Buckets, scatter};
use crate::collections::{HashMap, Index, Table, index};
use crate::network::{HistoryIx, MsgIx, Prefix};
use crate::trace::{EventIx, ObjectIx, OpIx};

#[derive(Default)]
pub(super) struct Deliveries {
    ops: RefCell<HashMap<HistoryIx, Applied>>,
    events: RefCell<HashMap<HistoryIx, Table<MsgIx, Option<EventIx>>>>,
}

/// The operations that a history applies, in order.
struct Applied {
    /// Each with the position of its delivery.
    all: Table<AppliedIx, (OpIx, u32)>,
    by_object: Buckets<AppliedIx>,
    /// Those on each object that was asked about, and their positions.
    listed: HashMap<ObjectIx, (Rc<Vec<OpIx>>, Vec<u32>)>,
}

index!(AppliedIx;);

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
        let Applied { all, by_object, listed } =
            known.entry(prefix.history).or_insert_with(|| self.applied(prefix.history));
        let (ops, positions) = listed.entry(object).or_insert_with(|| {
            let (mut ops, mut positions) = (Vec::new(), Vec::new());
            for (op, position) in by_object.candidates(scatter(object)).map(|at| all[at]) {
                if self.doc.ops[op].object == object {
                    ops.push(op);
                    positions.push(position);
                }
            }
            (Rc::new(ops), positions)
        });
        Ops(ops.clone(), positions.partition_point(|&position| position < prefix.len))
    }

    fn applied(&self, history: HistoryIx) -> Applied {
        let (network, mut all) = (&self.execution.network, Table::<_, (OpIx, u32)>::default());
        for (position, &message) in network.log_from(network.whole(history), 0).iter().enumerate() {
            for op in network.ops_of(self.doc, message).range() {
                all.push((OpIx::new(op), position as u32));
            }
        }
        let by_object =
            Buckets::new(all.len(), |at: AppliedIx| Some(scatter(self.doc.ops[all[at].0].object)));
        Applied { all, by_object, listed: HashMap::default() }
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
