//! Where a report goes, and in which format.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::terminal;
use crate::checker::{Checker, MAX_DIAGRAMS};
use crate::error::{Error, Result};
use crate::input::files;
use crate::report::{Report, github, html, junit, sarif, text};
use crate::text::Style;

/// How many findings a person is shown, and how many a program gets, unless told otherwise.
pub(super) const FOR_PEOPLE: usize = 10;
const FOR_PROGRAMS: usize = 100;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Format {
    /// For a terminal
    Text,
    /// One object; `crdtcheck schema report` describes it
    Json,
    /// JUnit XML, with a test case for each rule
    Junit,
    /// SARIF 2.1.0, for code scanning
    Sarif,
    /// Annotations for GitHub Actions
    Github,
    /// One page for a browser, with space-time diagrams
    Html,
}

/// The formats of subcommands that answer a question.
#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum AnswerFormat {
    #[default]
    Text,
    Json,
}

impl AnswerFormat {
    pub fn print(
        self,
        answer: &impl serde::Serialize,
        text: impl FnOnce(&Style) -> String,
    ) -> Result<u8> {
        let json = || serde_json::to_string(answer).map_err(|why| Error::new(why.to_string()));
        let out = if self == Self::Json { json()? + "\n" } else { text(&terminal::style()) };
        terminal::print(&out).map(|()| 0)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub(super) struct OutputFlags {
    /// The report's format [default: by --output's extension (.json, .xml, .sarif, .html), else text]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
    /// Write the report to this file, and the readable one to standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Show at most this many findings and count the rest [default: 10 as text, else 100]
    #[arg(long, value_name = "N")]
    max_findings: Option<usize>,
    /// List every rule in the summary, also those that hold or had nothing to judge
    #[arg(long, short)]
    verbose: bool,
}

impl OutputFlags {
    pub fn file(&self) -> Option<&Path> {
        self.output.as_deref().filter(|path| path.as_os_str() != "-")
    }

    fn format(&self) -> Format {
        let extension = self.file().and_then(|path| path.extension()?.to_str());
        self.format.unwrap_or(match extension.map(str::to_ascii_lowercase).as_deref() {
            Some("json") => Format::Json,
            Some("xml") => Format::Junit,
            Some("sarif") => Format::Sarif,
            Some("html" | "htm") => Format::Html,
            _ => Format::Text,
        })
    }

    /// Whether standard output gets the report for people.
    pub fn prints_text(&self) -> bool {
        self.file().is_some() || self.format() == Format::Text
    }

    pub fn max_findings(&self) -> usize {
        self.max_findings.unwrap_or(if self.format() == Format::Text {
            FOR_PEOPLE
        } else {
            FOR_PROGRAMS
        })
    }

    /// Fails before any work is done if the report could not be written, or would replace an input.
    pub fn prepare(&self, inputs: &[PathBuf]) -> Result<()> {
        self.file().map_or(Ok(()), |path| check_writable(path, inputs))
    }

    /// The report on one of several runs, with what the format needs of a trace that will be gone
    /// by the time of [`Self::emit`]. `earlier` holds the runs before it.
    pub fn report_on_part(&self, mut checker: Checker, earlier: &Report) -> Result<Report> {
        let mut report = checker.report()?;
        let is_drawn = self.format() == Format::Html && earlier.findings.len() < MAX_DIAGRAMS;
        if is_drawn && !report.findings.is_empty() {
            checker.illustrate(&mut report);
        }
        Ok(report)
    }

    /// Writes the report and returns its exit code. `checker` lets a format show more of the trace.
    pub fn emit(&self, report: &Report, checker: Option<&Checker>) -> Result<u8> {
        self.emit_after(report, checker, report.clone())
    }

    /// Like [`Self::emit`], but people get `rest`, having seen some findings already.
    pub fn emit_after(
        &self,
        report: &Report,
        checker: Option<&Checker>,
        mut rest: Report,
    ) -> Result<u8> {
        let plain = Style { verbose: self.verbose, ..Style::PLAIN };
        let render = || match self.format() {
            Format::Text => text::render(report, &plain),
            Format::Json => report.to_json(),
            Format::Junit => junit::render(report, &plain),
            Format::Sarif => sarif::render(report),
            Format::Github => github::render(report, &plain),
            Format::Html => {
                let mut report = report.clone();
                let overviews = checker.map(|checker| checker.illustrate(&mut report));
                html::render(&report, &overviews.unwrap_or_default())
            }
        };
        for error in std::mem::take(&mut rest.errors)
            .iter()
            .filter(|_| !self.prints_text() || report.is_bare_failure())
        {
            terminal::complain(error);
        }
        if let Some(path) = self.file() {
            write_file(path, &mut |out| out.write_all(render().as_bytes()))?;
        }
        if !self.prints_text() && self.format() == Format::Github {
            terminal::print_verbatim(&render())?;
        } else if !self.prints_text() {
            terminal::print(&render())?;
        } else if !report.is_bare_failure() {
            rest.errors.clone_from(&report.errors);
            rest.tidy(self.max_findings.unwrap_or(FOR_PEOPLE));
            let style = Style { verbose: self.verbose, ..terminal::style() };
            terminal::print(&text::render(&rest, &style))?;
        }
        Ok(report.verdict.exit_code())
    }
}

/// Fails if `path` is one of the files that `inputs` name, or has no folder to be written in.
pub(super) fn check_writable(path: &Path, inputs: &[PathBuf]) -> Result<()> {
    let refuse = |why: &str| Err(Error::new(why).in_file(path.display()));
    if path.is_dir() || !folder_of(path).is_dir() {
        return refuse("cannot write it: it is a folder, or its folder does not exist");
    }
    let target = path.is_file().then(|| same_file::Handle::from_path(path).ok()).flatten();
    let files = inputs.chunks(1).filter_map(|input| files(input).ok()).flatten();
    let mut handles = files.filter_map(|file| match file.is_stdin() {
        false => file.state.and_then(|_| same_file::Handle::from_path(&file.path).ok()),
        true => same_file::Handle::stdin().ok(),
    });
    match target.is_some_and(|target| handles.any(|input| input == target)) {
        true => refuse("this is one of the inputs; write the output elsewhere"),
        false => Ok(()),
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Replaces `path` only once all of the new content is written.
pub(super) fn write_file(
    path: &Path,
    write: &mut dyn FnMut(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let mut fill = |file: &std::fs::File| {
        let mut out = io::BufWriter::new(file);
        write(&mut out).and_then(|()| out.flush())
    };
    let outcome = match path.metadata() {
        // A device or a pipe must be written to, not replaced.
        Ok(existing) if !existing.is_file() => {
            std::fs::File::create(path).and_then(|file| fill(&file))
        }
        existing => {
            let target = path.canonicalize().unwrap_or_else(|_| path.into());
            let create = |draft: &Path| std::fs::File::create_new(draft);
            tempfile::Builder::new().make_in(folder_of(&target), create).and_then(|draft| {
                existing
                    .map_or(Ok(()), |old| draft.as_file().set_permissions(old.permissions()))?;
                fill(draft.as_file())?;
                draft.persist(&target).map(drop).map_err(|failure| failure.error)
            })
        }
    };
    outcome.map_err(|cause| Error::io("write it", path.display(), &cause))
}
