//! Users who set and unset a few keys. A register is edited as a map with one nameless key.

mod replicas;

use std::rc::Rc;

use fastrand::Rng;

use serde_json::value::RawValue;

use crate::datatype::is_blank;
use crate::datatype::simulate::{
    Aim, Deed, Editor, NodeNumber, Palette, PlannedEdit, Plant, Replicas, Sent, Simulate, Stage,
    TOPICS, Wish, own,
};
use crate::json::JsonObject;
use crate::rule::Rule;

/// The later ones tempt an implementation to fold case or match prefixes.
const KEYS: [&str; TOPICS] = ["k", "j", "i", "K", "kk", "é", "😀", "k2"];

#[derive(Clone, Copy)]
pub(in crate::datatype) struct Writing {
    /// Without keys there are only sets.
    pub has_keys: bool,
}

#[derive(Clone, Copy)]
enum Verb {
    Set,
    Unset,
    /// Unsets the key if it is present, and sets it otherwise.
    Toggle,
}

/// What to do with one of [`KEYS`].
#[derive(Clone, Copy)]
struct MapWish(Verb, usize);

impl MapWish {
    fn unsets(self, is_present: bool) -> bool {
        match self.0 {
            Verb::Set => false,
            Verb::Unset => true,
            Verb::Toggle => is_present,
        }
    }
}

impl PlannedEdit for MapWish {
    fn oddness(&self) -> u64 {
        2 * self.1 as u64 + u64::from(self.unsets(true))
    }

    fn plainest(&self) -> Wish {
        Rc::new(MapWish(self.0, 0))
    }

    fn simpler(&self) -> Vec<Wish> {
        vec![self.plainest(), Rc::new(MapWish(Verb::Set, self.1))]
    }

    fn varied(&self, _: &mut Rng) -> Option<Wish> {
        None
    }
}

impl Writing {
    fn key(self, key: usize) -> Option<&'static str> {
        self.has_keys.then_some(KEYS[key])
    }
}

impl Simulate for Writing {
    fn edit_types(&self) -> &'static [&'static str] {
        if self.has_keys { &["set", "unset"] } else { &["set"] }
    }

    fn wish(&self, aim: &Aim, _: &mut Rng) -> Wish {
        Rc::new(match self.has_keys {
            true => MapWish(if aim.may_remove { Verb::Toggle } else { Verb::Set }, aim.topic),
            false => MapWish(Verb::Set, 0),
        })
    }

    fn short_run(&self) -> usize {
        8
    }

    fn palettes(&self, _ranges: bool) -> Vec<Palette> {
        let (set, toggle) = (MapWish(Verb::Set, 0), MapWish(Verb::Toggle, 0));
        match self.has_keys {
            true => vec![
                Palette::from_scratch(set, vec![toggle]),
                Palette::pairs(vec![set], vec![set, toggle, MapWish(Verb::Set, 1)]),
                Palette::triples(vec![set], vec![set, toggle]),
            ],
            false => {
                vec![Palette::from_scratch(set, vec![]), Palette::triples(vec![set], vec![set])]
            }
        }
    }

    fn editor(&self, nodes: usize) -> Box<dyn Editor> {
        Box::new(Users { writing: *self, present: vec![[false; TOPICS]; nodes], sets: 0 })
    }

    fn sent(&self, deeds: &[Deed], reply: &JsonObject) -> Result<Option<Sent>, String> {
        let stamps = reply.parse::<Vec<Option<&RawValue>>>("stamps");
        let stamps = stamps.map_err(|_| "gave `stamps` that are not an array")?;
        let stamp = reply.parse::<&RawValue>("stamp").unwrap_or_default();
        let stamps = match (stamps, stamp) {
            (_, Some(stamp)) if deeds.len() == 1 => vec![Some(stamp)],
            (Some(stamps), _) if stamps.len() == deeds.len() => stamps,
            (None, None) => return Ok(Some(Sent::as_asked(deeds))),
            _ => return Err("did not give `stamps` with one entry for each edit".into()),
        };
        let ops = deeds.iter().flat_map(|deed| &deed.ops).zip(stamps);
        let ops = Vec::from_iter(ops.map(|(op, stamp)| op.clone().with_some("stamp", stamp)));
        Ok(Some(Sent { payload: JsonObject::of("ops", ops), description: None }))
    }

    fn has_ranges(&self) -> bool {
        false
    }

    fn shows_conflicts(&self) -> bool {
        true
    }

    fn replicas(&self, nodes: usize) -> Box<dyn Replicas> {
        Box::new(replicas::Maps::new(*self, nodes))
    }

    fn harmless(&self, _is_second: bool) -> Wish {
        // Every set has a value of its own.
        Rc::new(MapWish(Verb::Set, 0))
    }

    fn faults(&self) -> &'static [(Rule, Plant)] {
        &[
            (Rule::ReadMatchesReference, Stage::read_ahead),
            (Rule::EditTakesEffect, replicas::mistake_set),
            (Rule::StampUnique, replicas::repeat_a_stamp),
            (Rule::StampOrder, Stage::turn_clock_back),
            (Rule::HiddenEdits, replicas::hide_a_child),
        ]
    }
}

struct Users {
    writing: Writing,
    present: Vec<[bool; TOPICS]>,
    sets: usize,
}

impl Editor for Users {
    fn see(&mut self, node: NodeNumber, value: &str) -> Option<()> {
        self.present[node] = [false; TOPICS];
        if self.writing.has_keys && value != "null" && !is_blank(value.as_bytes()) {
            let shown: JsonObject = serde_json::from_str(value).ok()?;
            self.present[node] = KEYS.map(|key| shown.get(key).is_some());
        }
        Some(())
    }

    fn make(&mut self, node: NodeNumber, wish: &Wish) -> Option<Deed> {
        let wish @ MapWish(_, at) = *own(wish);
        let (is_present, key) = (&mut self.present[node][at], self.writing.key(at));
        let fields = JsonObject::default().with_some("key", key);
        let name = key.map_or("the register".into(), |key| format!("\"{key}\""));
        if wish.unsets(*is_present) {
            let words = format!("unsets {name}");
            let deed = Deed::plain(MapWish(Verb::Unset, at), ("unset", fields), None, words);
            return std::mem::take(is_present).then_some(deed);
        }
        (*is_present, self.sets) = (true, self.sets + 1);
        let value = format!("v{}", self.sets);
        let words = format!("sets {name} to \"{value}\"");
        Some(Deed::plain(MapWish(Verb::Set, at), ("set", fields.with("value", value)), None, words))
    }
}
