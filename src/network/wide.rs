//! Messages with very many direct predecessors.
//!
//! A server has a head for each client, and a client that merges its snapshot has them all. Its next
//! message keeps that set as it is, shared with the server. So that no receiver has to pass the whole
//! set either, it also names the batches in which the heads were added, and a view passes each
//! batch only once. The batches also hold heads that were covered since. Those precede the message
//! too, and a view that has kept to the order has covered them already.

use std::rc::Rc;

use super::{HistoryIx, MsgIx, Network, View, Word, word};
use crate::collections::{Bits, HashMap, Table, index};

index! {
    BatchIx;
}

/// With more words of heads than this, copying them costs more than sharing them.
const MAX_COPIED: usize = 8;
/// With more shared heads than this, a message is wide.
const MAX_LISTED: usize = 32;

/// The one predecessor word of a wide message. No view has it, so the usual test always fails.
pub(super) const MARK: Word = Word { at: u32::MAX >> 1, mask: 1 };

#[derive(Clone, Default)]
pub(super) struct SharedHeads {
    pub heads: Bits<MsgIx>,
    last: Option<BatchIx>,
}

struct Batch {
    heads: Vec<Word>,
    earlier: Option<BatchIx>,
}

#[derive(Default)]
pub(super) struct Wide {
    batches: Table<BatchIx, Batch>,
    messages: HashMap<MsgIx, Rc<SharedHeads>>,
}

impl Wide {
    fn share_heads(&mut self, view: &mut View) {
        let (shared, heads) = (
            Rc::make_mut(view.shared_heads.get_or_insert_default()),
            std::mem::take(&mut view.heads),
        );
        for &Word { at, mask } in &heads {
            Bits::members(at as usize, mask).for_each(|head| _ = shared.heads.insert(head));
        }
        shared.last = Some(self.batches.push(Batch { heads, earlier: shared.last }));
    }

    fn share(&mut self, view: &mut View) -> View {
        if view.heads.len() > MAX_COPIED {
            self.share_heads(view);
        }
        view.clone()
    }

    /// Leaves the view only the words that its broadcast of `message` is to record.
    #[cold]
    pub fn settle(&mut self, view: &mut View, message: MsgIx) {
        self.share_heads(view);
        let shared = view.shared_heads.take().unwrap_or_default();
        if shared.heads.len() > MAX_LISTED {
            view.heads.push(MARK);
            view.note_passed(shared.last);
            self.messages.insert(message, shared);
        } else {
            shared.heads.for_each_word(|at, mask| view.heads.push(Word { at: at as u32, mask }));
        }
    }

    /// Covers the predecessors of a wide message, and tells whether it is one and they are all
    /// delivered.
    #[cold]
    pub fn pass(&self, view: &mut View, message: MsgIx, previous: Option<MsgIx>) -> bool {
        let Some(shared) = self.messages.get(&message) else { return false };
        let mut complete = previous.is_none_or(|previous| view.pass(word(previous)));
        if !(view.is_in_order() && self.pass_batches(view, shared.last)) {
            let pass = |at, mask| complete &= view.pass(Word { at: at as u32, mask });
            shared.heads.for_each_word(pass);
        }
        complete
    }

    /// Covers `last` and the batches before it, if the view has delivered them all.
    fn pass_batches(&self, view: &mut View, last: Option<BatchIx>) -> bool {
        let own = view.last_batch();
        let is_passed = |batch| view.passed.as_ref().is_some_and(|passed| passed.contains(batch));
        let (mut new, mut next) = (Vec::new(), last);
        while let Some(batch) = next.filter(|&batch| next != own && !is_passed(batch)) {
            new.push(batch);
            next = self.batches[batch].earlier;
        }
        let mut heads = new.iter().flat_map(|&batch| &self.batches[batch].heads);
        if heads.any(|head| head.mask & !view.delivered.word(head.at as usize) != 0) {
            return false;
        }
        if next == own {
            view.shared_heads = None;
            view.note_passed(own);
        }
        for batch in new {
            self.batches[batch].heads.iter().for_each(|&head| view.cover(head));
            view.note_passed(Some(batch));
        }
        true
    }

    /// The predecessors of a wide message that are not `delivered`. The first is often enough.
    pub fn lacking(&self, delivered: &Bits<MsgIx>, message: MsgIx) -> impl Iterator<Item = MsgIx> {
        let heads = self.messages.get(&message).map(|shared| &shared.heads);
        let first = heads.and_then(|heads| heads.first_not_in(delivered));
        let all = first.and(heads).into_iter().flat_map(|all| all.not_in(delivered, usize::MAX));
        first.into_iter().chain(all.skip(1))
    }
}

impl View {
    fn last_batch(&self) -> Option<BatchIx> {
        self.shared_heads.as_ref()?.last
    }

    fn note_passed(&mut self, batch: Option<BatchIx>) {
        if let Some(batch) = batch {
            Rc::make_mut(self.passed.get_or_insert_default()).insert(batch);
        }
    }
}

impl Network {
    /// A copy of a view that is cheap to make and to clone.
    pub fn share(&mut self, view: &mut View) -> View {
        self.wide.share(view)
    }

    /// The same for the view of a history.
    pub fn share_view_of(&mut self, history: HistoryIx) -> View {
        self.wide.share(&mut self.histories[history].view)
    }

    /// A test of whether a direct predecessor of a message is `wanted`, and `history` lacks it.
    pub fn is_held_up(
        &self,
        history: HistoryIx,
        wanted: &Bits<MsgIx>,
    ) -> impl FnMut(MsgIx) -> bool {
        let view = &self.histories[history].view;
        let is_lost = |before| !view.delivered.contains(before) && wanted.contains(before);
        // The batches that it has, with all before them.
        let mut delivered = view.passed.as_deref().cloned().unwrap_or_default();
        view.last_batch().into_iter().for_each(|own| _ = delivered.insert(own));
        move |message| {
            if self.messages[message].previous.is_some_and(is_lost) {
                return true;
            }
            let Some(shared) = self.wide.messages.get(&message) else {
                return self.lacking(history, message).any(is_lost);
            };
            let (mut whole, mut next) = (Vec::new(), shared.last);
            while let Some(batch) = next.filter(|&batch| !delivered.contains(batch)) {
                whole.push(batch);
                for &Word { at, mask } in &self.wide.batches[batch].heads {
                    let at = at as usize;
                    for before in Bits::members(at, mask & !view.delivered.word(at)) {
                        if shared.heads.contains(before) && wanted.contains(before) {
                            return true;
                        }
                        whole.clear();
                    }
                }
                next = self.wide.batches[batch].earlier;
            }
            whole.into_iter().for_each(|batch| _ = delivered.insert(batch));
            false
        }
    }
}
