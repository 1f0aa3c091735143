//! Rows of text, kept in parts and by column, in memory or in a temporary file.
//!
//! A column is a list of runs, so a series' key takes room and time once, not for each observation. The empty text
//! stands for no value.

use std::ops::Range;

use vtl_io::text::{TextSource, TextWriter};
use vtl_model::{Diagnostic, codes};

use crate::Result;

/// The column that has each row's [`RowLabel`].
pub(super) const LABEL: usize = 0;
/// The column that names each row's structure.
pub(super) const REFERENCE: usize = 1;
pub(super) const FIRST_COMPONENT: usize = 2;

/// The value of a dimension that does not apply to a row.
pub(super) const SWITCHED_OFF: &str = "~";
/// What is stored for an empty value in a deletion, which names its component as any other value does.
pub(super) const DELETED_VALUE: &str = "\u{1}";

const PART_ROWS: usize = 1 << 16;
const PART_BYTES: usize = 4 << 20;

/// What a row is and does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct RowLabel {
    pub kind: RowKind,
    pub action: Action,
    /// The row is a deletion that names reference metadata.
    pub has_metadata: bool,
    /// A key may not repeat among the rows of one batch. `None` for a row that is a change of its own.
    pub batch: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RowKind {
    Observation,
    /// Attributes for the observations that have its part of a key.
    Partial,
    /// Either, depending on whether its key is whole.
    Unknown,
    /// An observation to delete that names no values of its own, whatever its series names.
    BareObservation,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    Merge,
    Replace,
    Delete,
    /// As `Merge`, for data that is no update.
    Information,
}

impl Action {
    pub fn parse(text: &str) -> Option<Self> {
        let names = [
            ("Information", Self::Information),
            ("Append", Self::Merge),
            ("Merge", Self::Merge),
            // SDMX 1.0 called it so.
            ("Update", Self::Merge),
        ];
        let mut names = names
            .into_iter()
            .chain([("Replace", Self::Replace), ("Delete", Self::Delete)]);
        let found = names.find(|(name, _)| {
            text.eq_ignore_ascii_case(name)
                || *name != "Update" && text.eq_ignore_ascii_case(&name[..1])
        });
        found.map(|(_, action)| action)
    }
}

impl RowLabel {
    pub fn new(kind: RowKind, action: Action, batch: Option<u32>) -> Self {
        Self {
            kind,
            action,
            has_metadata: false,
            batch,
        }
    }

    pub fn is_in_batch_of(self, other: Self) -> bool {
        self.batch.is_some() && self.batch == other.batch
    }

    pub fn encode(self) -> String {
        let batch = self.batch.map_or(String::new(), |batch| batch.to_string());
        format!(
            "{}{}{}{batch}",
            self.kind as u8,
            self.action as u8,
            u8::from(self.has_metadata)
        )
    }

    pub fn decode(text: &str) -> Self {
        let digit = |at: usize| {
            text.as_bytes()
                .get(at)
                .map_or(0, |byte| usize::from(byte & 3))
        };
        Self {
            kind: [
                RowKind::Observation,
                RowKind::Partial,
                RowKind::Unknown,
                RowKind::BareObservation,
            ][digit(0)],
            action: [
                Action::Merge,
                Action::Replace,
                Action::Delete,
                Action::Information,
            ][digit(1)],
            has_metadata: digit(2) == 1,
            batch: text.get(3..).and_then(|batch| batch.parse().ok()),
        }
    }
}

/// Whether a dimension is left open or, with `~`, switched off.
#[inline]
pub(super) fn is_gap(text: &[u8]) -> bool {
    text.is_empty() || text == SWITCHED_OFF.as_bytes() || text == DELETED_VALUE.as_bytes()
}

/// One column of a part that is being made.
#[derive(Default)]
pub(super) struct RunWriter {
    /// Each closed run's rows and bytes.
    lengths: Vec<u8>,
    text: Vec<u8>,
    /// Where the open run starts, in the rows and in `text`.
    first_row: usize,
    text_start: usize,
    has_gaps: bool,
}

impl RunWriter {
    /// Gives this row and the later ones a value, which is UTF-8. Says how many bytes that took.
    #[inline]
    pub fn set(&mut self, row: usize, value: &[u8]) -> usize {
        if self.text[self.text_start..] == *value {
            return 0;
        }
        self.close(row);
        self.text.extend_from_slice(value);
        value.len() + 2
    }

    #[inline]
    fn close(&mut self, row: usize) {
        if row == self.first_row {
            return self.text.truncate(self.text_start);
        }
        self.has_gaps |= is_gap(&self.text[self.text_start..]);
        push_number(&mut self.lengths, (row - self.first_row) as u64);
        push_number(
            &mut self.lengths,
            (self.text.len() - self.text_start) as u64,
        );
        self.first_row = row;
        self.text_start = self.text.len();
    }
}

/// Seven bits to a byte, the lowest first.
#[inline]
fn push_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

fn numbers(bytes: &[u8]) -> impl Iterator<Item = u64> {
    let number = |bytes: &[u8]| {
        bytes
            .iter()
            .rfold(0, |number, byte| number << 7 | u64::from(byte & 0x7f))
    };
    bytes.split_inclusive(|byte| *byte < 0x80).map(number)
}

/// A part that is being made.
#[derive(Default)]
pub(super) struct PartWriter {
    pub columns: Vec<RunWriter>,
    pub rows: usize,
    pub bytes: usize,
    /// The steps from one row's place in the message to the next.
    steps: Vec<u8>,
    offset: u64,
}

impl PartWriter {
    pub fn new(width: usize) -> Self {
        Self {
            columns: std::iter::repeat_with(RunWriter::default)
                .take(width)
                .collect(),
            ..Self::default()
        }
    }

    /// Sets a column from the next row on.
    #[inline]
    pub fn set(&mut self, column: usize, value: &[u8]) {
        self.bytes += self.columns[column].set(self.rows, value);
    }

    /// Ends a row, which is at this byte of the message.
    #[inline]
    pub fn end_row(&mut self, offset: u64) {
        push_number(&mut self.steps, offset.wrapping_sub(self.offset));
        self.rows += 1;
        self.offset = offset;
    }

    pub fn is_full(&self) -> bool {
        self.rows >= PART_ROWS || self.bytes >= PART_BYTES
    }

    /// The rows so far. The next part has as many columns, all without a value.
    pub fn take(&mut self) -> EncodedPart {
        let Self {
            columns,
            rows,
            steps: mut bytes,
            ..
        } = std::mem::replace(self, Self::new(self.columns.len()));
        let mut part = StoredPart {
            rows,
            base: 0,
            at: 0,
            steps: bytes.len(),
            columns: Vec::with_capacity(columns.len()),
        };
        for mut column in columns {
            column.close(rows);
            let start = bytes.len();
            let lengths = column.lengths.len();
            bytes.extend_from_slice(&column.lengths);
            bytes.extend_from_slice(&column.text);
            part.columns.push(StoredRange {
                bytes: start..bytes.len(),
                lengths,
                has_gaps: column.has_gaps,
            });
        }
        EncodedPart { part, bytes }
    }
}

pub(super) struct EncodedPart {
    part: StoredPart,
    bytes: Vec<u8>,
}

pub(super) struct StoredPart {
    pub rows: usize,
    /// What to add to the offsets of the part's rows to get their places in the message.
    base: u64,
    /// The offset at which it starts in the store.
    at: u64,
    /// How many of its first bytes have the places.
    steps: usize,
    /// Columns that came up only in later parts are left out.
    columns: Vec<StoredRange>,
}

struct StoredRange {
    bytes: Range<usize>,
    /// How many of those come before the text.
    lengths: usize,
    has_gaps: bool,
}

impl StoredPart {
    pub fn has_gaps(&self, column: usize) -> bool {
        self.columns
            .get(column)
            .is_none_or(|extent| extent.has_gaps)
    }

    pub fn bytes(&self, column: usize) -> u64 {
        self.columns
            .get(column)
            .map_or(0, |extent| extent.bytes.len() as u64)
    }
}

pub(super) struct StoreWriter {
    bytes: TextWriter,
    size: u64,
    parts: Vec<StoredPart>,
}

impl StoreWriter {
    pub fn new(origin: &TextSource) -> Self {
        Self {
            bytes: TextWriter::new(origin),
            size: 0,
            parts: Vec::new(),
        }
    }

    /// Adds a part whose places count from `base`.
    pub fn push(&mut self, EncodedPart { part, bytes }: EncodedPart, base: u64) -> Result<()> {
        if part.rows > 0 {
            self.parts.push(StoredPart {
                base,
                at: self.size,
                ..part
            });
            self.size += bytes.len() as u64;
            self.bytes.append(&bytes)?;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Store> {
        Ok(Store {
            bytes: self.bytes.finish()?,
            parts: self.parts,
        })
    }
}

pub(super) struct Store {
    bytes: TextSource,
    pub parts: Vec<StoredPart>,
}

impl Store {
    pub async fn runs(&self, part: &StoredPart, column: usize) -> Result<Runs> {
        let Some(StoredRange { bytes, lengths, .. }) = part.columns.get(column) else {
            return Ok(Runs {
                text: String::new(),
                ends: vec![(part.rows, 0)],
            });
        };
        let bytes = self
            .bytes
            .read(part.at + bytes.start as u64..part.at + bytes.end as u64)
            .await?;
        let (lengths, text) = bytes
            .split_at_checked(*lengths)
            .ok_or_else(|| self.damaged())?;
        let mut numbers = numbers(lengths);
        let mut ends = Vec::new();
        let mut end = (0, 0);
        while let (Some(rows), Some(length)) = (numbers.next(), numbers.next()) {
            end = (end.0 + rows as usize, end.1 + length as usize);
            ends.push(end);
        }
        let text = simdutf8::basic::from_utf8(text)
            .ok()
            .filter(|text| end == (part.rows, text.len()));
        Ok(Runs {
            text: text.ok_or_else(|| self.damaged())?.to_owned(),
            ends,
        })
    }

    /// Where each row is in the message.
    pub async fn offsets(&self, part: &StoredPart) -> Result<Vec<u64>> {
        let bytes = self
            .bytes
            .read(part.at..part.at + part.steps as u64)
            .await?;
        let offsets = numbers(&bytes).scan(part.base, |offset, step| {
            *offset = offset.wrapping_add(step);
            Some(*offset)
        });
        Some(offsets.collect::<Vec<_>>())
            .filter(|offsets| offsets.len() == part.rows)
            .ok_or_else(|| self.damaged())
    }

    fn damaged(&self) -> Diagnostic {
        Diagnostic::new(
            codes::CANNOT_SPILL,
            format!("the temporary copy of {} is damaged", self.bytes.name()),
        )
    }
}

/// One column of a part.
pub(super) struct Runs {
    text: String,
    /// Where each run ends, in the rows and in `text`.
    ends: Vec<(usize, usize)>,
}

impl Runs {
    /// Each run's rows and value.
    pub fn iter(&self) -> impl Iterator<Item = (Range<usize>, &str)> {
        self.ends.iter().scan((0, 0), |start, &end| {
            let (row, byte) = std::mem::replace(start, end);
            Some((row..end.0, self.text.get(byte..end.1).unwrap_or_default()))
        })
    }

    /// Each row's value.
    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.iter()
            .flat_map(|(rows, text)| std::iter::repeat_n(text, rows.len()))
    }
}
