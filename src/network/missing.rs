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

    /// Whether `message` is missing, or may turn out to be. If not, and if it lacks no direct
    /// predecessor, [`Self::deliver`] has nothing to do.
    #[inline]
    pub(super) fn may_hold(&self, message: MsgIx) -> bool {
        self.frontier.peek() > Some(&message) || self.needer(message).is_some()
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

#[cfg(test)]
mod tests {
    use super::super::{HistoryIx, Network};
    use super::*;
    use crate::trace::{IdIx, NodeIx};

    fn network<const N: usize>() -> (Network, [HistoryIx; N]) {
        let mut network = Network::new(true, 0);
        let histories = std::array::from_fn(|node| network.start(NodeIx::new(node), 0));
        (network, histories)
    }

    fn unsent(network: &mut Network) -> MsgIx {
        network.add_message(IdIx::new(network.messages.len()))
    }

    fn sent(network: &mut Network, sender: HistoryIx) -> MsgIx {
        let message = unsent(network);
        network.broadcast(sender, message);
        message
    }

    #[test]
    fn a_message_that_is_delivered_before_its_broadcast_still_leads_to_its_predecessors() {
        let (mut network, [a, b, c]) = network();
        let (first, on_cycle) = (sent(&mut network, b), unsent(&mut network));
        network.deliver(a, on_cycle);
        let answer = sent(&mut network, a);
        assert_eq!(network.deliver(c, answer).unwrap().missing, Some(on_cycle));
        network.deliver(c, on_cycle);
        network.deliver(b, answer);
        network.broadcast(b, on_cycle);
        assert_eq!(network.deliver(c, first).and_then(|it| it.overtaken_by), Some(answer));
    }

    #[test]
    fn on_a_cycle_a_message_is_overtaken_by_way_of_one_with_a_smaller_number() {
        let (mut network, [a, b, c]) = network();
        let on_cycle = unsent(&mut network);
        network.deliver(a, on_cycle);
        let answer = sent(&mut network, a);
        network.deliver(b, answer);
        network.broadcast(b, on_cycle);
        let last = sent(&mut network, b);
        network.deliver(c, last);
        network.deliver(c, answer);
        assert_eq!(network.late_deliveries(c), [(1, answer, last)]);
    }
}
