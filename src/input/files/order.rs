//! The order of the files that hold one node's events.
//!
//! Names allow a few orders: `a.1.log` is the oldest file of one logger and the newest archive of
//! another. Time stamps choose among those orders, then file times, and else the commonest habit.

use std::cmp::Reverse;
use std::path::Path;
use std::time::Duration;

use super::doubt::{Doubt, Weight};
use super::logs::groups;
use super::name::{Date, NumberPlace, file_name, natural};
use super::{Entry, Evidence, FileOrder};
use crate::collections::{HashSet, Sort};
use crate::input::stamp::{DAY, Reach};

/// A copy takes less than this for each file, and less than a second more for each megabyte.
const COPY_PAUSE: Duration = Duration::from_millis(500);
/// The same, if the times rise in just the order in which a copy goes through a folder.
const SLOW_COPY_PAUSE: Duration = Duration::from_secs(60);
/// By how many nanoseconds stamps may run back where two files meet, as those of two threads do.
const JITTER: i128 = 1_000_000_000;
const SCHEMES: [FileOrder; 3] = [FileOrder::Falling, FileOrder::Rising, FileOrder::RisingFromBare];

pub(super) struct Ordered {
    /// Indexes of the files, oldest first.
    pub order: Vec<usize>,
    pub evidence: Evidence,
    pub doubt: Option<Doubt>,
}

/// An order, with the value of `--file-order` that asks for it.
type Candidate = (FileOrder, Vec<usize>);

/// Orders `files`, which come as they were given.
pub(super) fn decide(files: &[&Entry], flag: FileOrder) -> Ordered {
    let set = Set::new(files);
    let (order, evidence, doubt) = match flag {
        FileOrder::Auto | FileOrder::Separate | FileOrder::Stamps => return set.by_evidence(),
        flag => (set.under(flag), Evidence::Flag, None),
    };
    Ordered { order, evidence, doubt }
}

struct Set<'a> {
    files: &'a [&'a Entry],
    /// The files of each log. Names order the files within one of these, but not between two.
    logs: Vec<Vec<usize>>,
    /// The names leave no more open than which way numbers count.
    is_named_alike: bool,
}

impl<'a> Set<'a> {
    fn new(files: &'a [&'a Entry]) -> Self {
        // Archives may be in any folder, and `a-1.log` and `a-2.log` have a node in common here.
        let bare = |file: &'a &Entry| {
            Some(file_name(file.name.inner_number().map_or(&file.log, |number| &number.bare)))
        };
        let mut ages = HashSet::default();
        let is_one = groups(files, bare).len() == 1
            && files.iter().all(|file| {
                let (name, number) = (&file.name, file.name.number.as_ref());
                let dates = [&name.folder_date, &name.date].map(|it| it.as_ref().map(|it| &it.key));
                ages.insert((dates, number.map(|number| number.value), name.is_packed))
            });
        let logs = groups(files, |file| Some((!is_one).then_some(&file.log)));
        let has_year_last = |file: &&Entry| file.name.date.iter().any(|date| date.has_year_last);
        Self { files, is_named_alike: logs.len() == 1 && !files.iter().any(has_year_last), logs }
    }

    fn by_evidence(&self) -> Ordered {
        let candidates = self.candidates();
        let without_stamps = self.by_times(&candidates);
        let Some(stamps) = stamps(self.files) else { return self.ordered(without_stamps) };
        let fits = |order: &[usize]| order.iter().filter_map(|&at| stamps[at]).is_sorted();
        let fitting = Vec::from_iter(candidates.iter().filter(|it| fits(&it.1)).cloned());
        let mut choice = match fitting.is_empty() {
            false => self.by_times(&fitting),
            true => {
                let mut order = without_stamps.candidate.1.clone();
                sort_those_with_keys(&mut order, |at| stamps[at]);
                Choice {
                    candidate: (FileOrder::Stamps, order),
                    evidence: Evidence::Stamps,
                    doubt: None,
                }
            }
        };
        if fitting.len() < 2 {
            (choice.evidence, choice.doubt) = (Evidence::Stamps, None);
        }
        let (rival, rival_order) = &without_stamps.candidate;
        if !fits(rival_order) {
            let lesser =
                if without_stamps.evidence == Evidence::Times { "file times" } else { "names" };
            let cause = format!("were ordered by their time stamps, against their {lesser}");
            // No logger names its files so, but a clock that was set back would explain it.
            let is_odd = fitting.is_empty() && self.is_named_alike;
            let weight = if is_odd { Weight::Plausible } else { Weight::Likely };
            choice.doubt = Some((cause, vec![*rival], weight));
        }
        if let Some([one, other]) = overlaps(self.files) {
            let cause = format!(
                "were read one after the other, but the time stamps of {} and {} overlap, so \
                 their events may need a `seq`",
                one.display(),
                other.display()
            );
            choice.doubt = Some((cause, rivals(&candidates, &choice.candidate), Weight::Plausible));
        }
        self.ordered(choice)
    }

    /// Chooses among `candidates` by the times of the files, or else takes the first.
    fn by_times(&self, candidates: &[Candidate]) -> Choice {
        let usual = &candidates[0];
        let choice = |candidate: &Candidate, cause: &str, rivals: Vec<_>, weight| Choice {
            candidate: candidate.clone(),
            evidence: if candidate == usual { Evidence::Names } else { Evidence::Times },
            doubt: (!rivals.is_empty()).then(|| (cause.into(), rivals, weight)),
        };
        if !times_tell(self.files) {
            let cause = "were ordered by their names alone, which loggers use in different ways; \
                         they have no time stamps that tell, and their file times are too close, \
                         as after a copy";
            let mut rivals = rivals(candidates, usual);
            rivals.retain(|&rival| rival != FileOrder::Modified);
            return choice(usual, cause, rivals, self.habit(&self.logs[0]).1);
        }
        // Compression may stamp an archive a little after the next file was last written.
        let times =
            |order: &[usize]| Vec::from_iter(order.iter().filter_map(|&at| self.files[at].time()));
        let setback = |(_, order): &&Candidate| -> Duration {
            let times = times(order);
            times.windows(2).filter_map(|pair| pair[0].duration_since(pair[1]).ok()).sum()
        };
        let sorted = times(&self.under(FileOrder::Modified));
        let span = sorted.last().and_then(|last| last.duration_since(sorted[0]).ok());
        let possible = candidates.iter().filter(|it| *it == usual || self.may_follow_times(it));
        let best = possible.min_by_key(setback).filter(|best| Some(setback(best) * 10) <= span);
        match best {
            Some(best) if best == usual => choice(usual, "", Vec::new(), Weight::Likely),
            Some(best) => {
                let cause = "were ordered by their file times, against their names";
                let weight = if self.is_named_alike { Weight::Likely } else { Weight::Plausible };
                choice(best, cause, vec![FileOrder::Names], weight)
            }
            None => {
                let cause = "were ordered by their names, against their file times";
                let weight = if candidates.len() > 1 { Weight::Guess } else { Weight::Likely };
                let mut rivals = rivals(candidates, usual);
                rivals.insert(0, FileOrder::Modified);
                choice(usual, cause, rivals, weight)
            }
        }
    }

    /// Whether file times that fit `candidate` are enough to prefer it to the usual order.
    fn may_follow_times(&self, (scheme, order): &Candidate) -> bool {
        let files = Vec::from_iter(order.iter().map(|&at| self.files[at]));
        let is_undated = files.iter().all(|file| file.name.date.is_none());
        match scheme {
            FileOrder::Modified => !files.iter().all(|file| file.found.is_named),
            // Whoever counts into the past writes to a file without a number.
            FileOrder::Falling if files.iter().all(|it| it.name.inner_number().is_some()) => false,
            FileOrder::RisingFromBare if !packs_the_oldest(&files) => false,
            _ if is_undated && files.is_sorted_by_key(|it| natural(&file_name(&it.found.path))) => {
                are_spread(&files, SLOW_COPY_PAUSE)
            }
            _ => true,
        }
    }

    /// The orders that the names allow, the usual one first.
    fn candidates(&self) -> Vec<Candidate> {
        let others = if self.is_named_alike { &SCHEMES[..] } else { &[FileOrder::Modified] };
        let mut candidates = Vec::<Candidate>::new();
        let with_lines = |order: &[usize]| {
            Vec::from_iter(order.iter().copied().filter(|&at| self.files[at].time().is_some()))
        };
        for &scheme in [FileOrder::Names].iter().chain(others) {
            let order = self.under(scheme);
            if candidates.iter().all(|(_, known)| with_lines(known) != with_lines(&order)) {
                candidates.push((scheme, order));
            }
        }
        candidates
    }

    fn under(&self, flag: FileOrder) -> Vec<usize> {
        let scheme = |log| if SCHEMES.contains(&flag) { flag } else { self.habit(log).0 };
        let mut order =
            Vec::from_iter(self.logs.iter().flat_map(|log| self.counted(log, scheme(log))));
        match flag {
            FileOrder::Given => order.order(),
            FileOrder::Modified => sort_those_with_keys(&mut order, |at| self.files[at].time()),
            _ => {}
        }
        order
    }

    /// The files of one log by their dates, and by their numbers as `scheme` counts.
    fn counted(&self, log: &[usize], scheme: FileOrder) -> Vec<usize> {
        let dates = || log.iter().filter_map(|&at| self.files[at].name.date.as_ref());
        let is_day = |(_, len, digits): &(_, usize, String)| (*len, &**digits) > (2, "12");
        let has_day_first = dates().any(|date| date.has_year_last && is_day(&date.key[1]));
        let age = |date: &Option<Date>| {
            let mut date = date.clone();
            let days = date.iter_mut().filter(|date| date.has_year_last && has_day_first);
            days.for_each(|date| date.key.swap(1, 3));
            (date.is_none(), date)
        };
        let mut order = log.to_vec();
        order.order_by_cached_key(|&at| {
            let name = &self.files[at].name;
            let count = match (name.number.as_ref().map(|number| i128::from(number.value)), scheme)
            {
                (None, FileOrder::RisingFromBare) => i128::MIN,
                (None, _) => i128::MAX,
                (Some(count), FileOrder::Falling) => -count,
                (Some(count), _) => count,
            };
            (age(&name.folder_date), age(&name.date), count, Reverse(name.is_packed))
        });
        order
    }

    /// Which way loggers usually count in such names, and how sure that is.
    fn habit(&self, log: &[usize]) -> (FileOrder, Weight) {
        let names = || log.iter().map(|&at| &self.files[at].name);
        let Some(numbered) = names().find(|name| name.number.is_some()) else {
            return (FileOrder::Rising, Weight::Likely);
        };
        let has_bare = names().any(|name| name.number.is_none());
        let fits = |scheme| {
            let order = self.counted(log, scheme);
            packs_the_oldest(&Vec::from_iter(order.into_iter().map(|at| self.files[at])))
        };
        let (usual, weight) = match numbered.number.as_ref().map(|number| number.place) {
            Some(NumberPlace::Last) if numbered.date.is_none() => {
                // Two numbers may count either way, but one beside the bare name is the older file.
                let has_two = names().filter(|name| name.number.is_some()).count() > 1;
                return (
                    FileOrder::Falling,
                    if has_two { Weight::Plausible } else { Weight::Likely },
                );
            }
            Some(NumberPlace::Last) if is_audited(&numbered.plain) => {
                return (FileOrder::RisingFromBare, Weight::Likely);
            }
            Some(NumberPlace::Last) => (FileOrder::Falling, Weight::Guess),
            Some(NumberPlace::AfterLetter) if has_bare => {
                (FileOrder::RisingFromBare, Weight::Guess)
            }
            Some(NumberPlace::AfterDot | NumberPlace::AfterDash) if has_bare => {
                (FileOrder::Rising, Weight::Guess)
            }
            _ => return (FileOrder::Rising, Weight::Likely),
        };
        match Vec::from_iter(SCHEMES.into_iter().filter(|&scheme| fits(scheme)))[..] {
            [only] => (only, Weight::Likely),
            _ => (usual, weight),
        }
    }

    fn ordered(&self, Choice { candidate: (_, order), evidence, doubt }: Choice) -> Ordered {
        let files = Vec::from_iter(order.iter().map(|&at| self.files[at]));
        let matters = files.iter().filter(|file| !file.head.unnumbered.is_empty()).count() > 1;
        let doubt = doubt.filter(|_| matters);
        let doubt = doubt.map(|(cause, rivals, weight)| Doubt::new(&files, cause, rivals, weight));
        Ordered { order, evidence, doubt }
    }
}

struct Choice {
    candidate: Candidate,
    evidence: Evidence,
    doubt: Option<(String, Vec<FileOrder>, Weight)>,
}

fn rivals(candidates: &[Candidate], chosen: &Candidate) -> Vec<FileOrder> {
    Vec::from_iter(candidates.iter().filter(|other| *other != chosen).map(|other| other.0))
}

/// Loggers compress a file only when they are done with it.
fn packs_the_oldest(files: &[&Entry]) -> bool {
    files.is_sorted_by_key(|file| !file.name.is_packed)
}

/// Whether winston-daily-rotate-file lists `path` in an audit file beside it.
fn is_audited(path: &Path) -> bool {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    let entries = folder.unwrap_or(Path::new(".")).read_dir().into_iter().flatten().flatten();
    let mut audits = entries.map(|entry| entry.path()).filter(|entry| {
        let name = file_name(entry);
        name.contains("audit") && name.ends_with(".json") && entry.is_file()
    });
    let listed = format!("{}\"", file_name(path));
    audits.any(|audit| {
        let is_small = audit.metadata().is_ok_and(|data| data.len() < 16 << 20);
        let text = is_small.then(|| std::fs::read_to_string(audit).ok()).flatten();
        text.is_some_and(|text| text.contains("\"auditLog\"") && text.contains(&listed))
    })
}

/// Sorts the items that have a key among their own places, and leaves the others where they are.
pub(super) fn sort_those_with_keys<K: Ord>(order: &mut [usize], key: impl Fn(usize) -> Option<K>) {
    let mut sorted = Vec::from_iter(order.iter().copied().filter(|&at| key(at).is_some()));
    sorted.order_by_key(|&at| key(at));
    let places = order.iter_mut().filter(|at| key(**at).is_some());
    places.zip(sorted).for_each(|(place, at)| *place = at);
}

/// The first and last stamp of each file, if all files with events have stamps of one kind.
pub(super) fn stamps(files: &[&Entry]) -> Option<Vec<Option<[i128; 2]>>> {
    let known = || files.iter().filter_map(|file| file.head.stamps);
    let reach = known().next()?[0].reach;
    let is_complete = files.iter().all(|file| match file.head.stamps {
        Some([first, _]) => first.reach == reach,
        None => !file.head.has_events,
    });
    // Without a year, January comes after a December that is among the files.
    let latest = known().flatten().map(|stamp| stamp.nanos).max()?;
    let is_next_year = |nanos| reach == Reach::DayOfYear && latest - nanos > 183 * DAY;
    let nanos = |nanos| if is_next_year(nanos) { nanos + 366 * DAY } else { nanos };
    let of = |file: &&Entry| file.head.stamps.map(|stamps| stamps.map(|stamp| nanos(stamp.nanos)));
    is_complete.then(|| Vec::from_iter(files.iter().map(of)))
}

/// Two of `files` that were written at the same time, by what may be one node.
pub(super) fn overlaps<'a>(files: &[&'a Entry]) -> Option<[&'a Path; 2]> {
    let spans = stamps(files)?.into_iter().zip(files);
    let mut spans = Vec::from_iter(spans.filter_map(|(span, file)| Some((span?, file))));
    spans.order_by_key(|&(span, _)| span);
    spans.windows(2).find_map(|pair| {
        let [([first, last], one), ([next, _], other)] = *pair else { return None };
        let allowed = JITTER.min((last - first) / 4);
        let is_overlap = last - next > allowed && one.head.may_continue(&other.head);
        is_overlap.then_some([&*one.found.path, &*other.found.path])
    })
}

/// Whether the times of `files` are further apart than a copy or a clone leaves them.
pub(super) fn times_tell(files: &[&Entry]) -> bool {
    are_spread(files, COPY_PAUSE)
}

fn are_spread(files: &[&Entry], pause: Duration) -> bool {
    let mut times = Vec::from_iter(files.iter().filter_map(|it| it.time().zip(it.found.len())));
    times.order();
    let long_gaps = times.windows(2).filter(|pair| {
        let gap = pair[1].0.duration_since(pair[0].0).unwrap_or_default();
        gap >= pause + Duration::from_micros(pair[1].1)
    });
    // One file that was touched later proves nothing.
    2 * long_gaps.count() >= times.len().max(1)
}
