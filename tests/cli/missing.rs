//! Messages that a node lacks in the end, and what became of them.

use serde_json::Value;

use crate::support::*;

fn deny(rule: &str, histories: &str) -> Value {
    Folder::with(implicit(histories)).check(&format!("t --deny {rule}"))
}

#[test]
fn an_edit_that_died_with_its_author_breaks_eventual_delivery_but_not_agreement() {
    let died = "a: +1 ! =0; b: =0";
    assert_eq!(findings(&deny("agreement", died)), [""; 0]);
    assert!(kinds(&deny("eventual_delivery", died)).contains(&"lost_at_restart"));
    assert_eq!(findings(&deny("agreement", "a: +1; b: =0")), ["agreement@2"]);
}

#[test]
fn a_finding_says_what_became_of_the_message() {
    let fate = |histories| deny("agreement", histories);
    assert!(kinds(&fate("a: +1 +2; b: ?1 1")).contains(&"never_arrived"));
    assert!(kinds(&fate("a: +1; b: ?1")).contains(&"ready"));
    assert!(kinds(&fate("a: +1; b: 1 !")).contains(&"lost_at_restart"));
    let waits = fate("a: +1 +2; b: ?2");
    assert!(kinds(&waits).contains(&"waiting"), "{waits}");
}

#[test]
fn durability_covers_what_was_delivered_before_the_last_save() {
    let found = |histories| findings(&check(implicit(histories)));
    assert_eq!(found("a: +1 $ +2 ! 1 ^"), [""; 0]);
    assert_eq!(found("a: +1 +2 $ ! 1 ^"), ["durability@7"]);
    assert_eq!(found("a: +1 $ ! ^ 1"), ["durability@5"]);
    // A crash during loading does not release the node from what it saved before.
    assert_eq!(found("a: +1 $ ! ! ^"), ["durability@6"]);
    assert_eq!(found("a: +1 >s $ ! <s ^"), [""; 0]);
}

#[test]
fn durability_in_a_window_needs_every_event_since_the_restart() {
    let window = |histories| Folder::with(history(histories)).check("t --partial");
    assert_eq!(findings(&window("a: 7 $ ! ^")), ["durability@4"]);
    assert_eq!(window("a: 7 $ ! <s ^")["rules"]["durability"], "skipped");
}

#[test]
fn a_received_message_must_be_applied_once_it_is_ready_and_the_node_has_read() {
    let found = |histories| findings(&check(implicit(histories)));
    assert_eq!(found("a: +1 +2; b: ?2 1 =1"), ["received_is_applied@4"]);
    assert_eq!(found("a: +1 >s; b: ?1 <s =1"), [""; 0]);
    for excuse in ["?2 =0", "?2 1", "?2 =0 1", "?1 ! =0"] {
        assert_eq!(findings(&check(implicit(&format!("a: +1 +2; b: {excuse}")))), [""; 0]);
    }
}

#[test]
fn no_axiom_looks_at_a_receipt() {
    assert_eq!(check(implicit("a: +1 +2; b: ?2 ?2 ?1 1 2 ?1 =2"))["verdict"], "converged");
}
