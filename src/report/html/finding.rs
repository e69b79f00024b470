//! One finding on the page.

use super::markup::{escape, prose};
use crate::report::{Diff, Finding, Site, text};

/// How many sentences and lines of one finding are shown. Only a forged report has more.
const MAX_ITEMS: usize = 40;

/// The start of a finding's element, up to where its diagram goes.
pub(super) fn opening(finding: &Finding, number: usize, is_open: bool) -> String {
    let (severity, site) = (finding.severity.name(), &finding.site);
    format!(
        "<details class=\"finding {severity}\" id=\"finding-{number}\"{}><summary>\
         <span class=\"tag\">{severity}</span> <code>{}</code> <span class=\"place\">{}:{}</span>\
         <h3>{}</h3></summary>\n",
        if is_open { " open" } else { "" },
        finding.rule,
        escape(&site.file),
        site.line,
        escape(&text::headline(finding)),
    )
}

/// The rest of the element.
pub(super) fn account(finding: &Finding) -> String {
    let mut out = String::from("<div class=\"account\">");
    out.extend(finding.diff.iter().map(diff));
    let reasons = text::reasons(finding).take(MAX_ITEMS);
    let reasons = String::from_iter(reasons.map(|reason| format!("<li>{}</li>", escape(reason))));
    out.extend((!reasons.is_empty()).then(|| format!("<ul>{reasons}</ul>")));
    out += &sources(finding);
    let led_to = text::consequences(finding);
    out.extend(led_to.map(|rules| format!("<p><b>Led to</b> {}</p>", escape(&rules))));
    if !finding.help.is_empty() {
        out += &format!("<p><b>Help</b> {}</p>", prose(&finding.help));
    }
    out + "</div></details>\n"
}

fn diff(diff: &Diff) -> String {
    let sides = [(&diff.expected, "ins"), (&diff.observed, "del")].map(|(side, tag)| {
        let [name, before, differing, after] =
            [&side.name, &side.before, &side.differing, &side.after].map(|part| escape(part));
        format!("<dt>{name}</dt><dd><code>{before}<{tag}>{differing}</{tag}>{after}</code></dd>")
    });
    format!("<dl class=\"diff\">{}</dl>", sides.concat())
}

fn sources(finding: &Finding) -> String {
    let mut sites = Vec::from_iter(finding.sites().take(MAX_ITEMS).zip(0..));
    sites.sort_by_key(|(site, _)| (site.file != finding.site.file, &site.file, site.line));
    let mut file = &finding.site.file;
    let rows = sites.into_iter().map(|(site, index)| {
        let is_new_file = std::mem::replace(&mut file, &site.file) != &site.file;
        let heading = is_new_file.then(|| format!("<li class=\"file\">{}</li>", escape(file)));
        let mut marks = finding.diagram.iter().flat_map(|diagram| &diagram.marks);
        let mark = marks.position(|mark| mark.cited == site.cited());
        let mark = mark.map(|index| format!(" data-event=\"{index}\"")).unwrap_or_default();
        format!(
            "{}<li class=\"{}\"><span class=\"number\"{mark}>{}</span><code>{}</code><em>{}</em></li>",
            heading.unwrap_or_default(),
            if index == 0 { "fault" } else { "witness" },
            site.line,
            highlighted(site),
            escape(&site.label)
        )
    });
    format!("<ol class=\"sources\">{}</ol>", String::from_iter(rows))
}

fn highlighted(site: &Site) -> String {
    let source = site.source.as_deref().unwrap_or("…");
    let [from, to] = site.highlight.unwrap_or_default();
    let offset = |letters| source.char_indices().nth(letters).map_or(source.len(), |(at, _)| at);
    let (from, to) = (offset(from), offset(to.max(from)));
    let [before, meant, after] = [&source[..from], &source[from..to], &source[to..]].map(escape);
    format!("{before}<mark>{meant}</mark>{after}")
}
