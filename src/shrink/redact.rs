//! Replacing names and values, so that a trace can leave the building.

use std::cell::RefCell;

use super::symbols::Symbols;
use super::view::View;
use crate::collections::{HashMap, HashSet, Index, Sort};
use crate::datatype::{Datatype, States, is_blank};
use crate::diagnose::JudgedDoc;
use crate::engine::Execution;
use crate::json;
use crate::trace::id::{Id, Part};
use crate::trace::{Carrier, Doc, IdIx, ObjectIx, ReadIx, SnapshotIx, Spelling, ValueIx};

pub(super) struct Redacted<'a> {
    doc: &'a Doc,
    execution: Execution,
    /// The reference state at each read that has one.
    states: HashMap<ReadIx, States>,
    /// Names and the strings inside ids. RGA compares ids, so the new ones sort as the old did.
    names: HashMap<Vec<u8>, String>,
    /// Places and values, in the order that they are first met.
    values: RefCell<HashMap<[Vec<u8>; 2], usize>>,
    /// The values that operations put under each key of an object that has children.
    pub plain: HashSet<(ObjectIx, Option<ValueIx>, ValueIx)>,
    pub symbols: Symbols<'a>,
}

impl<'a> Redacted<'a> {
    pub fn new(JudgedDoc { doc, mut execution, .. }: JudgedDoc<'a>) -> Self {
        let ids = (0..doc.ids.len()).map(|id| doc.ids.get(IdIx::new(id)));
        let snapshots =
            (0..doc.snapshot_ids.len()).map(|id| doc.snapshot_ids.get(SnapshotIx::new(id)));
        let parts = ids.chain(snapshots).flat_map(|id| Id::decode(id).parts);
        let strings =
            parts.filter_map(|part| if let Part::String(text) = part { Some(text) } else { None });
        let nodes = doc.logs.keys().map(|node| doc.node_names.get(node));
        let objects = doc.objects.keys().filter_map(|object| doc.object_bytes(object));
        let others = nodes.chain(objects).chain(doc.name.as_deref()).map(<[u8]>::to_vec);
        let mut sorted = Vec::from_iter(strings.chain(others));
        sorted.order();
        sorted.dedup();
        let digits = sorted.len().to_string().len();
        let names = (1..).zip(sorted).map(|(number, name)| (name, format!("n{number:0digits$}")));
        let names = HashMap::from_iter(names);
        let (states, symbols) = (states_at_reads(doc, &mut execution), Symbols::new(doc));
        let ops = doc.ops.values().filter(|op| !doc.objects[op.object].children.is_empty());
        let plain =
            ops.filter_map(|op| Some((op.object, op.action.key(), op.action.value()?))).collect();
        Self { doc, execution, states, names, plain, values: RefCell::default(), symbols }
    }

    /// A name for `value` that is its own in each `place`.
    fn numbered(&self, place: &[u8], value: &[u8]) -> String {
        let mut values = self.values.borrow_mut();
        let next = values.len() + 1;
        format!("\"v{}\"", values.entry([place.to_vec(), value.to_vec()]).or_insert(next))
    }

    /// JSON of unknown meaning. Its objects keep their shape, so that a finding can still point into
    /// them, but equal values look equal only under the same keys.
    pub fn by_path(&self, path: &mut Vec<u8>, value: &[u8]) -> String {
        let Some(members) = json::members(value) else { return self.numbered(path, value) };
        let members = members.into_iter().map(|(key, value)| {
            path.extend(key);
            let member = format!("{}:{}", self.text(key), self.by_path(path, value));
            path.truncate(path.len() - key.len());
            member
        });
        format!("{{{}}}", Vec::from_iter(members).join(","))
    }

    fn in_view(&self, read: Option<ReadIx>, spell: impl Fn(&View) -> String) -> String {
        let (references, blank) = (&self.execution.references, States::default());
        let states = read.and_then(|read| self.states.get(&read)).unwrap_or(&blank);
        spell(&View {
            redacted: self,
            references,
            states,
            objects: references.objects(self.doc, states),
        })
    }

    fn new_name(&self, name: &[u8]) -> &str {
        self.names.get(name).map_or("n", String::as_str)
    }
}

pub(super) fn is_sequence(datatype: Datatype) -> bool {
    datatype.definition().reads.may_be_text()
}

/// Replays each history once.
fn states_at_reads(doc: &Doc, execution: &mut Execution) -> HashMap<ReadIx, States> {
    let sites = execution.reads.iter().filter(|_| execution.interprets());
    let mut reads = Vec::from_iter(sites.map(|(read, site)| (site.after, read)));
    reads.order();
    let mut found = HashMap::default();
    for of_history in reads.chunk_by(|one, next| one.0.history == next.0.history) {
        let (mut states, mut done) = (States::default(), 0);
        for &(prefix, read) in of_history {
            let messages =
                execution.network.log_from(prefix, std::mem::replace(&mut done, prefix.len));
            for message in messages {
                let id = execution.network.messages[message].id;
                if doc.is_anonymous(id) {
                    states.deliver_anonymous(id);
                }
                for op in execution.ops_of(doc, message).iter() {
                    // What cannot be applied is left out; the result is checked again anyway.
                    let _ = execution.references.interpret(doc, op, &mut states);
                }
            }
            found.insert(read, states.clone());
        }
    }
    found
}

impl Spelling for Redacted<'_> {
    fn name(&self, name: &[u8]) -> String {
        format!("\"{}\"", self.new_name(name))
    }

    fn id(&self, id: &[u8]) -> String {
        let mut id = Id::decode(id);
        for part in &mut id.parts {
            if let Part::String(text) = part {
                *text = self.new_name(text).into();
            }
        }
        id.to_json(self.doc.pairs_as_strings)
    }

    fn value(&self, value: &[u8]) -> String {
        match is_blank(value) {
            // It may stand for a child, or for a register without a value.
            true => String::from_utf8_lossy(value).into_owned(),
            false => self.text(value),
        }
    }

    fn carried(&self, carrier: Carrier, value: &[u8]) -> String {
        match carrier {
            Carrier::Op(message, op) => match self.doc.ops[op] {
                // It may be a keystroke, so equal ones must not look equal.
                op if op.action.kind.family.is_plain() => {
                    self.numbered(&message.ix().to_le_bytes(), value)
                }
                op if is_sequence(op.action.kind.family) => {
                    self.symbols.element(op.object, op.action.creates(), value)
                }
                _ => self.value(value),
            },
            Carrier::Edit(send, index) => match self.doc.edits[&send][index].kind.family {
                family if is_sequence(family) => self.symbols.edit(send, index, value),
                _ => self.value(value),
            },
        }
    }

    fn shown(&self, read: Option<ReadIx>, object: ObjectIx, value: &[u8]) -> String {
        self.in_view(read, |view| view.shown(object, value))
    }

    fn all_values(&self, read: ReadIx, values: &[u8]) -> String {
        self.in_view(Some(read), |view| view.all_values(self.doc.reads[read].object, values))
    }

    fn digest(&self, digest: &[u8]) -> String {
        self.by_path(&mut Vec::new(), digest)
    }

    fn text(&self, text: &[u8]) -> String {
        self.numbered(b"", text)
    }
}
