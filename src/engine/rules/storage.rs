//! Our rule on what survives a restart.

use super::Broken;
use crate::collections::{Bits, HashMap};
use crate::engine::{Execution, ViolationKind};
use crate::network::MsgIx;
use crate::trace::{EventIx, NodeIx};

/// `Deliver m ⊏i Saved ∧ j is a later history of the same node  ⟹  Deliver m ⊏j Loaded`
///
/// `is_known` tells whether the logs show what a history had at an event. Also returns how many
/// events could not be judged for lack of that.
pub(in crate::engine) fn durability(
    execution: &Execution,
    is_known: &dyn Fn(EventIx) -> bool,
) -> (Broken, u64) {
    let (mut durable, mut broken, mut unjudged) =
        (HashMap::<NodeIx, Bits<MsgIx>>::default(), Broken::new(), 0);
    for (history, replica) in execution.replicas.iter() {
        let Some(storage) = &replica.storage else { continue };
        let durable = durable.entry(execution.network.histories[history].node).or_default();
        for (at, had) in &storage.loaded {
            let Some(had) = had.as_ref().filter(|_| is_known(*at)) else {
                unjudged += u64::from(durable.len() > 0);
                continue;
            };
            if let Some(message) = durable.first_not_in(had) {
                let more = durable.count_not_in(had) as u32 - 1;
                broken.push((history, *at, ViolationKind::NotDurable { message, more }));
            }
        }
        match &storage.saved {
            Some((at, saved)) if is_known(*at) => durable.add_all(saved),
            Some(_) => unjudged += 1,
            None => {}
        }
    }
    (broken, unjudged)
}
