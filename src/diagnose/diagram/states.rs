//! The reference state at every drawn event, within a fixed amount of work.
//!
//! A state costs a replay from the nearest checkpoint, and for most datatypes a walk over the whole
//! value. So the most telling events come first, and the rest go without if need be.

use super::timeline::Spot;
use crate::collections::{HashMap, Sort};
use crate::datatype::{Evidence, States};
use crate::diagnose::JudgedDoc;
use crate::network::{HistoryIx, Prefix};
use crate::report::Diff;
use crate::report::diagram::{Excerpt, Mark, MarkState, Role};
use crate::text::{shorten, text_of};
use crate::trace::{Doc, NodeIx, ObjectIx, Read, Step};

/// How many characters of a value are shown.
const SHOWN: usize = 160;
/// Writing out this many bytes of a value takes about as long as applying a message.
const BYTES_PER_STEP: usize = 8;

/// How many more operations may be applied, or the like.
pub(crate) struct Effort(usize);

impl Effort {
    /// Enough to replay a run of so many events once, and to write out the states.
    pub fn of(events: usize) -> Self {
        Self(8_000_000 + events)
    }

    fn spend(&mut self, steps: usize) {
        self.0 = self.0.saturating_sub(steps);
    }
}

/// What the history of each event has delivered once the event is over.
pub(super) struct Prefixes {
    histories: HashMap<NodeIx, Vec<HistoryIx>>,
    /// By event, for the histories that were asked about.
    lens: HashMap<HistoryIx, Vec<u32>>,
}

impl Prefixes {
    pub fn new(judged: &JudgedDoc) -> Self {
        let mut histories = HashMap::<_, Vec<_>>::default();
        for (history, held) in judged.execution.network.histories.iter() {
            histories.entry(held.node).or_default().push(history);
        }
        Self { histories, lens: HashMap::default() }
    }

    pub fn after(&mut self, judged: &JudgedDoc, spot: Spot) -> Prefix {
        let start = |history: HistoryIx| judged.execution.network.histories[history].events.start;
        // A restart stands just before the first event of the history that it begins.
        let is_restart = spot.event(judged.doc).step() == Step::Restart;
        let (own, index) = (&self.histories[&spot.node], spot.index as usize);
        let reach = index + usize::from(is_restart);
        let history = own[own.partition_point(|&history| start(history) <= reach) - 1];
        if is_restart {
            return Prefix { history, len: 0 };
        }
        let lens = self.lens.entry(history).or_insert_with(|| {
            let (sites, mut len) = (judged.execution.delivery_sites(judged.doc, history), 0);
            Vec::from_iter(judged.execution.events_of(judged.doc, history).iter().map(|event| {
                len += sites[len..].iter().take_while(|(_, at)| *at == event.at).count();
                len as u32
            }))
        });
        Prefix { history, len: lens[index - start(history)] }
    }
}

/// A mark whose reference state is still to be found.
pub(super) struct Wanted<'a> {
    pub mark: &'a mut Mark,
    /// Its diagram is one of those that a reader sees first.
    pub is_leading: bool,
    /// If it is the wrong read of a finding, what the finding shows of it.
    pub diff: Option<&'a Diff>,
    pub step: Step,
    pub prefix: Prefix,
    pub object: ObjectIx,
}

impl Wanted<'_> {
    fn turn(&self) -> u8 {
        match self.mark.role {
            Role::Fault | Role::Witness if self.is_leading => 0,
            Role::Fault => 1,
            _ => 2,
        }
    }
}

/// The object that an event reads or first changes.
pub(super) fn object_of(doc: &Doc, step: Step) -> Option<ObjectIx> {
    let send = match step {
        Step::Read(_) | Step::State(_) => return Some(doc.shown_at(step)?.object),
        Step::Broadcast(send) => send,
        _ => doc.send_of(doc.delivered_by(step)?)?,
    };
    doc.sends[send].ops.iter().next().map(|op| doc.ops[op].object)
}

fn excerpt(value: &[u8]) -> Excerpt {
    Excerpt([shorten(&text_of(value), SHOWN).into(), String::new(), String::new()])
}

/// The state of one object of one history, as far as it was needed.
#[derive(Default)]
struct Replay {
    applied: u32,
    states: States,
    /// The two ends of the state as JSON, until a message changes it.
    value: Option<Vec<u8>>,
}

impl JudgedDoc<'_> {
    /// All of a state that needs no replay.
    pub(super) fn plain_state(
        &self,
        step: Step,
        prefix: Prefix,
        object: Option<ObjectIx>,
    ) -> MarkState {
        let stop =
            self.execution.replicas[prefix.history].stop.filter(|stop| prefix.len >= stop.seen);
        let why = match stop {
            _ if self.execution.terms.partial => "none: the log is only a window of the run".into(),
            _ if !self.execution.interprets() => "none: operations are opaque".into(),
            Some(stop) => format!("none from {} on, because {}", self.line(stop.at), stop.because),
            None if object.is_none() || self.doc.ops.is_empty() && self.doc.reads.is_empty() => {
                "none: the document has no operations".into()
            }
            None => "not computed, to save time; `crdtcheck replay --at LINE` prints it".into(),
        };
        let read = if let Step::Read(read) = step { Some(read) } else { None };
        let shown = self.doc.shown_at(step).and_then(|Read { value, digest, .. }| value.or(digest));
        MarkState {
            object: object.and_then(|object| self.doc.object_name(object)),
            delivered: prefix.len,
            reference: Err(why),
            observed: shown.map(|shown| excerpt(self.doc.shown.get(shown))),
            is_right: read.and_then(|read| self.execution.reads[read]?.right),
        }
    }

    pub(super) fn add_references(&mut self, mut wanted: Vec<Wanted>, effort: &mut Effort) {
        wanted.retain(|Wanted { prefix, .. }| {
            let stop = self.execution.replicas[prefix.history].stop;
            let has_reference = self.execution.interprets()
                && !(self.doc.ops.is_empty() && self.doc.reads.is_empty());
            has_reference && stop.is_none_or(|stop| prefix.len < stop.seen)
        });
        let group = |one: &Wanted| (one.turn(), one.prefix.history, one.object);
        wanted.order_by_key(|one| (group(one), one.prefix.len));
        for alike in wanted.chunk_by_mut(|one, next| group(one) == group(next)) {
            let mut replay = Replay::default();
            for one in alike {
                if effort.0 == 0 || self.add_reference(one, &mut replay, effort).is_none() {
                    break;
                }
            }
        }
    }

    fn add_reference(
        &mut self,
        wanted: &mut Wanted,
        replay: &mut Replay,
        effort: &mut Effort,
    ) -> Option<()> {
        let (doc, object, prefix) = (self.doc, wanted.object, wanted.prefix);
        let (applied, states) = self.execution.nearest_states(prefix, object);
        if applied > replay.applied {
            *replay = Replay { applied, states, value: None };
        }
        ((prefix.len - replay.applied) as usize <= effort.0).then_some(())?;
        for message in self.execution.network.log_from(prefix, replay.applied) {
            effort.spend(self.execution.ops_of(doc, message).len().max(1));
            self.execution.apply_to(doc, message, object, &mut replay.states)?;
            (replay.applied, replay.value) = (replay.applied + 1, None);
        }
        let value = replay.value.get_or_insert_with(|| {
            let objects = self.execution.references.objects(doc, &replay.states);
            let value = objects.value_ends(object, SHOWN).unwrap_or_else(|| b"[]".to_vec());
            effort.spend(value.len() / BYTES_PER_STEP);
            value
        });
        let state = &mut wanted.mark.state;
        let read = if let Step::Read(read) = wanted.step { doc.reads[read].value } else { None };
        let Some(shown) = read.map(|shown| doc.shown.get(shown)) else {
            state.reference = Ok(excerpt(value));
            return Some(());
        };
        let is_plain = doc.objects[object].children.is_empty() && doc.all_values.is_empty();
        if let Some(Diff { expected, observed, .. }) = wanted.diff.filter(|_| is_plain).cloned() {
            (state.reference, state.observed) = (Ok(expected.into()), Some(observed.into()));
        } else if state.is_right == Some(false) {
            // It takes no longer than the finding about this read did.
            let reference =
                self.execution.references.get(object).filter(|_| shown.starts_with(b"\""));
            let text = reference.and_then(|own| own.text(replay.states.of(object)));
            let value =
                text.unwrap_or_else(|| self.execution.value_in(doc, object, &replay.states));
            effort.spend(if wanted.mark.role == Role::Fault {
                0
            } else {
                value.len() / BYTES_PER_STEP
            });
            let state = &mut wanted.mark.state;
            let diff = self.diff(object, [("", &value), ("", shown)]);
            (state.reference, state.observed) =
                (Ok(diff.expected.into()), Some(diff.observed.into()));
        } else {
            let datatype = self.execution.datatype(doc, object);
            let alike = datatype.and_then(|own| own.definition().reads.comparable(value, shown));
            state.reference = Ok(excerpt(alike.as_deref().unwrap_or(value)));
        }
        Some(())
    }
}
