//! `Orswot` and `PNCounter` of the `crdts` crate as `orset` and `counter`, with snapshots.
//!
//!     crdtcheck test --datatype orset -- cargo run -q --example crdts_adapter

mod serve;

use std::collections::HashMap;

use crdts::{CmRDT, CvRDT, Orswot, PNCounter};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};
use serve::{Result, field, one_or_many, serve};

fn main() -> Result<()> {
    let mut sets = HashMap::<String, Orswot<String, String>>::new();
    let mut counters = HashMap::<String, PNCounter<String>>::new();
    let mut is_set = false;
    serve(|request| {
        if request["call"] == "reset" {
            is_set = match request["datatype"].as_str() {
                Some("orset") => true,
                Some("counter") => false,
                _ => return Err("this adapter has orset and counter".into()),
            };
            sets.clear();
            counters.clear();
            return Ok(json!({"features": ["snapshots"]}));
        }
        let (node, edit) = (field::<String>(request, "node")?, &request["edit"]);
        if is_set {
            let set = sets.entry(node.clone()).or_default();
            let op = match edit["type"].as_str() {
                Some("add") => set.add(field(edit, "value")?, set.read_ctx().derive_add_ctx(node)),
                Some(_remove) => {
                    let value = field(edit, "value")?;
                    let observed = set.contains(&value).derive_rm_ctx();
                    set.rm(value, observed)
                }
                None if request["call"] == "read" => return Ok(json!({"value": set.read().val})),
                None => return exchange(set, request),
            };
            set.apply(op.clone());
            return Ok(json!({"message": op}));
        }
        let counter = counters.entry(node.clone()).or_default();
        let op = match edit["type"].as_str() {
            Some("increment") => counter.inc_many(node, field(edit, "by")?),
            Some(_decrement) => counter.dec_many(node, field(edit, "by")?),
            None if request["call"] == "read" => {
                return Ok(json!({"value": i64::try_from(counter.read())?}));
            }
            None => return exchange(counter, request),
        };
        counter.apply(op.clone());
        Ok(json!({"message": op}))
    })
}

/// The calls that are the same for every type of the crate.
fn exchange<T>(replica: &mut T, request: &Value) -> Result<Value>
where
    T: CmRDT<Op: DeserializeOwned> + CvRDT + Serialize + DeserializeOwned,
{
    match request["call"].as_str() {
        Some("snapshot") => return Ok(json!({"state": serde_json::to_value(replica)?})),
        Some("deliver") => {
            one_or_many(request, "message")?.into_iter().for_each(|op| replica.apply(op))
        }
        Some("merge") => replica.merge(field(request, "state")?),
        _restart => *replica = field(request, "state")?,
    }
    Ok(json!({}))
}
