//! The `automerge` crate as `rga` and `counter`, with snapshots and batches, and on any network.
//!
//!     crdtcheck test --datatype rga -- cargo run -q --example automerge_adapter

mod serve;

use std::collections::HashMap;

use automerge::legacy::{ElementId, Key, OpId};
use automerge::transaction::Transactable;
use automerge::{ActorId, AutoCommit, Change, ObjType, ROOT, ReadDoc, ScalarValue};
use serde_json::{Value, json};
use serve::{Result, field, one_or_many, serve};

fn main() -> Result<()> {
    let mut docs = HashMap::new();
    serve(|request| {
        if request["call"] == "reset" {
            // Every replica starts from one change that makes the object.
            let mut origin = AutoCommit::new().with_actor(ActorId::from(&b"origin"[..]));
            match request["datatype"].as_str() {
                Some("rga" | "list") => _ = origin.put_object(ROOT, "it", ObjType::List)?,
                Some("counter") => origin.put(ROOT, "it", ScalarValue::counter(0))?,
                _ => return Err("this adapter has rga, list and counter".into()),
            }
            docs.clear();
            for node in field::<Vec<String>>(request, "nodes")? {
                docs.insert(node.clone(), origin.fork().with_actor(node.as_bytes().into()));
            }
            return Ok(json!({"features": ["snapshots", "batches"]}));
        }
        let doc = docs.get_mut(&field::<String>(request, "node")?).ok_or("no such node")?;
        let state = || Result::Ok(AutoCommit::load(&field::<Vec<u8>>(request, "state")?)?);
        match &*field::<String>(request, "call")? {
            "edit" => return edit(doc, &request["edit"]),
            "read" => return Ok(json!({"value": read(doc)?})),
            "snapshot" => return Ok(json!({"state": doc.save()})),
            "deliver" => {
                let changes = one_or_many(request, "message")?.into_iter().map(Change::from_bytes);
                doc.apply_changes(changes.collect::<std::result::Result<Vec<_>, _>>()?)?;
            }
            "merge" => _ = doc.merge(&mut state()?)?,
            _restart => *doc = state()?.with_actor(doc.get_actor().clone()),
        }
        Ok(json!({}))
    })
}

fn edit(doc: &mut AutoCommit, edit: &Value) -> Result<Value> {
    let (_, list) = doc.get(ROOT, "it")?.ok_or("the object is gone")?;
    match &*field::<String>(edit, "type")? {
        "insert" => doc.insert(list, field(edit, "index")?, field::<String>(edit, "value")?)?,
        "delete" => doc.delete(list, field::<usize>(edit, "index")?)?,
        "increment" => doc.increment(ROOT, "it", field(edit, "by")?)?,
        _decrement => doc.increment(ROOT, "it", -field::<i64>(edit, "by")?)?,
    }
    let change = doc.get_last_local_change().ok_or("the edit made no change")?;
    // The operation is taken from the change, so that the test sees what is really sent.
    let sent = change.decode();
    let id = |id: &OpId| json!([id.0, id.1.to_hex_string()]);
    let element = match &sent.operations[0].key {
        Key::Seq(ElementId::Id(element)) => id(element),
        _ => Value::Null,
    };
    let op = match edit["type"].as_str() {
        Some("insert") => {
            let own = id(&OpId(sent.start_op.get(), sent.actor_id));
            json!({"type": "insert", "id": own, "after": element, "value": edit["value"]})
        }
        Some("delete") => json!({"type": "delete", "target": element}),
        _ => edit.clone(),
    };
    Ok(json!({"message": change.raw_bytes(), "ops": [op]}))
}

fn read(doc: &AutoCommit) -> Result<Value> {
    let (value, list) = doc.get(ROOT, "it")?.ok_or("the object is gone")?;
    Ok(match value.as_i64() {
        Some(count) => json!(count),
        None => doc.values(list).map(|(element, _)| json!(element.as_str())).collect(),
    })
}
