//! The order of a node's files, as loggers name them and as copies leave them.

use std::time::{Duration, UNIX_EPOCH};

use serde_json::{Value, json};

use crate::support::*;

const START: u64 = 1_767_225_600;

/// Each logger's names, oldest first, and whether the names alone give that order.
const LAYOUTS: [(&str, bool); 25] = [
    // logrotate, Python's handlers and Docker
    ("a.log.10.gz a.log.2.gz a.log.1 a.log", true),
    ("a.log.3 a.log.2.gz a.log.1.gz a.log", true),
    ("a.log-20251231.gz a.log-20260101 a.log", true),
    ("kept/a.log.2.gz kept/a.log.1 a.log", true),
    ("a.log.2026-01-01_09 a.log.2026-01-01_10 a.log", true),
    // winston
    ("a.log a1.log a2.log", true),
    ("a2.log a1.log a.log", false),
    ("a-2026-01-01.log.gz a-2026-01-01.log.1.gz a-2026-01-01.log.2", true),
    ("a-2026-01-01.log a-2026-01-01.log.1 a-2026-01-02.log", false),
    ("a-2026-01-01.log a-2026-01-01.1.log a-2026-01-02.log", true),
    // pino-roll
    ("a.9.log a.10.log a.11.log", true),
    ("a.2026-01-01.9.log a.2026-01-01.10.log a.2026-01-02.1.log", true),
    // log4j2
    ("a.log.1 a.log.2 a.log", false),
    ("a-1.log.gz a-2.log.gz a.log", true),
    ("2025-12/a-12-31-2025-1.log.gz 2026-01/a-01-01-2026-1.log.gz a.log", true),
    ("a-31-01-2026.log a-01-02-2026.log a.log", true),
    // logback
    ("a.2.log a.1.log a.log", false),
    ("a.2.log.gz a.1.log a.log", true),
    ("archived/a.2026-01-01.0.log.gz archived/a.2026-01-01.1.log.gz a.log", true),
    // lumberjack, tracing-appender, the kubelet, and scripts
    ("a-2026-01-01T09-00-00.000.log.gz a-2026-01-01T10-00-00.000.log a.log", true),
    ("a.2026-01-01-23 a.2026-01-02-00 a.2026-01-02-01", true),
    ("a.log.20260101-090000.gz a.log.20260101-100000 a.log", true),
    ("2026-01-01/a.log 2026-01-02/a.log a.log", true),
    ("a.log.old a.log", true),
    ("mon.log tue.log fri.log", false),
];

/// The events of a run's `k`th file. They are right only in that place.
pub fn part(k: usize) -> Vec<Value> {
    events(&format!("a: +{k} {k} ={}", k + 1))
}

fn stamped(mut events: Vec<Value>, hour: usize) -> Vec<Value> {
    events.iter_mut().for_each(|event| event["time"] = json!((START + 3600 * hour as u64) * 1000));
    events
}

/// Writes `logs/NAME`, as last written `second` seconds after the start.
fn put(folder: &Folder, name: &str, events: Vec<Value>, second: usize) {
    let (path, text) = (format!("logs/{name}"), lines(events));
    folder.write(&path, if name.ends_with(".gz") { gzip(text) } else { text.into() });
    let file = std::fs::File::options().write(true).open(folder.path(&path)).unwrap();
    file.set_modified(UNIX_EPOCH + Duration::from_secs(START + second as u64)).unwrap();
}

fn laid_out(names: &str, events: fn(usize) -> Vec<Value>, second: fn(usize) -> usize) -> Folder {
    let folder = Folder::new();
    names.split(' ').enumerate().for_each(|(k, name)| put(&folder, name, events(k), second(k)));
    folder
}

#[track_caller]
fn assert_passes(report: &Value, names: &str) {
    let outcome = (&report["verdict"], &report["counts"]["events"], &report["nodes"]);
    let expected = (&json!("converged"), &json!(3 * names.split(' ').count()), &json!(["a"]));
    assert_eq!(outcome, expected, "{names}: {report}");
}

#[test]
fn time_stamps_order_every_layout_whatever_the_file_times_say() {
    for (names, _) in LAYOUTS {
        for second in [|_| 0, |k| 99_999 - 3600 * k] {
            let report = laid_out(names, |k| stamped(part(k), k), second).check("logs");
            assert_passes(&report, names);
            assert_eq!(report["warnings"], json!([]), "{names}");
        }
    }
}

#[test]
fn file_times_order_every_layout_without_stamps() {
    for (names, _) in LAYOUTS {
        assert_passes(&laid_out(names, part, |k| 3600 * k).check("logs"), names);
    }
}

#[test]
fn after_a_copy_the_names_decide_or_the_report_says_that_they_cannot() {
    for (names, names_tell) in LAYOUTS.into_iter().filter(|(names, _)| !names.starts_with("mon")) {
        let report = laid_out(names, part, |_| 0).check("logs");
        if names_tell {
            assert_passes(&report, names);
            continue;
        }
        let told = report["errors"].to_string();
        let flag = told.split('`').find(|it| it.starts_with("--file-order ")).expect(&told);
        assert_passes(&laid_out(names, part, |_| 0).check(&format!("logs {flag}")), names);
    }
}

#[test]
fn a_slow_copy_or_one_touched_file_does_not_overturn_logrotates_names() {
    let names = "a.log.2 a.log.1 a.log";
    for second in [|k| 20 - 5 * k, |k| if k == 0 { 90_000 } else { 0 }] {
        assert_passes(&laid_out(names, part, second).check("logs"), names);
    }
    let report = laid_out(names, part, |k| [0, 9000, 5000][k]).check("logs");
    assert_passes(&report, names);
    assert_says(&report["warnings"][0], "by their names, against their file times");
}

#[test]
fn a_violation_that_rests_on_a_guess_is_no_verdict_but_one_in_every_order_is() {
    let names = "a.2.log a.1.log a.log";
    let folder = laid_out(names, part, |_| 0);
    assert_says(&folder.check("logs")["errors"][0]["message"], "depends on the order of files");
    assert_passes(&folder.check("--file-order given logs/a.2.log logs/a.1.log logs/a.log"), names);
    folder.write("crdtcheck.toml", "file_order = 'falling'");
    assert_passes(&folder.check("logs"), names);
    put(&folder, "b.log", events("b: 0 0"), 0);
    assert_eq!(folder.check("logs --no-config")["verdict"], "violated");
}

#[test]
fn a_fault_that_the_usual_order_would_hide_is_found() {
    for (is_stamped, hour) in [(true, 0), (false, 3600)] {
        let folder = laid_out("a.log.1 a.log", part, |_| 0);
        for (k, name, event) in [(1, "b.log", "b: 1"), (2, "b.log.1", "b: 0")] {
            let events = if is_stamped { stamped(events(event), k) } else { events(event) };
            put(&folder, name, events, hour * k);
        }
        let report = folder.check("logs");
        assert_eq!(findings(&report), ["causal_delivery@1"]);
        assert_says(&report["warnings"][0], "With `--file-order names` the run passes");
    }
}

#[test]
fn numbers_need_no_order_of_files() {
    let numbered = |k: usize| {
        let mut events = part(k);
        events.iter_mut().zip(3 * k..).for_each(|(event, seq)| event["seq"] = json!(seq));
        events
    };
    let report = laid_out("a.2.log a.1.log a.log", numbered, |k| 9000 - 3600 * k).check("logs");
    assert_passes(&report, "a.2.log a.1.log a.log");
    assert_eq!((&report["warnings"], &report["notes"]), (&json!([]), &json!([])));
}

#[test]
fn a_stamp_may_stand_in_any_field_or_in_a_prefix_and_syslog_passes_new_year() {
    let names = "a.2.log a.1.log a.log";
    let ticking = |k| {
        let mut events = part(k);
        events.iter_mut().for_each(|event| event["clock"] = json!({"tick": k}));
        events
    };
    let folder = laid_out(names, ticking, |_| 0);
    assert_passes(&folder.check("logs --field time=/clock/tick"), names);
    assert_says(&folder.check("logs --file-order stamps")["errors"][0]["message"], "--field time");
    for (k, (name, day)) in names.split(' ').zip(["Dec 31", "Jan  1", "Jan  2"]).enumerate() {
        let line = |event: &Value| format!("{day} 10:00:00 host app[1]: {event}");
        folder.write(&format!("logs/{name}"), lines(part(k).iter().map(line)));
    }
    assert_passes(&folder.check("logs"), names);
}

#[test]
fn files_that_meet_a_node_only_after_their_first_lines_are_not_read_against_their_stamps() {
    let late =
        |k: usize| stamped([events(&format!("n{k}: {}", "! ".repeat(50))), part(k)].concat(), k);
    let folder = laid_out("z.log y.log", late, |_| 0);
    assert_says(
        &folder.check("logs")["errors"][0]["message"],
        "With `--file-order stamps` the run passes",
    );
    assert_eq!(folder.check("logs --file-order stamps")["verdict"], "consistent");
}

#[test]
fn winstons_audit_file_settles_its_numbers_and_is_no_log() {
    let names = "a-2026-01-01.log a-2026-01-01.log.1 a-2026-01-01.log.2";
    let files =
        Vec::from_iter(names.split(' ').map(|name| json!({"name": format!("logs/{name}")})));
    let audit =
        format!("{{\n  \"keep\": {{}},\n  \"auditLog\": \"x\",\n  \"files\": {}\n}}", json!(files));
    for name in ["logs/.5e1f-audit.json", "logs/audit.json"] {
        assert_passes(&laid_out(names, part, |_| 0).write(name, &audit).check("logs"), names);
    }
}

#[test]
fn lines_that_stand_in_two_files_are_read_once() {
    let (names, first) = ("a.log.1 a.log", lines(stamped(part(0), 0)));
    let archive = gzip(&first);
    for (name, bytes) in [
        ("a.log.1.gz", &archive[..]),
        ("a.log.1.gz", &archive[..archive.len() / 2]),
        ("a.log.1.gz", &[]),
        ("a.log.1.tmp", &archive[..20]),
        ("current.log", first.as_bytes()),
    ] {
        let folder = laid_out(names, |k| stamped(part(k), k), |_| 0);
        let report = folder.write(&format!("logs/{name}"), bytes).check("logs");
        assert_passes(&report, names);
        assert_says(&report["notes"][0], &format!("logs/{name} was left out"));
    }
    let unlike = "a.log.1.gz a.log.1 a.log";
    assert_passes(&laid_out(unlike, part, |_| 0).check("logs"), unlike);
    let twice = laid_out(names, |_| events("b: 1"), |_| 0);
    assert_eq!(twice.check("logs")["counts"]["events"], 2);
}

#[test]
fn a_line_that_a_rotation_cut_in_two_is_whole_again() {
    let sent =
        json!({"node": "a", "event": "broadcast", "id": 1, "op": {"type": "add", "value": "é  x"}});
    let read = json!({"node": "a", "event": "read", "value": ["é  x"]});
    let trace = format!("{IMPLICIT}\n{sent}\n{read}\n");
    for cut in IMPLICIT.len()..trace.len() - read.to_string().len() {
        let (folder, (old, new)) = (Folder::new(), trace.as_bytes().split_at(cut));
        let report = folder.write("l/a.log.1", old).write("l/a.log", new).check("l");
        let outcome = (&report["verdict"], &report["counts"]["events"], &report["warnings"]);
        assert_eq!(outcome, (&json!("converged"), &json!(2), &json!([])), "{cut}: {report}");
    }
}

#[test]
fn an_edit_of_the_first_part_does_not_make_it_the_last() {
    let names = "part1.jsonl part2.jsonl";
    assert_passes(&laid_out(names, part, |k| 9000 - 9000 * k).check("logs"), names);
}

fn nodeless(mut events: Vec<Value>) -> Vec<Value> {
    events.iter_mut().for_each(|event| _ = event.as_object_mut().unwrap().remove("node"));
    events
}

#[cfg(unix)]
#[test]
fn a_link_to_the_newest_file_gives_way_to_the_file() {
    let names = "a.1.log a.2.log a.3.log";
    let folder = laid_out(names, |k| nodeless(part(k)), |k| 3600 * k);
    std::os::unix::fs::symlink("a.3.log", folder.path("logs/_current.log")).unwrap();
    assert_passes(&folder.check("logs --node-from-file"), names);
}

#[test]
fn a_node_is_named_after_its_log_in_every_layout() {
    for (names, _) in LAYOUTS.into_iter().filter(|(names, _)| !names.starts_with("mon")) {
        let by_stamps = laid_out(names, |k| nodeless(stamped(part(k), k)), |_| 0);
        let by_times = laid_out(names, |k| nodeless(part(k)), |k| 3600 * k);
        for folder in [by_stamps, by_times] {
            assert_passes(&folder.check("logs --node-from-file"), names);
        }
    }
}

#[test]
fn numbered_nodes_are_not_taken_for_rotations() {
    let replica = |k| nodeless(events(["x: +1 1 =1", "x: 1 =1"][k]));
    for (names, nodes) in [
        ("node.1.log node.2.log", ["node.1", "node.2"]),
        ("node-1.log node-2.log", ["node-1", "node-2"]),
        ("n.log n2.log", ["n", "n2"]),
        ("node.2 node.10", ["node.10", "node.2"]),
        ("10.0.0.1.log 10.0.0.2.log", ["10.0.0.1", "10.0.0.2"]),
        ("x/app.log y/app.log", ["x/app", "y/app"]),
    ] {
        let report = laid_out(names, replica, |k| 3600 * k).check("logs --node-from-file");
        assert_eq!((&report["verdict"], &report["nodes"]), (&json!("converged"), &json!(nodes)));
    }
    let folder = laid_out("node.1.log node.2.log", replica, |_| 0);
    assert_says(&folder.check("logs --node-from-file")["warnings"][0], "may count nodes or files");
    assert_eq!(folder.check("logs --node-from-file --file-order separate")["warnings"], json!([]));
}
