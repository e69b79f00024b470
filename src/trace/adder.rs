//! Interning one record into its document.

use super::local::Known;
use super::*;
use crate::collections::{Index, Sort, Span};
use crate::datatype::FieldRole;

pub(super) struct Adder<'a> {
    pub doc: &'a mut Doc,
    pub batch: &'a Batch,
    pub declared: Option<Datatype>,
    pub op_check: Option<&'a OpCheck>,
    /// `None` unless the batch is numbered.
    pub known: Option<&'a mut Known>,
}

impl Adder<'_> {
    #[inline(always)]
    pub fn add(&mut self, record: &Record, node: NodeIx, at: EventIx) -> Result<()> {
        let Record { kind: Kind::Deliver, id: Some(id), payload: None, extra: None, .. } = *record
        else {
            return self.add_any(record, None, node, at);
        };
        let guess = self.doc.logs[node].likely_next as usize;
        let id = self.doc.ids.intern_guessing(self.batch.padded(id), guess);
        self.doc.events += 1;
        self.doc.logs[node].deliver(id, at);
        Ok(())
    }

    /// Adds a record whose message may be interned already.
    #[inline(always)]
    pub fn add_any(
        &mut self,
        record: &Record,
        message: Option<IdIx>,
        node: NodeIx,
        at: EventIx,
    ) -> Result<()> {
        self.doc.events += usize::from(record.kind != Kind::Note);
        let extra = record.extra.map(|extra| &self.batch.extras[extra]);
        match extra.and_then(|extra| extra.ranges) {
            Some(ranges) => {
                self.each_id(ranges, |adder, id| adder.log(record, Some(id), extra, node, at))?
            }
            None => self.log(record, message, extra, node, at)?,
        }
        if let Some(error) = extra.and_then(|extra| extra.error) {
            self.log_error(error, node, at);
        }
        Ok(())
    }

    #[inline(never)]
    fn log(
        &mut self,
        record: &Record,
        message: Option<IdIx>,
        extra: Option<&Extra>,
        node: NodeIx,
        at: EventIx,
    ) -> Result<()> {
        if let Some(step) = self.step(record, message, extra, node, at)? {
            self.doc.logs[node].events.push(Event::new(step, at));
        }
        Ok(())
    }

    #[cold]
    fn log_error(&mut self, error: Text, node: NodeIx, at: EventIx) {
        let text = self.value(error);
        self.doc.logs[node].events.push(Event::new(Step::Error(text), at));
    }

    /// What a record does, with `id` if that is interned or comes from `ranges`. One that
    /// only reports an error does nothing.
    #[inline(always)]
    fn step(
        &mut self,
        record: &Record,
        id: Option<IdIx>,
        extra: Option<&Extra>,
        node: NodeIx,
        at: EventIx,
    ) -> Result<Option<Step>> {
        let failed = extra.is_some_and(|extra| extra.error.is_some());
        let flag = extra.and_then(|extra| extra.flag);

        let snapshot = |adder: &mut Self| {
            let (ids, id) = (&mut adder.doc.snapshot_ids, adder.batch.padded(record.id?));
            Some(ids.intern_guessing(id, ids.len().saturating_sub(1)))
        };
        Ok(match record.kind {
            Kind::Broadcast | Kind::Read if failed => None,
            Kind::Broadcast => {
                self.doc.pairs_as_strings |= record.has_pairs;
                let Some(id) = self.message(record, id) else { return Ok(None) };
                Some(self.broadcast(id, record.payload, extra, node, at)?)
            }
            Kind::Deliver => {
                let Some(id) = self.message(record, id) else { return Ok(None) };
                if flag == Some(Flag::Anonymous) {
                    *self.doc.anonymous.reach(id) = true;
                }
                Some(self.deliver(id, record.payload, node, at)?)
            }
            Kind::Receive => {
                let receipt = match flag == Some(Flag::Snapshot) {
                    true => snapshot(self).map(Receipt::Snapshot),
                    false => {
                        self.message(record, id).map(|id| Receipt::Message(id, self.deps(extra)))
                    }
                };
                receipt.map(|receipt| Step::Receive(self.doc.receipts.push(receipt)))
            }
            Kind::Read => extra.map(|extra| {
                let (shown, values) = (self.shown(extra), self.keep(extra.values));
                let read = self.doc.reads.push(shown);
                if let Some(values) = values {
                    self.doc.all_values.insert(read, values);
                }
                Step::Read(read)
            }),
            Kind::State => extra.and_then(|extra| self.state(extra, node, at)),
            Kind::Snapshot => snapshot(self).map(|snapshot| {
                match self.doc.snapshots.reach(snapshot) {
                    Some(_) => _ = self.doc.shared_snapshots.insert(snapshot),
                    first => *first = Some(Taken { node, at }),
                }
                Step::Snapshot(snapshot)
            }),
            Kind::Merge => snapshot(self).map(Step::Merge),
            Kind::Restart => Some(Step::Restart),
            Kind::Saved => Some(Step::Saved),
            Kind::Loaded => Some(Step::Loaded),
            Kind::Note => {
                let text = extra.and_then(|extra| extra.value).map(|text| self.batch.text(text));
                Some(Step::Note(self.doc.values.intern(text.unwrap_or(b"\"\""))))
            }
        })
    }

    #[inline(always)]
    fn message(&mut self, record: &Record, id: Option<IdIx>) -> Option<IdIx> {
        if id.is_some() { id } else { Some(self.id(record.id?)) }
    }

    #[inline(always)]
    fn id(&mut self, id: Text) -> IdIx {
        self.doc.ids.intern(self.batch.padded(id))
    }

    #[inline(always)]
    fn value(&mut self, value: Text) -> ValueIx {
        self.doc.values.intern(self.batch.padded(value))
    }

    #[inline(always)]
    fn listed_id(&mut self, item: ListIx) -> IdIx {
        match &mut self.known {
            Some(known) => known.listed_id(self.doc, self.batch, item),
            None => self.id(self.batch.lists[item]),
        }
    }

    #[inline(always)]
    fn id_in(&mut self, op: RawOpIx, role: FieldRole, text: Text) -> IdIx {
        match &mut self.known {
            Some(known) => known.id_in(self.doc, self.batch, op, role),
            None => self.id(text),
        }
    }

    #[inline(always)]
    fn value_in(&mut self, op: RawOpIx, role: FieldRole, text: Text) -> ValueIx {
        match self.known {
            Some(_) => self.batch.local.value_in(self.doc, op, role),
            None => self.value(text),
        }
    }

    #[inline(never)]
    fn deliver(
        &mut self,
        id: IdIx,
        payload: Option<Payload>,
        node: NodeIx,
        at: EventIx,
    ) -> Result<Step> {
        let Some(payload) = payload else { return Ok(Step::Deliver(id)) };
        let tags = self.doc.tags.len();
        let ops = self.ops(payload, id)?;
        let doc = &mut *self.doc;
        if !doc.send_of(id).is_some_and(|send| doc.same_ops(doc.sends[send].ops, ops)) {
            for &Op { object, action } in &doc.ops[ops] {
                doc.objects[object]
                    .copied_as
                    .get_or_insert_with(|| Datatype::of(action, self.declared));
            }
            return Ok(Step::DeliverCopy(doc.copies.push(Sending { id, node, at, ops })));
        }
        // A faithful copy says nothing new, and logs that repeat payloads do so on every line.
        doc.ops.truncate(ops.range().start);
        doc.tags.truncate(tags);
        Ok(Step::Deliver(id))
    }

    #[inline(always)]
    fn broadcast(
        &mut self,
        id: IdIx,
        payload: Option<Payload>,
        extra: Option<&Extra>,
        node: NodeIx,
        at: EventIx,
    ) -> Result<Step> {
        let ops = match payload {
            Some(payload) => self.ops(payload, id)?,
            None => Span::new(self.doc.ops.len()..self.doc.ops.len()),
        };
        let send = self.doc.sends.push(Sending { id, node, at, ops });
        match self.doc.first_sends.reach(id) {
            Some(_) => self.doc.resends.push(send),
            first => *first = Some(send),
        }
        if payload.is_some_and(|payload| !payload.single) {
            *self.doc.batches.reach(send) = true;
        }
        for op in ops.iter() {
            self.register(op)?;
        }
        if let deps @ Some(_) = self.deps(extra) {
            *self.doc.send_deps.reach(send) = deps;
        }
        if extra.is_some_and(|extra| extra.flag == Some(Flag::UnknownOps)) {
            self.doc.unknown_ops.insert(send);
        }
        if let Some(edits) = extra.and_then(|extra| extra.edits) {
            self.edits(edits, id, send)?;
        }
        Ok(Step::Broadcast(send))
    }

    fn edits(&mut self, edits: Span<RawOpIx>, message: IdIx, send: SendIx) -> Result<()> {
        // An edit has no ids, so it makes no difference which object they would belong to.
        let edits = edits.iter().map(|edit| self.action(edit, Index::new(0), message));
        let edits = edits.collect::<Result<_>>()?;
        self.doc.edits.insert(send, edits);
        Ok(())
    }

    #[inline]
    fn deps(&mut self, extra: Option<&Extra>) -> Option<Span<DepIx>> {
        let start = self.doc.deps.len();
        for dep in extra?.deps?.range() {
            let dep = self.listed_id(ListIx::new(dep));
            self.doc.deps.push(dep);
        }
        Some(Span::new(start..self.doc.deps.len()))
    }

    #[inline(always)]
    fn keep(&mut self, text: Option<Text>) -> Option<ShownIx> {
        text.map(|text| self.doc.shown.push(self.batch.text(text)))
    }

    #[inline(always)]
    fn shown(&mut self, extra: &Extra) -> Read {
        let object = self.doc.object(extra.object.map(|name| self.batch.padded(name)));
        Read { object, value: self.keep(extra.value), digest: self.keep(extra.digest) }
    }

    fn state(&mut self, extra: &Extra, node: NodeIx, at: EventIx) -> Option<Step> {
        let last = self.doc.states.values().next_back().map_or(0, |last| last.version.ix());
        let version = self.doc.versions.intern_guessing(self.batch.padded(extra.version?), last);
        let (shown, time) = (self.shown(extra), self.keep(extra.time));
        let edits_as = extra.edits_as.map(|id| self.id(id));
        Some(Step::State(self.doc.states.push(StateEvent {
            node,
            at,
            version,
            shown,
            time,
            edits_as,
        })))
    }

    #[inline(always)]
    fn ops(&mut self, payload: Payload, message: IdIx) -> Result<Span<OpIx>> {
        let start = self.doc.ops.len();
        for op in payload.ops.range() {
            let (op, batch) = (RawOpIx::new(op), self.batch);
            let object = self.doc.object(batch.ops[op].object.map(|name| batch.padded(name)));
            let action = self.action(op, object, message)?;
            self.doc.ops.push(Op { object, action });
        }
        Ok(Span::new(start..self.doc.ops.len()))
    }

    #[inline(always)]
    fn action(&mut self, op: RawOpIx, object: ObjectIx, message: IdIx) -> Result<Action> {
        let raw = &self.batch.ops[op];
        let mut action = Action::new(raw.kind, raw.roles);
        for role in raw.roles.iter() {
            let (bits, text) = (raw.bits(role), Text::from_bits(raw.bits(role)));
            match role {
                FieldRole::NewId if text.len() == 0 => {
                    action.set_word(role, self.doc.slot(object, message));
                }
                FieldRole::NewId | FieldRole::Anchor | FieldRole::Target => {
                    let id = self.id_in(op, role, text);
                    action.set_word(role, self.doc.slot(object, id));
                }
                FieldRole::Tags => {
                    action.set_wide(self.tags(object, Span::from_bits(bits)).to_bits())
                }
                FieldRole::Value | FieldRole::Key => {
                    action.set_word(role, self.value_in(op, role, text))
                }
                FieldRole::Child => {
                    action.set_word(role, self.doc.object(Some(self.batch.padded(text))))
                }
                FieldRole::Stamp | FieldRole::Until => {
                    action.set_word(role, self.id_in(op, role, text))
                }
                FieldRole::Amount | FieldRole::Index => action.set_wide(bits),
                FieldRole::Plain => {
                    if let Some(check) = self.op_check {
                        check(self.batch.text(text)).map_err(Error::new)?;
                    }
                    action.set_word(role, self.value_in(op, role, text));
                }
            }
        }
        Ok(action)
    }

    fn tags(&mut self, object: ObjectIx, list: Span<ListIx>) -> Span<TagIx> {
        let mut tags = smallvec::SmallVec::<[SlotIx; 8]>::new();
        for tag in list.range() {
            let id = self.listed_id(ListIx::new(tag));
            tags.push(self.doc.slot(object, id));
        }
        if !tags.is_sorted() {
            tags.order();
        }
        tags.dedup();
        let start = self.doc.tags.len();
        for tag in tags {
            self.doc.tags.push(tag);
        }
        Span::new(start..self.doc.tags.len())
    }
}
