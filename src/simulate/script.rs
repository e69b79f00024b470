//! What a run consists of: steps, and the edits that they ask for.

use std::fmt;

/// The datatypes that can be simulated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Kind {
    /// A sequence that orders concurrent inserts by their ids
    Rga,
    /// A set in which an add wins over a concurrent remove
    Orset,
    /// A sum of increments and decrements
    Counter,
    /// A sequence with any consistent order of concurrent inserts
    List,
}

impl Kind {
    pub fn name(self) -> &'static str {
        ["rga", "orset", "counter", "list"][self as usize]
    }
}

pub(super) type Node = usize;

/// Names an edit, its message and the element that it inserts; or a snapshot. Unlike a position in
/// the script, it stays the same when other steps are left out.
pub(super) type Label = usize;

/// The set's values. The later ones tempt an implementation to fold case or match prefixes.
pub(super) const MEMBERS: [&str; 8] = ["x", "y", "z", "X", "xy", "é", "😀", "10"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Step {
    Edit(Node, Label, Wish),
    Deliver(Node, Label),
    Read(Node),
    Snapshot(Node, Label),
    Merge(Node, Label),
    Restart(Node),
}

impl Step {
    pub fn node_mut(&mut self) -> &mut Node {
        let (Step::Edit(node, ..)
        | Step::Deliver(node, _)
        | Step::Read(node)
        | Step::Snapshot(node, _)
        | Step::Merge(node, _)
        | Step::Restart(node)) = self;
        node
    }
}

#[derive(Clone, PartialEq)]
pub(super) struct Script {
    pub nodes: usize,
    pub steps: Vec<Step>,
}

/// An edit as it was made. `after` and `target` let it find its place again in a changed script.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Edit {
    Insert { index: usize, after: Option<Label>, value: char },
    Delete { index: usize, target: Label },
    Add(usize),
    Remove(usize),
    Count(i64),
}

/// An edit that is planned before the replica's state is known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Wish {
    Insert(Spot, char),
    /// An empty list gets the value inserted instead.
    Delete(Spot, char),
    /// Removes the value if it is present, and adds it otherwise.
    Toggle(usize),
    Exactly(Edit),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Spot {
    Index(usize),
    /// From the head at 0 to the end at 255.
    Share(u8),
    /// Where the node's last edit left off, less so many places.
    Cursor(usize),
}

/// What the user of a replica sees.
#[derive(Clone, Default)]
pub(super) struct View {
    pub elements: Vec<Label>,
    pub members: [bool; MEMBERS.len()],
    cursor: usize,
}

impl View {
    /// The legal edit that `wish` comes to. Only an exact one can turn out to be impossible.
    pub fn grant(&mut self, wish: Wish) -> Option<Edit> {
        let len = self.elements.len();
        let find = |label| self.elements.iter().position(|&element| element == label);
        let insert = |index: usize, value| {
            let after = index.checked_sub(1).map(|left| self.elements[left]);
            Edit::Insert { index, after, value }
        };
        let delete = |index| Edit::Delete { index, target: self.elements[index] };
        let place = |spot| match spot {
            Spot::Index(index) => len.min(index),
            Spot::Share(share) => len * usize::from(share) / 255,
            Spot::Cursor(back) => len.min(self.cursor.saturating_sub(back)),
        };
        let edit = match wish {
            Wish::Delete(spot, _) if len > 0 => delete(place(spot).min(len - 1)),
            Wish::Insert(spot, value) | Wish::Delete(spot, value) => insert(place(spot), value),
            Wish::Toggle(member) if self.members[member] => Edit::Remove(member),
            Wish::Toggle(member) => Edit::Add(member),
            Wish::Exactly(Edit::Insert { index, after, value }) => {
                let behind = |left| find(left).map_or(len.min(index), |at| at + 1);
                insert(after.map_or(0, behind), value)
            }
            Wish::Exactly(Edit::Delete { target, .. }) => delete(find(target)?),
            Wish::Exactly(Edit::Remove(member)) if !self.members[member] => return None,
            Wish::Exactly(edit) => edit,
        };
        match edit {
            Edit::Insert { index, .. } => self.cursor = index + 1,
            Edit::Delete { index, .. } => self.cursor = index,
            _ => {}
        }
        Some(edit)
    }
}

/// The protocol's EDIT. No value that the simulator uses needs an escape.
impl fmt::Display for Edit {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Edit::Insert { index, value, .. } => {
                write!(out, r#"{{"type":"insert","index":{index},"value":"{value}"}}"#)
            }
            Edit::Delete { index, .. } => write!(out, r#"{{"type":"delete","index":{index}}}"#),
            Edit::Add(at) => write!(out, r#"{{"type":"add","value":"{}"}}"#, MEMBERS[at]),
            Edit::Remove(at) => write!(out, r#"{{"type":"remove","value":"{}"}}"#, MEMBERS[at]),
            Edit::Count(by @ 0..) => write!(out, r#"{{"type":"increment","by":{by}}}"#),
            Edit::Count(by) => write!(out, r#"{{"type":"decrement","by":{}}}"#, -by),
        }
    }
}
