//! What can be judged only once every event is in.

use super::{Ending, Fault, Flaw, Run, Topic};
use crate::collections::{Bits, HashMap, HashSet, Index};
use crate::network::{HistoryIx, MsgIx};
use crate::rule::Rule;
use crate::trace::{Doc, Event, EventIx, Order, Step};

/// How many of a node's missing messages are searched for the ones that hold up the rest.
const MAX_LOST: usize = 1000;

impl Run {
    /// Judges the rest of the document. `is_cut` tells whether an event's file ends in a cut line.
    pub fn finish(&mut self, doc: &Doc, is_cut: &dyn Fn(EventIx) -> bool) {
        self.run_out(doc);
        if self.has_cycle && self.terms.settings.order == Order::Causal {
            self.recheck_hb_consistent(doc);
        }
        if self.terms.partial {
            return self.keep_provable(doc);
        }
        self.check_local_deliveries(doc, is_cut);
        if self.interprets() {
            self.check_list_orders(doc);
            self.check_final_states(doc);
        }
        if self.terms.eventual_delivery {
            self.check_eventual_delivery(doc);
        }
    }

    pub fn events_of<'a>(&self, doc: &'a Doc, history: HistoryIx) -> &'a [Event] {
        let history = &self.network.histories[history];
        let events = &doc.logs[history.node].events;
        &events[history.events.start..history.events.end.min(events.len())]
    }

    /// The event at which `history` first delivers each message that it does not get by a merge.
    pub fn delivery_events(
        &self,
        doc: &Doc,
        history: HistoryIx,
    ) -> impl Iterator<Item = (MsgIx, EventIx)> {
        self.events_of(doc, history).iter().filter_map(|event| {
            let id = match event.step() {
                Step::Broadcast(send) if self.terms.settings.implicit() => doc.sends[send].id,
                step => doc.delivered_by(step)?,
            };
            Some((self.message(id)?, event.at))
        })
    }

    /// The event of each delivery of `history`, in the order of the deliveries.
    pub fn delivery_sites(&self, doc: &Doc, history: HistoryIx) -> Vec<(MsgIx, EventIx)> {
        let (held, mut logged) =
            (&self.network.histories[history], self.delivery_events(doc, history));
        let log = (0..).zip(self.network.log(self.network.whole(history)));
        Vec::from_iter(log.filter_map(|(position, message)| match held.merge_at(position) {
            Some(merge) => Some((message, merge.at)),
            None => logged.find(|&(delivered, _)| delivered == message),
        }))
    }

    /// A message on a cycle is delivered before its predecessors are known, so start over.
    fn recheck_hb_consistent(&mut self, doc: &Doc) {
        let known = self.faults.iter().filter_map(|fault| match fault.flaw {
            Flaw::TooLate { message, .. } => Some((fault.history, message)),
            _ => None,
        });
        let known = HashSet::from_iter(known);
        let cycle = self.faults.iter().position(|fault| matches!(fault.flaw, Flaw::Cycle { .. }));
        for history in self.network.histories.keys() {
            let mut late = self.network.late_deliveries(history);
            late.retain(|&(_, message, _)| !known.contains(&(history, message)));
            let sites =
                if late.is_empty() { Vec::new() } else { self.delivery_sites(doc, history) };
            for (position, message, overtaken_by) in late {
                self.faults.push(Fault {
                    at: sites[position as usize].1,
                    history,
                    seen: position + 1,
                    flaw: Flaw::TooLate { message, overtaken_by },
                    follows: cycle.map(|cycle| Topic::Fault(cycle as u32)),
                    excused: false,
                });
            }
        }
    }

    /// In a window, a delivery is too early only if what it overtook is logged after it.
    fn keep_provable(&mut self, doc: &Doc) {
        let mut faults = std::mem::take(&mut self.faults);
        for fault in &mut faults {
            fault.excused = matches!(fault.flaw, Flaw::BeforeDep { dep, .. } if !self.has_delivered(fault.history, dep));
        }
        self.faults = faults;
        let mut sites = HashMap::default();
        for (history, message, missing) in std::mem::take(&mut self.proven_early) {
            let sites = sites.entry(history).or_insert_with(|| {
                let sites = (1..).zip(self.delivery_sites(doc, history));
                HashMap::from_iter(sites.map(|(seen, (message, at))| (message, (seen, at))))
            });
            let Some((seen, at)) = sites.remove(&message) else { continue };
            let flaw = match self.terms.settings.order {
                Order::Fifo => Flaw::BeforeSendersEarlier { message, earlier: missing },
                _ => Flaw::TooEarly { message, missing },
            };
            self.faults.push(Fault { at, history, seen, flaw, follows: None, excused: false });
        }
    }

    fn check_local_deliveries(&mut self, doc: &Doc, is_cut: &dyn Fn(EventIx) -> bool) {
        let pending: usize = self.replicas.values().map(|replica| replica.pending().count()).sum();
        let never_any = pending as u64 == self.tally.messages;
        self.tally.never_delivers_locally = never_any && pending > 0;
        for history in self.network.histories.keys() {
            let last = self.events_of(doc, history).last();
            let ending = match self.network.histories[history].events.end {
                usize::MAX if last.is_some_and(|event| is_cut(event.at)) => Ending::CutLine,
                usize::MAX => Ending::Log,
                _ => Ending::Restart,
            };
            for (message, at) in Vec::from_iter(self.replicas[history].pending()) {
                let came_early = self.network.histories[history].has(message);
                let follows = match self.flawed.get(&message) {
                    Some(&cycle) if came_early => Some(cycle),
                    _ if self.resends.is_shared(self.network.messages[message].id) => {
                        Some(Topic::Unknown(message))
                    }
                    // It may have come back in a snapshot of unknown content.
                    _ if self.replicas[history].set_unknown => {
                        self.replicas[history].applied.taints.first
                    }
                    _ => never_any.then_some(Topic::Recording(Rule::DeliverLocally)),
                };
                self.report(history, at, Flaw::NotDeliveredLocally { message, ending }, follows);
            }
        }
    }

    fn check_final_states(&mut self, doc: &Doc) {
        let mut firsts = HashMap::default();
        for history in self.current(doc) {
            if self.replicas[history].stop().is_some() {
                self.tally.uncompared_states += 1;
                continue;
            }
            let other = *firsts.entry(self.network.histories[history].view.set).or_insert(history);
            let (ours, theirs) = (&self.replicas[history], &self.replicas[other]);
            let mut differing = Vec::new();
            // The same messages touch the same objects, so walking one side's states is enough.
            let _ =
                ours.applied.states.walk_apart(&theirs.applied.states, 0, &mut |object, state| {
                    let object = Index::new(object);
                    let reference = self.references.get(object).and_then(Option::as_ref);
                    if reference.is_some_and(|known| !known.same(doc, state, theirs.state(object)))
                    {
                        differing.push(object);
                    }
                    std::ops::ControlFlow::<()>::Continue(())
                });
            let (ours, theirs) = (ours.applied.taints.clone(), theirs.applied.taints.clone());
            for object in differing {
                let follows = ours.on(object).or(theirs.on(object)).or(ours.first).or(theirs.first);
                if let Some(last) = self.events_of(doc, history).last() {
                    self.report(history, last.at, Flaw::StatesDiffer { object, other }, follows);
                }
            }
        }
    }

    /// Every message that was broadcast.
    fn broadcast_messages(&self, doc: &Doc) -> Bits<MsgIx> {
        let mut sent = Bits::default();
        for (message, held) in self.network.messages.iter() {
            if doc.send_of(held.id).is_some() {
                sent.insert(message);
            }
        }
        sent
    }

    /// The current histories that lack some broadcast message, with how many they lack.
    pub fn lagging(&self, doc: &Doc) -> Vec<(HistoryIx, usize)> {
        let messages = self.network.messages.iter();
        let unsent =
            messages.filter(|(_, held)| held.origin.is_none() && doc.send_of(held.id).is_none());
        let unsent = Vec::from_iter(unsent.map(|(message, _)| message));
        let lacking = self.current(doc).into_iter().map(|index| {
            let history = &self.network.histories[index];
            let strays = unsent.iter().filter(|&&message| history.has(message)).count();
            (index, self.network.messages.len() - unsent.len() - (history.len() as usize - strays))
        });
        Vec::from_iter(lacking.filter(|&(_, lacks)| lacks > 0))
    }

    fn check_eventual_delivery(&mut self, doc: &Doc) {
        let sent = self.broadcast_messages(doc);
        for (history, lacks) in self.lagging(doc) {
            let delivered = &self.network.histories[history].view.delivered;
            let lost = sent.not_in(delivered, MAX_LOST);
            let is_root =
                |&message: &MsgIx| self.network.lacking(history, message).next().is_none();
            let mut roots = Vec::from_iter(lost.iter().copied().filter(is_root));
            roots.extend(lost.first().filter(|_| roots.is_empty()));
            let mut more = (lacks - roots.len()) as u32;
            for message in roots {
                let id = self.network.messages[message].id;
                let Some(send) = doc.send_of(id) else { continue };
                let flaw = Flaw::NeverDelivered { message, more: std::mem::take(&mut more) };
                self.report(history, doc.sends[send].at, flaw, None);
            }
        }
    }
}
