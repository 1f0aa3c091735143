//! Tells a column of values with some stray cells from a column of text that has some numbers in it.

use vtl_io::text::DecimalMark;

use super::numbers::Numeral;

/// What tables put in place of a value, besides marks such as `-` and `*`.
const PLACEHOLDERS: [&str; 12] = [
    "null",
    "none",
    "nil",
    "missing",
    "n.a",
    "n.d.",
    "n/d",
    "inf",
    "+inf",
    "-inf",
    "infinity",
    "-infinity",
];

/// What a cell says for or against a guess at its column's type.
#[derive(Clone, Copy, Debug)]
pub(super) enum Evidence {
    Value,
    Text,
    /// A null, a placeholder, or a number with a remark.
    Neither,
}

/// How many of a column's cells are values of the guessed type, and how many are text.
#[derive(Debug, Default)]
pub(super) struct Census {
    pub values: u64,
    pub texts: u64,
    /// Some cell is written as only codes are, like `07` or SDMX's `_T`.
    pub has_codes: bool,
}

impl Census {
    #[inline(always)]
    pub fn count(&mut self, evidence: Evidence) {
        match evidence {
            Evidence::Value => self.values += 1,
            Evidence::Text => self.texts += 1,
            Evidence::Neither => {}
        }
    }

    /// Judges a cell that is no value of the guessed type.
    pub fn judge(&mut self, text: &str, guess_is_numeric: bool) -> Evidence {
        if is_placeholder(text) || guess_is_numeric && is_number_with_remark(text) {
            return Evidence::Neither;
        }
        if guess_is_numeric && !self.has_codes {
            self.has_codes = matches!(text.as_bytes(), [b'_', b'A'..=b'Z'])
                || Numeral::parse(text, DecimalMark::Point).is_some_and(|numeral| numeral.padded);
        }
        Evidence::Text
    }

    pub fn merge(&mut self, other: &Self) {
        self.values += other.values;
        self.texts += other.texts;
        self.has_codes |= other.has_codes;
    }
}

fn is_placeholder(text: &str) -> bool {
    let is_spreadsheet_error = text.starts_with('#') && text.ends_with(['!', '?']);
    let is_suppressed = matches!(text.trim_matches(['[', ']', '(', ')']), "x" | "c");
    is_spreadsheet_error
        || is_suppressed
        || !text.contains(char::is_alphanumeric)
        || PLACEHOLDERS
            .iter()
            .any(|placeholder| placeholder.eq_ignore_ascii_case(text))
}

/// Such as `(0.25)`, `<5`, `12%`, or Eurostat's `12.5 p` and `: c`.
fn is_number_with_remark(text: &str) -> bool {
    const SIGNS: [char; 13] = [
        '(', ')', '<', '>', '≤', '≥', '~', '*', '%', '$', '€', '£', ' ',
    ];
    let is_flag =
        |flag: &str| flag.len() <= 3 && flag.bytes().all(|byte| byte.is_ascii_lowercase());
    let unflagged = match text.rsplit_once(' ') {
        Some((number, flag)) if is_flag(flag) => number,
        _ => text,
    };
    let number = unflagged.trim_matches(SIGNS);
    number.len() < text.len()
        && (number == ":"
            || DecimalMark::BOTH
                .into_iter()
                .any(|mark| Numeral::parse(number, mark).is_some()))
}
