//! The fields that a library's recorder writes.

use serde_json::{Value, json};

use crate::support::*;

fn preset(events: impl IntoIterator<Item = Value>) -> Value {
    check(lines(events.into_iter().map(|mut event| {
        event["preset"] = json!("crdt-library");
        event
    })))
}

#[test]
fn a_log_is_whole_only_if_it_starts_with_a_restart() {
    let whole = preset(events("a: ! +1 =1; b: ! 1 =1"));
    assert_eq!((&whole["verdict"], &whole["partial"]), (&json!("converged"), &json!(false)));
    let late = preset(events("a: +1 =8; b: ! 1 =1"));
    assert_eq!((&late["verdict"], &late["partial"]), (&json!("consistent"), &json!(true)));
}

#[test]
fn a_sender_without_a_log_stops_the_reference_and_is_no_fault() {
    let report = preset(events("a: ! 7 =3; b: ! 7 =3"));
    assert_eq!(findings(&report), [""; 0]);
    assert_eq!(report["counts"]["reads_held_to_reference"], 0);
    assert_says(&report["notes"], "sender is not logged");
    assert_eq!(findings(&preset(events("a: ! 7 =3; b: ! 7 =4"))), ["sec_convergence@6"]);
}

#[test]
fn ranges_stand_for_each_of_their_ids() {
    let delivering = |ranges: Value| {
        let mut log = events("a: !; b: !");
        log.push(json!({"node": "a", "event": "broadcast", "ranges": [["a", 5, 3]]}));
        log.push(json!({"node": "b", "event": "deliver", "ranges": ranges}));
        preset(log)
    };
    let report = delivering(json!([["a", 5, 1], ["a", 6, 2]]));
    assert_eq!(report["verdict"], "converged");
    assert_eq!(report["counts"]["messages"], 3);
    assert_eq!(delivering(json!([["a", 5, 2]]))["lagging"][0]["missing"], 1);
    assert_eq!(findings(&delivering(json!([["a", 5, 3], ["a", 6, 2]]))), ["histories_distinct@4"]);
    assert_refused(&delivering(json!([["a", 5, 0]])), 4, "count of 1 or more");
    assert_refused(&delivering(json!([["a", 5, 1u64 << 40]])), 4, "the limit is");
}

#[test]
fn a_set_shows_until_its_anonymous_message_is_delivered() {
    let reading = |value: Value| {
        let op = json!({"type": "set", "key": "k", "value": 1, "until": "gone"});
        findings(&preset([
            json!({"node": "a", "event": "restart"}),
            json!({"node": "a", "event": "broadcast", "id": 1, "op": op}),
            json!({"node": "a", "event": "read", "value": {"k": 1}}),
            json!({"node": "a", "event": "deliver", "id": "gone", "anonymous": true}),
            json!({"node": "a", "event": "read", "value": value}),
        ]))
    };
    assert_eq!(reading(json!({})), [""; 0]);
    assert_eq!(reading(json!({"k": 1})), ["read_matches_reference@5"]);
}

#[test]
fn two_nodes_may_not_edit_under_one_id() {
    let state = |node, id| json!({"node": node, "event": "state", "version": node, "digest": 0, "edits_as": id});
    assert_eq!(findings(&preset([state("a", 1), state("a", 1), state("b", 2)])), [""; 0]);
    assert_eq!(findings(&preset([state("a", 1), state("b", 1)])), ["msg_id_unique@2"]);
}
