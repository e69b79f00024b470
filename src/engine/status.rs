//! Whether each rule holds, is broken, or could not be judged, and why not.

use super::{Run, Versions};
use crate::datatype::Datatype;
use crate::rule::{Level, Levels, Rule};
use crate::trace::{Doc, Order};

/// What a run has seen, and what it had to leave unjudged.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tally {
    pub messages: u64,
    /// Logged, implicit and merged.
    pub deliveries: u64,
    pub reads: u64,
    pub judged_reads: u64,
    /// Pairs of reads on the same messages.
    pub comparisons: u64,

    pub reads_held_to_previous: u64,
    pub states_compared: u64,
    pub(super) loads: u64,
    pub(super) unjudged_loads: u64,
    pub(super) unjudged_receipts: u64,
    pub(super) unlogged_senders: u64,
    pub(super) edits: u64,
    pub(super) judged_edits: u64,
    pub(super) unjudged_messages: u64,
    pub(super) unjudged_deliveries: u64,
    pub(super) unjudged_payloads: u64,
    pub(super) unjudged_reads: u64,
    pub(super) uncompared_reads: u64,
    pub(super) uncompared_states: u64,
    pub(super) unknown_merges: u64,
    pub(super) is_broken: [bool; Rule::ALL.len()],
    /// Why datatypes' own rules left something unjudged.
    pub(super) gaps: Vec<(Rule, &'static str)>,
}

/// Of two documents' statuses, the greater is the run's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum RuleStatus {
    /// There was nothing for the rule to judge.
    Idle(&'static str),
    Holds,
    /// Nothing broke it, but some of what it covers could not be judged.
    Incomplete(&'static str),
    Violated,
}

pub(crate) type RuleStatuses = [RuleStatus; Rule::ALL.len()];

const STOPPED: &str = "the reference stopped in some history";
const OPAQUE: &str = "operations are opaque";

impl Run {
    pub fn statuses(&self, doc: &Doc, levels: &Levels) -> RuleStatuses {
        Rule::ALL.map(|rule| match levels.of(rule) {
            Level::Allow => RuleStatus::Idle("the rule is off"),
            _ if self.tally.is_broken[rule as usize] => RuleStatus::Violated,
            _ => self.unless_broken(doc, rule),
        })
    }

    fn unless_broken(&self, doc: &Doc, rule: Rule) -> RuleStatus {
        use Rule::*;
        use RuleStatus::{Holds, Idle, Incomplete};
        let execution = &self.execution;
        let (tally, order) = (&self.tally, execution.terms.settings.order);

        let opaque = !execution.interprets();
        let ambiguous = !execution.resends.shared.is_empty() || tally.unknown_merges > 0;
        let knows_last_versions = || {
            let mut nodes = doc.logs.iter().filter(|(_, log)| {
                log.is_states_only()
                    || execution.network.messages.is_empty() && !log.is_notes_only()
            });
            nodes.all(|(node, _)| execution.last_state(doc, node).is_some())
        };
        let is_states_only =
            !doc.states.is_empty() && execution.network.messages.is_empty() && doc.reads.is_empty();
        match rule {
            HistoriesDistinct | MsgIdUnique => Holds,
            HbConsistent if order != Order::Causal => Idle("causal order is not promised"),
            HbConsistent | CausalDelivery if ambiguous && order == Order::Causal => {
                Incomplete("what some deliveries or merges stand for is not known")
            }
            HbConsistent => Holds,
            Durability if tally.loads == 0 => Idle("no node logs `loaded`"),
            Durability if execution.network.messages.is_empty() => Idle("no message is logged"),
            Durability if tally.unjudged_loads > 0 => {
                Incomplete("what some node had when it saved or loaded is not known")
            }
            Durability => Holds,
            ReceivedIsApplied if doc.receipts.is_empty() => Idle("no node logs `receive`"),
            SecConvergence if is_states_only && tally.states_compared == 0 => {
                match Versions::of(doc).groups(doc).any(|group| group.len() > 1) {
                    true => Incomplete("a `value` cannot be compared with a `digest`"),
                    false => Idle("no two states share a version"),
                }
            }
            SecConvergence if is_states_only => Holds,
            StampUnique | StampOrder | HiddenEdits
                if execution.terms.partial && matches!(self.of_datatype(doc, rule), Idle(_)) =>
            {
                Idle("nothing in the trace calls for it")
            }
            _ if execution.terms.partial => Incomplete("events outside the window could decide it"),
            DeliveryHasACause if tally.unjudged_payloads > 0 => {
                Incomplete("a payload under a shared id cannot be matched with its broadcast")
            }
            DeliveryHasACause if tally.unlogged_senders > 0 => {
                Incomplete("the senders of some messages are not logged")
            }
            ReceivedIsApplied if tally.unjudged_receipts > 0 => {
                Incomplete("what some received message needs first is not known")
            }
            Agreement if execution.goes_by_versions(doc) && !knows_last_versions() => {
                Incomplete("the last version of some node is not known")
            }
            DeliveryHasACause | DeliverLocally | EventualDelivery | Agreement
            | ReceivedIsApplied => Holds,
            CausalDelivery if order == Order::Causal => Holds,
            CausalDelivery => Incomplete("causal order is not promised; only cycles were sought"),
            DeclaredOrder if order == Order::Fifo && execution.has_cycle => {
                Incomplete("some message is delivered before it is broadcast")
            }
            DeclaredOrder if order == Order::Fifo || !doc.deps.is_empty() => Holds,
            DeclaredOrder => Idle("no message has `deps`"),
            SecConvergence if tally.uncompared_reads + tally.uncompared_states > 0 => {
                Incomplete(STOPPED)
            }
            SecConvergence if !opaque || tally.comparisons + tally.states_compared > 0 => Holds,
            SecConvergence => Idle("no two reads were made on the same messages"),
            BroadcastOnlyValidMsgs | SecProgress | ReadMatchesReference if opaque => Idle(OPAQUE),
            BroadcastOnlyValidMsgs if tally.unjudged_messages > 0 => Incomplete(STOPPED),
            SecProgress if tally.unjudged_deliveries > 0 => Incomplete(STOPPED),
            BroadcastOnlyValidMsgs | SecProgress => Holds,
            ReadMatchesReference if tally.unjudged_reads > 0 => {
                Incomplete("some reads could not be held to the reference")
            }
            ReadMatchesReference if tally.judged_reads > 0 => Holds,
            ReadMatchesReference => Idle("no read has a value"),
            EditTakesEffect if tally.edits == 0 => Idle("nothing in the trace calls for it"),
            EditTakesEffect if tally.judged_edits < tally.edits => {
                Incomplete("some edits have no read of their author right before and after")
            }
            EditTakesEffect => Holds,
            StampUnique | StampOrder
                if doc.objects.values().all(|object| object.is_stamped != Some(true)) =>
            {
                Idle("no write has a stamp")
            }
            ListOrder | RgaIdOrder | StampUnique | StampOrder | HiddenEdits => {
                self.of_datatype(doc, rule)
            }
        }
    }

    /// The status of a rule that some datatype has for itself.
    fn of_datatype(&self, doc: &Doc, rule: Rule) -> RuleStatus {
        let mut used =
            doc.objects.values().filter_map(|object| object.datatype.map(Datatype::definition));
        let at_broadcasts = used.clone().any(|used| used.broadcast_rules.contains(&rule));
        match self.tally.gaps.iter().find(|(gap, _)| *gap == rule) {
            Some((_, why)) => RuleStatus::Incomplete(why),
            None if at_broadcasts && self.tally.unjudged_messages > 0 => {
                RuleStatus::Incomplete(STOPPED)
            }
            None if at_broadcasts
                || used.any(|used| used.final_rule.is_some_and(|own| own.0 == rule)) =>
            {
                RuleStatus::Holds
            }
            None => RuleStatus::Idle("nothing in the trace calls for it"),
        }
    }
}
