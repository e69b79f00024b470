//! Cutting a wrong read down to the few elements that its finding is about.

use std::collections::VecDeque;
use std::ops::Range;

use super::explain::rivals;
use super::reference::{Rga, State};
use crate::collections::{HashMap, HashSet, common_ends};
use crate::datatype::Projection;
use crate::datatype::sequence::Sides;
use crate::trace::{Doc, OpIx, SlotIx};

/// How many items of a stretch that is missing, or of one that is extra, are kept.
const MAX_MISSING: usize = 2;
const MAX_EXTRA: usize = 8;

/// For each item of a read, the item of the reference that it is taken for.
type Sources = Vec<Option<usize>>;

impl Rga {
    pub(super) fn project(
        &self,
        doc: &Doc,
        state: &State,
        shown: &[u8],
        named: &[OpIx],
    ) -> Option<Projection> {
        let object = Some(self.object).filter(|&own| doc.objects[own].children.is_empty())?;
        let sides = Sides::new(shown, self.elements(doc, state))?;
        let named = named.iter().map(|&op| doc.ops[op]).filter(|op| op.object == object);
        let mut kept =
            Vec::from_iter(named.filter_map(|op| op.action.creates().or(op.action.target())));
        let (sources, extra) = if let Some((first, second)) = sides.swapped() {
            let pair = [first, second].map(|at| sides.slots[at]);
            kept.extend(
                pair.into_iter().chain(rivals(doc, object, pair).ok().into_iter().flatten()),
            );
            (permuted(&sides, second)?, 0..0)
        } else {
            let differences = sides.differences(true);
            let (missing, extra) = differences.first()?.clone();
            let neighbours =
                [missing.start.checked_sub(1), Some(missing.end)].into_iter().flatten();
            kept.extend(
                neighbours.filter(|_| !extra.is_empty()).filter_map(|at| sides.slots.get(at)),
            );
            kept.extend(sides.slots[missing].iter().take(MAX_MISSING));
            (aligned(&sides, &differences)?, extra.start..extra.end.min(extra.start + MAX_EXTRA))
        };
        // A fault often lies in how an anchor is found.
        let anchor = |&slot: &SlotIx| doc.ops[doc.creator(object, slot)?].action.anchor();
        let elements =
            HashSet::from_iter(kept.iter().filter_map(anchor).chain(kept.iter().copied()));

        let is_kept = |at: usize| elements.contains(&sides.slots[at]);
        let expected = (0..sides.expected.len()).filter(|&at| is_kept(at));
        let shown =
            (0..sides.shown.len()).filter(|&at| sources[at].map_or(extra.contains(&at), is_kept));
        Some(Projection {
            expected: sides.read(expected.map(|at| sides.expected[at]))?,
            shown: sides.read(shown.map(|at| sides.shown[at]))?,
            elements,
        })
    }
}

/// The sources of a read that has the right items in a wrong order, the first of them from `moved`.
fn permuted(sides: &Sides, moved: usize) -> Option<Sources> {
    let (start, end) = common_ends(&sides.expected, &sides.shown);
    let (middle, mut places) =
        (start..sides.shown.len() - end, HashMap::<_, VecDeque<_>>::default());
    middle.clone().for_each(|at| places.entry(&sides.expected[at]).or_default().push_back(at));
    let mut sources = Vec::from_iter((0..sides.shown.len()).map(Some));
    let (mut next, mut taken) = (moved, HashSet::default());
    for at in middle.clone() {
        // Items move in runs, so the one after the last is the likeliest.
        let item = &sides.shown[at];
        let goes_on = middle.contains(&next) && sides.expected[next] == *item && taken.insert(next);
        if !goes_on {
            let places = places.get_mut(item)?;
            next = std::iter::from_fn(|| places.pop_front()).find(|&place| taken.insert(place))?;
        }
        sources[at] = Some(next);
        next += 1;
    }
    Some(sources)
}

/// The sources of a read that equals the reference outside `differences`, if those are all.
fn aligned(sides: &Sides, differences: &[(Range<usize>, Range<usize>)]) -> Option<Sources> {
    let (mut sources, mut next) = (Sources::new(), 0);
    for (missing, extra) in differences {
        // An empty range may stand anywhere.
        let equal = match extra.is_empty() {
            true => next..missing.start,
            false => next..next + extra.start.checked_sub(sources.len())?,
        };
        next = equal.end + missing.len();
        sources.extend(equal.map(Some).chain(extra.clone().map(|_| None)));
    }
    sources.extend((next..sides.expected.len()).map(Some));
    let fits = |(source, item): (&Option<usize>, _)| {
        source.is_none_or(|at| sides.expected.get(at) == Some(item))
    };
    (sources.len() == sides.shown.len() && sources.iter().zip(&sides.shown).all(fits))
        .then_some(sources)
}
