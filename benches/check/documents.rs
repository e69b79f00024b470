//! The shapes of applications that keep JSON documents.

use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::{Value, json};

use crate::network::{Id, LAG, NODES, Network, Out, hex};

/// Delivers to `node` all that has been sent, and has it read `value`.
fn catch_up(out: &mut Out, network: &mut Network, node: usize, value: impl serde::Serialize) {
    network.arrivals(node, 0).for_each(|id| out.deliver(node, id));
    out.read(node, value);
}

/// Stamped writes to a thousand keys. Each stamp is the greatest so far, so the last write wins.
pub fn maps(out: &mut Out) {
    let (mut network, mut rng, mut map) = (Network::new(NODES), Rng::with_seed(8), BTreeMap::new());
    while out.has_room() {
        let node = rng.usize(..NODES);
        if rng.u16(..2000) == 0 {
            catch_up(out, &mut network, node, &map);
        }
        network.arrivals(node, rng.usize(..LAG)).for_each(|id| out.deliver(node, id));
        let (id, key) = (network.next_id(node), format!("key-{}", rng.u16(..1000)));
        let place = format!(r#""key":"{key}","stamp":{id}"#);
        if rng.u8(..10) == 0 {
            out.send(id, format_args!(r#"{{"type":"unset",{place}}}"#));
            map.remove(&key);
        } else {
            let value = rng.u16(..10_000);
            out.send(id, format_args!(r#"{{"type":"set",{place},"value":{value}}}"#));
            map.insert(key, value);
        }
    }
    (0..NODES).for_each(|node| catch_up(out, &mut network, node, &map));
}

/// A board whose cards are maps, each with a text and a counter inside. Reads show all of it.
pub fn nested(out: &mut Out) {
    let (mut network, mut rng) = (Network::new(NODES), Rng::with_seed(9));
    let mut board = BTreeMap::<String, Value>::new();
    for card in 0.. {
        if !out.has_room() {
            break;
        }
        let node = rng.usize(..NODES);
        if rng.u8(..100) == 0 {
            catch_up(out, &mut network, node, &board);
        }
        network.arrivals(node, rng.usize(..LAG)).for_each(|id| out.deliver(node, id));
        let mut send = |op: String| {
            let id = network.next_id(node);
            out.send(id, format_args!("{op}"));
            id
        };
        // Each node has keys of its own, so no card is hidden by a concurrent one.
        let key = format!("card-{node}-{}", rng.u8(..50));
        send(format!(r#"{{"type":"set","key":"{key}","child":"c{card}"}}"#));
        for (key, child) in [("title", 't'), ("votes", 'v')] {
            let rest = format!(r#""key":"{key}","child":"{child}{card}""#);
            send(format!(r#"{{"type":"set","object":"c{card}",{rest}}}"#));
        }
        send(format!(r#"{{"type":"set","object":"c{card}","key":"done","value":false}}"#));
        send(format!(r#"{{"type":"increment","object":"v{card}"}}"#));
        let title = String::from_iter((0..rng.usize(5..40)).map(|_| rng.lowercase()));
        title.chars().fold(None, |anchor: Option<Id>, letter| {
            let anchor = anchor.map_or("null".into(), |id| id.to_string());
            let rest = format!(r#""after":{anchor},"value":"{letter}""#);
            Some(send(format!(r#"{{"type":"insert","object":"t{card}",{rest}}}"#)))
        });
        board.insert(key, json!({"title": title, "votes": 1, "done": false}));
    }
    (0..NODES).for_each(|node| catch_up(out, &mut network, node, &board));
}

/// A thousand documents whose nodes log only their heads and a digest, and skip some versions.
pub fn states(out: &mut Out) {
    fn state(out: &mut Out, node: usize, doc: usize, version: u64) {
        let seed = (doc as u64) << 32 | version;
        let (head, digest) = (hex(seed, 64), hex(!seed, 16));
        out.doc = format!(r#""doc":"d{doc}","#);
        out.event(node, "state", format_args!(r#","version":["{head}"],"digest":"{digest}""#));
    }
    let (mut versions, mut rng) = ([0; 1000], Rng::with_seed(10));
    while out.has_room() {
        let doc = rng.usize(..versions.len());
        versions[doc] += u64::from(rng.u8(..3) == 0);
        state(out, rng.usize(..NODES), doc, versions[doc]);
    }
    for (doc, version) in versions.into_iter().enumerate() {
        (0..NODES).for_each(|node| state(out, node, doc, version));
    }
}
