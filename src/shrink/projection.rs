//! Cutting a wrong read down to a few of its elements, and the trace to what those rest on.
//!
//! The implementation never gave the projected read. So it is used only if the reference agrees
//! with its own projection in the small trace, and the finding there has the same first cause.

use super::Judge;
use super::excerpt::Excerpt;
use super::past::{narrowed, past};
use crate::collections::HashSet;
use crate::diagnose::JudgedDoc;
use crate::engine::{Violation, ViolationKind};
use crate::report::{Finding, Focus, PointKind};
use crate::rule::Rule;
use crate::trace::{OpIx, Read, Verbatim};

/// The small trace, unless the finding is not about a few elements or none can go.
pub(super) fn projected(
    judged: &mut JudgedDoc,
    violation: &Violation,
    finding: &Finding,
    judge: &mut Judge,
) -> Option<String> {
    let (doc, ViolationKind::WrongRead { read, .. }) = (judged.doc, &violation.kind) else {
        return None;
    };
    let (Read { object, value, .. }, cause) = (doc.reads[*read], first_cause(finding)?);
    let states =
        judged.execution.states_after(doc, judged.execution.reads[*read]?.after, object)?;
    let (shown, named) = (doc.shown.get(value?), named_ops(judged, finding));
    let reference = judged.execution.references.get(object)?;
    let projection = reference.projection(doc, states.of(object), shown, &named)?;

    let past = past(judged, &[violation.at]);
    let whole = Excerpt::of(doc, Some(violation.at), |_, _, event| past.contains(&event.at));
    let narrow = narrowed(&whole, |op| {
        let element = op.action.creates().or(op.action.target());
        op.object == object && element.is_some_and(|slot| projection.elements.contains(&slot))
    });
    let is_smaller = narrow.events.len() < whole.events.len() || !narrow.dropped_ops.is_empty();
    let with = |value| {
        Excerpt { only_value: Some(value), ..narrow.clone() }.write(&judge.header, &Verbatim(doc)).0
    };
    let right = judge.load(&with(projection.expected)).ok().filter(|_| is_smaller)?;
    let right = right.judged(right.docs().next()?);
    if right.violations.iter().any(|other| other.kind.rule() == Rule::ReadMatchesReference) {
        return None;
    }
    let text = with(projection.shown);
    without_idle_events(&text, cause, judge)
}

/// What a finding says of the first element that it traces.
fn first_cause(finding: &Finding) -> Option<PointKind> {
    finding.explanation.first().filter(|point| point.value.is_some()).map(|point| point.kind)
}

/// The operations that a finding quotes.
fn named_ops(judged: &JudgedDoc, finding: &Finding) -> Vec<OpIx> {
    Vec::from_iter(finding.related.iter().filter_map(|site| {
        let Focus::Op(index) = site.focus else { return None };
        judged.doc.ops_at(judged.step_at(site.event?)?).iter().nth(index)
    }))
}

/// `text` without the merges that no longer bring anything, and what only led up to those.
fn without_idle_events(text: &str, cause: PointKind, judge: &mut Judge) -> Option<String> {
    let mut text = text.to_owned();
    loop {
        let small = judge.load(&text).ok()?;
        let mut judged = small.judged(small.docs().next()?);
        let mut roots = judged.roots(&judge.options.levels).into_iter();
        let root =
            roots.find(|root| judged.violations[root.violation].kind.rule() == judge.rule)?;
        let finding = Some(judged.finding(&root)).filter(|new| first_cause(new) == Some(cause))?;
        let points = finding.explanation.iter().filter(|point| point.kind != PointKind::Since);
        let cited = HashSet::from_iter(
            points.flat_map(|point| &point.events).filter_map(|cited| cited.event),
        );
        let merges = judged.execution.network.histories.values().flat_map(|held| &held.merges);
        let idle = merges.filter(|merge| merge.positions.is_empty() && !cited.contains(&merge.at));
        let idle = HashSet::from_iter(idle.map(|merge| merge.at));

        let (doc, at) = (judged.doc, judged.violations[root.violation].at);
        let past = past(&judged, &[at]);
        let excerpt = Excerpt::of(doc, Some(at), |_, _, event| {
            past.contains(&event.at) && !idle.contains(&event.at)
        });
        if !judge.accepts(&excerpt, &Verbatim(doc)) {
            return None;
        } else if excerpt.events.len() == Excerpt::whole(doc).events.len() {
            return Some(text);
        }
        text = excerpt.write(&judge.header, &Verbatim(doc)).0;
    }
}
