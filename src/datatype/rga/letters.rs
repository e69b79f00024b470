//! The elements whose value is a string of one byte, as nearly all of a text's are.
//!
//! The way from an element to its value passes three large tables. This one stays in the cache.

use crate::collections::Table;
use crate::trace::SlotIx;

/// Stands for any other value. JSON writes this byte as an escape.
const OTHER: u8 = 0;

/// Each byte as a JSON string.
static QUOTED: [[u8; 3]; 256] = {
    let (mut quoted, mut byte) = ([[b'"'; 3]; 256], 0);
    while byte < quoted.len() {
        quoted[byte][1] = byte as u8;
        byte += 1;
    }
    quoted
};

#[derive(Default)]
pub(super) struct Letters(Table<SlotIx, u8>);

impl Letters {
    #[inline]
    pub fn note(&mut self, slot: SlotIx, value: &[u8]) {
        *self.0.reach(slot) = if let [b'"', letter, b'"'] = *value { letter } else { OTHER };
    }

    /// The value of an element, if it is a letter.
    #[inline]
    pub fn value(&self, slot: SlotIx) -> Option<&'static [u8]> {
        (self.0[slot] != OTHER).then(|| &QUOTED[usize::from(self.0[slot])][..])
    }

    /// Some elements as one JSON string, if all are letters.
    pub fn text(&self, slots: &[SlotIx]) -> Option<Vec<u8>> {
        let mut text = vec![b'"'; slots.len() + 2];
        for at in 0..slots.len() {
            text[at + 1] = self.0[slots[at]];
        }
        (!text.contains(&OTHER)).then_some(text)
    }

    /// Whether some elements spell `read`, if that is a string and all are letters.
    #[inline]
    pub fn spell(&self, slots: &[SlotIx], read: &[u8]) -> Option<bool> {
        let [b'"', text @ .., b'"'] = read else { return None };
        let mut is_same = text.len() == slots.len();
        for (at, &slot) in slots.iter().enumerate() {
            let letter = Some(self.0[slot]).filter(|&letter| letter != OTHER)?;
            is_same &= text.get(at) == Some(&letter);
        }
        Some(is_same)
    }
}
