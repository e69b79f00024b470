//! Maps and registers, definition by definition. The paper has neither.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::paper::Msg;
use super::trace::{Content, Key, Write};

/// Where an operation comes from.
#[derive(Clone)]
pub struct Origin {
    pub message: Msg,
    /// Its place in the batch.
    pub place: usize,
    /// The messages that its sender had delivered.
    pub seen: Rc<BTreeSet<Msg>>,
}

#[derive(Clone)]
pub struct Sent {
    pub write: Write,
    pub origin: Origin,
}

impl Sent {
    /// A write observes the writes of its key that its sender had delivered, and those before it
    /// in its batch.
    pub fn observes(&self, other: &Sent) -> bool {
        let (own, its) = (&self.origin, &other.origin);
        self.write.key == other.write.key
            && (own.seen.contains(&its.message)
                || own.message == its.message && its.place < own.place)
    }

    pub fn child(&self) -> Option<usize> {
        if let Some(Content::Child(child)) = self.write.content { Some(child) } else { None }
    }
}

/// The writes to one object that a replica has delivered.
#[derive(Clone, Default)]
pub struct Writes(pub Vec<Rc<Sent>>);

impl Writes {
    pub fn keys(&self) -> BTreeSet<&Key> {
        self.0.iter().map(|w| &w.write.key).collect()
    }

    /// The latest first, which is the likeliest to observe another.
    fn of<'a>(&'a self, key: &Key) -> impl Iterator<Item = &'a Sent> {
        self.0.iter().rev().map(Rc::as_ref).filter(move |w| w.write.key == *key)
    }

    /// A write is live if it is delivered and no delivered write observes it.
    pub fn live(&self, key: &Key) -> Vec<&Sent> {
        self.of(key).filter(|w| !self.of(key).any(|later| later.observes(w))).collect()
    }

    /// The writes of which a read may show any one. With none, it shows nothing.
    pub fn winners(&self, key: &Key, stamped: bool) -> Vec<&Sent> {
        if !stamped {
            return self.live(key);
        }
        let unsets = Vec::from_iter(self.of(key).filter(|w| w.write.stamp.is_none()));
        let stands = |w: &&Sent| w.write.stamp.is_some() && !unsets.iter().any(|u| u.observes(w));
        let left = Vec::from_iter(self.of(key).filter(stands));
        let greatest = left.iter().map(|w| &w.write.stamp).max();
        left.iter().copied().filter(|w| Some(&w.write.stamp) == greatest).collect()
    }
}
