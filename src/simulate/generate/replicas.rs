//! Replicas that are right by construction, and how their operations and values are written.

use std::fmt::Write;

use crate::datatype::ElementOrder;
use crate::simulate::script::{Edit, Kind, Label, MEMBERS, Node, View, Wish};

/// A list this long gets deletes in place of inserts, so that the size of a read is bounded.
const LONGEST: usize = 200;

struct Message {
    /// With `author`, a Lamport timestamp: the message's id, and its element's or tag's.
    counter: u32,
    author: u32,
    edit: Edit,
    /// What a remove has observed.
    tags: Box<[Label]>,
}

#[derive(Clone, Default)]
struct Replica {
    clock: u32,
    view: View,
    tags: [Vec<Label>; MEMBERS.len()],
    sum: i128,
}

pub(super) struct Replicas {
    kind: Kind,
    pub names: Vec<String>,
    replicas: Vec<Replica>,
    messages: Vec<Message>,
    /// All elements. Inserts commute, so each replica's list is a part of this one.
    order: ElementOrder,
}

impl Replicas {
    pub fn new(kind: Kind, nodes: usize) -> Self {
        Self {
            kind,
            names: Vec::from_iter((0..nodes).map(|node| format!("n{node}"))),
            replicas: vec![Replica::default(); nodes],
            messages: Vec::new(),
            order: ElementOrder::default(),
        }
    }

    pub fn messages(&self) -> usize {
        self.messages.len()
    }

    pub fn view(&mut self, node: Node) -> &mut View {
        &mut self.replicas[node].view
    }

    pub fn grant(&mut self, node: Node, wish: Wish) -> Option<Edit> {
        let view = self.view(node);
        view.grant(match wish {
            Wish::Insert(spot, value) if view.elements.len() >= LONGEST => {
                Wish::Delete(spot, value)
            }
            _ => wish,
        })
    }

    /// Makes the message for an edit, which nobody has applied yet.
    pub fn prepare(&mut self, node: Node, edit: Edit) -> Label {
        self.replicas[node].clock += 1;
        self.prepare_at(node, edit, self.replicas[node].clock)
    }

    pub fn prepare_at(&mut self, node: Node, edit: Edit, counter: u32) -> Label {
        let tags = match edit {
            Edit::Remove(member) => self.replicas[node].tags[member][..].into(),
            _ => Box::default(),
        };
        let label = self.messages.len();
        self.messages.push(Message { counter, author: node as u32, edit, tags });
        if let Edit::Insert { after, .. } = edit {
            let id = |element: u32| {
                let message = &self.messages[element as usize];
                (message.counter, &self.names[message.author as usize])
            };
            self.order.insert(label as u32, after.map(|left| left as u32), &|a, b| id(a) < id(b));
        }
        label
    }

    /// Makes a remove name a tag that its sender has not seen.
    pub fn observe(&mut self, remove: Label, tag: Label) {
        let tags = &mut self.messages[remove].tags;
        *tags = tags.iter().copied().chain([tag]).collect();
    }

    pub fn apply(&mut self, node: Node, label: Label) {
        let (message, replica) = (&self.messages[label], &mut self.replicas[node]);
        let (elements, rank) = (&mut replica.view.elements, |at: Label| self.order.rank(at as u32));
        replica.clock = replica.clock.max(message.counter);
        match message.edit {
            Edit::Insert { after, .. } => {
                let own = rank(label);
                let is_before = |&other: &Label| rank(other) < own;
                // Mostly it belongs right behind its anchor, which saves the search.
                let anchor = elements.iter().position(|&other| Some(other) == after);
                let mut at = anchor.map_or(0, |anchor| anchor + 1);
                if elements.get(at).is_some_and(is_before) {
                    at += elements[at..].partition_point(is_before);
                }
                elements.insert(at, label);
            }
            Edit::Delete { target, .. } => elements.retain(|&element| element != target),
            Edit::Add(member) => replica.tags[member].push(label),
            Edit::Remove(member) => replica.tags[member].retain(|tag| !message.tags.contains(tag)),
            Edit::Count(by) => replica.sum += i128::from(by),
        }
        if let Edit::Add(member) | Edit::Remove(member) = message.edit {
            replica.view.members[member] = !replica.tags[member].is_empty();
        }
    }

    pub fn write_id(&self, out: &mut String, label: Label) {
        let Message { counter, author, .. } = self.messages[label];
        let _ = write!(out, r#"[{counter},"{}"]"#, self.names[author as usize]);
    }

    pub fn write_op(&self, out: &mut String, label: Label) {
        let message = &self.messages[label];
        match message.edit {
            Edit::Insert { after, .. } => {
                out.push_str(r#"{"type":"insert","after":"#);
                match after {
                    Some(left) => self.write_id(out, left),
                    None => out.push_str("null"),
                }
                out.push_str(r#","value":"#);
                self.write_element(out, label);
            }
            Edit::Delete { target, .. } => {
                out.push_str(r#"{"type":"delete","target":"#);
                self.write_id(out, target);
            }
            Edit::Remove(member) => {
                let _ = write!(out, r#"{{"type":"remove","value":"{}","tags":"#, MEMBERS[member]);
                array(out, &message.tags, |out, &tag| self.write_id(out, tag));
            }
            edit => return out.push_str(&edit.to_string()),
        }
        out.push('}');
    }

    pub fn write_value(&self, out: &mut String, node: Node) {
        let Replica { view, sum, .. } = &self.replicas[node];
        match self.kind {
            Kind::Counter => _ = write!(out, "{sum}"),
            Kind::Orset => {
                let present = MEMBERS.iter().zip(view.members).filter(|(_, present)| *present);
                array(out, present, |out, (member, _)| _ = write!(out, "\"{member}\""));
            }
            Kind::Rga | Kind::List => {
                array(out, &view.elements, |out, &element| self.write_element(out, element));
            }
        }
    }

    fn write_element(&self, out: &mut String, label: Label) {
        if let Edit::Insert { value, .. } = self.messages[label].edit {
            out.extend(['"', value]);
            // A `list` may not repeat a value, and a trace can have more elements than Unicode.
            if self.kind == Kind::List {
                let _ = write!(out, "{label}");
            }
            out.push('"');
        }
    }
}

fn array<T>(out: &mut String, items: impl IntoIterator<Item = T>, write: impl Fn(&mut String, T)) {
    out.push('[');
    for (index, item) in items.into_iter().enumerate() {
        out.extend((index > 0).then_some(','));
        write(out, item);
    }
    out.push(']');
}
