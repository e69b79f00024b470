//! Compression and encodings, told by content, undone into UTF-8.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, UTF_16BE, UTF_16LE};

const BUFFER: usize = 128 << 10;
/// A rotated log is sometimes compressed again; an archive that holds itself must still end.
const MAX_LAYERS: usize = 3;

pub(super) fn decoded<'a>(mut bytes: Box<dyn Read + 'a>) -> io::Result<Box<dyn Read + 'a>> {
    for _ in 0..=MAX_LAYERS {
        let mut head = Vec::new();
        bytes.by_ref().take(4).read_to_end(&mut head)?;
        let whole = Cursor::new(head.clone()).chain(bytes);
        let buffered = |whole| BufReader::with_capacity(BUFFER, whole);
        let utf16 = |whole, encoding: &'static encoding_rs::Encoding| {
            let decoder = encoding.new_decoder_with_bom_removal();
            Box::new(Utf16 { bytes: buffered(whole), decoder, text: Cursor::default() })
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
            [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0] => return Ok(utf16(whole, UTF_16LE)),
            [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255] => return Ok(utf16(whole, UTF_16BE)),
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
    decoder: Decoder,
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
            let mut text = vec![0; 2 * bytes.len() + 8];
            let (result, used, written) =
                self.decoder.decode_to_utf8_without_replacement(bytes, &mut text, false);
            if let DecoderResult::Malformed(..) = result {
                return Err(refusal("the text starts as UTF-16 but is not valid UTF-16"));
            }
            self.bytes.consume(used);
            text.truncate(written);
            self.text = Cursor::new(text);
        }
        self.text.read(out)
    }
}
