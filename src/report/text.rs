//! The report for a terminal. Every string from a trace passes [`printable`] here.

use std::fmt::Write;

use super::{Diff, Finding, Report, Severity, snippet, summary};
use crate::error::Error;
use crate::text::{count, printable, shorten};

#[derive(Clone, Copy)]
pub(crate) struct Style {
    pub color: bool,
    /// Where sentences are wrapped. A log or a pipe gets each on one line, so that it can be searched.
    pub width: Option<usize>,
}

pub(crate) const RED: &str = "1;31";
pub(crate) const GREEN: &str = "1;32";
pub(crate) const YELLOW: &str = "1;33";
pub(crate) const CYAN: &str = "1;36";
pub(crate) const BOLD: &str = "1";

impl Style {
    pub const PLAIN: Style = Style { color: false, width: None };

    pub fn paint(&self, code: &str, text: &str) -> String {
        let text = printable(text);
        if self.color { format!("\x1b[{code}m{text}\x1b[0m") } else { text.into_owned() }
    }

    /// Appends `lead` and a sentence, wrapped under the sentence's start.
    pub fn line(&self, out: &mut String, (code, lead): (&str, &str), sentence: &str) {
        let (indent, sentence) = (lead.chars().count(), printable(sentence));
        out.push_str(&self.paint(code, lead));
        let mut column = indent;
        for (index, word) in sentence.split(' ').enumerate() {
            let len = word.chars().count();
            if index > 0 && self.width.is_some_and(|width| column + 1 + len > width) {
                column = indent.min(16);
                let _ = write!(out, "\n{:column$}", "");
            } else if index > 0 {
                out.push(' ');
                column += 1;
            }
            out.push_str(word);
            column += len;
        }
        out.push('\n');
    }
}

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
    let harm = finding.explanation.iter().position(|point| point.kind == "harm");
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
    let width = names.iter().map(|name| name.chars().count()).max().unwrap_or(0);
    String::from_iter(sides.into_iter().zip(names).map(|((side, color), name)| {
        let (before, after) = (printable(&side.before), printable(&side.after));
        format!("    {name:width$} {before}{}{after}\n", style.paint(color, &side.differing))
    }))
}
