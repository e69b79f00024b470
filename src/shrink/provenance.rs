//! Which element of a sequence each part of a read shows.
//!
//! The start and the end that the read shares with the list show the list's own elements. Between
//! those, a letter is taken for the element from which the read goes on longest as the list does.

use crate::collections::HashMap;

/// A stretch this long is not there by chance.
const CONVINCING: usize = 32;
/// By how much a stretch elsewhere must be longer for the read to leave the order of the list.
const LOYALTY: usize = 8;
/// How many elements are tried for one read. After that, only the [`NEARBY`] ones on each side are.
const EFFORT: usize = 1 << 22;
const NEARBY: usize = 16;
/// How often a short stretch may be taken for a repeat. A text that no operation explains would
/// otherwise be spelled with the few elements that are known, equal letters alike.
const MAX_SHORT_REPEATS: usize = 8;

pub(super) struct Element {
    /// Its letters in a text, or its one value in an array. Never empty.
    pub units: Vec<u32>,
    /// The reader should show it.
    pub is_visible: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Part {
    Element(usize),
    /// The unit at this place in the read, which no element accounts for.
    Stray(usize),
}

/// `elements` are in the order of the list, with deleted and undelivered ones among them.
pub(super) fn provenance(read: &[u32], elements: &[Element]) -> Vec<Part> {
    let visible = Vec::from_iter((0..elements.len()).filter(|&index| elements[index].is_visible));
    let mut middle = read;
    let mut strip = |index: usize, at_start: bool| {
        let units = &elements[index].units[..];
        let rest = if at_start { middle.strip_prefix(units) } else { middle.strip_suffix(units) };
        rest.map(|rest| middle = rest).is_some()
    };
    let head = visible.iter().take_while(|&&index| strip(index, true)).count();
    let tail = visible[head..].iter().rev().take_while(|&&index| strip(index, false)).count();
    let (head, tail) = (&visible[..head], &visible[visible.len() - tail..]);

    let mut at = head.iter().map(|&index| elements[index].units.len()).sum::<usize>();
    let mut tracer = Tracer { read: &read[..at + middle.len()], ..Tracer::new(read, elements) };
    head.iter().chain(tail).for_each(|&index| tracer.uses[index] = 1);
    let (mut parts, mut last) =
        (Vec::from_iter(head.iter().copied().map(Part::Element)), head.last().copied());
    while at < tracer.read.len() {
        let found = tracer.choose(at, last);
        parts.push(found.map_or(Part::Stray(at), Part::Element));
        let len = found.map_or(1, |element| elements[element].units.len());
        if found.is_none_or(|element| !tracer.is_owed(element)) {
            read[at..at + len].iter().for_each(|unit| *tracer.spare.entry(*unit).or_default() -= 1);
        }
        found.into_iter().for_each(|element| tracer.uses[element] += 1);
        (at, last) = (at + len, found.or(last));
    }
    parts.extend(tail.iter().copied().map(Part::Element));
    parts
}

struct Tracer<'a> {
    read: &'a [u32],
    elements: &'a [Element],
    by_first_unit: HashMap<u32, Vec<usize>>,
    /// For each place in the list, the first visible element from there on.
    next_visible: Vec<usize>,
    uses: Vec<usize>,
    /// How often the rest of the read has each unit, beyond the visible elements that it still owes.
    spare: HashMap<u32, isize>,
    /// The read has every visible unit this often, or else 0.
    copies: usize,
    short_repeats: usize,
    tried: usize,
    /// Up to where the read is covered by a convincing stretch.
    sure_until: usize,
}

impl<'a> Tracer<'a> {
    fn new(read: &'a [u32], elements: &'a [Element]) -> Self {
        let mut by_first_unit = HashMap::<_, Vec<_>>::default();
        let mut counts = HashMap::<u32, [usize; 2]>::default();
        read.iter().for_each(|&unit| counts.entry(unit).or_default()[0] += 1);
        for (index, element) in elements.iter().enumerate() {
            by_first_unit.entry(element.units[0]).or_default().push(index);
            let units = element.units.iter().filter(|_| element.is_visible);
            units.for_each(|&unit| counts.entry(unit).or_default()[1] += 1);
        }
        let mut next_visible = vec![elements.len(); elements.len() + 1];
        for index in (0..elements.len()).rev() {
            next_visible[index] =
                if elements[index].is_visible { index } else { next_visible[index + 1] };
        }
        let copies = read.len() / counts.values().map(|count| count[1]).sum::<usize>().max(1);
        let is_multiple = counts.values().all(|&[shown, visible]| shown == visible * copies);
        let spare = counts
            .into_iter()
            .map(|(unit, [shown, visible])| (unit, shown as isize - visible as isize));
        Self {
            read,
            elements,
            by_first_unit,
            next_visible,
            uses: vec![0; elements.len()],
            spare: spare.collect(),
            copies: if is_multiple { copies } else { 0 },
            short_repeats: 0,
            tried: 0,
            sure_until: 0,
        }
    }

    fn is_owed(&self, element: usize) -> bool {
        self.elements[element].is_visible && self.uses[element] == 0
    }

    /// How many units of the read, from `at`, go on as the list does from `element`.
    fn stretch(&self, mut element: usize, at: usize) -> usize {
        let (fits, mut end) = (
            |element: usize, end: usize| {
                self.elements
                    .get(element)
                    .is_some_and(|own| self.read[end..].starts_with(&own.units))
            },
            at,
        );
        while end - at < CONVINCING && fits(element, end) {
            end += self.elements[element].units.len();
            let (neighbour, visible) = (element + 1, self.next_visible[element + 1]);
            let prefers_visible = self.elements[element].is_visible && fits(visible, end);
            element = if !prefers_visible && fits(neighbour, end) { neighbour } else { visible };
        }
        (end - at).min(CONVINCING)
    }

    /// The element that the read shows at `at`, after the element `last`.
    fn choose(&mut self, at: usize, last: Option<usize>) -> Option<usize> {
        let place = last.map_or(0, |last| last + 1);
        let (next, enough) = (self.next_visible[place], CONVINCING.min(self.read.len() - at));
        if next < self.elements.len() && self.is_owed(next) && self.stretch(next, at) >= enough {
            return Some(next);
        }
        let alike = self.by_first_unit.get(&self.read[at])?;
        let middle = alike.partition_point(|&element| element < place);
        let reach = if self.tried < EFFORT { alike.len() } else { NEARBY };
        let nearby = &alike[middle.saturating_sub(reach)..alike.len().min(middle + reach)];
        self.tried += nearby.len();
        let scored = nearby
            .iter()
            .copied()
            .chain((next < self.elements.len()).then_some(next))
            .filter_map(|element| {
                let stretch = self.stretch(element, at);
                let is_spare = || {
                    let units = &self.elements[element].units;
                    units.iter().all(|unit| self.spare.get(unit).is_some_and(|&spare| spare > 0))
                };
                let is_excused =
                    self.uses[element] == 0 || stretch == CONVINCING || at < self.sure_until;
                let may_repeat = is_excused || self.short_repeats < MAX_SHORT_REPEATS;
                let is_allowed = stretch > 0
                    && match self.copies {
                        0 | 1 => self.is_owed(element) || may_repeat && is_spare(),
                        copies => self.elements[element].is_visible && self.uses[element] < copies,
                    };
                let distance = (2 * element + 1).abs_diff(2 * place) / 2;
                let is_hidden_here =
                    self.uses[element] == 0 && !self.is_owed(element) && distance < NEARBY;
                let score =
                    stretch + if element == next && self.is_owed(next) { LOYALTY } else { 0 };
                let rank = (score, element == next, is_hidden_here, std::cmp::Reverse(distance));
                is_allowed.then_some((rank, element, stretch, is_excused))
            });
        let (_, element, stretch, is_excused) = scored.max()?;
        self.short_repeats += usize::from(!is_excused && element != next);
        if stretch == CONVINCING || !is_excused {
            self.sure_until = at + stretch;
        }
        Some(element)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The list is words; a capital word is not visible. A stray is `?`.
    fn traced(list: &str, read: &str) -> String {
        let units = |text: &str| Vec::from_iter(text.to_lowercase().bytes().map(u32::from));
        let element =
            |word: &str| Element { units: units(word), is_visible: word == word.to_lowercase() };
        let parts = provenance(&units(read), &Vec::from_iter(list.split(' ').map(element)));
        String::from_iter(parts.into_iter().map(|part| match part {
            Part::Element(index) => char::from(b'0' + index as u8),
            Part::Stray(_) => '?',
        }))
    }

    #[test]
    fn equal_letters_are_told_apart_by_their_neighbours() {
        assert_eq!(traced("a b A b a", "abba"), "0134");
        assert_eq!(traced("x a y a", "yaxa"), "2103");
        assert_eq!(traced("x a y a z", "yaz"), "234");
        assert_eq!(traced("ab ac", "acab"), "10");
    }

    #[test]
    fn what_is_too_much_is_a_hidden_element_a_repeat_or_a_stray() {
        assert_eq!(traced("x B a b", "xbab"), "0123");
        assert_eq!(traced("a b a", "aabbaa"), "001122");
        assert_eq!(traced("ab c", "ababcc"), "0011");
        assert_eq!(traced("h L l o", "hllo"), "0213");
        assert_eq!(traced("a b", "azb"), "0?1");
    }

    #[test]
    fn a_text_from_nowhere_is_not_spelled_with_the_known_letters() {
        let known = traced("e", &"ex".repeat(100)).matches('0').count();
        assert_eq!(known, 1 + MAX_SHORT_REPEATS);
    }
}
