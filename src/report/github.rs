//! GitHub Actions: findings as workflow commands, and keeping users' text from becoming one.

use std::borrow::Cow;

use super::text::{self, Style};
use super::{Report, summary};
use crate::text::{count, printable};

/// How `#` and `:` are written in text for people, and in JSON.
pub(crate) const BACKSLASH_ESCAPES: [&str; 2] = ["\\u0023", "\\u003a"];
/// The same for XML and HTML.
pub(super) const MARKUP_ESCAPES: [&str; 2] = ["&#35;", "&#58;"];

/// `text` without anything that the runner would obey: `::` opening a line, or `##[` anywhere.
pub(crate) fn defuse<'a>(text: &'a str, [hash, colon]: [&str; 2]) -> Cow<'a, str> {
    if !text.contains("::") && !text.contains("##[") {
        return text.into();
    }
    let lines = text.split_inclusive('\n').map(|line| match line.trim_start().starts_with("::") {
        true => line.replacen(':', colon, 1),
        false => line.into(),
    });
    String::from_iter(lines).replace("##[", &format!("#{hash}[")).into()
}

/// An annotation for each error, finding and warning, then the summary as plain lines.
pub(crate) fn render(report: &Report) -> String {
    let mut out = String::new();
    for error in &report.errors {
        let place = error.0.file.as_deref().map(|file| (file, error.0.line));
        let message = text::error(error, &Style::PLAIN);
        out += &annotation("error", place, "not checked", message.trim_start_matches("error: "));
    }
    for finding in &report.findings {
        let (level, rule) = (finding.severity.name(), finding.rule.name());
        let place = Some((&*finding.site.file, Some(finding.site.line)));
        let whole = text::finding(finding, &Style::PLAIN);
        // The level and the title say what the lead would.
        let message = whole.split_once("]: ").map_or(&*whole, |(_, rest)| rest);
        out += &annotation(level, place, rule, message);
    }
    if report.omitted_findings > 0 {
        let shown = report.findings.iter().filter(|finding| finding.is_error()).count();
        let level = if report.counts.errors > shown as u64 { "error" } else { "warning" };
        let message =
            count(report.omitted_findings, "more finding") + "; --max-findings shows more";
        out += &annotation(level, None, "omitted", &message);
    }
    for warning in &report.warnings {
        out += &annotation("warning", None, "input", &printable(warning));
    }
    if !report.is_bare_failure() {
        out += &defuse(&summary::render(report, &Style::PLAIN), BACKSLASH_ESCAPES);
    }
    out
}

fn annotation(
    level: &str,
    place: Option<(&str, Option<u64>)>,
    title: &str,
    message: &str,
) -> String {
    let mut properties = String::new();
    if let Some((file, line)) = place.filter(|(file, _)| !super::is_stream(file)) {
        properties += &format!("file={},", property(file.trim_start_matches("./")));
        properties.extend(line.map(|line| format!("line={line},")));
    }
    // The runner copies the message into the log, line by line.
    let message = data(&defuse(message.trim_end(), BACKSLASH_ESCAPES));
    format!("::{level} {properties}title={}::{message}\n", property(&format!("crdtcheck {title}")))
}

fn data(text: &str) -> String {
    text.replace('%', "%25").replace('\r', "%0D").replace('\n', "%0A")
}

fn property(text: &str) -> String {
    data(&printable(text)).replace(':', "%3A").replace(',', "%2C")
}
