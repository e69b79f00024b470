//! A list keeps its ids to itself, so its operations are taken from what the user did.

use crate::datatype::sequence::simulate::{
    Typing, delete_an_unseen_element, mistake_insert, swap_neighbours,
};
use crate::datatype::simulate::{Sent, Stage};
use crate::rule::Rule;

pub(super) static TYPING: Typing = Typing {
    sent: |deeds, _| Ok(Sent::as_asked(deeds)),
    has_unique_values: true,
    faults: &[
        (Rule::BroadcastOnlyValidMsgs, delete_an_unseen_element),
        (Rule::ReadMatchesReference, Stage::read_ahead),
        (Rule::EditTakesEffect, mistake_insert),
        (Rule::ListOrder, swap_neighbours),
    ],
};
