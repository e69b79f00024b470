//! An observed-remove set with tombstones.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::serve::{Result, field};
use crate::{Id, planted};

#[derive(Default, Serialize, Deserialize)]
pub struct Set {
    pub adds: u64,
    live: BTreeMap<String, BTreeSet<Id>>,
    removed: BTreeSet<Id>,
}

impl Set {
    pub fn prepare(&mut self, node: usize, edit: &Value) -> Result<Value> {
        let tags = self.live.get(&field::<String>(edit, "value")?).cloned().unwrap_or_default();
        let mut op = edit.clone();
        if edit["type"] == "remove" {
            let most = if planted("remove_takes_one_tag") { 1 } else { usize::MAX };
            op["tags"] = json!(Vec::from_iter(tags.iter().take(most)));
            return Ok(op);
        }
        self.adds += 1;
        op["id"] = match tags.first() {
            Some(old) if planted("add_of_present_value_ignored") => json!(old),
            _ => json!((self.adds, if planted("tags_lack_the_node") { 0 } else { node })),
        };
        Ok(op)
    }

    pub fn apply(&mut self, op: &Value) -> Result<()> {
        let value = field::<String>(op, "value")?;
        let is_banned = self.live.get(&value).is_some_and(BTreeSet::is_empty);
        let key = if planted("values_fold_case") { value.to_lowercase() } else { value };
        let tags = self.live.entry(key).or_default();
        if op["type"] == "remove" {
            self.removed.extend(field::<Vec<Id>>(op, "tags")?);
            self.removed.extend(tags.iter().filter(|_| planted("remove_takes_unseen_adds")));
        } else if !(is_banned && planted("no_add_after_remove")) {
            tags.insert(field(op, "id")?);
        }
        tags.retain(|tag| !self.removed.contains(tag));
        while planted("keeps_16_tombstones") && self.removed.len() > 16 {
            self.removed.pop_first();
        }
        Ok(())
    }

    pub fn merge(&mut self, other: Set) {
        self.removed.extend(other.removed);
        self.live.values_mut().for_each(|tags| tags.retain(|tag| !self.removed.contains(tag)));
        for (value, mut tags) in other.live {
            tags.retain(|tag| !self.removed.contains(tag) || planted("merge_revives"));
            self.live.entry(value).or_default().extend(tags);
        }
    }

    pub fn read(&self) -> Value {
        let present = self.live.iter().rev().filter(|(_, tags)| !tags.is_empty());
        let shown =
            |value| if planted("wraps_its_values") { json!({"it": value}) } else { json!(value) };
        present.map(|(value, _)| shown(value)).collect()
    }
}
