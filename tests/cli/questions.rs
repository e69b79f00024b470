//! `replay`, `why` and `diff`.

use serde_json::{Value, json};

use crate::support::*;

fn values(folder: &Folder, words: &str) -> Value {
    let states = folder.run(&format!("replay t --format json {words}")).json();
    states["states"].as_array().unwrap().iter().map(|state| state["value"].clone()).collect()
}

#[test]
fn replay_gives_the_states_at_the_end_or_at_a_line() {
    let folder = Folder::with(implicit("b: 1 2; a: +1:insert=x >s +2:insert=y^1 ! <s"));
    let state = json!({"doc": null, "node": "b", "object": null, "value": ["x", "y"]});
    assert_eq!(folder.run("replay t --node b --format json").json(), json!({"states": [state]}));
    assert_eq!(values(&folder, ""), json!([["x"], ["x", "y"]]));
    assert_eq!(values(&folder, "--at 2"), json!([[], ["x"]]));
    assert_eq!(values(&folder, "--at t:6 --node a"), json!([["x", "y"]]));
    assert_eq!(values(&folder, "--at 7 --node a"), json!([[]]));
    assert_says(folder.run("replay t --node c").err, "the trace has a and b");
    assert_eq!(folder.run("replay t --datatype opaque").code, Some(2));
}

#[test]
fn replay_invents_no_state_after_the_reference_has_stopped() {
    let folder = Folder::with(implicit("a: +1 9 +2"));
    assert_eq!(values(&folder, ""), json!([null]));
    assert_eq!(values(&folder, "--at 2"), json!([1]));
    assert_says(folder.run("replay t").out, "stopped on line 3");
}

#[test]
fn why_gives_the_shortest_chain_or_says_concurrent() {
    let folder =
        Folder::with(implicit("a: +1 +2 +3 +x; b: 1 2 3 +4@b >s; c: <s +5; d: 1 2 3 4@b 5 +6"));
    let why = |ids| folder.run(&format!("why t {ids} --format json")).json();
    assert_eq!(why("1 3")["chain"].as_array().unwrap().len(), 1);
    assert_eq!(why("6 1")["relation"], "after");
    assert_says(&why(r#"[4,"b"] 5"#)["chain"][0]["reason"], "by the merge on line 11");
    assert_eq!(why("x 4@b")["relation"], "concurrent");
    assert_says(folder.run("why t 1 7").err, "the id 7");
    assert_eq!(why("4@b 5 --partial")["relation"], "unknown");
    assert_says(Folder::with(implicit("a: +1 ! +2")).run("why t 1 2").out, "lost it in a restart");
    let relayed = Folder::with(implicit("a: +1; b: 1 +2; c: 2 +3"));
    let chain = relayed.run("why t 1 3 --format json").json()["chain"].clone();
    assert_eq!((&chain[0]["node"], &chain[1]["node"]), (&json!("b"), &json!("c")));
}

#[test]
fn diff_gives_the_messages_the_states_and_the_first_disagreement() {
    let folder =
        Folder::with(implicit("a: +1 =1 +2:by=5 =6 +3 =7 +4; b: 1 =1 2 =11 3 =12 +5:by=9"));
    let diff = folder.run("diff t a b --format json").json();
    assert_eq!(diff["shared_messages"], 3);
    assert_eq!(
        (&diff["only"][0]["messages"][0]["id"], &diff["only"][1]["count"]),
        (&json!("4"), &json!(1))
    );
    assert_eq!(diff["differences"][0]["observed"]["differing"], "16");
    let first = &diff["first_disagreement"];
    assert_eq!((&first["reads"][0]["line"], &first["reads"][1]["line"]), (&json!(5), &json!(12)));
    assert_eq!(first["explanation"][0]["kind"], "applied_twice");
    let stale = Folder::with(implicit("a: +1 =1; b: =0 1")).run("diff t a b");
    assert_says(stale.out, "no difference is seen");
    let agreeing = Folder::with(shipped("valid/rga")).run("diff t alice bob");
    assert_says(agreeing.out, "agree in 1 pair");
}
