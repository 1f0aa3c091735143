//! Checked arithmetic. The planner has chosen the result's type from bounds on the operands.

use std::sync::Arc;

use arrow::array::Decimal128Array;
use arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type};
use vtl_model::{MAX_DIGITS, pow10};

use crate::call::{ArrayOperand, KernelCall, KernelResult};
use crate::fault::ValueError;
use crate::numbers::{finite, range_of, units_to_f64};

/// Applies a binary operation, given its form for each representation.
///
/// `units` works on decimals as integers without their point. It wraps on overflow, and says
/// whether it did. With `aligns`, both are first brought to the result's scale, as a sum needs and
/// a product does not.
#[inline(always)]
fn binary(
    call: &KernelCall,
    aligns: bool,
    integers: impl Fn(i64, i64) -> Option<i64>,
    units: impl Fn(i128, i128) -> (i128, bool),
    doubles: impl Fn(f64, f64) -> f64,
) -> KernelResult {
    let left = &call.operands[0];
    let right = &call.operands[1];
    match call.result.arrow {
        DataType::Int64 => {
            let a = left.natives();
            let b = right.natives();
            call.map::<Int64Type>(2, |row| {
                integers(a.get(row), b.get(row)).ok_or(ValueError::Overflow)
            })
        }
        DataType::Decimal128(precision, scale) => {
            let scale_for = |operand: &ArrayOperand| {
                if aligns {
                    scale as u8
                } else {
                    operand.scale().unwrap_or(0)
                }
            };
            // Small units have under 38 digits in a sum, and also in a product, for which they are not rescaled.
            let safe_units = |operand: &ArrayOperand| match precision < MAX_DIGITS {
                true => Some(operand.units(scale_for(operand))),
                false => operand.small_units(scale_for(operand)),
            };
            if let Some(a) = safe_units(left)
                && let Some(b) = safe_units(right)
            {
                let results = a.zip(&b, call.rows, |a, b| units(a, b).0);
                let results = Decimal128Array::new(results.into(), call.nulls(2));
                return Ok(Arc::new(results.with_data_type(call.result.arrow.clone())));
            }
            // The planner's bound may have passed 38 digits, so each value is checked.
            let [a, b] = [left, right].map(|operand| operand.checked_units(scale_for(operand)));
            let range = range_of(&call.result.arrow);
            call.map::<Decimal128Type>(2, |row| match units(a(row)?, b(row)?) {
                (result, false) if range.contains(&result) => Ok(result),
                _ => Err(ValueError::TooManyDigits),
            })
        }
        _ => on_two_doubles(call, |a, b| Ok(doubles(a, b))),
    }
}

#[inline(always)]
fn on_two_doubles(
    call: &KernelCall,
    kernel: impl Fn(f64, f64) -> Result<f64, ValueError>,
) -> KernelResult {
    let a = call.operands[0].doubles();
    let b = call.operands[1].doubles();
    call.map::<Float64Type>(2, |row| finite(kernel(a.get(row), b.get(row))?))
}

#[inline(always)]
fn on_double(call: &KernelCall, kernel: impl Fn(f64) -> Result<f64, ValueError>) -> KernelResult {
    let values = call.operands[0].doubles();
    call.map::<Float64Type>(1, |row| finite(kernel(values.get(row))?))
}

#[inline(always)]
fn unary(
    call: &KernelCall,
    integer: impl Fn(i64) -> Option<i64>,
    units: impl Fn(i128) -> i128,
    double: impl Fn(f64) -> f64,
) -> KernelResult {
    match call.result.arrow {
        DataType::Int64 => {
            let values = call.operands[0].natives();
            call.map::<Int64Type>(1, |row| {
                integer(values.get(row)).ok_or(ValueError::Overflow)
            })
        }
        DataType::Decimal128(_, scale) => {
            let values = call.operands[0].units(scale as u8);
            call.map::<Decimal128Type>(1, |row| Ok(units(values.get(row))))
        }
        _ => on_double(call, |value| Ok(double(value))),
    }
}

pub fn negate(call: &KernelCall) -> KernelResult {
    unary(call, i64::checked_neg, i128::wrapping_neg, |value| -value)
}

pub fn abs(call: &KernelCall) -> KernelResult {
    unary(call, i64::checked_abs, i128::wrapping_abs, f64::abs)
}

pub fn add(call: &KernelCall) -> KernelResult {
    binary(
        call,
        true,
        i64::checked_add,
        i128::overflowing_add,
        |a, b| a + b,
    )
}

pub fn subtract(call: &KernelCall) -> KernelResult {
    binary(
        call,
        true,
        i64::checked_sub,
        i128::overflowing_sub,
        |a, b| a - b,
    )
}

pub fn multiply(call: &KernelCall) -> KernelResult {
    binary(
        call,
        false,
        i64::checked_mul,
        i128::overflowing_mul,
        |a, b| a * b,
    )
}

/// The remainder has the divisor's sign, and is the dividend if the divisor is zero.
pub fn modulo(call: &KernelCall) -> KernelResult {
    macro_rules! floored {
        ($zero:expr, $remainder:expr) => {
            |a, b| match if b == $zero { a } else { $remainder(a, b) } {
                rest if b != $zero && rest != $zero && (rest < $zero) != (b < $zero) => rest + b,
                rest => rest,
            }
        };
    }
    let integers = floored!(0, i64::wrapping_rem);
    let units = floored!(0, i128::wrapping_rem);
    binary(
        call,
        true,
        |a, b| Some(integers(a, b)),
        |a, b| (units(a, b), false),
        floored!(0.0, |a: f64, b: f64| a % b),
    )
}

pub fn divide(call: &KernelCall) -> KernelResult {
    let quotient = |a: f64, b: f64| {
        if b == 0.0 {
            Err(ValueError::DivisionByZero)
        } else {
            Ok(a / b)
        }
    };
    let left = &call.operands[0];
    let right = &call.operands[1];
    let (Some(left_scale), Some(right_scale)) = (left.scale(), right.scale()) else {
        return on_two_doubles(call, quotient);
    };
    // Dividing the units rounds only once, so that 0.3 / 0.1 is 3.
    let [left_factor, right_factor] = [left_scale, right_scale]
        .map(|scale| units_to_f64(pow10(left_scale.max(right_scale) - scale)));
    let a = left.units(left_scale);
    let b = right.units(right_scale);
    call.map::<Float64Type>(2, |row| {
        finite(quotient(
            units_to_f64(a.get(row)) * left_factor,
            units_to_f64(b.get(row)) * right_factor,
        )?)
    })
}

pub fn exp(call: &KernelCall) -> KernelResult {
    on_double(call, |value| Ok(value.exp()))
}

pub fn sqrt(call: &KernelCall) -> KernelResult {
    on_double(call, |value| {
        if value < 0.0 {
            Err(ValueError::NegativeRoot)
        } else {
            Ok(value.sqrt())
        }
    })
}

pub fn ln(call: &KernelCall) -> KernelResult {
    on_double(call, |value| {
        if value > 0.0 {
            Ok(value.ln())
        } else {
            Err(ValueError::LogarithmOperand)
        }
    })
}

pub fn log(call: &KernelCall) -> KernelResult {
    on_two_doubles(call, |value, base| {
        if value <= 0.0 {
            return Err(ValueError::LogarithmOperand);
        }
        if base <= 0.0 || base == 1.0 {
            return Err(ValueError::LogarithmBase);
        }
        // The plain quotient would make log(1000, 10) fall short of 3.
        let logarithm = value.ln() / base.ln();
        let whole = logarithm.round();
        Ok(
            if (logarithm - whole).abs() < 1e-9 && base.powf(whole) == value {
                whole
            } else {
                logarithm
            },
        )
    })
}

pub fn power(call: &KernelCall) -> KernelResult {
    on_two_doubles(call, |base, exponent| match base.powf(exponent) {
        result if result.is_nan() || (base == 0.0 && exponent < 0.0) => {
            Err(ValueError::NoRealPower)
        }
        result => Ok(result),
    })
}

/// Mixes the seed and the index with the SplitMix64 finaliser. Users rely on getting the same
/// numbers again, so this must never change.
pub fn random(call: &KernelCall) -> KernelResult {
    fn mix(bits: u64) -> u64 {
        let bits = bits.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        bits ^ (bits >> 31)
    }
    let seeds = call.operands[0].doubles();
    let indices = call.operands[1].natives::<i64>();
    call.map::<Float64Type>(2, |row| {
        let index = u64::try_from(indices.get(row)).map_err(|_| ValueError::Negative)?;
        let bits = mix(mix(seeds.get(row).to_bits()) ^ index);
        Ok((bits >> (u64::BITS - f64::MANTISSA_DIGITS)) as f64
            / (1u64 << f64::MANTISSA_DIGITS) as f64)
    })
}
