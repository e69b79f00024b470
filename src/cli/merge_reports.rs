//! `crdtcheck merge-reports`

use std::io::{BufReader, Read};
use std::path::PathBuf;

use super::output::OutputFlags;
use super::split::json_values;
use crate::error::{Error, Result};
use crate::input::{Remarks, Source, files};
use crate::report::{FORMAT, Report, Verdict};

/// Combine JSON reports on different documents into one verdict and exit code
#[derive(clap::Args)]
#[command(after_help = "\
Each document must have been checked whole, by exactly one of the reports.

Example:
  crdtcheck merge-reports parts/ --format junit -o junit.xml")]
pub(super) struct Args {
    /// Files or folders of reports, or - for standard input; a file may hold several
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Files or folders from `split --remarks`, one for each run of `split`; the report gets them
    #[arg(long, value_name = "PATH")]
    remarks: Vec<PathBuf>,
    #[command(flatten)]
    output: OutputFlags,
}

impl Args {
    pub fn run(self) -> Result<u8> {
        self.output.prepare(&[&self.paths[..], &self.remarks].concat())?;
        self.output.emit(&self.merge().unwrap_or_else(Report::failure), None)
    }

    fn merge(&self) -> Result<Report> {
        let (mut all, sources) = (Report::empty(), files(&self.paths)?);
        for source in sources.iter().map(Source::file) {
            absorb_all(&source, &mut all).map_err(|error| error.in_file(&source.name))?;
        }
        if sources.is_empty() {
            return Err(Error::new("there are no reports in the input"));
        }
        absorb_remarks(json_values(&self.remarks, "the remarks of `split`")?, &mut all);
        all.tidy(self.output.max_findings());
        Ok(all)
    }
}

fn absorb_remarks(tasks: Vec<Remarks>, all: &mut Report) {
    let mut unmatched = tasks.first().map(|first| first.unmatched.clone()).unwrap_or_default();
    for remarks in tasks {
        unmatched.retain(|warning| remarks.unmatched.contains(warning));
        remarks.errors.into_iter().for_each(|error| all.absorb(Report::failure(error)));
        all.warnings.extend(remarks.warnings);
        all.notes.extend(remarks.notes);
        all.counts.skipped_lines = all.counts.skipped_lines.saturating_add(remarks.skipped_lines);
    }
    all.warnings.extend(unmatched);
}

fn absorb_all(source: &Source, all: &mut Report) -> Result<()> {
    let text = source.content().map_err(|cause| Error::io("read it", &source.name, &cause))?;
    let mut text = BufReader::new(text);
    let mut head = Vec::new();
    // A failure here comes up again in the parser, with its cause.
    let _ = text.by_ref().take(3).read_to_end(&mut head);
    let head = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&head);
    let mut reports =
        serde_json::Deserializer::from_reader(head.chain(text)).into_iter::<Report>().peekable();
    // An empty file is what a crashed worker leaves, and its documents were never judged.
    reports.peek().ok_or_else(|| Error::new("there is no report in this file"))?;
    for report in reports {
        let mut report = report.map_err(|why| {
            Error::new(format!("this is not a report of `check --format json`: {why}"))
                .on_line(why.line().max(1) as u64)
        })?;
        let errors = report.findings.iter().filter(|finding| finding.is_error()).count() as u64;
        let is_sound = match report.verdict {
            Verdict::Error => !report.errors.is_empty(),
            verdict => !report.rules.is_empty() && (verdict == Verdict::Violated || errors == 0),
        };
        if report.format != FORMAT || !is_sound {
            return Err(Error::new(format!(
                "this is not a whole report in the format \"{FORMAT}\""
            )));
        }
        report.counts.errors = report.counts.errors.max(errors);
        all.absorb(report);
    }
    Ok(())
}
