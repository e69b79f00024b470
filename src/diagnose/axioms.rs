//! Wording for the axioms that are about single messages: each is sent once, by one node.

use super::JudgedDoc;
use crate::datatype::Evidence;
use crate::engine::Ending;
use crate::network::{HistoryIx, MsgIx};
use crate::report::{Finding, Focus, Site};
use crate::trace::{EventIx, IdIx, SendIx, SnapshotIx, Step};

impl JudgedDoc<'_> {
    pub(super) fn repeated_broadcast(
        &self,
        history: HistoryIx,
        id: IdIx,
        first: EventIx,
        finding: &mut Finding,
    ) {
        finding.say(
            format!("{} broadcast {} twice", self.node(history), self.doc.spell_id(id)),
            "broadcast again",
            "log a broadcast when the message is made, not each time it is sent or retried",
        );
        finding.related.push(self.site(first, "first broadcast"));
    }

    pub(super) fn repeated_delivery(
        &self,
        history: HistoryIx,
        message: MsgIx,
        finding: &mut Finding,
    ) {
        finding.say(
            format!("{} delivered {} twice", self.node(history), self.msg(message)),
            "delivered again",
            "drop duplicates before applying them; if the library does so itself, log a \
             delivery only when it really applies the message",
        );
        let first = self.delivery(history, message);
        finding.related.extend(first.map(|first| self.site(first, "first delivered")));
    }

    pub(super) fn never_broadcast(
        &self,
        history: HistoryIx,
        message: MsgIx,
        finding: &mut Finding,
    ) {
        finding.say(
            format!(
                "{} delivered {}, which no node broadcast",
                self.node(history),
                self.msg(message)
            ),
            "no broadcast has this id",
            "check that the sender's log is among the inputs and spells the id the same way; \
             for a window of a longer run, or with logs missing, use --partial, and log \
             `state` events to find divergence in it",
        );
    }

    pub(super) fn other_payload(
        &self,
        history: HistoryIx,
        message: MsgIx,
        [at, original]: [EventIx; 2],
        finding: &mut Finding,
    ) {
        finding.say(
            format!(
                "{} delivered {} with a changed payload",
                self.node(history),
                self.msg(message)
            ),
            "what was delivered",
            "the message changed on its way: look at how it is encoded and decoded, and \
             whether it is modified after it is sent",
        );
        let ops = |event| self.step_at(event).into_iter().flat_map(|s| self.doc.ops_at(s).iter());
        let pairs = ops(at).zip(ops(original));
        let focus =
            Focus::Op(pairs.take_while(|&(one, other)| self.doc.same_op(one, other)).count());
        let is_broadcast = matches!(self.step_at(original), Some(Step::Broadcast(_)));
        let label = if is_broadcast { "what was broadcast" } else { "what was delivered before" };
        finding.site.focus = focus;
        finding.related.push(Site { focus, ..self.site(original, label) });
    }

    pub(super) fn no_such_snapshot(
        &self,
        history: HistoryIx,
        snapshot: SnapshotIx,
        finding: &mut Finding,
    ) {
        let (node, snapshot) = (self.node(history), self.doc.spell_snapshot(snapshot));
        finding.say(
            format!("{node} merged snapshot {snapshot}, which no node took"),
            "no snapshot has this id",
            "log a `snapshot` event with this id where the state is saved or sent; for a \
             window of a longer run, or with logs missing, use --partial, and log \
             `state` events to find divergence in it",
        );
    }

    pub(super) fn not_delivered_locally(
        &self,
        history: HistoryIx,
        message: MsgIx,
        ending: Ending,
        none_is: bool,
        finding: &mut Finding,
    ) {
        let (how, help) = match ending {
            _ if none_is => (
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

    pub(super) fn shared_id(
        &self,
        history: HistoryIx,
        message: MsgIx,
        first: SendIx,
        finding: &mut Finding,
    ) {
        let (first, node) = (self.doc.sends[first], self.node(history));
        let (id, other) = (self.msg(message), self.doc.spell_node(first.node));
        let events = self.execution.events_of(self.doc, history);
        let (message, help) = match first.node == self.execution.network.histories[history].node {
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
                "store the counter behind the ids before sending, or take a new actor id at \
                 every start",
            ),
        };
        finding.say(message, format!("{node} uses the id again"), help);
        finding.related.push(self.site(first.at, &format!("{other} uses the id")));
    }

    pub(super) fn shared_snapshot_id(&self, snapshot: SnapshotIx, finding: &mut Finding) {
        finding.say(
            format!("two snapshots have the id {}", self.doc.spell_snapshot(snapshot)),
            "the id is used again",
            "give every snapshot its own id, such as the node's name and a counter",
        );
        let first = self.doc.taken(snapshot);
        finding.related.extend(first.map(|first| self.site(first.at, "first used")));
    }
}
