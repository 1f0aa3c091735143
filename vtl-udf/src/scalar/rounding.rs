//! `round`, `trunc`, `ceil` and `floor`. A double is rounded as its shortest decimal form, so 2.675
//! becomes 2.68.

use arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type};
use vtl_model::{Decimal, pow10};

use crate::call::{KernelCall, KernelResult};
use crate::fault::ValueError;
use crate::numbers::{finite, range_of, units_to_f64};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Towards {
    Nearest,
    Zero,
    Ceiling,
    Floor,
}

/// Drops the last digits of `units`. `unit` is ten to the power of the number of digits dropped.
#[inline(always)]
fn shorten(units: i128, unit: i128, towards: Towards) -> i128 {
    // The division uses 64 bits where it can, since 128 bits are many times slower.
    let (quotient, rest) = match (i64::try_from(units), i64::try_from(unit)) {
        (Ok(units), Ok(unit)) => (i128::from(units / unit), i128::from(units % unit)),
        _ => (units / unit, units % unit),
    };
    quotient
        + match towards {
            Towards::Nearest => rest.signum() * i128::from(rest.abs() >= unit - rest.abs()),
            Towards::Zero => 0,
            Towards::Ceiling => i128::from(rest > 0),
            Towards::Floor => -i128::from(rest < 0),
        }
}

pub fn to_integer(call: &KernelCall, towards: Towards) -> KernelResult {
    let operand = &call.operands[0];
    let narrow = |whole: i128| i64::try_from(whole).map_err(|_| ValueError::Overflow);
    if let Some(scale) = operand.scale() {
        let units = operand.units(scale);
        let one = pow10(scale);
        return call.map::<Int64Type>(1, |row| narrow(shorten(units.get(row), one, towards)));
    }
    let doubles = operand.doubles();
    call.map::<Int64Type>(1, |row| {
        let whole = match towards {
            Towards::Nearest => doubles.get(row).round(),
            Towards::Zero => doubles.get(row),
            Towards::Ceiling => doubles.get(row).ceil(),
            Towards::Floor => doubles.get(row).floor(),
        };
        if (i64::MIN as f64..i64::MAX as f64).contains(&whole) {
            Ok(whole as i64)
        } else {
            Err(ValueError::Overflow)
        }
    })
}

pub fn round(call: &KernelCall, cut: bool) -> KernelResult {
    let towards = if cut { Towards::Zero } else { Towards::Nearest };
    let operand = &call.operands[0];
    let digits = call.operands[1].or_default(0);
    match (&call.result.arrow, operand.scale()) {
        (DataType::Int64, _) => to_integer(call, towards),
        (&DataType::Decimal128(_, kept), Some(scale)) => {
            let units = operand.units(scale);
            let unit = pow10(scale - kept as u8);
            let range = range_of(&call.result.arrow);
            let fit = |units: i128| {
                if range.contains(&units) {
                    Ok(units)
                } else {
                    Err(ValueError::Overflow)
                }
            };
            if call.operands[1].is_constant && digits.get(0) >= kept.into() {
                return call
                    .map::<Decimal128Type>(1, |row| fit(shorten(units.get(row), unit, towards)));
            }
            call.map::<Decimal128Type>(1, |row| {
                fit(Decimal {
                    units: units.get(row),
                    scale,
                }
                .rounded(digits.get(row), cut)
                .ok_or(ValueError::Overflow)?
                .units
                    / unit)
            })
        }
        _ => {
            let doubles = operand.doubles();
            call.map::<Float64Type>(1, |row| {
                finite(round_double(doubles.get(row), digits.get(row), cut))
            })
        }
    }
}

#[inline]
fn round_double(value: f64, digits: i64, cut: bool) -> f64 {
    // Far from a boundary, binary and decimal rounding agree.
    const MARGIN: f64 = 1e-3;
    if let Ok(digits @ 0..=15) = u8::try_from(digits) {
        let factor = units_to_f64(pow10(digits));
        let scaled = value.abs() * factor + if cut { 0.0 } else { 0.5 };
        let whole = scaled as i64 as f64;
        if scaled < 1e12 && (MARGIN..1.0 - MARGIN).contains(&(scaled - whole)) {
            return (whole / factor).copysign(value);
        }
        if (value * factor).round() / factor == value {
            return value;
        }
    }
    round_as_text(value, digits, cut).unwrap_or(value)
}

#[cold]
fn round_as_text(value: f64, digits: i64, cut: bool) -> Option<f64> {
    let text = format!("{value:e}");
    let (mantissa, exponent) = text.split_once('e')?;
    let rounded =
        Decimal::parse(mantissa)?.rounded(digits.saturating_add(exponent.parse().ok()?), cut)?;
    format!("{rounded}e{exponent}").parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn doubles_round_as_their_shortest_decimal_form() {
        assert_eq!(round_double(2.675, 2, false), 2.68);
        assert_eq!(round_double(-1.005, 2, false), -1.01);
        assert_eq!(round_double(4.35, 2, true), 4.35);
        assert_eq!(round_double(12345.6, -1, false), 12350.0);
        assert_eq!(round_double(1e300, 2, false), 1e300);
        assert_eq!(round_double(1.5, i64::MIN, false), 0.0);
    }

    #[test]
    fn the_quick_way_agrees_with_the_text() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..20_000 {
            let value = random.i64(-99_999_999..99_999_999) as f64 / 10f64.powi(random.i32(0..9));
            let digits = random.i64(0..8);
            let cut = random.bool();
            assert_eq!(
                round_double(value, digits, cut),
                round_as_text(value, digits, cut).unwrap(),
                "{value} at {digits}"
            );
        }
    }
}
