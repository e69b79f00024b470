//! One document: an independent trace with its own nodes, messages and objects.

use super::{Action, Batch, EventIx, Log, Object, ObjectIx, Op, OpIx, Slot, SlotIx, Step, TagIx};
use crate::collections::{
    Arena, HashMap, HashSet, Index, Interner, PaddedSlice, Span, Table, index,
};

index! {
    NodeIx;
    /// A message id, element id or tag.
    IdIx;
    /// A value of an operation, or other text that may recur.
    ValueIx;
    /// A broadcast event.
    SendIx;
    /// A delivery that repeats the payload.
    CopyIx;
    ReadIx;
    /// The value or digest of a read.
    ShownIx;
    /// A snapshot id.
    SnapshotIx;
    DepIx;
/// A `state` event.
StateIx;
VersionIx;
/// A `receive` event.
ReceiptIx; }

/// The most of any one thing in a document, since an [`Event`](super::Event) has 28 bits to name it.
pub(crate) const MAX_ITEMS: usize = 1 << 28;

/// An event that gives a message's operations: a broadcast, or a delivery with a payload.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sending {
    pub id: IdIx,
    pub node: NodeIx,
    pub at: EventIx,
    pub ops: Span<OpIx>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Read {
    pub object: ObjectIx,
    pub value: Option<ShownIx>,
    pub digest: Option<ShownIx>,
}

/// A replica showed this at a version.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StateEvent {
    pub node: NodeIx,
    pub at: EventIx,
    pub version: VersionIx,
    pub shown: Read,
    pub time: Option<ShownIx>,
    /// The actor or client id under which it edits.
    pub edits_as: Option<IdIx>,
}

/// What reached an implementation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Receipt {
    /// With what the implementation must have before it applies the message, if that is given.
    Message(IdIx, Option<Span<DepIx>>),
    Snapshot(SnapshotIx),
}

/// The event that takes a snapshot.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Taken {
    pub node: NodeIx,
    pub at: EventIx,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Doc {
    pub name: Option<Vec<u8>>,
    pub node_names: Interner<NodeIx>,
    pub logs: Table<NodeIx, Log>,
    pub ids: Interner<IdIx>,
    pub values: Interner<ValueIx>,
    pub sends: Table<SendIx, Sending>,
    /// Broadcasts of an id that stood on an earlier broadcast in the input.
    pub resends: Vec<SendIx>,
    /// Whether each broadcast gives `ops` and not `op`. Past its end, none does.
    pub(super) batches: Table<SendIx, bool>,
    /// What the user asked for at each broadcast that says so.
    pub edits: HashMap<SendIx, Box<[Action]>>,
    pub deps: Table<DepIx, IdIx>,
    pub ops: Table<OpIx, Op>,
    pub tags: Table<TagIx, SlotIx>,
    pub objects: Table<ObjectIx, Object>,
    pub copies: Table<CopyIx, Sending>,
    pub reads: Table<ReadIx, Read>,
    pub shown: Arena<ShownIx>,
    /// The `values` of each read that has them: all that is live, and not only what shows.
    pub all_values: HashMap<ReadIx, ShownIx>,
    /// An operation has named a child since the nesting was last checked.
    pub(super) has_new_links: bool,
    /// The first operation with each stamp; `more_stamps` has the first for other keys.
    pub(super) first_stamps: Table<IdIx, Option<OpIx>>,
    pub(super) more_stamps: HashMap<(ObjectIx, Option<ValueIx>, IdIx), OpIx>,
    pub states: Table<StateIx, StateEvent>,
    pub versions: Interner<VersionIx>,
    pub receipts: Table<ReceiptIx, Receipt>,
    /// Broadcasts whose operations are not logged.
    pub unknown_ops: HashSet<SendIx>,
    /// Some line stands for the events of a range of ids.
    pub has_ranges: bool,
    pub(super) anonymous: Table<IdIx, bool>,
    pub snapshot_ids: Interner<SnapshotIx>,
    /// Snapshot ids that are taken more than once.
    pub shared_snapshots: HashSet<SnapshotIx>,
    pub pairs_as_strings: bool,
    /// Logged events, notes aside.
    pub events: usize,
    /// Some node's events did not arrive in the order of their `seq`.
    pub reordered: bool,
    /// The nodes that gained events since the document was last drained.
    pub dirty: Vec<NodeIx>,
    pub(super) first_sends: Table<IdIx, Option<SendIx>>,
    pub(super) send_deps: Table<SendIx, Option<Span<DepIx>>>,
    pub(super) snapshots: Table<SnapshotIx, Option<Taken>>,
    object_names: Interner<ObjectIx>,
    default_object: Option<ObjectIx>,
    /// Each id's slot in the first object that used it; `more_slots` has those in other objects.
    first_slots: Table<IdIx, Option<SlotIx>>,
    more_slots: HashMap<(ObjectIx, IdIx), SlotIx>,
}

/// Stands for a missing name where names are interned. No text holds this byte.
pub(super) const UNNAMED: &[u8] = &[0xff];

impl Doc {
    /// Spares a small document the many steps in which its tables would grow.
    pub(super) fn make_room_for(&mut self, batch: &Batch) {
        let ops = batch.ops.len();
        self.ids.reserve(ops);
        self.values.reserve(ops);
        self.sends.reserve(ops);
        self.ops.reserve(ops);
        self.first_sends.reserve(ops);
        self.first_slots.reserve(ops);
    }

    #[inline(always)]
    pub(super) fn node(&mut self, name: PaddedSlice) -> NodeIx {
        let node = self.node_names.intern(name);
        if node.ix() == self.logs.len() {
            self.logs.push(Log::new());
        }
        node
    }

    /// Notes that `node` gains events, and tells whether it is the first that does.
    #[inline(always)]
    pub(super) fn mark_dirty(&mut self, node: NodeIx) -> bool {
        if std::mem::replace(&mut self.logs[node].dirty, true) {
            return false;
        }
        self.dirty.push(node);
        self.dirty.len() == 1
    }

    #[inline(always)]
    pub(super) fn object(&mut self, name: Option<PaddedSlice>) -> ObjectIx {
        if let (None, Some(object)) = (name, self.default_object) {
            return object;
        }
        let object = self.object_names.intern(name.unwrap_or(UNNAMED.into()));
        self.objects.reach(object);
        self.default_object = self.default_object.or(name.is_none().then_some(object));
        object
    }

    #[inline(always)]
    pub(super) fn slot(&mut self, object: ObjectIx, id: IdIx) -> SlotIx {
        let slots = &mut self.objects[object].slots;
        match self.first_slots.reach(id) {
            Some(slot) if slots.get(*slot).is_some_and(|known| known.id == id) => *slot,
            Some(_) => {
                let entry = self.more_slots.entry((object, id));
                *entry.or_insert_with(|| slots.push(Slot { id, creator: None }))
            }
            first => *first.insert(slots.push(Slot { id, creator: None })),
        }
    }

    /// The first broadcast of `id` in the input.
    #[inline]
    pub fn send_of(&self, id: IdIx) -> Option<SendIx> {
        self.first_sends.get(id).copied().flatten()
    }

    /// The broadcast that carries `op`, which must not belong to a delivery's copy.
    pub fn send_with(&self, op: OpIx) -> SendIx {
        let sends = self.sends.values().as_slice();
        SendIx::new(sends.partition_point(|send| send.ops.range().end <= op.ix()))
    }

    /// Whether two different operations are of one message.
    #[inline]
    pub fn share_message(&self, one: OpIx, other: OpIx) -> bool {
        let may_have_several = !self.batches.is_empty() || !self.copies.is_empty();
        may_have_several && self.sent(one).ops.range().contains(&other.ix())
    }

    /// The event that gives `op`: its broadcast, or the delivery of whose payload it is part.
    pub fn sent(&self, op: OpIx) -> Sending {
        let among = |events: &[Sending]| {
            let next = events.partition_point(|event| event.ops.range().end <= op.ix());
            events.get(next).copied().filter(|event| event.ops.range().start <= op.ix())
        };
        among(self.sends.values().as_slice())
            .or_else(|| among(self.copies.values().as_slice()))
            .expect("every operation comes from a broadcast or a delivery")
    }

    /// Every broadcast operation on `object`.
    pub fn ops_on(&self, object: ObjectIx) -> impl Iterator<Item = OpIx> {
        let ops = self.sends.values().flat_map(|send| send.ops.iter());
        ops.filter(move |&op| self.ops[op].object == object)
    }

    #[inline]
    pub fn is_batch(&self, send: SendIx) -> bool {
        self.batches.get(send) == Some(&true)
    }

    #[inline]
    pub fn deps_of(&self, send: SendIx) -> &[IdIx] {
        self.send_deps.get(send).copied().flatten().map_or(&[], |deps| &self.deps[deps])
    }

    /// Whether a broadcast has `deps`, be they empty.
    pub fn states_deps(&self, send: SendIx) -> bool {
        self.send_deps.get(send).is_some_and(Option::is_some)
    }

    /// Whether a message has no sender by nature, and no operations.
    #[inline]
    pub fn is_anonymous(&self, id: IdIx) -> bool {
        self.anonymous.get(id) == Some(&true) && self.send_of(id).is_none()
    }

    /// Whether something is delivered or merged that the logs do not show being sent.
    pub fn has_orphans(&self) -> bool {
        self.logs.values().flat_map(|log| &log.events).any(|event| match event.step() {
            Step::Merge(snapshot) => self.taken(snapshot).is_none(),
            step => self.delivered_by(step).is_some_and(|id| self.send_of(id).is_none()),
        })
    }

    /// The first event in the input that takes `snapshot`.
    pub fn taken(&self, snapshot: SnapshotIx) -> Option<Taken> {
        self.snapshots.get(snapshot).copied().flatten()
    }

    /// The id of the message that `step` delivers.
    #[inline]
    pub fn delivered_by(&self, step: Step) -> Option<IdIx> {
        match step {
            Step::Deliver(id) => Some(id),
            Step::DeliverCopy(copy) => Some(self.copies[copy].id),
            _ => None,
        }
    }

    /// What a read or a state shows.
    pub fn shown_at(&self, step: Step) -> Option<Read> {
        match step {
            Step::Read(read) => Some(self.reads[read]),
            Step::State(state) => Some(self.states[state].shown),
            _ => None,
        }
    }

    /// The operations that an event carries.
    pub fn ops_at(&self, step: Step) -> Span<OpIx> {
        match step {
            Step::Broadcast(send) => self.sends[send].ops,
            Step::DeliverCopy(copy) => self.copies[copy].ops,
            _ => Span::new(0..0),
        }
    }

    /// The encoded id of an element or tag; these bytes sort as the ids do.
    #[inline]
    pub fn slot_id(&self, object: ObjectIx, slot: SlotIx) -> &[u8] {
        self.ids.get(self.objects[object].slots[slot].id)
    }

    /// Whether one element's id is below another's.
    #[inline(always)]
    pub fn slot_less(&self, object: ObjectIx, one: SlotIx, other: SlotIx) -> bool {
        let slots = &self.objects[object].slots;
        self.ids.less(slots[one].id, slots[other].id)
    }

    /// The first broadcast operation in the input that creates an element or tag.
    #[inline]
    pub fn creator(&self, object: ObjectIx, slot: SlotIx) -> Option<OpIx> {
        self.objects[object].slots[slot].creator
    }

    /// The value of an element, as its first insert in the input gives it; `null` for a child.
    #[inline]
    pub fn slot_value(&self, object: ObjectIx, slot: SlotIx) -> &[u8] {
        let value = self.creator(object, slot).and_then(|op| self.ops[op].action.value());
        value.map_or(b"null", |value| self.values.get(value))
    }

    /// The first operation in the input with the same object, key and stamp as `op`, if that is another.
    pub fn earlier_with_stamp(&self, op: OpIx) -> Option<OpIx> {
        let place = |op: OpIx| (self.ops[op].object, self.ops[op].action.key());
        let ((object, key), stamp) = (place(op), self.ops[op].action.stamp()?);
        let first = self.first_stamps[stamp].filter(|&first| place(first) == (object, key));
        first
            .or_else(|| self.more_stamps.get(&(object, key, stamp)).copied())
            .filter(|&first| first != op)
    }

    /// The id of the element or tag that `op` creates.
    #[inline]
    pub fn created_id(&self, op: OpIx) -> Option<IdIx> {
        let Op { object, action } = self.ops[op];
        Some(self.objects[object].slots[action.creates()?].id)
    }

    /// An operation in a form that can be compared: with its tags, not where they are stored.
    pub fn meaning(&self, op: OpIx) -> (ObjectIx, Action, &[SlotIx]) {
        let Op { object, action } = self.ops[op];
        (object, action.without_tags(), action.tags().map_or(&[], |tags| &self.tags[tags]))
    }

    /// Whether two operations are the same, spelling aside.
    pub fn same_op(&self, one: OpIx, other: OpIx) -> bool {
        self.meaning(one) == self.meaning(other)
    }

    pub fn same_ops(&self, one: Span<OpIx>, other: Span<OpIx>) -> bool {
        let mut pairs = one.iter().zip(other.iter());
        one.len() == other.len() && pairs.all(|(one, other)| self.same_op(one, other))
    }

    /// The node of an event, and its index among that node's.
    pub fn find_event(&self, at: EventIx) -> Option<(NodeIx, usize)> {
        self.logs.iter().find_map(|(node, log)| {
            let index = match self.reordered {
                true => log.events.iter().position(|event| event.at == at)?,
                false => log.events.partition_point(|event| event.at < at),
            };
            (log.events.get(index)?.at == at).then_some((node, index))
        })
    }

    pub fn find_node(&self, name: &str) -> Option<NodeIx> {
        self.node_names.find(name.as_bytes())
    }

    pub fn object_bytes(&self, object: ObjectIx) -> Option<&[u8]> {
        Some(self.object_names.get(object)).filter(|name| *name != UNNAMED)
    }
}
