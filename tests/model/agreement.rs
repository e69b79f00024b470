//! Small runs with every extension: the verdict, each rule, and the lines that findings point at.

use std::collections::BTreeMap;

use crdtcheck::{Level, Rule, Status, Verdict};

use crate::oracle::compare::{RULES, agree, broken, check, damaged};
use crate::oracle::damage::cut_windows;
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
fn no_windows_of_a_valid_run_are_a_violation() {
    for seed in seeds(400) {
        let dice = &mut Dice::new(&[], seed);
        let mut trace = valid(&Shape { transfers: 5, ..Shape::small(dice) }, dice);
        cut_windows(&mut trace, dice);
        let report = agree(&trace, dice);
        assert_eq!(report.verdict(), Verdict::Consistent, "{}{report}", trace.text(dice));
    }
}

#[test]
fn a_run_fails_exactly_when_a_denied_rule_is_broken() {
    for seed in seeds(200) {
        let (trace, mut dice) = damaged(&[], seed);
        let text = trace.text(&mut dice);
        let under = |levels: [Level; RULES.len()]| {
            let levels = RULES.into_iter().zip(levels);
            check(&text, levels.fold(trace.options(), |options, (r, l)| options.level(r, l)))
        };
        let mut levels = RULES.map(|_| dice.of(&[Level::Allow, Level::Warn, Level::Deny]));
        // A restart can make it a warning, whatever its level.
        levels[Rule::DeliverLocally as usize] = dice.of(&[Level::Allow, Level::Warn]);
        // Letting a delivery without a cause pass makes the run a window.
        levels[Rule::DeliveryHasACause as usize] = Level::Deny;
        let level = |rule| levels[RULES.iter().position(|&known| known == rule).unwrap()];

        let mut expected = broken(&under([Level::Deny; RULES.len()]));
        expected.retain(|&rule| level(rule) != Level::Allow);
        let report = under(levels);
        assert_eq!(broken(&report), expected, "{levels:?}\n{text}");
        let fails = expected.iter().any(|&rule| level(rule) == Level::Deny);
        assert_eq!(!report.passed(), fails, "{levels:?}\n{text}");
    }
}
