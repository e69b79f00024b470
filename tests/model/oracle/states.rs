//! The rules that speak of states and reads.
//!
//! Where the format leaves a broken run open to two readings, these are taken:
//!
//! - The reference stops in a history at a changed payload, an unknown or shared id, a merge of an
//!   unknown or shared snapshot, an `error`, a remove whose left-out tags cannot be known, and a
//!   write from a history in which it had stopped.
//! - After such a merge or an `error` the delivered set is not known, so reads compare with no others.
//! - Broadcasts after a stop are not judged against a state.
//! - A replica that has applied no operation to an object may read `0`, `[]`, `""`, `{}` or `null`.
//! - The operations of a `list` never fail.

use std::collections::{BTreeMap, BTreeSet};

use crdtcheck::{Datatype, Rule};

use super::extended::{Judgement, Run};
use super::likeness::{self, Likeness};
use super::list::Demands;
use super::lower::{Life, Step};
use super::paper::{Event, Msg};
use super::reference::Replica;
use super::replica::Object;
use super::show::Viewer;
use super::trace::{Action, Op, Shown, What};
use super::writes::{hidden_edits, stamps};

/// They have no one answer where left-out tags or writes lie on a cycle, or a `list` has an id twice.
const STATE_RULES: [Rule; 6] = [
    Rule::BroadcastOnlyValidMsgs,
    Rule::SecProgress,
    Rule::SecConvergence,
    Rule::ReadMatchesReference,
    Rule::RgaIdOrder,
    Rule::HiddenEdits,
];

/// One pass over all histories.
struct Replay<'a> {
    run: &'a Run<'a>,
    /// The payloads that broadcasts came to in their senders' states, by line.
    completed: BTreeMap<usize, Vec<Op>>,
    /// The lines of the broadcasts that are taken to come after a stop.
    stopped: &'a BTreeSet<usize>,
    /// By delivered set and object.
    reads: BTreeMap<(BTreeSet<Msg>, usize), Vec<usize>>,
    ends: BTreeMap<BTreeSet<Msg>, Vec<usize>>,
    lists: Vec<Demands>,
}

pub fn judge(run: &Run, out: &mut Judgement) {
    let payloads = (0..run.trace.lines.len()).filter_map(|line| run.payload(line));
    let leaves_out_tags = payloads.clone().flatten().any(lacks_tags);
    let has_writes = payloads.flatten().any(|op| op.write().is_some());
    let is_list = run.trace.has_lists();
    if (leaves_out_tags || has_writes) && out.circular || is_list && out.reused {
        out.open.extend(STATE_RULES);
    }
    if is_list && (out.circular || out.reused) {
        out.open.insert(Rule::ListOrder);
    }

    // A stop spreads to those who deliver a later write: go on until it spreads no further.
    let mut stopped = BTreeSet::new();
    loop {
        // Left-out tags depend on states, and states on them: go on until no more become known.
        let mut replay = Replay::new(run, BTreeMap::new(), &stopped);
        let mut known = None;
        while leaves_out_tags && known.replace(replay.completed.len()) != known {
            replay.all(&mut Judgement::default());
            replay = Replay::new(run, replay.completed, &stopped);
        }
        let mut judged = out.clone();
        replay.all(&mut judged);
        let broadcasts = run.sent.iter().flatten().map(|&(_, line)| line);
        let after_stops =
            BTreeSet::from_iter(broadcasts.filter(|line| !replay.completed.contains_key(line)));
        if !has_writes || after_stops.is_subset(&stopped) {
            *out = judged;
            stamps(run, after_stops.is_empty(), out);
            return replay.compare(out);
        }
        stopped.extend(after_stops);
    }
}

fn lacks_tags(op: &Op) -> bool {
    matches!(op.action, Action::Remove { tags: None, .. })
}

impl<'a> Replay<'a> {
    fn new(
        run: &'a Run,
        completed: BTreeMap<usize, Vec<Op>>,
        stopped: &'a BTreeSet<usize>,
    ) -> Self {
        let lists = vec![Demands::default(); run.trace.objects.len()];
        Self { run, completed, stopped, reads: BTreeMap::new(), ends: BTreeMap::new(), lists }
    }

    fn replica<'b>(&'b self, objects: &'b [Object]) -> Replica<'b> {
        Replica { datatypes: &self.run.trace.objects, stamped: &self.run.stamped, objects }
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
                        Some(state) => self.broadcast(line, m, state.clone(), out),
                        None => _ = out.unjudged.insert(Rule::BroadcastOnlyValidMsgs),
                    }
                    if trace.has_lists() && (state.is_none() || self.run.origin(m).is_none()) {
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
                Step::Blind => (state, delivered) = (None, None),
                Step::Other if matches!(trace.lines[line].what, What::Read(_)) => {
                    self.read(line, state.as_deref(), delivered.as_ref(), out);
                }
                Step::Other => {}
            }
        }
        if let (true, Some(state), Some(delivered)) = (life.current, state, delivered) {
            out.finals.insert(life.node, state);
            self.ends.entry(delivered).or_default().push(life.node);
        }
    }

    fn broadcast(&mut self, line: usize, m: Msg, mut state: Vec<Object>, out: &mut Judgement) {
        let mut completed = Vec::new();
        for (place, op) in self.run.payload(line).unwrap().iter().enumerate() {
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
                    out.fault(Rule::RgaIdOrder, line);
                }
            }
            // What an operation that fails leaves to those after it is not defined.
            let before = (!object.valid(&op)).then(|| object.clone());
            if object.apply(&op, self.run.source(m, line, place), self.run.trace).is_none() {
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
        let ops = self.completed.get(&sent).or(self.run.payload(sent))?;
        for (place, op) in ops.iter().enumerate() {
            if lacks_tags(op) || op.write().is_some() && self.stopped.contains(&sent) {
                return None;
            }
            if state[op.object].apply(op, self.run.source(m, sent, place), self.run.trace).is_none()
            {
                out.fault(Rule::SecProgress, line);
                return None;
            }
            if op.write().is_some() {
                hidden_edits(self.run, &self.replica(&state), None, out);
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
        let read = self.shown(line);
        let object = read.object;
        match delivered {
            Some(set) => self.reads.entry((set.clone(), object)).or_default().push(line),
            None => _ = out.unjudged.insert(Rule::SecConvergence),
        }
        let Some(state) = state else {
            let shown = read.value.as_ref().or(read.values.as_ref());
            return out.unjudged.extend(shown.map(|_| Rule::ReadMatchesReference));
        };
        let replica = self.replica(state);
        hidden_edits(self.run, &replica, Some(read), out);
        let mut viewer = Viewer::plain(&replica);
        let values = read.values.as_ref().and_then(|_| viewer.values(object));
        out.at_reads.insert(
            line,
            Shown { object, value: Some(viewer.value(object)), values, digest: None },
        );

        if read.values.as_ref().is_some_and(|values| !replica.has_values(object, values)) {
            let is_surely_meant = read.value.is_none() || self.run.trace.datatype(object).is_some();
            out.fault_if_sure(is_surely_meant, Rule::ReadMatchesReference, line);
        }
        let Some(value) = &read.value else { return };
        let mut readings = BTreeSet::from_iter(replica.readings(object, value));
        match readings.len() {
            0 => out.fault(Rule::ReadMatchesReference, line),
            1 => {
                for (list, order) in readings.pop_first().unwrap() {
                    self.lists[list].read(line, order);
                }
            }
            _ => _ = out.open.insert(Rule::ListOrder),
        }
    }

    fn shown(&self, line: usize) -> &'a Shown {
        let What::Read(shown) = &self.run.trace.lines[line].what else { unreachable!() };
        shown
    }

    fn compare(&self, out: &mut Judgement) {
        let trace = self.run.trace;
        for ((set, object), lines) in &self.reads {
            let payloads = set.iter().filter_map(|&m| self.run.payload(self.run.origin(m)?.1));
            let touched = payloads.flatten().any(|op| op.object == *object);
            for (&line, &other) in lines.iter().flat_map(|a| lines.iter().map(move |b| (a, b))) {
                let (a, b) = (self.shown(line), self.shown(other));
                let values = a.value.as_ref().zip(b.value.as_ref());
                let values = values.map(|(a, b)| likeness::values(trace, *object, touched, a, b));
                let sets = a.values.as_ref().zip(b.values.as_ref());
                let sets = sets.map(|(a, b)| likeness::value_sets(trace, *object, a, b));
                let parts = [values, sets, Some(likeness::digests(a, b))].into_iter().flatten();
                out.unless_alike(Likeness::of_all(parts), Rule::SecConvergence, line);
            }
        }
        for nodes in self.ends.values() {
            let finals = Vec::from_iter(nodes.iter().map(|node| {
                let replica = self.replica(&out.finals[node]);
                Vec::from_iter((0..trace.objects.len()).map(|at| Viewer::plain(&replica).value(at)))
            }));
            if finals.iter().any(|values| *values != finals[0]) {
                for (at, _) in
                    trace.lines.iter().enumerate().filter(|(_, l)| nodes.contains(&l.node))
                {
                    out.fault(Rule::SecConvergence, at);
                }
            }
        }
        self.lists.iter().for_each(|list| list.judge(out));
    }
}
