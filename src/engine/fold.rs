//! One fault makes one finding: what merely follows from a fault is folded under it.

use super::{Cause, Ending, Execution, Violation, ViolationKind};
use crate::collections::HashMap;
use crate::rule::{Level, Levels, Rule};
use crate::trace::Doc;

/// A fault that follows from no other.
#[derive(Clone, Debug)]
pub(crate) struct Root {
    /// An index of the violations, as are the others here.
    pub violation: usize,
    pub level: Level,
    /// By rule: how many faults follow from it, and the first of them in the input.
    pub folded: Vec<(Rule, u64, usize)>,
}

impl Violation {
    pub fn level(&self, levels: &Levels) -> Level {
        let level = levels.of(self.kind.rule());
        match self.kind {
            _ if self.is_doubtful => level.min(Level::Warn),
            // The node may simply not have got that far.
            ViolationKind::NotDeliveredLocally { ending, .. } if ending != Ending::Log => {
                level.min(Level::Warn)
            }
            _ => level,
        }
    }

    /// The cause that this violation is an instance of.
    fn cause(&self, doc: &Doc) -> Option<Cause> {
        use ViolationKind::*;
        Some(match self.kind {
            NeverBroadcast { message } | SharedId { message, .. } => Cause::Unknown(message),
            NoSuchSnapshot { snapshot } | SharedSnapshotId { snapshot } => {
                Cause::Snapshot(snapshot)
            }
            NotDeliveredLocally { message, .. } => Cause::Undelivered(message),
            TooEarly { message, .. } | BeforeSendersEarlier { message, .. } => {
                Cause::Early(self.history, message)
            }
            BeforeDep { dep, .. } => Cause::Dep(self.history, dep),
            WrongRead { twin, .. } => Cause::Misread(twin),
            OfOp { op, .. } if self.kind.is_advice() => {
                Cause::Habit(self.kind.rule(), self.history, doc.ops[op].object)
            }
            NeverDelivered { message, .. } | OthersHave { message, .. } => {
                Cause::Lost(self.kind.rule(), message)
            }
            SharedAuthor { state, .. } => Cause::Author(doc.states[state].edits_as?),
            LastVersionsDiffer { .. } | VersionDiffers { .. } | Jumped { .. } => return None,
            NotDurable { .. } | NotApplied { .. } => return None,
            WrongValues { .. } | ValuesDiffer { .. } => return None,
            RepeatedBroadcast { .. } | RepeatedDelivery { .. } | OtherPayload { .. } => {
                return None;
            }
            Cycle { .. } | TooLate { .. } | Misnamed { .. } | ReusedId { .. } => return None,
            OfOp { .. } | OfObject { .. } | Stuck { .. } | Error { .. } => return None,
            ReadsDiffer { .. } | StatesDiffer { .. } | EditLost { .. } => return None,
        })
    }
}

/// The faults to report, in input order. No fault hides under one that counts for less.
pub(crate) fn fold(
    execution: &Execution,
    violations: &[Violation],
    doc: &Doc,
    levels: &Levels,
) -> Vec<Root> {
    let level = |index: usize| violations[index].level(levels);
    let mut in_order = Vec::from_iter(0..violations.len());
    in_order.sort_by_key(|&index| (violations[index].at, violations[index].kind.rule()));

    let line = |index: usize| {
        doc.has_ranges.then(|| Cause::Line(violations[index].kind.rule(), violations[index].at))
    };
    let mut firsts = HashMap::default();
    for &index in &in_order {
        let recording =
            violations[index].follows.filter(|cause| matches!(cause, Cause::Recording(_)));
        for cause in violations[index].cause(doc).into_iter().chain(recording).chain(line(index)) {
            let first = firsts.entry(cause).or_insert(index);
            *first = if level(index) > level(*first) { index } else { *first };
        }
    }
    let resolve = |mut cause| loop {
        match (cause, firsts.get(&cause)) {
            (Cause::Violation(index), _) => return Some(index as usize),
            // A history that joined from a snapshot took over its source's debts.
            (Cause::Early(history, message), None) => {
                cause = Cause::Early(execution.network.histories[history].base?.history, message);
            }
            (_, first) => return first.copied(),
        }
    };

    // A forest in which each fault points towards its root.
    let mut parents = Vec::from_iter(0..violations.len());
    for &index in in_order.iter().filter(|&&index| level(index) > Level::Allow) {
        let violation = &violations[index];
        let is_axiom = |index: usize| violations[index].kind.rule().is_axiom();
        let covers =
            |&cause: &usize| level(cause) >= level(index) && (is_axiom(cause) || !is_axiom(index));
        for cause in [violation.follows, violation.cause(doc), line(index)]
            .into_iter()
            .flatten()
            .filter_map(resolve)
        {
            let root = root_of(&mut parents, cause);
            if root != index && covers(&cause) {
                parents[index] = root;
                break;
            }
        }
    }

    let (mut roots, mut places) = (Vec::new(), HashMap::default());
    in_order.retain(|&index| level(index) > Level::Allow);
    for &index in in_order.iter().filter(|&&index| parents[index] == index) {
        roots.push(Root { violation: index, level: level(index), folded: Vec::new() });
    }
    for &index in &in_order {
        let root = root_of(&mut parents, index);
        let weight = u64::from(root != index) + u64::from(violations[index].kind.more());
        if weight == 0 {
            continue;
        }
        let key = |index: usize| (violations[index].at, violations[index].kind.rule(), index);
        let place = *places
            .entry(root)
            .or_insert_with(|| roots.partition_point(|known| key(known.violation) < key(root)));
        let (folded, rule) = (&mut roots[place].folded, violations[index].kind.rule());
        match folded.iter_mut().find(|(known, ..)| *known == rule) {
            Some((_, count, _)) => *count += weight,
            None => folded.push((rule, weight, index)),
        }
    }
    roots
}

fn root_of(parents: &mut [usize], mut index: usize) -> usize {
    while parents[index] != index {
        parents[index] = parents[parents[index]];
        index = parents[index];
    }
    index
}
