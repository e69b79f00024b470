//! `state` events, compared by version.

use serde_json::{Value, json};

use crate::support::*;

#[test]
fn a_log_of_states_converges_only_if_every_node_ends_at_one_version() {
    let verdict = |histories| check(history(histories))["verdict"].clone();
    assert_eq!(verdict("a: @1=5 @2=6; b: @2=6"), "converged");
    assert_eq!(verdict("a: @1=5 @2=6; b: @1=5"), "consistent");
    assert_eq!(verdict("a: @1=5; b: @1=5 !"), "consistent");
    assert_eq!(verdict("a: @1=5; b: @1=6"), "violated");
}

#[test]
fn states_that_share_no_version_are_not_passed_as_compared() {
    let report = check(history("a: @1=5; b: @2=6"));
    assert_eq!(report["counts"]["states_compared"], 0);
    assert_eq!(report["rules"]["sec_convergence"], "skipped");
    assert_says(&report["state"], "compared");
}

#[test]
fn what_states_alone_cannot_show_is_skipped() {
    assert_eq!(check(history("a: @1=5 $ ! ^ @0=0"))["rules"]["durability"], "skipped");
    let digest = json!({"node": "b", "event": "state", "version": 1, "digest": "ab"});
    let report = check(history("a: @1=5") + &lines([digest]));
    assert_says(&report["skipped"]["sec_convergence"]["reason"], "compared with a `digest`");
}

#[test]
fn a_version_is_plain_json_and_belongs_to_its_document_and_object() {
    let pair = |version: Value, extra: Value| {
        let first = json!({"node": "a", "event": "state", "version": {"a": 1, "b": 2}, "value": 1});
        let mut second = json!({"node": "b", "event": "state", "version": version, "value": 2});
        second.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
        findings(&check(lines([first, second])))
    };
    assert_eq!(pair(json!({"b": 2.0, "a": 1}), json!({})), ["sec_convergence@2"]);
    assert_eq!(pair(json!({"a": 1, "b": 2, "c": 0}), json!({})), [""; 0]);
    assert_eq!(pair(json!({"a": 1, "b": 2}), json!({"doc": "other"})), [""; 0]);
    assert_eq!(pair(json!({"a": 1, "b": 2}), json!({"object": "other"})), [""; 0]);
}

#[test]
fn a_state_is_compared_with_no_read_and_a_digest_with_no_value() {
    let digest = json!({"node": "b", "event": "state", "version": 1, "digest": "ab"});
    assert_eq!(findings(&check(history("a: =0 @1=5") + &lines([digest]))), [""; 0]);
}

#[test]
fn a_finding_says_who_stands_alone_where_they_differ_and_when_they_last_agreed() {
    let report = check(shipped("logs/states"));
    assert_eq!(findings(&report), ["sec_convergence@5"]);
    assert_eq!(kinds(&report), ["alone", "differs_at", "last_agreement"]);
    let points = &report["findings"][0]["explanation"];
    assert_says(&points[0]["text"], "bob (line 5) stands alone");
    assert_eq!(points[1]["pointer"], "/cards");
    assert_says(&points[2]["text"], "09:14:03");

    assert_eq!(kinds(&check(history("a: @1=5; b: @1=6"))), ["tie", "no_agreement"]);
}

#[test]
fn an_old_version_that_a_node_passes_again_is_not_the_last_agreement() {
    let report = check(history("a: @0=0 @1=1 @2=2; b: @0=0 @1=1 @0=0 @2=9"));
    assert_says(&report["findings"][0]["explanation"][1]["text"], "agreed on the version 1");
}

#[test]
fn a_divergence_is_one_finding_until_the_two_agree_again() {
    let report = check(history("a: @1=1 @2=2 @3=3 @4=4; b: @1=0 @2=0 @3=3 @4=0"));
    assert_eq!(findings(&report), ["sec_convergence@5", "sec_convergence@8"]);
    assert_eq!(report["findings"][0]["folded"][0]["line"], 6);
}

#[test]
fn states_are_judged_in_a_window_too() {
    let report = Folder::with(history("a: 7 @1=5; b: @1=6")).check("t --partial");
    assert_eq!(findings(&report), ["sec_convergence@3"]);
}

#[test]
fn agreement_asks_for_equal_last_versions() {
    let deny = |histories| findings(&Folder::with(history(histories)).check("t --deny agreement"));
    assert_eq!(deny("a: @1=5 @2=6; b: @1=5"), ["agreement@3"]);
    assert_eq!(deny("a: @1=5 @2=6; b: @2=6"), [""; 0]);
}

#[test]
fn a_new_event_name_without_its_fields_is_an_other_line() {
    let others = [
        json!({"node": "a", "event": "state", "value": "connected"}),
        json!({"node": "a", "event": "state", "version": "1.2.0"}),
        json!({"node": "a", "event": "receive", "bytes": 12}),
        json!({"event": "loaded"}),
    ];
    for other in others {
        let folder = Folder::with(implicit("a: +1 =1") + &lines([&other]));
        assert_eq!(folder.check("t")["errors"][0]["line"], 4, "{other}");
        let report = folder.check("t --skip-other-lines");
        assert_eq!(report["verdict"], "converged", "{other}");
        assert_eq!(report["counts"]["skipped_lines"], 1, "{other}");
    }
}

#[test]
fn diff_shrink_and_the_page_know_states() {
    let folder = Folder::with(shipped("logs/states"));
    let diff = folder.run("diff t alice bob --format json").json();
    assert_says(&diff["first_disagreement"], "/cards");

    assert_eq!(folder.run("shrink t -o small").code, Some(0));
    let report = folder.check("small");
    assert_eq!(report["rules"]["sec_convergence"], "violated");
    assert_eq!(report["counts"]["events"], 2);

    let page = folder.run("check t --format html").out;
    assert!(["<svg", "stands alone", "9a40"].iter().all(|words| page.contains(words)));
}

#[test]
fn replay_does_not_take_a_node_without_logged_messages_for_empty() {
    let replayed = Folder::with(implicit("a: +1; b: @1=1")).run("replay t").out;
    assert_eq!(replayed, "a: 1\nb: unknown: it logs only `state` events\n");
}

#[test]
fn the_recorder_writes_states_receipts_and_storage() {
    let recorder = crdtcheck::Recorder::new(Vec::new());
    let node = recorder.node("a");
    node.state(&[1], "x");
    node.state_digest(&[1], "ab");
    node.receive(&7);
    node.receive_snapshot("s");
    node.saved();
    node.loaded();
    let written = String::from_utf8(recorder.finish().unwrap()).unwrap();
    let events = written.lines().map(|line| line.parse::<Value>().unwrap());
    let events = Vec::from_iter(events.filter(|event| event["node"] == "a"));
    let expected = [
        json!({"node": "a", "event": "state", "version": [1], "value": "x"}),
        json!({"node": "a", "event": "state", "version": [1], "digest": "ab"}),
        json!({"node": "a", "event": "receive", "id": 7}),
        json!({"node": "a", "event": "receive", "id": "s", "snapshot": true}),
        json!({"node": "a", "event": "saved"}),
        json!({"node": "a", "event": "loaded"}),
    ];
    assert_eq!(events, expected);
    assert_eq!(Folder::with(written).run("validate t").code, Some(0));
}
