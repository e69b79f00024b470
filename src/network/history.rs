//! What one history has delivered, in which order, and what a merge adds to it.

use super::missing::MissingPredecessors;
use super::{HistoryIx, MsgIx, Network, Word, word};
use crate::collections::{Bits, HashMap, Index};
use crate::trace::{EventIx, NodeIx};

/// How many deliveries share an entry of [`History::peaks`].
const STRIDE: usize = 64;
/// A merge looks for a shortcut when it would otherwise pass more deliveries than this.
const SHORT: u32 = 256;

/// The first `len` deliveries of a history: what a snapshot names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Prefix {
    pub history: HistoryIx,
    pub len: u32,
}

/// All that follows from a sequence of deliveries alone. It is cheap to clone.
#[derive(Clone, Default)]
pub(crate) struct View {
    pub delivered: Bits<MsgIx>,
    /// A hash of `delivered` that does not depend on the order.
    pub set: u128,
    /// Delivered since the last broadcast, and not known to precede another such message.
    pub(super) heads: Vec<Word>,
    pub(super) missing: Option<Box<MissingPredecessors>>,
    /// The greatest delivered message.
    peak: Option<MsgIx>,
}

impl View {
    /// Where a word is, or belongs, among the heads. It is nearly always at or past the last.
    #[inline(always)]
    fn head(&self, word: Word) -> Result<usize, usize> {
        match self.heads.last() {
            Some(last) if last.at == word.at => Ok(self.heads.len() - 1),
            Some(last) if last.at > word.at => {
                self.heads.binary_search_by_key(&word.at, |head| head.at)
            }
            _ => Err(self.heads.len()),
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
            Err(at) if at == self.heads.len() => {
                self.heads.pop_if(|last| last.mask == 0);
                self.heads.push(new);
            }
            Err(at) => self.heads.insert(at, new),
        }
    }
}

/// A merge, and the deliveries that it made.
#[derive(Clone, Debug)]
pub(crate) struct Merged {
    pub positions: std::ops::Range<u32>,
    pub at: EventIx,
}

pub(crate) struct History {
    pub node: NodeIx,
    /// Which of the node's events are this history's; the end is open until a restart.
    pub events: std::ops::Range<usize>,
    pub view: View,
    pub last_sent: Option<MsgIx>,
    pub merges: Vec<Merged>,
    /// A history that starts with a merge starts with another's deliveries, which are not copied.
    pub base: Option<Prefix>,
    /// The deliveries after `base`.
    log: Vec<MsgIx>,
    /// The greatest message delivered before each [`STRIDE`] of `log`.
    peaks: Vec<Option<MsgIx>>,
    /// How much of each other history's deliveries is known to be delivered here.
    merged: HashMap<HistoryIx, u32>,
}

impl History {
    pub(super) fn new(node: NodeIx, first_event: usize) -> Self {
        Self {
            node,
            events: first_event..usize::MAX,
            view: View::default(),
            last_sent: None,
            merges: Vec::new(),
            base: None,
            log: Vec::new(),
            peaks: Vec::new(),
            merged: HashMap::default(),
        }
    }

    /// How many messages it has delivered.
    #[inline]
    pub fn len(&self) -> u32 {
        self.view.delivered.len() as u32
    }

    #[inline]
    pub fn has(&self, message: MsgIx) -> bool {
        self.view.delivered.contains(message)
    }

    fn base_len(&self) -> u32 {
        self.base.map_or(0, |base| base.len)
    }

    #[inline(always)]
    pub(super) fn record(&mut self, message: MsgIx, as_head: bool) {
        if self.len() >= self.base_len() {
            if self.log.len().is_multiple_of(STRIDE) {
                self.peaks.push(self.view.peak);
            }
            self.log.push(message);
        }
        let view = &mut self.view;
        view.peak = view.peak.max(Some(message));
        view.delivered.insert(message);
        view.set = view.set.wrapping_add(scatter(message));
        if as_head {
            view.add_head(word(message));
        }
    }

    /// The merge that made the delivery at `position`.
    pub fn merge_at(&self, position: u32) -> Option<&Merged> {
        let after = self.merges.partition_point(|merge| merge.positions.end <= position);
        self.merges.get(after).filter(|merge| merge.positions.contains(&position))
    }

    /// How many of the first deliveries are all below `message`.
    fn known_below(&self, message: MsgIx) -> u32 {
        match self.peaks.partition_point(|&peak| peak < Some(message)) {
            0 => 0,
            strides => self.base_len() + ((strides - 1) * STRIDE) as u32,
        }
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

impl Network {
    pub fn whole(&self, history: HistoryIx) -> Prefix {
        Prefix { history, len: self.histories[history].len() }
    }

    /// The deliveries of `prefix`, in order.
    pub fn log(&self, prefix: Prefix) -> impl Iterator<Item = MsgIx> {
        self.pieces(prefix, |_| 0).into_iter().rev().flatten().copied()
    }

    /// The deliveries of `prefix` from position `from` on.
    pub fn log_from(&self, prefix: Prefix, from: u32) -> Vec<MsgIx> {
        Vec::from_iter(self.pieces(prefix, |_| from).into_iter().rev().flatten().copied())
    }

    /// The pieces of `prefix`, last first, back to the position that `start` names for a piece.
    fn pieces(&self, prefix: Prefix, mut start: impl FnMut(Prefix) -> u32) -> Vec<&[MsgIx]> {
        let (mut pieces, mut next) = (Vec::new(), Some(prefix));
        while let Some(prefix) = next {
            let history = &self.histories[prefix.history];
            let (from, base_len) = (start(prefix).min(prefix.len), history.base_len());
            let own = |position: u32| position.saturating_sub(base_len) as usize;
            pieces.push(&history.log[own(from)..own(prefix.len)]);
            let base = history.base.filter(|_| from < base_len);
            next = base.map(|base| Prefix { len: base.len.min(prefix.len), ..base });
        }
        pieces
    }

    /// The messages of `snapshot` that `receiver` lacks, in order. The caller must deliver them.
    pub fn news(&mut self, receiver: HistoryIx, snapshot: Prefix) -> Vec<MsgIx> {
        let mut merged = std::mem::take(&mut self.histories[receiver].merged);
        let ours = &self.histories[receiver].view.delivered;
        let theirs = &self.histories[snapshot.history].view.delivered;
        let mut lowest = None;
        let pieces = self.pieces(snapshot, |Prefix { history, len }| {
            let known = merged.entry(history).or_default();
            let from = std::mem::replace(known, len.max(*known));
            match len.saturating_sub(from) {
                _ if history == receiver => len,
                ..SHORT => from,
                _ => match *lowest.get_or_insert_with(|| theirs.first_not_in(ours)) {
                    Some(lowest) => from.max(self.histories[history].known_below(lowest)),
                    None => len,
                },
            }
        });
        let candidates = pieces.into_iter().rev().flatten().copied();
        let news = Vec::from_iter(candidates.filter(|&message| !ours.contains(message)));
        self.histories[receiver].merged = merged;
        news
    }

    /// Makes `snapshot` the start of the empty history `joiner`. It begins at `view`, which is that
    /// of a prefix of the snapshot; the caller must deliver the rest.
    pub fn join(&mut self, joiner: HistoryIx, snapshot: Prefix, view: View) {
        let history = &mut self.histories[joiner];
        (history.base, history.view) = (Some(snapshot), view);
        history.merged.insert(snapshot.history, snapshot.len);
    }
}
