//! Handing messages to a replica.
//!
//! The trace has a `deliver` once a message is due: the replica has been handed it and all that
//! happens before it. A correct library has applied it by then, whatever it buffered on the way.

use super::{Flow, Player, id};
use crate::datatype::simulate::NodeNumber;
use crate::json::JsonObject;
use crate::simulate::script::{Label, NodeAction};
use crate::text::listed;

impl Player<'_> {
    pub(super) fn deliver(&mut self, node: NodeNumber, label: Label) -> Flow {
        match self.deliverable(node, label) {
            Some(message) if self.features.disorder => self.hand(node, &[message]),
            Some(message) => self.hand_past(node, message),
            None => Ok(()),
        }
    }

    pub(super) fn deliver_batch(&mut self, node: NodeNumber, labels: &[Label]) -> Flow {
        let mut batch = Vec::new();
        for message in labels.iter().filter_map(|&label| self.deliverable(node, label)) {
            if self.features.disorder {
                batch.push(message);
            } else {
                let mut past = self.clocks.missing(node, self.clocks.past(message));
                past.retain(|earlier| !batch.contains(earlier));
                batch.extend(past);
            }
        }
        if batch.is_empty() { Ok(()) } else { self.hand(node, &batch) }
    }

    /// Hands over what is missing for the node's messages to be causally closed.
    pub(super) fn close(&mut self, node: NodeNumber) -> Flow {
        while let Some(&message) = self.seats[node].early.first() {
            self.hand_past(node, message)?;
        }
        Ok(())
    }

    pub(super) fn hand_once(&mut self, node: NodeNumber, message: usize) -> Flow {
        if self.was_handed(node, message) { Ok(()) } else { self.hand(node, &[message]) }
    }

    /// A replica gets no message of its own, and none whose metadata may have been dropped.
    fn deliverable(&self, node: NodeNumber, label: Label) -> Option<usize> {
        let message = *self.numbers.get(&label)?;
        let author = self.clocks.author(message);
        let number = self.clocks.past(message)[author];
        let is_collected = self.seats.iter().any(|seat| seat.collected[author] >= number);
        (author != node && !is_collected).then_some(message)
    }

    fn hand_past(&mut self, node: NodeNumber, message: usize) -> Flow {
        let missing = self.clocks.missing(node, self.clocks.past(message));
        missing.into_iter().try_for_each(|message| self.hand_once(node, message))
    }

    fn was_handed(&self, node: NodeNumber, message: usize) -> bool {
        self.clocks.has(node, message) || self.seats[node].early.contains(&message)
    }

    /// One call of the adapter.
    fn hand(&mut self, node: NodeNumber, batch: &[usize]) -> Flow {
        let remarks = (0..batch.len()).map(|at| self.remark(node, batch[at], &batch[..at]));
        let remarks = Vec::from_iter(remarks);
        let told = batch.iter().zip(&remarks).map(|(&message, remark)| id(message) + remark);
        let mut words = format!("gets {}", listed(told, 8));
        let labels = Vec::from_iter(batch.iter().map(|&message| self.messages[message].0));
        let action = match labels[..] {
            [only] => NodeAction::Deliver(only),
            _ => {
                words.push_str(" in one call");
                self.played.coverage.batches += 1;
                NodeAction::Batch(labels)
            }
        };
        let is_plain = batch.len() == 1 && remarks[0].is_empty();
        self.record(node, action, words.clone(), |player| {
            // The checker itself says when a message came early.
            if batch.len() > 1 || player.was_handed(node, batch[0]) {
                player.log(node, "note", JsonObject::of("text", &words));
            }
            let payloads =
                Vec::from_iter(batch.iter().map(|&message| &*player.messages[message].1));
            let answer = player.adapter.deliver(node, &payloads);
            if player.features.disorder {
                // Only a message that is due counts as delivered, also when it fails.
                let has_failed = answer.is_err() && !is_plain;
                for &message in &batch[..batch.len() - usize::from(has_failed)] {
                    player.log(node, "receive", JsonObject::of("id", id(message)));
                }
            }
            let last = JsonObject::of("id", id(batch[batch.len() - 1]));
            match is_plain {
                true => player.answer(answer, (node, "deliver", last), "")?,
                false => player.answer(
                    answer,
                    (node, "receive", last),
                    &words.replacen("gets", "on getting", 1),
                )?,
            }
            player.seats[node].is_read = false;
            batch.iter().for_each(|&message| player.arrive(node, message));
            Ok(())
        })
    }

    /// What is unusual about handing `message` over after those of its batch in `before`.
    fn remark(&mut self, node: NodeNumber, message: usize, before: &[usize]) -> String {
        let is_there =
            |message: &usize| self.was_handed(node, *message) || before.contains(message);
        if is_there(&message) {
            self.played.coverage.repeats += 1;
            return " again".into();
        }
        let past = self.clocks.missing(node, self.clocks.past(message));
        let Some(overtaken) = past.into_iter().rfind(|other| *other != message && !is_there(other))
        else {
            return String::new();
        };
        self.played.coverage.early += 1;
        format!(" early (before {})", id(overtaken))
    }

    /// Logs the delivery of every message that has become due with this one.
    fn arrive(&mut self, node: NodeNumber, message: usize) {
        if !self.clocks.has(node, message) {
            self.seats[node].early.insert(message);
        }
        while let Some(&due) = self.seats[node].early.iter().find(|&&it| self.is_due(node, it)) {
            let past = self.clocks.past(due).to_vec();
            self.clocks.catch_up(node, &past);
            self.seats[node].early.remove(&due);
            self.log(node, "deliver", JsonObject::of("id", id(due)));
        }
    }

    fn is_due(&self, node: NodeNumber, message: usize) -> bool {
        self.clocks.missing(node, self.clocks.past(message)) == [message]
    }
}
