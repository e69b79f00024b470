//! From faults to findings that explain themselves, and the questions users ask next.

mod axioms;
mod compare;
mod counter;
mod diagram;
mod diff;
mod harm;
mod hints;
mod quote;
mod reads;
mod scene;
mod sequence;
mod set;
mod states;

pub(crate) use compare::{Comparison, NodeState};
pub(crate) use diagram::{Effort, quote_marks};
pub(crate) use quote::quote;
pub(crate) use scene::Scene;
pub(crate) use set::wrong_members;

use crate::check::{Fault, Root};
use crate::report::{Finding, Folded, Severity, Site};
use crate::rule::{Level, Rule};
use crate::trace::EventIx;

/// How many lines a finding quotes besides its own. Its sentences may name more.
const MAX_RELATED: usize = 4;

impl Scene<'_> {
    pub fn finding(&mut self, root: &Root) -> Finding {
        let fault = self.run.faults[root.fault].clone();
        let folded = root.folded.iter().map(|&(rule, count, first)| Folded {
            rule,
            count,
            first: self.cited(self.run.faults[first].at),
        });
        let mut finding = Finding {
            rule: fault.flaw.rule(),
            severity: if root.level == Level::Deny { Severity::Error } else { Severity::Warning },
            folded: folded.collect(),
            origin: Some((self.index, root.fault)),
            ..self.blank_finding(fault.at)
        };
        self.describe(&fault, &mut finding);
        self.add_harm(root, &mut finding);
        self.add_hints(&fault, &mut finding);

        let mut quoted = vec![finding.site.event];
        finding.related.retain(|site: &Site| {
            let is_new = !quoted.contains(&site.event) && quoted.len() <= MAX_RELATED;
            quoted.extend(is_new.then_some(site.event));
            is_new
        });
        self.add_note(&fault, &mut finding);
        finding
    }

    /// A finding at `event` for the wording to be written into.
    fn blank_finding(&self, event: EventIx) -> Finding {
        Finding {
            rule: Rule::SecConvergence,
            severity: Severity::Error,
            doc: self.doc.doc_name(),
            site: self.site(event, ""),
            message: String::new(),
            related: Vec::new(),
            chain: Vec::new(),
            diff: None,
            explanation: Vec::new(),
            folded: Vec::new(),
            help: String::new(),
            origin: None,
            diagram: None,
        }
    }

    fn describe(&mut self, fault: &Fault, finding: &mut Finding) {
        self.describe_network_fault(fault, finding);
        self.describe_state_fault(fault, finding);
    }
}

impl Finding {
    /// Sets the sentence, the label of the event at fault, and the usual cause.
    fn say(&mut self, message: String, label: impl Into<String>, help: impl Into<String>) {
        (self.message, self.site.label, self.help) = (message, label.into(), help.into());
    }
}
