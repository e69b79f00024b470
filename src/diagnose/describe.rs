//! Which function words which violation.

use super::JudgedDoc;
use crate::datatype::Evidence;
use crate::engine::{Violation, ViolationKind};
use crate::report::Finding;

impl JudgedDoc<'_> {
    pub(super) fn describe(&mut self, violation: &Violation, finding: &mut Finding) {
        use ViolationKind::*;
        let (history, at) = (violation.history, violation.at);
        match violation.kind {
            RepeatedBroadcast { id, first } => self.repeated_broadcast(history, id, first, finding),
            RepeatedDelivery { message } => self.repeated_delivery(history, message, finding),
            NeverBroadcast { message } => self.never_broadcast(history, message, finding),
            OtherPayload { message, original } => {
                self.other_payload(history, message, [at, original], finding)
            }
            NoSuchSnapshot { snapshot } => self.no_such_snapshot(history, snapshot, finding),
            NotDeliveredLocally { message, ending, none_is } => {
                self.not_delivered_locally(history, message, ending, none_is, finding);
            }
            SharedId { message, first } => self.shared_id(history, message, first, finding),
            SharedSnapshotId { snapshot } => self.shared_snapshot_id(snapshot, finding),
            TooEarly { message, missing, .. } => self.too_early(history, message, missing, finding),
            BeforeSendersEarlier { message, missing, .. } => {
                self.too_early(history, message, missing, finding);
                finding.help += "; the run declares `fifo` order";
            }
            BeforeDep { message, dep } => self.before_dep(history, message, dep, finding),
            TooLate { message, overtaken_by, .. } => {
                self.too_late(history, message, overtaken_by, finding)
            }
            Cycle { ref waits } => self.cycle(waits, finding),
            NeverDelivered { message, .. } => self.never_delivered(history, message, finding),
            OthersHave { message, .. } => self.others_have(history, message, finding),
            NotApplied { receipt } => self.not_applied(history, at, receipt, finding),
            NotDurable { message, more } => self.not_durable(history, message, more, finding),
            LastVersionsDiffer { state, other } => self.last_versions_differ(state, other, finding),
            VersionDiffers { state, other } => self.version_differs(state, other, finding),
            SharedAuthor { state, first } => self.shared_author(state, first, finding),
            Jumped { read, previous, ref ops } => _ = self.jumped(read, previous, ops, finding),
            Misnamed { message, op } => self.misnamed(history, message, op, finding),
            ReusedId { op, first, .. } => self.reused_id(history, op, first, finding),
            OfOp { op, ref objection, .. } => {
                finding.site.focus = self.op_site(op, "").focus;
                objection.explain(self, history, finding);
            }
            OfObject { ref objection, .. } => objection.explain(self, history, finding),
            Stuck { message, op, ref failure } => {
                self.stuck(history, message, op, failure, finding)
            }
            Error { text } => self.error(history, text, at, finding),
            EditLost { send, read, ref expected } => {
                self.edit_lost(history, send, read, expected.as_deref(), finding);
            }
            WrongRead { read, .. } => self.wrong_read(read, finding),
            WrongValues { read } => _ = self.wrong_values(read, finding),
            ValuesDiffer { read, other } => _ = self.values_differ(read, other, finding),
            ReadsDiffer { read, other, digests } => {
                self.reads_differ(read, other, digests, finding)
            }
            StatesDiffer { object, other } => {
                self.final_states_differ(object, [other, history], finding)
            }
        }
    }
}
