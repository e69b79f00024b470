//! `crdtcheck shrink`

use std::num::NonZero;
use std::path::PathBuf;

use super::input::{InputFlags, load};
use super::output::{FOR_PEOPLE, check_writable, write_file};
use super::terminal;
use crate::error::{Error, Result};
use crate::report::text::BOLD;
use crate::shrink::{Extent, Wishes, shrink};
use crate::text::{count, grouped};

const PROJECTED: &str = "the read was projected onto the elements that the finding is about, so the \
                         implementation may answer these few messages differently; \
                         --whole-read keeps all";

/// Cut a failing trace down to what one finding needs
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  crdtcheck shrink run.jsonl -o small.jsonl
  crdtcheck shrink logs/ --finding 2 --redact -o report.jsonl")]
pub(super) struct Args {
    /// Files, folders, or - for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Where to write the small trace; - is standard output
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    /// Which finding, counted from 1 in the order that `check` lists them [default: the first error]
    #[arg(long, value_name = "N")]
    finding: Option<NonZero<usize>>,
    /// Replace names, values and the strings in ids, keeping the finding
    #[arg(long)]
    redact: bool,
    /// Keep a wrong read of an RGA as it was, with every message that it rests on
    #[arg(long)]
    whole_read: bool,
    #[command(flatten)]
    input: InputFlags,
}

impl Args {
    pub fn run(self) -> Result<u8> {
        check_writable(&self.output, &self.paths)?;
        let mut options = self.input.options()?;
        // `check` numbers the findings that it shows, and which those are depends on its limit.
        options.max_findings = self.finding.map_or(0, NonZero::get).max(FOR_PEOPLE);
        let mut checker = load(options, &self.paths)?;
        let findings = checker.report()?.findings;
        let finding = match self.finding {
            Some(number) => findings.get(number.get() - 1),
            None => findings.iter().find(|finding| finding.is_error()).or(findings.first()),
        };
        let finding = finding.ok_or_else(|| match findings.len() {
            0 => Error::new("the trace has no finding, so there is nothing to shrink"),
            found => Error::new(format!("the trace has only {}", count(found, "finding"))),
        })?;
        let shrunk =
            shrink(&checker, finding, Wishes { redact: self.redact, whole_read: self.whole_read })?;
        if self.output.as_os_str() == "-" {
            if shrunk.extent == Extent::Projected {
                terminal::tell(&format!("note: {PROJECTED}\n"));
            }
            return terminal::print(&shrunk.text).map(|()| 0);
        }
        write_file(&self.output, &mut |out| out.write_all(shrunk.text.as_bytes()))?;
        let extent = match shrunk.extent {
            Extent::Minimal => "no message can go",
            Extent::Past => "what remains is the causal past of what the implementation answered",
            Extent::Projected => PROJECTED,
        };
        let sentence = format!(
            "{}: {} of {} still break {}; {extent}",
            self.output.display(),
            grouped(shrunk.events as u64),
            count(checker.trace.events, "event"),
            finding.rule
        );
        let mut out = String::new();
        terminal::style().line(&mut out, (BOLD, "wrote "), &sentence);
        terminal::print(&out).map(|()| 0)
    }
}
