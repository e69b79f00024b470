//! `shrink --redact` keeps a finding, and gives away nothing of a text.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::*;

const TEXT: &str = "she sells sea shells on the sea shore and the shells she sells are sea shells";

/// `node` types `text` at the head, a letter a message, with ids from 1.
fn typed(node: &str, text: &str) -> Vec<Value> {
    Vec::from_iter((1..).zip(text.chars()).map(|(count, letter)| {
        let after = (count > 1).then(|| json!([count - 1, node]));
        let op = json!({"type": "insert", "after": after, "value": letter});
        json!({"node": node, "event": "broadcast", "id": [count, node], "op": op})
    }))
}

fn delivered(node: &str, sent: &[Value]) -> Vec<Value> {
    Vec::from_iter(
        sent.iter().map(|sent| json!({"node": node, "event": "deliver", "id": sent["id"]})),
    )
}

fn read(node: &str, value: impl Into<Value>) -> Vec<Value> {
    vec![json!({"node": node, "event": "read", "value": value.into()})]
}

/// The rule of the first finding and the kind of its first sentence.
fn gist(report: &Value) -> String {
    let finding = &report["findings"][0];
    format!("{} {}", finding["rule"], finding["explanation"][0]["kind"]).replace('"', "")
}

/// The redacted events. Their finding must be `expected`, as that of `events` is.
#[track_caller]
fn redacted(events: &[Vec<Value>], flags: &str, expected: &str) -> Vec<Value> {
    let folder = Folder::with(format!("{IMPLICIT}\n{}", lines(events.concat())));
    assert_eq!(gist(&folder.check(&format!("t {flags}"))), expected);
    let out = folder.run(&format!("shrink t -o small --redact --whole-read {flags}"));
    assert_eq!(out.code, Some(0), "{}", out.err);
    assert_eq!(gist(&folder.check(&format!("small {flags}"))), expected);
    let small =
        Vec::from_iter(folder.read("small").lines().skip(1).map(|l| l.parse::<Value>().unwrap()));
    let values = Vec::from_iter(small.iter().filter_map(|event| event["op"]["value"].as_str()));
    assert_eq!(BTreeSet::from_iter(&values).len(), values.len(), "{values:?}");
    small
}

/// How many symbols the last read has, and how many of them are distinct.
fn symbols(events: &[Value]) -> (usize, usize) {
    let text = events.last().unwrap()["value"].as_str().unwrap();
    (text.chars().count(), BTreeSet::from_iter(text.chars()).len())
}

#[test]
fn two_texts_of_one_length_become_the_same_trace() {
    let [one, other] =
        [TEXT.into(), TEXT.replace("se", "qz").replace(' ', "e")].map(|text: String| {
            let events = [typed("a", &text), read("a", &text[..text.len() - 1])];
            redacted(&events, "", "read_matches_reference missing")
        });
    assert_eq!(one, other);
    assert_eq!(symbols(&one), (TEXT.len() - 1, TEXT.len() - 1));
}

#[test]
fn each_kind_of_wrong_text_survives() {
    let wrong = |value: Value, more: Vec<Value>, kind: &str| {
        let events = [typed("a", TEXT), more, read("a", value)];
        redacted(&events, "", &format!("read_matches_reference {kind}"))
    };
    let len = TEXT.len();
    wrong(TEXT.replacen("sea shells ", "", 1).into(), vec![], "missing");
    let twice = wrong(TEXT.replacen("shore", "shhore", 1).into(), vec![], "duplicate");
    assert_eq!(symbols(&twice), (len + 1, len));
    assert_eq!(symbols(&wrong(TEXT.repeat(3).into(), vec![], "repeated")), (3 * len, len));
    let stutter = String::from_iter(TEXT.chars().flat_map(|letter| [letter; 2]));
    assert_eq!(symbols(&wrong(stutter.into(), vec![], "repeated")), (2 * len, len));
    let stray = wrong(TEXT.replacen("on", "o###n", 1).into(), vec![], "unexplained");
    assert_eq!(symbols(&stray), (len + 1, len + 1));
    let deletes = [8, 20, 24].map(|target| {
        let op = json!({"type": "delete", "target": [target, "a"]});
        json!({"node": "a", "event": "broadcast", "id": [100 + target, "a"], "op": op})
    });
    assert_eq!(symbols(&wrong(TEXT.into(), deletes.into(), "survived_delete")), (len, len));
    let letters = wrong(json!(Vec::from_iter(TEXT.chars().skip(1))), vec![], "missing");
    let letters = letters.last().unwrap()["value"].as_array().unwrap();
    assert_eq!(BTreeSet::from_iter(letters.iter().map(Value::as_str)).len(), len - 1);
    wrong(7.into(), vec![], "wrong_shape");
}

#[test]
fn a_wrong_order_of_much_the_same_words_survives() {
    let (ours, theirs) = (typed("a", "sea shells "), typed("b", "sea shore "));
    let events = [delivered("a", &theirs), read("a", "sea shells sea shore ")];
    let small = redacted(
        &[&[ours, theirs], &events[..]].concat(),
        "",
        "read_matches_reference wrong_order",
    );
    assert_eq!(symbols(&small), (21, 21));
}

#[test]
fn a_word_in_one_element_loses_its_length() {
    let words = events("a: +1:insert=she +2:insert=shells^1 +3:insert=she^2 =sheshe");
    let small = redacted(&[words], "", "read_matches_reference missing");
    assert_eq!(small.last().unwrap()["value"], "AC");
}

#[test]
fn a_text_that_no_insert_explains_is_not_spelled_with_the_known_letters() {
    let events =
        [typed("a", "she "), read("a", format!("she {}", TEXT.repeat(20).replace(' ', "_")))];
    let folder = Folder::with(format!("{IMPLICIT}\n{}", lines(events.concat())));
    let small = folder.run("shrink t -o - --redact --whole-read").out;
    let (all, distinct) = symbols(&[small.lines().last().unwrap().parse().unwrap()]);
    assert!(all - distinct <= 8 * 4, "{small}");
}

#[test]
fn two_reads_that_differ_still_do() {
    let sent = typed("a", TEXT);
    let events = [delivered("b", &sent), read("a", TEXT), read("b", TEXT.replacen("ll", "l", 1))];
    let events = [&[sent], &events[..]].concat();
    redacted(&events, "--allow read_matches_reference", "sec_convergence right_replica");
    let window = [read("a", TEXT), read("a", &TEXT[1..])];
    redacted(&window, "--partial --datatype rga", "sec_convergence since");
}

#[test]
fn an_edit_that_misses_its_mark_still_does() {
    let edit = |index| {
        let op = json!({"type": "insert", "after": [2, "a"], "value": "s"});
        let edit = json!({"type": "insert", "index": index, "value": "s"});
        vec![json!({"node": "a", "event": "broadcast", "id": [9, "a"], "op": op, "edit": edit})]
    };
    let events = |index| [typed("a", "sees"), read("a", "sees"), edit(index), read("a", "seses")];
    let small = redacted(&events(3), "", "edit_takes_effect null");
    let edited = small.iter().find(|event| event["edit"].is_object()).unwrap();
    assert_eq!(edited["edit"]["value"], edited["op"]["value"]);
    assert_eq!(findings(&check(format!("{IMPLICIT}\n{}", lines(events(2).concat())))), [""; 0]);
}

#[test]
fn equal_opaque_operations_get_different_names() {
    let small = redacted(
        &[events("a: +1:key=e +2:key=e =x; b: 1 2 =y")],
        "--datatype opaque",
        "sec_convergence since",
    );
    assert_ne!(small[0]["op"], small[1]["op"]);
}

/// Nothing in `events` has one of the `secrets`.
#[track_caller]
fn assert_hides(events: &[Value], secrets: &str) {
    let text = json!(events).to_string();
    assert!(!secrets.split(' ').any(|secret| text.contains(secret)), "{text}");
}

#[test]
fn a_document_is_redacted_child_by_child() {
    let stamped = |count: u8, mut op: Value| {
        op["type"] = "set".into();
        op["stamp"] = json!([count, "zoe"]);
        op
    };
    let letters = (0..).zip("sees".chars()).map(|(at, letter)| {
        json!({"type": "insert", "object": "Note", "id": 20 + at, "after": (at > 0).then_some(19 + at), "value": letter})
    });
    let mut ops = vec![
        stamped(1, json!({"key": "cards", "child": "Cards"})),
        json!({"type": "insert", "object": "Cards", "id": 10, "after": null, "child": "Card"}),
        json!({"type": "insert", "object": "Cards", "id": 11, "after": 10, "value": "rule"}),
        stamped(2, json!({"object": "Card", "key": "note", "child": "Note"})),
        stamped(3, json!({"object": "Card", "key": "owner", "value": "kim"})),
        stamped(4, json!({"object": "Card", "key": "owner", "value": "lee"})),
        stamped(5, json!({"object": "Card", "key": "likes", "child": "Likes"})),
        stamped(6, json!({"object": "Card", "key": "price", "value": 0})),
        json!({"type": "increment", "object": "Likes", "by": 3}),
    ];
    ops.extend(letters);
    let sent = vec![json!({"node": "zoe", "event": "broadcast", "id": 1, "ops": ops})];
    for (note, owner, likes, kind) in [
        ("ses", "lee", 3, "missing"),
        ("sees", "kim", 3, "lower_stamp"),
        ("sees", "lee", 6, "applied_twice"),
    ] {
        let card = json!({"note": note, "owner": owner, "likes": likes, "price": 0});
        let events = [sent.clone(), read("zoe", json!({"cards": [card, "rule"]}))];
        let small = redacted(&events, "", &format!("read_matches_reference {kind}"));
        assert_hides(&small, "zoe ard ote owner kim lee ikes price rule");
    }
}

#[test]
fn values_and_registers_keep_their_finding() {
    let values = |values| vec![json!({"node": "b", "event": "read", "values": values})];
    let map =
        [events("a: +1:set=size^big; b: +2:set=size^tiny 1"), values(json!({"size": ["big"]}))];
    assert_hides(&redacted(&map, "", "read_matches_reference missing"), "size big tiny");
    let register = [events("a: +1:set=big; b: 1 +2:set=tiny"), values(json!(["big", "tiny"]))];
    assert_hides(&redacted(&register, "", "read_matches_reference overwritten"), "big tiny");
    redacted(&[events("a: +1:set=0 +2:set=tiny =0")], "", "read_matches_reference overwritten");
}

#[test]
fn states_still_differ_at_one_path() {
    for field in ["value", "digest"] {
        let state = |node: &str, todos: &str| {
            let shown = json!({"title": "ab12", "todos": {"open": todos, "done": "ab12"}});
            json!({"node": node, "event": "state", "version": ["head9"], field: shown})
        };
        let small = redacted(
            &[vec![state("kim", "cd34"), state("lee", "ef56")]],
            "",
            "sec_convergence tie",
        );
        assert_hides(&small, "kim lee head9 title todos open ab12 cd34");
        let points = check(lines(&small))["findings"][0]["explanation"].clone();
        assert_eq!(points[1]["pointer"].as_str().unwrap().matches('/').count(), 2, "{points}");
    }
}
