//! Containers that know nothing of traces: typed indexes, interning and copy-on-write arrays.

mod arena;
mod bits;
mod index;
mod intern;
mod sparse;

pub(crate) use arena::Arena;
pub(crate) use bits::Bits;
pub(crate) use index::{Index, Span, Table, index};
pub(crate) use intern::{Interner, Lead};
pub(crate) use sparse::Sparse;

pub(crate) use foldhash::{HashMap, HashSet};
