//! Reduces restarts, implicit deliveries, snapshots and merges to the paper's histories.

use std::collections::{BTreeMap, BTreeSet};

use super::paper::{Event, Msg};
use super::trace::{Id, Trace, What};

#[derive(Clone, Copy, PartialEq)]
pub enum Step {
    Event(Event),
    /// A line that changes no history of the paper's.
    Other,
    /// An `error`, or a merge of a snapshot that does not exist, whose id is shared, or that
    /// follows such a step. What the history has is not known from here on.
    Blind,
}

pub struct Life {
    pub node: usize,
    /// No restart ended it.
    pub current: bool,
    /// Each with the index of its line.
    pub steps: Vec<(usize, Step)>,
}

pub struct Lowered {
    /// There is a message for each id.
    pub ids: Vec<Id>,
    pub lives: Vec<Life>,
    /// What a merge of each snapshot comes to in an empty history.
    pub contents: BTreeMap<usize, Vec<Step>>,
}

impl Lowered {
    pub fn msg(&self, id: &Id) -> Option<Msg> {
        self.ids.binary_search(id).ok()
    }
}

pub fn delivered(steps: &[(usize, Step)]) -> BTreeSet<Msg> {
    let message =
        |&(_, step): &_| if let Step::Event(Event::Deliver(m)) = step { Some(m) } else { None };
    steps.iter().filter_map(message).collect()
}

/// Whether the steps may have delivered more than is known.
pub fn is_blind(steps: &[(usize, Step)]) -> bool {
    steps.iter().any(|&(_, step)| step == Step::Blind)
}

/// The lines that take the snapshot `id`.
pub fn snapshots(trace: &Trace, id: usize) -> Vec<usize> {
    (0..trace.lines.len()).filter(|&at| trace.lines[at].what == What::Snapshot(id)).collect()
}

/// `None` if a snapshot would have to contain itself.
pub fn lower(trace: &Trace) -> Option<Lowered> {
    let ids = trace.lines.iter().filter_map(|line| match &line.what {
        What::Broadcast { id, .. } | What::Deliver { id, .. } => Some(id.clone()),
        _ => None,
    });
    let ids = Vec::from_iter(BTreeSet::from_iter(ids));
    let mut lowered = Lowered { ids, lives: Vec::new(), contents: BTreeMap::new() };
    let mut logs = split_at_restarts(trace, &mut lowered.lives);

    let mut contents: BTreeMap<usize, Vec<Step>> = BTreeMap::new();
    while logs.iter().any(|log| !log.is_empty()) {
        let mut stuck = true;
        for (life, log) in logs.iter_mut().enumerate() {
            while let Some(&at) = log.first() {
                let Some(steps) = steps(trace, at, &lowered, life, &mut contents) else { break };
                lowered.lives[life].steps.extend(steps.into_iter().map(|step| (at, step)));
                log.remove(0);
                stuck = false;
            }
        }
        if stuck {
            return None;
        }
    }
    Some(Lowered { contents, ..lowered })
}

/// The lines of each history.
fn split_at_restarts(trace: &Trace, lives: &mut Vec<Life>) -> Vec<Vec<usize>> {
    let logged = || trace.lines.iter().enumerate();
    let mut logs = Vec::new();
    for node in BTreeSet::from_iter(trace.lines.iter().filter(|l| l.what.counts()).map(|l| l.node))
    {
        let own = Vec::from_iter(logged().filter(|(_, line)| line.node == node).map(|(at, _)| at));
        for log in own.split(|&at| trace.lines[at].what == What::Restart) {
            logs.push(log.to_vec());
            lives.push(Life { node, current: false, steps: Vec::new() });
        }
        lives.last_mut().unwrap().current = true;
    }
    logs
}

/// What the line `at` comes to, or `None` if it merges a snapshot that is yet to be taken.
fn steps(
    trace: &Trace,
    at: usize,
    lowered: &Lowered,
    life: usize,
    contents: &mut BTreeMap<usize, Vec<Step>>,
) -> Option<Vec<Step>> {
    let deliver = |m| Step::Event(Event::Deliver(m));
    let so_far = &lowered.lives[life].steps;
    Some(match &trace.lines[at].what {
        What::Broadcast { id, .. } => {
            let m = lowered.msg(id)?;
            let own = trace.implicit.then_some(deliver(m));
            [Step::Event(Event::Broadcast(m))].into_iter().chain(own).collect()
        }
        What::Deliver { id, .. } => vec![deliver(lowered.msg(id)?)],
        What::Snapshot(id) => {
            let mut seen = BTreeSet::new();
            let steps = so_far.iter().map(|&(_, step)| step);
            let blind = steps.clone().find(|&step| step == Step::Blind);
            let delivered = steps
                .filter(|&step| matches!(step, Step::Event(Event::Deliver(m)) if seen.insert(m)));
            contents.insert(*id, delivered.chain(blind).collect());
            vec![]
        }
        What::Merge(id) if trace.partial || snapshots(trace, *id).len() != 1 => {
            vec![Step::Blind]
        }
        What::Merge(id) => {
            let new = |step: &Step| so_far.iter().all(|(_, earlier)| earlier != step);
            contents.get(id)?.iter().copied().filter(new).collect()
        }
        What::Failure => vec![Step::Blind],
        _ => vec![Step::Other],
    })
}
