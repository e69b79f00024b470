//! `crdtcheck test`

use std::cell::Cell;
use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::levels::LevelFlags;
use super::output::{OutputFlags, check_writable, write_file};
use super::terminal;
use crate::Datatype;
use crate::checker::{Checker, Options};
use crate::error::{Error, Result};
use crate::report::Report;
use crate::report::text::{BOLD, Style};
use crate::rule::{Level, Rule};
use crate::simulate::live::{self, Counterexample, RUNS, TestOutcome, TestSettings};

const TIMEOUT: Duration = Duration::from_secs(10);

/// Test a live implementation through an adapter
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  crdtcheck test --datatype orset -- python3 adapter.py
  crdtcheck test --datatype list --network any --time 5m --save fault.jsonl -- node adapter.js

The adapter answers one JSON request a line; `crdtcheck init-adapter` prints one to start from,
and docs/adapters.md has the protocol.
Exit codes: 0 no fault found, 1 a fault, 2 the adapter hung, exited or broke the protocol.")]
pub(super) struct Args {
    /// What the implementation claims to be
    #[arg(long, ignore_case = true)]
    datatype: Datatype,
    /// How messages are handed over
    #[arg(long, ignore_case = true, default_value = "causal")]
    network: Handover,
    /// The same seed gives the same runs
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Random runs to play after the tiny scenarios [default: 640, or no limit with --time]
    #[arg(long, value_name = "N")]
    runs: Option<u64>,
    /// Stop looking for a fault after this long: 90, 90s, 5m, 2h
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    time: Option<Duration>,
    /// How long the adapter may take over one reply, its start included [default: 10s]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    timeout: Option<Duration>,
    /// Write the shrunk trace of a fault to this file
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// The adapter and its arguments
    #[arg(last = true, required = true, value_name = "COMMAND")]
    command: Vec<OsString>,
    #[command(flatten)]
    levels: LevelFlags,
    #[command(flatten)]
    output: OutputFlags,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Handover {
    /// Once each, in causal order
    Causal,
    /// Also out of order and repeatedly
    Any,
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    let units = [("ms", 0.001), ("s", 1.0), ("m", 60.0), ("h", 3600.0), ("", 1.0)];
    let seconds = units
        .into_iter()
        .find_map(|(unit, seconds)| Some(text.strip_suffix(unit)?.parse::<f64>().ok()? * seconds));
    let duration = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration
        .filter(|duration| !duration.is_zero())
        .ok_or("give a number of seconds above zero, or one with a unit: 500ms, 90s, 5m, 2h")
}

/// One line on a terminal that says how far the test has got, and goes when dropped.
struct StatusLine {
    start: Instant,
    /// When it is next drawn. `None` if there is no terminal to draw on.
    due: Cell<Option<Duration>>,
    is_drawn: Cell<bool>,
}

impl StatusLine {
    const EVERY: Duration = Duration::from_millis(200);
    const ERASE: &str = "\r\x1b[K";

    fn new() -> Self {
        let is_dumb = std::env::var_os("TERM").is_some_and(|term| term == "dumb");
        let due = (io::stderr().is_terminal() && !is_dumb).then_some(Self::EVERY);
        Self { start: Instant::now(), due: Cell::new(due), is_drawn: Cell::new(false) }
    }

    fn show(&self, words: std::fmt::Arguments) {
        let elapsed = self.start.elapsed();
        if self.due.get().is_some_and(|due| elapsed >= due) {
            terminal::tell(&format!("{}{} s: {words}", Self::ERASE, elapsed.as_secs()));
            self.due.set(Some(elapsed + Self::EVERY));
            self.is_drawn.set(true);
        }
    }
}

impl Drop for StatusLine {
    fn drop(&mut self) {
        if self.is_drawn.get() {
            terminal::tell(Self::ERASE);
        }
    }
}

impl Args {
    pub fn run(self) -> Result<u8> {
        // The adapter's source is as much the user's as any input.
        let mut sources = Vec::from_iter(self.command.iter().map(PathBuf::from));
        sources.retain(|path| path.is_file());
        self.output.prepare(&sources)?;
        let outcome = self.test(&sources);
        let (report, checker, found) = match outcome {
            Ok(TestOutcome::Passed(report)) => return self.output.emit(&report, None),
            Err(error) => return self.output.emit(&Report::failure(error), None),
            Ok(TestOutcome::Failed(found)) => {
                let file = self.save.as_ref().map(|path| path.display().to_string());
                let name = file.as_deref().unwrap_or(live::UNSAVED);
                let mut checker = Checker::named(name, self.options());
                checker.push_json(&found.trace)?;
                (checker.report()?, checker, found)
            }
        };
        self.tell_fault(report, &checker, &found)
    }

    fn options(&self) -> Options {
        let options = Options { max_findings: self.output.max_findings(), ..Options::new() };
        let levels = self.levels.0.iter();
        // Which messages arrive is up to the simulator, so the implementation cannot be blamed.
        levels
            .fold(options, |options, &(rule, level)| options.level(rule, level))
            .level(Rule::EventualDelivery, Level::Allow)
            .level(Rule::Agreement, Level::Allow)
    }

    fn test(&self, sources: &[PathBuf]) -> Result<TestOutcome> {
        if let Some(path) = &self.save {
            check_writable(path, sources)?;
            let whole = |path| std::path::absolute(path).ok();
            if path.as_os_str() == "-" || self.output.file().map(whole) == Some(whole(path)) {
                return Err(Error::new("--save needs a file of its own, apart from the report"));
            }
        }
        // The adapter has a process group of its own, which the terminal's signals do not reach.
        ctrlc::set_handler(|| live::abort(130))
            .map_err(|why| Error::new(format!("cannot wait for Ctrl-C: {why}")))?;
        let status = StatusLine::new();
        live::test(&TestSettings {
            command: self.command.clone(),
            datatype: self.datatype,
            disorder: self.network == Handover::Any,
            seed: self.seed,
            runs: self.runs.unwrap_or(if self.time.is_some() { u64::MAX } else { RUNS }),
            time: self.time,
            timeout: self.timeout.unwrap_or(TIMEOUT),
            options: self.options(),
            progress: &|words| status.show(words),
        })
    }

    fn tell_fault(
        &self,
        mut report: Report,
        checker: &Checker,
        found: &Counterexample,
    ) -> Result<u8> {
        report.warnings.extend(found.warnings.iter().cloned());
        let mut parts = vec![("found", found.origin.clone())];
        parts.extend(found.steps.iter().map(|step| ("", step.clone())));
        if let Some(path) = &self.save {
            match write_file(path, &mut |out| out.write_all(found.trace.as_bytes())) {
                Ok(()) => parts.push(("saved", path.display().to_string())),
                Err(error) => report.warnings.push(format!("the trace is not saved: {error}")),
            }
        }
        parts.push(("repeat", self.repetition(found.runs)));

        let for_people = report.clone();
        report.notes.extend(parts.iter().map(|(heading, text)| match *heading {
            "" => text.clone(),
            _ => format!("{heading}: {text}"),
        }));
        let code = self.output.emit_after(&report, Some(checker), for_people)?;
        if self.output.prints_text() {
            // A command that is wrapped cannot be pasted.
            let (style, mut out) = (Style { width: None, ..terminal::style() }, String::from("\n"));
            for (heading, text) in parts {
                let colon = if heading.is_empty() { "" } else { ":" };
                style.line(&mut out, (BOLD, &format!("{:10}", format!("{heading}{colon}"))), &text);
            }
            terminal::print(&out)?;
        }
        Ok(code)
    }

    /// A command for a POSIX shell that finds the same fault, however long this one took.
    fn repetition(&self, runs: u64) -> String {
        let (datatype, seed) = (self.datatype.name(), self.seed);
        let mut flags = format!("test --datatype {datatype} --seed {seed} --runs {runs}");
        flags += if self.network == Handover::Any { " --network any" } else { "" };
        flags.extend(self.timeout.map(|timeout| format!(" --timeout {}", timeout.as_secs_f64())));
        flags.extend(self.levels.0.iter().map(|&(rule, level)| {
            format!(" --{} {rule}", ["allow", "warn", "deny"][level as usize])
        }));
        let quoted = |word: &OsString| {
            // No argument holds the one thing that cannot be quoted, a zero byte.
            shlex::try_quote(&word.to_string_lossy()).unwrap_or_default().into_owned()
        };
        let program = std::env::args_os().next().map_or("crdtcheck".into(), |name| quoted(&name));
        format!(
            "{program} {flags} -- {}",
            Vec::from_iter(self.command.iter().map(quoted)).join(" ")
        )
    }
}
