use serde_json::Value;

use super::*;

fn only_run(outcome: &Outcome) -> Value {
    let mut log: Value = outcome.out.parse().unwrap();
    assert_eq!(log["version"], "2.1.0");
    assert_eq!(log["runs"][0]["invocations"][0]["exitCode"], outcome.code);
    log["runs"][0].take()
}

fn notices(run: &Value) -> &[Value] {
    run["invocations"][0]["toolExecutionNotifications"].as_array().unwrap()
}

fn place(location: &Value) -> [&Value; 2] {
    let physical = &location["physicalLocation"];
    [&physical["artifactLocation"]["uri"], &physical["region"]["startLine"]]
}

#[test]
fn results_are_the_findings_of_the_json_report() {
    let traces = shipped_traces();
    let args = Vec::from_iter(traces.iter().map(String::as_str).chain(["--each"]));
    let (run, report) = (only_run(&check("sarif", &args)), check("json", &args).out);
    let report: Value = report.parse().unwrap();
    let [results, findings] =
        [&run["results"], &report["findings"]].map(|all| all.as_array().unwrap());
    assert!(results.len() == findings.len() && results.len() > 10);
    for (result, finding) in results.iter().zip(findings) {
        let described =
            &run["tool"]["driver"]["rules"][result["ruleIndex"].as_u64().unwrap() as usize];
        assert_eq!([&result["ruleId"], &described["id"]], [&finding["rule"]; 2]);
        assert_eq!(result["level"], finding["severity"]);
        assert_eq!(place(&result["locations"][0]), [&finding["file"], &finding["line"]]);
        for (index, site) in finding["related"].as_array().unwrap().iter().enumerate() {
            assert_eq!(place(&result["relatedLocations"][index]), [&site["file"], &site["line"]]);
            let link = format!("]({})", result["relatedLocations"][index]["id"]);
            assert!(result["message"]["text"].as_str().unwrap().contains(&link), "{result}");
        }
    }
}

#[test]
fn a_pass_has_an_empty_list_and_says_what_was_skipped() {
    let run = only_run(&check("sarif", &[VALID]));
    assert_eq!(run["results"], json!([]));
    assert!(notices(&run).iter().any(|notice| notice["associatedRule"]["id"] == "list_order"));
}

#[test]
fn unusable_input_is_a_failed_run_with_the_list_that_github_requires() {
    let runs = [check_stdin("sarif", "nonsense\n"), check("sarif", &["--each", "missing"])];
    for (run, uri) in runs.iter().map(only_run).zip(["%3Cstdin%3E", "missing"]) {
        assert_eq!(run["invocations"][0]["executionSuccessful"], false);
        assert_eq!(run["results"], json!([]));
        assert_eq!(notices(&run)[0]["level"], "error");
        assert_eq!(place(&notices(&run)[0]["locations"][0])[0], uri);
    }
}

#[test]
fn a_fingerprint_outlasts_a_move_of_its_lines_and_tells_findings_apart() {
    let fingerprints = |outcome: Outcome| {
        let run = only_run(&outcome);
        let of = |result: &Value| result["partialFingerprints"]["primaryLocationLineHash"].clone();
        Vec::from_iter(run["results"].as_array().unwrap().iter().map(of))
    };
    let mut all = Vec::new();
    for path in shipped_traces() {
        let moved = format!("\n\n{}", std::fs::read_to_string(&path).unwrap());
        let own = fingerprints(check("sarif", &[&path]));
        assert_eq!(own, fingerprints(check_stdin("sarif", &moved)), "{path}");
        all.extend(own);
    }
    assert!(all.len() > 10 && all.iter().all(Value::is_string) && all[0] != all[1]);
    let twice = fingerprints(check("sarif", &["--each", BROKEN, BROKEN]));
    assert_ne!(twice[0], twice[1]);
}

#[test]
fn omitted_findings_are_counted() {
    let run = only_run(&check("sarif", &[BROKEN, "--max-findings", "0"]));
    assert_eq!(notices(&run)[0]["message"]["text"], "1 more finding; --max-findings shows more");
    assert_eq!(run["properties"]["verdict"], "violated");
}

#[test]
fn an_odd_path_becomes_a_uri_reference() {
    let run = only_run(&check_named("sarif", "./c:a b#é\n.jsonl"));
    assert_eq!(place(&run["results"][0]["locations"][0])[0], "c%3Aa%20b%23%C3%A9%0A.jsonl");
}

#[test]
fn users_text_makes_no_placeholder_or_link() {
    let run = only_run(&check_stdin("sarif", &misread("{0}[x](1)\u{1b}")));
    let text = run["results"][0]["message"]["text"].as_str().unwrap();
    assert!(text.starts_with(r"{{0}}\[x\](1)\\u001b's read"), "{text}");
}
