//! Playing a script on the adapter, and writing down what happens as a trace.
//!
//! Any script is played legally, also one that the shrinker has cut about: an action that has lost
//! its meaning is passed over, and a message brings along those that happen before it.

mod delivery;
mod states;

use std::collections::BTreeSet;
use std::time::Instant;

use super::adapter::{Adapter, Mishap, RawJson, Replied, name};
use super::played::{Played, TakenAction};
use crate::collections::HashMap;
use crate::datatype::simulate::{Deed, Editor, NodeNumber, Sent, Wish};
use crate::json::JsonObject;
use crate::simulate::clocks::Clocks;
use crate::simulate::features::Features;
use crate::simulate::script::{Label, NodeAction, Script};
use crate::text::shorten;
use crate::trace::FORMAT;

/// Why a run ends early. Unless the adapter broke or the time ran out, the trace shows the cause.
struct Halt;

type Flow<T = ()> = Result<T, Halt>;

/// What the player knows of a replica, beside its clock.
#[derive(Clone)]
struct Seat {
    /// Nothing has been done to it since its last read.
    is_read: bool,
    /// Messages that it was handed before all that happens before them.
    early: BTreeSet<usize>,
    /// The messages that it has been told are stable.
    collected: Vec<u32>,
}

struct Player<'a> {
    adapter: &'a mut Adapter,
    features: Features,
    deadline: Option<Instant>,
    editor: Box<dyn Editor>,
    clocks: Clocks,
    seats: Vec<Seat>,
    /// By number: each message's label, and what the implementation sent.
    messages: Vec<(Label, RawJson)>,
    numbers: HashMap<Label, usize>,
    /// Those that may still be merged.
    snapshots: HashMap<Label, states::SavedState>,
    snapshots_taken: usize,
    played: Played,
}

/// Plays `script`, then hands every node whatever it lacks.
pub(super) fn play(
    adapter: &mut Adapter,
    features: Features,
    script: &Script,
    deadline: Option<Instant>,
) -> Played {
    let nodes = script.nodes;
    let header = JsonObject::of("format", FORMAT).with("datatype", adapter.datatype.name());
    let lines = vec![header.with("local_delivery", "implicit").to_string()];
    let seat = Seat { is_read: false, early: BTreeSet::new(), collected: vec![0; nodes] };
    let mut player = Player {
        editor: adapter.simulate().editor(nodes),
        adapter,
        features,
        deadline,
        clocks: Clocks::new(nodes),
        seats: vec![seat; nodes],
        messages: Vec::new(),
        numbers: HashMap::default(),
        snapshots: HashMap::default(),
        snapshots_taken: 0,
        played: Played { nodes, lines, ..Played::default() },
    };
    let _ = player.run(script);
    player.played
}

fn id(message: usize) -> String {
    format!("m{}", message + 1)
}

impl Player<'_> {
    fn run(&mut self, script: &Script) -> Flow {
        let reset = self.adapter.reset(script.nodes);
        self.answer(reset, (0, "read", JsonObject::default()), "reset")?;
        script.actions.iter().try_for_each(|(node, action)| self.take(*node, action))?;
        let everything = self.clocks.everything();
        (0..script.nodes).try_for_each(|node| self.look(node))?;
        for node in 0..script.nodes {
            for message in self.clocks.missing(node, &everything) {
                self.hand_once(node, message)?;
                self.look(node)?;
            }
        }
        Ok(())
    }

    fn take(&mut self, node: NodeNumber, action: &NodeAction) -> Flow {
        match *action {
            NodeAction::Read if !self.seats[node].early.is_empty() => Ok(()),
            NodeAction::Read => {
                self.record(node, NodeAction::Read, "reads".into(), |it| it.read(node))
            }
            NodeAction::Edit(label, ref wishes) => self.edit(node, label, wishes),
            NodeAction::Deliver(label) => self.deliver(node, label),
            NodeAction::Batch(ref labels) => self.deliver_batch(node, labels),
            NodeAction::Snapshot(label) => self.keep_snapshot(node, label),
            NodeAction::Merge(label) => self.merge(node, label),
            NodeAction::Restart => self.restart(node),
            NodeAction::Collect => self.collect(node),
        }
    }

    /// Notes `action` as taken, whatever comes of `act`.
    fn record<T>(
        &mut self,
        node: NodeNumber,
        action: NodeAction,
        words: String,
        act: impl FnOnce(&mut Self) -> Flow<T>,
    ) -> Flow<T> {
        if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            self.played.is_cut_short = true;
            return Err(Halt);
        }
        let at = self.played.taken.len();
        self.played.taken.push(TakenAction {
            node,
            action,
            words,
            brought: Vec::new(),
            last_line: 0,
        });
        let outcome = act(self);
        self.played.taken[at].last_line = self.played.lines.len();
        outcome
    }

    /// The action that is being recorded.
    fn current(&mut self) -> &mut TakenAction {
        self.played.taken.last_mut().expect("called only from within `record`")
    }

    /// Reads, unless the value is known.
    fn look(&mut self, node: NodeNumber) -> Flow {
        if self.seats[node].is_read { Ok(()) } else { self.take(node, &NodeAction::Read) }
    }

    fn read(&mut self, node: NodeNumber) -> Flow {
        let answer = self.adapter.read(node);
        let (value, values) = self.answer(answer, (node, "read", JsonObject::default()), "")?;
        self.log(
            node,
            "read",
            JsonObject::of("value", &value).with_some("values", values.as_ref()),
        );
        if values.is_some() {
            self.quote();
        }
        self.seats[node].is_read = true;
        // A value that makes no sense is a fault, and no legal edit can be chosen from it.
        let is_understood = self.editor.see(node, value.get()).is_some();
        self.played.coverage.count_read(value.get(), is_understood);
        is_understood.then_some(()).ok_or(Halt)
    }

    fn edit(&mut self, node: NodeNumber, label: Label, wishes: &[Wish]) -> Flow {
        self.close(node)?;
        self.look(node)?;
        let deeds = Vec::from_iter(wishes.iter().filter_map(|wish| self.editor.make(node, wish)));
        if deeds.is_empty() {
            return Ok(());
        }
        let again = NodeAction::Edit(label, deeds.iter().map(|deed| deed.again.clone()).collect());
        let mut words = Vec::from_iter(deeds.iter().map(|deed| &*deed.words)).join(", then ");
        words.extend((deeds.len() > 1).then_some(", in one transaction"));
        self.record(node, again, words, |player| {
            let answer = player.adapter.edit(node, &deeds);
            match player.answer(answer, (node, "broadcast", intent(&deeds)), "")? {
                Some((message, sent)) => {
                    player.numbers.insert(label, player.messages.len());
                    player.messages.push((label, message));
                    player.broadcast(node, &deeds, sent);
                }
                None => {
                    player.played.coverage.skips += 1;
                    player.current().words.push_str(", which the adapter skips");
                }
            }
            player.read(node)
        })
    }

    fn broadcast(&mut self, node: NodeNumber, deeds: &[Deed], Sent { payload, description }: Sent) {
        let seen: u32 = self.clocks.clock(node).iter().sum();
        let concurrent = self.clocks.messages() - seen as usize;
        self.played.coverage.count_message(deeds, description.as_deref(), concurrent);
        let id = id(self.clocks.send(node));
        self.log(node, "broadcast", JsonObject::of("id", &id).and(payload).and(intent(deeds)));
        self.quote();
        let words = &mut self.current().words;
        *words = format!("{} ({id})", shorten(description.as_deref().unwrap_or(words), 300));
    }

    /// Logs a refusal as `event`. `context` says what failed where the event cannot.
    fn answer<T>(
        &mut self,
        answer: Replied<T>,
        event: (NodeNumber, &str, JsonObject),
        context: &str,
    ) -> Flow<T> {
        let (node, event, fields) = event;
        answer.map_err(|mishap| {
            match mishap {
                Mishap::Broken(error) => self.played.breakdown = Some(error),
                Mishap::Refused(text) => {
                    let colon = if context.is_empty() { "" } else { ": " };
                    self.log(node, event, fields.with("error", [context, colon, &text].concat()));
                    self.played.coverage.refusals += 1;
                }
            }
            Halt
        })
    }

    fn log(&mut self, node: NodeNumber, event: &str, fields: JsonObject) {
        let event = JsonObject::of("node", name(node)).with("event", event).and(fields);
        self.played.lines.push(event.to_string());
    }

    /// Notes that the last line holds a part of the last reply.
    fn quote(&mut self) {
        self.played.quoted.push((self.played.lines.len(), self.adapter.exchange.clone()));
    }
}

/// The fields of a broadcast that say what the user asked for.
fn intent(deeds: &[Deed]) -> JsonObject {
    match &Vec::from_iter(deeds.iter().flat_map(|deed| &deed.parts))[..] {
        [] => JsonObject::default(),
        [only] => JsonObject::of("edit", only),
        several => JsonObject::of("edits", several),
    }
}
