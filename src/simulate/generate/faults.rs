//! For each rule, a few events that break it and as little else as possible.

use super::Recipe;
use crate::Datatype;
use crate::datatype::simulate::{Cast, Plant, Stage};
use crate::error::{Error, Result};
use crate::rule::Rule;
use crate::text::listed;

#[derive(Clone, Copy)]
pub(super) struct PlantedFault {
    pub plant: Plant,
    /// More edits would break other rules, or hide this fault.
    pub ends_the_run: bool,
    needs_two_nodes: bool,
    /// It takes at most so many messages, and so many other events.
    size: (u64, u64),
}

impl PlantedFault {
    fn new(plant: Plant) -> Self {
        Self { plant, ends_the_run: false, needs_two_nodes: false, size: (2, 2) }
    }

    fn at_the_end(self) -> Self {
        Self { ends_the_run: true, ..self }
    }

    fn on_two_nodes(self) -> Self {
        Self { needs_two_nodes: true, ..self }
    }

    fn of_size(self, messages: u64, other_events: u64) -> Self {
        Self { size: (messages, other_events), ..self }
    }

    pub fn most_events(self, nodes: u64) -> u64 {
        self.size.0 * (nodes + 1) + self.size.1
    }
}

/// Fails if no trace of this recipe can break `rule`.
pub(super) fn breaking(rule: Rule, recipe: &Recipe) -> Result<PlantedFault> {
    let refuse = |why: &str| Error::new(format!("this trace cannot break {rule}: {why}"));
    let of_the_datatype = || {
        let able = Datatype::ALL.iter().copied().filter(|&other| own_plant(other, rule).is_some());
        let why = format!("it applies only to --datatype {}", listed(able.map(Datatype::name), 99));
        own_plant(recipe.datatype, rule).map(PlantedFault::new).ok_or_else(|| refuse(&why))
    };
    let general = PlantedFault::new;
    let fault = match rule {
        Rule::HistoriesDistinct => general(deliver_twice),
        Rule::DeliveryHasACause => general(deliver_unsent).at_the_end(),
        Rule::DeliverLocally => general(skip_the_sender).at_the_end(),
        Rule::MsgIdUnique => general(share_an_id).on_two_nodes(),
        Rule::CausalDelivery => general(overtake).at_the_end().on_two_nodes(),
        Rule::HbConsistent => general(deliver_late).on_two_nodes(),
        Rule::SecProgress => general(fail_to_apply).at_the_end(),
        Rule::SecConvergence => general(show_other_digests),
        Rule::DeclaredOrder => general(ignore_deps),
        Rule::EventualDelivery | Rule::Agreement => {
            general(lose_a_message).at_the_end().on_two_nodes()
        }
        Rule::Durability => general(load_an_old_state).of_size(1, 6),
        Rule::ReceivedIsApplied => general(leave_in_the_buffer).at_the_end().on_two_nodes(),
        Rule::BroadcastOnlyValidMsgs
        | Rule::ReadMatchesReference
        | Rule::ListOrder
        | Rule::EditTakesEffect
        | Rule::RgaIdOrder
        | Rule::StampOrder => of_the_datatype()?,
        Rule::StampUnique => of_the_datatype()?.on_two_nodes(),
        Rule::HiddenEdits => of_the_datatype()?.of_size(3, 0).at_the_end().on_two_nodes(),
    };
    match fault.needs_two_nodes && recipe.nodes < 2 {
        true => Err(refuse("that takes --nodes 2 or more")),
        false => Ok(fault),
    }
}

fn own_plant(datatype: Datatype, rule: Rule) -> Option<Plant> {
    let faults = datatype.definition().simulate.faults();
    faults.iter().find(|(broken, _)| *broken == rule).map(|&(_, plant)| plant)
}

fn deliver_twice(stage: &mut Stage, &Cast { a, b, first, .. }: &Cast) {
    stage.publish(a, first, None);
    stage.log_about(b, "deliver", first, "");
}

fn deliver_unsent(stage: &mut Stage, &Cast { b, first, .. }: &Cast) {
    stage.log_about(b, "deliver", first, "");
}

fn skip_the_sender(stage: &mut Stage, &Cast { a, first, .. }: &Cast) {
    stage.publish(a, first, Some(a));
}

fn lose_a_message(stage: &mut Stage, &Cast { a, b, first, .. }: &Cast) {
    stage.publish(a, first, Some(b));
}

fn leave_in_the_buffer(stage: &mut Stage, cast: &Cast) {
    lose_a_message(stage, cast);
    stage.log_about(cast.b, "receive", cast.first, "");
    stage.read(cast.b, "");
}

/// The node is sent the lost message again, so that the run can go on.
fn load_an_old_state(stage: &mut Stage, &Cast { a, b, first, .. }: &Cast) {
    stage.log(b, "snapshot", r#","id":"old""#);
    stage.publish(a, first, None);
    for (event, more) in
        [("saved", ""), ("restart", ""), ("merge", r#","id":"old""#), ("loaded", "")]
    {
        stage.log(b, event, more);
    }
    stage.log_about(b, "deliver", first, "");
}

fn share_an_id(stage: &mut Stage, &Cast { a, b, first, .. }: &Cast) {
    stage.broadcast(b, first, "");
    stage.publish(a, first, None);
}

fn overtake(stage: &mut Stage, cast: &Cast) {
    lose_a_message(stage, cast);
    let second = stage.prepare(cast.a, &cast.other);
    stage.publish(cast.a, second, None);
}

fn deliver_late(stage: &mut Stage, cast: &Cast) {
    overtake(stage, cast);
    stage.deliver(cast.b, cast.first);
}

fn fail_to_apply(stage: &mut Stage, cast: &Cast) {
    lose_a_message(stage, cast);
    let error = r#","error":"the operation could not be applied""#;
    stage.log_about(cast.b, "deliver", cast.first, error);
}

fn show_other_digests(stage: &mut Stage, &Cast { a, b, first, .. }: &Cast) {
    stage.publish(a, first, None);
    stage.observe(a, r#","digest":"5e1f""#);
    stage.observe(b, r#","digest":"07b3""#);
}

fn ignore_deps(stage: &mut Stage, &Cast { a, b, first, ref other }: &Cast) {
    let (second, mut deps) = (stage.prepare(b, other), String::from(r#","deps":["#));
    stage.ids.write(&mut deps, second);
    stage.broadcast(a, first, &(deps + "]"));
    stage.deliver(a, first);
    stage.publish(b, second, None);
    stage.spread(first, Some(a));
}
