//! An RGA in a vector.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::serve::{Result, field};
use crate::{Id, planted};

/// Its id, its anchor, its value and whether it is deleted.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Element(Id, Option<Id>, char, bool);

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Sequence {
    pub clock: u64,
    elements: Vec<Element>,
    /// The elements whose insert, and those whose delete, has become stable.
    stable: [BTreeSet<Id>; 2],
}

/// A range as edits of one element each. Any other edit stays as it is.
pub fn one_by_one(edit: &Value) -> Vec<Value> {
    let index = edit["index"].as_u64().unwrap_or_default();
    match (edit["type"].as_str(), edit["value"].as_str()) {
        (Some("insert"), Some(text)) => {
            let step = |letter: char| match planted("range_stumbles_on_emoji") {
                true => u64::from(letter.len_utf8() < 4),
                false => 1,
            };
            let edits = text.chars().scan(index, |next, letter| {
                let index = std::mem::replace(next, *next + step(letter));
                Some(json!({"type": "insert", "index": index, "value": letter}))
            });
            edits.collect()
        }
        (Some("delete"), _) => vec![edit.clone(); edit["length"].as_u64().unwrap_or(1) as usize],
        _ => vec![edit.clone()],
    }
}

fn outranks((counter, node): Id, other: Id) -> bool {
    match () {
        () if planted("counters_compared_as_text") => {
            (counter.to_string(), node) > (other.0.to_string(), other.1)
        }
        () if planted("counters_padded_to_two_digits") => {
            (format!("{counter:02}"), node) > (format!("{:02}", other.0), other.1)
        }
        () if planted("ties_reversed_past_100") && counter > 100 => {
            (counter, other.1) > (other.0, node)
        }
        () if planted("node_compared_first") => (node, counter) > (other.1, other.0),
        () if planted("ties_go_by_arrival") => counter > other.0,
        () if planted("ties_reversed") || planted("integer_ids") => {
            (counter, other.1) > (other.0, node)
        }
        () => (counter, node) > other,
    }
}

/// An operation as a trace has it.
pub fn describe(op: &Value) -> Result<Value> {
    let mut op = op.clone();
    op.as_object_mut().map(|op| op.remove("length"));
    if planted("integer_ids") {
        op["object"] = json!("text");
        for name in ["id", "after", "target"] {
            if let Some((counter, node)) = field::<Option<Id>>(&op, name)? {
                op[name] = json!(u64::MAX / 2 + counter * 8 - node as u64);
            }
        }
    }
    Ok(op)
}

impl Sequence {
    /// The index is looked up in `stale`, if that is given.
    pub fn prepare(&mut self, node: usize, edit: &Value, stale: Option<&Self>) -> Result<Value> {
        let counts = |element: &&Element| !element.3 || planted("index_counts_tombstones");
        let mut visible = Vec::new();
        for Element(id, _, value, _) in stale.unwrap_or(self).elements.iter().filter(counts) {
            let width = if planted("index_in_utf16") { value.len_utf16() } else { 1 };
            visible.extend(std::iter::repeat_n(*id, width));
        }
        let mut index = field::<usize>(edit, "index")?;
        index = index.min(visible.len());
        if edit["type"] == "delete" {
            let target = visible.get(index).or(visible.last()).ok_or("nothing to delete")?;
            return Ok(json!({"type": "delete", "target": target, "length": edit["length"]}));
        }
        index -= usize::from(planted("off_by_one_past_a_chunk") && index > 32);
        let mut after = index.checked_sub(1).map(|left| visible[left]);
        if planted("anchors_on_tombstones") {
            let behind = self.behind(after)?;
            let tombstones = self.elements[behind..].iter().take_while(|element| element.3);
            after = tombstones.last().map(|element| element.0).or(after);
        }
        self.clock += 1;
        Ok(
            json!({"type": "insert", "id": (self.clock, node), "after": after, "value": edit["value"]}),
        )
    }

    /// Looks at another replica's operations before they are applied.
    pub fn receive(&mut self, ops: &[Value]) -> Result<()> {
        if let [first, .., last] = ops
            && planted("range_takes_unseen_inserts")
            && first["length"] == ops.len()
        {
            let span =
                self.behind(field(first, "target")?)?..self.behind(field(last, "target")?)?;
            self.elements[span].iter_mut().for_each(|element| element.3 = true);
        }
        Ok(())
    }

    pub fn note_stable(&mut self, op: &Value) -> Result<()> {
        match op["type"].as_str() {
            Some("insert") => _ = self.stable[0].insert(field(op, "id")?),
            Some("delete") => _ = self.stable[1].insert(field(op, "target")?),
            _ => {}
        }
        Ok(())
    }

    /// A tombstone stops later inserts. It can go only if the next element would stop them too.
    pub fn collect(&mut self) {
        let [inserted, deleted] = &self.stable;
        for at in (0..self.elements.len()).rev() {
            let is_safe = self.elements.get(at + 1).is_none_or(|next| inserted.contains(&next.0));
            let goes = planted("collects_safely") && is_safe || planted("collect_drops_tombstones");
            if goes && deleted.contains(&self.elements[at].0) {
                self.elements.remove(at);
            }
        }
    }

    pub fn drop_tombstones(&mut self) {
        self.elements.retain(|element| !element.3);
    }

    pub fn apply(&mut self, op: &Value) -> Result<()> {
        if op["type"] == "insert" {
            let id: Id = field(op, "id")?;
            if !planted("delivery_leaves_clock") {
                self.clock = self.clock.max(id.0);
            }
            return self.insert(Element(id, field(op, "after")?, field(op, "value")?, false));
        }
        let Ok(behind) = self.behind(field(op, "target")?) else { return Ok(()) };
        let deleted = &mut self.elements[behind - 1].3;
        *deleted = !(*deleted && planted("second_delete_revives"));
        if planted("tombstones_purged") {
            self.elements.remove(behind - 1);
        }
        if planted("purges_at_20_tombstones") && self.elements.iter().filter(|e| e.3).count() >= 20
        {
            self.elements.retain(|element| !element.3);
        }
        Ok(())
    }

    fn behind(&self, anchor: Option<Id>) -> Result<usize> {
        let Some(anchor) = anchor else { return Ok(0) };
        let at = self.elements.iter().position(|element| element.0 == anchor);
        Ok(at.ok_or("no such element")? + 1)
    }

    fn insert(&mut self, new: Element) -> Result<()> {
        let mut at = self.behind(new.1)?;
        if planted("deleted_anchor_means_head") && at > 0 && self.elements[at - 1].3 {
            at = 0;
        }
        let is_passed = |next: &&Element| {
            outranks(next.0, new.0)
                && !(planted("skips_only_siblings") && next.1 != new.1)
                && !(planted("tombstone_stops_the_skip") && next.3)
        };
        let most = if planted("skips_at_most_16") { 16 } else { usize::MAX };
        at += self.elements[at..].iter().take_while(is_passed).take(most).count();
        self.elements.insert(at, new);
        Ok(())
    }

    pub fn merge(&mut self, other: Sequence) -> Result<()> {
        if !planted("merge_leaves_clock") {
            self.clock = self.clock.max(other.clock);
        }
        let mut ours = self
            .elements
            .iter_mut()
            .map(|e| (e.0, e))
            .collect::<std::collections::BTreeMap<_, _>>();
        let mut news = Vec::new();
        for theirs in other.elements {
            match ours.get_mut(&theirs.0) {
                Some(own) => own.3 = theirs.3 || own.3 && !planted("merge_revives"),
                None => news.push(theirs),
            }
        }
        news.into_iter().try_for_each(|element| self.insert(element))
    }

    pub fn read(&self) -> Value {
        let values = self.elements.iter().filter(|element| !element.3).map(|element| element.2);
        match planted("reads_as_text") {
            true => json!(String::from_iter(values)),
            false => json!(Vec::from_iter(values)),
        }
    }
}
