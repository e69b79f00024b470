//! What a broken axiom did to the states: the operations that did not commute, or that none did.

use super::Scene;
use crate::check::{Flaw, Root};
use crate::collections::{HashMap, HashSet};
use crate::network::{HistoryIx, MsgIx, Prefix};
use crate::report::Finding;
use crate::rule::Rule;
use crate::text::count;
use crate::trace::{Action, Model, ObjectIx, OpIx, Order, SlotIx};

/// How many messages past the point where two histories part are tried for commuting.
const MAX_TRIED: usize = 24;

impl Scene<'_> {
    pub(super) fn add_harm(&mut self, root: &Root, finding: &mut Finding) {
        let cause = self.run.faults[root.fault].clone();
        if !finding.rule.is_axiom()
            && !matches!(finding.rule, Rule::HbConsistent | Rule::DeclaredOrder)
        {
            return;
        }
        let first = |rule| root.folded.iter().find(|folded| folded.0 == rule).map(|f| f.2);
        let harms = [Rule::SecProgress, Rule::ReadMatchesReference, Rule::SecConvergence];
        let Some(harm) = harms.into_iter().find_map(first).map(|f| self.run.faults[f].clone())
        else {
            return self.add_harmless(cause.history, cause.seen, &cause.flaw, finding);
        };
        match harm.flaw {
            Flaw::Stuck { op, ref failure, .. } => {
                self.add_failure(harm.history, op, failure, finding)
            }
            _ => {
                let mut effect = self.blank_finding(harm.at);
                self.describe(&harm, &mut effect);
                let text = format!("afterwards, on {}, {}", self.line(harm.at), effect.message);
                finding.explanation.push(self.point("harm", text, &[harm.at]));
                let is_context = |kind: &str| matches!(kind, "since" | "last_agreement");
                let evidence =
                    effect.explanation.into_iter().filter(|point| !is_context(&point.kind));
                finding.explanation.extend(evidence.take(3));
                finding.diff = effect.diff;
            }
        }
    }

    /// Says so if a delivery at the wrong moment provably left the state as it should be.
    fn add_harmless(&mut self, history: HistoryIx, seen: u32, flaw: &Flaw, finding: &mut Finding) {
        let (Flaw::TooEarly { message, .. }
        | Flaw::TooLate { message, .. }
        | Flaw::BeforeDep { message, .. }
        | Flaw::BeforeSendersEarlier { message, .. }
        | Flaw::RepeatedDelivery { message }) = *flaw
        else {
            return;
        };
        if !self.run.interprets() || self.run.replicas[history].stop().is_some() {
            return;
        }
        let ops = self.run.ops_of(self.doc, message);
        let objects = HashSet::from_iter(self.doc.ops[ops].iter().map(|op| op.object));
        if objects.iter().any(|&object| self.run.model(self.doc, object) == Some(Model::Custom)) {
            return;
        }
        let mut sorted = Vec::from_iter(objects.iter().copied());
        sorted.sort_unstable();
        for object in sorted {
            if let Some(pair) = self.clash(self.run.network.whole(history), object) {
                let sender =
                    self.message_with(pair[0]).and_then(|m| self.run.network.messages[m].origin);
                return self.add_non_commuting(pair, [sender.unwrap_or(history), history], finding);
            }
        }
        let later = self.run.reads.iter().filter_map(|(read, site)| {
            site.filter(|site| site.after.history == history && site.after.len >= seen)
                .filter(|site| {
                    site.at > finding.site.event.unwrap_or(site.at) || site.after.len > seen
                })
                .filter(|_| objects.is_empty() || objects.contains(&self.doc.reads[read].object))?
                .right
        });
        let later = Vec::from_iter(later);
        let node = self.node(history);
        let matched =
            format!("{} of {node} after it matched the reference", count(later.len(), "read"));
        let text = match (flaw, later.len()) {
            _ if later.contains(&false) => return,
            (Flaw::BeforeDep { dep, .. }, _) if !self.run.has_delivered(history, *dep) => return,
            (Flaw::RepeatedDelivery { .. }, 0) => {
                format!("no later read shows whether {node} really applied it twice")
            }
            (Flaw::RepeatedDelivery { .. }, _) => format!("it did no harm: {matched}"),
            (Flaw::TooEarly { missing, .. }, _)
                if !self.run.network.histories[history].has(*missing) =>
            {
                format!("it has done no harm so far: {node} could apply every operation")
            }
            (_, 0) => "it did no harm to the reference state: the operations commute here".into(),
            _ => format!("it did no harm: the operations commute here, and {matched}"),
        };
        let kind = if text.starts_with("it ") { "no_harm" } else { "harm_unknown" };
        finding.explanation.push(self.point(kind, text, &[]));
    }

    /// The tags that a remove takes.
    pub(super) fn removed_tags(&mut self, op: OpIx) -> Vec<SlotIx> {
        match self.doc.ops[op].action {
            Action::Remove { tags, .. } => self.doc.tags[tags].to_vec(),
            _ => {
                let reference = self.run.reference(self.doc, self.doc.ops[op].object);
                reference.and_then(|set| Some(set.observed_tags(op)?.to_vec())).unwrap_or_default()
            }
        }
    }

    /// Two operations in `prefix` whose order matters: a remove ahead of its add, or one id twice.
    fn clash(&mut self, prefix: Prefix, object: ObjectIx) -> Option<[OpIx; 2]> {
        let (mut removed, mut inserted) = (HashMap::default(), HashMap::default());
        let cancels_late_adds = self.run.terms.settings.order != Order::Causal;
        self.ops_in(prefix, object).into_iter().find_map(|op| match self.doc.ops[op].action {
            Action::Insert { slot, .. } => Some([inserted.insert(slot, op)?, op]),
            Action::Add { slot, value } => Some([*removed.get(&(slot, value))?, op]),
            Action::Remove { value, .. } | Action::RemoveObserved { value }
                if !cancels_late_adds =>
            {
                removed.extend(self.removed_tags(op).into_iter().map(|tag| ((tag, value), op)));
                None
            }
            _ => None,
        })
    }

    /// For a user's datatype: two messages that give different states in the two orders.
    fn tried_clash(&mut self, prefixes: [Prefix; 2], object: ObjectIx) -> Option<[OpIx; 2]> {
        let logs = prefixes.map(|prefix| Vec::from_iter(self.run.network.log(prefix)));
        let shared = logs[0].iter().zip(&logs[1]).take_while(|(one, other)| one == other).count();
        let start =
            self.run.state_after(self.doc, Prefix { len: shared as u32, ..prefixes[0] }, object)?;
        let [ours, theirs] =
            logs.each_ref().map(|log| &log[shared..log.len().min(shared + MAX_TRIED)]);
        let mut after = |order: [MsgIx; 2]| {
            let mut state = start.clone();
            order
                .into_iter()
                .try_for_each(|m| self.run.apply_to(self.doc, m, object, &mut state))?;
            self.run.value_in(self.doc, object, &state)
        };
        let place = |message| theirs.iter().position(|&other| other == message);
        let pairs =
            (0..ours.len()).flat_map(|late| (0..late).map(move |early| [ours[early], ours[late]]));
        let mut swapped =
            pairs.filter(|&[early, late]| place(late).is_some() && place(late) < place(early));
        let pair = swapped.find(|&[early, late]| after([early, late]) != after([late, early]))?;
        let op =
            |m| self.run.ops_of(self.doc, m).iter().find(|&op| self.doc.ops[op].object == object);
        Some([op(pair[0])?, op(pair[1])?])
    }

    /// Why the reference states after the same messages differ.
    pub(super) fn add_clash(
        &mut self,
        prefixes: [Prefix; 2],
        object: ObjectIx,
        finding: &mut Finding,
    ) {
        let known = prefixes.into_iter().find_map(|prefix| self.clash(prefix, object));
        if let Some(pair) = known.or_else(|| self.tried_clash(prefixes, object)) {
            self.add_non_commuting(pair, prefixes.map(|prefix| prefix.history), finding);
        }
    }

    pub(super) fn add_state_difference(
        &mut self,
        object: ObjectIx,
        one: HistoryIx,
        other: HistoryIx,
        finding: &mut Finding,
    ) {
        let [ours, theirs] = [one, other].map(|history| {
            let state = self.run.replicas[history].state(object).clone();
            (self.node(history), self.run.value_in(self.doc, object, &state).unwrap_or_default())
        });
        finding.diff = Some(self.diff(object, [(&ours.0, &ours.1), (&theirs.0, &theirs.1)]));
        self.add_clash(
            [one, other].map(|history| self.run.network.whole(history)),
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
        let mut events = Vec::from(ops.map(|op| self.sent(op).at));
        let mut orders = Vec::from_iter(histories.into_iter().filter_map(|history| {
            let log = self.run.network.log(self.run.network.whole(history));
            let messages = ops.map(|op| self.message_with(op));
            let applied = log.filter(|&message| messages.contains(&Some(message)));
            let applied = Vec::from_iter(applied.filter_map(|message| {
                let delivery = self.delivery(history, message)?;
                events.push(delivery);
                let noun = |op: OpIx| self.doc.ops[op].action.noun();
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
        finding.explanation.push(self.point("not_commuting", text, &events));
    }
}
