//! `crdtcheck validate`

use std::path::PathBuf;

use super::input::InputFlags;
use super::output::AnswerFormat;
use super::terminal;
use crate::checker::Checker;
use crate::error::{Error, Result};
use crate::input::{Plan, blocks};
use crate::report::Report;
use crate::report::text::YELLOW;
use crate::schema::Records;
use crate::text::count;

/// How many invalid records are listed before the reading stops.
const MAX_ERRORS: usize = 20;

/// Check a trace against the JSON Schema, without judging it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crdtcheck validate run.jsonl")]
pub(super) struct Args {
    /// Files, folders, or - for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[arg(long, default_value = "text")]
    format: AnswerFormat,
    #[command(flatten)]
    input: InputFlags,
}

impl Args {
    pub fn run(self) -> Result<u8> {
        let mut checker = Checker::new(self.input.options()?);
        let (records, reading) = (Records::new()?, checker.options.reading.clone());
        let sources =
            checker.loader.expect(Plan::new(&self.paths, &reading)?, &mut checker.trace)?;
        // The parser runs too, for what a schema cannot say, such as two datatypes in one object.
        let (mut errors, mut refusal, mut valid) = (Vec::new(), None, 0);
        let mut sink = |block| {
            valid += records.check(&block, &checker.trace, reading.skip_other_lines, &mut errors);
            if refusal.is_none() {
                refusal = checker.loader.take(block, &mut checker.trace).err();
            }
            match errors.len() > MAX_ERRORS {
                true => Err(Error::new("more records are invalid; the list stops here")),
                false => Ok(()),
            }
        };
        let stop = blocks(&sources, &reading, &mut sink).err();
        errors.truncate(MAX_ERRORS);
        if let Some(refusal) = refusal {
            // Of two complaints about one record, the parser's says what to do.
            errors
                .retain(|error| (&error.0.file, error.0.line) != (&refusal.0.file, refusal.0.line));
            errors.insert(0, refusal);
        }
        errors.extend(stop);
        if errors.is_empty() {
            errors.extend(checker.settle().err());
        }
        if let Some(first) = errors.first() {
            errors.iter().for_each(terminal::complain);
            let report = Report { errors: errors.clone(), ..Report::failure(first.clone()) };
            let json =
                if self.format == AnswerFormat::Json { report.to_json() } else { String::new() };
            return terminal::print(&json).map(|()| 2);
        }
        let warnings = checker.loader.warnings(&checker.trace);
        let answer = serde_json::json!({"valid": true, "records": valid, "warnings": warnings});
        self.format.print(&answer, |style| {
            let mut out = String::new();
            warnings
                .iter()
                .for_each(|warning| style.line(&mut out, (YELLOW, "warning: "), warning));
            out + &format!("valid: {} held to the schema\n", count(valid, "record"))
        })
    }
}
