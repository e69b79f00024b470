//! Judging one document: each history is driven through the network and the reference
//! interpreters, and whatever is wrong on the way becomes a [`Fault`].
//!
//! A [`Run`] can be advanced while its document still grows. It then stays valid only as long as it
//! meets no fault, because a later line can change what a fault is; faults that are reported always
//! come from a run over all the events there are.

mod blame;
mod deliver;
mod edits;
mod ending;
mod fault;
mod fold;
mod list_order;
mod reads;
mod replica;
mod resend;
mod schedule;
mod standing;
mod transfer;

pub(crate) use fault::*;
pub(crate) use fold::{Root, fold};
pub(crate) use list_order::Constraint;
pub(crate) use reads::ReadSite;
pub(crate) use replica::{Replica, Stop};
pub(crate) use schedule::source;
pub(crate) use standing::{Standing, Standings, Tally};

use crate::collections::{HashMap, Span, Table};
use crate::datatype::{self, AnyReference, Custom};
use crate::network::{HistoryIx, MsgIx, Network};
use crate::trace::*;

/// What a document is judged under.
#[derive(Clone)]
pub(crate) struct Terms {
    pub settings: Settings,
    /// Each node's log may be any window of its history.
    pub partial: bool,
    /// `eventual_delivery` is on. It is the one rule that costs something when it is off.
    pub eventual_delivery: bool,
    pub custom: Option<Custom>,
}

pub(crate) struct Run {
    pub terms: Terms,
    pub network: Network,
    pub replicas: Table<HistoryIx, Replica>,
    pub reads: Table<ReadIx, Option<ReadSite>>,
    pub faults: Vec<Fault>,
    pub tally: Tally,
    schedule: schedule::Schedule,
    references: Table<ObjectIx, Option<Box<dyn AnyReference>>>,
    resends: resend::Resends,
    transfers: transfer::Transfers,
    /// The first read of each object, kind of read and delivered set.
    first_reads: HashMap<reads::Key, ReadIx>,
    /// The first disagreement of each history's reads of an object with another's.
    diverged: HashMap<(HistoryIx, ObjectIx), Topic>,
    /// The order of the elements in each read of a `list`.
    list_reads: Vec<(ReadIx, Vec<SlotIx>)>,
    /// Messages that should not have been sent, or that lie on a cycle.
    flawed: HashMap<MsgIx, Topic>,
    /// The first payload seen for a message whose broadcast has none to compare with.
    first_copies: HashMap<MsgIx, (CopyIx, EventIx)>,
    /// Under `partial`: a history, a message that it delivered, and a predecessor delivered later.
    proven_early: Vec<(HistoryIx, MsgIx, MsgIx)>,
    has_cycle: bool,
}

impl Run {
    pub fn new(doc: &Doc, terms: Terms) -> Self {
        Self {
            network: Network::new(terms.settings.order == Order::Causal),
            terms,
            replicas: Table::default(),
            reads: Table::default(),
            faults: Vec::new(),
            tally: Tally::default(),
            schedule: schedule::Schedule::default(),
            references: Table::default(),
            resends: resend::Resends::of(doc),
            transfers: transfer::Transfers::default(),
            first_reads: HashMap::default(),
            diverged: HashMap::default(),
            list_reads: Vec::new(),
            flawed: HashMap::default(),
            first_copies: HashMap::default(),
            proven_early: Vec::new(),
            has_cycle: false,
        }
    }

    /// Judges a whole document. `is_cut` tells whether an event's file ends in a cut line.
    pub fn complete(doc: &Doc, terms: Terms, is_cut: &dyn Fn(EventIx) -> bool) -> Self {
        let mut run = Self::new(doc, terms);
        run.finish(doc, is_cut);
        run
    }

    /// Whether a document can be judged while it grows.
    pub fn can_keep_up(doc: &Doc) -> bool {
        !doc.reordered && doc.resends.is_empty() && doc.shared_snapshots.is_empty()
    }

    /// How an object is interpreted; `None` if that is not declared and no operation shows it.
    pub fn model(&self, doc: &Doc, object: ObjectIx) -> Option<Model> {
        match self.terms.custom {
            Some(_) => Some(Model::Custom),
            None => doc.objects[object].model.or(self.terms.settings.datatype.map(Model::from)),
        }
    }

    /// The interpreter of an object, if it has one.
    #[inline]
    pub fn reference(&mut self, doc: &Doc, object: ObjectIx) -> Option<&mut dyn AnyReference> {
        self.prepare_reference(doc, object);
        Some(&mut **self.references[object].as_mut()?)
    }

    #[inline(always)]
    fn prepare_reference(&mut self, doc: &Doc, object: ObjectIx) {
        if self.references.get(object).is_none_or(Option::is_none) {
            self.add_reference(doc, object);
        }
    }

    #[cold]
    fn add_reference(&mut self, doc: &Doc, object: ObjectIx) {
        let (order, custom) = (self.terms.settings.order, self.terms.custom.as_ref());
        let model = self.model(doc, object);
        *self.references.reach(object) =
            model.and_then(|model| datatype::reference(model, object, order, custom));
    }

    /// Whether operations are applied at all.
    #[inline]
    pub fn interprets(&self) -> bool {
        !self.terms.partial && (self.terms.custom.is_some() || !self.terms.settings.opaque())
    }

    /// The operations of a message, as its first broadcast in the input gives them.
    #[inline]
    pub fn ops_of(&self, doc: &Doc, message: MsgIx) -> Span<OpIx> {
        let send = doc.send_of(self.network.messages[message].id);
        send.map_or(Span::new(0..0), |send| doc.sends[send].ops)
    }

    fn report(&mut self, history: HistoryIx, at: EventIx, flaw: Flaw, follows: Option<Topic>) {
        let seen = self.network.histories[history].len();
        self.faults.push(Fault { at, history, seen, flaw, follows, excused: false });
    }

    /// Reports a fault that others can be put down to.
    fn report_root(
        &mut self,
        history: HistoryIx,
        at: EventIx,
        flaw: Flaw,
        follows: Option<Topic>,
    ) -> Topic {
        self.report(history, at, flaw, follows);
        Topic::Fault(self.faults.len() as u32 - 1)
    }
}
