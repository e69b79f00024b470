//! What findings say.

use serde_json::{Value, json};

use crate::support::*;

/// The findings as the terminal shows them, without the summary.
fn diagnosis(folder: &Folder, words: &str) -> String {
    let out = folder.run(&format!("check {words}")).out;
    out[..out.rfind("\n\n").unwrap_or_else(|| panic!("{out}"))].into()
}

/// The kinds of the first finding's sentences, and the first line that each names.
fn reasons(trace: String) -> Vec<String> {
    let report = check(trace);
    let points = report["findings"][0]["explanation"].as_array().cloned().unwrap_or_default();
    Vec::from_iter(points.iter().map(|point| match &point["events"][0]["line"] {
        Value::Null => point["kind"].as_str().unwrap().into(),
        line => format!("{}@{line}", point["kind"].as_str().unwrap()),
    }))
}

fn help(trace: String) -> String {
    check(trace)["findings"][0]["help"].as_str().unwrap().into()
}

#[test]
fn each_shipped_fault_reads_as_it_did() {
    for file in files_in("traces/broken", "jsonl") {
        let rule = file.file_stem().unwrap().to_str().unwrap();
        let cause_off = if rule == "hb_consistent" { "--allow causal_delivery" } else { "" };
        let folder = Folder::with(std::fs::read(&file).unwrap());
        insta::assert_snapshot!(rule, diagnosis(&folder, &format!("t --deny {rule} {cause_off}")));
    }
}

#[test]
fn a_chain_is_labelled_across_files() {
    let folder = Folder::new();
    for (file, events) in
        [("a", "a: +1 1"), ("b", "b: 1 +2 2"), ("c", "c: 2 +3 3"), ("d", "d: 3 1")]
    {
        folder.write(&format!("{file}.log"), history(events));
    }
    insta::assert_snapshot!(diagnosis(&folder, "a.log b.log c.log d.log --partial"));
}

#[test]
fn a_cycle_is_shown_step_by_step() {
    insta::assert_snapshot!(diagnosis(&Folder::with(implicit("a: 2 +1; b: 1 +2")), "t"));
}

#[test]
fn a_wrong_text_is_traced_to_its_operations() {
    let typed = "a: +1:insert=h +2:insert=e^1 +3:insert=l^2 =hel +4:insert=l^3";
    assert_eq!(reasons(implicit(&format!("{typed} =hel"))), ["missing@6", "since@5"]);
    assert_eq!(reasons(implicit(&format!("{typed} +5:delete=2 =hell")))[0], "survived_delete@7");
    assert_eq!(reasons(implicit(&format!("{typed} =heell")))[0], "duplicate@3");
    assert_eq!(reasons(implicit(&format!("{typed} =hellz")))[0], "unexplained");
    assert_eq!(reasons(implicit(&format!("{typed}; b: 1 =he")))[0], "undelivered@3");
    assert_eq!(reasons(implicit(&format!("{typed} =7")))[0], "wrong_shape");
}

#[test]
fn misordered_words_are_traced_to_the_inserts_whose_ids_decide() {
    let trace =
        "a: +1@a:insert=a +2@a:insert=b^1@a; b: +1@b:insert=c +2@b:insert=d^1@b 1@a 2@a =abcd";
    let point = &check(implicit(trace))["findings"][0]["explanation"][0];
    assert_eq!(point["kind"], "wrong_order");
    assert_says(
        point["text"].as_str().unwrap(),
        r#"concurrent inserts at the same place, so their ids decide: "1@b""#,
    );
}

#[test]
fn a_wrong_set_is_traced_to_its_operations() {
    assert_eq!(reasons(implicit(r#"a: +1:add=x +2:remove=x =["x"]"#))[0], "survived_remove@3");
    assert_eq!(reasons(implicit(r#"a: +1:add=x =["x","x"]"#))[0], "duplicate");
    let lost_add = r#"a: +1:add=x; b: 1 +2:remove=x; a: +3:add=x 2 =[]; b: 3 =["x"]"#;
    assert_eq!(
        reasons(implicit(lost_add)),
        ["missing@5", "add_wins@4", "since@2", "right_replica@9"]
    );
    let revived = r#"a: +1:add=x >old +2:remove=x <old =["x"]"#;
    assert_eq!(reasons(implicit(revived))[..2], ["survived_remove@4", "stale_merge@5"]);
}

#[test]
fn a_wrong_count_is_blamed_on_a_message_only_if_one_alone_fits() {
    let blame = |read: &str| {
        reasons(implicit(&format!("a: +1:by=5 =5 +2:by=30 +3:by=200 ={read}"))).remove(0)
    };
    assert_eq!(blame("265"), "applied_twice@4");
    assert_eq!(blame("35"), "lost@5");
    assert_eq!(blame("240"), "applied_twice@2");
    assert_eq!(blame("175"), "wrong_sign@4");
    assert_eq!(blame("236"), "unexplained");
    assert_eq!(reasons(implicit("a: +1 +2 =3"))[0], "candidates@3");
}

#[test]
fn one_lost_element_is_one_finding_however_many_nodes_show_it() {
    let report = check(implicit("a: +1:insert=x +2:insert=y^1 =y +3:insert=z^2 =yz; b: 1 =\"\""));
    assert_eq!(findings(&report), ["read_matches_reference@4"]);
    assert_eq!(report["findings"][0]["folded"][0]["count"], 2);
}

#[test]
fn disorder_is_called_harmless_only_when_it_was() {
    assert_eq!(reasons(implicit("a: +1 +2; b: 2 1 =2")), ["no_harm"]);
    assert_eq!(reasons(implicit("a: +1; b: 1 1")), ["harm_unknown"]);
    assert_eq!(reasons(implicit("a: +1:add=x +2:remove=x; b: 2 1")), ["harm@5", "not_commuting@3"]);
    let stuck = "a: +1:insert=x +2:insert=y^1; b: 2 1";
    assert_eq!(reasons(implicit(stuck)), ["cannot_apply@3", "not_commuting@2"]);
}

#[test]
fn a_wrong_read_that_an_earlier_fault_cannot_explain_is_a_finding_of_its_own() {
    let found = |trace: &str| findings(&check(implicit(trace))).len();
    let swapped = "a: +1:add=x +2:add=y +3:add=z; b: 2 1 3";
    assert_eq!(found(&format!(r#"{swapped} =["y","z"]"#)), 1);
    assert_eq!(found(&format!(r#"{swapped} =["x","y"] =["x","y"]"#)), 2);
    assert_eq!(found("a: +1:by=3 +2:by=10; b: 1 1 2 =16"), 1);
    assert_eq!(found("a: +1:by=3 +2:by=10; b: 1 1 2 =500"), 2);
}

#[test]
fn a_cause_that_a_correct_read_has_cleared_is_not_offered() {
    let trace = r#"b: +2:add=x +3:remove=x; a: +1:add=x 2 3 =["x"] +4:add=y =["y"]"#;
    assert_eq!(reasons(implicit(trace)), ["missing@4", "since@7"]);
}

#[test]
fn fields_that_are_ignored_but_look_meant_get_a_warning() {
    let sent = |rest: &str| {
        format!("{IMPLICIT}\n{{\"node\":1,\"event\":\"broadcast\",\"id\":1,{rest}}}\n")
    };
    let warning = |trace: String| check(trace)["warnings"][0].to_string();
    assert_says(
        warning(sent(r#""op":{"type":"increment"},"object":"likes""#)),
        "t:2: `object` is ignored",
    );
    assert_says(warning(sent(r#""op":{"type":"increment","amount":5}"#)), "without `by`");
    assert_says(warning(sent(r#""ops":[]"#).replace("local_d", "localD")), "t:1: a header field");
    assert_eq!(warning(sent(r#""op":{"type":"increment","by":2,"at":5}"#)), "null");
    assert_says(help(implicit("a: +1:by=3 ! =3")), "`snapshot` where it saves");
}

#[test]
fn recording_mistakes_are_named_and_make_one_finding() {
    let never_local = history("a: +1:insert=x +2:insert=y^1 =xy; b: 1 2 +3:insert=z^2");
    assert_eq!(findings(&check(&never_local)), ["deliver_locally@1"]);
    assert_says(help(never_local), "--local-delivery implicit");

    let logged_too = implicit("a: +1 1 +2 2; b: 1 2");
    assert_eq!(findings(&check(&logged_too)), ["histories_distinct@3"]);
    assert_says(help(logged_too), "--local-delivery explicit");

    assert_says(help(implicit(r#"a: +5; b: "5""#)), r#"5 was broadcast but "5" delivered"#);

    for spelling in ["Zoé", "zoe\u{301}", "ｚoé."] {
        assert_eq!(reasons(history(&format!("zoé: +1; {spelling}: 1"))), ["recording"]);
    }

    let mut own_ids = events("a: +m1:add=x +m2:add=y");
    (0..2).for_each(|at| own_ids[at]["op"]["id"] = at.into());
    let own_ids = format!("{IMPLICIT}\n{}", lines(own_ids));
    assert_eq!(findings(&check(&own_ids)), ["broadcast_only_valid_msgs@2"]);
    assert_says(help(own_ids), "belongs in `ops`");
}

#[test]
fn a_cut_log_gets_the_flag_for_it_suggested() {
    for cut in ["b: 7", "a: +1 1 +2", "a: +1 1 +2 2; b: 2", "a: +2:insert=x^1 2", "a: <disk"] {
        assert_says(help(history(cut)), "--partial");
        assert_eq!(Folder::with(history(cut)).check("t --partial")["verdict"], "consistent");
    }
}

#[test]
fn the_note_before_a_fault_is_shown_with_it() {
    let note = json!({"node": "b", "event": "note", "text": "reconnected"});
    let trace = format!("{}{note}\n{}", implicit("a: +1; b: 1"), history("b: 1"));
    assert_says(diagnosis(&Folder::with(trace), "t"), "reconnected");
}

#[test]
fn explain_shows_every_rule_with_a_finding_of_its_own() {
    let folder = Folder::new();
    let list = folder.run("explain").out;
    assert_eq!(list.lines().count(), files_in("traces/broken", "jsonl").len());
    for (rule, _) in list.lines().filter_map(|line| line.split_once(':')) {
        assert_says(folder.run(&format!("explain {rule}")).out, &format!("[{rule}]: "));
    }
    assert_eq!(folder.run("explain no_such_rule").code, Some(2));
}
