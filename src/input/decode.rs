//! Compression and encodings, told by content, undone into UTF-8.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read, Seek};

use flate2::bufread::GzDecoder;

const BUFFER: usize = 32 << 10;
/// A rotated log is sometimes compressed again; an archive that holds itself must still end.
const MAX_LAYERS: usize = 3;
/// The most that `zstd --long` offers: a window of 2 GiB, of which only the part in use costs memory.
const MAX_WINDOW_LOG: u32 = if usize::BITS < 64 { 30 } else { 31 };
const LEADING_SURROGATES: std::ops::Range<u16> = 0xd800..0xdc00;

type Bytes<'a> = Box<dyn Read + 'a>;

/// What the first four bytes say.
#[derive(PartialEq)]
enum Form {
    Gzip,
    Zstd,
    OtherArchive,
    Utf32,
    Utf16 {
        is_big_endian: bool,
    },
    /// A writer that goes on at its old offset leaves them in a file that was emptied under it.
    Zeros,
    Plain,
}

impl Form {
    fn of(head: &[u8]) -> Self {
        match head {
            [0x1f, 0x8b, ..] => Self::Gzip,
            [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => Self::Zstd,
            [b'P', b'K', 3, 4] | [0xfd, b'7', b'z', b'X'] | [b'B', b'Z', b'h', b'1'..=b'9'] => {
                Self::OtherArchive
            }
            [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => Self::Utf32,
            [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0] => Self::Utf16 { is_big_endian: false },
            [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255] => Self::Utf16 { is_big_endian: true },
            [0, ..] => Self::Zeros,
            _ => Self::Plain,
        }
    }

    /// The form of `bytes`, and all of them again.
    fn sniff(mut bytes: Bytes) -> io::Result<(Self, Bytes)> {
        let mut head = Vec::new();
        bytes.by_ref().take(4).read_to_end(&mut head)?;
        Ok((Self::of(&head), Box::new(Cursor::new(head).chain(bytes))))
    }

    fn of_file(file: &mut File) -> io::Result<Self> {
        file.rewind()?;
        let form = Self::sniff(Box::new(&*file))?.0;
        file.rewind().map(|()| form)
    }
}

/// Whether the file's bytes are its text as they are. Leaves the file at its start.
pub(super) fn is_plain(file: &mut File) -> io::Result<bool> {
    Ok(Form::of_file(file)? == Form::Plain)
}

/// Whether the file is compressed. Leaves the file at its start.
pub(super) fn is_packed(file: &mut File) -> io::Result<bool> {
    Ok(matches!(Form::of_file(file)?, Form::Gzip | Form::Zstd))
}

/// `bytes` without their compression.
pub(super) fn unpacked(mut bytes: Bytes) -> io::Result<Bytes> {
    for _ in 0..=MAX_LAYERS {
        bytes = match Form::sniff(bytes)? {
            (Form::Gzip, whole) => {
                Box::new(Archive("gzip", Members(Some(GzDecoder::new(buffered(whole))))))
            }
            #[cfg(not(feature = "zstd"))]
            (Form::Zstd, _) => {
                return Err(refusal(
                    "it is compressed with zstd, and crdtcheck was built without its `zstd` feature",
                ));
            }
            #[cfg(feature = "zstd")]
            (Form::Zstd, whole) => {
                let mut decoder = zstd::Decoder::with_buffer(buffered(whole))?;
                decoder.window_log_max(MAX_WINDOW_LOG)?;
                Box::new(Archive("zstd", decoder))
            }
            (_, whole) => return Ok(whole),
        };
    }
    Err(refusal("the file is compressed more than three times over"))
}

/// The text that `bytes` stand for, in UTF-8.
pub(crate) fn decoded(bytes: Bytes) -> io::Result<Bytes> {
    let mut sniffed = Form::sniff(unpacked(bytes)?)?;
    if let (Form::Zeros, whole) = sniffed {
        let mut rest = buffered(whole);
        pass_zeros(&mut rest)?;
        sniffed = Form::sniff(Box::new(rest))?;
    }
    match sniffed {
        (Form::Utf32, _) => Err(refusal("the text is UTF-32; save it as UTF-8 or UTF-16")),
        (Form::OtherArchive, _) => {
            Err(refusal("of archives only gzip and zstd are read; unpack this one"))
        }
        (Form::Utf16 { is_big_endian }, whole) => {
            let mut bytes = buffered(whole);
            if let [0xff, 0xfe, ..] | [0xfe, 0xff, ..] = bytes.fill_buf()? {
                bytes.consume(2);
            }
            let (undecoded, text) = (Vec::new(), Cursor::default());
            Ok(Box::new(Utf16 { bytes, is_big_endian, undecoded, text }))
        }
        (_, whole) => Ok(whole),
    }
}

/// Returns how many there were.
pub(super) fn pass_zeros(bytes: &mut impl BufRead) -> io::Result<u64> {
    let mut passed = 0;
    loop {
        match bytes.fill_buf()?.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(passed),
            zeros => {
                bytes.consume(zeros);
                passed += zeros as u64;
            }
        }
    }
}

fn buffered(bytes: Bytes) -> BufReader<Bytes> {
    BufReader::with_capacity(BUFFER, bytes)
}

fn refusal(why: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why.into())
}

/// The members of a gzip file in turn. Tapes and block devices pad them with zeros.
struct Members<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Read for Members<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = self.0.as_mut().filter(|_| !out.is_empty()) {
            if let len @ 1.. = member.read(out)? {
                return Ok(len);
            }
            pass_zeros(member.get_mut())?;
            self.0 = match member.get_mut().fill_buf()?.first() {
                None => None,
                Some(0x1f) => self.0.take().map(|ended| GzDecoder::new(ended.into_inner())),
                Some(_) => return Err(refusal("other data follows its end")),
            };
        }
        Ok(0)
    }
}

/// Words a decompressor's errors for the user. One that ends early keeps its kind.
struct Archive<R>(&'static str, R);

impl<R: Read> Read for Archive<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let name = self.0;
        self.1.read(out).map_err(|cause| match cause.kind() {
            io::ErrorKind::Interrupted => cause,
            kind @ io::ErrorKind::UnexpectedEof => {
                io::Error::new(kind, format!("the {name} archive is truncated"))
            }
            _ if cause.to_string().contains("memory") => refusal(format!(
                "the {name} archive needs a larger window than there is memory for, or than the \
                 limit of {} GiB; unpack it first",
                1 << (MAX_WINDOW_LOG - 30)
            )),
            _ => refusal(format!("the {name} archive is damaged or truncated ({cause})")),
        })
    }
}

/// Strict, because a replacement character would silently change an id or a value.
///
/// The standard library decodes. This only keeps a character whole across reads, which is not
/// worth the build time of a crate for every encoding.
struct Utf16<R> {
    bytes: R,
    is_big_endian: bool,
    /// The start of a character whose rest has not been read yet.
    undecoded: Vec<u8>,
    text: Cursor<Vec<u8>>,
}

impl<R: BufRead> Read for Utf16<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.text.fill_buf()?.is_empty() {
            let bytes = self.bytes.fill_buf()?;
            // Half a character at the very end belongs to a line that was cut anyway.
            if bytes.is_empty() {
                return Ok(0);
            }
            self.undecoded.extend_from_slice(bytes);
            let used = bytes.len();
            self.bytes.consume(used);
            let pairs = self.undecoded.as_chunks().0.iter();
            let mut units = match self.is_big_endian {
                true => Vec::from_iter(pairs.map(|&pair| u16::from_be_bytes(pair))),
                false => Vec::from_iter(pairs.map(|&pair| u16::from_le_bytes(pair))),
            };
            units.pop_if(|last| LEADING_SURROGATES.contains(last));
            self.undecoded.drain(..2 * units.len());
            self.text = Cursor::new(utf8(&units)?);
        }
        self.text.read(out)
    }
}

fn utf8(units: &[u16]) -> io::Result<Vec<u8>> {
    // Most logs are ASCII, for which both of these loops are vectorised.
    if units.iter().fold(0, |all, unit| all | unit) < 0x80 {
        return Ok(Vec::from_iter(units.iter().map(|&unit| unit as u8)));
    }
    let invalid = |_| refusal("the text starts as UTF-16 but is not valid UTF-16");
    String::from_utf16(units).map(String::into_bytes).map_err(invalid)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_in_pieces(units: &[u16], piece: usize) -> io::Result<String> {
        let bytes = Vec::from_iter(units.iter().flat_map(|unit| unit.to_be_bytes()));
        let bytes = BufReader::with_capacity(piece, &bytes[..]);
        let (undecoded, text) = Default::default();
        io::read_to_string(Utf16 { bytes, is_big_endian: true, undecoded, text })
    }

    #[test]
    fn utf_16_may_be_cut_anywhere_but_a_lone_surrogate_is_refused() {
        let text = "a😀é中😀😀z";
        for piece in 1..8 {
            assert_eq!(read_in_pieces(&Vec::from_iter(text.encode_utf16()), piece).unwrap(), text);
            assert!(read_in_pieces(&[0x61, 0xd83d, 0x61], piece).is_err());
            assert!(read_in_pieces(&[0x61, 0xde00, 0x61], piece).is_err());
        }
    }
}
