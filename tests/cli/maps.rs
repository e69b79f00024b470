//! Maps, registers and objects inside objects.

use serde_json::{Value, json};

use crate::support::*;

fn found(histories: &str) -> Vec<String> {
    findings(&check(implicit(histories)))
}

/// One node broadcasts `ops` and then reads.
fn batch(ops: Value, read: Value) -> Value {
    let mut read = read.as_object().unwrap().clone();
    read.extend([("node".into(), json!("a")), ("event".into(), json!("read"))]);
    let broadcast = json!({"node": "a", "event": "broadcast", "id": 1, "ops": ops});
    check(lines([IMPLICIT.parse().unwrap(), broadcast, read.into()]))
}

fn child(object: Option<&str>, child: &str) -> Value {
    json!({"type": "set", "object": object, "key": "k", "child": child})
}

#[test]
fn without_stamps_any_live_set_may_show_but_all_must_pick_the_same() {
    let both = |a: u8, b: u8| {
        found(&format!(r#"a: +1:set=k^1 2 ={{"k":{a}}}; b: +2:set=k^2 1 ={{"k":{b}}}"#))
    };
    assert_eq!([both(1, 1), both(2, 2)], [[""; 0]; 2]);
    assert_eq!(both(1, 2), ["sec_convergence@7"]);
    assert_eq!(found(r#"a: +1:set=k^1 +2:set=k^2 ={"k":1}"#), ["read_matches_reference@4"]);
}

#[test]
fn an_unset_without_a_stamp_cancels_only_what_it_observed() {
    let then = |read| found(&format!("a: +1:set=k^1~9 +2:unset=k 3 ={read}; b: +3:set=k^2~5"));
    assert_eq!(then(r#"{"k":2}"#), [""; 0]);
    assert_eq!(then("{}"), ["read_matches_reference@5"]);
}

#[test]
fn a_wrong_read_names_the_write_that_shows_and_the_one_that_should() {
    let report = check(implicit(r#"a: +1:set=k^1~1 2 ={"k":1}; b: +2:set=k^2~2"#));
    assert_eq!(findings(&report), ["read_matches_reference@4"]);
    assert_eq!(kinds(&report)[0], "lower_stamp");
    assert_eq!(report["findings"][0]["explanation"][0]["pointer"], "/k");
    assert_eq!(kinds(&check(implicit(r#"a: +1:set=k^1 +2:set=k^2 ={"k":1}"#)))[0], "overwritten");
}

#[test]
fn equal_stamps_are_the_fault_and_a_read_may_show_either() {
    assert_eq!(found(r#"a: +1:set=k^1~5 2 ={"k":1}; b: +2:set=k^2~5"#), ["stamp_unique@5"]);
    assert_eq!(found("a: +1:set=k^1~5; b: +2:set=j^2~5"), [""; 0]);
}

#[test]
fn values_are_those_of_the_live_sets_in_any_order() {
    let concurrent = implicit("a: +1:set=k^1; b: +2:set=k^2 1");
    let shows = |values: Value| {
        let read = json!({"node": "b", "event": "read", "values": values});
        findings(&check(concurrent.clone() + &lines([read])))
    };
    assert_eq!(shows(json!({"k": [2, 1]})), [""; 0]);
    assert_eq!(shows(json!({"k": [2]})), ["read_matches_reference@5"]);
}

#[test]
fn a_register_reads_as_its_value_or_null() {
    let [set, unset] = [json!({"type": "set", "value": 0}), json!({"type": "unset"})];
    assert_eq!(batch(json!([set]), json!({"value": 0}))["verdict"], "converged");
    assert_eq!(batch(json!([set]), json!({"value": null}))["verdict"], "violated");
    assert_eq!(batch(json!([set, unset]), json!({"value": null}))["verdict"], "converged");
}

#[test]
fn a_fault_inside_a_child_is_explained_there() {
    let report = check(shipped("valid/document").replace(r#"["h","i"]"#, r#"["i","h"]"#));
    assert_eq!(findings(&report), ["read_matches_reference@9"]);
    assert_says(&report["findings"][0]["message"], "at /title");
    assert_eq!(kinds(&report)[0], "wrong_order");
}

#[test]
fn a_child_without_operations_may_read_as_any_blank() {
    for blank in [json!({}), json!([]), json!(""), json!(0), json!(null), json!(1)] {
        let report = batch(json!([child(None, "c")]), json!({"value": {"k": blank}}));
        assert_eq!(report["verdict"] == "converged", blank != 1, "{blank}");
    }
}

#[test]
fn writes_that_have_no_meaning_together_are_refused() {
    let refused = |ops: Value, words| assert_refused(&batch(ops, json!({"value": {}})), 2, words);
    let keyed = json!({"type": "set", "key": "k", "value": 1});
    refused(json!([keyed, {"type": "set", "value": 1}]), "register");
    refused(json!([keyed, {"type": "set", "key": "j", "value": 1, "stamp": 1}]), "stamp");
    refused(json!([{"type": "set", "key": "k", "value": 1, "child": "c"}]), "child");
    refused(json!([child(Some("x"), "y"), child(Some("y"), "x")]), "itself");
    let chain = (0..300).map(|depth| child(Some(&depth.to_string()), &(depth + 1).to_string()));
    refused(Value::from_iter(chain), "256");
}
