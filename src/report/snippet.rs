//! A finding's source lines with their labels, drawn by miette.
//!
//! miette is given only the quoted lines, each of which knows its own file and number.

use std::fmt;
use std::ops::Range;

use miette::{
    Diagnostic, GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteError,
    MietteSpanContents, SourceCode, SourceSpan, SpanContents,
};
use unicode_width::UnicodeWidthStr;

use super::Finding;
use super::text::Style;
use crate::text::printable;

/// The columns left of a source line, for numbers of up to seven digits.
const GUTTER: usize = 12;

#[derive(Debug)]
struct Line {
    file: String,
    number: u64,
    range: Range<usize>,
}

#[derive(Debug, Default)]
struct Quotes {
    text: String,
    lines: Vec<Line>,
    labels: Vec<LabeledSpan>,
}

pub(super) fn render(finding: &Finding, style: &Style) -> String {
    let mut sites = Vec::from_iter(finding.sites());
    sites.sort_by_key(|site| (site.file != finding.site.file, &site.file, site.line));
    let mut quotes = Quotes::default();
    for site in sites {
        let source = site.source.as_deref().unwrap_or("…");
        let [from, to] = site.highlight.unwrap_or([0, usize::MAX]);
        let part = |from, to| {
            printable(&String::from_iter(source.chars().take(to).skip(from))).into_owned()
        };
        let mut parts = [part(0, from), part(from, to), part(to.max(from), usize::MAX)];
        if let Some(width) = style.width {
            fit(&mut parts, width.saturating_sub(GUTTER), site.label.width());
        }
        let (from, to) = (parts[0].len(), parts[0].len() + parts[1].len());
        let (start, file) = (quotes.text.len(), printable(&site.file).into_owned());
        let line = parts.concat() + "\n";
        let is_same = |last: &&Line| {
            (&last.file, last.number) == (&file, site.line)
                && quotes.text[last.range.clone()] == line
        };
        let start = match quotes.lines.last().filter(is_same) {
            Some(same) => same.range.start,
            None => {
                quotes.text += &line;
                quotes.lines.push(Line {
                    file,
                    number: site.line,
                    range: start..quotes.text.len(),
                });
                start
            }
        };
        let label = printable(&site.label).into_owned();
        quotes.labels.push(LabeledSpan::new(Some(label), start + from, to.saturating_sub(from)));
    }

    let theme =
        if style.color { GraphicalTheme::unicode() } else { GraphicalTheme::unicode_nocolor() };
    let handler = GraphicalReportHandler::new_themed(theme).with_context_lines(0).with_links(false);
    let mut drawn = String::new();
    let _ = handler.render_report(&mut drawn, &quotes);
    join_boxes(&drawn, &quotes)
}

/// Shortens the text before, in and after a highlight, so that the line and its label fit.
fn fit([before, focus, after]: &mut [String; 3], columns: usize, label: usize) {
    cut(focus, columns.saturating_sub(label + 4).max(8) * 2);
    cut(focus, columns * 3 / 4);
    // The label hangs from the middle of the highlight.
    let needed = (focus.width() + 1).max(focus.width() / 2 + label + 4);
    cut(before, columns.saturating_sub(needed));
    cut(after, columns.saturating_sub(before.width() + focus.width()));
}

fn cut(text: &mut String, columns: usize) {
    if text.width() > columns.max(1) {
        while text.width() >= columns && text.pop().is_some() {}
        text.push('…');
    }
}

/// miette draws a box for each line. One box for each file reads better and is half as tall.
fn join_boxes(drawn: &str, quotes: &Quotes) -> String {
    let width = quotes.lines.iter().map(|line| line.number.to_string().len()).max().unwrap_or(1);
    let (mut out, mut boxes) = (String::new(), 0_usize);
    let mut rows = drawn.lines().skip_while(|row| !row.contains('╭')).peekable();
    while let Some(row) = rows.next() {
        let is_top = row.trim_start().starts_with('╭');
        boxes += usize::from(is_top);
        let line = |back| boxes.checked_sub(back).and_then(|index| quotes.lines.get(index));
        let Some(current) = line(1) else { break };
        let indent = " ".repeat(1 + width - current.number.to_string().len());
        if is_top && line(2).is_none_or(|previous| previous.file != current.file) {
            let corner = if boxes == 1 { '╭' } else { '├' };
            out +=
                &format!("{:1$}{corner}─[{2}:{3}]\n", "", width + 3, current.file, current.number);
        } else if !is_top && (!row.trim_start().starts_with("╰──") || rows.peek().is_none()) {
            out += &format!("{indent}{}\n", row.trim_end());
        }
    }
    out
}

impl SourceCode for Quotes {
    fn read_span<'a>(
        &'a self,
        span: &SourceSpan,
        _: usize,
        _: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        // Refusing a span over two lines keeps miette from taking them for neighbours.
        let line = self.lines.iter().find(|line| line.range.contains(&span.offset()));
        let line = line.filter(|line| span.offset() + span.len() <= line.range.end);
        let Line { file, number, range } = line.ok_or(MietteError::OutOfBounds)?;
        let (text, index) =
            (self.text[range.clone()].as_bytes(), number.saturating_sub(1) as usize);
        Ok(Box::new(MietteSpanContents::new_named(
            file.clone(),
            text,
            range.clone().into(),
            index,
            0,
            1,
        )))
    }
}

impl Diagnostic for Quotes {
    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(self)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(self.labels.iter().cloned()))
    }
}

impl fmt::Display for Quotes {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        Ok(())
    }
}

impl std::error::Error for Quotes {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_narrow_terminal_gets_lines_and_labels_that_fit() {
        let source = format!(r#"{{"node":"alice","event":"read","value":"{}"}}"#, "中".repeat(50));
        let finding = serde_json::json!({
            "rule": "sec_convergence", "severity": "error", "doc": null, "message": "",
            "file": "t", "line": 1234567, "label": "alice reads this", "source": source, "highlight": [39, 91],
        });
        let style = Style { color: false, width: Some(60) };
        let drawn = render(&serde_json::from_value(finding).unwrap(), &style);
        assert!(drawn.lines().all(|line| line.width() <= 60), "{drawn}");
        assert!(drawn.contains("中中") && drawn.contains("alice reads this"), "{drawn}");
    }
}
