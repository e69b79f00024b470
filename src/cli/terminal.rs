//! Standard output and error: colour, width, closed pipes and the progress bar.

use std::borrow::Cow;
use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::error::{Error, Result};
use crate::report::github::{BACKSLASH_ESCAPES, defuse};
use crate::report::text;
use crate::text::Style;

/// An input that is read in less time than this gets no progress bar.
const PATIENCE: Duration = Duration::from_millis(400);

fn is_set(variable: &str) -> bool {
    std::env::var_os(variable).is_some_and(|value| !value.is_empty())
}

fn style_for(is_terminal: bool) -> Style {
    let is_dumb = std::env::var_os("TERM").is_some_and(|term| term == "dumb");
    let is_forced =
        is_set("CLICOLOR_FORCE") && std::env::var_os("CLICOLOR_FORCE") != Some("0".into());
    let width = terminal_size::terminal_size().map_or(100, |(width, _)| usize::from(width.0));
    Style {
        color: !is_set("NO_COLOR") && (is_forced || is_terminal && !is_dumb),
        width: is_terminal.then_some(width.clamp(40, 120)),
        verbose: false,
    }
}

pub(super) fn style() -> Style {
    style_for(io::stdout().is_terminal())
}

pub(super) fn error_style() -> Style {
    style_for(io::stderr().is_terminal())
}

/// A reader that has gone away, as `head` does, is no error.
pub(super) fn unless_closed(outcome: io::Result<()>) -> Result<()> {
    match outcome {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::io("write to it", "standard output", &cause))
        }
        _ => Ok(()),
    }
}

/// In a GitHub Actions job, the runner obeys commands in whatever is printed.
fn inert(text: &str) -> Cow<'_, str> {
    if is_set("GITHUB_ACTIONS") { defuse(text, BACKSLASH_ESCAPES) } else { text.into() }
}

pub(super) fn print(text: &str) -> Result<()> {
    print_verbatim(&inert(text))
}

pub(super) fn print_verbatim(text: &str) -> Result<()> {
    let mut out = io::stdout().lock();
    unless_closed(out.write_all(text.as_bytes()).and_then(|()| out.flush()))
}

/// Writes to standard error, where a failure has nowhere left to be told.
pub(super) fn tell(text: &str) {
    let _ = io::stderr().write_all(inert(text).as_bytes());
}

/// Tells a person who would otherwise wait in silence; a log gets nothing.
pub(super) fn reassure(text: &str) {
    if io::stderr().is_terminal() {
        tell(text);
    }
}

pub(super) fn complain(error: &Error) {
    tell(&text::error(error, &error_style()));
}

/// A bar that appears once the input proves long, and goes when dropped.
pub(super) struct Progress(ProgressBar);

impl Progress {
    /// `None` unless standard error is a terminal.
    pub fn new(total_bytes: impl FnOnce() -> Option<u64>) -> Option<Self> {
        let total = io::stderr().is_terminal().then(total_bytes)?;
        let template = match total {
            Some(_) => "checking {wide_bar} {bytes}/{total_bytes}, {eta} left",
            None => "checking {spinner} {bytes}",
        };
        let bar = ProgressBar::with_draw_target(total, ProgressDrawTarget::hidden());
        Some(Self(bar.with_style(ProgressStyle::with_template(template).ok()?)))
    }

    pub fn counter(&self) -> Arc<dyn Fn(u64) + Send + Sync> {
        let (bar, start) = (self.0.clone(), Instant::now());
        Arc::new(move |bytes| {
            if bar.is_hidden() && !bar.is_finished() && start.elapsed() > PATIENCE {
                bar.set_draw_target(ProgressDrawTarget::stderr());
            }
            bar.inc(bytes);
        })
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
