//! Some events and operations of a document, and writing them as a trace.

use std::cell::RefCell;

use crate::collections::{HashMap, HashSet, Sort};

use crate::trace::*;

/// A way to make an excerpt, put off because the next may never be needed.
pub(super) type Start<'a> = Box<dyn FnOnce() -> Excerpt<'a> + 'a>;

#[derive(Clone)]
pub(super) struct Excerpt<'a> {
    pub doc: &'a Doc,
    /// In the order of writing.
    pub events: Vec<(NodeIx, Event)>,
    pub dropped_ops: HashSet<OpIx>,
    /// The event at which the finding must stay.
    pub target: Option<EventIx>,
    /// What refers to something that is left out is rewritten, so that it stays valid.
    pub mends: bool,
    /// Reads show only this part of their value, such as one member of a set.
    pub only_part: Option<Vec<u8>>,
    /// The one read shows this in place of its value.
    pub only_value: Option<Vec<u8>>,
}

impl<'a> Excerpt<'a> {
    pub fn whole(doc: &'a Doc) -> Self {
        Self::of(doc, None, |_, _, _| true)
    }

    /// The events that `keep` accepts by node, index and content.
    pub fn of(
        doc: &'a Doc,
        target: Option<EventIx>,
        keep: impl Fn(NodeIx, usize, Event) -> bool,
    ) -> Self {
        let mut placed = Vec::new();
        for (node, log) in doc.logs.iter() {
            let kept =
                log.events.iter().enumerate().filter(|&(index, &event)| keep(node, index, event));
            let kept = Vec::from_iter(kept.map(|(_, &event)| event));
            // Under `seq` a node's events keep their own order, in the places that they had.
            let mut places = Vec::from_iter(kept.iter().map(|event| event.at));
            places.order();
            placed
                .extend(places.into_iter().zip(kept).map(|(place, event)| (place, (node, event))));
        }
        placed.order_by_key(|&(place, _)| place);
        let events = Vec::from_iter(placed.into_iter().map(|(_, event)| event));
        Self {
            doc,
            events,
            dropped_ops: HashSet::default(),
            target,
            mends: false,
            only_part: None,
            only_value: None,
        }
    }

    /// The trace, and the numbers of the events that the target has become.
    pub fn write(&self, header: &str, spelling: &dyn Spelling) -> (String, Vec<usize>) {
        let sends = self.events.iter().filter_map(|(_, event)| match event.step() {
            Step::Broadcast(send) => Some(send),
            _ => None,
        });
        let kept = Kept { excerpt: self, sends: sends.collect(), stand_ins: RefCell::default() };
        let (mut text, mut target) = (format!("{header}\n"), Vec::new());
        let lines = self.events.chunk_by(|(_, one), (_, next)| {
            one.at == next.at && matches!(next.step(), Step::Error(_))
        });
        for (written, line) in lines.enumerate() {
            let (node, event) = line[0];
            let error = line.iter().skip(1).find_map(|(_, event)| {
                let Step::Error(text) = event.step() else { return None };
                Some(text)
            });
            text += &self.doc.write_step(node, (event.step(), error), spelling, &kept);
            text.push('\n');
            target.extend((Some(event.at) == self.target).then_some(written));
        }
        (text, target)
    }
}

struct Kept<'a> {
    excerpt: &'a Excerpt<'a>,
    sends: HashSet<SendIx>,
    stand_ins: RefCell<HashMap<(ObjectIx, SlotIx), Option<SlotIx>>>,
}

impl Kept<'_> {
    /// The operation that creates an element or tag, if the excerpt leaves it out.
    fn lost_creator(&self, object: ObjectIx, slot: SlotIx) -> Option<OpIx> {
        let Excerpt { doc, dropped_ops, mends, .. } = self.excerpt;
        let creator = doc.objects[object].slots[slot].creator.filter(|_| *mends)?;
        (dropped_ops.contains(&creator) || !self.sends.contains(&doc.send_with(creator)))
            .then_some(creator)
    }
}

impl Selection for Kept<'_> {
    fn has_op(&self, op: OpIx) -> bool {
        let Op { object, action } = self.excerpt.doc.ops[op];
        let is_idle =
            action.target().is_some_and(|target| self.lost_creator(object, target).is_some());
        !is_idle && !self.excerpt.dropped_ops.contains(&op)
    }

    /// An element's nearest ancestor that is kept.
    fn stand_in(&self, object: ObjectIx, slot: SlotIx) -> Option<SlotIx> {
        let (mut known, mut passed, mut next) =
            (self.stand_ins.borrow_mut(), Vec::new(), Some(slot));
        while let Some((slot, creator)) =
            next.and_then(|slot| Some((slot, self.lost_creator(object, slot)?)))
        {
            // Entered before it is known, so that anchors which go round in a circle end.
            if let Some(found) = known.insert((object, slot), None) {
                passed.push(slot);
                next = found;
                break;
            }
            passed.push(slot);
            next = self.excerpt.doc.ops[creator].action.anchor();
        }
        known.extend(passed.into_iter().map(|slot| ((object, slot), next)));
        next
    }

    fn has_dep(&self, dep: IdIx) -> bool {
        !self.excerpt.mends
            || self.excerpt.doc.send_of(dep).is_none_or(|send| self.sends.contains(&send))
    }

    fn has_edits(&self) -> bool {
        !self.excerpt.mends
    }

    fn narrowed(&self, object: ObjectIx, value: &[u8]) -> Option<Vec<u8>> {
        if self.excerpt.only_value.is_some() {
            return self.excerpt.only_value.clone();
        }
        let (part, datatype) =
            (self.excerpt.only_part.as_deref()?, self.excerpt.doc.objects[object].datatype?);
        datatype.definition().reads.parts()?.restricted(value, &|shown| shown == part)
    }
}
