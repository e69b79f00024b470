//! The formats for CI servers and browsers, through the real binary.

mod github;
mod html;
mod junit;
mod sarif;

use std::path::Path;

use assert_cmd::Command;
use serde_json::json;

const BROKEN: &str = "traces/broken/causal_delivery.jsonl";
const WARNED: &str = "traces/broken/rga_id_order.jsonl";
const VALID: &str = "traces/valid/orset.jsonl";

/// A name with something in it for every format to trip over.
const HOSTILE: &str =
    "::error::a\n::warning::b##[error]%0A\u{1b}[2J\u{0}\u{ffff}]]></a>&{0}[x](1)[[ATTACHMENT|f]]";

struct Outcome {
    code: i32,
    out: String,
    err: String,
}

fn command(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_crdtcheck"));
    command.env_remove("GITHUB_ACTIONS").env_remove("CLICOLOR_FORCE").args(args);
    command
}

fn outcome(command: &mut Command) -> Outcome {
    let output = command.output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Outcome { code: output.status.code().unwrap(), out, err }
}

fn check(format: &str, args: &[&str]) -> Outcome {
    outcome(command(&["check", "--format", format]).args(args))
}

fn check_stdin(format: &str, trace: &str) -> Outcome {
    outcome(command(&["check", "-", "--format", format]).write_stdin(trace))
}

/// Checks a copy of [`BROKEN`] that has the relative path `name`.
fn check_named(format: &str, name: &str) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    std::fs::copy(BROKEN, folder.path().join(name)).unwrap();
    outcome(command(&["check", name, "--format", format]).current_dir(&folder))
}

/// A wrong read by a node called `name`, of a value that is `name` too.
fn misread(name: &str) -> String {
    let events = [
        json!({"node": name, "event": "broadcast", "id": 1, "op": {"type": "add", "value": name}}),
        json!({"node": name, "event": "deliver", "id": 1}),
        json!({"node": name, "event": "read", "value": []}),
    ];
    String::from_iter(events.map(|event| format!("{event}\n")))
}

fn shipped_traces() -> Vec<String> {
    let folders = ["broken", "twins", "valid"].map(|name| Path::new("traces").join(name));
    let files = folders.into_iter().flat_map(|folder| folder.read_dir().unwrap());
    Vec::from_iter(files.map(|file| file.unwrap().path().display().to_string()))
}

#[test]
fn the_extension_chooses_the_format_and_people_still_get_text() {
    let (folder, text) = (tempfile::tempdir().unwrap(), check("text", &[BROKEN]).out);
    for (name, format) in
        [("r.json", "json"), ("r.XML", "junit"), ("r.sarif", "sarif"), ("r.html", "html")]
    {
        let path = folder.path().join(name);
        let run = outcome(command(&["check", BROKEN, "-o"]).arg(&path));
        assert_eq!((run.code, &run.out), (1, &text));
        assert_eq!(std::fs::read_to_string(path).unwrap(), check(format, &[BROKEN]).out);
    }
}

#[test]
fn a_saved_report_renders_as_the_check_itself_does() {
    let saved = check("json", &[BROKEN]).out;
    for format in ["junit", "sarif", "github"] {
        let merged =
            outcome(command(&["merge-reports", "-", "--format", format]).write_stdin(&*saved));
        assert_eq!((merged.code, merged.out), (1, check(format, &[BROKEN]).out));
    }
}

#[test]
fn unusable_input_replaces_the_report_of_an_earlier_pass() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("junit.xml");
    assert_eq!(outcome(command(&["check", VALID, "-o"]).arg(&path)).code, 0);
    let run = outcome(command(&["check", "missing.jsonl", "-o"]).arg(&path));
    assert!(run.code == 2 && run.err.contains("missing.jsonl"));
    assert!(std::fs::read_to_string(path).unwrap().contains("<error "));
}
