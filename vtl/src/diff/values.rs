//! Whether two values differ, and by how much. No digit is lost: a double counts as the shortest decimal that spells it.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Float64Array};
use arrow::buffer::ScalarBuffer;
use arrow::compute::cast;
use arrow::compute::kernels::{cmp, numeric};
use arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type, i256};
use arrow::error::ArrowError;
use vtl_model::{Decimal, MAX_DIGITS, ScalarType, Value, pow10};

/// A change is ranked by the size of its revision. These ranks, which are below any size, stand for the other cases.
pub(super) const NOT_A_REVISION: f64 = -1.0;
pub(super) const ADDED: f64 = -2.0;
pub(super) const REMOVED: f64 = -3.0;
pub(super) const UNCHANGED: f64 = -4.0;

/// Within this relative distance of the tolerance, arithmetic on doubles cannot tell on which side a difference is.
const DOUBT: f64 = 1e-14;

/// The greatest difference between two numbers that count as equal. It parses from a number that is not negative.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tolerance(Decimal);

impl FromStr for Tolerance {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number = Decimal::parse(text.trim()).filter(|number| number.units >= 0);
        let refusal =
            "write a number that is not negative, such as 0.5 or 1e-9, with at most 38 digits";
        number.map(Self).ok_or_else(|| refusal.into())
    }
}

/// The new number less the old one.
pub(super) enum Difference {
    /// Units and their scale. Two decimals of 38 digits need up to 77.
    Exact(i256, u8),
    /// One of the numbers is too large or too small for a decimal.
    Double(f64),
}

fn widened(units: i256, scale: u8, to: u8) -> Option<i256> {
    units.checked_mul(i256::from_i128(pow10(to - scale)))
}

impl Difference {
    pub fn between(old: &Value, new: &Value) -> Option<Self> {
        let decimal = |value: &Value| match value {
            Value::Double(double) => Decimal::from_f64(*double),
            _ => value.as_decimal(),
        };
        let Some((old, new)) = decimal(old).zip(decimal(new)) else {
            return Some(Self::Double(new.as_f64()? - old.as_f64()?));
        };
        let scale = old.scale.max(new.scale);
        let units = |own: Decimal| widened(i256::from_i128(own.units), own.scale, scale);
        Some(Self::Exact(units(new)?.checked_sub(units(old)?)?, scale))
    }

    fn size(&self) -> f64 {
        match self {
            Self::Exact(..) => self.to_string().parse().map_or(f64::MAX, f64::abs),
            Self::Double(double) => double.abs().min(f64::MAX),
        }
    }

    fn is_within(&self, tolerance: Option<Tolerance>) -> bool {
        let limit = tolerance.map_or(Decimal { units: 0, scale: 0 }, |own| own.0);
        match *self {
            Self::Exact(units, scale) => {
                let common = scale.max(limit.scale);
                let limit = widened(i256::from_i128(limit.units), limit.scale, common);
                let size = widened(units.wrapping_abs(), scale, common);
                size.zip(limit).is_some_and(|(size, limit)| size <= limit)
            }
            Self::Double(double) => double.abs() <= limit.to_f64(),
        }
    }
}

/// It is valid JSON.
impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Exact(units, scale) => {
                let scale = usize::from(scale);
                let digits = format!("{:0>1$}", units.wrapping_abs().to_string(), scale + 1);
                let (whole, fraction) = digits.split_at(digits.len() - scale);
                let sign = if units.is_negative() { "-" } else { "" };
                match fraction.trim_end_matches('0') {
                    "" => write!(f, "{sign}{whole}"),
                    fraction => write!(f, "{sign}{whole}.{fraction}"),
                }
            }
            Self::Double(double) if double.is_finite() => write!(f, "{double:e}"),
            Self::Double(_) => f.write_str("null"),
        }
    }
}

/// Whether a text starts with a zero that a number would lose, as `01` does.
fn is_code(text: &str) -> bool {
    matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..])
}

/// The rank of the change from one value to another.
pub(super) fn rank(old: &Value, new: &Value, tolerance: Option<Tolerance>) -> f64 {
    // A String is read as the other side's type, so that `2020-Q1` is the period 2020Q1.
    let read_as = |value: &Value, other: &Value| match (value, other.data_type()) {
        (_, ScalarType::String) => None,
        (Value::String(text), ScalarType::Integer | ScalarType::Number) if is_code(text) => None,
        (Value::String(text), ScalarType::Integer) => Value::parse(text, ScalarType::Number),
        (Value::String(text), data_type) => Value::parse(text, data_type),
        _ => None,
    };
    let (read_old, read_new) = (read_as(old, new), read_as(new, old));
    let (old, new) = (
        read_old.as_ref().unwrap_or(old),
        read_new.as_ref().unwrap_or(new),
    );
    match Difference::between(old, new) {
        Some(difference) if difference.is_within(tolerance) => UNCHANGED,
        Some(difference) => difference.size(),
        None if old == new || old.compare(new).is_some_and(std::cmp::Ordering::is_eq) => UNCHANGED,
        None => NOT_A_REVISION,
    }
}

/// A column of numbers.
enum Numbers {
    Exact(ScalarBuffer<i128>, u8),
    Doubles(ScalarBuffer<f64>),
}

impl Numbers {
    fn of(array: &ArrayRef, data_type: ScalarType) -> Option<Self> {
        Some(match *array.data_type() {
            DataType::Int64 if data_type == ScalarType::Integer => {
                let units = array.as_primitive::<Int64Type>().values().iter();
                Self::Exact(units.map(|own| i128::from(*own)).collect(), 0)
            }
            DataType::Decimal128(_, scale) => Self::Exact(
                array.as_primitive::<Decimal128Type>().values().clone(),
                scale as u8,
            ),
            DataType::Float64 => {
                Self::Doubles(array.as_primitive::<Float64Type>().values().clone())
            }
            _ => return None,
        })
    }
}

/// The size of the difference of two rows' numbers, and the size of the numbers if that bears on its error. It is
/// `None` where only [`rank`] can tell.
fn rough_size(old: &Numbers, new: &Numbers, row: usize) -> Option<(f64, f64)> {
    match (old, new) {
        (Numbers::Exact(old, old_scale), Numbers::Exact(new, new_scale)) => {
            let (mut old, mut new) = (old[row], new[row]);
            if old_scale < new_scale {
                old = old.checked_mul(pow10(new_scale - old_scale))?;
            } else if new_scale < old_scale {
                new = new.checked_mul(pow10(old_scale - new_scale))?;
            }
            let difference = Decimal {
                units: new.checked_sub(old)?.checked_abs()?,
                scale: *old_scale.max(new_scale),
            };
            Some((difference.to_f64(), 0.0))
        }
        (Numbers::Doubles(old), Numbers::Doubles(new)) => {
            let (old, new) = (old[row], new[row]);
            Some(((new - old).abs().min(f64::MAX), old.abs().max(new.abs())))
        }
        (Numbers::Exact(exact, scale), Numbers::Doubles(doubles))
        | (Numbers::Doubles(doubles), Numbers::Exact(exact, scale)) => {
            let (units, scale) = (exact[row], *scale);
            let own = Decimal { units, scale }.to_f64_without_loss()?;
            Some((
                (own - doubles[row]).abs(),
                own.abs().max(doubles[row].abs()),
            ))
        }
    }
}

/// Raises the rank of each row to that of the change in one component. The arrays are flat.
pub(super) fn raise_ranks(
    ranks: &mut [f64],
    [(old, old_type), (new, new_type)]: [(&ArrayRef, ScalarType); 2],
    tolerance: Option<Tolerance>,
) -> Result<(), ArrowError> {
    let exactly = |row: usize| {
        let before = vtl_arrow::value_at(old, row, old_type);
        rank(&before, &vtl_arrow::value_at(new, row, new_type), tolerance)
    };
    if let Some((before, after)) = Numbers::of(old, old_type).zip(Numbers::of(new, new_type)) {
        let limit = tolerance.map_or(0.0, |own| own.0.to_f64());
        let nulls = [old.nulls(), new.nulls()];
        for (row, highest) in ranks.iter_mut().enumerate() {
            let own = match nulls.map(|nulls| nulls.is_some_and(|nulls| nulls.is_null(row))) {
                [true, true] => continue,
                [false, false] => match rough_size(&before, &after, row) {
                    Some((0.0, _)) => continue,
                    Some((size, _)) if limit == 0.0 => size,
                    Some((size, scale)) if (size - limit).abs() > DOUBT * scale.max(limit) => {
                        if size > limit {
                            size
                        } else {
                            continue;
                        }
                    }
                    _ => exactly(row),
                },
                _ => NOT_A_REVISION,
            };
            *highest = own.max(*highest);
        }
        return Ok(());
    }
    let is_alike = (old.data_type(), old_type) == (new.data_type(), new_type);
    let suspects = match is_alike && *old.data_type() != DataType::Null {
        true => cmp::distinct(old, new)?,
        false => BooleanArray::from(vec![true; ranks.len()]),
    };
    // Only a Duration has several spellings.
    let is_certain = is_alike && !matches!(old_type, ScalarType::Duration | ScalarType::Null);
    for row in suspects.values().set_indices() {
        let own = if is_certain {
            NOT_A_REVISION
        } else {
            exactly(row)
        };
        ranks[row] = own.max(ranks[row]);
    }
    Ok(())
}

/// The new numbers less the old ones. They are exact if one decimal type holds both sides, and null if they pass its
/// 38 digits. Otherwise each is the double nearest to the exact difference.
pub(super) fn differences(
    sides @ [(old, _), (new, _)]: [(&ArrayRef, ScalarType); 2],
) -> Result<ArrayRef, ArrowError> {
    let digits = |array: &ArrayRef| match *array.data_type() {
        DataType::Int64 => Some((19, 0)),
        DataType::Decimal128(precision, scale) => Some((precision - scale as u8, scale as u8)),
        _ => None,
    };
    if let Some((before, after)) = digits(old).zip(digits(new))
        && let scale = before.1.max(after.1)
        && let precision @ ..=MAX_DIGITS = before.0.max(after.0) + scale
    {
        let wide = DataType::Decimal256(precision, scale as i8);
        let exact = numeric::sub(&cast(new, &wide)?, &cast(old, &wide)?)?;
        let precision = MAX_DIGITS.min(precision + 1);
        return cast(&exact, &DataType::Decimal128(precision, scale as i8));
    }
    let nearest = |row: usize| {
        let [old, new] = sides.map(|(array, data_type)| vtl_arrow::value_at(array, row, data_type));
        Difference::between(&old, &new)?
            .to_string()
            .parse::<f64>()
            .ok()
    };
    Ok(Arc::new(Float64Array::from_iter(
        (0..old.len()).map(nearest),
    )))
}
