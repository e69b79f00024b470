//! Asking whether the way the logs were written or read, and not the system, is behind a verdict.

use super::{Checker, Options};
use crate::error::{Error, Result};
use crate::input::{Doubt, FileOrder, FileOrders, Reading};
use crate::report::{Finding, Report, Skipped};
use crate::rule::{Level, Rule};
use crate::trace::Step;

/// The rules that hold a read or a later operation to the values in an operation.
const NEED_EXACT_VALUES: [Rule; 4] = [
    Rule::BroadcastOnlyValidMsgs,
    Rule::ReadMatchesReference,
    Rule::ListOrder,
    Rule::EditTakesEffect,
];

impl Checker {
    /// Turns off the rules that a character lost from an operation would seem to break.
    pub(super) fn excuse_garbled_operations(&mut self) {
        for rule in self.rules_without_values() {
            self.options.levels.set(rule, Level::Allow);
        }
    }

    fn rules_without_values(&self) -> impl Iterator<Item = Rule> + use<> {
        let applies = self.loader.has_garbled_operation() && !self.trace.settings.is_plain();
        NEED_EXACT_VALUES.into_iter().filter(move |_| applies)
    }

    /// Adds what may explain `report`, or refuses a verdict that only a guess or a lost character gave.
    pub(super) fn second_look(&self, mut report: Report, orders: &FileOrders) -> Result<Report> {
        for rule in self.rules_without_values() {
            let reason = "Docker changed a character of an operation".into();
            report
                .skipped
                .entry(rule)
                .and_modify(|why| *why = Skipped { incomplete: true, reason });
        }
        // What is left of these is a delivery whose copy of the operation differs.
        let compares_copies = |finding: &&Finding| {
            finding.rule == Rule::DeliveryHasACause && !finding.related.is_empty()
        };
        let sites = || report.findings.iter().filter(compares_copies).flat_map(Finding::sites);
        if let Some(site) = sites().find(|site| self.loader.is_garbled(&site.file, site.line)) {
            let why = "Docker cut this long line inside a character and wrote U+FFFD in its place, so \
                       its operation cannot be compared with the copy in another event";
            return Err(Error::new(why).in_file(&site.file).on_line(site.line));
        }
        if !report.passed() {
            report.warnings.extend(self.second_run(&report));
        }
        if self.options.reading.retry.is_none() {
            let passes_under = |order| {
                let other = self.read_again(Some(order))?.and_then(|mut again| again.report());
                // Input that is unusable in another order speaks for this one.
                Some(other.as_ref().unwrap_or(&report).passed())
            };
            let doubts = self.loader.doubts(&self.trace, orders);
            let warnings = Doubt::weigh(&doubts, report.passed(), passes_under)?;
            report.warnings.extend(warnings);
        }
        Ok(report)
    }

    /// A warning if a second run seems to have been appended to a file.
    fn second_run(&self, report: &Report) -> Option<String> {
        let (place, sign) = match self.loader.repeated_header() {
            Some(place) => (place.into(), "the header comes again"),
            None => {
                let site =
                    &report.findings.iter().find(|it| self.starts_over(it) == Some(true))?.site;
                (format!("{}:{}", site.file, site.line), "a node's first id is broadcast again")
            }
        };
        Some(format!(
            "{place}: {sign}, so two runs may have been appended to one file; give each run a file \
             of its own and use --each, or log a `restart` if the node restarted"
        ))
    }

    /// Whether `finding` is on a node that broadcasts its first id again, after it has moved on.
    fn starts_over(&self, finding: &Finding) -> Option<bool> {
        let doc = &self.trace.docs[finding.origin?.0];
        let (node, index) = doc.find_event(finding.site.event?)?;
        let steps = doc.logs[node].events[..=index].iter().map(|event| event.step());
        let mut sends = steps.clone().enumerate().filter_map(|(index, step)| match step {
            Step::Broadcast(send) => Some((index, doc.sends[send].id)),
            _ => None,
        });
        let ((first, id), again) = (sends.next()?, sends.next_back()?);
        let has_restarted = || steps.clone().any(|step| matches!(step, Step::Restart));
        Some(again == (index, id) && index > first + 1 && !has_restarted())
    }

    /// A checker that has read the same input, if that can be had again.
    pub(crate) fn read_again(&self, retry: Option<FileOrder>) -> Option<Result<Self>> {
        let reading = Reading { retry, progress: None, ..self.options.reading.clone() };
        let mut again = Self::new(Options { reading, ..self.options.clone() });
        Some(again.read(self.loader.paths()?).map(|()| again))
    }
}
