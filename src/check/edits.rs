//! `edit_takes_effect`: right after an edit, its author reads the previous value with that edit made.

use super::{Flaw, Run};
use crate::datatype::{State, agree, array, is_blank};
use crate::json;
use crate::network::{HistoryIx, MsgIx};
use crate::trace::{Doc, Edit, Model, ObjectIx, ReadIx, SendIx};

/// An edit whose author has not read since.
pub(super) struct PendingEdit {
    send: SendIx,
    message: MsgIx,
    /// `None` if the message has no operation to name it.
    object: Option<ObjectIx>,
    /// How many messages the author had delivered.
    seen: u32,
    read_before: Option<ReadIx>,
    /// `None` if the reference had stopped.
    state_before: Option<State>,
}

impl Run {
    pub(super) fn expect_edit(
        &mut self,
        doc: &Doc,
        history: HistoryIx,
        message: MsgIx,
        send: SendIx,
    ) {
        if !doc.edits.contains_key(&send) || !self.interprets() {
            return;
        }
        self.tally.edits += 1;
        let seen = self.network.histories[history].len();
        let replica = &mut self.replicas[history];
        let is_fresh = |read: &ReadIx| self.reads[*read].is_some_and(|site| site.after.len == seen);
        let read_before = replica.last_read.filter(is_fresh);
        let object = doc.ops[doc.sends[send].ops].first().map(|op| op.object);
        let object = object.or(read_before.map(|read| doc.reads[read].object));
        let read_before = read_before.filter(|&read| Some(doc.reads[read].object) == object);
        let state_before = match object {
            _ if replica.stop().is_some() => None,
            Some(object) => Some(replica.state(object).clone()),
            None => (seen == 0).then_some(None),
        };
        // An earlier edit that is still on its way would take effect in between.
        let is_alone = replica.pending().next().is_none();
        let edit = PendingEdit { send, message, object, seen, read_before, state_before };
        replica.edit = is_alone.then(|| Box::new(edit));
    }

    pub(super) fn check_edit(&mut self, doc: &Doc, history: HistoryIx, read: ReadIx) {
        let (object, author) = (doc.reads[read].object, &self.network.histories[history]);
        let is_due = |edit: &mut Box<PendingEdit>| {
            edit.object.is_none_or(|edited| edited == object) && author.has(edit.message)
        };
        let edit = self.replicas[history].edit.take_if(is_due);
        let Some(edit) = edit.filter(|edit| author.len() == edit.seen + 1) else { return };
        let (Some(before), Some(shown)) =
            (self.value_before(doc, object, &edit), doc.reads[read].value)
        else {
            return;
        };
        self.tally.judged_edits += 1;
        let (model, expected) = edited(&before, doc.edits[&edit.send].map(|v| doc.values.get(v)));
        if !expected.as_ref().is_some_and(|value| agree(Some(model), value, doc.shown.get(shown))) {
            let follows = self.replicas[history].applied.taints.on(object);
            let flaw = Flaw::EditLost { send: edit.send, read, expected: Box::new(expected) };
            self.report(history, doc.sends[edit.send].at, flaw, follows);
        }
    }

    /// What the author saw before the edit, with a sequence as an array of its elements.
    fn value_before(&mut self, doc: &Doc, object: ObjectIx, edit: &PendingEdit) -> Option<Vec<u8>> {
        let read = edit.read_before.and_then(|read| Some((read, doc.reads[read].value?)));
        let is_wrong = |read: ReadIx| self.reads[read].is_some_and(|site| site.right != Some(true));
        match read.map(|(read, value)| (read, doc.shown.get(value))) {
            Some((_, value)) if is_blank(value) || !value.starts_with(b"\"") => {
                Some(value.to_vec())
            }
            // Where the elements of a wrong text begin and end is anyone's guess.
            Some((read, _)) if is_wrong(read) => None,
            _ if matches!(edit.state_before, Some(None)) => Some(b"[]".to_vec()),
            read if self.model(doc, object) == Some(Model::List) => {
                let read = read?.0;
                let (_, slots) = self.list_reads.iter().rev().find(|(known, _)| *known == read)?;
                Some(array(slots.iter().map(|&slot| doc.slot_value(object, slot))))
            }
            _ => self.value_in(doc, object, edit.state_before.as_ref()?),
        }
    }
}

/// The datatype that an edit belongs to, and `before` with the edit made, if it can be made.
fn edited(before: &[u8], edit: Edit<&[u8]>) -> (Model, Option<Vec<u8>>) {
    let elements = if is_blank(before) { Some(Vec::new()) } else { json::elements(before) };
    let splice = |index: u64, removed: usize, value: Option<&[u8]>| {
        let (kept, rest) = elements.as_ref()?.split_at_checked(index.try_into().ok()?)?;
        Some(array(kept.iter().copied().chain(value).chain(rest.get(removed..)?.iter().copied())))
    };
    let replace = |value: &[u8], by: Option<&[u8]>| {
        Some(array(elements.as_ref()?.iter().copied().filter(|held| *held != value).chain(by)))
    };
    match edit {
        Edit::Insert { index, value } => (Model::Rga, splice(index, 0, Some(value))),
        Edit::Delete { index } => (Model::Rga, splice(index, 1, None)),
        Edit::Add(value) => (Model::OrSet, replace(value, Some(value))),
        Edit::Remove(value) => (Model::OrSet, replace(value, None)),
        Edit::Count(by) => {
            let sum = if is_blank(before) { Some(0) } else { json::whole_number(before) };
            let sum = sum.and_then(|sum| sum.checked_add(by));
            (Model::Counter, sum.map(|sum| sum.to_string().into_bytes()))
        }
    }
}
