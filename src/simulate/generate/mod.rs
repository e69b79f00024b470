//! Seeded traces of any size, valid or with one planted fault.

mod faults;

use std::io::{self, Write};

use fastrand::Rng;
use faults::PlantedFault;

use super::features::Features;
use super::script::NodeAction;
use super::workload::{Pace, Workload};
use crate::Datatype;
use crate::datatype::simulate::{Cast, Simulate, Stage};
use crate::error::Result;
use crate::rule::Rule;
use crate::trace::FORMAT;

/// One event in so many is a read, in a long trace.
const READ_EVERY: u64 = 40;

#[derive(Clone, Copy)]
pub(crate) struct Recipe {
    pub datatype: Datatype,
    pub nodes: usize,
    /// Exceeded only if the nodes and the fault cannot do with so few.
    pub events: u64,
    pub seed: u64,
    pub fault: Option<Rule>,
    /// `state` events stand in place of reads.
    pub logs_states: bool,
}

/// A recipe that can be followed.
pub(crate) struct Generator {
    recipe: Recipe,
    simulate: &'static dyn Simulate,
    fault: Option<PlantedFault>,
}

impl Generator {
    /// Fails if no such trace exists.
    pub fn new(recipe: Recipe) -> Result<Self> {
        let fault = recipe.fault.map(|rule| faults::breaking(rule, &recipe)).transpose()?;
        Ok(Self { recipe, simulate: recipe.datatype.definition().simulate, fault })
    }

    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let Recipe { datatype, nodes, events, seed, logs_states, .. } = self.recipe;
        let mut stage = Stage::new(self.simulate.replicas(nodes), nodes, logs_states);
        let (width, mut rng) = (nodes as u64, Rng::with_seed(seed));
        writeln!(out, r#"{{"format":"{FORMAT}","datatype":"{}"}}"#, datatype.name())?;

        // Each message takes a broadcast and a delivery at every node; reads fill the rest.
        let planted = self.fault.map_or(0, |fault| fault.most_events(width));
        let room = events.saturating_sub(planted + width);
        let reads = (room / READ_EVERY).max((room / 5).min(100));
        let edits = ((room - reads) / (width + 1)).max(u64::from(self.fault.is_none()));
        let reads = room.saturating_sub(edits * (width + 1));
        let early = match self.fault {
            Some(fault) if !fault.ends_the_run => rng.u64(edits / 4..=edits * 3 / 4),
            _ => edits,
        };
        let early_reads = if early == edits { reads } else { reads * early / edits };
        self.run(&mut stage, (early, early_reads), rng.fork(), out)?;
        if let Some(fault) = self.fault {
            let a = rng.usize(..nodes);
            let first = stage.prepare(a, &self.simulate.harmless(false));
            let cast = Cast { a, b: (a + 1) % nodes, first, other: self.simulate.harmless(true) };
            (fault.plant)(&mut stage, &cast);
        }
        if early < edits {
            self.run(&mut stage, (edits - early, reads - early_reads), rng.fork(), out)?;
        }
        let final_reads = nodes.max(events.saturating_sub(stage.events) as usize);
        for node in (0..nodes).cycle().take(final_reads) {
            stage.observe(node, "");
            spill(&mut stage, out)?;
        }
        out.write_all(stage.text.as_bytes())
    }

    /// Writes a run that starts and ends with every node having every message.
    fn run(
        &self,
        stage: &mut Stage,
        (edits, reads): (u64, u64),
        rng: Rng,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let nodes = self.recipe.nodes;
        let (first, deliveries, mut credit) = (stage.ids.len(), edits * nodes as u64, 0);
        let size = (nodes, edits as usize);
        for (node, action) in
            Workload::new((self.simulate, Features::default()), Pace::Varied, size, rng)
        {
            let message = match action {
                NodeAction::Edit(_, wishes) => {
                    let message = stage.prepare(node, &wishes[0]);
                    stage.broadcast(node, message, "");
                    message
                }
                NodeAction::Deliver(label) => first + label,
                // Reads are spread evenly instead, so that their number is known beforehand.
                NodeAction::Read => continue,
                NodeAction::Batch(_)
                | NodeAction::Snapshot(_)
                | NodeAction::Merge(_)
                | NodeAction::Restart
                | NodeAction::Collect => unreachable!("the workload was given no features"),
            };
            stage.deliver(node, message);
            credit += reads;
            while credit >= deliveries {
                credit -= deliveries;
                stage.observe(node, "");
            }
            spill(stage, out)?;
        }
        Ok(())
    }
}

/// Writes the log out once enough of it has gathered.
fn spill(stage: &mut Stage, out: &mut dyn Write) -> io::Result<()> {
    if stage.text.len() >= 1 << 16 {
        out.write_all(stage.text.as_bytes())?;
        stage.text.clear();
    }
    Ok(())
}
