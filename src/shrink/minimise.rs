//! Leaving out whatever a fault that needs no reads can do without.

use std::hash::Hash;

use super::Judge;
use super::excerpt::{Excerpt, Start};
use crate::collections::{HashMap, HashSet, Sort};
use crate::diagnose::JudgedDoc;
use crate::engine::{Violation, ViolationKind};
use crate::report::Finding;
use crate::trace::*;

/// Where to start from: the messages that the finding names, and failing that all of them.
pub(super) fn starts<'a>(
    judged: &mut JudgedDoc<'a>,
    violation: &Violation,
    finding: &Finding,
) -> Vec<Start<'a>> {
    let doc = judged.doc;
    let cited = finding.explanation.iter().flat_map(|point| &point.events).map(|cited| cited.event);
    let events = finding.sites().map(|site| site.event).chain(cited).flatten();
    let quoted = HashSet::from_iter(events);
    let all =
        doc.logs.values().flat_map(|log| &log.events).filter(|event| quoted.contains(&event.at));
    let mut named = HashSet::from_iter(all.filter_map(|event| message_of(doc, event.step())));
    if let Some((earlier, later)) = violation.kind.ordered_pair() {
        let network = &judged.execution.network;
        let links = network.chain(earlier, later).unwrap_or_default();
        named.extend(links.iter().map(|link| network.messages[link.earlier].id));
    }
    if let ViolationKind::BeforeDep { dep, .. } = violation.kind {
        named.insert(dep);
    }
    if let ViolationKind::OfOp { objection, .. } | ViolationKind::OfObject { objection, .. } =
        &violation.kind
    {
        named.extend(objection.rests_on(doc).1.into_iter().map(|op| doc.sent(op).id));
    }
    let target = Some(violation.at);
    let start = |named: Option<HashSet<IdIx>>| -> Start<'a> {
        let quoted = quoted.clone();
        let keep = move |_, _, event: Event| match event.step() {
            Step::State(_) => quoted.contains(&event.at),
            Step::Read(_) | Step::Note(_) | Step::Error(_) => false,
            step => message_of(doc, step)
                .zip(named.as_ref())
                .is_none_or(|(id, named)| named.contains(&id)),
        };
        Box::new(move || Excerpt { mends: true, ..Excerpt::of(doc, target, keep) })
    };
    // A node may take part through its reads alone, and a fault may sit on a read.
    vec![
        start(Some(named)),
        start(None),
        Box::new(move || Excerpt { target, ..Excerpt::whole(doc) }),
    ]
}

fn message_of(doc: &Doc, step: Step) -> Option<IdIx> {
    match step {
        Step::Broadcast(send) => Some(doc.sends[send].id),
        Step::Receive(receipt) => match doc.receipts[receipt] {
            Receipt::Message(id, _) => Some(id),
            Receipt::Snapshot(_) => None,
        },
        step => doc.delivered_by(step),
    }
}

/// Leaves out messages, and if `thorough` anything else, until nothing more can go.
pub(super) fn minimise(excerpt: &mut Excerpt, judge: &mut Judge, thorough: bool) {
    let doc = excerpt.doc;
    let snapshot_of = |_, event: Event| match event.step() {
        Step::Snapshot(snapshot) | Step::Merge(snapshot) => Some(snapshot),
        _ => None,
    };
    loop {
        let before = (excerpt.events.len(), excerpt.dropped_ops.len());
        if thorough {
            drop_groups(excerpt, judge, |node, _| Some(node));
            drop_groups(excerpt, judge, snapshot_of);
        }
        drop_groups(excerpt, judge, |_, event| message_of(doc, event.step()));
        if thorough {
            drop_groups(excerpt, judge, |_, event| Some(event.at));
            drop_ops(excerpt, judge);
        }
        if before == (excerpt.events.len(), excerpt.dropped_ops.len()) {
            return;
        }
    }
}

fn drop_groups<K: Copy + Eq + Hash>(
    excerpt: &mut Excerpt,
    judge: &mut Judge,
    key: impl Fn(NodeIx, Event) -> Option<K>,
) {
    let mut met = HashSet::default();
    let keys = excerpt.events.iter().filter_map(|&(node, event)| key(node, event));
    let keys = Vec::from_iter(keys.filter(|&key| met.insert(key)));
    bisect(excerpt, judge, &keys, |trial, dropped| {
        let dropped = HashSet::from_iter(dropped);
        trial
            .events
            .retain(|&(node, event)| key(node, event).is_none_or(|key| !dropped.contains(&key)));
    });
}

/// Operations go by their place in a message, so that a delivery's copy stays a copy.
fn drop_ops(excerpt: &mut Excerpt, judge: &mut Judge) {
    let (doc, mut groups) = (excerpt.doc, HashMap::<_, Vec<OpIx>>::default());
    for (_, event) in &excerpt.events {
        let ops = doc.ops_at(event.step());
        for (place, op) in ops.iter().enumerate().filter(|_| ops.len() > 1) {
            groups.entry((message_of(doc, event.step()), place)).or_default().push(op);
        }
    }
    let mut groups = Vec::from_iter(groups.into_values());
    groups.retain(|group| !excerpt.dropped_ops.contains(&group[0]));
    groups.order();
    bisect(excerpt, judge, &groups, |trial, dropped| {
        trial.dropped_ops.extend(dropped.iter().flatten())
    });
}

/// Tries to drop all of `items`, else each half, and so on down to single ones.
fn bisect<T>(
    excerpt: &mut Excerpt,
    judge: &mut Judge,
    items: &[T],
    drop: impl Fn(&mut Excerpt, &[T]),
) {
    let mut untried = std::collections::VecDeque::from([items]);
    while let Some(items) = untried.pop_front() {
        let mut trial = excerpt.clone();
        drop(&mut trial, items);
        if !items.is_empty() && judge.accepts(&trial, &Verbatim(trial.doc)) {
            *excerpt = trial;
        } else if items.len() > 1 {
            // Later things rest on earlier ones, so they are the likelier to be spare.
            let (early, late) = items.split_at(items.len() / 2);
            untried.extend([late, early]);
        }
    }
}
