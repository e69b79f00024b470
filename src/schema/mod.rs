//! The JSON Schemas, and holding records to them.

mod keywords;

use keywords::Definitions;
use serde::Deserialize;
use serde_json::Value;

use crate::error::{Error, Result};
use crate::input::{Block, Role};
use crate::json::Scanner;
use crate::text::shorten;
use crate::trace::{Kind, Trace};

pub(crate) const TRACE: &str = include_str!("../../schemas/trace.schema.json");
pub(crate) const REPORT: &str = include_str!("../../schemas/report.schema.json");

/// The definitions of single records. Which applies depends on the header and on where a record
/// stands.
pub(crate) struct Records {
    definitions: Definitions,
    header: usize,
    /// By whether operations are opaque, then by whether the node is known from elsewhere.
    events: [[usize; 2]; 2],
}

impl Records {
    pub fn new() -> Result<Self> {
        let broken = |why: String| Error::new(format!("the built-in schema is broken: {why}"));
        let schema: Value = serde_json::from_str(TRACE).map_err(|why| broken(why.to_string()))?;
        let definitions = Definitions::of(&schema).map_err(broken)?;
        let part = |name| definitions.index_of(name).map_err(broken);
        let typed = [part("event")?, part("listed_event")?];
        let opaque = [part("opaque_event")?, part("listed_opaque_event")?];
        Ok(Self { header: part("header_fields")?, events: [typed, opaque], definitions })
    }

    /// The first complaint about each record of `block`, and how many records there were.
    ///
    /// What is not JSON, and with `lenient` what is no event, is left to the parser.
    pub fn check(
        &self,
        block: &Block,
        trace: &Trace,
        lenient: bool,
        errors: &mut Vec<Error>,
    ) -> u64 {
        let mut opaque = trace.settings.is_plain();
        let has_node = block.node.is_some() || block.source.node.is_some();
        let mut records = 0;
        for frame in
            block.frames.iter().filter(|frame| matches!(frame.role, Role::Record | Role::Fields))
        {
            let mut scanner = Scanner::new(block.text_of(*frame));
            while let Some(record) = scanner.value().ok().and_then(parse) {
                let kind = record["event"].as_str().and_then(|name| Kind::named(name.as_bytes()));
                let is_header =
                    record["format"].as_str().is_some_and(|name| name.starts_with("crdt-"));
                let definition = if frame.role == Role::Fields || is_header && kind.is_none() {
                    let declared =
                        record["datatype"].as_str().filter(|_| trace.settings.datatype.is_none());
                    opaque |= declared.is_some_and(|name| name.eq_ignore_ascii_case("opaque"));
                    self.header
                } else if lenient && kind.is_none() {
                    continue;
                } else {
                    self.events[usize::from(opaque)][usize::from(has_node)]
                };
                records += 1;
                errors.extend(self.definitions.complaint(definition, &record).map(|why| {
                    Error::new(shorten(&why, 200))
                        .in_file(&block.source.name)
                        .on_line(frame.place.line)
                }));
            }
        }
        records
    }
}

/// The scanner has already held the text to our own limit on nesting.
fn parse(text: &[u8]) -> Option<Value> {
    let mut parser = serde_json::Deserializer::from_slice(text);
    parser.disable_recursion_limit();
    Value::deserialize(&mut parser).ok()
}
