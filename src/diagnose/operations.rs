//! Wording for operations that should not have been sent, cannot be applied, or miss their mark.

use std::ops::Range;

use super::JudgedDoc;
use crate::collections::Sort;
use crate::datatype::{Attempt, Evidence, Failure};
use crate::engine::ViolationKind;
use crate::network::{HistoryIx, MsgIx, Prefix};
use crate::report::{Finding, Focus, PointKind};
use crate::text::{listed, shorten};
use crate::trace::*;

/// How many of the objects that a failed delivery touches are examined.
const MAX_OBJECTS: usize = 8;

impl JudgedDoc<'_> {
    fn created_id(&self, op: OpIx) -> String {
        self.doc.created_id(op).map(|id| self.doc.spell_id(id)).unwrap_or_default()
    }

    pub(super) fn misnamed(
        &self,
        history: HistoryIx,
        message: MsgIx,
        op: OpIx,
        finding: &mut Finding,
    ) {
        let (node, message, own) = (self.node(history), self.msg(message), self.created_id(op));
        finding.say(
            format!("{node} broadcast {message} with an `op` whose id is {own}, not the message's"),
            "this id differs from the message id",
            "an operation with an id of its own belongs in `ops`: write \"ops\":[{…}] for \"op\":{…}",
        );
        finding.site.focus = self.op_site(op, "").focus;
    }

    pub(super) fn reused_id(
        &self,
        history: HistoryIx,
        op: OpIx,
        first: OpIx,
        finding: &mut Finding,
    ) {
        let (node, what) =
            (self.node(history), self.doc.ops[op].action.kind.operations().id_noun());
        let (earlier, held) = (self.doc.sent(first), &self.execution.network.histories[history]);
        let is_same_history =
            self.execution.events_of(self.doc, history).iter().any(|e| e.at == earlier.at);
        let help = match earlier.node == held.node {
            false => "give every replica an actor id of its own",
            true if is_same_history => "advance the counter behind the ids with every operation",
            true => {
                "the node restarted in between: restore the counter behind the ids with the state, \
                 counting deleted elements too"
            }
        };
        let message =
            format!("{node} used the {what} {} again, in {}", self.created_id(op), self.op(op));
        finding.say(message, format!("the {what} is not new"), help);
        finding.site.focus = self.op_site(op, "").focus;
        finding.related.push(self.op_site(first, "first used here"));
    }

    pub(super) fn stuck(
        &self,
        history: HistoryIx,
        message: MsgIx,
        op: OpIx,
        failure: &Failure,
        finding: &mut Finding,
    ) {
        let (node, message) = (self.node(history), self.msg(message));
        finding.say(
            format!("{node} delivered {message}, but cannot apply {}", self.op(op)),
            "the reference fails here",
            "deliver an operation only after those that it refers to; this history's later \
             states are not judged",
        );
        self.add_failure(history, op, failure, finding);
    }

    /// Why the reference could not apply `op` at `history`.
    pub(super) fn add_failure(
        &self,
        history: HistoryIx,
        op: OpIx,
        failure: &Failure,
        finding: &mut Finding,
    ) {
        let (node, object) = (self.node(history), self.doc.ops[op].object);
        let why = match failure {
            Failure::NoElement(slot) => {
                format!("its list has no element {}", self.doc.spell_slot(object, *slot))
            }
            Failure::Other(why) => why.to_string(),
            Failure::Unknown(_) => return,
        };
        let text = format!("{node} cannot apply {}: {why}", self.op_on_line(op));
        finding.explanation.push(self.point(PointKind::CannotApply, text, &[self.doc.sent(op).at]));
        finding.related.push(self.op_site(op, &format!("{node} cannot apply this")));
        let Failure::NoElement(slot) = *failure else { return };
        let sender =
            self.message_with(op).and_then(|sent| self.execution.network.messages[sent].origin);
        match self.doc.creator(object, slot).zip(sender.filter(|&sender| sender != history)) {
            Some((creator, sender)) if self.op_delivery(sender, creator).is_some() => {
                self.add_non_commuting([creator, op], [sender, history], finding);
            }
            _ if finding.explanation.iter().any(|point| point.kind == PointKind::Element) => {}
            _ => self.add_whereabouts(history, object, slot, finding),
        }
    }

    pub(super) fn find_element(
        &self,
        history: HistoryIx,
        object: ObjectIx,
        slot: SlotIx,
        finding: &mut Finding,
    ) {
        let (node, element) = (self.node(history), self.doc.spell_slot(object, slot));
        let Some(creator) = self.doc.creator(object, slot) else {
            let text = format!("no operation{} inserts {element}", self.doc.of(object));
            finding.explanation.push(self.point(PointKind::Element, text, &[]));
            return self.add_lookalike_element(object, slot, finding);
        };
        let (inserted, delivery) = (self.doc.sent(creator).at, self.op_delivery(history, creator));
        let fate =
            delivery.map_or("never delivers".into(), |at| format!("delivers only {}", self.by(at)));
        let text = format!("{element} is inserted on {}, which {node} {fate}", self.line(inserted));
        let events = Vec::from_iter([inserted].into_iter().chain(delivery));
        finding.explanation.push(self.point(PointKind::Element, text, &events));
        finding.related.push(self.op_site(creator, &format!("{element} is inserted here")));
    }

    pub(super) fn error(
        &self,
        history: HistoryIx,
        text: ValueIx,
        at: EventIx,
        finding: &mut Finding,
    ) {
        let text = String::from_utf8_lossy(self.doc.values.get(text));
        finding.say(
            format!("the implementation failed at {}: {}", self.node(history), shorten(&text, 300)),
            "the error",
            "a CRDT must be able to make every legal edit and apply every delivered message",
        );
        finding.site.focus = Focus::Field("error");
        let (before, attempted) = self.attempted(history, at);
        let ops =
            attempted.iter().flat_map(|&message| self.execution.ops_of(self.doc, message).iter());
        let mut ops = Vec::from_iter(ops);
        ops.order_by_key(|&op| self.doc.ops[op].object);
        let by_object =
            ops.chunk_by(|&one, &next| self.doc.ops[one].object == self.doc.ops[next].object);
        for ops in by_object.take(MAX_OBJECTS) {
            let object = self.doc.ops[ops[0]].object;
            let Some(reference) = self.execution.references.get(object) else { continue };
            let applied = &self.ops_in(before, object);
            if reference.failed(&Attempt { evidence: self, history, ops, applied }, finding) {
                return;
            }
        }
        let sent = self.step_at(at).and_then(|step| self.doc.send_of(self.doc.delivered_by(step)?));
        let op = sent.and_then(|send| self.doc.sends[send].ops.iter().next());
        finding.related.extend(op.map(|op| self.op_site(op, "it was applying this")));
    }

    /// What `history` had delivered before the event `at`, and the messages which that delivers.
    fn attempted(&self, history: HistoryIx, at: EventIx) -> (Prefix, Vec<MsgIx>) {
        let network = &self.execution.network;
        let positions = match self.step_at(at) {
            Some(Step::Merge(_)) => {
                let merge = network.histories[history].merges.iter().find(|merge| merge.at == at);
                merge.map(|merge| merge.positions.clone())
            }
            step => {
                let id = step.and_then(|step| self.doc.delivered_by(step));
                let message = id.and_then(|id| self.execution.message(id));
                let position = message
                    .and_then(|own| network.log(network.whole(history)).position(|m| m == own));
                position.map(|position| position as u32..position as u32 + 1)
            }
        };
        let Range { start, end } = positions.unwrap_or_default();
        (Prefix { history, len: start }, network.log_from(Prefix { history, len: end }, start))
    }

    pub(super) fn edit_lost(
        &self,
        history: HistoryIx,
        send: SendIx,
        read: ReadIx,
        expected: Option<&[u8]>,
        finding: &mut Finding,
    ) {
        let (doc, node, Read { object, value, .. }) =
            (self.doc, self.node(history), self.doc.reads[read]);
        let edits = &doc.edits[&send];
        let asked =
            listed(edits.iter().map(|&edit| edit.kind.operations().edit_words(doc, edit)), 4);
        let outcome = expected
            .map_or("which the value before does not allow", |_| "but then read something else");
        finding.say(
            format!("{node} was asked to {asked}, {outcome}"),
            "the edit",
            "the operation does not do what the user asked: check how an edit becomes an \
             operation (the unit of an index, tombstones, the tags removed) and that new ids are \
             above all ids seen",
        );
        finding.site.focus = Focus::Field(if edits.len() == 1 { "edit" } else { "edits" });
        let after = self.execution.reads[read];
        finding.related.extend(after.map(|site| self.site(site.at, "the read after it")));
        if let (Some(expected), Some(value)) = (expected, value) {
            finding.diff =
                Some(self.diff(object, [("expected", expected), ("read", doc.shown.get(value))]));
        }
        let mut at_broadcast =
            self.violations.iter().filter(|other| other.at == doc.sends[send].at);
        finding.explanation.extend(at_broadcast.find_map(|other| {
            let ViolationKind::OfOp { objection, .. } = &other.kind else { return None };
            objection.lost_edit(self, history)
        }));
    }
}
