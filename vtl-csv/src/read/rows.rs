//! Tells rows from empty lines and from records that do not fit the header.

use vtl_io::text::Delimiter;
use vtl_model::{Diagnostic, codes};

use super::tokenizer::{Flaw, LONGEST_RECORD, Record, RecordWindow, Tokenizer};

/// The fields that the header has.
#[derive(Clone, Copy, Debug)]
pub(super) struct RowLayout {
    pub delimiter: Delimiter,
    /// The number of fields up to the header's last name. Every row has them, and nothing in any others.
    pub named: usize,
    /// The number of fields in the header, with the empty ones after its last name.
    pub width: usize,
    /// Whether `"",""` is an empty row, as it is where some column cannot hold the empty string.
    pub has_typed_column: bool,
    /// Whether records that are no rows are passed over, and are no error.
    pub is_lenient: bool,
    /// Whether a record with more fields than the header is no row, even if those are empty.
    pub refuses_padding: bool,
}

pub(super) enum RowFit {
    Row,
    Empty,
    /// Too few fields, or too many.
    Misfit,
}

impl RowLayout {
    pub fn tokenizer(&self) -> Tokenizer {
        Tokenizer::new(self.delimiter).lenient(self.is_lenient)
    }

    #[inline(always)]
    pub fn shape(&self, window: &RecordWindow<'_>, record: Record) -> RowFit {
        let starts_with_a_value = window
            .cell(record, 0)
            .unwrapped()
            .bytes()
            .first()
            .is_some_and(|byte| *byte > b' ');
        if record.width() == self.named && starts_with_a_value {
            RowFit::Row
        } else {
            self.unusual_shape(window, record)
        }
    }

    #[inline(never)]
    fn unusual_shape(&self, window: &RecordWindow<'_>, record: Record) -> RowFit {
        let cells = || window.cells(record, 0..record.width());
        if cells().all(|cell| cell.bytes().trim_ascii().is_empty())
            || self.has_typed_column
                && self.named > 1
                && cells().all(|cell| cell.bytes() == b"\"\"")
        {
            return RowFit::Empty;
        }
        let mut surplus = window.cells(record, self.named..record.width());
        let fits = record.width() >= self.named
            && !(self.refuses_padding && record.width() > self.width)
            && surplus.all(|cell| cell.unwrapped().bytes().trim_ascii().is_empty());
        if fits { RowFit::Row } else { RowFit::Misfit }
    }

    /// Drops all that are not rows.
    pub fn keep_rows(&self, window: &mut RecordWindow<'_>) {
        window.retain(|window, record| matches!(self.shape(window, record), RowFit::Row));
    }

    /// What completes a sentence about a record of this many fields that is no row.
    pub fn describe_misfit(&self, fields: usize) -> String {
        if (self.named..=self.width).contains(&fields) {
            return format!(
                "there is a value after column {}, the last that the header names",
                self.named
            );
        }
        let header = if fields < self.named {
            self.named
        } else {
            self.width
        };
        format!(
            "{fields} {}, but the header has {header}",
            if fields == 1 { "field" } else { "fields" }
        )
    }
}

impl Flaw {
    pub(super) fn cause(self) -> String {
        match self {
            Self::UnclosedQuote => "a quote is never closed".into(),
            Self::TextAfterQuote => "a quote is not closed, or text follows a closing quote".into(),
            Self::TooLong => format!("a record is over the limit of {} MiB", LONGEST_RECORD >> 20),
            Self::NotUtf8 => "the text is not UTF-8".into(),
        }
    }
}

/// The error for a record that cannot be split. `lines` are those before it.
pub fn flaw_error(file: &str, lines: u64, flaw: Flaw) -> Diagnostic {
    const QUOTING: &str = "a field that starts with a quote must end with one, and a quote inside it is written twice";
    let error = |code| {
        Diagnostic::new(
            code,
            format!("{file}, line {}: {}", lines + 1, flaw.cause()),
        )
    };
    match flaw {
        Flaw::UnclosedQuote | Flaw::TextAfterQuote => error(codes::BAD_RECORD).with_help(QUOTING),
        Flaw::TooLong => error(codes::INPUT_LIMIT)
            .with_help("a quote that is never closed makes one record of all that follows"),
        Flaw::NotUtf8 => error(codes::BAD_ENCODING),
    }
}
