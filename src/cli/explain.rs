//! `crdtcheck explain`

use super::terminal;
use crate::checker::{Checker, Options};
use crate::error::Result;
use crate::report::about;
use crate::report::text::{self, BOLD};
use crate::rule::{Level, Rule};

/// Say what a rule means and show a small history that breaks it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crdtcheck explain causal_delivery")]
pub(super) struct Args {
    /// The rule; without it, all are listed
    rule: Option<Rule>,
}

impl Args {
    pub fn run(self) -> Result<u8> {
        let (style, mut out) = (terminal::style(), String::new());
        let Some(rule) = self.rule else {
            for rule in Rule::ALL {
                style.line(&mut out, (BOLD, &format!("{rule}: ")), about(rule).meaning);
            }
            return terminal::print(&out).map(|()| 0);
        };
        let about = about(rule);
        let level = match rule.default_level() {
            Level::Deny => "an error",
            Level::Warn => "a warning",
            Level::Allow => "off",
        };
        style.line(&mut out, (BOLD, &format!("{rule}: ")), about.meaning);
        out += &format!("\n    {}\n\n", about.formal);
        style.line(&mut out, (BOLD, "source: "), about.source);
        style.line(&mut out, (BOLD, "by default: "), level);
        out += "\nThis history breaks it:\n\n";
        out.extend((1..).zip(about.example.lines()).map(|(at, line)| format!("{at:4}  {line}\n")));

        // With the others off, nothing takes this rule's finding under its own.
        let others_off =
            Rule::ALL.into_iter().fold(Options::new(), |all, other| all.level(other, Level::Allow));
        let mut checker = Checker::named(
            "example",
            others_off.level(rule, rule.default_level().max(Level::Warn)),
        );
        checker.push_json(about.example)?;
        let report = checker.finish()?;
        out.extend(
            report.findings.first().map(|found| format!("\n{}", text::finding(found, &style))),
        );
        terminal::print(&out).map(|()| 0)
    }
}
