//! Events inside other people's log lines.

use serde_json::json;

use crate::support::*;

#[test]
fn the_json_formatter_of_tracing_subscriber_is_read_as_it_is() {
    let folder = Folder::new();
    let file = std::fs::File::create(folder.path("t")).unwrap();
    let subscriber = tracing_subscriber::fmt().json().with_writer(file).finish();
    tracing::subscriber::with_default(subscriber, || {
        tracing::info!(port = 80, "listening");
        for (node, shown) in [("a", json!(["tea"])), ("b", json!([]))] {
            let _span = tracing::info_span!("replica", node).entered();
            if node == "a" {
                let op = json!({"type": "add", "value": "tea"});
                tracing::info!(event = "broadcast", id = 1, %op, "sending");
            }
            tracing::info!(event = "deliver", id = 1);
            let _child = tracing::info_span!("render", frame = 1).entered();
            tracing::info!(event = "read", value = %shown);
        }
    });
    let mapping = "t --root /fields --field node=/span/node --decode value";
    assert_refused(&folder.check(mapping), 1, "--skip-other-lines");
    let report = folder.check(&format!("{mapping} --skip-other-lines"));
    assert_eq!(findings(&report), ["read_matches_reference@6"]);
    assert_eq!(report["counts"]["skipped_lines"], 1);
    assert_says(&report["findings"][0]["source"], "timestamp");
}

#[test]
fn docker_lines_are_unwrapped_and_long_ones_joined() {
    let trace = implicit(&format!("a: +1:add={} =[]", "x".repeat(40_000)));
    let pieces = trace.split_inclusive('\n').flat_map(|line| line.as_bytes().chunks(16 << 10));
    let entry =
        |text: &str, stream| json!({"log": text, "stream": stream, "time": "2026-01-01T00:00:00Z"});
    let entries = pieces.flat_map(|piece| {
        [entry(str::from_utf8(piece).unwrap(), "stdout"), entry("tick\n", "stderr")]
    });
    let report = Folder::with(lines(entries)).check("t --root /log --skip-other-lines");
    assert_eq!(findings(&report), ["read_matches_reference@9"]);
    assert_eq!(report["warnings"], json!([]));
}

/// The lines of Docker's `json-file` driver, which also replaces what is left of a cut character.
pub fn docker(trace: &str) -> Vec<String> {
    let pieces = trace.split_inclusive('\n').flat_map(|line| line.as_bytes().chunks(16 << 10));
    Vec::from_iter(pieces.map(|piece| {
        let text = String::from_iter(
            piece
                .utf8_chunks()
                .map(|chunk| chunk.valid().to_owned() + &"\u{fffd}".repeat(chunk.invalid().len())),
        );
        json!({"log": text, "stream": "stdout"}).to_string()
    }))
}

#[test]
fn a_docker_line_may_end_at_any_distance_from_a_seam_and_go_on_in_the_next_file() {
    let short = history("a: +1:add=x").len() - 2;
    for len in [16_383, 16_384, 16_385, 32_768] {
        let value = "x".repeat(len - short);
        let entries = docker(&history(&format!("a: +1:add={value} 1 =[\"{value}\"]")));
        for rotation in 0..entries.len() {
            let folder = Folder::new();
            folder.write("l/c-json.log.1", lines(&entries[..rotation]));
            let report =
                folder.write("l/c-json.log", lines(&entries[rotation..])).check("l --root /log");
            assert_eq!(report["counts"]["events"], 3, "{len} {rotation}: {report}");
            assert_eq!(
                (&report["verdict"], &report["warnings"]),
                (&json!("converged"), &json!([]))
            );
        }
    }
}

#[test]
fn a_character_that_docker_cut_in_two_is_told_and_is_no_divergence() {
    let mut told = Vec::new();
    for padding in 0..3 {
        let value = "x".repeat(padding) + &"€".repeat(6000);
        let read = format!("=[\"{value}\"]");
        let trace = history(&format!("a: +1:add={value} 1 {read}; bob: 1 {read}"));
        let report = Folder::with(lines(docker(&trace))).check("t --root /log");
        assert_eq!((&report["verdict"], &report["findings"]), (&json!("converged"), &json!([])));
        told.push(report["warnings"].to_string());
    }
    assert_says(told.concat(), "wrote U+FFFD in its place, so its operation");
    assert_says(told.concat(), "wrote U+FFFD in its place, so the state");

    let copied = (0..3).flat_map(|padding| {
        let mut events = events(&format!("a: +{padding}:add={} {padding}", "€".repeat(6000)));
        events[1]["op"] = events[0]["op"].clone();
        events[1]["a"] = "x".repeat(padding).into();
        events
    });
    let report = Folder::with(lines(docker(&lines(copied)))).check("t --root /log");
    assert_says(&report["errors"][0]["message"], "cannot be compared with the copy");

    let in_id = ["", "x"].map(|padding| history(&format!("a: +{padding}{}", "é".repeat(9000))));
    let report = Folder::with(lines(docker(&in_id.concat()))).check("t --root /log");
    assert_says(&report["errors"][0]["message"], "U+FFFD in its place in a name or an id");
}

#[test]
fn a_settings_file_may_be_in_utf_16_and_in_capitals() {
    let settings =
        "\u{feff}local_delivery = 'Implicit'\r\n[rules]\r\nEventual-Delivery = 'DENY'\r\n";
    let folder = Folder::with(history("a: +1; b: =0"));
    for bytes in
        [settings.into(), Vec::from_iter(settings.encode_utf16().flat_map(u16::to_le_bytes))]
    {
        let report = folder.write("crdtcheck.toml", bytes).check("t");
        assert_eq!(findings(&report), ["eventual_delivery@1"]);
    }
}

#[test]
fn their_word_for_one_of_our_events_loses_its_meaning_once_that_is_mapped() {
    let line = |kind| json!({"host": {"name": "a"}, "kind": kind, "msg": 1, "id": "a logger's own", "ops": []});
    let folder = Folder::with(lines(["sent", "deliver", "applied"].map(line)));
    let flags = "--field node=/host/name --field event=/kind --field id=/msg --event broadcast=sent --event deliver=applied";
    let report = folder.check(&format!("t {flags} --skip-other-lines"));
    assert_eq!(report["verdict"], "converged");
    assert_says(&report["notes"][0], "deliver");
    let misspelled = folder.check(&format!("t {flags} --skip-other-lines --field doc=/dok"));
    assert_eq!(misspelled["warnings"], json!(["--field doc=/dok matched no line"]));
    assert_refused(&folder.check(&format!("t {flags}")), 2, "no --event names");
}

#[test]
fn skipping_never_hides_an_event() {
    let trace = history("a: +1 1");
    let prefixed = format!("{trace}[INFO] up\nINFO {}", history("b: 1"));
    let report = Folder::with(prefixed).check("t --skip-other-lines");
    assert_says(&report["warnings"][0], "t:4: a skipped line looks like a damaged event");
    let lacking_id = format!("{trace}{}\n", json!({"node": "b", "event": "deliver"}));
    assert_refused(&Folder::with(lacking_id).check("t --skip-other-lines"), 3, "needs an `id`");
    let all_skipped = Folder::with(&trace).check("t --skip-other-lines --root /fields");
    assert_says(&all_skipped["errors"][0]["message"], "every line was skipped");
}

#[test]
fn settings_come_from_the_nearest_file_and_flags_override_them() {
    let wrapped = lines(events("a: +1; b: 1 1").into_iter().map(|event| json!({"crdt": event})));
    let folder = Folder::new();
    folder.write("logs/t", wrapped.replace("deliver", "applied"));
    folder.write(
        "crdtcheck.toml",
        "root = '/crdt'\nlocal_delivery = 'implicit'\n[events]\ndeliver = 'applied'\n[rules]\nhistories_distinct = 'warn'\n",
    );
    let below =
        finish(folder.command("check t --format json").current_dir(folder.path("logs")), b"")
            .report();
    assert_eq!(below["verdict"], "converged");
    assert_says(&below["notes"][0], "../crdtcheck.toml");
    assert_eq!(folder.check("logs --deny histories_distinct")["verdict"], "violated");
    assert_eq!(folder.check("logs --no-config")["verdict"], "error");
    assert_refused(
        &folder
            .write("other.toml", "partial = true\nrot = '/x'\n")
            .check("logs --config other.toml"),
        2,
        "rot",
    );
}
