//! From bytes to records: which files, how they are packed, where a record ends, what it says.
//!
//! ```text
//! paths ─ files ─▶ sources
//! source ─ decode ─▶ text ─ frame ─▶ Block ─ unwrap ─▶ Block ─ parse ─▶ Parsed ─ loader ─▶ Trace
//! ```
//!
//! Blocks are independent, so `pipeline` parses them on several threads.

mod account;
mod block;
mod decode;
mod document;
mod event;
mod fields;
mod files;
mod frame;
mod loader;
mod located;
mod mapping;
mod operation;
mod parse;
mod pieces;
mod pipeline;
mod prefix;
mod source;
mod split;
mod stamp;
mod syntax;
mod tail;
mod unwrap;

pub(crate) use block::{Block, Role};
pub(crate) use decode::decoded;
pub(crate) use fields::parse_id;
pub(crate) use files::{Doubt, FileOrder, Found, Plan, files};
pub(crate) use loader::{FileOrders, Loader};
pub(crate) use mapping::Mapping;
pub(crate) use pipeline::{blocks, read};
pub(crate) use prefix::Pattern;
pub(crate) use source::Source;
pub(crate) use split::{Remarks, Task, split};
pub(crate) use tail::Follower;

use std::sync::Arc;

/// The longest record, in bytes. A whole-document trace may be any size: its events are the records.
pub(crate) const MAX_RECORD: usize = 64 << 20;

/// How to read the input.
#[derive(Clone, Default)]
pub(crate) struct Reading {
    pub mapping: Mapping,
    pub skip_other_lines: bool,
    pub node_from_file: bool,
    pub prefix: Option<Pattern>,
    pub file_order: FileOrder,
    /// The order for those files whose own order is in doubt, in a second reading.
    pub retry: Option<FileOrder>,
    /// Each line starts with `FILE:LINE:`, which findings give as its place.
    pub located: bool,
    /// The located lines are those of `crdtcheck split`.
    pub is_split: bool,
    /// Logs may be windows, so a file may start in the middle of a line.
    pub partial: bool,
    /// Told of every run of bytes read from a source, before decompression.
    pub progress: Option<Arc<dyn Fn(u64) + Send + Sync>>,
}
