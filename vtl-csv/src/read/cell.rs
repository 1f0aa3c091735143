//! One field of a record, and what makes it null.

use std::borrow::Cow;
use std::ops::Range;

/// What statistical programs, spreadsheets and agencies write for a missing value. In a String they are text.
/// A dash is not among them, since tables also use it for zero.
const MISSING_MARKS: [&str; 13] = [
    "NA", "N/A", "N.A.", "#N/A", "<NA>", "NaN", "NaT", ":", ".", "..", "...", "…", "\\N",
];

/// A field as it is written, quotes included, in the text around it.
#[derive(Clone, Copy, Debug)]
pub struct CsvCell<'a> {
    text: &'a str,
    start: usize,
    end: usize,
}

impl<'a> CsvCell<'a> {
    #[inline]
    pub(super) fn new(text: &'a str, Range { start, end }: Range<usize>) -> Self {
        Self { text, start, end }
    }

    #[inline]
    pub fn start(self) -> usize {
        self.start
    }

    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        &self.text.as_bytes()[self.start..self.end]
    }

    #[inline]
    pub(super) fn written(self) -> &'a str {
        &self.text[self.start..self.end]
    }

    /// The cell without the quotes around it. Doubled quotes stay doubled.
    #[inline]
    pub fn unwrapped(self) -> Self {
        match self.bytes() {
            [b'"', .., b'"'] => Self {
                start: self.start + 1,
                end: self.end - 1,
                ..self
            },
            _ => self,
        }
    }

    /// The stretch of text that is its value, unless it is null or has quotes to take out.
    #[inline]
    pub fn verbatim(self) -> Option<Self> {
        if *self.bytes().first()? != b'"' {
            return Some(self);
        }
        Some(self.unwrapped()).filter(|inner| !inner.bytes().contains(&b'"'))
    }

    /// The cell's text; `None` for an empty field, but not for `""`.
    pub fn value(self) -> Option<Cow<'a, str>> {
        let written = Some(self.written()).filter(|written| !written.is_empty())?;
        let inner = written
            .strip_prefix('"')
            .and_then(|rest| rest.trim_end_matches(' ').strip_suffix('"'));
        Some(match inner {
            Some(inner) if inner.contains('"') => inner.replace("\"\"", "\"").into(),
            _ => inner.unwrap_or(written).into(),
        })
    }

    /// Its first 15 bytes as a little-endian number, with zeros after its end.
    #[inline]
    pub fn head(self) -> u128 {
        const MASKS: [u128; 16] = {
            let mut masks = [0; 16];
            let mut length = 1;
            while length < masks.len() {
                masks[length] = masks[length - 1] << 8 | 0xff;
                length += 1;
            }
            masks
        };
        let rest = &self.text.as_bytes()[self.start..];
        let word = match rest.first_chunk() {
            Some(chunk) => u128::from_le_bytes(*chunk),
            None => rest
                .iter()
                .rfold(0, |word, byte| word << 8 | u128::from(*byte)),
        };
        word & MASKS[(self.end - self.start).min(15)]
    }

    /// The 16 bytes of the text that end where it does, as a little-endian number.
    #[inline]
    pub fn tail(self) -> Option<u128> {
        let bytes = self.text.as_bytes()[..self.end].last_chunk()?;
        Some(u128::from_le_bytes(*bytes))
    }

    /// A number that only cells of the same bytes share, if the cell is short enough to have one.
    #[inline]
    pub fn key(self) -> Option<u128> {
        let length = self.end - self.start;
        (length < 16).then(|| self.head() | (length as u128) << 120)
    }
}

/// What a cell of a type other than String holds.
pub(super) enum CellContent<'a> {
    /// An empty cell, or a text that the user named as null.
    Null,
    Missing(&'static str),
    /// The cell's text, without the blanks around it.
    Text(&'a str),
}

impl<'a> CellContent<'a> {
    pub fn of(value: Option<&'a str>, nulls: &[String]) -> Self {
        let written = value.unwrap_or_default();
        let text = written.trim();
        if text.is_empty() || nulls.iter().any(|null| null == text || null == written) {
            return Self::Null;
        }
        MISSING_MARKS
            .into_iter()
            .find(|mark| mark.eq_ignore_ascii_case(text))
            .map_or(Self::Text(text), Self::Missing)
    }
}

/// What was made of each short text so far, so that a period or a date is parsed once.
#[derive(Debug)]
pub(super) struct CellCache<T>(foldhash::HashMap<u128, T>);

impl<T> Default for CellCache<T> {
    fn default() -> Self {
        Self(foldhash::HashMap::default())
    }
}

impl<T: Copy> CellCache<T> {
    #[inline]
    pub fn get(&self, cell: CsvCell<'_>) -> Option<T> {
        self.0.get(&cell.key()?).copied()
    }

    pub fn insert(&mut self, cell: CsvCell<'_>, outcome: T) {
        const MOST_KEPT: usize = 28_000;
        if let Some(key) = cell.key().filter(|_| self.0.len() < MOST_KEPT) {
            self.0.insert(key, outcome);
        }
    }
}
