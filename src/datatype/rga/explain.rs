//! Wording what only an RGA can get wrong: the order that ids give.

use super::reference::{Rga, State};
use crate::collections::{HashSet, common_ends};
use crate::datatype::explain::Explain;
use crate::datatype::sequence::Sides;
use crate::datatype::sequence::explain::{
    add_deleted_anchor, add_differences, add_lost_anchor, align, reused_id,
};
use crate::datatype::{Attempt, Evidence, Listed, Misread, Objection, Objects, Projection};
use crate::network::HistoryIx;
use crate::report::{Finding, Point, PointKind};
use crate::rule::Rule;
use crate::text::brief;
use crate::trace::id::Id;
use crate::trace::{Doc, ObjectIx, OpIx, ReadIx, SlotIx, Step};

impl Rga {
    /// The read beside the list. The text of a whole read gives the finding its `diff` on the way,
    /// for a long one costs much to spell anew.
    fn sides(&self, misread: &Misread, state: &State, finding: &mut Finding) -> Option<Sides> {
        let doc = misread.evidence.doc();
        let is_text =
            misread.shown.starts_with(b"\"") && doc.objects[self.object].children.is_empty();
        let (sides, text) = match is_text.then(|| self.lettered(state)).flatten() {
            Some((slots, text)) => (Sides::of_text(misread.shown, slots, &text)?, Some(text)),
            None => (align(misread, self.elements(doc, state), finding)?, None),
        };
        if is_text && misread.root == self.object {
            let text = text.or_else(|| sides.read(sides.expected.iter().copied()));
            finding.diff = text.map(|text| misread.evidence.read_diff(misread, &text));
        }
        Some(sides)
    }
}

impl Explain for Rga {
    fn wrong_read(&self, misread: &Misread, state: &State, finding: &mut Finding) {
        let doc = misread.evidence.doc();
        let Some(sides) = self.sides(misread, state, finding) else { return };
        let Some((first, second)) = sides.swapped() else {
            return add_differences(misread, &sides, Some(&|| self.all_elements()), finding);
        };
        let pair = [sides.slots[first], sides.slots[second]];
        let [one, other] = pair.map(|slot| brief(doc.slot_value(misread.object, slot)));
        finding.message =
            format!("{} has {other} before {one}, which is the wrong order", misread.reader());
        wrong_order(misread, pair, finding);
    }

    fn text(&self, state: &State) -> Option<Vec<u8>> {
        self.lettered(state).map(|(_, text)| text)
    }

    fn failed(&self, attempt: &Attempt, finding: &mut Finding) -> bool {
        add_deleted_anchor(attempt, finding)
    }

    fn listed(&self, &Objects { doc, .. }: &Objects, state: &State) -> Vec<Listed> {
        let visible = self.inserts(doc, state);
        let shown =
            HashSet::from_iter(visible.iter().filter_map(|&op| doc.ops[op].action.creates()));
        let mut visible = visible.into_iter().map(|op| Listed { op, is_visible: true });
        let mut listed = Vec::from_iter(self.all_elements().into_iter().filter_map(|slot| {
            let hidden = doc.creator(self.object, slot).map(|op| Listed { op, is_visible: false });
            if shown.contains(&slot) { visible.next() } else { hidden }
        }));
        // A list with a reused id is longer than the shared one.
        listed.extend(visible);
        listed
    }

    fn projection(
        &self,
        doc: &Doc,
        state: &State,
        shown: &[u8],
        named: &[OpIx],
    ) -> Option<Projection> {
        self.project(doc, state, shown, named)
    }

    fn clash(&self, doc: &Doc, applied: &[OpIx]) -> Option<[OpIx; 2]> {
        reused_id(doc, applied)
    }

    fn is_unrelated(&self, _: &Doc, _: [&[u8]; 2], _: &[Vec<OpIx>]) -> bool {
        false
    }
}

/// The elements, inserted at one place, that `pair` are or were inserted behind. Otherwise tells
/// whether the second of `pair` was inserted behind the first.
pub(super) fn rivals(doc: &Doc, object: ObjectIx, pair: [SlotIx; 2]) -> Result<[SlotIx; 2], bool> {
    let anchor = |&slot: &SlotIx| doc.ops[doc.creator(object, slot)?].action.anchor();
    // From the head down to each element. The first step on which they part decides.
    let [one, other] = pair.map(|slot| {
        let line = std::iter::successors(Some(slot), anchor).take(doc.objects[object].slots.len());
        Vec::from_iter(Vec::from_iter(line).into_iter().rev())
    });
    let shared = common_ends(&one, &other).0;
    let rivals = one.get(shared).zip(other.get(shared)).map(|(&one, &other)| [one, other]);
    rivals.ok_or(shared == one.len())
}

/// Explains why `pair[0]` stands before `pair[1]`.
fn wrong_order(misread: &Misread, pair: [SlotIx; 2], finding: &mut Finding) {
    let (evidence, doc, object) = (misread.evidence, misread.evidence.doc(), misread.object);
    let parting = rivals(doc, object, pair);
    let rivals = parting.ok();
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
        None if parting == Err(true) => {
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
    add_lost_anchor(misread, winner, finding);
    add_lost_anchor(misread, loser, finding);
    if finding.help.is_empty() {
        let by_ids = (rivals.is_some() && is_greater).then_some([first, second]);
        finding.help = order_help(misread, [winner, loser], by_ids);
    }
}

/// What the evidence suggests when the first of two `inserts` should show first. `by_ids` has their
/// elements, if the ids decide.
fn order_help(misread: &Misread, inserts: [OpIx; 2], by_ids: Option<[SlotIx; 2]>) -> String {
    let (evidence, doc, node) = (misread.evidence, misread.evidence.doc(), misread.node());
    let [winner, loser] = inserts.map(|insert| misread.applied.iter().position(|&op| op == insert));
    if winner.max(loser) < Some(misread.vouched) {
        return "both were there at the last correct read, so look at what has moved elements since"
            .into();
    }
    let as_text = |slot| Id::decode(doc.slot_id(misread.object, slot)).to_json(true);
    let cause = match by_ids {
        Some([high, low]) if as_text(high) < as_text(low) => {
            return "these ids sort the other way as text: compare their numbers as numbers".into();
        }
        Some(_) if winner < loser => format!(
            "{node} got the smaller id last and put it first: an insert must skip the greater ids \
             behind its anchor, and what follows those"
        ),
        Some(_) => format!(
            "{node} got the greater id last and put it second, so skipping too little is not the \
             cause: look at how ids are compared"
        ),
        None => "an insert belongs behind its anchor: look at how the anchor is found".into(),
    };
    let is_unseen = |insert| {
        let event = evidence.op_delivery(misread.history, insert).and_then(|at| doc.find_event(at));
        let step = event.map(|(node, index)| doc.logs[node].events[index].step());
        event.is_some_and(|(node, _)| node != doc.sent(insert).node)
            && matches!(step, Some(Step::Deliver(_)))
    };
    let on_the_way = match inserts.into_iter().any(is_unseen) {
        true => {
            "; an id may also have changed on the way, which logging `ops` on deliveries would show"
        }
        false => "",
    };
    let other_kind =
        by_ids.map(|_| "; if the library is not an RGA, check it as the datatype `list`");
    format!("{cause}{on_the_way}{}", other_kind.unwrap_or_default())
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
