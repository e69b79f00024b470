//! One key of a map: which of its writes are live at a replica, and which has the greatest stamp.
//!
//! Both depend only on the set of delivered writes, whatever their order. While a replica gets the
//! writes of a key after all that they observe, it keeps just the few live ones. Otherwise it
//! spells the definitions out in sets of bits. Either way each write is passed a fixed number of
//! times, however long the key's history is.

use std::cmp::Ordering;
use std::rc::Rc;

use smallvec::SmallVec;

use crate::collections::{Bits, Table, index};
use crate::trace::{Doc, OpIx};

index! {
    /// A write, numbered within its key.
    WriteIx;
}

pub(super) type Few = SmallVec<[WriteIx; 2]>;

/// With more live writes than this, a list of them costs more than bits.
const MAX_LISTED: usize = 8;

pub(super) struct Write {
    pub op: OpIx,
    /// The writes that were live at its sender. It observes those, and as a rule all before them.
    replaces: Few,
    /// All that it observes, if its sender lacked some of what came before those.
    exactly: Option<Box<Bits<WriteIx>>>,
}

/// Every write of a key that was broadcast.
pub(super) type History = Table<WriteIx, Write>;

/// A key at one replica.
#[derive(Clone, Default)]
pub(super) struct KeyState {
    /// Unless `sets` has them.
    live: Few,
    /// The writes with the greatest stamp that no unset without a stamp observes.
    best: Few,
    /// The write with the greatest stamp of all.
    pub top: Option<WriteIx>,
    /// The last unset without a stamp that observed all there was.
    cleared_by: Option<WriteIx>,
    sets: Option<Rc<Sets>>,
}

#[derive(Clone, Default)]
struct Sets {
    delivered: Bits<WriteIx>,
    live: Bits<WriteIx>,
    observed: Marks,
    /// Observed by an unset without a stamp.
    erased: Marks,
    /// Delivered, stamped and not erased.
    standing: Bits<WriteIx>,
    /// How many writes are observed but not delivered.
    lacking: usize,
}

#[derive(Clone, Default)]
struct Marks {
    all: Bits<WriteIx>,
    /// Those of which everything before them is marked too.
    deep: Bits<WriteIx>,
}

impl Marks {
    /// Marks what `write` observes, and returns what is new.
    fn add(&mut self, history: &History, write: WriteIx) -> Vec<WriteIx> {
        let mut new = Vec::new();
        if let Some(observed) = &history[write].exactly {
            new = observed.not_in(&self.all, usize::MAX);
        } else {
            let mut wanted = history[write].replaces.to_vec();
            while let Some(earlier) = wanted.pop() {
                if self.deep.insert(earlier) {
                    wanted.extend(&history[earlier].replaces);
                    new.push(earlier);
                }
            }
        }
        new.retain(|&earlier| self.all.insert(earlier));
        new
    }
}

/// A key's writes and their stamps.
#[derive(Clone, Copy)]
pub(super) struct Writes<'a> {
    pub doc: &'a Doc,
    pub history: &'a History,
}

impl Writes<'_> {
    fn is_stamped(self, write: WriteIx) -> bool {
        self.doc.ops[self.history[write].op].action.stamp().is_some()
    }

    /// An unset without a stamp.
    fn erases(self, write: WriteIx) -> bool {
        self.doc.ops[self.history[write].op].action.content().is_none() && !self.is_stamped(write)
    }

    pub fn compare(self, one: WriteIx, other: WriteIx) -> Ordering {
        let stamp = |write: WriteIx| self.doc.ops[self.history[write].op].action.stamp();
        let [one, other] = [one, other].map(|write| stamp(write).map(|id| self.doc.ids.get(id)));
        one.cmp(&other)
    }

    fn contend(self, best: &mut Few, write: WriteIx) {
        match best.first().map_or(Ordering::Greater, |&known| self.compare(write, known)) {
            Ordering::Greater => *best = Few::from_slice(&[write]),
            Ordering::Equal => best.push(write),
            Ordering::Less => {}
        }
    }

    /// Whether one write observes another. It may take a walk through the key's whole history.
    pub fn observes(self, write: WriteIx, earlier: WriteIx) -> bool {
        self.observed_by(write).contains(earlier)
    }

    pub fn observed_by(self, write: WriteIx) -> Bits<WriteIx> {
        let mut marks = Marks::default();
        marks.add(self.history, write);
        marks.all
    }

    /// Whether a write takes the place of `earlier` itself, with no other write between.
    pub fn replaces(self, write: WriteIx, earlier: WriteIx) -> bool {
        self.history[write].replaces.contains(&earlier)
    }
}

impl KeyState {
    pub fn live(&self) -> Few {
        self.sets.as_ref().map_or_else(|| self.live.clone(), |sets| sets.live.to_vec().into())
    }

    pub fn best(&self) -> Few {
        self.best.clone()
    }

    /// The write that a replica in this state makes.
    pub fn write(&self, op: OpIx) -> Write {
        let lacking = self.sets.as_ref().filter(|sets| sets.lacking > 0);
        Write {
            op,
            replaces: self.live(),
            exactly: lacking.map(|sets| Box::new(sets.delivered.clone())),
        }
    }

    /// Delivers a write. `has` tells whether an operation is delivered already.
    pub fn apply(&mut self, writes: Writes, write: WriteIx, has: impl Fn(OpIx) -> bool) {
        let Write { replaces, exactly, .. } = &writes.history[write];
        if writes.is_stamped(write) && self.top.is_none_or(|top| writes.compare(write, top).is_gt())
        {
            self.top = Some(write);
        }
        let erases = writes.erases(write) && !self.best.is_empty();
        let is_simple = self.sets.is_none()
            && exactly.is_none()
            && self.live.len() < MAX_LISTED
            && replaces.iter().all(|&earlier| has(writes.history[earlier].op))
            && (!erases || self.live.iter().all(|live| replaces.contains(live)));
        if !is_simple {
            return self.apply_to_sets(writes, write);
        }
        self.live.retain(|live| !replaces.contains(live));
        self.live.push(write);
        if erases {
            (self.best, self.cleared_by) = (Few::new(), Some(write));
        } else if writes.is_stamped(write) {
            writes.contend(&mut self.best, write);
        }
    }

    fn apply_to_sets(&mut self, writes: Writes, write: WriteIx) {
        let sets = self.sets.take().unwrap_or_else(|| Rc::new(self.spelled_out(writes)));
        let sets = Rc::make_mut(self.sets.insert(sets));
        sets.delivered.insert(write);
        match sets.observed.all.contains(write) {
            true => sets.lacking -= 1,
            false => _ = sets.live.insert(write),
        }
        for earlier in sets.observed.add(writes.history, write) {
            sets.live.remove(earlier);
            sets.lacking += usize::from(!sets.delivered.contains(earlier));
        }
        if writes.erases(write) {
            sets.erased
                .add(writes.history, write)
                .into_iter()
                .for_each(|gone| sets.standing.remove(gone));
            if self.best.iter().any(|&best| !sets.standing.contains(best)) {
                self.best.clear();
                sets.standing
                    .to_vec()
                    .into_iter()
                    .for_each(|left| writes.contend(&mut self.best, left));
            }
        } else if writes.is_stamped(write) && !sets.erased.all.contains(write) {
            sets.standing.insert(write);
            writes.contend(&mut self.best, write);
        }
    }

    /// The sets of a replica that has had every write after all that it observes.
    fn spelled_out(&self, writes: Writes) -> Sets {
        let mut sets = Sets::default();
        self.cleared_by.into_iter().for_each(|unset| _ = sets.erased.add(writes.history, unset));
        for &live in &self.live {
            sets.live.insert(live);
            for write in sets.observed.add(writes.history, live).into_iter().chain([live]) {
                sets.delivered.insert(write);
                if writes.is_stamped(write) && !sets.erased.all.contains(write) {
                    sets.standing.insert(write);
                }
            }
        }
        sets
    }
}
