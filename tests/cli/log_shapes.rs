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
