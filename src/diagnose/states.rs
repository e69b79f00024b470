//! Wording for faults that show in a state: invalid operations, failures, lost edits, list order.

use super::Scene;
use crate::check::{Constraint, Fault, Flaw};
use crate::datatype::{Failure, Objection};
use crate::network::HistoryIx;
use crate::report::{Finding, Focus};
use crate::text::{brief, listed, shorten};
use crate::trace::*;

impl Scene<'_> {
    pub(super) fn describe_state_fault(&mut self, fault: &Fault, finding: &mut Finding) {
        let (history, node) = (fault.history, self.node(fault.history));
        if let Flaw::Misnamed { op, .. }
        | Flaw::ReusedId { op, .. }
        | Flaw::Invalid { op, .. }
        | Flaw::IdBelow { op, .. } = fault.flaw
        {
            finding.site.focus = self.op_site(op, "").focus;
        }
        match fault.flaw {
            Flaw::Misnamed { message, op } => finding.say(
                format!(
                    "{node} broadcast {} with an `op` whose id is {}, not the message's",
                    self.msg(message),
                    self.created_id(op)
                ),
                "this id differs from the message id",
                "an operation with an id of its own belongs in `ops`: write \"ops\":[{…}] for \
                 \"op\":{…}",
            ),
            Flaw::ReusedId { op, first, .. } => self.reused_id(history, op, first, finding),
            Flaw::Invalid { op, ref objection, .. } => {
                self.invalid(history, op, objection, finding)
            }
            Flaw::IdBelow { op, top } => {
                let object = self.doc.ops[op].object;
                finding.say(
                    format!(
                        "{node} broadcast {}, though its list holds {}, which is no smaller",
                        self.op(op),
                        self.slot(object, top)
                    ),
                    "this id is too small",
                    "use Lamport timestamps: move the counter past every id received; as it is, \
                     replicas converge but the element can land in the wrong place",
                );
                let greater = self.doc.objects[object].slots[top].creator;
                finding.related.extend(greater.map(|op| self.op_site(op, "already in the list")));
            }
            Flaw::Stuck { message, op, ref failure } => {
                finding.say(
                    format!(
                        "{node} delivered {}, but cannot apply {}",
                        self.msg(message),
                        self.op(op)
                    ),
                    "the reference fails here",
                    "deliver an operation only after those that it refers to; this history's \
                     later states are not judged",
                );
                self.add_failure(history, op, failure, finding);
            }
            Flaw::Error { text } => {
                let text = String::from_utf8_lossy(self.doc.values.get(text));
                let text = shorten(&text, 300);
                finding.say(
                    format!("the implementation failed at {node}: {text}"),
                    "the error",
                    "a CRDT must be able to make every legal edit and apply every delivered message",
                );
                finding.site.focus = Focus::Field("error");
                if let Some(id) =
                    self.step_at(fault.at).and_then(|step| self.doc.delivered_by(step))
                {
                    let sent = self.doc.send_of(id).map(|send| self.doc.sends[send]);
                    let op = sent.and_then(|send| send.ops.iter().next());
                    finding.related.extend(op.map(|op| self.op_site(op, "it was applying this")));
                }
            }
            Flaw::WrongRead { read, .. } => self.wrong_read(read, finding),
            Flaw::ReadsDiffer { read, other, digests } => {
                self.reads_differ(read, other, digests, finding)
            }
            Flaw::StatesDiffer { object, other } => {
                finding.say(
                    format!(
                        "{} and {node} delivered the same messages, but their reference states{} differ",
                        self.node(other),
                        self.of(object)
                    ),
                    format!("{node} ends here"),
                    "operations that do not commute were applied in different orders",
                );
                let last = self.run.events_of(self.doc, other).last();
                let label = format!("{} ends here", self.node(other));
                finding.related.extend(last.map(|last| self.site(last.at, label)));
                self.add_state_difference(object, other, history, finding);
            }
            Flaw::EditLost { send, read, ref expected } => {
                self.edit_lost(history, send, read, expected.as_deref(), finding);
            }
            Flaw::NoListOrder { object, ref constraints } => {
                finding.say(
                    format!(
                        "no one order of the elements{} explains the reads and inserts",
                        self.of(object)
                    ),
                    "this cannot be reconciled with the rest",
                    "once two elements have an order, every replica must keep it, even after the \
                     elements between them are deleted",
                );
                for &constraint in constraints {
                    self.add_constraint(object, constraint, finding);
                }
            }
            _ => {}
        }
    }

    fn created_id(&self, op: OpIx) -> String {
        let Op { object, action } = self.doc.ops[op];
        action.creates().map(|slot| self.slot(object, slot)).unwrap_or_default()
    }

    fn reused_id(&self, history: HistoryIx, op: OpIx, first: OpIx, finding: &mut Finding) {
        let is_tag = matches!(self.doc.ops[op].action, Action::Add { .. });
        let (node, what) = (self.node(history), if is_tag { "tag" } else { "element id" });
        let (earlier, held) = (self.sent(first), &self.run.network.histories[history]);
        let is_same_history =
            self.run.events_of(self.doc, history).iter().any(|e| e.at == earlier.at);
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
        finding.related.push(self.op_site(first, "first used here"));
    }

    fn invalid(&self, history: HistoryIx, op: OpIx, objection: &Objection, finding: &mut Finding) {
        let (node, Op { object, action }) = (self.node(history), self.doc.ops[op]);
        let tags = |first: &[SlotIx], all: usize| {
            let names = first.iter().take(6).map(|&tag| self.slot(object, tag));
            listed(names.chain(std::iter::repeat(String::new())).take(all), first.len().min(6))
        };
        match (objection, action) {
            (&Objection::NoElement(slot), _) => {
                let element = self.slot(object, slot);
                finding.say(
                    format!(
                        "{node} broadcast {}, but its list has no element {element}",
                        self.op(op)
                    ),
                    format!("refers to {element}"),
                    "an operation may refer only to elements that its sender has delivered; check \
                     that deliveries are logged before the edits that build on them",
                );
                self.add_whereabouts(history, object, slot, finding);
            }
            (Objection::OtherTags(held, all), Action::Remove { tags: named, .. }) => finding.say(
                format!(
                    "{node} broadcast {} with the tags {}, but held {}",
                    self.op(op),
                    tags(&self.doc.tags[named], named.len()),
                    tags(held, *all)
                ),
                "not the tags that the sender has observed",
                "a remove must name exactly the value's live tags at its sender; leave `tags` out \
                 if the implementation keeps them differently",
            ),
            (Objection::Other(why), _) => finding.say(
                format!("{node} may not broadcast {}: {why}", self.op(op)),
                "not valid in the sender's state",
                "",
            ),
            _ => {}
        }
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
                format!("its list has no element {}", self.slot(object, *slot))
            }
            Failure::Other(why) => why.to_string(),
            Failure::UnknownTags => return,
        };
        let text = format!("{node} cannot apply {}: {why}", self.op_on_line(op));
        finding.explanation.push(self.point("cannot_apply", text, &[self.sent(op).at]));
        finding.related.push(self.op_site(op, format!("{node} cannot apply this")));
        let Failure::NoElement(slot) = *failure else { return };
        let creator = self.doc.objects[object].slots[slot].creator;
        let sender = self.message_with(op).and_then(|sent| self.run.network.messages[sent].origin);
        match creator.zip(sender.filter(|&sender| sender != history)) {
            Some((creator, sender)) if self.op_delivery(sender, creator).is_some() => {
                self.add_non_commuting([creator, op], [sender, history], finding);
            }
            _ if finding.explanation.iter().any(|point| point.kind == "element") => {}
            _ => self.add_whereabouts(history, object, slot, finding),
        }
    }

    /// Where an element is that `history` does not have.
    fn add_whereabouts(
        &self,
        history: HistoryIx,
        object: ObjectIx,
        slot: SlotIx,
        finding: &mut Finding,
    ) {
        let (node, element) = (self.node(history), self.slot(object, slot));
        let Some(creator) = self.doc.objects[object].slots[slot].creator else {
            let text = format!("no operation{} inserts {element}", self.of(object));
            finding.explanation.push(self.point("element", text, &[]));
            return self.add_lookalike_element(object, slot, finding);
        };
        let (inserted, delivery) = (self.sent(creator).at, self.op_delivery(history, creator));
        let fate =
            delivery.map_or("never delivers".into(), |at| format!("delivers only {}", self.by(at)));
        let text = format!("{element} is inserted on {}, which {node} {fate}", self.line(inserted));
        let events = Vec::from_iter([inserted].into_iter().chain(delivery));
        finding.explanation.push(self.point("element", text, &events));
        finding.related.push(self.op_site(creator, format!("{element} is inserted here")));
    }

    fn edit_lost(
        &self,
        history: HistoryIx,
        send: SendIx,
        read: ReadIx,
        expected: Option<&[u8]>,
        finding: &mut Finding,
    ) {
        let (node, Read { object, value, .. }) = (self.node(history), self.doc.reads[read]);
        let edit = match self.doc.edits[&send].map(|value| self.value(value)) {
            Edit::Insert { index, value } => format!("insert {value} at index {index}"),
            Edit::Delete { index } => format!("delete at index {index}"),
            Edit::Add(value) => format!("add {value}"),
            Edit::Remove(value) => format!("remove {value}"),
            Edit::Count(by) => format!("change the count by {by}"),
        };
        let outcome = expected
            .map_or("which the value before does not allow", |_| "but then read something else");
        finding.say(
            format!("{node} was asked to {edit}, {outcome}"),
            "the edit",
            "the operation does not do what the user asked: check how an edit becomes an \
             operation (the unit of an index, tombstones, the tags removed) and that new ids are \
             above all ids seen",
        );
        finding.site.focus = Focus::Field("edit");
        finding
            .related
            .extend(self.run.reads[read].map(|site| self.site(site.at, "the read after it")));
        if let (Some(expected), Some(value)) = (expected, value) {
            let sides = [("expected", expected), ("read", self.doc.shown.get(value))];
            finding.diff = Some(self.diff(object, sides));
        }
        let low_id = self.run.faults.iter().find_map(|fault| match fault.flaw {
            Flaw::IdBelow { op, top } if fault.at == self.doc.sends[send].at => Some((op, top)),
            _ => None,
        });
        finding.explanation.extend(low_id.map(|(op, top)| {
            let (id, top) = (self.created_id(op), self.slot(object, top));
            let text = format!(
                "the new id {id} is not above {top}, which {node} had, and RGA moves an insert \
                 past greater ids"
            );
            self.point("low_id", text, &[])
        }));
    }

    fn add_constraint(&self, object: ObjectIx, constraint: Constraint, finding: &mut Finding) {
        let value = |slot| brief(self.doc.slot_value(object, slot));
        let (element, other) = match constraint {
            Constraint::Read { read, first, second } => {
                let Some(site) = self.run.reads[read] else { return };
                let order = format!("{} before {}", value(first), value(second));
                let text = format!(
                    "{} read {order} on {}",
                    self.node(site.after.history),
                    self.line(site.at)
                );
                finding.explanation.push(self.point("order", text, &[site.at]));
                return finding.related.push(self.site(site.at, order));
            }
            Constraint::After { element } => (element, None),
            Constraint::Beside { element, other } => (element, Some(other)),
        };
        let Some(op) = self.doc.objects[object].slots[element].creator else { return };
        let Action::Insert { after, .. } = self.doc.ops[op].action else { return };
        let (send, place) = (
            self.sent(op),
            after.map_or("at the head".into(), |a| format!("right after {}", value(a))),
        );
        let (author, line) = (self.doc.spell_node(send.node), self.line(send.at));
        let seen = other.map(value).map(|other| match after {
            Some(_) => format!(" and could see {other}, so that is not between them"),
            None => format!(" and could see {other}, so that comes later"),
        });
        let text = format!(
            "{author} inserted {} {place} on {line}{}",
            value(element),
            seen.unwrap_or_default()
        );
        finding.explanation.push(self.point("order", text, &[send.at]));
        finding.related.push(self.op_site(op, format!("{} goes {place}", value(element))));
    }
}
