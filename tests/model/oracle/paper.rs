//! Sections 4 to 7 of Gomes et al., definition by definition and with no thought of speed.
//!
//! Where the paper states that something holds everywhere, the function of that name lists the
//! places where it does not.

use std::collections::{BTreeMap, BTreeSet};

// Section 5: an axiomatic network model.

/// Messages are numbered from 0.
pub type Msg = usize;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    Broadcast(Msg),
    Deliver(Msg),
}
use Event::{Broadcast, Deliver};

pub type History = Vec<Event>;

/// A history, and a position in it.
pub type Place = (usize, usize);

fn events(history: &[History]) -> impl Iterator<Item = (Place, Event)> {
    let of = |i: usize| history[i].iter().enumerate().map(move |(at, &event)| ((i, at), event));
    (0..history.len()).flat_map(of)
}

pub fn broadcasts(history: &[History]) -> impl Iterator<Item = (Place, Msg)> {
    events(history).filter_map(|(at, e)| if let Broadcast(m) = e { Some((at, m)) } else { None })
}

pub fn deliveries(history: &[History]) -> impl Iterator<Item = (Place, Msg)> {
    events(history).filter_map(|(at, e)| if let Deliver(m) = e { Some((at, m)) } else { None })
}

pub fn node_deliver_messages(events: &[Event]) -> impl Iterator<Item = Msg> {
    events.iter().filter_map(|&e| if let Deliver(m) = e { Some(m) } else { None })
}

fn counterexamples<T>(
    all: impl Iterator<Item = (Place, T)>,
    holds: impl Fn(Place, T) -> bool,
) -> Vec<Place> {
    all.filter_map(|(place, x)| (!holds(place, x)).then_some(place)).collect()
}

/// `distinct (history i)`
pub fn histories_distinct(history: &[History]) -> Vec<Place> {
    counterexamples(events(history), |(i, at), event| !history[i][..at].contains(&event))
}

/// `Deliver m ∈ history i ⟹ ∃j. Broadcast m ∈ history j`
pub fn delivery_has_a_cause(history: &[History]) -> Vec<Place> {
    let sent: BTreeSet<Msg> = broadcasts(history).map(|(_, m)| m).collect();
    counterexamples(deliveries(history), |_, m| sent.contains(&m))
}

/// `Broadcast m ∈ history i ⟹ Broadcast m ⊏ⁱ Deliver m`
pub fn deliver_locally(history: &[History]) -> Vec<Place> {
    counterexamples(broadcasts(history), |(i, at), m| history[i][at..].contains(&Deliver(m)))
}

/// `Broadcast m1 ∈ history i ∧ Broadcast m2 ∈ history j ∧ msg_id m1 = msg_id m2
/// ⟹ i = j ∧ m1 = m2`
pub fn msg_id_unique<I: Eq>(history: &[History], msg_id: impl Fn(Msg) -> I) -> Vec<Place> {
    let all: Vec<_> = broadcasts(history).collect();
    counterexamples(broadcasts(history), |(i, _), m1| {
        all.iter().all(|&((j, _), m2)| msg_id(m1) != msg_id(m2) || (i == j && m1 == m2))
    })
}

/// `hb[m1][m2]` says that `m1 ≺ m2`.
pub type Hb = Vec<Vec<bool>>;

/// The least relation closed under the three rules of `hb`.
pub fn hb(history: &[History], messages: usize) -> Hb {
    let mut hb = vec![vec![false; messages]; messages];
    for ((i, at), m2) in broadcasts(history) {
        for &(Broadcast(m1) | Deliver(m1)) in &history[i][..at] {
            hb[m1][m2] = true;
        }
    }
    for m2 in 0..messages {
        let after_m2: Vec<Msg> = (0..messages).filter(|&m3| hb[m2][m3]).collect();
        for after_m1 in hb.iter_mut().filter(|after_m1| after_m1[m2]) {
            for &m3 in &after_m2 {
                after_m1[m3] = true;
            }
        }
    }
    hb
}

/// `Deliver m2 ∈ history i ∧ m1 ≺ m2 ⟹ Deliver m1 ⊏ⁱ Deliver m2`
pub fn causal_delivery(history: &[History], hb: &Hb) -> Vec<Place> {
    counterexamples(deliveries(history), |(i, at), m2| {
        let mut delivered = vec![false; hb.len()];
        node_deliver_messages(&history[i][..at]).for_each(|m| delivered[m] = true);
        (0..hb.len()).all(|m1| !hb[m1][m2] || delivered[m1])
    })
}

/// Section 4: `hb_consistent xs ∧ (∀x ∈ xs. ¬ y ≺ x) ⟹ hb_consistent (xs @ [y])`
pub fn hb_consistent(history: &[History], hb: &Hb) -> Vec<Place> {
    counterexamples(deliveries(history), |(i, at), y| {
        node_deliver_messages(&history[i][..at]).all(|x| !hb[y][x])
    })
}

/// The parameters of `network_with_constrained_ops`. `Default` is the initial state.
pub trait State<I>: Default {
    type Oper;
    fn interp(self, oper: &Self::Oper) -> Option<Self>;
    fn valid_msg(&self, id: &I, oper: &Self::Oper) -> bool;
}

pub fn apply_operations<I, S: State<I>>(events: &[Event], msgs: &[(I, S::Oper)]) -> Option<S> {
    node_deliver_messages(events).try_fold(S::default(), |state, m| state.interp(&msgs[m].1))
}

/// `pre @ [Broadcast m] @ suf = history i
/// ⟹ ∃state. apply_operations pre = Some state ∧ valid_msg state m`
pub fn broadcast_only_valid_msgs<I, S: State<I>>(
    history: &[History],
    msgs: &[(I, S::Oper)],
) -> Vec<Place> {
    counterexamples(broadcasts(history), |(i, at), m| {
        apply_operations::<I, S>(&history[i][..at], msgs)
            .is_some_and(|state| state.valid_msg(&msgs[m].0, &msgs[m].1))
    })
}

// Section 6: the Replicated Growable Array.

/// An id, a value, and whether it is deleted.
pub type Elt<I, V> = (I, V, bool);

#[derive(Clone, Debug, PartialEq)]
pub enum RgaOp<I, V> {
    Insert(Elt<I, V>, Option<I>),
    Delete(I),
}

/// Puts `e` before the first element of `xs[from..]` that has a smaller id.
fn insert_body<I: Ord, V>(mut xs: Vec<Elt<I, V>>, from: usize, e: Elt<I, V>) -> Vec<Elt<I, V>> {
    let at = (from..xs.len()).find(|&at| xs[at].0 < e.0).unwrap_or(xs.len());
    xs.insert(at, e);
    xs
}

fn insert<I: Ord, V>(
    xs: Vec<Elt<I, V>>,
    e: Elt<I, V>,
    after: Option<&I>,
) -> Option<Vec<Elt<I, V>>> {
    let from = match after {
        None => 0,
        Some(i) => xs.iter().position(|x| x.0 == *i)? + 1,
    };
    Some(insert_body(xs, from, e))
}

fn delete<I: Ord, V>(mut xs: Vec<Elt<I, V>>, i: &I) -> Option<Vec<Elt<I, V>>> {
    xs.iter_mut().find(|x| x.0 == *i)?.2 = true;
    Some(xs)
}

impl<I: Ord + Clone, V: Clone> State<I> for Vec<Elt<I, V>> {
    type Oper = RgaOp<I, V>;

    /// `interpret_opers`
    fn interp(self, oper: &RgaOp<I, V>) -> Option<Self> {
        match oper {
            RgaOp::Insert(e, n) => insert(self, e.clone(), n.as_ref()),
            RgaOp::Delete(n) => delete(self, n),
        }
    }

    /// `valid_rga_msg`
    fn valid_msg(&self, i: &I, oper: &RgaOp<I, V>) -> bool {
        match oper {
            RgaOp::Insert(e, None) => e.0 == *i,
            RgaOp::Insert(e, Some(pos)) => e.0 == *i && self.iter().any(|x| x.0 == *pos),
            RgaOp::Delete(pos) => self.iter().any(|x| x.0 == *pos),
        }
    }
}

// Section 7: the counter and the Observed-Remove Set.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CounterOp {
    Increment,
    Decrement,
}

impl<I> State<I> for i128 {
    type Oper = CounterOp;

    /// `counter_op`
    fn interp(self, oper: &CounterOp) -> Option<Self> {
        match oper {
            CounterOp::Increment => Some(self + 1),
            CounterOp::Decrement => Some(self - 1),
        }
    }

    fn valid_msg(&self, _: &I, _: &CounterOp) -> bool {
        true
    }
}

/// The tags of each element; one that is not listed has none.
pub type OrSet<I> = BTreeMap<char, BTreeSet<I>>;

#[derive(Clone, Debug, PartialEq)]
pub enum SetOp<I> {
    Add(I, char),
    Rem(BTreeSet<I>, char),
}

impl<I: Ord + Clone> State<I> for OrSet<I> {
    type Oper = SetOp<I>;

    /// `interpret_op`
    fn interp(mut self, oper: &SetOp<I>) -> Option<Self> {
        let (SetOp::Add(_, e) | SetOp::Rem(_, e)) = oper;
        let tags = self.entry(*e).or_default();
        match oper {
            SetOp::Add(i, _) => _ = tags.insert(i.clone()),
            SetOp::Rem(is, _) => tags.retain(|tag| !is.contains(tag)),
        }
        Some(self)
    }

    /// `valid_behaviours`
    fn valid_msg(&self, i: &I, oper: &SetOp<I>) -> bool {
        match oper {
            SetOp::Add(j, _) => i == j,
            SetOp::Rem(is, e) => *is == self.get(e).cloned().unwrap_or_default(),
        }
    }
}
