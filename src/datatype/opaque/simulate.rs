//! Users who roll dice. The adapter turns the numbers into any edit that its library offers.
//!
//! What each number means is the adapter's secret. But edits with equal numbers are likely to be of
//! one kind or at one place, so a run draws each number from a pool of a few values.

use std::fmt::Write;
use std::rc::Rc;

use fastrand::Rng;

use crate::collections::Sort;
use crate::datatype::simulate::{
    Aim, Deed, Editor, MessageIds, NodeNumber, Palette, PlannedEdit, Plant, Replicas, Sent,
    Simulate, Wish, erased, own, pick, write_array,
};
use crate::json::JsonObject;
use crate::rule::Rule;

pub(super) struct Rolling;

#[derive(Clone, Copy)]
struct Roll([u16; 8]);

impl Roll {
    /// The same numbers for the same seed, but for the first, which mostly chooses the kind of edit.
    fn fixed(seed: u64, first: u16) -> Self {
        let mut rng = Rng::with_seed(seed);
        Self(std::array::from_fn(|at| if at == 0 { first } else { rng.u16(..) }))
    }
}

impl PlannedEdit for Roll {
    fn oddness(&self) -> u64 {
        self.0.iter().map(|&number| u64::from(number)).sum()
    }

    /// An adapter mostly takes a number modulo a small one, and 840 is a multiple of 1 to 8.
    fn plainest(&self) -> Wish {
        Rc::new(Roll(self.0.map(|number| number % 840)))
    }

    fn simpler(&self) -> Vec<Wish> {
        // Most edits use only the first few numbers.
        let heads = (0..self.0.len())
            .map(|kept| Roll(std::array::from_fn(|at| if at < kept { self.0[at] } else { 0 })));
        let mut simpler = Vec::from_iter(heads);
        for (at, &number) in self.0.iter().enumerate() {
            let mut lower = Vec::from_iter((1..=20).map(|modulus| number % modulus));
            lower.order();
            lower.dedup();
            lower.extend((number > 255).then_some(number / 2));
            simpler.extend(lower.into_iter().map(|lower| {
                Roll(std::array::from_fn(|other| if other == at { lower } else { self.0[other] }))
            }));
        }
        erased(simpler)
    }

    fn varied(&self, rng: &mut Rng) -> Option<Wish> {
        let vary = |at| if at > 0 && rng.u8(..3) == 0 { rng.u16(..12) } else { self.0[at] };
        Some(Rc::new(Roll(std::array::from_fn(vary))))
    }
}

impl Simulate for Rolling {
    fn edit_types(&self) -> &'static [&'static str] {
        &["random"]
    }

    fn wish(&self, aim: &Aim, rng: &mut Rng) -> Wish {
        let mut theme = Rng::with_seed(aim.theme);
        Rc::new(Roll(std::array::from_fn(|at| {
            let pools: &[u64] = if at == 0 { &[2, 3, 4, 6, 1000] } else { &[1, 2, 3, 1000, 1000] };
            let (pool, size, is_small) =
                (theme.u64(..), pick(&mut theme, pools), theme.u8(..4) == 0);
            let number = Rng::with_seed(pool ^ rng.u64(..size)).fork().u16(..);
            match (rng.u8(..10), is_small && at > 0) {
                (0, _) => rng.u16(..),
                (_, true) => number % 4,
                (_, false) => number,
            }
        })))
    }

    /// Many edits are skipped, or go to different parts of the document.
    fn short_run(&self) -> usize {
        24
    }

    fn palettes(&self, _ranges: bool) -> Vec<Palette> {
        let rolls = |seed: u64, firsts: std::ops::Range<u16>| {
            Vec::from_iter(firsts.map(|first| Roll::fixed(seed, first)))
        };
        vec![
            Palette::triples(rolls(1, 0..2), rolls(1, 0..1)),
            Palette::pairs(rolls(2, 0..4), rolls(3, 0..6)),
        ]
    }

    fn editor(&self, _nodes: usize) -> Box<dyn Editor> {
        Box::new(Rolling)
    }

    fn sent(&self, deeds: &[Deed], reply: &JsonObject) -> Result<Option<Sent>, String> {
        if reply.parse("skip").map_err(|_| "gave a `skip` that is not true or false")? == Some(true)
        {
            return Ok(None);
        }
        let description = reply.parse::<String>("describe");
        let description = description.map_err(|_| "gave a `describe` that is not a string")?;
        let payload = match &description {
            Some(words) => JsonObject::of("op", words),
            None => Sent::as_asked(deeds).payload,
        };
        Ok(Some(Sent { payload, description }))
    }

    fn has_ranges(&self) -> bool {
        false
    }

    fn shows_conflicts(&self) -> bool {
        false
    }

    fn replicas(&self, nodes: usize) -> Box<dyn Replicas> {
        Box::new(Totals { ops: Vec::new(), totals: vec![0; nodes] })
    }

    fn harmless(&self, is_second: bool) -> Wish {
        Rc::new(Roll([1 + u16::from(is_second); 8]))
    }

    fn faults(&self) -> &'static [(Rule, Plant)] {
        &[]
    }
}

impl Editor for Rolling {
    fn see(&mut self, _: NodeNumber, _: &str) -> Option<()> {
        Some(())
    }

    fn make(&mut self, _: NodeNumber, wish: &Wish) -> Option<Deed> {
        let roll: Roll = *own(wish);
        let words = format!("edits with the numbers {:?}", roll.0);
        let deed = Deed::plain(roll, ("random", JsonObject::of("numbers", roll.0)), None, words);
        // Nothing is known of what the edit should do.
        Some(Deed { parts: Vec::new(), ..deed })
    }
}

/// Replicas that add up all the numbers that they are given.
struct Totals {
    ops: Vec<Roll>,
    totals: Vec<u64>,
}

impl Replicas for Totals {
    fn prepare(&mut self, _: NodeNumber, wish: &Wish, _: &MessageIds) {
        self.ops.push(*own(wish));
    }

    fn apply(&mut self, node: NodeNumber, message: usize, _: &MessageIds) {
        self.totals[node] += self.ops[message].0.map(u64::from).iter().sum::<u64>();
    }

    fn write_op(&self, out: &mut String, message: usize, _: &MessageIds) {
        write_array(out, self.ops[message].0, |out, number| _ = write!(out, "{number}"));
    }

    fn write_value(&self, out: &mut String, node: NodeNumber) {
        let _ = write!(out, "{}", self.totals[node]);
    }
}
