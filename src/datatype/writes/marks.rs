//! The writes of a key that some other writes observe, gathered so that each is passed once.

use smallvec::SmallVec;

use super::key::{Few, History, WriteIx};
use crate::collections::Bits;

/// For how many senders the last set of bits is remembered.
const RECENT: usize = 8;

#[derive(Clone, Default)]
pub(super) struct Marks {
    /// Those of which everything before them is marked too.
    deep: Bits<WriteIx>,
    /// `None` while there are no others.
    with_gaps: Option<Box<WithGaps>>,
}

#[derive(Clone)]
struct WithGaps {
    all: Bits<WriteIx>,
    /// The last few writes whose sets of bits were marked. The next is usually close to one of
    /// them, and shares with it most of what it has.
    recent: SmallVec<[WriteIx; RECENT]>,
}

impl Marks {
    /// `deep` has everything before each of its writes.
    pub fn of(deep: Bits<WriteIx>) -> Self {
        Self { deep, with_gaps: None }
    }

    #[inline]
    pub fn all(&self) -> &Bits<WriteIx> {
        self.with_gaps.as_ref().map_or(&self.deep, |marks| &marks.all)
    }

    /// Marks what `write` observes, and returns what is new.
    pub fn add(&mut self, history: History, write: WriteIx) -> Few {
        let mut new = match history[write].exactly() {
            Some(observed) => self.beyond_recent(history, write, observed),
            None => self.add_deep(history, write),
        };
        if let Some(marks) = &mut self.with_gaps {
            new.retain(|earlier| marks.all.insert(*earlier));
        }
        new
    }

    fn add_deep(&mut self, history: History, write: WriteIx) -> Few {
        let (mut wanted, mut new) = (Few::from_slice(&[write]), Few::new());
        while let Some(later) = wanted.pop() {
            let many = history[later].many_replaced().map(|all| all.not_in(&self.deep, usize::MAX));
            for &earlier in history[later].replaces.iter().chain(many.iter().flatten()) {
                if self.deep.insert(earlier) {
                    wanted.push(earlier);
                    new.push(earlier);
                }
            }
        }
        new
    }

    /// Those of `observed` that may be new.
    fn beyond_recent(&mut self, history: History, write: WriteIx, observed: &Bits<WriteIx>) -> Few {
        let first = || Box::new(WithGaps { all: self.deep.clone(), recent: SmallVec::new() });
        let WithGaps { all, recent } = &mut **self.with_gaps.get_or_insert_with(first);
        let sender = history[write].sender();
        let last = recent.iter().position(|&last| history[last].sender() == sender);
        let marked = last.and_then(|last| history[recent.remove(last)].exactly());
        recent.truncate(RECENT - 1);
        recent.insert(0, write);
        observed.not_in(marked.unwrap_or(all), usize::MAX).into()
    }
}
