//! Inputs on which the engine was once wrong, cut down from what the seeded runs and fuzzers found.

use crdtcheck::{Checker, Options, Rule, Status};

use crate::oracle::compare::{broken, check};

#[test]
fn reads_of_an_object_of_unknown_type_agree_if_they_would_for_some_type() {
    let trace = r#"{"node":"a","event":"deliver","id":1}
        {"node":"a","event":"read","value":["x","y"]}
        {"node":"b","event":"deliver","id":1}
        {"node":"b","event":"read","value":"xy"}
        {"node":"b","event":"read","value":["x","y"],"object":"set"}
        {"node":"a","event":"read","value":["y","x"],"object":"set"}"#;
    assert_eq!(broken(&check(trace, Options::new())), [Rule::DeliveryHasACause]);
}

#[test]
fn in_a_window_a_dep_that_is_not_logged_does_not_hide_one_that_is_late() {
    let trace = r#"{"node":"a","event":"broadcast","id":3,"deps":[1,2],"ops":[]}
        {"node":"b","event":"deliver","id":3}
        {"node":"b","event":"deliver","id":2}"#;
    assert_eq!(broken(&check(trace, Options::new().partial(true))), [Rule::DeclaredOrder]);
}

#[test]
fn a_payload_that_could_not_be_compared_is_not_passed() {
    let trace = r#"{"node":"a","event":"broadcast","id":1,"op":{"type":"increment"}}
        {"node":"b","event":"broadcast","id":1,"op":{"type":"increment"}}
        {"node":"c","event":"deliver","id":1,"op":{"type":"decrement"}}"#;
    assert_eq!(check(trace, Options::new()).status(Rule::DeliveryHasACause), Status::Skipped);
}

#[test]
fn fifo_is_not_passed_for_a_message_delivered_before_its_broadcast() {
    let trace = r#"{"format":"crdt-trace/1","order":"fifo"}
        {"node":"a","event":"deliver","id":2}
        {"node":"a","event":"broadcast","id":1,"ops":[]}
        {"node":"a","event":"broadcast","id":2,"ops":[]}"#;
    assert_ne!(check(trace, Options::new()).status(Rule::DeclaredOrder), Status::Holds);
}

#[test]
fn a_late_local_delivery_does_not_make_two_findings_of_one_wrong_read() {
    let trace = r#"{"format":"crdt-trace/1","datatype":"opaque"}
        {"node":"a","event":"broadcast","id":1}
        {"node":"a","event":"read","digest":"wrong"}
        {"node":"a","event":"deliver","id":1}
        {"node":"b","event":"read","digest":0}
        {"node":"c","event":"read","digest":0}"#;
    assert_eq!(check(trace, Options::new()).findings().len(), 1);
}

#[test]
fn an_error_does_not_pass_on_the_control_characters_of_its_input() {
    let error = Checker::new(Options::new()).push_json("\x1b\0").unwrap_err().to_string();
    assert!(error.contains(r"\u001b\u0000"), "{error:?}");
}

#[test]
fn a_list_with_a_reused_element_id_breaks_the_same_rules_in_any_order_of_lines() {
    let insert = |node: &str| {
        let op = format!(r#"{{"type":"insert","id":1,"after":null,"value":"{node}"}}"#);
        format!(r#"{{"node":"{node}","event":"broadcast","id":"{node}","ops":[{op}]}}"#)
    };
    let header = r#"{"format":"crdt-trace/1","datatype":"list","local_delivery":"implicit"}"#;
    let read = r#"{"node":"a","event":"read","value":"a"}"#;
    for (first, second) in [("a", "b"), ("b", "a")] {
        let trace = [header, &insert(first), &insert(second), read].join("\n");
        assert_eq!(broken(&check(&trace, Options::new())), [Rule::BroadcastOnlyValidMsgs]);
    }
}

#[test]
fn the_stamps_of_unsets_need_no_order_where_sets_have_none() {
    let trace = r#"{"format":"crdt-trace/1","local_delivery":"implicit"}
        {"node":"a","event":"broadcast","id":1,"op":{"type":"set","value":"x"}}
        {"node":"a","event":"broadcast","id":2,"op":{"type":"unset","stamp":9}}
        {"node":"a","event":"broadcast","id":3,"op":{"type":"unset","stamp":5}}"#;
    assert_eq!(broken(&check(trace, Options::new())), []);
}

#[test]
fn in_a_window_a_repeated_delivery_with_its_payload_is_not_counted_twice() {
    let trace = r#"{"node":"a","event":"broadcast","id":1,"op":{"type":"increment"}}
        {"node":"b","event":"deliver","id":1}
        {"node":"b","event":"read","value":1}
        {"node":"b","event":"deliver","id":1,"op":{"type":"increment"}}
        {"node":"b","event":"read","value":1}"#;
    assert_eq!(broken(&check(trace, Options::new().partial(true))), [Rule::HistoriesDistinct]);
}

#[test]
fn in_a_window_a_gap_before_saved_may_hide_a_restart() {
    let durability = |first: u32| {
        let trace = format!(
            r#"{{"node":"a","seq":{first},"event":"deliver","id":1}}
            {{"node":"a","seq":3,"event":"saved"}}
            {{"node":"a","seq":4,"event":"restart"}}
            {{"node":"a","seq":5,"event":"loaded"}}"#
        );
        check(&trace, Options::new().partial(true)).status(Rule::Durability)
    };
    assert_eq!([durability(1), durability(2)], [Status::Skipped, Status::Violated]);
}

#[test]
fn values_beside_a_value_count_once_the_datatype_is_known_however_late() {
    let read = r#"{"node":"a","event":"read","value":null,"values":[7]}"#;
    assert_eq!(broken(&check(read, Options::new())), []);
    // A long run is judged while it is read.
    for padding in [0, 5000] {
        let mut lines = vec![read];
        lines.extend(vec![r#"{"node":"b","event":"restart"}"#; padding]);
        lines.push(r#"{"node":"a","event":"broadcast","id":1,"op":{"type":"set","value":7}}"#);
        lines.push(r#"{"node":"a","event":"deliver","id":1}"#);
        let report = check(&lines.join("\n"), Options::new());
        assert_eq!(broken(&report), [Rule::ReadMatchesReference], "{padding}");
    }
}

#[test]
fn a_received_message_still_needs_what_precedes_a_message_on_a_cycle() {
    let trace = r#"{"node":"a","event":"deliver","id":2}
        {"node":"a","event":"broadcast","id":1,"ops":[]}
        {"node":"a","event":"broadcast","id":2,"ops":[]}
        {"node":"b","event":"receive","id":1}
        {"node":"b","event":"deliver","id":2}
        {"node":"b","event":"read","value":[]}"#;
    let report = check(trace, Options::new());
    assert_eq!(report.status(Rule::CausalDelivery), Status::Violated);
    assert_ne!(report.status(Rule::ReceivedIsApplied), Status::Violated);
}
