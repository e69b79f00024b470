//! `list_order`: is there one order of a list's elements that explains every read and insert?
//!
//! This file and `sight` turn a run into the question; `search` answers it.

use std::rc::Rc;

use super::explain::NoOrder;
use super::reference::List;
use super::search::{Outcome, Problem};
use super::sight::problems;
use crate::collections::Index;
use crate::datatype::{Conclusion, Datatype, WholeRun};
use crate::trace::{ReadIx, SlotIx};

const GAVE_UP: &str = "the search for an order gave up";

/// How many deliveries may be replayed to learn what the authors saw, for each event of the
/// document. Only many authors whose merges share no state reach it.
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

/// `∃ total <. every read is sorted by <  ∧
/// ∀ e inserted after a. a < e ∧ ∄ x visible to its author. a < x < e`
///
/// The strong list specification of Attiya et al., PODC 2016.
pub(super) fn list_order(run: WholeRun) -> Conclusion {
    let (WholeRun { doc, network, references, orders, reused, leaps }, mut conclusion) =
        (run, Conclusion::default());
    if orders.iter().any(|order| order.slots.is_none()) {
        conclusion.gap = Some("the order of some read's elements is not known");
    }
    let mut is_unclear = vec![false; doc.objects.len()];
    for (object, _) in reused {
        is_unclear[object.ix()] = true;
        conclusion.gap = Some(GAVE_UP);
    }
    let lists = Vec::from_iter(doc.objects.keys().filter(|&object| {
        doc.objects[object].datatype == Some(Datatype::List) && !is_unclear[object.ix()]
    }));
    // A few authors who leap between unrelated servers cost less if each is replayed in one piece.
    let ask = |leaps| problems(doc, network, &lists, leaps, EFFORT * (doc.events + doc.ops.len()));
    let Some(mut problems) = ask(leaps).or_else(|| ask(&[])) else {
        return Conclusion { gap: Some(GAVE_UP), ..conclusion };
    };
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
