//! Two values side by side, cut down to where they first differ.

use super::JudgedDoc;
use crate::collections::{Sort, common_end, common_ends, common_start};
use crate::datatype::{Evidence, agree};
use crate::json;
use crate::report::{Diff, DiffSide, Point, PointKind};
use crate::text::{brief, count, shorten, text_of};
use crate::trace::ObjectIx;

/// Characters of context on each side of a difference.
const CONTEXT: usize = 24;
/// How many places at which two values differ are counted.
const MAX_COUNTED: usize = 1001;
/// How many of them are tested for being no more than two spellings of one child.
const MAX_SPELLINGS: usize = 16;

impl JudgedDoc<'_> {
    /// Each side is a name and a canonical value; the expected one comes first.
    pub(super) fn diff(&self, object: ObjectIx, sides: [(&str, &[u8]); 2]) -> Diff {
        let reads = self.execution.datatype(self.doc, object).map(|own| own.definition().reads);
        let [one, other] = [0, 1].map(|side| {
            let value = sides[side].1;
            let alike = reads.and_then(|reads| reads.comparable(value, sides[1 - side].1));
            text_of(alike.as_deref().unwrap_or(value)).into_owned()
        });
        let [expected, observed] = side_by_side([(sides[0].0, &one), (sides[1].0, &other)]);
        Diff { object: self.doc.object_name(object), expected, observed }
    }

    /// The first places inside two values at which they differ.
    pub(super) fn places(&self, object: ObjectIx, sides: [(&str, &[u8]); 2]) -> Vec<Point> {
        let [(first, one), (second, other)] = sides;
        // Where a datatype reads as an array, an index names no element.
        let is_plain = self.execution.datatype(self.doc, object).is_none_or(|own| own.is_plain());
        if !is_plain && !one.starts_with(b"{") {
            return Vec::new();
        }
        let at = |pointer: String, text: String| Point {
            pointer: Some(pointer),
            ..self.point(PointKind::DiffersAt, text, &[])
        };
        let mut places = json::differences(one, other, MAX_COUNTED);
        places.retain(|place| !place.pointer.is_empty());
        if !self.doc.objects[object].children.is_empty() {
            drop_mere_spellings(&mut places, one, other);
        }
        if let Some(array) =
            places.first().and_then(|first| array_around(&first.pointer, one, other))
        {
            let inside = format!("{array}/");
            if places.iter().all(|place| place.pointer.starts_with(&inside)) {
                let pointer = places.swap_remove(0).pointer;
                let of =
                    if array.is_empty() { array } else { format!(" at {}", shorten(&array, 120)) };
                let text = format!(
                    "the arrays{of} have the same elements in different orders, and first differ at {}",
                    shorten(&pointer, 120)
                );
                return vec![at(pointer, text)];
            }
        }
        // One element too many shifts all that follow, so of many places only the first tells much.
        let (all, shown) = (places.len(), if places.len() > 3 { 1 } else { 3 });
        let mut points = Vec::from_iter(places.into_iter().take(shown).map(|place| {
            let [one, other] =
                [place.one, place.other].map(|has| has.map_or("nothing".into(), brief));
            let text = format!(
                "at {}, {first} has {one} and {second} has {other}",
                shorten(&place.pointer, 120)
            );
            at(place.pointer, text)
        }));
        if all > shown {
            let bound = if all == MAX_COUNTED { "at least " } else { "" };
            let text = format!("they differ in {bound}{}", count(all - shown, "more place"));
            points.push(self.point(PointKind::More, text, &[]));
        }
        points
    }
}

/// Leaves out the places inside what may be one child spelled in two ways, if others remain.
fn drop_mere_spellings(places: &mut Vec<json::Difference>, one: &[u8], other: &[u8]) {
    let mut spellings = Vec::<String>::new();
    let is_in = |place: &json::Difference, outer: &String| {
        place
            .pointer
            .strip_prefix(outer)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    };
    let mut tries = 0..MAX_SPELLINGS;
    for place in places.iter() {
        if !spellings.iter().any(|outer| is_in(place, outer)) && tries.next().is_some() {
            let alike =
                along(&place.pointer, one, other).find(|&(_, one, other)| agree(None, one, other));
            spellings.extend(alike.map(|(outer, ..)| outer));
        }
    }
    let is_real = |place: &json::Difference| !spellings.iter().any(|outer| is_in(place, outer));
    if places.iter().any(is_real) {
        places.retain(is_real);
    }
}

/// The pointer of an array around the first difference of two values, which both have with the
/// same elements.
pub(super) fn reordered_at(one: &[u8], other: &[u8]) -> Option<String> {
    array_around(&json::differences(one, other, 1).pop()?.pointer, one, other)
}

fn array_around<'a>(pointer: &'a str, one: &'a [u8], other: &'a [u8]) -> Option<String> {
    let sorted = |value| {
        let mut elements = json::elements(value)?;
        elements.order();
        Some(elements)
    };
    let mut outer = along(pointer, one, other);
    let found =
        outer.find(|&(_, one, other)| sorted(one).is_some_and(|ours| Some(ours) == sorted(other)));
    found.map(|(pointer, ..)| pointer)
}

/// The first places on the way from the root to `pointer`, and what two values have at each.
fn along<'a>(
    pointer: &'a str,
    one: &'a [u8],
    other: &'a [u8],
) -> impl Iterator<Item = (String, &'a [u8], &'a [u8])> {
    let mut steps = pointer.split('/').skip(1).take(16);
    std::iter::successors(Some((String::new(), one, other)), move |(outer, one, other)| {
        let step = steps.next()?;
        let inside = |value: &'a [u8]| match json::members(value) {
            Some(members) => {
                Some(members.into_iter().find(|(key, _)| json::pointer_step(key)[1..] == *step)?.1)
            }
            None => json::elements(value)?.get(step.parse::<usize>().ok()?).copied(),
        };
        Some((format!("{outer}/{step}"), inside(one)?, inside(other)?))
    })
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

/// How many bytes the [`pieces`] take that two texts share at the start, and of the rest at the end.
fn shared_ends([one, other]: [&str; 2]) -> (usize, usize) {
    // Most long texts go by characters, and need not be taken apart for that.
    if one.starts_with(['"', '{']) && other.starts_with(['"', '{']) {
        let start = one.floor_char_boundary(common_start(one.as_bytes(), other.as_bytes()));
        let (one, other) = (&one[start..], &other[start..]);
        let end = common_end(one.as_bytes(), other.as_bytes());
        return (start, one.len() - one.ceil_char_boundary(one.len() - end));
    }
    let [one, other] = [one, other].map(pieces);
    let (start, end) = common_ends(&one, &other);
    let bytes = |pieces: &[&str]| pieces.iter().map(|piece| piece.len()).sum();
    (bytes(&one[..start]), bytes(&one[one.len() - end..]))
}

fn side_by_side(sides: [(&str, &str); 2]) -> [DiffSide; 2] {
    let (start, end) = shared_ends(sides.map(|(_, text)| text));
    sides.map(|(name, text)| {
        let (before, after) = (&text[..start], &text[text.len() - end..]);
        // An ellipsis stands for two characters at least.
        let is_long = |context: &str| context.chars().nth(CONTEXT + 1).is_some();
        let before = match before.char_indices().nth_back(CONTEXT - 1) {
            Some((at, _)) if is_long(before) => format!("…{}", &before[at..]),
            _ => before.into(),
        };
        let after = match after.char_indices().nth(CONTEXT) {
            Some((at, _)) if is_long(after) => format!("{}…", &after[..at]),
            _ => after.into(),
        };
        let differing = shorten(&text[start..text.len() - end], 48).into_owned();
        DiffSide { name: shorten(name, 40).into_owned(), before, differing, after }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn characters_that_share_bytes_differ_as_a_whole() {
        let differing = |one, other| side_by_side([("", one), ("", other)]).map(|it| it.differing);
        assert_eq!(differing(r#""aéb""#, r#""aèb""#), ["é", "è"]);
        assert_eq!(differing(r#""aéb""#, r#""aèéb""#), ["", "è"]);
        assert_eq!(differing(r#"{"k":"é"}"#, r#"{"k":"©"}"#), ["é", "©"]);
    }
}
