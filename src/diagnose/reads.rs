//! Explaining a wrong read, and two reads that disagree.

use super::JudgedDoc;
use crate::collections::HashSet;
use crate::datatype::{Evidence, Misread, agree};
use crate::engine::ReadSite;
use crate::network::Prefix;
use crate::report::{Finding, Focus, Point, PointKind};
use crate::text::{count, listed};
use crate::trace::{EventIx, OpIx, Read, ReadIx, Step};

impl<'a> JudgedDoc<'a> {
    pub(super) fn wrong_read(&mut self, read: ReadIx, finding: &mut Finding) {
        let doc = self.doc;
        let (Read { object, value: Some(value), .. }, Some(site)) =
            (doc.reads[read], self.execution.reads[read])
        else {
            return;
        };
        let (shown, node) = (doc.shown.get(value), self.node(site.after.history));
        finding.say(
            format!("{node} read a value{} that its deliveries do not give", self.doc.of(object)),
            "the wrong read",
            "",
        );
        let last_right = self.earlier_reads(read).find(|(_, site)| site.right == Some(true));
        let last_right = last_right.map(|(_, site)| site);
        let vouched = Prefix { len: last_right.map_or(0, |site| site.after.len), ..site.after };
        let (applied, vouched) =
            (self.ops_in(site.after, object), self.ops_in(vouched, object).len());
        let states = self.execution.states_after(doc, site.after, object).unwrap_or_default();
        let expected = self.execution.value_in(doc, object, &states);
        finding.diff = Some(self.diff(object, [("reference", &expected), (&node, shown)]));
        match self.execution.references.get(object) {
            Some(reference) => {
                let objects = &self.execution.references.objects(doc, &states);
                let (history, at) = (site.after.history, site.at);
                let misread = Misread {
                    evidence: self,
                    objects,
                    object,
                    history,
                    at,
                    shown,
                    applied,
                    vouched,
                };
                reference.wrong_read(&misread, states.of(object), finding);
            }
            None => {
                let text = format!(
                    "no operation touches the object{} that is read",
                    self.doc.of(object).replacen(" of", "", 1)
                );
                finding.explanation.push(self.point(PointKind::Untouched, text, &[]));
                finding.help = "give operations and reads the same `doc` and `object`".into();
            }
        }
        if finding.help.is_empty() {
            finding.help = "look at how the implementation applied the deliveries since its last \
                            correct read"
                .into();
        }
        self.add_restart(site, last_right.is_some(), finding);
        finding.explanation.push(self.since(site, last_right, "correct read"));
        finding.explanation.extend(self.who_is_right(read));
    }

    /// A node that reloads its state after a restart, but does not log that, reads too much.
    fn add_restart(&self, site: ReadSite, was_right_since: bool, finding: &mut Finding) {
        let history = &self.execution.network.histories[site.after.history];
        let is_ahead = finding
            .explanation
            .iter()
            .any(|point| matches!(point.kind, PointKind::Undelivered | PointKind::Unexplained));
        let restart = history
            .events
            .start
            .checked_sub(1)
            .filter(|_| is_ahead && !was_right_since && history.merges.is_empty());
        if let Some(restart) = restart.map(|index| self.doc.logs[history.node].events[index].at) {
            let text =
                format!("it restarted on {} and has merged no snapshot since", self.line(restart));
            finding.explanation.push(self.point(PointKind::Recording, text, &[restart]));
            finding.help = "if the node reloads its state, log a `snapshot` where it saves and a `merge` where it loads".into();
        }
    }

    /// The earlier reads of the same object in the same history, latest first.
    fn earlier_reads(&self, read: ReadIx) -> impl Iterator<Item = (ReadIx, ReadSite)> {
        let history = self.execution.reads[read].map(|site| site.after.history);
        let events =
            history.into_iter().flat_map(|history| self.execution.events_of(self.doc, history));
        let before = events.rev().skip_while(move |event| event.step() != Step::Read(read)).skip(1);
        before.filter_map(move |event| match event.step() {
            Step::Read(earlier)
                if self.doc.reads[earlier].object == self.doc.reads[read].object =>
            {
                Some((earlier, self.execution.reads[earlier]?))
            }
            _ => None,
        })
    }

    /// The previous read of the same object in the same history that has a value.
    pub fn read_before(&self, read: ReadIx) -> Option<ReadIx> {
        self.earlier_reads(read)
            .map(|(read, _)| read)
            .find(|&read| self.doc.reads[read].value.is_some())
    }

    /// What a history did between `last`, a read of the kind `what`, and `site`.
    fn since(&self, site: ReadSite, last: Option<ReadSite>, what: &str) -> Point {
        const SHOWN: usize = 5;
        let events = self.execution.events_of(self.doc, site.after.history).iter().rev();
        let between = events.skip_while(|event| event.at != site.at);
        let between = between.take_while(|event| Some(event.at) != last.map(|last| last.at));
        let implicit = self.execution.terms.settings.implicit();
        let mut changes = between.filter(|event| match event.step() {
            Step::Deliver(_) | Step::DeliverCopy(_) | Step::Merge(_) => true,
            Step::Broadcast(_) => implicit,
            _ => false,
        });
        let mut latest = Vec::from_iter(changes.by_ref().take(SHOWN));
        latest.reverse();
        let earlier = changes.count();
        let names = latest.iter().map(|event| {
            let what = match event.step() {
                Step::Merge(snapshot) => format!("snapshot {}", self.doc.spell_snapshot(snapshot)),
                Step::Broadcast(send) => self.doc.spell_id(self.doc.sends[send].id),
                step => {
                    self.doc.delivered_by(step).map(|id| self.doc.spell_id(id)).unwrap_or_default()
                }
            };
            format!("{what} ({})", self.line(event.at))
        });
        let applied = match (latest.len(), earlier) {
            (0, _) => "nothing".into(),
            (_, 0) => listed(names, SHOWN),
            _ => format!("{}, then {}", count(earlier, "message"), listed(names, SHOWN)),
        };
        let node = self.node(site.after.history);
        let text = match last {
            Some(last) => {
                format!("since {}, its last {what}, {node} applied {applied}", self.line(last.at))
            }
            None => format!("{node} had applied {applied}, with no earlier {what}"),
        };
        let events = last.iter().map(|last| last.at).chain(latest.iter().map(|event| event.at));
        self.point(PointKind::Since, text, &Vec::from_iter(events))
    }

    /// The other reads of the same object on the same messages.
    fn peers(&self, read: ReadIx) -> impl Iterator<Item = (ReadIx, ReadSite)> {
        let (object, set) =
            (self.doc.reads[read].object, self.execution.reads[read].and_then(|site| site.set));
        self.execution.reads.iter().filter(move |&(other, site)| {
            other != read
                && self.doc.reads[other].object == object
                && set.is_some()
                && site.set == set
        })
    }

    /// Whether two reads agree, if they have something to compare.
    pub(super) fn reads_agree(&self, one: ReadIx, other: ReadIx) -> Option<bool> {
        let digest =
            |read: ReadIx| self.doc.reads[read].digest.map(|text| self.doc.shown.get(text));
        let digests = digest(one).zip(digest(other)).map(|(one, other)| one == other);
        self.values_agree(one, other).into_iter().chain(digests).min()
    }

    pub(super) fn values_agree(&self, one: ReadIx, other: ReadIx) -> Option<bool> {
        let (one, other, shown) = (self.doc.reads[one], self.doc.reads[other], &self.doc.shown);
        let datatype = self.execution.datatype(self.doc, one.object);
        Some(agree(datatype, shown.get(one.value?), shown.get(other.value?)))
    }

    /// The value of a read, or its digest.
    pub(super) fn shown(&self, read: ReadIx, digest: bool) -> &'a [u8] {
        let read = self.doc.reads[read];
        (if digest { read.digest } else { read.value }).map_or(&[], |text| self.doc.shown.get(text))
    }

    /// `a (line 3) and b (line 9)`: each node's first read among `reads`.
    fn readers(&self, reads: impl Iterator<Item = ReadSite>) -> (String, Vec<EventIx>) {
        let mut met = HashSet::default();
        let firsts = Vec::from_iter(reads.filter(|site| met.insert(site.after.history)));
        let name =
            |site: &ReadSite| format!("{} ({})", self.node(site.after.history), self.line(site.at));
        let names = Vec::from_iter(firsts.iter().take(4).map(name));
        let unnamed = (names.len()..firsts.len()).map(|_| String::new());
        (
            listed(names.into_iter().chain(unnamed), 4),
            Vec::from_iter(firsts.iter().map(|site| site.at)),
        )
    }

    fn who_is_right(&self, read: ReadIx) -> Option<Point> {
        let history = self.execution.reads[read]?.after.history;
        let sites = |right| {
            let peers = self.peers(read).filter(move |(_, site)| site.right == Some(right));
            peers.filter(move |&(other, site)| {
                right
                    || site.after.history != history && self.reads_agree(read, other) == Some(true)
            })
        };
        let (kind, (names, mut events), verdict) = match sites(true).next() {
            Some(_) => (
                PointKind::RightReplica,
                self.readers(sites(true).map(|p| p.1)),
                "read the right value on the same messages",
            ),
            None => (
                PointKind::AllWrong,
                self.readers(sites(false).map(|p| p.1)),
                "read the same wrong value on the same messages, so comparing replicas would not show it",
            ),
        };
        events.truncate(4);
        (!events.is_empty()).then(|| self.point(kind, format!("{names} {verdict}"), &events))
    }

    pub(super) fn reads_differ(
        &mut self,
        read: ReadIx,
        other: ReadIx,
        digests: bool,
        finding: &mut Finding,
    ) {
        let (Some(late), Some(early)) = (self.execution.reads[read], self.execution.reads[other])
        else {
            return;
        };
        let (object, [first, second]) =
            (self.doc.reads[read].object, [early, late].map(|site| self.node(site.after.history)));
        let what = format!("{}{}", if digests { "digests" } else { "values" }, self.doc.of(object));
        let messages = count(late.after.len, "message");
        let is_one_history = early.after.history == late.after.history;
        let (message, help) = match is_one_history {
            true => (
                format!("{first} read two different {what} with nothing delivered in between"),
                "the state changed without a delivery: log every change, local ones too, and sort \
                 a set before logging it",
            ),
            false => (
                format!(
                    "{first} and {second} delivered the same {messages} but read different {what}"
                ),
                "the state depends on more than the messages: look at the order and batching of \
                 deliveries, at replicas that share an actor or client id, and at unsorted sets",
            ),
        };
        finding.say(message, format!("{second} reads this"), help);
        finding.site.focus = Focus::Field(if digests { "digest" } else { "value" });
        finding.related.push(self.site(early.at, &format!("{first} reads this")));
        finding.related[0].focus = finding.site.focus;
        let shown = |read| self.shown(read, digests);
        finding.diff = Some(self.diff(object, [(&first, shown(other)), (&second, shown(read))]));

        if early.right == Some(true) && late.right == Some(true) && !digests {
            return self.add_clash([early.after, late.after], object, finding);
        }
        finding.explanation.extend(self.sides(read, other));
        for (side, site) in
            [(other, early), (read, late)].into_iter().skip(usize::from(is_one_history))
        {
            let is_confirmed = |&(earlier, site): &(ReadIx, ReadSite)| {
                let mut peers = self
                    .peers(earlier)
                    .filter(|(_, peer)| peer.after.history != site.after.history);
                peers.any(|(peer, _)| self.reads_agree(earlier, peer) == Some(true))
            };
            let last = self.earlier_reads(side).take(50).find(is_confirmed).map(|(_, site)| site);
            finding.explanation.push(self.since(site, last, "read in agreement"));
        }
        let values = [(&*first, self.shown(other, digests)), (&*second, self.shown(read, digests))];
        finding.explanation.extend(self.places(object, values));
    }

    /// Which of two disagreeing reads the reference, or failing that the other nodes, side with.
    fn sides(&self, read: ReadIx, other: ReadIx) -> Option<Point> {
        let sites = [self.execution.reads[other]?, self.execution.reads[read]?];
        if let [Some(true), Some(false)] | [Some(false), Some(true)] = sites.map(|site| site.right)
        {
            let right = sites.into_iter().find(|site| site.right == Some(true))?;
            let text = format!(
                "{} is right: its read is the reference state",
                self.node(right.after.history)
            );
            return Some(self.point(PointKind::RightReplica, text, &[right.at]));
        }
        let [one, two] = [other, read].map(|side| {
            let peers =
                self.peers(side).filter(|&(peer, _)| self.reads_agree(side, peer) == Some(true));
            self.readers(self.execution.reads[side].into_iter().chain(peers.map(|(_, site)| site)))
        });
        let ((most, mut events), (fewer, others)) =
            if one.1.len() >= two.1.len() { (one, two) } else { (two, one) };
        let is_majority = events.len() > others.len();
        events.truncate(4);
        let text = format!(
            "{most} agree against {fewer}; without a reference that suggests, but does not prove, who is right"
        );
        is_majority.then(|| self.point(PointKind::Majority, text, &events))
    }

    pub(super) fn find_stale_merge(
        &self,
        misread: &Misread,
        original: OpIx,
        undo: OpIx,
        finding: &mut Finding,
    ) {
        let (network, history) = (&self.execution.network, misread.history);
        let (Some(original), Some(undo)) = (self.message_with(original), self.message_with(undo))
        else {
            return;
        };
        let Some(undone) = self.delivery(history, undo) else { return };
        let events = self
            .execution
            .events_of(self.doc, history)
            .iter()
            .skip_while(|event| event.at != undone);
        let events = Vec::from_iter(events.take_while(|event| event.at != misread.at));
        let merges = events.into_iter().rev().filter_map(|event| match event.step() {
            Step::Merge(snapshot) => {
                Some((event.at, snapshot, self.execution.snapshots.get(snapshot)?.prefix))
            }
            _ => None,
        });
        let holds = |prefix, message| network.log(prefix).any(|held| held == message);
        let stale =
            merges.take(8).find(|&(.., prefix)| holds(prefix, original) && !holds(prefix, undo));
        if let Some((at, snapshot, _)) = stale {
            let text = format!(
                "after that, on {}, it merged snapshot {}, which still holds the element",
                self.line(at),
                self.doc.spell_snapshot(snapshot)
            );
            finding.explanation.push(self.point(PointKind::StaleMerge, text, &[at]));
            finding.related.push(self.site(at, "merges a state from before the removal"));
            finding.help =
                "a merge must not bring back what the merging side has removed: compare \
                            what each side has seen, not only what it holds"
                    .into();
        }
    }
}
