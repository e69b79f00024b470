//! The report as one page that needs no network, and no script except to select events.
//!
//! Each part is written only if it fits into what is left of [`MAX_BYTES`]: first the summary, then
//! the words of the findings, then their diagrams. The page says what it left out.

mod figure;
mod finding;
mod layout;
mod markup;

use markup::{Room, escape, prose};
use sha2::{Digest, Sha256};

use super::diagram::Diagram;
use super::text::{self, Style};
use super::{Report, Status, about, summary};
use crate::rule::Rule;
use crate::text::{count, shorten};

const MAX_BYTES: usize = 2_000_000;
/// For the headings and notices that stand between the parts.
const RESERVE: usize = 10_000;
/// For each list that can be of any length: errors, paths and notes.
const LIST_BYTES: usize = 100_000;
/// For the words of the findings, so that the first of very many still get a diagram.
const FINDINGS_BYTES: usize = 1_000_000;
/// How many findings are unfolded at first.
const OPEN: usize = 3;

const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = include_str!("page.js");

/// `overviews` are diagrams of whole documents; those of findings come with the report.
pub(crate) fn render(report: &Report, overviews: &[Diagram]) -> String {
    let top = head(report) + &header(report) + &errors(report);
    let judged = (!report.is_bare_failure()).then(|| rules(report) + &facts(report));
    let bottom = judged.unwrap_or_default() + &format!("</main><script>{SCRIPT}</script></html>\n");
    let mut room = Room(MAX_BYTES.saturating_sub(RESERVE + top.len() + bottom.len()));
    let findings = findings(report, &mut room);
    [top, findings, documents(report, overviews, &mut room), bottom].concat()
}

fn head(report: &Report) -> String {
    // A browser hashes the text after it has turned each CRLF into LF.
    let [style, script] = [STYLE, SCRIPT]
        .map(|text| data_encoding::BASE64.encode(&Sha256::digest(text.replace("\r\n", "\n"))));
    format!(
        "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; \
         style-src 'sha256-{style}'; script-src 'sha256-{script}'; base-uri 'none'; \
         form-action 'none'\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>crdtcheck: {}</title>\n<style>{STYLE}</style>\n{}",
        summary::verdict(report),
        figure::SHAPES
    )
}

fn header(report: &Report) -> String {
    let verdict = report.verdict.name();
    let sentence = summary::verdict(report);
    let meaning = sentence.trim_start_matches(verdict).trim_matches([' ', '(', ')']);
    let mut facts = String::new();
    if !report.rules.is_empty() {
        let tally =
            |status| Rule::ALL.iter().filter(|&&rule| report.status(rule) == status).count();
        let [violated, holds, skipped] =
            [Status::Violated, Status::Holds, Status::Skipped].map(tally);
        facts = format!(
            "<p>{}. <a href=\"#rules\">Rules</a>: {violated} violated, {holds} held, {skipped} \
             skipped.</p>",
            summary::checked(report)
        );
    }
    // Whoever reads only the top of a passing page must see what the pass does not cover.
    if report.passed() {
        facts += &format!("<p>State: {}.</p>", summary::state(report));
    }
    if !report.warnings.is_empty() {
        let warnings = count(report.warnings.len(), "warning");
        facts += &format!("<p><a href=\"#summary\">{warnings}</a> about the input.</p>");
    }
    format!(
        "<main><header class=\"{verdict}\"><span class=\"tool\">crdtcheck</span>\
         <h1><strong>{verdict}</strong> {meaning}</h1>{facts}</header>\n"
    )
}

fn notice(sentence: &str) -> String {
    format!("<p class=\"notice\">{}</p>\n", prose(sentence))
}

/// Says how many of `all` things did not fit, if any.
fn left_out(shown: usize, all: usize, noun: &str) -> String {
    let sentence = |more| format!("No room for {}; `--format json` has all.", count(more, noun));
    if shown < all { notice(&sentence(all - shown)) } else { String::new() }
}

fn errors(report: &Report) -> String {
    if report.errors.is_empty() {
        return String::new();
    }
    let shown = Room(LIST_BYTES).fill(report.errors.iter().map(|error| {
        let lines = text::error(error, &Style::PLAIN);
        let lines = Vec::from_iter(lines.lines().take(40).map(|line| escape(&shorten(line, 400))));
        format!("<pre class=\"failure\">{}</pre>\n", lines.join("\n"))
    }));
    let rest = left_out(shown.len(), report.errors.len(), "more error");
    format!("<section id=\"errors\"><h2>Not checked</h2>{}{rest}</section>\n", shown.concat())
}

fn findings(report: &Report, room: &mut Room) -> String {
    if report.findings.is_empty() && report.omitted_findings == 0 {
        return String::new();
    }
    let mut for_words = Room(room.0.min(FINDINGS_BYTES));
    let words = Vec::from_iter(report.findings.iter().zip(1..).map_while(|(found, number)| {
        let opening = for_words.take(finding::opening(found, number, number <= OPEN))?;
        Some((found, opening, for_words.take(finding::account(found))?))
    }));
    room.0 -= words.iter().map(|(_, opening, rest)| opening.len() + rest.len()).sum::<usize>();

    let (mut cards, mut drawn) = (String::new(), 0);
    for (found, opening, account) in &words {
        let figure =
            found.diagram.as_deref().and_then(|diagram| room.take(figure::render(diagram)));
        drawn += usize::from(figure.is_some());
        cards.extend([opening, &figure.unwrap_or_default(), account].map(String::as_str));
    }
    let undrawn = match words.len() - drawn {
        0 => String::new(),
        _ if report.findings.iter().all(|found| found.diagram.is_none()) => notice(
            "There are no diagrams, because this page was made without the trace. \
             `crdtcheck check TRACE -o report.html` draws them.",
        ),
        undrawn => notice(&format!(
            "To keep this page small, it has no diagram for {}.",
            count(undrawn, "finding")
        )),
    };
    let mut rest = left_out(words.len(), report.findings.len(), "more finding");
    if report.omitted_findings > 0 {
        let more = count(report.omitted_findings, "more finding");
        rest += &notice(&format!("{more} omitted; `--max-findings` shows more."));
    }
    format!("<section id=\"findings\"><h2>Findings</h2>\n{undrawn}{cards}{rest}</section>\n")
}

fn documents(report: &Report, overviews: &[Diagram], room: &mut Room) -> String {
    let shown = room.fill(overviews.iter().map(|diagram| {
        let name = diagram.doc.as_ref().map(|doc| format!("document {}", shorten(doc, 60)));
        let title = match (diagram.is_whole(), name) {
            (true, None) => "The whole run".into(),
            (true, Some(name)) => format!("All of {name}"),
            (false, name) => format!("The end of {}", name.as_deref().unwrap_or("the run")),
        };
        format!(
            "<h2>{}</h2><div class=\"card\">{}</div>\n",
            escape(&title),
            figure::render(diagram)
        )
    }));
    let is_for_findings = !report.findings.is_empty() || report.verdict == super::Verdict::Error;
    let rest = match shown.len() as u64 {
        _ if is_for_findings => String::new(),
        0 => notice("No run is drawn. `crdtcheck check TRACE -o report.html` draws one."),
        some if some < report.counts.docs => {
            notice(&format!("{some} of {} are drawn.", count(report.counts.docs, "document")))
        }
        _ => String::new(),
    };
    format!("<section id=\"run\">{}{rest}</section>\n", shown.concat())
}

fn rules(report: &Report) -> String {
    let rows = Rule::ALL.map(|rule| {
        let status = ["holds", "violated", "skipped"][report.status(rule) as usize];
        let reason = report.skipped.get(&rule).map(|why| prose(&shorten(&why.reason, 200)));
        let reason = reason.map(|reason| format!(" <em>Skipped: {reason}.</em>"));
        format!(
            "<tr class=\"{status}\"><th scope=\"row\"><code>{rule}</code></th>\
             <td><span class=\"tag\">{status}</span></td><td>{}{}</td></tr>\n",
            prose(about(rule).meaning),
            reason.unwrap_or_default()
        )
    });
    format!("<section id=\"rules\"><h2>Rules</h2><table>\n{}</table></section>\n", rows.concat())
}

/// The lines of the terminal's summary that the rest of the page does not have.
fn facts(report: &Report) -> String {
    let mut lines = summary::lines(report);
    lines.retain(|(heading, _)| {
        !["violated", "holds", "skipped", "omitted", "verdict"].contains(heading)
    });
    // Paths and notes can be many, so they come last.
    lines.sort_by_key(|(heading, _)| ["warning", "note", "run"].iter().position(|h| h == heading));
    let rows = lines
        .iter()
        .map(|(heading, line)| format!("<dt>{heading}</dt><dd>{}</dd>\n", escape(line)));
    let shown = Room(LIST_BYTES).fill(rows);
    let rest = left_out(shown.len(), lines.len(), "more line");
    format!(
        "<section id=\"summary\"><h2>Summary</h2><dl>\n{}</dl>{rest}</section>\n",
        shown.concat()
    )
}
