//! From violations to findings that explain themselves, and the questions users ask next.

mod axioms;
mod buckets;
mod came_early;
mod causes;
mod compare;
mod consequences;
mod contrast;
mod deliveries;
mod describe;
mod diagram;
mod diff;
mod disagreement;
mod guesses;
mod hints;
mod judged;
mod missing;
mod operations;
mod order;
mod quote;
mod reads;
mod relate;
mod replay;
mod values;
mod versions;
mod window;
mod wrong_read;

pub(crate) use compare::Comparison;
pub(crate) use diagram::{Effort, quote_marks};
pub(crate) use judged::JudgedDoc;
pub(crate) use quote::quote;
pub(crate) use replay::NodeState;

use crate::datatype::Evidence;
use crate::engine::Root;
use crate::report::{Finding, Folded, Severity, Site};
use crate::rule::{Level, Rule};
use crate::trace::EventIx;

/// How many lines a finding quotes besides its own. Its sentences may name more.
const MAX_RELATED: usize = 4;

impl JudgedDoc<'_> {
    pub fn finding(&mut self, root: &Root) -> Finding {
        let violation = self.violations[root.violation].clone();
        let folded = root.folded.iter().map(|&(rule, count, first)| Folded {
            rule,
            count,
            first: self.cited(self.violations[first].at),
        });
        let mut finding = Finding {
            rule: violation.kind.rule(),
            severity: if root.level == Level::Deny { Severity::Error } else { Severity::Warning },
            folded: folded.collect(),
            origin: Some((self.index, root.violation)),
            ..self.blank_finding(violation.at)
        };
        self.describe(&violation, &mut finding);
        self.add_consequences(root, &mut finding);
        self.add_came_early(&violation, &mut finding);
        self.add_hints(&violation, &mut finding);

        let mut quoted = vec![finding.site.event];
        finding.related.retain(|site: &Site| {
            let is_new = !quoted.contains(&site.event) && quoted.len() <= MAX_RELATED;
            quoted.extend(is_new.then_some(site.event));
            is_new
        });
        self.add_note(&violation, &mut finding);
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
}
