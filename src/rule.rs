//! The rules that a trace is judged by, and how much each one counts.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::Error;

macro_rules! rules {
    ($($(#[$doc:meta])* $rule:ident = $name:literal,)*) => {
        /// A property that a trace can break. The first six are the paper's axioms.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Rule {
            $($(#[$doc])* #[serde(rename = $name)] $rule,)*
        }

        impl Rule {
            pub(crate) const ALL: [Rule; [$($name),*].len()] = [$(Rule::$rule),*];

            /// The name used in reports and on the command line.
            pub fn name(self) -> &'static str {
                match self {
                    $(Rule::$rule => $name,)*
                }
            }
        }
    };
}

rules! {
    /// No history has the same broadcast or delivery twice.
    HistoriesDistinct = "histories_distinct",
    /// Every delivered message was broadcast, with that payload.
    DeliveryHasACause = "delivery_has_a_cause",
    /// A node delivers each message that it broadcasts.
    DeliverLocally = "deliver_locally",
    /// A message id names one message.
    MsgIdUnique = "msg_id_unique",
    /// A message is delivered only after every message that happens before it.
    CausalDelivery = "causal_delivery",
    /// An operation makes sense in the state of its sender.
    BroadcastOnlyValidMsgs = "broadcast_only_valid_msgs",
    /// No message is delivered after one that it happens before.
    HbConsistent = "hb_consistent",
    /// Applying a delivered operation never fails.
    SecProgress = "sec_progress",
    /// Replicas that have delivered the same messages are in the same state.
    SecConvergence = "sec_convergence",
    /// A read shows the reference state.
    ReadMatchesReference = "read_matches_reference",
    /// Deliveries respect `deps`, and the sender's order under `fifo`.
    DeclaredOrder = "declared_order",
    /// One order of a list's elements explains every read and every insert.
    ListOrder = "list_order",
    /// The author of an edit next reads the previous value with that edit made.
    EditTakesEffect = "edit_takes_effect",
    /// An insert's id is above every id in its sender's list.
    RgaIdOrder = "rga_id_order",
    /// Every message reaches every node.
    EventualDelivery = "eventual_delivery",
    /// In the end every node has every message that some node still has.
    Agreement = "agreement",
    /// What a node has saved is there when it has loaded.
    Durability = "durability",
    /// A message that has arrived is applied once nothing is missing before it.
    ReceivedIsApplied = "received_is_applied",
    /// No two writes of one key have the same stamp.
    StampUnique = "stamp_unique",
    /// A write's stamp is above those of the writes that it observed.
    StampOrder = "stamp_order",
    /// No child with operations is hidden by another that was put in its place concurrently.
    HiddenEdits = "hidden_edits",
}

impl Rule {
    #[inline]
    pub(crate) fn is_axiom(self) -> bool {
        self <= Rule::BroadcastOnlyValidMsgs
    }

    pub(crate) fn default_level(self) -> Level {
        match self {
            Rule::RgaIdOrder | Rule::ReceivedIsApplied => Level::Warn,
            Rule::StampOrder | Rule::HiddenEdits => Level::Warn,
            Rule::EventualDelivery | Rule::Agreement => Level::Allow,
            _ => Level::Deny,
        }
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

impl FromStr for Rule {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let plain = name.to_ascii_lowercase().replace('-', "_");
        Rule::ALL.into_iter().find(|rule| rule.name() == plain).ok_or_else(|| {
            let names = Rule::ALL.map(Rule::name).join(", ");
            Error::new(format!("there is no rule {name:?}; the rules are {names}"))
        })
    }
}

/// What breaking a rule leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Level {
    /// The rule is off.
    Allow,
    /// A finding that leaves the verdict alone.
    Warn,
    /// A finding that makes the verdict `violated`.
    Deny,
}

/// The level of every rule.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Levels([Level; Rule::ALL.len()]);

impl Default for Levels {
    fn default() -> Self {
        Self(Rule::ALL.map(Rule::default_level))
    }
}

impl Levels {
    #[inline]
    pub fn of(&self, rule: Rule) -> Level {
        self.0[rule as usize]
    }

    pub fn set(&mut self, rule: Rule, level: Level) {
        self.0[rule as usize] = level;
    }
}
