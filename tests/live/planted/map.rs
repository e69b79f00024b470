//! A map that keeps every live set of a key, and shows the one with the greatest stamp.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::serve::{Result, field};
use crate::{Id, planted};

#[derive(Default, Serialize, Deserialize)]
pub struct Map {
    pub clock: u64,
    /// In the order of their arrival. A register has the one key "".
    live: BTreeMap<String, Vec<(Id, Value)>>,
    replaced: BTreeSet<Id>,
}

fn key(op: &Value) -> String {
    let key = op["key"].as_str().unwrap_or_default();
    if planted("keys_fold_case") { key.to_lowercase() } else { key.into() }
}

/// Only sets have stamps.
pub fn add_stamps(ops: &[Value], reply: &mut Value) {
    let stamps = Vec::from_iter(ops.iter().map(|op| match &op["id"] {
        _ if op["type"] != "set" || planted("has_no_stamps") => Value::Null,
        id if planted("stamps_lack_the_node") => id[0].clone(),
        id => id.clone(),
    }));
    match &stamps[..] {
        [only] => reply["stamp"] = only.clone(),
        _ => reply["stamps"] = stamps.into(),
    }
}

/// Leaves out each set that a later unset takes back, and so forgets what that set replaced.
pub fn cancel_out(mut messages: Vec<&mut Vec<Value>>) {
    let unsets = messages.iter().flat_map(|ops| ops.iter()).filter(|op| op["type"] == "unset");
    let gone = Vec::from_iter(unsets.filter_map(|op| op["replaces"].as_array()).flatten().cloned());
    messages.iter_mut().for_each(|ops| ops.retain(|op| !gone.contains(&op["id"])));
}

impl Map {
    /// `earlier` is the operation before it in its transaction.
    pub fn prepare(&mut self, node: usize, edit: &Value, earlier: Option<&Value>) -> Result<Value> {
        let mut replaces =
            Vec::from_iter(self.live.get(&key(edit)).into_iter().flatten().map(|it| it.0));
        if edit["type"] == "unset" && replaces.is_empty() {
            return Err("the tester broke a promise: only present keys are unset".into());
        }
        if edit["type"] == "unset" && planted("unset_takes_only_the_winner") {
            replaces = Vec::from_iter(replaces.into_iter().max());
        }
        self.clock += u64::from(!(planted("transaction_shares_a_stamp") && earlier.is_some()));
        let mut op = edit.clone();
        (op["id"], op["replaces"]) = (json!((self.clock, node)), json!(replaces));
        Ok(op)
    }

    pub fn apply(&mut self, op: &Value) -> Result<()> {
        let (id, live) = (field::<Id>(op, "id")?, self.live.entry(key(op)).or_default());
        if !planted("stamp_not_advanced") {
            self.clock = self.clock.max(id.0);
        }
        self.replaced.extend(field::<Vec<Id>>(op, "replaces")?);
        live.retain(|(id, _)| !self.replaced.contains(id));
        if op["type"] == "set" {
            live.push((id, op["value"].clone()));
        } else if planted("unset_takes_unseen_sets") {
            live.clear();
        }
        Ok(())
    }

    pub fn merge(&mut self, other: Map) {
        self.clock = self.clock.max(other.clock);
        self.replaced.extend(other.replaced);
        self.live.values_mut().for_each(|live| live.retain(|(id, _)| !self.replaced.contains(id)));
        for (key, theirs) in other.live {
            let ours = self.live.entry(key).or_default();
            let revives = planted("merge_revives") && ours.is_empty();
            let winner = theirs.iter().map(|(id, _)| *id).max();
            for write in theirs {
                let is_lost = planted("merge_takes_only_the_winner") && Some(write.0) != winner;
                if (revives || !self.replaced.contains(&write.0))
                    && !ours.contains(&write)
                    && !is_lost
                {
                    ours.push(write);
                }
            }
        }
    }

    pub fn note_stable(&mut self, op: &Value) -> Result<()> {
        if planted("collect_drops_conflicts") && op["type"] == "set" {
            let (stable, live) = (field::<Id>(op, "id")?, self.live.entry(key(op)).or_default());
            if live.iter().any(|(id, _)| *id > stable) {
                live.retain(|(id, _)| *id != stable);
            }
        }
        Ok(())
    }

    pub fn read(&self, has_keys: bool) -> Value {
        let (mut value, mut values) = (json!({}), json!({}));
        for (key, live) in &self.live {
            let rank = |id: Id| (id.0, if planted("ties_go_by_arrival") { 0 } else { id.1 });
            if let Some((_, winner)) = live.iter().max_by_key(|(id, _)| rank(*id)) {
                value[key] = winner.clone();
                values[key] = live.iter().map(|(_, value)| value.clone()).collect();
            }
        }
        if !has_keys {
            (value, values) = (value[""].take(), values.get("").cloned().unwrap_or(json!([])));
        }
        // These bugs are to be found through the winner alone.
        let plain = [
            "has_no_stamps",
            "unset_takes_unseen_sets",
            "merge_takes_only_the_winner",
            "collect_drops_conflicts",
        ];
        match plain.into_iter().any(planted) && has_keys {
            true => json!({"value": value}),
            false => json!({"value": value, "values": values}),
        }
    }
}
