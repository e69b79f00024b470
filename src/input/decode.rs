//! Compression and encodings, told by content, undone into UTF-8.

use std::io::{self, BufRead, BufReader, Cursor, Read};

const BUFFER: usize = 128 << 10;
/// A rotated log is sometimes compressed again; an archive that holds itself must still end.
const MAX_LAYERS: usize = 3;
const LEADING_SURROGATES: std::ops::Range<u16> = 0xd800..0xdc00;

pub(super) fn decoded<'a>(mut bytes: Box<dyn Read + 'a>) -> io::Result<Box<dyn Read + 'a>> {
    for _ in 0..=MAX_LAYERS {
        let mut head = Vec::new();
        bytes.by_ref().take(4).read_to_end(&mut head)?;
        let whole = Cursor::new(head.clone()).chain(bytes);
        let buffered = |whole| BufReader::with_capacity(BUFFER, whole);
        let utf16 = |whole, is_big_endian| -> io::Result<Box<dyn Read + 'a>> {
            let mut bytes = buffered(whole);
            if let [0xff, 0xfe, ..] | [0xfe, 0xff, ..] = head[..] {
                bytes.read_exact(&mut [0; 2])?;
            }
            Ok(Box::new(Utf16 {
                bytes,
                is_big_endian,
                undecoded: Vec::new(),
                text: Cursor::default(),
            }))
        };
        bytes = match head[..] {
            [0x1f, 0x8b, ..] => {
                Box::new(Archive("gzip", flate2::bufread::MultiGzDecoder::new(buffered(whole))))
            }
            [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => {
                Box::new(Archive("zstd", zstd::Decoder::with_buffer(buffered(whole))?))
            }
            [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => {
                return Err(refusal("the text is UTF-32; save it as UTF-8 or UTF-16"));
            }
            [b'P', b'K', 3, 4] | [0xfd, b'7', b'z', b'X'] | [b'B', b'Z', b'h', b'1'..=b'9'] => {
                return Err(refusal("of archives only gzip and zstd are read; unpack this one"));
            }
            [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0] => return utf16(whole, false),
            [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255] => return utf16(whole, true),
            _ => return Ok(Box::new(whole)),
        };
    }
    Err(refusal("the file is compressed more than three times over"))
}

fn refusal(why: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why.into())
}

/// Words a decompressor's errors for the user.
struct Archive<R>(&'static str, R);

impl<R: Read> Read for Archive<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.1.read(out).map_err(|cause| match cause.kind() {
            io::ErrorKind::Interrupted => cause,
            io::ErrorKind::UnexpectedEof => refusal(format!("the {} archive is truncated", self.0)),
            _ => refusal(format!("the {} archive is damaged or truncated ({cause})", self.0)),
        })
    }
}

/// Strict, because a replacement character would silently change an id or a value.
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
