//! Finds a file's character encoding, and recodes what is not UTF-8.

use std::sync::Arc;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use vtl_model::{Diagnostic, codes};

use super::source::{Source, SourceWriter};
use super::tokenizer::count_line_ends;
use crate::read::Result;

const NAME_IT: &str = "save it as UTF-8, or name its encoding, as in `--encoding windows-1252`";

/// A file's text, which is UTF-8 as far as anybody has read.
#[derive(Clone, Debug)]
pub(crate) struct Text {
    pub source: Arc<Source>,
    /// What the file itself is written in.
    pub encoding: &'static Encoding,
    /// Nothing said that it is UTF-8, so it may yet turn out to be Windows-1252.
    assumed: bool,
    /// The length of a byte-order mark that is still in the source.
    pub start: u64,
}

impl Text {
    /// `head` is the start of the source.
    pub async fn new(source: Source, head: &[u8]) -> Result<Self> {
        if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
            let message = format!("{} is in UTF-32, which cannot be read", source.name());
            return Err(Diagnostic::new(codes::BAD_ENCODING, message).with_help("save it as UTF-8"));
        }
        let named = source.context.options.csv.encoding.map(|encoding| (encoding.0, 0));
        let stated = Encoding::for_bom(head).or(named).or_else(|| unmarked_utf16(head).map(|encoding| (encoding, 0)));
        let (encoding, start) = stated.map_or((UTF_8, 0), |(encoding, mark)| (encoding, mark as u64));
        if encoding == UTF_8 {
            return Ok(Self { source: Arc::new(source), encoding, assumed: stated.is_none(), start });
        }
        Ok(Self { source: Arc::new(recode(&source, start, encoding).await?), encoding, assumed: false, start: 0 })
    }

    /// The text in an encoding that it names itself, unless a byte-order mark or the user has named one.
    pub async fn recoded_from(self, encoding: &'static Encoding) -> Result<Self> {
        if !self.assumed {
            return Ok(self);
        }
        Ok(Self { source: Arc::new(recode(&self.source, 0, encoding).await?), encoding, assumed: false, start: 0 })
    }

    /// What to read after finding bytes that are not UTF-8. ASCII at the start of the text stays where it is.
    pub async fn fall_back(&self) -> Result<Self> {
        let source = &self.source;
        let signs = Signs::of(source).await?;
        let Some(invalid) = signs.invalid else { return Err(super::changed(source)) };
        if self.assumed && signs.multibyte.is_none() && !signs.has_undefined_byte {
            let source = Arc::new(recode(source, 0, WINDOWS_1252).await?);
            return Ok(Self { source, encoding: WINDOWS_1252, assumed: false, start: 0 });
        }
        let place = format!("{}, line {}", source.name(), line_at(source, invalid).await?);
        let message = match signs.multibyte {
            _ if !self.assumed => format!("{place}: the text is not UTF-8"),
            Some(valid) => format!("{place}: the text is not UTF-8, though line {} is", line_at(source, valid).await?),
            None => format!("{place}: the text is neither UTF-8 nor Windows-1252"),
        };
        Err(Diagnostic::new(codes::BAD_ENCODING, message).with_help(NAME_IT))
    }
}

/// A header is mostly ASCII, of which UTF-16 makes every second byte zero.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let pairs = head[..head.len().min(64)].as_chunks::<2>().0;
    let mostly_zero =
        |side: usize| 2 * pairs.iter().filter(|pair| pair[side] == 0 && pair[1 - side] != 0).count() > pairs.len();
    [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find(|(side, _)| mostly_zero(*side)).map(|(_, encoding)| encoding)
}

/// What the bytes outside ASCII say.
#[derive(Default)]
struct Signs {
    /// Where the first byte is that UTF-8 does not allow.
    invalid: Option<u64>,
    /// Where the first UTF-8 character of several bytes is, which Windows-1252 would garble.
    multibyte: Option<u64>,
    has_undefined_byte: bool,
}

impl Signs {
    async fn of(source: &Source) -> Result<Self> {
        const LONGEST_CHARACTER: u64 = 4;
        const UNDEFINED_IN_1252: [u8; 5] = [0x81, 0x8d, 0x8f, 0x90, 0x9d];
        let (mut signs, mut offset) = (Self::default(), 0);
        for range in source.ranges_from(0) {
            // A character that starts in this range is read whole.
            let bytes = source.read(offset..range.end + LONGEST_CHARACTER).await?;
            let mut rest = &bytes[..];
            while offset < range.end && !rest.is_empty() {
                let mut length = Encoding::ascii_valid_up_to(rest);
                if length == 0 {
                    let start = rest[..rest.len().min(LONGEST_CHARACTER as usize)].utf8_chunks().next();
                    let character = start.and_then(|chunk| chunk.valid().chars().next());
                    if character.is_some() { &mut signs.multibyte } else { &mut signs.invalid }.get_or_insert(offset);
                    signs.has_undefined_byte |= UNDEFINED_IN_1252.contains(&rest[0]);
                    length = character.map_or(1, char::len_utf8);
                }
                (offset, rest) = (offset + length as u64, &rest[length..]);
            }
            tokio::task::yield_now().await;
        }
        Ok(signs)
    }
}

/// The line, from 1, of a byte in text whose line ends are ASCII.
async fn line_at(source: &Source, offset: u64) -> Result<usize> {
    let (mut line, mut after_cr) = (1, false);
    for range in source.ranges_from(0).take_while(|range| range.start < offset) {
        let bytes = source.read(range.start..range.end.min(offset)).await?;
        line += count_line_ends(&bytes) - usize::from(after_cr && bytes.starts_with(b"\n"));
        after_cr = bytes.ends_with(b"\r");
    }
    Ok(line)
}

async fn recode(source: &Source, start: u64, encoding: &'static Encoding) -> Result<Source> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let (mut recoded, mut buffer) = (SourceWriter::new(source), vec![0; 16 << 10]);
    for range in source.ranges_from(start) {
        let (is_last, bytes) = (range.end >= source.size(), source.read(range).await?);
        let mut rest = &bytes[..];
        loop {
            let (outcome, read, written) = decoder.decode_to_utf8_without_replacement(rest, &mut buffer, is_last);
            recoded.write(&buffer[..written]).await?;
            rest = &rest[read..];
            match outcome {
                DecoderResult::InputEmpty => break,
                DecoderResult::OutputFull => {}
                DecoderResult::Malformed(..) => {
                    let so_far = recoded.finish()?;
                    let line = line_at(&so_far, so_far.size()).await?;
                    let message = format!("{}, line {line}: the text is not {}", source.name(), encoding.name());
                    return Err(Diagnostic::new(codes::BAD_ENCODING, message).with_help(NAME_IT));
                }
            }
        }
    }
    recoded.finish()
}
