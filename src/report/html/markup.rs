//! Users' text on the page, and the budget of bytes. maud escapes whatever is not [`Markup`].

use maud::{Markup, PreEscaped, Render, html};

use crate::text::{printable, shorten};

/// No one string takes more characters than this, whatever a report holds.
const LONGEST: usize = 1500;

/// Users' text, shortened and with its control characters written out.
pub(super) fn visible(text: &str) -> String {
    printable(&shorten(text, LONGEST)).into_owned()
}

/// [`visible`] text for an element's content.
pub(super) fn shown(text: &str) -> Markup {
    // A page can be printed to a CI log, where `##[` would start a command.
    PreEscaped(visible(text).render().0.replace('#', "&#35;"))
}

/// A sentence of ours, in which backticks mark code. They may be a user's, so an odd one stays.
pub(super) fn prose(text: &str) -> Markup {
    let text = shorten(text, LONGEST);
    if text.matches('`').count() % 2 == 1 {
        return shown(&text);
    }
    html! {
        @for (index, piece) in text.split('`').enumerate() {
            @if index % 2 == 1 { code { (shown(piece)) } } @else { (shown(piece)) }
        }
    }
}

/// JSON that cannot end the `script` element that holds it.
pub(super) fn data(value: &serde_json::Value) -> Markup {
    let json = value.to_string().replace('<', "\\u003c").replace('#', "\\u0023");
    html! { script type="application/json" { (PreEscaped(json)) } }
}

/// The bytes that are left for a part of the page.
pub(super) struct Room(pub usize);

impl Room {
    pub fn take(&mut self, part: Markup) -> Option<Markup> {
        self.0 = self.0.checked_sub(part.0.len())?;
        Some(part)
    }

    /// As many of the first `parts` as fit.
    pub fn fill(&mut self, parts: impl Iterator<Item = Markup>) -> Vec<Markup> {
        Vec::from_iter(parts.map_while(|part| self.take(part)))
    }
}
