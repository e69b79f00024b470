//! Text before the JSON.

use serde_json::json;

use crate::support::*;

const TIME: &str = "2026-01-01T00:00:00.123456789Z";

/// A run with one wrong read, as lines that `wrap` makes of each node and its event without `node`.
fn run(wrap: impl Fn(&str, &str) -> String) -> String {
    lines(events("a: +1 1; b: 1 =2").into_iter().map(|mut event| {
        let node = event.as_object_mut().unwrap().remove("node").unwrap();
        wrap(node.as_str().unwrap(), &event.to_string())
    }))
}

#[test]
fn a_prefix_comes_off_and_gives_the_node() {
    for form in [
        format!("[pod/NODE/app] {TIME} "),
        "NODE  | ".into(),
        format!("\x1b[36mNODE  | \x1b[0m{TIME} "),
        "Jan  1 00:00:00 NODE app[7]: ".into(),
        format!("<14>1 {TIME} NODE app 7 - [meta x=\"{{\"] "),
        "2026-01-01 00:00:00,123 INFO NODE ".into(),
        format!("{TIME} stdout F 00:00:00.123 [main] INFO NODE - "),
    ] {
        let report = check(run(|node, event| form.replace("NODE", node) + event + "\r"));
        assert_eq!(findings(&report), ["read_matches_reference@4"], "{form}");
        assert_eq!(report["nodes"], json!(["a", "b"]), "{form}");
        assert_eq!(report["findings"][0]["source"], r#"{"event":"read","value":2}"#, "{form}");
    }
}

#[test]
fn an_events_own_node_and_its_files_name_come_before_the_prefix() {
    let trace = history("a: +1 1");
    let own = check(lines(trace.lines().map(|line| format!("web-1 | {line}"))));
    assert_eq!(own["nodes"], json!(["a"]));
    let folder = Folder::with(run(|_, event| format!("web-1 | {event}")));
    assert_eq!(folder.check("t --node-from-file")["nodes"], json!(["t"]));
    let same = format!("{TIME} host app: {{\"event\":\"restart\"}}\n");
    let report = folder.write("l/a", &same).write("l/b", &same).check("l --node-from-file");
    assert_eq!(report["nodes"], json!(["a", "b"]));
}

#[test]
fn a_node_that_may_be_none_is_told() {
    let by_logger = check(run(|node, event| format!("{TIME} INFO {node} {event}")));
    assert_says(&by_logger["warnings"][0], "the logger's name stands for it");
    let by_module = check(run(|_, event| format!("{TIME} INFO app.sync {event}")));
    assert_refused(&by_module, 1, "has no `node`");

    let folder = Folder::with(run(|node, event| format!("{TIME} host {node}[1]: {event}")));
    assert_says(&folder.check("t")["warnings"][0], "several programs log events on that host");
    let report = folder.check(r"t --prefix \S+\shost\s(?<node>\w+)\S+");
    assert_eq!((&report["nodes"], &report["warnings"]), (&json!(["a", "b"]), &json!([])));
}

#[test]
fn an_unknown_form_is_refused_or_named_until_a_pattern_describes_it() {
    let folder = Folder::with(run(|node, event| format!("<{node}> {event}")));
    assert_refused(&folder.check("t"), 1, "--prefix");
    let report = folder.write("u", history("c: !")).check("t u --skip-other-lines");
    assert_says(&report["warnings"][0], "t: no event was read from this file");
    folder.write("crdtcheck.toml", "prefix = '<(?<node>.)>'");
    assert_eq!(findings(&folder.check("t")), ["read_matches_reference@4"]);
}

#[test]
fn a_mapping_applies_behind_a_prefix_and_a_prefix_under_the_root() {
    let behind = run(|node, event| format!("{node} | {}", event.replace("event", "msg")));
    let folder = Folder::with(behind + "a | listening\n-- Boot 5e1f --\n");
    let report = folder.check("t --skip-other-lines --field event=/msg");
    assert_eq!(findings(&report), ["read_matches_reference@4"]);
    assert_eq!(report["counts"]["skipped_lines"], 1);

    let under =
        run(|node, event| json!({"log": format!("{TIME} INFO {node} {event}\n")}).to_string());
    assert_eq!(findings(&Folder::with(under).check("t --root /log")), ["read_matches_reference@4"]);
}

#[test]
fn a_message_that_quotes_an_event_is_not_that_event() {
    let delivery = history("a: 1");
    let quotes = [
        format!("{TIME} DEBUG will send {delivery}"),
        format!("{TIME} WARN {} was refused\n", delivery.trim_end()),
    ];
    let report = Folder::with(history("a: +1 1") + &quotes.concat()).check("t --skip-other-lines");
    assert_eq!((&report["verdict"], &report["counts"]["events"]), (&json!("converged"), &json!(2)));
    assert_says(&report["warnings"][0], "2 such lines");
}

/// A container runtime's lines for `trace`, in pieces of `len` bytes with `stderr` between them.
pub fn cri(trace: &str, len: usize) -> Vec<Vec<u8>> {
    let entry =
        |tags: &str, text: &[u8]| [format!("{TIME} {tags} ").as_bytes(), text, b"\n"].concat();
    let of_line = |line: &str| {
        let pieces = line.as_bytes().chunks(len).map(|piece| entry("stdout P", piece));
        let pieces = pieces.flat_map(|piece| [piece, entry("stderr F", b"")]);
        Vec::from_iter(pieces.chain([entry("stdout F", b"")]))
    };
    Vec::from_iter(trace.lines().flat_map(of_line))
}

#[test]
fn a_container_runtimes_pieces_are_joined_wherever_a_rotation_falls() {
    let value = "é é  é";
    let sent =
        json!({"node": "a", "event": "broadcast", "id": 1, "op": {"type": "add", "value": value}});
    let trace = format!(
        "{IMPLICIT}\n{sent}\n{}\n",
        json!({"node": "a", "event": "read", "value": [value]})
    );
    for len in 1..4 {
        assert_eq!(check(cri(&trace, len).concat())["verdict"], "converged");
    }
    let entries = cri(&trace, 30);
    for rotation in 1..entries.len() {
        let folder = Folder::new();
        folder.write("l/0.log.20260101-000000.gz", gzip(entries[..rotation].concat()));
        let report = folder.write("l/0.log", entries[rotation..].concat()).check("l");
        let outcome = (&report["verdict"], &report["counts"]["events"]);
        assert_eq!(outcome, (&json!("converged"), &json!(2)), "{rotation}: {report}");
    }
}

#[test]
fn a_container_that_dies_within_a_line_costs_only_that_line() {
    let folder = Folder::new();
    let before = [cri(&history("a: +1 1"), 99), cri(&history("a: +2"), 9)[..2].into()].concat();
    folder.write("l/0.log", before.concat()).write("l/1.log", cri(&history("a: ! 1"), 99).concat());
    let report = folder.check("l");
    assert_eq!((&report["verdict"], &report["counts"]["events"]), (&json!("converged"), &json!(4)));
    assert_says(&report["warnings"][0], "l/0.log:7: the last line is cut short");
}

#[test]
fn a_last_line_cut_anywhere_in_its_prefix_or_its_record_is_a_warning() {
    for form in [format!("{TIME} stdout F "), format!("[pod/a/app] {TIME} ")] {
        let whole = lines(history("a: +1 1 =1").lines().map(|line| format!("{form}{line}")));
        let last = whole.trim_end().rfind('\n').unwrap() + 1;
        for cut in (last + 1..whole.len() - 1).step_by(3) {
            let report = check(&whole[..cut]);
            assert_says(&report["warnings"][0], "t:3: the last line is cut short");
        }
        assert_eq!(check(whole.trim_end())["counts"]["events"], 3);
    }
}
