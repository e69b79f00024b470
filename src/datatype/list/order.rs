//! `list_order`: is there one order of a list's elements that explains every read and insert?
//!
//! This file turns a run into the question; `search` answers it.

use std::rc::Rc;

use super::explain::NoOrder;
use super::reference::List;
use super::search::{Outcome, Problem};
use crate::collections::{HashMap, HashSet};
use crate::datatype::sequence::Operation;
use crate::datatype::{Conclusion, Datatype, WholeRun};
use crate::network::{MsgIx, Network, Prefix};
use crate::trace::{Doc, ObjectIx, OpIx, ReadIx, SlotIx};

const GAVE_UP: &str = "the search for an order gave up";

/// How many operations the authors' histories may apply in all, for each event of the document.
/// Only many authors who each join from a snapshot reach it.
const EFFORT: usize = 200;

/// Something that the order must respect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Constraint {
    /// The read shows `first` before `second`.
    Read { read: ReadIx, first: SlotIx, second: SlotIx },
    /// The element comes after its anchor.
    After { element: SlotIx },
    /// Its author could see `other`, so that is not between the element and its anchor.
    Beside { element: SlotIx, other: SlotIx },
}

/// What one author could see, as time passes.
#[derive(Default)]
struct Sight {
    /// When each visible element appeared.
    since: HashMap<SlotIx, u32>,
    deleted: HashSet<SlotIx>,
}

impl Sight {
    /// Shows or hides an element, and tells whether that changed anything.
    fn set(&mut self, problem: &mut Problem, now: u32, slot: SlotIx, visible: bool) -> bool {
        if visible {
            let is_new = !self.deleted.contains(&slot) && !self.since.contains_key(&slot);
            return is_new && self.since.insert(slot, now).is_none();
        }
        self.since.remove(&slot).map(|since| problem.visible(slot, since..now)).is_some()
    }
}

/// `∃ total <. every read is sorted by <  ∧
/// ∀ e inserted after a. a < e ∧ ∄ x visible to its author. a < x < e`
///
/// The strong list specification of Attiya et al., PODC 2016.
pub(super) fn list_order(run: WholeRun) -> Conclusion {
    let (WholeRun { doc, network, references, orders, reused }, mut conclusion) =
        (run, Conclusion::default());
    let lists = doc.objects.iter().filter(|(_, object)| object.datatype == Some(Datatype::List));
    let mut problems =
        HashMap::from_iter(lists.map(|(ix, list)| (ix, Problem::new(list.slots.len()))));
    if orders.iter().any(|order| order.slots.is_none()) {
        conclusion.gap = Some("the order of some read's elements is not known");
    }
    for (object, _) in reused {
        problems.remove(object);
        conclusion.gap = Some(GAVE_UP);
    }
    let (mut now, mut effort) = (0, EFFORT * (doc.events + doc.ops.len()));
    for (history, held) in network.histories.iter() {
        let Some(last) = held.last_sent else { continue };
        let seen = Prefix { history, len: network.messages[last].seen };
        effort = effort.saturating_sub(seen.len as usize);
        if effort == 0 {
            return Conclusion { gap: Some(GAVE_UP), ..conclusion };
        }
        add_inserts(doc, network, seen, &mut problems, &mut now);
    }
    for order in orders {
        if let Some((problem, slots)) = problems.get_mut(&order.object).zip(order.slots.as_ref()) {
            problem.read(order.read, slots);
        }
    }
    for object in doc.objects.keys() {
        match problems.remove(&object).map(Problem::solve) {
            Some(Outcome::Order(order)) => {
                references.typed::<List>(object).into_iter().for_each(|list| list.arrange(&order));
            }
            Some(Outcome::Impossible(constraints)) => {
                conclusion.objections.push(Rc::new(NoOrder { object, constraints }));
            }
            Some(Outcome::GaveUp) => conclusion.gap = Some(GAVE_UP),
            None => {}
        }
    }
    conclusion
}

/// Adds the inserts of one history, and what their author could see. It had `seen` at the last.
fn add_inserts(
    doc: &Doc,
    network: &Network,
    seen: Prefix,
    problems: &mut HashMap<ObjectIx, Problem>,
    now: &mut u32,
) {
    let messages = &network.messages;
    let last = network.histories[seen.history].last_sent;
    let mut own: Vec<MsgIx> =
        Vec::from_iter(std::iter::successors(last, |&own| messages[own].previous));
    let mut sights = HashMap::<ObjectIx, Sight>::default();
    let mut log = (0..).zip(network.log(seen)).peekable();
    let mut apply = |op: OpIx, is_sent: bool, undo: Option<bool>| {
        let object = doc.ops[op].object;
        let (problem, sight) = (problems.get_mut(&object)?, sights.entry(object).or_default());
        let (slot, visible) = match Operation::of(doc.ops[op].action) {
            Operation::Insert { id: slot, after, .. } => {
                let slots = &doc.objects[object].slots;
                let has_anchor = after.is_none_or(|anchor| slots[anchor].creator.is_some());
                if is_sent && undo.is_none() && has_anchor && slots[slot].creator == Some(op) {
                    problem.insert(slot, after, *now);
                    *now += 1;
                }
                (slot, true)
            }
            Operation::Delete { target } => (target, false),
        };
        if !is_sent && !visible {
            sight.deleted.insert(slot);
        }
        sight.set(problem, *now, slot, undo.unwrap_or(visible)).then_some(!visible)
    };
    while let Some(message) = own.pop() {
        while let Some((_, delivered)) = log.next_if(|&(at, _)| at < messages[message].seen) {
            for op in network.ops_of(doc, delivered).iter() {
                apply(op, false, None);
            }
        }
        // A batch sees its own earlier operations, but they last only once it is delivered.
        let ops = network.ops_of(doc, message).iter();
        let changes = Vec::from_iter(ops.filter_map(|op| Some((op, apply(op, true, None)?))));
        for (op, was_visible) in changes.into_iter().rev() {
            apply(op, true, Some(was_visible));
        }
    }
    for (object, sight) in sights {
        let Some(problem) = problems.get_mut(&object) else { continue };
        sight.since.into_iter().for_each(|(slot, since)| problem.visible(slot, since..*now));
    }
}
