//! `crdtcheck init-adapter`

use super::terminal;
use crate::Datatype;
use crate::error::{Error, Result};

/// Print an adapter for `test` to start from
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  crdtcheck init-adapter python --datatype map > adapter.py
  crdtcheck test --datatype map -- python3 adapter.py

The adapter holds a small implementation that passes the test. Put yours in its place.")]
pub(super) struct Args {
    /// The language to write it in
    #[arg(ignore_case = true)]
    language: Language,
    /// What your implementation claims to be
    #[arg(long, ignore_case = true)]
    datatype: Datatype,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Language {
    /// For Node, with no dependencies
    #[value(alias = "javascript")]
    Js,
    /// For Python 3.10 or later, with no dependencies
    #[value(alias = "py")]
    Python,
    /// A `main.rs` that depends on `serde_json`
    Rust,
}

impl Args {
    pub fn run(self) -> Result<u8> {
        let template = match self.language {
            Language::Js => include_str!("../../examples/adapters/adapter.js"),
            Language::Python => include_str!("../../examples/adapters/adapter.py"),
            Language::Rust => include_str!("../../examples/adapters/adapter.rs"),
        };
        let name = self.datatype.name();
        let adapter = tailor(template, name)
            .ok_or_else(|| Error::new(format!("there is no such adapter for {name} yet")))?;
        terminal::print_verbatim(&adapter).map(|()| 0)
    }
}

/// A template serves every datatype. A comment such as `For one, another:` or `For all:` says for
/// which the lines below it are. `None` if none are for this one in particular.
fn tailor(template: &str, datatype: &str) -> Option<String> {
    let (mut adapter, mut is_wanted, mut is_served) = (String::new(), true, false);
    for line in template.lines() {
        let heading = line.trim_start_matches([' ', '/', '#']).strip_prefix("For ");
        match heading.and_then(|heading| heading.strip_suffix(':')) {
            Some(names) => {
                let is_named = names.split(", ").any(|name| name == datatype);
                (is_wanted, is_served) = (is_named || names == "all", is_served || is_named);
            }
            None if is_wanted => adapter.extend([line, "\n"]),
            None => {}
        }
    }
    is_served.then(|| adapter.replace("--datatype DATATYPE", &format!("--datatype {datatype}")))
}
