//! Knowing text again in whichever file it turns up, from a few samples of it.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};

use crate::input::decode::{is_packed, pass_zeros, unpacked};

const OPENING: usize = 4 << 10;
const SAMPLE: usize = 256;

/// A file's bytes without their compression, to be read at offsets that never fall.
pub(super) struct Content {
    file: File,
    archive: Option<Archive>,
    /// Why the last read gave less than there should be.
    pub failure: Option<io::Error>,
}

struct Archive {
    rest: Box<dyn Read>,
    /// The bytes from the offset `start` on that `rest` has given.
    held: Vec<u8>,
    start: u64,
}

impl Content {
    pub fn new(mut file: File) -> io::Result<Self> {
        let mut archive = None;
        if is_packed(&mut file)? {
            let rest = unpacked(Box::new(file.try_clone()?))?;
            archive = Some(Archive { rest, held: Vec::new(), start: 0 });
        }
        Ok(Self { file, archive, failure: None })
    }

    /// The file, unless it is an archive.
    pub fn into_plain_file(self) -> Option<File> {
        self.archive.is_none().then_some(self.file)
    }

    /// How far to read so that a fast writer cannot keep the reader from other files.
    pub fn len_by_now(&self) -> u64 {
        let len = self.file.metadata().ok().map(|data| data.len());
        len.filter(|_| self.archive.is_none()).unwrap_or(u64::MAX)
    }

    fn read_at(&mut self, offset: u64, most: usize) -> Vec<u8> {
        let mut bytes = Vec::new();
        let outcome = match &mut self.archive {
            None => self.file.seek(SeekFrom::Start(offset)).and_then(|_| {
                bytes.reserve(most);
                (&self.file).take(most as u64).read_to_end(&mut bytes)
            }),
            Some(Archive { rest, held, start }) => {
                let dropped = (offset - *start).min(held.len() as u64);
                held.drain(..dropped as usize);
                let passed = offset - std::mem::replace(start, offset) - dropped;
                let outcome = io::copy(&mut rest.take(passed), &mut io::sink()).and_then(|_| {
                    rest.take(most.saturating_sub(held.len()) as u64).read_to_end(held)
                });
                bytes.extend(held.iter().take(most));
                outcome
            }
        };
        self.failure = self.failure.take().or(outcome.err());
        bytes
    }
}

/// The first bytes of some text, after the zeros that emptying a file under its writer leaves.
#[derive(Default)]
pub(super) struct Opening {
    zeros: u64,
    bytes: Vec<u8>,
}

impl Opening {
    pub fn of(file: File) -> io::Result<Self> {
        let mut text = BufReader::new(unpacked(Box::new(file))?);
        let mut opening = Self { zeros: pass_zeros(&mut text)?, bytes: Vec::new() };
        // An archive that is still being written shows as much as it has.
        let _ = text.take(OPENING as u64).read_to_end(&mut opening.bytes);
        Ok(opening)
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// Stays the same as the text grows, once it has a line or so.
    pub fn start(&self) -> (u64, &[u8]) {
        (self.zeros, &self.bytes[..self.bytes.len().min(SAMPLE)])
    }

    /// Whether one may have grown from the other.
    pub fn agrees_with(&self, other: &Self) -> bool {
        let are_alike = || self.bytes.iter().zip(&other.bytes).all(|(ours, theirs)| ours == theirs);
        self.zeros == other.zeros && !self.is_empty() && !other.is_empty() && are_alike()
    }
}

/// How a file's content stands to some text that has been read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Relation {
    Differs,
    /// It is that text, or the start of it.
    Within,
    /// It is that text and more.
    Beyond,
}

/// Samples of the text read so far: its start, its end, and one whenever its length has doubled.
#[derive(Default)]
pub(super) struct Fingerprint {
    pub opening: Opening,
    samples: Vec<(u64, Vec<u8>)>,
    last: Vec<u8>,
    pub len: u64,
}

impl Fingerprint {
    /// For text that is to be known again but never read.
    pub fn of_start(opening: Opening) -> Self {
        let (last, len) = (opening.bytes.clone(), opening.zeros + opening.bytes.len() as u64);
        Self { opening, samples: Vec::new(), last, len }
    }

    pub fn ends_a_line(&self) -> bool {
        self.last.ends_with(b"\n")
    }

    pub fn compare(&self, content: &mut Content) -> Relation {
        let last_start = self.last_start();
        let samples = self.samples.iter().map(|(offset, bytes)| (*offset, bytes));
        let samples = [(self.opening.zeros, &self.opening.bytes)].into_iter().chain(samples);
        let earlier = samples.filter(|&(offset, _)| offset < last_start);
        let (mut shares_text, mut goes_on) = (false, false);
        for (offset, ours) in earlier.chain([(last_start, &self.last)]) {
            let theirs = content.read_at(offset, ours.len() + 1);
            if ours.iter().zip(&theirs).any(|(ours, theirs)| ours != theirs) {
                return Relation::Differs;
            }
            shares_text |= theirs.iter().any(|&byte| byte != 0);
            goes_on = theirs.len() > ours.len();
        }
        match (goes_on, shares_text) {
            (true, _) => Relation::Beyond,
            (false, true) => Relation::Within,
            (false, false) => Relation::Differs,
        }
    }

    /// Takes up to `most` of the bytes that follow in `content`.
    ///
    /// The same read fetches the last bytes again, so a file that was just emptied gives nothing.
    pub fn read_on(&mut self, content: &mut Content, most: usize) -> Vec<u8> {
        let mut bytes = content.read_at(self.last_start(), self.last.len() + most);
        if !bytes.starts_with(&self.last) {
            return Vec::new();
        }
        let known = self.last.len();
        self.last = bytes[bytes.len().saturating_sub(SAMPLE)..].into();
        bytes.drain(..known);
        self.len += bytes.len() as u64;

        let Opening { zeros, bytes: opening } = &mut self.opening;
        let blank = bytes.iter().take_while(|&&byte| byte == 0 && opening.is_empty()).count();
        *zeros += blank as u64;
        opening.extend(bytes[blank..].iter().take(OPENING - opening.len()));
        let sampled = self.samples.last().map_or(OPENING as u64, |(offset, _)| offset - *zeros);
        if self.len - *zeros > 2 * sampled + SAMPLE as u64 {
            self.samples.push((self.last_start(), self.last.clone()));
        }
        bytes
    }

    fn last_start(&self) -> u64 {
        self.len - self.last.len() as u64
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    fn content(bytes: &[u8], is_packed: bool) -> Content {
        let mut file = tempfile::tempfile().unwrap();
        let packed = zstd::encode_all(bytes, 1).unwrap();
        file.write_all(if is_packed { &packed } else { bytes }).unwrap();
        Content::new(file).unwrap()
    }

    #[test]
    fn text_is_known_again_in_any_file_by_a_few_samples() {
        for (zeros, len, is_packed) in [(0, 20, false), (900, 20, true), (3, 1 << 20, true)] {
            let lines = String::from_iter((0..200_000).map(|line| format!("{line}\n")));
            let text = [&vec![0; zeros], lines.as_bytes()].concat();
            let (mut seen, end) = (Fingerprint::default(), zeros + len);
            let mut file = content(&text[..end], is_packed);
            while !seen.read_on(&mut file, 777).is_empty() {}
            assert!(seen.len == end as u64 && seen.samples.len() < 10);

            let relation = |bytes: &[u8]| seen.compare(&mut content(bytes, is_packed));
            assert_eq!(relation(&text[..end]), Relation::Within);
            assert_eq!(relation(&text[..end - 9]), Relation::Within);
            assert_eq!(relation(&text[..zeros]), Relation::Differs);
            assert_eq!(relation(&[&text[..end / 2], b"x", &text].concat()), Relation::Differs);
            let mut longer = content(&text, !is_packed);
            assert_eq!(seen.compare(&mut longer), Relation::Beyond);
            assert_eq!(seen.read_on(&mut longer, 5), text[end..][..5]);
        }
    }
}
