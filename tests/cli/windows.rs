//! Reads in a window, each held to the one before it.

use serde_json::{Value, json};

use crate::support::*;

fn window(trace: String) -> Value {
    Folder::with(trace).check("t --partial")
}

fn found(histories: &str) -> Vec<String> {
    findings(&window(history(histories)))
}

#[test]
fn a_read_may_not_change_by_itself() {
    assert_eq!(found("a: 7 =40 =41"), ["sec_convergence@3"]);
    let digest = |digest| json!({"node": "a", "event": "read", "digest": digest});
    assert_eq!(findings(&window(lines(["x", "y"].map(digest)))), ["sec_convergence@2"]);
}

#[test]
fn a_count_moves_by_the_sum_of_what_is_delivered() {
    assert_eq!(found("a: +1:by=2 +2:by=3; b: =40 1 2 =44"), ["read_matches_reference@6"]);
    let report = window(history("a: +1:by=2 +2:by=3; b: =40 1 2 =45"));
    assert_eq!(report["verdict"], "consistent");
    assert_eq!(report["counts"]["reads_held_to_previous"], 1);
}

#[test]
fn what_no_operation_names_stays_as_it_was() {
    assert_eq!(found(r#"a: +1:add=x; b: =["y"] 1 =["x","y"]"#), [""; 0]);
    assert_eq!(found(r#"a: +1:add=x; b: =["y"] 1 =["x"]"#), ["read_matches_reference@4"]);
    assert_eq!(found(r#"a: +1:set=k^1; b: ={"j":5} 1 ={"j":5,"k":9}"#), [""; 0]);
    assert_eq!(found(r#"a: +1:set=k^1; b: ={"j":5} 1 ={"k":1}"#), ["read_matches_reference@4"]);
}

#[test]
fn an_operation_on_another_object_changes_nothing_unless_that_may_be_a_child() {
    let between = |before: Value, after: Value| {
        let op = json!({"type": "increment", "object": "likes"});
        findings(&window(lines([
            json!({"node": "a", "event": "broadcast", "id": 1, "op": op}),
            json!({"node": "b", "event": "read", "value": before}),
            json!({"node": "b", "event": "deliver", "id": 1}),
            json!({"node": "b", "event": "read", "value": after}),
        ])))
    };
    assert_eq!(between(json!(4), json!(5)), ["sec_convergence@4"]);
    assert_eq!(between(json!({"likes": 4}), json!({"likes": 5})), [""; 0]);
}

#[test]
fn a_read_is_not_judged_across_anything_unknown() {
    for between in ["<s", "!", "7"] {
        let report = window(history(&format!("a: =40 {between} =99")));
        assert_eq!(report["verdict"], "consistent", "{between}");
        assert_eq!(report["counts"]["reads_held_to_previous"], 0, "{between}");
    }
    let read = |seq: u32| json!({"node": "a", "event": "read", "seq": seq, "value": seq});
    assert_eq!(findings(&window(lines([read(1), read(3)]))), [""; 0]);
    assert_eq!(findings(&window(lines([read(1), read(2)]))), ["sec_convergence@2"]);
}

#[test]
fn letting_orphans_pass_makes_a_window_and_never_converges() {
    // Each had other messages before the window, so the reads cannot be compared.
    let folder = Folder::with(history("a: 7 =40; b: 7 =50"));
    assert_says(&folder.check("t")["findings"][0]["help"], "--partial");
    for level in ["allow", "warn"] {
        let report = folder.check(&format!("t --{level} delivery_has_a_cause"));
        assert_eq!(report["verdict"], "consistent");
        assert_eq!(report["counts"]["read_comparisons"], 0);
        assert_says(&report["notes"], "window");
    }
    let report = Folder::with(history("a: 7 =40 =41")).check("t --allow delivery_has_a_cause");
    assert_eq!(findings(&report), ["sec_convergence@3"]);
}

#[test]
fn a_fault_in_a_window_survives_shrinking() {
    let folder = Folder::with(history("a: +1:by=2 +2:by=3; b: 7 =38 1 =40 2 =44"));
    assert_eq!(folder.run("shrink t -o small --partial").code, Some(0));
    let report = folder.check("small --partial");
    assert_eq!(report["rules"]["read_matches_reference"], "violated");
    assert!(report["counts"]["events"].as_u64().unwrap() <= 4, "{}", folder.read("small"));
}

#[test]
fn a_delivery_that_gives_its_operations_needs_no_broadcast() {
    let around = |before: Value, op: Value, after: Value| {
        lines([
            json!({"node": "b", "event": "read", "value": before}),
            json!({"node": "b", "event": "deliver", "id": 1, "op": op}),
            json!({"node": "b", "event": "read", "value": after}),
        ])
    };
    let cases = [
        (json!(40), json!({"type": "increment", "by": 2}), json!(42), json!(44)),
        (json!(["y"]), json!({"type": "add", "value": "x"}), json!(["x", "y"]), json!(["x"])),
        (json!({"j": 5}), json!({"type": "unset", "key": "k"}), json!({"j": 5}), json!({})),
    ];
    for (before, op, right, wrong) in cases {
        let report = window(around(before.clone(), op.clone(), right));
        assert_eq!(findings(&report), [""; 0], "{op}");
        assert_eq!(report["counts"]["reads_held_to_previous"], 1, "{op}");

        let folder = Folder::with(around(before, op, wrong));
        assert_eq!(findings(&folder.check("t --partial")), ["read_matches_reference@3"]);
        assert_says(folder.run("check t --partial --format html").out, "<svg");
        let shrunk = folder.run("shrink t -o small --partial --redact");
        assert_eq!(shrunk.code, Some(0), "{}", shrunk.err);
        assert_eq!(folder.check("small --partial")["verdict"], "violated");
    }
}
