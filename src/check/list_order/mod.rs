//! `list_order`: is there one order of a list's elements that explains every read and insert?
//!
//! This file turns a run into the question; `search` answers it.

mod search;

use search::{Outcome, Problem};

use super::{Flaw, Run};
use crate::collections::{HashMap, HashSet, Index};
use crate::network::{HistoryIx, MsgIx};
use crate::trace::{Action, Doc, Model, ObjectIx, OpIx, ReadIx, SendIx, SlotIx};

/// How many operations the authors' histories may apply in all, for each event of the document.
/// Only many authors who each join from a snapshot reach it.
const EFFORT: usize = 200;

/// Something that the order must respect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Constraint {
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

impl Run {
    pub(super) fn check_list_orders(&mut self, doc: &Doc) {
        let mut problems = HashMap::<ObjectIx, Problem>::default();
        for (index, object) in doc.objects.iter().filter(|(_, o)| o.model == Some(Model::List)) {
            problems.insert(index, Problem::new(object.slots.len()));
        }
        for (object, _) in &self.resends.twice_inserted {
            self.tally.abandoned_lists += u64::from(problems.remove(object).is_some());
        }
        let (mut now, mut effort) = (0, EFFORT * (doc.events + doc.ops.len()));
        if problems.is_empty() {
            return;
        }
        for history in self.network.histories.keys() {
            if self.network.histories[history].last_sent.is_some() {
                effort = effort.saturating_sub(self.network.histories[history].len() as usize);
                if effort == 0 {
                    self.tally.abandoned_lists += 1;
                    return;
                }
                self.add_inserts(doc, history, &mut problems, &mut now);
            }
        }
        for (read, slots) in &self.list_reads {
            if let Some(problem) = problems.get_mut(&doc.reads[*read].object) {
                problem.read(*read, slots);
            }
        }
        for object in doc.objects.keys() {
            match problems.remove(&object).map(Problem::solve) {
                Some(Outcome::Order(order)) => {
                    self.reference(doc, object).into_iter().for_each(|list| list.arrange(&order));
                }
                Some(Outcome::Impossible(constraints)) => self.no_order(doc, object, constraints),
                Some(Outcome::GaveUp) => self.tally.abandoned_lists += 1,
                None => {}
            }
        }
    }

    /// Adds the inserts of one history, and what their author could see.
    fn add_inserts(
        &self,
        doc: &Doc,
        history: HistoryIx,
        problems: &mut HashMap<ObjectIx, Problem>,
        now: &mut u32,
    ) {
        let messages = &self.network.messages;
        let last = self.network.histories[history].last_sent;
        let mut own: Vec<MsgIx> =
            Vec::from_iter(std::iter::successors(last, |&own| messages[own].previous));
        let mut sights = HashMap::<ObjectIx, Sight>::default();
        let mut log = (0..).zip(self.network.log(self.network.whole(history))).peekable();
        let mut apply = |op: OpIx, is_sent: bool, undo: Option<bool>| {
            let object = doc.ops[op].object;
            let (problem, sight) = (problems.get_mut(&object)?, sights.entry(object).or_default());
            let (slot, visible) = match doc.ops[op].action {
                Action::Insert { slot, after, .. } => {
                    let slots = &doc.objects[object].slots;
                    let has_anchor = after.is_none_or(|anchor| slots[anchor].creator.is_some());
                    if is_sent && undo.is_none() && has_anchor && slots[slot].creator == Some(op) {
                        problem.insert(slot, after, *now);
                        *now += 1;
                    }
                    (slot, true)
                }
                Action::Delete { target } => (target, false),
                _ => return None,
            };
            if !is_sent && !visible {
                sight.deleted.insert(slot);
            }
            sight.set(problem, *now, slot, undo.unwrap_or(visible)).then_some(!visible)
        };
        while let Some(message) = own.pop() {
            while let Some((_, delivered)) = log.next_if(|&(at, _)| at < messages[message].seen) {
                for op in self.ops_of(doc, delivered).iter() {
                    apply(op, false, None);
                }
            }
            // A batch sees its own earlier operations, but they last only once it is delivered.
            let ops = self.ops_of(doc, message).iter();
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

    /// Reports at the read that completes the contradiction, or failing one at an insert.
    fn no_order(&mut self, doc: &Doc, object: ObjectIx, constraints: Vec<Constraint>) {
        let sites = constraints.iter().filter_map(|constraint| match *constraint {
            Constraint::Read { read, .. } => {
                self.reads[read].map(|site| (true, site.at, site.after.history, site.after.len))
            }
            Constraint::After { element } | Constraint::Beside { element, .. } => {
                let send = doc.sends[doc.send_with(doc.objects[object].slots[element].creator?)];
                let sent = self.network.messages[self.message(send.id)?];
                Some((false, send.at, sent.origin?, sent.seen))
            }
        });
        let (_, at, history, seen) = sites
            .max()
            .unwrap_or_else(|| (false, doc.sends[SendIx::new(0)].at, HistoryIx::new(0), 0));
        let follows = self.replicas[history].applied.taints.first;
        self.report(
            history,
            at,
            Flaw::NoListOrder { object, constraints: constraints.into() },
            follows,
        );
        self.faults.last_mut().into_iter().for_each(|fault| fault.seen = seen);
    }
}
