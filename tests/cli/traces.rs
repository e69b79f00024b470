//! The shipped traces, verdicts and rule levels.

use serde_json::json;

use crate::support::*;

#[test]
fn each_rule_has_a_trace_that_breaks_it_and_a_twin_that_does_not() {
    let rules = check(shipped("valid/rga"))["rules"].as_object().unwrap().clone();
    assert_eq!(files_in("traces/broken", "jsonl").len(), rules.len());
    for rule in rules.keys() {
        let deny = format!("t --deny {rule}");
        let report = Folder::with(shipped(&format!("broken/{rule}"))).check(&deny);
        assert_eq!(report["rules"][rule], "violated", "{rule}");
        assert_eq!(report["counts"]["errors"], 1, "{rule} makes one finding");
        let root = if rule == "hb_consistent" { "causal_delivery" } else { rule };
        assert_eq!(report["findings"][0]["rule"], root);

        let report = Folder::with(shipped(&format!("twins/{rule}"))).check(&deny);
        assert_eq!(findings(&report), [""; 0], "{rule}");
        assert_eq!(report["rules"][rule], "holds", "{rule}");
    }
}

#[test]
fn each_valid_trace_converges_with_its_state_observed() {
    for file in files_in("traces/valid", "jsonl") {
        let report = check(std::fs::read(&file).unwrap());
        assert_eq!(report["verdict"], "converged", "{file:?}");
        assert_ne!(report["counts"]["read_comparisons"], 0, "{file:?}");
    }
}

#[test]
fn a_pass_names_who_lags_and_says_that_no_state_was_seen() {
    let out = Folder::with(history("a: +1 1 +2 2; b: 1")).run("check t");
    assert_eq!(out.code, Some(0));
    insta::assert_snapshot!(out.out);
    assert_says(&check(history("a: +1 1"))["state"], "no state was observed");
}

#[test]
fn a_consequence_surfaces_when_its_cause_counts_for_less() {
    let folder = Folder::with(implicit("a: +1 +2; b: 2 1"));
    assert_eq!(findings(&folder.check("t")), ["causal_delivery@4"]);
    assert_eq!(findings(&folder.check("t --allow causal_delivery")), ["hb_consistent@5"]);
    let report = folder.check("t --warn causal_delivery,hb_consistent");
    assert_eq!(report["verdict"], "converged");
    assert_eq!(report["findings"][0]["severity"], "warning");
}

#[test]
fn the_last_flag_to_name_a_rule_counts() {
    let folder = Folder::with(implicit("a: +1; b: 1 1"));
    let verdict = |flags| folder.check(&format!("t {flags}"))["verdict"].clone();
    assert_eq!(verdict("--deny histories_distinct --allow histories_distinct"), "converged");
    assert_eq!(verdict("--allow histories_distinct --deny histories_distinct"), "violated");
}

#[test]
fn findings_are_bounded_and_the_rest_counted() {
    let folder = Folder::with(implicit(&format!("a: +1; c: 2; b: 1{}", " 1".repeat(30))));
    let report = folder.check("t --max-findings 2");
    assert_eq!(findings(&report), ["delivery_has_a_cause@3", "histories_distinct@5"]);
    assert_eq!(
        (&report["omitted_findings"], &report["counts"]["errors"]),
        (&json!(29), &json!(31))
    );
    assert_says(folder.run("check t").out, "21 more findings");
    assert_eq!(folder.check("t --max-findings 0")["verdict"], "violated");
}

#[test]
fn a_restart_makes_a_missing_local_delivery_a_warning() {
    let report = check(history("a: +1 ! 1; b: 1"));
    assert_eq!(findings(&report), ["deliver_locally@1"]);
    assert_eq!(report["verdict"], "converged");
}

/// Past the first few, small documents are packed away and built later, on several threads.
#[test]
fn a_document_is_judged_alike_alone_among_many_and_on_any_number_of_threads() {
    let mut traces = ["broken", "twins", "valid"]
        .map(|kind| files_in(&format!("traces/{kind}"), "jsonl"))
        .concat();
    traces.extend(traces.clone());
    let (mut all, mut expected) = (Vec::new(), Vec::new());
    for (doc, file) in traces.iter().enumerate() {
        let text = std::fs::read_to_string(file).unwrap();
        let mut events =
            Vec::from_iter(text.lines().map(|line| line.parse::<serde_json::Value>().unwrap()));
        if events[0]["datatype"] == "opaque" {
            continue;
        }
        events.retain(|event| event["event"].is_string());
        events.iter_mut().for_each(|event| event["doc"] = doc.into());
        let alone = check(lines(&events));
        expected.extend(
            alone["findings"]
                .as_array()
                .unwrap()
                .iter()
                .map(|f| (f["doc"].clone(), f["message"].clone())),
        );
        all.extend(events.into_iter().enumerate());
    }
    all.sort_by_key(|(index, _)| *index);
    let padding = json!({"doc": "notes", "node": "a", "event": "note", "text": "x".repeat(1000)});
    let folder =
        Folder::with(lines(all.into_iter().flat_map(|(_, event)| [event, padding.clone()])));
    let outs = [1, 2, 5]
        .map(|jobs| folder.run(&format!("check t --format json --max-findings 999 -j {jobs}")));
    assert!(outs.iter().all(|out| out.out == outs[0].out));
    let report = outs[0].report();
    let mut found = Vec::from_iter(
        report["findings"]
            .as_array()
            .unwrap()
            .iter()
            .map(|f| (f["doc"].clone(), f["message"].clone())),
    );
    [&mut found, &mut expected]
        .into_iter()
        .for_each(|list| list.sort_by_key(|pair| format!("{pair:?}")));
    assert_eq!(found, expected);
}
