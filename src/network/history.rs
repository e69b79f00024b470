//! What one history has delivered, in which order, and what a merge adds to it.

use std::cell::OnceCell;
use std::ops::Range;

use smallvec::SmallVec;

use super::{HistoryIx, MsgIx, Network, View};
use crate::collections::{Bits, HashMap};
use crate::trace::{EventIx, NodeIx};

/// How many deliveries share an entry of [`History::peaks`].
const STRIDE: usize = 64;
/// A merge looks for a shortcut when it would otherwise pass more deliveries than this.
const SHORT: u32 = 256;
/// A merge that brings so many messages is a bulky one.
const BULKY: u32 = 48;
/// A history is a hub once bulky merges have taken all that it has so many times over.
const HUB: u64 = 3;

/// The first `len` deliveries of a history: what a snapshot names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Prefix {
    pub history: HistoryIx,
    pub len: u32,
}

/// A merge, and the deliveries that it made.
#[derive(Clone, Debug)]
pub(crate) struct Merged {
    pub positions: Range<u32>,
    pub at: EventIx,
}

/// The deliveries of a merge from a hub. They are listed only if someone asks for them.
struct Loan {
    positions: Range<u32>,
    /// How long [`History::log`] was.
    logged: usize,
    snapshot: Prefix,
    /// What the history had before and after.
    had: [Bits<MsgIx>; 2],
    listed: OnceCell<Vec<MsgIx>>,
}

pub(crate) struct History {
    pub node: NodeIx,
    /// Which of the node's events are this history's; the end is open until a restart.
    pub events: Range<usize>,
    pub view: View,
    pub last_sent: Option<MsgIx>,
    pub merges: Vec<Merged>,
    /// A history that starts with a merge starts with another's deliveries, which are not copied.
    pub base: Option<Prefix>,
    /// The deliveries after `base`, except for those of `loans`.
    log: Vec<MsgIx>,
    loans: Vec<Loan>,
    /// The position of the first loan, here or in `base`, that may not be listed yet.
    unlisted: Option<u32>,
    /// For each [`STRIDE`] of `log`, the greatest message delivered before it, if any, and its position.
    peaks: Vec<(Option<MsgIx>, u32)>,
    /// How much of each other history's deliveries is known to be delivered here.
    merged: HashMap<HistoryIx, u32>,
    /// How many messages bulky merges have taken from it.
    given: u64,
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
            loans: Vec::new(),
            unlisted: None,
            peaks: Vec::new(),

            merged: HashMap::default(),
            given: 0,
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

    /// How many deliveries were made or listed one by one.
    #[cfg(test)]
    pub fn spelled_out(&self) -> usize {
        let listed = self.loans.iter().filter_map(|loan| loan.listed.get());
        self.log.len() + listed.map(Vec::len).sum::<usize>()
    }

    #[inline]
    fn base_len(&self) -> u32 {
        self.base.map_or(0, |base| base.len)
    }

    #[inline(always)]
    pub(super) fn record(&mut self, message: MsgIx, as_head: bool) {
        if self.len() >= self.base_len() {
            if self.log.len().is_multiple_of(STRIDE) {
                self.begin_stride();
            }
            self.log.push(message);
        }
        self.view.add(message, as_head);
    }

    #[inline(never)]
    fn begin_stride(&mut self) {
        if self.log.is_empty() {
            self.log.reserve(24);
        }
        if self.len() > 0 {
            self.peaks.push((self.view.peak, self.len()));
        }
    }

    /// The merge that made the delivery at `position`.
    pub fn merge_at(&self, position: u32) -> Option<&Merged> {
        let after = self.merges.partition_point(|merge| merge.positions.end <= position);
        self.merges.get(after).filter(|merge| merge.positions.contains(&position))
    }

    /// How many of the first deliveries are all below `message`.
    pub(super) fn known_below(&self, message: MsgIx) -> u32 {
        let below = self.peaks.partition_point(|&(peak, _)| peak < Some(message));
        self.peaks[..below].last().map_or(0, |&(_, position)| position)
    }

    /// What `log` has of the deliveries at some positions, among which no loan lies.
    fn logged(&self, Range { start, end }: Range<u32>) -> &[MsgIx] {
        let start = start.max(self.base_len());
        if start >= end {
            return &[];
        }
        let before = self.loans.partition_point(|loan| loan.positions.end <= start);
        let last = self.loans[..before].last().map(|loan| (loan.logged, loan.positions.end));
        let (index, position) = last.unwrap_or((0, self.base_len()));
        &self.log[index + (start - position) as usize..][..(end - start) as usize]
    }
}

/// Stretches of deliveries, last first.
type Pieces<'a> = SmallVec<[&'a [MsgIx]; 4]>;

fn append_lacked(pieces: &Pieces, ours: &Bits<MsgIx>, lacked: &mut Vec<MsgIx>) {
    for &piece in pieces.iter().rev() {
        for &message in piece {
            if !ours.contains(message) {
                lacked.push(message);
            }
        }
    }
}

impl Network {
    #[inline]
    pub fn whole(&self, history: HistoryIx) -> Prefix {
        Prefix { history, len: self.histories[history].len() }
    }

    /// The deliveries of `prefix`, in order.
    pub fn log(&self, prefix: Prefix) -> impl Iterator<Item = MsgIx> {
        self.pieces(prefix, |_| 0, |_| true).into_iter().rev().flatten().copied()
    }

    /// The deliveries of `prefix` from position `from` on.
    pub fn log_from(&self, prefix: Prefix, from: u32) -> Vec<MsgIx> {
        let mut pieces = self.pieces(prefix, |_| from, |_| true);
        pieces.reverse();
        pieces.concat()
    }

    /// The pieces of `prefix`, back to the position that `start` names for each history on the way.
    fn pieces(
        &self,
        prefix: Prefix,
        mut start: impl FnMut(Prefix) -> u32,
        is_needed: impl Fn(&Loan) -> bool,
    ) -> Pieces<'_> {
        let (mut pieces, mut next) = (Pieces::new(), Some(prefix));
        while let Some(prefix) = next {
            let history = &self.histories[prefix.history];
            let (from, mut end) = (start(prefix).min(prefix.len), prefix.len);
            let loans = history.loans.partition_point(|loan| loan.positions.start < end);
            for loan in history.loans[..loans].iter().rev() {
                let Range { start: first, end: past } = loan.positions;
                if past <= from || from == end {
                    break;
                }
                pieces.push(history.logged(past..end));
                let part = from.saturating_sub(first) as usize..(end.min(past) - first) as usize;
                pieces.extend(is_needed(loan).then(|| &self.listed(loan)[part]));
                end = first;
            }
            pieces.push(history.logged(from..end));
            let base = history.base.filter(|base| from < base.len);
            next = base.map(|base| Prefix { len: base.len.min(prefix.len), ..base });
        }
        pieces
    }

    fn listed<'a>(&self, loan: &'a Loan) -> &'a [MsgIx] {
        loan.listed.get_or_init(|| {
            let (ours, mut listed) = (&loan.had[0], Vec::new());
            append_lacked(&self.unknown_pieces(ours, loan.snapshot, |_| 0), ours, &mut listed);
            listed
        })
    }

    /// Pieces of `snapshot` that hold all its messages which are not in `ours`. `known` tells how
    /// many deliveries of a history are certain to be.
    fn unknown_pieces(
        &self,
        ours: &Bits<MsgIx>,
        snapshot: Prefix,
        known: impl Fn(HistoryIx) -> u32,
    ) -> Pieces<'_> {
        let (theirs, mut lowest) = (&self.histories[snapshot.history].view.delivered, None);
        let start = |Prefix { history, len }| match known(history) {
            from if len.saturating_sub(from) < SHORT => from,
            from => match *lowest.get_or_insert_with(|| theirs.first_not_in(ours)) {
                Some(lowest) => from.max(self.histories[history].known_below(lowest)),
                None => len,
            },
        };
        let is_needed = |loan: &Loan| {
            let [before, after] = &loan.had;
            let has_news = || {
                let lacked = after.not_in(ours, before.len() + 1);
                lacked.into_iter().any(|message| !before.contains(message))
            };
            known(loan.snapshot.history) < loan.snapshot.len && has_news()
        };
        self.pieces(snapshot, start, is_needed)
    }

    fn unmerged_pieces(&self, receiver: HistoryIx, snapshot: Prefix) -> Pieces<'_> {
        let held = &self.histories[receiver];
        let known = |history| match history == receiver {
            true => held.len(),
            false => held.merged.get(&history).copied().unwrap_or(0),
        };
        self.unknown_pieces(&held.view.delivered, snapshot, known)
    }

    /// Appends the messages of `snapshot` that `receiver` lacks, in order.
    pub fn news(&self, receiver: HistoryIx, snapshot: Prefix, news: &mut Vec<MsgIx>) {
        let ours = &self.histories[receiver].view.delivered;
        append_lacked(&self.unmerged_pieces(receiver, snapshot), ours, news);
    }

    pub fn has_news(&self, receiver: HistoryIx, snapshot: Prefix) -> bool {
        let is_new = |&message: &MsgIx| !self.histories[receiver].has(message);
        self.unmerged_pieces(receiver, snapshot).iter().any(|piece| piece.iter().any(is_new))
    }

    /// Notes that `receiver` has all of `snapshot` now, which it did not have `before`.
    pub fn end_merge(&mut self, receiver: HistoryIx, snapshot: Prefix, before: u32, at: EventIx) {
        let base = self.histories[snapshot.history].base;
        let base = base.map(|base| Prefix { len: base.len.min(snapshot.len), ..base });
        let merger = &mut self.histories[receiver];
        for Prefix { history, len } in [snapshot].into_iter().chain(base) {
            let known = merger.merged.entry(history).or_default();
            *known = len.max(*known);
        }
        merger.merges.reserve_exact(usize::from(merger.merges.is_empty()));
        merger.merges.push(Merged { positions: before..merger.len(), at });
        // Joining costs nothing, so it makes no hub.
        let brought = merger.len() - before;
        if brought >= BULKY && before > 0 {
            self.histories[snapshot.history].given += u64::from(brought);
        }
    }

    /// Makes `snapshot` the start of the empty history `joiner`. It begins at `view`, which is that
    /// of a prefix of the snapshot; the caller must deliver the rest.
    pub fn join(&mut self, joiner: HistoryIx, snapshot: Prefix, view: View) {
        let History { node, unlisted, given, .. } = self.histories[snapshot.history];
        let history = &mut self.histories[joiner];
        (history.base, history.view, history.unlisted) = (Some(snapshot), view, unlisted);
        history.given = if node == history.node { given } else { 0 };
    }

    /// Whether `snapshot` has much that `receiver` lacks, and comes from a history that has given
    /// its messages to several others already.
    pub fn is_from_hub(&self, receiver: HistoryIx, snapshot: Prefix) -> bool {
        snapshot.len >= self.histories[receiver].len() + BULKY
            && self.histories[snapshot.history].given >= HUB * u64::from(snapshot.len)
    }

    /// The last merge from a hub within `prefix`: what its history had before, the snapshot, and
    /// where the merge ends.
    pub fn last_loan(&self, prefix: Prefix) -> Option<(Bits<MsgIx>, Prefix, Prefix)> {
        let loans = &self.histories[prefix.history].loans;
        let loan =
            loans[..loans.partition_point(|loan| loan.positions.end <= prefix.len)].last()?;
        Some((loan.had[0].clone(), loan.snapshot, Prefix { len: loan.positions.end, ..prefix }))
    }

    /// Gives `receiver` the [`Self::news`] of `snapshot` at one stroke. `view` is the outcome.
    pub fn borrow(&mut self, receiver: HistoryIx, snapshot: Prefix, view: View) {
        // So that listing one loan never has to list another, and so on down.
        if let Some(from) = self.histories[snapshot.history].unlisted.take() {
            self.pieces(self.whole(snapshot.history), |_| from, |_| true);
        }
        let history = &mut self.histories[receiver];
        let (start, old) = (history.len(), std::mem::replace(&mut history.view, view));
        history.unlisted = Some(history.unlisted.map_or(start, |first| first.min(start)));
        history.loans.reserve_exact(usize::from(history.loans.is_empty()));
        history.loans.push(Loan {
            positions: start..history.len(),
            logged: history.log.len(),
            snapshot,
            had: [old.delivered, history.view.delivered.clone()],
            listed: OnceCell::new(),
        });
    }
}
