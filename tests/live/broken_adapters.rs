//! Adapters that hang, exit or write junk, as shell scripts.

use std::io::{BufRead, BufReader, Read};
use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::{Ran, crdtcheck, run};

fn shell(flags: &str, script: &str) -> Command {
    let mut command = crdtcheck(&format!("test {flags} -- sh -c"));
    command.arg(script);
    command
}

/// An adapter that gives these replies to every edit and read, and `{}` to the rest.
fn replying(edit: &str, read: &str) -> String {
    format!(
        "while read -r line; do case $line in *'\"edit\"'*) {edit};; *'\"read\"'*) {read};; \
         *) echo '{{}}';; esac; done"
    )
}

#[track_caller]
fn assert_broken(ran: &Ran, parts: &[&str]) {
    assert_eq!(ran.code, Some(2), "{}{}", ran.out, ran.err);
    parts.iter().for_each(|part| assert!(ran.err.contains(part), "{part} is not in {}", ran.err));
}

const EMPTY: &str = r#"echo '{"value":[]}'"#;

#[test]
fn a_missing_program_is_named() {
    let ran = run(&mut crdtcheck("test --datatype rga -- ./no-such-adapter"));
    assert_broken(&ran, &["cannot start the adapter ./no-such-adapter"]);
}

#[test]
fn an_exit_shows_the_request_and_the_end_of_standard_error() {
    let script = replying("seq 1 9000 >&2; printf 'boom\\033[2J' >&2; exit 7", EMPTY);
    let ran = run(&mut shell("--datatype orset --format json", &script));
    assert_broken(&ran, &["status: 7", r#"request: {"call":"edit""#, "| 9000\n  | boom\\u001b[2J"]);
    assert!(ran.err.lines().count() < 30);
    assert_eq!(ran.json()["verdict"], "error");
    assert!(ran.json()["errors"][0]["message"].as_str().unwrap().contains("boom"));
}

#[test]
fn a_hang_times_out_however_busy_it_looks() {
    for script in ["sleep 600", "yes >&2", "yes ''", "printf '{}'; sleep 600"] {
        let ran = run(&mut shell("--datatype rga --timeout 0.3", script));
        assert_broken(&ran, &["did not reply within 300ms", r#""call":"reset""#]);
    }
}

#[test]
fn an_adapter_that_stops_reading_cannot_block_a_long_request() {
    let edit = r#"printf '{"message":"%0900000d"}\n' 0"#;
    // After the second edit, its read and a first look at the third node come the deliveries.
    let read = format!("n=$((n+1)); {EMPTY}; [ $n -lt 4 ] || exec sleep 600");
    let ran = run(&mut shell(
        "--datatype orset --timeout 3 --allow read_matches_reference,edit_takes_effect",
        &replying(edit, &read),
    ));
    assert_broken(&ran, &["did not reply", r#""call":"deliver""#]);
    assert!(ran.err.len() < 1000);
}

#[test]
fn an_endless_line_is_cut_off() {
    let ran = run(&mut shell("--datatype rga --timeout 2m", "cat /dev/zero"));
    assert_broken(&ran, &["64 MiB without a line end"]);
}

#[test]
fn junk_and_replies_of_the_wrong_shape_are_quoted() {
    for (reply, complaint) in [
        ("starting up", "not a JSON object"),
        ("[]", "not a JSON object"),
        (r#"{"ops":[]}"#, "without `message`"),
        (r#"{"message":null}"#, "without `ops`"),
        (r#"{"message":1,"ops":7}"#, "not an array of operations"),
        (r#"{"message":1,"ops":[{"type":"insert","after":null,"value":"c"}]}"#, "needs an `id`"),
        (r#"{"message":1,"ops":[{"type":"increment"}]}"#, "`ops` that cannot be used"),
        (r#"{"error":{"code":1}}"#, "not a string"),
    ] {
        let ran = run(&mut shell("--datatype rga", &replying(&format!("echo '{reply}'"), EMPTY)));
        assert_broken(&ran, &[complaint, r#""call":"edit""#, reply]);
    }
    assert_broken(&run(&mut shell("--datatype rga", "cat")), &["without `value`"]);
    let refusal = r#"read -r line; echo '{"error":"only sets"}'"#;
    assert_broken(&run(&mut shell("--datatype rga", refusal)), &["would not start", "only sets"]);
}

#[test]
fn half_a_surrogate_pair_is_a_wrong_read_and_no_junk() {
    let script = replying("exit", r#"printf '%s\n' '{"value":"\ud83d"}'"#);
    let ran = run(&mut shell("--datatype list", &script));
    assert!(ran.out.starts_with("error[read_matches_reference]"), "{}{}", ran.out, ran.err);
}

#[test]
fn a_crash_does_not_hide_the_fault_before_it() {
    let ran = run(&mut shell("--datatype counter", &replying("exit 3", r#"echo '{"value":5}'"#)));
    assert_eq!(ran.code, Some(1), "{}", ran.err);
    assert!(ran.out.contains("after the fault, the adapter exited"), "{}", ran.out);
}

/// Runs `rest` beside a child that holds a pipe of ours, which ends only once that child is gone.
fn outlives_nothing(flags: &str, rest: &str, signal: Option<Signal>) -> Option<i32> {
    let folder = tempfile::tempdir().unwrap();
    assert!(Command::new("mkfifo").arg(folder.path().join("pipe")).status().unwrap().success());
    let script = format!(
        "exec 3>pipe; (trap '' TERM INT HUP; sleep 60; echo alive >&3) & echo up >&3; {rest}"
    );
    let mut command = shell(&format!("--datatype counter {flags}"), &script);
    let command = command.current_dir(&folder).stdout(Stdio::null()).stderr(Stdio::null());
    let mut tester = command.spawn().unwrap();
    let mut pipe = BufReader::new(std::fs::File::open(folder.path().join("pipe")).unwrap());
    let mut heard = String::new();
    pipe.read_line(&mut heard).unwrap();
    signal.into_iter().for_each(|signal| kill(Pid::from_raw(tester.id() as i32), signal).unwrap());
    pipe.read_to_string(&mut heard).unwrap();
    assert_eq!(heard, "up\n");
    tester.wait().unwrap().code()
}

#[test]
fn no_child_is_left_behind() {
    assert_eq!(outlives_nothing("--timeout 2", "wait", None), Some(2));
    assert_eq!(outlives_nothing("--timeout 2m", "exit 1", None), Some(2));
    let wrong = replying(r#"echo '{"message":0}'"#, r#"echo '{"value":0}'"#);
    assert_eq!(outlives_nothing("", &wrong, None), Some(1));
    for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP] {
        assert_eq!(outlives_nothing("--timeout 2m", "wait", Some(signal)), Some(130));
    }
}
