//! The interpreter of a map or a register, and what a read of one may show.

use std::cell::RefCell;
use std::rc::Rc;

use smallvec::SmallVec;

use super::crowds::Crowds;
use super::key::{Brief, Few, History, KeyState, StoredIx, Write, WriteIx, Writes};
use super::numbers::Numbers;
use super::objections::{stamp_order, stamp_unique};
use super::{Operation, object};
use crate::collections::{Bits, HashMap, HashSet, Index, Sort, Sparse, Table, index};
use crate::datatype::reference::{Objections, Reference, WrongChild};
use crate::datatype::{Failure, Objects, Shows, array};
use crate::json;
use crate::trace::{Content, Doc, ObjectIx, OpIx, ValueIx};

index! {
    KeyIx;
}

/// With how many other live sets a new one is paired, in the search for hidden children.
const MAX_RIVALS: usize = 8;

pub(in crate::datatype) struct Map {
    pub(super) object: ObjectIx,
    /// Otherwise it is a register.
    pub(super) has_keys: bool,
    pub(super) keys: Table<KeyIx, (Option<ValueIx>, Table<WriteIx, StoredIx>)>,
    stored: Table<StoredIx, Write>,
    key_numbers: HashMap<Option<ValueIx>, KeyIx>,
    pub(super) numbers: Numbers,
    /// Pairs of sets with different children that were live together, the earlier in the input first.
    pub(super) rivals: HashSet<[OpIx; 2]>,
    /// Live sets that a read has passed over for another.
    pub(super) passed_over: RefCell<HashSet<OpIx>>,
    /// The last set of each key that named a child.
    last_links: HashMap<KeyIx, OpIx>,
    /// Some set with a child does not observe the last one before it.
    has_rival_children: bool,
    crowds: RefCell<Crowds>,
    /// All keys in the order of their names, once a diagram has needed them.
    pub(super) by_name: RefCell<Vec<KeyIx>>,
}

#[derive(Clone, Default)]
pub(in crate::datatype) struct State {
    keys: Sparse<KeyState>,
    pub(super) delivered: Bits<OpIx>,
    /// The keys that may show a value, so that a read does not pay for those long gone.
    pub(super) filled: Bits<KeyIx>,
}

/// What a read may show under one key.
#[derive(Default)]
pub(super) struct Choice {
    pub sets: SmallVec<[(OpIx, Content); 2]>,
    pub may_be_absent: bool,
}

/// A key's quoted name, its number if it has writes, and what a read shows under it.
pub(super) type Entry<'a> = (&'a [u8], Option<KeyIx>, Option<&'a [u8]>);

impl Map {
    pub fn new(object: ObjectIx, has_keys: bool) -> Self {
        let (keys, key_numbers, numbers, rivals, passed_over) = Default::default();
        let (stored, last_links, has_rival_children, crowds) = Default::default();
        Self {
            object,
            has_keys,
            keys,
            stored,
            key_numbers,
            numbers,
            rivals,
            passed_over,
            last_links,
            has_rival_children,
            crowds,
            by_name: RefCell::default(),
        }
    }

    #[inline]
    pub(super) fn writes<'a>(&'a self, doc: &'a Doc, key: KeyIx) -> Writes<'a> {
        Writes { doc, history: self.history(key) }
    }

    #[inline]
    pub(super) fn history(&self, key: KeyIx) -> History<'_> {
        History { all: &self.stored, own: &self.keys[key].1 }
    }

    #[cold]
    fn add_key(&mut self, name: Option<ValueIx>) -> KeyIx {
        let key = self.keys.push((name, Table::default()));
        self.key_numbers.insert(name, key);
        key
    }

    #[inline]
    pub(super) fn is_stamped(&self, doc: &Doc) -> bool {
        doc.objects[self.object].is_stamped == Some(true)
    }

    /// The writes that decide a key: with stamps the greatest, and otherwise the live ones.
    pub(super) fn deciding(&self, doc: &Doc, state: &State, key: KeyIx) -> Few {
        let deciding = if self.is_stamped(doc) { KeyState::best } else { KeyState::live };
        state.keys.get(key.ix()).map(deciding).unwrap_or_default()
    }

    pub(super) fn choice(&self, objects: &Objects, state: &State, key: Option<KeyIx>) -> Choice {
        let deciding = key.map(|key| (key, self.deciding(objects.doc, state, key)));
        self.among(objects, deciding)
    }

    /// Where a key allows several values, it is that of the set that is last in the input.
    pub(super) fn value_at(
        &self,
        objects: &Objects,
        state: &State,
        key: Option<KeyIx>,
    ) -> Option<Vec<u8>> {
        let (_, content) =
            self.choice(objects, state, key).sets.into_iter().max_by_key(|set| set.0)?;
        Some(objects.content(content))
    }

    /// The live sets of a key, whatever their stamps.
    pub(super) fn live_sets(&self, objects: &Objects, state: &State, key: Option<KeyIx>) -> Choice {
        self.among(objects, key.and_then(|key| Some((key, state.keys.get(key.ix())?.live()))))
    }

    fn among(&self, objects: &Objects, writes: Option<(KeyIx, Few)>) -> Choice {
        let mut choice = Choice::default();
        let ops = writes
            .iter()
            .flat_map(|(key, writes)| writes.iter().map(|&write| self.history(*key)[write].op));
        for op in ops {
            let action = objects.doc.ops[op].action;
            match Operation::of(action) {
                Operation::Set { until: Some(until), .. } if objects.has_anonymous(until) => {}
                Operation::Set { .. } => {
                    choice.sets.extend(action.content().map(|content| (op, content)))
                }
                Operation::Unset { .. } => choice.may_be_absent = true,
            }
        }
        choice.may_be_absent |= choice.sets.is_empty();
        choice
    }

    /// Every key that `read` shows or that may have a value, unless the read has the wrong shape.
    pub(super) fn entries<'a>(
        &self,
        doc: &'a Doc,
        state: &State,
        read: &'a [u8],
    ) -> Option<Vec<Entry<'a>>> {
        if !self.has_keys {
            return Some(vec![(b"", self.key_numbers.get(&None).copied(), Some(read))]);
        }
        let number = |name| self.key_numbers.get(&Some(doc.values.find(name)?)).copied();
        let shown =
            json::members(read)?.into_iter().map(|(name, value)| (name, number(name), Some(value)));
        let mut entries = Vec::from_iter(shown);
        let filled =
            entries.iter().filter(|entry| entry.1.is_some_and(|key| state.filled.contains(key)));
        if filled.count() < state.filled.len() {
            let shown = HashSet::from_iter(entries.iter().filter_map(|entry| entry.1));
            let absent = state.filled.to_vec().into_iter().filter(|key| !shown.contains(key));
            entries.extend(
                absent.filter_map(|key| Some((doc.values.get(self.keys[key].0?), Some(key), None))),
            );
            entries.order_by_key(|entry| entry.0);
        }
        Some(entries)
    }

    /// Whether `shown`, or nothing, is one of the things that a key may show.
    pub(super) fn allows(&self, objects: &Objects, choice: &Choice, shown: Option<&[u8]>) -> Shows {
        let Some(shown) =
            shown.filter(|&shown| self.has_keys || shown != b"null" || !choice.may_be_absent)
        else {
            return choice.may_be_absent.into();
        };
        let (shows, only) = objects.shows_one_of(choice.sets.iter().map(|set| set.1), shown);
        if let Some(only) = only.filter(|_| choice.sets.len() > 1 && !self.rivals.is_empty()) {
            let others = choice.sets.iter().filter(|set| set.1 != choice.sets[only].1);
            self.passed_over.borrow_mut().extend(others.map(|set| set.0));
        }
        shows
    }

    /// A read of `values` under one key: the live sets that it lacks, and what it has besides.
    pub(super) fn compare_values<'a>(
        &self,
        objects: &Objects,
        live: &Choice,
        shown: Option<&'a [u8]>,
    ) -> Option<(Vec<OpIx>, Vec<&'a [u8]>)> {
        let mut shown = shown.map_or(Some(Vec::new()), json::elements)?;
        let fits = |content, value| objects.could_show(content, value);
        let lacked = live.sets.iter().filter(|set| !shown.iter().any(|value| fits(set.1, value)));
        let lacked = Vec::from_iter(lacked.map(|set| set.0));
        shown.retain(|value| !live.sets.iter().any(|set| fits(set.1, value)));
        Some((lacked, shown))
    }

    fn assemble(&self, entries: Vec<(&[u8], Vec<u8>)>, absent: &[u8]) -> Vec<u8> {
        match self.has_keys {
            true => object(entries),
            false => entries.into_iter().next().map_or(absent.to_vec(), |(_, value)| value),
        }
    }

    /// What `values` should show.
    pub(super) fn all_values(&self, objects: &Objects, state: &State) -> Vec<u8> {
        let entries = self.entries(objects.doc, state, b"{}").unwrap_or_default().into_iter();
        let entries = entries.filter_map(|(name, key, _)| {
            let sets = self.live_sets(objects, state, key).sets;
            (!sets.is_empty()).then(|| (name, array(sets.iter().map(|set| objects.content(set.1)))))
        });
        self.assemble(entries.collect(), b"[]")
    }

    fn note_rivals(&mut self, doc: &Doc, (key, write): (KeyIx, WriteIx), held: &KeyState) {
        let (child, history) = (|op: OpIx| doc.ops[op].action.child(), self.history(key));
        let op = history[write].op;
        let among = |live: &[WriteIx]| {
            let others = live.iter().map(|&write| history[write].op);
            let rivals =
                others.filter(|&other| child(other).is_some() && child(other) != child(op));
            Vec::from_iter(rivals.take(MAX_RIVALS))
        };
        let rivals = match held.crowd() {
            Some(live) if live.contains(write) => {
                let first = among(&live.not_in(&Bits::default(), 2 * MAX_RIVALS));
                if first.len() == MAX_RIVALS { first } else { among(&live.to_vec()) }
            }
            None if held.live().contains(&write) => among(&held.live()),
            _ => return,
        };
        self.rivals.extend(rivals.into_iter().map(|other| [other.min(op), other.max(op)]));
    }

    /// Whether one write decides a key, and sets the very value that is `shown`.
    #[inline]
    pub(super) fn sole_shows(&self, doc: &Doc, state: &State, (_, key, shown): Entry) -> bool {
        let value = || {
            let held = state.keys.get(key?.ix())?;
            held.sole().filter(|&write| !self.is_stamped(doc) || held.top == Some(write))?;
            held.last_value
        };
        value().is_some_and(|value| Some(doc.values.get(value)) == shown)
    }

    /// Whether a key has very many live writes, and one of them plainly gives what is `shown`.
    fn crowd_shows(&self, doc: &Doc, state: &State, (_, key, shown): Entry) -> bool {
        let live = key.and_then(|key| Some((key, state.keys.get(key.ix())?.crowd()?)));
        // With rivals, it matters which sets a read passes over.
        live.filter(|_| !self.is_stamped(doc) && self.rivals.is_empty()).is_some_and(
            |(key, live)| {
                let shown = shown.filter(|&shown| self.has_keys || shown != b"null");
                self.crowds.borrow_mut().has(key, self.writes(doc, key), live, shown)
            },
        )
    }
}

impl Reference for Map {
    type State = State;

    fn initial_state(&self) -> State {
        State::default()
    }

    /// Every write is valid. This is where it is settled what each one observes.
    fn valid_msg(&mut self, doc: &Doc, state: &State, ops: &[OpIx], object: Objections) {
        let mut state = std::borrow::Cow::Borrowed(state);
        for (done, &op) in ops.iter().enumerate() {
            let name = doc.ops[op].action.key();
            let key = self.key_numbers.get(&name).copied().unwrap_or_else(|| self.add_key(name));
            let none = KeyState::default();
            let held = state.keys.get(key.ix()).unwrap_or(&none);
            let brief = self.numbers.get(&op).map(|&(_, brief)| brief).unwrap_or_else(|| {
                let (write, own) = (held.write(doc, op), &mut self.keys[key].1);
                let brief = Brief::of(doc, WriteIx::new(own.len()), &write);
                own.push(self.stored.push(write));
                self.numbers.insert(op, (key, brief));
                brief
            });
            let (write, top) =
                (brief.write, held.top_near(brief).map(|top| self.history(key)[top].op));
            if doc.ops[op].action.child().is_some()
                && let Some(last) = self.last_links.insert(key, op)
            {
                self.has_rival_children |= !state.delivered.contains(last)
                    || !self.history(key)[write].follows_all_before();
            }
            if let Some(objection) = stamp_unique(doc, op) {
                object(op, Rc::new(objection));
            }
            if let Some(objection) = stamp_order(doc, op, top) {
                object(op, Rc::new(objection));
            }
            if done + 1 < ops.len() {
                // It cannot fail: what it observes was settled just now.
                let _ = self.interpret(doc, op, state.to_mut());
            }
        }
    }

    #[inline]
    fn interpret(&mut self, doc: &Doc, op: OpIx, state: &mut State) -> Result<(), Failure> {
        let Some(&(key, brief @ Brief { write, .. })) = self.numbers.get(&op) else {
            return Err(Failure::Unknown("it delivered a write whose sender's state is not known"));
        };
        let (held, writes) = (state.keys.get_mut(key.ix()), self.writes(doc, key));
        held.apply(writes, brief, |earlier| state.delivered.contains(earlier));
        state.delivered.insert(op);
        held.last_value = match Operation::of(doc.ops[op].action) {
            Operation::Set { value, until: None, .. } => value,
            _ => None,
        };
        let is_set = |write: &WriteIx| writes.history[*write].is_set;
        let may_be_filled = doc.ops[op].action.content().is_some()
            || held.sole() != Some(write)
                && (held.crowd().is_some() || held.live().iter().chain(&held.best()).any(is_set));
        match (std::mem::replace(&mut held.is_filled, may_be_filled), may_be_filled) {
            (false, true) => _ = state.filled.insert(key),
            (true, false) => state.filled.remove(key),
            _ => {}
        }
        if self.has_rival_children && doc.ops[op].action.child().is_some() {
            self.note_rivals(doc, (key, write), held);
        }
        Ok(())
    }

    fn value(&self, objects: &Objects, state: &State) -> Vec<u8> {
        let entries = self.entries(objects.doc, state, b"{}").unwrap_or_default().into_iter();
        let entries =
            entries.filter_map(|(name, key, _)| Some((name, self.value_at(objects, state, key)?)));
        self.assemble(entries.collect(), b"null")
    }

    fn value_ends(&self, objects: &Objects, state: &State, width: usize) -> Vec<u8> {
        self.ends(objects, state, width).unwrap_or_else(|| self.value(objects, state))
    }

    fn nearest(&self, objects: &Objects, state: &State, read: &[u8]) -> Vec<u8> {
        let Some(entries) = self.entries(objects.doc, state, read) else {
            return self.value(objects, state);
        };
        let entries = entries.into_iter().filter_map(|(name, key, shown)| {
            let choice = self.choice(objects, state, key);
            if self.allows(objects, &choice, shown) != Shows::No {
                return Some((name, shown?.to_vec()));
            }
            Some((
                name,
                match (choice.sets.into_iter().max_by_key(|set| set.0)?.1, shown) {
                    (Content::Child(child), Some(shown)) => objects.nearest(child, shown),
                    (content, _) => objects.content(content),
                },
            ))
        });
        self.assemble(entries.collect(), b"null")
    }

    fn shows(&self, objects: &Objects, state: &State, read: &[u8]) -> Shows {
        let Some(entries) = self.entries(objects.doc, state, read) else { return Shows::No };
        let is_plain = |entry| {
            self.sole_shows(objects.doc, state, entry)
                || self.crowd_shows(objects.doc, state, entry)
        };
        let entries = entries.into_iter().filter(|&entry| !is_plain(entry));
        Shows::all(
            entries.map(|(_, key, shown)| {
                self.allows(objects, &self.choice(objects, state, key), shown)
            }),
        )
    }

    fn shows_values(&self, objects: &Objects, state: &State, read: &[u8]) -> Option<bool> {
        let is_right = |(_, key, shown): Entry| {
            let differences =
                self.compare_values(objects, &self.live_sets(objects, state, key), shown);
            differences.is_some_and(|(lacked, extra)| lacked.is_empty() && extra.is_empty())
        };
        Some(
            self.entries(objects.doc, state, read)
                .is_some_and(|entries| entries.into_iter().all(is_right)),
        )
    }

    fn wrong_child<'a>(
        &self,
        objects: &Objects<'a>,
        state: &State,
        read: &'a [u8],
    ) -> Option<WrongChild<'a>> {
        let mut entries = self
            .entries(objects.doc, state, read)?
            .into_iter()
            .map(|entry| (entry, self.choice(objects, state, entry.1)));
        let ((name, key, shown), choice) = entries
            .find(|((.., shown), choice)| self.allows(objects, choice, *shown) == Shows::No)?;
        // What an older write put there is the fault of this key, not of the child.
        let shown = shown.filter(|shown| self.source_of(objects, state, key, shown).is_none())?;
        let mut children =
            choice.sets.iter().filter_map(|set| objects.doc.ops[set.0].action.child());
        let step = if self.has_keys { json::pointer_step(name) } else { String::new() };
        Some((step, children.rfind(|&child| objects.has_shape(child, shown))?, shown))
    }

    fn has_rival_children(&self) -> bool {
        self.has_rival_children
    }

    /// The state depends on the delivered writes alone.
    fn same(&self, _: &Doc, one: &State, other: &State) -> bool {
        one.delivered == other.delivered
    }
}
