//! The rules on the writes of maps and registers.

use std::collections::BTreeSet;

use crdtcheck::Rule;
use serde_json::Value;

use super::extended::{Judgement, Run};
use super::maps::Sent;
use super::reference::Replica;
use super::trace::{Content, Key, Shown, Trace, What};

/// For each object, whether its sets have stamps. If they have none, those of unsets mean nothing.
pub fn stamped(trace: &Trace) -> Vec<bool> {
    let sets =
        |object| trace.ops(object).filter_map(|op| op.write().filter(|w| w.content.is_some()));
    (0..trace.objects.len()).map(|object| sets(object).any(|set| set.stamp.is_some())).collect()
}

/// A broadcast write with a stamp that counts.
struct Stamped {
    line: usize,
    object: usize,
    sent: Sent,
}

/// `stamp_unique` and `stamp_order`. They must be judged only if the reference has a state at
/// every broadcast, which `is_replayed` says.
pub fn stamps(run: &Run, is_replayed: bool, out: &mut Judgement) {
    let mut all = Vec::new();
    for (m, sent) in run.sent.iter().enumerate().filter(|_| !run.trace.opaque) {
        for &(_, line) in sent {
            for (place, op) in run.payload(line).unwrap().iter().enumerate() {
                let write = op.write().filter(|w| w.stamp.is_some() && run.stamped[op.object]);
                let sent =
                    write.map(|w| Sent { write: w.clone(), origin: run.source(m, line, place) });
                all.extend(sent.map(|sent| Stamped { line, object: op.object, sent }));
            }
        }
    }
    for (a, b) in all.iter().flat_map(|a| all.iter().map(move |b| (a, b))) {
        let (one, other) = (&a.sent.write, &b.sent.write);
        if a.object != b.object || one.key != other.key || one.stamp > other.stamp {
            continue;
        }
        // It is not known which of the messages that share an id was delivered, and a list's
        // reused id stops the reference.
        let may_have_stopped = out.circular || out.reused && run.trace.has_lists();
        let sure = is_replayed
            && !may_have_stopped
            && [a, b].iter().all(|w| run.origin(w.sent.origin.message).is_some());
        if one.stamp == other.stamp && one.content != other.content {
            out.fault_if_sure(sure, Rule::StampUnique, a.line.max(b.line));
        }
        if a.sent.observes(&b.sent) {
            out.fault_if_sure(sure, Rule::StampOrder, a.line);
        }
    }
}

/// Two live sets of one key name different children, and the hidden child has operations.
///
/// `read` is what the replica shows at this moment, if it is read.
pub fn hidden_edits(run: &Run, replica: &Replica, read: Option<&Shown>, out: &mut Judgement) {
    let is_edited = |child: usize| run.trace.ops(child).next().is_some();
    let is_read = |what: &What| matches!(what, What::Read(_));
    for (object, state) in replica.objects.iter().enumerate() {
        let parents = state.writes.0.iter().filter(|w| w.child().is_some());
        for key in BTreeSet::from_iter(parents.map(|w| &w.write.key)) {
            let live = state.writes.live(key);
            for (&a, &b) in live.iter().flat_map(|a| live.iter().map(move |b| (a, b))) {
                let (Some(hidden), Some(other)) = (a.child(), b.child()) else { continue };
                if hidden == other || !is_edited(hidden) {
                    continue;
                }
                let is_hidden = match read {
                    _ if run.stamped[object] && a.write.stamp == b.write.stamp => None,
                    _ if run.stamped[object] => Some(a.write.stamp < b.write.stamp),
                    _ if is_edited(other) => Some(true),
                    // A read, here or elsewhere, may show a third set in place of both.
                    _ if sets_of(run.trace, object, key) > 2 && run.trace.has(is_read) => read
                        .and_then(|read| hides(replica, read, (object, key), [hidden, other]))
                        .filter(|&hides| hides && live.len() == 2),
                    Some(read) => hides(replica, read, (object, key), [hidden, other]),
                    None => Some(false),
                };
                let line = |w: &Sent| run.origin(w.origin.message).unwrap().1;
                if is_hidden != Some(false) {
                    out.fault_if_sure(is_hidden.is_some(), Rule::HiddenEdits, line(a).max(line(b)));
                }
            }
        }
    }
}

fn sets_of(trace: &Trace, object: usize, key: &Key) -> usize {
    trace
        .ops(object)
        .filter_map(|op| op.write())
        .filter(|w| w.key == *key && w.content.is_some())
        .count()
}

/// Whether the read shows the second child and not the first. `None` if it does not plainly tell.
fn hides(
    replica: &Replica,
    read: &Shown,
    (object, key): (usize, &Key),
    children: [usize; 2],
) -> Option<bool> {
    let Some(value) = read.value.as_ref().filter(|_| read.object <= object) else {
        return Some(false);
    };
    let is_right = read.object == object && !replica.readings(object, value).is_empty();
    let shown: &Value =
        key.as_ref().map_or(Some(value), |key| value.get(key)).filter(|_| is_right)?;
    let [first, second] = children.map(|child| replica.shows(&Content::Child(child), shown));
    // A register that reads `null` may be absent.
    (first != second && !shown.is_null()).then_some(second)
}
