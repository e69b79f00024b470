//! One run of text, from a file's first byte on, and the file that holds it now.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use super::feed::Feed;
use super::fingerprint::{Content, Fingerprint, Opening, Relation};
use crate::error::{Error, Result};
use crate::input::block::{START, Sink};
use crate::input::files::{Head, State};
use crate::input::{Found, Source};
use crate::trace::Place;

const CHUNK: usize = 256 << 10;

pub(super) struct Track {
    pub source: Arc<Source>,
    pub head: Arc<Head>,
    /// Where the text was last seen.
    pub path: PathBuf,
    /// The file at `path` as it was then; `None` if the text has gone from it.
    pub home: Option<State>,
    pub seen: Fingerprint,
    /// The user did not ask for this text. It is tracked so as not to be taken for new.
    pub is_muted: bool,
    /// A later file of its node has been started.
    pub is_superseded: bool,
    /// Text came after that, and so out of order.
    pub grew_late: bool,
    /// Its archive ends early, perhaps because it is still being written.
    pub truncation: Option<Error>,
    /// Stays open so that a writer's last lines are read even if the file is moved away or deleted.
    handle: Option<File>,
    feed: Option<Feed>,
    /// Where the next feed starts.
    place: Place,
    lenient: bool,
}

/// The file that was found, unless a rotation has put another under its name.
pub(super) fn open(found: &Found) -> Result<Option<File>> {
    let opened = File::open(&found.path).and_then(|file| Ok((file.metadata()?, file)));
    let Some((data, file)) = unless_changing(found, opened)? else { return Ok(None) };
    let identity = State::of(&found.path, &data).identity;
    Ok(found.state.is_some_and(|state| state.identity == identity).then_some(file))
}

/// Passes over the failures that a rotation under way explains.
pub(super) fn unless_changing<T>(found: &Found, outcome: io::Result<T>) -> Result<Option<T>> {
    use io::ErrorKind::{NotFound, UnexpectedEof};
    outcome.map(Some).or_else(|cause| match cause.kind() {
        NotFound | UnexpectedEof => Ok(None),
        _ => Err(Error::io("read it", found.path.display(), &cause)),
    })
}

impl Track {
    pub fn new(source: Source, head: Arc<Head>, found: &Found, lenient: bool) -> Self {
        Self {
            source: Arc::new(source.followed()),
            head,
            path: found.path.clone(),
            home: None,
            seen: Fingerprint::default(),
            is_muted: false,
            is_superseded: false,
            grew_late: false,
            truncation: None,
            handle: None,
            feed: None,
            place: START,
            lenient,
        }
    }

    pub fn muted(self, found: &Found, opening: Opening) -> Self {
        Self { is_muted: true, home: found.state, seen: Fingerprint::of_start(opening), ..self }
    }

    /// Reads what is new. `home` is its file as just listed, if that is still among the files.
    pub fn refresh(&mut self, home: Option<&Found>, sink: Sink) -> Result<()> {
        match home {
            Some(found) if found.state == self.home => self.path.clone_from(&found.path),
            Some(found) if found.len() < self.home.map(|state| state.len) => self.lose_home(),
            Some(found) => {
                if self.read_from(found, sink)? == Some(Relation::Differs) {
                    self.lose_home();
                }
            }
            None => {
                self.home = None;
                if let Some(Ok(content)) = self.handle.take().map(Content::new) {
                    self.read_on(content, sink)?;
                }
                self.handle.take_if(|file| is_deleted(file));
            }
        }
        self.rest(sink)
    }

    /// Makes `found` its home and reads on there, unless that has other text. `None` if it is gone.
    pub fn read_from(&mut self, found: &Found, sink: Sink) -> Result<Option<Relation>> {
        let Some(mut content) = content(found)? else { return Ok(None) };
        let relation = self.seen.compare(&mut content);
        if relation != Relation::Differs {
            (self.path, self.home) = (found.path.clone(), found.state);
            if !self.is_muted {
                self.read_on(content, sink)?;
            }
        }
        Ok(Some(relation))
    }

    /// How the text of `found` stands to this. `None` if it is gone.
    pub fn compare(&self, found: &Found) -> Result<Option<Relation>> {
        Ok(content(found)?.map(|mut content| self.seen.compare(&mut content)))
    }

    /// Whether its file has changed since it was listed.
    pub fn is_behind(&self) -> bool {
        self.path.metadata().ok().map(|data| State::of(&self.path, &data)) != self.home
    }

    fn lose_home(&mut self) {
        (self.home, self.handle) = (None, None);
    }

    fn read_on(&mut self, mut content: Content, sink: Sink) -> Result<()> {
        let end = content.len_by_now();
        while self.seen.len < end {
            let most = (end - self.seen.len).min(CHUNK as u64) as usize;
            let chunk = self.seen.read_on(&mut content, most);
            if chunk.is_empty() {
                break;
            }
            self.grew_late |= self.is_superseded;
            let feed = match self.feed.take() {
                Some(feed) => feed,
                None => Feed::start(&self.source, self.place, self.lenient)?,
            };
            self.feed.insert(feed).push(chunk, sink)?;
        }
        let failure = content.failure.take();
        let is_truncated = failure.iter().all(|it| it.kind() == io::ErrorKind::UnexpectedEof);
        self.truncation = failure.map(|cause| Error::io("read it", self.path.display(), &cause));
        self.handle = content.into_plain_file();
        self.truncation.take_if(|_| !is_truncated).map_or(Ok(()), Err)
    }

    /// Lets go of the thread and the file if no more text is expected. Either can be had again.
    pub fn rest(&mut self, sink: Sink) -> Result<()> {
        let is_done = self.is_superseded || self.handle.is_none();
        // After a rotation, the rest of an unfinished line can only be in the next file.
        let is_rotated = self.is_superseded && self.path.as_os_str() != &*self.source.name;
        if is_done && (self.seen.ends_a_line() || is_rotated) && self.truncation.is_none() {
            self.end(sink)?;
        }
        Ok(())
    }

    /// What is left of a line is all there is.
    pub fn end(&mut self, sink: Sink) -> Result<()> {
        self.handle = None;
        self.truncation.take().map_or(Ok(()), Err)?;
        if let Some(feed) = self.feed.take() {
            self.place = feed.end(sink)?;
        }
        Ok(())
    }

    pub fn has_open_file(&self) -> bool {
        self.handle.is_some()
    }
}

fn content(found: &Found) -> Result<Option<Content>> {
    open(found)?.map_or(Ok(None), |file| unless_changing(found, Content::new(file)))
}

/// Holding a deleted file open would keep its space on the disk.
fn is_deleted(file: &File) -> bool {
    #[cfg(unix)]
    return file.metadata().is_ok_and(|data| std::os::unix::fs::MetadataExt::nlink(&data) == 0);
    #[cfg(not(unix))]
    return file.metadata().is_err();
}
