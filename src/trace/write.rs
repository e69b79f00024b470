//! Events as JSON lines again.

use std::fmt::Write;

use super::id::Id;
use super::*;
use crate::collections::Span;
use crate::json::quoted;

/// How a written trace spells what came from the user. Each method returns JSON.
pub(crate) trait Spelling {
    /// A node, document or object name.
    fn name(&self, name: &[u8]) -> String;
    fn id(&self, id: &[u8]) -> String;
    /// The value of an operation or edit.
    fn value(&self, value: &[u8]) -> String;
    /// A read's value; `object` is the one it reads.
    fn shown(&self, object: ObjectIx, value: &[u8]) -> String;
    /// A digest, note or error.
    fn text(&self, text: &[u8]) -> String;
}

/// Which parts of a document are written. What refers to a part that is left out is mended.
pub(crate) trait Selection {
    fn has_op(&self, op: OpIx) -> bool;
    /// The element or tag to write in place of one that may be left out.
    fn stand_in(&self, _: ObjectIx, slot: SlotIx) -> Option<SlotIx> {
        Some(slot)
    }
    fn has_dep(&self, _: IdIx) -> bool {
        true
    }
    fn has_edits(&self) -> bool {
        true
    }
    /// What is left of a read's value, if that is not all. Its digest no longer fits then.
    fn narrowed(&self, _value: &[u8]) -> Option<Vec<u8>> {
        None
    }
}

impl<F: Fn(OpIx) -> bool> Selection for F {
    fn has_op(&self, op: OpIx) -> bool {
        self(op)
    }
}

/// Spells everything as the trace did.
pub(crate) struct Verbatim<'a>(pub &'a Doc);

impl Spelling for Verbatim<'_> {
    fn name(&self, name: &[u8]) -> String {
        quoted(name)
    }

    fn id(&self, id: &[u8]) -> String {
        Id::decode(id).to_json(self.0.pairs_as_strings)
    }

    fn value(&self, value: &[u8]) -> String {
        String::from_utf8_lossy(value).into_owned()
    }

    fn shown(&self, _: ObjectIx, value: &[u8]) -> String {
        self.value(value)
    }

    fn text(&self, text: &[u8]) -> String {
        self.value(text)
    }
}

/// A JSON object under construction.
struct Fields(String);

impl Fields {
    fn new() -> Self {
        Self(String::new())
    }

    fn put(&mut self, key: &str, json: impl std::fmt::Display) -> &mut Self {
        let _ = write!(self.0, "{}\"{key}\":{json}", if self.0.is_empty() { "{" } else { "," });
        self
    }

    fn word(&mut self, key: &str, word: &str) -> &mut Self {
        self.put(key, format_args!("\"{word}\""))
    }

    fn maybe(&mut self, key: &str, json: Option<String>) -> &mut Self {
        json.into_iter().fold(self, |fields, json| fields.put(key, json))
    }

    fn count(&mut self, by: i128) -> &mut Self {
        self.word("type", if by < 0 { "decrement" } else { "increment" }).put("by", by.abs())
    }

    fn end(&self) -> String {
        format!("{}}}", self.0)
    }
}

fn array(items: impl IntoIterator<Item = String>) -> String {
    format!("[{}]", Vec::from_iter(items).join(","))
}

impl Doc {
    /// The line for `step` at `node`.
    pub fn write_step(
        &self,
        node: NodeIx,
        step: Step,
        spelling: &dyn Spelling,
        kept: &dyn Selection,
    ) -> String {
        let id = |id| spelling.id(self.ids.get(id));
        let snapshot = |snapshot| spelling.id(self.snapshot_ids.get(snapshot));
        let mut line = Fields::new();
        line.maybe("doc", self.name.as_deref().map(|name| spelling.name(name)));
        line.put("node", spelling.name(self.node_names.get(node)));
        match step {
            Step::Broadcast(send) => {
                let Sending { id: message, ops, .. } = self.sends[send];
                line.word("event", "broadcast").put("id", id(message));
                let misnamed = self.misnamed.contains(&send);
                self.write_payload(&mut line, message, ops, misnamed, spelling, kept);
                let deps =
                    Vec::from_iter(self.deps_of(send).iter().filter(|&&dep| kept.has_dep(dep)));
                line.maybe(
                    "deps",
                    (!deps.is_empty()).then(|| array(deps.iter().map(|&&dep| id(dep)))),
                );
                let edit = self.edits.get(&send).filter(|_| kept.has_edits());
                line.maybe("edit", edit.map(|&edit| self.write_edit(edit, spelling)));
            }
            Step::Deliver(message) => _ = line.word("event", "deliver").put("id", id(message)),
            Step::DeliverCopy(copy) => {
                let PayloadCopy { id: message, ops } = self.copies[copy];
                line.word("event", "deliver").put("id", id(message));
                self.write_payload(&mut line, message, ops, false, spelling, kept);
            }
            Step::Read(read) => {
                let Read { object, value, digest } = self.reads[read];
                let value = value.map(|text| self.shown.get(text));
                let narrowed = value.and_then(|value| kept.narrowed(value));
                let (value, digest) =
                    (narrowed.as_deref().or(value), digest.filter(|_| narrowed.is_none()));
                line.word("event", "read")
                    .maybe("object", self.object_bytes(object).map(|name| spelling.name(name)))
                    .maybe("value", value.map(|text| spelling.shown(object, text)))
                    .maybe("digest", digest.map(|text| spelling.text(self.shown.get(text))));
            }
            Step::Snapshot(taken) => _ = line.word("event", "snapshot").put("id", snapshot(taken)),
            Step::Merge(taken) => _ = line.word("event", "merge").put("id", snapshot(taken)),
            Step::Restart => _ = line.word("event", "restart"),
            Step::Note(text) => {
                line.word("event", "note").put("text", spelling.text(self.values.get(text)));
            }
            Step::Error(text) => {
                line.word("event", "read").put("error", spelling.text(self.values.get(text)));
            }
        }
        line.end()
    }

    fn write_payload(
        &self,
        line: &mut Fields,
        message: IdIx,
        ops: Span<OpIx>,
        misnamed: bool,
        spelling: &dyn Spelling,
        kept: &dyn Selection,
    ) {
        let own_id = |op: OpIx| {
            let Op { object, action } = self.ops[op];
            action.creates().map(|slot| self.objects[object].slots[slot].id)
        };
        match Vec::from_iter(ops.iter().filter(|&op| kept.has_op(op)))[..] {
            [op] if misnamed || own_id(op).is_none_or(|own| own == message) => {
                line.put("op", self.write_op(op, misnamed, spelling, kept))
            }
            ref ops => line
                .put("ops", array(ops.iter().map(|&op| self.write_op(op, true, spelling, kept)))),
        };
    }

    fn write_op(
        &self,
        op: OpIx,
        with_id: bool,
        spelling: &dyn Spelling,
        kept: &dyn Selection,
    ) -> String {
        let Op { object, action } = self.ops[op];
        let id = |slot| spelling.id(self.slot_id(object, slot));
        let value = |value| spelling.value(self.values.get(value));
        let own_id = action.creates().filter(|_| with_id).map(id);
        let mut out = Fields::new();
        match action {
            Action::Insert { after, value: held, .. } => {
                out.word("type", "insert").maybe("id", own_id);
                let after = after.and_then(|anchor| kept.stand_in(object, anchor));
                out.put("after", after.map_or("null".into(), id)).put("value", value(held))
            }
            Action::Delete { target } => out.word("type", "delete").put("target", id(target)),
            Action::Add { value: held, .. } => {
                out.word("type", "add").maybe("id", own_id).put("value", value(held))
            }
            Action::Remove { value: held, tags } => {
                let tags = array(
                    self.tags[tags].iter().filter_map(|&tag| kept.stand_in(object, tag)).map(id),
                );
                out.word("type", "remove").put("value", value(held)).put("tags", tags)
            }
            Action::RemoveObserved { value: held } => {
                out.word("type", "remove").put("value", value(held))
            }
            Action::Count(amount) => out.count(amount.get()),
            Action::Plain(text) => return spelling.text(self.values.get(text)),
        };
        out.maybe("object", self.object_bytes(object).map(|name| spelling.name(name))).end()
    }

    fn write_edit(&self, edit: Edit<ValueIx>, spelling: &dyn Spelling) -> String {
        let mut out = Fields::new();
        match edit.map(|value| spelling.value(self.values.get(value))) {
            Edit::Insert { index, value } => {
                out.word("type", "insert").put("index", index).put("value", value)
            }
            Edit::Delete { index } => out.word("type", "delete").put("index", index),
            Edit::Add(value) => out.word("type", "add").put("value", value),
            Edit::Remove(value) => out.word("type", "remove").put("value", value),
            Edit::Count(by) => out.count(by),
        }
        .end()
    }
}
