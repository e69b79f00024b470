//! Putting source text into findings, cut down to the part that a label speaks of.

use std::ops::Range;

use crate::collections::{HashMap, Index};
use crate::json::Scanner;
use crate::report::{Finding, Focus, Site};
use crate::trace::{OpIx, Position, Trace, Verbatim};

/// The most characters of a line that are shown.
const WIDTH: usize = 110;

/// `fetch` gives the text at some positions. An event without one is written out from the trace.
pub(crate) fn quote(
    findings: &mut [Finding],
    trace: &Trace,
    fetch: impl FnOnce(&[Position]) -> HashMap<Position, String>,
) {
    let position = |site: &Site| site.event.map(|event| trace.positions.get(event));
    let texts =
        fetch(&Vec::from_iter(findings.iter().flat_map(Finding::sites).filter_map(position)));
    for finding in findings {
        let Some((doc, _)) = finding.origin else { continue };
        let doc = &trace.docs[doc];
        for site in finding.sites_mut() {
            let rewritten = |focus: Focus| {
                let (node, index) = doc.find_event(site.event?)?;
                let step = doc.logs[node].events[index].step();
                let first = doc.ops_at(step).range().start;
                let only = if let Focus::Op(index) = focus { index } else { 0 };
                Some(doc.write_step(node, (step, None), &Verbatim(doc), &|op: OpIx| {
                    op.ix() == first + only
                }))
            };
            let text = position(site).and_then(|position| texts.get(&position).cloned());
            let found = text.as_deref().and_then(|text| locate(text, site.focus));
            let (text, found) = match (text, found, site.focus) {
                // The operation lies past what was fetched of a long line, so show it alone.
                (Some(text), None, Focus::Op(1..)) if text.ends_with('…') => {
                    (rewritten(site.focus), None)
                }
                (None, ..) => (rewritten(site.focus), None),
                (text, found, _) => (text, found),
            };
            let Some(text) = text else { continue };
            let focus = if let Focus::Op(_) = site.focus { Focus::Op(0) } else { site.focus };
            let found = found.or_else(|| locate(&text, focus)).unwrap_or(0..text.len());
            let (source, highlight) = window(&text, found);
            (site.source, site.highlight) = (Some(source), Some(highlight));
        }
    }
}

/// The bytes of `line` that `focus` means. The line may be cut short.
fn locate(line: &str, focus: Focus) -> Option<Range<usize>> {
    let mut members = Vec::new();
    let _ = Scanner::new(line.as_bytes()).members(|scanner, key| {
        scanner.peek();
        let (start, outcome) = (scanner.offset(), scanner.value());
        members.push((key.raw, start..if outcome.is_ok() { scanner.offset() } else { line.len() }));
        outcome.map(drop)
    });
    let member =
        |name: &str| members.iter().find(|(key, _)| *key == name.as_bytes()).map(|m| m.1.clone());
    match focus {
        Focus::Field(name) => member(name),
        Focus::Subject => {
            ["value", "values", "digest", "id", "ranges", "text"].into_iter().find_map(member)
        }
        Focus::Op(index) => member("op").or_else(|| {
            let start = member("ops")?.start;
            let mut ops = Vec::new();
            let _ = Scanner::new(&line.as_bytes()[start..]).items(|scanner| {
                scanner.peek();
                let from = start + scanner.offset();
                scanner.value().map(|op| ops.push(from..from + op.len()))
            });
            ops.get(index).cloned()
        }),
    }
}

/// `line` cut to [`WIDTH`] around the bytes `focus`, and the characters that those have become.
fn window(line: &str, focus: Range<usize>) -> (String, [usize; 2]) {
    let letters = Vec::from_iter(line.chars());
    let [from, to] = [focus.start, focus.end].map(|at| line[..at].chars().count());
    if letters.len() <= WIDTH {
        return (line.into(), [from, to]);
    }
    // The start of a line says whose event it is, so some of it stays.
    let head = 48.min(from);
    let skipped = if to < WIDTH { 0 } else { (from - head).min(letters.len() - WIDTH + 1) };
    let mut shown = letters[..head].to_vec();
    shown.extend((skipped > 1).then_some('…'));
    let shift = skipped.saturating_sub(1);
    shown.extend(&letters[head + if skipped > 1 { skipped } else { 0 }..]);
    let most = WIDTH.max((to - shift).min(WIDTH + 40));
    if shown.len() > most + 1 {
        shown.splice(most.., ['…']);
    }
    let highlight = [from - shift, (to - shift).min(shown.len())];
    (String::from_iter(shown), highlight)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_line_keeps_its_start_and_the_operation_at_fault() {
        let ops =
            Vec::from_iter((0..40).map(|n| format!(r#"{{"type":"add","id":{n},"value":"é"}}"#)));
        let line =
            format!(r#"{{"node":"a","event":"broadcast","id":1,"ops":[{}]}}"#, ops.join(","));
        for (index, op) in ops.iter().enumerate() {
            let (shown, [from, to]) = window(&line, locate(&line, Focus::Op(index)).unwrap());
            assert!(shown.starts_with(r#"{"node":"a""#) && shown.chars().count() <= WIDTH + 1);
            assert_eq!(String::from_iter(shown.chars().take(to).skip(from)), *op);
        }
    }
}
