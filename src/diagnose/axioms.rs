//! Wording for faults of the network: the axioms that need no state, and delivery order.

use super::Scene;
use crate::check::{Awaited, Ending, Fault, Flaw, Wait, source};
use crate::network::{HistoryIx, MsgIx};
use crate::report::{ChainStep, Finding, Focus, Site};
use crate::text::count;
use crate::trace::{EventIx, Step};

impl Scene<'_> {
    pub(super) fn describe_network_fault(&self, fault: &Fault, finding: &mut Finding) {
        let (history, node) = (fault.history, self.node(fault.history));
        match fault.flaw {
            Flaw::RepeatedBroadcast { id, first } => {
                finding.say(
                    format!("{node} broadcast {} twice", self.doc.spell_id(id)),
                    "broadcast again",
                    "log a broadcast when the message is made, not each time it is sent or retried",
                );
                finding.related.push(self.site(first, "first broadcast"));
            }
            Flaw::RepeatedDelivery { message } => {
                finding.say(
                    format!("{node} delivered {} twice", self.msg(message)),
                    "delivered again",
                    "drop duplicates before applying them; if the library does so itself, log a \
                     delivery only when it really applies the message",
                );
                let first = self.delivery(history, message);
                finding.related.extend(first.map(|first| self.site(first, "first delivered")));
            }
            Flaw::NeverBroadcast { message } => finding.say(
                format!("{node} delivered {}, which no node broadcast", self.msg(message)),
                "no broadcast has this id",
                "check that the sender's log is among the inputs and spells the id the same way; \
                 for a window of a longer run, or with logs missing, use --partial",
            ),
            Flaw::OtherPayload { message, original } => {
                finding.say(
                    format!("{node} delivered {} with a changed payload", self.msg(message)),
                    "what was delivered",
                    "the message changed on its way: look at how it is encoded and decoded, and \
                     whether it is modified after it is sent",
                );
                finding.site.focus = Focus::Op(self.first_changed_op(fault.at, original));
                let label = match self.step_at(original) {
                    Some(Step::Broadcast(_)) => "what was broadcast",
                    _ => "what was delivered before",
                };
                finding
                    .related
                    .push(Site { focus: finding.site.focus, ..self.site(original, label) });
            }
            Flaw::NoSuchSnapshot { snapshot } => finding.say(
                format!("{node} merged snapshot {}, which no node took", self.snapshot(snapshot)),
                "no snapshot has this id",
                "log a `snapshot` event with this id where the state is saved or sent; for a \
                 window of a longer run, or with logs missing, use --partial",
            ),
            Flaw::NotDeliveredLocally { message, ending } => {
                self.not_delivered_locally(history, message, ending, finding);
            }
            Flaw::SharedId { message, first } => {
                let first = self.doc.sends[first];
                let (id, other) = (self.msg(message), self.doc.spell_node(first.node));
                let events = self.run.events_of(self.doc, history);
                let (message, help) = match first.node == self.run.network.histories[history].node {
                    false => (
                        format!("{other} and {node} both broadcast a message with the id {id}"),
                        "give every replica an actor, client or session id of its own; a copied \
                         configuration or a cloned state shares one",
                    ),
                    true if events.iter().any(|event| event.at == first.at) => (
                        format!("{node} broadcast two different messages with the id {id}"),
                        "advance the counter behind the ids with every broadcast",
                    ),
                    true => (
                        format!("{node} used the message id {id} again after a restart"),
                        "store the counter behind the ids before sending, or take a new actor id \
                         at every start",
                    ),
                };
                finding.say(message, format!("{node} uses the id again"), help);
                finding.related.push(self.site(first.at, format!("{other} uses the id")));
            }
            Flaw::SharedSnapshotId { snapshot } => {
                finding.say(
                    format!("two snapshots have the id {}", self.snapshot(snapshot)),
                    "the id is used again",
                    "give every snapshot its own id, such as the node's name and a counter",
                );
                let first = self.doc.taken(snapshot);
                finding.related.extend(first.map(|first| self.site(first.at, "first used")));
            }
            Flaw::TooEarly { message, missing } => {
                self.too_early(history, message, missing, finding);
                self.add_chain(missing, message, finding);
            }
            Flaw::BeforeSendersEarlier { message, earlier } => {
                self.too_early(history, message, earlier, finding);
                finding.help += "; the run declares `fifo` order";
                self.add_chain(earlier, message, finding);
            }
            Flaw::BeforeDep { message, dep } => {
                let (early, needed) = (self.msg(message), self.doc.spell_id(dep));
                finding.say(
                    format!("{node} delivered {early} before {needed}, which is among its `deps`"),
                    format!("{needed} is not delivered yet"),
                    format!("hold {early} back until all its dependencies are delivered"),
                );
                finding.related.extend(self.send_of(message).map(|send| Site {
                    focus: Focus::Field("deps"),
                    ..self.site(send.at, format!("depends on {needed}"))
                }));
                if self.doc.send_of(dep).is_none() {
                    let text = format!("no broadcast has the id {needed}");
                    finding.explanation.push(self.point("never_delivered", text, &[]));
                }
                let late = self.run.message(dep).and_then(|dep| self.delivery(history, dep));
                finding.related.extend(late.map(|late| self.site(late, "delivered only here")));
            }
            Flaw::TooLate { message, overtaken_by } => {
                let (late, early) = (self.msg(message), self.msg(overtaken_by));
                finding.say(
                    format!("{node} delivered {late} after {early}, which it happens before"),
                    "delivered too late",
                    format!("hold {early} back at {node} until {late} has been delivered"),
                );
                let before = self.delivery(history, overtaken_by);
                finding.related.extend(before.map(|at| self.site(at, "delivered too early")));
                self.add_chain(message, overtaken_by, finding);
            }
            Flaw::Cycle { ref waits } => self.cycle(waits, finding),
            Flaw::NeverDelivered { message, .. } => {
                finding.site.node = self.doc.node_name(self.run.network.histories[history].node);
                finding.say(
                    format!("{} never reaches {node}", self.msg(message)),
                    format!("{node} does not deliver this"),
                    "let the replicas finish exchanging messages before the run ends, and resend \
                     what a partition or a restart has lost",
                );
            }
            _ => {}
        }
    }

    fn add_chain(&self, earlier: MsgIx, later: MsgIx, finding: &mut Finding) {
        let links = self.run.network.chain(earlier, later).unwrap_or_default();
        let (steps, sites) = self.chain(&links);
        finding.chain = steps;
        finding.related.extend(sites);
    }

    fn too_early(&self, history: HistoryIx, message: MsgIx, missing: MsgIx, finding: &mut Finding) {
        let (node, early, needed) = (self.node(history), self.msg(message), self.msg(missing));
        finding.say(
            format!("{node} delivered {early} without first delivering {needed}"),
            format!("{node} does not have {needed} yet"),
            format!(
                "hold {early} back at {node} until {needed} has been delivered; if the library \
                 buffers it, log the delivery when it is applied, not when it arrives"
            ),
        );
        match self.delivery(history, missing) {
            Some(late) => {
                finding.related.push(self.site(late, format!("{needed} comes only here")))
            }
            None => {
                let text = format!("{node} never delivers {needed}");
                finding.explanation.push(self.point("never_delivered", text, &[]));
            }
        }
    }

    fn not_delivered_locally(
        &self,
        history: HistoryIx,
        message: MsgIx,
        ending: Ending,
        finding: &mut Finding,
    ) {
        let (how, help) = match ending {
            _ if self.run.tally.never_delivers_locally => (
                "but never delivered it to itself",
                "no broadcast in this trace is ever delivered locally: if the sender applies its \
                 own operations at once, pass --local-delivery implicit or put \
                 \"local_delivery\":\"implicit\" in the header",
            ),
            Ending::Log => (
                "but never delivered it to itself",
                "log a `deliver` when a node applies its own operation; if the log was cut before \
                 that, use --partial",
            ),
            Ending::Restart => (
                "and restarted before delivering it to itself",
                "a crash can do this; make sure that the node gets its own message back afterwards",
            ),
            Ending::CutLine => (
                "and its log is cut off before it delivers it to itself",
                "the delivery was probably lost with the end of the log",
            ),
        };
        let sentence = format!("{} broadcast {} {how}", self.node(history), self.msg(message));
        finding.say(sentence, "no local delivery follows", help);
    }

    fn cycle(&self, waits: &[Wait], finding: &mut Finding) {
        const SHOWN: usize = 8;
        let words = |awaited| match awaited {
            Awaited::Broadcast(id) => ("delivered", "broadcast", self.doc.spell_id(id)),
            Awaited::Snapshot(id) => ("merged", "took", format!("snapshot {}", self.snapshot(id))),
        };
        let (node, (got, made, what)) = (self.node(waits[0].history), words(waits[0].awaited));
        match waits.len() {
            1 => finding.say(
                format!("{node} {got} {what} before it {made} it"),
                format!("{got} first"),
                "log the broadcast or snapshot first; if the lines are out of order, number them \
                 with `seq`",
            ),
            steps => finding.say(
                format!(
                    "{node} {got} {what}, which comes about only as a result of that: \
                     happens-before has a cycle of {}",
                    count(steps, "step")
                ),
                "on a cycle",
                "no run can do this: some node's lines are out of order (number them with `seq`), \
                 or an id is used for two messages",
            ),
        }
        for (index, wait) in waits.iter().enumerate().rev().take(SHOWN) {
            let released = waits[(index + waits.len() - 1) % waits.len()].awaited;
            let Some((_, then)) = source(self.doc, released) else { continue };
            let (node, (got, _, earlier)) = (self.node(wait.history), words(wait.awaited));
            let (_, made, later) = words(released);
            let (first, second) = (self.line(wait.at), self.line(then));
            let reason =
                format!("{node} {got} {earlier} on {first}, then {made} {later} on {second}");
            finding.related.push(self.site(wait.at, format!("{node} {got} {earlier}")));
            finding.related.push(self.site(then, format!("then {node} {made} {later}")));
            finding.chain.push(ChainStep { earlier, later, node, reason });
        }
    }

    /// The index of the first operation in which two events' payloads differ.
    fn first_changed_op(&self, one: EventIx, other: EventIx) -> usize {
        let ops = |event| self.step_at(event).into_iter().flat_map(|s| self.doc.ops_at(s).iter());
        let pairs = ops(one).zip(ops(other));
        pairs.take_while(|&(one, other)| self.doc.same_op(one, other)).count()
    }
}
