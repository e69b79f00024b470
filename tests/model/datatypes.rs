//! The interpreters on operations that no correct node would send: a few ids, used again and
//! again, and delivered in any order.

use crdtcheck::{Datatype, Options, Order, Rule};
use serde_json::json;

use crate::oracle::compare::{agree, broken, check};
use crate::oracle::damage::make_reads_faithful;
use crate::oracle::dice::Dice;
use crate::oracle::trace::{Action, Id, Line, Op, Shown, Trace, What, json_lines};
use crate::seeds;

/// Three nodes deliver the same batches, each in an order of its own.
fn agree_on_any_operations(datatype: Datatype, action: fn(usize, &mut Dice) -> Action) {
    for seed in seeds(150) {
        let dice = &mut Dice::new(&[], seed);
        let mut trace = Trace::blank(datatype, dice.of(&[Order::Causal, Order::Deps]));
        let (mut ids, mut numbers) = (Vec::from_iter((0..5).map(Id::Integer)), 0..);
        for id in ids.clone() {
            let ops = numbers.by_ref().take(1 + dice.below(3));
            let ops = ops.map(|number| Op { object: 0, action: action(number, dice) }).collect();
            let what = What::Broadcast { id, ops, batch: true, deps: Vec::new() };
            trace.lines.push(Line { node: 0, what });
        }
        let reads = dice.one_in(2);
        for node in 0..3 {
            for id in ids.clone() {
                trace.lines.push(Line { node, what: What::Deliver { id, ops: None } });
                let what = What::Read(Shown { digest: Some(0), ..Shown::default() });
                trace.lines.extend(reads.then_some(Line { node, what }));
            }
            dice.shuffle(&mut ids);
        }
        make_reads_faithful(&mut trace);
        agree(&trace, dice);
    }
}

fn some_id(dice: &mut Dice) -> Id {
    Id::Integer(dice.of(&[0, 1, 1, 2]))
}

#[test]
fn an_rga_with_reused_ids_is_the_papers_list() {
    agree_on_any_operations(Datatype::Rga, |number, dice| match dice.below(6) {
        0 => Action::Delete { target: some_id(dice) },
        kind => Action::Insert {
            id: some_id(dice),
            after: (kind < 3 && number > 2).then(|| some_id(dice)),
            value: char::from(b'a' + number as u8).into(),
        },
    });
}

#[test]
fn a_set_with_reused_tags_is_the_papers_function() {
    agree_on_any_operations(Datatype::OrSet, |_, dice| {
        let value = dice.of(&['x', 'y']);
        match dice.below(5) {
            0 => Action::Remove { value, tags: None },
            1 | 2 => Action::Remove { value, tags: Some([some_id(dice), some_id(dice)].into()) },
            _ => Action::Add { id: some_id(dice), value },
        }
    });
}

#[test]
fn a_set_read_that_has_one_member_twice_in_place_of_another_is_wrong() {
    let trace = r#"{"format":"crdt-trace/1","local_delivery":"implicit"}
        {"node":"a","event":"broadcast","id":1,"op":{"type":"add","value":"x"}}
        {"node":"a","event":"broadcast","id":2,"op":{"type":"add","value":"y"}}
        {"node":"a","event":"read","value":["x","x"]}"#;
    assert_eq!(broken(&check(trace, Options::new())), [Rule::ReadMatchesReference]);
}

#[test]
fn a_list_element_whose_delete_comes_first_never_shows() {
    let trace = r#"{"format":"crdt-trace/1","datatype":"list","order":"deps","local_delivery":"implicit"}
        {"node":"a","event":"broadcast","id":1,"op":{"type":"insert","after":null,"value":"x"}}
        {"node":"a","event":"broadcast","id":2,"op":{"type":"delete","target":1}}
        {"node":"b","event":"deliver","id":2}
        {"node":"b","event":"deliver","id":1}
        {"node":"b","event":"read","value":[]}"#;
    assert_eq!(broken(&check(trace, Options::new())), []);
}

#[test]
fn a_short_text_among_many_tombstones_keeps_its_order() {
    let inserts = (0..99).map(|id| json!({"type": "insert", "id": id, "after": null, "value": id}));
    let deletes = (3..99).map(|id| json!({"type": "delete", "target": id}));
    let ops = Vec::from_iter(inserts.chain(deletes));
    let trace = json_lines(&[
        json!({"node": "a", "event": "broadcast", "id": 1, "ops": ops}),
        json!({"node": "a", "event": "deliver", "id": 1}),
        json!({"node": "a", "event": "read", "value": [2, 1, 0]}),
    ]);
    assert_eq!(broken(&check(&trace, Options::new())), []);
}
