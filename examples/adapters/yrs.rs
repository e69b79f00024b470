//! The text of the `yrs` crate as `list`, with snapshots and on any network.
//!
//!     crdtcheck test --datatype list -- cargo run -q --example yrs_adapter

mod serve;

use std::collections::HashMap;

use serde_json::{Value, json};
use serve::{Result, field, serve};
use yrs::updates::decoder::Decode;
use yrs::{Doc, GetString, ReadTxn, StateVector, Text, Transact, Update};

fn main() -> Result<()> {
    let mut docs = HashMap::new();
    serve(|request| {
        if request["call"] == "reset" {
            let nodes = field::<Vec<String>>(request, "nodes")?;
            docs = nodes
                .into_iter()
                .zip(1..)
                .map(|(node, client)| (node, Doc::with_client_id(client)))
                .collect();
            return Ok(json!({"features": ["snapshots"]}));
        }
        let doc = docs.get_mut(&field::<String>(request, "node")?).ok_or("no such node")?;
        if request["call"] == "restart" {
            *doc = Doc::with_options(yrs::Options::with_client_id(doc.client_id()));
        }
        let text = doc.get_or_insert_text("it");
        let mut txn = doc.transact_mut();
        let update = match &*field::<String>(request, "call")? {
            "edit" => {
                let edit = &request["edit"];
                // The protocol counts code points, and yrs bytes.
                let (before, index) = (text.get_string(&txn), field(edit, "index")?);
                let width = |letter: char| letter.len_utf8() as u32;
                let at = before.chars().take(index).map(width).sum();
                match &edit["value"] {
                    Value::String(value) => text.insert(&mut txn, at, value),
                    _ => {
                        text.remove_range(&mut txn, at, before.chars().nth(index).map_or(0, width))
                    }
                }
                return Ok(json!({"message": txn.encode_update_v1()}));
            }
            "read" => return Ok(json!({"value": text.get_string(&txn)})),
            "snapshot" => {
                return Ok(
                    json!({"state": txn.encode_state_as_update_v1(&StateVector::default())}),
                );
            }
            "deliver" => field::<Vec<u8>>(request, "message")?,
            _merge_or_restart => field(request, "state")?,
        };
        txn.apply_update(Update::decode_v1(&update)?)?;
        Ok(json!({}))
    })
}
