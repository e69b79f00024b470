//! What the protocol promises an adapter, checked on every request.

use std::collections::HashMap;

use serde_json::Value;

use crate::features;
use crate::replica::{Message, Replica};
use crate::serve::{Result, field, one_or_many};

#[derive(Default)]
pub struct Referee {
    sent: Vec<Message>,
    values: Vec<Value>,
    /// Snapshots carry this number, which tells whether they are older than the last `collect`.
    pub collects: u64,
}

fn require(promise: &str, is_kept: bool) -> Result<()> {
    if is_kept { Ok(()) } else { Err(format!("the tester broke a promise: {promise}").into()) }
}

fn require_feature(names: &[&str], is_used: bool) -> Result<()> {
    require(names[0], !is_used || names.iter().any(|name| features().contains(name)))
}

impl Referee {
    pub fn note_edit(&mut self, reply: &Value) -> Result<()> {
        self.sent.extend(field::<Option<Message>>(reply, "message")?);
        Ok(())
    }

    pub fn allow(
        &mut self,
        request: &Value,
        node: usize,
        all: &HashMap<usize, Replica>,
    ) -> Result<()> {
        let call = field::<String>(request, "call")?;
        require_feature(&["batches"], request["messages"].is_array())?;
        require_feature(&["transactions"], request["edits"].is_array())?;
        require_feature(&["snapshots"], call == "merge")?;
        require_feature(&["restarts", "snapshots"], call == "snapshot" || call == "restart")?;
        require_feature(&["collect"], call == "collect")?;
        match &*call {
            "edit" => {
                one_or_many(request, "edit")?.iter().try_for_each(|edit| self.allow_edit(edit))
            }
            "merge" => require("no older snapshot", request["state"][0] == self.collects),
            "collect" => {
                self.collects += 1;
                let stable = field::<Vec<Message>>(request, "stable")?;
                stable.iter().try_for_each(|message| self.allow_stable(message, node, all))
            }
            _ => Ok(()),
        }
    }

    fn allow_edit(&mut self, edit: &Value) -> Result<()> {
        let letters = edit["value"].as_str().filter(|_| edit["type"] == "insert").unwrap_or("");
        require_feature(&["ranges"], letters.chars().count() > 1 || !edit["length"].is_null())?;
        let set = (edit["type"] == "set").then(|| edit["value"].clone());
        for value in letters.chars().map(|letter| letter.to_string().into()).chain(set) {
            require("each value is new", !self.values.contains(&value))?;
            self.values.push(value);
        }
        Ok(())
    }

    fn allow_stable(
        &self,
        stable: &Message,
        node: usize,
        all: &HashMap<usize, Replica>,
    ) -> Result<()> {
        require("all have it", all.values().all(|replica| stable.is_in(&replica.version)))?;
        let mut lacking = self.sent.iter().filter(|other| !other.is_in(&all[&node].version));
        require("nothing concurrent is missing", lacking.all(|other| stable.is_in(&other.needs)))
    }
}
