//! `edit_takes_effect`, on every small edit of a sequence.

use crdtcheck::{Options, Rule, Status};
use serde_json::{Value, json};

use crate::oracle::compare::check;
use crate::oracle::trace::json_lines;

/// One node types "abc", sends `op` for the user's `edit`, and reads `after`.
fn status(datatype: &str, op: &Value, edit: &Value, after: &str) -> Status {
    let insert = |id, after: Option<u8>, value| json!({"type": "insert", "id": id, "after": after, "value": value});
    let typed = [insert(1, None, "a"), insert(2, Some(1), "b"), insert(3, Some(2), "c")];
    let text = json_lines(&[
        json!({"format": "crdt-trace/1", "datatype": datatype, "local_delivery": "implicit"}),
        json!({"node": "a", "event": "broadcast", "id": 1, "ops": typed}),
        json!({"node": "a", "event": "read", "value": "abc"}),
        json!({"node": "a", "event": "broadcast", "id": 4, "op": op, "edit": edit}),
        json!({"node": "a", "event": "read", "value": after}),
    ]);
    check(&text, Options::new()).status(Rule::EditTakesEffect)
}

#[test]
fn an_edit_takes_effect_only_if_its_operation_is_at_its_index() {
    for datatype in ["rga", "list"] {
        for (asked, done) in (0..4).flat_map(|asked| (0..4).map(move |done| (asked, done))) {
            let expected = if asked == done { Status::Holds } else { Status::Violated };
            let (head, tail) = "abc".split_at(done);

            let op = json!({"type": "insert", "after": (done > 0).then_some(done), "value": "x"});
            let edit = json!({"type": "insert", "index": asked, "value": "x"});
            assert_eq!(status(datatype, &op, &edit, &format!("{head}x{tail}")), expected);

            if let Some(rest) = tail.get(1..) {
                let op = json!({"type": "delete", "target": done + 1});
                let edit = json!({"type": "delete", "index": asked});
                assert_eq!(status(datatype, &op, &edit, &format!("{head}{rest}")), expected);
            }
        }
    }
}
