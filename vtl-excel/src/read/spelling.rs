//! The numbers and dates of cells, as text that the reader of text tables takes in one way only.

use calamine::{DataRef, ExcelDateTime};
use vtl_model::time::{Date, MICROS_PER_DAY};

const MILLIS_PER_DAY: i64 = MICROS_PER_DAY / 1000;

pub(super) fn text_of<'a>(value: &'a DataRef<'_>) -> Option<&'a str> {
    match value {
        DataRef::String(text) => Some(text),
        DataRef::SharedString(text) => Some(text),
        _ => None,
    }
}

/// What a cell's number format says of its value. Most formats only change its look.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Shown {
    #[default]
    AsItIs,
    /// A code, with zeros up to so many digits before and after the point.
    Padded(usize, usize),
    Month,
    Year,
}

impl Shown {
    pub fn by(format: &str) -> Self {
        const LONGEST_CODE: usize = 40;
        let symbols = symbols(format);
        let (whole, fraction) = symbols.split_once('.').unwrap_or((&symbols, ""));
        let is_zeros = |text: &str| text.bytes().all(|byte| byte == b'0');
        let has = |letters: &[char]| symbols.contains(letters);
        if whole.len() > 1 && symbols.len() <= LONGEST_CODE && is_zeros(whole) && is_zeros(fraction)
        {
            Self::Padded(whole.len(), fraction.len())
        } else if !has(&['y']) || has(&['d', 'h', 's']) {
            Self::AsItIs
        } else if has(&['m']) {
            Self::Month
        } else {
            Self::Year
        }
    }
}

/// A format's first section in lower case, without its literal texts, colours and languages.
fn symbols(format: &str) -> String {
    let mut symbols = String::new();
    let mut rest = format.chars();
    while let Some(symbol) = rest.next() {
        match symbol {
            ';' => break,
            '"' => _ = rest.find(|next| *next == '"'),
            '[' => _ = rest.find(|next| *next == ']'),
            '\\' | '_' | '*' => _ = rest.next(),
            _ => symbols.push(symbol.to_ascii_lowercase()),
        }
    }
    symbols
}

/// The shortest decimal that is this double, which is the one that was typed.
pub(super) fn number(value: f64, shown: Shown) -> String {
    if value != 0.0 && !(1e-10..1e21).contains(&value.abs()) {
        return format!("{value:e}");
    }
    // Adding zero takes the sign from -0.
    let text = (value + 0.0).to_string();
    let Shown::Padded(width, decimals) = shown else {
        return text;
    };
    match text.split_once('.').unwrap_or((&text, "")) {
        _ if value < 0.0 => text,
        (whole, "") if decimals == 0 => format!("{whole:0>width$}"),
        (whole, fraction) => format!("{whole:0>width$}.{fraction:0<decimals$}"),
    }
}

/// A number without a decimal mark, such as `1234e-3`, which means the same whichever mark the sheet's texts have.
pub(super) fn without_mark(value: f64) -> String {
    let text = format!("{value:e}");
    let (mantissa, exponent) = text.split_once('e').unwrap_or((&text, ""));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let exponent = exponent.parse().unwrap_or(0) - fraction.len() as i32;
    format!("{whole}{fraction}e{exponent}")
}

/// A date in the ISO form, to the millisecond. A time without a day is written as on a clock.
pub(super) fn moment(value: &ExcelDateTime, is_1904: bool) -> String {
    let millis = (value.as_f64() * MILLIS_PER_DAY as f64).round() as i64;
    let day = millis.div_euclid(MILLIS_PER_DAY);
    if value.is_duration() || day == 0 && !is_1904 {
        let sign = if millis < 0 { "-" } else { "" };
        let seconds = millis.unsigned_abs().saturating_add(500) / 1000;
        let (hours, minutes) = (seconds / 3600, seconds / 60 % 60);
        return format!("{sign}{hours:02}:{minutes:02}:{:02}", seconds % 60);
    }
    // The serial number of 1970-01-01. Excel counts a 29 February 1900, which is its day 60.
    let epoch = match day {
        _ if is_1904 => 24_107,
        60 => return "1900-02-29".into(),
        1..60 => 25_568,
        _ => 25_569,
    };
    let micros = millis
        .saturating_sub(epoch * MILLIS_PER_DAY)
        .saturating_mul(1000);
    Date::checked(micros).map_or_else(
        || format!("day {}", value.as_f64()),
        |date| date.to_string(),
    )
}

/// The month or the year that an ISO date is shown as, if it is its first day. A spreadsheet makes such a date of a
/// typed `2024-03`.
pub(super) fn period(date: &str, shown: Shown) -> Option<&str> {
    match shown {
        Shown::Month => date.strip_suffix("-01"),
        Shown::Year => date.strip_suffix("-01-01"),
        Shown::AsItIs | Shown::Padded(..) => None,
    }
}

#[cfg(test)]
mod tests {
    use calamine::ExcelDateTimeType;

    use super::*;

    #[test]
    fn a_format_tells_codes_and_periods() {
        let samples = [
            ("General", Shown::AsItIs),
            ("0.00", Shown::AsItIs),
            ("#,##0", Shown::AsItIs),
            ("00.0%", Shown::AsItIs),
            ("00000", Shown::Padded(5, 0)),
            ("00.00;-0", Shown::Padded(2, 2)),
            ("[$-de-DE]mmm\\-yy;@", Shown::Month),
            ("yyyy\"Ended\"", Shown::Year),
            ("yyyy-mm-dd", Shown::AsItIs),
        ];
        for (format, shown) in samples {
            assert_eq!(Shown::by(format), shown, "{format}");
        }
    }

    #[test]
    fn numbers_are_written_as_they_were_typed() {
        let plain = [4.35, -0.0, 1e15, 1.5e300].map(|value| number(value, Shown::AsItIs));
        assert_eq!(plain, ["4.35", "0", "1000000000000000", "1.5e300"]);
        assert_eq!(number(7.0, Shown::Padded(3, 0)), "007");
        assert_eq!(number(1.1, Shown::Padded(2, 2)), "01.10");
        assert_eq!(number(1.125, Shown::Padded(2, 0)), "01.125");
        assert_eq!([-1.234, 0.05].map(without_mark), ["-1234e-3", "5e-2"]);
    }

    #[test]
    fn serial_numbers_count_from_their_epoch() {
        let written = |serial, is_1904| {
            let value = ExcelDateTime::new(serial, ExcelDateTimeType::DateTime, is_1904);
            moment(&value, is_1904)
        };
        let samples = [
            (1.0, false, "1900-01-01"),
            (59.0, false, "1900-02-28"),
            (61.0, false, "1900-03-01"),
            (45_379.586_805_555_555, false, "2024-03-28T14:05:00"),
            (0.0, true, "1904-01-01"),
            (0.5, false, "12:00:00"),
            (3e6, false, "day 3000000"),
        ];
        for (serial, is_1904, text) in samples {
            assert_eq!(written(serial, is_1904), text);
        }
    }
}
