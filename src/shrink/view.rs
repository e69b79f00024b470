//! Redacting a read part by part, each as the operation or the child that it shows is redacted.

use super::redact::{Redacted, is_sequence};
use crate::collections::{HashMap, HashSet};
use crate::datatype::{Listed, Objects, References, Shows, States, is_blank};
use crate::json;
use crate::trace::{Content, ObjectIx, OpIx, Spelling};

/// How many pairs of a child and an item of an array are tried.
const MAX_PAIRS: usize = 1 << 20;

/// What the reference held at one read. It is empty if there was no reference.
pub(super) struct View<'a> {
    pub redacted: &'a Redacted<'a>,
    pub references: &'a References,
    pub states: &'a States,
    pub objects: Objects<'a>,
}

impl View<'_> {
    pub fn listed(&self, object: ObjectIx) -> Vec<Listed> {
        let reference = self.references.get(object);
        reference.map(|own| own.listed(&self.objects, self.states.of(object))).unwrap_or_default()
    }

    pub fn shown(&self, object: ObjectIx, value: &[u8]) -> String {
        let datatype = match self.objects.doc.objects[object].seen_as() {
            _ if is_blank(value) => return self.redacted.value(value),
            Some(datatype) if !datatype.is_plain() => datatype,
            _ => return self.redacted.by_path(&mut Vec::new(), value),
        };
        let spelled = match is_sequence(datatype) {
            true => self.redacted.symbols.read(object, value, self),
            false => self.entries(object, value, |part, spell| spell(part)),
        };
        spelled.unwrap_or_else(|| datatype.definition().reads.redacted(value, self.redacted))
    }

    /// The `values` of a read, which has an array where a value has one entry.
    pub fn all_values(&self, object: ObjectIx, values: &[u8]) -> String {
        let spelled = self.entries(object, values, |all, spell| match json::elements(all) {
            Some(parts) => format!("[{}]", Vec::from_iter(parts.into_iter().map(spell)).join(",")),
            None => self.redacted.text(all),
        });
        spelled.unwrap_or_else(|| self.redacted.value(values))
    }

    /// `value` under new keys. `write` gets each entry, and the way to spell a value under its key.
    fn entries(
        &self,
        object: ObjectIx,
        value: &[u8],
        write: impl Fn(&[u8], &dyn Fn(&[u8]) -> String) -> String,
    ) -> Option<String> {
        let doc = self.objects.doc;
        let entries = doc.objects[object].seen_as()?.definition().reads.entries(value)?;
        let mut live = HashMap::<_, Vec<_>>::default();
        for Listed { op, .. } in self.listed(object) {
            live.entry(doc.ops[op].action.key().map(|key| doc.values.get(key)))
                .or_default()
                .push(op);
        }
        let entries = Vec::from_iter(entries.into_iter().map(|(key, entry)| {
            let live = live.get(&key).map_or(&[][..], Vec::as_slice);
            let spell = |part: &[u8]| match self.child_at(object, key, live, part) {
                Some(child) => self.shown(child, part),
                None => self.redacted.value(part),
            };
            (key.map(|key| self.redacted.text(key)), write(entry, &spell))
        }));
        if let [(None, only)] = &entries[..] {
            return Some(only.clone());
        }
        let members =
            entries.into_iter().map(|(key, entry)| format!("{}:{entry}", key.unwrap_or_default()));
        Some(format!("{{{}}}", Vec::from_iter(members).join(",")))
    }

    /// The child that `part` shows under `key`, rightly or not, unless it shows a plain value.
    fn child_at(
        &self,
        object: ObjectIx,
        key: Option<&[u8]>,
        live: &[OpIx],
        part: &[u8],
    ) -> Option<ObjectIx> {
        let doc = self.objects.doc;
        let key = key.map_or(Some(None), |key| doc.values.find(key).map(Some))?;
        let links = doc.objects[object].children.get(&key)?;
        let contents =
            live.iter().chain(links.iter().rev()).filter_map(|&op| doc.ops[op].action.content());
        let child = |content| if let Content::Child(child) = content { Some(child) } else { None };
        if let Some(content) = contents.clone().find(|&content| self.shows(content, part)) {
            return child(content);
        }
        let is_plain = doc
            .values
            .find(part)
            .is_some_and(|value| self.redacted.plain.contains(&(object, key, value)));
        contents.filter_map(child).find(|&child| !is_plain && self.has_shape(child, part))
    }

    /// For each insert of a child among `listed`, the item of an array that shows it, rightly or not.
    pub fn items_of_children<'v>(
        &self,
        object: ObjectIx,
        listed: &[Listed],
        items: &[&'v [u8]],
    ) -> HashMap<OpIx, &'v [u8]> {
        let (doc, mut found, mut place) = (self.objects.doc, HashMap::default(), 0);
        let mut children = Vec::new();
        for &Listed { op, is_visible } in listed {
            children.extend(
                doc.ops[op].action.child().map(|child| (op, child, is_visible.then_some(place))),
            );
            place += usize::from(is_visible);
        }
        let reach = MAX_PAIRS / children.len().max(1);
        for &(op, child, place) in &children {
            let near = items.iter().skip(place.unwrap_or(0).saturating_sub(reach / 2)).take(reach);
            let mut tried = place.and_then(|place| items.get(place)).into_iter().chain(near);
            found.extend(
                tried.find(|item| self.shows(Content::Child(child), item)).map(|&item| (op, item)),
            );
        }
        // A child that is wrong is taken to stand in its own place.
        let taken = HashSet::from_iter(found.values().copied());
        for (op, child, place) in children {
            let is_plain = |item| {
                doc.values
                    .find(item)
                    .is_some_and(|value| self.redacted.plain.contains(&(object, None, value)))
            };
            let item = place.and_then(|place| items.get(place).copied());
            if let Some(item) = item.filter(|&item| {
                !taken.contains(item) && !is_plain(item) && self.has_shape(child, item)
            }) {
                found.entry(op).or_insert(item);
            }
        }
        found
    }

    fn shows(&self, content: Content, part: &[u8]) -> bool {
        match content {
            Content::Value(value) => self.objects.doc.values.get(value) == part,
            Content::Child(child) => self.objects.shows(child, part) == Shows::Yes,
        }
    }

    fn has_shape(&self, child: ObjectIx, part: &[u8]) -> bool {
        let datatype = self.objects.doc.objects[child].datatype;
        datatype.is_some_and(|own| own.definition().reads.has_shape(part))
    }
}
