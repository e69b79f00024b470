//! An adapter for every datatype, correct unless its argument names a bug to plant.
//!
//! The argument can also name a quirk, which is legal. `../bugs.rs` lists both. The adapter also
//! holds the tester to the protocol, and answers a request that it may not be sent with an error.

mod counter;
mod map;
mod referee;
mod replica;
mod sequence;
#[path = "../../../examples/adapters/serve.rs"]
mod serve;
mod set;
mod tree;

use std::collections::HashMap;
use std::sync::LazyLock;

use referee::Referee;
use replica::Replica;
use serde_json::{Value, json};
use serve::{Result, field, one_or_many, serve};

fn planted(name: &str) -> bool {
    static NAME: LazyLock<String> = LazyLock::new(|| std::env::args().nth(1).unwrap_or_default());
    *NAME == name
}

/// A counter and a node.
type Id = (u64, usize);

fn features() -> &'static [&'static str] {
    // A state without its tombstones cannot be merged.
    let drops_tombstones =
        ["collects_safely", "collect_drops_tombstones", "restart_drops_tombstones"];
    match () {
        () if planted("has_no_features") => &[],
        () if planted("has_only_snapshots") => &["snapshots"],
        () if planted("misspells_a_feature") => &["snapshot", "batches"],
        () if drops_tombstones.into_iter().any(planted) => &["restarts", "batches", "collect"],
        () => &["snapshots", "batches", "transactions", "ranges", "collect"],
    }
}

#[derive(Default)]
struct Adapter {
    datatype: String,
    replicas: HashMap<usize, Replica>,
    referee: Referee,
}

impl Adapter {
    fn answer(&mut self, request: &Value) -> Result<Value> {
        if request["call"] == "reset" {
            let nodes = 0..field::<Vec<String>>(request, "nodes")?.len();
            let replicas = nodes.map(|node| (node, Replica::default())).collect();
            *self = Self { datatype: field(request, "datatype")?, replicas, ..Self::default() };
            return Ok(json!({"features": features()}));
        }
        let node = field::<String>(request, "node")?[1..].parse()?;
        self.referee.allow(request, node, &self.replicas)?;
        let replica = self.replicas.get_mut(&node).ok_or("no such node")?;
        match &*field::<String>(request, "call")? {
            "edit" => {
                let reply = replica.edit(node, one_or_many(request, "edit")?)?;
                self.referee.note_edit(&reply)?;
                return Ok(reply);
            }
            "read" => return Ok(replica.read(&self.datatype)),
            "snapshot" if planted("snapshot_fails") && replica.version[node] > 1 => {
                return Err("out of \"space\"".into());
            }
            "snapshot" => {
                return Ok(
                    json!({"state": [self.referee.collects, serde_json::to_string(replica)?]}),
                );
            }
            "deliver" => replica.deliver(one_or_many(request, "message")?)?,
            "collect" => replica.collect(&field::<Vec<_>>(request, "stable")?)?,
            "merge" => replica.merge(load(request)?)?,
            _restart => *replica = load(request)?.restarted(),
        }
        Ok(json!({}))
    }
}

fn load(request: &Value) -> Result<Replica> {
    Ok(serde_json::from_str(&field::<(u64, String)>(request, "state")?.1)?)
}

fn main() -> Result<()> {
    let (mut adapter, mut has_panicked) = (Adapter::default(), false);
    serve(|request| {
        if has_panicked {
            return Err("the runtime is poisoned".into());
        }
        let reply = adapter.answer(request);
        has_panicked = reply.is_err() && planted("panics_and_stays_broken");
        reply
    })
}
