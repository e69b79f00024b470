//! What must not change a verdict.

use std::collections::{BTreeMap, BTreeSet};

use crdtcheck::{Report, Rule, Verdict};
use serde_json::json;

use crate::oracle::compare::{broken, check, damaged};
use crate::oracle::damage::{damage, interleave};
use crate::oracle::dice::Dice;
use crate::oracle::generate::{Shape, valid};
use crate::oracle::trace::{What, json_lines};
use crate::seeds;

fn outcome(report: &Report) -> (Verdict, Vec<Rule>) {
    (report.verdict(), broken(report))
}

#[test]
fn any_interleaving_has_the_same_verdict_and_rules() {
    for seed in seeds(400) {
        let (mut trace, mut dice) = damaged(&[], seed);
        let first = trace.text(&mut dice);
        let expected = outcome(&check(&first, trace.options()));
        for _ in 0..2 {
            interleave(&mut trace, &mut dice);
            let text = trace.text(&mut dice);
            assert_eq!(outcome(&check(&text, trace.options())), expected, "{first}\n{text}");
        }
    }
}

#[test]
fn with_seq_lines_may_be_shuffled_and_repeated() {
    for seed in seeds(300) {
        let (mut trace, mut dice) = damaged(&[], seed);
        trace.lines.retain(|line| line.what != What::Lost);
        let mut records = trace.records(&mut dice);
        let expected = outcome(&check(&json_lines(&records), trace.options()));
        let mut numbers = BTreeMap::<usize, i64>::new();
        for (record, line) in records[1..].iter_mut().zip(&trace.lines) {
            let number = numbers.entry(line.node).or_insert(-3);
            // In a window a gap means that lines are lost.
            *number += if trace.partial { 1 } else { dice.of(&[1, 1, 1, 9]) };
            record["seq"] = json!(number);
        }
        for _ in 0..dice.below(6) {
            records.push(records[dice.below(records.len())].clone());
        }
        dice.shuffle(&mut records[1..]);
        let text = json_lines(&records);
        assert_eq!(outcome(&check(&text, trace.options())), expected, "{text}");
    }
}

#[test]
fn documents_are_independent() {
    for seed in seeds(100) {
        let dice = &mut Dice::new(&[], seed);
        let shape = Shape::small(dice);
        let (mut verdict, mut rules) = (Verdict::Converged, BTreeSet::new());
        let (mut header, mut logs) = (None, Vec::new());
        for doc in 0..3 {
            let mut trace = valid(&shape, dice);
            if dice.one_in(3) {
                damage(&mut trace, 2, dice);
            }
            let mut records = trace.records(dice);
            records[0] = header.get_or_insert_with(|| shape.blank.records(dice).remove(0)).clone();
            let alone = check(&json_lines(&records), trace.options());
            verdict = verdict.max(alone.verdict());
            rules.extend(broken(&alone));
            records[1..].iter_mut().for_each(|record| record["doc"] = json!(doc));
            logs.extend(records.into_iter().enumerate());
        }
        logs.sort_by_key(|&(position, _)| position);
        let text = json_lines(&Vec::from_iter(logs.into_iter().map(|(_, record)| record)));
        let together = check(&text, shape.blank.options());
        assert_eq!(outcome(&together), (verdict, Vec::from_iter(rules)), "{text}");
    }
}
