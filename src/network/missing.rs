//! The messages that a history should have delivered already, once it has run ahead of ≺.

use std::collections::BinaryHeap;

use super::{MsgIx, Past};
use crate::collections::{Bits, Index, Sparse};

/// What is wrong with the moment of a delivery.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Disorder {
    /// A predecessor that is not delivered.
    pub missing: Option<MsgIx>,
    /// An earlier delivery that the same predecessors were missing for.
    pub missed_before_by: Option<MsgIx>,
    /// An earlier delivery that this message precedes.
    pub overtaken_by: Option<MsgIx>,
}

#[derive(Clone, Default)]
pub(crate) struct MissingPredecessors {
    /// For each missing message, a delivered one that it precedes.
    needed_by: Sparse<Option<MsgIx>>,
    /// Missing messages whose own predecessors are not marked yet. They are marked only down to the
    /// message in question, so a node that joins late does not pay for the whole past.
    frontier: BinaryHeap<MsgIx>,
}

impl MissingPredecessors {
    /// `numbered_by_hb` says that ≺ has no cycle, so that smaller messages cannot follow larger.
    pub(super) fn deliver(
        &mut self,
        past: Past,
        delivered: &Bits<MsgIx>,
        message: MsgIx,
        numbered_by_hb: bool,
    ) -> Option<Disorder> {
        let floor = Some(message).filter(|_| numbered_by_hb);
        self.mark_down_to(floor, past, delivered);
        let overtaken_by = self.needer(message);
        let mut disorder = Disorder { overtaken_by, ..Disorder::default() };
        let mut is_new = false;
        for missing in past.lacking(delivered, message) {
            self.mark_down_to(floor.map(|_| missing), past, delivered);
            match self.needer(missing) {
                Some(earlier) if !is_new => {
                    (disorder.missing, disorder.missed_before_by) = (Some(missing), Some(earlier));
                }
                Some(_) => {}
                None => {
                    self.mark(missing, overtaken_by.unwrap_or(message));
                    if !std::mem::replace(&mut is_new, true) {
                        (disorder.missing, disorder.missed_before_by) =
                            (Some(missing), overtaken_by);
                    }
                }
            }
        }
        // Left there, delivered messages would pile up. All that this one lacks is marked now,
        // unless it lies on a cycle and its broadcast is still to come.
        if self.frontier.peek() == Some(&message) && past.messages[message].origin.is_some() {
            self.frontier.pop();
        }
        disorder.missing.or(overtaken_by).map(|_| disorder)
    }

    #[inline]
    fn needer(&self, message: MsgIx) -> Option<MsgIx> {
        self.needed_by.get(message.ix()).copied().flatten()
    }

    fn mark(&mut self, message: MsgIx, needer: MsgIx) {
        *self.needed_by.get_mut(message.ix()) = Some(needer);
        self.frontier.push(message);
    }

    #[inline]
    fn mark_down_to(&mut self, floor: Option<MsgIx>, past: Past, delivered: &Bits<MsgIx>) {
        while let Some(&lacked) = self.frontier.peek().filter(|&&lacked| Some(lacked) > floor) {
            self.frontier.pop();
            let needer = self.needer(lacked).unwrap_or(lacked);
            for missing in past.lacking(delivered, lacked) {
                if self.needer(missing).is_none() {
                    self.mark(missing, needer);
                }
            }
        }
    }
}
