//! Users who add and remove a few values.

use std::fmt::Write;
use std::rc::Rc;

use fastrand::Rng;

use crate::datatype::simulate::{
    Aim, Cast, Deed, Editor, MessageIds, NodeNumber, Palette, PlannedEdit, Plant, Replicas, Sent,
    Simulate, Stage, TOPICS, Wish, own, strings, write_array,
};
use crate::json::JsonObject;
use crate::rule::Rule;

/// The later ones tempt an implementation to fold case or match prefixes.
const MEMBERS: [&str; TOPICS] = ["x", "y", "z", "X", "xy", "é", "😀", "10"];

pub(super) struct Collecting;

#[derive(Clone, Copy)]
enum Verb {
    Add,
    Remove,
    /// Removes the value if it is present, and adds it otherwise.
    Toggle,
}

/// What to do with one of [`MEMBERS`].
#[derive(Clone, Copy)]
struct SetWish(Verb, usize);

impl SetWish {
    fn removes(self, is_present: bool) -> bool {
        match self.0 {
            Verb::Add => false,
            Verb::Remove => true,
            Verb::Toggle => is_present,
        }
    }
}

impl PlannedEdit for SetWish {
    fn oddness(&self) -> u64 {
        self.1 as u64
    }

    fn plainest(&self) -> Wish {
        Rc::new(SetWish(self.0, 0))
    }

    fn simpler(&self) -> Vec<Wish> {
        vec![self.plainest()]
    }

    fn varied(&self, _: &mut Rng) -> Option<Wish> {
        None
    }
}

impl Simulate for Collecting {
    fn edit_types(&self) -> &'static [&'static str] {
        &["add", "remove"]
    }

    fn wish(&self, aim: &Aim, _: &mut Rng) -> Wish {
        Rc::new(SetWish(if aim.may_remove { Verb::Toggle } else { Verb::Add }, aim.topic))
    }

    fn short_run(&self) -> usize {
        8
    }

    fn palettes(&self, _ranges: bool) -> Vec<Palette> {
        let (add, toggle) = (SetWish(Verb::Add, 0), SetWish(Verb::Toggle, 0));
        vec![
            Palette::from_scratch(add, vec![toggle]),
            Palette::pairs(vec![add], vec![add, toggle, SetWish(Verb::Add, 1)]),
            Palette::triples(vec![add], vec![add, toggle]),
        ]
    }

    fn editor(&self, nodes: usize) -> Box<dyn Editor> {
        Box::new(Users { present: vec![[false; TOPICS]; nodes], adds: 0 })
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
        Box::new(OrSets { ops: Vec::new(), tags: vec![Default::default(); nodes] })
    }

    fn harmless(&self, is_second: bool) -> Wish {
        Rc::new(SetWish(Verb::Add, 1 + usize::from(is_second)))
    }

    fn faults(&self) -> &'static [(Rule, Plant)] {
        &[
            (Rule::BroadcastOnlyValidMsgs, remove_an_unseen_tag),
            (Rule::ReadMatchesReference, read_nothing),
            // An add of a present value would change nothing, so this one is never present.
            (Rule::EditTakesEffect, |stage, cast| {
                stage.mistake_edit(cast, &JsonObject::of("type", "add").with("value", "meant"));
            }),
        ]
    }
}

struct Users {
    present: Vec<[bool; TOPICS]>,
    adds: usize,
}

impl Editor for Users {
    fn see(&mut self, node: NodeNumber, value: &str) -> Option<()> {
        let shown = strings(value)?;
        self.present[node] = MEMBERS.map(|member| shown.iter().any(|had| had == member));
        Some(())
    }

    fn make(&mut self, node: NodeNumber, wish: &Wish) -> Option<Deed> {
        let wish @ SetWish(_, member) = *own(wish);
        let is_present = &mut self.present[node][member];
        let (verb, edit_type, tag) = match wish.removes(*is_present) {
            true if !*is_present => return None,
            true => (Verb::Remove, "remove", None),
            false => (Verb::Add, "add", Some(format!("t{}", self.adds + 1))),
        };
        *is_present = tag.is_some();
        self.adds += usize::from(tag.is_some());
        let value = MEMBERS[member];
        let words = format!("{edit_type}s \"{value}\"");
        Some(Deed::plain(
            SetWish(verb, member),
            (edit_type, JsonObject::of("value", value)),
            tag,
            words,
        ))
    }
}

struct OrSets {
    /// Each message's member, and for a remove the tags that it has observed.
    ops: Vec<(usize, Option<Box<[usize]>>)>,
    tags: Vec<[Vec<usize>; TOPICS]>,
}

impl Replicas for OrSets {
    fn prepare(&mut self, node: NodeNumber, wish: &Wish, _: &MessageIds) {
        let wish @ SetWish(_, member) = *own(wish);
        let tags = &self.tags[node][member][..];
        self.ops.push((member, wish.removes(!tags.is_empty()).then(|| tags.into())));
    }

    fn apply(&mut self, node: NodeNumber, message: usize, _: &MessageIds) {
        let (member, observed) = &self.ops[message];
        let tags = &mut self.tags[node][*member];
        match observed {
            Some(observed) => tags.retain(|tag| !observed.contains(tag)),
            None => tags.push(message),
        }
    }

    fn write_op(&self, out: &mut String, message: usize, ids: &MessageIds) {
        let (member, observed) = &self.ops[message];
        let edit_type = if observed.is_some() { "remove" } else { "add" };
        let _ = write!(out, r#"{{"type":"{edit_type}","value":"{}""#, MEMBERS[*member]);
        if let Some(observed) = observed {
            out.push_str(r#","tags":"#);
            write_array(out, observed, |out, &tag| ids.write(out, tag));
        }
        out.push('}');
    }

    fn write_value(&self, out: &mut String, node: NodeNumber) {
        let present = MEMBERS.iter().zip(&self.tags[node]).filter(|(_, tags)| !tags.is_empty());
        write_array(out, present, |out, (member, _)| out.extend(["\"", member, "\""]));
    }
}

fn remove_an_unseen_tag(stage: &mut Stage, cast: &Cast) {
    let (member, _) = stage.own::<OrSets>().ops[cast.first];
    let second = stage.prepare(cast.a, &(Rc::new(SetWish(Verb::Remove, member)) as Wish));
    let (_, observed) = &mut stage.own::<OrSets>().ops[second];
    *observed = Some(observed.iter().flatten().copied().chain([cast.first]).collect());
    stage.send_ahead(cast, second);
}

/// A node lacks a value that it was just given.
fn read_nothing(stage: &mut Stage, &Cast { a, b, first, ref other }: &Cast) {
    stage.publish(a, first, None);
    let second = stage.prepare(b, other);
    stage.log(b, "read", r#","value":[]"#);
    stage.publish(b, second, None);
}
