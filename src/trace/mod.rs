//! What happened, as dense integers in flat arrays: documents, each node's events, ids and values.
//!
//! [`Trace::add`] takes parsed [`Record`]s in input order. Nothing here judges them; it only
//! refuses input that has no meaning, such as one object with two datatypes.

mod adder;
mod deferred;
mod doc;
mod docs;
pub(crate) mod id;
mod ingest;
mod local;
mod monitor;
mod nesting;
mod numbering;
mod objects;
mod op;
mod packed;
mod position;
mod ranges;
mod raw_op;
mod record;
mod settings;
mod spell;
mod step;
mod stretches;
mod write;

pub(crate) use doc::*;
pub(crate) use docs::Docs;
pub(crate) use monitor::{Monitor, Remembered};
pub(crate) use nesting::MAX_NESTING;
pub(crate) use op::*;
pub(crate) use position::{EventIx, FileIx, Place, Position, Positions};
pub(crate) use raw_op::{RawField, RawOp};
pub(crate) use record::*;
pub(crate) use settings::{FORMAT, Header, PRESET, Settings, setting};
pub use settings::{LocalDelivery, Order};
pub(crate) use step::{Event, Log, Step};
pub(crate) use write::{Carrier, Selection, Spelling, Verbatim};

use std::sync::{Arc, OnceLock};

use crate::collections::{HashMap, HashSet, Interner, Table, index};
pub(crate) use crate::datatype::Datatype;
use crate::error::{Error, Result};

index! {
    /// A document of the run.
    DocIx;
}

/// Tells why the JSON text of an operation is not one of a user-defined datatype.
pub(crate) type OpCheck = Arc<dyn Fn(&[u8]) -> Result<(), String> + Send + Sync>;

/// A whole run.
#[derive(Default)]
pub(crate) struct Trace {
    pub settings: Settings,
    pub docs: Docs,
    pub files: Table<FileIx, String>,
    pub positions: Positions,
    /// Files whose last line was cut short.
    pub cut_files: HashSet<FileIx>,
    /// Events other than notes.
    pub events: u64,
    /// The first line dropped because it repeats a `seq` and its content, and how many were.
    pub repeats: Option<(Position, u64)>,
    /// Documents that gained events since the last [`Self::drain_dirty`].
    dirty: Vec<DocIx>,
    /// If set, documents without messages wait there.
    pub monitor: Option<Monitor>,
    /// Some event has come whose meaning depends on the settings.
    has_messages: bool,
    /// Whether the last batch had records that were put aside.
    pub puts_aside: bool,
    /// Most ids of the last batch were found without a look into their table.
    ids_come_in_order: bool,
    /// Room to pack one record.
    stretch: stretches::Stretches,
    flags: Header,
    header: Header,
    op_check: Option<OpCheck>,
    /// Nodes that a whole-document trace lists with an empty history.
    idle_nodes: Vec<Vec<u8>>,
    shared_counters: OnceLock<HashMap<Vec<u8>, Vec<i128>>>,
}

impl Trace {
    /// `flags` override every header. With `op_check`, operations belong to a user's datatype.
    pub fn new(flags: Header, op_check: Option<OpCheck>) -> Self {
        let settings = flags.over(Header::default()).settings();
        Self { settings, flags, op_check, ..Self::default() }
    }

    /// Whether operations are kept as plain JSON.
    pub fn ops_are_plain(&self) -> bool {
        self.settings.is_plain() || self.op_check.is_some()
    }

    pub fn declare(&mut self, header: Header) -> Result<()> {
        self.header = self.header.agreeing(header, self.flags)?;
        let settings = self.flags.over(self.header).settings();
        if self.has_messages {
            // Naming the datatype that the operations have shown anyway changes nothing.
            let mut objects = self.docs.values().flat_map(|doc| doc.objects.values());
            let shown = objects
                .all(|object| object.datatype.is_none_or(|own| Some(own) == settings.datatype));
            let mut before = self.settings;
            if shown && before.datatype.is_none() && !settings.is_plain() {
                before.datatype = settings.datatype;
            }
            if let Some(field) = before.first_difference(settings) {
                return Err(Error::new(format!(
                    "this header changes `{field}` after events were read under another setting; \
                     put the header first, or pass --{}",
                    field.replace('_', "-")
                )));
            }
        }
        self.settings = settings;
        Ok(())
    }

    /// Puts every node's events in their final order. More events may still be added afterwards.
    pub fn settle(&mut self) -> Result<()> {
        self.shared_counters = OnceLock::new();
        if let Some(doc) = self.docs.unnamed {
            for name in self.idle_nodes.drain(..) {
                self.docs.get_mut(doc).node(name[..].into());
            }
        }
        let mut nested = self.docs.all_built_mut().filter(|doc| doc.has_new_links);
        let outcome =
            nested.try_for_each(|doc| doc.check_nesting().map(|()| doc.has_new_links = false));
        drop(nested);
        outcome.map_err(|(at, why)| self.locate(Error::new(why), self.positions.get(at)))?;
        let sorted =
            self.docs.all_built_mut().flat_map(|doc| doc.logs.values_mut()).try_for_each(Log::sort);
        sorted.map_err(|at| {
            let message = "this event has no `seq`, but other events of its node have one and are \
                           out of order; give every event of the node a `seq`";
            self.locate(Error::new(message), self.positions.get(at))
        })
    }

    /// Shows `visit` each document that gained events since the last call.
    pub fn drain_dirty(&mut self, mut visit: impl FnMut(DocIx, &Doc)) {
        for index in self.dirty.drain(..) {
            let doc = self.docs.get_mut(index);
            visit(index, doc);
            for node in doc.dirty.drain(..) {
                doc.logs[node].dirty = false;
            }
        }
    }

    /// Whether the file that holds `event` ends in a line that was cut short.
    pub fn is_cut(&self, event: EventIx) -> bool {
        !self.cut_files.is_empty() && self.cut_files.contains(&self.positions.file(event))
    }

    pub fn locate(&self, error: Error, position: Position) -> Error {
        error.in_file(&self.files[position.file]).on_line(position.place.line)
    }

    /// `file:line`
    pub fn cite(&self, position: Position) -> String {
        format!("{}:{}", self.files[position.file], position.place.line)
    }
}
