//! Compressed text.

use std::io::{self, Read, Write};
use std::mem::take;

use flate2::write::MultiGzDecoder;
use vtl_model::{Diagnostic, codes};
use zstd::stream::{raw, zio};

use super::source::{Source, SourceWriter};
use crate::read::{InputFile, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Compression {
    Gzip,
    Zstd,
}

impl Compression {
    /// What a file's first bytes announce.
    pub fn of(source: &Source, head: &[u8]) -> Result<Option<Self>> {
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

    pub async fn unpack(self, packed: &Source) -> Result<Source> {
        let damaged = |error| {
            packed.file.corrupt(format_args!(
                "its {} data is cut short or wrong ({error})",
                self.name()
            ))
        };
        let mut decoder = Decoder::new(self).map_err(damaged)?;
        let mut unpacked = SourceWriter::new(packed);
        for range in packed.ranges_from(0) {
            let bytes = packed.read(range).await?;
            let mut rest = &bytes[..];
            while !rest.is_empty() {
                unpacked
                    .write(&decoder.step(&mut rest).map_err(damaged)?)
                    .await?;
            }
        }
        unpacked.write(&decoder.finish().map_err(damaged)?).await?;
        unpacked.finish()
    }
}

/// The start of a file's text, without unpacking the rest.
pub(crate) async fn unpacked_head(file: &InputFile) -> Result<Vec<u8>> {
    // zstd gives nothing before the end of a block, of up to 128 KiB.
    const PACKED_BYTES: u64 = 160 << 10;
    const HEAD_BYTES: u64 = 32 << 10;
    let packed = file.read(0..file.size.min(PACKED_BYTES)).await?;
    let decoder: Option<Box<dyn Read>> = match Compression::readable(&packed) {
        Some(Compression::Gzip) => Some(Box::new(flate2::read::MultiGzDecoder::new(&packed[..]))),
        Some(Compression::Zstd) => zstd::Decoder::new(&packed[..])
            .ok()
            .map(|decoder| Box::new(decoder) as _),
        None => Some(Box::new(&packed[..])),
    };
    let mut head = Vec::new();
    // What was read before the cut, or before any damage, is all that is needed here.
    _ = decoder.map(|decoder| decoder.take(HEAD_BYTES).read_to_end(&mut head));
    Ok(head)
}

enum Decoder {
    Gzip(Box<MultiGzDecoder<Vec<u8>>>),
    Zstd(zio::Writer<Vec<u8>, raw::Decoder<'static>>),
}

impl Decoder {
    fn new(compression: Compression) -> io::Result<Self> {
        Ok(match compression {
            Compression::Gzip => Self::Gzip(Box::new(MultiGzDecoder::new(Vec::new()))),
            Compression::Zstd => Self::Zstd(zio::Writer::new(Vec::new(), raw::Decoder::new()?)),
        })
    }

    /// Takes some of the input. One step gives a bounded amount, however well the text was compressed.
    fn step(&mut self, input: &mut &[u8]) -> io::Result<Vec<u8>> {
        let (taken, output) = match self {
            Self::Gzip(decoder) => (decoder.write(input)?, take(decoder.get_mut())),
            Self::Zstd(decoder) => (decoder.write(input)?, take(decoder.writer_mut())),
        };
        *input = &input[taken..];
        if taken == 0 {
            Err(io::ErrorKind::InvalidData.into())
        } else {
            Ok(output)
        }
    }

    fn finish(self) -> io::Result<Vec<u8>> {
        match self {
            Self::Gzip(decoder) => decoder.finish(),
            Self::Zstd(mut decoder) => decoder.finish().map(|()| take(decoder.writer_mut())),
        }
    }
}
