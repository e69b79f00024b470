//! Wording what only an RGA can get wrong: the order that ids give.

use super::reference::{Rga, State};
use crate::collections::common_ends;
use crate::datatype::explain::Explain;
use crate::datatype::sequence::explain::{add_differences, align, reused_id};
use crate::datatype::{Evidence, Misread, Objection};
use crate::network::HistoryIx;
use crate::report::{Finding, Point, PointKind};
use crate::rule::Rule;
use crate::text::brief;
use crate::trace::id::Id;
use crate::trace::{Doc, OpIx, ReadIx, SlotIx};

impl Explain for Rga {
    fn wrong_read(&self, misread: &Misread, state: &State, finding: &mut Finding) {
        let doc = misread.evidence.doc();
        let Some(sides) = align(misread, self.elements(doc, state), finding) else { return };
        let Some((first, second)) = sides.swapped() else {
            return add_differences(misread, &sides, Some(&self.all_elements()), finding);
        };
        let pair = [sides.slots[first], sides.slots[second]];
        let [one, other] = pair.map(|slot| brief(doc.slot_value(misread.object, slot)));
        finding.message =
            format!("{} has {other} before {one}, which is the wrong order", misread.reader());
        wrong_order(misread, pair, finding);
    }

    fn clash(&self, doc: &Doc, applied: &[OpIx]) -> Option<[OpIx; 2]> {
        reused_id(doc, applied)
    }

    fn is_unrelated(&self, _: &Doc, _: [&[u8]; 2], _: &[Vec<OpIx>]) -> bool {
        false
    }
}

/// Explains why `pair[0]` stands before `pair[1]`.
fn wrong_order(misread: &Misread, pair: [SlotIx; 2], finding: &mut Finding) {
    let (evidence, doc, object) = (misread.evidence, misread.evidence.doc(), misread.object);
    let anchor = |&slot: &SlotIx| doc.ops[doc.creator(object, slot)?].action.anchor();
    // From the head down to each element. The first step on which they part decides.
    let [one, other] = pair.map(|slot| {
        let line = std::iter::successors(Some(slot), anchor).take(doc.objects[object].slots.len());
        Vec::from_iter(Vec::from_iter(line).into_iter().rev())
    });
    let shared = common_ends(&one, &other).0;
    let rivals = one.get(shared).zip(other.get(shared)).map(|(&one, &other)| [one, other]);
    let [first, second] = rivals.unwrap_or(pair);
    let [Some(winner), Some(loser)] = [first, second].map(|slot| doc.creator(object, slot)) else {
        return;
    };
    let both = format!("{} and {}", evidence.op_on_line(winner), evidence.op_on_line(loser));
    let is_greater = doc.slot_id(object, first) > doc.slot_id(object, second);
    let text = match rivals {
        Some(_) if is_greater => format!(
            "{both} {} at the same place, so their ids decide: {} is greater and goes first{}",
            if evidence.are_concurrent(winner, loser) {
                "are concurrent inserts"
            } else {
                "insert"
            },
            doc.spell_slot(object, first),
            if rivals == Some(pair) { "" } else { ", with all that was inserted behind it" }
        ),
        None if shared == one.len() => {
            format!("{both} must stay in this order: the latter was inserted behind the former")
        }
        _ => format!("{both} are in the wrong order"),
    };
    let point = (PointKind::WrongOrder, text, &[winner, loser].map(|op| doc.sent(op).at)[..]);
    misread.add_difference(
        point,
        doc.slot_value(object, first),
        Some((winner, "goes first")),
        finding,
    );
    finding.related.push(evidence.op_site(loser, "goes second"));
    if rivals.is_some() && is_greater {
        let [high, low] =
            [first, second].map(|slot| Id::decode(doc.slot_id(object, slot)).to_json(true));
        finding.help = match high < low {
            true => "these ids sort the other way as text: compare their numbers as numbers",
            false => {
                "an insert must skip the greater ids behind its anchor, and what follows those; \
                 if the library is not an RGA, check it as the datatype `list`"
            }
        }
        .into();
    }
}

/// An insert's `id` is not above `top`, which its sender's list holds.
pub(super) struct IdBelow {
    pub op: OpIx,
    pub id: SlotIx,
    pub top: SlotIx,
}

impl Objection for IdBelow {
    fn rule(&self) -> Rule {
        Rule::RgaIdOrder
    }

    fn explain(&self, evidence: &dyn Evidence, history: HistoryIx, finding: &mut Finding) {
        let (doc, node, op) = (evidence.doc(), evidence.node(history), evidence.op(self.op));
        let object = doc.ops[self.op].object;
        let top = doc.spell_slot(object, self.top);
        finding.say(
            format!("{node} broadcast {op}, though its list holds {top}, which is no smaller"),
            "this id is too small",
            "use Lamport timestamps: move the counter past every id received; as it is, \
             replicas converge but the element can land in the wrong place",
        );
        let greater = doc.creator(object, self.top);
        finding.related.extend(greater.map(|op| evidence.op_site(op, "already in the list")));
    }

    fn rests_on(&self, _: &Doc) -> (Vec<ReadIx>, Vec<OpIx>) {
        (Vec::new(), vec![self.op])
    }

    fn lost_edit(&self, evidence: &dyn Evidence, history: HistoryIx) -> Option<Point> {
        let (doc, node) = (evidence.doc(), evidence.node(history));
        let [id, top] =
            [self.id, self.top].map(|slot| doc.spell_slot(doc.ops[self.op].object, slot));
        let text = format!(
            "the new id {id} is not above {top}, which {node} had, and RGA moves an insert past \
             greater ids"
        );
        Some(evidence.point(PointKind::LowId, text, &[]))
    }
}
