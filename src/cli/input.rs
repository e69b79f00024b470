//! The flags of every subcommand that reads a trace.

use std::num::NonZero;
use std::path::PathBuf;

use super::config::{self, Config};
use super::levels::LevelFlags;
use super::terminal::Progress;
use crate::checker::{Checker, Options};
use crate::collections::Sort;
use crate::error::{Error, Result};
use crate::input::{FileOrder, Found, Mapping, Pattern, Reading, files};
use crate::text::listed;
use crate::trace::{Datatype, Doc, DocIx, Header, LocalDelivery, Order};

#[derive(clap::Args)]
#[command(next_help_heading = "Input")]
pub(super) struct InputFlags {
    /// What the operations mean [default: the header's, else by each object's operations]
    #[arg(long, ignore_case = true)]
    datatype: Option<Datatype>,
    /// Whether nodes log the delivery of their own messages [default: the header's, else explicit]
    #[arg(long, ignore_case = true, value_name = "MODE")]
    local_delivery: Option<LocalDelivery>,
    /// What the transport promises [default: the header's, else causal]
    #[arg(long, ignore_case = true)]
    order: Option<Order>,
    /// The logs are windows of a longer run, or some are missing: judge only what stays provable
    #[arg(long)]
    partial: bool,
    /// The event stands under this JSON pointer, as an object or as JSON inside a string
    #[arg(long, value_name = "POINTER")]
    root: Option<String>,
    /// Take a field from elsewhere in the line, as in node=/host/name
    #[arg(long, value_name = "NAME=POINTER", value_parser = pair)]
    field: Vec<(String, String)>,
    /// Your log's name for a kind of event, as in deliver=applied
    #[arg(long, value_name = "KIND=THEIR_NAME", value_parser = pair)]
    event: Vec<(String, String)>,
    /// This field's JSON stands inside a string
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    decode: Vec<String>,
    /// Text before the JSON, as a regular expression that may have the groups `node` and `time`
    #[arg(long, value_name = "REGEX", allow_hyphen_values = true)]
    prefix: Option<String>,
    /// Pass over lines that are no events, and count them
    #[arg(long)]
    skip_other_lines: bool,
    /// Events without a node belong to the node that their file is named after
    #[arg(long)]
    node_from_file: bool,
    /// How to order the files of a node whose events have no `seq` [default: auto]
    #[arg(long, ignore_case = true, value_name = "ORDER")]
    file_order: Option<FileOrder>,
    /// Each line starts with FILE:LINE:, as from `grep -Hn` or `grep -HnZ`; findings give that place
    #[arg(long, conflicts_with = "node_from_file")]
    located: bool,
    /// The lines come from `crdtcheck split`, which has applied the flags on their shape already
    #[arg(long)]
    from_split: bool,
    /// Read settings from this file [default: the nearest crdtcheck.toml]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Ignore any crdtcheck.toml
    #[arg(long, conflicts_with = "config")]
    no_config: bool,
    /// How many threads to use; the output is the same [default: one for each core]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZero<usize>>,
    #[command(flatten)]
    levels: LevelFlags,
}

fn pair(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("it needs an equals sign")?;
    Ok((name.into(), value.into()))
}

impl InputFlags {
    /// The configuration file in force.
    pub fn config_path(&self) -> Option<PathBuf> {
        self.config.clone().or_else(|| (!self.no_config).then(config::find)?)
    }

    /// The flags, over the configuration file.
    pub fn options(&self) -> Result<Options> {
        let path = self.config_path();
        let config = path.as_deref().map(config::load).transpose()?.unwrap_or_default();
        let mut options = Options { jobs: self.jobs, ..Options::default() };
        options.header = Header {
            datatype: self.datatype.or(config.datatype),
            local_delivery: self.local_delivery.or(config.local_delivery),
            order: self.order.or(config.order),
            preset: false,
        };
        let configured = config.rules.iter().map(|(&rule, &level)| (rule, level));
        for (rule, level) in configured.chain(self.levels.0.iter().copied()) {
            options.levels.set(rule, level);
        }
        let reading = &mut options.reading;
        reading.partial = self.partial || config.partial;
        if self.from_split {
            *reading = Reading { located: true, is_split: true, ..reading.clone() };
            return Ok(options);
        }
        reading.file_order = self.file_order.or(config.file_order).unwrap_or_default();
        reading.skip_other_lines = self.skip_other_lines || config.skip_other_lines;
        reading.node_from_file = self.node_from_file || config.node_from_file;
        reading.located = self.located;
        let in_config =
            |error| path.iter().fold(error, |it: Error, path| it.in_file(path.display()));
        reading.prefix = match &self.prefix {
            Some(pattern) => Some(Pattern::new(pattern)?),
            None => config.prefix.as_deref().map(Pattern::new).transpose().map_err(in_config)?,
        };
        reading.mapping = configured_mapping(&config).map_err(in_config)?;
        let mapping = &mut reading.mapping;
        self.root.iter().try_for_each(|root| mapping.set_root(root))?;
        self.field.iter().try_for_each(|(name, place)| mapping.set_field(name, place))?;
        self.event.iter().try_for_each(|(kind, name)| mapping.add_event(kind, name))?;
        self.decode.iter().try_for_each(|name| mapping.add_decoded(name))?;
        Ok(options)
    }

    /// A checker that has read `paths` and found events there.
    pub fn load(&self, paths: &[PathBuf]) -> Result<Checker> {
        load(self.options()?, paths)
    }
}

fn configured_mapping(config: &Config) -> Result<Mapping> {
    let mut mapping = Mapping::default();
    config.root.iter().try_for_each(|root| mapping.set_root(root))?;
    config.fields.iter().try_for_each(|(name, place)| mapping.set_field(name, place))?;
    config.decode.iter().try_for_each(|name| mapping.add_decoded(name))?;
    for (kind, names) in &config.events {
        names.all().iter().try_for_each(|name| mapping.add_event(kind, name))?;
    }
    Ok(mapping)
}

pub(super) fn load(mut options: Options, paths: &[PathBuf]) -> Result<Checker> {
    let progress = Progress::new(|| files(paths).ok()?.iter().map(Found::len).sum());
    options.reading.progress = progress.as_ref().map(Progress::counter);
    let mut checker = Checker::new(options);
    checker.read(paths)?;
    checker.settle().map(|()| checker)
}

/// The documents called `name`, or all, that `fits` accepts; an error if there is none.
pub(super) fn docs_with(
    checker: &Checker,
    name: Option<&str>,
    what: &str,
    fits: impl Fn(&Doc) -> bool,
) -> Result<Vec<DocIx>> {
    let docs = &checker.trace.docs;
    let is_named =
        |&doc: &DocIx| name.is_none_or(|name| docs[doc].name.as_deref() == Some(name.as_bytes()));
    let named = Vec::from_iter(checker.docs().filter(is_named));
    if named.is_empty() {
        let names = listed(checker.docs().filter_map(|doc| docs[doc].doc_name()), 8);
        return Err(Error::new(format!(
            "there is no document {:?}; the trace has {names}",
            name.unwrap_or_default()
        )));
    }
    let mut fitting = Vec::from_iter(named.into_iter().filter(|&doc| fits(&docs[doc])));
    fitting.order_by_key(|&doc| &docs[doc].name);
    match fitting.is_empty() {
        true => Err(Error::new(format!("no document of the trace has {what}"))),
        false => Ok(fitting),
    }
}

/// Fails, naming the nodes that there are, unless some document has the node `name`.
pub(super) fn require_node(checker: &Checker, name: &str) -> Result<()> {
    let docs = || checker.docs().map(|doc| &checker.trace.docs[doc]);
    if docs().any(|doc| doc.find_node(name).is_some()) {
        return Ok(());
    }
    let nodes = docs().flat_map(|doc| doc.logs.keys().map(|node| doc.spell_node(node)));
    let mut nodes = Vec::from_iter(nodes);
    nodes.order();
    nodes.dedup();
    let nodes = listed(nodes, 8);
    Err(Error::new(format!("there is no node {name:?}; the trace has {nodes}")))
}
