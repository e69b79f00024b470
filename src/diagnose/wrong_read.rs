//! Explaining a read that the reference does not give.
//!
//! The datatype traces each difference to its operations. What holds for any datatype is added here
//! and in `guesses`.

use super::JudgedDoc;
use super::guesses::Recent;
use super::reads::Placed;
use crate::collections::HashSet;
use crate::datatype::{Evidence, LastMerge, Misread};
use crate::engine::ReadSite;
use crate::network::Prefix;
use crate::report::{Finding, Point, PointKind};
use crate::trace::{OpIx, Read, ReadIx, Step};

fn is_right(site: ReadSite, are_values: bool) -> bool {
    (if are_values { site.right_values } else { site.right }) == Some(true)
}

impl JudgedDoc<'_> {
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
        let recent = self.recent((read, site), shown, false);
        let (vouched, mut in_turn) = (recent.vouched(), None);
        let states = self.execution.states_after(self.doc, site.after, object).unwrap_or_default();
        let objects = &self.execution.references.objects(doc, &states);
        let (pointer, inner, part) = objects.innermost(object, shown);
        match self.execution.references.get(inner) {
            Some(reference) => {
                let (applied, vouched) =
                    (self.ops_in(site.after, inner), self.ops_in(vouched, inner).len());
                let whole = Misread::of_whole(
                    self,
                    objects,
                    (site.after.history, site.at),
                    inner,
                    part,
                    &applied,
                );
                let misread = Misread { root: object, pointer, vouched, ..whole };
                reference.wrong_read(&misread, states.of(inner), finding);
                in_turn = self.reversed_in_turn(&misread, states.of(inner));
                let unplaced = finding
                    .explanation
                    .iter_mut()
                    .filter(|point| point.pointer.is_none() && inner != object);
                unplaced.for_each(|point| point.pointer = Some(misread.pointer.clone()));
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
        if finding.diff.is_none() {
            let expected = objects.nearest(object, shown);
            finding.diff = Some(self.diff(object, [("reference", &expected), (&node, shown)]));
        }
        self.add_restart(site, recent.last_right.is_some(), finding);
        finding.explanation.push(self.since(site, recent.last_right, "correct read"));
        finding.explanation.extend(self.who_is_right(read));
        self.add_guesses(&recent, in_turn, finding);
        self.add_unchanged(read, &recent, finding);
        if finding.help.is_empty() {
            finding.help = "look at how the implementation applied the deliveries since its last \
                            correct read"
                .into();
        }
    }

    /// `shown` is the read's value, or else its `values`.
    pub(super) fn recent<'a>(
        &mut self,
        (read, site): Placed,
        shown: &'a [u8],
        are_values: bool,
    ) -> Recent<'a> {
        let mut earlier = self.earlier_reads(read, usize::MAX).map(|(_, site)| site);
        let last_right = earlier.find(|&site| is_right(site, are_values));
        drop(earlier);
        let vouched = Prefix { len: last_right.map_or(0, |site| site.after.len), ..site.after };
        let object = self.doc.reads[read].object;
        let start = self.execution.states_after(self.doc, vouched, object).unwrap_or_default();
        let messages = self.execution.network.log_from(site.after, vouched.len);
        Recent { read: site, object, shown, are_values, last_right, start, messages }
    }

    /// Names what has happened since a correct read on the same messages, if there was one.
    pub(super) fn add_unchanged(&self, read: ReadIx, recent: &Recent, finding: &mut Finding) {
        let (site, is_right) =
            (recent.read, |&(_, site): &Placed| is_right(site, recent.are_values));
        let on_same_messages = |(_, earlier): &Placed| earlier.after.len == site.after.len;
        let unchanged = self.trail((read, site)).take_while(on_same_messages).find(is_right);
        if let Some((_, right)) = unchanged {
            let help = self.add_change(right, site, finding);
            let says_more = |point: &Point| {
                use PointKind::{BeforeMerge, OnlySnapshot, Repeated, StaleMerge};
                matches!(point.kind, BeforeMerge | OnlySnapshot | Repeated | StaleMerge)
            };
            if let Some(help) = help.filter(|_| !finding.explanation.iter().any(says_more)) {
                finding.help = help.into();
            }
        }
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

    fn who_is_right(&self, read: ReadIx) -> Option<Point> {
        let history = self.execution.reads[read]?.after.history;
        let (mut right, mut wrong) = (Vec::new(), Vec::new());
        for (other, site) in self.peers(read) {
            match site.right {
                Some(true) => right.push(site),
                Some(false) if site.after.history != history => wrong.push((other, site)),
                _ => {}
            }
        }
        let alike = wrong.into_iter().filter(|peer| self.reads_agree(read, peer.0) == Some(true));
        let (kind, (names, mut events), verdict) = match right.is_empty() {
            false => (
                PointKind::RightReplica,
                self.readers(right.into_iter()),
                "read the right value on the same messages",
            ),
            true => (
                PointKind::AllWrong,
                self.readers(alike.map(|(_, site)| site)),
                "read the same wrong value on the same messages, so comparing replicas would not show it",
            ),
        };
        events.truncate(4);
        (!events.is_empty()).then(|| self.point(kind, format!("{names} {verdict}"), &events))
    }

    pub(super) fn find_last_merge(&self, misread: &Misread) -> Option<LastMerge> {
        let (network, history) = (&self.execution.network, misread.history);
        network.histories[history].merges.first()?;
        let is_uncleared = |step| match step {
            Step::Read(read) if self.doc.reads[read].object == misread.root => {
                self.execution.reads[read].is_none_or(|site| site.right != Some(true))
            }
            _ => true,
        };
        let events = self.events_before(history, misread.at).iter().rev();
        let mut events = events.take_while(|event| is_uncleared(event.step()));
        let at = events.find(|event| matches!(event.step(), Step::Merge(_)))?.at;
        let merge = network.histories[history].merges.iter().rfind(|merge| merge.at == at)?;
        let held = self.ops_in(self.snapshot_merged(at)?, misread.object);
        let had = self.ops_in(Prefix { history, len: merge.positions.start }, misread.object);
        let had = HashSet::from_iter(had.iter().copied());
        let (known, new) = held.iter().partition(|&op| had.contains(op));
        Some(LastMerge { at, known, new })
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
        let events = self.events_before(history, misread.at).iter().rev();
        let merges =
            events.take_while(|event| event.at != undone).filter_map(|event| match event.step() {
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
