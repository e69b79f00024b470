//! Finding a value among the live writes of a key that thousands of clients have written at once.

use super::Operation;
use super::key::{WriteIx, Writes};
use super::reference::KeyIx;
use crate::collections::{Bits, HashMap, Index};
use crate::trace::ValueIx;

/// The writes of such keys, by their values.
#[derive(Default)]
pub(super) struct Crowds {
    /// How many writes of each key are entered.
    entered: HashMap<KeyIx, usize>,
    /// Unsets stand under `None`. Beside the writes is the index of the one that was found last.
    by_value: HashMap<(KeyIx, Option<ValueIx>), (Vec<WriteIx>, usize)>,
}

impl Crowds {
    /// Whether one of `live` sets the value `shown` for good, or is an unset if nothing is shown.
    pub fn has(
        &mut self,
        key: KeyIx,
        Writes { doc, history }: Writes,
        live: &Bits<WriteIx>,
        shown: Option<&[u8]>,
    ) -> bool {
        let entered = self.entered.insert(key, history.len()).unwrap_or(0);
        for write in (entered..history.len()).map(WriteIx::new) {
            let action = doc.ops[history[write].op].action;
            let value = match Operation::of(action) {
                Operation::Unset { .. } => None,
                Operation::Set { until: None, .. } if action.value().is_some() => action.value(),
                Operation::Set { .. } => continue,
            };
            self.by_value.entry((key, value)).or_default().0.push(write);
        }
        let value = shown.map_or(Some(None), |shown| doc.values.find(shown).map(Some));
        let Some((writes, last)) = value.and_then(|value| self.by_value.get_mut(&(key, value)))
        else {
            return false;
        };
        let found = (*last..writes.len()).chain(0..*last).find(|&at| live.contains(writes[at]));
        found.map(|at| *last = at).is_some()
    }
}
