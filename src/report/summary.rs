//! The lines that end every terminal report: what was checked, what was not, and the verdict.

use super::{Report, Status, Verdict};
use crate::text::{BOLD, GREEN, RED, Style, YELLOW, count, grouped, listed, shorten};

/// Each line's heading and sentence, the verdict last. Unless `verbose`, a rule is named only if
/// it is violated or left something unjudged.
pub(crate) fn lines(report: &Report, verbose: bool) -> Vec<(&'static str, String)> {
    let mut lines = Vec::new();
    let runs = report.runs.iter();
    lines.extend(runs.map(|run| ("run", format!("{}: {}", run.path, run.verdict.name()))));
    lines.extend(report.warnings.iter().map(|warning| ("warning", warning.clone())));
    lines.extend(report.notes.iter().map(|note| ("note", note.clone())));
    if report.omitted_findings > 0 {
        let more = count(report.omitted_findings, "more finding");
        lines.push(("omitted", format!("{more}; --max-findings shows more")));
    }
    lines.push(("checked", checked(report)));
    lines.extend(rules_with(report, Status::Violated).map(|names| ("violated", names)));
    if verbose {
        lines.extend(rules_with(report, Status::Holds).map(|names| ("holds", names)));
    }
    lines.extend(skipped(report, verbose).map(|sentence| ("skipped", sentence)));
    lines.push(("state", state(report)));
    lines.extend(lagging(report).map(|nodes| ("behind", nodes)));
    lines.push(("verdict", verdict(report)));
    lines
}

pub(super) fn render(report: &Report, style: &Style) -> String {
    let mut out = String::new();
    for (heading, sentence) in lines(report, style.verbose) {
        let color = match heading {
            "verdict" if report.passed() => GREEN,
            "verdict" | "violated" => RED,
            "warning" => YELLOW,
            _ => BOLD,
        };
        style.line(&mut out, (color, &format!("{:10}", format!("{heading}:"))), &sentence);
    }
    out
}

pub(super) fn checked(report: &Report) -> String {
    let counts = &report.counts;
    let mut parts = Vec::from_iter((counts.docs > 1).then(|| count(counts.docs, "document")));
    parts.push(count(counts.nodes, "node"));
    let others =
        [(counts.messages, "message"), (counts.deliveries, "delivery"), (counts.reads, "read")];
    // A log of states need not hear that it has no messages.
    let others = others.into_iter().filter(|&(number, _)| number > 0 || counts.states == 0);
    parts.extend(others.map(|(number, noun)| count(number, noun)));
    parts.extend((counts.states > 0).then(|| count(counts.states, "state")));
    let skipped = (counts.skipped_lines > 0).then(|| count(counts.skipped_lines, "other line"));
    let skipped = skipped.map(|lines| format!("; skipped {lines}")).unwrap_or_default();
    format!("{}: {}{skipped}", count(counts.events, "event"), parts.join(", "))
}

fn rules_with(report: &Report, status: Status) -> Option<String> {
    let rules = report.rules.iter().filter(|(_, had)| **had == status);
    let names = Vec::from_iter(rules.map(|(rule, _)| rule.name()));
    (!names.is_empty()).then(|| names.join(", "))
}

/// One sentence for each reason.
fn skipped(report: &Report, verbose: bool) -> impl Iterator<Item = String> {
    let mut by_reason = Vec::<(&str, Vec<&str>)>::new();
    for (rule, why) in report.skipped.iter().filter(|(_, why)| verbose || why.incomplete) {
        match by_reason.iter_mut().find(|(reason, _)| *reason == why.reason) {
            Some((_, names)) => names.push(rule.name()),
            None => by_reason.push((&why.reason, vec![rule.name()])),
        }
    }
    by_reason.into_iter().map(|(reason, names)| format!("{} ({reason})", names.join(", ")))
}

/// What was observed of the replicas' states.
pub(super) fn state(report: &Report) -> String {
    let counts = &report.counts;
    // Each row is one way of observing: a count, its noun, and the words that follow.
    let observations = [
        (counts.reads_held_to_reference, "read", "held to the reference"),
        (counts.reads_held_to_previous, "read", "held to the read before"),
        (counts.read_comparisons, "comparison", "between reads"),
    ];
    let made = observations.into_iter().filter(|&(number, ..)| number > 0);
    let mut made = Vec::from_iter(made.map(|(number, noun, how)| count(number, noun) + " " + how));
    made.extend(match (counts.states, counts.states_compared) {
        (0, _) => None,
        (_, 0) => {
            Some("no state was compared, as none had a counterpart of the same version".into())
        }
        (all, compared) => Some(format!(
            "{} of {} compared with another of their version",
            grouped(compared),
            count(all, "state")
        )),
    });
    if !made.is_empty() {
        made.join(", ")
    } else if counts.reads == 0 {
        "no state was observed: without reads, a bug in the data type cannot show".into()
    } else {
        "no read could be judged, so a bug in the data type cannot show".into()
    }
}

fn lagging(report: &Report) -> Option<String> {
    const SHOWN: usize = 5;
    let mut nodes = Vec::from_iter(report.lagging.iter().take(SHOWN).map(|lag| {
        let doc = lag.doc.as_ref().map(|doc| format!(" of {}", shorten(doc, 40)));
        let (node, missing) = (shorten(&lag.node, 40), count(lag.missing, "message"));
        format!("{node} lacks {missing}{}", doc.unwrap_or_default())
    }));
    let more = report.counts.lagging_nodes.saturating_sub(nodes.len() as u64);
    nodes.extend((more > 0).then(|| format!("{} more lack some", grouped(more))));
    (!nodes.is_empty()).then(|| listed(nodes, SHOWN + 1))
}

pub(super) fn verdict(report: &Report) -> String {
    format!("{} ({})", report.verdict.name(), meaning(report))
}

/// What the verdict means in this run.
pub(super) fn meaning(report: &Report) -> String {
    let counts = &report.counts;
    let warnings =
        (counts.warnings > 0).then(|| format!(", {}", count(counts.warnings, "warning")));
    let meaning = match report.verdict {
        Verdict::Converged if counts.deliveries == 0 && counts.states > 0 => {
            "every node ends at the same version".into()
        }
        Verdict::Converged => "every node has delivered every message".into(),
        Verdict::Consistent if report.partial => "nothing provable is wrong in this window".into(),
        Verdict::Consistent if counts.lagging_nodes == 0 => {
            "no error, but the nodes are not known to end with the same messages".into()
        }
        Verdict::Consistent => "no error, but not every message has reached every node".into(),
        Verdict::Violated => count(counts.errors, "error"),
        Verdict::Error => count(report.errors.len(), "input") + " could not be used",
    };
    meaning + &warnings.unwrap_or_default()
}
