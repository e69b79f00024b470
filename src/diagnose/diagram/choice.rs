//! Which events a diagram shows: the witness first, then as much around it as there is room for.

use std::collections::{BTreeMap, BTreeSet};

use super::timeline::{Spot, Timeline};
use crate::collections::Sort;
use crate::diagnose::JudgedDoc;
use crate::engine::{ViolationKind, source};
use crate::report::diagram::Role;
use crate::report::{Finding, Site};
use crate::trace::{Doc, EventIx, NodeIx};

/// A finding in a document of at most this many events is shown with all of them.
const TINY: usize = 24;
/// A document of at most this many events and nodes can be drawn whole.
const SMALL: (usize, usize) = (400, 24);
/// The most lanes for a witness, and for the events around it.
const WITNESS_LANES: usize = 10;
const CONTEXT_LANES: usize = 5;
/// How many events away on a lane still count as near.
const NEAR: u32 = 5;
/// How much is drawn of the end of a large document.
const END_LANES: usize = 8;
const END_EVENTS: usize = 80;

#[derive(Default)]
pub(super) struct Choice {
    /// Each event's role, and what the finding says of it.
    pub spots: BTreeMap<Spot, (Role, String)>,
    pub nodes: BTreeSet<NodeIx>,
}

pub(super) fn event_count(doc: &Doc) -> usize {
    doc.logs.values().map(|log| log.events.len()).sum()
}

pub(super) fn is_small(doc: &Doc) -> bool {
    doc.logs.len() <= SMALL.1 && event_count(doc) <= SMALL.0
}

impl Choice {
    /// About `most` events that explain `finding`.
    pub fn around(judged: &JudgedDoc, timeline: &Timeline, finding: &Finding, most: usize) -> Self {
        let (doc, mut choice) = (judged.doc, Self::default());
        let mut witness = Vec::new();
        for (event, role, remark) in evidence(judged, finding) {
            let Some(spot) = timeline.find(doc, event) else { continue };
            if choice.spots.len() < most && choice.add(spot, WITNESS_LANES) {
                choice.spots.insert(spot, (role, remark));
                witness.push(spot);
            }
        }
        if event_count(doc) <= TINY.min(most) && doc.logs.len() <= WITNESS_LANES {
            choice.add_all(doc);
            return choice;
        }
        let sources = witness.iter().filter_map(|&spot| timeline.source(doc, spot));
        for source in sources.take(most / 2) {
            choice.add(source, WITNESS_LANES);
        }
        // Nearest first, and the past before the future.
        let remarked = witness.iter().filter(|spot| !choice.spots[spot].1.is_empty());
        let remarked = Vec::from_iter(remarked.copied());
        let near = [-1, 1, -2]
            .into_iter()
            .flat_map(|steps| remarked.iter().filter_map(move |spot| spot.moved(doc, steps)));
        let lead_up = (3..6).filter_map(|steps| witness.first()?.moved(doc, -steps));
        choice.add_with_sources(doc, timeline, near.chain(lead_up), most, CONTEXT_LANES);
        choice.close_gaps(most);
        choice
    }

    /// All of a small document, or the end of a large one, with the faults of `findings` marked.
    pub fn overview(judged: &JudgedDoc, timeline: &Timeline, findings: &[&mut Finding]) -> Self {
        let (doc, mut choice) = (judged.doc, Self::default());
        if is_small(doc) {
            choice.add_all(doc);
        } else {
            let ends = doc.logs.iter().filter_map(|(node, log)| {
                Some(Spot { node, index: log.events.len().checked_sub(1)? as u32 })
            });
            let mut ends = Vec::from_iter(ends);
            ends.order_by_key(|&end| std::cmp::Reverse(timeline.rank(end)));
            ends.truncate(END_LANES);
            choice.nodes.extend(ends.iter().map(|end| end.node));
            let latest = (0..END_EVENTS as i32)
                .flat_map(|steps| ends.iter().filter_map(move |end| end.moved(doc, -steps)));
            choice.add_with_sources(doc, timeline, latest, END_EVENTS, END_LANES);
        }
        for finding in findings {
            let spot = finding.site.event.and_then(|event| timeline.find(doc, event));
            if let Some(chosen) = spot.and_then(|spot| choice.spots.get_mut(&spot)) {
                *chosen = (Role::Fault, finding.rule.name().into());
            }
        }
        choice
    }

    /// Tells whether the event is new and has a lane, of which there may be `most_lanes`.
    fn add(&mut self, spot: Spot, most_lanes: usize) -> bool {
        let has_lane = self.nodes.len() < most_lanes || self.nodes.contains(&spot.node);
        let is_added = has_lane && !self.spots.contains_key(&spot);
        if is_added {
            self.nodes.insert(spot.node);
            self.spots.insert(spot, (Role::Context, String::new()));
        }
        is_added
    }

    fn add_all(&mut self, doc: &Doc) {
        for (node, log) in doc.logs.iter() {
            self.nodes.insert(node);
            for index in 0..log.events.len() as u32 {
                self.add(Spot { node, index }, usize::MAX);
            }
        }
    }

    fn add_with_sources(
        &mut self,
        doc: &Doc,
        timeline: &Timeline,
        spots: impl Iterator<Item = Spot>,
        most: usize,
        most_lanes: usize,
    ) {
        for spot in spots {
            if self.spots.len() >= most {
                return;
            }
            self.add(spot, most_lanes);
            // A source far from all else on its lane would add a long arrow and explain nothing.
            let source = timeline.source(doc, spot).filter(|&source| {
                let at = |index| Spot { index, ..source };
                let near = at(source.index.saturating_sub(NEAR))..at(source.index + NEAR);
                !self.nodes.contains(&source.node) || self.spots.range(near).next().is_some()
            });
            source.map(|source| self.add(source, most_lanes));
        }
    }

    /// An event takes no more room than saying that one is left out.
    fn close_gaps(&mut self, most: usize) {
        let chosen = Vec::from_iter(self.spots.keys().copied());
        for pair in chosen.windows(2) {
            let is_single = pair[0].node == pair[1].node && pair[0].index + 2 == pair[1].index;
            if is_single && self.spots.len() < most {
                self.add(Spot { index: pair[0].index + 1, ..pair[0] }, 0);
            }
        }
    }
}

/// The events that a finding names, the most telling first.
fn evidence(judged: &JudgedDoc, finding: &Finding) -> Vec<(EventIx, Role, String)> {
    let labelled = |site: &Site, role| Some((site.event?, role, site.label.clone()));
    let mut events = Vec::from_iter(labelled(&finding.site, Role::Fault));
    events.extend(finding.related.iter().filter_map(|site| labelled(site, Role::Witness)));
    let cited = finding.explanation.iter().flat_map(|point| &point.events);
    let cited = cited.chain(finding.folded.iter().map(|folded| &folded.first));
    let unlabelled =
        chain(judged, finding).into_iter().chain(cited.filter_map(|cited| cited.event));
    events.extend(unlabelled.map(|event| (event, Role::Witness, String::new())));
    events
}

/// The events along a finding's chain of ≺, of which it quotes only the first few.
fn chain(judged: &JudgedDoc, finding: &Finding) -> Vec<EventIx> {
    let kind = finding.origin.and_then(|(_, index)| Some(&judged.violations.get(index)?.kind));
    if let Some(ViolationKind::Cycle { waits }) = kind {
        let sent = |awaited| source(judged.doc, awaited).map(|(_, at)| at);
        let ends = waits.iter().flat_map(|wait| [Some(wait.at), sent(wait.awaited)]);
        return Vec::from_iter(ends.flatten().take(2 * WITNESS_LANES));
    }
    let pair = kind.and_then(ViolationKind::ordered_pair).filter(|_| finding.chain.len() > 1);
    let Some((earlier, later)) = pair else { return Vec::new() };
    let links = judged.execution.network.chain(earlier, later).unwrap_or_default();
    Vec::from_iter(judged.chain(&links).1.iter().filter_map(|site| site.event))
}
