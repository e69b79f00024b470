//! `edit_takes_effect`, on every small edit of a sequence and against its literal model.

use crdtcheck::{Options, Rule, Status};
use serde_json::{Value, json};

use crate::oracle::compare::check;
use crate::oracle::dice::Dice;
use crate::oracle::edits::{Happening, edited, judge};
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

/// Two nodes that take turns, so that the right value is the edits made one after another.
struct Turns<'a> {
    datatype: &'a str,
    dice: Dice<'a>,
    records: Vec<Value>,
    histories: [Vec<Happening>; 2],
    /// The value after each number of messages, and how many each node has delivered.
    values: Vec<Value>,
    delivered: [usize; 2],
    /// Every inserted or set value is a new number. An element has its value for an id.
    fresh: u64,
}

impl Turns<'_> {
    fn any_edit(&mut self, value: &Value) -> Value {
        self.fresh += 1;
        let (len, takes_away) = (value.as_array().map_or(0, Vec::len), self.dice.one_in(3));
        let key = self.dice.of(&["k", "j"]);
        match (self.datatype, takes_away) {
            ("counter", true) => json!({"type": "decrement", "by": 1 + self.dice.below(2)}),
            ("counter", false) => json!({"type": "increment", "by": 1 + self.dice.below(2)}),
            ("orset", true) if len > 0 => {
                json!({"type": "remove", "value": value[self.dice.below(len)]})
            }
            ("orset", _) => json!({"type": "add", "value": self.dice.below(3)}),
            ("map", true) => json!({"type": "unset", "key": key}),
            ("map", false) => json!({"type": "set", "key": key, "value": self.fresh}),
            ("register", true) => json!({"type": "unset"}),
            ("register", false) => json!({"type": "set", "value": self.fresh}),
            (_, true) if len > 0 => json!({"type": "delete", "index": self.dice.below(len)}),
            _ => json!({"type": "insert", "index": self.dice.below(len + 1), "value": self.fresh}),
        }
    }

    fn op(&self, edit: &Value, value: &Value) -> Value {
        let index = edit["index"].as_u64().unwrap_or(0) as usize;
        match edit["type"].as_str() {
            Some("insert") => {
                let after = index.checked_sub(1).map(|left| &value[left]);
                json!({"type": "insert", "id": edit["value"], "after": after, "value": edit["value"]})
            }
            Some("delete") => json!({"type": "delete", "target": value[index]}),
            Some("add") => json!({"type": "add", "id": self.fresh, "value": edit["value"]}),
            _ => edit.clone(),
        }
    }

    /// Now and then the user asked for something else than was sent.
    fn broadcast(&mut self, node: usize) {
        while self.deliver(node) {}
        self.maybe_read(node);
        let mut value = self.values[self.delivered[node]].clone();
        // A list has no order but that of its reads.
        let is_known = self.datatype != "list" || self.values.len() == 1;
        let (showed, mut ops, mut edits) =
            (is_known.then(|| value.clone()), Vec::new(), Vec::new());
        for _ in 0..self.dice.of(&[1, 1, 2, 3]) {
            let made = self.any_edit(&value);
            ops.push(self.op(&made, &value));
            edits.push(if self.dice.one_in(10) { self.any_edit(&value) } else { made.clone() });
            value = edited(value, &made).unwrap();
        }
        let message = self.values.len() as u64;
        let mut record = json!({"node": node, "event": "broadcast", "id": message, "ops": ops});
        match &edits[..] {
            [only] => record["edit"] = only.clone(),
            _ => record["edits"] = json!(edits),
        }
        self.records.push(record);
        self.values.push(value);
        let line = self.records.len() as u64;
        self.histories[node].push(Happening::Broadcast { line, message, edits, showed });
        self.deliver(node);
    }

    fn deliver(&mut self, node: usize) -> bool {
        let is_behind = self.delivered[node] + 1 < self.values.len();
        if is_behind {
            self.delivered[node] += 1;
            self.records
                .push(json!({"node": node, "event": "deliver", "id": self.delivered[node]}));
            self.histories[node].push(Happening::Deliver(self.delivered[node] as u64));
        }
        is_behind
    }

    fn maybe_read(&mut self, node: usize) {
        if !self.dice.one_in(4) {
            let value = self.values[self.delivered[node]].clone();
            self.records.push(json!({"node": node, "event": "read", "value": value}));
            self.histories[node].push(Happening::Read(value));
        }
    }
}

#[test]
fn the_engine_blames_exactly_the_edits_that_the_literal_model_does() {
    let blanks = [
        ("counter", json!(0)),
        ("orset", json!([])),
        ("rga", json!([])),
        ("list", json!([])),
        ("map", json!({})),
        ("register", json!(null)),
    ];
    for (datatype, blank) in blanks {
        let (mut kept, mut broken) = (0, 0);
        for seed in crate::seeds(150) {
            let mut run = Turns {
                datatype,
                dice: Dice::new(&[], seed),
                records: vec![json!({"format": "crdt-trace/1", "datatype": datatype})],
                histories: Default::default(),
                values: vec![blank.clone()],
                delivered: [0; 2],
                fresh: 0,
            };
            for _ in 0..6 {
                let node = run.dice.below(2);
                run.broadcast(node);
                run.maybe_read(node);
            }
            let judged = run.histories.iter().flat_map(|it| judge(it, datatype == "orset"));
            let (right, mut wrong): (Vec<_>, Vec<_>) = judged.partition(|&(_, is_kept)| is_kept);
            wrong.sort_unstable();
            let text = json_lines(&run.records);
            let report = check(&text, Options::new());
            let found = report.findings().iter().map(|finding| (finding.line(), finding.rule()));
            let expected = wrong.iter().map(|&(line, _)| (line, Rule::EditTakesEffect));
            assert_eq!(Vec::from_iter(found), Vec::from_iter(expected), "{text}{report}");
            (kept, broken) = (kept + right.len(), broken + wrong.len());
        }
        assert!(kept > 200 && broken > 20, "{datatype}: {kept} and {broken}");
    }
}
