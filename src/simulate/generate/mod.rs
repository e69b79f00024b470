//! Seeded traces of any size, valid or with one planted fault.

mod faults;
mod replicas;

use std::io::{self, Write};

use fastrand::Rng;
use replicas::Replicas;

use super::script::{Kind, Label, Node, Step};
use super::workload::{Abilities, Workload};
use crate::error::Result;
use crate::rule::Rule;
use crate::trace::FORMAT;

/// One event in so many is a read, in a long trace.
const READ_EVERY: u64 = 40;

#[derive(Clone, Copy)]
pub(crate) struct Recipe {
    pub kind: Kind,
    pub nodes: usize,
    /// Exceeded only if the nodes and the fault cannot do with so few.
    pub events: u64,
    pub seed: u64,
    pub fault: Option<Rule>,
}

impl Recipe {
    /// Fails if no such trace exists.
    pub fn check(&self) -> Result<()> {
        self.fault.map_or(Ok(()), |rule| faults::check_possible(rule, self))
    }

    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let (nodes, mut rng) = (self.nodes as u64, Rng::with_seed(self.seed));
        let replicas = Replicas::new(self.kind, self.nodes);
        let mut writer = Writer { recipe: *self, replicas, text: String::new(), events: 0, out };
        writeln!(writer.out, r#"{{"format":"{FORMAT}","datatype":"{}"}}"#, self.kind.name())?;

        // Each message takes a broadcast and a delivery at every node; reads fill the rest.
        let planted = self.fault.map_or(0, |_| faults::most_events(nodes));
        let room = self.events.saturating_sub(planted + nodes);
        let reads = (room / READ_EVERY).max((room / 5).min(100));
        let edits = ((room - reads) / (nodes + 1)).max(u64::from(self.fault.is_none()));
        let reads = room.saturating_sub(edits * (nodes + 1));
        let early = match self.fault {
            Some(rule) if !faults::ends_the_run(rule) => rng.u64(edits / 4..=edits * 3 / 4),
            _ => edits,
        };
        let early_reads = if early == edits { reads } else { reads * early / edits };
        writer.simulate(early, early_reads, rng.fork())?;
        if let Some(rule) = self.fault {
            let first = rng.usize(..self.nodes);
            writer.plant(rule, first, (first + 1) % self.nodes);
        }
        if early < edits {
            writer.simulate(edits - early, reads - early_reads, rng.fork())?;
        }
        for node in (0..self.nodes).cycle().take(self.final_reads(writer.events)) {
            writer.read(node, "");
            writer.drain(false)?;
        }
        writer.drain(true)
    }

    fn final_reads(&self, written: u64) -> usize {
        self.nodes.max(self.events.saturating_sub(written) as usize)
    }
}

struct Writer<'a> {
    recipe: Recipe,
    replicas: Replicas,
    text: String,
    events: u64,
    out: &'a mut dyn Write,
}

impl Writer<'_> {
    /// Writes a run that starts and ends with every node having every message.
    fn simulate(&mut self, edits: u64, reads: u64, rng: Rng) -> io::Result<()> {
        let Recipe { kind, nodes, .. } = self.recipe;
        let abilities = Abilities { kind, snapshots: false, disorder: false };
        let (first, deliveries, mut credit) = (self.replicas.messages(), edits * nodes as u64, 0);
        for step in Workload::new(abilities, nodes, edits as usize, rng) {
            let (node, label) = match step {
                Step::Edit(node, label, wish) => {
                    let edit = self.replicas.grant(node, wish).expect("a workload's wishes adapt");
                    self.replicas.prepare(node, edit);
                    self.broadcast(node, first + label, "");
                    (node, label)
                }
                Step::Deliver(node, label) => (node, label),
                // Reads are spread evenly instead, so that their number is known beforehand.
                _ => continue,
            };
            self.deliver(node, first + label);
            credit += reads;
            while credit >= deliveries {
                credit -= deliveries;
                self.read(node, "");
            }
            self.drain(false)?;
        }
        Ok(())
    }

    /// `more` is further fields, each after a comma.
    fn event(&mut self, node: Node, more: &str, fields: impl FnOnce(&Replicas, &mut String)) {
        self.events += 1;
        self.text.extend([r#"{"node":""#, &self.replicas.names[node], r#"","event":"#]);
        fields(&self.replicas, &mut self.text);
        self.text.extend([more, "}\n"]);
    }

    fn broadcast(&mut self, node: Node, label: Label, more: &str) {
        self.event(node, more, |replicas, out| {
            out.push_str(r#""broadcast","id":"#);
            replicas.write_id(out, label);
            out.push_str(r#","op":"#);
            replicas.write_op(out, label);
        });
    }

    fn deliver(&mut self, node: Node, label: Label) {
        self.replicas.apply(node, label);
        self.log_delivery(node, label, "");
    }

    fn log_delivery(&mut self, node: Node, label: Label, more: &str) {
        self.event(node, more, |replicas, out| {
            out.push_str(r#""deliver","id":"#);
            replicas.write_id(out, label);
        });
    }

    fn read(&mut self, node: Node, more: &str) {
        self.event(node, more, |replicas, out| {
            out.push_str(r#""read","value":"#);
            replicas.write_value(out, node);
        });
    }

    fn drain(&mut self, wholly: bool) -> io::Result<()> {
        if wholly || self.text.len() >= 1 << 16 {
            self.out.write_all(self.text.as_bytes())?;
            self.text.clear();
        }
        Ok(())
    }
}
