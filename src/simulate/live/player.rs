//! Playing steps on the adapter, and writing down what happens as a trace.
//!
//! Any script is played legally, also one that the shrinker has cut about: a step that has lost its
//! meaning is passed over, and a message brings along those that happen before it.

use std::collections::BTreeSet;

use super::adapter::{Adapter, Answer, Exchange, Mishap};
use crate::collections::HashMap;
use crate::error::Error;
use crate::simulate::network::Network;
use crate::simulate::script::{Edit, Kind, Label, MEMBERS, Node, Step, View, Wish};
use crate::trace::FORMAT;

/// What happened in a run.
#[derive(Clone, Default)]
pub(super) struct Played {
    pub nodes: usize,
    /// Each step as it was really taken, and the last line of the trace when it was done.
    pub steps: Vec<(Step, usize)>,
    pub lines: Vec<String>,
    /// The lines that hold the adapter's own operations, and where it gave them.
    pub quoted: Vec<(usize, Exchange)>,
    /// Why the adapter could not go on.
    pub breakdown: Option<Error>,
}

impl Played {
    /// Leaves out the steps after the one that wrote `line`.
    pub fn cut_after(&mut self, line: usize) {
        let kept = self.steps.partition_point(|&(_, end)| end < line);
        if let Some(&(_, end)) = self.steps.get(kept) {
            self.steps.truncate(kept + 1);
            self.lines.truncate(end);
        }
    }

    pub fn trace(&self) -> String {
        self.lines.join("\n") + "\n"
    }
}

/// Why a run ends early. Unless the adapter broke, the trace shows the cause.
struct Halt;

#[derive(Clone, Default)]
struct Replica {
    view: View,
    /// Nothing has been done to it since its last read.
    is_read: bool,
    /// Messages that it was handed before all that happens before them.
    early: BTreeSet<usize>,
}

struct Player<'a> {
    adapter: &'a mut Adapter,
    disorder: bool,
    network: Network,
    replicas: Vec<Replica>,
    /// By number: each message's label, and what the implementation sent.
    messages: Vec<(Label, String)>,
    numbers: HashMap<Label, usize>,
    elements: HashMap<char, Label>,
    snapshots: HashMap<Label, Snapshot>,
    snapshots_taken: usize,
    played: Played,
}

#[derive(Clone)]
struct Snapshot {
    id: String,
    clock: Vec<u32>,
    state: String,
}

/// Plays `steps`, then hands every node whatever it lacks.
pub(super) fn play(
    adapter: &mut Adapter,
    disorder: bool,
    nodes: usize,
    steps: impl IntoIterator<Item = Step>,
) -> Played {
    let datatype = adapter.kind.name();
    let header =
        format!(r#"{{"format":"{FORMAT}","datatype":"{datatype}","local_delivery":"implicit"}}"#);
    let mut player = Player {
        adapter,
        disorder,
        network: Network::new(nodes),
        replicas: vec![Replica::default(); nodes],
        messages: Vec::new(),
        numbers: HashMap::default(),
        elements: HashMap::default(),
        snapshots: HashMap::default(),
        snapshots_taken: 0,
        played: Played { nodes, lines: vec![header], ..Played::default() },
    };
    let _ = player.run(steps);
    player.played
}

impl Player<'_> {
    fn run(&mut self, steps: impl IntoIterator<Item = Step>) -> Result<(), Halt> {
        let reset = self.adapter.reset(self.played.nodes);
        self.answer(reset, 0, "read", "", "reset")?;
        steps.into_iter().try_for_each(|step| self.take(step))?;
        let everything = self.network.everything();
        (0..self.played.nodes).try_for_each(|node| self.look(node))?;
        for node in 0..self.played.nodes {
            for message in self.network.missing(node, &everything) {
                self.hand_once(node, message)?;
                self.look(node)?;
            }
        }
        Ok(())
    }

    fn take(&mut self, step: Step) -> Result<(), Halt> {
        match step {
            Step::Read(node) if !self.replicas[node].early.is_empty() => Ok(()),
            Step::Read(node) => self.record(step, |player| player.read(node)),
            Step::Deliver(node, label) => match self.numbers.get(&label).copied() {
                Some(message) if self.network.author(message) == node => Ok(()),
                Some(message) if self.disorder => self.hand(node, message),
                Some(message) => self.hand_past(node, message),
                None => Ok(()),
            },
            Step::Edit(node, label, wish) => {
                self.close(node)?;
                self.look(node)?;
                let Some(edit) = self.replicas[node].view.grant(wish) else { return Ok(()) };
                let step = Step::Edit(node, label, Wish::Exactly(edit));
                self.record(step, |player| player.edit(node, label, edit))
            }
            Step::Snapshot(node, label) => {
                self.close(node)?;
                self.record(step, |player| {
                    let snapshot = player.snapshot(node)?;
                    player.snapshots.insert(label, snapshot);
                    Ok(())
                })
            }
            Step::Merge(node, label) => {
                let Some(snapshot) = self.snapshots.get(&label).cloned() else { return Ok(()) };
                self.close(node)?;
                self.record(step, |player| player.load("merge", node, &snapshot))
            }
            Step::Restart(node) => {
                self.close(node)?;
                self.record(step, |player| {
                    let snapshot = player.snapshot(node)?;
                    player.log(node, "restart", "");
                    player.load("restart", node, &snapshot)
                })
            }
        }
    }

    fn record(
        &mut self,
        step: Step,
        act: impl FnOnce(&mut Self) -> Result<(), Halt>,
    ) -> Result<(), Halt> {
        let outcome = act(self);
        self.played.steps.push((step, self.played.lines.len()));
        outcome
    }

    /// Reads, unless the value is known.
    fn look(&mut self, node: Node) -> Result<(), Halt> {
        if self.replicas[node].is_read { Ok(()) } else { self.take(Step::Read(node)) }
    }

    fn read(&mut self, node: Node) -> Result<(), Halt> {
        let answer = self.adapter.read(node);
        let value = self.answer(answer, node, "read", "", "")?;
        self.log(node, "read", &format!(r#","value":{value}"#));
        let replica = &mut self.replicas[node];
        replica.is_read = true;
        // A value that makes no sense is a fault, and no legal edit can be chosen from it.
        match self.adapter.kind {
            Kind::Counter => {}
            Kind::Orset => {
                let shown = strings(&value).ok_or(Halt)?;
                replica.view.members = MEMBERS.map(|member| shown.iter().any(|had| had == member));
            }
            Kind::Rga | Kind::List => {
                let text = strings(&value).ok_or(Halt)?.concat();
                let elements = text.chars().map(|letter| self.elements.get(&letter).copied());
                replica.view.elements = elements.collect::<Option<_>>().ok_or(Halt)?;
            }
        }
        Ok(())
    }

    fn edit(&mut self, node: Node, label: Label, edit: Edit) -> Result<(), Halt> {
        let answer = self.adapter.edit(node, edit);
        let intent = format!(r#","edit":{edit}"#);
        let (message, ops) = self.answer(answer, node, "broadcast", &intent, "")?;
        let number = self.network.send(node);
        self.numbers.insert(label, number);
        self.messages.push((label, message));
        let id_of = |element: Label| id(self.numbers[&element]);
        let payload = match (&ops, edit) {
            (Some(ops), _) => format!(r#""ops":{ops}"#),
            (_, Edit::Insert { after, value, .. }) => {
                let after = after.map_or("null".into(), id_of);
                format!(r#""op":{{"type":"insert","after":{after},"value":"{value}"}}"#)
            }
            (_, Edit::Delete { target, .. }) => {
                format!(r#""op":{{"type":"delete","target":{}}}"#, id_of(target))
            }
            _ => format!(r#""op":{edit}"#),
        };
        self.log(node, "broadcast", &format!(r#","id":{},{payload}{intent}"#, id(number)));
        if ops.is_some() {
            self.played.quoted.push((self.played.lines.len(), self.adapter.exchange.clone()));
        }
        if let Edit::Insert { value, .. } = edit {
            self.elements.insert(value, label);
        }
        self.read(node)
    }

    /// Hands over what is missing for the node's messages to be causally closed.
    fn close(&mut self, node: Node) -> Result<(), Halt> {
        while let Some(&message) = self.replicas[node].early.first() {
            self.hand_past(node, message)?;
        }
        Ok(())
    }

    fn hand_past(&mut self, node: Node, message: usize) -> Result<(), Halt> {
        let missing = self.network.missing(node, self.network.past(message));
        missing.into_iter().try_for_each(|message| self.hand_once(node, message))
    }

    fn hand_once(&mut self, node: Node, message: usize) -> Result<(), Halt> {
        if self.was_handed(node, message) { Ok(()) } else { self.hand(node, message) }
    }

    fn was_handed(&self, node: Node, message: usize) -> bool {
        self.network.has(node, message) || self.replicas[node].early.contains(&message)
    }

    fn hand(&mut self, node: Node, message: usize) -> Result<(), Halt> {
        self.record(Step::Deliver(node, self.messages[message].0), |player| {
            let is_ready = |player: &Self, message| {
                player.network.missing(node, player.network.past(message)) == [message]
            };
            let remark = match (player.was_handed(node, message), is_ready(player, message)) {
                (true, _) => Some("again"),
                (_, false) => Some("before a message that happens before it"),
                _ => None,
            };
            // Only a message that is due counts as delivered, also when it fails.
            let (fields, context) = match remark {
                Some(remark) => (String::new(), format!("handed m{} {remark}", message + 1)),
                None => (format!(r#","id":{}"#, id(message)), String::new()),
            };
            if remark.is_some() {
                player.log(node, "note", &format!(r#","text":"{context}""#));
            }
            let answer = player.adapter.deliver(node, &player.messages[message].1);
            player.answer(answer, node, "deliver", &fields, &context)?;
            player.replicas[node].is_read = false;
            if !player.network.has(node, message) {
                player.replicas[node].early.insert(message);
            }
            while let Some(&due) =
                player.replicas[node].early.iter().find(|&&m| is_ready(player, m))
            {
                let past = player.network.past(due).to_vec();
                player.network.catch_up(node, &past);
                player.replicas[node].early.remove(&due);
                player.log(node, "deliver", &format!(r#","id":{}"#, id(due)));
            }
            Ok(())
        })
    }

    fn snapshot(&mut self, node: Node) -> Result<Snapshot, Halt> {
        let answer = self.adapter.snapshot(node);
        let state = self.answer(answer, node, "read", "", "snapshot")?;
        self.snapshots_taken += 1;
        let id = format!(r#","id":"s{}""#, self.snapshots_taken);
        self.log(node, "snapshot", &id);
        Ok(Snapshot { id, clock: self.network.clock(node).to_vec(), state })
    }

    fn load(&mut self, call: &str, node: Node, snapshot: &Snapshot) -> Result<(), Halt> {
        let answer = self.adapter.load(call, node, &snapshot.state);
        self.answer(answer, node, "merge", &snapshot.id, "")?;
        self.network.catch_up(node, &snapshot.clock);
        self.replicas[node].is_read = false;
        self.log(node, "merge", &snapshot.id);
        Ok(())
    }

    /// Logs a refusal as `event`. `context` says what failed where the event cannot.
    fn answer<T>(
        &mut self,
        answer: Answer<T>,
        node: Node,
        event: &str,
        fields: &str,
        context: &str,
    ) -> Result<T, Halt> {
        answer.map_err(|mishap| {
            match mishap {
                Mishap::Broken(error) => self.played.breakdown = Some(error),
                Mishap::Refused(text) => {
                    let (colon, rest) = (if context.is_empty() { "" } else { ": " }, &text[1..]);
                    self.log(node, event, &format!(r#"{fields},"error":"{context}{colon}{rest}"#));
                }
            }
            Halt
        })
    }

    fn log(&mut self, node: Node, event: &str, fields: &str) {
        self.played.lines.push(format!(r#"{{"node":"n{node}","event":"{event}"{fields}}}"#));
    }
}

fn id(message: usize) -> String {
    format!("\"m{}\"", message + 1)
}

/// The strings of an array, or a text as the only one.
fn strings(value: &str) -> Option<Vec<String>> {
    match value {
        "0" | "\"\"" => Some(Vec::new()),
        _ if value.starts_with('"') => Some(vec![serde_json::from_str(value).ok()?]),
        _ => serde_json::from_str(value).ok(),
    }
}
