//! Events as JSON lines again.

use std::fmt::Write;

use super::id::Id;
use super::*;
use crate::collections::Span;
use crate::datatype::{Field, FieldRole};
use crate::json::quoted;

/// How a written trace spells what came from the user. Each method returns JSON.
pub(crate) trait Spelling {
    /// A node, document or object name.
    fn name(&self, name: &[u8]) -> String;
    fn id(&self, id: &[u8]) -> String;
    /// A value that operations and reads have in common, such as a member of a set.
    fn value(&self, value: &[u8]) -> String;
    /// The value of an operation or edit, or the whole of an operation that is kept as JSON.
    fn carried(&self, carrier: Carrier, value: &[u8]) -> String;
    /// What `read`, or else a `state` event, shows of `object`.
    fn shown(&self, read: Option<ReadIx>, object: ObjectIx, value: &[u8]) -> String;
    /// The `values` of a read.
    fn all_values(&self, read: ReadIx, values: &[u8]) -> String;
    fn digest(&self, digest: &[u8]) -> String;
    /// A key, version, note or error.
    fn text(&self, text: &[u8]) -> String;
}

#[derive(Clone, Copy)]
pub(crate) enum Carrier {
    /// An operation of this message.
    Op(IdIx, OpIx),
    /// The edit with this index.
    Edit(SendIx, usize),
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
    fn narrowed(&self, _: ObjectIx, _value: &[u8]) -> Option<Vec<u8>> {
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

    fn carried(&self, _: Carrier, value: &[u8]) -> String {
        self.value(value)
    }

    fn shown(&self, _: Option<ReadIx>, _: ObjectIx, value: &[u8]) -> String {
        self.value(value)
    }

    fn all_values(&self, _: ReadIx, values: &[u8]) -> String {
        self.value(values)
    }

    fn digest(&self, digest: &[u8]) -> String {
        self.value(digest)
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

    fn end(&self) -> String {
        format!("{}}}", self.0)
    }
}

fn array(items: impl IntoIterator<Item = String>) -> String {
    format!("[{}]", Vec::from_iter(items).join(","))
}

impl Doc {
    /// The line for `step` at `node`, with the `error` that the implementation gave there.
    pub fn write_step(
        &self,
        node: NodeIx,
        (step, error): (Step, Option<ValueIx>),
        spelling: &dyn Spelling,
        kept: &dyn Selection,
    ) -> String {
        let id = |id| spelling.id(self.ids.get(id));
        let snapshot = |snapshot| spelling.id(self.snapshot_ids.get(snapshot));
        let deps =
            |deps: &[IdIx]| array(deps.iter().copied().filter(|&dep| kept.has_dep(dep)).map(id));
        let mut line = Fields::new();
        line.maybe("doc", self.name.as_deref().map(|name| spelling.name(name)));
        line.put("node", spelling.name(self.node_names.get(node)));
        match step {
            Step::Broadcast(send) => {
                let Sending { id: message, ops, .. } = self.sends[send];
                line.word("event", "broadcast").put("id", id(message));
                match self.unknown_ops.contains(&send) {
                    true => _ = line.word("preset", PRESET),
                    false => self.write_payload(
                        &mut line,
                        message,
                        ops,
                        self.is_batch(send),
                        spelling,
                        kept,
                    ),
                }
                line.maybe("deps", self.states_deps(send).then(|| deps(self.deps_of(send))));
                let write = |index| {
                    self.write_action(Carrier::Edit(send, index), false, spelling, kept).end()
                };
                match self.edits.get(&send).filter(|_| kept.has_edits()).map(|edits| &edits[..]) {
                    None => {}
                    Some([_]) => _ = line.put("edit", write(0)),
                    Some(edits) => _ = line.put("edits", array((0..edits.len()).map(write))),
                }
            }
            Step::Deliver(message) => {
                line.word("event", "deliver").put("id", id(message));
                if self.is_anonymous(message) {
                    line.put("anonymous", true).word("preset", PRESET);
                }
            }
            Step::DeliverCopy(copy) => {
                let Sending { id: message, ops, .. } = self.copies[copy];
                line.word("event", "deliver").put("id", id(message));
                self.write_payload(&mut line, message, ops, true, spelling, kept);
            }
            Step::Read(read) => self.write_shown(
                line.word("event", "read"),
                (Some(read), self.reads[read]),
                spelling,
                kept,
            ),
            Step::State(state) => {
                let StateEvent { version, shown, time, edits_as, .. } = self.states[state];
                line.word("event", "state")
                    .put("version", spelling.text(self.versions.get(version)));
                self.write_shown(&mut line, (None, shown), spelling, kept);
                line.maybe("edits_as", edits_as.map(id));
                line.maybe("time", time.map(|time| spelling.text(self.shown.get(time))));
            }
            Step::Receive(receipt) => {
                line.word("event", "receive");
                match self.receipts[receipt] {
                    Receipt::Message(message, needed) => line
                        .put("id", id(message))
                        .maybe("deps", needed.map(|needed| deps(&self.deps[needed]))),
                    Receipt::Snapshot(taken) => {
                        line.put("id", snapshot(taken)).put("snapshot", true)
                    }
                };
            }
            Step::Saved => _ = line.word("event", "saved"),
            Step::Loaded => _ = line.word("event", "loaded"),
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
        line.maybe("error", error.map(|text| spelling.text(self.values.get(text)))).end()
    }

    fn write_shown(
        &self,
        line: &mut Fields,
        (read, shown): (Option<ReadIx>, Read),
        spelling: &dyn Spelling,
        kept: &dyn Selection,
    ) {
        let Read { object, value, digest } = shown;
        let all_values = read.and_then(|read| self.all_values.get(&read).copied());
        let mut is_whole = true;
        let [value, all_values] = [value, all_values].map(|text| {
            let text = self.shown.get(text?);
            let narrowed = kept.narrowed(object, text);
            is_whole &= narrowed.is_none();
            Some(narrowed.unwrap_or_else(|| text.to_vec()))
        });
        let digest = digest.filter(|_| is_whole).map(|text| self.shown.get(text));
        line.maybe("object", self.object_bytes(object).map(|name| spelling.name(name)))
            .maybe("value", value.map(|text| spelling.shown(read, object, &text)))
            .maybe(
                "values",
                read.zip(all_values).map(|(read, all)| spelling.all_values(read, &all)),
            )
            .maybe("digest", digest.map(|text| spelling.digest(text)));
    }

    fn write_payload(
        &self,
        line: &mut Fields,
        message: IdIx,
        ops: Span<OpIx>,
        is_batch: bool,
        spelling: &dyn Spelling,
        kept: &dyn Selection,
    ) {
        let write = |op: OpIx, with_id| {
            let Op { object, action } = self.ops[op];
            if action.roles.has(FieldRole::Plain) {
                return spelling.carried(
                    Carrier::Op(message, op),
                    self.values.get(action.word(FieldRole::Plain)),
                );
            }
            let name = self.object_bytes(object).map(|name| spelling.name(name));
            self.write_action(Carrier::Op(message, op), with_id, spelling, kept)
                .maybe("object", name)
                .end()
        };
        let has_own_id = |op| self.created_id(op).is_some_and(|own| own != message);
        match Vec::from_iter(ops.iter().filter(|&op| kept.has_op(op)))[..] {
            [op] if !is_batch || !has_own_id(op) => line.put("op", write(op, has_own_id(op))),
            ref ops => line.put("ops", array(ops.iter().map(|&op| write(op, true)))),
        };
    }

    /// An edit has no `object`, and no ids.
    fn write_action(
        &self,
        carrier: Carrier,
        with_id: bool,
        spelling: &dyn Spelling,
        kept: &dyn Selection,
    ) -> Fields {
        let (action, object) = match carrier {
            Carrier::Op(_, op) => (self.ops[op].action, Some(self.ops[op].object)),
            Carrier::Edit(send, index) => (self.edits[&send][index], None),
        };
        let id = |slot| Some(spelling.id(self.slot_id(object?, slot)));
        let stand_in = |slot| id(kept.stand_in(object?, slot)?);
        let (spec, mut out) = (action.kind.spec(), Fields::new());
        let negated = spec.negated.filter(|_| action.number() < 0);
        out.word("type", negated.unwrap_or(spec.name));
        for &Field { name, role, .. } in spec.fields {
            let json = match role {
                FieldRole::Anchor => {
                    Some(action.anchor().and_then(stand_in).unwrap_or("null".into()))
                }
                _ if !action.roles.has(role) => None,
                FieldRole::NewId => id(action.word(role)).filter(|_| with_id),
                FieldRole::Target => id(action.word(role)),
                FieldRole::Tags => action
                    .tags()
                    .map(|tags| array(self.tags[tags].iter().copied().filter_map(stand_in))),
                FieldRole::Value | FieldRole::Plain => {
                    Some(spelling.carried(carrier, self.values.get(action.word(role))))
                }
                FieldRole::Key => Some(spelling.text(self.values.get(action.word(role)))),
                FieldRole::Child => {
                    self.object_bytes(action.word(role)).map(|name| spelling.name(name))
                }
                FieldRole::Stamp | FieldRole::Until => {
                    Some(spelling.id(self.ids.get(action.word(role))))
                }
                FieldRole::Amount if negated.is_some() => Some((-action.number()).to_string()),
                FieldRole::Amount | FieldRole::Index => Some(action.number().to_string()),
            };
            out.maybe(name, json);
        }
        out
    }
}
