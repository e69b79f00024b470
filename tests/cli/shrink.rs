//! `shrink`

use serde_json::{Value, json};

use crate::support::*;

/// The events of the small trace, and its report.
fn shrink(trace: &str, flags: &str) -> (Vec<Value>, Value) {
    let folder = Folder::with(trace);
    let out = folder.run(&format!("shrink t -o small {flags}"));
    assert_eq!(out.code, Some(0), "{}", out.err);
    let events =
        Vec::from_iter(folder.read("small").lines().skip(1).map(|line| line.parse().unwrap()));
    (events, folder.check("small --deny eventual_delivery,agreement"))
}

#[test]
fn every_shipped_fault_survives_shrinking_and_redaction() {
    for file in files_in("traces/broken", "jsonl") {
        let rule = file.file_stem().unwrap().to_str().unwrap();
        let trace = std::fs::read_to_string(&file).unwrap();
        let (events, report) = shrink(&trace, &format!("--deny {rule} --redact"));
        let root = if rule == "hb_consistent" { "causal_delivery" } else { rule };
        assert_eq!(report["rules"][root], "violated", "{rule}");
        let text = json!(events).to_string();
        assert!(
            !["alice", "bob", "tea", "blue", "😀"].iter().any(|secret| text.contains(secret)),
            "{text}"
        );
    }
}

#[test]
fn a_fault_at_the_end_of_a_long_text_needs_two_messages() {
    let typed = String::from_iter((1..2000).map(|id| format!(" +{id}:insert=x^{}", id - 1)));
    let received = String::from_iter((0..1998).chain([1999, 1998]).map(|id| format!(" {id}")));
    let (events, report) = shrink(&implicit(&format!("a: +0:insert=x{typed}; b:{received}")), "");
    assert_eq!(events.len(), 3);
    assert_eq!(report["rules"]["causal_delivery"], "violated");
    assert_eq!(report["rules"]["broadcast_only_valid_msgs"], "holds");
}

#[test]
fn a_wrong_read_keeps_its_past_and_of_a_set_only_the_one_element() {
    let trace = implicit(r#"a: +1:add=x +2:add=y +3:remove=x; b: 1 2 3 =["y","x"] +4:add=x; c: 1"#);
    let expected = events(r#"a: +1:add=x +3:remove=x; b: 1 3 =["x"]"#);
    assert_eq!(shrink(&trace, "").0, expected);
    let trace = implicit("a: +1:insert=x +2:insert=y^1 =xy +3:insert=z^2; b: 1 2 =yx 3");
    assert_eq!(shrink(&trace, "").0, events("a: +1:insert=x +2:insert=y^1; b: 1 2 =yx"));
}

#[test]
fn a_finding_is_chosen_by_its_number() {
    let trace = implicit("a: +1; b: 1 1; c: 2");
    assert_eq!(shrink(&trace, "--finding 2").0, events("c: 2"));
    assert_says(Folder::with(&trace).run("shrink t -o small --finding 3").err, "only 2 findings");
    assert_eq!(Folder::with(implicit("a: +1")).run("shrink t -o small").code, Some(2));
}

/// Letters that `a` types with the ids 100 to 299, their deliveries at `b`, and the text.
fn long_text() -> (String, String, String) {
    let letter = |id: u32| char::from(b'a' + (id % 23) as u8);
    let typed = (101..300).map(|id| format!(" +{id}:insert={}^{}", letter(id), id - 1));
    (
        format!("a: +100:insert={}{}", letter(100), String::from_iter(typed)),
        format!("b:{}", String::from_iter((100..300).map(|id| format!(" {id}")))),
        String::from_iter((100..300).map(letter)),
    )
}

#[test]
fn a_wrong_read_of_a_long_text_is_projected_onto_a_few_elements() {
    let (a, b, text) = long_text();
    // The 50th letter is "l", with the id 149, and "m" follows it.
    let (start, rest) = text.split_at(50);
    let (rivals, heir) = ("+300:insert=X^149 +301:insert=Y^149", "+302:insert=Z^301");
    for (edits, delivered, shown, small, kind) in [
        ("", "", format!("{start}{}", &rest[1..]), "l", "missing"),
        ("", "", format!("{start}Z{rest}"), "klZm", "unexplained"),
        ("+300:delete=150", "300", text.clone(), "klmn", "survived_delete"),
        (rivals, "300 301", format!("{start}XY{rest}"), "lXY", "wrong_order"),
        // The ids of "Y" and "X" decide, though it is "Z" that stands in the wrong place.
        (
            &format!("{rivals} {heir}"),
            "300 301 302",
            format!("{start}YXZ{rest}"),
            "lYXZ",
            "wrong_order",
        ),
    ] {
        let trace = implicit(&format!("{a} {edits}; {b} {delivered} ={shown}"));
        assert_says(Folder::with(&trace).run("shrink t -o -").err, "the read was projected");
        assert!(shrink(&trace, "--whole-read").0.len() > 400);
        for flags in ["", "--redact"] {
            let (events, report) = shrink(&trace, flags);
            assert!(events.len() <= 11, "{events:?}");
            assert_eq!(report["findings"][0]["explanation"][0]["kind"], kind, "{events:?}");
            assert_eq!(events[events.len() - 1]["value"] == small, flags.is_empty(), "{events:?}");
        }
    }
}
