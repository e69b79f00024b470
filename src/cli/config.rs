//! `crdtcheck.toml`: the input flags and rule levels, kept with a project.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::de::{DeTable, DeValue};

use crate::error::{Error, Result};
use crate::input::{FileOrder, decoded};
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
    pub prefix: Option<String>,
    #[serde(alias = "file-order")]
    pub file_order: Option<FileOrder>,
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
    // Windows PowerShell's `>` writes UTF-16.
    let bytes = std::fs::File::open(path).and_then(|file| decoded(Box::new(file)));
    let text = bytes.and_then(std::io::read_to_string);
    let text = text.map_err(|cause| Error::io("read it", path.display(), &cause))?;
    let parsed = DeTable::parse(&text).and_then(|mut table| {
        fold_case(table.get_mut());
        Config::deserialize(toml::de::Deserializer::from(table))
    });
    parsed.map_err(|why| {
        let before = why.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        let line = before.matches('\n').count() as u64 + 1;
        Error::new(why.message().trim()).in_file(path.display()).on_line(line)
    })
}

/// Takes the names of rules, levels and settings in any letter case, as the flags do.
fn fold_case(table: &mut DeTable) {
    let fold = |value: &mut DeValue| {
        if let DeValue::String(word) = value {
            word.to_mut().make_ascii_lowercase();
        }
    };
    for (key, value) in table.iter_mut() {
        match (&*key.get_ref().replace('-', "_"), value.get_mut()) {
            ("datatype" | "local_delivery" | "order" | "file_order", value) => fold(value),
            ("rules", DeValue::Table(rules)) => {
                for (mut rule, mut level) in std::mem::take(rules) {
                    *rule.get_mut() = rule.get_ref().to_ascii_lowercase().replace('-', "_").into();
                    fold(level.get_mut());
                    rules.insert(rule, level);
                }
            }
            _ => {}
        }
    }
}
