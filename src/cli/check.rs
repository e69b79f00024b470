//! `crdtcheck check`

use std::hash::BuildHasher;
use std::path::PathBuf;

use super::input::{InputFlags, load};
use super::output::OutputFlags;
use super::{signals, terminal};
use crate::checker::{Checker, Options};
use crate::collections::HashSet;
use crate::error::Result;
use crate::report::{Finding, PathVerdict, Report, Status, text};
use crate::rule::Rule;

/// Past this many findings printed early, the report may show one a second time.
const MAX_ANNOUNCED: usize = 100_000;

/// Judge recorded histories
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  crdtcheck check run.jsonl
  crdtcheck check logs/ --root /fields --skip-other-lines
  crdtcheck check run.jsonl.gz --format sarif -o report.sarif
  my-app | crdtcheck check - --follow")]
pub(super) struct Args {
    /// Files, folders, or - for standard input; together they are one run
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Judge each path as a run of its own, and carry on past unreadable ones
    #[arg(long, conflicts_with = "follow")]
    each: bool,
    /// Keep reading as the input grows; the report comes at its end or on Ctrl-C
    #[arg(long, short)]
    follow: bool,
    /// With --follow, the memory for remembering `state` events, as in 64M or 2G [default: 128M]
    #[arg(long, value_name = "SIZE", requires = "follow", value_parser = size)]
    remember: Option<usize>,
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    output: OutputFlags,
}

/// Bytes, from a number with K, M or G for powers of 1024.
fn size(text: &str) -> Result<usize, &'static str> {
    let unit = text.trim_start_matches(|letter: char| letter.is_ascii_digit());
    let shift = match &*unit.trim_start().to_ascii_uppercase() {
        "" | "B" => Some(0),
        "K" | "KB" | "KIB" => Some(10),
        "M" | "MB" | "MIB" => Some(20),
        "G" | "GB" | "GIB" => Some(30),
        _ => None,
    };
    let number = text[..text.len() - unit.len()].parse::<usize>().ok();
    match number.zip(shift).and_then(|(number, shift)| number.checked_mul(1 << shift)) {
        None => Err("it must be a whole number with K, M or G, as in 128M"),
        Some(..0x1_0000) => Err("it must be at least 64K"),
        Some(bytes) => Ok(bytes),
    }
}

/// Names a finding, although a rotation may rename its file and a monitor numbers events anew.
fn key(finding: &Finding) -> (u64, Rule) {
    let facts = (&finding.doc, &finding.site.node, finding.site.line, &finding.message);
    (foldhash::quality::FixedState::default().hash_one(facts), finding.rule)
}

impl Args {
    pub fn run(self) -> Result<u8> {
        let config = self.input.config_path();
        self.output.prepare(&Vec::from_iter(self.paths.iter().cloned().chain(config.clone())))?;
        let mut announced = HashSet::default();
        let outcome = self.input.options().and_then(|mut options| {
            options.max_findings = self.output.max_findings();
            let mut checker = match (self.each, self.follow) {
                (true, _) => return Ok((self.each(&options), None)),
                (_, true) => self.follow(options, &mut announced)?,
                _ => load(options, &self.paths)?,
            };
            Ok((checker.report()?, Some(checker)))
        });
        let (mut report, checker) = outcome.unwrap_or_else(|error| (Report::failure(error), None));
        report.notes.extend(config.map(|path| format!("settings come from {}", path.display())));
        let is_undone = |&(_, rule): &(_, Rule)| report.status(rule) != Status::Violated;
        if announced.iter().any(is_undone) {
            report.warnings.push("later lines undid a finding printed above".into());
        }
        let mut rest = report.clone();
        rest.findings.retain(|finding| !announced.contains(&key(finding)));
        let code = self.output.emit_after(&report, checker.as_ref(), rest);
        // The process ends now, and freeing a large trace piece by piece would only delay that.
        std::mem::forget(checker);
        code
    }

    fn each(&self, options: &Options) -> Report {
        let mut all = Report::empty();
        for path in &self.paths {
            let outcome = load(options.clone(), std::slice::from_ref(path))
                .and_then(|checker| self.output.report_on_part(checker, &all));
            let mut report =
                outcome.unwrap_or_else(|error| Report::failure(error.in_file(path.display())));
            report
                .runs
                .push(PathVerdict { path: path.display().to_string(), verdict: report.verdict });
            // Events are numbered within a run, so across runs only files and lines can sort.
            report.findings.iter_mut().for_each(|finding| finding.site.event = None);
            all.absorb(report);
        }
        all.tidy(options.max_findings);
        all
    }

    fn follow(
        &self,
        mut options: Options,
        announced: &mut HashSet<(u64, Rule)>,
    ) -> Result<Checker> {
        options.remember = self.remember.unwrap_or(options.remember);
        let stop = signals::stop_flag()?;
        terminal::reassure("following; the report comes on Ctrl-C\n");
        let mut checker = Checker::new(options);
        checker.follow(&self.paths, stop, &mut |finding: &Finding| {
            if self.output.prints_text() {
                announced.extend((announced.len() < MAX_ANNOUNCED).then(|| key(finding)));
                let _ = terminal::print(&(text::finding(finding, &terminal::style()) + "\n"));
            } else {
                terminal::tell(&(text::finding(finding, &terminal::error_style()) + "\n"));
            }
        })?;
        let again = checker.loader.is_out_of_order.then(|| checker.read_again(None)).flatten();
        let Some(again) = again.transpose()? else { return Ok(checker) };
        terminal::tell(
            "lines came after later ones, so the report is on a new reading of the files\n",
        );
        Ok(again)
    }
}
