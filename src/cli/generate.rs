//! `crdtcheck generate`

use std::io::{self, Write};
use std::path::PathBuf;

use clap::value_parser;

use super::output::{check_writable, write_file};
use super::terminal;
use crate::Datatype;
use crate::datatype::simulate::GENERATED_BY_DEFAULT;
use crate::error::Result;
use crate::rule::Rule;
use crate::simulate::generate::{Generator, Recipe};

/// Write a seeded trace, valid or with one fault
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  crdtcheck generate --datatype rga --nodes 4 --events 1000000 -o big.jsonl
  crdtcheck generate --datatype orset --fault causal_delivery | crdtcheck check -")]
pub(super) struct Args {
    /// What the replicas hold
    #[arg(long, ignore_case = true, default_value = GENERATED_BY_DEFAULT)]
    datatype: Datatype,
    /// How many replicas
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = value_parser!(u16).range(1..=4096))]
    nodes: u16,
    /// How many events; more only if the nodes and the fault cannot do with so few
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = value_parser!(u32).range(1..))]
    events: u32,
    /// The same seed gives the same trace
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Break this rule
    #[arg(long, value_name = "RULE")]
    fault: Option<Rule>,
    /// Log `state` events, with a version vector, in place of reads
    #[arg(long)]
    states: bool,
    /// Write to this file [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Args {
    pub fn run(self) -> Result<u8> {
        let Self { datatype, seed, fault, .. } = self;
        let (nodes, events) = (self.nodes.into(), self.events.into());
        let generator = Generator::new(Recipe {
            datatype,
            nodes,
            events,
            seed,
            fault,
            logs_states: self.states,
        })?;
        match self.output.filter(|path| path.as_os_str() != "-") {
            Some(path) => {
                check_writable(&path, &[])?;
                write_file(&path, &mut |out| generator.write(out))?;
            }
            None => {
                let mut out = io::stdout().lock();
                terminal::unless_closed(generator.write(&mut out).and_then(|()| out.flush()))?;
            }
        }
        Ok(0)
    }
}
