//! What a broken axiom did to the states: the operations that did not commute, or that none did.

use super::JudgedDoc;
use crate::collections::{HashSet, Sort};
use crate::datatype::Evidence;
use crate::engine::{Root, ViolationKind};
use crate::network::{HistoryIx, MsgIx, Prefix};
use crate::report::{Finding, PointKind};
use crate::rule::Rule;
use crate::text::count;
use crate::trace::{ObjectIx, OpIx};

/// How many messages past the point where two histories part are tried for commuting.
const MAX_TRIED: usize = 24;

impl JudgedDoc<'_> {
    pub(super) fn add_consequences(&mut self, root: &Root, finding: &mut Finding) {
        let cause = self.violations[root.violation].clone();
        if !finding.rule.is_axiom()
            && !matches!(finding.rule, Rule::HbConsistent | Rule::DeclaredOrder)
        {
            return;
        }
        let first = |rule| root.folded.iter().find(|folded| folded.0 == rule).map(|f| f.2);
        let harms = [Rule::SecProgress, Rule::ReadMatchesReference, Rule::SecConvergence];
        let Some(harm) = harms.into_iter().find_map(first).map(|f| self.violations[f].clone())
        else {
            return self.add_harmless(cause.history, cause.seen, &cause.kind, finding);
        };
        match harm.kind {
            ViolationKind::Stuck { op, ref failure, .. } => {
                self.add_failure(harm.history, op, failure, finding)
            }
            _ => {
                let mut effect = self.blank_finding(harm.at);
                self.describe(&harm, &mut effect);
                let text = format!("afterwards, on {}, {}", self.line(harm.at), effect.message);
                finding.explanation.push(self.point(PointKind::Harm, text, &[harm.at]));

                let evidence =
                    effect.explanation.into_iter().filter(|point| point.kind != PointKind::Since);
                let is_cause =
                    |kind| matches!(kind, PointKind::ArrivedLate | PointKind::DeletedAnchor);
                let evidence =
                    evidence.enumerate().filter(|(at, point)| *at < 3 || is_cause(point.kind));
                finding.explanation.extend(evidence.map(|(_, point)| point));
                finding.diff = effect.diff;
            }
        }
    }

    /// Says so if a delivery at the wrong moment provably left the state as it should be.
    fn add_harmless(
        &mut self,
        history: HistoryIx,
        seen: u32,
        kind: &ViolationKind,
        finding: &mut Finding,
    ) {
        let (ViolationKind::TooEarly { message, .. }
        | ViolationKind::TooLate { message, .. }
        | ViolationKind::BeforeDep { message, .. }
        | ViolationKind::BeforeSendersEarlier { message, .. }
        | ViolationKind::RepeatedDelivery { message }) = *kind
        else {
            return;
        };
        // Nothing says that the operations of a user's datatype commute.
        let is_proven = self.execution.interprets() && self.execution.terms.custom.is_none();
        if !is_proven || self.execution.replicas[history].stop.is_some() {
            return;
        }
        let ops = self.execution.ops_of(self.doc, message);
        let objects = HashSet::from_iter(self.doc.ops[ops].iter().map(|op| op.object));
        let mut sorted = Vec::from_iter(objects.iter().copied());
        sorted.order();
        for object in sorted {
            if let Some(pair) = self.clash(self.execution.network.whole(history), object) {
                let sender = self
                    .message_with(pair[0])
                    .and_then(|m| self.execution.network.messages[m].origin);
                return self.add_non_commuting(pair, [sender.unwrap_or(history), history], finding);
            }
        }
        let later = self.reads_of(history).filter(|&(read, site)| {
            let is_later = site.at > finding.site.event.unwrap_or(site.at) || site.after.len > seen;
            let is_touched = objects.is_empty() || objects.contains(&self.doc.reads[read].object);
            site.after.len >= seen && is_later && is_touched
        });
        let later = Vec::from_iter(later.filter_map(|(_, site)| site.right));
        let node = self.node(history);
        let matched =
            format!("{} of {node} after it matched the reference", count(later.len(), "read"));
        let text = match (kind, later.len()) {
            _ if later.contains(&false) => return,
            (ViolationKind::BeforeDep { dep, .. }, _)
                if !self.execution.has_delivered(history, *dep) =>
            {
                return;
            }
            (ViolationKind::RepeatedDelivery { .. }, 0) => {
                let text = format!("no later read shows whether {node} really applied it twice");
                return finding.explanation.push(self.point(PointKind::HarmUnknown, text, &[]));
            }
            (ViolationKind::RepeatedDelivery { .. }, _) => format!("it did no harm: {matched}"),
            (ViolationKind::TooEarly { missing, .. }, _)
                if !self.execution.network.histories[history].has(*missing) =>
            {
                format!("it has done no harm so far: {node} could apply every operation")
            }
            (_, 0) => "it did no harm to the reference state: the operations commute here".into(),
            _ => format!("it did no harm: the operations commute here, and {matched}"),
        };
        finding.explanation.push(self.point(PointKind::NoHarm, text, &[]));
    }

    /// Two operations in `prefix` whose order matters.
    fn clash(&mut self, prefix: Prefix, object: ObjectIx) -> Option<[OpIx; 2]> {
        if let Some(&known) = self.clashes.get(&(prefix, object)) {
            return known;
        }
        let reference = self.execution.references.get(object).filter(|own| !own.ignores_order())?;
        let clash = reference.clash(self.doc, &self.ops_in(prefix, object));
        self.clashes.insert((prefix, object), clash);
        clash
    }

    /// For a user's datatype: two messages that give different states in the two orders.
    fn tried_clash(&mut self, prefixes: [Prefix; 2], object: ObjectIx) -> Option<[OpIx; 2]> {
        let logs = prefixes.map(|prefix| Vec::from_iter(self.execution.network.log(prefix)));
        let shared = logs[0].iter().zip(&logs[1]).take_while(|(one, other)| one == other).count();
        let start = self.execution.states_after(
            self.doc,
            Prefix { len: shared as u32, ..prefixes[0] },
            object,
        )?;
        let [ours, theirs] =
            logs.each_ref().map(|log| &log[shared..log.len().min(shared + MAX_TRIED)]);
        let mut after = |order: [MsgIx; 2]| {
            let mut state = start.clone();
            order
                .into_iter()
                .try_for_each(|m| self.execution.apply_to(self.doc, m, object, &mut state))?;
            Some(self.execution.value_in(self.doc, object, &state))
        };
        let place = |message| theirs.iter().position(|&other| other == message);
        let pairs =
            (0..ours.len()).flat_map(|late| (0..late).map(move |early| [ours[early], ours[late]]));
        let mut swapped =
            pairs.filter(|&[early, late]| place(late).is_some() && place(late) < place(early));
        let pair = swapped.find(|&[early, late]| after([early, late]) != after([late, early]))?;
        let op = |m| {
            self.execution.ops_of(self.doc, m).iter().find(|&op| self.doc.ops[op].object == object)
        };
        Some([op(pair[0])?, op(pair[1])?])
    }

    /// Says why the reference states after the same messages differ, if it can.
    pub(super) fn add_clash(
        &mut self,
        prefixes: [Prefix; 2],
        object: ObjectIx,
        finding: &mut Finding,
    ) -> bool {
        let known = prefixes.into_iter().find_map(|prefix| self.clash(prefix, object));
        let Some(pair) = known.or_else(|| self.tried_clash(prefixes, object)) else { return false };
        self.add_non_commuting(pair, prefixes.map(|prefix| prefix.history), finding);
        true
    }

    pub(super) fn final_states_differ(
        &mut self,
        object: ObjectIx,
        histories: [HistoryIx; 2],
        finding: &mut Finding,
    ) {
        let ([first, second], of) =
            (histories.map(|history| self.node(history)), self.doc.of(object));
        finding.say(
            format!("{first} and {second} delivered the same messages, but their reference states{of} differ"),
            format!("{second} ends here"),
            "operations that do not commute were applied in different orders",
        );
        let last = self.execution.events_of(self.doc, histories[0]).last();
        finding.related.extend(last.map(|last| self.site(last.at, &format!("{first} ends here"))));
        let [ours, theirs] = histories.map(|history| {
            self.execution.value_in(self.doc, object, &self.execution.replicas[history].states)
        });
        finding.diff = Some(self.diff(object, [(&first, &ours), (&second, &theirs)]));
        self.add_clash(
            histories.map(|history| self.execution.network.whole(history)),
            object,
            finding,
        );
    }

    /// Names two operations whose order matters, and the order in which each history applied them.
    pub(super) fn add_non_commuting(
        &self,
        ops: [OpIx; 2],
        histories: [HistoryIx; 2],
        finding: &mut Finding,
    ) {
        let mut events = Vec::from(ops.map(|op| self.doc.sent(op).at));
        let mut orders = Vec::from_iter(histories.into_iter().filter_map(|history| {
            let log = self.execution.network.log(self.execution.network.whole(history));
            let messages = ops.map(|op| self.message_with(op));
            let applied = log.filter(|&message| messages.contains(&Some(message)));
            let applied = Vec::from_iter(applied.filter_map(|message| {
                let delivery = self.delivery(history, message)?;
                events.push(delivery);
                let noun = |op: OpIx| self.doc.words(op).noun;
                let own = noun(ops[usize::from(Some(message) != messages[0])]);
                Some(match noun(ops[0]) == noun(ops[1]) {
                    true => format!("message {} {}", self.msg(message), self.by(delivery)),
                    false => format!("the {own} {}", self.by(delivery)),
                })
            }));
            let only = if applied.len() == 1 { "only " } else { "" };
            let node = self.node(history);
            (!applied.is_empty())
                .then(|| format!("{node} applied {only}{}", applied.join(", then ")))
        }));
        orders.dedup();
        let [one, other] = ops.map(|op| self.op_on_line(op));
        let text = format!("{one} and {other} do not commute: {}", orders.join("; "));
        finding.explanation.push(self.point(PointKind::NotCommuting, text, &events));
    }
}
