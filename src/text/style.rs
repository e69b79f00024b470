//! Colour and wrapping for a terminal.

use std::fmt::Write;

use unicode_width::UnicodeWidthStr;

use super::printable;

/// How text for people is laid out.
#[derive(Clone, Copy)]
pub(crate) struct Style {
    pub color: bool,
    /// The column at which sentences are wrapped. A log or a pipe gets each sentence on one line,
    /// so that it can be searched.
    pub width: Option<usize>,
    /// Whether a summary lists every rule.
    pub verbose: bool,
}

pub(crate) const RED: &str = "1;31";
pub(crate) const GREEN: &str = "1;32";
pub(crate) const YELLOW: &str = "1;33";
pub(crate) const CYAN: &str = "1;36";
pub(crate) const BOLD: &str = "1";
pub(crate) const DIM: &str = "2";

impl Style {
    pub const PLAIN: Style = Style { color: false, width: None, verbose: false };

    pub fn paint(&self, code: &str, text: &str) -> String {
        let text = printable(text);
        if self.color { format!("\x1b[{code}m{text}\x1b[0m") } else { text.into_owned() }
    }

    /// Appends `lead` and a sentence, wrapped under the sentence's start.
    pub fn line(&self, out: &mut String, (code, lead): (&str, &str), sentence: &str) {
        let (indent, sentence) = (printable(lead).width(), printable(sentence));
        out.push_str(&self.paint(code, lead));
        let mut column = indent;
        for (index, word) in sentence.split(' ').enumerate() {
            let columns = word.width();
            if index > 0 && self.width.is_some_and(|width| column + 1 + columns > width) {
                column = indent.min(16);
                let _ = write!(out, "\n{:column$}", "");
            } else if index > 0 {
                out.push(' ');
                column += 1;
            }
            out.push_str(word);
            column += columns;
        }
        out.push('\n');
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn wrapped(sentence: &str) -> String {
        let mut out = String::new();
        Style { width: Some(11), ..Style::PLAIN }.line(&mut out, (BOLD, "- "), sentence);
        out
    }

    #[test]
    fn a_wide_character_takes_two_columns_and_a_combining_one_none() {
        assert_eq!(wrapped("中中 中中 中中"), "- 中中 中中\n  中中\n");
        let accented = "e\u{301}".repeat(4);
        assert_eq!(wrapped(&format!("{accented} {accented}")).lines().count(), 1);
    }
}
