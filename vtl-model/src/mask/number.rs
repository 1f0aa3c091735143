//! Masks for numbers.

use serde::{Deserialize, Serialize};

use crate::{Decimal, ScalarType, Value, cast};

/// A mask for a number, such as `DD.DDD`, `D+,D*` or `D.DDEE`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct NumberMask {
    whole: DigitRun,
    separator: Option<char>,
    fraction: DigitRun,
    exponent: DigitRun,
}

/// A run of digits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct DigitRun {
    /// The digits are padded to this width.
    width: usize,
    /// Whether more digits than `width` are allowed.
    open: bool,
}

impl DigitRun {
    fn parse(rest: &mut &str, letter: char) -> Self {
        let after = rest.trim_start_matches(letter);
        let letters = rest.len() - after.len();
        *rest = after
            .strip_prefix(['*', '+'])
            .filter(|_| letters > 0)
            .unwrap_or(after);
        let open = rest.len() < after.len();
        Self {
            width: letters - usize::from(open && after.starts_with('*')),
            open,
        }
    }

    fn is_absent(self) -> bool {
        self == Self::default()
    }

    fn holds(self, digits: &str) -> bool {
        (self.open || digits.len() <= self.width)
            && digits.bytes().all(|byte| byte.is_ascii_digit())
    }
}

impl NumberMask {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let mut rest = text;
        let whole = DigitRun::parse(&mut rest, 'D');
        let separator = rest.chars().next().filter(|next| matches!(next, '.' | ','));
        rest = &rest[usize::from(separator.is_some())..];
        let fraction = DigitRun::parse(&mut rest, 'D');
        let exponent = DigitRun::parse(&mut rest, 'E');
        if !rest.is_empty() || (whole.is_absent() && fraction.is_absent()) {
            return Err(
                "a number mask is `D`s, perhaps `.` or `,` and more `D`s, and perhaps `E`s".into(),
            );
        }
        Ok(Self {
            whole,
            separator,
            fraction,
            exponent,
        })
    }

    pub(super) fn read(&self, text: &str, to: ScalarType) -> Option<Value> {
        let unsigned = |text| str::strip_prefix(text, ['-', '+']).unwrap_or(text);
        let (mantissa, exponent) = text.split_once(['E', 'e']).unwrap_or((text, ""));
        let (whole, fraction) = self
            .separator
            .and_then(|mark| mantissa.split_once(mark))
            .unwrap_or((mantissa, ""));
        if !(self.whole.holds(unsigned(whole))
            && self.fraction.holds(fraction)
            && self.exponent.holds(unsigned(exponent)))
        {
            return None;
        }
        let exponent = if mantissa.len() == text.len() {
            "0"
        } else {
            exponent
        };
        cast(
            &Value::parse(
                &format!("{whole}.{fraction}e{exponent}"),
                ScalarType::Number,
            )?,
            to,
            None,
        )
    }

    pub(super) fn write(&self, value: &Value) -> Option<String> {
        let (units, mut point) = match value.as_decimal() {
            Some(number) => (number.units, -i64::from(number.scale)),
            None => {
                let text = format!("{:e}", value.as_f64()?);
                let (mantissa, exponent) = text.split_once('e')?;
                let mantissa = Decimal::parse(mantissa)?;
                (
                    mantissa.units,
                    exponent.parse::<i64>().ok()? - i64::from(mantissa.scale),
                )
            }
        };
        // The number is `units` times ten to the power `point`. With an exponent, the mantissa has
        // exactly as many whole digits as the mask.
        let digits = |units: i128| {
            i64::from(
                units
                    .unsigned_abs()
                    .checked_ilog10()
                    .map_or(0, |log| log + 1),
            )
        };
        let scientific = !self.exponent.is_absent() && units != 0;
        let exponent_of = |units, point| {
            if scientific {
                digits(units) + point - self.whole.width.max(1) as i64
            } else {
                0
            }
        };
        let kept = if self.fraction.open {
            0
        } else {
            point - exponent_of(units, point) + self.fraction.width as i64
        };
        let units = Decimal { units, scale: 0 }.rounded(kept, false)?.units;
        let exponent = exponent_of(units, point);
        point -= exponent;

        let zeros = "0".repeat(point.max(0) as usize);
        let decimals = (-point).max(0) as usize;
        let all = format!("{:0>decimals$}{zeros}", units.unsigned_abs());
        let (whole, fraction) = all.split_at(all.len() - decimals);
        let whole = whole.trim_start_matches('0');
        let fraction = fraction.trim_end_matches('0');
        let padding =
            |run: DigitRun, digits: &str| "0".repeat(run.width.saturating_sub(digits.len()));
        let mut text = format!(
            "{}{}{whole}",
            if units < 0 { "-" } else { "" },
            padding(self.whole, whole)
        );
        if whole.is_empty() && self.whole.open && self.whole.width == 0 {
            text.push('0');
        }
        if let Some(separator) = self
            .separator
            .filter(|_| !fraction.is_empty() || self.fraction.width > 0)
        {
            text += &format!("{separator}{fraction}{}", padding(self.fraction, fraction));
        }
        let power = exponent.unsigned_abs().to_string();
        if !self.exponent.is_absent() {
            text += &format!(
                "E{}{}{power}",
                if exponent < 0 { "-" } else { "" },
                padding(self.exponent, &power)
            );
        }
        (self.whole.holds(whole) && (self.exponent.is_absent() || self.exponent.holds(&power)))
            .then_some(text)
    }
}
