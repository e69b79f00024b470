//! Holds the engine's report on a trace to the model's judgement.

use std::collections::BTreeMap;

use crdtcheck::{Checker, Level, Options, Report, Rule, Status, Verdict};
use serde_json::Value;

use super::damage::{cut_windows, damage, interleave, lose_lines, sample_states};
use super::dice::Dice;
use super::extended::judge;
use super::generate::{Shape, valid};
use super::trace::{Trace, What};

/// All but `edit_takes_effect`, which concerns no more than three lines at a time.
pub const RULES: [Rule; 20] = [
    Rule::HistoriesDistinct,
    Rule::DeliveryHasACause,
    Rule::DeliverLocally,
    Rule::MsgIdUnique,
    Rule::CausalDelivery,
    Rule::BroadcastOnlyValidMsgs,
    Rule::HbConsistent,
    Rule::SecProgress,
    Rule::SecConvergence,
    Rule::ReadMatchesReference,
    Rule::DeclaredOrder,
    Rule::ListOrder,
    Rule::RgaIdOrder,
    Rule::EventualDelivery,
    Rule::Agreement,
    Rule::Durability,
    Rule::ReceivedIsApplied,
    Rule::StampUnique,
    Rule::StampOrder,
    Rule::HiddenEdits,
];

/// The rules that have one fault for each line that breaks them.
const COUNTED: [Rule; 3] = [Rule::HbConsistent, Rule::SecProgress, Rule::ReadMatchesReference];

/// A small run that is probably broken, and the dice to go on with. The first bytes choose the
/// damage and the rest the run, so that a fuzzer can vary one and keep the other.
pub fn damaged(bytes: &[u8], seed: u64) -> (Trace, Dice<'_>) {
    let (first, rest) = bytes.split_at(bytes.len().min(40));
    let (mut dice, run) = (Dice::new(first, !seed), &mut Dice::new(rest, seed));
    let mut trace = valid(&Shape::small(run), run);
    let (most, partial, mixed) = (dice.of(&[1, 1, 2, 4, 8]), dice.one_in(6), dice.one_in(2));
    let (gaps, sampled) = (dice.one_in(3), dice.one_in(16));
    if sampled {
        sample_states(&mut trace, &mut dice);
    }
    damage(&mut trace, most, &mut dice);
    if partial {
        cut_windows(&mut trace, &mut dice);
    }
    if partial && gaps {
        lose_lines(&mut trace, &mut dice);
    }
    if mixed {
        interleave(&mut trace, &mut dice);
    }
    (trace, dice)
}

pub fn some_levels(dice: &mut Dice) -> BTreeMap<Rule, Level> {
    let most = dice.of(&[2, 3, 3]);
    RULES.map(|rule| (rule, [Level::Allow, Level::Warn, Level::Deny][dice.below(most)])).into()
}

/// The engine's report on text that is pushed line by line.
pub fn check(text: &str, options: Options) -> Report {
    let mut checker = Checker::new(options);
    let pushed = text.lines().try_for_each(|line| checker.push_json(line));
    pushed.and_then(|()| checker.finish()).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

pub fn broken(report: &Report) -> Vec<Rule> {
    RULES.into_iter().filter(|&rule| report.status(rule) == Status::Violated).collect()
}

/// Panics with the smallest trace that it can find on which engine and model disagree.
pub fn agree(trace: &Trace, dice: &mut Dice) -> Report {
    let text = trace.text(dice);
    let report = check(&text, trace.options());
    let Err(why) = compare(&report, trace) else { return report };

    let (mut least, mut account) = (trace.clone(), format!("{why}\n{text}{report}"));
    let mut still_fails = |less: Trace, least: &mut Trace| {
        let text = less.text(dice);
        let mut checker = Checker::new(less.options());
        if let Ok(report) = checker.push_json(&text).and_then(|()| checker.finish())
            && compare(&report, &less).as_ref() == Err(&why)
        {
            (*least, account) = (less, format!("{why}\n{text}{report}"));
        }
    };
    // Long stretches first. A long run is slow to judge, so it gets few tries.
    for size in [256, 64, 16, 4, 1, 1] {
        for at in (0..least.lines.len()).step_by(size).take(100).rev() {
            let mut less = least.clone();
            less.lines.drain(at..less.lines.len().min(at + size));
            still_fails(less, &mut least);
        }
    }
    for (at, place) in (0..least.lines.len().min(40)).flat_map(|at| [(at, 2), (at, 1), (at, 0)]) {
        let mut less = least.clone();
        if let What::Broadcast { ops, batch: true, .. } = &mut less.lines[at].what
            && place < ops.len()
        {
            ops.remove(place);
            still_fails(less, &mut least);
        }
    }
    let model = judge(&least).map(|model| (model.broken, model.arguable, model.unjudged));
    let (partial, levels) = (trace.partial, &trace.levels);
    panic!("{account}\npartial: {partial}, {levels:?}\nbroken, arguable and unjudged: {model:?}");
}

/// The run itself passes; it and some damaged copies are judged as by the model.
pub fn agree_also_when_damaged(trace: &Trace, copies: usize, dice: &mut Dice) {
    let report = agree(trace, dice);
    assert!(report.passed(), "{}{report}", trace.text(dice));
    for _ in 0..copies {
        let mut copy = trace.clone();
        damage(&mut copy, 3, dice);
        if dice.one_in(2) {
            interleave(&mut copy, dice);
        }
        agree(&copy, dice);
    }
}

/// How many faults of a rule a JSON report has, as findings or folded under them.
fn faults(report: &Value, rule: Rule) -> u64 {
    let findings = report["findings"].as_array().unwrap().iter();
    let folded = findings.clone().filter_map(|finding| finding["folded"].as_array()).flatten();
    let of_rule = findings.chain(folded).filter(|fault| fault["rule"] == rule.name());
    of_rule.map(|fault| fault["count"].as_u64().unwrap_or(1)).sum()
}

fn compare(report: &Report, trace: &Trace) -> Result<(), String> {
    let require = |holds: bool, why: &str| if holds { Ok(()) } else { Err(why.to_owned()) };
    let findings = report.findings();
    let explained = findings.iter().any(|finding| finding.is_error());
    require(report.passed() != explained, "the verdict does not follow from the findings")?;
    require(findings.iter().all(|finding| !finding.message().is_empty()), "an empty message")?;
    require(!report.to_string().is_empty(), "no output")?;
    let Some(model) = judge(trace) else {
        let counts = trace.level(Rule::CausalDelivery) == Level::Deny;
        return require(!counts || !report.passed(), "an impossible run passes");
    };

    for rule in RULES {
        let status = report.status(rule);
        let is_free = model.open.contains(&rule);
        let agreed = match (status, model.broken.contains_key(&rule)) {
            _ if trace.level(rule) == Level::Allow => status == Status::Skipped,
            (Status::Violated, broken) => broken || is_free || model.arguable.contains_key(&rule),
            (Status::Holds, _) if model.unjudged.contains(&rule) => false,
            (_, broken) => !broken || is_free,
        };
        require(agreed, &format!("the engine has {rule} as {status:?}"))?;
    }
    for finding in findings.iter().filter(|finding| !model.open.contains(&finding.rule())) {
        // Lines count from 1, and the first is the header.
        let (rule, at) = (finding.rule(), finding.line() as usize - 2);
        let mut lines = [&model.broken, &model.arguable].into_iter().filter_map(|of| of.get(&rule));
        let placed = lines.any(|lines| lines.contains(&at));
        require(placed, &format!("a finding of {rule} points at the wrong line"))?;
    }
    // One line can stand for many deliveries of a merge, so lines count faults only without them.
    if !trace.has(|what| matches!(what, What::Merge(_))) {
        let json = serde_json::to_value(report).unwrap();
        let is_fixed =
            |rule: &Rule| !model.open.contains(rule) && !model.arguable.contains_key(rule);
        for rule in COUNTED.into_iter().filter(is_fixed) {
            let lines = model.broken.get(&rule).filter(|_| trace.level(rule) != Level::Allow);
            let lines = lines.map_or(0, |lines| lines.len() as u64);
            let is_right = json["omitted_findings"] != 0 || faults(&json, rule) == lines;
            require(is_right, &format!("the faults of {rule} are miscounted"))?;
        }
    }
    // The statuses are right by now, so the verdict must follow from them.
    let is_error = |rule: Rule| {
        trace.level(rule) == Level::Deny && (rule != Rule::DeliverLocally || model.undelivered)
    };
    let verdict = match (broken(report).into_iter().any(is_error), model.lagging) {
        (true, _) => Verdict::Violated,
        (false, true) => Verdict::Consistent,
        (false, false) => Verdict::Converged,
    };
    require(report.verdict() == verdict, &format!("the verdict is not {verdict:?}"))
}
