//! Explaining two reads on the same messages that differ.

use super::JudgedDoc;
use super::reads::Placed;
use crate::datatype::Evidence;
use crate::engine::ReadSite;
use crate::report::{Finding, Focus, Point, PointKind};
use crate::text::count;
use crate::trace::ReadIx;

impl JudgedDoc<'_> {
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
        let (object, [first, second]) = (self.doc.reads[read].object, self.told_apart(early, late));
        let what = format!("{}{}", if digests { "digests" } else { "values" }, self.doc.of(object));
        let (node, messages) = (self.node(late.after.history), count(late.after.len, "message"));
        let is_one_history = early.after.history == late.after.history;
        // In a window, messages about other objects may lie between the two reads.
        let is_apart = early.after.len != late.after.len;
        let message = match self.is_one_node(early, late) {
            _ if is_apart => {
                format!("{node} read two different {what} with no operation on it in between")
            }
            _ if is_one_history => {
                format!("{node} read two different {what} with no new message in between")
            }
            true => format!(
                "{node} read different {what} before and after its restart, on the same {messages}"
            ),
            false => format!(
                "{first} and {second} delivered the same {messages} but read different {what}"
            ),
        };
        finding.say(message, format!("{second} reads this"), "");
        finding.site.focus = Focus::Field(if digests { "digest" } else { "value" });
        finding.related.push(self.site(early.at, &format!("{first} reads this")));
        finding.related[0].focus = finding.site.focus;
        let values = [(&*first, self.shown(other, digests)), (&*second, self.shown(read, digests))];
        finding.diff = Some(self.diff(object, values));

        let are_right = early.right == Some(true) && late.right == Some(true) && !digests;
        if are_right && self.add_clash([early.after, late.after], object, finding) {
            finding.help = "operations that do not commute were applied in different orders".into();
            return;
        }
        let pair = [(other, early), (read, late)];
        finding.explanation.extend(self.sides(read, other).filter(|_| !are_right));
        for (read, site) in pair.into_iter().skip(usize::from(is_one_history)) {
            let last = self.last_confirmed(read);
            finding.explanation.push(self.since(site, last, "read in agreement"));
        }
        if !digests {
            finding.explanation.extend(self.places(object, values));
        }
        if is_apart {
            finding.help = "the value changed without an operation on it: log every change, and \
                            check the `object` of the operations in between"
                .into();
            return;
        }
        self.add_cause(pair, digests, finding);
        if digests && self.values_agree(read, other) == Some(true) {
            let text = "their values agree, and only their digests differ".into();
            finding.explanation.push(self.point(PointKind::Recording, text, &[]));
            finding.help = "the digest covers more than the value: hash only what equal states \
                            share, in one spelling"
                .into();
        }
    }

    pub(super) fn is_one_node(&self, one: ReadSite, other: ReadSite) -> bool {
        let histories = &self.execution.network.histories;
        histories[one.after.history].node == histories[other.after.history].node
    }

    /// Names for the makers of two reads that differ even if one node made both.
    pub(super) fn told_apart(&self, one: ReadSite, other: ReadSite) -> [String; 2] {
        [(one, other), (other, one)].map(|(own, other)| {
            let node = self.node(own.after.history);
            match own.after.history.cmp(&other.after.history) {
                _ if !self.is_one_node(own, other) => node,
                std::cmp::Ordering::Less => format!("{node} before its restart"),
                std::cmp::Ordering::Greater => format!("{node} after its restart"),
                std::cmp::Ordering::Equal => format!("{node} on {}", self.line(own.at)),
            }
        })
    }

    /// The latest earlier read with which a read of another history agrees.
    fn last_confirmed(&self, read: ReadIx) -> Option<ReadSite> {
        let is_confirmed = |&(earlier, site): &Placed| {
            let peers = self.peers(earlier);
            let mut others = peers.filter(|(_, peer)| peer.after.history != site.after.history);
            others.any(|(peer, _)| self.reads_agree(earlier, peer) == Some(true))
        };
        self.earlier_reads(read, usize::MAX).take(1000).find(is_confirmed).map(|(_, site)| site)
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
}
