//! GitHub Actions: findings as workflow commands, and keeping users' text from becoming one.

use std::borrow::Cow;

use super::{Report, summary, text};
use crate::text::{Style, count, printable};

/// GitHub drops a step's annotations past this many of each level.
const KEPT_BY_A_STEP: usize = 10;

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
pub(crate) fn render(report: &Report, style: &Style) -> String {
    let (mut errors, mut warnings) = (Vec::new(), Vec::new());
    for error in &report.errors {
        let place = error.0.file.as_deref().map(|file| (file, error.0.line));
        let message = text::error(error, &Style::PLAIN).trim_start_matches("error: ").into();
        errors.push(Annotation { place, title: "not checked", message });
    }
    for finding in &report.findings {
        let place = Some((&*finding.site.file, Some(finding.site.line)));
        let whole = text::finding(finding, &Style::PLAIN);
        // The level and the title say what the lead would.
        let message = whole.split_once("]: ").map_or(&*whole, |(_, rest)| rest).into();
        let annotation = Annotation { place, title: finding.rule.name(), message };
        if finding.is_error() { &mut errors } else { &mut warnings }.push(annotation);
    }
    warnings.extend(report.warnings.iter().map(|warning| Annotation {
        place: None,
        title: "input",
        message: printable(warning).into(),
    }));
    let shown = report.findings.iter().filter(|finding| finding.is_error()).count() as u64;
    let omitted_errors = report.counts.errors.saturating_sub(shown).min(report.omitted_findings);
    let mut out = annotations("error", &errors, omitted_errors)
        + &annotations("warning", &warnings, report.omitted_findings - omitted_errors);
    if !report.is_bare_failure() {
        out += &defuse(&summary::render(report, style), BACKSLASH_ESCAPES);
    }
    out
}

/// As many annotations as a step keeps. If there are more, the last counts the rest, and those
/// that the report holds follow as plain text.
fn annotations(level: &str, all: &[Annotation], omitted: u64) -> String {
    let fits = all.len() + usize::from(omitted > 0) <= KEPT_BY_A_STEP;
    let (kept, rest) = all.split_at(if fits { all.len() } else { KEPT_BY_A_STEP - 1 });
    let mut out = String::from_iter(kept.iter().map(|annotation| annotation.command(level)));
    if let more @ 1.. = omitted.saturating_add(rest.len() as u64) {
        let mut message = count(more, &format!("more {level}"));
        if !rest.is_empty() {
            message += &format!("; the step's log shows {}", rest.len());
        }
        if omitted > 0 {
            message += "; --max-findings shows more";
        }
        out += &Annotation { place: None, title: "omitted", message }.command(level);
    }
    for Annotation { title, message, .. } in rest {
        out += &defuse(&format!("{level}[{title}]: {}\n\n", message.trim_end()), BACKSLASH_ESCAPES);
    }
    out
}

struct Annotation<'a> {
    place: Option<(&'a str, Option<u64>)>,
    title: &'a str,
    message: String,
}

impl Annotation<'_> {
    fn command(&self, level: &str) -> String {
        let mut properties = String::new();
        if let Some((file, line)) = self.place.filter(|(file, _)| !super::is_stream(file)) {
            properties += &format!("file={},", property(file.trim_start_matches("./")));
            properties.extend(line.map(|line| format!("line={line},")));
        }
        let title = property(&format!("crdtcheck {}", self.title));
        // The runner copies the message into the log, line by line.
        let message = data(&defuse(self.message.trim_end(), BACKSLASH_ESCAPES));
        format!("::{level} {properties}title={title}::{message}\n")
    }
}

fn data(text: &str) -> String {
    text.replace('%', "%25").replace('\r', "%0D").replace('\n', "%0A")
}

fn property(text: &str) -> String {
    data(&printable(text)).replace(':', "%3A").replace(',', "%2C")
}
