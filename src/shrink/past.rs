//! The causal past of the reads that a finding rests on.

use super::excerpt::{Excerpt, Start};
use crate::check::{Constraint, Fault, Flaw};
use crate::collections::{HashMap, HashSet};
use crate::diagnose::{Scene, wrong_members};
use crate::json;
use crate::network::HistoryIx;
use crate::trace::*;

/// Ever wider cuts: one member of a set, one object, the whole past, the whole document.
pub(super) fn cuts<'a>(scene: &mut Scene<'a>, fault: &Fault) -> Vec<Start<'a>> {
    let (doc, target) = (scene.doc, Some(fault.at));
    let mut roots = vec![fault.at];
    let reads = match fault.flaw {
        Flaw::WrongRead { read, .. } => vec![read],
        Flaw::ReadsDiffer { read, other, .. } => vec![read, other],
        Flaw::EditLost { read, .. } => {
            Vec::from_iter([read].into_iter().chain(scene.read_before(read)))
        }
        Flaw::NoListOrder { object, ref constraints } => {
            Vec::from_iter(constraints.iter().filter_map(|&constraint| match constraint {
                Constraint::Read { read, .. } => Some(read),
                Constraint::After { element } | Constraint::Beside { element, .. } => {
                    roots.extend(
                        doc.objects[object].slots[element].creator.map(|op| scene.sent(op).at),
                    );
                    None
                }
            }))
        }
        _ => Vec::new(),
    };
    roots.extend(reads.iter().filter_map(|&read| Some(scene.run.reads[read]?.at)));
    let past = past(scene, &roots);
    let whole_past = Excerpt::of(doc, target, |_, _, event| past.contains(&event.at));

    let mut cuts = Vec::new();
    // A digest, or a read under `opaque`, may depend on any operation.
    let is_by_value = !matches!(fault.flaw, Flaw::ReadsDiffer { digests: true, .. });
    if let Some(&read) = reads.first().filter(|_| is_by_value && scene.run.interprets()) {
        let object = doc.reads[read].object;
        // Cut to a value that no operation has, the set would no longer be known as one.
        let member = wrong_member(scene, fault, read);
        if let Some(member) = member.filter(|member| doc.values.find(member).is_some()) {
            let value = doc.values.find(&member);
            let narrow =
                narrowed(&whole_past, |op| op.object == object && op.action.value() == value);
            cuts.push(Excerpt { only_member: Some(member), ..narrow });
        }
        let narrow = narrowed(&whole_past, |op| op.object == object);
        cuts.push(Excerpt { mends: !matches!(fault.flaw, Flaw::EditLost { .. }), ..narrow });
    }
    cuts.push(whole_past);
    let mut starts = Vec::from_iter(cuts.into_iter().map(|cut| Box::new(|| cut) as Start));
    starts.push(Box::new(move || Excerpt { target, ..Excerpt::whole(doc) }));
    starts
}

/// A value on which a read of a set is wrong, or on which two reads differ.
fn wrong_member(scene: &mut Scene, fault: &Fault, read: ReadIx) -> Option<Vec<u8>> {
    let (doc, Read { object, value, .. }) = (scene.doc, scene.doc.reads[read]);
    scene.run.model(doc, object).filter(|&model| model == Model::OrSet)?;
    let expected = match fault.flaw {
        Flaw::WrongRead { .. } => scene.value_at(scene.run.reads[read]?.after, object).ok()?,
        Flaw::ReadsDiffer { other, .. } => doc.shown.get(doc.reads[other].value?).to_vec(),
        _ => return None,
    };
    let [missing, extra, repeated] =
        wrong_members(&json::elements(doc.shown.get(value?))?, &json::elements(&expected)?);
    extra.into_iter().chain(missing).chain(repeated).next().map(<[u8]>::to_vec)
}

/// `excerpt` with only the operations that `keep` accepts, and the messages that still have any.
fn narrowed<'a>(excerpt: &Excerpt<'a>, keep: impl Fn(Op) -> bool) -> Excerpt<'a> {
    let (doc, mut narrow) = (excerpt.doc, Excerpt { mends: true, ..excerpt.clone() });
    let matters = |id| {
        doc.send_of(id).is_none_or(|send| doc.ops[doc.sends[send].ops].iter().any(|&op| keep(op)))
    };
    narrow.events.retain(|(_, event)| match event.step() {
        Step::Broadcast(send) => matters(doc.sends[send].id),
        step => doc.delivered_by(step).is_none_or(matters),
    });
    let ops = narrow.events.iter().flat_map(|(_, event)| doc.ops_at(event.step()).iter());
    narrow.dropped_ops = ops.filter(|&op| !keep(doc.ops[op])).collect();
    narrow
}

/// `roots`, and every broadcast, delivery, snapshot, merge and restart that leads up to them.
fn past(scene: &Scene, roots: &[EventIx]) -> HashSet<EventIx> {
    let (doc, run) = (scene.doc, &scene.run);
    let mut places = HashMap::default();
    for history in run.network.histories.keys() {
        let events = run.events_of(doc, history).iter().enumerate();
        let sources = events.filter(|(_, event)| {
            matches!(event.step(), Step::Broadcast(_) | Step::Snapshot(_))
                || roots.contains(&event.at)
        });
        places.extend(sources.map(|(index, event)| (event.at, (history, index))));
    }
    let (mut past, mut wanted) = (HashSet::default(), roots.to_vec());
    let mut reached = HashMap::<HistoryIx, usize>::default();
    while let Some(at) = wanted.pop() {
        let Some(&(history, index)) = places.get(&at) else { continue };
        past.insert(at);
        let from = reached.entry(history).or_default();
        let events = run.events_of(doc, history).get(*from..=index).unwrap_or_default();
        *from = (index + 1).max(*from);
        for event in events {
            match (event.step(), doc.delivered_by(event.step())) {
                (_, Some(id)) => wanted.extend(doc.send_of(id).map(|send| doc.sends[send].at)),
                (Step::Merge(snapshot), _) => {
                    wanted.extend(doc.taken(snapshot).map(|taken| taken.at))
                }
                (Step::Broadcast(_), _) => {}
                _ => continue,
            }
            past.insert(event.at);
        }
    }
    for (&history, &end) in &reached {
        // A broadcast needs its local delivery, which may come after the cut.
        let (before, after) = run.events_of(doc, history).split_at(end);
        let sent = HashSet::from_iter(before.iter().filter_map(|event| match event.step() {
            Step::Broadcast(send) => Some(doc.sends[send].id),
            _ => None,
        }));
        let is_local =
            |event: &&Event| doc.delivered_by(event.step()).is_some_and(|id| sent.contains(&id));
        past.extend(after.iter().filter(is_local).map(|event| event.at));
        let held = &run.network.histories[history];
        past.extend(
            doc.logs[held.node].events.get(held.events.end).map(|restart| restart.at).filter(
                |_| {
                    reached.keys().any(|&later| {
                        later > history && run.network.histories[later].node == held.node
                    })
                },
            ),
        );
    }
    past
}
