//! Sequences whose elements may be other objects. Such a one is always read as an array.

use crate::datatype::reference::WrongChild;
use crate::datatype::{Objects, Shows, array};
use crate::json;
use crate::trace::Content;

/// Holds a read to `elements`, which are in their order.
pub(in crate::datatype) fn shows(objects: &Objects, elements: &[Content], read: &[u8]) -> Shows {
    let Some(shown) = json::elements(read).filter(|shown| shown.len() == elements.len()) else {
        return Shows::No;
    };
    Shows::all(
        elements.iter().zip(shown).map(|(&content, shown)| objects.shows_content(content, shown)),
    )
}

/// Each element's value. A child that the read shows somewhere is spelled as it is there, so that
/// only real differences remain.
pub(in crate::datatype) fn spelled_like(
    objects: &Objects,
    elements: &[Content],
    read: &[u8],
) -> Vec<Vec<u8>> {
    /// How far from its place a child is sought.
    const REACH: usize = 64;
    let shown = json::elements(read).unwrap_or_default();
    Vec::from_iter(elements.iter().enumerate().map(|(index, &content)| {
        let Content::Child(child) = content else { return objects.content(content) };
        let near = shown.iter().skip(index.saturating_sub(REACH)).take(2 * REACH);
        match (
            shown
                .get(index)
                .into_iter()
                .chain(near)
                .find(|shown| objects.could_show(content, shown)),
            shown.get(index),
        ) {
            (Some(same), _) => same.to_vec(),
            (None, Some(other)) if shown.len() == elements.len() => objects.nearest(child, other),
            (None, _) => objects.content(content),
        }
    }))
}

pub(in crate::datatype) fn nearest(
    objects: &Objects,
    elements: &[Content],
    read: &[u8],
) -> Vec<u8> {
    array(spelled_like(objects, elements, read))
}

/// The first element that is wrong, if it is a child and the read does not have it elsewhere.
pub(in crate::datatype) fn wrong_child<'a>(
    objects: &Objects,
    elements: &[Content],
    read: &'a [u8],
) -> Option<WrongChild<'a>> {
    let shown = json::elements(read).filter(|shown| shown.len() == elements.len())?;
    let index =
        (0..shown.len()).find(|&index| !objects.could_show(elements[index], shown[index]))?;
    let Content::Child(child) = elements[index] else { return None };
    let has_moved = shown.iter().any(|other| objects.could_show(elements[index], other))
        && elements.iter().any(|&other| objects.could_show(other, shown[index]));
    (!has_moved && objects.has_shape(child, shown[index]))
        .then(|| (format!("/{index}"), child, shown[index]))
}
