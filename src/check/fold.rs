//! One fault makes one finding: what merely follows from a fault is folded under it.

use super::{Ending, Fault, Flaw, Run, Topic};
use crate::collections::HashMap;
use crate::rule::{Level, Levels, Rule};
use crate::trace::Doc;

/// A fault that follows from no other.
#[derive(Clone, Debug)]
pub(crate) struct Root {
    /// An index of [`Run::faults`], as are the others here.
    pub fault: usize,
    pub level: Level,
    /// By rule: how many faults follow from it, and the first of them in the input.
    pub folded: Vec<(Rule, u64, usize)>,
}

impl Fault {
    pub fn level(&self, levels: &Levels) -> Level {
        let level = levels.of(self.flaw.rule());
        match self.flaw {
            _ if self.excused => Level::Allow,
            // The node may simply not have got that far.
            Flaw::NotDeliveredLocally { ending, .. } if ending != Ending::Log => {
                level.min(Level::Warn)
            }
            _ => level,
        }
    }

    /// The topic that this fault is an instance of.
    fn topic(&self, doc: &Doc) -> Option<Topic> {
        Some(match self.flaw {
            Flaw::NeverBroadcast { message } | Flaw::SharedId { message, .. } => {
                Topic::Unknown(message)
            }
            Flaw::NoSuchSnapshot { snapshot } | Flaw::SharedSnapshotId { snapshot } => {
                Topic::Snapshot(snapshot)
            }
            Flaw::NotDeliveredLocally { message, .. } => Topic::Undelivered(message),
            Flaw::TooEarly { message, .. } | Flaw::BeforeSendersEarlier { message, .. } => {
                Topic::Early(self.history, message)
            }
            Flaw::BeforeDep { dep, .. } => Topic::Dep(self.history, dep),
            Flaw::WrongRead { twin, .. } => Topic::Misread(twin),
            Flaw::IdBelow { op, .. } => Topic::LowIds(self.history, doc.ops[op].object),
            Flaw::NeverDelivered { message, .. } => Topic::Lost(message),
            _ => return None,
        })
    }
}

/// The faults to report, in input order. No fault hides under one that counts for less.
pub(crate) fn fold(run: &Run, doc: &Doc, levels: &Levels) -> Vec<Root> {
    let faults = &run.faults;
    let level = |fault: usize| faults[fault].level(levels);
    let mut in_order = Vec::from_iter(0..faults.len());
    in_order.sort_by_key(|&fault| (faults[fault].at, faults[fault].flaw.rule()));

    let mut firsts = HashMap::default();
    for &index in in_order.iter().filter(|&&fault| !faults[fault].excused) {
        let recording = faults[index].follows.filter(|topic| matches!(topic, Topic::Recording(_)));
        for topic in faults[index].topic(doc).into_iter().chain(recording) {
            let first = firsts.entry(topic).or_insert(index);
            *first = if level(index) > level(*first) { index } else { *first };
        }
    }
    let resolve = |mut topic| loop {
        match (topic, firsts.get(&topic)) {
            (Topic::Fault(index), _) => return Some(index as usize),
            // A history that joined from a snapshot took over its source's debts.
            (Topic::Early(history, message), None) => {
                topic = Topic::Early(run.network.histories[history].base?.history, message);
            }
            (_, first) => return first.copied(),
        }
    };

    // A forest in which each fault points towards its root.
    let mut parents = Vec::from_iter(0..faults.len());
    for &index in in_order.iter().filter(|&&fault| level(fault) > Level::Allow) {
        let fault = &faults[index];
        let is_axiom = |fault: usize| faults[fault].flaw.rule().is_axiom();
        let covers =
            |&cause: &usize| level(cause) >= level(index) && (is_axiom(cause) || !is_axiom(index));
        for cause in [fault.follows, fault.topic(doc)].into_iter().flatten().filter_map(resolve) {
            let root = root_of(&mut parents, cause);
            if root != index && covers(&cause) {
                parents[index] = root;
                break;
            }
        }
    }

    let (mut roots, mut places) = (Vec::new(), HashMap::default());
    in_order.retain(|&fault| level(fault) > Level::Allow);
    for &fault in in_order.iter().filter(|&&fault| parents[fault] == fault) {
        roots.push(Root { fault, level: level(fault), folded: Vec::new() });
    }
    for &fault in &in_order {
        let root = root_of(&mut parents, fault);
        let more = match faults[fault].flaw {
            Flaw::NeverDelivered { more, .. } => u64::from(more),
            _ => 0,
        };
        let weight = u64::from(root != fault) + more;
        if weight == 0 {
            continue;
        }
        let key = |fault: usize| (faults[fault].at, faults[fault].flaw.rule(), fault);
        let place = *places
            .entry(root)
            .or_insert_with(|| roots.partition_point(|known| key(known.fault) < key(root)));
        let (folded, rule) = (&mut roots[place].folded, faults[fault].flaw.rule());
        match folded.iter_mut().find(|(known, ..)| *known == rule) {
            Some((_, count, _)) => *count += weight,
            None => folded.push((rule, weight, fault)),
        }
    }
    roots
}

fn root_of(parents: &mut [usize], mut fault: usize) -> usize {
    while parents[fault] != fault {
        parents[fault] = parents[parents[fault]];
        fault = parents[fault];
    }
    fault
}
