//! `split`: checking each key's lines apart gives what one process gives.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::log_shapes::docker;
use crate::prefixes::cri;
use crate::support::*;

/// The merged report, with a process for each task and one for each key.
fn in_parts(folder: &Folder, flags: &str) -> Value {
    let mut lines = Vec::new();
    folder.write("remarks/.keep", "");
    for (index, task) in folder.run(&format!("split logs --plan {flags}")).out.lines().enumerate() {
        let mut split =
            folder.command(&format!("split - --tasks --remarks remarks/{index} {flags}"));
        lines.extend(finish(&mut split, task.as_bytes()).out.lines().map(String::from));
    }
    let column = |line: &str, index| line.split('\t').nth(index).unwrap().to_owned();
    lines.sort_by_key(|line| column(line, 1));
    let mut parts = BTreeMap::from_iter(lines.iter().map(|line| (column(line, 0), String::new())));
    parts.remove("*");
    for (key, text) in &mut parts {
        let own = lines.iter().filter(|line| [key, "*"].contains(&&*column(line, 0)));
        let mut check = folder.command(&format!("check - --from-split --format json {flags}"));
        *text = finish(&mut check, crate::support::lines(own).as_bytes()).out;
    }
    let mut merge = folder.command("merge-reports - --remarks remarks --format json");
    finish(&mut merge, String::from_iter(parts.into_values()).as_bytes()).report()
}

#[track_caller]
fn assert_agrees(folder: &Folder, flags: &str, verdict: &str) {
    let essence = |report: Value| {
        let place =
            |it: &Value| json!([it["file"], it["line"], it["doc"], it["message"]]).to_string();
        let [mut findings, mut warnings] =
            [("findings", place as fn(&Value) -> String), ("warnings", Value::to_string)].map(
                |(key, show)| Vec::from_iter(report[key].as_array().unwrap().iter().map(show)),
            );
        findings.sort();
        warnings.sort();
        let same =
            ["verdict", "counts", "rules", "lagging", "nodes"].map(|key| report[key].clone());
        (same, findings, warnings)
    };
    let whole = essence(folder.check(&format!("logs {flags}")));
    assert_eq!(essence(in_parts(folder, flags)), whole);
    assert_eq!(whole.0[0], verdict);
}

fn in_doc(doc: Value, histories: &str) -> Vec<Value> {
    let mut events = events(histories);
    events.iter_mut().for_each(|event| event["doc"] = doc.clone());
    events
}

#[test]
fn every_form_of_file_is_split() {
    let folder = Folder::new();
    let first =
        [in_doc(json!(1), "a: +1"), in_doc(json!("a\tb"), "a: +1"), events("a: +1")].concat();
    let utf16 = lines(in_doc(json!("1"), "a: +2 =2"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect::<Vec<_>>();
    let nodes =
        json!({"nodes": {"d": [{"event": "deliver", "id": 1}], "idle": []}, "order": "causal"});
    folder.write("logs/a.log.2.gz", gzip(format!("{:#}", json!(first))));
    folder.write("logs/a.log.1", utf16).write("logs/a.log", "").write("logs/z", IMPLICIT);
    folder.write("logs/b.log", cri(&lines(in_doc(json!(1.0), "b: 2 1")), 20).concat());
    folder.write(
        "logs/c.zst",
        zstd::encode_all(history("c: 1 =7").replace('\n', "").as_bytes(), 1).unwrap(),
    );
    folder.write("logs/d.json", nodes.to_string());
    assert_agrees(&folder, "", "violated");
}

#[test]
fn every_flag_on_the_shape_of_lines_works_and_a_line_may_span_two_files() {
    let long = "x".repeat(20_000);
    let trace = lines(in_doc(json!("x"), &format!("n: +1:add={long} 1 =[]")))
        + "listening\n"
        + &lines(in_doc(json!("y"), "n: +1 1 =1"));
    let theirs =
        trace.replace(r#","node":"n""#, "").replace("doc", "room").replace("deliver", "applied");
    let (folder, entries) = (Folder::new(), docker(&theirs));
    folder.write("logs/c.log.1", lines(&entries[..1])).write("logs/c.log", lines(&entries[1..]));
    folder.write("logs/other.log", lines(docker("up\n")));
    folder
        .write("crdtcheck.toml", "root = '/log'\n[events]\ndeliver = 'applied'\nmerge = 'joined'");
    assert_agrees(&folder, "--field doc=/room --node-from-file --skip-other-lines", "violated");
}

#[test]
fn a_line_that_a_rotation_cut_in_two_stays_in_one_task() {
    let (folder, trace) = (Folder::new(), history("a: +1 1 =1"));
    folder.write("logs/a.log.1", &trace[..90]).write("logs/a.log", &trace[90..]);
    assert_agrees(&folder, "", "converged");
}

#[test]
fn a_preset_on_one_event_holds_for_every_document() {
    let mut sent = [in_doc(json!(1), "a: +1"), in_doc(json!(2), "a: +1")].concat();
    sent[0]["preset"] = "crdt-library".into();
    let folder = Folder::new();
    folder.write("logs/a.log", lines(sent));
    assert_agrees(&folder, "", folder.check("logs")["verdict"].as_str().unwrap());
    assert_eq!(folder.check("logs")["findings"], json!([]));
}

#[test]
fn a_cut_last_line_excuses_every_document_of_its_file() {
    let sent = [in_doc(json!(1), "a: +1"), in_doc(json!(2), "a: +1")].concat();
    let folder = Folder::new();
    assert_agrees(folder.write("logs/a.log", lines(sent) + r#"{"doc":2,"no"#), "", "consistent");
}

#[test]
fn input_that_cannot_be_used_is_an_error_at_its_place() {
    let folder = Folder::new();
    folder.write("logs/a.log", history("a: +1 1") + "nonsense\n");
    assert_eq!(in_parts(&folder, "")["errors"], folder.check("logs")["errors"]);
    let alone = folder.run("split logs");
    assert_eq!((alone.code, alone.out.lines().count()), (Some(2), 2));
    assert_says(alone.err, "logs/a.log:3: ");
    assert_says(folder.run("split logs --remarks logs/a.log").err, "one of the inputs");
    assert_refused(&folder.check("logs --from-split"), 1, "crdtcheck split");
}
