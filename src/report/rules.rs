//! What each rule means, for `explain` and for formats that describe their rules.

use crate::rule::Rule;

pub(crate) struct About {
    pub meaning: &'static str,
    /// The formal statement; `x ⊏i y` says that x comes before y in history i.
    pub formal: &'static str,
    /// Where the statement comes from.
    pub source: &'static str,
    /// A small trace that breaks the rule.
    pub example: &'static str,
}

const OURS: &str = "an extension of the paper";

pub(crate) fn about(rule: Rule) -> About {
    macro_rules! about {
        ($name:literal, $source:expr, $meaning:literal, $formal:literal) => {
            About {
                meaning: $meaning,
                formal: $formal,
                source: $source,
                example: include_str!(concat!("../../traces/broken/", $name, ".jsonl")),
            }
        };
    }
    match rule {
        Rule::HistoriesDistinct => about!(
            "histories_distinct",
            "axiom, section 5.1",
            "No node broadcasts or delivers the same message twice between two restarts.",
            "distinct (history i)"
        ),
        Rule::DeliveryHasACause => about!(
            "delivery_has_a_cause",
            "axiom, section 5.2",
            "Every delivered message was broadcast by some node, with the same payload, and every \
             merged snapshot was taken.",
            "Deliver m ∈ history i  ⟹  ∃j. Broadcast m ∈ history j"
        ),
        Rule::DeliverLocally => about!(
            "deliver_locally",
            "axiom, section 5.2",
            "A node that broadcasts a message later delivers it to itself.",
            "Broadcast m ∈ history i  ⟹  Broadcast m ⊏i Deliver m"
        ),
        Rule::MsgIdUnique => about!(
            "msg_id_unique",
            "axiom, section 5.2",
            "A message id stands for one message of one history, and a snapshot id for one snapshot.",
            "Broadcast m1 ∈ history i ∧ Broadcast m2 ∈ history j ∧ msg_id m1 = msg_id m2  ⟹  \
             i = j ∧ m1 = m2"
        ),
        Rule::CausalDelivery => about!(
            "causal_delivery",
            "axiom, section 5.3",
            "A message is delivered only after every message that happens before it: those that \
             its sender had broadcast or delivered by then, and so on backwards.",
            "Deliver m2 ∈ history i ∧ m1 ≺ m2  ⟹  Deliver m1 ⊏i Deliver m2"
        ),
        Rule::BroadcastOnlyValidMsgs => about!(
            "broadcast_only_valid_msgs",
            "axiom, section 5.4",
            "An operation makes sense in its sender's state: an insert or delete names an element \
             that is there, a remove names exactly the tags that are there, and new ids are new.",
            "pre @ [Broadcast m] @ suf = history i  ⟹  \
             ∃state. apply_operations pre = Some state ∧ valid_msg state m"
        ),
        Rule::HbConsistent => about!(
            "hb_consistent",
            "theorem, section 5.4",
            "No node delivers a message after one that it happens before. This follows from \
             causal_delivery, so it is usually reported under that rule.",
            "Deliver m2 ⊏i Deliver m1  ⟹  ¬ m1 ≺ m2"
        ),
        Rule::SecProgress => about!(
            "sec_progress",
            "theorem, section 4.4",
            "Applying a delivered operation never fails, in the reference or in the implementation.",
            "op_history xs  ⟹  apply_operations xs initial_state ≠ None"
        ),
        Rule::SecConvergence => about!(
            "sec_convergence",
            "theorem, section 4.4",
            "Replicas that have delivered the same messages show the same state, at any time and \
             whatever the order of delivery. So do `state` events of the same version.",
            "set xs = set ys ∧ op_history xs ∧ op_history ys  ⟹  \
             apply_operations xs = apply_operations ys"
        ),
        Rule::ReadMatchesReference => about!(
            "read_matches_reference",
            OURS,
            "A read shows what the reference interpreter holds after the same deliveries.",
            "pre @ [Read v] @ suf = history i  ⟹  v = value (apply_operations pre)"
        ),
        Rule::DeclaredOrder => about!(
            "declared_order",
            OURS,
            "A message is delivered after those in its `deps` and, under `fifo`, after its \
             sender's earlier ones.",
            "Deliver m2 ∈ history i ∧ m1 ∈ deps m2  ⟹  Deliver m1 ⊏i Deliver m2"
        ),
        Rule::ListOrder => about!(
            "list_order",
            "the strong list specification of Attiya et al., PODC 2016",
            "One order of all the elements of a `list` agrees with every read, and has each \
             element behind its `after` with nothing that its author could see between them.",
            "∃ total <. every read is sorted by <  ∧  \
             ∀ e inserted after a. a < e ∧ ∄ x visible to its author. a < x < e"
        ),
        Rule::EditTakesEffect => about!(
            "edit_takes_effect",
            OURS,
            "Right after a broadcast that has an `edit`, its author reads the previous value with \
             just that edit made.",
            "[Read v, Broadcast m, Deliver m, Read w] in history i  ⟹  w = edit m v"
        ),
        Rule::RgaIdOrder => about!(
            "rga_id_order",
            "assumed in the prose of section 6.1, though the proofs do without it",
            "An insert's id is above every id in its sender's list. Otherwise replicas still \
             converge, but the element can land away from where it was typed.",
            "Broadcast (Insert e n) in state xs  ⟹  ∀x ∈ set xs. fst x < fst e"
        ),
        Rule::EventualDelivery => about!(
            "eventual_delivery",
            OURS,
            "By the end of the run every node has delivered every message. The model allows \
             messages to be lost, so the rule is off unless asked for.",
            "Broadcast m ∈ history j ∧ i is current  ⟹  Deliver m ∈ history i"
        ),
        Rule::StampUnique => about!(
            "stamp_unique",
            OURS,
            "Two different writes of one key never have equal stamps. If they do, nothing decides \
             between them, and a read may show either.",
            "w1 ≠ w2 ∧ key w1 = key w2  ⟹  stamp w1 ≠ stamp w2"
        ),
        Rule::StampOrder => about!(
            "stamp_order",
            OURS,
            "A write's stamp is above that of every write of its key that its sender had seen. \
             Otherwise replicas still converge, but the write can lose to the one that it replaces.",
            "w2 observes w1  ⟹  stamp w1 < stamp w2"
        ),
        Rule::HiddenEdits => about!(
            "hidden_edits",
            OURS,
            "When two replicas each put a new child under one key, only one of them shows. That is \
             legal, but whatever was done inside the other is hidden.",
            "s1, s2 live ∧ key s1 = key s2 ∧ child s1 ≠ child s2 ∧ s1 is hidden  ⟹  \
             child s1 has no operations"
        ),
        Rule::Agreement => about!(
            "agreement",
            OURS,
            "By the end of the run every node has every message that some node still has; in a log \
             of `state` events, every node ends at the same version. An edit that died with its \
             author does not count. The rule is off unless asked for, as a run may end at any time.",
            "Deliver m ∈ history j ∧ i and j are current  ⟹  Deliver m ∈ history i"
        ),
        Rule::Durability => about!(
            "durability",
            OURS,
            "When a node has loaded, it has every message that it had when it saved before a restart.",
            "Deliver m ⊏i Saved ∧ j is a later history of the same node  ⟹  Deliver m ⊏j Loaded"
        ),
        Rule::ReceivedIsApplied => about!(
            "received_is_applied",
            OURS,
            "A message or snapshot that has arrived does not stay in a buffer: once all that must \
             come first is delivered and the node has read since, it is applied before the log ends.",
            "Receive m ⊏i Read ∧ (∀m1 needed by m. Deliver m1 ⊏i Read) ∧ i is current  ⟹  \
             Deliver m ∈ history i"
        ),
    }
}
