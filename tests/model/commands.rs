//! `replay` and `shrink`, which only the program offers.

use assert_cmd::cargo::cargo_bin_cmd;
use crdtcheck::{Rule, Status};
use serde_json::{Value, json};

use crate::oracle::compare::{RULES, broken, check, damaged};
use crate::oracle::extended::judge;
use crate::oracle::reference::{Replica, is_blank};
use crate::oracle::trace::{Trace, json_lines};
use crate::oracle::writes::stamped;
use crate::seeds;

const AXIOMS: &[Rule] = RULES.split_at(6).0;

fn run(arguments: &[&str], trace: &Trace, text: &str) -> String {
    let mut command = cargo_bin_cmd!("crdtcheck");
    command.args(arguments).args(["--no-config", "-"]).write_stdin(text);
    command.args(trace.partial.then_some("--partial"));
    command.args(
        trace.levels.iter().map(|(rule, level)| format!("--{level:?}={rule}").to_lowercase()),
    );
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}{text}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn replay_prints_the_final_states_of_the_model() {
    let mut compared = 0;
    for seed in seeds(80) {
        let (trace, mut dice) = damaged(&[], seed);
        let is_replayable = !trace.partial && !trace.opaque;
        let Some(model) = judge(&trace).filter(|model| is_replayable && model.open.is_empty())
        else {
            continue;
        };
        let text = trace.text(&mut dice);
        let output: Value =
            serde_json::from_str(&run(&["replay", "--format=json"], &trace, &text)).unwrap();
        for state in output["states"].as_array().unwrap() {
            let number = |name: &Value| name.as_str().map_or(0, |name| name[1..].parse().unwrap());
            let (value, stamped) = (&state["value"], &stamped(&trace));
            let is_right =
                model.finals.get(&number(&state["node"])).map_or(value.is_null(), |objects| {
                    let replica = Replica { datatypes: &trace.objects, stamped, objects };
                    !replica.readings(number(&state["object"]), value).is_empty()
                });
            assert!(is_right, "{state}\n{text}");
            compared += usize::from(!is_blank(value));
        }
    }
    assert!(compared > 50, "{compared}");
}

#[test]
fn shrink_keeps_the_rule_and_for_an_axiom_no_spare_message() {
    let mut shrunk = 0;
    for seed in seeds(120) {
        let (trace, mut dice) = damaged(&[], seed);
        let text = trace.text(&mut dice);
        let report = check(&text, trace.options());
        let findings = report.findings().iter().enumerate();
        let Some((number, finding)) = dice.pick(findings.take(5)) else { continue };
        let (rule, number) = (finding.rule(), format!("--finding={}", number + 1));
        let redact = dice.one_in(2).then_some("--redact");
        let arguments = Vec::from_iter(["shrink", "-o-", &number].into_iter().chain(redact));
        let small = run(&arguments, &trace, &text);

        let after = check(&small, trace.options());
        let is_new = |axiom: &Rule| {
            after.status(*axiom) == Status::Violated && report.status(*axiom) != Status::Violated
        };
        assert!(after.status(rule) == Status::Violated, "{rule}\n{text}\n{small}");
        assert!(!AXIOMS.iter().any(is_new), "{rule}\n{text}\n{small}");
        if AXIOMS.contains(&rule) {
            for less in without_each_message(&small) {
                let less = check(&less, trace.options());
                let would_do = less.findings().iter().any(|finding| finding.rule() == rule)
                    && broken(&less).iter().all(|rule| broken(&after).contains(rule));
                assert!(!would_do, "{rule}\n{text}\n{small}");
            }
        }
        shrunk += 1;
    }
    assert!(shrunk > 60, "{shrunk}");
}

fn without_each_message(text: &str) -> Vec<String> {
    let records = Vec::from_iter(text.lines().map(|line| line.parse::<Value>().unwrap()));
    let message = |record: &Value| {
        let id = match &record["id"] {
            Value::Array(parts)
                if parts.len() == 2 && parts[0].is_u64() && parts[1].is_string() =>
            {
                json!(format!("{}@{}", parts[0], parts[1].as_str()?))
            }
            id => id.clone(),
        };
        matches!(record["event"].as_str()?, "broadcast" | "deliver").then_some(id)
    };
    let without = |id: Value| {
        Vec::from_iter(records.iter().filter(|r| message(r).as_ref() != Some(&id)).cloned())
    };
    let rests = records.iter().filter_map(message).map(without);
    rests.filter(|rest| rest.len() > 1).map(|rest| json_lines(&rest)).collect()
}
