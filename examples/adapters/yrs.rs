//! The `yrs` crate: its text as `list`, its map, and as `opaque` its marks, XML trees and undo.
//!
//!     crdtcheck test --datatype list -- cargo run -q --example yrs_adapter

mod serve;

use std::collections::HashMap;

use serde_json::{Value, json};
use serve::{Result, field, one_or_many, serve};
use yrs::types::text::YChange;
use yrs::types::{Attrs, ToJson};
use yrs::undo::{self, UndoManager};
use yrs::updates::decoder::Decode;
use yrs::{
    Any, ClientID, Doc, GetString, Map, MapRef, Options, ReadTxn, StateVector, Text, TextRef,
    Transact, TransactionMut, Update, XmlElementPrelim, XmlFragment, XmlFragmentRef,
};

fn main() -> Result<()> {
    let (mut replicas, mut datatype) = (HashMap::new(), String::new());
    serve(|request| {
        if request["call"] == "reset" {
            datatype = field(request, "datatype")?;
            let features = match &*datatype {
                "list" | "map" => json!(["snapshots", "batches", "transactions", "ranges"]),
                // An undo is a transaction of its own.
                "opaque" => json!(["snapshots", "batches"]),
                _ => return Err("this adapter has list, map and opaque".into()),
            };
            let nodes = field::<Vec<String>>(request, "nodes")?.into_iter().zip(1..);
            replicas =
                nodes.map(|(node, client)| (node, Replica::new(client, &datatype))).collect();
            return Ok(json!({"features": features}));
        }
        let replica = replicas.get_mut(&field::<String>(request, "node")?).ok_or("no such node")?;
        let updates = match &*field::<String>(request, "call")? {
            "edit" => return replica.edit(&one_or_many(request, "edit")?),
            "read" => return Ok(json!({"value": replica.read(&datatype)})),
            "snapshot" => {
                let state =
                    replica.doc.transact().encode_state_as_update_v1(&StateVector::default());
                return Ok(json!({"state": state}));
            }
            "deliver" => one_or_many::<Vec<u8>>(request, "message")?,
            "merge" => vec![field(request, "state")?],
            _restart => {
                // A new session has a new client id.
                *replica = Replica::new(replica.client + 10, &datatype);
                vec![field(request, "state")?]
            }
        };
        let mut txn = replica.doc.transact_mut_with("remote");
        for update in updates {
            txn.apply_update(Update::decode_v1(&update)?)?;
        }
        Ok(json!({}))
    })
}

struct Replica {
    client: u64,
    doc: Doc,
    text: TextRef,
    map: MapRef,
    xml: XmlFragmentRef,
    history: Option<UndoManager<()>>,
}

impl Replica {
    fn new(client: u64, datatype: &str) -> Self {
        // Cleaning up marks on receiving would be an edit that no other replica is told of.
        let options = Options::with_client_id(ClientID::new(client));
        let doc = Doc::with_options(Options { cleanup_formatting: false, ..options });
        let (text, map) = (doc.get_or_insert_text("text"), doc.get_or_insert_map("map"));
        let xml = doc.get_or_insert_xml_fragment("xml");
        let history = (datatype == "opaque").then(|| {
            let options = undo::Options { capture_timeout_millis: 0, ..Default::default() };
            let mut history = UndoManager::with_options(options);
            history.expand_scope(&doc, &text);
            history.expand_scope(&doc, &map);
            history.expand_scope(&doc, &xml);
            history
        });
        Self { client, doc, text, map, xml, history }
    }

    fn edit(&mut self, edits: &[Value]) -> Result<Value> {
        if edits[0]["type"] == "random" {
            return self.random_edit(field(&edits[0], "numbers")?);
        }
        let mut txn = self.doc.transact_mut();
        edits.iter().try_for_each(|edit| self.change(&mut txn, edit))?;
        Ok(json!({"message": txn.encode_update_v1()}))
    }

    fn change(&self, txn: &mut TransactionMut, edit: &Value) -> Result<()> {
        // The protocol counts code points, and yrs bytes.
        let before = self.text.get_string(txn);
        let offset = |index| before.chars().take(index).map(|it| it.len_utf8() as u32).sum::<u32>();
        let text = |name| field::<String>(edit, name);
        match &*text("type")? {
            "set" => _ = self.map.insert(txn, text("key")?, text("value")?),
            "unset" => _ = self.map.remove(txn, &text("key")?),
            "insert" => self.text.insert(txn, offset(field(edit, "index")?), &text("value")?),
            _delete => {
                let (index, length) =
                    (field(edit, "index")?, field::<Option<usize>>(edit, "length")?);
                let (start, end) = (offset(index), offset(index + length.unwrap_or(1)));
                self.text.remove_range(txn, start, end - start);
            }
        }
        Ok(())
    }

    /// Names on the command line limit the choice of edits.
    fn random_edit(&mut self, numbers: [u32; 8]) -> Result<Value> {
        let all = ["insert", "delete", "mark", "set", "unset", "grow", "prune", "undo", "redo"];
        let wanted = Vec::from_iter(std::env::args().skip(1).filter(|name| !name.is_empty()));
        let names = Vec::from_iter(
            all.into_iter().filter(|name| wanted.is_empty() || wanted.iter().any(|it| it == name)),
        );
        let name = *names.get(numbers[0] as usize % names.len().max(1)).ok_or("no such edit")?;
        let (sender, updates) = std::sync::mpsc::channel();
        self.doc
            .observe_update_v1("adapter", move |_, event| _ = sender.send(event.update.clone()))?;
        let history = self.history.as_mut().ok_or("no history")?;
        let describe = match name {
            "undo" => history.undo_blocking().then(|| "undoes".into()),
            "redo" => history.redo_blocking().then(|| "redoes".into()),
            _ => self.random_change(name, numbers),
        };
        self.doc.unobserve_update_v1("adapter")?;
        let updates = Vec::from_iter(updates.try_iter());
        Ok(match updates.is_empty() {
            true => json!({"skip": true}),
            false => json!({"message": yrs::merge_updates_v1(updates)?, "describe": describe}),
        })
    }

    fn random_change(&self, name: &str, [_, place, size, choice, ..]: [u32; 8]) -> Option<String> {
        let txn = &mut self.doc.transact_mut();
        let (len, branches) = (self.text.len(txn), self.xml.len(txn));
        let word = &"abcdefghijklmnopqrstuvwxyz"[choice as usize % 24..][..1 + size as usize % 3];
        let range = place.checked_rem(len).map(|start| (start, len.min(start + 1 + size % 3)));
        let key = ["k", "j"][place as usize % 2];
        match name {
            "insert" => self.text.insert(txn, place % (len + 1), word),
            "delete" => self.text.remove_range(txn, range?.0, range?.1 - range?.0),
            "mark" => {
                let bold = if choice % 2 == 0 { Any::Bool(true) } else { Any::Null };
                self.text.format(
                    txn,
                    range?.0,
                    range?.1 - range?.0,
                    Attrs::from([("bold".into(), bold)]),
                );
            }
            "set" => _ = self.map.insert(txn, key, word),
            "unset" => _ = self.map.remove(txn, key)?,
            "grow" => {
                _ = self.xml.insert(txn, place % (branches + 1), XmlElementPrelim::empty(word))
            }
            _prune => self.xml.remove_range(txn, place.checked_rem(branches)?, 1),
        }
        Some(match name {
            "insert" => format!("inserts \"{word}\" at {}", place % (len + 1)),
            "delete" => format!("deletes {}..{}", range?.0, range?.1),
            "mark" => format!("marks {}..{} with bold={}", range?.0, range?.1, choice % 2 == 0),
            "set" => format!("sets {key} to \"{word}\""),
            "unset" => format!("unsets {key}"),
            "grow" => format!("grows <{word}> at {}", place % (branches + 1)),
            _prune => format!("prunes branch {}", place % branches),
        })
    }

    fn read(&self, datatype: &str) -> Value {
        let txn = &self.doc.transact();
        match datatype {
            "list" => json!(self.text.get_string(txn)),
            "map" => json!(self.map.to_json(txn)),
            _opaque => {
                // Equal texts can be cut into different runs, so each letter is shown with its marks.
                let mut text = String::new();
                for run in self.text.diff(txn, YChange::identity) {
                    let is_bold =
                        run.attributes.is_some_and(|it| it.get("bold") == Some(&Any::Bool(true)));
                    for letter in run.insert.to_string(txn).chars() {
                        text.extend(is_bold.then_some('*').into_iter().chain([letter]));
                    }
                }
                json!({"text": text, "map": self.map.to_json(txn), "xml": self.xml.get_string(txn)})
            }
        }
    }
}
