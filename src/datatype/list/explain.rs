//! Wording a list's wrong reads, and the constraints that no order can meet.

use super::order::Constraint;
use super::reference::{List, State};
use crate::datatype::explain::Explain;
use crate::datatype::sequence::explain::{add_deleted_anchor, add_differences, align, reused_id};
use crate::datatype::{Attempt, Evidence, Listed, Misread, Objection, Objects};
use crate::network::HistoryIx;
use crate::report::{Finding, PointKind};
use crate::rule::Rule;
use crate::text::brief;
use crate::trace::{Doc, ObjectIx, OpIx, ReadIx, SlotIx};

impl Explain for List {
    fn wrong_read(&self, misread: &Misread, state: &State, finding: &mut Finding) {
        if let Some(sides) = align(misread, self.elements(misread.evidence.doc(), state), finding) {
            add_differences(misread, &sides, None, finding);
        }
    }

    fn failed(&self, attempt: &Attempt, finding: &mut Finding) -> bool {
        add_deleted_anchor(attempt, finding)
    }

    fn listed(&self, objects: &Objects, state: &State) -> Vec<Listed> {
        let visible = self.elements(objects.doc, state).into_iter();
        let inserts = visible.filter_map(|(slot, _)| objects.doc.creator(self.object, slot));
        Vec::from_iter(inserts.map(|op| Listed { op, is_visible: true }))
    }

    fn clash(&self, doc: &Doc, applied: &[OpIx]) -> Option<[OpIx; 2]> {
        reused_id(doc, applied)
    }

    fn is_unrelated(&self, _: &Doc, _: [&[u8]; 2], _: &[Vec<OpIx>]) -> bool {
        false
    }
}

/// No order of the object's elements meets all these constraints.
pub(super) struct NoOrder {
    pub object: ObjectIx,
    pub constraints: Vec<Constraint>,
}

impl Objection for NoOrder {
    fn rule(&self) -> Rule {
        Rule::ListOrder
    }

    fn explain(&self, evidence: &dyn Evidence, _: HistoryIx, finding: &mut Finding) {
        let of = evidence.doc().of(self.object);
        finding.say(
            format!("no one order of the elements{of} explains the reads and inserts"),
            "this cannot be reconciled with the rest",
            "once two elements have an order, every replica must keep it, even after the \
             elements between them are deleted",
        );
        for &constraint in &self.constraints {
            match constraint {
                Constraint::Read { read, first, second } => {
                    self.add_read(evidence, read, [first, second], finding);
                }
                Constraint::After { element } => self.add_insert(evidence, element, None, finding),
                Constraint::Beside { element, other } => {
                    self.add_insert(evidence, element, Some(other), finding);
                }
            }
        }
    }

    fn rests_on(&self, doc: &Doc) -> (Vec<ReadIx>, Vec<OpIx>) {
        let (mut reads, mut ops) = (Vec::new(), Vec::new());
        for &constraint in &self.constraints {
            match constraint {
                Constraint::Read { read, .. } => reads.push(read),
                Constraint::After { element } | Constraint::Beside { element, .. } => {
                    ops.extend(doc.creator(self.object, element));
                }
            }
        }
        (reads, ops)
    }
}

impl NoOrder {
    fn add_read(&self, evidence: &dyn Evidence, read: ReadIx, pair: [SlotIx; 2], to: &mut Finding) {
        let Some((history, at)) = evidence.read_at(read) else { return };
        let [first, second] = pair.map(|slot| brief(evidence.doc().slot_value(self.object, slot)));
        let order = format!("{first} before {second}");
        let text = format!("{} read {order} on {}", evidence.node(history), evidence.line(at));
        to.explanation.push(evidence.point(PointKind::Order, text, &[at]));
        to.related.push(evidence.site(at, &order));
    }

    fn add_insert(
        &self,
        evidence: &dyn Evidence,
        new: SlotIx,
        seen: Option<SlotIx>,
        to: &mut Finding,
    ) {
        let doc = evidence.doc();
        let value = |slot| brief(doc.slot_value(self.object, slot));
        let Some(op) = doc.creator(self.object, new) else { return };
        let (send, after) = (doc.sent(op), doc.ops[op].action.anchor());
        let place =
            after.map_or("at the head".into(), |left| format!("right after {}", value(left)));
        let seen = seen.map(value).map(|other| match after {
            Some(_) => format!(" and could see {other}, so that is not between them"),
            None => format!(" and could see {other}, so that comes later"),
        });
        let (author, line, new) = (doc.spell_node(send.node), evidence.line(send.at), value(new));
        let text = format!("{author} inserted {new} {place} on {line}{}", seen.unwrap_or_default());
        to.explanation.push(evidence.point(PointKind::Order, text, &[send.at]));
        to.related.push(evidence.op_site(op, &format!("{new} goes {place}")));
    }
}
