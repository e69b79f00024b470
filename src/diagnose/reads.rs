//! Explaining a wrong read, and two reads that disagree.

use super::Scene;
use crate::check::ReadSite;
use crate::collections::HashSet;
use crate::datatype::agree;
use crate::network::Prefix;
use crate::report::{Finding, Focus, Point};
use crate::text::{brief, count, listed};
use crate::trace::{EventIx, Model, ObjectIx, OpIx, Read, ReadIx, Step};

/// A wrong read under examination.
pub(super) struct Misread<'a> {
    pub object: ObjectIx,
    pub site: ReadSite,
    pub shown: &'a [u8],
    /// The operations on the object that its history had applied, in order.
    pub applied: Vec<OpIx>,
    /// How many of those came before its last correct read.
    pub vouched: usize,
}

/// How many differences of one read are traced to their operations.
pub(super) const MAX_DIFFERENCES: usize = 3;

impl<'a> Scene<'a> {
    pub(super) fn wrong_read(&mut self, read: ReadIx, finding: &mut Finding) {
        let doc = self.doc;
        let (Read { object, value: Some(value), .. }, Some(site)) =
            (doc.reads[read], self.run.reads[read])
        else {
            return;
        };
        let (shown, node) = (doc.shown.get(value), self.node(site.after.history));
        finding.say(
            format!("{node} read a value{} that its deliveries do not give", self.of(object)),
            "the wrong read",
            "",
        );
        let last_right = self.earlier_reads(read).find(|(_, site)| site.right == Some(true));
        let last_right = last_right.map(|(_, site)| site);
        let vouched = Prefix { len: last_right.map_or(0, |site| site.after.len), ..site.after };
        let (applied, vouched) =
            (self.ops_in(site.after, object), self.ops_in(vouched, object).len());
        let misread = Misread { object, site, shown, applied, vouched };

        let state = self.run.state_after(doc, site.after, object).unwrap_or_default();
        let expected = self.run.value_in(doc, object, &state).unwrap_or_else(|| b"[]".to_vec());
        finding.diff = Some(self.diff(object, [("reference", &expected), (&node, shown)]));
        match self.run.model(doc, object) {
            Some(Model::Rga | Model::List) => self.explain_sequence(&misread, &state, finding),
            Some(Model::OrSet) => self.explain_set(&misread, &expected, finding),
            Some(Model::Counter) => self.explain_counter(&misread, &expected, finding),
            Some(_) => {}
            None => {
                let text = format!(
                    "no operation touches the object{} that is read",
                    self.of(object).replacen(" of", "", 1)
                );
                finding.explanation.push(self.point("untouched", text, &[]));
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
        let history = &self.run.network.histories[site.after.history];
        let is_ahead = finding
            .explanation
            .iter()
            .any(|point| matches!(&*point.kind, "undelivered" | "unexplained"));
        let restart = history
            .events
            .start
            .checked_sub(1)
            .filter(|_| is_ahead && !was_right_since && history.merges.is_empty());
        if let Some(restart) = restart.map(|index| self.doc.logs[history.node].events[index].at) {
            let text =
                format!("it restarted on {} and has merged no snapshot since", self.line(restart));
            finding.explanation.push(self.point("recording", text, &[restart]));
            finding.help = "if the node reloads its state, log a `snapshot` where it saves and a `merge` where it loads".into();
        }
    }

    /// A read of the wrong shape, such as a string for a counter.
    pub(super) fn wrong_shape(&self, misread: &Misread, wanted: &str, finding: &mut Finding) {
        let text =
            format!("a read of this object is {wanted}, but this is {}", brief(misread.shown));
        finding.explanation.push(self.point("wrong_shape", text, &[]));
        finding.help = format!("log the state as {wanted}");
    }

    /// The earlier reads of the same object in the same history, latest first.
    fn earlier_reads(&self, read: ReadIx) -> impl Iterator<Item = (ReadIx, ReadSite)> {
        let history = self.run.reads[read].map(|site| site.after.history);
        let events = history.into_iter().flat_map(|history| self.run.events_of(self.doc, history));
        let before = events.rev().skip_while(move |event| event.step() != Step::Read(read)).skip(1);
        before.filter_map(move |event| match event.step() {
            Step::Read(earlier)
                if self.doc.reads[earlier].object == self.doc.reads[read].object =>
            {
                Some((earlier, self.run.reads[earlier]?))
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
        let events = self.run.events_of(self.doc, site.after.history).iter().rev();
        let between = events.skip_while(|event| event.at != site.at);
        let between = between.take_while(|event| Some(event.at) != last.map(|last| last.at));
        let implicit = self.run.terms.settings.implicit();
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
                Step::Merge(snapshot) => format!("snapshot {}", self.snapshot(snapshot)),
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
        self.point("since", text, &Vec::from_iter(events))
    }

    /// The other reads of the same object on the same messages.
    fn peers(&self, read: ReadIx) -> impl Iterator<Item = (ReadIx, ReadSite)> {
        let (object, set) =
            (self.doc.reads[read].object, self.run.reads[read].and_then(|site| site.set));
        self.run.reads.iter().filter_map(move |(other, site)| {
            let is_peer = other != read && self.doc.reads[other].object == object;
            Some((other, site.filter(|site| is_peer && set.is_some() && site.set == set)?))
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
        let model = self.run.model(self.doc, one.object);
        Some(agree(model, shown.get(one.value?), shown.get(other.value?)))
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
        let history = self.run.reads[read]?.after.history;
        let sites = |right| {
            let peers = self.peers(read).filter(move |(_, site)| site.right == Some(right));
            peers.filter(move |&(other, site)| {
                right
                    || site.after.history != history && self.reads_agree(read, other) == Some(true)
            })
        };
        let (kind, (names, mut events), verdict) = match sites(true).next() {
            Some(_) => (
                "right_replica",
                self.readers(sites(true).map(|p| p.1)),
                "read the right value on the same messages",
            ),
            None => (
                "all_wrong",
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
        let (Some(late), Some(early)) = (self.run.reads[read], self.run.reads[other]) else {
            return;
        };
        let (object, [first, second]) =
            (self.doc.reads[read].object, [early, late].map(|site| self.node(site.after.history)));
        let what = format!("{}{}", if digests { "digests" } else { "values" }, self.of(object));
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
        finding.related.push(self.site(early.at, format!("{first} reads this")));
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
    }

    /// Which of two disagreeing reads the reference, or failing that the other nodes, side with.
    fn sides(&self, read: ReadIx, other: ReadIx) -> Option<Point> {
        let sites = [self.run.reads[other]?, self.run.reads[read]?];
        if let [Some(true), Some(false)] | [Some(false), Some(true)] = sites.map(|site| site.right)
        {
            let right = sites.into_iter().find(|site| site.right == Some(true))?;
            let text = format!(
                "{} is right: its read is the reference state",
                self.node(right.after.history)
            );
            return Some(self.point("right_replica", text, &[right.at]));
        }
        let [one, two] = [other, read].map(|side| {
            let peers =
                self.peers(side).filter(|&(peer, _)| self.reads_agree(side, peer) == Some(true));
            self.readers(self.run.reads[side].into_iter().chain(peers.map(|(_, site)| site)))
        });
        let ((most, mut events), (fewer, others)) =
            if one.1.len() >= two.1.len() { (one, two) } else { (two, one) };
        let is_majority = events.len() > others.len();
        events.truncate(4);
        let text = format!(
            "{most} agree against {fewer}; without a reference that suggests, but does not prove, who is right"
        );
        is_majority.then(|| self.point("majority", text, &events))
    }

    /// `inserted on line 3 and delivered on line 9`, and those events.
    pub(super) fn arrival(&self, misread: &Misread, op: OpIx) -> (String, Vec<EventIx>) {
        let (sent, history) = (self.sent(op).at, misread.site.after.history);
        let delivery = self.op_delivery(history, op).unwrap_or(sent);
        let text = format!("{} applied {}", self.node(history), self.by(delivery));
        (text, if delivery == sent { vec![sent] } else { vec![sent, delivery] })
    }

    /// Adds one difference of a wrong read, traced to `op`.
    pub(super) fn blame(
        &self,
        point: Point,
        value: &[u8],
        op: Option<(OpIx, &str)>,
        finding: &mut Finding,
    ) {
        finding.explanation.push(Point { value: Some(brief(value)), ..point });
        finding.related.extend(op.map(|(op, label)| self.op_site(op, label)));
    }

    /// A merge after `undo` was applied, of a snapshot that holds `original` but not `undo`.
    pub(super) fn add_stale_merge(
        &self,
        misread: &Misread,
        original: OpIx,
        undo: OpIx,
        finding: &mut Finding,
    ) {
        let (network, history) = (&self.run.network, misread.site.after.history);
        let (Some(original), Some(undo)) = (self.message_with(original), self.message_with(undo))
        else {
            return;
        };
        let Some(undone) = self.delivery(history, undo) else { return };
        let events =
            self.run.events_of(self.doc, history).iter().skip_while(|event| event.at != undone);
        let events = Vec::from_iter(events.take_while(|event| event.at != misread.site.at));
        let merges = events.into_iter().rev().filter_map(|event| match event.step() {
            Step::Merge(snapshot) => {
                Some((event.at, snapshot, self.run.snapshot_prefix(snapshot)?))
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
                self.snapshot(snapshot)
            );
            finding.explanation.push(self.point("stale_merge", text, &[at]));
            finding.related.push(self.site(at, "merges a state from before the removal"));
            finding.help =
                "a merge must not bring back what the merging side has removed: compare \
                            what each side has seen, not only what it holds"
                    .into();
        }
    }

    /// A value that is read although its operation is not delivered, or does not exist.
    pub(super) fn add_unapplied(
        &self,
        misread: &Misread,
        value: &[u8],
        op: Option<OpIx>,
        finding: &mut Finding,
    ) {
        let (node, shown) = (self.node(misread.site.after.history), brief(value));
        let point = match op {
            Some(op) => {
                finding.help = "log a delivery before the reads that show it".into();
                let text = format!(
                    "{shown} is there, though {node} has not delivered {}",
                    self.op_on_line(op)
                );
                self.point("undelivered", text, &[self.sent(op).at])
            }
            None => self.point(
                "unexplained",
                format!("{shown} is there, though no operation puts it there"),
                &[],
            ),
        };
        self.blame(point, value, op.map(|op| (op, "not delivered yet")), finding);
    }
}
