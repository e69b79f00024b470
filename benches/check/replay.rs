//! The cost of finding out by replaying: the `automerge` crate applies a trace's edits.

use std::collections::HashMap;
use std::path::Path;
use std::time::Instant;

use automerge::transaction::Transactable;
use automerge::{ActorId, AutoCommit, Automerge, ObjType, ROOT, ReadDoc};
use serde_json::Value;

/// Makes a change of each broadcast in a trace of typing, and then times only their deliveries.
pub fn seconds_to_apply(trace: &Path) -> f64 {
    let mut origin = AutoCommit::new();
    let text = origin.put_object(ROOT, "text", ObjType::Text).unwrap();
    let first = origin.get_last_local_change().unwrap();
    let (mut authors, mut cursors, mut changes) = (HashMap::new(), HashMap::new(), HashMap::new());
    let mut deliveries = HashMap::<_, Vec<_>>::new();
    for line in std::fs::read_to_string(trace).unwrap().lines() {
        let event: Value = serde_json::from_str(line).unwrap();
        let (node, id, op) = (event["node"].to_string(), event["id"].to_string(), &event["op"]);
        let new_author = || origin.fork().with_actor(ActorId::from(node.as_bytes()));
        let doc = authors.entry(node.clone()).or_insert_with(new_author);
        if event["event"] == "broadcast" {
            let index = |doc: &AutoCommit, element: &Value| {
                Some(
                    doc.get_cursor_position(&text, cursors.get(&element.to_string())?, None)
                        .unwrap(),
                )
            };
            if let Some(letter) = op["value"].as_str() {
                let index = index(doc, &op["after"]).map_or(0, |anchor| anchor + 1);
                doc.splice_text(&text, index, 0, letter).unwrap();
                cursors.insert(id.clone(), doc.get_cursor(&text, index, None).unwrap());
            } else {
                doc.splice_text(&text, index(doc, &op["target"]).unwrap(), 1, "").unwrap();
            }
            changes.insert(id, doc.get_last_local_change().unwrap());
        } else if event["event"] == "deliver" {
            doc.apply_changes([changes[&id].clone()]).unwrap();
            deliveries
                .entry(node)
                .or_insert_with(|| vec![first.clone()])
                .push(changes[&id].clone());
        }
    }

    let start = Instant::now();
    let texts = Vec::from_iter(deliveries.into_values().map(|changes| {
        let mut replica = Automerge::new();
        changes.into_iter().for_each(|change| replica.apply_changes([change]).unwrap());
        replica.text(&text).unwrap()
    }));
    assert!(texts.iter().all(|text| !text.is_empty() && *text == texts[0]));
    start.elapsed().as_secs_f64()
}
