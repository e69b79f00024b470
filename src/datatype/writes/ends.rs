//! The two ends of a large map, which are all that a diagram shows of it.

use super::object;
use super::reference::{KeyIx, Map, State};
use crate::collections::Sort;
use crate::datatype::Objects;
use crate::text::text_of;

impl Map {
    /// The map with only the members that give at least `width` characters at each end, unless
    /// that saves nothing.
    pub(super) fn ends(&self, objects: &Objects, state: &State, width: usize) -> Option<Vec<u8>> {
        // A few keys among many that are gone must not cost a walk past them all.
        (self.has_keys && state.filled.len() * 16 > self.keys.len()).then_some(())?;
        let name = |key: KeyIx| self.keys[key].0.map(|name| objects.doc.values.get(name));
        let by_name = &mut *self.by_name.borrow_mut();
        if by_name.len() != self.keys.len() {
            *by_name = Vec::from_iter(self.keys.keys());
            by_name.order_by_key(|&key| name(key));
        }
        let mut filled = by_name.iter().filter(|&&key| state.filled.contains(key));
        let mut members = Vec::new();
        for is_start in [true, false] {
            let mut written = 0;
            while written < width
                && let Some(&key) = if is_start { filled.next() } else { filled.next_back() }
            {
                let Some(value) = self.value_at(objects, state, Some(key)) else { continue };
                let name = name(key)?;
                written += text_of(name).chars().count() + 1 + text_of(&value).chars().count();
                members.push((name, value));
            }
        }
        Some(object(members))
    }
}
