//! Finding the keys in which a read of a map or a register is wrong.

use super::reference::{Choice, Map, State};
use crate::collections::HashMap;
use crate::datatype::explain::{Explain, MAX_DIFFERENCES};
use crate::datatype::{Listed, Misread, Objects, Shows};
use crate::report::{Finding, PointKind};
use crate::text::{brief, count};
use crate::trace::{Doc, OpIx};

impl Explain for Map {
    const IGNORES_ORDER: bool = true;

    fn wrong_read(&self, misread: &Misread, state: &State, finding: &mut Finding) {
        let objects = misread.objects;
        let Some(entries) = self.entries(objects.doc, state, misread.shown) else {
            return misread.wrong_shape("a JSON object", finding);
        };
        let doubtful =
            entries.into_iter().filter(|&entry| !self.sole_shows(objects.doc, state, entry));
        let mut wrong =
            Vec::from_iter(doubtful.map(|entry| (entry, self.choice(objects, state, entry.1))));
        wrong.retain(|((.., shown), choice)| self.allows(objects, choice, *shown) == Shows::No);
        for (index, ((name, key, shown), choice)) in wrong.iter().take(MAX_DIFFERENCES).enumerate()
        {
            let wrong = self.wrong_key(misread, state, name, *key);
            // A register that reads `null` shows nothing.
            let shown = shown.filter(|&shown| {
                self.has_keys
                    || shown != b"null"
                    || self.source_of(objects, state, *key, shown).is_some()
            });
            if index == 0 {
                let has = shown.map_or("nothing".into(), brief);
                finding.message = format!(
                    "{} has {has}{}, but should have {}",
                    misread.whole_reader(),
                    wrong.at(),
                    expected(objects, choice)
                );
            }
            match shown {
                Some(shown) => self.wrong_value(&wrong, shown, finding),
                None => {
                    self.missing_value(&wrong, choice.sets.iter().map(|set| set.0).max(), finding)
                }
            }
            if shown.is_some() {
                self.add_right_writes(&wrong, finding);
            }
        }
        add_rest(misread, wrong.len(), finding);
    }

    fn wrong_values(
        &self,
        misread: &Misread,
        state: &State,
        finding: &mut Finding,
    ) -> Option<Vec<u8>> {
        let (objects, mut wrong_keys) = (misread.objects, 0);
        let shape = if self.has_keys { "an object with an array for each key" } else { "an array" };
        let entries = self.entries(objects.doc, state, misread.shown);
        if entries.is_none() {
            misread.wrong_shape(shape, finding);
        }
        for (name, key, shown) in entries.unwrap_or_default() {
            let Some((lacked, extra)) =
                self.compare_values(objects, &self.live_sets(objects, state, key), shown)
            else {
                misread.wrong_shape(shape, finding);
                break;
            };
            let is_wrong = !lacked.is_empty() || !extra.is_empty();
            wrong_keys += usize::from(is_wrong);
            let wrong = self.wrong_key(misread, state, name, key);
            if is_wrong && wrong_keys == 1 {
                let how = match (extra.first(), lacked.first()) {
                    (Some(value), _) => format!("has {}, which is not live,", brief(value)),
                    (_, set) => format!(
                        "lacks {}",
                        set.map(|&op| objects.doc.spell_content(objects.doc.ops[op].action))
                            .unwrap_or_default()
                    ),
                };
                finding.message =
                    format!("{} {how} among the values{}", misread.whole_reader(), wrong.at());
            }
            if wrong_keys <= MAX_DIFFERENCES {
                extra.first().into_iter().for_each(|value| self.dead_value(&wrong, value, finding));
                self.missing_value(&wrong, lacked.first().copied(), finding);
            }
        }
        add_rest(misread, wrong_keys, finding);
        Some(self.all_values(objects, state))
    }

    fn listed(&self, objects: &Objects, state: &State) -> Vec<Listed> {
        let entries = self.entries(objects.doc, state, b"{}").unwrap_or_default().into_iter();
        Vec::from_iter(entries.flat_map(|(_, key, _)| {
            let all = [
                (self.choice(objects, state, key), true),
                (self.live_sets(objects, state, key), false),
            ];
            all.into_iter().flat_map(|(choice, is_visible)| {
                choice.sets.into_iter().map(move |(op, _)| Listed { op, is_visible })
            })
        }))
    }

    fn shows_in_turn(&self, misread: &Misread, state: &State, ops: &[OpIx]) -> bool {
        let objects = misread.objects;
        let Some(entries) = self.entries(objects.doc, state, misread.shown) else { return false };
        let mut last =
            HashMap::from_iter(ops.iter().filter_map(|&op| Some((self.numbers.get(&op)?.0, op))));
        let content = |op: OpIx| objects.doc.ops[op].action.content();
        let fits = entries.into_iter().all(|(_, key, shown)| {
            let choice = match key.and_then(|key| last.remove(&key)) {
                Some(op) => Choice {
                    sets: content(op).map(|content| (op, content)).into_iter().collect(),
                    may_be_absent: content(op).is_none(),
                },
                None => self.choice(objects, state, key),
            };
            self.allows(objects, &choice, shown) == Shows::Yes
        });
        fits && last.into_values().all(|op| content(op).is_none())
    }

    /// The state depends on the set of writes alone.
    fn clash(&self, _: &Doc, _: &[OpIx]) -> Option<[OpIx; 2]> {
        None
    }

    fn is_unrelated(&self, _: &Doc, _: [&[u8]; 2], _: &[Vec<OpIx>]) -> bool {
        false
    }
}

/// `3 or nothing`
fn expected(objects: &Objects, choice: &Choice) -> String {
    let mut values =
        Vec::from_iter(choice.sets.iter().take(3).map(|set| brief(&objects.content(set.1))));
    values.dedup();
    values.extend((choice.sets.len() > 3).then(|| "another live value".into()));
    values.extend(choice.may_be_absent.then(|| "nothing".into()));
    values.join(" or ")
}

fn add_rest(misread: &Misread, wrong_keys: usize, finding: &mut Finding) {
    if wrong_keys > MAX_DIFFERENCES {
        let text = format!("{} are wrong in all", count(wrong_keys, "key"));
        finding.explanation.push(misread.evidence.point(PointKind::More, text, &[]));
    }
}
