//! One finding on the page.

use maud::{Markup, html};

use super::markup::{prose, shown};
use crate::collections::Sort;
use crate::report::{Diff, DiffSide, Finding, Site, text};

/// How many sentences and lines of one finding are shown. Only a forged report has more.
const MAX_ITEMS: usize = 40;
/// How many findings are unfolded at first.
const OPEN: usize = 3;

/// `number` counts the page's findings from 1.
pub(super) fn render(finding: &Finding, number: usize, figure: Option<Markup>) -> Markup {
    let (severity, site) = (finding.severity.name(), &finding.site);
    let reasons = Vec::from_iter(text::reasons(finding).take(MAX_ITEMS));
    html! {
        details class={ "finding " (severity) } id={ "finding-" (number) } open[number <= OPEN] {
            summary {
                span.tag { (severity) } " "
                code { (finding.rule.name()) } " "
                span.place { (shown(&site.file)) ":" (site.line) }
                h3 { (shown(&text::headline(finding))) }
            }
            (figure.unwrap_or_default())
            div.account {
                @if let Some(sides) = &finding.diff { (diff(sides)) }
                @if !reasons.is_empty() {
                    ul { @for reason in reasons { li { (shown(reason)) } } }
                }
                (sources(finding))
                @if let Some(rules) = text::consequences(finding) {
                    p { b { "Led to" } " " (shown(&rules)) }
                }
                @if !finding.help.is_empty() { p { b { "Help" } " " (prose(&finding.help)) } }
            }
        }
        "\n"
    }
}

fn diff(Diff { expected, observed, .. }: &Diff) -> Markup {
    let row = |side: &DiffSide, differing: Markup| {
        html! {
            dt { (shown(&side.name)) }
            dd { code { (shown(&side.before)) (differing) (shown(&side.after)) } }
        }
    };
    html! {
        dl.diff {
            (row(expected, html! { ins { (shown(&expected.differing)) } }))
            (row(observed, html! { del { (shown(&observed.differing)) } }))
        }
    }
}

fn sources(finding: &Finding) -> Markup {
    let mut sites = Vec::from_iter(finding.sites().take(MAX_ITEMS).zip(0..));
    sites.order_by_key(|(site, _)| (site.file != finding.site.file, &site.file, site.line));
    let mark_of = |site: &Site| {
        finding.diagram.as_ref()?.marks.iter().position(|mark| mark.cited == site.cited())
    };
    html! {
        ol.sources {
            @for in_file in sites.chunk_by(|(one, _), (next, _)| one.file == next.file) {
                @let file = &in_file[0].0.file;
                @if *file != finding.site.file { li.file { (shown(file)) } }
                @for &(site, index) in in_file {
                    li class=(if index == 0 { "fault" } else { "witness" }) {
                        span.number data-event=[mark_of(site)] { (site.line) }
                        code { (highlighted(site)) }
                        em { (shown(&site.label)) }
                    }
                }
            }
        }
    }
}

fn highlighted(site: &Site) -> Markup {
    let source = site.source.as_deref().unwrap_or("…");
    let [from, to] = site.highlight.unwrap_or_default();
    let offset = |letters| source.char_indices().nth(letters).map_or(source.len(), |(at, _)| at);
    let (from, to) = (offset(from), offset(to.max(from)));
    html! { (shown(&source[..from])) mark { (shown(&source[from..to])) } (shown(&source[to..])) }
}
