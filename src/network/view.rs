//! All that follows from a sequence of deliveries alone.

use std::rc::Rc;

use super::missing::MissingPredecessors;
use super::wide::{BatchIx, SharedHeads};
use super::{MsgIx, Word, word};
use crate::collections::{Bits, Index};

#[derive(Clone, Default)]
pub(crate) struct View {
    pub delivered: Bits<MsgIx>,
    /// A hash of `delivered` that does not depend on the order.
    pub set: u128,
    /// Delivered since the last broadcast, and not known to precede another such message.
    pub(super) heads: Vec<Word>,
    /// More heads. A server has one for each client, and all its clients start with those.
    pub(super) shared_heads: Option<Rc<SharedHeads>>,
    /// Batches of shared heads that are delivered and covered, as are all before them.
    pub(super) passed: Option<Rc<Bits<BatchIx>>>,
    pub(super) missing: Option<Box<MissingPredecessors>>,
    /// The greatest delivered message.
    pub(super) peak: Option<MsgIx>,
}

impl View {
    /// Whether every delivery came after its predecessors.
    pub fn is_in_order(&self) -> bool {
        self.missing.is_none()
    }

    /// Gives up the heads, in order, to a broadcast.
    #[inline(always)]
    pub(super) fn take_heads(&mut self, mut take: impl FnMut(Word)) {
        for &head in &self.heads {
            if head.mask != 0 {
                take(head);
            }
        }
        self.heads.clear();
    }

    /// Where a word is, or belongs, among the heads. It is nearly always at or past the last.
    #[inline(always)]
    fn head(&self, word: Word) -> Result<usize, usize> {
        match self.heads.last() {
            Some(last) if last.at == word.at => Ok(self.heads.len() - 1),
            Some(last) if last.at > word.at => self.earlier_head(word),
            _ => Err(self.heads.len()),
        }
    }

    #[inline]
    fn earlier_head(&self, word: Word) -> Result<usize, usize> {
        match self.heads.first() {
            Some(first) if first.at > word.at => Err(0),
            _ => self.heads.binary_search_by_key(&word.at, |head| head.at),
        }
    }

    /// Drops messages from the heads, since something later stands for them now.
    #[inline(always)]
    pub(super) fn cover(&mut self, covered: Word) {
        if let Ok(at) = self.head(covered) {
            self.heads[at].mask &= !covered.mask;
            // An empty last word is left, for the delivery in progress is about to fill it again.
            if self.heads[at].mask == 0 && at + 1 < self.heads.len() {
                self.heads.remove(at);
            }
        }
        if let Some(shared) = &mut self.shared_heads {
            cover_shared(shared, covered);
        }
    }

    /// Covers predecessors of a delivery, and tells whether they are all delivered.
    #[inline(always)]
    pub(super) fn pass(&mut self, before: Word) -> bool {
        self.cover(before);
        before.mask & !self.delivered.word(before.at as usize) == 0
    }

    #[inline(always)]
    fn add_head(&mut self, new: Word) {
        match self.head(new) {
            Ok(at) => self.heads[at].mask |= new.mask,
            Err(at) if at == self.heads.len() => match self.heads.last_mut() {
                Some(last) if last.mask == 0 => *last = new,
                _ => self.heads.push(new),
            },
            Err(at) => self.heads.insert(at, new),
        }
    }

    #[inline(always)]
    pub(super) fn add(&mut self, message: MsgIx, as_head: bool) {
        self.peak = self.peak.max(Some(message));
        self.delivered.insert(message);
        self.set = self.set.wrapping_add(scatter(message));
        if as_head {
            self.add_head(word(message));
        }
    }
}

#[cold]
fn cover_shared(shared: &mut Rc<SharedHeads>, Word { at, mask }: Word) {
    for head in Bits::members(at as usize, mask & shared.heads.word(at as usize)) {
        Rc::make_mut(shared).heads.remove(head);
    }
}

/// 128 well-mixed bits for each message (two rounds of SplitMix64's finaliser).
#[inline]
fn scatter(message: MsgIx) -> u128 {
    let mix = |mut bits: u64| {
        bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        bits ^ bits >> 31
    };
    let seed = |half: u64| (2 * message.ix() as u64 + half).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    u128::from(mix(seed(1))) << 64 | u128::from(mix(seed(2)))
}
