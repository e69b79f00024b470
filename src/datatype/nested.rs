//! Comparing two values that may hold children, without any replica's state.
//!
//! A child's value can be spelled in several ways too, so the comparison has to know, at each
//! place, which objects could stand there.

use super::reads::{Entries, both_blank};
use super::{Datatype, agree};
use crate::collections::Sort;
use crate::json;
use crate::trace::{Doc, MAX_NESTING, Object, ObjectIx};

/// A key, if there is one, and two values under it.
type Pair<'a> = (Option<&'a [u8]>, [&'a [u8]; 2]);

/// The values at the same places in two lists of entries, if those have the same places.
fn paired<'a>(one: Option<Entries<'a>>, other: Option<Entries<'a>>) -> Option<Vec<Pair<'a>>> {
    let (one, other) = (one?, other?);
    let is_alike = one.iter().map(|entry| entry.0).eq(other.iter().map(|entry| entry.0));
    is_alike.then(|| {
        one.into_iter().zip(other).map(|((key, one), (_, other))| (key, [one, other])).collect()
    })
}

/// Whether two reads of `object` differ only in how they spell its children.
pub(crate) fn children_agree(doc: &Doc, object: ObjectIx, values: [&[u8]; 2]) -> bool {
    !doc.objects[object].children.is_empty() && within(doc, &[object], values, 0)
}

/// Whether the `values` of two reads agree, if they are those of a datatype that has such a thing.
pub(crate) fn values_agree(doc: &Doc, object: ObjectIx, [one, other]: [&[u8]; 2]) -> Option<bool> {
    let definition = doc.objects[object].datatype?.definition();
    (definition.admits == super::Admits::NamedObjects).then_some(())?;
    // Each key with its values as a set, leaving out the keys that have none.
    let sets = |values| {
        let entries = definition
            .reads
            .entries(values)
            .filter(|_| !super::is_blank(values))
            .unwrap_or_default();
        let sets = entries.into_iter().map(|(key, all)| Some((key, json::elements(all)?)));
        Some(Vec::from_iter(
            sets.collect::<Option<Vec<_>>>()?.into_iter().filter(|(_, all)| !all.is_empty()),
        ))
    };
    let (ours, theirs) = (sets(one)?, sets(other)?);
    let covers = |key, some: &[&[u8]], all: &[&[u8]]| {
        some.iter().all(|&one| {
            all.iter().any(|&other| {
                one == other || entry_agrees(doc, &[&doc.objects[object]], key, [one, other], 0)
            })
        })
    };
    let mut pairs = ours.iter().zip(&theirs);
    Some(
        ours.len() == theirs.len()
            && pairs.all(|(one, other)| {
                one.0 == other.0
                    && covers(one.0, &one.1, &other.1)
                    && covers(one.0, &other.1, &one.1)
            }),
    )
}

fn within(doc: &Doc, parents: &[ObjectIx], [one, other]: [&[u8]; 2], depth: usize) -> bool {
    Datatype::ALL.iter().filter(|_| depth < MAX_NESTING).any(|&datatype| {
        let of_datatype = parents
            .iter()
            .map(|&parent| &doc.objects[parent])
            .filter(|parent| parent.datatype == Some(datatype));
        let parents = Vec::from_iter(of_datatype.filter(|parent| !parent.children.is_empty()));
        let reads = datatype.definition().reads;
        let pairs = if parents.is_empty() {
            None
        } else {
            paired(reads.entries(one), reads.entries(other))
        };
        pairs.is_some_and(|pairs| {
            pairs
                .into_iter()
                .filter(|(_, [one, other])| one != other)
                .all(|(key, [one, other])| entry_agrees(doc, &parents, key, [one, other], depth))
        })
    })
}

/// Whether two values agree as some child that one of `parents` has under `key`.
fn entry_agrees(
    doc: &Doc,
    parents: &[&Object],
    key: Option<&[u8]>,
    [one, other]: [&[u8]; 2],
    depth: usize,
) -> bool {
    let Some(key) = key.map_or(Some(None), |key| doc.values.find(key).map(Some)) else {
        return false;
    };
    let named = parents.iter().filter_map(|parent| parent.children.get(&key)).flatten();
    let children = named.filter_map(|&op| doc.ops[op].action.child());
    let Some(first) = children.clone().next() else { return false };
    // Children are mostly alike, so the first spares a pass over them all.
    let mut tried = Vec::new();
    let mut agrees_as = |child: ObjectIx| {
        let datatype = doc.objects[child].datatype.filter(|own| !tried.contains(own));
        tried.extend(datatype);
        datatype.is_some() && agree(datatype, one, other)
    };
    let inside_all = || {
        let mut all = Vec::from_iter(children.clone());
        all.order();
        all.dedup();
        all.len() > 1 && within(doc, &all, [one, other], depth + 1)
    };
    both_blank(one, other)
        || within(doc, &[first], [one, other], depth + 1)
        || children.clone().any(&mut agrees_as)
        || inside_all()
}

/// The members of an object or the elements of an array.
fn any_entries(value: &[u8]) -> Option<Entries<'_>> {
    let members = json::members(value)
        .map(|all| Vec::from_iter(all.into_iter().map(|(key, value)| (Some(key), value))));
    members.or_else(|| {
        Some(Vec::from_iter(json::elements(value)?.into_iter().map(|value| (None, value))))
    })
}

/// In a window, any value may be a child whose link is not in the logs. Tells whether such a child
/// could show as both values, given that objects of the datatypes `changed` had operations between.
pub(super) fn could_be_one_child(changed: &[Datatype], [one, other]: [&[u8]; 2]) -> bool {
    let fits = |datatype: &Datatype| {
        [one, other]
            .iter()
            .all(|value| super::is_blank(value) || datatype.definition().reads.has_shape(value))
    };
    agree(None, one, other)
        || changed.iter().any(fits)
        || could_hold_children(None, changed, [one, other])
}

/// Likewise for a parent that had no operations itself.
pub(super) fn could_hold_children(
    parent: Option<Datatype>,
    changed: &[Datatype],
    [one, other]: [&[u8]; 2],
) -> bool {
    let entries = |value| {
        parent.map_or_else(|| any_entries(value), |parent| parent.definition().reads.entries(value))
    };
    paired(entries(one), entries(other)).is_some_and(|pairs| {
        pairs.into_iter().all(|(_, values)| could_be_one_child(changed, values))
    })
}
