//! What a run is to be like.

use crdtcheck::Datatype::{self, Counter, List, Map, OrSet, Register, Rga};
use crdtcheck::{Level, Order, Rule};

use super::super::dice::Dice;
use super::super::list::MOST_ELEMENTS;
use super::super::trace::Trace;

#[derive(Clone, Debug)]
pub struct Shape {
    /// The settings, with no lines.
    pub blank: Trace,
    pub nodes: usize,
    pub steps: usize,
    /// Batches, left-out tags, `by`, `deps`, reads and notes.
    pub extensions: bool,
    /// `state`, `receive`, `saved` and `loaded`.
    pub production: bool,
    /// Snapshots, merges and restarts, about once in so many steps; 0 for never.
    pub transfers: usize,
    /// Ids and stamps rise with causality.
    pub lamport: bool,
    pub list_length: usize,
    /// How many keys a map has, up to four.
    pub keys: usize,
    /// For each object.
    pub stamps: Vec<Stamps>,
    /// Sets and inserts may name a child.
    pub nested: bool,
    /// A set comes in any order, a text also as a string, and an untouched object as any blank.
    pub respelled_reads: bool,
    pub respelled_states: bool,
}

/// The writes that have a stamp.
#[derive(Clone, Copy, Debug)]
pub enum Stamps {
    None,
    SomeUnsets,
    Sets,
    SetsAndSomeUnsets,
    All,
}

impl Stamps {
    pub const ALL: [Self; 5] =
        [Self::None, Self::SomeUnsets, Self::Sets, Self::SetsAndSomeUnsets, Self::All];

    /// Whether stamps decide what a read shows.
    pub fn count(self) -> bool {
        !matches!(self, Self::None | Self::SomeUnsets)
    }
}

impl Shape {
    pub fn small(dice: &mut Dice) -> Self {
        if dice.one_in(6) {
            return Self::nested(dice);
        }
        let sequence = dice.of(&[Rga, Rga, List]);
        let datatypes = [sequence, sequence, sequence, OrSet, Counter, Map, Register];
        let objects = (0..dice.of(&[1, 1, 1, 2, 3])).map(|_| dice.of(&datatypes)).collect();
        Self::of(objects, dice)
    }

    /// A JSON document: objects within one another.
    pub fn nested(dice: &mut Dice) -> Self {
        let sequence = dice.of(&[Rga, List]);
        let mut objects = vec![dice.of(&[Map, Map, Register, sequence])];
        let datatypes = [sequence, sequence, OrSet, Counter, Map, Register];
        objects.extend((0..=dice.below(3)).map(|_| dice.of(&datatypes)));
        Self { nested: true, steps: 20 + dice.below(40), ..Self::of(objects, dice) }
    }

    pub fn of(objects: Vec<Datatype>, dice: &mut Dice) -> Self {
        let stamps = objects.iter().map(|_| dice.of(&Stamps::ALL)).collect();
        let is_uniform = objects.iter().all(|&datatype| datatype == objects[0] && datatype != List);
        let denied = [Rule::EventualDelivery, Rule::Agreement].into_iter();
        let order =
            dice.of(&[Order::Causal, Order::Causal, Order::Causal, Order::Fifo, Order::Deps]);
        let blank = Trace {
            named: is_uniform && dice.one_in(2),
            opaque: dice.one_in(10),
            implicit: dice.one_in(3),
            numbered: dice.one_in(8),
            levels: denied.filter(|_| dice.one_in(8)).map(|rule| (rule, Level::Deny)).collect(),
            objects,
            ..Trace::blank(Counter, order)
        };
        Self {
            blank,
            nodes: 1 + dice.below(4),
            steps: 3 + dice.below(40),
            extensions: true,
            production: dice.one_in(2),
            transfers: dice.of(&[0, 4, 10]),
            lamport: !dice.one_in(3),
            list_length: MOST_ELEMENTS - 4,
            keys: dice.of(&[1, 2, 2, 4]),
            stamps,
            nested: false,
            respelled_reads: !dice.one_in(3),
            respelled_states: dice.one_in(3),
        }
    }

    /// A run that uses nothing but the paper's model.
    pub fn plain(datatype: Datatype, dice: &mut Dice) -> Self {
        let blank = Trace::blank(datatype, Order::Causal);
        let shape = Self::of(vec![datatype], dice);
        Self { blank, extensions: false, production: false, transfers: 0, ..shape }
    }
}
