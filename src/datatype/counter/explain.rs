//! Tracing a wrong count to the message that accounts for the difference.

use std::cell::LazyCell;

use super::amount;
use super::reference::Sum;
use crate::collections::Bits;
use crate::datatype::explain::Explain;
use crate::datatype::{Evidence, LastMerge, Misread};
use crate::json::whole_number;
use crate::report::{Finding, PointKind};
use crate::text::listed;
use crate::trace::{Doc, OpIx};

/// Something that can happen to a message, and the multiple of its amount that the count is then off by.
struct Theory {
    factor: i128,
    kind: PointKind,
    fate: &'static str,
    help: &'static str,
}

const TWICE: Theory = Theory {
    factor: 1,
    kind: PointKind::AppliedTwice,
    fate: "applied twice",
    help: "apply each message once: drop duplicates, also after a restart or a merge",
};
const LOST: Theory = Theory {
    factor: -1,
    kind: PointKind::Lost,
    fate: "lost",
    help: "find where this message is acknowledged without being applied",
};
const WRONG_SIGN: Theory = Theory {
    factor: -2,
    kind: PointKind::WrongSign,
    fate: "applied with the wrong sign",
    help: "check the sign of the amount",
};
const EARLY: Theory = Theory {
    factor: 1,
    kind: PointKind::Undelivered,
    fate: "applied before its delivery",
    help: "log a delivery before the reads that show it",
};

impl Explain for Sum {
    const IGNORES_ORDER: bool = true;

    fn wrong_read(&self, misread: &Misread, &expected: &i128, finding: &mut Finding) {
        let Some(shown) = whole_number(misread.shown) else {
            return misread.wrong_shape("an integer", finding);
        };
        let (node, of) = (misread.node(), misread.of());
        finding.message =
            format!("{node} read {shown}{of}, but its deliveries add up to {expected}");
        account_for(misread, shown, expected, finding);
    }

    fn clash(&self, _: &Doc, _: &[OpIx]) -> Option<[OpIx; 2]> {
        None
    }

    fn is_unrelated(&self, doc: &Doc, values: [&[u8]; 2], messages: &[Vec<OpIx>]) -> bool {
        let [Some(expected), Some(shown)] = values.map(whole_number) else { return false };
        let Some(off) = shown.checked_sub(expected).map(i128::unsigned_abs) else { return false };
        let sums = Vec::from_iter(messages.iter().map(|ops| total(doc, ops)));
        sums.iter().chain([&sums.iter().sum()]).all(|sum| sum.unsigned_abs() != off)
    }
}

pub(super) fn total(doc: &Doc, ops: &[OpIx]) -> i128 {
    ops.iter().map(|&op| amount(doc.ops[op].action)).sum()
}

pub(super) fn account_for(misread: &Misread, shown: i128, expected: i128, finding: &mut Finding) {
    let (doc, off) = (misread.evidence.doc(), shown.saturating_sub(expected));
    let unapplied = LazyCell::new(|| {
        let mut applied = Bits::default();
        misread.applied.iter().for_each(|&op| _ = applied.insert(op));
        Vec::from_iter(doc.ops_on(misread.object).filter(|&op| !applied.contains(op)))
    });
    let (old, recent) = misread.applied.split_at(misread.vouched);
    // What came since the last correct read is tried first; an old message can only come again.
    for is_recent in [true, false] {
        let theories: &[(&[OpIx], &Theory)] = match is_recent {
            true => &[(recent, &TWICE), (recent, &LOST), (recent, &WRONG_SIGN)],
            false => &[(old, &TWICE), (&unapplied, &EARLY)],
        };
        let fits = Vec::from_iter(theories.iter().flat_map(|&(ops, theory)| {
            let messages = ops.chunk_by(|&one, &next| doc.share_message(one, next));
            let fitting = messages.filter(move |ops| total(doc, ops) * theory.factor == off);
            fitting.map(move |ops| (ops[0], theory))
        }));
        match fits[..] {
            [] => continue,
            [(op, theory)] => {
                add_culprit(misread, off, (op, theory), misread.applied.contains(&op), finding)
            }
            _ => add_candidates(misread.evidence, off, &fits, finding),
        }
        return;
    }
    if add_merged_twice(misread, off, finding) {
        return;
    }
    let (kind, why) = match [64, 32, 16].into_iter().find(|bits| off % (1 << bits) == 0) {
        Some(bits) => (
            PointKind::Overflow,
            format!("a multiple of 2^{bits}, as if the sum had wrapped around"),
        ),
        None if shown as f64 == expected as f64 => {
            (PointKind::Overflow, "as if the sum were kept in a double".into())
        }
        None => (PointKind::Unexplained, "which no single message accounts for".into()),
    };
    finding.explanation.push(misread.evidence.point(
        kind,
        format!("it is off by {off}, {why}"),
        &[],
    ));
}

/// A merge that counts its snapshot again, or the part of it that both sides had.
fn add_merged_twice(misread: &Misread, off: i128, finding: &mut Finding) -> bool {
    let evidence = misread.evidence;
    let Some(LastMerge { at, known, new }) = evidence.last_merge(misread) else { return false };
    let [known, new] = [known, new].map(|ops| total(evidence.doc(), &ops));
    let what = match off {
        _ if off == known => "what both sides had",
        _ if off == known + new => "its whole snapshot",
        _ => return false,
    };
    let line = evidence.line(at);
    let text =
        format!("it is off by {off}, exactly as if the merge on {line} counted {what} twice");
    finding.explanation.push(evidence.point(PointKind::Repeated, text, &[at]));
    finding.related.push(evidence.site(at, "the merge"));
    finding.help =
        "a merge or a load must count each message once, even if both sides have it".into();
    true
}

fn add_culprit(
    misread: &Misread,
    off: i128,
    (op, &Theory { kind, fate, help, .. }): (OpIx, &Theory),
    is_applied: bool,
    finding: &mut Finding,
) {
    let (evidence, (arrival, events)) = (misread.evidence, misread.arrival(op));
    let arrival = if is_applied { format!(", which {arrival},") } else { String::new() };
    let text =
        format!("it is off by {off}, exactly as if {}{arrival} was {fate}", named(evidence, op));
    finding.explanation.push(evidence.point(kind, text, &events));
    finding.related.push(evidence.op_site(op, fate));
    finding.help = help.into();
}

fn add_candidates(evidence: &dyn Evidence, off: i128, fits: &[(OpIx, &Theory)], to: &mut Finding) {
    let shown = Vec::from_iter(fits.iter().rev().take(3));
    let names =
        shown.iter().map(|(op, theory)| format!("{} {}", named(evidence, *op), theory.fate));
    let names = listed(names.chain((shown.len()..fits.len()).map(|_| String::new())), 3);
    let text = format!("it is off by {off}, which any one of these would explain: {names}");
    let events = Vec::from_iter(shown.iter().map(|fit| evidence.doc().sent(fit.0).at));
    to.explanation.push(evidence.point(PointKind::Candidates, text, &events));
}

/// An operation, or its message if that is a batch.
fn named(evidence: &dyn Evidence, op: OpIx) -> String {
    let send = evidence.doc().sent(op);
    match send.ops.len() {
        1 => evidence.op_on_line(op),
        _ => format!("message {} on {}", evidence.doc().spell_id(send.id), evidence.line(send.at)),
    }
}
