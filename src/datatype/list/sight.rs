//! What the author of each insert could see.
//!
//! One sight passes through the inserts of all authors, and notes for each element between which
//! of them it is visible. Any route would do. This one cuts each history where it took over a
//! snapshot, and follows the order of the snapshots. So from one client of a server to the next,
//! the sight changes only by what the server got in between.

use super::search::Problem;
use crate::collections::{Bits, HashMap, Index, Sort, Table};
use crate::datatype::Leap;
use crate::datatype::sequence::Operation;
use crate::network::{HistoryIx, MsgIx, Network, Prefix};
use crate::trace::{Doc, ObjectIx, OpIx, SlotIx};

/// The broadcasts of one history between two of its leaps.
struct Stint<'a> {
    leap: Option<&'a Leap>,
    sent: Vec<MsgIx>,
    /// What it had delivered at the last of them.
    seen: Prefix,
}

impl Stint<'_> {
    fn start(&self) -> u32 {
        self.leap.map_or(0, |leap| leap.delivered.len() as u32)
    }
}

#[derive(Clone, Copy, Default)]
struct Element {
    /// How many delivered operations insert it, and how many delete it.
    inserts: u32,
    deletes: u32,
    visible_since: Option<u32>,
}

/// One list, as the author at hand sees it.
struct Sight {
    problem: Problem,
    elements: Table<SlotIx, Element>,
}

impl Sight {
    /// Shows or hides an element, and tells whether that changed anything.
    fn set(&mut self, slot: SlotIx, visible: bool) -> bool {
        #[cfg(test)]
        crate::collections::work::step();
        let (element, now) = (self.elements.reach(slot), self.problem.now());
        match (element.visible_since, visible && element.deletes == 0) {
            (None, true) => element.visible_since = Some(now),
            (Some(since), false) => {
                element.visible_since = None;
                self.problem.visible(slot, since..now);
            }
            _ => return false,
        }
        true
    }
}

struct Sights<'a> {
    doc: &'a Doc,
    network: &'a Network,
    lists: HashMap<ObjectIx, Sight>,
}

/// The question for each of `lists`, without the reads. `None` if that takes more than `effort`
/// deliveries.
pub(super) fn problems(
    doc: &Doc,
    network: &Network,
    lists: &[ObjectIx],
    leaps: &[Leap],
    effort: usize,
) -> Option<HashMap<ObjectIx, Problem>> {
    let stints = stints(network, leaps);
    let logged = stints.iter().map(|stint| (stint.seen.len - stint.start()) as usize).sum();
    let mut effort = effort.checked_sub(logged)?;
    let mut route = Vec::from_iter(0..stints.len());
    let place = |Prefix { history, len }| (history.ix() as u64) << 32 | u64::from(len);
    route.order_by_number(|stint| stints[stint].leap.map_or(0, |leap| place(leap.snapshot)));

    let new = |&list: &ObjectIx| {
        let problem = Problem::new(doc.objects[list].slots.len());
        (list, Sight { problem, elements: Table::default() })
    };
    let mut sights = Sights { doc, network, lists: HashMap::from_iter(lists.iter().map(new)) };
    let none = Bits::default();
    let mut had = &none;
    for rank in route {
        let has = stints[rank].leap.map_or(&none, |leap| &leap.delivered);
        for (one, other, change) in [(had, has, -1), (has, had, 1)] {
            let apart = one.not_in(other, usize::MAX);
            effort = effort.checked_sub(apart.len())?;
            sights.count(&apart, change);
        }
        sights.pass(&stints[rank], rank as u32);
        had = has;
    }
    sights.count(&had.to_vec(), -1);
    Some(HashMap::from_iter(sights.lists.into_iter().map(|(list, sight)| (list, sight.problem))))
}

/// By history, and within each in their order.
fn stints<'a>(network: &Network, leaps: &'a [Leap]) -> Vec<Stint<'a>> {
    let mut by_history = Table::<HistoryIx, Vec<&Leap>>::default();
    leaps.iter().for_each(|leap| by_history.reach(leap.history).push(leap));
    let (messages, mut stints) = (&network.messages, Vec::new());
    for (history, held) in network.histories.iter().rev() {
        let (leaps, mut next) = (by_history.reach(history), held.last_sent);
        while let Some(last) = next {
            let seen = Prefix { history, len: messages[last].seen };
            while leaps.pop_if(|leap| leap.delivered.len() > seen.len as usize).is_some() {}
            let mut stint = Stint { leap: leaps.last().copied(), sent: Vec::new(), seen };
            while let Some(own) = next.filter(|&own| messages[own].seen >= stint.start()) {
                stint.sent.push(own);
                next = messages[own].previous;
            }
            stint.sent.reverse();
            stints.push(stint);
        }
    }
    stints.reverse();
    stints
}

impl Sights<'_> {
    /// Delivers messages if `change` is 1, and takes them back if it is -1.
    fn count(&mut self, messages: &[MsgIx], change: i32) {
        for &message in messages {
            for op in &self.doc.ops[self.network.ops_of(self.doc, message)] {
                let Some(sight) = self.lists.get_mut(&op.object) else { continue };
                let (slot, count) = match Operation::of(op.action) {
                    Operation::Insert { id, .. } => (id, &mut sight.elements.reach(id).inserts),
                    Operation::Delete { target } => {
                        (target, &mut sight.elements.reach(target).deletes)
                    }
                };
                *count = count.wrapping_add_signed(change);
                sight.set(slot, sight.elements[slot].inserts > 0);
            }
        }
    }

    /// Adds the inserts of a stint, and returns to its start.
    fn pass(&mut self, stint: &Stint, rank: u32) {
        let (log, mut done) = (self.network.log_from(stint.seen, stint.start()), 0);
        for &message in &stint.sent {
            let seen = (self.network.messages[message].seen - stint.start()) as usize;
            self.count(&log[std::mem::replace(&mut done, seen)..seen], 1);
            // A batch sees its own earlier operations, but they last only once it is delivered.
            let ops = self.network.ops_of(self.doc, message).iter();
            let changes = Vec::from_iter(ops.filter_map(|op| self.send(op, rank)));
            for (list, slot, was_visible) in changes.into_iter().rev() {
                self.lists.entry(list).and_modify(|sight| _ = sight.set(slot, was_visible));
            }
        }
        self.count(&log, -1);
    }

    /// Returns the element that the operation shows or hides, and whether that was visible.
    fn send(&mut self, op: OpIx, rank: u32) -> Option<(ObjectIx, SlotIx, bool)> {
        let list = self.doc.ops[op].object;
        let (sight, slots) = (self.lists.get_mut(&list)?, &self.doc.objects[list].slots);
        let (slot, visible) = match Operation::of(self.doc.ops[op].action) {
            Operation::Insert { id, after, .. } => {
                let has_anchor = after.is_none_or(|anchor| slots[anchor].creator.is_some());
                if has_anchor && slots[id].creator == Some(op) {
                    sight.problem.insert(id, after, rank);
                }
                (id, true)
            }
            Operation::Delete { target } => (target, false),
        };
        sight.set(slot, visible).then_some((list, slot, !visible))
    }
}
