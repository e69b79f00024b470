//! A tree whose branches can be moved, for `opaque`. The moves are replayed in the order of their
//! ids, and one that would make a cycle is passed over.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::serve::{Result, field};
use crate::{Id, planted};

/// Branch 0 is the root.
const BRANCHES: usize = 6;

#[derive(Default, Serialize, Deserialize)]
pub struct Tree {
    /// Each move's id, branch and new parent, in the order of their arrival.
    moves: Vec<(Id, usize, usize)>,
}

fn is_below(parents: &[usize], branch: usize, ancestor: usize) -> bool {
    let ancestors = std::iter::successors(Some(branch), |&branch| Some(parents[branch]));
    ancestors.take(BRANCHES).any(|branch| branch == ancestor)
}

pub fn add_description(ops: &[Value], reply: &mut Value) {
    if ops[0]["type"] == "move" && !planted("describes_nothing") {
        let words = ops.iter().map(|op| format!("moves {} under {}", op["branch"], op["parent"]));
        reply["describe"] = Vec::from_iter(words).join(", then ").into();
    }
}

impl Tree {
    /// `null` for a move that cannot be made.
    pub fn prepare(&mut self, node: usize, edit: &Value) -> Result<Value> {
        let numbers = field::<[u16; 8]>(edit, "numbers")?.map(usize::from);
        let (branch, parent) = (1 + numbers[0] % (BRANCHES - 1), numbers[1] % BRANCHES);
        if is_below(&self.read(), parent, branch) || planted("skips_every_edit") {
            return Ok(Value::Null);
        }
        let clock = self.moves.iter().map(|(id, ..)| id.0).max().unwrap_or_default();
        Ok(json!({"type": "move", "id": (clock + 1, node), "branch": branch, "parent": parent}))
    }

    pub fn apply(&mut self, op: &Value) -> Result<()> {
        let (branch, parent) = (field(op, "branch")?, field(op, "parent")?);
        if planted("panics_and_stays_broken") && is_below(&self.read(), parent, branch) {
            return Err("unreachable: a cycle".into());
        }
        self.moves.push((field(op, "id")?, branch, parent));
        Ok(())
    }

    pub fn merge(&mut self, other: Tree) {
        let news = Vec::from_iter(other.moves.into_iter().filter(|it| !self.moves.contains(it)));
        self.moves.extend(news);
    }

    pub fn restart(&mut self) {
        if planted("restart_keeps_last_moves") {
            let all = self.moves.clone();
            self.moves.retain(|own| all.iter().all(|other| other.1 != own.1 || other.0 <= own.0));
        }
    }

    /// The parent of each branch.
    pub fn read(&self) -> [usize; BRANCHES] {
        let (mut moves, mut parents) = (self.moves.clone(), [0; BRANCHES]);
        if !planted("cycles_go_by_arrival") {
            moves.sort_unstable();
        }
        let mut newest = [(0, 0); BRANCHES];
        for (id, branch, parent) in moves {
            if id > newest[branch]
                && !is_below(&parents, parent, branch)
                && !planted("reads_nothing")
            {
                (parents[branch], newest[branch]) = (parent, id);
            }
        }
        parents
    }
}
