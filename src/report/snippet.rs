//! A finding's source lines, each with an underline and a label.
//!
//! miette and its like take a whole source and spans in it. A finding has only a few lines, far
//! apart and from several files, and miette would draw a box around each. It would also be the
//! largest dependency of a library user who only prints a report. So the lines are drawn here.

use unicode_width::UnicodeWidthStr;

use super::{Finding, Site};
use crate::collections::Sort;
use crate::text::{CYAN, DIM, RED, Style, YELLOW, printable};

/// The columns left of a source line, for numbers of up to seven digits.
const GUTTER: usize = 12;
/// Outside a terminal, lines are cut here. Only a forged report has one so long.
const WIDEST: usize = 4000;

pub(super) fn render(finding: &Finding, style: &Style) -> String {
    let mut sites = Vec::from_iter(finding.sites().enumerate());
    sites.order_by_key(|(_, site)| (site.file != finding.site.file, &site.file, site.line));
    let digits = finding.sites().map(|site| site.line.to_string().len()).max().unwrap_or(1);
    let margin = " ".repeat(digits + 3);
    let (mut out, mut file, mut quoted) = (String::new(), None, None);
    for (index, site) in sites {
        if file != Some(&site.file) {
            let corner = if file.is_none() { '╭' } else { '├' };
            out += &format!("{margin}{corner}─[{}:{}]\n", printable(&site.file), site.line);
            (file, quoted) = (Some(&site.file), None);
        }
        let parts = split_at_highlight(site, style);
        let line = (site.line, parts.concat());
        // Several labels on one line share its text.
        if quoted.as_ref() != Some(&line) {
            let number = style.paint(DIM, &format!("{:digits$}", site.line));
            out += &format!("  {number} │ {}\n", line.1.trim_end());
            quoted = Some(line);
        }
        let color = match index {
            0 if finding.is_error() => RED,
            0 => YELLOW,
            _ => CYAN,
        };
        for (indent, row) in pointer(parts[0].width(), parts[1].width(), &site.label) {
            out += &format!("{margin}· {:indent$}{}\n", "", style.paint(color, row.trim_end()));
        }
    }
    out + &margin + "╰────\n"
}

/// The underline and the label that hangs from its middle, each with the column where it starts.
fn pointer(start: usize, columns: usize, label: &str) -> [(usize, String); 2] {
    let (left, right) = (columns / 2, columns.saturating_sub(columns / 2 + 1));
    let underline = format!("{}┬{}", "─".repeat(left), "─".repeat(right));
    [(start, underline), (start + left, format!("╰── {label}"))]
}

/// The text before, in and after the highlight, as it is shown.
fn split_at_highlight(site: &Site, style: &Style) -> [String; 3] {
    let source = site.source.as_deref().unwrap_or("…");
    let [from, to] = site.highlight.unwrap_or([0, usize::MAX]);
    let part =
        |from, to| printable(&String::from_iter(source.chars().take(to).skip(from))).into_owned();
    let mut parts = [part(0, from), part(from, to), part(to.max(from), usize::MAX)];
    let columns = style.width.map_or(WIDEST, |width| width.saturating_sub(GUTTER));
    fit(&mut parts, columns, printable(&site.label).width());
    parts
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
    if text.width() <= columns.max(1) {
        return;
    }
    let ends = Vec::from_iter(text.char_indices().map(|(at, _)| at));
    let fitting = ends.partition_point(|&end| text[..end].width() < columns);
    text.truncate(ends[fitting.saturating_sub(1)]);
    text.push('…');
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn drawn(mut finding: Value, width: Option<usize>) -> String {
        (finding["rule"], finding["severity"]) = (json!("sec_convergence"), json!("error"));
        (finding["file"], finding["message"]) = (json!("t"), json!(""));
        render(&serde_json::from_value(finding).unwrap(), &Style { width, ..Style::PLAIN })
    }

    #[test]
    fn a_narrow_terminal_gets_lines_and_labels_that_fit() {
        let source = format!(r#"{{"node":"alice","event":"read","value":"{}"}}"#, "中".repeat(50));
        let finding = json!({"line": 1234567, "label": "alice reads this", "source": source, "highlight": [39, 91]});
        let drawn = drawn(finding, Some(60));
        assert!(drawn.lines().all(|line| line.width() <= 60), "{drawn}");
        assert!(drawn.contains("中中") && drawn.contains("alice reads this"), "{drawn}");
    }

    #[test]
    fn labels_on_one_line_share_it_and_point_at_the_right_columns() {
        let other =
            json!({"file": "t", "line": 7, "label": "b", "source": "中 xyz", "highlight": [2, 5]});
        let finding = json!({"line": 7, "label": "a", "source": "中 xyz", "highlight": [0, 1], "related": [other]});
        let expected = [
            "    ╭─[t:7]",
            "  7 │ 中 xyz",
            "    · ─┬",
            "    ·  ╰── a",
            "    ·    ─┬─",
            "    ·     ╰── b",
            "    ╰────",
        ];
        assert_eq!(Vec::from_iter(drawn(finding, None).lines()), expected);
    }

    #[test]
    fn a_saved_report_with_an_enormous_line_is_cut() {
        let finding = json!({"line": 1, "source": "x".repeat(200_000), "highlight": [100_000, 0]});
        assert!(drawn(finding, None).len() < 4 * WIDEST);
    }
}
