//! What all text formats share: compression, character encodings, and the ways in which people write dates.
//!
//! A [`TextFile`] is unpacked and recoded once, and then offered to each format in turn.

mod dates;
mod encoding;
mod options;
mod places;
mod source;
mod unpack;

use std::sync::Arc;

use bytes::Bytes;
use vtl_model::{Diagnostic, codes};

pub use self::dates::{month_named, parse_respelt, parse_standard, without_offset};
pub use self::encoding::DecodedText;
pub use self::options::{DateOrder, DecimalMark, Delimiter, Encoding, TextOptions};
pub use self::places::{Places, cell_place};
pub(crate) use self::source::TextSpool;
pub use self::source::{TextSource, TextWriter};
pub use self::unpack::{Compression, unpacked_head};
use crate::{InputFile, ReadContext, Result};

/// How much of a text is read at first, to tell its format and find its header.
pub const HEAD_BYTES: u64 = 64 << 10;

/// A text file of any format, unpacked and in UTF-8.
#[derive(Clone)]
pub struct TextFile {
    pub text: DecodedText,
    /// The first bytes of `text`.
    pub head: Bytes,
    pub compression: Option<Compression>,
}

impl TextFile {
    pub async fn new(file: InputFile, context: &Arc<ReadContext>) -> Result<Self> {
        Self::of_source(TextSource::new(file, context).await?).await
    }

    pub(crate) async fn of_source(mut source: TextSource) -> Result<Self> {
        let mut head = source.read(0..HEAD_BYTES).await?;
        let compression = Compression::of(&source, &head)?;
        if let Some(compression) = compression {
            source = compression.unpack(&source).await?;
            head = source.read(0..HEAD_BYTES).await?;
        }
        let text = DecodedText::new(source, &head).await?;
        if text.encoding != encoding_rs::UTF_8 {
            head = text.source.read(0..HEAD_BYTES).await?;
        }
        Ok(Self {
            text,
            head,
            compression,
        })
    }

    pub fn compression(&self) -> Option<&'static str> {
        self.compression.map(Compression::name)
    }
}

/// The error for a file that is not what an earlier pass found.
pub fn changed(source: &TextSource) -> Diagnostic {
    Diagnostic::new(
        codes::INPUT_UNREACHABLE,
        format!(
            "cannot read {}: it changed while it was read",
            source.name()
        ),
    )
}

pub fn count_line_ends(text: &[u8]) -> usize {
    line_starts(text).count()
}

/// Whether a number such as `-1.50e3` is the shortest decimal form of `double`, which must be the nearest to it.
pub fn has_same_digits(text: &str, double: f64) -> bool {
    fn significant_digits(text: &str) -> impl Iterator<Item = u8> {
        let mantissa = &text[..text.find(['e', 'E']).unwrap_or(text.len())];
        mantissa
            .trim_matches(|c| !matches!(c, '1'..='9'))
            .bytes()
            .filter(u8::is_ascii_digit)
    }
    significant_digits(text).eq(significant_digits(ryu::Buffer::new().format(double)))
}

/// The offset after each line end. CRLF counts as one line end.
pub fn line_starts(text: &[u8]) -> impl Iterator<Item = usize> {
    memchr::memchr2_iter(b'\n', b'\r', text)
        .filter(|at| !text[*at..].starts_with(b"\r\n"))
        .map(|at| at + 1)
}
