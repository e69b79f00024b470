//! How a datatype's values are spelled and compared, without any replica's state.

use super::Datatype;
use crate::trace::{Action, Spelling, ValueIx};

pub(crate) trait Reads: Sync {
    /// Whether two different texts show the same state.
    fn agree(&self, one: &[u8], other: &[u8]) -> bool;

    /// `value` spelled so that a diff against `other` shows only real differences, if it is not.
    fn comparable(&self, value: &[u8], other: &[u8]) -> Option<Vec<u8>>;

    /// A read's value with what came from the user replaced.
    fn redacted(&self, value: &[u8], spelling: &dyn Spelling) -> String;

    /// Whether a read may join the strings of its operations into one text.
    fn may_be_text(&self) -> bool;

    /// `Some` if a value consists of parts on which operations act independently.
    fn parts(&self) -> Option<&dyn Parts>;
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
    matches!(value, b"0" | b"[]" | b"\"\"")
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
