//! Causes of a wrong read that hold for any datatype. Each is a guess at what the implementation did
//! with its deliveries, and is named only if doing that to the reference gives the read.

use super::JudgedDoc;
use crate::collections::Table;
use crate::datatype::{Evidence, Misread, Shows, State, States};
use crate::engine::ReadSite;
use crate::network::{Merged, MsgIx, Prefix};
use crate::report::{Finding, Point, PointKind};
use crate::text::{count, grouped};
use crate::trace::{EventIx, ObjectIx, Step};

/// The most messages that are replayed in another order.
const MAX_REORDERED: usize = 20_000;
/// How many deliveries before a late one, and of each of their senders, are looked at.
const REACH: usize = 256;

/// A wrong read, and what its history delivered since the last correct one.
pub(super) struct Recent<'a> {
    pub read: ReadSite,
    pub object: ObjectIx,
    pub shown: &'a [u8],
    /// That is the read's `values`.
    pub are_values: bool,
    pub last_right: Option<ReadSite>,
    /// The state at the last correct read.
    pub start: States,
    pub messages: Vec<MsgIx>,
}

impl Recent<'_> {
    /// What the history had delivered at the last correct read.
    pub fn vouched(&self) -> Prefix {
        Prefix { len: self.offset(), ..self.read.after }
    }

    /// Where `messages` begin among the history's deliveries.
    fn offset(&self) -> u32 {
        self.read.after.len - self.messages.len() as u32
    }
}

impl JudgedDoc<'_> {
    /// `in_turn` has the last deliveries, if they give the read when they are applied backwards,
    /// each replacing what it finds.
    pub(super) fn add_guesses(
        &mut self,
        recent: &Recent,
        in_turn: Option<Vec<MsgIx>>,
        finding: &mut Finding,
    ) {
        // One wrong element fits many guesses, so the datatype's own advice on it stays.
        let traced = finding.explanation.iter().filter(|point| point.value.is_some()).count();
        let is_telling = traced > 1 || finding.help.is_empty();
        if let Some(help) = self.add_late_arrival(recent, finding) {
            finding.help = help.into();
        } else if let Some(help) = self.add_merge_outcome(recent, finding) {
            if is_telling {
                finding.help = help.into();
            }
        } else if self.add_reversal(recent, in_turn, is_telling, finding) && is_telling {
            let help = "apply messages in the order of delivery, also when they come from a log \
                        or in a batch";
            finding.help = match &*finding.help {
                "" => help.into(),
                other => format!("{help}; if that is so already, {other}"),
            };
        }
    }

    /// Whether `message` can change what a read of `object` shows.
    pub(super) fn touches(&self, message: MsgIx, object: ObjectIx) -> bool {
        let is_shown = |own| own == object || self.doc.with_ancestors(own).contains(&object);
        self.doc.ops[self.execution.ops_of(self.doc, message)].iter().any(|op| is_shown(op.object))
    }

    /// `start` with what `messages` do to `object`, unless the reference fails on the way.
    pub(super) fn replayed(
        &mut self,
        object: ObjectIx,
        start: &States,
        messages: &[MsgIx],
    ) -> Option<States> {
        let (doc, mut states) = (self.doc, start.clone());
        messages.iter().try_for_each(|&m| self.execution.apply_to(doc, m, object, &mut states))?;
        Some(states)
    }

    fn gives_read(&mut self, recent: &Recent, start: &States, messages: &[MsgIx]) -> bool {
        self.replayed(recent.object, start, messages).is_some_and(|states| {
            let objects = self.execution.references.objects(self.doc, &states);
            match recent.are_values {
                true => objects.shows_values(recent.object, recent.shown) == Some(true),
                false => objects.shows(recent.object, recent.shown) == Shows::Yes,
            }
        })
    }

    /// What the snapshot holds that the event `merge` merges.
    pub(super) fn snapshot_merged(&self, merge: EventIx) -> Option<Prefix> {
        let Step::Merge(snapshot) = self.step_at(merge)? else { return None };
        Some(self.execution.snapshots.get(snapshot)?.prefix)
    }

    /// A merge that did nothing, or that replaced the state.
    fn add_merge_outcome(
        &mut self,
        recent: &Recent,
        finding: &mut Finding,
    ) -> Option<&'static str> {
        let merges = self.merges_between(None, recent.read).iter().rev();
        let merges = Vec::from_iter(
            merges.take_while(|m| m.positions.start >= recent.offset()).take(3).cloned(),
        );
        let split = |merge: &Merged| {
            let [from, to] = [merge.positions.start, merge.positions.end]
                .map(|at| (at - recent.offset()) as usize);
            (&recent.messages[..from], &recent.messages[to..])
        };
        for merge in merges.iter().filter(|merge| !merge.positions.is_empty()) {
            let (before, after) = split(merge);
            if self.gives_read(recent, &recent.start, &[before, after].concat()) {
                let text = format!(
                    "the read equals the state before the merge on {}{}, though that brought {}",
                    self.line(merge.at),
                    self.and_later(after, recent.object),
                    count(merge.positions.len(), "new message")
                );
                self.add_merge_point(
                    (PointKind::BeforeMerge, text),
                    merge,
                    "this had no effect",
                    finding,
                );
                return Some(
                    "the merge had no effect: check that its result is kept, and what \
                             makes it take a snapshot for one that it already has",
                );
            }
        }
        let merge = merges.first()?;
        let snapshot =
            self.snapshot_merged(merge.at).filter(|held| held.len < merge.positions.end)?;
        let (theirs, after) =
            (self.execution.states_after(self.doc, snapshot, recent.object)?, split(merge).1);
        self.gives_read(recent, &theirs, after).then(|| {
            let text = format!(
                "the read equals the snapshot merged on {}{}, without the {} that only {} had",
                self.line(merge.at),
                self.and_later(after, recent.object),
                count(merge.positions.end - snapshot.len, "message"),
                self.node(recent.read.after.history)
            );
            self.add_merge_point(
                (PointKind::OnlySnapshot, text),
                merge,
                "this replaced the state",
                finding,
            );
            "a merge must join the snapshot with the replica's own state, and not replace that"
        })
    }

    fn and_later(&self, later: &[MsgIx], object: ObjectIx) -> &'static str {
        match later.iter().any(|&message| self.touches(message, object)) {
            true => " plus the later deliveries",
            false => "",
        }
    }

    fn add_merge_point(
        &self,
        (kind, text): (PointKind, String),
        merge: &Merged,
        label: &str,
        to: &mut Finding,
    ) {
        to.explanation.push(self.point(kind, text, &[merge.at]));
        to.related.insert(0, self.site(merge.at, label));
    }

    /// The deliveries backwards: those since the last correct read, or all.
    fn add_reversal(
        &mut self,
        recent: &Recent,
        in_turn: Option<Vec<MsgIx>>,
        is_telling: bool,
        finding: &mut Finding,
    ) -> bool {
        let how = if in_turn.is_some() { ", if each simply replaces what it finds" } else { "" };
        let Some(messages) = in_turn.or_else(|| self.reversed(recent)) else { return false };
        let (network, reader) = (&self.execution.network, recent.read.after.history);
        // Among many messages, one that is lost would match by chance.
        let has_received = messages.iter().any(|&m| network.messages[m].origin != Some(reader));
        let is_worth_saying =
            messages.len() > 1 && (is_telling || has_received && messages.len() <= 8);
        let text = format!(
            "the read is what the last {} deliveries to this object give in reverse order{how}",
            grouped(messages.len() as u64)
        );
        finding
            .explanation
            .extend(is_worth_saying.then(|| self.point(PointKind::ReverseOrder, text, &[])));
        is_worth_saying
    }

    /// The last deliveries, if the reference gives the read when it applies them backwards.
    fn reversed(&mut self, recent: &Recent) -> Option<Vec<MsgIx>> {
        let reference = self.execution.references.get(recent.object);
        let is_alone = self.doc.objects[recent.object].children.is_empty();
        if is_alone && reference.is_some_and(|own| own.ignores_order()) {
            return None;
        }
        let blank = States::default();
        let starts = [(recent.offset(), &recent.start), (0, &blank)].into_iter();
        let starts = starts.take(if recent.offset() == 0 { 1 } else { 2 });
        let mut starts =
            starts.filter(|&(from, _)| (recent.read.after.len - from) as usize <= MAX_REORDERED);
        starts.find_map(|(from, start)| {
            let mut messages = self.execution.network.log_from(recent.read.after, from);
            messages.retain(|&message| self.touches(message, recent.object));
            messages.reverse();
            self.gives_read(recent, start, &messages).then_some(messages)
        })
    }

    /// Likewise for a datatype that takes no notice of the order.
    pub(super) fn reversed_in_turn(&self, misread: &Misread, state: &State) -> Option<Vec<MsgIx>> {
        let reference = self.execution.references.get(misread.object)?;
        let tails = [&misread.applied[misread.vouched..], misread.applied].into_iter();
        tails.filter(|ops| ops.len() <= MAX_REORDERED).find_map(|ops| {
            let batches = ops.chunk_by(|&one, &next| self.doc.share_message(one, next));
            let batches = Vec::from_iter(batches.rev());
            let fits =
                batches.len() > 1 && reference.shows_in_turn(misread, state, &batches.concat());
            fits.then(|| Vec::from_iter(batches.iter().filter_map(|ops| self.message_with(ops[0]))))
        })
    }

    /// A lost operation that arrived after one that it happens before.
    fn add_late_arrival(&mut self, recent: &Recent, finding: &mut Finding) -> Option<&'static str> {
        use PointKind::{Lost, LowerStamp, Missing, Overwritten, SurvivedDelete, SurvivedRemove};
        let is_loss = |point: &&Point| {
            matches!(
                point.kind,
                Missing | Lost | SurvivedDelete | SurvivedRemove | Overwritten | LowerStamp
            )
        };
        let lost = finding.explanation.iter().filter(is_loss).filter_map(|point| {
            let Step::Broadcast(send) = self.step_at(point.events.first()?.event?)? else {
                return None;
            };
            self.execution.message(self.doc.sends[send].id)
        });
        let traced = lost.into_iter().find_map(|late| Some([late, self.overtaker(recent, late)?]));
        let (pair, all) = match traced {
            Some(pair) => (pair, 0),
            None => self.without_late_messages(recent)?,
        };
        let history = recent.read.after.history;
        let [late, early] = pair.map(|message| self.delivery(history, message));
        let (late, early) = late.zip(early)?;
        let arrival = format!(
            "{} arrived {}, after {} ({}), which it happens before",
            self.message_on_line(pair[0]),
            self.by(late),
            self.msg(pair[1]),
            self.line(early)
        );
        let text = match all {
            0 => format!("what is lost came late: {arrival}"),
            1 => format!(
                "the read is what the deliveries give without the one that came late: {arrival}"
            ),
            _ => format!(
                "the read is what the deliveries give without the {all} that came late; for one, {arrival}"
            ),
        };
        let events = Vec::from_iter(
            self.send_of(pair[0]).map(|send| send.at).into_iter().chain([late, early]),
        );
        finding.explanation.push(self.point(PointKind::ArrivedLate, text, &events));
        finding
            .related
            .extend([self.site(early, "this came first"), self.site(late, "this came late")]);
        Some(
            "a message that comes late must still be applied: a later id, clock or version does \
              not show that an earlier message has been seen",
        )
    }

    /// A message that `late` happens before, and that the reader delivered shortly before it.
    fn overtaker(&self, recent: &Recent, late: MsgIx) -> Option<MsgIx> {
        let network = &self.execution.network;
        let position = recent.offset() + recent.messages.iter().rposition(|&m| m == late)? as u32;
        let tail =
            |prefix: Prefix| network.log_from(prefix, prefix.len.saturating_sub(REACH as u32));
        tail(Prefix { len: position, ..recent.read.after }).into_iter().rev().find(|&early| {
            let sent = network.messages[early];
            let is_known_to = |history| {
                network.messages[late].origin == Some(history)
                    || network.histories[history].has(late)
                        && tail(Prefix { history, len: sent.seen }).contains(&late)
            };
            early > late && sent.origin.is_some_and(is_known_to)
        })
    }

    /// If the read lacks just the messages that came after a later one of their sender: the first
    /// of them with that later one, and their number.
    fn without_late_messages(&mut self, recent: &Recent) -> Option<([MsgIx; 2], usize)> {
        let (network, mut latest) = (&self.execution.network, Table::<_, Option<MsgIx>>::default());
        let log = network.log_from(recent.read.after, recent.offset().saturating_sub(REACH as u32));
        let (old, mut late, mut kept) = (log.len() - recent.messages.len(), Vec::new(), Vec::new());
        let mut of_unknown = None;
        for (at, &message) in log.iter().enumerate() {
            let sender = network.messages[message].origin;
            let latest = sender
                .map_or(&mut of_unknown, |sender| latest.reach(sender))
                .get_or_insert(message);
            *latest = message.max(*latest);
            match *latest > message && self.touches(message, recent.object) {
                _ if at < old => {}
                true => late.push([message, *latest]),
                false => kept.push(message),
            }
        }
        let first = *late.first()?;
        self.gives_read(recent, &recent.start, &kept).then_some((first, late.len()))
    }
}
