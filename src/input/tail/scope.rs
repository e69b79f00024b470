//! Which files are followed: all of a folder, and beside a named file the others of its log.

use std::path::{Path, PathBuf};

use crate::collections::{HashSet, Sort};
use crate::error::Result;
use crate::input::Found;
use crate::input::files::{Name, NumberPlace, changing_files, file_name, unpacked};

pub(super) struct Scope {
    paths: Vec<PathBuf>,
    /// The files that the user named, and those that such a name linked to at the start.
    named: Vec<PathBuf>,
}

impl Scope {
    /// `None` if there are only pipes.
    pub fn of(paths: &[PathBuf]) -> Option<Self> {
        let paths = paths.iter().filter(|path| path.as_os_str() != "-");
        let paths = Vec::from_iter(paths.filter(|path| path.is_file() || path.is_dir()).cloned());
        let mut named = Vec::from_iter(paths.iter().filter(|path| path.is_file()).cloned());
        let targets =
            named.iter().filter_map(|link| Some(link.with_file_name(link.read_link().ok()?)));
        named.extend(Vec::from_iter(targets));
        (!paths.is_empty()).then_some(Self { paths, named })
    }

    /// The files that the user's paths lead to.
    pub fn asked_for(&self) -> Result<Vec<Found>> {
        changing_files(&self.paths)
    }

    /// Those files, and the other files of the logs that were named.
    pub fn list(&self) -> Result<Vec<Found>> {
        let mut found = changing_files(&[self.paths.clone(), self.siblings()].concat())?;
        found.retain(|file| file.state.is_some());
        Ok(found)
    }

    fn siblings(&self) -> Vec<PathBuf> {
        let present = HashSet::from_iter(self.named.iter().map(|path| unpacked(path)));
        // `node-2.log` is no sibling of `node-1.log`, but pino-roll's `a.2.log` is of `a.1.log`.
        let log_of = |path: &Path| {
            let name = Name::of(path, &present);
            let dotted = name.inner_number().filter(|it| it.place == NumberPlace::AfterDot);
            dotted.map_or(&name.log, |number| &number.bare).clone()
        };
        let logs = HashSet::from_iter(self.named.iter().map(|path| log_of(path)));
        let mut folders = Vec::from_iter(self.named.iter().filter_map(|path| path.parent()));
        folders.order();
        folders.dedup();
        let is_sibling = |path: &PathBuf| logs.contains(&log_of(path)) && path.is_file();
        Vec::from_iter(folders.into_iter().flat_map(|folder| entries(folder, 1)).filter(is_sibling))
    }
}

/// What is in `folder`, and `depth` levels of folders down, where archives may be kept.
fn entries(folder: &Path, depth: usize) -> Vec<PathBuf> {
    let listing = if folder.as_os_str().is_empty() { Path::new(".") } else { folder }.read_dir();
    let mut paths = Vec::new();
    for entry in listing.into_iter().flatten().flatten() {
        let path = folder.join(entry.file_name());
        match entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            _ if file_name(&path).starts_with('.') => {}
            true if depth > 0 => paths.extend(entries(&path, depth - 1)),
            true => {}
            false => paths.push(path),
        }
    }
    paths.order();
    paths
}
