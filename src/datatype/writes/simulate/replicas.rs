//! The maps of a generated trace. Every write has a stamp, and the greatest wins.

use std::fmt::Write;

use super::{MapWish, Writing};
use crate::datatype::simulate::{Cast, MessageIds, NodeNumber, Replicas, Stage, TOPICS, Wish, own};
use crate::json::JsonObject;

#[derive(Clone, Copy)]
enum Written {
    /// The write is an unset.
    Nothing,
    /// A value made of this number.
    Value(usize),
    /// An object of its own, which gets at most one write.
    Child { name: &'static str, shows: &'static str },
}

#[derive(Clone, Copy)]
struct MapOp {
    key: usize,
    content: Written,
    /// The message whose id is the stamp.
    stamp: usize,
    /// The child that it writes to, if it leaves the map itself alone.
    object: Option<&'static str>,
}

pub(super) struct Maps {
    writing: Writing,
    ops: Vec<MapOp>,
    /// For each node and key, the write that wins.
    winners: Vec<[Option<usize>; TOPICS]>,
}

impl Maps {
    pub fn new(writing: Writing, nodes: usize) -> Self {
        Self { writing, ops: Vec::new(), winners: vec![[None; TOPICS]; nodes] }
    }

    fn content(&self, node: NodeNumber, key: usize) -> Written {
        self.winners[node][key].map_or(Written::Nothing, |winner| self.ops[winner].content)
    }
}

impl Replicas for Maps {
    fn prepare(&mut self, node: NodeNumber, wish: &Wish, _: &MessageIds) {
        let (wish @ MapWish(_, key), message) = (*own(wish), self.ops.len());
        let is_present = !matches!(self.content(node, key), Written::Nothing);
        let content =
            if wish.unsets(is_present) { Written::Nothing } else { Written::Value(message) };
        self.ops.push(MapOp { key, content, stamp: message, object: None });
    }

    fn apply(&mut self, node: NodeNumber, message: usize, ids: &MessageIds) {
        let MapOp { key, object, .. } = self.ops[message];
        let winner = &mut self.winners[node][key];
        let rank = |write: usize| (ids.key(self.ops[write].stamp), write);
        if object.is_none() && winner.is_none_or(|winner| rank(winner) < rank(message)) {
            *winner = Some(message);
        }
    }

    fn write_op(&self, out: &mut String, message: usize, ids: &MessageIds) {
        let MapOp { key, content, stamp, object } = self.ops[message];
        let edit_type = if matches!(content, Written::Nothing) { "unset" } else { "set" };
        let _ = write!(out, r#"{{"type":"{edit_type}""#);
        out.extend(object.into_iter().flat_map(|object| [r#","object":""#, object, "\""]));
        out.extend(self.writing.key(key).into_iter().flat_map(|key| [r#","key":""#, key, "\""]));
        match content {
            Written::Nothing => {}
            Written::Value(number) => _ = write!(out, r#","value":"v{number}""#),
            Written::Child { name, .. } => _ = write!(out, r#","child":"{name}""#),
        }
        out.push_str(r#","stamp":"#);
        ids.write(out, stamp);
        out.push('}');
    }

    fn write_value(&self, out: &mut String, node: NodeNumber) {
        let write = |out: &mut String, content| match content {
            Written::Nothing => out.push_str("null"),
            Written::Value(number) => _ = write!(out, r#""v{number}""#),
            Written::Child { shows, .. } => out.push_str(shows),
        };
        if !self.writing.has_keys {
            return write(out, self.content(node, 0));
        }
        let entries = (0..TOPICS).map(|key| (super::KEYS[key], self.content(node, key)));
        let present = entries.filter(|(_, content)| !matches!(content, Written::Nothing));
        out.push('{');
        for (done, (key, content)) in present.enumerate() {
            out.extend([if done > 0 { ",\"" } else { "\"" }, key, "\":"]);
            write(out, content);
        }
        out.push('}');
    }
}

pub(super) fn mistake_set(stage: &mut Stage, cast: &Cast) {
    let key = stage.own::<Maps>().writing.key(0);
    stage.mistake_edit(
        cast,
        &JsonObject::of("type", "set").with_some("key", key).with("value", "meant"),
    );
}

/// Two concurrent writes of one key get the same stamp.
pub(super) fn repeat_a_stamp(stage: &mut Stage, &Cast { a, b, first, ref other }: &Cast) {
    let second = stage.prepare(b, other);
    stage.own::<Maps>().ops[second].stamp = first;
    publish_concurrently(stage, (a, first), (b, second));
}

/// Two nodes each make a child for one key, and the one whose child loses writes to it.
pub(super) fn hide_a_child(stage: &mut Stage, &Cast { a, b, first, ref other }: &Cast) {
    let second = stage.prepare(b, other);
    let is_first_less = stage.ids.key(first) < stage.ids.key(second);
    let (loser, winner) = if is_first_less { (first, second) } else { (second, first) };
    let maps = stage.own::<Maps>();
    let shows = if maps.writing.has_keys { "{}" } else { "null" };
    maps.ops[loser].content = Written::Child { name: "hidden", shows };
    maps.ops[winner].content = Written::Child { name: "shown", shows };
    publish_concurrently(stage, (a, first), (b, second));
    let author = if is_first_less { a } else { b };
    let third = stage.prepare(author, other);
    stage.own::<Maps>().ops[third].object = Some("hidden");
    stage.publish(author, third, None);
}

fn publish_concurrently(
    stage: &mut Stage,
    (a, first): (NodeNumber, usize),
    (b, second): (NodeNumber, usize),
) {
    stage.broadcast(a, first, "");
    stage.publish(b, second, None);
    stage.spread(first, None);
}
