//! What `map` and `register` share. A register is a map with one nameless key.
//!
//! These definitions are ours, and the paper proves nothing about them. A write *observes* the
//! writes of its key that its sender had delivered, and those before it in its batch. At a replica
//! a write is *live* if it is delivered and no delivered write observes it.

mod crowds;
mod ends;
mod explain;
mod key;
mod marks;
mod numbers;
mod objections;
mod reference;
pub(super) mod simulate;
mod wrong_key;

pub(super) use objections::hidden_edits;
pub(super) use reference::Map;

use super::spec::operations;
use super::{OpSpec, Operations, Words, is_blank};
use crate::collections::Sort;
use crate::json;
use crate::trace::{Action, Doc, Op};

operations! {
    enum Operation {
        /// A set with `until` no longer shows once that anonymous message is delivered.
        Set = "set" { key: Key, value: ValueOrChild, child: Child, stamp: Stamp, until: Until },
        Unset = "unset" { key: Key, stamp: Stamp },
    }
}

operations! {
    enum Edit {
        Set = "set" { key: Key, value: Value },
        Unset = "unset" { key: Key },
    }
}

pub(super) struct Writes;

impl Operations for Writes {
    fn specs(&self) -> &'static [OpSpec] {
        Operation::SPECS
    }

    fn edit_specs(&self) -> &'static [OpSpec] {
        Edit::SPECS
    }

    fn words(&self, doc: &Doc, Op { action, .. }: Op) -> Words {
        let (noun, key, stamp, content) = match Operation::of(action) {
            Operation::Set { key, stamp, .. } => {
                ("set", key, stamp, Some(doc.spell_content(action)))
            }
            Operation::Unset { key, stamp } => ("unset", key, stamp, None),
        };
        let (link, subject) = match (key.map(|key| doc.spell_value(key)), content) {
            (Some(key), Some(content)) => ("of", format!("{key} to {content}")),
            (Some(key), None) => ("of", key),
            (None, Some(content)) => ("to", content),
            (None, None) => ("of", "the register".into()),
        };
        let aside = stamp.map(|stamp| format!("stamp {}", doc.spell_id(stamp)));
        Words { noun, link: Some(link), subject, aside }
    }

    fn edit_words(&self, doc: &Doc, edit: Action) -> String {
        let place = |key: Option<_>| key.map_or("the register".into(), |key| doc.spell_value(key));
        match Edit::of(edit) {
            Edit::Set { key, value } => format!("set {} to {}", place(key), doc.spell_value(value)),
            Edit::Unset { key } => format!("unset {}", place(key)),
        }
    }

    fn edited(&self, doc: &Doc, before: &[u8], edit: Action) -> Option<Vec<u8>> {
        let (key, value) = match Edit::of(edit) {
            Edit::Set { key, value } => (key, Some(doc.values.get(value))),
            Edit::Unset { key } => (key, None),
        };
        let Some(key) = key.map(|key| doc.values.get(key)) else {
            return Some(value.unwrap_or(b"null").to_vec());
        };
        let others = members_or_none(before)?.into_iter().filter(|(other, _)| *other != key);
        Some(object(others.chain(value.map(|value| (key, value)))))
    }
}

/// The members of an object, or none for a value that nothing has touched.
pub(super) fn members_or_none(value: &[u8]) -> Option<Vec<(&[u8], &[u8])>> {
    if is_blank(value) { Some(Vec::new()) } else { json::members(value) }
}

/// Quoted keys and canonical values as a canonical object.
pub(super) fn object<'a>(
    members: impl IntoIterator<Item = (&'a [u8], impl AsRef<[u8]>)>,
) -> Vec<u8> {
    let mut members = Vec::from_iter(
        members.into_iter().map(|(key, value)| (key, [key, b":", value.as_ref()].concat())),
    );
    members.order();
    [
        &b"{"[..],
        &Vec::from_iter(members.into_iter().map(|(_, member)| member)).join(&b","[..]),
        b"}",
    ]
    .concat()
}
