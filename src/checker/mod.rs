//! The way through the crate: input goes into a trace, runs judge it, and a report comes out.

mod early_findings;
mod illustrate;
mod judge;
mod monitor;
mod options;
mod second_look;

pub(crate) use illustrate::MAX_DIAGRAMS;
pub use options::Options;

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;

use crate::collections::HashMap;
use crate::diagnose::JudgedDoc;
use crate::engine::{Outcome, Run};
use crate::error::{Error, Result};
use crate::input::{self, Loader, Source};
use crate::report::Report;
use crate::trace::{Batch, DocIx, Place, Trace};

/// A document is judged while it is read once it has this many events. Smaller ones are judged at
/// the end, on all threads, which also keeps their runs from filling the memory.
const LARGE: usize = 4096;

/// Judges one run. Give it the events in any order between nodes, then call [`Self::finish`].
///
/// ```
/// use crdtcheck::{Checker, Options, Rule};
/// use serde_json::json;
///
/// let mut checker = Checker::new(Options::new());
/// for event in [
///     json!({"node": "a", "event": "broadcast", "id": 1, "op": {"type": "increment"}}),
///     json!({"node": "a", "event": "deliver", "id": 1}),
///     json!({"node": "b", "event": "deliver", "id": 1}),
///     json!({"node": "b", "event": "read", "value": 2}),
/// ] {
///     checker.push(&event)?;
/// }
/// let report = checker.finish()?;
/// assert!(!report.passed());
/// assert_eq!(report.findings()[0].rule(), Rule::ReadMatchesReference);
/// assert_eq!(report.findings()[0].line(), 4);
/// # Ok::<(), crdtcheck::Error>(())
/// ```
pub struct Checker {
    pub(crate) options: Options,
    pub(crate) trace: Trace,
    pub(crate) loader: Loader,
    live: LiveRuns,
    /// What the report found in some large documents, until [`Self::judged`] takes it.
    outcomes: RefCell<HashMap<DocIx, Outcome>>,
    monitoring: monitor::Monitoring,
    /// The source that pushed text counts as, and where the next text starts.
    pushed: (Arc<Source>, Place),
    /// Once input is refused, no verdict on the rest can be trusted.
    refusal: Option<Error>,
}

/// The runs that keep up with their documents; `None` for one that met a fault and was dropped.
#[derive(Default)]
struct LiveRuns(HashMap<DocIx, Option<Run>>);

impl LiveRuns {
    /// Advances the runs of the documents that grew, and shows `needs_recheck` each of those documents
    /// that may have a fault.
    fn keep_up(
        &mut self,
        trace: &mut Trace,
        options: &Options,
        mut needs_recheck: impl FnMut(DocIx),
    ) {
        let (settings, can_keep_up) =
            (trace.settings, options.terms(trace.settings).allow_keeping_up());
        trace.drain_dirty(|index, doc| {
            if doc.events < LARGE || !can_keep_up {
                return needs_recheck(index);
            }
            let live =
                self.0.entry(index).or_insert_with(|| Some(Run::new(doc, options.terms(settings))));
            live.take_if(|run| !Run::can_keep_up(doc) || run.execution.terms.settings != settings);
            live.iter_mut().for_each(|run| run.advance(doc));
            live.take_if(|run| !run.violations.is_empty());
            if live.as_ref().is_none_or(Run::has_loose_ends) {
                needs_recheck(index);
            }
        });
    }
}

impl Checker {
    /// A checker that has seen no events.
    pub fn new(options: Options) -> Self {
        Self::named("<events>", options)
    }

    /// `name` is the file that findings give for pushed events.
    pub(crate) fn named(name: &str, options: Options) -> Self {
        let op_check = options.custom.as_ref().map(|custom| custom.op_check.clone());
        Self {
            trace: Trace::new(options.header, op_check),
            loader: Loader::new(options.reading.clone()),
            options,
            live: LiveRuns::default(),
            outcomes: RefCell::default(),
            monitoring: Default::default(),
            pushed: (Arc::new(Source::text(name.into())), Place { offset: 0, line: 1 }),
            refusal: None,
        }
    }

    /// Adds one event or header, given as anything that serialises to its JSON.
    ///
    /// After an error from any method, [`Self::finish`] returns that error too.
    pub fn push(&mut self, event: &impl Serialize) -> Result<()> {
        match serde_json::to_string(event) {
            Ok(text) => self.push_json(&text),
            Err(cause) => self.remember(Err(Error::new(format!("the event is not JSON: {cause}")))),
        }
    }

    /// Adds text in the trace format: one line, many lines, or a whole document.
    pub fn push_json(&mut self, text: &str) -> Result<()> {
        // With its line end, an unfinished record is an error and not a log cut by a crash.
        let text = format!("{}\n", text.strip_suffix('\n').unwrap_or(text));
        let (source, place) = &mut self.pushed;
        let outcome = self.loader.take_text(text.as_bytes(), source, *place, &mut self.trace);
        place.offset += text.len() as u64;
        place.line += memchr::memchr_iter(b'\n', text.as_bytes()).count() as u64;
        self.live.keep_up(&mut self.trace, &self.options, drop);
        self.remember(outcome)
    }

    /// Adds a trace file, which may be compressed, or all the files below a folder.
    pub fn push_file(&mut self, path: impl AsRef<Path>) -> Result<()> {
        self.read(&[path.as_ref().into()])
    }

    /// Judges what only the end of the run can show, and gives the verdict.
    ///
    /// A run without events is an error, since there is nothing to pass.
    pub fn finish(mut self) -> Result<Report> {
        self.report()
    }

    pub(crate) fn read(&mut self, paths: &[PathBuf]) -> Result<()> {
        let Self { options, trace, loader, live, .. } = self;
        trace.docs.may_wait = true;
        let mut keep_up = |trace: &mut Trace| live.keep_up(trace, options, drop);
        let jobs = (options.threads(), options.jobs.is_some());
        let outcome =
            input::read(paths, jobs, loader, trace, &mut keep_up).and_then(|()| trace.settle());
        self.remember(outcome)
    }

    fn remember(&mut self, outcome: Result<()>) -> Result<()> {
        self.refusal = self.refusal.take().or_else(|| outcome.clone().err());
        outcome
    }

    /// Fails unless the input was usable and held events.
    pub(crate) fn settle(&mut self) -> Result<()> {
        self.refusal.clone().map_or_else(|| self.trace.settle(), Err)?;
        // A window cuts through all documents, also those in which it leaves no mark.
        let (terms, docs) = (self.options.terms(self.trace.settings), &self.trace.docs);
        let spare = &mut Batch::default();
        self.options.is_window =
            terms.tolerates_orphans() && self.docs().any(|doc| docs.peek(doc, spare).has_orphans());
        if self.trace.events > 0 {
            return Ok(());
        }
        let why = match (self.loader.skipped(), self.loader.warnings(&self.trace).pop()) {
            (0, None) => String::new(),
            (0, Some(warning)) => format!(" ({warning})"),
            _ => ": every line was skipped; check --root, --field and --event".into(),
        };
        let error = Error::new(format!("the input holds no events{why}"));
        Err(self.loader.only_source().into_iter().fold(error, Error::in_file))
    }

    /// A document, judged in full.
    pub(crate) fn judged(&self, doc: DocIx) -> JudgedDoc<'_> {
        let anew =
            || judge::finished(&self.trace, &self.options, &self.trace.docs[doc], None).into();
        let run = self.outcomes.borrow_mut().remove(&doc).unwrap_or_else(anew);
        JudgedDoc::new(&self.trace, (doc, &self.trace.docs[doc]), run)
    }

    /// The documents that take part in the run.
    pub(crate) fn docs(&self) -> impl Iterator<Item = DocIx> {
        self.trace.docs.taking_part()
    }
}
