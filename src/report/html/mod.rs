//! The report as one page that needs no network, and no script except to select events.
//!
//! Each part is written only if it fits into what is left of [`MAX_BYTES`]: first the summary, then
//! the words of the findings, then their diagrams. The page says what it left out.

mod figure;
mod finding;
mod layout;
mod markup;

use markup::{Room, prose, shown};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::diagram::Diagram;
use super::{Report, Status, Verdict, about, summary, text};
use crate::collections::Sort;
use crate::rule::Rule;
use crate::text::{Style, count, shorten};

const MAX_BYTES: usize = 2_000_000;
/// For the headings and notices that stand between the parts.
const RESERVE: usize = 10_000;
/// For each list that can be of any length: errors, paths and notes.
const LIST_BYTES: usize = 100_000;
/// For the words of the findings, so that the first of very many still get a diagram.
const FINDINGS_BYTES: usize = 1_000_000;

const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = include_str!("page.js");

/// `overviews` are diagrams of whole documents; those of findings come with the report.
pub(crate) fn render(report: &Report, overviews: &[Diagram]) -> String {
    let top = html! { (header(report)) (errors(report)) };
    let bottom = html! { @if !report.is_bare_failure() { (rules(report)) (facts(report)) } };
    let fixed = RESERVE + page(report, html! { (top) (bottom) }).0.len();
    let mut room = Room(MAX_BYTES.saturating_sub(fixed));
    let findings = findings(report, &mut room);
    let documents = documents(report, overviews, &mut room);
    page(report, html! { (top) (findings) (documents) (bottom) }).0
}

fn page(report: &Report, content: Markup) -> Markup {
    // A browser hashes the text after it has turned each CRLF into LF.
    let [style, script] = [STYLE, SCRIPT].map(|text| {
        data_encoding::BASE64
            .encode(&hmac_sha256::Hash::hash(text.replace("\r\n", "\n").as_bytes()))
    });
    html! {
        (DOCTYPE)
        html lang="en" {
            meta charset="utf-8";
            meta http-equiv="Content-Security-Policy" content={
                "default-src 'none'; style-src 'sha256-" (style) "'; script-src 'sha256-" (script)
                "'; base-uri 'none'; form-action 'none'"
            };
            meta name="viewport" content="width=device-width, initial-scale=1";
            title { "crdtcheck: " (summary::verdict(report)) }
            style { (PreEscaped(STYLE)) }
            (PreEscaped(figure::SHAPES))
            main { (content) }
            script { (PreEscaped(SCRIPT)) }
        }
        "\n"
    }
}

fn header(report: &Report) -> Markup {
    let verdict = report.verdict.name();
    let tally = |status| Rule::ALL.iter().filter(|&&rule| report.status(rule) == status).count();
    html! {
        header class=(verdict) {
            span.tool { "crdtcheck" }
            h1 { strong { (verdict) } " " (summary::meaning(report)) }
            @if !report.rules.is_empty() {
                p {
                    (summary::checked(report)) ". " a href="#rules" { "Rules" } ": "
                    (tally(Status::Violated)) " violated, "
                    (tally(Status::Holds)) " held, "
                    (tally(Status::Skipped)) " skipped."
                }
            }
            // Whoever reads only the top of a passing page must see what the pass does not cover.
            @if report.passed() { p { "State: " (summary::state(report)) "." } }
            @if !report.warnings.is_empty() {
                p {
                    a href="#summary" { (count(report.warnings.len(), "warning")) }
                    " about the input."
                }
            }
        }
    }
}

fn notice(sentence: &str) -> Markup {
    html! { p.notice { (prose(sentence)) } }
}

/// Says how many of `all` things did not fit, if any.
fn left_out(fitting: usize, all: usize, noun: &str) -> Markup {
    let sentence = |more| format!("No room for {}; `--format json` has all.", count(more, noun));
    html! { @if fitting < all { (notice(&sentence(all - fitting))) } }
}

fn errors(report: &Report) -> Markup {
    let fitting = Room(LIST_BYTES).fill(report.errors.iter().map(|error| {
        html! {
            pre.failure {
                @for line in text::error(error, &Style::PLAIN).lines().take(40) {
                    (shown(&shorten(line, 400))) "\n"
                }
            }
        }
    }));
    html! {
        @if !report.errors.is_empty() {
            section id="errors" {
                h2 { "Not checked" }
                @for error in &fitting { (error) }
                (left_out(fitting.len(), report.errors.len(), "more error"))
            }
        }
    }
}

fn findings(report: &Report, room: &mut Room) -> Markup {
    if report.findings.is_empty() && report.omitted_findings == 0 {
        return Markup::default();
    }
    let numbered = report.findings.iter().zip(1..);
    let words = numbered.clone().map(|(found, number)| finding::render(found, number, None));
    let words = Room(room.0.min(FINDINGS_BYTES)).fill(words);
    room.0 -= words.iter().map(|card| card.0.len()).sum::<usize>();

    let figures = report.findings[..words.len()].iter().map(|found| {
        found.diagram.as_deref().and_then(|diagram| room.take(figure::render(diagram)))
    });
    let figures = Vec::from_iter(figures);
    let undrawn = figures.iter().filter(|figure| figure.is_none()).count();
    html! {
        section id="findings" {
            h2 { "Findings" }
            @if undrawn > 0 { (notice(&why_undrawn(report, undrawn))) }
            @for ((found, number), figure) in numbered.zip(figures) {
                (finding::render(found, number, figure))
            }
            (left_out(words.len(), report.findings.len(), "more finding"))
            @if report.omitted_findings > 0 {
                @let more = count(report.omitted_findings, "more finding");
                (notice(&format!("{more} omitted; `--max-findings` shows more.")))
            }
        }
    }
}

fn why_undrawn(report: &Report, undrawn: usize) -> String {
    if report.findings.iter().all(|found| found.diagram.is_none()) {
        "There are no diagrams, because this page was made without the trace. \
         `crdtcheck check TRACE -o report.html` draws them."
            .into()
    } else {
        format!("To keep this page small, it has no diagram for {}.", count(undrawn, "finding"))
    }
}

fn documents(report: &Report, overviews: &[Diagram], room: &mut Room) -> Markup {
    let fitting = room.fill(overviews.iter().map(|diagram| {
        let name = diagram.doc.as_ref().map(|doc| format!("document {}", shorten(doc, 60)));
        let title = match (diagram.is_whole(), name) {
            (true, None) => "The whole run".into(),
            (true, Some(name)) => format!("All of {name}"),
            (false, name) => format!("The end of {}", name.as_deref().unwrap_or("the run")),
        };
        html! { h2 { (shown(&title)) } div.card { (figure::render(diagram)) } }
    }));
    let is_for_findings = !report.findings.is_empty() || report.verdict == Verdict::Error;
    let rest = match fitting.len() as u64 {
        _ if is_for_findings => Markup::default(),
        0 => notice("No run is drawn. `crdtcheck check TRACE -o report.html` draws one."),
        some if some < report.counts.docs => {
            notice(&format!("{some} of {} are drawn.", count(report.counts.docs, "document")))
        }
        _ => Markup::default(),
    };
    html! { section id="run" { @for document in fitting { (document) } (rest) } }
}

fn rules(report: &Report) -> Markup {
    html! {
        section id="rules" {
            h2 { "Rules" }
            table { @for rule in Rule::ALL { (rule_row(report, rule)) } }
        }
    }
}

fn rule_row(report: &Report, rule: Rule) -> Markup {
    let status = match report.status(rule) {
        Status::Holds => "holds",
        Status::Violated => "violated",
        Status::Skipped => "skipped",
    };
    html! {
        tr class=(status) {
            th scope="row" { code { (rule.name()) } }
            td { span.tag { (status) } }
            td {
                (prose(about(rule).meaning))
                @if let Some(why) = report.skipped.get(&rule) {
                    " " em { "Skipped: " (prose(&shorten(&why.reason, 200))) "." }
                }
            }
        }
    }
}

/// The lines of the terminal's summary that the rest of the page does not have.
fn facts(report: &Report) -> Markup {
    let mut lines = summary::lines(report, false);
    lines.retain(|(heading, _)| !["violated", "skipped", "omitted", "verdict"].contains(heading));
    // Paths and notes can be many, so they come last.
    lines.order_by_key(|(heading, _)| ["warning", "note", "run"].iter().position(|h| h == heading));
    let rows = lines.iter().map(|(heading, line)| html! { dt { (heading) } dd { (shown(line)) } });
    let fitting = Room(LIST_BYTES).fill(rows);
    html! {
        section id="summary" {
            h2 { "Summary" }
            dl { @for row in &fitting { (row) } }
            (left_out(fitting.len(), lines.len(), "more line"))
        }
    }
}
