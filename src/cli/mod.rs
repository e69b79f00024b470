//! The command line: one file for each subcommand, and what they share.

mod check;
mod completions;
mod config;
mod diff;
mod explain;
mod generate;
mod init_adapter;
mod input;
mod levels;
mod merge_reports;
mod output;
mod replay;
mod schema;
mod shrink;
mod signals;
mod split;
mod terminal;
mod test;
mod validate;
mod why;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::error::{Error, Result};
use crate::report::Report;

const EXAMPLES: &str = "\
Examples:
  crdtcheck check run.jsonl                      judge a recorded trace
  crdtcheck check logs/ --skip-other-lines       judge a folder of production logs
  crdtcheck test --datatype orset -- ./adapter   test a live implementation
  crdtcheck shrink run.jsonl -o small.jsonl      cut a failing trace down for a bug report
  crdtcheck explain causal_delivery              say what a rule means

Exit codes: 0 no error found, 1 a rule is violated, 2 the input or command line is unusable.";

/// Checks recorded histories and live implementations of CRDTs for strong eventual consistency
#[derive(Parser)]
#[command(name = "crdtcheck", version, after_help = EXAMPLES, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Check(check::Args),
    Test(test::Args),
    InitAdapter(init_adapter::Args),
    Replay(replay::Args),
    Why(why::Args),
    Diff(diff::Args),
    Shrink(shrink::Args),
    Generate(generate::Args),
    Split(split::Args),
    MergeReports(merge_reports::Args),
    Explain(explain::Args),
    Validate(validate::Args),
    Schema(schema::Args),
    Completions(completions::Completions),
    Man(completions::Man),
}

/// Runs the program on the process's arguments.
pub fn main() -> ExitCode {
    let outcome = match Cli::try_parse() {
        Ok(cli) => cli.command.run(),
        Err(refusal) => return usage(&refusal),
    };
    ExitCode::from(outcome.unwrap_or_else(|error| {
        terminal::complain(&error);
        answer_in_json(error);
        2
    }))
}

impl Command {
    /// Returns the exit code.
    fn run(self) -> Result<u8> {
        match self {
            Command::Check(args) => args.run(),
            Command::Test(args) => args.run(),
            Command::InitAdapter(args) => args.run(),
            Command::Replay(args) => args.run(),
            Command::Why(args) => args.run(),
            Command::Diff(args) => args.run(),
            Command::Shrink(args) => args.run(),
            Command::Generate(args) => args.run(),
            Command::Split(args) => args.run(),
            Command::MergeReports(args) => args.run(),
            Command::Explain(args) => args.run(),
            Command::Validate(args) => args.run(),
            Command::Schema(args) => args.run(),
            Command::Completions(args) => args.run(),
            Command::Man(args) => args.run(),
        }
    }
}

fn usage(refusal: &clap::Error) -> ExitCode {
    let _ = refusal.print();
    if !refusal.use_stderr() {
        return ExitCode::SUCCESS;
    }
    let words = refusal.to_string();
    let cause = words.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
    answer_in_json(Error::new(Vec::from_iter(cause.split_whitespace()).join(" ")));
    ExitCode::from(2)
}

/// A program that asked for JSON gets it whatever went wrong, even if the arguments did not parse.
fn answer_in_json(error: Error) {
    let words = Vec::from_iter(std::env::args_os().take_while(|word| word != "--"));
    let asked = words.windows(2).any(|pair| pair == ["--format", "json"]);
    if asked || words.iter().any(|word| word == "--format=json") {
        let _ = terminal::print(&Report::failure(error).to_json());
    }
}
