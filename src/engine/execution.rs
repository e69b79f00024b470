//! What has happened so far: the facts that rules decide on and explanations quote.

use super::Terms;
use super::checkpoints::Checkpoints;
use super::reads::ReadLog;
use super::replica::{Replica, Stop};
use super::resend::Resends;
use super::snapshots::Snapshots;
use crate::collections::{HashMap, Span, Table};
use crate::datatype::{Datatype, References, States, agree, children_agree, is_blank};
use crate::network::{HistoryIx, MsgIx, Network, Prefix};
use crate::trace::*;

pub(crate) struct Execution {
    pub terms: Terms,
    pub network: Network,
    pub references: References,
    pub replicas: Table<HistoryIx, Replica>,
    pub reads: ReadLog,
    pub snapshots: Snapshots,
    /// What its history had delivered at each `state` event.
    pub state_sites: Table<StateIx, Option<Prefix>>,
    pub(super) checkpoints: Checkpoints,
    pub(super) resends: Resends,
    /// Each node's latest history.
    pub(super) current: Table<NodeIx, HistoryIx>,
    messages: Table<IdIx, Option<MsgIx>>,
    /// The first payload delivered for each message.
    pub(super) first_copies: HashMap<MsgIx, (CopyIx, EventIx)>,
    /// What a window shows to be out of order only once a later delivery is logged.
    pub(super) suspended: Vec<Suspended>,
    pub(super) has_cycle: bool,
    /// The user has given no reason why a broadcast might be missing from the logs.
    pub(super) expects_broadcasts: bool,
    /// Some node restarted before it delivered its own message.
    dropped_own: bool,
    interprets: bool,
    /// Some node has saved or loaded.
    pub(super) has_storage: bool,
}

/// A delivery, and something that should have come before it.
#[derive(Clone, Copy)]
pub(super) enum Suspended {
    /// The history has since delivered `late`, which precedes `early`.
    Overtook { history: HistoryIx, early: MsgIx, late: MsgIx },
    /// The history may have delivered `dep` before the window began.
    Dep { after: Prefix, at: EventIx, message: MsgIx, dep: IdIx },
}

impl Execution {
    pub(super) fn new(doc: &Doc, terms: Terms, expects_broadcasts: bool) -> Self {
        Self {
            network: Network::new(terms.settings.order == Order::Causal, doc.sends.len()),
            references: References::new(terms.settings, terms.custom.clone()),
            interprets: !terms.partial && (terms.custom.is_some() || !terms.settings.is_plain()),
            terms,
            replicas: Table::default(),
            reads: ReadLog::default(),
            snapshots: Snapshots::default(),
            state_sites: Table::default(),
            checkpoints: Checkpoints::default(),
            resends: Resends::of(doc),
            current: Table::default(),
            messages: Table::with_capacity(doc.sends.len()),
            first_copies: HashMap::default(),
            suspended: Vec::new(),
            has_cycle: false,
            expects_broadcasts,
            dropped_own: false,
            has_storage: false,
        }
    }

    /// Starts the first history of the next node.
    pub(super) fn start(&mut self, node: NodeIx, first_event: usize) {
        self.replicas.push(Replica::default());
        self.current.push(self.network.start(node, first_event));
    }

    /// Ends a node's history at its event number `restart`, and returns the next.
    pub(super) fn restart(&mut self, node: NodeIx, restart: usize) -> HistoryIx {
        let ended = self.current[node];
        self.network.histories[ended].events.end = restart;
        self.dropped_own |= self.replicas[ended].pending().next().is_some();
        self.replicas.push(Replica::default());
        self.current[node] = self.network.start(node, restart + 1);
        self.current[node]
    }

    /// Stops judging a history against the reference.
    pub(super) fn halt(&mut self, history: HistoryIx, at: EventIx, because: &'static str) {
        let seen = self.network.histories[history].len();
        self.replicas[history].stop.get_or_insert(Stop { at, seen, because });
    }

    pub(super) fn has_loose_ends(&self) -> bool {
        let has_window_reads = self.terms.partial && self.reads.iter().next().is_some();
        let is_put_off = !self.reads.orders.is_empty()
            || !self.suspended.is_empty()
            || !self.state_sites.is_empty();
        self.dropped_own || is_put_off || has_window_reads || self.has_storage
    }

    /// Whether operations are applied at all.
    #[inline]
    pub fn interprets(&self) -> bool {
        self.interprets
    }

    pub fn datatype(&self, doc: &Doc, object: ObjectIx) -> Option<Datatype> {
        self.references.datatype(doc, object)
    }

    #[inline]
    pub fn message(&self, id: IdIx) -> Option<MsgIx> {
        self.messages.get(id).copied().flatten()
    }

    #[inline]
    pub(super) fn message_or_new(&mut self, id: IdIx) -> MsgIx {
        *self.messages.reach(id).get_or_insert_with(|| self.network.add_message(id))
    }

    #[inline]
    pub fn ops_of(&self, doc: &Doc, message: MsgIx) -> Span<OpIx> {
        self.network.ops_of(doc, message)
    }

    pub fn has_delivered(&self, history: HistoryIx, id: IdIx) -> bool {
        self.message(id).is_some_and(|message| self.network.histories[history].has(message))
    }

    pub fn events_of<'a>(&self, doc: &'a Doc, history: HistoryIx) -> &'a [Event] {
        let history = &self.network.histories[history];
        let events = &doc.logs[history.node].events;
        &events[history.events.start..history.events.end.min(events.len())]
    }

    /// The message that an event delivers, unless it is a merge.
    #[inline]
    pub fn delivered_at(&self, doc: &Doc, event: Event) -> Option<MsgIx> {
        self.message(match event.step() {
            Step::Broadcast(send) if self.terms.settings.implicit() => doc.sends[send].id,
            step => doc.delivered_by(step)?,
        })
    }

    /// The event of each delivery of `history`, in the order of the deliveries.
    pub fn delivery_sites(&self, doc: &Doc, history: HistoryIx) -> Vec<(MsgIx, EventIx)> {
        let (held, mut events) =
            (&self.network.histories[history], self.events_of(doc, history).iter());
        let log = (0..).zip(self.network.log(self.network.whole(history)));
        Vec::from_iter(log.filter_map(|(position, message)| {
            match held.merge_at(position) {
                Some(merge) => Some((message, merge.at)),
                None => events
                    .find(|&&event| self.delivered_at(doc, event) == Some(message))
                    .map(|event| (message, event.at)),
            }
        }))
    }

    /// The reference state of `object` after `prefix`, unless the reference fails on the way.
    pub fn states_after(&mut self, doc: &Doc, prefix: Prefix, object: ObjectIx) -> Option<States> {
        let (from, mut states) = self.nearest_states(prefix, object);
        let log = self.network.log_from(prefix, from);
        log.iter().try_for_each(|&message| self.apply_to(doc, message, object, &mut states))?;
        self.checkpoints.add_replay(object, prefix, log.len(), &states);
        Some(states)
    }

    /// The longest beginning of `prefix` after which the state of `object` is at hand.
    pub fn nearest_states(&self, prefix: Prefix, object: ObjectIx) -> (u32, States) {
        let replica = &self.replicas[prefix.history];
        if prefix == self.network.whole(prefix.history)
            && replica.stop.is_none()
            && self.interprets()
        {
            return (prefix.len, replica.states.clone());
        }
        let nearest = self.checkpoints.nearest(object, prefix);
        nearest.map(|(len, states)| (len, states.clone())).unwrap_or_default()
    }

    /// Applies what `message` does to `object` and its children, apart from any history.
    pub fn apply_to(
        &mut self,
        doc: &Doc,
        message: MsgIx,
        object: ObjectIx,
        states: &mut States,
    ) -> Option<()> {
        let sent = self.network.messages[message];
        if doc.is_anonymous(sent.id) {
            states.deliver_anonymous(sent.id);
            return Some(());
        }
        sent.origin?;
        let has_children = !doc.objects[object].children.is_empty();
        let mut ops = self
            .ops_of(doc, message)
            .iter()
            .filter(|&op| has_children || doc.ops[op].object == object);
        ops.try_for_each(|op| self.references.interpret(doc, op, states).ok())
    }

    /// Whether two reads of `object` show the same state. Until an object `is_touched`, all the
    /// ways to spell an empty one are alike.
    pub fn reads_agree(
        &self,
        doc: &Doc,
        object: ObjectIx,
        values @ [one, other]: [&[u8]; 2],
        is_touched: bool,
    ) -> bool {
        let datatype = self.datatype(doc, object);
        let is_blank = !is_touched
            && values.into_iter().all(is_blank)
            && datatype.is_none_or(|own| !own.is_plain());
        agree(datatype, one, other) || is_blank || children_agree(doc, object, values)
    }

    /// What a read of `object` should show in `states`, as canonical JSON.
    pub fn value_in(&self, doc: &Doc, object: ObjectIx, states: &States) -> Vec<u8> {
        self.references.objects(doc, states).value(object).unwrap_or_else(|| b"[]".to_vec())
    }
}
