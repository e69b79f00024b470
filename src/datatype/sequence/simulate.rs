//! Users who type and delete. `rga` and `list` are edited alike.

mod replicas;

pub(in crate::datatype) use replicas::{delete_an_unseen_element, mistake_insert, swap_neighbours};

use std::rc::Rc;

use fastrand::Rng;

use crate::collections::HashMap;
use crate::datatype::simulate::{
    Aim, Deed, Editor, ListSpot, NodeNumber, Palette, PlannedEdit, Plant, Replicas, Sent, Simulate,
    Wish, erased, own, strings,
};
use crate::json::JsonObject;
use crate::rule::Rule;

/// What sets the simulation of one sequence apart from that of another.
pub(in crate::datatype) struct Typing {
    /// See [`Simulate::sent`].
    pub sent: fn(&[Deed], &JsonObject) -> Result<Sent, String>,
    /// A generated trace may not repeat a value, though it can have more elements than Unicode.
    pub has_unique_values: bool,
    pub faults: &'static [(Rule, Plant)],
}

/// Names an element in all the runs that shrinking derives from one.
type ElementName = usize;

#[derive(Clone)]
struct ListWish {
    /// An empty list gets an insert instead.
    deletes: bool,
    spot: ListSpot,
    /// One for each element. `None`, or a letter that the run has used, stands for a plain one.
    letters: Vec<Option<char>>,
    /// Once the edit has been made, it goes by these and no longer by `spot`.
    made: Option<Made>,
}

#[derive(Clone)]
struct Made {
    /// The elements inserted or deleted.
    names: Vec<ElementName>,
    /// What stood before an insert. It goes behind the last of these that is still to be seen.
    left: Rc<[ElementName]>,
}

impl ListWish {
    fn insert(index: usize, text: &str) -> Self {
        let letters = Vec::from_iter(text.chars().map(Some));
        Self { deletes: false, spot: ListSpot::Index(index), letters, made: None }
    }

    fn delete(index: usize, length: usize) -> Self {
        Self {
            deletes: true,
            spot: ListSpot::Index(index),
            letters: vec![None; length],
            made: None,
        }
    }

    fn plain(&self) -> Self {
        Self { letters: vec![None; self.letters.len()], ..self.clone() }
    }

    fn without_element(&self, at: usize) -> Self {
        let mut shorter = self.clone();
        shorter.letters.remove(at);
        shorter.made.iter_mut().for_each(|made| _ = made.names.remove(at));
        shorter
    }
}

impl PlannedEdit for ListWish {
    fn oddness(&self) -> u64 {
        let index = self.made.as_ref().map_or(0, |made| made.left.len());
        (1000 * self.letters.len() + self.letters.iter().flatten().count() + index) as u64
    }

    fn plainest(&self) -> Wish {
        Rc::new(self.plain())
    }

    fn simpler(&self) -> Vec<Wish> {
        let mut simpler = Vec::new();
        if let last @ 1.. = self.letters.len() - 1 {
            simpler.extend([self.without_element(last), self.without_element(0)]);
        }
        let at_the_head = self.made.clone().map(|made| Made { left: Rc::default(), ..made });
        simpler.extend([Self { made: at_the_head, ..self.clone() }, self.plain()]);
        erased(simpler)
    }

    fn varied(&self, _: &mut Rng) -> Option<Wish> {
        None
    }
}

impl Simulate for Typing {
    fn edit_types(&self) -> &'static [&'static str] {
        &["insert", "delete"]
    }

    fn wish(&self, aim: &Aim, rng: &mut Rng) -> Wish {
        let letters = (0..aim.length).map(|at| {
            let number = if at == 0 { aim.number % 0x4000 } else { rng.usize(..64) };
            Some(letter(number as u32 ^ aim.salt, aim.is_wide, rng))
        });
        let letters = Vec::from_iter(letters);
        Rc::new(ListWish { deletes: aim.removes, spot: aim.spot, letters, made: None })
    }

    fn short_run(&self) -> usize {
        8
    }

    fn palettes(&self, ranges: bool) -> Vec<Palette> {
        let (insert, delete) = (ListWish::insert, ListWish::delete);
        let base = || vec![insert(0, "😀"), insert(1, "b")];
        // Before, behind and on one element.
        let around = || vec![insert(1, "c"), insert(2, "é"), delete(1, 1)];
        let mut palettes = vec![
            Palette::from_scratch(insert(0, "c"), vec![insert(1, "é"), delete(0, 1)]),
            Palette::pairs(base(), [around(), vec![insert(0, "d"), delete(0, 1)]].concat()),
            Palette::triples(base(), around()),
            // A delete leaves nothing of an author's text, or of the whole list.
            Palette::pairs(vec![insert(0, "a")], vec![insert(0, "c"), delete(0, 1)]),
        ];
        palettes.extend(ranges.then(|| {
            let wishes = vec![delete(0, 2), delete(1, 3), delete(1, 1), insert(2, "x😁y")];
            Palette::pairs(vec![insert(0, "a😀cd")], wishes)
        }));
        palettes
    }

    fn editor(&self, nodes: usize) -> Box<dyn Editor> {
        Box::new(Users { screens: vec![Screen::default(); nodes], ..Users::default() })
    }

    fn sent(&self, deeds: &[Deed], reply: &JsonObject) -> Result<Option<Sent>, String> {
        (self.sent)(deeds, reply).map(Some)
    }

    fn has_ranges(&self) -> bool {
        true
    }

    fn shows_conflicts(&self) -> bool {
        false
    }

    fn replicas(&self, nodes: usize) -> Box<dyn Replicas> {
        Box::new(replicas::Lists::new(nodes, self.has_unique_values))
    }

    fn harmless(&self, is_second: bool) -> Wish {
        Rc::new(replicas::exactly(ListWish::insert(0, if is_second { "!" } else { "?" })))
    }

    fn faults(&self) -> &'static [(Rule, Plant)] {
        self.faults
    }
}

/// A character of one to four bytes that no other number below 16,384 has. None of them combines
/// with a neighbour, so an implementation may count graphemes.
fn letter(number: u32, is_wide: bool, rng: &mut Rng) -> char {
    let code = match (number, if is_wide { rng.u8(1..5) } else { 0 }) {
        (..26, 0) => u32::from('a') + number,
        (26..52, 0) => u32::from('A') + number - 26,
        (..64, 0 | 1) => u32::from('А') + number,
        (_, ..3) => u32::from('一') + number,
        (..64, _) => u32::from('😀') + number,
        _ => u32::from('𠀀') + number,
    };
    char::from_u32(code).unwrap_or_default()
}

/// What one user has before their eyes.
#[derive(Clone, Default)]
struct Screen {
    elements: Vec<ElementName>,
    cursor: usize,
}

impl Screen {
    fn find(&self, name: &ElementName) -> Option<usize> {
        self.elements.iter().position(|element| element == name)
    }
}

#[derive(Default)]
struct Users {
    screens: Vec<Screen>,
    names: HashMap<char, ElementName>,
    /// Each element's letter, and its id in the trace.
    elements: HashMap<ElementName, (char, String)>,
}

impl Editor for Users {
    fn see(&mut self, node: NodeNumber, value: &str) -> Option<()> {
        let text = strings(value)?.concat();
        let names = text.chars().map(|letter| self.names.get(&letter).copied());
        self.screens[node].elements = names.collect::<Option<_>>()?;
        Some(())
    }

    fn make(&mut self, node: NodeNumber, wish: &Wish) -> Option<Deed> {
        let (wish, screen): (&ListWish, _) = (own(wish), &self.screens[node]);
        let len = screen.elements.len();
        let planned = wish.spot.index(len, screen.cursor);
        Some(match &wish.made {
            Some(Made { names, .. }) if wish.deletes => {
                let places = || names.iter().filter_map(|name| screen.find(name));
                let (first, last) = (places().min()?, places().max()?);
                self.delete(node, first, last + 1)
            }
            Some(Made { names, left }) => {
                let index = left.iter().rev().find_map(|name| screen.find(name));
                self.insert(node, index.map_or(0, |at| at + 1), &wish.letters, names.clone())
            }
            None if wish.deletes && len > 0 => {
                let index = planned.min(len - 1);
                self.delete(node, index, len.min(index + wish.letters.len()))
            }
            None => {
                let names = Vec::from_iter((self.elements.len()..).take(wish.letters.len()));
                self.insert(node, planned, &wish.letters, names)
            }
        })
    }
}

impl Users {
    fn insert(
        &mut self,
        node: NodeNumber,
        index: usize,
        letters: &[Option<char>],
        names: Vec<ElementName>,
    ) -> Deed {
        let edit = |index: usize, value: &str| {
            JsonObject::of("type", "insert").with("index", index).with("value", value)
        };
        let screen = &mut self.screens[node];
        let left = Rc::<[ElementName]>::from(&screen.elements[..index]);
        let mut after = left.last().map(|name| self.elements[name].1.clone());
        let (mut text, mut parts, mut ops) = (String::new(), Vec::new(), Vec::new());
        for (&wanted, &name) in letters.iter().zip(&names) {
            let mut choices = wanted.into_iter().chain('a'..='z').chain('а'..='я').chain('一'..);
            let letter =
                choices.find(|letter| !self.names.contains_key(letter)).unwrap_or_default();
            let id = format!("e{}", self.elements.len() + 1);
            parts.push(edit(index + parts.len(), &letter.to_string()));
            let op = JsonObject::of("type", "insert").with("id", &id);
            ops.push(op.with("after", after.replace(id.clone())).with("value", letter));
            text.push(letter);
            self.names.insert(letter, name);
            self.elements.insert(name, (letter, id));
        }
        screen.elements.splice(index..index, names.iter().copied());
        screen.cursor = index + names.len();
        let (letters, made) = (letters.to_vec(), Some(Made { names, left }));
        Deed {
            again: Rc::new(ListWish {
                deletes: false,
                spot: ListSpot::Index(index),
                letters,
                made,
            }),
            edit_type: "insert",
            request: edit(index, &text),
            parts,
            ops,
            words: format!("inserts \"{text}\" at {index}"),
        }
    }

    fn delete(&mut self, node: NodeNumber, index: usize, end: usize) -> Deed {
        let (screen, length) = (&mut self.screens[node], end - index);
        let names = Vec::from_iter(screen.elements.drain(index..end));
        screen.cursor = index;
        let targets = || names.iter().map(|name| &self.elements[name]);
        let ops = targets().map(|(_, id)| JsonObject::of("type", "delete").with("target", id));
        let (ops, text) = (Vec::from_iter(ops), String::from_iter(targets().map(|it| it.0)));
        let edit = JsonObject::of("type", "delete").with("index", index);
        let made = Some(Made { names, left: Rc::default() });
        Deed {
            again: Rc::new(ListWish { made, ..ListWish::delete(index, length) }),
            edit_type: "delete",
            parts: vec![edit.clone(); length],
            request: edit.with_some("length", (length > 1).then_some(length)),
            ops,
            words: format!("deletes \"{text}\" at {index}"),
        }
    }
}
