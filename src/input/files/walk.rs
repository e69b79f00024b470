//! Finding the files that paths name, each once.

use std::fs::Metadata;
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::name::{PACKINGS, file_name, natural};
use crate::collections::{HashMap, Sort};
use crate::error::{Error, Result};

/// A file, a pipe or standard input, as it was when it was found.
#[derive(Clone)]
pub(crate) struct Found {
    /// `-` is standard input.
    pub path: PathBuf,
    /// `None` for what is no regular file, and so can be read only once.
    pub state: Option<State>,
    /// The user named this very file, and not its folder.
    pub is_named: bool,
}

/// What a rename leaves alone.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct State {
    pub identity: Identity,
    pub len: u64,
    pub modified: SystemTime,
}

pub(crate) type Identity = (u64, u64);

impl State {
    pub fn of(path: &Path, data: &Metadata) -> Self {
        let modified = data.modified().unwrap_or(SystemTime::UNIX_EPOCH);
        Self { identity: identity(path, data), len: data.len(), modified }
    }
}

impl Found {
    pub fn is_stdin(&self) -> bool {
        self.path.as_os_str() == "-"
    }

    pub fn len(&self) -> Option<u64> {
        self.state.map(|state| state.len)
    }
}

/// The files of `paths` in the order given, and those of a folder in natural order.
pub(crate) fn files(paths: &[PathBuf]) -> Result<Vec<Found>> {
    Walk::default().all(paths)
}

/// Like [`files`], but a file may vanish meanwhile, as it does during a rotation.
pub(in crate::input) fn changing_files(paths: &[PathBuf]) -> Result<Vec<Found>> {
    Walk { files_may_vanish: true, ..Walk::default() }.all(paths)
}

#[derive(Default)]
struct Walk {
    files_may_vanish: bool,
    files: Vec<Option<Found>>,
    /// Each with its place in `files`, if it was reached by a link.
    seen: HashMap<Identity, Option<usize>>,
    has_stdin: bool,
}

impl Walk {
    fn all(mut self, paths: &[PathBuf]) -> Result<Vec<Found>> {
        paths.iter().try_for_each(|path| self.visit(path, true))?;
        Ok(self.files.into_iter().flatten().collect())
    }

    fn visit(&mut self, path: &Path, is_named: bool) -> Result<()> {
        if path.as_os_str() == "-" {
            let is_new = !std::mem::replace(&mut self.has_stdin, true);
            self.files.push(is_new.then(|| Found { path: path.into(), state: None, is_named }));
            return Ok(());
        }
        match self.add(path, is_named) {
            Ok(entries) => entries.iter().try_for_each(|entry| self.visit(entry, false)),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound && self.may_lack(path) => Ok(()),
            Err(cause) => Err(Error::io("read it", path.display(), &cause)),
        }
    }

    /// A logger's link to its newest file is left dangling when that file is compressed.
    fn may_lack(&self, path: &Path) -> bool {
        let is_packed = |target: PathBuf| {
            let target = path.with_file_name(target);
            PACKINGS.iter().any(|packing| target.with_added_extension(packing).is_file())
        };
        self.files_may_vanish || path.read_link().is_ok_and(is_packed)
    }

    /// Adds a file, or returns the entries of a folder.
    fn add(&mut self, path: &Path, is_named: bool) -> io::Result<Vec<PathBuf>> {
        let own = path.symlink_metadata()?;
        let is_link = own.is_symlink();
        let data = if is_link { path.metadata()? } else { own };
        if !(is_named || data.is_file() || data.is_dir()) {
            return Ok(Vec::new());
        }
        // A file read twice would look like events logged twice, and a link can lead in a circle.
        let state = State::of(path, &data);
        match self.seen.get(&state.identity) {
            // The file's own name tells its place among the others, and a link's does not.
            Some(&Some(link)) if !is_link => self.files[link] = None,
            Some(_) => return Ok(Vec::new()),
            None => {}
        }
        self.seen.insert(state.identity, (is_link && !data.is_dir()).then_some(self.files.len()));
        if !data.is_dir() {
            let state = data.is_file().then_some(state);
            self.files.push(Some(Found { path: path.into(), state, is_named }));
            return Ok(Vec::new());
        }
        let entries = path.read_dir()?.map(|entry| entry.map(|entry| entry.path()));
        let mut entries = entries.collect::<io::Result<Vec<_>>>()?;
        entries.retain(|entry| {
            !file_name(entry).starts_with('.') && file_name(entry) != "crdtcheck.toml"
        });
        entries.order_by_cached_key(|entry| (natural(&file_name(entry)), entry.clone()));
        Ok(entries)
    }
}

fn identity(path: &Path, data: &Metadata) -> Identity {
    use std::hash::BuildHasher;
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        // Some network file systems give every file the number 0.
        if data.ino() != 0 {
            return (data.dev(), data.ino());
        }
    }
    let whole = path.canonicalize().unwrap_or_else(|_| path.into());
    (u64::MAX, foldhash::quality::FixedState::default().hash_one((whole, data.created().ok())))
}
