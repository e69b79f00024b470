//! The only ways in which users' text gets into the page.

use crate::text::{printable, shorten};

/// No one string takes more characters than this, whatever a report holds.
const LONGEST: usize = 1500;

/// For an element's content or a quoted attribute.
pub(super) fn escape(text: &str) -> String {
    let mut safe = String::with_capacity(text.len().min(LONGEST));
    for letter in visible(text).chars() {
        match letter {
            '&' => safe.push_str("&amp;"),
            '<' => safe.push_str("&lt;"),
            '>' => safe.push_str("&gt;"),
            '"' => safe.push_str("&#34;"),
            // A page can be printed to a CI log, where `##[` would start a command.
            '#' => safe.push_str("&#35;"),
            _ => safe.push(letter),
        }
    }
    safe
}

/// For the script, which sets it as an element's text.
pub(super) fn visible(text: &str) -> String {
    printable(&shorten(text, LONGEST)).into_owned()
}

/// A sentence of ours, in which backticks mark code. They may be a user's, so an odd one stays.
pub(super) fn prose(text: &str) -> String {
    let escaped = escape(text);
    let pieces = Vec::from_iter(escaped.split('`'));
    if pieces.len() % 2 == 0 {
        return escaped;
    }
    String::from_iter(pieces.chunks(2).map(|pair| match pair {
        [plain, code] => format!("{plain}<code>{code}</code>"),
        _ => pair.concat(),
    }))
}

/// JSON that cannot end the `script` element that holds it.
pub(super) fn data(value: &serde_json::Value) -> String {
    let json = value.to_string().replace('<', "\\u003c").replace('#', "\\u0023");
    format!("<script type=\"application/json\">{json}</script>")
}

/// The bytes that are left for a part of the page.
pub(super) struct Room(pub usize);

impl Room {
    pub fn take(&mut self, html: String) -> Option<String> {
        self.0 = self.0.checked_sub(html.len())?;
        Some(html)
    }

    /// As many of the first `items` as fit.
    pub fn fill(&mut self, items: impl Iterator<Item = String>) -> Vec<String> {
        Vec::from_iter(items.map_while(|html| self.take(html)))
    }
}
