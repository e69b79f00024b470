//! Which files to read, in which order, and what `--node-from-file` calls them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Source;
use crate::collections::{HashMap, HashSet};
use crate::error::{Error, Result};

const STDIN: &str = "<stdin>";

/// The sources that `paths` name: folders opened up, rotated logs oldest first, each file once.
pub(crate) fn sources(paths: &[PathBuf], node_from_file: bool) -> Result<Vec<Arc<Source>>> {
    let families = families(paths, node_from_file)?;
    let sources = families
        .iter()
        .flat_map(|family| family.files.iter().map(|path| family.source(path, !path.is_file())));
    Ok(sources.collect())
}

/// A log and its rotated predecessors.
pub(super) struct Family {
    /// The name of the log that is written to.
    pub current: PathBuf,
    /// Oldest first.
    pub files: Vec<PathBuf>,
    node: Option<Vec<u8>>,
}

impl Family {
    pub fn source(&self, path: &Path, keep: bool) -> Arc<Source> {
        Arc::new(match path.as_os_str() == "-" {
            true => Source::new(STDIN.into(), None, None, true),
            false => {
                Source::new(path.display().to_string(), Some(path.into()), self.node.clone(), keep)
            }
        })
    }
}

pub(super) fn families(paths: &[PathBuf], node_from_file: bool) -> Result<Vec<Family>> {
    let (mut files, mut seen) = (Vec::new(), HashSet::default());
    for path in paths {
        collect(path, &mut files, &mut seen)?;
    }
    let present = HashSet::from_iter(files.iter().map(|file| uncompressed(file)));
    let mut families = Vec::<Family>::new();
    let mut places = HashMap::default();
    for file in &files {
        let (current, _) = rotation(file, &present);
        let place = *places.entry(current.clone()).or_insert_with(|| {
            families.push(Family { current, files: Vec::new(), node: None });
            families.len() - 1
        });
        families[place].files.push(file.clone());
    }
    for family in &mut families {
        family.files.sort_by_cached_key(|file| rotation(file, &present).1);
    }
    if node_from_file {
        name_nodes(&mut families);
    }
    Ok(families)
}

fn collect(path: &Path, files: &mut Vec<PathBuf>, seen: &mut HashSet<PathBuf>) -> Result<()> {
    let failed = |cause| Error::io("read it", path.display(), &cause);
    let is_folder = path.as_os_str() != "-" && path.metadata().map_err(failed)?.is_dir();
    // A file named twice would look like events logged twice, and a link can lead in a circle.
    if !seen.insert(path.canonicalize().unwrap_or_else(|_| path.into())) {
        return Ok(());
    }
    if !is_folder {
        files.push(path.into());
        return Ok(());
    }
    let entries = path.read_dir().map_err(failed)?.map(|entry| entry.map(|entry| entry.path()));
    let mut entries = entries.collect::<Result<Vec<_>, _>>().map_err(failed)?;
    entries.retain(|entry| {
        let special = entry.metadata().is_ok_and(|data| !data.is_file() && !data.is_dir());
        !(special || name(entry).starts_with('.') || name(entry) == "crdtcheck.toml")
    });
    entries.sort_by_cached_key(|entry| (natural(&name(entry)), entry.clone()));
    entries.iter().try_for_each(|entry| collect(entry, files, seen))
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

type Natural = Vec<(char, usize, String)>;

/// A sort key under which `a2` comes before `a10`.
fn natural(name: &str) -> Natural {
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

fn uncompressed(path: &Path) -> PathBuf {
    match path.extension().and_then(|extension| extension.to_str()) {
        Some("gz" | "zst" | "zstd") => path.with_extension(""),
        _ => path.into(),
    }
}

/// Sorts oldest first.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Age {
    Dated(Natural),
    /// logrotate counts up into the past.
    Numbered(std::cmp::Reverse<u32>),
    Current,
}

/// The log that `path` was rotated from, which is `path` itself if it was not, and its age.
fn rotation(path: &Path, present: &HashSet<PathBuf>) -> (PathBuf, Age) {
    let path = uncompressed(path);
    let name = name(&path);
    let is_stamp = |suffix: &str| {
        suffix.starts_with(|first: char| first.is_ascii_digit())
            && suffix.chars().all(|letter| letter.is_ascii_digit() || "-_.T".contains(letter))
    };
    let mut splits = name.match_indices(['.', '-']).map(|(at, _)| name.split_at(at));
    let rotated = splits.find_map(|(stem, suffix)| {
        let current = path.with_file_name(stem);
        // `node.1` and `node.2` are two logs, unless `node` stands beside them.
        let is_log = without_extension(stem) != stem || present.contains(&current);
        let (separator, stamp) = suffix.split_at(1);
        let age = match stamp.parse::<u32>() {
            _ if !is_log || !is_stamp(stamp) => return None,
            Ok(count @ ..10_000) if separator == "." && count.to_string() == stamp => {
                Age::Numbered(std::cmp::Reverse(count))
            }
            _ => Age::Dated(natural(stamp)),
        };
        Some((current, age))
    });
    rotated.unwrap_or((path, Age::Current))
}

fn without_extension(name: &str) -> &str {
    const EXTENSIONS: [&str; 7] = ["log", "json", "jsonl", "ndjson", "txt", "out", "trace"];
    match name.rsplit_once('.') {
        Some((stem, end)) if EXTENSIONS.contains(&&*end.to_ascii_lowercase()) => stem,
        _ => name,
    }
}

/// Names each family by its file, with as many folders before it as keep hosts apart.
fn name_nodes(families: &mut [Family]) {
    let full = Vec::from_iter(families.iter().map(|family| {
        let stem = family.current.with_file_name(without_extension(&name(&family.current)));
        Vec::from_iter(stem.iter().map(|part| part.to_string_lossy().into_owned()))
    }));
    let ending =
        |parts: &[String], kept: usize| parts[parts.len().saturating_sub(kept)..].join("/");
    let distinct = |kept| HashSet::from_iter(full.iter().map(|parts| ending(parts, kept))).len();
    let wanted = distinct(usize::MAX);
    let kept = (1..).find(|&kept| distinct(kept) == wanted).unwrap_or(1);
    for (family, parts) in families.iter_mut().zip(&full) {
        family.node = Some(ending(parts, kept).into_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_in(names: &[&str]) -> Vec<String> {
        let folder = tempfile::tempdir().unwrap();
        for name in names {
            let path = folder.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, "").unwrap();
        }
        let sources = sources(&[folder.path().into()], true).unwrap();
        Vec::from_iter(sources.iter().map(|source| {
            let node = String::from_utf8_lossy(source.node.as_deref().unwrap());
            format!("{node}={}", name(source.path.as_deref().unwrap()))
        }))
    }

    #[test]
    fn rotated_logs_come_oldest_first() {
        assert_eq!(
            read_in(&["a.log", "a.log.1", "a.log.10.gz", "a.log.2.gz", "b.log", "b.log-20260102"]),
            [
                "a=a.log.10.gz",
                "a=a.log.2.gz",
                "a=a.log.1",
                "a=a.log",
                "b=b.log-20260102",
                "b=b.log"
            ]
        );
    }

    #[test]
    fn numbered_hosts_are_not_rotations() {
        assert_eq!(
            read_in(&["node.10", "node.2", "10.0.0.1.log", ".hidden"]),
            ["10.0.0.1=10.0.0.1.log", "node.2=node.2", "node.10=node.10"]
        );
    }

    #[test]
    fn equal_file_names_take_their_folder_into_the_node_name() {
        assert_eq!(read_in(&["x/app.log", "y/app.log"]), ["x/app=app.log", "y/app=app.log"]);
    }
}
