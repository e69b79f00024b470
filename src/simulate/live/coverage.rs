//! What the runs have exercised, so that a pass can say what it stands for.

use std::collections::BTreeMap;

use crate::collections::HashSet;
use crate::datatype::simulate::Deed;
use crate::simulate::features::Features;
use crate::text::{count, grouped, listed, shorten};

/// An adapter's descriptions can start with any number of words.
const MOST_KINDS: usize = 24;

#[derive(Clone, Default)]
pub(super) struct Coverage {
    /// The types of the edits that were chosen from a read. The later edits of a transaction are not.
    types: HashSet<&'static str>,
    /// By their type, or by the first word with which the adapter describes them.
    by_kind: BTreeMap<String, u64>,
    /// Edits for which the adapter did nothing.
    pub skips: u64,
    concurrent_pairs: u64,
    transactions: u64,
    ranges: u64,
    pub batches: u64,
    pub merges: u64,
    pub restarts: u64,
    pub collects: u64,
    pub early: u64,
    pub repeats: u64,
    /// Runs that ended with an `error` of the adapter.
    pub refusals: u64,
    /// Runs that ended with a read from which no edit could be chosen, and the first such read.
    blind: (u64, Option<String>),
    first_read: Option<String>,
    do_reads_differ: bool,
}

impl Coverage {
    /// `concurrent` is the number of earlier messages that its sender lacked.
    pub fn count_message(&mut self, deeds: &[Deed], description: Option<&str>, concurrent: usize) {
        self.concurrent_pairs += concurrent as u64;
        self.transactions += u64::from(deeds.len() > 1);
        let verb = description.and_then(|words| words.split([' ', ',', ':', '(']).next());
        self.types.extend(deeds.first().map(|deed| deed.edit_type));
        for deed in deeds {
            self.ranges += u64::from(deed.parts.len() > 1);
            // One description of a transaction tells little of each edit.
            let verb = verb.map(|verb| if deeds.len() > 1 { "in transactions" } else { verb });
            let kind = verb.filter(|verb| !verb.is_empty()).unwrap_or(deed.edit_type);
            self.count_kind(shorten(kind, 20).into_owned(), 1);
        }
    }

    fn count_kind(&mut self, kind: String, edits: u64) {
        let has_room = self.by_kind.len() < MOST_KINDS || self.by_kind.contains_key(&kind);
        *self.by_kind.entry(if has_room { kind } else { "other".into() }).or_default() += edits;
    }

    pub fn count_read(&mut self, value: &str, is_understood: bool) {
        self.do_reads_differ |= self.first_read.get_or_insert_with(|| value.into()) != value;
        if !is_understood {
            self.blind = (1, Some(value.into()));
        }
    }

    pub fn add(&mut self, other: Coverage) {
        self.types.extend(other.types);
        other.by_kind.into_iter().for_each(|(kind, edits)| self.count_kind(kind, edits));
        other.first_read.iter().for_each(|value| self.count_read(value, true));
        self.do_reads_differ |= other.do_reads_differ;
        self.blind.1 = self.blind.1.take().or(other.blind.1);
        for (ours, theirs) in [
            (&mut self.skips, other.skips),
            (&mut self.concurrent_pairs, other.concurrent_pairs),
            (&mut self.transactions, other.transactions),
            (&mut self.ranges, other.ranges),
            (&mut self.batches, other.batches),
            (&mut self.merges, other.merges),
            (&mut self.restarts, other.restarts),
            (&mut self.collects, other.collects),
            (&mut self.early, other.early),
            (&mut self.repeats, other.repeats),
            (&mut self.refusals, other.refusals),
            (&mut self.blind.0, other.blind.0),
        ] {
            *ours += theirs;
        }
    }

    /// Why the runs are no test of the datatype, if they are not.
    pub fn gap(&self, edit_types: &[&str]) -> Option<String> {
        let missing = edit_types.iter().filter(|edit| !self.types.contains(**edit));
        let missing = Vec::from_iter(missing.copied()).join(" or ");
        let first_read = shorten(self.first_read.as_deref().unwrap_or_default(), 80);
        let why = match &self.blind.1 {
            _ if missing.is_empty() && self.do_reads_differ => return None,
            _ if self.types.is_empty() && self.skips > 0 => {
                return Some(format!("the adapter skipped all {}", count(self.skips, "edit")));
            }
            _ if missing.is_empty() => return Some(format!("every read gave {first_read}")),
            Some(value) => {
                format!(", as no edit can be chosen from the read {}", shorten(value, 80))
            }
            None if self.refusals > 0 => ", as the adapter's errors ended the runs".into(),
            None if self.do_reads_differ => {
                ", as no read showed anything to take away, in the form that the datatype has"
                    .into()
            }
            None => format!(", as every read gave {first_read}"),
        };
        Some(format!("no {missing} was made{why}"))
    }

    /// Sentences on runs that did not get to their end.
    pub fn warnings(&self) -> Vec<String> {
        let blind = self.blind.1.iter().map(|value| {
            let (runs, value) = (count(self.blind.0, "run"), shorten(value, 80));
            format!("{runs} ended early, as no edit can be chosen from a read such as {value}")
        });
        let refused = format!("{} ended early, at an error", count(self.refusals, "run"));
        Vec::from_iter(blind.chain((self.refusals > 0).then_some(refused)))
    }

    /// Sentences on what was exercised, and on what was not.
    pub fn notes(&self, mut features: Features, has_ranges: bool) -> Vec<String> {
        let kinds = self.by_kind.iter().map(|(kind, &edits)| format!("{} {kind}", grouped(edits)));
        let skips = format!("; the adapter skipped {} more", grouped(self.skips));
        let edits = format!(
            "made {} ({}) and {} of messages{}",
            count(self.by_kind.values().sum::<u64>(), "edit"),
            Vec::from_iter(kinds).join(", "),
            count(self.concurrent_pairs, "concurrent pair"),
            if self.skips > 0 { &skips } else { "" },
        );
        let plural = if self.batches == 1 { "" } else { "es" };
        let used = [
            (true, count(self.merges, "merge")),
            (true, count(self.restarts, "restart")),
            (features.batches, format!("{} batch{plural}", grouped(self.batches))),
            (features.transactions, count(self.transactions, "transaction")),
            (features.ranges && has_ranges, count(self.ranges, "range")),
            (features.collect, count(self.collects, "collection")),
            (features.disorder, count(self.early, "early message")),
            (features.disorder, count(self.repeats, "repeated message")),
        ];
        let used = used.into_iter().filter_map(|(is_offered, words)| is_offered.then_some(words));
        let with = if features.snapshots { "with snapshots, " } else { "" };
        let mut notes = vec![edits, format!("{with}exercised {}", listed(used, 99))];
        let mut lacking = Vec::from(features.by_name());
        lacking.retain(|(name, is_offered)| !**is_offered && (has_ranges || *name != "ranges"));
        if !lacking.is_empty() {
            let names = listed(lacking.into_iter().map(|(name, _)| name), 99);
            notes.push(format!("skipped {names}, which the adapter does not offer"));
        }
        notes
    }
}
