//! `crdtcheck check`

use std::path::PathBuf;

use super::input::{InputFlags, load};
use super::output::OutputFlags;
use super::{signals, terminal};
use crate::checker::{Checker, Options};
use crate::collections::HashSet;
use crate::error::Result;
use crate::report::{Finding, PathVerdict, Report, Status, text};
use crate::rule::Rule;
use crate::trace::EventIx;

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
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    output: OutputFlags,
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
        rest.findings.retain(|finding| !announced.contains(&(finding.site.event, finding.rule)));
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
        options: Options,
        announced: &mut HashSet<(Option<EventIx>, Rule)>,
    ) -> Result<Checker> {
        let stop = signals::stop_flag()?;
        terminal::reassure("following; the report comes on Ctrl-C\n");
        let mut checker = Checker::new(options);
        checker.follow(&self.paths, stop, &mut |finding: &Finding| {
            if self.output.prints_text() {
                announced.insert((finding.site.event, finding.rule));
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
        announced.clear();
        Ok(again)
    }
}
