//! Numbers as people write them.

use std::borrow::Cow;

use vtl_io::text::{DecimalMark, has_same_digits};
use vtl_model::Decimal;

use super::cell::CsvCell;

const PLAIN_DIGITS: usize = 18;

/// The powers of ten that a [`Plain`] number needs.
pub(super) const POWERS: [u64; PLAIN_DIGITS + 1] = {
    let mut powers = [1; PLAIN_DIGITS + 1];
    let mut exponent = 1;
    while exponent < powers.len() {
        powers[exponent] = powers[exponent - 1] * 10;
        exponent += 1;
    }
    powers
};

/// The usual number: perhaps a minus, and up to 18 digits with at most one point or comma, which is not the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Plain {
    pub negative: bool,
    pub units: u64,
    /// The digits before the mark, as written.
    pub whole: u8,
    /// The digits after it, as written.
    pub scale: u8,
    pub mark: Option<DecimalMark>,
}

/// The number that has a digit's value in each byte, the first in the lowest. Neighbours are merged three times.
#[inline(always)]
fn eight_digits(digits: u64) -> u64 {
    let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    (fours * 10_000 + (fours >> 32)) & 0xffff_ffff
}

impl Plain {
    /// Reads up to 16 bytes as one word, since a loop's end cannot be predicted where numbers differ in length.
    #[inline(always)]
    pub fn parse(cell: CsvCell<'_>) -> Option<Self> {
        const EACH_BYTE: u128 = u128::MAX / 0xff;
        let bytes = cell.bytes();
        let negative = *bytes.first()? == b'-';
        let length = bytes.len() - usize::from(negative);
        let (Some(word), 1..=16) = (cell.tail(), length) else {
            return Self::parse_bytewise(bytes);
        };
        let mut digits = (word ^ (EACH_BYTE * 0x30)) & (u128::MAX << (8 * (16 - length)));
        // The top bit of each byte that is over 9.
        let others =
            (((digits & (EACH_BYTE * 0x7f)) + EACH_BYTE * 0x76) | digits) & (EACH_BYTE * 0x80);
        let (mut mark, mut scale) = (None, 0);
        if others != 0 {
            scale = others.leading_zeros() as usize / 8;
            mark = match bytes[bytes.len() - scale - 1] {
                _ if scale == 0 || others & (others - 1) != 0 => return None,
                b'.' => Some(DecimalMark::Point),
                b',' => Some(DecimalMark::Comma),
                _ => return None,
            };
            // The digits before the mark move up into its place.
            let up_to_mark = (others << 1) - 1;
            digits = (digits << 8) & up_to_mark | digits & !up_to_mark;
        }
        Some(Self {
            negative,
            units: eight_digits(digits as u64) * POWERS[8] + eight_digits((digits >> 64) as u64),
            whole: (length - scale - usize::from(mark.is_some())) as u8,
            scale: scale as u8,
            mark,
        })
    }

    #[inline(never)]
    fn parse_bytewise(bytes: &[u8]) -> Option<Self> {
        let negative = *bytes.first()? == b'-';
        let bytes = &bytes[usize::from(negative)..];
        let mut units = 0u64;
        let mut point = bytes.len();
        for (index, byte) in bytes.iter().enumerate() {
            let digit = byte.wrapping_sub(b'0');
            if digit < 10 {
                units = units.wrapping_mul(10).wrapping_add(digit.into());
            } else if point == bytes.len() {
                point = index;
            } else {
                return None;
            }
        }
        let (mark, scale) = match bytes[point..] {
            [] => (None, 0),
            [b'.', _, ..] => (Some(DecimalMark::Point), bytes.len() - point - 1),
            [b',', _, ..] => (Some(DecimalMark::Comma), bytes.len() - point - 1),
            _ => return None,
        };
        let plain = Self {
            negative,
            units,
            whole: point as u8,
            scale: scale as u8,
            mark,
        };
        (1..=PLAIN_DIGITS)
            .contains(&(point + scale))
            .then_some(plain)
    }

    /// Parses a plain number, unless it has the other decimal mark.
    #[inline(always)]
    pub fn parse_with(cell: CsvCell<'_>, mark: DecimalMark) -> Option<Self> {
        Self::parse(cell).filter(|plain| plain.mark.is_none_or(|own| own == mark))
    }

    #[inline]
    pub fn signed(self) -> i64 {
        if self.negative {
            -(self.units as i64)
        } else {
            self.units as i64
        }
    }

    /// The same number without the zeros that end its fraction past this scale.
    #[inline]
    pub fn trimmed_to(mut self, scale: u8) -> Self {
        while self.scale > scale && self.units.is_multiple_of(10) {
            self.units /= 10;
            self.scale -= 1;
        }
        self
    }

    /// Whether it is written like `07`, or like `.5`.
    #[inline]
    pub fn starts_without_a_figure(self) -> bool {
        self.whole == 0 || self.units < POWERS[usize::from(self.whole + self.scale - 1)]
    }
}

/// Any number, respelt as `-1234.5e6`.
#[derive(Debug)]
pub(super) struct Numeral<'a> {
    text: Cow<'a, str>,
    pub grouped: bool,
    /// The number has a decimal mark or an exponent.
    pub fractional: bool,
    /// The number starts like `07`, as codes do.
    pub padded: bool,
}

impl<'a> Numeral<'a> {
    /// Thousands may be grouped with the other mark, a blank or an apostrophe.
    pub fn parse(text: &'a str, mark: DecimalMark) -> Option<Self> {
        let all_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
        let unsigned = text.strip_prefix(['-', '+', '−']).unwrap_or(text);
        let (mantissa, exponent) =
            unsigned.split_at(unsigned.find(['e', 'E']).unwrap_or(unsigned.len()));
        if let Some(power) = exponent.get(1..) {
            let power = power.strip_prefix(['-', '+']).unwrap_or(power);
            if power.is_empty() || !all_digits(power) {
                return None;
            }
        }
        let point = if mark == DecimalMark::Point { '.' } else { ',' };
        let (whole, fraction) = mantissa.split_once(point).unwrap_or((mantissa, ""));
        let grouped = !all_digits(whole);
        let sound = all_digits(fraction) && whole.len() + fraction.len() > 0;
        if !sound || grouped && !(exponent.is_empty() && is_grouped(whole)) {
            return None;
        }
        let respelt = if grouped || mark == DecimalMark::Comma || text.starts_with('−') {
            let sign = if text.starts_with(['-', '−']) {
                "-"
            } else {
                ""
            };
            format!(
                "{sign}{}.{fraction}{exponent}",
                whole.replace(|c: char| !c.is_ascii_digit(), "")
            )
            .into()
        } else {
            text.into()
        };
        let padded = whole.len() > 1 && whole.starts_with('0');
        Some(Self {
            text: respelt,
            grouped,
            fractional: whole.len() < unsigned.len(),
            padded,
        })
    }

    /// The exact value, or `None` if it has over 38 digits.
    pub fn exact(&self) -> Option<Decimal> {
        Decimal::parse(&self.text)
    }

    pub fn integer(&self) -> Option<i64> {
        self.exact()?.units_at(0)?.try_into().ok()
    }

    /// The nearest double, unless it is too large or too small for one.
    pub fn double(&self) -> Option<f64> {
        let double: f64 = fast_float2::parse(self.text.as_bytes()).ok()?;
        let mut mantissa = self
            .text
            .bytes()
            .take_while(|byte| !matches!(byte, b'e' | b'E'));
        let vanished = double == 0.0 && mantissa.any(|byte| matches!(byte, b'1'..=b'9'));
        (double.is_finite() && !vanished).then_some(double + 0.0)
    }

    /// Whether its nearest double still has all its digits.
    pub fn is_kept_by(&self, double: f64) -> bool {
        has_same_digits(&self.text, double)
    }
}

/// Whether the digits are in groups of three, or with commas in the Indian way, `12,34,567`.
fn is_grouped(whole: &str) -> bool {
    const SEPARATORS: [char; 8] = [',', '.', ' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];
    let Some(separator) = whole.chars().find(|c| SEPARATORS.contains(c)) else {
        return false;
    };
    let grouped_by = |size: usize| {
        let mut groups = whole.split(separator).map(str::len);
        groups
            .next()
            .is_some_and(|first| (1..=size).contains(&first))
            && groups.next_back() == Some(3)
            && groups.all(|length| length == size)
    };
    whole.chars().all(|c| c.is_ascii_digit() || c == separator)
        && !whole.starts_with('0')
        && (grouped_by(3) || separator == ',' && grouped_by(2))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_mark_reads_only_what_it_can() {
        let samples = [
            ("1,234", "1234", "1.234"),
            ("-1.234,50", "", "-1234.5"),
            ("1,284,530.5", "1284530.5", ""),
            ("12,34,567", "1234567", ""),
            ("0,123", "", "0.123"),
            ("1234,567", "", "1234.567"),
            ("−1\u{a0}234,5", "", "-1234.5"),
            ("1'000", "1000", "1000"),
            ("1,5E+03", "", "1500"),
            ("+.5", "0.5", ""),
            ("1,23,4", "", ""),
            ("1 234.567,8", "", ""),
            ("12 34", "", ""),
            ("1e", "", ""),
            ("-", "", ""),
            ("inf", "", ""),
        ];
        for (text, point, comma) in samples {
            let read = |mark| {
                Numeral::parse(text, mark).map_or(String::new(), |n| n.exact().unwrap().to_string())
            };
            assert_eq!(DecimalMark::BOTH.map(read), [point, comma], "{text}");
        }
    }

    #[test]
    fn a_double_neither_overflows_nor_vanishes() {
        let double = |text| {
            Numeral::parse(text, DecimalMark::Point)
                .unwrap()
                .double()
                .map(f64::to_bits)
        };
        assert_eq!(
            ["1e400", "1e-400", "-0.0", "1e300"].map(double),
            [None, None, Some(0), Some(1e300f64.to_bits())]
        );
    }

    #[test]
    fn plain_numbers_have_at_most_18_digits() {
        let read = |text: &str| {
            let line = format!("the text before it,{text}");
            let cell = CsvCell::new(&line, line.len() - text.len()..line.len());
            Plain::parse(cell).map(|plain| (plain.signed(), plain.scale))
        };
        assert_eq!(
            ["-12.50", "999999999999999999"].map(read),
            [Some((-1250, 2)), Some((999_999_999_999_999_999, 0))]
        );
        assert_eq!(
            ["", "-", ".", "1.", "1.2.3", "1e5", "9999999999999999999"].map(read),
            [None; 7]
        );
    }

    #[test]
    fn a_word_is_read_as_its_bytes_are() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut numbers = 0;
        for _ in 0..100_000 {
            let mut line = String::from("1234567.890,1234");
            let start = line.len();
            line.extend((0..random.usize(..20)).map(|_| match random.u8(..10) {
                0 => ['.', '.', ',', '-', '/', ':', 'e', '\0', '¹'][random.usize(..9)],
                _ => random.digit(10),
            }));
            let plain = Plain::parse(CsvCell::new(&line, start..line.len()));
            assert_eq!(
                plain,
                Plain::parse_bytewise(&line.as_bytes()[start..]),
                "{line}"
            );
            numbers += usize::from(plain.is_some_and(|own| own.scale > 0));
        }
        assert!(numbers > 1000);
    }
}
