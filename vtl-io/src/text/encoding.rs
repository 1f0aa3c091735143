//! Finds a file's character encoding, and recodes what is not UTF-8.

use std::sync::Arc;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{DecoderResult, Encoding, UTF_8};
use vtl_model::{Diagnostic, codes, setting_to};

use super::count_line_ends;
use super::source::{TextSource, TextWriter};
use crate::Result;

/// A file's text, which is UTF-8 as far as anybody has read.
#[derive(Clone, Debug)]
pub struct DecodedText {
    pub source: Arc<TextSource>,
    /// What the file itself is written in.
    pub encoding: &'static Encoding,
    /// Nothing said that it is UTF-8, so it may yet turn out to be in another encoding.
    assumed: bool,
    /// The length of a byte-order mark that is still in the source.
    pub start: u64,
}

impl DecodedText {
    /// Finds the encoding, and recodes the text if that is not UTF-8. `head` is the start of the source.
    pub async fn new(source: TextSource, head: &[u8]) -> Result<Self> {
        let named = source
            .context
            .options
            .text
            .encoding
            .map(|encoding| (encoding.0, 0));
        let stated = Encoding::for_bom(head).or(named);
        let (encoding, start) =
            stated.map_or((UTF_8, 0), |(encoding, mark)| (encoding, mark as u64));
        if encoding == UTF_8 {
            return Ok(Self {
                source: Arc::new(source),
                encoding,
                assumed: stated.is_none(),
                start,
            });
        }
        Ok(Self {
            source: Arc::new(recode(&source, start, encoding).await?),
            encoding,
            assumed: false,
            start: 0,
        })
    }

    /// A text that a reader has written itself.
    pub fn of_utf8(source: TextSource) -> Self {
        Self {
            source: Arc::new(source),
            encoding: UTF_8,
            assumed: false,
            start: 0,
        }
    }

    /// The text in an encoding that it names itself, unless a byte-order mark or the user has named one.
    pub async fn recoded_from(self, encoding: &'static Encoding) -> Result<Self> {
        if !self.assumed {
            return Ok(self);
        }
        Ok(Self {
            source: Arc::new(recode(&self.source, 0, encoding).await?),
            encoding,
            assumed: false,
            start: 0,
        })
    }

    /// Notes that these lines have been taken as UTF-8. Unless they are ASCII, no other encoding may replace it.
    pub fn mark_as_read(&mut self, lines: &[u8]) {
        self.assumed &= lines.is_ascii();
    }

    /// What to read after finding bytes that are not UTF-8. ASCII at the start of the text stays where it is.
    pub async fn fall_back(&self) -> Result<Self> {
        let encoding = if self.assumed {
            guess(&self.source).await?
        } else {
            UTF_8
        };
        // Decoding as UTF-8 fails here, with the line of the bad bytes.
        let source = Arc::new(recode(&self.source, self.start, encoding).await?);
        if encoding == UTF_8 {
            return Err(super::changed(&source));
        }
        Ok(Self {
            source,
            encoding,
            assumed: false,
            start: 0,
        })
    }
}

/// The detector is slow, so it sees no more than the first range that is not all ASCII.
async fn guess(source: &TextSource) -> Result<&'static Encoding> {
    // What a server names counts only here, since many say Latin-1 of UTF-8 too.
    if let crate::FileOrigin::Downloaded(download) = &source.file.place
        && let Some(named) = download.encoding.filter(|named| *named != UTF_8)
    {
        return Ok(named);
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    for range in source.ranges_from(0) {
        let is_last = range.end >= source.size();
        if detector.feed(&source.read(range).await?, is_last) {
            break;
        }
        tokio::task::yield_now().await;
    }
    Ok(detector.guess(None, Utf8Detection::Allow))
}

/// The line, from 1, of a byte in text whose line ends are ASCII.
async fn line_at(source: &TextSource, offset: u64) -> Result<usize> {
    let mut line = 1;
    let mut after_cr = false;
    for range in source
        .ranges_from(0)
        .take_while(|range| range.start < offset)
    {
        let bytes = source.read(range.start..range.end.min(offset)).await?;
        line += count_line_ends(&bytes) - usize::from(after_cr && bytes.starts_with(b"\n"));
        after_cr = bytes.ends_with(b"\r");
    }
    Ok(line)
}

async fn recode(
    source: &TextSource,
    start: u64,
    encoding: &'static Encoding,
) -> Result<TextSource> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let mut recoded = TextWriter::new(source);
    let mut buffer = vec![0; 16 << 10];
    for range in source.ranges_from(start) {
        let is_last = range.end >= source.size();
        let bytes = source.read(range).await?;
        let mut rest = &bytes[..];
        loop {
            let (outcome, read, written) =
                decoder.decode_to_utf8_without_replacement(rest, &mut buffer, is_last);
            recoded.write(&buffer[..written]).await?;
            rest = &rest[read..];
            match outcome {
                DecoderResult::InputEmpty => break,
                DecoderResult::OutputFull => {}
                DecoderResult::Malformed(..) => {
                    let so_far = recoded.finish()?;
                    let line = line_at(&so_far, so_far.size()).await?;
                    let message = format!(
                        "{}, line {line}: the text is not {}",
                        source.name(),
                        encoding.name()
                    );
                    return Err(
                        Diagnostic::new(codes::BAD_ENCODING, message).with_help(format!(
                            "save it as UTF-8, or name its encoding, as in `{}`",
                            setting_to("encoding", "windows-1252")
                        )),
                    );
                }
            }
        }
    }
    recoded.finish()
}
