//! `--follow` on `state` events, with little memory to remember them in.

use serde_json::{Value, json};

use crate::support::*;

fn state(doc: usize, node: &str, version: usize, value: usize) -> Value {
    json!({"doc": doc, "node": node, "event": "state", "version": version, "value": value})
}

/// Two nodes agree on each of `versions` in each of ten documents.
fn agreeing(versions: std::ops::Range<usize>) -> String {
    let each = |version| (0..20).map(move |n| state(n / 2, ["a", "b"][n % 2], version, version));
    lines(versions.flat_map(each))
}

/// The report, and the findings that were announced on the way.
fn monitor(input: &str) -> (Value, String) {
    let words = "check - --follow --remember 64K --format json";
    let out = finish(&mut Folder::new().command(words), input.as_bytes());
    (out.report(), out.err)
}

#[test]
fn old_versions_are_forgotten_and_still_counted() {
    let (report, _) = monitor(&agreeing(0..1000));
    assert_eq!(report["verdict"], "converged");
    assert_eq!(report["counts"]["states"], 20_000);
    assert_eq!(report["counts"]["states_compared"], 20_000);
    assert_eq!(report["counts"]["docs"], 10);
    assert!(report["counts"]["forgotten_versions"].as_u64().unwrap() > 5000, "{report}");
    assert_says(&report["notes"], "--remember");
}

#[test]
fn a_divergence_is_announced_once_and_outlives_its_version() {
    let wrong = lines([state(3, "c", 9, 0)]);
    let (report, announced) = monitor(&(agreeing(0..10) + &wrong + &agreeing(10..1000)));
    assert_eq!(findings(&report), ["sec_convergence@201"]);
    assert_eq!(announced.matches("error[sec_convergence]").count(), 1, "{announced}");
}

#[test]
fn a_state_of_a_forgotten_version_is_not_counted_as_compared() {
    let (report, _) = monitor(&(agreeing(0..1000) + &lines([state(3, "c", 1, 0)])));
    assert_eq!(report["verdict"], "consistent");
    assert_eq!(report["counts"]["states"], 20_001);
    assert_eq!(report["counts"]["states_compared"], 20_000);
}

#[test]
fn a_node_that_fell_silent_long_ago_still_prevents_converged() {
    let (report, _) = monitor(&(lines([state(3, "c", 0, 0)]) + &agreeing(0..1000)));
    assert_eq!(report["verdict"], "consistent");
    assert_eq!(report["counts"]["nodes"], 3);
}

#[test]
fn with_nothing_forgotten_the_report_is_that_of_a_plain_check() {
    let input = agreeing(0..5) + &lines([state(3, "c", 2, 0)]) + &history("a: @1=1 +1 1 =1");
    let plain = finish(&mut Folder::new().command("check - --format json"), input.as_bytes());
    assert_eq!(monitor(&input).0, plain.report());
}
