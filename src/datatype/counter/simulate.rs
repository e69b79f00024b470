//! Users who count up and down.

use std::fmt::Write;
use std::rc::Rc;

use fastrand::Rng;

use crate::datatype::simulate::{
    Aim, Deed, Editor, MessageIds, NodeNumber, Palette, PlannedEdit, Plant, Replicas, Sent,
    Simulate, Stage, Wish, erased, own, pick,
};
use crate::json::JsonObject;
use crate::rule::Rule;

pub(super) struct Counting;

/// A change of the sum.
#[derive(Clone, Copy)]
struct Count(i64);

impl Count {
    fn edit_type(self) -> &'static str {
        if self.0 < 0 { "decrement" } else { "increment" }
    }

    fn edit(self) -> JsonObject {
        JsonObject::of("type", self.edit_type()).with("by", self.0.abs())
    }
}

impl PlannedEdit for Count {
    fn oddness(&self) -> u64 {
        self.0.unsigned_abs() + u64::from(self.0 < 0)
    }

    fn plainest(&self) -> Wish {
        Rc::new(Count(self.0.signum()))
    }

    fn simpler(&self) -> Vec<Wish> {
        erased([Count(1), Count(self.0.signum())])
    }

    fn varied(&self, _: &mut Rng) -> Option<Wish> {
        None
    }
}

impl Simulate for Counting {
    fn edit_types(&self) -> &'static [&'static str] {
        &["increment", "decrement"]
    }

    fn wish(&self, aim: &Aim, rng: &mut Rng) -> Wish {
        // Sums stay far below 2^53, where JSON's numbers stop being exact in many languages.
        let bits = if aim.is_wide { pick(rng, &[7, 8, 16, 24, 31, 32, 40]) } else { 1 };
        let by = (1 << bits) + rng.i64(-1..=1);
        Rc::new(Count(if aim.may_remove { -by } else { by }))
    }

    fn short_run(&self) -> usize {
        8
    }

    fn palettes(&self, _ranges: bool) -> Vec<Palette> {
        vec![
            Palette::pairs(vec![], vec![Count(1), Count(-2)]),
            Palette::pairs(vec![Count(1)], vec![Count(1), Count(-2), Count(1 << 32)]),
            Palette::triples(vec![], vec![Count(1), Count(-2)]),
        ]
    }

    fn editor(&self, _nodes: usize) -> Box<dyn Editor> {
        Box::new(Counting)
    }

    fn sent(&self, deeds: &[Deed], _reply: &JsonObject) -> Result<Option<Sent>, String> {
        Ok(Some(Sent::as_asked(deeds)))
    }

    fn has_ranges(&self) -> bool {
        false
    }

    fn shows_conflicts(&self) -> bool {
        false
    }

    fn replicas(&self, nodes: usize) -> Box<dyn Replicas> {
        Box::new(Sums { ops: Vec::new(), sums: vec![0; nodes] })
    }

    fn harmless(&self, is_second: bool) -> Wish {
        Rc::new(Count(1 + i64::from(is_second)))
    }

    fn faults(&self) -> &'static [(Rule, Plant)] {
        &[
            (Rule::ReadMatchesReference, Stage::read_ahead),
            (Rule::EditTakesEffect, |stage, cast| stage.mistake_edit(cast, &Count(2).edit())),
        ]
    }
}

/// Any count is legal in any state, so the users need no memory.
impl Editor for Counting {
    fn see(&mut self, _: NodeNumber, _: &str) -> Option<()> {
        Some(())
    }

    fn make(&mut self, _: NodeNumber, wish: &Wish) -> Option<Deed> {
        let count: Count = *own(wish);
        let (edit_type, by) = (count.edit_type(), count.0.abs());
        let words = format!("{edit_type}s by {by}");
        Some(Deed::plain(count, (edit_type, JsonObject::of("by", by)), None, words))
    }
}

struct Sums {
    ops: Vec<Count>,
    sums: Vec<i128>,
}

impl Replicas for Sums {
    fn prepare(&mut self, _: NodeNumber, wish: &Wish, _: &MessageIds) {
        self.ops.push(*own(wish));
    }

    fn apply(&mut self, node: NodeNumber, message: usize, _: &MessageIds) {
        self.sums[node] += i128::from(self.ops[message].0);
    }

    fn write_op(&self, out: &mut String, message: usize, _: &MessageIds) {
        let count = self.ops[message];
        let _ = write!(out, r#"{{"type":"{}","by":{}}}"#, count.edit_type(), count.0.abs());
    }

    fn write_value(&self, out: &mut String, node: NodeNumber) {
        let _ = write!(out, "{}", self.sums[node]);
    }
}
