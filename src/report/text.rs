//! The report for a terminal. Every string from a trace passes [`printable`] here.

use unicode_width::UnicodeWidthStr;

use super::{Diff, Finding, Report, Severity, snippet, summary};
use crate::error::Error;
pub(crate) use crate::text::{BOLD, CYAN, GREEN, RED, Style, YELLOW};
use crate::text::{count, printable, shorten};

pub(crate) fn render(report: &Report, style: &Style) -> String {
    let mut out = String::from_iter(report.errors.iter().map(|cause| error(cause, style)));
    if report.is_bare_failure() {
        return out;
    }
    for found in &report.findings {
        out += &finding(found, style);
        out.push('\n');
    }
    out + &summary::render(report, style)
}

pub(crate) fn error(error: &Error, style: &Style) -> String {
    let mut out = String::new();
    // An error may quote the lines of a program's output.
    for (index, line) in error.to_string().split("\n  ").enumerate() {
        let lead = if index == 0 { "error: " } else { "  " };
        style.line(&mut out, (RED, lead), &shorten(line, 2000));
    }
    out
}

pub(crate) fn finding(finding: &Finding, style: &Style) -> String {
    let mut out = String::new();
    let color = if finding.severity == Severity::Error { RED } else { YELLOW };
    let lead = format!("{}[{}]: ", finding.severity.name(), finding.rule);
    style.line(&mut out, (color, &lead), &headline(finding));
    // The diff belongs to the headline, unless it shows the harm that an axiom's breach did.
    let harm = finding.explanation.iter().position(|point| point.kind == super::PointKind::Harm);
    let mut sentences = reasons(finding);
    for sentence in sentences.by_ref().take(harm.map_or(0, |at| finding.chain.len() + at + 1)) {
        style.line(&mut out, (CYAN, "  - "), sentence);
    }
    out.extend(finding.diff.iter().map(|sides| diff(sides, style)));
    sentences.for_each(|sentence| style.line(&mut out, (CYAN, "  - "), sentence));
    out += &snippet::render(finding, style);
    if let Some(consequences) = consequences(finding) {
        style.line(&mut out, (CYAN, "  led to: "), &consequences);
    }
    if !finding.help.is_empty() {
        style.line(&mut out, (CYAN, "  help: "), &finding.help);
    }
    out
}

/// The message, with the document if there is one.
pub(crate) fn headline(finding: &Finding) -> String {
    match &finding.doc {
        Some(doc) => format!("in document {}, {}", shorten(doc, 60), finding.message),
        None => finding.message.clone(),
    }
}

pub(crate) fn reasons(finding: &Finding) -> impl Iterator<Item = &str> {
    let chain = finding.chain.iter().map(|step| &*step.reason);
    chain.chain(finding.explanation.iter().map(|point| &*point.text))
}

pub(crate) fn consequences(finding: &Finding) -> Option<String> {
    let parts = Vec::from_iter(finding.folded.iter().map(|folded| {
        let (rule, first) = (folded.rule, &folded.first);
        let place = match first.file == finding.site.file {
            true => format!("line {}", first.line),
            false => format!("{}:{}", first.file, first.line),
        };
        match folded.count {
            1 => format!("{rule} ({place})"),
            many => format!("{rule} ({}, from {place})", count(many, "time")),
        }
    }));
    (!parts.is_empty()).then(|| parts.join(", "))
}

pub(crate) fn diff(diff: &Diff, style: &Style) -> String {
    let sides = [(&diff.expected, GREEN), (&diff.observed, RED)];
    let names = sides.map(|(side, _)| format!("{}:", printable(&side.name)));
    let width = names.iter().map(|name| name.width()).max().unwrap_or(0);
    String::from_iter(sides.into_iter().zip(names).map(|((side, color), name)| {
        let (before, after) = (printable(&side.before), printable(&side.after));
        let padding = " ".repeat(width - name.width());
        format!("    {name}{padding} {before}{}{after}\n", style.paint(color, &side.differing))
    }))
}
