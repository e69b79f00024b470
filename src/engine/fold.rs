//! One fault makes one finding: what merely follows from a fault is folded under it.
//!
//! There can be millions of violations, so they are taken in the order in which they were found.
//! Only what will be shown is sorted.

use std::collections::BinaryHeap;

use super::{Cause, Execution, Violation, ViolationKind};
use crate::collections::{HashMap, Index, Sort, Table, index};
use crate::network::HistoryIx;
use crate::rule::{Level, Levels, Rule};
use crate::trace::Doc;

index!(ViolationIx;);

/// A fault that follows from no other.
#[derive(Clone, Debug)]
pub(crate) struct Root {
    /// An index of the violations, as are the others here.
    pub violation: usize,
    pub level: Level,
    /// By rule: how many faults follow from it, and the first of them in the input.
    pub folded: Vec<(Rule, u64, usize)>,
}

/// The faults to report. No fault hides under one that counts for less.
pub(crate) struct Folding {
    /// The first few of each rule and level, in input order.
    pub roots: Vec<Root>,
    /// How many there are in all.
    pub errors: usize,
    pub warnings: usize,
}

/// Keeps at `most` so many roots of each rule and level.
pub(crate) fn fold(
    execution: &Execution,
    violations: &[Violation],
    doc: &Doc,
    levels: &Levels,
    most: usize,
) -> Folding {
    let firsts = Firsts::of(violations, doc, levels);
    let folder = Folder { execution, violations, doc, levels, firsts, most };
    let mut forest = folder.forest(None);
    // The order decides only where a circle of causes is cut.
    if forest.has_cut_circle {
        let mut in_order = Vec::from_iter(0..violations.len());
        in_order.order_by_number(|index| violations[index].place());
        forest = folder.forest(Some(&in_order));
    }
    let roots = folder.roots(&mut forest);
    Folding { roots, errors: forest.errors, warnings: forest.warnings }
}

impl Violation {
    /// Sorts as the input does.
    #[inline]
    fn place(&self) -> u64 {
        (self.at.ix() as u64) << 8 | self.rule as u64
    }

    /// The cause that this violation is an instance of.
    #[inline(always)]
    fn cause(&self, doc: &Doc) -> Option<Cause> {
        use ViolationKind::*;
        Some(match self.kind {
            NeverBroadcast { message } | SharedId { message, .. } => Cause::Unknown(message),
            NoSuchSnapshot { snapshot } | SharedSnapshotId { snapshot } => {
                Cause::Snapshot(snapshot)
            }
            NotDeliveredLocally { message, .. } => Cause::Undelivered(message),
            TooEarly { message, .. } | BeforeSendersEarlier { message, .. } => {
                Cause::Early(message)
            }
            BeforeDep { dep, .. } => Cause::Dep(dep),
            WrongRead { twin, .. } => Cause::Misread(twin),
            OfOp { op, .. } if self.is_advice() => Cause::Habit(self.rule, doc.ops[op].object),
            NeverDelivered { message, .. } | OthersHave { message, .. } => {
                Cause::Lost(self.rule, message)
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

    #[inline]
    fn line(&self, doc: &Doc) -> Option<Cause> {
        doc.has_ranges.then_some(Cause::Line(self.rule, self.at))
    }
}

/// The violation that stands for each cause: the first in the input of those that count most.
struct Firsts<'a> {
    violations: &'a [Violation],
    /// The causes that can be on every line, by their message or read. Neighbouring lines then
    /// stay neighbours in memory, which hashing would undo.
    dense: [Vec<Option<ViolationIx>>; 4],
    others: HashMap<(Cause, Option<HistoryIx>), Option<ViolationIx>>,
}

impl<'a> Firsts<'a> {
    fn of(violations: &'a [Violation], doc: &Doc, levels: &Levels) -> Self {
        let mut firsts = Self { violations, dense: Default::default(), others: HashMap::default() };
        for (index, violation) in violations.iter().enumerate() {
            if let Some(cause) = violation.cause(doc) {
                firsts.offer(cause, index, levels);
            }
            if let Some(cause @ Cause::Recording(_)) = violation.follows {
                firsts.offer(cause, index, levels);
            }
            if let Some(cause) = violation.line(doc) {
                firsts.offer(cause, index, levels);
            }
        }
        firsts
    }

    /// The place of a cause in `dense`, unless another history has taken that.
    #[inline(always)]
    fn place(&self, cause: Cause, history: HistoryIx) -> Option<(usize, usize)> {
        match cause {
            Cause::Unknown(message) => Some((0, message.ix())),
            Cause::Undelivered(message) => Some((1, message.ix())),
            Cause::Misread(read) => Some((2, read.ix())),
            Cause::Early(message) => match self.dense[3].get(message.ix()) {
                Some(Some(holder)) if self.violations[holder.ix()].history != history => None,
                _ => Some((3, message.ix())),
            },
            _ => None,
        }
    }

    #[inline(always)]
    fn get(&self, cause: Cause, history: HistoryIx) -> Option<usize> {
        let first = match (cause, self.place(cause, history)) {
            (Cause::Violation(index), _) => return Some(index as usize),
            (_, Some((table, index))) => self.dense[table].get(index),
            (_, None) => self.others.get(&cause.within(history)),
        };
        Some((*first?)?.ix())
    }

    #[inline(always)]
    fn offer(&mut self, cause: Cause, index: usize, levels: &Levels) {
        let violation = &self.violations[index];
        let first = match self.place(cause, violation.history) {
            Some((table, at)) => {
                let table = &mut self.dense[table];
                if table.len() <= at {
                    table.resize(at + at / 8 + 1, None);
                }
                &mut table[at]
            }
            None => self.others.entry(cause.within(violation.history)).or_default(),
        };
        let is_better = |other: &Violation| {
            (violation.level(levels), other.place()) > (other.level(levels), violation.place())
        };
        if first.is_none_or(|first| is_better(&self.violations[first.ix()])) {
            *first = Some(ViolationIx::new(index));
        }
    }
}

/// Each fault points towards its root.
struct Forest {
    parents: Table<ViolationIx, ViolationIx>,
    /// For each rule, of its warnings and of its errors: the event and index of the first roots.
    first_roots: [[BinaryHeap<u64>; 2]; Rule::ALL.len()],
    errors: usize,
    warnings: usize,
    has_cut_circle: bool,
}

impl Forest {
    #[inline(always)]
    fn root_of(&mut self, index: usize) -> usize {
        let (parents, mut at) = (&mut self.parents, ViolationIx::new(index));
        while parents[at] != at {
            parents[at] = parents[parents[at]];
            at = parents[at];
        }
        at.ix()
    }

    #[inline]
    fn add_root(&mut self, index: usize, violation: &Violation, level: Level, most: usize) {
        let is_error = level == Level::Deny;
        *if is_error { &mut self.errors } else { &mut self.warnings } += 1;
        let kept = &mut self.first_roots[violation.rule as usize][usize::from(is_error)];
        let root = (violation.at.ix() as u64) << 32 | index as u64;
        if kept.len() < most {
            kept.push(root);
        } else if kept.peek().is_some_and(|&last| root < last) {
            kept.pop();
            kept.push(root);
        }
    }
}

struct Folder<'a> {
    execution: &'a Execution,
    violations: &'a [Violation],
    doc: &'a Doc,
    levels: &'a Levels,
    firsts: Firsts<'a>,
    most: usize,
}

impl Folder<'_> {
    /// Takes the violations in `order`, or else as they were found.
    fn forest(&self, order: Option<&[usize]>) -> Forest {
        let (parents, first_roots) = Default::default();
        let mut forest =
            Forest { parents, first_roots, errors: 0, warnings: 0, has_cut_circle: false };
        for index in 0..self.violations.len() {
            forest.parents.push(ViolationIx::new(index));
        }
        for turn in 0..self.violations.len() {
            let index = order.map_or(turn, |order| order[turn]);
            let violation = &self.violations[index];
            let level = violation.level(self.levels);
            let is_root = level > Level::Allow
                && !self.put_under(violation.follows, index, &mut forest)
                && !self.put_under(violation.cause(self.doc), index, &mut forest)
                && !self.put_under(violation.line(self.doc), index, &mut forest);
            if is_root {
                forest.add_root(index, violation, level, self.most);
            }
        }
        forest
    }

    /// Folds a violation under the one that stands for `cause`, if that may hide it.
    #[inline(always)]
    fn put_under(&self, cause: Option<Cause>, index: usize, forest: &mut Forest) -> bool {
        let (Some(cause), violation) = (cause, &self.violations[index]) else { return false };
        let Some(first) = self.resolve(cause, violation.history) else { return false };
        let cover = &self.violations[first];
        let covers = first != index
            && cover.level(self.levels) >= violation.level(self.levels)
            && (cover.rule.is_axiom() || !violation.rule.is_axiom());
        if !covers {
            return false;
        }
        let root = forest.root_of(first);
        forest.parents[ViolationIx::new(index)] = ViolationIx::new(root);
        forest.has_cut_circle |= root == index;
        root != index
    }

    #[inline(always)]
    fn resolve(&self, cause: Cause, mut history: HistoryIx) -> Option<usize> {
        loop {
            match (cause, self.firsts.get(cause, history)) {
                // A history that joined from a snapshot took over its source's debts.
                (Cause::Early(_), None) => {
                    history = self.execution.network.histories[history].base?.history;
                }
                (_, first) => return first,
            }
        }
    }

    /// The roots that are kept, with what is folded under each.
    fn roots(&self, forest: &mut Forest) -> Vec<Root> {
        let place = |index: usize| (self.violations[index].place(), index);
        let kept = forest.first_roots.iter().flatten().flatten();
        let mut kept = Vec::from_iter(kept.map(|&root| root as u32 as usize));
        kept.order_by_key(|&index| place(index));
        // Counting from 1, so that the table starts as untouched memory.
        let (mut roots, mut numbers) = (Vec::new(), vec![0_u32; self.violations.len()]);
        for violation in kept {
            let level = self.violations[violation].level(self.levels);
            roots.push(Root { violation, level, folded: Vec::new() });
            numbers[violation] = roots.len() as u32;
        }
        for (index, violation) in self.violations.iter().enumerate() {
            let root = forest.root_of(index);
            let Some(number) = (numbers[root] as usize).checked_sub(1) else { continue };
            let weight = u64::from(root != index) + u64::from(violation.kind.more());
            let folded = &mut roots[number].folded;
            match folded.iter_mut().find(|(rule, ..)| *rule == violation.rule) {
                _ if weight == 0 => {}
                Some((_, count, first)) => {
                    *count += weight;
                    *first = place(index).min(place(*first)).1;
                }
                None => folded.push((violation.rule, weight, index)),
            }
        }
        for root in &mut roots {
            root.folded.order_by_key(|&(.., first)| place(first));
        }
        roots
    }
}
