//! Naming the parts of a document in a sentence, as the trace spells them.

use super::id::Id;
use super::*;
use crate::datatype::Words;
use crate::text::{brief, shorten};

impl Doc {
    pub fn node_name(&self, node: NodeIx) -> String {
        String::from_utf8_lossy(self.node_names.get(node)).into_owned()
    }

    pub fn doc_name(&self) -> Option<String> {
        self.name.as_deref().map(|name| String::from_utf8_lossy(name).into_owned())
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

    pub fn spell_slot(&self, object: ObjectIx, slot: SlotIx) -> String {
        self.spell(self.slot_id(object, slot))
    }

    pub fn spell_snapshot(&self, snapshot: SnapshotIx) -> String {
        self.spell(self.snapshot_ids.get(snapshot))
    }

    pub fn spell_value(&self, value: ValueIx) -> String {
        brief(self.values.get(value))
    }

    /// An operation's value, or `the child "name"`.
    pub fn spell_content(&self, action: Action) -> String {
        match action.content() {
            Some(Content::Value(value)) => self.spell_value(value),
            Some(Content::Child(child)) => {
                format!("the child \"{}\"", brief(self.object_bytes(child).unwrap_or_default()))
            }
            None => "nothing".into(),
        }
    }

    /// ` of "name"`, or nothing for the unnamed object.
    pub fn of(&self, object: ObjectIx) -> String {
        self.object_bytes(object).map_or(String::new(), |name| format!(" of \"{}\"", brief(name)))
    }

    pub fn words(&self, op: OpIx) -> Words {
        self.ops[op].action.kind.operations().words(self, self.ops[op])
    }
}
