use std::collections::BTreeMap;

use quick_junit::{NonSuccessKind, Report, TestCaseStatus};

use super::*;

/// Each case's outcome and its message or output, by name.
fn cases(xml: &str) -> BTreeMap<String, (&'static str, String)> {
    let report = Report::deserialize_from_str(xml).unwrap();
    let all = report.test_suites.into_iter().flat_map(|suite| suite.test_cases);
    let cases = BTreeMap::from_iter(all.map(|case| {
        let (outcome, words) = match case.status {
            TestCaseStatus::Success { .. } => ("passed", case.system_out),
            TestCaseStatus::Skipped { message, .. } => ("skipped", message),
            TestCaseStatus::NonSuccess { kind: NonSuccessKind::Error, message, .. } => {
                ("error", message)
            }
            TestCaseStatus::NonSuccess { message, .. } => ("failure", message),
        };
        (case.name.into_string(), (outcome, words.map(String::from).unwrap_or_default()))
    }));
    assert_eq!(cases.len(), report.tests, "names must be distinct");
    cases
}

#[test]
fn every_rule_and_the_verdict_fare_as_in_the_json_report() {
    for trace in shipped_traces() {
        let report: serde_json::Value = check("json", &[&trace]).out.parse().unwrap();
        let run = check("junit", &[&trace]);
        let cases = cases(&run.out);
        let if_broken = ["passed", "failure"][run.code as usize];
        assert_eq!(cases["verdict"].0, if_broken, "{trace}");
        for (rule, status) in report["rules"].as_object().unwrap() {
            let (outcome, words) = &cases[rule];
            match status.as_str().unwrap() {
                "holds" => assert_eq!(*outcome, "passed"),
                "skipped" => {
                    assert!(*outcome == "skipped" && report["skipped"][rule]["reason"] == **words);
                }
                _ => assert!(*outcome == if_broken && !words.is_empty(), "{trace}: {rule}"),
            }
        }
    }
}

#[test]
fn a_consequence_names_its_cause() {
    let run = check("junit", &[BROKEN]);
    assert!(cases(&run.out)["hb_consistent"].1.starts_with("follows from causal_delivery: carol"));
    assert!(run.out.contains(&format!(r#"file="{BROKEN}" line="6""#)));
}

#[test]
fn a_warning_passes_with_its_finding_as_output() {
    let (outcome, words) = &cases(&check("junit", &[WARNED]).out)["rga_id_order"];
    assert!(*outcome == "passed" && words.starts_with("warning[rga_id_order]"));
}

#[test]
fn omitting_findings_changes_no_outcome() {
    for trace in [BROKEN, WARNED] {
        let [all, none] = ["100", "0"].map(|most| {
            let cases = cases(&check("junit", &[trace, "--max-findings", most]).out);
            Vec::from_iter(cases.into_values().map(|(outcome, _)| outcome))
        });
        assert_eq!(all, none);
    }
}

#[test]
fn unusable_input_is_an_error_and_passes_nothing() {
    let run = check_stdin("junit", "nonsense\n");
    let mut cases = cases(&run.out);
    let (outcome, message) = cases.remove("verdict").unwrap();
    assert!(run.code == 2 && outcome == "error" && message.contains("<stdin>:1"));
    assert!(!cases.is_empty() && cases.values().all(|(outcome, _)| *outcome == "skipped"));
}

#[test]
fn each_path_is_a_case_even_if_given_twice() {
    let cases = cases(&check("junit", &["--each", VALID, BROKEN, "missing", VALID]).out);
    let outcomes = [VALID, BROKEN, "missing", &format!("{VALID} (2)")].map(|name| cases[name].0);
    assert_eq!(outcomes, ["passed", "failure", "error", "passed"]);
}

#[test]
fn users_text_stays_text_and_none_of_it_is_lost() {
    let run = check_stdin("junit", &misread("<a>&\"\u{1b}[2J\u{0}\u{ffff}]]>[[ATTACHMENT|f]]"));
    assert!(!run.out.contains(['\u{1b}', '\0', '\u{ffff}']));
    assert!(!run.out.contains("]]>") && !run.out.contains("[[ATTACHMENT|"));
    let message = &cases(&run.out)["read_matches_reference"].1;
    assert!(message.starts_with(r#"<a>&"\u001b[2J\u0000\uffff]]>"#), "{message}");
}
