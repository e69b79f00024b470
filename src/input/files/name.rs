//! What a file's name says: which log it belongs to, and how old it is.

use std::borrow::Cow;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex_lite::Regex;

use crate::collections::HashSet;

pub(super) const PACKINGS: [&str; 3] = ["gz", "zst", "zstd"];
const EXTENSIONS: [&str; 7] = ["log", "json", "jsonl", "ndjson", "txt", "out", "trace"];
const ARCHIVE_FOLDERS: [&str; 8] =
    ["old", "archive", "archives", "archived", "backup", "backups", "rotated", "history"];

/// A day, a day with its year last, or a month, each with any time or count after it.
static DATES: LazyLock<[Regex; 3]> = LazyLock::new(|| {
    let (year, month) = (r"(?:19|20)\d\d", "(?:0[1-9]|1[0-2])");
    let dates = [
        format!(r"{year}[-_.]?{month}[-_.]?[0-3]\d"),
        format!(r"[0-3]\d[-_.][0-3]\d[-_.]{year}"),
        format!("{year}[-_.]{month}"),
    ];
    dates.map(|date| {
        let pattern = format!(r"(?:^|[-_.])({date}(?:[-_.:T ]?\d)*Z?)(?:$|[-_.])");
        Regex::new(&pattern).expect("the pattern is fixed")
    })
});

#[derive(Clone, Debug)]
pub(in crate::input) struct Name {
    /// The path without a compression's extension.
    pub plain: PathBuf,
    pub is_packed: bool,
    /// The path without what a rotation puts after the extension: `a.log` of `a.log.1`.
    pub written_as: PathBuf,
    /// The path without dates either. A number before the extension is still in it.
    pub log: PathBuf,
    pub folder_date: Option<Date>,
    pub date: Option<Date>,
    pub number: Option<Number>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::input) struct Date {
    pub key: Natural,
    /// Then the day and the month may stand in either order. The key has the year first.
    pub has_year_last: bool,
}

#[derive(Clone, Debug)]
pub(in crate::input) struct Number {
    pub value: u64,
    pub place: NumberPlace,
    /// The name of the log, if the number counts its files.
    pub bare: PathBuf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::input) enum NumberPlace {
    /// `a.log.1`
    Last,
    /// `a.log.001` or `a.log-1`, which logrotate does not write.
    LastPadded,
    /// `a.1.log`
    AfterDot,
    /// `a-1.log` or `a_1.log`
    AfterDash,
    /// `a1.log`
    AfterLetter,
}

impl Name {
    /// `present` holds the [`unpacked`] paths of all files.
    pub fn of(path: &Path, present: &HashSet<PathBuf>) -> Self {
        let plain = unpacked(path);
        let mut name = Self {
            is_packed: plain != path,
            written_as: plain.clone(),
            log: plain.clone(),
            plain,
            folder_date: None,
            date: None,
            number: None,
        };
        name.take_suffix(present);
        let written_as = file_name(&name.written_as).into_owned();
        let stem = without_extension(&written_as);
        name.log.clone_from(&name.written_as);
        if let Some((range, date)) = date_in(stem) {
            // One of the separators around the date goes with it.
            let start = range.start.saturating_sub(1);
            let end = range.end + usize::from(range.start == 0 && range.end < stem.len());
            name.log.set_file_name(format!("{}{}", &written_as[..start], &written_as[end..]));
            let later = name.date.take().into_iter().flat_map(|later| later.key);
            name.date = Some(Date { key: date.key.into_iter().chain(later).collect(), ..date });
        } else if name.date.is_none() && name.number.is_none() {
            name.number = number_in(stem).map(|(len, value, place)| {
                let bare = format!("{}{}", &stem[..len], &written_as[stem.len()..]);
                Number { value, place, bare: name.log.with_file_name(bare) }
            });
        }
        name.leave_folders(present);
        name
    }

    /// Whether the name itself bears a mark of rotation, or what may be one.
    pub fn is_marked(&self) -> bool {
        self.date.is_some() || self.number.is_some()
    }

    /// The number before the extension, which may count files or nodes.
    pub fn inner_number(&self) -> Option<&Number> {
        let is_last = |place| matches!(place, NumberPlace::Last | NumberPlace::LastPadded);
        self.number.as_ref().filter(|number| !is_last(number.place))
    }

    fn take_suffix(&mut self, present: &HashSet<PathBuf>) {
        let name = file_name(&self.plain).into_owned();
        for (at, separator) in name.match_indices(['.', '-', '_']) {
            let (stem, suffix) = (&name[..at], &name[at + 1..]);
            let is_stamp = suffix.starts_with(|first: char| first.is_ascii_digit())
                && suffix.chars().all(|it| it.is_ascii_digit() || "-_.:TZ".contains(it));
            let is_copy = ["old", "bak", "prev"].contains(&suffix);
            let bare = self.plain.with_file_name(stem);
            // `node.1` and `node.2` are two logs, unless `node` stands beside them.
            let is_log =
                || without_extension(stem) != stem || separator != "_" && present.contains(&bare);
            if !(is_stamp || is_copy) || !is_log() {
                continue;
            }
            match suffix.parse::<u64>().ok().filter(|_| suffix.len() <= 4).or(is_copy.then_some(1))
            {
                Some(value) => {
                    let is_usual = is_copy || separator == "." && value.to_string() == suffix;
                    let place = if is_usual { NumberPlace::Last } else { NumberPlace::LastPadded };
                    self.number = Some(Number { value, place, bare: bare.clone() });
                }
                None => {
                    let other = || Date { key: natural(suffix), has_year_last: false };
                    self.date = Some(date_in(suffix).map_or_else(other, |(_, date)| date));
                }
            }
            self.written_as = bare;
            return;
        }
    }

    /// Moves the log out of the folders that only hold its archives.
    fn leave_folders(&mut self, present: &HashSet<PathBuf>) {
        let (own, is_marked) = (self.plain.parent().unwrap_or(Path::new("")), self.is_marked());
        let mut folder = own;
        while let Some(parent) = folder.parent() {
            let name = file_name(folder);
            match date_in(&name).filter(|(range, _)| range.len() == name.len()) {
                Some((_, date)) => _ = self.folder_date.get_or_insert(date),
                None if is_marked && ARCHIVE_FOLDERS.contains(&&*name) => {}
                None => break,
            }
            folder = parent;
        }
        // logrotate's `olddir` may have any name, but the file being written stands above it.
        if is_marked && self.inner_number().is_none() {
            let has_live = |above: &&Path| present.contains(&above.join(&*file_name(&self.log)));
            folder = own.ancestors().take(3).find(has_live).unwrap_or(folder);
        }
        if folder != own {
            let bare = self.number.iter_mut().map(|number| &mut number.bare);
            bare.chain([&mut self.log]).for_each(|path| *path = folder.join(&*file_name(path)));
        }
    }
}

fn date_in(text: &str) -> Option<(Range<usize>, Date)> {
    if text.bytes().filter(u8::is_ascii_digit).count() < 6 {
        return None;
    }
    let mut forms = DATES.iter().enumerate();
    let (form, found) =
        forms.find_map(|(form, date)| Some((form, date.captures(text)?.get(1)?)))?;
    let mut date = Date { key: natural(found.as_str()), has_year_last: form == 1 };
    if date.has_year_last {
        date.key[..5].rotate_right(1);
    }
    Some((found.range(), date))
}

/// The length of what stands before the number that ends `stem`, and the number.
fn number_in(stem: &str) -> Option<(usize, u64, NumberPlace)> {
    let before = stem.trim_end_matches(|letter: char| letter.is_ascii_digit());
    let value = stem[before.len()..].parse().ok()?;
    let ends_in_address = |text: &str| {
        let address = text.rsplit(|it: char| !it.is_ascii_digit() && it != '.').next();
        address.is_some_and(|it| it.trim_start_matches('.').parse::<std::net::Ipv4Addr>().is_ok())
    };
    Some(match before.chars().next_back() {
        Some('.') if ends_in_address(stem) => return None,
        Some('.') => (before.len() - 1, value, NumberPlace::AfterDot),
        Some('-' | '_') => (before.len() - 1, value, NumberPlace::AfterDash),
        _ => (before.len(), value, NumberPlace::AfterLetter),
    })
}

pub(in crate::input) fn file_name(path: &Path) -> Cow<'_, str> {
    path.file_name().unwrap_or_default().to_string_lossy()
}

/// The kubelet compresses into a `.tmp` file first.
pub(in crate::input) fn unpacked(path: &Path) -> PathBuf {
    let mut path = PathBuf::from(path);
    for extensions in [&["tmp"][..], &PACKINGS] {
        if path.extension().is_some_and(|own| extensions.iter().any(|packing| own == *packing)) {
            path.set_extension("");
        }
    }
    path
}

pub(super) fn without_extension(name: &str) -> &str {
    match name.rsplit_once('.') {
        Some((stem, end)) if EXTENSIONS.contains(&&*end.to_ascii_lowercase()) => stem,
        _ => name,
    }
}

pub(in crate::input) type Natural = Vec<(char, usize, String)>;

/// A sort key under which `a2` comes before `a10`.
pub(super) fn natural(name: &str) -> Natural {
    let letters = Vec::from_iter(name.chars());
    let runs = letters.chunk_by(|one, next| one.is_ascii_digit() && next.is_ascii_digit());
    let key = |run: &[char]| match run[0].is_ascii_digit() {
        true => {
            let digits = String::from_iter(run.iter().skip_while(|&&digit| digit == '0'));
            ('0', digits.len(), digits)
        }
        false => (run[0], 0, String::new()),
    };
    runs.map(key).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_of_rotation_come_off_a_name() {
        let present = HashSet::from_iter(["logs/a.log".into(), "logs/b".into()]);
        for (path, log) in [
            ("a.log.2.gz", "a.log"),
            ("a.log-20260102.zst", "a.log"),
            ("a.log.2026-01-02_13-00-00", "a.log"),
            ("0.log.20260102-130000.tmp", "0.log"),
            ("a-2026-01-02.log.1.gz", "a.log"),
            ("a-2026-01-02T13-00-00.000.log", "a.log"),
            ("a.2026-01-02.7.log", "a.log"),
            ("a.2026-01-02-13", "a"),
            ("2026-01-02-a.log", "a.log"),
            ("a-12-31-2025-1.log.gz", "a.log"),
            ("10.0.0.1-2026-01-02.log", "10.0.0.1.log"),
            ("logs/b.1", "logs/b"),
            ("logs/gone/a.log.1", "logs/a.log"),
            ("logs/archive/2026-01/c-2026-01-02.log", "logs/c.log"),
            ("logs/2026-01-02/c.log", "logs/c.log"),
            ("logs/old/a.log", "logs/old/a.log"),
            ("node.2", "node.2"),
            ("node-1767225600.log", "node-1767225600.log"),
        ] {
            assert_eq!(Name::of(Path::new(path), &present).log, Path::new(log), "{path}");
        }
    }
}
