//! Checking a run in parts: `check --located` and `merge-reports`.

use assert_cmd::cargo::cargo_bin_cmd;
use serde_json::{Value, json};

const SENT: &str = r#"{"node":"a","event":"broadcast","id":1,"op":{"type":"increment"}}"#;
const APPLIED: &str = r#"{"node":"a","event":"deliver","id":1}"#;

/// The exit code and the JSON report of a command on `input`.
fn run(words: &[&str], input: String) -> (i32, Value) {
    let mut command = cargo_bin_cmd!("crdtcheck");
    let output = command.args(words).args(["-", "--format", "json"]).write_stdin(input);
    let output = output.output().unwrap();
    (output.status.code().unwrap(), serde_json::from_slice(&output.stdout).unwrap())
}

fn located(lines: &[&str]) -> (i32, Value) {
    run(&["check", "--located"], lines.join("\n") + "\n")
}

fn merged(reports: &[&Value]) -> (i32, Value) {
    run(&["merge-reports"], reports.iter().map(|report| format!("{report}\n")).collect())
}

fn place(of: &Value) -> (&str, u64) {
    (of["file"].as_str().unwrap(), of["line"].as_u64().unwrap())
}

#[test]
fn a_finding_gives_the_place_in_the_prefix() {
    let (code, report) = located(&[&format!("s3://logs:x/a.log:70:{SENT}")]);
    assert_eq!((code, place(&report["findings"][0])), (1, ("s3://logs:x/a.log", 70)));
}

#[test]
fn a_zero_byte_ends_a_name_that_holds_a_time_of_day() {
    let (_, report) = located(&[&format!("a-10:30:00.log\x007:{SENT}")]);
    assert_eq!(place(&report["findings"][0]), ("a-10:30:00.log", 7));
}

#[test]
fn a_line_without_a_prefix_is_refused() {
    assert_eq!(located(&[SENT]).0, 2);
}

#[test]
fn a_cut_line_is_excused_only_where_it_is_marked_as_the_last_of_its_file() {
    let (sent, other) = (format!("a:1:{SENT}"), r#"b:1:{"node":"b","event":"restart"}"#);
    let (code, report) = located(&[&sent, r#"a:2$:{"node":"a","eve"#, other]);
    assert_eq!((code, &report["findings"][0]["severity"]), (0, &json!("warning")), "{report}");
    assert!(report["warnings"][0].as_str().unwrap().starts_with("a:2: "), "{report}");

    let (code, report) = located(&[&sent, r#"a:2:{"node":"a","eve"#, other]);
    assert_eq!((code, place(&report["errors"][0])), (2, ("a", 2)));
}

#[test]
fn the_worst_verdict_decides_and_counts_add_up() {
    let good = located(&[&format!("a:1:{SENT}"), &format!("a:2:{APPLIED}")]).1;
    let (bad, unreadable) = (located(&[&format!("b:1:{SENT}")]).1, located(&["c:1:junk"]).1);
    assert_eq!(merged(&[&good, &good]).0, 0);
    assert_eq!(merged(&[&good, &unreadable, &bad]).0, 2);

    let (code, report) = merged(&[&bad, &good]);
    assert_eq!((code, &report["findings"]), (1, &bad["findings"]));
    assert_eq!(report["rules"]["deliver_locally"], "violated");
    let counts = ["docs", "nodes", "messages"].map(|name| report["counts"][name].as_u64());
    assert_eq!(counts, [Some(2), Some(1), Some(2)]);
}

#[test]
fn an_error_that_every_part_met_is_told_once() {
    let report = located(&[r#"a:1:{"format":"crdt-trace/9"}"#]).1;
    assert_eq!(merged(&[&report, &report]), (2, report));
}

#[test]
fn what_is_no_whole_report_never_passes() {
    assert_eq!(merged(&[]).0, 2);
    assert_eq!(merged(&[&json!({"format": "crdt-report/1", "verdict": "converged"})]).0, 2);
}
