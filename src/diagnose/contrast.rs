//! What sets two histories apart that have the same messages and yet read differently.
//!
//! Without a reference, the cause can only lie in how each came by the messages since the two last
//! agreed: in which order, by which merges, and which of them it wrote itself.

use super::JudgedDoc;
use super::reads::Placed;
use crate::collections::{HashMap, HashSet};
use crate::engine::ReadSite;
use crate::network::{Merged, MsgIx, Prefix};
use crate::trace::{Op, ReadIx};

/// How many pairs in opposite orders are looked for.
pub(super) const MAX_SWAPS: usize = 64;
/// How many other histories with each of the two values are looked at.
const MAX_WITNESSES: usize = 4;
/// How many of a witness's last deliveries are looked at.
const WITNESS_REACH: u32 = 4096;

pub(super) struct Contrast {
    pub reads: [Placed; 2],
    /// The last reads that agree, of the states that the two grew from.
    pub agreed: Option<[Placed; 2]>,
    /// How many messages each has delivered since.
    pub since: u32,
    /// How many of those can change what differs. The rest are left out.
    pub relevant: u32,
    /// Pairs that the first history applied in this order, and the second in the other.
    pub swaps: Vec<[MsgIx; 2]>,
    /// There may be more such pairs.
    pub has_more_swaps: bool,
    pub merges: [Vec<Merged>; 2],
    /// The messages that each wrote and the other received, apart from those in `swaps`.
    pub written: [Vec<MsgIx>; 2],
}

impl Contrast {
    pub fn sites(&self) -> [ReadSite; 2] {
        self.reads.map(|(_, site)| site)
    }

    pub fn merge_count(&self) -> usize {
        self.merges.iter().map(Vec::len).sum()
    }

    pub fn written_count(&self) -> usize {
        self.written.iter().map(Vec::len).sum()
    }

    /// How many things might be the cause. Between equals, one order for both says more.
    fn doubt(&self) -> (bool, usize, usize) {
        let suspects = self.swaps.len() + self.merge_count() + self.written_count();
        (self.since > 0, suspects, self.swaps.len())
    }
}

impl JudgedDoc<'_> {
    /// The contrast of two reads, or of two that show the same values if that leaves less doubt.
    pub(super) fn clearest_contrast(&self, reads: [Placed; 2], digests: bool) -> Contrast {
        let own = self.contrast_of(reads, digests);
        if own.since > 16 * WITNESS_REACH {
            return own;
        }
        let stand_ins = [0, 1].into_iter().flat_map(|side| {
            self.witnesses(reads, side, digests).map(move |witness| {
                let mut pair = reads;
                pair[side] = witness;
                self.contrast_of(pair, digests)
            })
        });
        stand_ins.fold(own, |best, next| if next.doubt() < best.doubt() { next } else { best })
    }

    /// Reads of other histories, on the same messages, that agree with `reads[side]`.
    fn witnesses(
        &self,
        reads: [Placed; 2],
        side: usize,
        digests: bool,
    ) -> impl Iterator<Item = Placed> {
        let mut met = HashSet::from_iter(reads.map(|(_, site)| site.after.history));
        let (read, _) = reads[side];
        let alike = self.peers(read).take(1000).filter(move |&(peer, site)| {
            self.agree_in(digests, read, peer) && met.insert(site.after.history)
        });
        alike.take(MAX_WITNESSES)
    }

    /// Whether two reads have equal digests, or else equal values.
    pub(super) fn agree_in(&self, digests: bool, one: ReadIx, other: ReadIx) -> bool {
        match digests {
            true => {
                self.doc.reads[one].digest.is_some()
                    && self.shown(one, true) == self.shown(other, true)
            }
            false => self.values_agree(one, other) == Some(true),
        }
    }

    fn contrast_of(&self, reads: [Placed; 2], digests: bool) -> Contrast {
        let network = &self.execution.network;
        let agreed = self.last_reads_in_agreement(reads, digests);
        let from = agreed.map_or(0, |[(_, site), _]| site.after.len);
        let prefixes = reads.map(|(_, site)| site.after);
        let is_relevant = self.relevance(reads, digests);
        let logs = prefixes.map(|prefix| {
            let log = (from..).zip(network.log_from(prefix, from));
            let log = log.filter(|&(_, message)| is_relevant(message));
            let history = &network.histories[prefix.history];
            Vec::from_iter(log.map(|(at, message)| (message, history.merge_at(at).map(|m| m.at))))
        });
        let (swaps, has_more_swaps) = swaps(&logs[0], &logs[1]);
        let swapped = HashSet::from_iter(swaps.iter().flatten().copied());
        let written = [0, 1].map(|side| {
            let is_own = |&message: &MsgIx| {
                network.messages[message].origin == Some(prefixes[side].history)
                    && !swapped.contains(&message)
            };
            Vec::from_iter(logs[side].iter().map(|&(message, _)| message).filter(is_own))
        });
        let merges = [0, 1].map(|side| {
            self.merges_between(agreed.map(|agreed| agreed[side].1), reads[side].1).to_vec()
        });
        let (since, relevant) = (prefixes[0].len - from, logs[0].len() as u32);
        Contrast { reads, agreed, since, relevant, swaps, has_more_swaps, merges, written }
    }

    /// Tells whether a message can change the parts in which two reads differ.
    fn relevance(&self, reads: [Placed; 2], digests: bool) -> impl Fn(MsgIx) -> bool {
        let (doc, object) = (self.doc, self.doc.reads[reads[0].0].object);
        // A digest may depend on any operation, and so may a read without a reference.
        let is_anything = digests || !self.execution.interprets();
        let parts = doc.objects[object].datatype.and_then(|own| own.definition().reads.parts());
        let [one, other] = reads.map(|(read, _)| self.shown(read, false));
        let differing = parts.and_then(|parts| parts.differing(one, other)).map(HashSet::from_iter);
        move |message| {
            let is_elsewhere = |op: &Op| {
                let part = parts
                    .and_then(|parts| parts.part_of(op.action))
                    .filter(|_| op.object == object);
                part.zip(differing.as_ref())
                    .is_some_and(|(part, all)| !all.contains(doc.values.get(part)))
            };
            let ops = &doc.ops[self.execution.ops_of(doc, message)];
            is_anything
                || ops.is_empty() && doc.is_anonymous(self.execution.network.messages[message].id)
                || self.touches(message, object) && !ops.iter().all(is_elsewhere)
        }
    }

    fn last_reads_in_agreement(&self, reads: [Placed; 2], digests: bool) -> Option<[Placed; 2]> {
        if reads[0].1.after.history == reads[1].1.after.history {
            // Under `seq`, the earlier in the input may be the later in the history.
            let first = reads.into_iter().min_by_key(|(_, site)| self.doc.find_event(site.at))?;
            return Some([first; 2]);
        }
        let mut ours = HashMap::<_, Vec<Placed>>::default();
        for placed in self.trail(reads[0]) {
            ours.entry(placed.1.set).or_default().push(placed);
        }
        let pairs = self.trail(reads[1]).filter(|(_, site)| site.set.is_some()).flat_map(|other| {
            ours.get(&other.1.set).into_iter().flatten().take(4).map(move |&one| [one, other])
        });
        pairs.take(256).find(|&[(one, _), (other, _)]| self.agree_in(digests, one, other))
    }

    /// The merges that the history of the read `end` made before it, and after the read `start`.
    pub(super) fn merges_between(&self, start: Option<ReadSite>, end: ReadSite) -> &[Merged] {
        let merges = &self.execution.network.histories[end.after.history].merges;
        let before = |site: ReadSite| {
            merges.partition_point(|merge| match merge.positions.is_empty() {
                true => (merge.positions.end, merge.at) < (site.after.len, site.at),
                false => merge.positions.end <= site.after.len,
            })
        };
        let start = start.filter(|start| start.after.history == end.after.history);
        merges.get(start.map_or(0, before)..before(end)).unwrap_or_default()
    }

    /// The swaps whose order goes with the value at every other history that shows one of the two.
    pub(super) fn telling_swaps(&self, contrast: &Contrast, digests: bool) -> Vec<[MsgIx; 2]> {
        let mut swaps = contrast.swaps.clone();
        for side in 0..2 {
            for (_, site) in self.witnesses(contrast.reads, side, digests) {
                let from = site.after.len.saturating_sub(WITNESS_REACH);
                let log = self.execution.network.log_from(site.after, from);
                let places = HashMap::from_iter(log.into_iter().zip(0..));
                swaps.retain(|pair| places.get(&pair[side]) <= places.get(&pair[1 - side]));
            }
        }
        swaps
    }

    /// Whether the two histories had delivered in one order all that came before they agreed.
    pub(super) fn began_alike(&self, contrast: &Contrast) -> bool {
        let [one, other] = contrast.sites().map(|site| {
            self.execution
                .network
                .log(Prefix { len: site.after.len - contrast.since, ..site.after })
        });
        one.eq(other)
    }
}

/// The pairs that two logs of the same items have in opposite orders, and whether there may be more.
/// Items in one group arrived together, and so in no order.
fn swaps<T: Copy + PartialEq, G: Copy + PartialEq>(
    ours: &[(T, Option<G>)],
    theirs: &[(T, Option<G>)],
) -> (Vec<[T; 2]>, bool) {
    let (mut found, mut theirs, mut effort) = (Vec::new(), theirs.iter().copied(), 0);
    // What they have had and we have not, as we walk along our log.
    let mut ahead: Vec<(T, Option<G>)> = Vec::new();
    for (at, &(item, our_group)) in ours.iter().enumerate() {
        let mut place = ahead.iter().position(|&(held, _)| held == item);
        while let (None, Some(next)) = (place, place.is_none().then(|| theirs.next()).flatten()) {
            place = (next.0 == item).then_some(ahead.len());
            ahead.push(next);
        }
        let Some(place) = place else { return (found, true) };
        let (_, their_group) = ahead.remove(place);
        for &(passed, group) in &ahead[..place] {
            let batch =
                ours[at..].iter().take_while(|next| next.1.is_some() && next.1 == our_group);
            let is_together = group.is_some() && group == their_group
                || batch.inspect(|_| effort += 1).any(|next| next.0 == passed);
            effort += 1;
            if found.len() == MAX_SWAPS || effort > 1 << 16 {
                return (found, true);
            }
            found.extend((!is_together).then_some([item, passed]));
        }
    }
    (found, false)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Capitals arrive together.
    fn swapped(ours: &str, theirs: &str) -> Vec<String> {
        let [ours, theirs] = [ours, theirs].map(|log| {
            let items = log.chars();
            Vec::from_iter(items.map(|c| (c.to_ascii_lowercase(), c.is_uppercase().then_some(()))))
        });
        Vec::from_iter(swaps(&ours, &theirs).0.into_iter().map(String::from_iter))
    }

    #[test]
    fn every_pair_in_opposite_orders_is_found_once() {
        assert_eq!(swapped("abcd", "abcd"), [""; 0]);
        assert_eq!(swapped("abcd", "acbd"), ["bc"]);
        assert_eq!(swapped("abcd", "bcda"), ["ab", "ac", "ad"]);
        assert_eq!(swapped("abc", "cba"), ["ac", "ab", "bc"]);
    }

    #[test]
    fn what_arrives_together_has_no_order() {
        assert_eq!(swapped("ABc", "cba"), ["ac", "bc"]);
        assert_eq!(swapped("abc", "CBa"), ["ac", "ab"]);
    }
}
