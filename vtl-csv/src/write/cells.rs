//! The text of single cells, appended to a buffer without allocating.

use arrow::array::{Array, AsArray, StringViewArray};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::datatypes::{
    Date32Type, Decimal128Type, Float64Type, Int32Type, Int64Type, TimestampMicrosecondType,
};
use vtl_arrow::Interner;
use vtl_io::ColumnKind;
use vtl_model::time::{Date, Day, Interval, Period, PeriodStyle};

use crate::read::padding::is_blank;

/// When a text is put in quotes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Quoting {
    Never,
    WhereNeeded,
    ForSpreadsheets,
}

/// One array, ready to be read cell by cell.
pub struct Cells<'a> {
    values: TypedValues<'a>,
    nulls: Option<&'a NullBuffer>,
}

enum TypedValues<'a> {
    Text(&'a StringViewArray),
    Integer(&'a [i64]),
    Decimal(&'a [i128], usize),
    Double(&'a [f64]),
    Boolean(&'a BooleanBuffer),
    Day(&'a [i32]),
    Timestamp(&'a [i64]),
    Period(&'a [i32]),
    Interval(&'a [i64]),
    Null,
}

impl<'a> Cells<'a> {
    pub fn new(array: &'a dyn Array, kind: ColumnKind) -> Self {
        let values = match kind {
            ColumnKind::Text => TypedValues::Text(array.as_string_view()),
            ColumnKind::Integer => TypedValues::Integer(array.as_primitive::<Int64Type>().values()),
            ColumnKind::Decimal { scale, .. } => TypedValues::Decimal(
                array.as_primitive::<Decimal128Type>().values(),
                scale.into(),
            ),
            ColumnKind::Double => TypedValues::Double(array.as_primitive::<Float64Type>().values()),
            ColumnKind::Boolean => TypedValues::Boolean(array.as_boolean().values()),
            ColumnKind::Day => TypedValues::Day(array.as_primitive::<Date32Type>().values()),
            ColumnKind::Timestamp => {
                TypedValues::Timestamp(array.as_primitive::<TimestampMicrosecondType>().values())
            }
            ColumnKind::Period => TypedValues::Period(array.as_primitive::<Int32Type>().values()),
            ColumnKind::Interval => {
                TypedValues::Interval(array.as_primitive::<Int64Type>().values())
            }
            ColumnKind::Null => TypedValues::Null,
        };
        Self {
            values,
            nulls: array.nulls().filter(|nulls| nulls.null_count() > 0),
        }
    }
}

/// Writes cells, and remembers how each time value is spelt.
pub struct CellWriter {
    quoting: Quoting,
    style: PeriodStyle,
    days: Spellings,
    periods: Spellings,
    intervals: Spellings,
}

impl CellWriter {
    /// For a format that escapes text in its own way.
    pub fn unquoted(style: PeriodStyle, rows: usize) -> Self {
        Self::new(Quoting::Never, style, rows)
    }

    pub(super) fn new(quoting: Quoting, style: PeriodStyle, rows: usize) -> Self {
        let spellings = || Spellings {
            interner: Interner::with_room(rows.min(512)),
            texts: Vec::new(),
        };
        Self {
            quoting,
            style,
            days: spellings(),
            periods: spellings(),
            intervals: spellings(),
        }
    }

    /// Writes nothing for a null.
    #[inline(always)]
    pub fn write(&mut self, cells: &Cells, row: usize, out: &mut Vec<u8>) {
        if cells.nulls.is_some_and(|nulls| nulls.is_null(row)) {
            return;
        }
        let day = |day: i64| Day(day as i32).to_string();
        match cells.values {
            TypedValues::Text(array) => {
                if self.quoting == Quoting::ForSpreadsheets || !write_code(array.views()[row], out)
                {
                    write_text(array.value(row), self.quoting, out);
                }
            }
            TypedValues::Integer(values) => {
                out.extend_from_slice(itoa::Buffer::new().format(values[row]).as_bytes())
            }
            TypedValues::Decimal(values, scale) => write_decimal(values[row], scale, out),
            TypedValues::Double(values) => {
                let mut buffer = ryu::Buffer::new();
                let text = buffer.format(values[row]);
                out.extend_from_slice(text.strip_suffix(".0").unwrap_or(text).as_bytes());
            }
            TypedValues::Boolean(values) => {
                out.extend_from_slice(if values.value(row) { b"true" } else { b"false" })
            }
            TypedValues::Day(values) => self.days.write(values[row].into(), day, out),
            TypedValues::Timestamp(values) => {
                let date = Date(values[row]);
                self.days.write(date.day().0.into(), day, out);
                write_time_of_day(date.time_of_day(), out);
            }
            TypedValues::Period(values) => self.periods.write(
                values[row].into(),
                |n| Period(n as i32).format(self.style),
                out,
            ),
            TypedValues::Interval(values) => {
                self.intervals
                    .write(values[row], |n| Interval(n).to_string(), out)
            }
            TypedValues::Null => {}
        }
    }
}

/// Each text is padded to one size, since a copy of a fixed size needs no call.
struct Spellings {
    interner: Interner<u64>,
    texts: Vec<([u8; LONGEST_SPELLING], usize)>,
}

/// An interval has 21 characters.
const LONGEST_SPELLING: usize = 32;

impl Spellings {
    #[inline(always)]
    fn write(&mut self, value: i64, spell: impl Fn(i64) -> String, out: &mut Vec<u8>) {
        let number = self.interner.number(value as u64) as usize;
        if number == self.texts.len() {
            let text = spell(value);
            let mut padded = [0; LONGEST_SPELLING];
            padded
                .iter_mut()
                .zip(text.bytes())
                .for_each(|(place, byte)| *place = byte);
            self.texts.push((padded, text.len()));
        }
        let (padded, len) = &self.texts[number];
        let end = out.len() + len;
        out.extend_from_slice(padded);
        out.truncate(end);
    }
}

/// Writes a string that lies in its view and has only ASCII from `-` up, which rules out all that needs quotes.
#[inline(always)]
fn write_code(view: u128, out: &mut Vec<u8>) -> bool {
    const EACH_BYTE: u128 = u128::MAX / 255;
    let len = view as u32 as usize;
    if !(1..=12).contains(&len) {
        return false;
    }
    let padded = view >> 32 | u128::MAX << (8 * len);
    let below = padded.wrapping_sub(EACH_BYTE * u128::from(b'-')) & !padded;
    if (below | view >> 32) & (EACH_BYTE * 0x80) != 0 {
        return false;
    }
    let end = out.len() + len;
    out.extend_from_slice(&padded.to_le_bytes());
    out.truncate(end);
    true
}

/// The empty string is quoted to tell it from a null, and so is one with a blank at an end, which readers may trim.
pub(super) fn write_text(text: &str, quoting: Quoting, out: &mut Vec<u8>) {
    let bytes = text.as_bytes();
    let is_padded = || text.is_empty() || text.starts_with(is_blank) || text.ends_with(is_blank);
    let is_special = |byte: &u8| matches!(byte, b',' | b'"' | b'\n' | b'\r');
    let needs_quotes = || is_padded() || bytes.iter().fold(false, |any, b| any | is_special(b));
    match quoting {
        Quoting::ForSpreadsheets if is_formula(text) => write_quoted("'", text, out),
        // Spreadsheets in many countries split at these.
        Quoting::ForSpreadsheets if text.contains([';', '\t']) => write_quoted("", text, out),
        Quoting::ForSpreadsheets | Quoting::WhereNeeded if needs_quotes() => {
            write_quoted("", text, out)
        }
        _ => out.extend_from_slice(bytes),
    }
}

pub(super) fn is_formula(text: &str) -> bool {
    text.starts_with(['\t', '\r', '\n'])
        || text
            .trim_start()
            .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}

pub(super) fn write_quoted(prefix: &str, text: &str, out: &mut Vec<u8>) {
    out.push(b'"');
    out.extend_from_slice(prefix.as_bytes());
    let mut start = 0;
    for quote in memchr::memchr_iter(b'"', text.as_bytes()) {
        // The next stretch starts at the same quote, which doubles it.
        out.extend_from_slice(&text.as_bytes()[start..=quote]);
        start = quote;
    }
    out.extend_from_slice(&text.as_bytes()[start..]);
    out.push(b'"');
}

#[inline]
fn write_decimal(units: i128, scale: usize, out: &mut Vec<u8>) {
    let mut buffer = itoa::Buffer::new();
    let digits = match u64::try_from(units.unsigned_abs()) {
        Ok(small) => buffer.format(small),
        Err(_) => buffer.format(units.unsigned_abs()),
    };
    let (whole, fraction) = digits
        .as_bytes()
        .split_at(digits.len().saturating_sub(scale));
    if units < 0 {
        out.push(b'-');
    }
    out.extend_from_slice(if whole.is_empty() { b"0" } else { whole });
    if let Some(last) = fraction.iter().rposition(|&digit| digit != b'0') {
        out.push(b'.');
        out.resize(out.len() + scale - fraction.len(), b'0');
        out.extend_from_slice(&fraction[..=last]);
    }
}

fn write_time_of_day(micros: i64, out: &mut Vec<u8>) {
    let mut field = |mark: u8, value: i64, digits: u32| {
        out.push(mark);
        out.extend(
            (0..digits)
                .rev()
                .map(|place| b'0' + (value / 10i64.pow(place) % 10) as u8),
        );
    };
    let seconds = micros / 1_000_000;
    let fraction = micros % 1_000_000;
    if micros != 0 {
        field(b'T', seconds / 3600, 2);
        field(b':', seconds / 60 % 60, 2);
        field(b':', seconds % 60, 2);
    }
    if fraction != 0 {
        field(b'.', fraction, 6);
    }
}
