//! Interning parsed records into their documents.

use super::numbering::{self, Arrival};
use super::*;
use crate::collections::{Index, Span};
use crate::text::{brief, grouped};

/// Events are numbered in 32 bits.
const MAX_EVENTS: usize = u32::MAX as usize - 1;

impl Trace {
    /// Adds the `records` of `batch`, which came from `file`.
    pub fn add(&mut self, file: FileIx, batch: &Batch, records: &[Record]) -> Result<()> {
        let Some(last) = records.last() else { return Ok(()) };
        let declared = match self.op_check {
            Some(_) => Some(Model::Custom),
            None => self.settings.datatype.map(Model::from),
        };
        let end = Position { file, place: last.place };
        if self.positions.len() + records.len() > MAX_EVENTS {
            return Err(self.locate(too_many(MAX_EVENTS, "events in one run"), end));
        }
        let likely = self.docs.named(records[0].doc.map(|name| batch.lead(name)));
        if let Some(doc) = self.docs.built(likely).filter(|_| records.len() == batch.records.len())
        {
            let sent = records.iter().filter(|record| record.kind == Kind::Broadcast);
            let ids = sent.filter_map(|record| record.id).chain(batch.lists.values().copied());
            doc.ids.warm(ids.map(|id| batch.lead(id)));
        }
        for record in records {
            let position = Position { file, place: record.place };
            let outcome = self.add_record(position, batch, record, declared);
            outcome.map_err(|error| self.locate(error, position))?;
        }
        // Past the limit events name the wrong things, but none is judged before this test.
        let is_full = |doc: &Doc| {
            let lists = doc.tags.len() | doc.deps.len() | doc.ops.len();
            doc.events | doc.ids.len() | doc.values.len() | lists >= MAX_ITEMS
        };
        match self.changed.iter().any(|&doc| is_full(&self.docs[doc])) {
            true => Err(self.locate(
                too_many(MAX_ITEMS, "events, ids, values or operations in one document"),
                end,
            )),
            false => Ok(()),
        }
    }

    pub fn add_idle_node(&mut self, name: Vec<u8>) {
        self.idle_nodes.push(name);
    }

    #[inline(always)]
    fn add_record(
        &mut self,
        position: Position,
        batch: &Batch,
        record: &Record,
        declared: Option<Model>,
    ) -> Result<()> {
        let at = self.positions.push(position);
        let index = self.docs.named(record.doc.map(|name| batch.lead(name)));
        if self.docs.put_aside(index, at, batch, record, declared) {
            self.events += 1;
            return Ok(());
        }
        let doc = self.docs.get_mut(index);
        let node = doc.node(batch.lead(record.node));
        if let Some(extra) = record.extra.map(|extra| &batch.extras[extra])
            && let Some(seq) = extra.seq
        {
            let content = numbering::content(batch, record, extra);
            match doc.logs[node].numbering.get_or_insert_default().admit(seq, content, at) {
                Arrival::InOrder => {}
                Arrival::Late => doc.reordered = true,
                Arrival::Repeat => {
                    self.repeats.get_or_insert((position, 0)).1 += 1;
                    return Ok(());
                }
                Arrival::Conflict(first) => {
                    let name = doc.spell_node(node);
                    return Err(self.two_contents(seq, &name, first));
                }
            }
        }
        Adder { doc, batch, declared, op_check: self.op_check.as_ref() }.add(record, node, at)?;
        self.events += u64::from(record.kind != Kind::Note);
        if !std::mem::replace(&mut doc.logs[node].stirred, true) {
            self.changed.extend(doc.stirred.is_empty().then_some(index));
            doc.stirred.push(node);
        }
        Ok(())
    }

    #[cold]
    fn two_contents(&self, seq: i128, node: &str, first: EventIx) -> Error {
        Error::new(format!(
            "`seq` {seq} of node {node} stands for a different event at {}; a node's numbers must \
             keep rising, also across restarts",
            self.cite(self.positions.get(first))
        ))
    }
}

/// The datatype that an operation belongs to.
#[inline]
pub(super) fn model_of(action: RawAction, declared: Option<Model>) -> Model {
    match (action, declared) {
        (RawAction::Insert { .. } | RawAction::Delete { .. }, Some(Model::List)) => Model::List,
        (RawAction::Insert { .. } | RawAction::Delete { .. }, _) => Model::Rga,
        (RawAction::Add { .. } | RawAction::Remove { .. }, _) => Model::OrSet,
        (RawAction::Count(_), _) => Model::Counter,
        (RawAction::Plain(_), declared) => declared.unwrap_or(Model::Opaque),
    }
}

#[cold]
fn too_many(limit: usize, what: &str) -> Error {
    Error::new(format!("the limit is {} {what}", grouped(limit as u64)))
}

pub(super) struct Adder<'a> {
    pub doc: &'a mut Doc,
    pub batch: &'a Batch,
    pub declared: Option<Model>,
    pub op_check: Option<&'a OpCheck>,
}

impl Adder<'_> {
    #[inline(always)]
    pub fn add(&mut self, record: &Record, node: NodeIx, at: EventIx) -> Result<()> {
        self.doc.events += usize::from(record.kind != Kind::Note);
        let Record { kind: Kind::Deliver, id: Some(id), payload: None, extra: None, .. } = *record
        else {
            return self.add_any(record, node, at);
        };
        let log = &mut self.doc.logs[node];
        let id = self.doc.ids.intern_guessing(self.batch.lead(id), log.likely_next as usize);
        log.likely_next = id.ix() as u32 + 1;
        log.events.push(Event::new(Step::Deliver(id), at));
        Ok(())
    }

    fn add_any(&mut self, record: &Record, node: NodeIx, at: EventIx) -> Result<()> {
        let extra = record.extra.map(|extra| &self.batch.extras[extra]);
        if let Some(step) = self.step(record, extra, node, at)? {
            self.doc.logs[node].events.push(Event::new(step, at));
        }
        if let Some(error) = extra.and_then(|extra| extra.error) {
            let text = self.value(error);
            self.doc.logs[node].events.push(Event::new(Step::Error(text), at));
        }
        Ok(())
    }

    /// What a record does. One that only reports an error does nothing.
    #[inline(always)]
    fn step(
        &mut self,
        record: &Record,
        extra: Option<&Extra>,
        node: NodeIx,
        at: EventIx,
    ) -> Result<Option<Step>> {
        let failed = extra.is_some_and(|extra| extra.error.is_some());
        Ok(Some(match (record.kind, record.id, extra) {
            (Kind::Deliver, Some(id), _) => self.deliver(id, record.payload)?,
            (Kind::Broadcast, Some(id), _) if !failed => {
                self.doc.pairs_as_strings |= record.has_pairs;
                self.broadcast(id, record.payload, extra, node, at)?
            }
            (Kind::Read, _, Some(extra)) if !failed => self.read(extra),
            (Kind::Snapshot, Some(id), _) => {
                let snapshot = self.doc.snapshot_ids.intern(self.batch.lead(id));
                match self.doc.snapshots.reach(snapshot) {
                    Some(_) => _ = self.doc.shared_snapshots.insert(snapshot),
                    first => *first = Some(Taken { node, at }),
                }
                Step::Snapshot(snapshot)
            }
            (Kind::Merge, Some(id), _) => {
                Step::Merge(self.doc.snapshot_ids.intern(self.batch.lead(id)))
            }
            (Kind::Restart, ..) => Step::Restart,
            (Kind::Note, ..) => {
                let text = extra.and_then(|extra| extra.value);
                Step::Note(
                    self.doc.values.intern(text.map_or(&b"\"\""[..], |t| self.batch.text(t))),
                )
            }
            _ => return Ok(None),
        }))
    }

    #[inline(always)]
    fn id(&mut self, id: Text) -> IdIx {
        self.doc.ids.intern(self.batch.lead(id))
    }

    #[inline(always)]
    fn value(&mut self, value: Text) -> ValueIx {
        self.doc.values.intern(self.batch.lead(value))
    }

    #[inline(always)]
    fn deliver(&mut self, id: Text, payload: Option<Payload>) -> Result<Step> {
        let id = self.id(id);
        let Some(payload) = payload else { return Ok(Step::Deliver(id)) };
        let tags = self.doc.tags.len();
        let ops = self.ops(payload, id)?;
        let doc = &mut *self.doc;
        if !doc.send_of(id).is_some_and(|send| doc.same_ops(doc.sends[send].ops, ops)) {
            return Ok(Step::DeliverCopy(doc.copies.push(PayloadCopy { id, ops })));
        }
        // A faithful copy says nothing new, and logs that repeat payloads do so on every line.
        doc.ops.truncate(ops.range().start);
        doc.tags.truncate(tags);
        Ok(Step::Deliver(id))
    }

    fn broadcast(
        &mut self,
        id: Text,
        payload: Option<Payload>,
        extra: Option<&Extra>,
        node: NodeIx,
        at: EventIx,
    ) -> Result<Step> {
        let id = self.id(id);
        let ops = match payload {
            Some(payload) => self.ops(payload, id)?,
            None => Span::new(self.doc.ops.len()..self.doc.ops.len()),
        };
        let send = self.doc.sends.push(Sending { id, node, at, ops });
        match self.doc.first_sends.reach(id) {
            Some(_) => self.doc.resends.push(send),
            first => *first = Some(send),
        }
        let raw_ops = payload.map_or(&[][..], |payload| &self.batch.ops[payload.ops]);
        for (op, raw) in ops.iter().zip(raw_ops) {
            let created = self.register(op, model_of(raw.action, self.declared))?;
            if created.is_some_and(|own| own != id) && payload.is_some_and(|p| p.single) {
                self.doc.misnamed.insert(send);
            }
        }
        if let Some(deps) = extra.and_then(|extra| extra.deps) {
            let start = self.doc.deps.len();
            for &dep in &self.batch.lists[deps] {
                let dep = self.id(dep);
                self.doc.deps.push(dep);
            }
            *self.doc.send_deps.reach(send) = Some(Span::new(start..self.doc.deps.len()));
        }
        if let Some(edit) = extra.and_then(|extra| extra.edit) {
            let edit = edit.map(|value| self.value(value));
            self.doc.edits.insert(send, edit);
        }
        Ok(Step::Broadcast(send))
    }

    fn read(&mut self, extra: &Extra) -> Step {
        let object = self.doc.object(extra.object.map(|name| self.batch.lead(name)));
        let mut keep = |text: Text| self.doc.shown.push(self.batch.text(text));
        let (value, digest) = (extra.value.map(&mut keep), extra.digest.map(&mut keep));
        Step::Read(self.doc.reads.push(Read { object, value, digest }))
    }

    #[inline(always)]
    fn ops(&mut self, payload: Payload, message: IdIx) -> Result<Span<OpIx>> {
        let start = self.doc.ops.len();
        for raw in &self.batch.ops[payload.ops] {
            let object = self.doc.object(raw.object.map(|name| self.batch.lead(name)));
            let action = self.action(raw.action, object, message)?;
            self.doc.ops.push(Op { object, action });
        }
        Ok(Span::new(start..self.doc.ops.len()))
    }

    #[inline(always)]
    fn slot(&mut self, object: ObjectIx, id: Text) -> SlotIx {
        let id = self.id(id);
        self.doc.slot(object, id)
    }

    #[inline(always)]
    fn action(&mut self, raw: RawAction, object: ObjectIx, message: IdIx) -> Result<Action> {
        let mut own = |id: Option<Text>| match id {
            Some(id) => self.slot(object, id),
            None => self.doc.slot(object, message),
        };
        Ok(match raw {
            RawAction::Insert { id, after, value } => Action::Insert {
                slot: own(id),
                after: after.map(|after| self.slot(object, after)),
                value: self.value(value),
            },
            RawAction::Add { id, value } => Action::Add { slot: own(id), value: self.value(value) },
            RawAction::Delete { target } => Action::Delete { target: self.slot(object, target) },
            RawAction::Remove { value, tags: None } => {
                Action::RemoveObserved { value: self.value(value) }
            }
            RawAction::Remove { value, tags: Some(tags) } => {
                let tags = self.batch.lists[tags].iter().map(|&tag| self.slot(object, tag));
                let mut tags = smallvec::SmallVec::<[SlotIx; 8]>::from_iter(tags);
                tags.sort_unstable();
                tags.dedup();
                let start = self.doc.tags.len();
                for tag in tags {
                    self.doc.tags.push(tag);
                }
                let tags = Span::new(start..self.doc.tags.len());
                Action::Remove { value: self.value(value), tags }
            }
            RawAction::Count(amount) => Action::Count(amount),
            RawAction::Plain(text) => {
                if let Some(check) = self.op_check {
                    check(self.batch.text(text)).map_err(Error::new)?;
                }
                Action::Plain(self.value(text))
            }
        })
    }

    /// Notes what a broadcast operation tells of its object, and returns the id that it creates.
    #[inline(always)]
    fn register(&mut self, op: OpIx, model: Model) -> Result<Option<IdIx>> {
        let Op { object: object_ix, action } = self.doc.ops[op];
        let object = &mut self.doc.objects[object_ix];
        let expected = self.declared.or(object.model).unwrap_or(model);
        if expected != model {
            return Err(self.two_datatypes(object_ix, expected, model));
        }
        object.model = Some(model);
        let Some(slot) = action.creates() else { return Ok(None) };
        object.slots[slot].creator.get_or_insert(op);
        if let (Model::List, Action::Insert { value, .. }) = (model, action)
            && *object.by_value.entry(value).or_insert(slot) != slot
        {
            return Err(Error::new(format!(
                "the value {} is inserted twice into one list; under the datatype `list` a read \
                 names elements by their values, so each must be unique",
                brief(self.doc.values.get(value))
            )));
        }
        Ok(Some(object.slots[slot].id))
    }

    #[cold]
    fn two_datatypes(&self, object: ObjectIx, expected: Model, found: Model) -> Error {
        let (expected, found) = (expected.name(), found.name());
        if self.declared.is_some() {
            return Error::new(format!(
                "this operation belongs to the datatype {found}, but the run's datatype is \
                 {expected}; leave `datatype` out to mix objects of several types"
            ));
        }
        let object = self.doc.object_bytes(object).map(|name| format!("object {:?}", brief(name)));
        Error::new(format!(
            "{} has operations of two datatypes, {expected} and {found}; give each its own `object`",
            object.as_deref().unwrap_or("the unnamed object")
        ))
    }
}
