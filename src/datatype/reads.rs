//! How a datatype's values are spelled and compared, without any replica's state.

use super::explain::MAX_DIFFERENCES;
use super::nested::{could_be_one_child, could_hold_children};
use super::{Admits, Datatype, Misread};
use crate::collections::{HashMap, HashSet};
use crate::report::{Finding, PointKind};
use crate::text::brief;
use crate::trace::{Action, Doc, ObjectIx, OpIx, Spelling, ValueIx};

/// Values, each with its quoted key if it has one.
pub(super) type Entries<'a> = Vec<(Option<&'a [u8]>, &'a [u8])>;

pub(crate) trait Reads: Sync {
    /// Whether two different texts show the same state.
    fn agree(&self, one: &[u8], other: &[u8]) -> bool;

    /// Whether a value is of the kind that this datatype reads as.
    fn has_shape(&self, value: &[u8]) -> bool;

    /// The places in a value at which a child may stand, if the datatype can have children.
    fn entries<'a>(&self, value: &'a [u8]) -> Option<Entries<'a>>;

    /// `value` spelled so that a diff against `other` shows only real differences, if it is not.
    fn comparable(&self, value: &[u8], other: &[u8]) -> Option<Vec<u8>>;

    /// A read's value with what came from the user replaced.
    fn redacted(&self, value: &[u8], spelling: &dyn Spelling) -> String;

    /// Whether a read may join the strings of its operations into one text.
    fn may_be_text(&self) -> bool;

    /// `Some` if a value consists of parts on which operations act independently.
    fn parts(&self) -> Option<&dyn Parts>;

    /// Whether a read follows from the one before it, if that can be told without the past.
    fn follows(&self, stretch: &Stretch) -> Option<bool>;

    /// Says why a read does not follow from the one on the line `since`.
    fn explain_jump(
        &self,
        stretch: &Stretch,
        misread: &Misread,
        since: &str,
        finding: &mut Finding,
    ) {
        let changed = self.parts().and_then(|parts| stretch.changed_by_themselves(parts));
        for part in changed.unwrap_or_default().into_iter().take(MAX_DIFFERENCES).rev() {
            let shown = brief(part);
            finding.message = format!(
                "{shown} has changed in {} since {since}, though no operation names it",
                misread.reader()
            );
            let has =
                |value| self.parts().and_then(|parts| parts.restricted(value, &|own| own == part));
            let [before, after] = [stretch.before, stretch.after]
                .map(|value| has(value).map_or("nothing".into(), |part| brief(&part)));
            let text =
                format!("as far as {shown} goes, it read {before} before and reads {after} now");
            misread.add_difference((PointKind::Unnamed, text, &[]), part, None, finding);
        }
        finding.explanation.reverse();
    }
}

/// Two reads of an object in a window, and all that was delivered between them.
pub(crate) struct Stretch<'a> {
    pub doc: &'a Doc,
    pub object: ObjectIx,
    pub before: &'a [u8],
    pub ops: &'a [OpIx],
    pub after: &'a [u8],
    /// The datatypes of the other objects that were changed.
    pub others: &'a [Datatype],
}

impl<'a> Stretch<'a> {
    /// Whether two reads with no operation between could differ only in their children.
    pub fn children_explain(&self, datatype: Option<Datatype>) -> bool {
        let values = [self.before, self.after];
        // An object that the window says nothing of could be a register, where there are such.
        let may_be_anything = || {
            let nests = |own: Datatype| own.definition().admits == Admits::NamedObjects;
            self.doc
                .objects
                .values()
                .any(|other| !other.children.is_empty() || other.seen_as().is_some_and(nests))
        };
        both_blank(self.before, self.after) && datatype.is_none_or(|own| !own.is_plain())
            || could_hold_children(datatype, self.others, values)
            || datatype.is_none() && could_be_one_child(self.others, values) && may_be_anything()
    }

    /// The parts that differ though no operation names them.
    pub fn changed_by_themselves(&self, parts: &dyn Parts) -> Option<Vec<&'a [u8]>> {
        let named = self.ops.iter().filter_map(|&op| parts.part_of(self.doc.ops[op].action));
        let named = HashSet::from_iter(named.map(|part| self.doc.values.get(part)));
        let mut differing = parts.differing(self.after, self.before)?;
        let reads = self.doc.objects[self.object].seen_as()?.definition().reads;
        let [before, after] = [self.before, self.after]
            .map(|value| HashMap::from_iter(reads.entries(value).unwrap_or_default()));
        differing.retain(|&part| {
            let values = before.get(&Some(part)).zip(after.get(&Some(part)));
            !named.contains(part)
                && values
                    .is_none_or(|(&one, &other)| !could_be_one_child(self.others, [one, other]))
        });
        Some(differing)
    }
}

/// The independent parts of a value, such as the members of a set. Each is named by JSON text.
pub(crate) trait Parts {
    /// The one part that an operation can change.
    fn part_of(&self, action: Action) -> Option<ValueIx>;

    /// The parts in which two values differ, or `None` if one has the wrong shape.
    fn differing<'a>(&self, one: &'a [u8], other: &'a [u8]) -> Option<Vec<&'a [u8]>>;

    /// `value` with only the parts that `keep` accepts.
    fn restricted(&self, value: &[u8], keep: &dyn Fn(&[u8]) -> bool) -> Option<Vec<u8>>;
}

/// Whether `value` is how some datatype reads before any operation.
pub(crate) fn is_blank(value: &[u8]) -> bool {
    matches!(value, b"0" | b"[]" | b"\"\"" | b"{}" | b"null")
}

pub(super) fn both_blank(one: &[u8], other: &[u8]) -> bool {
    is_blank(one) && is_blank(other)
}

/// Whether two reads of an object show the same state. `datatype` is `None` if nothing touches it.
pub(crate) fn agree(datatype: Option<Datatype>, one: &[u8], other: &[u8]) -> bool {
    let agree_as = |datatype: &Datatype| datatype.definition().reads.agree(one, other);
    one == other
        || match datatype {
            Some(datatype) => agree_as(&datatype),
            // Its operations may be among the messages that the trace lacks.
            None => Datatype::ALL.iter().any(agree_as),
        }
}

/// Canonical values as a canonical array.
pub(crate) fn array(values: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    let mut out = vec![b'['];
    for value in values {
        out.extend_from_slice(value.as_ref());
        out.push(b',');
    }
    out.pop_if(|last| *last == b',');
    out.push(b']');
    out
}

/// The elements of an array, or none for a value that nothing has touched.
pub(super) fn elements_or_none(value: &[u8]) -> Option<Vec<&[u8]>> {
    if is_blank(value) { Some(Vec::new()) } else { crate::json::elements(value) }
}

/// An array with each element redacted, if `value` is an array.
pub(super) fn redacted_elements(value: &[u8], spelling: &dyn Spelling) -> Option<String> {
    let elements = crate::json::elements(value)?.into_iter();
    Some(format!("[{}]", Vec::from_iter(elements.map(|value| spelling.value(value))).join(",")))
}
