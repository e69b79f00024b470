//! An RGA is held to its own ids, so its adapter reports the operations that it sent.

use crate::datatype::sequence::simulate::{Typing, delete_an_unseen_element, mistake_insert};
use crate::datatype::simulate::{Deed, Sent, Stage};
use crate::json::JsonObject;
use crate::rule::Rule;

pub(super) static TYPING: Typing = Typing {
    sent,
    has_unique_values: false,
    faults: &[
        (Rule::BroadcastOnlyValidMsgs, delete_an_unseen_element),
        (Rule::ReadMatchesReference, Stage::read_ahead),
        (Rule::EditTakesEffect, mistake_insert),
        (Rule::RgaIdOrder, Stage::turn_clock_back),
    ],
};

fn sent(_: &[Deed], reply: &JsonObject) -> Result<Sent, String> {
    let ops = reply.parse::<Vec<JsonObject>>("ops");
    let ops = ops.map_err(|_| "gave `ops` that are not an array of operations")?;
    // There is one object, and reads do not name it.
    let ops = ops.ok_or("gave a reply without `ops`")?.into_iter().map(|op| op.without("object"));
    let payload = JsonObject::of("ops", Vec::from_iter(ops));
    Ok(Sent { payload, description: None })
}
