//! Announcing findings while the input still grows, each as soon as no later line can undo it.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use super::Checker;
use crate::collections::HashSet;
use crate::diagnose::{JudgedDoc, quote};
use crate::engine::{Run, fold};
use crate::error::Result;
use crate::input::Follower;
use crate::report::Finding;
use crate::rule::Rule;
use crate::trace::{DocIx, EventIx};

/// A document that may have a fault is judged anew from its start. After each such look, this
/// many times as long is left to reading, so that a long run does not fall behind.
const REST: u32 = 4;

impl Checker {
    /// Reads until the input ends or `stop` is set.
    pub(crate) fn follow(
        &mut self,
        paths: &[PathBuf],
        stop: Arc<AtomicBool>,
        announce: &mut dyn FnMut(&Finding),
    ) -> Result<()> {
        let mut follower = Follower::start(paths, &mut self.loader, &mut self.trace, stop)?;
        let (mut needs_recheck, mut announced) = (BTreeSet::new(), HashSet::default());
        let mut next_look = Instant::now();
        while follower.poll(&mut self.loader, &mut self.trace)? {
            self.live.keep_up(&mut self.trace, &self.options, |doc| needs_recheck.extend([doc]));
            let start = Instant::now();
            if needs_recheck.is_empty()
                || start < next_look
                || announced.len() >= self.options.max_findings
            {
                continue;
            }
            self.trace.settle()?;
            let docs = std::mem::take(&mut needs_recheck).into_iter();
            let mut findings =
                Vec::from_iter(docs.flat_map(|doc| self.certain(doc, &mut announced)));
            quote(&mut findings, &self.trace, |positions| self.loader.quote(positions));
            findings.iter().for_each(&mut *announce);
            next_look = Instant::now() + start.elapsed() * REST;
        }
        Ok(())
    }

    /// The findings of a document that are certain by now and not in `announced`.
    fn certain(&self, index: DocIx, announced: &mut HashSet<(EventIx, Rule)>) -> Vec<Finding> {
        let (doc, mut terms) = (&self.trace.docs[index], self.options.terms(self.trace.settings));
        // Numbered lines may come in any order, so nothing after a gap is known yet, and a log
        // that starts at a high number may still get its beginning.
        let first_gap = |node| Some((node, self.trace.gaps(doc, node).next()?.0));
        let horizons = Vec::from_iter(doc.logs.keys().filter_map(first_gap));
        terms.partial |= doc.logs.keys().any(|node| self.trace.may_start_earlier(doc, node));
        let run = Run::so_far(doc, terms, &horizons);
        let mut roots = fold(&run.execution, &run.violations, doc, &self.options.levels);
        roots.retain(|root| {
            let violation = &run.violations[root.violation];
            let has_room = announced.len() < self.options.max_findings;
            violation.kind.is_final()
                && has_room
                && announced.insert((violation.at, violation.kind.rule()))
        });
        let mut judged = JudgedDoc::new(&self.trace, (index, doc), run);
        Vec::from_iter(roots.iter().map(|root| judged.finding(root)))
    }
}
