//! One document: an independent trace with its own nodes, messages and objects.

use super::id::Id;
use super::numbering::Numbering;
use super::{Action, Edit, EventIx, Object, ObjectIx, Op, OpIx, Slot, SlotIx, TagIx};
use crate::collections::{Arena, HashMap, HashSet, Index, Interner, Lead, Span, Table, index};
use crate::text::{brief, shorten};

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
}

/// The most of any one thing in a document, since an [`Event`] has 28 bits to name it.
pub(crate) const MAX_ITEMS: usize = 1 << 28;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Broadcast(SendIx),
    Deliver(IdIx),
    DeliverCopy(CopyIx),
    Read(ReadIx),
    Snapshot(SnapshotIx),
    Merge(SnapshotIx),
    Restart,
    Note(ValueIx),
    /// The implementation reported this error.
    Error(ValueIx),
}

/// A [`Step`] and its place in the input, in eight bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Event {
    step: u32,
    pub at: EventIx,
}

impl Event {
    #[inline]
    pub fn new(step: Step, at: EventIx) -> Self {
        let (kind, index) = match step {
            Step::Broadcast(send) => (0, send.ix()),
            Step::Deliver(id) => (1, id.ix()),
            Step::DeliverCopy(copy) => (2, copy.ix()),
            Step::Read(read) => (3, read.ix()),
            Step::Snapshot(snapshot) => (4, snapshot.ix()),
            Step::Merge(snapshot) => (5, snapshot.ix()),
            Step::Restart => (6, 0),
            Step::Note(text) => (7, text.ix()),
            Step::Error(text) => (8, text.ix()),
        };
        Self { step: (index as u32) << 4 | kind, at }
    }

    #[inline]
    pub fn step(self) -> Step {
        let index = self.step as usize >> 4;
        match self.step & 15 {
            0 => Step::Broadcast(Index::new(index)),
            1 => Step::Deliver(Index::new(index)),
            2 => Step::DeliverCopy(Index::new(index)),
            3 => Step::Read(Index::new(index)),
            4 => Step::Snapshot(Index::new(index)),
            5 => Step::Merge(Index::new(index)),
            6 => Step::Restart,
            7 => Step::Note(Index::new(index)),
            _ => Step::Error(Index::new(index)),
        }
    }
}

/// All that one node did in a document, across restarts.
#[derive(Clone, Debug, Default)]
pub(crate) struct Log {
    pub events: Vec<Event>,
    pub(super) numbering: Option<Box<Numbering>>,
    pub(super) stirred: bool,
    /// The id after the one delivered last, which is a good guess at the next.
    pub(super) likely_next: u32,
}

impl Log {
    /// A node that only left notes takes no part in the run.
    pub fn is_notes_only(&self) -> bool {
        let is_note = |event: &Event| matches!(event.step(), Step::Note(_));
        !self.events.is_empty() && self.events.iter().all(is_note)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Sending {
    pub id: IdIx,
    pub node: NodeIx,
    pub at: EventIx,
    pub ops: Span<OpIx>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct PayloadCopy {
    pub id: IdIx,
    pub ops: Span<OpIx>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Read {
    pub object: ObjectIx,
    pub value: Option<ShownIx>,
    pub digest: Option<ShownIx>,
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
    /// Broadcasts whose `op` has an id other than the message's.
    pub misnamed: HashSet<SendIx>,
    pub edits: HashMap<SendIx, Edit<ValueIx>>,
    pub deps: Table<DepIx, IdIx>,
    pub ops: Table<OpIx, Op>,
    pub tags: Table<TagIx, SlotIx>,
    pub objects: Table<ObjectIx, Object>,
    pub copies: Table<CopyIx, PayloadCopy>,
    pub reads: Table<ReadIx, Read>,
    pub shown: Arena<ShownIx>,
    pub snapshot_ids: Interner<SnapshotIx>,
    /// Snapshot ids that are taken more than once.
    pub shared_snapshots: HashSet<SnapshotIx>,
    pub pairs_as_strings: bool,
    /// Logged events, notes aside.
    pub events: usize,
    /// Some node's events did not arrive in the order of their `seq`.
    pub reordered: bool,
    /// The nodes that gained events since the document was last calmed.
    pub stirred: Vec<NodeIx>,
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
    #[inline(always)]
    pub(super) fn node(&mut self, name: Lead) -> NodeIx {
        let node = self.node_names.intern(name);
        self.logs.reach(node);
        node
    }

    #[inline(always)]
    pub(super) fn object(&mut self, name: Option<Lead>) -> ObjectIx {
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

    #[inline]
    pub fn deps_of(&self, send: SendIx) -> &[IdIx] {
        self.send_deps.get(send).copied().flatten().map_or(&[], |deps| &self.deps[deps])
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

    /// The value of an element, as its first insert in the input gives it.
    #[inline]
    pub fn slot_value(&self, object: ObjectIx, slot: SlotIx) -> &[u8] {
        match self.objects[object].slots[slot].creator.map(|op| self.ops[op].action) {
            Some(Action::Insert { value, .. } | Action::Add { value, .. }) => {
                self.values.get(value)
            }
            _ => b"null",
        }
    }

    /// Whether two operations are the same, spelling aside.
    pub fn same_op(&self, one: OpIx, other: OpIx) -> bool {
        let (one, other) = (self.ops[one], self.ops[other]);
        one.object == other.object
            && match (one.action, other.action) {
                (Action::Remove { value, tags }, Action::Remove { value: twin, tags: twins }) => {
                    value == twin && self.tags[tags] == self.tags[twins]
                }
                (one, other) => one == other,
            }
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

    pub fn node_name(&self, node: NodeIx) -> String {
        String::from_utf8_lossy(self.node_names.get(node)).into_owned()
    }

    pub fn doc_name(&self) -> Option<String> {
        self.name.as_deref().map(|name| String::from_utf8_lossy(name).into_owned())
    }

    pub fn object_bytes(&self, object: ObjectIx) -> Option<&[u8]> {
        Some(self.object_names.get(object)).filter(|name| *name != UNNAMED)
    }

    pub fn object_name(&self, object: ObjectIx) -> Option<String> {
        self.object_bytes(object).map(|name| String::from_utf8_lossy(name).into_owned())
    }

    /// An encoded id in the trace's own spelling, short enough for a sentence.
    pub fn spell(&self, id: &[u8]) -> String {
        shorten(&Id::decode(id).to_json(self.pairs_as_strings), 72).into_owned()
    }

    pub fn spell_id(&self, id: IdIx) -> String {
        self.spell(self.ids.get(id))
    }

    pub fn spell_node(&self, node: NodeIx) -> String {
        match self.node_names.get(node) {
            b"" => "\"\"".into(),
            name => brief(name),
        }
    }
}
