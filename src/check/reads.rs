//! Reads: against the reference, and against other reads of the same delivered set.

use super::{Flaw, Run, Topic};
use crate::datatype::{Shows, agree, is_blank};
use crate::network::{HistoryIx, Prefix};
use crate::trace::{Doc, EventIx, Model, ObjectIx, Read, ReadIx, ShownIx};

/// Where a read stands, and how it fared.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ReadSite {
    pub at: EventIx,
    /// What its history had delivered.
    pub after: Prefix,
    /// A hash of that set, unless the set is not known.
    pub set: Option<[u64; 2]>,
    /// Whether it matches the reference, if that could be judged.
    pub right: Option<bool>,
    /// The fault that a disagreement with this read is put down to.
    blame: Option<Topic>,
}

/// `["ab"]` and `["a","b"]` both agree with `"ab"` but not with each other, so each form keeps its
/// own first read.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Form {
    Digest,
    Text,
    Value,
}

pub(super) type Key = ([u64; 2], ObjectIx, Form);

impl Run {
    pub(super) fn read(&mut self, doc: &Doc, history: HistoryIx, read: ReadIx, at: EventIx) {
        let Read { object, value, digest } = doc.reads[read];
        self.tally.reads += 1;
        let set = self.network.histories[history].view.set;
        let is_known = !self.terms.partial && !self.replicas[history].set_unknown;
        let set = is_known.then_some([set as u64, (set >> 64) as u64]);
        let right = value.and_then(|value| self.matches(doc, history, read, doc.shown.get(value)));
        let replica = &mut self.replicas[history];
        let (suspicion, taints) = (replica.suspicion(object), &mut replica.applied.taints);
        let after = self.network.whole(history);
        let mut site = ReadSite { at, after, set, right, blame: suspicion.or(taints.first) };
        if right == Some(true) {
            taints.clear(object);
        }
        let form =
            |shown| if doc.shown.get(shown).starts_with(b"\"") { Form::Text } else { Form::Value };
        let own = value.map(|value| (form(value), value));
        let peer = |run: &Run, form| run.first_reads.get(&(set?, object, form)).copied();

        if let Some((form, value)) = own.filter(|_| right == Some(false)) {
            let is_twin = |twin: &ReadIx| {
                let shown = doc.reads[*twin].value.map(|shown| doc.shown.get(shown));
                shown.is_some_and(|shown| {
                    agree(self.model(doc, object), shown, doc.shown.get(value))
                })
            };
            let twin = peer(self, form).filter(is_twin).unwrap_or(read);
            let shown = doc.shown.get(value);
            let follows = suspicion.filter(|&cause| {
                self.is_unrelated(doc, history, object, shown, cause) != Some(true)
            });
            if follows.is_none() {
                self.replicas[history].applied.taints.clear(object);
            }
            let topic = self.report_root(history, at, Flaw::WrongRead { read, twin }, follows);
            self.replicas[history].applied.taints.set(object, topic);
            site.blame = Some(topic);
        }
        *self.reads.reach(read) = Some(site);
        if let Some(set) = set {
            let values =
                own.iter().flat_map(|&(_, value)| [(Form::Value, value), (Form::Text, value)]);
            for (form, shown) in values.chain(digest.map(|digest| (Form::Digest, digest))) {
                if let Some(other) = peer(self, form)
                    && !self.compare(doc, read, shown, other, form == Form::Digest)
                {
                    break;
                }
            }
            for form in own.map(|(form, _)| form).into_iter().chain(digest.map(|_| Form::Digest)) {
                self.first_reads.entry((set, object, form)).or_insert(read);
            }
        } else {
            self.tally.uncompared_reads += 1;
        }
        if value.is_some() {
            self.check_edit(doc, history, read);
            self.replicas[history].last_read = Some(read);
        }
    }

    /// Whether a read's value is the reference state, if that can be judged.
    fn matches(
        &mut self,
        doc: &Doc,
        history: HistoryIx,
        read: ReadIx,
        value: &[u8],
    ) -> Option<bool> {
        if !self.interprets() {
            return None;
        }
        let object = doc.reads[read].object;
        let (replica, model) = (&self.replicas[history], self.model(doc, object));
        let state = replica.state(object).clone();
        let shows = match model {
            _ if replica.stop().is_some() => Shows::Unknown,
            _ if state.is_none() && model != Some(Model::Custom) => is_blank(value).into(),
            _ => self.reference(doc, object)?.shows(doc, &state, value),
        };
        self.tally.unordered_list_reads += u64::from(
            model == Some(Model::List) && matches!(shows, Shows::InSomeOrder | Shows::Unknown),
        );
        match shows {
            Shows::Unknown => {
                self.tally.unjudged_reads += 1;
                return None;
            }
            Shows::InOrder(ref slots) => self.list_reads.push((read, slots.clone())),
            _ => {}
        }
        self.tally.judged_reads += 1;
        Some(shows != Shows::No)
    }

    /// Holds `read`, which shows `shown`, to another on the same messages. Tells whether they agree.
    fn compare(
        &mut self,
        doc: &Doc,
        read: ReadIx,
        shown: ShownIx,
        other: ReadIx,
        digests: bool,
    ) -> bool {
        let Read { object, value, digest } = doc.reads[other];
        let (theirs, model) = match digests {
            true => (digest, Some(Model::Opaque)),
            false => (value, self.model(doc, object)),
        };
        self.tally.comparisons += 1;
        if theirs.is_none_or(|theirs| agree(model, doc.shown.get(shown), doc.shown.get(theirs))) {
            return true;
        }
        let (Some(ours), Some(theirs)) = (self.reads[read], self.reads[other]) else { return true };
        let mut pair = [(ours, read), (theirs, other)];
        pair.sort_by_key(|(site, _)| site.at);
        let [(early, other), (late, read)] = pair;
        let wrong = [early, late].into_iter().find(|site| site.right == Some(false));
        let streak = |site: ReadSite| self.diverged.get(&(site.after.history, object)).copied();
        // A streak comes before a suspicion, which may turn out to be no fault.
        let follows = wrong.and_then(|site| site.blame).or(streak(late)).or(streak(early));
        let follows = follows.or(late.blame).or(early.blame);
        let flaw = Flaw::ReadsDiffer { read, other, digests };
        let topic = self.report_root(late.after.history, late.at, flaw, follows);
        self.faults.last_mut().into_iter().for_each(|fault| fault.seen = late.after.len);
        for site in [early, late] {
            self.diverged.entry((site.after.history, object)).or_insert(topic);
        }
        false
    }
}
