//! Whether a wrong read can be the work of an earlier fault, or is a fault of its own.

use super::{Flaw, Run, Topic};
use crate::collections::HashSet;
use crate::json;
use crate::network::HistoryIx;
use crate::trace::{Action, Doc, Model, ObjectIx};

impl Run {
    /// Whether `cause` is the history's one fault, and the messages that it delivered twice or out
    /// of order cannot account for `shown`, whatever an implementation does with them.
    pub(super) fn is_unrelated(
        &mut self,
        doc: &Doc,
        history: HistoryIx,
        object: ObjectIx,
        shown: &[u8],
        cause: Topic,
    ) -> Option<bool> {
        let replica = &self.replicas[history];
        let Topic::Fault(fault) = cause else { return None };
        let messages = match self.faults[fault as usize].flaw {
            _ if replica.applied.taints.several => return None,
            Flaw::RepeatedDelivery { message } => vec![message],
            // While the gap is open, a library may be holding back any number of messages.
            Flaw::TooEarly { message, missing } if self.network.histories[history].has(missing) => {
                vec![message, missing]
            }
            _ => return None,
        };
        let state = replica.state(object).clone();
        let expected = self.value_in(doc, object, &state)?;
        let actions = |message| {
            let ops = doc.ops[self.ops_of(doc, message)].iter();
            ops.filter(|op| op.object == object).map(|op| op.action)
        };
        match self.model(doc, object)? {
            Model::OrSet => {
                let [shown, expected] =
                    [shown, &expected].map(|set| json::elements(set).map(HashSet::from_iter));
                let touched = messages.into_iter().flat_map(actions).filter_map(Action::value);
                let (shown, expected) = (shown?, expected?);
                let mut touched = touched.map(|value| doc.values.get(value));
                Some(
                    shown != expected && touched.all(|v| shown.contains(v) == expected.contains(v)),
                )
            }
            Model::Counter => {
                let [shown, expected] = [shown, &expected].map(json::whole_number);
                let off = shown?.checked_sub(expected?)?.unsigned_abs();
                let by = |action| if let Action::Count(amount) = action { amount.get() } else { 0 };
                let sums =
                    messages.into_iter().map(|message| actions(message).map(by).sum::<i128>());
                let sums = Vec::from_iter(sums);
                Some(sums.iter().chain([&sums.iter().sum()]).all(|sum| sum.unsigned_abs() != off))
            }
            _ => None,
        }
    }
}
