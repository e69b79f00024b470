//! `crdtcheck.toml`: the input flags and rule levels, kept with a project.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::error::{Error, Result};
use crate::rule::{Level, Rule};
use crate::trace::{Datatype, LocalDelivery, Order};

const NAME: &str = "crdtcheck.toml";

/// A misspelled key would silently change a verdict, so unknown ones are refused.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Config {
    pub datatype: Option<Datatype>,
    #[serde(alias = "local-delivery")]
    pub local_delivery: Option<LocalDelivery>,
    pub order: Option<Order>,
    pub partial: bool,
    pub root: Option<String>,
    #[serde(alias = "skip-other-lines")]
    pub skip_other_lines: bool,
    #[serde(alias = "node-from-file")]
    pub node_from_file: bool,
    pub decode: Vec<String>,
    #[serde(alias = "field")]
    pub fields: BTreeMap<String, String>,
    #[serde(alias = "event")]
    pub events: BTreeMap<String, Names>,
    pub rules: BTreeMap<Rule, Level>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a name or an array of names")]
pub(super) enum Names {
    One(String),
    Many(Vec<String>),
}

impl Names {
    pub fn all(&self) -> &[String] {
        match self {
            Names::One(name) => std::slice::from_ref(name),
            Names::Many(names) => names,
        }
    }
}

/// The file in the current folder or the nearest one above it.
pub(super) fn find() -> Option<PathBuf> {
    let depth = std::env::current_dir().ok()?.ancestors().count();
    let mut paths = (0..depth).map(|up| Path::new(&"../".repeat(up)).join(NAME));
    paths.find(|path| path.is_file())
}

pub(super) fn load(path: &Path) -> Result<Config> {
    let text = std::fs::read_to_string(path);
    let text = text.map_err(|cause| Error::io("read it", path.display(), &cause))?;
    toml::from_str(&text).map_err(|why| {
        let before = why.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        let line = before.matches('\n').count() as u64 + 1;
        Error::new(why.message().trim()).in_file(path.display()).on_line(line)
    })
}
