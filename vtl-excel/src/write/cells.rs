//! A value in a cell, with all its digits and never as a formula.

use rust_xlsxwriter::{Format, Worksheet, XlsxError};
use vtl_model::time::{Date, MICROS_PER_DAY, PeriodStyle};
use vtl_model::{Decimal, Value, pow10};

/// The rows of a worksheet.
pub const MOST_ROWS: u32 = 1 << 20;

/// A cell holds a double, but a spreadsheet shows only this many of its digits.
const MOST_DIGITS: u8 = 15;
/// The serial number of 1970-01-01.
const UNIX_EPOCH: i64 = 25_569;
/// That of 1900-03-01. Excel takes 1900 for a leap year, so programs disagree about the days before.
const FIRST_SAFE_DAY: i64 = 61;

/// How a value has come to lie in its cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum CellOutcome {
    Usual,
    /// It would have lost digits as a number.
    NumberAsText,
    /// The empty String looks like a null.
    EmptyText,
}

/// Writes VTL values into any worksheet. A text of over 32,767 characters is an error.
pub struct CellWriter {
    periods: PeriodStyle,
    heading: Format,
    text: Format,
    integer: Format,
    day: Format,
    moment: Format,
}

impl CellWriter {
    pub fn new(periods: PeriodStyle) -> Self {
        let format = |pattern| Format::new().set_num_format(pattern);
        Self {
            periods,
            heading: format("@").set_bold(),
            // With this format, a cell stays text even when someone edits it.
            text: format("@"),
            // The general format would show a long integer with an exponent.
            integer: format("0"),
            day: format("yyyy-mm-dd"),
            moment: format("yyyy-mm-dd hh:mm:ss"),
        }
    }

    /// Writes a text in bold.
    pub fn heading(
        &self,
        sheet: &mut Worksheet,
        row: u32,
        column: u16,
        text: &str,
    ) -> Result<(), XlsxError> {
        sheet
            .write_string_with_format(row, column, text, &self.heading)
            .map(drop)
    }

    /// Leaves the cell empty for a null.
    pub fn write(
        &self,
        sheet: &mut Worksheet,
        row: u32,
        column: u16,
        value: &Value,
    ) -> Result<CellOutcome, XlsxError> {
        let (text, outcome) = match (value, self.as_number(value)) {
            (Value::Null, _) => return Ok(CellOutcome::Usual),
            (Value::Boolean(truth), _) => {
                sheet.write_boolean(row, column, *truth)?;
                return Ok(CellOutcome::Usual);
            }
            (_, Some((number, format))) => {
                match format {
                    Some(format) => sheet.write_number_with_format(row, column, number, format)?,
                    None => sheet.write_number(row, column, number)?,
                };
                return Ok(CellOutcome::Usual);
            }
            (Value::String(text), _) if text.is_empty() => return Ok(CellOutcome::EmptyText),
            (Value::String(text), _) => (text.clone(), CellOutcome::Usual),
            (Value::Period(period), _) => (period.format(self.periods), CellOutcome::Usual),
            (Value::Double(double), _) => (format!("{double:e}"), CellOutcome::NumberAsText),
            (Value::Integer(_) | Value::Decimal(_), _) => {
                (value.to_string(), CellOutcome::NumberAsText)
            }
            _ => (value.to_string(), CellOutcome::Usual),
        };
        sheet.write_string_with_format(row, column, text, &self.text)?;
        Ok(outcome)
    }

    /// The number that a cell holds for a value, with its format, if nothing is lost that way.
    fn as_number(&self, value: &Value) -> Option<(f64, Option<&Format>)> {
        match *value {
            Value::Integer(_) => Some((as_double(value.as_decimal()?)?, Some(&self.integer))),
            Value::Decimal(number) => Some((as_double(number)?, None)),
            // A cell is a double, but Excel reads a subnormal one as zero.
            Value::Double(double) => {
                (double == 0.0 || double.is_normal()).then_some((double, None))
            }
            Value::Date(date) => self.as_serial_number(date),
            _ => None,
        }
    }

    fn as_serial_number(&self, date: Date) -> Option<(f64, Option<&Format>)> {
        let day = i64::from(date.day().0) + UNIX_EPOCH;
        let micros = date.time_of_day();
        let format = if micros == 0 { &self.day } else { &self.moment };
        // Readers round a time of day, some to the millisecond and some to the second.
        (day >= FIRST_SAFE_DAY && micros % 1_000_000 == 0).then(|| {
            let serial = day as f64 + micros as f64 / MICROS_PER_DAY as f64;
            (serial, Some(format))
        })
    }
}

/// The double that reads back as this number, unless a spreadsheet would show zeros for digits before the point.
fn as_double(number: Decimal) -> Option<f64> {
    let whole_digits = number.precision() - number.scale;
    let hidden_digits = whole_digits.saturating_sub(MOST_DIGITS);
    let is_shown = hidden_digits == 0 || number.units % pow10(hidden_digits + number.scale) == 0;
    number.to_f64_without_loss().filter(|_| is_shown)
}

/// The nearest name that a sheet may have.
pub fn sheet_name(name: &str) -> String {
    const LONGEST: usize = 31;
    let mut length = 0;
    let fitting = name.chars().take_while(|c| {
        length += c.len_utf16();
        length <= LONGEST
    });
    let is_barred = |c: char| c.is_control() || "[]:*?/\\'\u{fffe}\u{ffff}".contains(c);
    let name: String = fitting
        .map(|c| if is_barred(c) { '_' } else { c })
        .collect();
    // Excel keeps the name History for itself.
    if name.is_empty() || name.eq_ignore_ascii_case("history") {
        name + "_"
    } else {
        name
    }
}
