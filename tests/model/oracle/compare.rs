//! Holds the engine's report on a trace to the model's judgement.

use crdtcheck::{Checker, Options, Report, Rule, Status, Verdict};
use serde_json::Value;

use super::damage::{cut_windows, damage, interleave};
use super::dice::Dice;
use super::extended::judge;
use super::generate::{Shape, valid};
use super::trace::{Trace, What};

/// All but `edit_takes_effect`, which concerns no more than three lines at a time.
pub const RULES: [Rule; 14] = [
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
];

/// The rules that have one fault for each line that breaks them.
const COUNTED: [Rule; 3] = [Rule::HbConsistent, Rule::SecProgress, Rule::ReadMatchesReference];

/// A small run that is probably broken, and the dice to go on with. The first bytes choose the
/// damage and the rest the run, so that a fuzzer can vary one and keep the other.
pub fn damaged(bytes: &[u8], seed: u64) -> (Trace, Dice<'_>) {
    let (first, rest) = bytes.split_at(bytes.len().min(40));
    let (mut dice, run) = (Dice::new(first, !seed), &mut Dice::new(rest, seed));
    let mut trace = valid(&Shape::small(run), run);
    let (most, partial, mixed) = (dice.of(&[1, 1, 2, 4, 8]), dice.one_in(8), dice.one_in(2));
    damage(&mut trace, most, &mut dice);
    if partial {
        cut_windows(&mut trace, &mut dice);
    }
    if mixed {
        interleave(&mut trace, &mut dice);
    }
    (trace, dice)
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
    for at in (0..2).flat_map(|_| (0..trace.lines.len().min(400)).rev()) {
        let mut less = least.clone();
        if at < less.lines.len() && less.lines.len() > 2 {
            less.lines.remove(at);
            let text = less.text(dice);
            let mut checker = Checker::new(less.options());
            if let Ok(report) = checker.push_json(&text).and_then(|()| checker.finish())
                && compare(&report, &less).as_ref() == Err(&why)
            {
                (least, account) = (less, format!("{why}\n{text}{report}"));
            }
        }
    }
    panic!("{account}\npartial: {}\nthe model: {:?}", trace.partial, judge(&least));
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
    let Some(mut model) = judge(trace) else {
        return require(report.verdict() == Verdict::Violated, "an impossible run passes");
    };

    if trace.partial {
        model.open.extend([Rule::SecConvergence, Rule::ReadMatchesReference]);
    }
    for rule in RULES {
        let status = report.status(rule);
        let agreed = (status == Status::Violated) == model.broken.contains_key(&rule);
        let overstated = status == Status::Holds && model.unjudged.contains(&rule);
        require(
            (agreed || model.open.contains(&rule)) && !overstated,
            &format!("the engine has {rule} as {status:?}"),
        )?;
    }
    for finding in findings.iter().filter(|finding| !model.open.contains(&finding.rule())) {
        // Lines count from 1, and the first is the header.
        let (rule, at) = (finding.rule(), finding.line() as usize - 2);
        let placed = model.broken.get(&rule).is_some_and(|lines| lines.contains(&at));
        require(placed, &format!("a finding of {rule} points at the wrong line"))?;
    }
    // One line can stand for many deliveries of a merge, so lines count faults only without them.
    if !trace.lines.iter().any(|line| matches!(line.what, What::Merge(_))) {
        let json = serde_json::to_value(report).unwrap();
        for rule in COUNTED.into_iter().filter(|rule| !model.open.contains(rule)) {
            let lines = model.broken.get(&rule).map_or(0, |lines| lines.len() as u64);
            let is_right = json["omitted_findings"] != 0 || faults(&json, rule) == lines;
            require(is_right, &format!("the faults of {rule} are miscounted"))?;
        }
    }
    let excused = model.open.iter().any(|&rule| report.status(rule) == Status::Violated);
    require(report.verdict() == model.verdict() || excused && explained, "the verdicts differ")
}
