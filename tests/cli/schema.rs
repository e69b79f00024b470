//! The parser and the schemas give the same answers.

use crdtcheck::{Checker, Datatype, Options};
use jsonschema::Validator;
use serde_json::{Value, json};

use crate::support::*;

/// The schema that the binary prints, or one of its definitions.
fn validator(schema: &str, definition: Option<&str>) -> Validator {
    let mut schema = Folder::new().run(&format!("schema {schema}")).json();
    jsonschema::draft202012::meta::validate(&schema).unwrap();
    if let Some(name) = definition {
        schema = json!({"$defs": schema["$defs"], "$ref": format!("#/$defs/{name}")});
    }
    jsonschema::draft202012::new(&schema).unwrap()
}

fn shipped_lines() -> Vec<Vec<Value>> {
    let files =
        ["broken", "valid"].map(|kind| files_in(&format!("traces/{kind}"), "jsonl")).concat();
    let texts = files.iter().map(|file| std::fs::read_to_string(file).unwrap());
    Vec::from_iter(texts.map(|text| Vec::from_iter(text.lines().map(|line| line.parse().unwrap()))))
}

/// Sets, or removes, one field of an event or of an object inside it.
fn mutate(event: &mut Value, rng: &mut fastrand::Rng) {
    let keys = "node event id op ops doc seq deps object value digest text error edit type after target by tags index key child stamp until values version edits_as snapshot time";
    let values = json!([
        null, true, 0, -1, 2.0, 1.5, 1e30, u64::MAX, "", "x", "Deliver", "read", "NOTE", "merge", "restart", "state", "set", "Unset", "Receive", "saved", "12",
        "Remove", "delete", "decrement", [], [1, "a"], [[1]], [null], {}, {"type": "increment"},
        [{"type": "add", "value": 1}], [{"type": "add", "value": 1, "id": 7}]
    ]);
    let inner = ["/op", "/edit", "/ops/0", "", ""][rng.usize(..5)];
    let inner = if event.pointer(inner).is_some_and(Value::is_object) { inner } else { "" };
    let object = event.pointer_mut(inner).unwrap().as_object_mut().unwrap();
    let key = rng.choice(Vec::from_iter(keys.split(' '))).unwrap();
    match rng.choice(values.as_array().unwrap()).filter(|_| rng.u8(..4) > 0) {
        Some(value) => object.insert(key.into(), value.clone()),
        None => object.remove(key),
    };
}

#[test]
fn the_parser_takes_exactly_the_events_that_the_schema_does() {
    let mut seeds = shipped_lines().concat();
    seeds.retain(|line| line["event"].is_string());
    let mut rng = fastrand::Rng::with_seed(2);
    for (definition, options) in
        [("event", Options::new()), ("opaque_event", Options::new().datatype(Datatype::Opaque))]
    {
        let (schema, mut taken) = (validator("trace", Some(definition)), 0);
        for _ in 0..6000 {
            let mut event = rng.choice(&seeds).unwrap().clone();
            (0..rng.u8(1..5)).for_each(|_| mutate(&mut event, &mut rng));
            let parsed = Checker::new(options.clone()).push(&event);
            assert_eq!(parsed.is_ok(), schema.is_valid(&event), "{event}: {parsed:?}");
            taken += usize::from(parsed.is_ok());
        }
        assert!((1000..5000).contains(&taken), "both answers must be common, not {taken} of 6000");
    }
}

#[test]
fn the_trace_schema_covers_lines_and_whole_documents() {
    let schema = validator("trace", None);
    for mut trace in shipped_lines() {
        assert!(trace.iter().all(|line| schema.is_valid(line)) && schema.is_valid(&json!(trace)));
        let mut document = if trace[0]["format"].is_string() { trace.remove(0) } else { json!({}) };
        document["events"] = trace.into();
        assert!(schema.is_valid(&document));
        document["events"][0]["id"] = json!({});
        assert!(!schema.is_valid(&document));
    }
    assert!(schema.is_valid(&json!({"nodes": {"a": [{"event": "restart"}]}})));
    assert!(!schema.is_valid(&json!({"events": [{"node": "a", "event": "broadcast", "id": 1}]})));
}

#[test]
fn real_reports_meet_the_report_schema() {
    let schema = validator("report", None);
    let mut reports = Vec::from_iter(shipped_lines().into_iter().map(|trace| check(lines(trace))));
    let folder = Folder::with(history("a: 1"));
    reports.extend(
        ["absent", "--each t absent", "--each absent", "t --partial"]
            .map(|words| folder.check(words)),
    );
    for report in &reports {
        schema.validate(report).unwrap();
    }
    let mut report = check(shipped("broken/causal_delivery"));
    report["findings"][0]["line"] = json!("7");
    assert!(!schema.is_valid(&report));
}

#[test]
fn validate_lists_every_bad_record_and_judges_nothing() {
    assert_eq!(Folder::with(history("a: 1 1")).run("validate t").code, Some(0));
    assert_eq!(Folder::with(shipped("valid/opaque")).run("validate t").code, Some(0));
    let out = Folder::with(history("a: 1.5 1 {}")).run("validate t");
    assert_eq!(out.code, Some(2));
    assert_says(&out.err, "t:1: `id` must be");
    assert_says(&out.err, "t:3: at /id");
    assert_says(Folder::with(history("a: +1 +2:add=x")).run("validate t").err, "two datatypes");
}
