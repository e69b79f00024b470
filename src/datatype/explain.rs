//! How a datatype words its findings, and the view of a judged run that it gets for that.

use std::hash::Hash;

use super::Objects;
use super::reference::Reference;
use crate::collections::{HashMap, HashSet, Index};
use crate::network::HistoryIx;
use crate::report::{Diff, Finding, Focus, Point, PointKind, Site};
use crate::rule::Rule;
use crate::text::{brief, count, grouped, listed};
use crate::trace::{Doc, EventIx, ObjectIx, OpIx, ReadIx, SlotIx, ValueIx};

/// How many differences of one read are traced to their operations.
pub(super) const MAX_DIFFERENCES: usize = 3;

pub(super) trait Explain: Reference {
    /// Says why a read does not show `state`. The finding gets a `diff` unless this gives it one.
    fn wrong_read(&self, misread: &Misread, state: &Self::State, finding: &mut Finding);

    /// Likewise for a read's `values`, if the datatype has such a thing. Returns the right ones.
    fn wrong_values(&self, _: &Misread, _: &Self::State, _: &mut Finding) -> Option<Vec<u8>> {
        None
    }

    /// Says why an implementation may have failed to apply some operations.
    /// Returns whether it found a reason.
    fn failed(&self, _attempt: &Attempt, _finding: &mut Finding) -> bool {
        false
    }

    /// The operations whose values a read may show, for `--redact` to find them again. Those of a
    /// sequence are in its order.
    fn listed(&self, _: &Objects, _: &Self::State) -> Vec<Listed> {
        Vec::new()
    }

    /// The state as one JSON string, if that is quicker to make than its `value`.
    fn text(&self, _: &Self::State) -> Option<Vec<u8>> {
        None
    }

    /// Whether any order of the same operations gives the same state, and not only a causal one.
    const IGNORES_ORDER: bool = false;

    /// Whether the read is what the last `ops` give if each simply replaces what it finds. Only a
    /// datatype whose reference does not depend on the order needs to answer.
    fn shows_in_turn(&self, _: &Misread, _: &Self::State, _ops: &[OpIx]) -> bool {
        false
    }

    /// A wrong read cut down to what is wrong first, and to the elements of the operations `named`.
    fn projection(
        &self,
        _: &Doc,
        _: &Self::State,
        _shown: &[u8],
        _named: &[OpIx],
    ) -> Option<Projection> {
        None
    }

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

    /// Of the first `count` operations that `history` applies to `object`, those with `value`.
    fn ops_with(
        &self,
        history: HistoryIx,
        object: ObjectIx,
        count: usize,
        value: ValueIx,
    ) -> Vec<OpIx>;

    /// Whether neither operation's message happens before the other's.
    fn are_concurrent(&self, one: OpIx, other: OpIx) -> bool;

    /// Says where an element is that `history` does not have.
    fn add_whereabouts(&self, history: HistoryIx, object: ObjectIx, slot: SlotIx, to: &mut Finding);

    /// Names a merge between `undo` and the read, of a snapshot that holds `original` but not `undo`.
    fn add_stale_merge(&self, misread: &Misread, original: OpIx, undo: OpIx, to: &mut Finding);

    /// A read beside the value that it should show.
    fn read_diff(&self, misread: &Misread, expected: &[u8]) -> Diff;

    /// The reader's last merge, unless it has read the object correctly since.
    fn last_merge(&self, misread: &Misread) -> Option<LastMerge>;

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

/// An operation that puts a value or a child into an object.
#[derive(Clone, Copy)]
pub(crate) struct Listed {
    pub op: OpIx,
    /// Otherwise it is deleted, or something outranks it.
    pub is_visible: bool,
}

/// A few elements, and what the reference and a wrong read show of them.
pub(crate) struct Projection {
    pub elements: HashSet<SlotIx>,
    pub expected: Vec<u8>,
    pub shown: Vec<u8>,
}

/// A merge, and the operations on one object that its snapshot holds.
pub(crate) struct LastMerge {
    pub at: EventIx,
    /// Those that the merging history had already.
    pub known: Vec<OpIx>,
    pub new: Vec<OpIx>,
}

/// Operations on one object at which an implementation reported an error.
pub(crate) struct Attempt<'a> {
    pub evidence: &'a dyn Evidence,
    pub history: HistoryIx,
    pub ops: &'a [OpIx],
    /// The operations on the object that the history had applied before, in order.
    pub applied: &'a [OpIx],
}

/// A wrong read under examination.
pub(crate) struct Misread<'a> {
    pub evidence: &'a dyn Evidence,
    /// What the reader's history held.
    pub objects: &'a Objects<'a>,
    /// The object that was read, and the way from there to the one that is wrong.
    pub root: ObjectIx,
    pub pointer: String,
    pub object: ObjectIx,
    pub history: HistoryIx,
    pub at: EventIx,
    pub shown: &'a [u8],
    /// The operations on the object that its history had applied, in order.
    pub applied: &'a [OpIx],
    /// How many of those came before its last correct read.
    pub vouched: usize,
}

impl<'a> Misread<'a> {
    /// A read that is wrong about the object itself, and of which no earlier read vouches for anything.
    pub fn of_whole(
        evidence: &'a dyn Evidence,
        objects: &'a Objects<'a>,
        (history, at): (HistoryIx, EventIx),
        object: ObjectIx,
        shown: &'a [u8],
        applied: &'a [OpIx],
    ) -> Self {
        Self {
            evidence,
            objects,
            root: object,
            pointer: String::new(),
            object,
            history,
            at,
            shown,
            applied,
            vouched: 0,
        }
    }

    pub(super) fn node(&self) -> String {
        self.evidence.node(self.history)
    }

    /// ` of "title"` or ` at /title`, or nothing for the unnamed object.
    pub(super) fn of(&self) -> String {
        let at =
            (!self.pointer.is_empty()).then(|| format!(" at {}", brief(self.pointer.as_bytes())));
        self.evidence.doc().of(self.root) + &at.unwrap_or_default()
    }

    /// `bob's read`, without the way to the child that is wrong.
    pub(super) fn whole_reader(&self) -> String {
        format!("{}'s read{}", self.node(), self.evidence.doc().of(self.root))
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

    /// Says how many of some `unit` the read lacks, and how many it has too many.
    pub(super) fn add_totals(&self, unit: &str, missing: usize, extra: usize, to: &mut Finding) {
        let sides =
            [(missing, "missing"), (extra, "too many")].into_iter().filter(|side| side.0 > 0);
        let sides = sides.map(|(all, fate)| {
            format!("{} {} {fate}", count(all, unit), if all == 1 { "is" } else { "are" })
        });
        let text = format!("in all, {}", listed(sides, 2));
        to.explanation
            .extend((missing + extra > 0).then(|| self.evidence.point(PointKind::More, text, &[])));
    }

    /// Says so if the read repeats every element equally often, or every one of a merged snapshot.
    /// `is_from` tells whether an item of `expected` comes from one of some operations.
    pub(super) fn add_repetition<T: Eq + Hash>(
        &self,
        [expected, shown]: [&[T]; 2],
        is_from: impl Fn(usize, &HashSet<OpIx>) -> bool,
        finding: &mut Finding,
    ) -> bool {
        let Some(surplus @ 2..) = shown.len().checked_sub(expected.len()) else { return false };
        let copies_of = |places: Vec<usize>| {
            let copies = (places.len() > 1 && surplus % places.len() == 0)
                .then(|| surplus / places.len())?;
            let mut balance = HashMap::<&T, isize>::default();
            let again = places.iter().map(|&at| (&expected[at], copies as isize));
            let items = expected.iter().map(|item| (item, 1)).chain(again);
            for (item, times) in items.chain(shown.iter().map(|item| (item, -1))) {
                *balance.entry(item).or_default() += times;
            }
            balance.values().all(|&left| left == 0).then_some(copies + 1)
        };
        let merge = self.evidence.last_merge(self);
        let of_merge = |groups: &[&[OpIx]]| {
            let ops = HashSet::from_iter(groups.concat());
            copies_of(Vec::from_iter((0..expected.len()).filter(|&at| is_from(at, &ops))))
        };
        let all =
            copies_of(Vec::from_iter(0..expected.len())).map(|times| ("every element", times));
        let Some((which, times)) = all.or_else(|| {
            let LastMerge { known, new, .. } = merge.as_ref()?;
            let held =
                of_merge(&[known, new]).map(|times| ("every element of the snapshot", times));
            held.or_else(|| Some(("every element that both sides had", of_merge(&[known])?)))
        }) else {
            return false;
        };
        let times = match times {
            2 => "twice".into(),
            3 => "three times".into(),
            _ => format!("{} times", grouped(times as u64)),
        };
        finding.message = format!("{} shows {which} {times}", self.reader());
        let at = merge.map(|merge| merge.at);
        let since = at.map(|at| format!(" since the merge on {}", self.evidence.line(at)));
        let text = format!("{which} shows {times}{}", since.unwrap_or_default());
        finding.explanation.push(self.evidence.point(PointKind::Repeated, text, at.as_slice()));
        finding.related.extend(at.map(|at| self.evidence.site(at, "the merge")));
        finding.help = match at {
            Some(_) => "a merge or a load must know by its id an element that is already there",
            None => "apply each operation once: look for a log or a batch that is replayed",
        }
        .into();
        true
    }

    /// A read of the wrong shape, such as a string for a counter.
    pub(super) fn wrong_shape(&self, wanted: &str, finding: &mut Finding) {
        let text = format!("a read of this object is {wanted}, but this is {}", brief(self.shown));
        finding.explanation.push(self.evidence.point(PointKind::WrongShape, text, &[]));
        finding.help = format!("log the state as {wanted}");
    }
}
