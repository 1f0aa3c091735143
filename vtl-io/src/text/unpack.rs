//! Compressed text.

use std::io::{self, BufRead, ErrorKind, Read};
use std::sync::mpsc::{self, Receiver, Sender};

use bytes::{Buf, Bytes};
use flate2::bufread::MultiGzDecoder;
use vtl_model::{Diagnostic, codes};

use super::source::{TextSource, TextWriter};
use crate::limits::UnpackingLimit;
use crate::{Archive, InputFile, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Zstd,
}

impl Compression {
    /// What a file's first bytes announce.
    pub fn of(source: &TextSource, head: &[u8]) -> Result<Option<Self>> {
        let refuse = |name| {
            let message = format!(
                "{} is compressed with {name}, which cannot be read",
                source.name()
            );
            Err(Diagnostic::new(codes::UNSUPPORTED_FORMAT, message)
                .with_help("unpack it, or use gzip or zstd"))
        };
        match head {
            [0xfd, b'7', b'z', b'X', b'Z', ..] => refuse("xz"),
            [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => refuse("bzip2"),
            _ => Ok(Self::readable(head)),
        }
    }

    fn readable(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            // A frame, or the skippable frame that parallel compressors put first.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
        }
    }

    fn decoder(self, packed: impl BufRead + Send + 'static) -> io::Result<Box<dyn Read + Send>> {
        Ok(match self {
            Self::Gzip => Box::new(MultiGzDecoder::new(packed)),
            Self::Zstd => Box::new(zstd::Decoder::with_buffer(packed)?),
        })
    }

    pub(super) async fn unpack(self, packed: &TextSource) -> Result<TextSource> {
        let damaged = |error| {
            packed.file.corrupt(format_args!(
                "its {} data is cut short or wrong ({error})",
                self.name()
            ))
        };
        let (sender, feed) = Feed::new();
        let mut decoder = self.decoder(feed).map_err(damaged)?;
        let mut ranges = packed.ranges_from(0);
        let mut unpacked = TextWriter::new(packed);
        let mut buffer = vec![0; 128 << 10];
        let limit = match self {
            Self::Gzip => UnpackingLimit::of_deflated(&packed.file),
            Self::Zstd => UnpackingLimit::of_zstd(&packed.file),
        };
        loop {
            match decoder.read(&mut buffer) {
                Ok(0) => return unpacked.finish(),
                Ok(length) => {
                    unpacked.write(&buffer[..length]).await?;
                    limit.check(unpacked.size())?;
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    let next = match ranges.next() {
                        Some(range) => packed.read(range).await?,
                        None => Bytes::new(),
                    };
                    // The decoder holds the receiver, so this cannot fail.
                    _ = sender.send(next);
                }
                Err(error) => return Err(damaged(error)),
            }
        }
    }
}

/// The start of a file's text, without unpacking the rest. `expected` has the names that were declared.
pub async fn unpacked_head(file: &InputFile, expected: &[String]) -> Result<Vec<u8>> {
    // zstd gives nothing before the end of a block, of up to 128 KiB.
    const PACKED_BYTES: u64 = 160 << 10;
    const HEAD_BYTES: u64 = 32 << 10;
    let mut packed = file.read(0..file.size.min(PACKED_BYTES)).await?;
    if Archive::is_announced_by(&packed) {
        let archive = Archive::open(file).await?;
        // A workbook has no data file. Any other archive without one is reported when it is opened.
        if let Ok((member, _)) = archive.data_file(expected).await {
            packed = archive.read(member, PACKED_BYTES).await?.into();
        }
    }
    let decoder = match Compression::readable(&packed) {
        Some(compression) => compression.decoder(packed.reader()),
        None => Ok(Box::new(packed.reader()) as _),
    };
    let mut head = Vec::new();
    // What was read before the cut, or before any damage, is all that is needed here.
    _ = decoder.map(|decoder| decoder.take(HEAD_BYTES).read_to_end(&mut head));
    Ok(head)
}

/// Hands a blocking decoder the bytes that are fetched asynchronously. When it has none, it fails with `WouldBlock`,
/// after which both decoders go on where they stopped. An empty piece ends the input.
struct Feed {
    pieces: Receiver<Bytes>,
    unread: Bytes,
    has_ended: bool,
}

impl Feed {
    fn new() -> (Sender<Bytes>, Self) {
        let (sender, pieces) = mpsc::channel();
        (
            sender,
            Self {
                pieces,
                unread: Bytes::new(),
                has_ended: false,
            },
        )
    }
}

impl BufRead for Feed {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.unread.is_empty() && !self.has_ended {
            self.unread = self.pieces.try_recv().map_err(|_| ErrorKind::WouldBlock)?;
            self.has_ended = self.unread.is_empty();
        }
        Ok(&self.unread)
    }

    fn consume(&mut self, length: usize) {
        self.unread.advance(length);
    }
}

impl Read for Feed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    fn unpack_bytewise(compression: Compression, packed: &[u8]) -> io::Result<Vec<u8>> {
        let (sender, feed) = Feed::new();
        let mut decoder = compression.decoder(feed)?;
        let mut pieces = packed.chunks(1).map(Bytes::copy_from_slice);
        let mut text = Vec::new();
        loop {
            match decoder.read_to_end(&mut text) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    sender.send(pieces.next().unwrap_or_default()).unwrap();
                }
                outcome => return outcome.map(|_| text),
            }
        }
    }

    #[test]
    fn a_decoder_can_wait_at_any_byte_and_notices_a_cut() {
        let text = b"K,V\na,1\n".repeat(100);
        let header = flate2::GzBuilder::new()
            .filename("a.csv")
            .comment("b")
            .extra([1, 2]);
        let mut gzip = header.write(Vec::new(), Default::default());
        gzip.write_all(&text).unwrap();
        for (compression, member) in [
            (Compression::Gzip, gzip.finish().unwrap()),
            (Compression::Zstd, zstd::encode_all(&text[..], 0).unwrap()),
        ] {
            let packed = member.repeat(2);
            assert_eq!(
                unpack_bytewise(compression, &packed).unwrap(),
                text.repeat(2)
            );
            for cut in (1..packed.len()).filter(|cut| *cut != member.len()) {
                assert!(
                    unpack_bytewise(compression, &packed[..cut]).is_err(),
                    "{compression:?} {cut}"
                );
            }
        }
    }
}
