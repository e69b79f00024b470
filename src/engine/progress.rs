//! How far each node has got: which messages it lacks, and what those wait for.

use super::Execution;
use crate::collections::{Bits, HashSet, Span};
use crate::network::{HistoryIx, MsgIx};
use crate::trace::*;

/// Whether a history could deliver a message.
pub(crate) enum Readiness {
    /// It has these, which are all that must come first.
    Ready(Vec<MsgIx>),
    WaitsFor(IdIx),
    /// The logs do not say what must come first.
    Unknown,
}

impl Execution {
    /// Each node's current history, leaving out nodes that only left notes.
    pub fn current(&self, doc: &Doc) -> Vec<HistoryIx> {
        let taking_part = self.current.iter().filter(|(node, _)| !doc.logs[*node].is_notes_only());
        Vec::from_iter(taking_part.map(|(_, &history)| history))
    }

    /// The current histories whose logs say which messages they have.
    pub fn current_with_messages(&self, doc: &Doc) -> Vec<HistoryIx> {
        let mut histories = self.current(doc);
        histories
            .retain(|&history| !doc.logs[self.network.histories[history].node].is_states_only());
        histories
    }

    /// Every message that was broadcast, or that needs no broadcast in the logs.
    pub(super) fn sent_messages(&self, doc: &Doc) -> Bits<MsgIx> {
        let mut sent = Bits::default();
        for message in self.network.messages.keys().filter(|&message| !self.is_stray(doc, message))
        {
            sent.insert(message);
        }
        sent
    }

    fn is_stray(&self, doc: &Doc, message: MsgIx) -> bool {
        let held = &self.network.messages[message];
        held.origin.is_none() && !self.terms.settings.preset && doc.send_of(held.id).is_none()
    }

    /// The current histories that lack some sent message, with how many they lack.
    pub fn lagging(&self, doc: &Doc) -> Vec<(HistoryIx, usize)> {
        let strays = Vec::from_iter(
            self.network.messages.keys().filter(|&message| self.is_stray(doc, message)),
        );
        let lacking = self.current_with_messages(doc).into_iter().map(|index| {
            let history = &self.network.histories[index];
            let held = strays.iter().filter(|&&message| history.has(message)).count();
            (index, self.network.messages.len() - strays.len() - (history.len() as usize - held))
        });
        Vec::from_iter(lacking.filter(|&(_, lacks)| lacks > 0))
    }

    /// Whether every node is known to have every message.
    pub fn has_converged(&self, doc: &Doc) -> bool {
        let histories = self.current_with_messages(doc);
        let has_all = |&history: &HistoryIx| {
            self.network.histories[history].len() as usize == self.network.messages.len()
                && !self.replicas[history].set_unknown
        };
        // With a shared id, having "the" message does not say which.
        !self.terms.partial
            && self.resends.shared.is_empty()
            && histories.iter().all(has_all)
            && self.is_level(doc, &histories)
    }

    /// Whether the nodes that log only states end where the others do, of which `level` have
    /// every message.
    fn is_level(&self, doc: &Doc, level: &[HistoryIx]) -> bool {
        if !self.goes_by_versions(doc) {
            return true;
        }
        let last = |&history: &HistoryIx| {
            Some(doc.states[self.last_state(doc, self.network.histories[history].node)?].version)
        };
        let (with_messages, current) = (!self.network.messages.is_empty(), self.current(doc));
        // Nodes with the same messages speak for each other.
        let has_speaker = with_messages && level.iter().any(|one| last(one).is_some());
        let spoken_for = HashSet::from_iter(level.iter().filter(|_| has_speaker));
        let versions = current
            .iter()
            .filter(|history| last(history).is_some() || !spoken_for.contains(history));
        let versions = HashSet::from_iter(versions.map(last));
        versions.len() == 1 && !versions.contains(&None)
    }

    /// Whether `history` has all that must come before the message `id`. `stated` is what the
    /// message's `receive` says that is.
    pub fn readiness(
        &self,
        doc: &Doc,
        history: HistoryIx,
        id: IdIx,
        stated: Option<Span<DepIx>>,
    ) -> Readiness {
        let (settings, held) = (self.terms.settings, &self.network.histories[history]);
        let send = doc.send_of(id).filter(|_| !self.resends.is_shared(id));
        // A library has needs of its own, unless they are stated.
        let is_told = send.is_some_and(|send| !settings.preset || doc.states_deps(send));
        if !is_told && (stated.is_none() || settings.order != Order::Deps) {
            return Readiness::Unknown;
        }
        let deps = send
            .iter()
            .flat_map(|&send| doc.deps_of(send))
            .chain(stated.iter().flat_map(|&deps| &doc.deps[deps]));
        let mut needed = Vec::new();
        for &dep in deps {
            match self.message(dep).filter(|&dep| held.has(dep)) {
                Some(dep) => needed.push(dep),
                None => return Readiness::WaitsFor(dep),
            }
        }
        if let Some(message) = self.message(id).filter(|_| settings.order != Order::Deps) {
            match self.network.needed_before(history, message, self.has_cycle) {
                Ok(before) => needed.extend(before),
                Err(missing) => return Readiness::WaitsFor(self.network.messages[missing].id),
            }
        }
        Readiness::Ready(needed)
    }
}
