//! `crdtcheck schema`

use super::terminal;
use crate::error::Result;
use crate::schema::{REPORT, TRACE};

/// Print the JSON Schema of traces or reports
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crdtcheck schema trace > trace.schema.json")]
pub(super) struct Args {
    of: Subject,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Subject {
    /// One line of a trace, or a whole document
    Trace,
    /// The output of --format json
    Report,
}

impl Args {
    pub fn run(self) -> Result<u8> {
        let schema = match self.of {
            Subject::Trace => TRACE,
            Subject::Report => REPORT,
        };
        terminal::print(schema).map(|()| 0)
    }
}
