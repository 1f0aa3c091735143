//! Exact decimal numbers of up to 38 digits.

use std::cmp::Ordering;
use std::fmt;

use serde::{Deserialize, Serialize};

/// The digits that an exact Number can hold.
pub const MAX_DIGITS: u8 = 38;

const POWERS: [i128; MAX_DIGITS as usize + 1] = {
    let mut powers = [1; MAX_DIGITS as usize + 1];
    let mut exponent = 1;
    while exponent < powers.len() {
        powers[exponent] = powers[exponent - 1] * 10;
        exponent += 1;
    }
    powers
};

/// Ten to a power of at most [`MAX_DIGITS`].
#[inline]
pub fn pow10(exponent: u8) -> i128 {
    POWERS[exponent as usize]
}

/// An exact number of up to 38 digits, laid out as Arrow's decimals are: `units / 10^scale`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Decimal {
    /// The digits, as a whole number.
    pub units: i128,
    /// How many of the digits follow the point.
    pub scale: u8,
}

impl Decimal {
    /// Reads `-12.50` or `1.2E3`, with the least scale that holds it. `None` if it is no number or
    /// has over 38 digits.
    pub fn parse(text: &str) -> Option<Self> {
        let (mantissa, exponent) = match text.split_once(['e', 'E']) {
            Some((mantissa, exponent)) => (mantissa, i64::from(exponent.parse::<i32>().ok()?)),
            None => (text, 0),
        };
        let unsigned = mantissa.strip_prefix(['-', '+']).unwrap_or(mantissa);
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        if whole.is_empty() && fraction.is_empty() {
            return None;
        }
        let fraction = fraction.trim_end_matches('0');
        let mut units = 0i128;
        for digit in whole.bytes().chain(fraction.bytes()) {
            let digit = digit.is_ascii_digit().then(|| i128::from(digit - b'0'))?;
            units = units.checked_mul(10)?.checked_add(digit)?;
        }
        let mut scale = if units == 0 {
            0
        } else {
            fraction.len() as i64 - exponent
        };
        while scale > 0 && units % 10 == 0 {
            units /= 10;
            scale -= 1;
        }
        if scale < 0 {
            units = units.checked_mul(*POWERS.get(usize::try_from(-scale).ok()?)?)?;
            scale = 0;
        }
        let scale = u8::try_from(scale)
            .ok()
            .filter(|scale| *scale <= MAX_DIGITS)?;
        (units < pow10(MAX_DIGITS)).then(|| Self {
            units: if mantissa.starts_with('-') {
                -units
            } else {
                units
            },
            scale,
        })
    }

    /// The number of digits needed to hold it, including those after the point.
    pub fn precision(self) -> u8 {
        let digits = self
            .units
            .unsigned_abs()
            .checked_ilog10()
            .map_or(1, |log| log as u8 + 1);
        digits.max(self.scale)
    }

    /// The same number without zeros at the end of its fraction.
    #[must_use]
    pub(crate) fn normalized(mut self) -> Self {
        while self.scale > 0 && self.units % 10 == 0 {
            self = Self {
                units: self.units / 10,
                scale: self.scale - 1,
            };
        }
        self
    }

    /// The same number in units of another scale, or `None` if a digit would be lost.
    pub fn units_at(self, scale: u8) -> Option<i128> {
        if scale >= self.scale {
            let units = self
                .units
                .checked_mul(*POWERS.get(usize::from(scale - self.scale))?)?;
            (units.unsigned_abs() < pow10(MAX_DIGITS) as u128).then_some(units)
        } else {
            let divisor = pow10(self.scale - scale);
            (self.units % divisor == 0).then(|| self.units / divisor)
        }
    }

    /// Rounds half away from zero, or truncates if `cut`, at `digits` after the point, which may be
    /// negative. The scale does not change.
    pub fn rounded(self, digits: i64, cut: bool) -> Option<Self> {
        let dropped = i64::from(self.scale).saturating_sub(digits);
        let Some(&unit) = POWERS.get(dropped.max(0) as usize) else {
            return Some(Self { units: 0, ..self });
        };
        let remainder = self.units % unit;
        let away = !cut && remainder.abs() >= unit - remainder.abs();
        let units = (self.units - remainder).checked_add(if away {
            unit * self.units.signum()
        } else {
            0
        })?;
        Some(Self { units, ..self })
    }

    /// The shortest decimal that reads back as this double, if 38 digits hold it.
    pub fn from_f64(double: f64) -> Option<Self> {
        Self::parse(&format!("{double:e}"))
    }

    /// The nearest double.
    #[inline]
    pub fn to_f64(self) -> f64 {
        // One division rounds correctly while both sides are exact doubles.
        const EXACT_POWERS: [f64; 23] = {
            let mut powers = [1.0; 23];
            let mut exponent = 1;
            while exponent < powers.len() {
                powers[exponent] = powers[exponent - 1] * 10.0;
                exponent += 1;
            }
            powers
        };
        match EXACT_POWERS.get(usize::from(self.scale)) {
            Some(power) if self.units.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS => {
                self.units as i64 as f64 / power
            }
            _ => self.to_f64_by_text(),
        }
    }

    #[cold]
    fn to_f64_by_text(self) -> f64 {
        format!("{}e-{}", self.units, self.scale)
            .parse()
            .unwrap_or(f64::NAN)
    }

    /// The double whose shortest decimal form is this number, if there is one. No two numbers share
    /// such a double.
    #[inline]
    pub fn to_f64_without_loss(self) -> Option<f64> {
        let double = self.to_f64();
        let is_short = self.units.unsigned_abs() < pow10(f64::DIGITS as u8) as u128;
        (is_short || Self::from_f64(double) == Some(self.normalized())).then_some(double)
    }

    /// Compares by value, whatever the scales.
    pub fn compare(self, other: Self) -> Ordering {
        let scale = self.scale.max(other.scale);
        let parts = |number: Self| {
            let one = pow10(number.scale);
            (
                number.units / one,
                number.units % one * pow10(scale - number.scale),
            )
        };
        parts(self).cmp(&parts(other))
    }
}

/// Writes the shortest exact form.
impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { units, scale } = self.normalized();
        let magnitude = units.unsigned_abs();
        let one = pow10(scale) as u128;
        write!(f, "{}{}", if units < 0 { "-" } else { "" }, magnitude / one)?;
        if scale > 0 {
            write!(f, ".{:0width$}", magnitude % one, width = scale.into())
        } else {
            Ok(())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_and_prints_the_shortest_form() {
        let forms = [
            ("-12.50", "-12.5"),
            ("1.2E3", "1200"),
            ("+.05", "0.05"),
            ("100e-2", "1"),
            ("0e99", "0"),
            ("7.", "7"),
        ];
        for (text, printed) in forms {
            assert_eq!(Decimal::parse(text).unwrap().to_string(), printed);
        }
    }

    #[test]
    fn refuses_other_text_and_too_many_digits() {
        for text in [
            "", ".", "-", "1,5", "1e", "--1", "NaN", "1e38", "1e-39", "1.2.3",
        ] {
            assert_eq!(Decimal::parse(text), None, "{text}");
        }
    }

    #[test]
    fn compares_across_scales() {
        let number = |text| Decimal::parse(text).unwrap();
        assert_eq!(number("1e37").compare(number("1e-38")), Ordering::Greater);
        assert_eq!(number("-0.5").compare(number("-0.45")), Ordering::Less);
        assert_eq!(
            number("2.5").compare(Decimal {
                units: 2500,
                scale: 3
            }),
            Ordering::Equal
        );
    }

    #[test]
    fn becomes_a_double_only_with_all_its_digits() {
        let double = |text| Decimal::parse(text).unwrap().to_f64_without_loss();
        assert_eq!(double("0.30000000000000004"), Some(0.1 + 0.2));
        assert_eq!(double("1e30"), Some(1e30));
        assert_eq!(double("9007199254740993"), None);
        assert_eq!(double("0.10000000000000001"), None);
    }

    #[test]
    fn converts_to_the_nearest_double() {
        for text in [
            "0.1",
            "123456789.123456789123",
            "1e-30",
            "-8307032296066110913.393",
        ] {
            assert_eq!(
                Decimal::parse(text).unwrap().to_f64(),
                text.parse::<f64>().unwrap()
            );
        }
    }
}
