//! Why one message happens before another: the shortest chain of the paper's two base cases.

use std::collections::VecDeque;

use super::{HistoryIx, MsgIx, Network, Prefix};
use crate::collections::{HashMap, Index, Table};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reason {
    /// The history broadcast both, in this order.
    Broadcast,
    /// The history delivered the one before it broadcast the other.
    Delivered,
}

/// `earlier` ≺ `later`, because of what `history` did.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Link {
    pub earlier: MsgIx,
    pub later: MsgIx,
    pub history: HistoryIx,
    pub reason: Reason,
}

/// A breadth-first walk into the past. Its tables begin at `floor`.
struct Walk<'a> {
    network: &'a Network,
    /// For each message reached, the one that it was reached from, and how.
    reached: Table<MsgIx, Option<(MsgIx, Reason)>>,
    /// How many deliveries of each history were looked at; each is looked at once.
    looked_at: HashMap<HistoryIx, u32>,
    /// Broadcasts whose sender's earlier broadcasts were all looked at.
    passed: Table<MsgIx, bool>,
    queue: VecDeque<MsgIx>,
    /// No message below this can lie on the chain.
    floor: MsgIx,
}

impl<'a> Walk<'a> {
    fn new(network: &'a Network, floor: MsgIx, start: MsgIx) -> Self {
        let (reached, looked_at, passed) = Default::default();
        Self { network, reached, looked_at, passed, queue: VecDeque::from([start]), floor }
    }

    /// Reaches the direct predecessors of one more message, if there is one.
    fn step(&mut self) -> Option<()> {
        let later = self.queue.pop_front()?;
        let sent = self.network.messages[later];
        let Some(history) = sent.origin else { return Some(()) };
        let mut own = later;
        while !std::mem::replace(self.passed.reach(above(self.floor, own)), true)
            && let Some(previous) = self.network.messages[own].previous
            && previous >= self.floor
        {
            self.reach(previous, later, Reason::Broadcast);
            own = previous;
        }
        let looked_at = self.looked_at.entry(history).or_default();
        let from = std::mem::replace(looked_at, sent.seen.max(*looked_at));
        let from = from.max(self.network.histories[history].known_below(self.floor));
        for earlier in self.network.log_from(Prefix { history, len: sent.seen }, from) {
            self.reach(earlier, later, Reason::Delivered);
        }
        Some(())
    }

    fn reach(&mut self, earlier: MsgIx, later: MsgIx, reason: Reason) {
        if earlier >= self.floor
            && let entry @ None = self.reached.reach(above(self.floor, earlier))
        {
            *entry = Some((later, reason));
            self.queue.push_back(earlier);
        }
    }
}

#[inline]
fn above(floor: MsgIx, message: MsgIx) -> MsgIx {
    MsgIx::new(message.ix() - floor.ix())
}

impl Network {
    /// A shortest chain from `earlier` to `later`, if `earlier` ≺ `later`.
    pub fn chain(&self, earlier: MsgIx, later: MsgIx) -> Option<Vec<Link>> {
        let floor = if self.has_cycle { MsgIx::new(0) } else { earlier };
        let mut walk = (later >= floor).then(|| Walk::new(self, floor, later))?;
        while walk.reached.reach(above(floor, earlier)).is_none() {
            walk.step()?;
        }
        let (mut chain, mut at) = (Vec::new(), earlier);
        while chain.is_empty() || at != later {
            let (next, reason) = walk.reached[above(floor, at)]?;
            let history = self.messages[next].origin?;
            chain.push(Link { earlier: at, later: next, history, reason });
            at = next;
        }
        Some(chain)
    }
}
