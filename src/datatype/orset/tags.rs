//! The live tags of one value of an ORSet.

use std::borrow::Cow;
use std::rc::Rc;

use smallvec::SmallVec;

use crate::collections::Bits;
use crate::trace::SlotIx;

const FEW: usize = 32;

#[derive(Clone)]
pub(super) enum Tags {
    /// Sorted.
    Few(SmallVec<[SlotIx; 4]>),
    /// A value that is added again and again must still be cheap to clone for a node that joins.
    Many(Rc<Bits<SlotIx>>),
}

impl Default for Tags {
    fn default() -> Self {
        Self::Few(SmallVec::new())
    }
}

impl Tags {
    #[inline]
    pub fn len(&self) -> usize {
        match self {
            Self::Few(tags) => tags.len(),
            Self::Many(tags) => tags.len(),
        }
    }

    /// Whether a remove took this very set, as it does at its sender.
    pub fn is_all(&self, taken: Taken) -> bool {
        matches!((self, taken), (Self::Many(own), Taken::Many(taken)) if Rc::ptr_eq(own, taken))
    }

    /// The least tags, up to `most` of them.
    pub fn first(&self, most: usize) -> SmallVec<[SlotIx; 4]> {
        match self {
            Self::Few(tags) => SmallVec::from_slice(&tags[..most.min(tags.len())]),
            Self::Many(tags) => tags.not_in(&Bits::default(), most).into(),
        }
    }

    /// Whether these are exactly the sorted and distinct `others`.
    #[inline]
    pub fn are(&self, others: &[SlotIx]) -> bool {
        self.taken().are(others)
    }

    #[inline]
    pub fn taken(&self) -> Taken<'_> {
        match self {
            Self::Few(tags) => Taken::Few(tags),
            Self::Many(tags) => Taken::Many(tags),
        }
    }

    #[inline]
    pub fn insert(&mut self, tag: SlotIx) {
        match self {
            Self::Few(tags) if tags.len() == FEW => {
                let mut many = Bits::default();
                tags.iter().chain([&tag]).for_each(|&tag| _ = many.insert(tag));
                *self = Self::Many(Rc::new(many));
            }
            Self::Few(tags) if tags.last() < Some(&tag) => tags.push(tag),
            Self::Few(tags) => {
                tags.binary_search(&tag).err().into_iter().for_each(|at| tags.insert(at, tag))
            }
            Self::Many(tags) => _ = Rc::make_mut(tags).insert(tag),
        }
    }

    /// `removed` is sorted and distinct.
    #[inline]
    pub fn remove(&mut self, removed: &[SlotIx]) {
        match self {
            _ if self.are(removed) => *self = Self::default(),
            Self::Few(tags) => tags.retain(|tag| removed.binary_search(tag).is_err()),
            Self::Many(tags) => removed.iter().for_each(|&tag| Rc::make_mut(tags).remove(tag)),
        }
    }
}

/// The tags that a remove takes.
#[derive(Clone, Copy)]
pub(super) enum Taken<'a> {
    /// Sorted.
    Few(&'a [SlotIx]),
    Many(&'a Rc<Bits<SlotIx>>),
}

/// Tags of one value that are taken already. Removes that are sent one after the other, before any
/// is delivered, take nearly the same tags, and each should pay only for those that it adds.
#[derive(Clone, Default)]
pub(super) struct Gone(Option<Rc<Bits<SlotIx>>>);

impl Gone {
    pub fn of(tags: Tags) -> Self {
        Self(if let Tags::Many(tags) = tags { Some(tags) } else { None })
    }

    #[inline]
    pub fn has(&self, tag: SlotIx) -> bool {
        self.0.as_ref().is_some_and(|gone| gone.contains(tag))
    }
}

impl<'a> Taken<'a> {
    pub fn contains(self, tag: SlotIx) -> bool {
        match self {
            Self::Few(tags) => tags.binary_search(&tag).is_ok(),
            Self::Many(tags) => tags.contains(tag),
        }
    }

    /// Whether these are exactly the sorted and distinct `others`.
    #[inline]
    pub fn are(self, others: &[SlotIx]) -> bool {
        match self {
            Self::Few(tags) => tags == others,
            Self::Many(tags) => {
                tags.len() == others.len() && others.iter().all(|&tag| tags.contains(tag))
            }
        }
    }

    /// These tags in order, though of many only those that are not `gone` yet, which they then are.
    #[inline]
    pub fn beyond<'b>(self, gone: impl FnOnce() -> &'b mut Gone) -> Cow<'a, [SlotIx]> {
        let tags = match self {
            Self::Few(tags) => return tags.into(),
            Self::Many(tags) => tags,
        };
        let gone = gone().0.get_or_insert_default();
        let new = tags.not_in(gone, usize::MAX);
        match gone.len() + new.len() == tags.len() {
            true => *gone = tags.clone(),
            false => new.iter().for_each(|&tag| _ = Rc::make_mut(gone).insert(tag)),
        }
        new.into()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::collections::Index;

    #[test]
    fn removes_that_overlap_pay_for_each_tag_once() {
        let (mut tags, mut gone, mut paid) = (Tags::default(), Gone::default(), Vec::new());
        (0..=FEW).for_each(|tag| tags.insert(SlotIx::new(tag)));
        for tag in FEW + 1..1000 {
            tags.insert(SlotIx::new(tag));
            paid.extend_from_slice(&tags.taken().beyond(|| &mut gone));
        }
        assert_eq!(paid, Vec::from_iter((0..1000).map(SlotIx::new)));
    }

    #[test]
    fn few_and_many_tags_behave_as_one_set() {
        let (mut rng, mut tags, mut plain) =
            (fastrand::Rng::with_seed(9), Tags::default(), BTreeSet::new());
        let mut most = 0;
        for _ in 0..5000 {
            let tag = SlotIx::new(rng.usize(..2000));
            if rng.u8(..60) > 0 {
                tags.insert(tag);
                plain.insert(tag);
            } else {
                let all = rng.bool();
                let mut removed =
                    BTreeSet::from_iter(plain.iter().copied().filter(|_| all || rng.bool()));
                removed.extend(rng.bool().then_some(tag));
                plain.retain(|tag| !removed.contains(tag));
                tags.remove(&Vec::from_iter(removed));
            }
            let mut expected = Vec::from_iter(plain.iter().copied());
            assert!(tags.are(&expected) && *tags.first(usize::MAX) == expected);
            if let Some(last) = expected.last_mut() {
                *last = SlotIx::new(2000);
                assert!(!tags.are(&expected));
            }
            most = most.max(tags.len());
        }
        assert!(most > 2 * FEW);
    }
}
