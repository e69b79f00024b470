//! What each snapshot names, and shortcuts for histories that start from one.

use std::collections::BTreeMap;

use super::Stop;
use crate::collections::{HashSet, Table};
use crate::datatype::{Leap, States};
use crate::network::{Network, Prefix, View};
use crate::trace::SnapshotIx;

#[derive(Clone, Copy)]
pub(crate) struct Snapshot {
    pub prefix: Prefix,
    /// Its history may have had more than `prefix`.
    pub set_unknown: bool,
}

/// Where an empty history stands after it has merged some prefix. It is cheap to clone.
#[derive(Clone, Default)]
pub(super) struct Joined {
    pub view: View,
    pub states: States,
    pub stop: Option<Stop>,
    /// Some delivery on the way broke a rule or could not be judged.
    pub is_irregular: bool,
}

#[derive(Default)]
pub(crate) struct Snapshots {
    taken: Table<SnapshotIx, Option<Snapshot>>,
    /// Snapshots that a merge on a cycle could not wait for.
    given_up: HashSet<SnapshotIx>,
    /// The next history to join starts from the nearest of these, so that ten thousand clients do
    /// not each replay the whole document.
    pub(super) joined: BTreeMap<Prefix, Box<Joined>>,
    /// The outcome of a hub's snapshot, until the client that waited for it takes it.
    pub(super) held: Table<SnapshotIx, Option<Box<Joined>>>,
    pub(super) leaps: Vec<Leap>,
}

impl Snapshots {
    pub fn get(&self, snapshot: SnapshotIx) -> Option<Snapshot> {
        *self.taken.get(snapshot)?
    }

    pub(super) fn take(&mut self, id: SnapshotIx, snapshot: Snapshot) {
        *self.taken.reach(id) = Some(snapshot);
    }

    /// Whether a merge of `snapshot` has nothing to wait for.
    pub(super) fn is_settled(&self, snapshot: SnapshotIx) -> bool {
        self.get(snapshot).is_some() || self.given_up.contains(&snapshot)
    }

    pub(super) fn give_up(&mut self, snapshot: SnapshotIx) {
        self.given_up.insert(snapshot);
    }

    /// How long the longest beginning of `prefix` is whose outcome is kept under its own history.
    pub(super) fn kept_len(&self, prefix: Prefix) -> u32 {
        self.kept(prefix).map_or(0, |(kept, _)| kept.len)
    }

    fn kept(&self, prefix: Prefix) -> Option<(&Prefix, &Joined)> {
        let (kept, joined) = self.joined.range(..=prefix).next_back()?;
        (kept.history == prefix.history).then_some((kept, joined))
    }

    /// The longest beginning of `prefix` that some history has joined from.
    pub(super) fn nearest_join(
        &self,
        network: &Network,
        prefix: Prefix,
    ) -> Option<(&Prefix, &Joined)> {
        self.kept(prefix).or_else(|| {
            let (base, joined) =
                self.joined.get_key_value(&network.histories[prefix.history].base?)?;
            Some((base, joined))
        })
    }
}
