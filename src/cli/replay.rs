//! `crdtcheck replay`

use std::path::{Path, PathBuf};

use super::input::{InputFlags, docs_with, require_node};
use super::output::AnswerFormat;
use crate::checker::Checker;
use crate::collections::Sort;
use crate::diagnose::NodeState;
use crate::error::{Error, Result};
use crate::report::text::{BOLD, Style};
use crate::text::{count, printable, shorten};
use crate::trace::{Doc, FileIx};

/// Print each node's reference state
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  crdtcheck replay run.jsonl
  crdtcheck replay run.jsonl --node bob --at 140 --format json")]
pub(super) struct Args {
    /// Files, folders, or - for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Only this node
    #[arg(long)]
    node: Option<String>,
    /// Only this document
    #[arg(long)]
    doc: Option<String>,
    /// The states just after this line; FILE:LINE if there are several files
    #[arg(long, value_name = "LINE")]
    at: Option<String>,
    /// Text shortens long values; JSON has them whole
    #[arg(long, default_value = "text")]
    format: AnswerFormat,
    #[command(flatten)]
    input: InputFlags,
}

#[derive(serde::Serialize)]
struct States {
    states: Vec<NodeState>,
}

impl Args {
    pub fn run(self) -> Result<u8> {
        let checker = self.input.load(&self.paths)?;
        if checker.trace.settings.is_plain() || checker.options.reading.partial {
            return Err(Error::new("there is no reference state for `opaque` or under --partial"));
        }
        self.node.iter().try_for_each(|node| require_node(&checker, node))?;
        let limit = self.at.as_deref().map(|at| limit(&checker, at)).transpose()?;
        let is_past = |event| {
            let position = || checker.trace.positions.get(event);
            limit.is_none_or(|limit| (position().file, position().place.line) <= limit)
        };
        let has_node = |doc: &Doc| self.node.iter().all(|node| doc.find_node(node).is_some());
        let mut states = Vec::new();
        for doc in docs_with(&checker, self.doc.as_deref(), "that node", has_node)? {
            let mut judged = checker.judged(doc);
            let doc = judged.doc;
            let mut nodes =
                Vec::from_iter(doc.logs.keys().filter(|&node| !doc.logs[node].is_notes_only()));
            nodes.retain(|&node| self.node.iter().all(|name| doc.find_node(name) == Some(node)));
            nodes.order_by_key(|&node| doc.node_names.get(node));
            for node in nodes {
                let prefix = judged.prefix_at(node, is_past);
                states.extend(prefix.into_iter().flat_map(|prefix| judged.states(prefix)));
            }
        }
        let states = States { states };
        self.format
            .print(&states, |style| String::from_iter(states.states.iter().map(|s| line(s, style))))
    }
}

fn limit(checker: &Checker, at: &str) -> Result<(FileIx, u64)> {
    let (name, line) = at.rsplit_once(':').map_or((None, at), |(name, line)| (Some(name), line));
    let line = line
        .parse()
        .map_err(|_| Error::new(format!("--at takes LINE or FILE:LINE, not {at:?}")))?;
    let mut files = checker
        .trace
        .files
        .iter()
        .filter(|(_, file)| name.is_none_or(|name| Path::new(file).ends_with(name)));
    match (files.next(), files.next()) {
        (Some((file, name)), None) => match checker.loader.lines_in(file) {
            Some(lines) if line > lines => Err(Error::new(format!(
                "--at {at} is past the end of {name}, which has {}",
                count(lines, "line")
            ))),
            _ => Ok((file, line)),
        },
        (None, _) => Err(Error::new(format!("--at {at}: that file is not among the inputs"))),
        _ => Err(Error::new("there are several files, so say which: --at FILE:LINE")),
    }
}

fn line(state: &NodeState, style: &Style) -> String {
    let parts = [state.doc.as_deref(), Some(&state.node), state.object.as_deref()];
    let name =
        Vec::from_iter(parts.into_iter().flatten().map(|part| shorten(part, 60))).join(" / ");
    let value = match &state.value {
        Some(value) => shorten(value.get(), 2000).into_owned(),
        None => format!("unknown: {}", state.stopped.as_deref().unwrap_or_default()),
    };
    format!("{} {}\n", style.paint(BOLD, &format!("{name}:")), printable(&value))
}
