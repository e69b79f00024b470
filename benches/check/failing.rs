//! What a failing run costs beside a passing one. Faults are planted in the lines of a passing trace.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use fastrand::Rng;
use serde_json::Value;

use crate::documents::{maps, nested, states};
use crate::network::Out;
use crate::shapes::{counter, orset, typing, typing_with_reads};
use crate::{PROGRAM, median};

const EVENTS: u64 = 2_000_000;
const ROUNDS: usize = 3;
/// More than are shown, since a fault can hide another.
const MANY: usize = 120;

type Trace = (&'static str, fn(&mut Out));

const TRACES: [Trace; 7] = [
    ("typing", typing),
    ("typing-with-reads", typing_with_reads),
    ("orset", orset),
    ("counter", counter),
    ("maps", maps),
    ("nested", nested),
    ("states", states),
];

/// Gives what stands in place of two neighbouring lines, if the fault can be planted there.
type Fault = (&'static str, fn([&str; 2]) -> Option<String>);

const FAULTS: [Fault; 5] = [
    ("read", misread),
    ("lost", lose),
    ("repeated", repeat),
    ("swapped", swap),
    ("digest", differ),
];

/// A read that is a little off. The right one follows, so that the next fault is a new one.
fn misread([line, next]: [&str; 2]) -> Option<String> {
    let mut read = event(line, "read")?;
    // Each read is wrong in a place of its own, or all would be one finding.
    let seed = line
        .bytes()
        .chain(next.bytes())
        .fold(0, |sum: u64, byte| sum.rotate_left(7) ^ u64::from(byte));
    spoil(&mut read["value"], &mut Rng::with_seed(seed))?;
    Some(format!("{read}\n{line}\n{next}"))
}

fn spoil(value: &mut Value, rng: &mut Rng) -> Option<()> {
    match value {
        Value::String(text) => _ = text.remove(rng.choice(0..text.len())?),
        Value::Array(items) => _ = items.remove(rng.choice(0..items.len())?),
        Value::Object(members) => spoil(rng.choice(members.values_mut())?, rng)?,
        Value::Bool(truth) => *truth ^= true,
        _ => *value = (value.as_i64()? + 1).into(),
    }
    Some(())
}

fn lose(lines: [&str; 2]) -> Option<String> {
    are_in_sequence(lines).then(|| lines[1].into())
}

fn repeat([line, next]: [&str; 2]) -> Option<String> {
    event(line, "deliver").map(|_| [line, line, next].join("\n"))
}

fn swap(lines: [&str; 2]) -> Option<String> {
    are_in_sequence(lines).then(|| [lines[1], lines[0]].join("\n"))
}

/// Another node has the same version, and another digest.
fn differ([line, next]: [&str; 2]) -> Option<String> {
    let mut state = event(line, "state")?;
    state["node"] = if state["node"] == "n0" { "n1" } else { "n0" }.into();
    state["digest"] = "0".into();
    Some(format!("{line}\n{state}\n{next}"))
}

/// Whether one node delivers two messages of one sender.
fn are_in_sequence(lines: [&str; 2]) -> bool {
    let [Some(one), Some(next)] = lines.map(|line| event(line, "deliver")) else { return false };
    one["node"] == next["node"] && one["id"][1] == next["id"][1]
}

fn event(line: &str, kind: &str) -> Option<Value> {
    let start = line.find(r#""event":""#)? + r#""event":""#.len();
    line[start..].starts_with(kind).then(|| serde_json::from_str(line).unwrap())
}

fn passing((_, write): Trace) -> String {
    let mut text = Vec::new();
    write(&mut Out::new(&mut text, EVENTS));
    String::from_utf8(text).unwrap()
}

/// `text` with up to `count` faults. They are evenly spread, and the last is near the end.
fn planted(text: &str, (_, plant): Fault, count: usize) -> Option<String> {
    let lines = Vec::from_iter(text.lines());
    let (mut out, mut done) = (String::new(), 0);
    for fault in 1..=count {
        let from = done.max(lines.len() * 99 / 100 * fault / count);
        let mut places = from..lines.len() - 1;
        let found = places.find_map(|at| Some((at, plant([lines[at], lines[at + 1]])?)));
        let Some((at, faulty)) = found else { break };
        lines[done..at].iter().chain([&&*faulty]).for_each(|line| out.extend([line, "\n"]));
        done = at + 2;
    }
    lines[done..].iter().for_each(|line| out.extend([line, "\n"]));
    (done > 0).then_some(out)
}

pub fn print(trace: &str, fault: &str, count: usize) {
    let trace = TRACES.into_iter().find(|known| known.0 == trace).expect("no such trace");
    let fault = FAULTS.into_iter().find(|known| known.0 == fault).expect("no such fault");
    print!("{}", planted(&passing(trace), fault, count).unwrap_or_else(|| passing(trace)));
}

/// The seconds that a check takes, and its report.
fn check(file: &Path, format: &str, passes: bool) -> (f64, String) {
    let (start, mut command) = (Instant::now(), Command::new(PROGRAM));
    command.args(["check", "--no-config", "--max-findings", "100", "--format", format]).arg(file);
    let output = command.output().unwrap();
    assert_eq!(output.status.code(), Some(i32::from(!passes)));
    (start.elapsed().as_secs_f64(), String::from_utf8(output.stdout).unwrap())
}

pub fn table(names: &[&str], file: &Path) {
    println!(
        "| trace | fault | passing s | one × | many × | findings | many, HTML × | states left out |"
    );
    println!("|---|---|--:|--:|--:|--:|--:|--:|");
    for trace in TRACES.into_iter().filter(|trace| names.is_empty() || names.contains(&trace.0)) {
        let (text, failing) = (passing(trace), file.with_extension("failing.jsonl"));
        std::fs::write(file, &text).unwrap();
        // In turns, so that both meet the same machine.
        let ratio = |format| {
            let round = |_| {
                let (base, (seconds, report)) =
                    (check(file, format, true).0, check(&failing, format, false));
                (seconds / base, base, report)
            };
            median(Vec::from_iter((0..ROUNDS).map(round)), |round| round.0)
        };
        for fault in FAULTS {
            let plant = |count| {
                planted(&text, fault, count).map(|text| std::fs::write(&failing, text).unwrap())
            };
            let Some((one, base, _)) = plant(1).map(|()| ratio("json")) else { continue };
            plant(MANY);
            let ((many, _, report), (html, _, page)) = (ratio("json"), ratio("html"));
            let report: Value = serde_json::from_str(&report).unwrap();
            println!(
                "| {} | {} | {base:.3} | {one:.2} | {many:.2} | {} | {html:.2} | {} |",
                trace.0,
                fault.0,
                report["findings"].as_array().unwrap().len(),
                page.matches("not computed, to save time").count(),
            );
        }
    }
}
