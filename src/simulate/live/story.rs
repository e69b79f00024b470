//! A run in words: what a developer would type into a unit test to see the fault.

use super::player::Played;
use crate::collections::{HashMap, HashSet};
use crate::simulate::script::{Edit, MEMBERS, Step, Wish};

/// A longer story loses its middle.
const MOST: usize = 40;

/// One sentence for each step but the reads, with its line in the trace.
pub(super) fn story(played: &Played) -> Vec<String> {
    let (mut messages, mut values) = (HashMap::default(), HashMap::default());
    let (mut snapshots, mut taken, mut handed) = (HashMap::default(), 0, HashSet::default());
    let (mut sentences, mut line) = (Vec::new(), 2);
    for (done, &(step, end)) in played.steps.iter().enumerate() {
        let first = std::mem::replace(&mut line, end + 1);
        let (node, deed) = match step {
            Step::Edit(node, label, Wish::Exactly(edit)) => {
                let number = messages.len() + 1;
                messages.insert(label, number);
                let deed = match edit {
                    Edit::Insert { index, value, .. } => {
                        values.insert(label, value);
                        format!("inserts \"{value}\" at {index}")
                    }
                    Edit::Delete { index, target } => {
                        format!("deletes \"{}\" at {index}", values[&target])
                    }
                    Edit::Add(member) => format!("adds \"{}\"", MEMBERS[member]),
                    Edit::Remove(member) => format!("removes \"{}\"", MEMBERS[member]),
                    Edit::Count(by @ 0..) => format!("increments by {by}"),
                    Edit::Count(by) => format!("decrements by {}", -by),
                };
                (node, format!("{deed} (m{number})"))
            }
            Step::Deliver(node, label) => {
                let again = if handed.insert((node, label)) { "" } else { " again" };
                (node, format!("gets m{}{again}", messages[&label]))
            }
            Step::Snapshot(node, label) => {
                taken += 1;
                snapshots.insert(label, taken);
                (node, format!("takes snapshot s{taken}"))
            }
            Step::Merge(node, label) => (node, format!("merges s{}", snapshots[&label])),
            Step::Restart(node) => {
                taken += 1;
                (node, format!("restarts from its snapshot s{taken}"))
            }
            Step::Read(node) if done + 1 == played.steps.len() => (node, "reads".into()),
            Step::Read(_) | Step::Edit(..) => continue,
        };
        let width = played.lines.len().to_string().len();
        sentences.push(format!("line {first:width$}: n{node} {deed}"));
    }
    if sentences.len() > MOST {
        let middle = MOST / 4..sentences.len() - MOST / 2;
        let gap = format!("… {} more steps …", middle.len());
        sentences.splice(middle, [gap]);
    }
    sentences
}
