//! Whether each rule holds, is broken, or could not be judged, and why not.

use super::Run;
use crate::rule::{Level, Levels, Rule};
use crate::trace::{Doc, Model, Order};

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
    pub never_delivers_locally: bool,
    pub(super) edits: u64,
    pub(super) judged_edits: u64,
    pub(super) unjudged_messages: u64,
    pub(super) unjudged_deliveries: u64,
    pub(super) unjudged_payloads: u64,
    pub(super) unjudged_reads: u64,
    pub(super) uncompared_reads: u64,
    pub(super) uncompared_states: u64,
    pub(super) unknown_merges: u64,
    pub(super) unordered_list_reads: u64,
    pub(super) abandoned_lists: u64,
}

/// Of two documents' standings, the greater is the run's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Standing {
    /// There was nothing for the rule to judge.
    Idle(&'static str),
    Holds,
    /// Nothing broke it, but some of what it covers could not be judged.
    Incomplete(&'static str),
    Violated,
}

pub(crate) type Standings = [Standing; Rule::ALL.len()];

const STOPPED: &str = "the reference stopped in some history";
const OPAQUE: &str = "operations are opaque";

impl Run {
    pub fn standings(&self, doc: &Doc, levels: &Levels) -> Standings {
        let mut standings = Rule::ALL.map(|rule| match levels.of(rule) {
            Level::Allow => Standing::Idle("the rule is off"),
            _ => self.unless_broken(doc, rule),
        });
        for fault in self.faults.iter().filter(|fault| fault.level(levels) > Level::Allow) {
            standings[fault.flaw.rule() as usize] = Standing::Violated;
        }
        standings
    }

    fn unless_broken(&self, doc: &Doc, rule: Rule) -> Standing {
        use Rule::*;
        use Standing::{Holds, Idle, Incomplete};
        let (tally, order) = (&self.tally, self.terms.settings.order);
        let has = |model| doc.objects.values().any(|object| object.model == Some(model));
        let opaque = !self.interprets();
        let ambiguous = !self.resends.shared.is_empty() || tally.unknown_merges > 0;
        match rule {
            HistoriesDistinct | MsgIdUnique => Holds,
            HbConsistent if order != Order::Causal => Idle("causal order is not promised"),
            HbConsistent | CausalDelivery if ambiguous && order == Order::Causal => {
                Incomplete("what some deliveries or merges stand for is not known")
            }
            HbConsistent => Holds,
            _ if self.terms.partial => Incomplete("events outside the window could decide it"),
            DeliveryHasACause if tally.unjudged_payloads > 0 => {
                Incomplete("a payload under a shared id cannot be matched with its broadcast")
            }
            DeliveryHasACause | DeliverLocally | EventualDelivery => Holds,
            CausalDelivery if order == Order::Causal => Holds,
            CausalDelivery => Incomplete("causal order is not promised; only cycles were sought"),
            DeclaredOrder if order == Order::Fifo && self.has_cycle => {
                Incomplete("some message is delivered before it is broadcast")
            }
            DeclaredOrder if order == Order::Fifo || !doc.deps.is_empty() => Holds,
            DeclaredOrder => Idle("no message has `deps`"),
            SecConvergence if tally.uncompared_reads + tally.uncompared_states > 0 => {
                Incomplete(STOPPED)
            }
            SecConvergence if !opaque || tally.comparisons > 0 => Holds,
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
            ListOrder if !has(Model::List) => Idle("nothing in the trace calls for it"),
            ListOrder if tally.abandoned_lists > 0 => Incomplete("the search for an order gave up"),
            ListOrder if tally.unordered_list_reads > 0 => {
                Incomplete("the order of some read's elements is not known")
            }
            ListOrder => Holds,
            EditTakesEffect if tally.edits == 0 => Idle("nothing in the trace calls for it"),
            EditTakesEffect if tally.judged_edits < tally.edits => {
                Incomplete("some edits have no read of their author right before and after")
            }
            EditTakesEffect => Holds,
            RgaIdOrder if !has(Model::Rga) => Idle("nothing in the trace calls for it"),
            RgaIdOrder if tally.unjudged_messages > 0 => Incomplete(STOPPED),
            RgaIdOrder => Holds,
        }
    }
}
