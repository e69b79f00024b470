//! Adding diagrams to a report while its trace is at hand.

use super::Checker;
use crate::diagnose::{Effort, quote_marks};
use crate::report::diagram::Diagram;
use crate::report::{Finding, Report};
use crate::trace::DocIx;

/// A page has no room for more diagrams of findings than this, nor for more events in them all.
pub(crate) const MAX_DIAGRAMS: usize = 100;
const MAX_MARKS: usize = 1600;
/// A reader can take in this many events around one finding.
const MAX_MARKS_EACH: usize = 26;
/// How many documents get a diagram of their own.
const MAX_OVERVIEWS: usize = 6;

impl Checker {
    /// Gives the findings of this checker's report their diagrams, and returns those of documents.
    pub(crate) fn illustrate(&self, report: &mut Report) -> Vec<Diagram> {
        let most = (MAX_MARKS / report.findings.len().clamp(1, MAX_DIAGRAMS)).min(MAX_MARKS_EACH);
        let mut by_doc = Vec::<(DocIx, Vec<&mut Finding>)>::new();
        for finding in report.findings.iter_mut().take(MAX_DIAGRAMS) {
            if let Some((doc, _)) = finding.origin {
                match by_doc.binary_search_by_key(&doc, |known| known.0) {
                    Ok(at) => by_doc[at].1.push(finding),
                    Err(at) => by_doc.insert(at, (doc, vec![finding])),
                }
            }
        }
        if by_doc.is_empty() {
            by_doc.extend(self.docs().take(MAX_OVERVIEWS).map(|doc| (doc, Vec::new())));
        }
        let (mut overviews, mut effort) = (Vec::new(), Effort::of(self.trace.events as usize));
        for (doc, findings) in by_doc {
            let has_room = overviews.len() < MAX_OVERVIEWS;
            overviews.extend(self.judged(doc).draw(findings, most, has_room, &mut effort));
        }
        let own = report.findings.iter_mut().filter_map(|finding| finding.diagram.as_deref_mut());
        let diagrams = Vec::from_iter(own.chain(&mut overviews));
        quote_marks(diagrams, &self.trace, |positions| self.loader.quote(positions));
        overviews
    }
}
