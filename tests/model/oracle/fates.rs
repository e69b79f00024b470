//! What became of each message: who has it in the end, and whether storage and buffers gave it back.

use std::collections::BTreeSet;

use crdtcheck::{Order, Rule};

use super::extended::{Judgement, Run};
use super::lower::{Life, Step, delivered, is_blind, snapshots};
use super::paper::{Event, Hb, Msg};
use super::trace::{Line, What};

impl Run<'_> {
    fn what(&self, line: usize) -> &What {
        &self.trace.lines[line].what
    }

    /// Whether the node logs states, and nothing that tells which messages it has.
    pub fn logs_only_states(&self, node: usize) -> bool {
        let mut own =
            self.trace.lines.iter().filter(|line| line.node == node).map(|line| &line.what);
        let is_state = |what: &What| matches!(what, What::State { .. });
        let is_silent = |what: &What| {
            !what.counts() || matches!(what, What::Restart | What::Saved | What::Loaded)
        };
        own.clone().any(is_state) && own.all(|what| is_state(what) || is_silent(what))
    }

    fn last_histories(&self) -> impl Iterator<Item = &Life> {
        self.lowered.lives.iter().filter(|life| life.current && !self.logs_only_states(life.node))
    }

    /// `eventual_delivery`, `agreement`, and whether the run has converged.
    pub fn ends(&self, out: &mut Judgement) {
        let ends = Vec::from_iter(self.last_histories().map(|life| (life, delivered(&life.steps))));
        for (life, has) in &ends {
            out.lagging |= is_blind(&life.steps);
            for (m, sent) in self.sent.iter().enumerate().filter(|(m, _)| !has.contains(m)) {
                out.lagging = true;
                sent.iter().for_each(|&(_, line)| out.fault(Rule::EventualDelivery, line));
                if ends.iter().any(|(_, other)| other.contains(&m)) {
                    for line in self.first_mentions(m) {
                        out.fault_if_sure(!is_blind(&life.steps), Rule::Agreement, line);
                    }
                }
            }
        }
        out.lagging |= self.sent.iter().any(|sent| sent.len() > 1);
    }

    /// The broadcasts of `m`, or failing those its first delivery.
    fn first_mentions(&self, m: Msg) -> Vec<usize> {
        let delivers = |line: &Line| matches!(&line.what, What::Deliver { id, .. } if *id == self.lowered.ids[m]);
        match &self.sent[m][..] {
            [] => Vec::from_iter(self.trace.lines.iter().position(delivers)),
            sent => sent.iter().map(|&(_, line)| line).collect(),
        }
    }

    /// At `loaded`, a history has every message that an earlier one of its node had at a `saved`.
    pub fn durability(&self, out: &mut Judgement) {
        // In a window, a gap may hide a restart before `saved`, or a delivery before `loaded`.
        let is_gap =
            |&(line, _): &(usize, Step)| self.trace.partial && *self.what(line) == What::Lost;
        let prefixes = |life: &Life, end: What| {
            let ends = (0..life.steps.len()).filter(|&at| *self.what(life.steps[at].0) == end);
            Vec::from_iter(ends.map(|at| (life.steps[at].0, life.steps[..at].to_vec())))
        };
        for (i, life) in self.lowered.lives.iter().enumerate() {
            let earlier = self.lowered.lives[..i].iter().filter(|other| other.node == life.node);
            let (mut saved, mut plainly_saved) = (BTreeSet::new(), BTreeSet::new());
            for saves in earlier.map(|other| prefixes(other, What::Saved)) {
                let has_gap = saves.iter().any(|(_, steps)| steps.iter().any(is_gap));
                for (_, steps) in saves {
                    saved.extend(delivered(steps.rsplit(is_gap).next().unwrap()));
                    plainly_saved.extend(delivered(&steps).into_iter().filter(|_| !has_gap));
                }
            }
            for (line, steps) in prefixes(life, What::Loaded) {
                if saved.is_subset(&delivered(&steps)) {
                    continue;
                } else if is_blind(&steps) || steps.iter().any(is_gap) {
                    out.unjudged.insert(Rule::Durability);
                } else {
                    out.fault_if_sure(
                        !plainly_saved.is_subset(&delivered(&steps)),
                        Rule::Durability,
                        line,
                    );
                }
            }
        }
    }

    /// A last history ends with all that it received, unless something that must come first is
    /// missing or it has not read since.
    pub fn received_is_applied(&self, hb: &Hb, out: &mut Judgement) {
        for life in self.last_histories() {
            let has = delivered(&life.steps);
            let is_read = |&(line, _): &(usize, Step)| matches!(self.what(line), What::Read(_));
            let before_last_read = &life.steps[..life.steps.iter().rposition(is_read).unwrap_or(0)];
            let had = delivered(before_last_read);
            for (at, &(line, _)) in before_last_read.iter().enumerate() {
                let is_repeat =
                    life.steps[..at].iter().any(|step| self.what(step.0) == self.what(line));
                let is_stuck = match self.what(line) {
                    What::Receive(id) => self.lowered.msg(id).is_some_and(|m| {
                        !has.contains(&m) && self.needs(m, hb).is_some_and(|it| it.is_subset(&had))
                    }),
                    What::ReceiveSnapshot(id) if snapshots(self.trace, *id).len() == 1 => {
                        let content = &self.lowered.contents[id];
                        let lacks = |step: &Step| matches!(step, Step::Event(Event::Deliver(m)) if !has.contains(m));
                        content.iter().any(lacks)
                    }
                    _ => false,
                };
                if is_stuck && is_blind(&life.steps) {
                    out.unjudged.insert(Rule::ReceivedIsApplied);
                } else if is_stuck && !is_repeat {
                    out.fault_if_sure(!out.circular, Rule::ReceivedIsApplied, line);
                }
            }
        }
    }

    /// The messages that must come before `m`. `None` if it, or one of its `deps`, is not known.
    fn needs(&self, m: Msg, hb: &Hb) -> Option<BTreeSet<Msg>> {
        let (sender, line) = self.origin(m)?;
        let What::Broadcast { deps, .. } = self.what(line) else { unreachable!() };
        let is_earlier =
            |other: Msg| self.origin(other).is_some_and(|(i, at)| i == sender && at < line);
        let ordered = (0..self.sent.len()).filter(|&other| match self.trace.order {
            Order::Causal => hb[other][m],
            Order::Fifo => is_earlier(other),
            _ => false,
        });
        deps.iter().map(|id| self.lowered.msg(id)).chain(ordered.map(Some)).collect()
    }
}
