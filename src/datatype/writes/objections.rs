//! The rules of maps and registers, each with its wording.

use std::rc::Rc;

use super::Map;
use crate::collections::{HashSet, Sort};
use crate::datatype::{Conclusion, Datatype, Evidence, Objection, WholeRun};
use crate::network::HistoryIx;
use crate::report::{Finding, Point, PointKind};
use crate::rule::Rule;
use crate::text::{brief, count, listed};
use crate::trace::{Doc, ObjectIx, OpIx, ReadIx};

/// `w1 ≠ w2 ∧ key w1 = key w2  ⟹  stamp w1 ≠ stamp w2`
///
/// The same write in two messages is no tie.
#[inline]
pub(super) fn stamp_unique(doc: &Doc, op: OpIx) -> Option<SameStamp> {
    let first = doc.earlier_with_stamp(op)?;
    (!doc.same_op(first, op)).then_some(SameStamp { op, first })
}

/// `w2 observes w1  ⟹  stamp w1 < stamp w2`
///
/// `top` has the greatest stamp of the writes that `op` observes. Where sets have no stamps, those
/// of unsets decide nothing.
#[inline]
pub(super) fn stamp_order(doc: &Doc, op: OpIx, top: Option<OpIx>) -> Option<LowStamp> {
    let stamp = |op: OpIx| doc.ops[op].action.stamp();
    let is_stamped = doc.objects[doc.ops[op].object].is_stamped == Some(true);
    let (top, own) = (top.filter(|_| is_stamped)?, stamp(op)?);
    (!doc.ids.less(stamp(top)?, own)).then_some(LowStamp { op, top })
}

/// `s1, s2 live ∧ key s1 = key s2 ∧ child s1 ≠ child s2 ∧ s1 is hidden  ⟹  child s1 has no operations`
pub(in crate::datatype) fn hidden_edits(run: WholeRun, datatype: Datatype) -> Conclusion {
    let (doc, mut conclusion) = (run.doc, Conclusion::default());
    let is_edited = |op: OpIx| {
        doc.ops[op].action.child().is_some_and(|child| doc.objects[child].datatype.is_some())
    };
    let stamp = |op: OpIx| doc.ops[op].action.stamp().map(|id| doc.ids.get(id));
    for object in
        doc.objects.keys().filter(|&object| doc.objects[object].datatype == Some(datatype))
    {
        let Some(map) = run.references.typed::<Map>(object) else { continue };
        let (mut rivals, mut named) =
            (Vec::from_iter(map.rivals.iter().copied()), HashSet::default());
        rivals.order();
        for pair @ [one, other] in rivals {
            // Stamps say which one is hidden. Without them only a read can.
            let is_hidden = |op, rival| {
                stamp(op) < stamp(rival)
                    || stamp(op) == stamp(rival) && map.passed_over.borrow().contains(&op)
            };
            let known = Vec::from_iter(
                [(one, other), (other, one)]
                    .into_iter()
                    .filter(|&(op, rival)| is_hidden(op, rival)),
            );
            let hidden = known.iter().map(|known| known.0).find(|&op| is_edited(op));
            let is_broken = hidden.is_some() || known.is_empty() && pair.into_iter().all(is_edited);
            if is_broken && named.insert(hidden.unwrap_or(other)) {
                conclusion.objections.push(Rc::new(HiddenChild { object, pair, hidden }));
            }
        }
    }
    conclusion
}

pub(super) struct SameStamp {
    op: OpIx,
    first: OpIx,
}

impl Objection for SameStamp {
    fn rule(&self) -> Rule {
        Rule::StampUnique
    }

    fn explain(&self, evidence: &dyn Evidence, _: HistoryIx, finding: &mut Finding) {
        let (doc, [first, second]) =
            (evidence.doc(), [self.first, self.op].map(|op| evidence.op(op)));
        let help = match doc.sent(self.first).node == doc.sent(self.op).node {
            true => {
                "advance the clock behind the stamps with every write, and restore it after a restart"
            }
            false => {
                "end each stamp with an id that only one replica has; if it has one already, two \
                 replicas share that id"
            }
        };
        finding.say(
            format!("{first} and {second} have the same stamp"),
            "the stamp is used again",
            help,
        );
        let text =
            "nothing breaks the tie, so replicas with both writes may keep different ones".into();
        finding.explanation.push(evidence.point(
            PointKind::Tie,
            text,
            &[self.first, self.op].map(|op| doc.sent(op).at),
        ));
        finding.related.push(evidence.op_site(self.first, "first used here"));
    }

    fn rests_on(&self, _: &Doc) -> (Vec<ReadIx>, Vec<OpIx>) {
        (Vec::new(), vec![self.first, self.op])
    }
}

pub(super) struct LowStamp {
    op: OpIx,
    top: OpIx,
}

impl Objection for LowStamp {
    fn rule(&self) -> Rule {
        Rule::StampOrder
    }

    fn explain(&self, evidence: &dyn Evidence, history: HistoryIx, finding: &mut Finding) {
        let (node, op, top) = (evidence.node(history), evidence.op(self.op), evidence.op(self.top));
        finding.say(
            format!("{node} broadcast {op}, though it had seen {top}, whose stamp is no smaller"),
            "this stamp is too small",
            "move the clock past every stamp received, as Lamport and hybrid logical clocks do; as it \
             is, replicas converge but the write can lose to the one that it replaces",
        );
        finding.related.push(evidence.op_site(self.top, "it had seen this"));
    }

    fn rests_on(&self, _: &Doc) -> (Vec<ReadIx>, Vec<OpIx>) {
        (Vec::new(), vec![self.top, self.op])
    }

    fn lost_edit(&self, evidence: &dyn Evidence, _: HistoryIx) -> Option<Point> {
        let text = format!(
            "its stamp is not above that of {}, so it loses to that",
            evidence.op_on_line(self.top)
        );
        Some(evidence.point(PointKind::LowId, text, &[evidence.doc().sent(self.top).at]))
    }
}

struct HiddenChild {
    object: ObjectIx,
    pair: [OpIx; 2],
    /// `None` if nothing says which of the two it is.
    hidden: Option<OpIx>,
}

impl Objection for HiddenChild {
    fn rule(&self) -> Rule {
        Rule::HiddenEdits
    }

    fn explain(&self, evidence: &dyn Evidence, _: HistoryIx, finding: &mut Finding) {
        let (doc, [first, second]) = (evidence.doc(), self.pair);
        let pointer = doc.pointer_to(first);
        let place = match pointer.is_empty() {
            true => format!("in the register{}", doc.of(self.object)),
            false => format!("under {}", brief(pointer.as_bytes())),
        };
        let edits = Vec::from_iter(
            self.hidden
                .and_then(|op| doc.ops[op].action.child())
                .into_iter()
                .flat_map(|child| doc.ops_on(child)),
        );
        let mut authors = Vec::from_iter(edits.iter().map(|&op| doc.sent(op).node));
        authors.order();
        authors.dedup();
        let whose = listed(authors.into_iter().map(|node| doc.spell_node(node)), 3);
        let [one, other] = self.pair.map(|op| doc.spell_node(doc.sent(op).node));
        let loss = if edits.is_empty() {
            "the edits in one of them".into()
        } else {
            format!("the edits of {whose}")
        };
        finding.say(
            format!("{one} and {other} each put a child of their own {place}, so {loss} are hidden"),
            if self.hidden == Some(second) { "this child is hidden" } else { "this creates another child" },
            "this is legal, but users lose work: create the container once, before replicas part, or \
             give it the same id everywhere",
        );
        finding.site.focus = evidence.op_site(second, "").focus;
        finding.related.push(evidence.op_site(
            first,
            if self.hidden == Some(first) {
                "this child is hidden"
            } else {
                "this creates a child"
            },
        ));
        finding.explanation.extend(edits.first().map(|&op| {
            let text = format!(
                "the hidden child has {}, starting with {}",
                count(edits.len(), "operation"),
                evidence.op_on_line(op)
            );
            Point {
                pointer: Some(pointer.clone()),
                ..evidence.point(PointKind::Hidden, text, &[doc.sent(op).at])
            }
        }));
    }

    fn rests_on(&self, _: &Doc) -> (Vec<ReadIx>, Vec<OpIx>) {
        (Vec::new(), self.pair.to_vec())
    }
}
