//! Splits UTF-8 text into records and fields, 64 bytes at a time.
//!
//! Quotes are those of RFC 4180, except that a quote inside an unquoted field is an ordinary character. LF, CRLF and CR
//! all end a line.
//!
//! It is 1.7 times as fast as `csv-core` 0.1.13 on text without quotes, level with it when the codes are quoted, and 0.9
//! times as fast when every field is. That is by the CPU time of one thread, best of 15, to check the UTF-8 and find
//! each field's value in 500,000 rows of 7 short fields in memory. `csv-core` also cannot tell `""` from an empty
//! field, which is null, and accepts text after a closing quote.

use std::ops::Range;

use vtl_io::Misfit;
use vtl_io::text::{Delimiter, count_line_ends, line_starts};

use super::cell::CsvCell;

/// The most bytes in one record.
pub const LONGEST_RECORD: usize = 64 << 20;

/// Text is split this much at a time, so that it is still in the cache when each column's cells are parsed.
const WINDOW: usize = 32 << 10;
const BLOCK: usize = 64;

/// The start of a record.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cursor {
    pub offset: usize,
    /// The lines before it.
    pub line: u64,
}

/// Why the record at the cursor cannot be split.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    UnclosedQuote,
    TextAfterQuote,
    TooLong,
    NotUtf8,
}

/// A line with a stray quote, which a lenient tokenizer has passed over.
pub struct SkippedLine {
    /// The lines before it.
    pub line: u64,
    flaw: Flaw,
    /// Its fields before the first quote.
    start: Vec<String>,
}

impl SkippedLine {
    /// The line as a record that is no row, with the texts of these fields.
    pub fn misfit(&self, fields: &[usize]) -> Misfit {
        Misfit {
            line: self.line,
            cause: self.flaw.cause(),
            cells: fields
                .iter()
                .map(|own| self.start.get(*own).cloned())
                .collect(),
        }
    }
}

/// One line, or several if a quoted field holds line breaks.
#[derive(Clone, Copy, Debug)]
pub struct Record {
    /// The place of its first field among those of the window.
    first: u32,
    fields: u32,
    /// The lines of the window before it.
    line: u32,
}

impl Record {
    pub fn width(self) -> usize {
        self.fields as usize
    }
}

/// Some neighbouring records.
pub struct RecordWindow<'a> {
    pub text: &'a str,
    /// A reader may drop those that are not rows.
    pub records: &'a mut Vec<Record>,
    starts: &'a [u32],
    first_line: u64,
}

impl<'a> RecordWindow<'a> {
    /// A field that the record has.
    #[inline]
    pub fn cell(&self, record: Record, field: usize) -> CsvCell<'a> {
        cell_at(self.text, self.starts, record.first as usize + field)
    }

    pub fn cells(
        &self,
        record: Record,
        fields: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = CsvCell<'a>> {
        fields.map(move |field| self.cell(record, field))
    }

    /// The values of those of these fields that the record has.
    pub fn texts(&self, record: Record, fields: &[usize]) -> Vec<Option<String>> {
        let cell = |field: usize| (field < record.width()).then(|| self.cell(record, field));
        fields
            .iter()
            .map(|field| Some(cell(*field)?.value()?.into_owned()))
            .collect()
    }

    /// A field that every record has.
    #[inline]
    pub fn column(&self, field: usize) -> impl ExactSizeIterator<Item = CsvCell<'a>> {
        let text = self.text;
        let starts = self.starts;
        self.records
            .iter()
            .map(move |record| cell_at(text, starts, record.first as usize + field))
    }

    /// The lines before a record.
    pub fn line(&self, record: Record) -> u64 {
        self.first_line + u64::from(record.line)
    }

    /// The lines before a field, which differ from its record's after a quoted line break.
    pub fn line_of_field(&self, record: Record, field: usize) -> u64 {
        let before = self.cell(record, 0).start()..self.cell(record, field).start();
        self.line(record) + count_line_ends(&self.text.as_bytes()[before]) as u64
    }

    /// Keeps the records for which `is_row` holds.
    #[inline]
    pub fn retain(&mut self, mut is_row: impl FnMut(&Self, Record) -> bool) {
        let mut records = std::mem::take(self.records);
        records.retain(|record| is_row(self, *record));
        *self.records = records;
    }
}

#[inline]
fn cell_at<'a>(text: &'a str, starts: &[u32], index: usize) -> CsvCell<'a> {
    let bounds = &starts[index..index + 2];
    CsvCell::new(text, bounds[0] as usize..bounds[1] as usize - 1)
}

/// The buffers that splitting reuses from one window to the next.
pub struct Tokenizer {
    delimiter: u8,
    /// Where each field starts: one past the delimiter or line end before it. Longer than what is in use.
    starts: Vec<u32>,
    /// For each line end outside quotes, the place in `starts` of the field after it.
    record_ends: Vec<u32>,
    records: Vec<Record>,
    /// The lines that were passed over, if those with a stray quote are.
    skipped: Option<Vec<SkippedLine>>,
}

impl Tokenizer {
    pub fn new(delimiter: Delimiter) -> Self {
        Self {
            delimiter: delimiter.byte(),
            starts: vec![0],
            record_ends: Vec::new(),
            records: Vec::new(),
            skipped: None,
        }
    }

    /// If it is lenient, a stray quote spoils only the line on which its record starts.
    #[must_use]
    pub fn lenient(self, is_lenient: bool) -> Self {
        let skipped = is_lenient.then(Vec::new);
        Self { skipped, ..self }
    }

    pub fn take_skipped(&mut self) -> Vec<SkippedLine> {
        self.skipped
            .as_mut()
            .map(std::mem::take)
            .unwrap_or_default()
    }

    /// Passes over the first line of `text`, which is at the cursor, or else fails with its flaw.
    fn skip_line(&mut self, text: &[u8], cursor: &mut Cursor, flaw: Flaw) -> Result<(), Flaw> {
        let skipped = self.skipped.as_mut().filter(|_| flaw != Flaw::TooLong);
        let length = line_starts(text).next().unwrap_or(text.len());
        let fields = text[..length].split(|byte| *byte == self.delimiter);
        let plain = fields.take_while(|field| !field.contains(&b'"'));
        skipped.ok_or(flaw)?.push(SkippedLine {
            line: cursor.line,
            flaw,
            start: plain
                .map(|own| String::from_utf8_lossy(own).into())
                .collect(),
        });
        cursor.offset += length;
        cursor.line += 1;
        Ok(())
    }

    /// The next records, from one to `most`, or `None` at the end. After a flaw the cursor is at the flawed record.
    pub fn next<'a>(
        &'a mut self,
        all: &'a [u8],
        cursor: &mut Cursor,
        most: usize,
    ) -> Result<Option<RecordWindow<'a>>, Flaw> {
        let (text, length, lines) = loop {
            let Some(text) = all.get(cursor.offset..).filter(|text| !text.is_empty()) else {
                return Ok(None);
            };
            let quotes = self.find_fields(text, most);
            let (length, lines) = self.collect_records(text, most, &quotes);
            if !self.records.is_empty() {
                break (text, length, lines);
            }
            self.skip_line(
                text,
                cursor,
                quotes.flaw.map_or(Flaw::TooLong, |(_, flaw)| flaw),
            )?;
        };
        let text = simdutf8::basic::from_utf8(&text[..length]).map_err(|_| Flaw::NotUtf8)?;
        let first_line = cursor.line;
        *cursor = Cursor {
            offset: cursor.offset + length,
            line: first_line + u64::from(lines),
        };
        Ok(Some(RecordWindow {
            text,
            records: &mut self.records,
            starts: &self.starts,
            first_line,
        }))
    }

    /// Fills `starts` and `record_ends` for a window, or for one record if that is longer.
    fn find_fields(&mut self, text: &[u8], most: usize) -> Quotes {
        let delimiter = self.delimiter;
        let mut quotes = Quotes::default();
        let mut used = 1;
        let mut last_block = [0; BLOCK];
        self.record_ends.clear();
        for base in (0..text.len()).step_by(BLOCK) {
            let block = text[base..].first_chunk().unwrap_or_else(|| {
                last_block[..text.len() - base].copy_from_slice(&text[base..]);
                &last_block
            });
            let mut line_ends = mask(block, is_line_end);
            let mut ends = mask(block, |byte| byte == delimiter) | line_ends;
            if quotes.inside || block.iter().fold(false, |any, byte| any | (*byte == b'"')) {
                let quoted = quotes.follow(text, base, mask(block, |byte| byte == b'"'), delimiter);
                quotes.hold_line_ends |= line_ends & quoted != 0;
                line_ends &= !quoted;
                ends &= !quoted;
            }
            while line_ends != 0 {
                let earlier_ends = ends & !line_ends & (line_ends - 1);
                self.record_ends
                    .push(used as u32 + earlier_ends.count_ones());
                line_ends &= line_ends - 1;
            }
            used = self.push_starts(used, base, ends);
            let enough = if base < WINDOW { most } else { 1 };
            if self.record_ends.len() >= enough || quotes.flaw.is_some() || base > LONGEST_RECORD {
                return quotes;
            }
        }
        if quotes.inside {
            quotes.flaw =
                (text.len() <= LONGEST_RECORD).then_some((text.len(), Flaw::UnclosedQuote));
        } else if !text.last().copied().is_some_and(is_line_end) {
            self.record_ends.push(used as u32);
            self.push_starts(used, text.len(), 1);
        }
        quotes
    }

    /// Writes eight at a time, whether needed or not, so that the loop's length is easy to predict.
    #[inline]
    fn push_starts(&mut self, used: usize, base: usize, mut ends: u64) -> usize {
        if self.starts.len() < used + BLOCK {
            self.starts.resize(2 * used + BLOCK, 0);
        }
        let count = ends.count_ones() as usize;
        for group in self.starts[used..used + BLOCK].as_chunks_mut::<8>().0 {
            for start in group {
                *start = base as u32 + 1 + ends.trailing_zeros();
                ends &= ends.wrapping_sub(1);
            }
            if ends == 0 {
                break;
            }
        }
        used + count
    }

    /// Fills `records`, up to the first that is flawed or too long. Gives their bytes and their lines.
    fn collect_records(&mut self, text: &[u8], most: usize, quotes: &Quotes) -> (usize, u32) {
        let sound_to = quotes.flaw.map_or(usize::MAX, |(offset, _)| offset);
        let mut first = 0;
        let mut start = 0;
        let mut line = 0;
        self.records.clear();
        for &next in &self.record_ends {
            let end = self.starts[next as usize] as usize - 1;
            // Otherwise this is the LF of a CRLF.
            if end >= start {
                if end > sound_to || end - start > LONGEST_RECORD || self.records.len() == most {
                    break;
                }
                self.records.push(Record {
                    first,
                    fields: next - first,
                    line,
                });
                line += 1 + if quotes.hold_line_ends {
                    count_line_ends(&text[start..end]) as u32
                } else {
                    0
                };
                start = end + 1 + usize::from(text.get(end..end + 2) == Some(b"\r\n"));
            }
            first = next;
        }
        (start.min(text.len()), line)
    }
}

/// What carries over from one block to the next.
#[derive(Default)]
struct Quotes {
    inside: bool,
    hold_line_ends: bool,
    /// One past the last closing quote. A quote there makes a doubled quote.
    closed_at: usize,
    flaw: Option<(usize, Flaw)>,
}

impl Quotes {
    /// The bytes of a block that are inside quotes.
    fn follow(&mut self, text: &[u8], base: usize, mut quotes: u64, delimiter: u8) -> u64 {
        let ends_field = |byte: u8| byte == delimiter || is_line_end(byte);
        let mut quoted = if self.inside { u64::MAX } else { 0 };
        while quotes != 0 {
            let bit = quotes.trailing_zeros();
            let at = base + bit as usize;
            quotes &= quotes - 1;
            if self.inside {
                self.closed_at = at + 1;
                let after = &text[at + 1..];
                if after
                    .first()
                    .is_some_and(|byte| !ends_field(*byte) && *byte != b'"')
                {
                    let next = after
                        .iter()
                        .find(|byte| **byte != b' ' || ends_field(**byte));
                    if next.is_some_and(|byte| !ends_field(*byte)) {
                        self.flaw.get_or_insert((at, Flaw::TextAfterQuote));
                    }
                }
            } else if at != self.closed_at && !ends_field(text[at - 1]) {
                continue;
            }
            self.inside = !self.inside;
            quoted ^= u64::MAX << bit;
        }
        quoted
    }
}

/// A bit for each byte that passes the test. The comparisons become vector instructions, and a multiplication gathers
/// eight outcomes into one byte.
#[inline(always)]
fn mask(block: &[u8; BLOCK], test: impl Fn(u8) -> bool) -> u64 {
    const GATHER: u64 = 0x0102_0408_1020_4080;
    let passed: [u8; BLOCK] = std::array::from_fn(|index| u8::from(test(block[index])));
    let words = passed
        .as_chunks()
        .0
        .iter()
        .map(|word| u64::from_le_bytes(*word).wrapping_mul(GATHER) >> 56);
    words
        .enumerate()
        .fold(0, |mask, (index, bits)| mask | bits << (8 * index))
}

#[inline(always)]
pub(super) fn is_line_end(byte: u8) -> bool {
    (byte == b'\n') | (byte == b'\r')
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each record as `line: field|field`, with `~` for null.
    fn split(text: &str, most: usize) -> (Vec<String>, Option<(u64, Flaw)>) {
        let mut tokenizer = Tokenizer::new(Delimiter::COMMA);
        let mut cursor = Cursor::default();
        let mut all = Vec::new();
        loop {
            let window = match tokenizer.next(text.as_bytes(), &mut cursor, most) {
                Ok(Some(window)) => window,
                Ok(None) => return (all, None),
                Err(flaw) => return (all, Some((cursor.line, flaw))),
            };
            for &record in window.records.iter() {
                let cells = window
                    .cells(record, 0..record.width())
                    .map(|cell| cell.value().unwrap_or("~".into()));
                all.push(format!(
                    "{}: {}",
                    window.line(record),
                    cells.collect::<Vec<_>>().join("|")
                ));
            }
        }
    }

    #[test]
    fn splits_at_every_alignment() {
        let text = "a,\"b\r\n,\"\"c\"\"\" ,\r\n\"\",5\" pipe\r\rx,\"y\"";
        for (padding, most) in (1..140).zip([1, 2, 100].into_iter().cycle()) {
            let first = "p".repeat(padding);
            let expected = [
                &format!("0: {first}"),
                "1: a|b\r\n,\"c\"|~",
                "3: |5\" pipe",
                "4: ~",
                "5: x|y",
            ];
            assert_eq!(
                split(&format!("{first}\r\n{text}"), most),
                (expected.map(String::from).to_vec(), None)
            );
        }
    }

    #[test]
    fn gives_the_records_before_a_flaw() {
        assert_eq!(
            split("a\n\"b\nc\n", 9),
            (vec!["0: a".into()], Some((1, Flaw::UnclosedQuote)))
        );
        assert_eq!(
            split("a\n\"b\n\"c\"\nd\n", 9),
            (vec!["0: a".into()], Some((1, Flaw::TextAfterQuote)))
        );
    }
}
