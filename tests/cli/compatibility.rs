//! What users stored, and the command lines that they wrote, must work in every later release.
//!
//! The files in `tests/compatibility` are never edited: a release adds a folder of its own.

use std::path::Path;

use serde_json::Value;

use crate::support::*;

/// Sentences may improve. Their fields must stay, and so must everything else.
const WORDING: [&str; 10] =
    ["message", "label", "help", "text", "reason", "source", "highlight", "notes", "name", "state"];

fn assert_kept(old: &Value, new: &Value, place: &str) {
    match old {
        Value::Object(fields) => fields.iter().for_each(|(key, old)| {
            let new = new.get(key).unwrap_or_else(|| panic!("{place}/{key} is gone"));
            match WORDING.contains(&&**key) {
                true => assert_eq!(std::mem::discriminant(old), std::mem::discriminant(new)),
                false => assert_kept(old, new, &format!("{place}/{key}")),
            }
        }),
        Value::Array(items) => items.iter().enumerate().for_each(|(index, old)| {
            assert_kept(old, &new[index], &format!("{place}/{index}"));
        }),
        _ => assert_eq!(old, new, "{place}"),
    }
}

fn releases() -> impl Iterator<Item = std::path::PathBuf> {
    let folders = std::fs::read_dir(Path::new(ROOT).join("tests/compatibility")).unwrap();
    folders.map(|folder| folder.unwrap().path())
}

fn commands(release: &Path) -> Vec<Value> {
    let text = std::fs::read_to_string(release.join("commands.jsonl")).unwrap();
    Vec::from_iter(text.lines().map(|line| line.parse().unwrap()))
}

#[test]
fn old_command_lines_give_the_same_exit_codes_and_json() {
    for release in releases() {
        for case in commands(&release) {
            let (words, scratch) = (case["run"].as_str().unwrap(), Folder::new());
            let output = scratch.path("out").display().to_string();
            let out = finish(
                binary(&release).args(words.split(' ').map(|word| word.replace("OUT", &output))),
                b"",
            );
            assert_eq!(Value::from(out.code), case["exit"], "{words}: {}", out.err);
            if let Some(old) = case.get("json") {
                assert_kept(old, &out.json(), words);
            }
        }
    }
}

#[test]
fn old_reports_open_whole() {
    let cases = releases().flat_map(|release| commands(&release));
    let reports = Vec::from_iter(
        cases.map(|case| case["json"].clone()).filter(|json| json["verdict"].is_string()),
    );
    assert!(!reports.is_empty());
    for old in reports {
        let new = Folder::with(old.to_string()).run("merge-reports t --format json").report();
        assert_kept(&old, &new, "");
    }
}
