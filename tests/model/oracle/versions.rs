//! `state` events, which are compared only with each other.

use std::collections::BTreeMap;

use crdtcheck::Rule;

use super::extended::{Judgement, Run};
use super::likeness::{self, Likeness};
use super::trace::{Shown, Trace, What};

/// The line, version and content of each.
fn states(trace: &Trace) -> impl Iterator<Item = (usize, u64, &Shown)> {
    trace.lines.iter().enumerate().filter_map(|(line, logged)| match &logged.what {
        What::State { version, shown } => Some((line, *version, shown)),
        _ => None,
    })
}

/// Two states of one object that have equal versions do not differ.
pub fn sec_convergence(trace: &Trace, out: &mut Judgement) {
    for (line, version, b) in states(trace) {
        let earlier = states(trace).take_while(|&(at, ..)| at < line);
        for (.., a) in earlier.filter(|&(_, of, a)| of == version && a.object == b.object) {
            let values = a.value.as_ref().zip(b.value.as_ref()).map(|(x, y)| {
                match trace.datatype(a.object).is_some() || trace.has_lists() {
                    true => likeness::values(trace, a.object, false, x, y),
                    false => Likeness::same_if(x == y),
                }
            });
            let likeness = Likeness::of_all(values).max(likeness::digests(a, b));
            out.unless_alike(likeness, Rule::SecConvergence, line);
        }
    }
}

/// The end of a document in which only versions tell what some node has.
pub fn ends(run: &Run, out: &mut Judgement) {
    // Each node's last version and its line, unless the node may have changed since.
    let mut last = BTreeMap::new();
    for (at, line) in run.trace.lines.iter().enumerate().filter(|(_, line)| line.what.counts()) {
        let known = last.entry(line.node).or_insert(None);
        match line.what {
            What::State { version, .. } => *known = Some((at, version)),
            What::Broadcast { .. } | What::Deliver { .. } | What::Merge(_) => *known = None,
            What::Restart | What::Failure => *known = None,
            _ => {}
        }
    }
    let by_version = |node: usize| run.sent.is_empty() || run.logs_only_states(node);
    if states(run.trace).next().is_none() || !last.keys().any(|&node| by_version(node)) {
        return;
    }
    // The other nodes have converged only if they have the same messages, so one speaks for all.
    let (alone, others): (Vec<_>, Vec<_>) = last.iter().partition(|(node, _)| by_version(**node));
    out.lagging |= alone.iter().any(|(_, known)| known.is_none())
        || !others.is_empty() && others.iter().all(|(_, known)| known.is_none());
    if let Some(&(line, latest)) = last.values().flatten().max()
        && last.values().flatten().any(|&(_, version)| version != latest)
    {
        out.lagging = true;
        out.fault(Rule::Agreement, line);
    }
}
