//! Several files, their order, `seq`, and `--each`.

use serde_json::{Value, json};

use crate::support::*;

fn numbered(histories: &str, seqs: &[i64]) -> Vec<Value> {
    let mut events = events(histories);
    events.iter_mut().zip(seqs).for_each(|(event, seq)| event["seq"] = json!(seq));
    events
}

#[test]
fn rotated_logs_are_read_oldest_first_and_the_order_is_told() {
    let folder = Folder::new();
    folder.write("logs/a.log.2.gz", gzip(history("a: +1"))).write("logs/a.log.1", history("a: 1"));
    folder.write("logs/a.log", history("a: =1")).write("logs/old/b.log", history("b: 1"));
    for paths in ["logs", "logs/a.log logs/a.log.1 logs/a.log.2.gz logs/old logs/old/b.log"] {
        let report = folder.check(paths);
        assert_eq!(report["verdict"], "converged");
        assert_says(&report["notes"][0], "logs/a.log.2.gz, logs/a.log.1 and logs/a.log");
    }
}

#[test]
fn a_header_in_any_file_applies_to_all() {
    let folder = Folder::with(history("a: +1 =1"));
    assert_eq!(folder.write("header", IMPLICIT).check("t header")["verdict"], "converged");
}

#[test]
fn a_file_that_gives_no_event_is_named() {
    let folder = Folder::new();
    folder.write("l/a.log.1", history("a: +1")).write("l/a.log", "").write("l/b.log", "");
    folder.write("l/c.log", format!("{IMPLICIT}\nup\ndown\n")).write("l/header", IMPLICIT);
    let report = folder.check("l --skip-other-lines");
    assert_eq!(report["notes"], json!(["l/a.log: this file holds no events"]));
    let [empty, skipped] = &report["warnings"].as_array().unwrap()[..] else { panic!("{report}") };
    assert_eq!(empty, "l/b.log: this file holds no events");
    assert_says(skipped, "l/c.log: no event was read from this file, and 2 lines were skipped");
}

#[test]
fn two_runs_in_one_file_get_a_hint() {
    let hint = |trace: String| check(trace)["warnings"].to_string();
    assert_says(
        hint(history("a: +1 1 =1; b: 1").repeat(2)),
        "t:5: a node's first id is broadcast again",
    );
    let with_other_ids = implicit("a: +1 =1") + &implicit("a: +2 =1");
    assert_says(hint(with_other_ids), "t:4: the header comes again, so two runs may have been");
    for one_run in [implicit("a: +1 =1") + &implicit("a: +2 =2"), history("a: +1 1 +2 2 +2")] {
        assert_eq!(hint(one_run), "[]");
    }
}

#[test]
fn a_node_can_be_named_by_its_file() {
    let bare = |events| history(events).replace(r#","node":"x""#, "");
    let folder = Folder::new();
    folder.write("paris.log.1", bare("x: +1")).write("paris.log", bare("x: 1"));
    let report = folder.write("oslo.jsonl.gz", gzip(bare("x: 1"))).check(". --node-from-file");
    assert_eq!(
        (&report["verdict"], &report["nodes"]),
        (&json!("converged"), &json!(["oslo", "paris"]))
    );
}

#[test]
fn numbered_lines_may_come_in_any_order_and_twice() {
    let mut events = numbered("a: +1 1 =1 ! =0", &[1, 2, 5, 6, 90]);
    events.extend(events.clone());
    events[7]["shipped_by"] = "a retry".into();
    fastrand::Rng::with_seed(1).shuffle(&mut events);
    let report = check(lines(events));
    assert_eq!(
        (&report["verdict"], &report["counts"]["events"]),
        (&json!("consistent"), &json!(5))
    );
    assert_says(&report["notes"][0], "dropped 5 repeated lines");
}

#[test]
fn numbers_that_cannot_order_the_events_are_refused() {
    assert_refused(&check(lines(numbered("a: +1 1 +2", &[1, 2, 2]))), 3, "different event at t:2");
    assert_refused(&check(lines(numbered("a: 1 +1 =1", &[2, 1]))), 3, "has no `seq`");
}

#[test]
fn a_fault_beside_a_gap_in_the_numbers_says_that_lines_may_be_lost() {
    let says_so = |events: Vec<Value>| {
        check(lines(events))["findings"][0].to_string().contains("may be lost")
    };
    let trace = |seqs| numbered("b: =0 2; a: +1 1 +2 2", seqs);
    assert!(says_so(trace(&[1, 3])));
    assert!(!says_so(trace(&[1, 2])));
    let elsewhere = json!({"doc": "other", "node": "b", "seq": 2, "event": "restart"});
    assert!(!says_so([trace(&[1, 3]), vec![elsewhere]].concat()));
}

#[test]
fn each_path_is_a_run_of_its_own_and_an_unreadable_one_stops_nothing() {
    let folder = Folder::new();
    folder.write("good", implicit("a: +1")).write("same-ids", history("b: +1 1"));
    folder.write("junk", "?\n").write("bad", history("a: 1"));
    assert_eq!(folder.check("--each good same-ids")["verdict"], "converged");
    assert_eq!(folder.check("--each good bad")["verdict"], "violated");
    let report = folder.check("--each junk absent good bad");
    let verdicts =
        Vec::from_iter(report["runs"].as_array().unwrap().iter().map(|run| &run["verdict"]));
    assert_eq!(verdicts, ["error", "error", "converged", "violated"]);
    assert_eq!(
        (&report["verdict"], &report["findings"][0]["file"]),
        (&json!("error"), &json!("bad"))
    );
}

#[test]
fn a_report_goes_to_a_file_while_people_get_the_text() {
    let folder = Folder::with(history("a: 1"));
    let out = folder.run("check t --format json -o report");
    assert_says(out.out, "error[delivery_has_a_cause]");
    assert_eq!(folder.read("report").parse::<Value>().unwrap(), folder.check("t"));
}
