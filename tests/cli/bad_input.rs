//! Input that cannot be used gets exit 2 and its place, and never a verdict.

use crate::support::*;

#[test]
fn a_bad_record_is_refused_with_its_line_and_cause() {
    let op = |op: &str| format!(r#"{{"node":"a","event":"broadcast","id":9,"op":{op}}}"#);
    for (record, cause) in [
        (r#"{"node":"a","event":"deliver","id":1,}"#.into(), "invalid JSON"),
        (r#"{"node":"a","event":"deliver","id":1"#.into(), "invalid JSON"),
        ("starting server".into(), "--skip-other-lines"),
        ("42".into(), "an event is a JSON object"),
        (r#"{"node":"a","event":"sent","id":1}"#.into(), "--event"),
        (r#"{"event":"deliver","id":1}"#.into(), "--node-from-file"),
        (r#"{"node":"a","event":"deliver"}"#.into(), "needs an `id`"),
        (r#"{"node":"a","event":"deliver","id":1.5}"#.into(), "`id` must be"),
        (r#"{"node":"a","event":"deliver","id":18446744073709551616}"#.into(), "`id` must be"),
        (r#"{"node":"a","event":"deliver","id":1,"id":2}"#.into(), "given twice"),
        (r#"{"node":"a","event":"read"}"#.into(), "`value` or a `digest`"),
        (r#"{"node":"a","event":"broadcast","id":9}"#.into(), "opaque"),
        (op(r#"{"type":"increment"},"ops":[]"#), "not both"),
        (op(r#"null,"ops":[{"type":"add","value":1}]"#), "an `id` of its own"),
        (op(r#"{"type":"assign"}"#), "--datatype opaque"),
        (op(r#"{"type":"insert","value":1}"#), "no `after`"),
        (op(r#"{"type":"increment","by":"2"}"#), "`by` must be"),
        (op(r#"{"type":"add","value":1}"#), "two datatypes"),
        (r#"{"format":"crdt-trace/2"}"#.into(), "is not \"crdt-trace/1\""),
        (r#"{"datatype":"rga"}"#.into(), "a header needs"),
        (r#"{"format":"crdt-trace/1","order":"total"}"#.into(), "one of causal, fifo, deps"),
        (IMPLICIT.into(), "changes `local_delivery`"),
    ] {
        // The first lines of a file are framed by other means than the rest.
        for (before, line) in [("a: +1", 2), ("a: +1 1 +2 2 +3 3", 7)] {
            let report = check(format!("{}{record}\n{}", history(before), history("b: 1")));
            assert_refused(&report, line, cause);
            assert_eq!(report["errors"][0]["file"], "t");
        }
    }
}

#[test]
fn a_broken_document_is_refused() {
    let event = r#"{"node":"a","event":"restart"}"#;
    for (document, line, cause) in [
        (format!("[{event},\n{event}"), 2, "ends before"),
        (format!("[{event},\n]"), 2, "expected an event"),
        (format!("[{event}\n{event}]"), 2, "expected `,`"),
        (format!("{{\"events\":[{event}],\n\"nodes\":{{}}}}"), 1, "`events` or `nodes`"),
        (format!("{{\"events\":[{event}],\n\"x\":tru}}"), 2, "invalid JSON"),
        (format!("{{\"nodes\":{{\"b\":[\n{event}]}}}}"), 2, "listed under"),
        (format!("{{\"nodes\":{{\"a\":[],\n\"b\":{event}}}}}"), 2, "array of events"),
    ] {
        assert_refused(&check(document), line, cause);
    }
}

#[test]
fn a_trace_without_events_is_refused() {
    for empty in
        ["", "\n\n", "[]", IMPLICIT, r#"{"events":[]}"#, r#"{"node":"a","event":"note"}"#, "{\"no"]
    {
        assert_says(&check(empty)["errors"][0]["message"], "no events");
    }
}

#[test]
fn other_encodings_and_broken_archives_are_refused() {
    let trace = history("a: +1:add=X 1");
    let latin1 = Vec::from_iter(trace.bytes().map(|byte| if byte == b'X' { 0xe9 } else { byte }));
    assert_refused(&check(latin1), 1, "not valid UTF-8");
    let tar = [&[b'x'; 257][..], b"ustar", trace.as_bytes()].concat();
    assert_refused(&Folder::with(gzip(tar)).check("t --skip-other-lines"), 1, "tar archive");
    for archive in [gzip(&trace), zstd::encode_all(trace.as_bytes(), 1).unwrap()] {
        assert_says(&check(&archive[..archive.len() - 3])["errors"][0]["message"], "truncated");
    }
}

#[test]
fn an_archive_that_is_not_read_gets_its_true_cause() {
    let window_of_4_gib = [0x28, 0xb5, 0x2f, 0xfd, 0, 22 << 3, 1, 0, 0];
    assert_says(&check(window_of_4_gib)["errors"][0]["message"], "larger window");
    let with_more = [gzip(history("a: !")), b"more".into()].concat();
    assert_says(&check(with_more)["errors"][0]["message"], "other data follows its end");
}

#[test]
fn replay_refuses_a_line_past_the_end() {
    for text in [history("a: +1 1") + "\n", format!("\n{}", history("a: +1 1").trim_end())] {
        let folder = Folder::with(text);
        assert_eq!(folder.run("replay t --at 3").out, "a: 1\n");
        let past = folder.run("replay t --at t:4");
        assert_eq!(past.code, Some(2));
        assert_says(past.err, "past the end of t, which has 3 lines");
    }
}

#[test]
fn headers_must_agree_unless_a_flag_settles_it() {
    let folder = Folder::with(implicit("a: +1"));
    folder.write("u", IMPLICIT.replace("implicit", "explicit"));
    assert_refused(&folder.check("t u"), 1, "headers disagree");
    assert_eq!(folder.check("t u --local-delivery implicit")["verdict"], "converged");
    assert_refused(&folder.check("t --datatype rga"), 2, "datatype is rga");
}

#[test]
fn a_list_may_not_hold_a_value_twice() {
    let folder = Folder::with(implicit("a: +1:insert=x +2:insert=x^1"));
    assert_refused(&folder.check("t --datatype list"), 3, "inserted twice");
}

#[test]
fn errors_go_to_standard_error_and_in_json_also_for_a_bad_command_line() {
    let folder = Folder::with("nonsense\n");
    let out = folder.run("check t");
    assert_eq!((out.code, &*out.out), (Some(2), ""));
    assert_says(out.err, "error: t:1: ");
    assert_eq!(folder.check("absent")["errors"][0]["file"], "absent");
    assert_says(&folder.check("t --deny everything")["errors"][0]["message"], "no rule");
}

#[test]
fn an_input_is_never_written_over() {
    let trace = implicit("a: +1; b: 1 1");
    let folder = Folder::new();
    folder.write("logs/t", &trace);
    for words in
        ["check logs/t -o logs/../logs/t", "check logs -o logs/t", "shrink logs/t -o logs/t"]
    {
        assert_says(folder.run(words).err, "one of the inputs");
        assert_eq!(folder.read("logs/t"), trace);
    }
}
