//! The paper's `network` and `causal_network`: histories, messages and happens-before (≺).
//!
//! The transitive closure is never built. A message records only the predecessors that no other of
//! its predecessors is known to follow, and a history that has delivered those has delivered all,
//! as long as each earlier delivery passed the same test.

mod chain;
mod history;
mod missing;
mod view;
mod wide;

pub(crate) use chain::{Link, Reason};
pub(crate) use history::{History, Merged, Prefix};
pub(crate) use missing::Disorder;
pub(crate) use view::View;

use crate::collections::{Bits, Index, Span, Table, index};
use crate::trace::{Doc, IdIx, NodeIx, OpIx};

index! {
    /// A message. Unless ≺ has a cycle, m1 ≺ m2 implies that m1 has the smaller number.
    MsgIx;
    /// A node's events from one start to the next restart.
    HistoryIx;
    WordIx;
}

/// Up to 64 messages with neighbouring numbers, so that one test covers them all.
#[derive(Clone, Copy, Debug)]
#[repr(Rust, packed(4))]
pub(crate) struct Word {
    at: u32,
    mask: u64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Message {
    pub id: IdIx,
    /// `None` if it was never broadcast or its id is shared. Nothing is known to precede it then.
    pub origin: Option<HistoryIx>,
    /// The sender's previous broadcast.
    pub previous: Option<MsgIx>,
    /// How many messages the sender had delivered.
    pub seen: u32,
    /// Where the other direct predecessors start.
    heads: Option<WordIx>,
}

/// A predecessor word of a message.
#[derive(Clone, Copy)]
struct Head(Word);

impl Head {
    /// Marks a message's last word, which spares every message a length.
    const LAST: u32 = 1 << 31;

    #[inline(always)]
    fn all_of(sent: &Message, heads: &Table<WordIx, Head>) -> impl Iterator<Item = Word> {
        let mut next = sent.heads;
        std::iter::from_fn(move || {
            let (index, Head(Word { at, mask })) = next.map(|index| (index, heads[index]))?;
            next = (at & Self::LAST == 0).then(|| WordIx::new(index.ix() + 1));
            Some(Word { at: at & !Self::LAST, mask })
        })
    }
}

#[derive(Default)]
pub(crate) struct Network {
    pub messages: Table<MsgIx, Message>,
    pub histories: Table<HistoryIx, History>,
    heads: Table<WordIx, Head>,
    wide: wide::Wide,
    /// Deliveries precede later broadcasts. Without this only each sender's order is kept.
    causal: bool,
    /// Some message got its number before its broadcast.
    has_cycle: bool,
}

impl Network {
    /// It starts with room for so many `messages`.
    pub fn new(causal: bool, messages: usize) -> Self {
        Self {
            causal,
            messages: Table::with_capacity(messages),
            heads: Table::with_capacity(messages.min(256)),
            ..Self::default()
        }
    }

    /// Starts a history at event number `first_event` of `node`.
    pub fn start(&mut self, node: NodeIx, first_event: usize) -> HistoryIx {
        self.histories.push(History::new(node, first_event))
    }

    #[inline]
    pub fn add_message(&mut self, id: IdIx) -> MsgIx {
        self.messages.push(Message { id, origin: None, previous: None, seen: 0, heads: None })
    }

    #[inline]
    pub fn broadcast(&mut self, sender: HistoryIx, message: MsgIx) {
        let history = &mut self.histories[sender];
        self.has_cycle |= message.ix() + 1 < self.messages.len();
        // A node can broadcast m1 and m2 before delivering either, and m1 still precedes m2.
        let previous = history.last_sent.replace(message);
        if let Some(previous) = previous {
            history.view.cover(word(previous));
        }
        if history.view.shared_heads.is_some() {
            self.wide.settle(&mut history.view, message);
        }
        let start = self.heads.len();
        history.view.take_heads(|head| _ = self.heads.push(Head(head)));
        let (seen, heads) = (history.len(), (self.heads.len() > start).then(|| WordIx::new(start)));
        if let Some(Head(last)) = self.heads.values_mut().next_back() {
            last.at |= Head::LAST;
        }
        let id = self.messages[message].id;
        self.messages[message] = Message { id, origin: Some(sender), previous, seen, heads };
    }

    /// Delivers a message that `receiver` lacks, and tells what was wrong with the moment.
    #[inline(always)]
    pub fn deliver(&mut self, receiver: HistoryIx, message: MsgIx) -> Option<Disorder> {
        let history = &mut self.histories[receiver];
        let view = &mut history.view;
        let past = Past { messages: &self.messages, heads: &self.heads, wide: &self.wide };
        let mut disorder = None;
        if !past.pass(view, message)
            || view.missing.as_ref().is_some_and(|missing| missing.may_hold(message))
        {
            let missing = view.missing.get_or_insert_default();
            disorder = missing.deliver(past, &view.delivered, message, true);
        }
        history.record(message, self.causal);
        disorder
    }

    /// Adds a message to a view that belongs to no history, and tells whether it came in order.
    pub fn add_to(&self, view: &mut View, message: MsgIx) -> bool {
        let is_in_order = self.past().pass(view, message);
        view.add(message, self.causal);
        is_in_order
    }

    /// The operations of a message, as its first broadcast in the input gives them.
    #[inline]
    pub fn ops_of(&self, doc: &Doc, message: MsgIx) -> Span<OpIx> {
        let send = doc.send_of(self.messages[message].id);
        send.map_or(Span::new(0..0), |send| doc.sends[send].ops)
    }

    /// The direct predecessors of `message` that `history` lacks.
    pub fn lacking(&self, history: HistoryIx, message: MsgIx) -> impl Iterator<Item = MsgIx> {
        self.past().lacking(&self.histories[history].view.delivered, message)
    }

    /// Predecessors of `message` of which one was the last to be delivered by `history`, or one
    /// that it lacks. `has_cycle` says that a delivery may have come before its broadcast, when its
    /// predecessors were not known.
    pub fn needed_before(
        &self,
        history: HistoryIx,
        message: MsgIx,
        has_cycle: bool,
    ) -> Result<Vec<MsgIx>, MsgIx> {
        let (view, none) = (&self.histories[history].view, Bits::default());
        let (mut needed, mut met) =
            (Vec::from_iter(self.past().lacking(&none, message)), Bits::default());
        let mut next = 0;
        while let Some(&before) = needed.get(next) {
            if !view.delivered.contains(before) {
                return Err(before);
            }
            // A history that has kept to the order has all that precedes what it has.
            if view.missing.is_some() || has_cycle {
                needed
                    .extend(self.past().lacking(&none, before).filter(|&older| met.insert(older)));
            }
            next += 1;
        }
        Ok(needed)
    }

    /// Each delivery of `history` that comes after one that it precedes, with that one.
    ///
    /// [`Self::deliver`] finds these as it goes, unless ≺ has a cycle.
    pub fn late_deliveries(&self, history: HistoryIx) -> Vec<(u32, MsgIx, MsgIx)> {
        let (mut missing, mut delivered) =
            (missing::MissingPredecessors::default(), Bits::default());
        let log = (0..).zip(self.log(self.whole(history)));
        Vec::from_iter(log.filter_map(|(position, message)| {
            let disorder = missing.deliver(self.past(), &delivered, message, false);
            delivered.insert(message);
            Some((position, message, disorder?.overtaken_by?))
        }))
    }

    fn past(&self) -> Past<'_> {
        Past { messages: &self.messages, heads: &self.heads, wide: &self.wide }
    }
}

/// The direct predecessors of every message.
#[derive(Clone, Copy)]
struct Past<'a> {
    messages: &'a Table<MsgIx, Message>,
    heads: &'a Table<WordIx, Head>,
    wide: &'a wide::Wide,
}

impl<'a> Past<'a> {
    /// Covers the predecessors of a delivery, and tells whether they are all delivered.
    #[inline(always)]
    fn pass(self, view: &mut View, message: MsgIx) -> bool {
        let sent = &self.messages[message];
        let (mut previous, mut complete) = (sent.previous.map(word), true);
        for mut before in Head::all_of(sent, self.heads) {
            // The sender's previous broadcast is usually in one of these words.
            before.mask |=
                previous.take_if(|word| word.at == before.at).map_or(0, |word| word.mask);
            complete &= view.pass(before);
        }
        if let Some(previous) = previous {
            complete &= view.pass(previous);
        }
        complete || self.wide.pass(view, message, sent.previous)
    }

    fn lacking(self, delivered: &'a Bits<MsgIx>, message: MsgIx) -> impl Iterator<Item = MsgIx> {
        let sent = &self.messages[message];
        let words = sent.previous.map(word).into_iter().chain(Head::all_of(sent, self.heads));
        let listed = words.filter(|word| word.at != wide::MARK.at).flat_map(|Word { at, mask }| {
            Bits::members(at as usize, mask & !delivered.word(at as usize))
        });
        listed.chain([message].into_iter().flat_map(move |it| self.wide.lacking(delivered, it)))
    }
}

#[inline]
fn word(message: MsgIx) -> Word {
    let (at, mask) = Bits::place(message);
    Word { at: at as u32, mask }
}
