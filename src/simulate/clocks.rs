//! Who has which message, and in which order the rest may be handed over.

use crate::collections::Sort;
use crate::datatype::simulate::NodeNumber;

/// A causally closed set of messages: how many of each author's it holds.
pub(super) type Clock = [u32];

/// Messages are numbered as they are sent, so rising numbers are always a causal order.
pub(super) struct Clocks {
    clocks: Vec<Vec<u32>>,
    authors: Vec<NodeNumber>,
    /// One clock after another: for each message, itself and what happens before it.
    pasts: Vec<u32>,
    sent_by: Vec<Vec<usize>>,
}

impl Clocks {
    pub fn new(nodes: usize) -> Self {
        let (clocks, sent_by) = (vec![vec![0; nodes]; nodes], vec![Vec::new(); nodes]);
        Self { clocks, authors: Vec::new(), pasts: Vec::new(), sent_by }
    }

    pub fn nodes(&self) -> usize {
        self.clocks.len()
    }

    pub fn messages(&self) -> usize {
        self.authors.len()
    }

    pub fn author(&self, message: usize) -> NodeNumber {
        self.authors[message]
    }

    pub fn clock(&self, node: NodeNumber) -> &Clock {
        &self.clocks[node]
    }

    pub fn past(&self, message: usize) -> &Clock {
        &self.pasts[message * self.nodes()..][..self.nodes()]
    }

    pub fn everything(&self) -> Vec<u32> {
        Vec::from_iter(self.sent_by.iter().map(|sent| sent.len() as u32))
    }

    pub fn has(&self, node: NodeNumber, message: usize) -> bool {
        let author = self.authors[message];
        self.clocks[node][author] >= self.past(message)[author]
    }

    /// The messages of `wanted` that `node` lacks, in a causal order.
    pub fn missing(&self, node: NodeNumber, wanted: &Clock) -> Vec<usize> {
        self.between(&self.clocks[node], wanted)
    }

    /// The messages of `wanted` that are not in `held`, in a causal order.
    pub fn between(&self, held: &Clock, wanted: &Clock) -> Vec<usize> {
        let mut missing = Vec::new();
        for ((&held, &wanted), sent) in held.iter().zip(wanted).zip(&self.sent_by) {
            if held < wanted {
                missing.extend(&sent[held as usize..wanted as usize]);
            }
        }
        missing.order();
        missing
    }

    /// The messages that are causally stable at `node`: every node has them, and they happen before
    /// all that `node` still lacks, so nothing concurrent with them can arrive there any more.
    pub fn stable(&self, node: NodeNumber) -> Vec<u32> {
        let next_of_each = self.sent_by.iter().zip(self.clock(node));
        let lacking = next_of_each.filter_map(|(sent, &held)| sent.get(held as usize));
        let bounds = self.clocks.iter().map(|clock| &**clock);
        let mut stable = self.everything();
        for bound in bounds.chain(lacking.map(|&message| self.past(message))) {
            stable.iter_mut().zip(bound).for_each(|(count, &most)| *count = most.min(*count));
        }
        stable
    }

    /// Numbers a new message, which its author has at once.
    pub fn send(&mut self, author: NodeNumber) -> usize {
        let message = self.messages();
        self.clocks[author][author] += 1;
        self.pasts.extend(&self.clocks[author]);
        self.authors.push(author);
        self.sent_by[author].push(message);
        message
    }

    /// Gives `node` what it lacks of `wanted`, and returns that in a causal order.
    pub fn catch_up(&mut self, node: NodeNumber, wanted: &Clock) -> Vec<usize> {
        let missing = self.missing(node, wanted);
        missing.iter().for_each(|&message| self.clocks[node][self.authors[message]] += 1);
        missing
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_is_stable_once_all_have_it_and_nothing_concurrent_is_missing() {
        let mut clocks = Clocks::new(2);
        clocks.send(0);
        clocks.send(1);
        assert_eq!(clocks.stable(0), [0, 0]);
        clocks.catch_up(1, &[1, 0]);
        assert_eq!((clocks.stable(0), clocks.stable(1)), (vec![0, 0], vec![1, 0]));
        // This one is still on its way to node 0, but was made after the other two.
        clocks.send(1);
        clocks.catch_up(0, &[0, 1]);
        assert_eq!(clocks.stable(0), [1, 1]);
    }
}
