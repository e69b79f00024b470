//! What the simulator asks of a datatype: how its users edit, and how its traces are generated.
//!
//! The simulator plans a run before any replica has a state, so it plans with [`Wish`]es, such as
//! "delete near the end". During a live test an [`Editor`] turns each wish into an edit that is
//! legal for what the replica shows. For `generate`, [`Replicas`] act on the wishes themselves.

mod stage;

pub(crate) use stage::{Cast, MessageIds, Plant, Replicas, Stage, write_array};

use std::any::Any;
use std::rc::Rc;

use fastrand::Rng;

use crate::json::JsonObject;
use crate::rule::Rule;

/// What `generate` writes unless it is told otherwise.
pub(crate) const GENERATED_BY_DEFAULT: &str = "rga";

/// A replica's number.
pub(crate) type NodeNumber = usize;

pub(crate) trait Simulate: Sync {
    /// The `type` of each edit. A live test does not pass unless it has made every one of them.
    fn edit_types(&self) -> &'static [&'static str];

    /// The next edit of a random run.
    fn wish(&self, aim: &Aim, rng: &mut Rng) -> Wish;

    /// The most messages in a short run: enough for a few edits that bear on each other.
    fn short_run(&self) -> usize;

    /// What the tiny scenarios are made of. `ranges` allows edits of several elements.
    fn palettes(&self, ranges: bool) -> Vec<Palette>;

    /// The users of one live run.
    fn editor(&self, nodes: usize) -> Box<dyn Editor>;

    /// What the adapter says that it sent for `deeds`; `None` if it did nothing. The error tells
    /// how the reply breaks the protocol, in words that follow "the adapter".
    fn sent(&self, deeds: &[Deed], reply: &JsonObject) -> Result<Option<Sent>, String>;

    /// Whether an edit can cover several elements.
    fn has_ranges(&self) -> bool;

    /// Whether a read may have `values` beside `value`.
    fn shows_conflicts(&self) -> bool;

    /// The replicas of one generated trace.
    fn replicas(&self, nodes: usize) -> Box<dyn Replicas>;

    /// The first or second of two different edits that can be made in any state.
    fn harmless(&self, is_second: bool) -> Wish;

    /// The rules that only some datatypes can break, and how this one does.
    fn faults(&self) -> &'static [(Rule, Plant)];
}

/// What a random run wants of its next edit. A datatype takes from it what it has a use for.
#[derive(Clone, Copy)]
pub(crate) struct Aim {
    /// Counts the edits of the run.
    pub number: usize,
    /// Below 64, and the same throughout a run.
    pub salt: u32,
    /// The same until the run changes its mix of edits.
    pub theme: u64,
    /// Where in an ordered value. Edits that should clash get the same.
    pub spot: ListSpot,
    /// Which of up to [`TOPICS`] keys or values. Edits that should clash get the same.
    pub topic: usize,
    /// The edit should take something away.
    pub removes: bool,
    /// It may, also if `removes` is not set.
    pub may_remove: bool,
    /// It should have a value of many bytes or bits.
    pub is_wide: bool,
    /// How many elements it may cover.
    pub length: usize,
}

pub(crate) const TOPICS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ListSpot {
    Index(usize),
    /// From the head at 0 to the end at 255.
    Share(u8),
    /// Where the node's last edit left off, less so many places.
    Cursor(usize),
}

impl ListSpot {
    /// An index from 0 to `len`.
    pub fn index(self, len: usize, cursor: usize) -> usize {
        match self {
            ListSpot::Index(index) => len.min(index),
            ListSpot::Share(share) => len * usize::from(share) / 255,
            ListSpot::Cursor(back) => len.min(cursor.saturating_sub(back)),
        }
    }
}

/// A datatype's own kind of wish.
pub(crate) trait PlannedEdit: Any {
    /// How much the edit has that a reader might take for important. Shrinking lowers it.
    fn oddness(&self) -> u64;

    /// The edit with the plainest values. Shrinking tries this on all edits at once.
    fn plainest(&self) -> Wish;

    /// Other edits to try in its place, the simplest first.
    fn simpler(&self) -> Vec<Wish>;

    /// An edit of the same kind with other arguments, for an edit that cannot find its place again
    /// when others are left out. `None` if it can.
    fn varied(&self, rng: &mut Rng) -> Option<Wish>;
}

/// A planned edit of any datatype.
pub(crate) type Wish = Rc<dyn PlannedEdit>;

/// A wish as the type that its datatype made it of.
pub(super) fn own<P: PlannedEdit>(wish: &Wish) -> &P {
    (&**wish as &dyn Any).downcast_ref().expect("a run has one datatype")
}

/// The tiny scenarios take every choice of a few edits from a palette.
pub(crate) struct Palette {
    /// Edits that every replica has beforehand.
    pub base: Vec<Wish>,
    pub wishes: Vec<Wish>,
    /// Edits that make sense only after another of the scenario's edits.
    pub sequels: Vec<Wish>,
    /// How many it is worth taking at a time, from 2 to 4.
    pub most_edits: usize,
}

impl Palette {
    pub(super) fn pairs<P: PlannedEdit>(base: Vec<P>, wishes: Vec<P>) -> Self {
        Self { base: erased(base), wishes: erased(wishes), sequels: Vec::new(), most_edits: 2 }
    }

    pub(super) fn triples<P: PlannedEdit>(base: Vec<P>, wishes: Vec<P>) -> Self {
        Self { most_edits: 3, ..Self::pairs(base, wishes) }
    }

    /// Histories that start from nothing, with the one edit that can be made there.
    pub(super) fn from_scratch<P: PlannedEdit>(opening: P, sequels: Vec<P>) -> Self {
        Self { sequels: erased(sequels), most_edits: 4, ..Self::pairs(vec![], vec![opening]) }
    }
}

pub(super) fn erased<P: PlannedEdit>(plans: impl IntoIterator<Item = P>) -> Vec<Wish> {
    Vec::from_iter(plans.into_iter().map(|plan| Rc::new(plan) as Wish))
}

/// The users of a live run, who know only what their replicas have shown them.
pub(crate) trait Editor {
    /// Takes note of a read, given as canonical JSON. `None` if no edit can be chosen from it.
    fn see(&mut self, node: NodeNumber, value: &str) -> Option<()>;

    /// The legal edit that `wish` comes to. The user expects it to take effect, so that the edits of
    /// a transaction build on each other. `None` if the wish has lost its meaning.
    fn make(&mut self, node: NodeNumber, wish: &Wish) -> Option<Deed>;
}

/// An edit as a user made it.
pub(crate) struct Deed {
    /// A wish for this very edit, which finds its place again when other edits are left out.
    pub again: Wish,
    /// One of [`Simulate::edit_types`].
    pub edit_type: &'static str,
    /// The adapter's `edit`.
    pub request: JsonObject,
    /// The same for `edit_takes_effect`, with one element in each edit.
    pub parts: Vec<JsonObject>,
    /// The operations that it amounts to in a trace.
    pub ops: Vec<JsonObject>,
    /// What the user did, to follow the name of the node.
    pub words: String,
}

impl Deed {
    /// An edit that a trace spells as the adapter gets it, but for the `id` of its operation.
    pub(super) fn plain(
        again: impl PlannedEdit,
        (edit_type, fields): (&'static str, JsonObject),
        id: Option<String>,
        words: String,
    ) -> Self {
        let request = JsonObject::of("type", edit_type).and(fields);
        let (parts, ops) = (vec![request.clone()], vec![request.clone().with_some("id", id)]);
        Self { again: Rc::new(again), edit_type, request, parts, ops, words }
    }
}

/// What a message holds.
pub(crate) struct Sent {
    /// The fields of its broadcast that give the payload.
    pub payload: JsonObject,
    /// What the adapter says that it did, if only it knows.
    pub description: Option<String>,
}

impl Sent {
    /// The operations that the edits amount to, with nothing of the adapter's.
    pub(super) fn as_asked(deeds: &[Deed]) -> Self {
        let ops = Vec::from_iter(deeds.iter().flat_map(|deed| &deed.ops));
        Self { payload: JsonObject::of("ops", ops), description: None }
    }
}

/// The strings of an array, or a text as the only one. Any blank value has none.
pub(super) fn strings(value: &str) -> Option<Vec<String>> {
    match value {
        _ if super::is_blank(value.as_bytes()) => Some(Vec::new()),
        _ if value.starts_with('"') => Some(vec![serde_json::from_str(value).ok()?]),
        _ => serde_json::from_str(value).ok(),
    }
}

pub(crate) fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}
