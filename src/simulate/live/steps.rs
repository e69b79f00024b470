//! A run in words: what a developer would type into a unit test to see the fault.

use super::adapter::name;
use super::played::Played;
use crate::simulate::script::NodeAction;

/// A longer list of steps loses its middle.
const MOST: usize = 40;

/// One sentence for each action, with its first line in the trace. Only the last read is told.
pub(super) fn steps(played: &Played) -> Vec<String> {
    let (mut sentences, mut line) = (Vec::new(), 2);
    let width = played.lines.len().to_string().len();
    for (done, taken) in played.taken.iter().enumerate() {
        let first = std::mem::replace(&mut line, taken.last_line + 1);
        if !matches!(taken.action, NodeAction::Read) || done + 1 == played.taken.len() {
            sentences.push(format!("line {first:width$}: {} {}", name(taken.node), taken.words));
        }
    }
    if sentences.len() > MOST {
        let middle = MOST / 4..sentences.len() - MOST / 2;
        let gap = format!("… {} more steps …", middle.len());
        sentences.splice(middle, [gap]);
    }
    sentences
}
