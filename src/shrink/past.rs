//! The causal past of the reads that a finding rests on.

use super::excerpt::{Excerpt, Start};
use crate::collections::{HashMap, HashSet};
use crate::diagnose::JudgedDoc;
use crate::engine::{Violation, ViolationKind};
use crate::network::HistoryIx;
use crate::trace::*;

/// The reads that a violation rests on, and the broadcasts besides. `None` if it needs no answer
/// of the implementation, and so shows in any part of the trace that has it.
pub(super) fn answers(
    judged: &JudgedDoc,
    kind: &ViolationKind,
) -> Option<(Vec<ReadIx>, Vec<OpIx>)> {
    use ViolationKind::*;
    let reads = match *kind {
        WrongRead { read, .. } | WrongValues { read } => vec![read],
        ReadsDiffer { read, other, .. } | ValuesDiffer { read, other } => vec![read, other],
        EditLost { read, .. } => Vec::from_iter([read].into_iter().chain(judged.read_before(read))),
        Jumped { read, previous, .. } => vec![read, previous],
        Error { .. } | NotApplied { .. } => Vec::new(),
        OfOp { ref objection, .. } | OfObject { ref objection, .. } => {
            return Some(objection.rests_on(judged.doc)).filter(|(reads, _)| !reads.is_empty());
        }
        RepeatedBroadcast { .. } | RepeatedDelivery { .. } | OtherPayload { .. } => return None,
        NeverBroadcast { .. } | NoSuchSnapshot { .. } | NotDeliveredLocally { .. } => return None,
        SharedId { .. } | SharedSnapshotId { .. } | Misnamed { .. } | ReusedId { .. } => {
            return None;
        }
        TooEarly { .. } | TooLate { .. } | Cycle { .. } | Stuck { .. } => return None,
        BeforeDep { .. } | BeforeSendersEarlier { .. } => return None,
        StatesDiffer { .. } | NeverDelivered { .. } | OthersHave { .. } => return None,
        VersionDiffers { .. } | LastVersionsDiffer { .. } | SharedAuthor { .. } => return None,
        NotDurable { .. } => return None,
    };
    Some((reads, Vec::new()))
}

/// Ever wider cuts: one part of a value, one object, the whole past, the whole document.
pub(super) fn cuts<'a>(
    judged: &mut JudgedDoc<'a>,
    violation: &Violation,
    (reads, ops): (Vec<ReadIx>, Vec<OpIx>),
) -> Vec<Start<'a>> {
    let (doc, target) = (judged.doc, Some(violation.at));
    let mut roots = Vec::from_iter(ops.into_iter().map(|op| doc.sent(op).at).chain(target));
    roots.extend(reads.iter().filter_map(|&read| Some(judged.execution.reads[read]?.at)));
    if let ViolationKind::NotApplied { receipt } = violation.kind {
        roots.extend(judged.last_look(violation.history));
        roots.extend(match doc.receipts[receipt] {
            Receipt::Message(id, _) => doc.send_of(id).map(|send| doc.sends[send].at),
            Receipt::Snapshot(snapshot) => doc.taken(snapshot).map(|taken| taken.at),
        });
    }
    let past = past(judged, &roots);
    let whole_past = Excerpt::of(doc, target, |_, _, event| past.contains(&event.at));

    let mut cuts = Vec::from_iter(stretch(judged, &reads, violation));
    // A digest, or a read under `opaque`, may depend on any operation.
    let is_by_value = !matches!(violation.kind, ViolationKind::ReadsDiffer { digests: true, .. });
    if let Some(&read) = reads.first().filter(|_| is_by_value && judged.execution.interprets()) {
        let (object, shown) =
            (doc.reads[read].object, doc.with_descendants(doc.reads[read].object));
        // Cut to a part that no operation has, the object's datatype would no longer be known.
        let part = wrong_part(judged, violation, read).and_then(|part| doc.values.find(&part));
        let parts = doc.objects[object].datatype.and_then(|own| own.definition().reads.parts());
        if let Some((part, parts)) = part.zip(parts) {
            let links = doc.objects[object].children.get(&Some(part)).into_iter().flatten();
            let children = links.filter_map(|&op| doc.ops[op].action.child());
            let inside = HashSet::from_iter(children.flat_map(|child| doc.with_descendants(child)));
            let narrow = narrowed(&whole_past, |op| {
                if op.object == object {
                    parts.part_of(op.action) == Some(part)
                } else {
                    inside.contains(&op.object)
                }
            });
            cuts.push(Excerpt { only_part: Some(doc.values.get(part).to_vec()), ..narrow });
        }
        let narrow = narrowed(&whole_past, |op| shown.contains(&op.object));
        cuts.push(Excerpt {
            mends: !matches!(violation.kind, ViolationKind::EditLost { .. }),
            ..narrow
        });
    }
    cuts.push(whole_past);
    let mut starts = Vec::from_iter(cuts.into_iter().map(|cut| Box::new(|| cut) as Start));
    starts.push(Box::new(move || Excerpt { target, ..Excerpt::whole(doc) }));
    starts
}

/// In a window: two reads of one history, what it delivered between them, and those broadcasts.
fn stretch<'a>(
    judged: &JudgedDoc<'a>,
    reads: &[ReadIx],
    violation: &Violation,
) -> Option<Excerpt<'a>> {
    let (doc, &[late, early]) =
        (judged.doc, reads.first_chunk().filter(|_| judged.execution.terms.partial)?);
    let place = |read| doc.find_event(judged.execution.reads[read]?.at);
    let ((node, from), (_, to)) = (place(early)?, place(late)?);
    let between = doc.logs[node].events.get(from..=to)?;
    let mut kept = HashSet::from_iter([between[0].at, violation.at]);
    for event in between {
        let sent = doc.delivered_by(event.step()).and_then(|id| doc.send_of(id));
        kept.extend(sent.map(|send| doc.sends[send].at));
        kept.extend(
            (sent.is_some() || matches!(event.step(), Step::Broadcast(_))).then_some(event.at),
        );
    }
    Some(Excerpt::of(doc, Some(violation.at), |_, _, event| kept.contains(&event.at)))
}

/// A part of the value in which a read is wrong, or in which two reads differ.
fn wrong_part(judged: &mut JudgedDoc, violation: &Violation, read: ReadIx) -> Option<Vec<u8>> {
    let (doc, Read { object, value, .. }) = (judged.doc, judged.doc.reads[read]);
    let parts = judged.execution.datatype(doc, object)?.definition().reads.parts()?;
    let expected = if let ViolationKind::ReadsDiffer { other, .. } = violation.kind {
        doc.shown.get(doc.reads[other].value?).to_vec()
    } else {
        let site = judged.execution.reads[read].filter(|site| site.right == Some(false))?;
        let states = judged.execution.states_after(doc, site.after, object)?;
        judged.execution.references.objects(doc, &states).nearest(object, doc.shown.get(value?))
    };
    parts.differing(doc.shown.get(value?), &expected)?.first().map(|part| part.to_vec())
}

/// `excerpt` with only the operations that `keep` accepts, and the messages that still have any.
pub(super) fn narrowed<'a>(excerpt: &Excerpt<'a>, keep: impl Fn(Op) -> bool) -> Excerpt<'a> {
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
pub(super) fn past(judged: &JudgedDoc, roots: &[EventIx]) -> HashSet<EventIx> {
    let (doc, execution) = (judged.doc, &judged.execution);
    let mut places = HashMap::default();
    for history in execution.network.histories.keys() {
        let events = execution.events_of(doc, history).iter().enumerate();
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
        let events = execution.events_of(doc, history).get(*from..=index).unwrap_or_default();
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
        let (before, after) = execution.events_of(doc, history).split_at(end);
        let sent = HashSet::from_iter(before.iter().filter_map(|event| match event.step() {
            Step::Broadcast(send) => Some(doc.sends[send].id),
            _ => None,
        }));
        let is_local =
            |event: &&Event| doc.delivered_by(event.step()).is_some_and(|id| sent.contains(&id));
        past.extend(after.iter().filter(is_local).map(|event| event.at));
        let held = &execution.network.histories[history];
        // Under the preset, a log that does not start with a restart is a window.
        let opening = held.events.start.checked_sub(1).filter(|_| execution.terms.settings.preset);
        past.extend(opening.map(|index| doc.logs[held.node].events[index].at));
        past.extend(
            doc.logs[held.node].events.get(held.events.end).map(|restart| restart.at).filter(
                |_| {
                    reached.keys().any(|&later| {
                        later > history && execution.network.histories[later].node == held.node
                    })
                },
            ),
        );
    }
    past
}
