//! A pass says what it stands for, and what was not exercised does not pass.

use crate::support::{passes, run, test};

const BLIND: &str = "--runs 0 --allow read_matches_reference,edit_takes_effect";

/// The number before `noun` in the notes of a report.
fn counted(report: &serde_json::Value, noun: &str) -> u64 {
    let notes = report["notes"].to_string();
    let (before, _) = notes.split_once(&format!(" {noun}")).expect(noun);
    before.rsplit([' ', '(']).next().unwrap().replace(',', "").parse().unwrap()
}

#[test]
fn a_pass_counts_edits_by_kind_and_each_feature() {
    let report = passes("--datatype counter --network any --runs 16", "planted", "");
    let (up, down) = (counted(&report, "increment"), counted(&report, "decrement"));
    assert!(up > 100 && down > 100);
    assert_eq!(up + down, counted(&report, "edits"));
    for noun in [
        "concurrent",
        "merges",
        "restarts",
        "batches",
        "transactions",
        "collections",
        "early",
        "repeated",
    ] {
        assert!(counted(&report, noun) > 10, "{noun}: {}", report["notes"]);
    }
}

#[test]
fn a_pass_names_the_features_that_were_not_offered() {
    let report = passes("--datatype counter --runs 0", "planted", "has_no_features");
    assert_eq!(counted(&report, "merges") + counted(&report, "restarts"), 0);
    assert_eq!(counted(&report, "edits"), report["counts"]["messages"]);
    let skipped = "skipped snapshots, restarts, batches, transactions and collect,";
    assert!(report["notes"].to_string().contains(skipped), "{}", report["notes"]);
}

#[test]
fn a_feature_that_is_not_known_is_named() {
    let ran = run(&mut test("--datatype counter --runs 0", "planted", "misspells_a_feature"));
    assert_eq!(ran.code, Some(0));
    assert!(
        ran.out.contains(r#"the feature "snapshot", which is not one of snapshots,"#),
        "{}",
        ran.out
    );
}

#[test]
fn runs_that_exercised_nothing_are_no_pass() {
    for (datatype, quirk, complaint) in [
        (
            "orset",
            "wraps_its_values",
            r#"no remove was made, as no edit can be chosen from the read [{"it":"x"}]"#,
        ),
        ("opaque", "skips_every_edit", "the adapter skipped all"),
        ("opaque", "reads_nothing", "every read gave [0,0,0,0,0,0]"),
    ] {
        let ran = run(&mut test(&format!("--datatype {datatype} {BLIND}"), "planted", quirk));
        assert_eq!(ran.code, Some(2), "{}", ran.out);
        assert!(ran.err.contains(complaint), "{}", ran.err);
    }
}

#[test]
fn reads_are_not_counted_as_held_to_a_rule_that_is_off() {
    let flags = format!("--datatype counter {BLIND} --format json");
    let report = run(&mut test(&flags, "planted", "has_no_features")).json();
    assert_eq!(report["counts"]["reads_held_to_reference"], 0);
    assert!(report["counts"]["read_comparisons"].as_u64().unwrap() > 0);
}
