//! Tracing a wrong count to the message that accounts for the difference.

use super::Scene;
use super::reads::Misread;
use crate::collections::HashSet;
use crate::json::whole_number;
use crate::report::Finding;
use crate::text::listed;
use crate::trace::{Action, OpIx};

/// Something that can happen to a message, and the multiple of its amount that the count is then off by.
struct Theory {
    factor: i128,
    kind: &'static str,
    fate: &'static str,
    help: &'static str,
}

const TWICE: Theory = Theory {
    factor: 1,
    kind: "applied_twice",
    fate: "applied twice",
    help: "apply each message once: drop duplicates, also after a restart or a merge",
};
const LOST: Theory = Theory {
    factor: -1,
    kind: "lost",
    fate: "lost",
    help: "find where this message is acknowledged without being applied",
};
const WRONG_SIGN: Theory = Theory {
    factor: -2,
    kind: "wrong_sign",
    fate: "applied with the wrong sign",
    help: "check the sign of the amount",
};
const EARLY: Theory = Theory {
    factor: 1,
    kind: "undelivered",
    fate: "applied before its delivery",
    help: "log a delivery before the reads that show it",
};

impl Scene<'_> {
    pub(super) fn explain_counter(
        &self,
        misread: &Misread,
        expected: &[u8],
        finding: &mut Finding,
    ) {
        let Some((shown, expected)) = whole_number(misread.shown).zip(whole_number(expected))
        else {
            return self.wrong_shape(misread, "an integer", finding);
        };
        let (off, node) = (shown.saturating_sub(expected), self.node(misread.site.after.history));
        finding.message = format!(
            "{node} read {shown}{}, but its deliveries add up to {expected}",
            self.of(misread.object)
        );

        let applied = HashSet::from_iter(misread.applied.iter().copied());
        let unapplied =
            Vec::from_iter(self.ops_on(misread.object).filter(|op| !applied.contains(op)));
        let (old, recent) = misread.applied.split_at(misread.vouched);
        // What came since the last correct read is tried first; an old message can only come again.
        let tiers: [&[(&[OpIx], &Theory)]; 2] = [
            &[(recent, &TWICE), (recent, &LOST), (recent, &WRONG_SIGN)],
            &[(old, &TWICE), (&unapplied, &EARLY)],
        ];
        for theories in tiers {
            let fits = Vec::from_iter(theories.iter().flat_map(|&(ops, theory)| {
                let amounts = self.amounts(ops).into_iter();
                amounts
                    .filter(|&(_, by)| by * theory.factor == off)
                    .map(move |(op, _)| (op, theory))
            }));
            match fits[..] {
                [] => continue,
                [(op, &Theory { kind, fate, help, .. })] => {
                    let (arrival, events) = self.arrival(misread, op);
                    let arrival = applied.contains(&op).then(|| format!(", which {arrival},"));
                    let text = format!(
                        "it is off by {off}, exactly as if {}{} was {fate}",
                        self.counted(op),
                        arrival.unwrap_or_default()
                    );
                    finding.explanation.push(self.point(kind, text, &events));
                    finding.related.push(self.op_site(op, fate));
                    finding.help = help.into();
                }
                _ => {
                    let shown = Vec::from_iter(fits.iter().rev().take(3));
                    let names = shown
                        .iter()
                        .map(|(op, theory)| format!("{} {}", self.counted(*op), theory.fate));
                    let names = names.chain((shown.len()..fits.len()).map(|_| String::new()));
                    let text = format!(
                        "it is off by {off}, which any one of these would explain: {}",
                        listed(names, 3)
                    );
                    let events = Vec::from_iter(shown.iter().map(|fit| self.sent(fit.0).at));
                    finding.explanation.push(self.point("candidates", text, &events));
                }
            }
            return;
        }
        let (kind, why) = match [64, 32, 16].into_iter().find(|bits| off % (1 << bits) == 0) {
            Some(bits) => {
                ("overflow", format!("a multiple of 2^{bits}, as if the sum had wrapped around"))
            }
            None if shown as f64 == expected as f64 => {
                ("overflow", "as if the sum were kept in a double".into())
            }
            None => ("unexplained", "which no single message accounts for".into()),
        };
        finding.explanation.push(self.point(kind, format!("it is off by {off}, {why}"), &[]));
    }

    /// The first operation of each message among `ops`, and what the message adds in all.
    fn amounts(&self, ops: &[OpIx]) -> Vec<(OpIx, i128)> {
        let by = |op: &OpIx| match self.doc.ops[*op].action {
            Action::Count(amount) => amount.get(),
            _ => 0,
        };
        let messages =
            ops.chunk_by(|&one, &next| self.doc.send_with(one) == self.doc.send_with(next));
        Vec::from_iter(messages.map(|ops| (ops[0], ops.iter().map(by).sum())))
    }

    fn counted(&self, op: OpIx) -> String {
        let send = self.sent(op);
        match send.ops.len() {
            1 => self.op_on_line(op),
            _ => format!("message {} on {}", self.doc.spell_id(send.id), self.line(send.at)),
        }
    }
}
