//! What a history has applied, and by which events. Many findings ask about the same history, so
//! each is passed once.

use std::cell::{OnceCell, RefCell};
use std::ops::Deref;
use std::rc::Rc;

use super::JudgedDoc;
use super::buckets::{Buckets, scatter};
use crate::collections::{HashMap, Index, Table, index};
use crate::network::{HistoryIx, Merged, MsgIx, Prefix};
use crate::trace::{Doc, EventIx, ObjectIx, OpIx, ValueIx};

#[derive(Default)]
pub(super) struct Deliveries {
    ops: RefCell<HashMap<HistoryIx, Applied>>,
    events: RefCell<HashMap<HistoryIx, Table<MsgIx, Option<EventIx>>>>,
}

/// The operations that a history applies.
struct Applied {
    all: Rc<InOrder>,
    by_object: OnceCell<Buckets<AppliedIx>>,
    /// Those on each object that was asked about.
    listed: HashMap<ObjectIx, Rc<InOrder>>,
}

/// Operations in the order in which they are applied.
#[derive(Default)]
pub(super) struct InOrder {
    ops: Vec<OpIx>,
    /// The position of the delivery of each.
    positions: Vec<u32>,
    by_value: OnceCell<Buckets<AppliedIx>>,
}

index!(AppliedIx;);

impl Applied {
    fn on(&mut self, doc: &Doc, object: ObjectIx) -> &Rc<InOrder> {
        let Self { all, by_object, listed } = self;
        if doc.objects.len() == 1 {
            return all;
        }
        listed.entry(object).or_insert_with(|| {
            let object_at = |at: AppliedIx| doc.ops[all.ops[at.ix()]].object;
            let by_object = by_object
                .get_or_init(|| Buckets::new(all.ops.len(), |at| Some(scatter(object_at(at)))));
            let mut own = InOrder::default();
            for at in by_object.candidates(scatter(object)).filter(|&at| object_at(at) == object) {
                own.push(all.ops[at.ix()], all.positions[at.ix()]);
            }
            Rc::new(own)
        })
    }
}

impl InOrder {
    #[inline]
    fn push(&mut self, op: OpIx, position: u32) {
        self.ops.push(op);
        self.positions.push(position);
    }

    /// Those of the first `count` that have `value`.
    pub fn with_value(&self, doc: &Doc, count: usize, value: ValueIx) -> Vec<OpIx> {
        let value_at = |at: AppliedIx| doc.ops[self.ops[at.ix()]].action.value();
        let by_value = self
            .by_value
            .get_or_init(|| Buckets::new(self.ops.len(), |at| value_at(at).map(scatter)));
        let candidates = by_value.candidates(scatter(value)).take_while(|at| at.ix() < count);
        Vec::from_iter(
            candidates.filter(|&at| value_at(at) == Some(value)).map(|at| self.ops[at.ix()]),
        )
    }
}

/// The start of a list that is not copied.
pub(crate) struct Ops(Rc<InOrder>, usize);

impl Deref for Ops {
    type Target = [OpIx];

    fn deref(&self) -> &[OpIx] {
        &self.0.ops[..self.1]
    }
}

impl JudgedDoc<'_> {
    /// The operations on `object` that `prefix` delivers, in order.
    pub fn ops_in(&self, prefix: Prefix, object: ObjectIx) -> Ops {
        let all = self.applied_to(prefix.history, object);
        let len = all.positions.partition_point(|&position| position < prefix.len);
        Ops(all, len)
    }

    /// All the operations on `object` that `history` delivers.
    pub(super) fn applied_to(&self, history: HistoryIx, object: ObjectIx) -> Rc<InOrder> {
        let mut known = self.deliveries.ops.borrow_mut();
        known.entry(history).or_insert_with(|| self.applied(history)).on(self.doc, object).clone()
    }

    fn applied(&self, history: HistoryIx) -> Applied {
        let (network, mut all) = (&self.execution.network, InOrder::default());
        let log = network.log_from(network.whole(history), 0);
        all.ops.reserve(log.len());
        all.positions.reserve(log.len());
        for (position, &message) in log.iter().enumerate() {
            for op in network.ops_of(self.doc, message).range() {
                all.push(OpIx::new(op), position as u32);
            }
        }
        Applied { all: Rc::new(all), by_object: OnceCell::new(), listed: HashMap::default() }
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
            events.reach(network.messages.keys().next_back().unwrap_or(message));
            for Merged { positions, at } in &held.merges {
                for message in
                    network.log_from(Prefix { history, len: positions.end }, positions.start)
                {
                    events[message] = Some(*at);
                }
            }
            for event in self.execution.events_of(self.doc, history) {
                if let Some(message) = self.execution.delivered_at(self.doc, *event) {
                    events[message].get_or_insert(event.at);
                }
            }
            events
        });
        *events.get(message)?
    }
}
