//! Finds the header and the delimiter in the first lines of a text.

use std::cmp::Reverse;

use foldhash::HashSet;
use vtl_io::text::{DecimalMark, DecodedText, Delimiter, TextOptions, line_starts};

use super::across::packed_dimensions;
use super::cell::CsvCell;
use super::notes::TableBody;
use super::numbers::Numeral;
use super::padding::Padding;
use super::rows::RowLayout;
use super::tokenizer::{Cursor, Flaw, Tokenizer};

/// A header is looked for in this many lines.
const LINES_SEARCHED: usize = 100;

/// A record that may be the header.
#[derive(Clone, Debug)]
pub(super) struct CsvHeader {
    pub delimiter: Delimiter,
    /// Each field without the blanks around it. Some may be empty.
    pub names: Vec<String>,
    /// Whether a blank follows each delimiter.
    pub is_spaced: bool,
    /// Whether every name is in quotes.
    pub is_quoted: bool,
    /// The lines above it.
    pub line: u64,
    /// Where the rows start.
    pub end: Cursor,
}

impl CsvHeader {
    /// The fields up to the last that is not empty.
    pub fn filled(&self) -> usize {
        self.names
            .iter()
            .rposition(|name| !name.is_empty())
            .map_or(0, |last| last + 1)
    }

    pub fn layout(&self, has_typed_column: bool) -> RowLayout {
        RowLayout {
            delimiter: self.delimiter,
            named: self.filled(),
            width: self.names.len(),
            has_typed_column,
            is_lenient: false,
            refuses_padding: false,
        }
    }

    /// Where its rows are in the text that it heads. `identifiers` has their fields, if they are known.
    pub fn body(&self, text: &DecodedText, identifiers: Option<&[usize]>) -> TableBody {
        let first_field = self.names.iter().take_while(|name| name.is_empty()).count();
        TableBody {
            start: text.start + self.end.offset as u64,
            delimiter: self.delimiter,
            fields: self.filled(),
            first_field,
            has_later_identifier: identifiers.map(|all| all.iter().any(|own| *own > first_field)),
        }
    }

    /// Whether its first name packs the dimensions, as in `unit,geo\time`.
    fn is_packed(&self) -> bool {
        self.filled() > 1 && packed_dimensions(&self.names[0]).is_some()
    }

    /// Whether the numbers among its names are consecutive years, which a row of values seldom has.
    fn has_years_across(&self) -> bool {
        let years: Vec<Option<u16>> = self
            .named()
            .skip_while(|name| !is_number(name))
            .take_while(|name| is_number(name))
            .map(|name| name.parse().ok().filter(|year| (1800..2200).contains(year)))
            .collect();
        let are_neighbours =
            |pair: &[Option<u16>]| matches!(pair, [Some(a), Some(b)] if a.abs_diff(*b) == 1);
        years.len() > 1 && years.windows(2).all(are_neighbours)
    }

    fn named(&self) -> impl Iterator<Item = &str> {
        self.names
            .iter()
            .map(String::as_str)
            .filter(|name| !name.is_empty())
    }
}

/// Why there is no header.
#[derive(Debug)]
pub(super) enum NoHeader {
    Empty,
    /// A record is flawed. The number counts the lines before it.
    Flawed(u64, Flaw),
}

/// The header is the line that has the most of the `expected` names or, failing that, the one that the rows fit.
pub(super) fn find(
    head: &[u8],
    expected: &[String],
    options: &TextOptions,
) -> Result<CsvHeader, NoHeader> {
    let announced = announced_delimiter(head);
    let stated = options.delimiter.or(announced);
    let delimiters = if stated.is_some() {
        stated.as_slice()
    } else {
        &Delimiter::USUAL
    };
    let skipped = options
        .skip_rows
        .unwrap_or(0)
        .max(announced.is_some().into());
    let lines = || {
        [0].into_iter()
            .chain(line_starts(head))
            .zip(0..)
            .map(|(offset, line)| Cursor { offset, line })
    };
    let top = lines().nth(skipped).ok_or(NoHeader::Empty)?;
    let first = |delimiter| {
        records(head, top, delimiter)
            .next()
            .unwrap_or(Err(NoHeader::Empty))
    };
    let found = if options.skip_rows.is_some() {
        by_names(
            delimiters
                .iter()
                .filter_map(|delimiter| first(*delimiter).ok()),
            expected,
        )
    } else {
        let at = |start| {
            delimiters
                .iter()
                .filter_map(move |delimiter| record_at(head, start, *delimiter).ok()?)
        };
        by_names(
            lines().skip(skipped).take(LINES_SEARCHED).flat_map(at),
            expected,
        )
    };
    let may_skip = options.skip_rows.is_none();
    let by_shape = || {
        let shapes = delimiters
            .iter()
            .filter_map(|delimiter| by_shape(head, top, *delimiter, may_skip));
        // Between equals a comma loses, since it is also found in text and numbers.
        let rank = |(header, all_fit): &(CsvHeader, bool)| {
            (
                !all_fit,
                header.line,
                Reverse(header.filled()),
                header.delimiter == Delimiter::COMMA,
            )
        };
        shapes.min_by_key(rank).map(|(header, _)| header)
    };
    let widest = || {
        delimiters
            .iter()
            .rev()
            .filter_map(|delimiter| first(*delimiter).ok())
            .max_by_key(CsvHeader::filled)
    };
    let header = found
        .or_else(by_shape)
        .or_else(widest)
        .map_or_else(|| first(delimiters[0]), Ok)?;
    // The commas in a first cell that packs the dimensions may have passed for the delimiter.
    let start = lines().nth(header.line as usize).unwrap_or(top);
    let mut readings = delimiters
        .iter()
        .filter_map(|delimiter| record_at(head, start, *delimiter).ok()?);
    Ok(readings.find(CsvHeader::is_packed).unwrap_or(header))
}

pub(super) fn is_number(text: &str) -> bool {
    let mut marks = DecimalMark::BOTH.into_iter();
    marks.any(|mark| Numeral::parse(text.trim(), mark).is_some())
}

/// Excel's first line `sep=;`, which may have been quoted or padded by saving it again.
pub(super) fn announced_delimiter(head: &[u8]) -> Option<Delimiter> {
    let line = &head[..memchr::memchr2(b'\n', b'\r', head).unwrap_or(head.len())];
    let (key, rest) = line
        .strip_prefix(b"\"")
        .unwrap_or(line)
        .split_at_checked(4)?;
    let (byte, padding) = rest.split_first()?;
    let is_announcement = key.eq_ignore_ascii_case(b"sep=")
        && padding
            .iter()
            .all(|pad| pad == byte || b"\" ,;".contains(pad));
    Delimiter::new(*byte).filter(|_| is_announcement)
}

fn record_at(
    head: &[u8],
    start: Cursor,
    delimiter: Delimiter,
) -> Result<Option<CsvHeader>, NoHeader> {
    /// Spares memory: the reader refuses a header with this many names anyway.
    const MOST_FIELDS: usize = 100_000;
    let mut tokenizer = Tokenizer::new(delimiter);
    let mut end = start;
    let window = tokenizer
        .next(head, &mut end, 1)
        .map_err(|flaw| NoHeader::Flawed(start.line, flaw))?;
    let Some(window) = window else {
        return Ok(None);
    };
    let cells = window
        .records
        .iter()
        .flat_map(|record| window.cells(*record, 0..record.width().min(MOST_FIELDS)));
    let cells: Vec<CsvCell<'_>> = cells.collect();
    let names = cells
        .iter()
        .map(|cell| {
            Padding::Dropped
                .value(*cell)
                .unwrap_or_default()
                .trim()
                .to_owned()
        })
        .collect();
    let is_spaced = cells.len() > 1 && cells[1..].iter().all(|cell| cell.bytes().starts_with(b" "));
    let is_quoted = cells
        .iter()
        .all(|cell| matches!(cell.bytes(), [] | [b'"', ..]));
    Ok(Some(CsvHeader {
        delimiter,
        names,
        is_spaced,
        is_quoted,
        line: start.line,
        end,
    }))
}

/// The records that are not empty, up to and with the first flaw.
fn records(
    head: &[u8],
    start: Cursor,
    delimiter: Delimiter,
) -> impl Iterator<Item = Result<CsvHeader, NoHeader>> {
    const MOST_RECORDS: usize = 10_000;
    let next = move |start| record_at(head, start, delimiter).transpose();
    std::iter::successors(next(start), move |record| next(record.as_ref().ok()?.end))
        .take(MOST_RECORDS)
        .filter(|record| !record.as_ref().is_ok_and(|record| record.filled() == 0))
}

fn by_names(candidates: impl Iterator<Item = CsvHeader>, expected: &[String]) -> Option<CsvHeader> {
    let expected: HashSet<String> = expected
        .iter()
        .map(|name| name.trim().to_lowercase())
        .collect();
    let mut best = None;
    let mut most = 0;
    for candidate in candidates.take_while(|_| !expected.is_empty()) {
        let names: HashSet<String> = candidate.named().map(str::to_lowercase).collect();
        let matches = names.intersection(&expected).count();
        if matches > most {
            best = Some(candidate);
            most = matches;
        }
        if 2 * most > expected.len() {
            break;
        }
    }
    best
}

/// The first record of two names or more that most later records fit, and whether all of them do.
fn by_shape(
    head: &[u8],
    top: Cursor,
    delimiter: Delimiter,
    may_skip: bool,
) -> Option<(CsvHeader, bool)> {
    let sample: Vec<CsvHeader> = records(head, top, delimiter)
        .map_while(Result::ok)
        .take(LINES_SEARCHED)
        .collect();
    sample
        .iter()
        .enumerate()
        .take(if may_skip { sample.len() } else { 1 })
        .find_map(|(index, candidate)| {
            let above = &sample[..index];
            let rows = &sample[index + 1..];
            let width = candidate.filled();
            let fitting = rows
                .iter()
                .filter(|row| row.filled() <= width && width <= row.names.len())
                .count();
            // A row must not pass for the header of the rest. Years may be names only below lines that are plainly titles.
            let are_titles = above.iter().all(|title| title.named().count() == 1)
                || candidate.has_years_across() && above.iter().all(|title| title.filled() < width);
            let suspects = if are_titles { 1 } else { width };
            let is_row =
                index > 0 && (rows.is_empty() || candidate.named().take(suspects).any(is_number));
            // Notes may outnumber the rows of a short table.
            let is_note = |row: &&CsvHeader| row.names.len() == 1;
            let notes = rows.iter().rev().take_while(is_note).count();
            let fits = candidate.named().count() >= 2
                && !is_row
                && (rows.is_empty() || 2 * fitting > rows.len() - notes);
            fits.then(|| (candidate.clone(), fitting == rows.len()))
        })
}
