//! The causes that findings name. Each history comes with a twin that passes.

use serde_json::{Value, json};

use crate::support::*;

/// The first finding of `histories` with `?` as the read `wrong`. With `right` there is none.
/// `flags` are those of `check`; the header is line 1.
#[track_caller]
fn finding(flags: &str, histories: &str, [wrong, right]: [&str; 2]) -> Found {
    let trace = |read: &str| implicit(&histories.replace('?', &format!("={read}")));
    finding_in(flags, [trace(wrong), trace(right)])
}

#[track_caller]
fn finding_in(flags: &str, [wrong, twin]: [String; 2]) -> Found {
    let check = |trace| Folder::with(trace).check(&format!("t {flags}"));
    assert_eq!(findings(&check(twin)), [""; 0]);
    let report = check(wrong);
    assert_eq!(report["verdict"], "violated", "{report}");
    Found(report["findings"][0].clone())
}

#[track_caller]
fn opaque(histories: &str, reads: [&str; 2]) -> Found {
    finding("--datatype opaque", histories, reads)
}

struct Found(Value);

impl Found {
    fn point(&self, kind: &str) -> Option<&Value> {
        self.0["explanation"].as_array()?.iter().find(|point| point["kind"] == kind)
    }

    #[track_caller]
    fn says(&self, kind: &str, words: &str) -> &Self {
        let point = self.point(kind).unwrap_or_else(|| panic!("no {kind} in {:#}", self.0));
        assert_says(point["text"].as_str().unwrap(), words);
        self
    }

    #[track_caller]
    fn lacks(&self, kind: &str) -> &Self {
        assert_eq!(self.point(kind), None);
        self
    }

    #[track_caller]
    fn has(&self, field: &str, words: &str) -> &Self {
        assert_says(self.0[field].as_str().unwrap(), words);
        self
    }

    #[track_caller]
    fn never_advises(&self, words: &str) -> &Self {
        assert!(!self.0["help"].as_str().unwrap().contains(words), "{}", self.0["help"]);
        self
    }

    #[track_caller]
    fn quotes(&self, lines: &[u64]) -> &Self {
        let quoted = self.0["related"].as_array().unwrap();
        assert!(lines.iter().all(|&line| quoted.iter().any(|s| s["line"] == line)), "{:#}", self.0);
        self
    }
}

#[test]
fn one_pair_in_opposite_orders_does_not_commute() {
    opaque("a: +1:put=p +2:cut=q 3 =7; b: 1 +3:tie=r 2 ?", ["8", "7"])
        .says("not_commuting", "applied only two concurrent messages in opposite orders")
        .says("author_and_receiver", "besides, a wrote 1 message that b received");
    opaque("a: +1:put=p =1 +2:cut=q 3 =7; b: 1 =1 +3:tie=r 2 ?", ["8", "7"])
        .says("not_commuting", "differ only in the order of two concurrent messages, so these do")
        .says("not_commuting", r#"a applied the operation {"type":"cut","value":"q"} on line 4"#)
        .quotes(&[4, 9])
        .lacks("author_and_receiver")
        .never_advises("sort");
}

#[test]
fn pairs_from_before_the_last_agreement_are_left_out() {
    let rounds =
        |own, other| String::from_iter((1..300).map(|n| format!(" +{n}@{own} {n}@{other} ={n}")));
    let (a, b) = (rounds("a", "b"), rounds("b", "a"));
    opaque(&format!("a:{a} +x y =0; b:{b} +y x ?"), ["1", "0"])
        .says("not_commuting", "since they agreed on line 898 and line 1798, a and b differ only");
}

#[test]
fn of_several_pairs_none_is_blamed_unless_other_replicas_single_it_out() {
    let sent = "p: +1; q: +2; r: +3; s: +4; a: 1 2 3 4 =5; b: 2 1 4 3 ?";
    opaque(sent, ["6", "5"])
        .says("opposite_orders", "2 pairs of messages in opposite orders")
        .lacks("not_commuting");
    opaque(&format!("{sent}; c: 2 1 3 4 =5"), ["6", "5"])
        .says("witness", "on line 20, c reads the same as a")
        .says("not_commuting", "c and b differ only in the order of two concurrent messages")
        .quotes(&[4, 5]);
    let far = "p: +1; q: +2; r: +3; s: +4; t: +5; u: +6; v: +7; w: +8; \
               a: 1 2 3 4 5 6 7 8 =5; b: 2 1 4 3 5 6 7 8 ?; c: 2 1 3 4 6 5 8 7 =5";
    opaque(far, ["6", "5"])
        .says("not_commuting", "the value goes with the order of only")
        .quotes(&[4, 5]);
}

#[test]
fn a_pair_that_is_not_concurrent_is_not_called_so() {
    finding("--datatype opaque --order deps", "p: +1 +2; a: 1 2 =5; b: 2 1 ?", ["6", "5"])
        .says("not_commuting", "only in the order of two messages")
        .has("help", "1 happens before 2");
}

#[test]
fn in_one_order_the_author_is_set_against_the_receiver() {
    let reads = [r#"{"a/b":[1,{}]}"#, r#"{"a/b":[1,{"on":true}]}"#];
    let found = opaque(&format!("a: +1 =0 +2:put=p ={}; b: 1 =0 2 ?", reads[1]), reads);
    found
        .says("author_and_receiver", "a wrote it and b received it, so its author and a receiver")
        .says("differs_at", "at /a~1b/1/on, a has true and b has nothing")
        .quotes(&[4])
        .lacks("opposite_orders");
    assert_eq!(found.point("differs_at").unwrap()["pointer"], "/a~1b/1/on");
    opaque("p: +1 +2; a: 1 2 +3 =5; b: 1 2 3 ?", ["6", "5"])
        .says("author_and_receiver", "the same 3 messages in the same order; a wrote one of them");
    opaque("a: +1 +2 3 =5; b: 1 2 +3 ?", ["6", "5"])
        .says("author_and_receiver", "a wrote 2 messages that b received and b wrote 1 message");
}

#[test]
fn a_third_replica_can_show_that_the_order_is_not_to_blame() {
    opaque("a: +1 2 =5; b: +2 1 ?; c: 1 2 ?", ["6", "5"])
        .says("author_and_receiver", "a and c applied the same 2 messages in the same order")
        .lacks("not_commuting");
}

#[test]
fn the_order_is_cleared_only_if_it_was_the_same_all_along() {
    opaque("p: +1 +2; a: 1 2 =5; b: 1 2 ?", ["6", "5"])
        .says("same_order", "neither wrote any or merged")
        .has("help", "the order is not the cause");
    opaque("p: +1; q: +2 1 +3; a: 1 2 =4 3 =5; b: 2 1 =4 3 ?", ["6", "5"])
        .says("opposite_orders", "earlier messages in different orders")
        .never_advises("the order is not the cause");
}

#[test]
fn a_change_without_a_new_message_is_pinned_on_what_happened_in_between() {
    opaque("a: +1 =5 >disk ! <disk ?", ["6", "5"])
        .has("message", "a read different values before and after its restart")
        .says("changed", "the snapshot on line 4, the restart on line 5 and the load on line 6")
        .quotes(&[3, 4, 5, 6]);
    opaque("a: +1 =5; b: 1 =5 >disk ! <disk ?", ["6", "5"]).says("changed", "restart on line 7");
    opaque("a: +1 =5 >s; b: <s ?", ["6", "5"]).says("changed", "snapshot on line 4 and the load");
    opaque("a: +1 =5 >s; b: 1 =5 <s ?", ["6", "5"])
        .says("changed", "across the merge on line 7")
        .has("help", "must change nothing");
    opaque("a: +1 =5 ?", ["6", "5"]).lacks("changed").has("help", "without a delivery");
}

#[test]
fn a_restart_with_new_deliveries_tells_the_two_lives_apart() {
    opaque("p: +1; q: +2; a: 1 2 =5 ! 2 1 ?", ["6", "5"])
        .says("not_commuting", "a before its restart and a after its restart differ only")
        .quotes(&[7]);
}

#[test]
fn merges_are_named_and_what_they_bring_has_no_order() {
    opaque("p: +1; q: +2; a: 1 2 =5; c: 2 1 >s; b: <s ?", ["6", "5"])
        .says("by_merge", "a merged nothing, and b got 2 new messages by the merge on line 10")
        .lacks("not_commuting");
    opaque("a: +1 >s <t =5; b: +2 >t <s ?", ["6", "5"])
        .has("help", "which state is merged into which");
}

#[test]
fn sorting_is_advised_only_for_what_may_be_a_set() {
    let reads = [r#"{"s":[2,1]}"#, r#"{"s":[1,2]}"#];
    opaque(r#"a: +1 2 ={"s":[1,2]}; b: +2 1 ?"#, reads)
        .says("differs_at", "the arrays at /s have the same elements in different orders")
        .has("help", "sort it");
    opaque("a: +0 =[1,2,3] +1 2 =[2,3,1]; b: 0 =[1,2,3] +2 1 ?", ["[3,1,2]", "[2,3,1]"])
        .never_advises("sort");
}

#[test]
fn digests_get_the_same_causes_unless_the_values_agree() {
    let trace = |digest: &str, has_values: bool| {
        let mut events = events(&format!("a: +1 2 =x; b: +2 1 ={digest}"));
        for read in events.iter_mut().filter(|event| event["event"] == "read") {
            read["digest"] = read.as_object_mut().unwrap().remove("value").unwrap();
            if has_values {
                read["value"] = 2.into();
            }
        }
        format!("{IMPLICIT}\n{}", lines(events))
    };
    finding_in("", ["y", "x"].map(|digest| trace(digest, false))).says("not_commuting", "only");
    finding_in("", ["y", "x"].map(|digest| trace(digest, true))).has("help", "the digest covers");
}

#[test]
fn under_explicit_delivery_the_order_is_that_of_the_deliveries() {
    let explicit = |histories: &str| {
        finding_in(
            "--datatype opaque",
            ["=6", "=5"].map(|read| history(&histories.replace('?', read))),
        )
    };
    explicit("a: +1 2 1 =5; b: +2 2 1 ?").says("author_and_receiver", "in the same order");
    explicit("a: +1 1 =5 +2 ? 2")
        .says("recording", "had broadcast 2 on line 4, but not delivered it")
        .has("help", "log its local delivery before the read");
}

#[test]
fn an_edit_in_words_is_quoted_without_escapes() {
    let trace = |read| {
        let mut events = events(&format!("a: +1 =5; b: 1 ={read}"));
        events[0]["op"] = json!("type \"x\"");
        format!("{IMPLICIT}\n{}", lines(events))
    };
    finding_in("--datatype opaque", [6, 5].map(trace))
        .says("author_and_receiver", "the edit “type \"x\"” on line 2");
}

#[test]
fn a_merge_that_did_nothing_or_replaced_the_state_is_named() {
    let merged = "a: +1:add=p +2:add=q +3:add=r +4:add=s >s; b: +5:add=t <s";
    let all = r#"["p","q","r","s","t"]"#;
    finding("", &format!("{merged} ?"), [r#"["t"]"#, all])
        .says("before_merge", "equals the state before the merge on line 8, though")
        .says("more", "in all, 4 values are missing")
        .has("help", "the merge had no effect")
        .quotes(&[8]);
    finding("", &format!("{merged} ?"), [r#"["p","q","r","s"]"#, all])
        .says("only_snapshot", "without the 1 message that only b had");
    finding("", &format!("{merged} ?"), [r#"["p","t"]"#, all]).lacks("before_merge");
    finding("", "a: +1:by=2 +2:by=30 >s; b: +3:by=400 <s +4:by=5000 ?", ["5400", "5432"])
        .says("before_merge", "plus the later deliveries");
}

#[test]
fn deliveries_that_were_applied_backwards_are_named() {
    let sent = "a: +1:add=p +2:add=q +3:remove=p +4:remove=q; b: 1 2 3 4 ?";
    finding("", sent, [r#"["p","q"]"#, "[]"])
        .says("reverse_order", "the last 4 deliveries to this object give in reverse order")
        .has("help", "in the order of delivery");
    finding("", sent, [r#"["p"]"#, "[]"]).lacks("reverse_order");
    finding("", "a: +1:add=p +2:remove=p ?", [r#"["p"]"#, "[]"]).lacks("reverse_order");
}

#[test]
fn a_read_that_repeats_everything_says_so_once() {
    let typed = "a: +1:insert=p +2:insert=q^1";
    finding("", &format!("{typed} =pq >disk ! <disk ?"), ["pqpq", "pq"])
        .has("message", "a's read shows every element twice")
        .says("repeated", "since the merge on line 7")
        .lacks("duplicate");
    finding("", &format!("{typed} >disk ! <disk +3:insert=r^2 ?"), ["ppqqr", "pqr"])
        .says("repeated", "every element of the snapshot shows twice");
    finding("", &format!("{typed} ?"), ["pppq", "pq"]).lacks("repeated");
    let set = "a: +1:add=p +2:add=q +3:add=r >s; b: 1 2 <s ?";
    finding("", set, [r#"["p","p","q","q","r"]"#, r#"["p","q","r"]"#])
        .says("repeated", "every element that both sides had shows twice");
    finding("", "a: +1:by=2 +2:by=30 +3:by=400 >s; b: 1 2 <s ?", ["464", "432"])
        .says("repeated", "counted what both sides had twice");
}

#[test]
fn a_long_loss_in_a_text_is_counted() {
    let typed = String::from_iter((1..20).map(|id| format!(" +{id}:insert=x^{}", id - 1)));
    finding("", &format!("a: +0:insert=y{typed} ?"), ["yxx", &format!("y{}", "x".repeat(19))])
        .says("more", "in all, 17 characters are missing");
}

#[test]
fn a_lost_operation_that_came_late_is_named_with_what_overtook_it() {
    let reads = [r#"["q"]"#, r#"["p","q"]"#];
    finding("--order deps", "a: +1:add=p +2:add=q; b: 2 1 ?", reads)
        .says("arrived_late", "arrived on line 5, after 2 (line 4), which it happens before")
        .has("help", "comes late must still be applied");
    finding("--order fifo", "a: +1:add=p; c: 1 +2:add=q; b: 2 1 ?", reads)
        .says("arrived_late", "2");
    finding("--order deps", "a: +1:add=p; c: +2:add=q; b: 2 1 ?", reads).lacks("arrived_late");
    let twins =
        ["b: 2 1 =[\"q\"]", "b: 1 2"].map(|b| implicit(&format!("a: +1:add=p +2:add=q; {b}")));
    finding_in("", twins).has("rule", "causal_delivery").says("arrived_late", "after 2");
    finding("--order deps", "a: +1 +2 +3; b: 3 1 2 ?", ["1", "3"])
        .says("arrived_late", "without the 2 that came late");
}

#[test]
fn a_failure_at_a_deleted_anchor_names_the_delete() {
    let failing = |histories: &str| {
        let mut events = events(histories);
        let twin = format!("{IMPLICIT}\n{}", lines(&events));
        events.last_mut().unwrap()["error"] = "not found".into();
        finding_in("", [format!("{IMPLICIT}\n{}", lines(&events)), twin])
    };
    let edits = "a: +1:insert=p +3:delete=1; b: 1 +2:insert=q^1";
    for arrival in ["; a: 2", " >s; a: <s", "; c: 1 3 2"] {
        failing(&format!("{edits}{arrival}"))
            .says(
                "deleted_anchor",
                r#"anchored at "p" (id 1), which the concurrent delete on line 3"#,
            )
            .has("help", "tombstone")
            .quotes(&[3, 5]);
    }
    failing(&format!("{edits}; c: 1 2")).lacks("deleted_anchor").never_advises("tombstone");
    finding("", &format!("{edits}; a: 2 ?"), [r#""""#, "q"]).says("deleted_anchor", "line 3");
}

#[test]
fn the_skip_rule_is_blamed_only_where_skipping_would_have_helped() {
    let rivals = "a: +1@a:insert=p; b: +1@b:insert=q";
    finding("", &format!("{rivals}; c: 1@b 1@a ?"), ["pq", "qp"])
        .has("help", "must skip")
        .has("help", "logging `ops` on deliveries");
    finding("", &format!("{rivals}; c: 1@a 1@b ?"), ["pq", "qp"]).never_advises("must skip");
    finding("", &format!("{rivals}; c: 1@b 1@a =qp ?"), ["pq", "qp"]).has("help", "moved elements");
    finding("", "a: +1:insert=p +2:insert=q ?", ["pq", "qp"]).never_advises("on the way");
}

#[test]
fn a_message_that_came_early_is_pointed_out() {
    // `~m` is a `receive`.
    let trace = |histories: &str| {
        let mut events = events(histories);
        for event in &mut events {
            if let Some(id) = event["id"].as_str().and_then(|id| id.strip_prefix('~')) {
                *event = json!({"node": event["node"], "event": "receive", "id": id.parse::<u8>().unwrap()});
            }
        }
        format!("{IMPLICIT}\n{}", lines(events))
    };
    let found = |flags, histories: &str| {
        finding_in(flags, ["=1", "=2"].map(|read| trace(&histories.replace('?', read))))
    };
    found("", "a: +1 +2; b: ~2 ~1 1 2 ?")
        .says("came_early", "2 came early: b received it on line 4, before it had delivered 1");
    found("", "a: +1 +2; b: ~1 1 ~2 2 ~1 ?").lacks("came_early");
    found("", "a: +1; c: +2; b: ~2 ~1 1 2 ?").lacks("came_early");
    found("--datatype opaque", "a: +1; c: 1 +2; b: ~2 1 2 ?; d: 1 2 =2")
        .says("came_early", "b received");
}

#[test]
fn in_a_window_a_change_is_not_blamed_on_other_objects_messages() {
    let trace = |read| {
        let mut events = events(&format!("a: =5 +1 ={read}"));
        events[1]["op"]["object"] = "other".into();
        format!("{IMPLICIT}\n{}", lines(events))
    };
    finding_in("--partial", [6, 5].map(trace))
        .has("message", "no operation on it")
        .lacks("changed");
    finding("--partial", "a: 7 =5 ?", ["6", "5"]).has("help", "without a delivery");
}

#[test]
fn the_general_causes_hold_for_maps_and_registers() {
    let written = "a: +1:set=k^1 +2:set=j^2 +3:set=k^3 +4:unset=j";
    finding("", &format!("{written}; b: 1 2 3 4 ?"), [r#"{"j":2,"k":1}"#, r#"{"k":3}"#])
        .says("reverse_order", "the last 4 deliveries")
        .has("help", "in the order of delivery");
    finding("", &format!("{written}; b: 1 2 3 4 ?"), [r#"{"k":1}"#, r#"{"k":3}"#])
        .lacks("reverse_order");
    finding("", "a: +1:set=1 +2:set=2 +3:set=3; b: 1 2 3 ?", ["1", "3"])
        .says("reverse_order", "last 3");
    finding("", &format!("{written} >s; b: 1 2 <s ?"), [r#"{"j":2,"k":1}"#, r#"{"k":3}"#])
        .says("before_merge", "merge on line 9");
    finding(
        "--order deps",
        "a: +1:set=k^1 +2:set=k^2 +3:set=j^3; b: 1 3 2 ?",
        [r#"{"j":3,"k":1}"#, r#"{"j":3,"k":2}"#],
    )
    .says("arrived_late", r#"the set of "k" to 2 on line 3 arrived on line 7, after 3"#);
}

#[test]
fn replicas_that_pick_different_writes_are_compared_on_that_key_alone() {
    let written =
        r#"a: +1:set=k^1 +2:set=p^0 3 4 ={"k":3,"p":0,"q":0}; b: +3:set=k^3 +4:set=q^0 1 2 ?"#;
    finding("", written, [r#"{"k":1,"p":0,"q":0}"#, r#"{"k":3,"p":0,"q":0}"#])
        .says("differs_at", "at /k, a has 3 and b has 1")
        .says("not_commuting", "other keys or objects, a and b differ only in the order of two")
        .quotes(&[2, 7]);
}

#[test]
fn wrong_values_get_the_general_causes_too() {
    let trace = |values: Value| {
        let read = json!({"node": "b", "event": "read", "values": values});
        format!("{}{read}\n", implicit("a: +1:set=k^1 >s; b: +2:set=k^2 <s"))
    };
    finding_in("", [json!({"k": [2]}), json!({"k": [1, 2]})].map(trace))
        .says("before_merge", "line 5");
}

#[test]
fn causes_reach_into_children() {
    let sent = |node: &str, id: u8, ops: Value| json!({"node": node, "event": "broadcast", "id": id, "ops": ops});
    let start = sent(
        "a",
        1,
        json!([
            {"type": "set", "key": "tags", "child": "T"}, {"type": "set", "key": "text", "child": "X"},
            {"type": "add", "object": "T", "id": 11, "value": "p"}, {"type": "add", "object": "T", "id": 12, "value": "q"},
            {"type": "insert", "object": "X", "id": 13, "after": null, "value": "h"},
            {"type": "insert", "object": "X", "id": 14, "after": 13, "value": "i"},
        ]),
    );
    let run = |histories: &str, reads: [&str; 2]| {
        finding_in(
            "",
            reads.map(|read| {
                format!(
                    "{IMPLICIT}\n{start}\n{}",
                    history(&histories.replace('?', &format!("={read}")))
                )
            }),
        )
    };
    let found = run(
        "a: >disk ! <disk ?",
        [r#"{"tags":["p","q"],"text":"hihi"}"#, r#"{"tags":["p","q"],"text":"hi"}"#],
    );
    found.has("message", "a's read at /text shows every element twice");
    assert_eq!(found.point("repeated").unwrap()["pointer"], "/text");

    let rivals = r#"a: +2:set=z^2 3 ={"tags":["p","q"],"text":"hi","z":3}; b: 1 +3:set=z^3 2 ?"#;
    let read = |z| format!(r#"{{"tags":["q","p"],"text":["h","i"],"z":{z}}}"#);
    run(rivals, [&read(2), &read(3)]).says("differs_at", "at /z,").lacks("more");
}

#[test]
fn a_word_that_shows_twice_is_traced_to_its_insert() {
    let typed = "a: +1:insert=on +2:insert=the^1 +3:insert=mat^2 +4:insert=tin^3 ?";
    finding("", typed, ["onthethemattin", "onthemattin"]).says("duplicate", "is there twice");
    let deleted = "a: +1:insert=on +2:insert=the^1 +3:insert=the^2 +4:insert=mat^3 +5:delete=3 ?";
    finding("", deleted, ["onthethemat", "onthemat"]).lacks("duplicate");
}
