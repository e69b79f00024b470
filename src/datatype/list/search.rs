//! Finding an order of elements, or why there is none.
//!
//! Reads and anchors give plain "x before y" edges. An insert e after a also says of each x that
//! its author could see: x before a, or e before x. Such choices make the problem a search.
//!
//! The order is built from the left. Once a is placed, e is *open* and keeps each such x waiting.
//! When waits form a cycle, one of its x must go before its a: that edge is added, the order is
//! taken back to a, and building goes on. An edge that proves wrong is retracted with all that was
//! learned after it. The search is exact, but gives up after a number of steps linear in the input.

use std::collections::BTreeSet;
use std::ops::Range;

use super::open::Open;
use super::order::Constraint;
use crate::collections::{HashSet, Index, Sort, Table};
use crate::trace::{ReadIx, SlotIx};

const STEPS_PER_ELEMENT: usize = 400;
const SPARE_STEPS: usize = 5_000_000;
/// A contradiction that needs more constraints than this is shown by some of them.
const MAX_SHOWN: usize = 16;

pub(super) enum Outcome {
    Order(Vec<SlotIx>),
    Impossible(Vec<Constraint>),
    GaveUp,
}

/// What a learned edge rests on.
#[derive(Clone, Default)]
struct Grounds {
    /// Open choices, by depth.
    choices: BTreeSet<usize>,
    constraints: Vec<Constraint>,
}

impl Grounds {
    fn add(&mut self, constraint: Constraint) {
        // A read's neighbouring pairs say no more than their two ends.
        if let (
            Some(Constraint::Read { read, first, .. }),
            Constraint::Read { read: same, first: earlier, second },
        ) = (self.constraints.last_mut(), constraint)
            && *read == same
            && *first == second
        {
            *first = earlier;
        } else if self.constraints.len() < MAX_SHOWN && !self.constraints.contains(&constraint) {
            self.constraints.push(constraint);
        }
    }

    fn absorb(&mut self, other: &Grounds) {
        self.choices.extend(&other.choices);
        other.constraints.iter().for_each(|&constraint| self.add(constraint));
    }
}

/// Why one element must come before another.
#[derive(Clone, Copy)]
enum Edge {
    Read(ReadIx),
    Anchor,
    /// An index of [`Problem::learned`].
    Learned(usize),
    /// The earlier one is open, and its author could see the later one.
    Open,
}

#[derive(Default)]
struct Element {
    anchor: Option<SlotIx>,
    /// When it was inserted: an index of [`Problem::inserts`].
    time: Option<u32>,
    /// Of several open inserts, the one with the greatest rank is waited for first.
    rank: u32,
    children: Vec<SlotIx>,
    /// When some author could see it.
    visible: Vec<Range<u32>>,
    before: Vec<(SlotIx, Edge)>,
    position: Option<usize>,
    /// Its place on the stack of elements waiting to be placed.
    depth: Option<usize>,
}

impl Element {
    fn mark(&self, open: &mut Open, is_open: bool) {
        let Some(time) = self.time else { return };
        open.set(time, if is_open { u64::from(self.rank) << 32 | u64::from(time + 1) } else { 0 });
    }

    /// The time of an open insert whose author could see this.
    fn blocker(&self, open: &Open) -> Option<usize> {
        let greatest = self.visible.iter().map(|times| open.greatest(times)).max()?;
        (greatest as u32 as usize).checked_sub(1)
    }
}

struct Choice {
    /// Edges not tried yet, each as (earlier, later).
    untried: Vec<(SlotIx, SlotIx)>,
    /// Why one of the edges must hold, and why those tried do not.
    grounds: Grounds,
    learned_before: usize,
}

#[derive(Default)]
pub(super) struct Problem {
    elements: Table<SlotIx, Element>,
    neighbours: HashSet<(SlotIx, SlotIx)>,
    /// The elements of the longest read, which is the best guess at the order.
    guide: Vec<SlotIx>,
    /// Each placed element, with the index of the goal that it was placed for.
    order: Vec<(SlotIx, usize)>,
    inserts: Vec<SlotIx>,
    open: Open,
    /// The later end of each learned edge, and its grounds.
    learned: Vec<(SlotIx, Grounds)>,
    choices: Vec<Choice>,
    steps: usize,
}

impl Problem {
    pub fn new(elements: usize) -> Self {
        let mut problem = Self::default();
        for _ in 0..elements {
            problem.elements.push(Element::default());
        }
        problem
    }

    /// The time of the next insert.
    pub fn now(&self) -> u32 {
        self.inserts.len() as u32
    }

    pub fn insert(&mut self, slot: SlotIx, anchor: Option<SlotIx>, rank: u32) {
        let (time, element) = (self.now(), &mut self.elements[slot]);
        (element.anchor, element.time, element.rank) = (anchor, Some(time), rank);
        element.before.extend(anchor.map(|anchor| (anchor, Edge::Anchor)));
        anchor.into_iter().for_each(|anchor| self.elements[anchor].children.push(slot));
        self.inserts.push(slot);
    }

    pub fn visible(&mut self, slot: SlotIx, times: Range<u32>) {
        match self.elements[slot].visible.last_mut() {
            _ if times.is_empty() => {}
            Some(last) if last.end == times.start => last.end = times.end,
            _ => self.elements[slot].visible.push(times),
        }
    }

    pub fn read(&mut self, read: ReadIx, slots: &[SlotIx]) {
        for pair in slots.windows(2).filter(|pair| self.neighbours.insert((pair[0], pair[1]))) {
            self.elements[pair[1]].before.push((pair[0], Edge::Read(read)));
        }
        if slots.len() >= self.guide.len() {
            self.guide = slots.to_vec();
        }
    }

    pub fn solve(mut self) -> Outcome {
        let goals = Vec::from_iter(self.guide.iter().copied().chain(self.elements.keys()));
        let budget = SPARE_STEPS + STEPS_PER_ELEMENT * (goals.len() + self.neighbours.len());
        self.open = Open::new(self.inserts.len());
        for element in self.elements.values().filter(|element| element.anchor.is_none()) {
            element.mark(&mut self.open, true);
        }
        let mut goal = 0;
        while goal < goals.len() {
            match self.place(goals[goal], goal) {
                Ok(()) => goal += 1,
                Err(_) if self.steps > budget => return Outcome::GaveUp,
                Err(choice) => match self.choose(choice) {
                    Ok(resume) => goal = goal.min(resume),
                    Err(grounds) => return Outcome::Impossible(grounds.constraints),
                },
            }
        }
        Outcome::Order(Vec::from_iter(self.order.into_iter().map(|(slot, _)| slot)))
    }

    /// Places `target` and all that it waits for, or finds a cycle of waits.
    fn place(&mut self, target: SlotIx, goal: usize) -> Result<(), Choice> {
        // Each entry: an element, how many of its edges are met, and why the one below waits for it.
        let mut stack = vec![(target, 0, Edge::Anchor)];
        while let Some(&(slot, met, _)) = stack.last() {
            self.steps += 1;
            let (depth, element) = (stack.len() - 1, &mut self.elements[slot]);
            if element.position.is_some() {
                element.depth = None;
                stack.pop();
                continue;
            }
            element.depth = Some(depth);
            let awaited = match element.before.get(met) {
                Some(&edge) => {
                    stack[depth].1 += 1;
                    Some(edge)
                }
                None => element.blocker(&self.open).map(|time| (self.inserts[time], Edge::Open)),
            };
            let Some((earlier, edge)) = awaited else {
                self.put(slot, goal);
                continue;
            };
            let start = self.elements[earlier].depth;
            stack.push((earlier, 0, edge));
            if let Some(start) = start {
                stack.iter().for_each(|&(slot, ..)| self.elements[slot].depth = None);
                return Err(self.ways_out(&stack[start..]));
            }
        }
        Ok(())
    }

    fn put(&mut self, slot: SlotIx, goal: usize) {
        self.elements[slot].position = Some(self.order.len());
        self.order.push((slot, goal));
        let element = &self.elements[slot];
        element.mark(&mut self.open, false);
        element.children.iter().for_each(|&child| self.elements[child].mark(&mut self.open, true));
    }

    /// Takes the order back to just before `position`, and returns the goal to go on with.
    fn take_back(&mut self, position: usize) -> usize {
        let goal = self.order[position].1;
        for (slot, _) in self.order.drain(position..).rev() {
            self.elements[slot].position = None;
            let element = &self.elements[slot];
            for &child in &element.children {
                self.elements[child].mark(&mut self.open, false);
            }
            element.mark(&mut self.open, true);
        }
        goal
    }

    /// The edges of which one must hold, given a cycle in which each entry waits for the next.
    fn ways_out(&self, cycle: &[(SlotIx, usize, Edge)]) -> Choice {
        let (mut untried, mut grounds) = (Vec::new(), Grounds::default());
        for pair in cycle.windows(2) {
            let ((later, ..), (earlier, _, edge)) = (pair[0], pair[1]);
            match edge {
                Edge::Read(read) => {
                    grounds.add(Constraint::Read { read, first: earlier, second: later });
                }
                Edge::Anchor => grounds.add(Constraint::After { element: later }),
                Edge::Learned(index) => grounds.absorb(&self.learned[index].1),
                Edge::Open => {
                    grounds.add(Constraint::Beside { element: earlier, other: later });
                    untried.extend(self.elements[earlier].anchor.map(|anchor| (later, anchor)));
                }
            }
        }
        // The last is tried first, and undoes the least.
        untried.order_by_key(|&(_, anchor)| (self.elements[anchor].position, anchor.ix()));
        Choice { untried, grounds, learned_before: self.learned.len() }
    }

    /// Adds the next edge of a choice, going back to earlier choices if it has none left.
    fn choose(&mut self, mut choice: Choice) -> Result<usize, Grounds> {
        let (earlier, later) = loop {
            if let Some(edge) = choice.untried.pop() {
                break edge;
            }
            let mut refutation = choice.grounds;
            let Some(depth) = refutation.choices.pop_last() else { return Err(refutation) };
            self.choices.truncate(depth + 1);
            choice = self.choices.swap_remove(depth);
            choice.grounds.absorb(&refutation);
            for (later, _) in self.learned.drain(choice.learned_before..) {
                self.elements[later].before.pop();
            }
        };
        // The last edge of a choice is no guess: it follows from the failure of the others.
        let grounds = if choice.untried.is_empty() {
            choice.grounds
        } else {
            self.choices.push(choice);
            Grounds { choices: BTreeSet::from([self.choices.len() - 1]), constraints: Vec::new() }
        };
        self.elements[later].before.push((earlier, Edge::Learned(self.learned.len())));
        self.learned.push((later, grounds));
        Ok(match (self.elements[earlier].position, self.elements[later].position) {
            (Some(first), Some(second)) if first < second => usize::MAX,
            (_, second) => second.map_or(usize::MAX, |position| self.take_back(position)),
        })
    }
}
