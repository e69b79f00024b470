//! The rules of `docs/format.md`, stated over the paper's model.
//!
//! Where the format leaves a broken run open to two readings, these are taken:
//!
//! - A repeated broadcast is ignored. A repeated delivery is not applied and orders nothing, but
//!   it needs a cause and can be the local one.
//! - Messages that share an id may share element ids, which usually are that id.
//! - A node's histories follow one another in time, so none delivers what a later one sends.
//! - In a window, `declared_order` too is broken by two logged deliveries in the wrong order.
//! - A message with a shared id has no known predecessors, and only its deliveries precede others.
//! - `fifo` orders the broadcasts of one history, not those of a node across restarts.
//! - A node that logs only notes takes no part.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use crdtcheck::{Level, Order, Rule};

use super::likeness::Likeness;
use super::lower::{Lowered, Step, delivered, lower, snapshots};
use super::maps::Origin;
use super::paper::{self, Event, Hb, History, Msg, Place};
use super::replica::Object;
use super::trace::{Line, Op, Shown, Trace, What};
use super::{states, versions, window, writes};

#[derive(Clone, Default)]
pub struct Judgement {
    /// For each broken rule, the indexes of the lines that a finding may point at.
    pub broken: BTreeMap<Rule, BTreeSet<usize>>,
    /// Lines at which the format allows a finding, but does not ask for one.
    pub arguable: BTreeMap<Rule, BTreeSet<usize>>,
    /// Rules with something to judge that could not be.
    pub unjudged: BTreeSet<Rule>,
    /// Rules on which the format allows either answer.
    pub open: BTreeSet<Rule>,
    /// ≺ has a cycle.
    pub circular: bool,
    /// Some element id or tag comes into being twice.
    pub reused: bool,
    /// A history that no restart ended breaks `deliver_locally`, so that is no mere warning.
    pub undelivered: bool,
    /// The run is not known to have converged.
    pub lagging: bool,
    /// A right read at each read, where there is one.
    pub at_reads: BTreeMap<usize, Shown>,
    /// Each node's final reference state, where there is one.
    pub finals: BTreeMap<usize, Vec<Object>>,
}

impl Judgement {
    pub fn fault(&mut self, rule: Rule, line: usize) {
        self.fault_if_sure(true, rule, line);
    }

    pub fn fault_if_sure(&mut self, sure: bool, rule: Rule, line: usize) {
        let faults = if sure { &mut self.broken } else { &mut self.arguable };
        faults.entry(rule).or_default().insert(line);
    }

    pub fn unless_alike(&mut self, likeness: Likeness, rule: Rule, line: usize) {
        if likeness != Likeness::Same {
            self.fault_if_sure(likeness == Likeness::Different, rule, line);
        }
    }
}

/// A lowered trace without its repeated broadcasts.
pub struct Run<'a> {
    pub trace: &'a Trace,
    pub lowered: Lowered,
    /// For each message, the histories and lines that broadcast it.
    pub sent: Vec<Vec<(usize, usize)>>,
    /// The lines whose delivery its history has made before.
    pub repeats: BTreeSet<usize>,
    /// For the line of each broadcast, what its history had delivered.
    seen: BTreeMap<usize, Rc<BTreeSet<Msg>>>,
    pub stamped: Vec<bool>,
}

/// The paper's histories, and the line of each of their events.
struct Histories {
    events: Vec<History>,
    lines: Vec<Vec<usize>>,
}

impl Histories {
    fn line(&self, (i, at): Place) -> usize {
        self.lines[i][at]
    }
}

/// `None` if events wait for each other in a circle that may lead through a merge or a restart.
/// Such a run is `violated`, but it has no histories to say more about.
pub fn judge(trace: &Trace) -> Option<Judgement> {
    let mut out = Judgement::default();
    // To let a delivery without a source pass is to say that the logs are not whole.
    let sourceless = sourceless(trace);
    if !trace.partial {
        sourceless.iter().for_each(|&line| out.fault(Rule::DeliveryHasACause, line));
    }
    let is_cut = !sourceless.is_empty() && trace.level(Rule::DeliveryHasACause) != Level::Deny;
    let trace = &Trace { partial: trace.partial || is_cut, ..trace.clone() };

    let lowered = lower(trace)?;
    let (sent, stamped) = (vec![Vec::new(); lowered.ids.len()], writes::stamped(trace));
    let mut run =
        Run { trace, sent, lowered, repeats: BTreeSet::new(), seen: BTreeMap::new(), stamped };
    run.find_repeats(&mut out);
    if !run.could_happen() {
        if trace.has(|what| matches!(what, What::Merge(_) | What::Restart)) {
            return None;
        }
        out.circular = true;
    }
    run.ids(&mut out);
    run.causes(&mut out);
    let hb = run.order(&mut out);
    run.declared_order(&mut out);
    run.durability(&mut out);
    versions::sec_convergence(trace, &mut out);
    for (at, _) in trace.lines.iter().enumerate().filter(|(_, line)| line.what == What::Failure) {
        out.fault(Rule::SecProgress, at);
    }
    if trace.partial {
        out.lagging = true;
        out.unjudged.extend([Rule::Agreement, Rule::ReceivedIsApplied, Rule::HiddenEdits]);
        writes::stamps(&run, false, &mut out);
        window::reads(&run, &mut out);
        return Some(out);
    }
    versions::ends(&run, &mut out);
    run.ends(&mut out);
    run.received_is_applied(&hb, &mut out);
    states::judge(&run, &mut out);
    Some(out)
}

/// The lines that deliver a message that no line broadcasts, or merge a snapshot that none takes.
pub fn sourceless(trace: &Trace) -> Vec<usize> {
    let sent = BTreeSet::from_iter(trace.lines.iter().filter_map(|line| match &line.what {
        What::Broadcast { id, .. } => Some(id),
        _ => None,
    }));
    let lacks_source = |&at: &usize| match &trace.lines[at].what {
        What::Deliver { id, .. } => !sent.contains(id),
        What::Merge(id) => snapshots(trace, *id).is_empty(),
        _ => false,
    };
    (0..trace.lines.len()).filter(lacks_source).collect()
}

impl Run<'_> {
    pub fn payload(&self, line: usize) -> Option<&Vec<Op>> {
        self.trace.lines[line].what.payload()
    }

    /// Where the operation at `place` in the broadcast of `message` on `line` comes from.
    pub fn source(&self, message: Msg, line: usize, place: usize) -> Origin {
        Origin { message, place, seen: self.seen[&line].clone() }
    }

    /// The history and line of the message's broadcast, if there is exactly one.
    pub fn origin(&self, m: Msg) -> Option<(usize, usize)> {
        if let [only] = self.sent[m][..] { Some(only) } else { None }
    }

    /// Whether the line delivers `m` with another payload than its one broadcast has.
    pub fn changed(&self, line: usize, m: Msg) -> bool {
        let sent = self.origin(m).and_then(|(_, sent)| self.payload(sent));
        sent.zip(self.payload(line)).is_some_and(|(sent, delivered)| sent != delivered)
    }

    fn histories(&self, keep: impl Fn(usize, Event) -> bool) -> Histories {
        let of = |steps: &[(usize, Step)]| -> (History, Vec<usize>) {
            let events = steps.iter().filter_map(|&(line, step)| match step {
                Step::Event(event) if keep(line, event) => Some((event, line)),
                _ => None,
            });
            events.unzip()
        };
        let (events, lines) = self.lowered.lives.iter().map(|life| of(&life.steps)).unzip();
        Histories { events, lines }
    }

    fn find_repeats(&mut self, out: &mut Judgement) {
        let all = self.histories(|_, _| true);
        let mut resent = BTreeSet::new();
        for (i, at) in paper::histories_distinct(&all.events) {
            let (line, event) = (all.line((i, at)), all.events[i][at]);
            let same = |earlier: usize| {
                all.events[i][earlier] == event
                    && self.payload(all.line((i, earlier))) == self.payload(line)
            };
            match event {
                Event::Deliver(_) => _ = self.repeats.insert(line),
                Event::Broadcast(_) if (0..at).any(same) => _ = resent.insert(line),
                // With another payload it is another message, which shares the id.
                Event::Broadcast(_) => continue,
            }
            out.fault(Rule::HistoriesDistinct, line);
        }
        for (i, life) in self.lowered.lives.iter_mut().enumerate() {
            life.steps.retain(|(line, _)| !resent.contains(line));
            for (at, &(line, step)) in life.steps.iter().enumerate() {
                if let Step::Event(Event::Broadcast(m)) = step {
                    self.sent[m].push((i, line));
                    self.seen.insert(line, Rc::new(delivered(&life.steps[..at])));
                }
            }
        }
    }

    /// Whether the nodes' lines can be put in one order in which nothing is used before it exists.
    fn could_happen(&self) -> bool {
        let lines = &self.trace.lines;
        let source = |line: &Line| match &line.what {
            What::Deliver { id, .. } => Some(self.origin(self.lowered.msg(id)?)?.1),
            What::Merge(id) => {
                <[usize; 1]>::try_from(snapshots(self.trace, *id)).ok().map(|s| s[0])
            }
            _ => None,
        };
        let sources = Vec::from_iter(lines.iter().map(source));
        let mut done = vec![false; lines.len()];
        loop {
            let (before, mut waiting) = (done.clone(), BTreeSet::new());
            for (at, line) in lines.iter().enumerate() {
                done[at] = !waiting.contains(&line.node) && sources[at].is_none_or(|s| done[s]);
                waiting.extend((!done[at]).then_some(line.node));
            }
            if waiting.is_empty() || done == before {
                return waiting.is_empty();
            }
        }
    }

    fn ids(&self, out: &mut Judgement) {
        let mut created = BTreeMap::<_, Vec<(Msg, usize)>>::new();
        for (m, sent) in self.sent.iter().enumerate() {
            let lines = BTreeSet::from_iter(sent.iter().map(|&(_, line)| line));
            lines.iter().skip(1).for_each(|&line| out.fault(Rule::MsgIdUnique, line));
            for line in lines.into_iter().filter(|_| !self.trace.opaque) {
                let What::Broadcast { id, ops, batch, .. } = &self.trace.lines[line].what else {
                    unreachable!()
                };
                for (op, element) in ops.iter().filter_map(|op| Some((op, op.creates()?))) {
                    created.entry((op.object, element)).or_default().push((m, line));
                    if !batch && element != id {
                        out.fault(Rule::BroadcastOnlyValidMsgs, line);
                    }
                }
            }
        }
        for uses in created.into_values().filter(|uses| uses.len() > 1) {
            out.reused = true;
            let (first, _) = uses[0];
            if self.origin(first).is_some() || uses.iter().any(|&(m, _)| m != first) {
                uses.iter().for_each(|&(_, line)| out.fault(Rule::BroadcastOnlyValidMsgs, line));
            } else if uses.windows(2).any(|pair| pair[0] == pair[1]) {
                out.open.insert(Rule::BroadcastOnlyValidMsgs);
            }
        }
        for (at, line) in self.trace.lines.iter().enumerate() {
            if matches!(line.what, What::Snapshot(id) if snapshots(self.trace, id)[0] != at) {
                out.fault(Rule::MsgIdUnique, at);
            }
        }
    }

    fn causes(&self, out: &mut Judgement) {
        let all = self.histories(|_, _| true);
        let copies = paper::deliveries(&all.events).map(|(place, m)| (all.line(place), m));
        let is_copy =
            |line: usize| matches!(self.trace.lines[line].what, What::Deliver { ops: Some(_), .. });
        let copies = Vec::from_iter(copies.filter(|&(line, _)| is_copy(line)));
        for &(line, m) in &copies {
            let differs = |&(other, of): &_| of == m && self.payload(other) != self.payload(line);
            if self.changed(line, m) || self.sent[m].is_empty() && copies.iter().any(differs) {
                out.fault(Rule::DeliveryHasACause, line);
            }
            let was_sent =
                self.sent[m].iter().any(|&(_, at)| self.payload(at) == self.payload(line));
            if self.sent[m].len() > 1 && !was_sent {
                out.unjudged.insert(Rule::DeliveryHasACause);
            }
        }
        if self.trace.partial {
            return;
        }
        for place in paper::delivery_has_a_cause(&all.events) {
            out.fault(Rule::DeliveryHasACause, all.line(place));
        }
        for place in paper::deliver_locally(&all.events) {
            out.fault(Rule::DeliverLocally, all.line(place));
            out.undelivered |= self.lowered.lives[place.0].current;
        }
    }

    /// The histories without repeated deliveries, and without the broadcasts of shared ids.
    fn ordering(&self) -> Histories {
        self.histories(|line, event| match event {
            Event::Broadcast(m) => self.origin(m).is_some(),
            Event::Deliver(_) => !self.repeats.contains(&line),
        })
    }

    fn order(&self, out: &mut Judgement) -> Hb {
        let all = self.ordering();
        let hb = paper::hb(&all.events, self.sent.len());
        for (place, _) in paper::deliveries(&all.events).filter(|&(_, m)| hb[m][m]) {
            out.fault(Rule::CausalDelivery, all.line(place));
        }
        if self.trace.order != Order::Causal {
            out.unjudged.insert(Rule::HbConsistent);
            return hb;
        }
        for place in paper::hb_consistent(&all.events, &hb) {
            out.fault(Rule::HbConsistent, all.line(place));
        }
        for (i, at) in paper::causal_delivery(&all.events, &hb) {
            let (Event::Deliver(m2) | Event::Broadcast(m2)) = all.events[i][at];
            let mut later = paper::node_deliver_messages(&all.events[i][at..]);
            if !self.trace.partial || later.any(|m1| hb[m1][m2]) {
                out.fault(Rule::CausalDelivery, all.line((i, at)));
            }
        }
        hb
    }

    fn declared_order(&self, out: &mut Judgement) {
        let all = self.ordering();
        for ((i, at), m) in paper::deliveries(&all.events) {
            let Some((sender, line)) = self.origin(m) else { continue };
            let What::Broadcast { deps, .. } = &self.trace.lines[line].what else { unreachable!() };
            let mut needed = Vec::from_iter(deps.iter().map(|id| self.lowered.msg(id)));
            if self.trace.order == Order::Fifo {
                let own = paper::broadcasts(&all.events[sender..=sender]).map(|(_, m)| m);
                needed.extend(own.take_while(|&earlier| earlier != m).map(Some));
            }
            let (before, after) = all.events[i].split_at(at);
            let is_unmet = |m: Option<Msg>| match self.trace.partial {
                true => m.is_some_and(|m| after.contains(&Event::Deliver(m))),
                false => m.is_none_or(|m| !before.contains(&Event::Deliver(m))),
            };
            if needed.into_iter().any(is_unmet) {
                out.fault(Rule::DeclaredOrder, all.line((i, at)));
            }
        }
        if out.circular && self.trace.order == Order::Fifo {
            out.open.insert(Rule::DeclaredOrder);
            out.unjudged.insert(Rule::DeclaredOrder);
        }
    }
}
