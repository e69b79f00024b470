//! Where two canonical values differ, as JSON pointers (RFC 6901).

use std::cmp::Ordering;

use super::{Scanner, elements, unescape};

/// A place at which two values differ, and what each has there.
#[derive(Debug, PartialEq)]
pub(crate) struct Difference<'a> {
    /// Empty for the root.
    pub pointer: String,
    pub one: Option<&'a [u8]>,
    pub other: Option<&'a [u8]>,
}

/// The quoted keys and the values of `text`, if it is a canonical object.
pub(crate) fn members(text: &[u8]) -> Option<Vec<(&[u8], &[u8])>> {
    let mut found = Vec::new();
    let outcome = Scanner::new(text).members(|scanner, key| {
        let colon = scanner.offset() - 1;
        let quoted = &text[colon - key.raw.len() - 2..colon];
        scanner.value().map(|value| found.push((quoted, value)))
    });
    outcome.ok().map(|()| found)
}

/// The step of a pointer that leads to a quoted key, such as `/a~1b` for `"a/b"`.
pub(crate) fn pointer_step(key: &[u8]) -> String {
    let text = unescape(&key[1..key.len() - 1]);
    format!("/{}", String::from_utf8_lossy(&text).replace('~', "~0").replace('/', "~1"))
}

/// The first `most` of the deepest places at which two canonical values differ, in key order.
/// Arrays are compared index by index.
pub(crate) fn differences<'a>(one: &'a [u8], other: &'a [u8], most: usize) -> Vec<Difference<'a>> {
    let mut search = Search { pointer: String::new(), found: Vec::new(), most };
    search.compare(String::new, Some(one), Some(other));
    search.found
}

struct Search<'a> {
    pointer: String,
    found: Vec<Difference<'a>>,
    most: usize,
}

impl<'a> Search<'a> {
    fn compare(
        &mut self,
        step: impl FnOnce() -> String,
        one: Option<&'a [u8]>,
        other: Option<&'a [u8]>,
    ) {
        if self.found.len() >= self.most || one == other {
            return;
        }
        let parent = self.pointer.len();
        self.pointer += &step();
        if one.zip(other).and_then(|(one, other)| self.descend(one, other)).is_none() {
            self.found.push(Difference { pointer: self.pointer.clone(), one, other });
        }
        self.pointer.truncate(parent);
    }

    /// Compares the parts of two arrays or of two objects. Other values have none in common.
    fn descend(&mut self, one: &'a [u8], other: &'a [u8]) -> Option<()> {
        if let Some((ours, theirs)) = elements(one).zip(elements(other)) {
            for index in 0..ours.len().max(theirs.len()) {
                let step = || format!("/{index}");
                self.compare(step, ours.get(index).copied(), theirs.get(index).copied());
            }
            return Some(());
        }
        let mut ours = members(one)?.into_iter().peekable();
        let mut theirs = members(other)?.into_iter().peekable();
        loop {
            let order = match (ours.peek(), theirs.peek()) {
                (Some(one), Some(other)) => one.0.cmp(other.0),
                (Some(_), None) => Ordering::Less,
                (None, _) => Ordering::Greater,
            };
            let (one, other) = (ours.next_if(|_| order.is_le()), theirs.next_if(|_| order.is_ge()));
            let Some((key, _)) = one.or(other) else { return Some(()) };
            self.compare(|| pointer_step(key), one.map(|m| m.1), other.map(|m| m.1));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn places(one: &str, other: &str, most: usize) -> Vec<String> {
        let side = |value: Option<&[u8]>| String::from_utf8(value.unwrap_or(b"-").into()).unwrap();
        let found = differences(one.as_bytes(), other.as_bytes(), most).into_iter();
        Vec::from_iter(
            found.map(|at| format!("{} {} {}", at.pointer, side(at.one), side(at.other))),
        )
    }

    #[test]
    fn the_deepest_places_come_in_key_order() {
        let one = r#"{"a":[1,{"x":true}],"b":0,"c":1,"e":[]}"#;
        let other = r#"{"a":[1,{},2],"c":1,"d":null,"e":{}}"#;
        let all = ["/a/1/x true -", "/a/2 - 2", "/b 0 -", "/d - null", "/e [] {}"];
        assert_eq!(places(one, other, 9), all);
        assert_eq!(places(one, other, 2), all[..2]);
        assert_eq!(places(one, one, 9), [""; 0]);
    }

    #[test]
    fn values_without_parts_differ_at_the_root() {
        assert_eq!(places(r#""ab""#, r#""ac""#, 9), [r#" "ab" "ac""#]);
    }

    #[test]
    fn a_key_is_escaped_as_in_a_pointer_and_not_as_in_json() {
        assert_eq!(places(r#"{"":{"a/~\"":1}}"#, r#"{"":{}}"#, 9), ["//a~1~0\" 1 -"]);
    }
}
