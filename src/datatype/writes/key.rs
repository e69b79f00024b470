//! One key of a map: which of its writes are live at a replica, and which has the greatest stamp.
//!
//! Both depend only on the set of delivered writes, whatever their order. While a replica gets the
//! writes of a key after all that they observe, it keeps just the few live ones. Otherwise it
//! spells the definitions out in sets of bits. Either way each write is passed a fixed number of
//! times, however long the key's history is.

use std::cmp::Ordering;
use std::ops;
use std::rc::Rc;

use smallvec::SmallVec;

use super::marks::Marks;
use crate::collections::{Bits, Heap, Index, Table, index};
use crate::trace::{Doc, NodeIx, OpIx, ValueIx};

index! {
    /// A write, numbered within its key.
    WriteIx;
    /// A write, numbered within its map.
    StoredIx;
}

pub(super) type Few = SmallVec<[WriteIx; 2]>;

/// With more live writes than this, a list of them costs more than bits.
const MAX_LISTED: usize = 8;

pub(super) struct Write {
    pub op: OpIx,
    pub is_set: bool,
    is_stamped: bool,
    /// The writes that were live at its sender. It observes those, and as a rule all before them.
    pub replaces: Few,
    /// What only some writes need.
    more: Option<Box<More>>,
}

struct More {
    sender: NodeIx,
    /// In place of `replaces`, if there are many.
    replaces: Bits<WriteIx>,
    /// All that it observes, if its sender lacked some of what came before those.
    exactly: Option<Bits<WriteIx>>,
}

impl Write {
    pub fn exactly(&self) -> Option<&Bits<WriteIx>> {
        self.more.as_ref()?.exactly.as_ref()
    }

    pub fn sender(&self) -> Option<NodeIx> {
        self.more.as_ref().map(|more| more.sender)
    }

    /// In place of `replaces`, if there are many.
    pub fn many_replaced(&self) -> Option<&Bits<WriteIx>> {
        self.more.as_ref().map(|more| &more.replaces)
    }

    /// Whether its sender had all that the writes which it replaces observe.
    pub fn follows_all_before(&self) -> bool {
        self.exactly().is_none()
    }
}

/// All that the usual delivery needs of a write, so that it need not be looked up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Brief {
    pub write: WriteIx,
    /// The one write that it replaces, if there is no more to say of what it observes.
    replaces: Option<WriteIx>,
    /// The prefix of its stamp, which is never 0, or 0 without one.
    stamp: u64,
}

impl Brief {
    #[inline]
    pub fn of(doc: &Doc, write: WriteIx, Write { op, replaces, more, .. }: &Write) -> Self {
        let replaces = replaces.first().copied().filter(|_| replaces.len() == 1 && more.is_none());
        let stamp = doc.ops[*op].action.stamp().map_or(0, |stamp| doc.ids.prefix(stamp));
        Self { write, replaces, stamp }
    }
}

/// Every write of a key that was broadcast. The writes of all keys are stored together, in the order
/// in which they came, so that the latest are in the cache.
#[derive(Clone, Copy)]
pub(super) struct History<'a> {
    pub all: &'a Table<StoredIx, Write>,
    pub own: &'a Table<WriteIx, StoredIx>,
}

impl<'a> History<'a> {
    pub fn len(self) -> usize {
        self.own.len()
    }

    pub fn iter(self) -> impl DoubleEndedIterator<Item = (WriteIx, &'a Write)> + Clone {
        (0..self.len()).map(WriteIx::new).map(move |write| (write, &self.all[self.own[write]]))
    }
}

impl ops::Index<WriteIx> for History<'_> {
    type Output = Write;

    #[inline]
    fn index(&self, write: WriteIx) -> &Write {
        &self.all[self.own[write]]
    }
}

/// A key at one replica.
#[derive(Clone, Default)]
pub(super) struct KeyState {
    /// Unless `sets` has them.
    live: Few,
    /// The writes with the greatest stamp that no unset without a stamp observes.
    best: Few,
    /// The write with the greatest stamp of all.
    pub top: Option<WriteIx>,
    /// Its [`Brief::stamp`].
    top_stamp: u64,
    /// Whether the key is among those that may show a value.
    pub is_filled: bool,
    /// What the last write set, if that is a plain value. It spares a read the way to the operation.
    pub last_value: Option<ValueIx>,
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
    /// The stamped writes of `considered`, of which some may be erased since. It is brought up to
    /// date only when the best is erased.
    ranked: Heap<WriteIx>,
    considered: Bits<WriteIx>,
    /// How many writes are observed but not delivered.
    lacking: usize,
}

/// A key's writes and their stamps.
#[derive(Clone, Copy)]
pub(super) struct Writes<'a> {
    pub doc: &'a Doc,
    pub history: History<'a>,
}

impl Writes<'_> {
    #[inline]
    fn is_stamped(self, write: WriteIx) -> bool {
        self.history[write].is_stamped
    }

    /// An unset without a stamp.
    #[inline]
    fn erases(self, write: WriteIx) -> bool {
        !self.history[write].is_set && !self.is_stamped(write)
    }

    pub fn compare(self, one: WriteIx, other: WriteIx) -> Ordering {
        let stamp = |write: WriteIx| self.doc.ops[self.history[write].op].action.stamp();
        match (stamp(one), stamp(other)) {
            (Some(one), Some(other)) if one != other => match self.doc.ids.less(one, other) {
                true => Ordering::Less,
                false => Ordering::Greater,
            },
            (one, other) => one.is_some().cmp(&other.is_some()),
        }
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
        marks.all().clone()
    }

    /// Whether a write takes the place of `earlier` itself, with no other write between.
    pub fn replaces(self, write: WriteIx, earlier: WriteIx) -> bool {
        let Write { replaces, more, .. } = &self.history[write];
        replaces.contains(&earlier)
            || more.as_ref().is_some_and(|more| more.replaces.contains(earlier))
    }
}

impl KeyState {
    pub fn live(&self) -> Few {
        self.sets
            .as_ref()
            .map_or_else(|| Few::from_slice(&self.live), |sets| sets.live.to_vec().into())
    }

    pub fn best(&self) -> Few {
        Few::from_slice(&self.best)
    }

    /// The live writes, if there are too many to look at each.
    #[inline]
    pub fn crowd(&self) -> Option<&Bits<WriteIx>> {
        self.sets.as_ref().map(|sets| &sets.live).filter(|live| live.len() > MAX_LISTED)
    }

    /// The write that a replica in this state makes.
    #[inline]
    pub fn write(&self, doc: &Doc, op: OpIx) -> Write {
        let lacking = self.sets.as_ref().filter(|sets| sets.lacking > 0);
        let more = (lacking.is_some() || self.crowd().is_some()).then(|| More {
            sender: doc.sent(op).node,
            replaces: self.crowd().cloned().unwrap_or_default(),
            exactly: lacking.map(|sets| sets.delivered.clone()),
        });
        let replaces = match (self.sole(), self.crowd()) {
            (Some(live), _) => Few::from_buf_and_len([live; 2], 1),
            (None, Some(_)) => Few::new(),
            (None, None) => self.live(),
        };
        let action = doc.ops[op].action;
        let (is_set, is_stamped) = (action.content().is_some(), action.stamp().is_some());
        Write { op, is_set, is_stamped, replaces, more: more.map(Box::new) }
    }

    /// Delivers a write. `has` tells whether an operation is delivered already.
    #[inline(always)]
    pub fn apply(&mut self, writes: Writes, new: Brief, has: impl Fn(OpIx) -> bool) {
        // The usual write replaces the one that is live, and has the greatest stamp or needs none.
        let Brief { write, replaces, stamp } = new;
        if let (None, [live]) = (&self.sets, self.live.as_mut_slice())
            && Some(*live) == replaces
        {
            match self.best.as_mut_slice() {
                [best] if stamp > self.top_stamp => {
                    return (*live, *best, self.top, self.top_stamp) =
                        (write, write, Some(write), stamp);
                }
                [] if stamp == 0 => return *live = write,
                _ => {}
            }
        }
        self.apply_any(writes, new, &has);
    }

    /// The write with the greatest stamp, unless a glance shows that of `new` to be greater.
    #[inline]
    pub fn top_near(&self, new: Brief) -> Option<WriteIx> {
        self.top.filter(|_| (1..=self.top_stamp).contains(&new.stamp))
    }

    /// The one write that is live or best, if there are no others. It is the last that came.
    #[inline(always)]
    pub fn sole(&self) -> Option<WriteIx> {
        match (&self.sets, self.live.as_slice(), self.best.as_slice()) {
            (None, &[live], []) => Some(live),
            (None, &[live], &[best]) if live == best => Some(live),
            _ => None,
        }
    }

    fn apply_any(
        &mut self,
        writes: Writes,
        Brief { write, stamp, .. }: Brief,
        has: &dyn Fn(OpIx) -> bool,
    ) {
        let Write { replaces, more, .. } = &writes.history[write];
        if writes.is_stamped(write) && self.top.is_none_or(|top| writes.compare(write, top).is_gt())
        {
            (self.top, self.top_stamp) = (Some(write), stamp);
        }
        let erases = writes.erases(write) && !self.best.is_empty();
        let is_simple = self.sets.is_none()
            && more.is_none()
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
        let Write { replaces, more, .. } = &writes.history[write];
        let replaces_all = || match more {
            Some(more) => more.exactly.is_none() && more.replaces == sets.live,
            // Behind a few writes, an unset may still erase those of all the other clients.
            None => {
                replaces.len() == sets.live.len()
                    && writes.erases(write)
                    && replaces.iter().all(|&earlier| sets.live.contains(earlier))
            }
        };
        if sets.lacking == 0 && replaces_all() {
            sets.replace_all(writes.erases(write));
        }
        sets.delivered.insert(write);
        match sets.observed.all().contains(write) {
            true => sets.lacking -= 1,
            false => _ = sets.live.insert(write),
        }
        for earlier in sets.observed.add(writes.history, write) {
            sets.live.remove(earlier);
            sets.lacking += usize::from(!sets.delivered.contains(earlier));
        }
        if writes.erases(write) {
            sets.erased.add(writes.history, write);
            if self.best.iter().any(|&best| sets.erased.all().contains(best)) {
                self.best = sets.best(writes);
            }
        } else if writes.is_stamped(write) && !sets.erased.all().contains(write) {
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
            }
        }
        sets.considered = sets.erased.all().clone();
        sets
    }
}

impl Sets {
    /// Marks at one stroke what a write observes that replaces every live one.
    fn replace_all(&mut self, erases: bool) {
        let all = Marks::of(self.delivered.clone());
        if erases {
            (self.ranked, self.considered) = (Heap::default(), self.delivered.clone());
            self.erased = all.clone();
        }
        (self.observed, self.live) = (all, Bits::default());
    }

    /// The writes with the greatest stamp that are not erased, in the order of their numbers.
    fn best(&mut self, writes: Writes) -> Few {
        let order = |one: WriteIx, other| writes.compare(one, other).then(other.cmp(&one));
        let stands =
            |&write: &WriteIx| writes.is_stamped(write) && !self.erased.all().contains(write);
        for write in self.delivered.not_in(&self.considered, usize::MAX).into_iter().filter(stands)
        {
            self.ranked.push(write, order);
        }
        self.considered = self.delivered.clone();
        let mut best = Few::new();
        while let Some(top) = self.ranked.top()
            && best.first().is_none_or(|&first| writes.compare(top, first).is_eq())
        {
            self.ranked.pop(order);
            best.extend(Some(top).filter(stands));
        }
        best.iter().for_each(|&write| self.ranked.push(write, order));
        best
    }
}
