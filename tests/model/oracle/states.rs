//! The rules that speak of states and reads.
//!
//! Where the format leaves a broken run open to two readings, these are taken:
//!
//! - The reference stops in a history at a changed payload, an unknown or shared id, a merge of an
//!   unknown or shared snapshot, and a remove whose left-out tags cannot be known.
//! - After such a merge the delivered set is not known, so reads compare with no others.
//! - Broadcasts after a stop are not judged against a state.
//! - A replica that has applied no operation to an object may read `0`, `[]` or `""`.
//! - The operations of a `list` never fail.

use std::collections::{BTreeMap, BTreeSet};

use crdtcheck::{Datatype, Rule};

use super::extended::{Judgement, Run};
use super::list::Demands;
use super::lower::{Life, Step};
use super::paper::{Event, Msg};
use super::replica::{Object, sorted};
use super::trace::{Action, Op, Shown, What};

/// They have no one answer where tags are left out on a cycle, or a `list` has an id twice.
const STATE_RULES: [Rule; 5] = [
    Rule::BroadcastOnlyValidMsgs,
    Rule::SecProgress,
    Rule::SecConvergence,
    Rule::ReadMatchesReference,
    Rule::RgaIdOrder,
];

/// One pass over all histories.
struct Replay<'a> {
    run: &'a Run<'a>,
    /// The payloads that broadcasts came to in their senders' states, by line.
    completed: BTreeMap<usize, Vec<Op>>,
    /// By delivered set and object.
    reads: BTreeMap<(BTreeSet<Msg>, usize), Vec<usize>>,
    ends: BTreeMap<BTreeSet<Msg>, Vec<usize>>,
    lists: Vec<Demands>,
}

pub fn judge(run: &Run, out: &mut Judgement) {
    let payloads = (0..run.trace.lines.len()).filter_map(|line| run.payload(line));
    let leaves_out_tags = payloads.flatten().any(lacks_tags);
    let is_list = run.trace.objects[0] == Datatype::List;
    if leaves_out_tags && out.circular || is_list && out.reused {
        out.open.extend(STATE_RULES);
    }
    if is_list && (out.circular || out.reused) {
        out.open.insert(Rule::ListOrder);
    }

    // Left-out tags depend on states, and states on them: go on until no more become known.
    let mut replay = Replay::new(run, BTreeMap::new());
    let mut known = None;
    while leaves_out_tags && known.replace(replay.completed.len()) != known {
        replay.all(&mut Judgement::default());
        replay = Replay::new(run, replay.completed);
    }
    replay.all(out);
    replay.compare(out);
}

fn lacks_tags(op: &Op) -> bool {
    matches!(op.action, Action::Remove { tags: None, .. })
}

impl<'a> Replay<'a> {
    fn new(run: &'a Run, completed: BTreeMap<usize, Vec<Op>>) -> Self {
        let lists = vec![Demands::default(); run.trace.objects.len()];
        Self { run, completed, reads: BTreeMap::new(), ends: BTreeMap::new(), lists }
    }

    fn all(&mut self, out: &mut Judgement) {
        self.run.lowered.lives.iter().for_each(|life| self.history(life, out));
    }

    fn history(&mut self, life: &Life, out: &mut Judgement) {
        let trace = self.run.trace;
        let mut state = (!trace.opaque).then(|| vec![Object::default(); trace.objects.len()]);
        let mut delivered = Some(BTreeSet::new());
        for &(line, step) in &life.steps {
            match step {
                Step::Event(Event::Broadcast(m)) => {
                    match &state {
                        Some(state) => self.broadcast(line, state.clone(), out),
                        None => _ = out.unjudged.insert(Rule::BroadcastOnlyValidMsgs),
                    }
                    let is_list = trace.objects[0] == Datatype::List;
                    if is_list && (state.is_none() || self.run.origin(m).is_none()) {
                        out.open.insert(Rule::ListOrder);
                    }
                }
                Step::Event(Event::Deliver(m)) if self.run.repeats.contains(&line) => {
                    state = state.filter(|_| !self.run.changed(line, m));
                }
                Step::Event(Event::Deliver(m)) => {
                    delivered.iter_mut().for_each(|set| _ = set.insert(m));
                    state = state.and_then(|state| self.deliver(line, m, state, out));
                }
                Step::BlindMerge => (state, delivered) = (None, None),
                Step::Read => self.read(line, state.as_deref(), delivered.as_ref(), out),
            }
        }
        if let (true, Some(state), Some(delivered)) = (life.current, state, delivered) {
            let values = state.iter().zip(&trace.objects).map(|(object, &is)| object.value(is));
            out.finals.insert(life.node, values.collect());
            self.ends.entry(delivered).or_default().push(life.node);
        }
    }

    fn broadcast(&mut self, line: usize, mut state: Vec<Object>, out: &mut Judgement) {
        let mut completed = Vec::new();
        for op in self.run.payload(line).unwrap() {
            let object = &mut state[op.object];
            let op = object.complete(op);
            if !object.valid(&op) {
                out.fault(Rule::BroadcastOnlyValidMsgs, line);
            }
            if let Action::Insert { id, after, .. } = &op.action {
                if self.run.trace.objects[op.object] == Datatype::List {
                    let is_anchor = |o: &Op| o.object == op.object && o.creates() == after.as_ref();
                    if after.is_none() || self.ops().any(is_anchor) {
                        self.lists[op.object].insert(line, id, after.as_ref(), object);
                    }
                } else if object.elements.iter().any(|element| element.0 >= *id) {
                    out.warn(Rule::RgaIdOrder, line);
                }
            }
            // What an operation that fails leaves to those after it is not defined.
            let before = (!object.valid(&op)).then(|| object.clone());
            if object.apply(&op, self.run.trace).is_none() {
                *object = before.unwrap();
                if self.run.payload(line).unwrap().len() > 1 {
                    out.open.insert(Rule::RgaIdOrder);
                }
            }
            completed.push(op);
        }
        self.completed.insert(line, completed);
    }

    /// The operations of all broadcasts.
    fn ops(&self) -> impl Iterator<Item = &Op> {
        self.run.sent.iter().flatten().filter_map(|&(_, line)| self.run.payload(line)).flatten()
    }

    fn deliver(
        &self,
        line: usize,
        m: Msg,
        mut state: Vec<Object>,
        out: &mut Judgement,
    ) -> Option<Vec<Object>> {
        let (_, sent) = self.run.origin(m).filter(|_| !self.run.changed(line, m))?;
        for op in self.completed.get(&sent).or(self.run.payload(sent))? {
            if lacks_tags(op) {
                return None;
            }
            if state[op.object].apply(op, self.run.trace).is_none() {
                out.fault(Rule::SecProgress, line);
                return None;
            }
        }
        Some(state)
    }

    fn read(
        &mut self,
        line: usize,
        state: Option<&[Object]>,
        delivered: Option<&BTreeSet<Msg>>,
        out: &mut Judgement,
    ) {
        let (object, value, _) = self.observed(line);
        match delivered {
            Some(set) => self.reads.entry((set.clone(), object)).or_default().push(line),
            None => _ = out.unjudged.insert(Rule::SecConvergence),
        }
        let Some(state) = state else {
            out.unjudged.extend(value.map(|_| Rule::ReadMatchesReference));
            return;
        };
        let datatype = self.run.trace.objects[object];
        let expected = state[object].value(datatype);
        if let Some(value) = value {
            let plain = if datatype == Datatype::List { sorted(&value) } else { value.clone() };
            if plain != expected && (state[object].touched || !is_blank(&value)) {
                out.fault(Rule::ReadMatchesReference, line);
            } else if let (Datatype::List, Shown::Items(items)) = (datatype, &value) {
                self.lists[object].read(line, items, &state[object]);
            }
        }
        out.at_reads.insert(line, expected);
    }

    /// A read's object, value and digest. A set is sorted.
    fn observed(&self, line: usize) -> (usize, Option<Shown>, Option<u64>) {
        let trace = self.run.trace;
        let What::Read { object, value, digest } = &trace.lines[line].what else { unreachable!() };
        let set = trace.objects[*object] == Datatype::OrSet && !trace.opaque;
        (*object, if set { value.as_ref().map(sorted) } else { value.clone() }, *digest)
    }

    fn compare(&self, out: &mut Judgement) {
        let opaque = self.run.trace.opaque;
        for ((_, object), lines) in &self.reads {
            let reads = Vec::from_iter(lines.iter().map(|&line| self.observed(line)));
            // Without an operation, it may not be known whether a read's order counts.
            let shows_something = reads.iter().flat_map(|read| &read.1).any(|v| !is_blank(v));
            if shows_something && !opaque && self.ops().all(|op| op.object != *object) {
                out.open.insert(Rule::SecConvergence);
            }
            for (&line, (_, value, digest)) in lines.iter().zip(&reads) {
                let differs = |(_, other_value, other_digest): &(_, Option<Shown>, Option<u64>)| {
                    let values = value.as_ref().zip(other_value.as_ref());
                    values.is_some_and(|(a, b)| a != b && (opaque || !is_blank(a) || !is_blank(b)))
                        || digest.zip(*other_digest).is_some_and(|(a, b)| a != b)
                };
                if reads.iter().any(differs) {
                    out.fault(Rule::SecConvergence, line);
                }
            }
        }
        for nodes in self.ends.values() {
            if nodes.iter().any(|node| out.finals[node] != out.finals[&nodes[0]]) {
                let lines = self.run.trace.lines.iter().enumerate();
                for (at, _) in lines.filter(|(_, line)| nodes.contains(&line.node)) {
                    out.fault(Rule::SecConvergence, at);
                }
            }
        }
        self.lists.iter().for_each(|list| list.judge(out));
    }
}

fn is_blank(value: &Shown) -> bool {
    *value == Shown::Number(0) || *value == Shown::Items(Vec::new())
}
