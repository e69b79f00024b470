//! How a datatype words its findings, and the view of a judged run that it gets for that.

use super::Objects;
use super::reference::Reference;
use crate::collections::Index;
use crate::network::HistoryIx;
use crate::report::{Finding, Focus, Point, PointKind, Site};
use crate::rule::Rule;
use crate::text::brief;
use crate::trace::{Doc, EventIx, ObjectIx, OpIx, ReadIx, SlotIx};

/// How many differences of one read are traced to their operations.
pub(super) const MAX_DIFFERENCES: usize = 3;

pub(super) trait Explain: Reference {
    /// Says why a read does not show `state`.
    fn wrong_read(&self, misread: &Misread, state: &Self::State, finding: &mut Finding);

    /// Two of the operations that a history `applied`, in that order, which do not commute.
    fn clash(&self, doc: &Doc, applied: &[OpIx]) -> Option<[OpIx; 2]>;

    /// Whether applying `messages` twice or out of order cannot turn the expected value into the
    /// one shown, whatever an implementation does with them. In doubt the answer is no.
    fn is_unrelated(
        &self,
        doc: &Doc,
        expected_and_shown: [&[u8]; 2],
        messages: &[Vec<OpIx>],
    ) -> bool;
}

/// Something that a datatype finds wrong, which can word itself.
pub(crate) trait Objection {
    fn rule(&self) -> Rule;

    /// `history` is the one that the finding points at.
    fn explain(&self, evidence: &dyn Evidence, history: HistoryIx, finding: &mut Finding);

    /// The reads and the operations that a trace must keep to show it.
    fn rests_on(&self, doc: &Doc) -> (Vec<ReadIx>, Vec<OpIx>);

    /// How it makes an edit miss its mark, if it can.
    fn lost_edit(&self, _: &dyn Evidence, _: HistoryIx) -> Option<Point> {
        None
    }
}

/// An operation in words: "the insert of "h" (id 3)", or in short "insert "h"".
pub(crate) struct Words {
    pub noun: &'static str,
    /// What joins the noun to the subject in a sentence.
    pub link: Option<&'static str>,
    pub subject: String,
    /// What a sentence adds in brackets.
    pub aside: Option<String>,
}

impl Words {
    pub(super) fn of(noun: &'static str, subject: String) -> Self {
        Self { noun, link: Some("of"), subject, aside: None }
    }

    pub fn in_full(&self) -> String {
        let link = self.link.map(|link| format!(" {link}")).unwrap_or_default();
        let aside = self.aside.as_ref().map(|aside| format!(" ({aside})")).unwrap_or_default();
        format!("the {}{link} {}{aside}", self.noun, self.subject)
    }

    pub fn in_short(self) -> String {
        if self.link.is_some() { format!("{} {}", self.noun, self.subject) } else { self.subject }
    }
}

/// A judged run, as far as an explanation may look into it.
pub(crate) trait Evidence {
    fn doc(&self) -> &Doc;

    fn node(&self, history: HistoryIx) -> String;

    /// `line 7`, with the file if there are several.
    fn line(&self, event: EventIx) -> String;

    /// `on line 7`, or `by the merge on line 7`.
    fn by(&self, delivery: EventIx) -> String;

    fn site(&self, event: EventIx, label: &str) -> Site;

    fn point(&self, kind: PointKind, text: String, events: &[EventIx]) -> Point;

    /// The history and the event of a read.
    fn read_at(&self, read: ReadIx) -> Option<(HistoryIx, EventIx)>;

    /// The event by which `history` first gets `op`.
    fn op_delivery(&self, history: HistoryIx, op: OpIx) -> Option<EventIx>;

    /// Whether neither operation's message happens before the other's.
    fn are_concurrent(&self, one: OpIx, other: OpIx) -> bool;

    /// Says where an element is that `history` does not have.
    fn add_whereabouts(&self, history: HistoryIx, object: ObjectIx, slot: SlotIx, to: &mut Finding);

    /// Names a merge between `undo` and the read, of a snapshot that holds `original` but not `undo`.
    fn add_stale_merge(&self, misread: &Misread, original: OpIx, undo: OpIx, to: &mut Finding);

    /// `the insert of "h" (id 3)`
    fn op(&self, op: OpIx) -> String {
        self.doc().words(op).in_full()
    }

    /// `the insert of "h" (id 3) on line 7`
    fn op_on_line(&self, op: OpIx) -> String {
        format!("{} on {}", self.op(op), self.line(self.doc().sent(op).at))
    }

    fn op_site(&self, op: OpIx, label: &str) -> Site {
        let send = self.doc().sent(op);
        Site { focus: Focus::Op(op.ix() - send.ops.range().start), ..self.site(send.at, label) }
    }
}

/// A wrong read under examination.
pub(crate) struct Misread<'a> {
    pub evidence: &'a dyn Evidence,
    /// What the reader's history held.
    pub objects: &'a Objects<'a>,
    pub object: ObjectIx,
    pub history: HistoryIx,
    pub at: EventIx,
    pub shown: &'a [u8],
    /// The operations on the object that its history had applied, in order.
    pub applied: Vec<OpIx>,
    /// How many of those came before its last correct read.
    pub vouched: usize,
}

impl Misread<'_> {
    pub(super) fn node(&self) -> String {
        self.evidence.node(self.history)
    }

    /// ` of "title"`, or nothing for the unnamed object.
    pub(super) fn of(&self) -> String {
        self.evidence.doc().of(self.object)
    }

    /// `bob's read of "title"`
    pub(super) fn reader(&self) -> String {
        format!("{}'s read{}", self.node(), self.of())
    }

    /// `bob applied on line 9`, and the broadcast and the delivery of `op`.
    pub(super) fn arrival(&self, op: OpIx) -> (String, Vec<EventIx>) {
        let sent = self.evidence.doc().sent(op).at;
        let delivery = self.evidence.op_delivery(self.history, op).unwrap_or(sent);
        let text = format!("{} applied {}", self.node(), self.evidence.by(delivery));
        (text, if delivery == sent { vec![sent] } else { vec![sent, delivery] })
    }

    /// Adds one difference, traced to `op`.
    pub(super) fn add_difference(
        &self,
        (kind, text, events): (PointKind, String, &[EventIx]),
        value: &[u8],
        op: Option<(OpIx, &str)>,
        finding: &mut Finding,
    ) {
        let point = self.evidence.point(kind, text, events);
        finding.explanation.push(Point { value: Some(brief(value)), ..point });
        finding.related.extend(op.map(|(op, label)| self.evidence.op_site(op, label)));
    }

    /// A value that is read although its operation is not delivered, or does not exist.
    pub(super) fn add_unapplied(&self, value: &[u8], op: Option<OpIx>, finding: &mut Finding) {
        let shown = brief(value);
        let Some(op) = op else {
            let text = format!("{shown} is there, though no operation puts it there");
            return self.add_difference((PointKind::Unexplained, text, &[]), value, None, finding);
        };
        finding.help = "log a delivery before the reads that show it".into();
        let (node, named) = (self.node(), self.evidence.op_on_line(op));
        let text = format!("{shown} is there, though {node} has not delivered {named}");
        let point = (PointKind::Undelivered, text, &[self.evidence.doc().sent(op).at][..]);
        self.add_difference(point, value, Some((op, "not delivered yet")), finding);
    }

    /// A read of the wrong shape, such as a string for a counter.
    pub(super) fn wrong_shape(&self, wanted: &str, finding: &mut Finding) {
        let text = format!("a read of this object is {wanted}, but this is {}", brief(self.shown));
        finding.explanation.push(self.evidence.point(PointKind::WrongShape, text, &[]));
        finding.help = format!("log the state as {wanted}");
    }
}
