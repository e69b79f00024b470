//! Following logs of `state` events for months: announcing each divergence, and forgetting old
//! versions so that memory stays flat.
//!
//! The trace's [`Monitor`] holds the records. Whenever they are to be judged they are restored
//! into a scratch trace, so the engine and the wording are those of any other check.

use std::collections::BTreeSet;

use super::{Checker, Options};
use crate::collections::{HashMap, HashSet, Index, Sort};
use crate::diagnose::{JudgedDoc, quote};
use crate::engine::{Divergence, Run};
use crate::error::Result;
use crate::report::{Finding, Report, Status};
use crate::rule::{Level, Rule};
use crate::text::count;
use crate::trace::*;

/// How many bytes of states are remembered unless the user says otherwise.
pub(super) const REMEMBER: usize = 128 << 20;
/// The evidence is kept for so many divergences of a document, and in so many documents. Further
/// ones are announced and counted.
const MAX_KEPT: usize = 16;
const MAX_KEPT_DOCS: usize = 1000;
/// How many nodes of forgotten documents the report still names.
const MAX_NAMES: usize = 10_000;
/// So many documents go into the trace at the end even if they pass, for a page to draw.
const SHOWN_DOCS: usize = 8;

#[derive(Default)]
pub(super) struct Monitoring {
    /// Where the findings stand that were announced, by document, until they are forgotten.
    announced: HashMap<Box<[u8]>, HashSet<(Position, Rule)>>,
    /// The records up to this arrival number are gone, unless they were worth keeping.
    horizon: u64,
    forgotten: Forgotten,
}

#[derive(Default)]
struct Forgotten {
    versions: u64,
    events: u64,
    states: u64,
    compared: u64,
    docs: u64,
    divergences: u64,
    /// The state in which some node ended is among them.
    last_states: bool,
    nodes: BTreeSet<String>,
}

/// What a document's records are grouped by when they are forgotten.
#[derive(Default)]
struct Version {
    latest: u64,
    /// Some node has logged nothing since.
    is_last: bool,
}

impl Checker {
    /// From now on, documents without messages take bounded memory.
    pub(super) fn start_monitoring(&mut self) {
        self.trace.monitor = Some(Monitor::default());
    }

    /// Whether [`Self::monitor`] has something to do.
    pub(super) fn monitor_is_due(&self) -> bool {
        self.trace.monitor.as_ref().is_some_and(|monitor| monitor.has_news() || self.must_forget())
    }

    pub(super) fn must_forget(&self) -> bool {
        self.trace.monitor.as_ref().is_some_and(|monitor| monitor.size() > self.options.remember)
    }

    /// Returns the divergences that are new since the last call, and forgets what is too much.
    pub(super) fn monitor(&mut self) -> Result<Vec<Finding>> {
        let Some(mut monitor) = self.trace.monitor.take() else { return Ok(Vec::new()) };
        let mut findings = Vec::new();
        for name in monitor.take_news() {
            if let Some(doc) = monitor.peek(&name) {
                findings.extend(self.new_findings(&doc)?);
            }
        }
        // Last states go only if dropping all else of that age has not made room.
        let target = if monitor.size() > self.options.remember {
            self.options.remember / 4 * 3
        } else {
            usize::MAX
        };
        while monitor.size() > target && self.monitoring.horizon < monitor.arrivals {
            self.monitoring.horizon += (monitor.arrivals - self.monitoring.horizon).div_ceil(2);
            self.forget(&mut monitor, false)?;
            if monitor.size() > target {
                self.forget(&mut monitor, true)?;
            }
        }
        // Putting documents back has shown the old differences again.
        monitor.take_news();
        self.trace.monitor = Some(monitor);
        Ok(findings)
    }

    fn restored(&self, doc: &Remembered) -> Result<(Trace, Run)> {
        let mut scratch = self.trace.scratch();
        scratch.restore(doc).and_then(|()| scratch.settle())?;
        let run =
            Run::complete(&scratch.docs[DocIx::new(0)], self.options.terms(scratch.settings), None);
        Ok((scratch, run))
    }

    fn new_findings(&mut self, doc: &Remembered) -> Result<Vec<Finding>> {
        let ((scratch, run), index) = (self.restored(doc)?, DocIx::new(0));
        let mut judged = JudgedDoc::new(&scratch, (index, &scratch.docs[index]), run);
        let announced = self.monitoring.announced.entry(doc.name().into()).or_default();
        let mut roots = judged.roots(&self.options.levels);
        roots.retain(|root| {
            let violation = &judged.violations[root.violation];
            violation.kind.is_final()
                && announced.insert((scratch.positions.get(violation.at), violation.kind.rule()))
        });
        let mut findings = Vec::from_iter(roots.iter().map(|root| judged.finding(root)));
        quote(&mut findings, &scratch, |positions| self.loader.quote(positions));
        Ok(findings)
    }

    /// Drops the versions of which no state has come since the horizon.
    fn forget(&mut self, monitor: &mut Monitor, last_states_too: bool) -> Result<()> {
        let mut kept_docs = 0;
        for doc in monitor.take_all() {
            let records = &doc.batch.records;
            let (mut versions, mut lasts) =
                (HashMap::<&[u8], Version>::default(), HashMap::default());
            for (index, record) in
                records.iter().enumerate().filter(|(_, record)| record.kind != Kind::Note)
            {
                let version = doc.version(record);
                version.into_iter().for_each(|text| {
                    versions.entry(text).or_default().latest = doc.origins[index].0
                });
                // A restart leaves the node without a version. Other events leave it as it is.
                if version.is_some() || record.kind == Kind::Restart {
                    lasts.insert(doc.batch.text(record.node), index);
                }
            }
            for text in lasts.values().filter_map(|&index| doc.version(&records[index])) {
                versions.entry(text).or_default().is_last = true;
            }
            let horizon = self.monitoring.horizon;
            versions.retain(|_, version| {
                version.latest <= horizon && (last_states_too || !version.is_last)
            });
            if doc.is_suspect {
                let evidence = self.evidence(&doc, kept_docs < MAX_KEPT_DOCS, |text| {
                    versions.contains_key(text)
                })?;
                kept_docs += usize::from(!evidence.is_empty());
                versions.retain(|text, _| !evidence.contains(*text));
            }
            let is_last =
                |index: usize| lasts.get(doc.batch.text(records[index].node)) == Some(&index);
            let keep = Vec::from_iter(records.iter().enumerate().map(|(index, record)| {
                match doc.version(record) {
                    Some(text) => !versions.contains_key(text),
                    None => doc.origins[index].0 > horizon || is_last(index) && !last_states_too,
                }
            }));
            self.monitoring.forgotten.last_states |= lasts.values().any(|&index| !keep[index]);
            self.monitoring.note_forgotten(&doc, &keep, versions.len());
            monitor.put_back(&doc, |index| keep[index]);
        }
        Ok(())
    }

    /// The versions that show a document's divergences: where each began, the last agreement
    /// before that, and where it ended. Counts the divergences that go with an `is_old` version.
    fn evidence(
        &mut self,
        doc: &Remembered,
        has_room: bool,
        is_old: impl Fn(&[u8]) -> bool,
    ) -> Result<HashSet<Vec<u8>>> {
        let ((scratch, run), index) = (self.restored(doc)?, DocIx::new(0));
        let divergences = run.divergences().to_vec();
        let judged = JudgedDoc::new(&scratch, (index, &scratch.docs[index]), run);
        let (states, mut versions) = (&judged.doc.states, Vec::new());
        for (number, Divergence { states: [other, state], healed, .. }) in
            divergences.into_iter().enumerate()
        {
            if has_room && (number < MAX_KEPT || healed.is_none() && versions.len() < 8 * MAX_KEPT)
            {
                let agreed =
                    judged.last_agreement(state, other).map(|[state, _]| states[state].version);
                versions
                    .extend([Some(states[state].version), agreed, healed].into_iter().flatten());
            } else if is_old(judged.doc.versions.get(states[state].version)) {
                self.monitoring.forgotten.divergences += 1;
            }
        }
        for violation in judged.violations.iter().filter(|_| has_room) {
            versions.extend(
                violation
                    .kind
                    .shared_author()
                    .into_iter()
                    .flatten()
                    .map(|state| states[state].version),
            );
        }
        Ok(HashSet::from_iter(
            versions.into_iter().map(|version| judged.doc.versions.get(version).to_vec()),
        ))
    }

    /// Empties the monitor. A document that has a finding goes into the trace; `judge` is shown the
    /// others one at a time, so that the end takes no more memory than the rest.
    pub(super) fn end_monitoring(&mut self, judge: &mut dyn FnMut(&Trace, DocIx)) -> Result<()> {
        let Some(mut monitor) = self.trace.monitor.take() else { return Ok(()) };
        let mut kept = Vec::new();
        for doc in monitor.take_all() {
            if kept.len() >= SHOWN_DOCS {
                let (scratch, run) = self.restored(&doc)?;
                if run.violations.is_empty() {
                    scratch.docs.taking_part().for_each(|doc| judge(&scratch, doc));
                    continue;
                }
            }
            kept.push(doc);
        }
        kept.order_by_key(|doc| doc.origins[0].0);
        kept.into_iter().try_for_each(|doc| self.trace.restore(&doc))?;
        self.trace.settle()
    }
}

impl Monitoring {
    fn note_forgotten(&mut self, doc: &Remembered, keep: &[bool], versions: usize) {
        let (forgotten, mut shown) = (&mut self.forgotten, HashMap::<_, [u64; 3]>::default());
        let mut gone = HashSet::default();
        for (index, record) in
            doc.batch.records.iter().enumerate().filter(|&(index, _)| !keep[index])
        {
            forgotten.events += u64::from(record.kind != Kind::Note);
            let name = String::from_utf8_lossy(doc.batch.text(record.node));
            if record.kind != Kind::Note
                && forgotten.nodes.len() < MAX_NAMES
                && !forgotten.nodes.contains(&*name)
            {
                forgotten.nodes.insert(name.into_owned());
            }
            gone.extend(
                doc.is_suspect
                    .then_some(Position { file: doc.origins[index].1, place: record.place }),
            );
            let Some((version, extra)) = doc.version(record).zip(record.extra) else { continue };
            let Extra { object, value, digest, .. } = doc.batch.extras[extra];
            let form = usize::from(digest.is_some()) + usize::from(value.and(digest).is_some());
            shown.entry((version, object.map(|name| doc.batch.text(name)))).or_default()[form] += 1;
        }
        for [values, digests, both] in shown.into_values() {
            let all = values + digests + both;
            let compared = |own: u64, others: u64| if own + others > 1 { own } else { 0 };
            forgotten.states += all;
            forgotten.compared +=
                compared(values, both) + compared(digests, both) + compared(both, all - both);
        }
        forgotten.versions += versions as u64;
        let has_events = |kept| {
            doc.batch
                .records
                .iter()
                .zip(keep)
                .any(|(record, &own)| own == kept && record.kind != Kind::Note)
        };
        forgotten.docs += u64::from(has_events(false) && !has_events(true));
        if let Some(announced) = self.announced.get_mut(doc.name()) {
            announced.retain(|(position, _)| !gone.contains(position));
            if announced.is_empty() {
                self.announced.remove(doc.name());
            }
        }
    }

    /// Adds what was forgotten to a report, and returns a sentence on it.
    pub fn account(&self, report: &mut Report, options: &Options) -> Option<String> {
        let (forgotten, counts) = (&self.forgotten, &mut report.counts);
        counts.docs += forgotten.docs;
        counts.events += forgotten.events;
        counts.states += forgotten.states;
        counts.states_compared += forgotten.compared;
        counts.forgotten_versions = forgotten.versions;
        counts.unsettled_docs += u64::from(forgotten.last_states);
        report.nodes.extend(forgotten.nodes.iter().cloned());
        let level = options.levels.of(Rule::SecConvergence);
        if forgotten.divergences > 0 && level > Level::Allow {
            *if level == Level::Deny { &mut counts.errors } else { &mut counts.warnings } +=
                forgotten.divergences;
            report.omitted_findings += forgotten.divergences;
            report.set_status(Rule::SecConvergence, Status::Violated, None);
        }
        let gaps = [
            (Rule::SecConvergence, forgotten.versions > 0, "old versions were forgotten"),
            (
                Rule::Agreement,
                forgotten.last_states,
                "the last states of some nodes were forgotten",
            ),
        ];
        for (rule, _, why) in gaps
            .into_iter()
            .filter(|&(rule, is_so, _)| is_so && options.levels.of(rule) > Level::Allow)
        {
            if report.status(rule) != Status::Violated {
                report.set_status(rule, Status::Skipped, Some(why));
            }
        }
        (forgotten.versions > 0).then(|| {
            format!(
                "forgot {} to stay within --remember; a state that came later still for one of them \
                 had nothing to be compared with",
                count(forgotten.versions, "old version")
            )
        })
    }
}
