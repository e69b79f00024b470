//! Two values side by side, cut down to where they first differ.

use super::JudgedDoc;
use crate::collections::common_ends;
use crate::datatype::Evidence;
use crate::json;
use crate::report::{Diff, DiffSide, Point, PointKind};
use crate::text::{brief, shorten};
use crate::trace::ObjectIx;

/// Characters of context on each side of a difference.
const CONTEXT: usize = 24;

impl JudgedDoc<'_> {
    /// Each side is a name and a canonical value; the expected one comes first.
    pub(super) fn diff(&self, object: ObjectIx, sides: [(&str, &[u8]); 2]) -> Diff {
        let reads = self.execution.datatype(self.doc, object).map(|own| own.definition().reads);
        let [one, other] = [0, 1].map(|side| {
            let value = sides[side].1;
            let alike = reads.and_then(|reads| reads.comparable(value, sides[1 - side].1));
            String::from_utf8_lossy(alike.as_deref().unwrap_or(value)).into_owned()
        });
        let [expected, observed] = side_by_side([(sides[0].0, &one), (sides[1].0, &other)]);
        Diff { object: self.doc.object_name(object), expected, observed }
    }

    /// The first place inside two values at which they differ.
    pub(super) fn places(&self, object: ObjectIx, sides: [(&str, &[u8]); 2]) -> Option<Point> {
        let is_plain = self.execution.datatype(self.doc, object).is_none_or(|own| own.is_plain());
        let place = json::differences(sides[0].1, sides[1].1, 1).pop();
        let place = place.filter(|place| is_plain && !place.pointer.is_empty())?;
        let [one, other] = [place.one, place.other].map(|has| has.map_or("nothing".into(), brief));
        let (at, [(first, _), (second, _)]) = (shorten(&place.pointer, 120), sides);
        let text = format!("at {at}, {first} has {one} and {second} has {other}");
        Some(Point { pointer: Some(place.pointer), ..self.point(PointKind::DiffersAt, text, &[]) })
    }
}

/// The smallest pieces in which JSON text is compared: an array's elements, else characters.
fn pieces(text: &str) -> Vec<&str> {
    if !text.starts_with(['"', '[', '{']) {
        return vec![text];
    }
    match json::elements(text.as_bytes()).filter(|elements| elements.iter().all(|e| e.len() < 200))
    {
        None => Vec::from_iter(text.split_inclusive(|_| true)),
        Some(elements) => {
            let (mut pieces, mut at) = (vec![&text[..1]], 1);
            for element in elements {
                pieces.extend([&text[at..][..element.len()], &text[at + element.len()..][..1]]);
                at += element.len() + 1;
            }
            pieces.extend((at < text.len()).then(|| &text[at..]));
            pieces
        }
    }
}

fn side_by_side(sides: [(&str, &str); 2]) -> [DiffSide; 2] {
    let [one, other] = sides.map(|(_, text)| pieces(text));
    let (start, end) = common_ends(&one, &other);
    [(sides[0].0, one), (sides[1].0, other)].map(|(name, pieces)| {
        let (before, after) = (pieces[..start].concat(), pieces[pieces.len() - end..].concat());
        let hidden = before.chars().count().saturating_sub(CONTEXT);
        let before = match hidden {
            0 | 1 => before,
            _ => String::from_iter(['…'].into_iter().chain(before.chars().skip(hidden))),
        };
        let after = match after.chars().nth(CONTEXT + 1) {
            None => after,
            Some(_) => String::from_iter(after.chars().take(CONTEXT).chain(['…'])),
        };
        let differing = shorten(&pieces[start..pieces.len() - end].concat(), 48).into_owned();
        DiffSide { name: shorten(name, 40).into_owned(), before, differing, after }
    })
}
