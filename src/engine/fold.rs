//! One fault makes one finding: what merely follows from a fault is folded under it.

use super::{Cause, Ending, Execution, Violation, ViolationKind};
use crate::collections::{HashMap, Index, Sort};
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

/// The violation that stands for each cause.
struct Firsts<'a> {
    violations: &'a [Violation],
    /// The causes that can be on every line, by their message or read. Neighbouring lines then
    /// stay neighbours in memory, which hashing would undo.
    dense: [Vec<Option<u32>>; 4],
    others: HashMap<Cause, usize>,
}

impl Firsts<'_> {
    /// The place of a cause in `dense`, unless another history has taken that.
    fn place(&self, cause: Cause) -> Option<(usize, usize)> {
        match cause {
            Cause::Unknown(message) => Some((0, message.ix())),
            Cause::Undelivered(message) => Some((1, message.ix())),
            Cause::Misread(read) => Some((2, read.ix())),
            Cause::Early(history, message) => {
                let holder = self.at((3, message.ix())).map(|first| self.violations[first].history);
                holder.is_none_or(|holder| holder == history).then_some((3, message.ix()))
            }
            _ => None,
        }
    }

    fn at(&self, (table, index): (usize, usize)) -> Option<usize> {
        self.dense[table].get(index)?.map(|first| first as usize)
    }

    fn get(&self, cause: Cause) -> Option<usize> {
        match (cause, self.place(cause)) {
            (Cause::Violation(index), _) => Some(index as usize),
            (_, Some(place)) => self.at(place),
            (_, None) => self.others.get(&cause).copied(),
        }
    }

    fn set(&mut self, cause: Cause, violation: usize) {
        let Some((table, index)) = self.place(cause) else {
            self.others.insert(cause, violation);
            return;
        };
        let table = &mut self.dense[table];
        table.resize(table.len().max(index + 1), None);
        table[index] = Some(violation as u32);
    }
}

/// The faults to report, in input order. No fault hides under one that counts for less.
pub(crate) fn fold(
    execution: &Execution,
    violations: &[Violation],
    doc: &Doc,
    levels: &Levels,
) -> Vec<Root> {
    let level_of_each = Vec::from_iter(violations.iter().map(|violation| violation.level(levels)));
    let level = |index: usize| level_of_each[index];
    // Each history's violations are mostly in order already, which a stable sort makes use of.
    let mut in_order = Vec::from_iter(0..violations.len());
    in_order.order_by_number(|index| {
        (violations[index].at.ix() as u64) << 8 | violations[index].kind.rule() as u64
    });

    let line = |index: usize| {
        doc.has_ranges.then(|| Cause::Line(violations[index].kind.rule(), violations[index].at))
    };
    let mut firsts = Firsts { violations, dense: Default::default(), others: HashMap::default() };
    for &index in &in_order {
        let recording =
            violations[index].follows.filter(|cause| matches!(cause, Cause::Recording(_)));
        for cause in violations[index].cause(doc).into_iter().chain(recording).chain(line(index)) {
            if firsts.get(cause).is_none_or(|first| level(index) > level(first)) {
                firsts.set(cause, index);
            }
        }
    }
    let resolve = |mut cause| loop {
        match (cause, firsts.get(cause)) {
            // A history that joined from a snapshot took over its source's debts.
            (Cause::Early(history, message), None) => {
                cause = Cause::Early(execution.network.histories[history].base?.history, message);
            }
            (_, first) => return first,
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

    let (mut roots, mut places) = (Vec::new(), vec![0_u32; violations.len()]);
    in_order.retain(|&index| level(index) > Level::Allow);
    for &index in in_order.iter().filter(|&&index| parents[index] == index) {
        places[index] = roots.len() as u32;
        roots.push(Root { violation: index, level: level(index), folded: Vec::new() });
    }
    for &index in &in_order {
        let root = root_of(&mut parents, index);
        let weight = u64::from(root != index) + u64::from(violations[index].kind.more());
        if weight == 0 {
            continue;
        }
        let (folded, rule) =
            (&mut roots[places[root] as usize].folded, violations[index].kind.rule());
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
