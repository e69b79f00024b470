//! What one history holds besides its delivered messages: its reference state, and what it awaits.

use std::collections::VecDeque;

use crate::collections::Bits;
use crate::datatype::States;
use crate::network::MsgIx;
use crate::trace::{EventIx, ObjectIx, ReadIx, SendIx};

/// Why a history is no longer judged against the reference.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stop {
    pub at: EventIx,
    /// The states after fewer deliveries than this still count.
    pub seen: u32,
    /// Completes "because …".
    pub because: &'static str,
}

/// An edit whose author has not read since.
pub(super) struct PendingEdit {
    pub send: SendIx,
    pub message: MsgIx,
    /// `None` if the message has no operation to name it.
    pub object: Option<ObjectIx>,
    /// How many messages the author had delivered.
    pub seen: u32,
    pub read_before: Option<ReadIx>,
    /// `None` if the reference had stopped, or if nothing says which of them was edited.
    pub states_before: Option<States>,
}

/// What a history had delivered when it saved and loaded.
#[derive(Default)]
pub(crate) struct Storage {
    /// The last time.
    pub saved: Option<(EventIx, Bits<MsgIx>)>,
    /// Each time; `None` if it may have had more.
    pub(super) loaded: Vec<(EventIx, Option<Bits<MsgIx>>)>,
}

#[derive(Default)]
pub(crate) struct Replica {
    pub states: States,
    pub stop: Option<Stop>,
    /// It merged a snapshot of unknown content or failed half-way, so its reads compare with none.
    pub set_unknown: bool,
    /// Own broadcasts that are not delivered yet. The latest stands apart, as it is usually the only.
    latest_pending: Option<(MsgIx, EventIx)>,
    /// Sorted. One that is delivered stays, without its broadcast, until it is the first.
    older_pending: VecDeque<(MsgIx, Option<EventIx>)>,
    pub storage: Option<Box<Storage>>,
    pub(super) last_read: Option<ReadIx>,
    pub(super) edit: Option<Box<PendingEdit>>,
}

impl Replica {
    #[inline]
    pub(super) fn expect_locally(&mut self, message: MsgIx, at: EventIx) {
        if let Some((older, at)) = self.latest_pending.replace((message, at)) {
            self.add_older(older, at);
        }
    }

    #[inline]
    pub(super) fn note_delivery(&mut self, message: MsgIx) {
        self.latest_pending.take_if(|(pending, _)| *pending == message);
        if !self.older_pending.is_empty() {
            self.remove_older(message);
        }
    }

    /// Where a message is, or belongs, among the older ones. A new one is nearly always the last,
    /// and the one that is delivered the first.
    fn find_older(&self, message: MsgIx) -> Result<usize, usize> {
        match self.older_pending.back() {
            Some(&(last, _)) if last < message => Err(self.older_pending.len()),
            _ if self.older_pending.front().is_some_and(|&(first, _)| first == message) => Ok(0),
            _ => self.older_pending.binary_search_by_key(&message, |&(older, _)| older),
        }
    }

    fn add_older(&mut self, message: MsgIx, at: EventIx) {
        match self.find_older(message) {
            Ok(place) => self.older_pending[place].1 = Some(at),
            Err(place) => self.older_pending.insert(place, (message, Some(at))),
        }
    }

    fn remove_older(&mut self, message: MsgIx) {
        let Ok(place) = self.find_older(message) else { return };
        self.older_pending[place].1 = None;
        while let Some((_, None)) = self.older_pending.front() {
            self.older_pending.pop_front();
        }
    }

    /// Its own messages that it has not delivered, and their broadcasts.
    #[inline]
    pub(super) fn pending(&self) -> impl Iterator<Item = (MsgIx, EventIx)> {
        self.older_pending
            .iter()
            .filter_map(|&(message, at)| Some((message, at?)))
            .chain(self.latest_pending)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::collections::Index;

    #[test]
    fn own_messages_are_pending_in_order_until_each_is_delivered() {
        let mut replica = Replica::default();
        let pending = |replica: &Replica| Vec::from_iter(replica.pending().map(|own| own.0.ix()));
        for message in [1, 5, 3, 7, 9] {
            replica.expect_locally(MsgIx::new(message), EventIx::new(message));
        }
        for (message, left) in
            [(3, &[1, 5, 7, 9][..]), (4, &[1, 5, 7, 9]), (9, &[1, 5, 7]), (1, &[5, 7])]
        {
            replica.note_delivery(MsgIx::new(message));
            assert_eq!(pending(&replica), left);
        }
        assert_eq!(replica.older_pending.len(), 2);
    }
}
