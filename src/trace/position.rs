//! Where each event stood in the input, in about two bytes an event.

use super::Record;
use crate::collections::{Index, index};

index! {
    /// An event, numbered in input order over the whole run.
    EventIx;
    /// An input file.
    FileIx;
}

/// A place in a file's text, after decompression and decoding.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Place {
    pub offset: u64,
    pub line: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Position {
    pub file: FileIx,
    pub place: Place,
}

/// How many events share one full position.
const STRIDE: usize = 128;

struct Anchor {
    event: usize,
    position: Position,
    steps_start: usize,
}

/// Full positions now and then, and between them each event's distance from the one before.
#[derive(Default)]
pub(crate) struct Positions {
    anchors: Vec<Anchor>,
    /// Eleven bits of bytes advanced and five of lines.
    steps: Vec<u16>,
    last: Option<Position>,
    len: usize,
}

impl Positions {
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn push(&mut self, position: Position) -> EventIx {
        let last = self.last.replace(position).filter(|last| last.file == position.file);
        self.add(self.len, last.map(|last| last.place), position);
        self.len += 1;
        EventIx::new(self.len - 1)
    }

    /// Fills an empty list with the places of `records`. [`Self::append`] gives them their file.
    pub fn fill(&mut self, records: &[Record]) {
        let (mut last, file) = (None, FileIx::new(0));
        for (event, &Record { place, .. }) in records.iter().enumerate() {
            self.add(event, last.replace(place), Position { file, place });
        }
        self.len = records.len();
    }

    #[inline(always)]
    fn add(&mut self, event: usize, last: Option<Place>, position: Position) {
        if let Some(last) = last.filter(|_| !event.is_multiple_of(STRIDE))
            && let bytes @ ..2048 = position.place.offset.wrapping_sub(last.offset)
            && let lines @ ..32 = position.place.line.wrapping_sub(last.line)
        {
            return self.steps.push((bytes << 5 | lines) as u16);
        }
        self.anchors.push(Anchor { event, position, steps_start: self.steps.len() });
    }

    /// Adds all of `others`, as positions in `file`, and returns the number of the first.
    pub fn append(&mut self, file: FileIx, others: &Self) -> usize {
        let first = self.len;
        for &Anchor { event, position, steps_start } in &others.anchors {
            let (event, steps_start) = (first + event, self.steps.len() + steps_start);
            self.anchors.push(Anchor {
                event,
                position: Position { file, ..position },
                steps_start,
            });
        }
        self.steps.extend_from_slice(&others.steps);
        (self.last, self.len) = (None, first + others.len);
        first
    }

    pub fn clear(&mut self) {
        self.anchors.clear();
        self.steps.clear();
        (self.last, self.len) = (None, 0);
    }

    fn anchor(&self, event: EventIx) -> &Anchor {
        &self.anchors[self.anchors.partition_point(|anchor| anchor.event <= event.ix()) - 1]
    }

    pub fn file(&self, event: EventIx) -> FileIx {
        self.anchor(event).position.file
    }

    pub fn get(&self, event: EventIx) -> Position {
        let anchor = self.anchor(event);
        let mut position = anchor.position;
        for &step in &self.steps[anchor.steps_start..][..event.ix() - anchor.event] {
            let step = u64::from(step);
            position.place.offset += step >> 5;
            position.place.line += step & 31;
        }
        position
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_position_comes_back() {
        let mut rng = fastrand::Rng::with_seed(3);
        let (mut positions, mut place) = (Positions::default(), Place::default());
        let pushed = Vec::from_iter((0..2000).map(|event| {
            place.offset += rng.u64(..2100);
            place.line += rng.u64(..33);
            let position = Position { file: FileIx::new(event / 300 % 2), place };
            (positions.push(position), position)
        }));
        assert!(pushed.iter().all(|&(event, position)| positions.get(event) == position));

        let (mut joined, file) = (Positions::default(), FileIx::new(7));
        joined.push(pushed[0].1);
        assert_eq!(joined.append(file, &positions), 1);
        let last = joined.push(pushed[1].1);
        assert_eq!(joined.get(last), pushed[1].1);
        for (event, position) in pushed {
            assert_eq!(joined.get(EventIx::new(event.ix() + 1)), Position { file, ..position });
        }
    }
}
