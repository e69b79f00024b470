//! `crdtcheck completions` and `crdtcheck man`, both made from the definition of the flags.

use std::path::PathBuf;

use clap::CommandFactory;

use super::{Cli, terminal};
use crate::error::{Error, Result};

/// Print a completion script for a shell
#[derive(clap::Args)]
#[command(after_help = "Example:\n  source <(crdtcheck completions bash)")]
pub(super) struct Completions {
    shell: clap_complete::Shell,
}

impl Completions {
    pub fn run(self) -> Result<u8> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "crdtcheck", &mut script);
        terminal::print(&String::from_utf8_lossy(&script)).map(|()| 0)
    }
}

/// Print the manual page, or write one for each subcommand
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  crdtcheck man | man -l -
  crdtcheck man --dir ~/.local/share/man/man1")]
pub(super) struct Man {
    /// Write crdtcheck.1, crdtcheck-check.1 and so on into this folder
    #[arg(long)]
    dir: Option<PathBuf>,
}

impl Man {
    pub fn run(self) -> Result<u8> {
        let Some(folder) = self.dir else {
            let page = clap_mangen::Man::new(Cli::command());
            return terminal::unless_closed(page.render(&mut std::io::stdout())).map(|()| 0);
        };
        std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), &folder))
            .map_err(|cause| Error::io("write the pages", folder.display(), &cause))?;
        Ok(0)
    }
}
