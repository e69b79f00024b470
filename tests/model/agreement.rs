//! Small runs with every extension: the verdict, each rule, and the lines that findings point at.

use std::collections::BTreeMap;

use crdtcheck::{Status, Verdict};

use crate::oracle::compare::{RULES, agree, damaged, some_levels};
use crate::oracle::dice::Dice;
use crate::oracle::generate::{Shape, valid};
use crate::seeds;

#[test]
fn a_valid_run_passes() {
    let mut verdicts = BTreeMap::<_, usize>::new();
    for seed in seeds(300) {
        let dice = &mut Dice::new(&[], seed);
        let trace = valid(&Shape::small(dice), dice);
        let report = agree(&trace, dice);
        assert!(report.passed(), "{}{report}", trace.text(dice));
        *verdicts.entry(report.verdict()).or_default() += 1;
    }
    assert!(verdicts[&Verdict::Converged] > 50 && verdicts[&Verdict::Consistent] > 50);
}

#[test]
fn a_damaged_run_breaks_the_rules_that_the_model_says() {
    let (mut violated, mut held) = ([0; RULES.len()], [0; RULES.len()]);
    for seed in seeds(1500) {
        let (trace, mut dice) = damaged(&[], seed);
        let report = agree(&trace, &mut dice);
        for (at, rule) in RULES.into_iter().enumerate() {
            violated[at] += usize::from(report.status(rule) == Status::Violated);
            held[at] += usize::from(report.status(rule) == Status::Holds);
        }
    }
    for ((rule, broken), held) in RULES.into_iter().zip(violated).zip(held) {
        assert!(broken >= 5 && held >= 50, "{rule} was broken {broken} times and held {held}");
    }
}

#[test]
fn a_damaged_run_is_judged_as_by_the_model_under_any_levels() {
    for seed in seeds(200) {
        let (mut trace, mut dice) = damaged(&[], !seed);
        trace.levels = some_levels(&mut dice);
        agree(&trace, &mut dice);
    }
}
