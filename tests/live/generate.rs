//! `crdtcheck generate`

use std::io::Read;
use std::process::Stdio;

use crdtcheck::{Checker, Level, Options, Report, Rule, Status, Verdict};

use crate::support::{crdtcheck, run};

const DATATYPES: [&str; 7] = ["rga", "orset", "counter", "list", "opaque", "map", "register"];

fn generate(flags: &str) -> String {
    let ran = run(&mut crdtcheck(&format!("generate {flags}")));
    assert_eq!(ran.code, Some(0), "{flags}: {}", ran.err);
    ran.out
}

fn judge(trace: &str, options: Options) -> Report {
    let mut checker = Checker::new(options);
    checker.push_json(trace).unwrap();
    checker.finish().unwrap()
}

fn rules(report: &Report, status: &str) -> Vec<String> {
    let report = serde_json::to_value(report).unwrap();
    let rules = report["rules"].as_object().unwrap().iter();
    rules.filter(|(_, had)| status.is_empty() || *had == status).map(|(r, _)| r.clone()).collect()
}

#[test]
fn a_trace_converges_has_reads_and_is_as_long_as_asked() {
    for datatype in DATATYPES {
        for (nodes, events) in [(1, 50), (2, 5), (3, 8000), (5, 777), (12, 3001), (150, 2000)] {
            let flags =
                format!("--datatype {datatype} --nodes {nodes} --events {events} --seed {events}");
            let trace = generate(&flags);
            let report = judge(&trace, Options::new());
            assert_eq!(trace.lines().count(), 1 + events, "{flags}");
            assert_eq!(report.verdict(), Verdict::Converged, "{flags}\n{report}");
            assert!(report.findings().is_empty(), "{flags}\n{report}");
            let judged = if datatype == "opaque" {
                Rule::SecConvergence
            } else {
                Rule::ReadMatchesReference
            };
            assert_eq!(report.status(judged), Status::Holds, "{flags}");
        }
    }
}

#[test]
fn states_stand_in_for_reads_and_show_a_divergence_on_their_own() {
    for datatype in DATATYPES {
        for (fault, verdict) in
            [("", Verdict::Converged), ("--fault sec_convergence", Verdict::Violated)]
        {
            let trace = generate(&format!("--datatype {datatype} --states --events 600 {fault}"));
            assert_eq!(trace.lines().count(), 601);
            assert!(!trace.contains(r#""event":"read""#));
            let states = trace.lines().filter(|line| line.contains(r#""event":"state""#));
            for text in [&Vec::from_iter(states).join("\n"), &trace] {
                let report = judge(text, Options::new());
                assert_eq!(report.verdict(), verdict, "{datatype} {fault}\n{report}");
            }
        }
    }
}

#[test]
fn the_seed_decides_the_trace() {
    assert_eq!(generate("--seed 7"), generate("--seed 7"));
    assert_ne!(generate("--seed 7"), generate("--seed 8"));
}

#[test]
fn a_fault_breaks_its_rule_and_no_other_than_it_must() {
    let all = rules(&judge(&generate(""), Options::new()), "");
    for (datatype, rule) in DATATYPES.iter().flat_map(|d| all.iter().map(move |r| (*d, &**r))) {
        for (nodes, events) in [(1, 60), (2, 1), (3, 200), (4, 501)] {
            let flags = format!(
                "--datatype {datatype} --fault {rule} --nodes {nodes} --events {events} --seed {events}"
            );
            let ran = run(&mut crdtcheck(&format!("generate {flags}")));
            let is_impossible = match rule {
                "broadcast_only_valid_msgs" => !["rga", "list", "orset"].contains(&datatype),
                "read_matches_reference" | "edit_takes_effect" => datatype == "opaque",
                "stamp_order" => !["map", "register"].contains(&datatype),
                "stamp_unique" | "hidden_edits" => {
                    nodes == 1 || !["map", "register"].contains(&datatype)
                }
                "agreement" | "received_is_applied" => nodes == 1,
                "list_order" => datatype != "list",
                "rga_id_order" => datatype != "rga",
                "msg_id_unique" | "causal_delivery" | "hb_consistent" | "eventual_delivery" => {
                    nodes == 1
                }
                _ => false,
            };
            if is_impossible {
                assert_eq!((ran.code, &*ran.out), (Some(2), ""), "{flags}");
                assert!(ran.err.contains(&format!("cannot break {rule}")), "{}", ran.err);
                continue;
            }
            let report = judge(&ran.out, Options::new().level(rule.parse().unwrap(), Level::Deny));
            let mut broken = rules(&report, "violated");
            let entailed: &[&str] = match rule {
                "hb_consistent" => &["causal_delivery"],
                "list_order" => &["sec_convergence"],
                _ => &[],
            };
            broken.retain(|other| !entailed.contains(&&**other));
            assert_eq!(broken, [rule], "{flags}\n{report}");
            assert!(events == 1 || ran.out.lines().count() == 1 + events, "{flags}");
        }
    }
}

#[test]
fn a_file_gets_what_standard_output_would() {
    let folder = tempfile::tempdir().unwrap();
    let ran = run(crdtcheck("generate -o out.jsonl").current_dir(&folder));
    assert_eq!((ran.code, &*ran.out), (Some(0), ""));
    assert_eq!(std::fs::read_to_string(folder.path().join("out.jsonl")).unwrap(), generate(""));
}

#[test]
fn a_closed_pipe_ends_an_endless_trace_quietly() {
    let mut command = crdtcheck("generate --events 4000000000");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 1000]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &b""[..]));
}
