//! JSON text without a tree: a validating scanner and one canonical spelling for every value.
//!
//! Two values are equal in a trace exactly when their canonical texts are, so the rest of the
//! crate compares, hashes and stores values as bytes.

mod canonical;
mod digits;
mod number;
mod object;
mod pointer;
mod scanner;
mod string;
mod wide;

pub(crate) use canonical::{canonical, elements, joined};
pub(crate) use number::{integer, whole_number};
pub(crate) use object::JsonObject;
pub(crate) use pointer::{Difference, differences, members, pointer_step};
pub(crate) use scanner::{Literal, MAX_DEPTH, Scan, Scanner, Str, Unreadable};
pub(crate) use string::{letters, quote, quoted, unescape, utf16_units};
