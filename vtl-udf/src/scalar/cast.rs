//! `cast`, and the changes of representation that the planner asks for.

use std::sync::Arc;

use arrow::array::{Array, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::{DataType, Decimal128Type, Float64Type, TimestampMicrosecondType};
use vtl_arrow::{KeyIndex, exact_array_of};
use vtl_model::time::{Date, Day};
use vtl_model::{Decimal, Mask, ScalarType, Value, codes};

use super::rounding::{Towards, to_integer};
use crate::call::{KernelCall, KernelResult};
use crate::fault::{KernelError, ValueError};
use crate::numbers::{range_of, whole_digits};

pub fn cast(call: &KernelCall, mask: Option<&Mask>) -> KernelResult {
    let operand = &call.operands[0];
    let to = call.result.vtl;
    let is_number = operand.data_type.is_numeric() && to.is_numeric();
    match (operand.array.data_type(), &call.result.arrow) {
        (_, DataType::Int64) if is_number => to_integer(call, Towards::Zero),
        (from, &DataType::Decimal128(precision, scale)) if is_number => {
            if whole_digits(from) + scale as u8 <= precision {
                let units = operand.units(scale as u8);
                return call.map::<Decimal128Type>(1, |row| Ok(units.get(row)));
            }
            let units = operand.checked_units(scale as u8);
            let range = range_of(&call.result.arrow);
            call.map::<Decimal128Type>(1, |row| match units(row)? {
                units if range.contains(&units) => Ok(units),
                _ => Err(ValueError::TooManyDigits),
            })
        }
        (_, DataType::Float64) if is_number => {
            let doubles = operand.doubles();
            call.map::<Float64Type>(1, |row| Ok(doubles.get(row)))
        }
        (DataType::Date32, DataType::Timestamp(..)) => {
            let days = operand.natives::<i32>();
            call.map::<TimestampMicrosecondType>(1, |row| Ok(Date::from(Day(days.get(row))).0))
        }
        _ => each_distinct(call, |value, row| cast_value(&value, to, mask, row)),
    }
}

fn cast_value(
    value: &Value,
    to: ScalarType,
    mask: Option<&Mask>,
    row: usize,
) -> Result<Value, KernelError> {
    vtl_model::cast(value, to, mask).ok_or_else(|| {
        let masked = mask.map_or_else(String::new, |mask| {
            format!(" with the mask \"{}\"", mask.text())
        });
        KernelError::new(
            codes::BAD_CAST,
            format!("a value cannot be cast to {to}{masked}"),
            row,
        )
    })
}

/// Casts text to doubles. Its digits are not known before the run, so no exact type can be chosen
/// for it.
pub fn text_to_double(call: &KernelCall, mask: Option<&Mask>) -> KernelResult {
    each_distinct(call, |text, row| {
        match cast_value(&text, ScalarType::Number, mask, row)? {
            Value::Decimal(number) => {
                number
                    .to_f64_without_loss()
                    .map(Value::Double)
                    .ok_or_else(|| {
                        KernelError::new(
                            codes::BAD_CAST,
                            "this text would lose digits, since `cast` makes a double of it",
                            row,
                        )
                        .with_help(
                            "declare the component as a Number in its input, which is read exactly",
                        )
                    })
            }
            other => Ok(other),
        }
    })
}

/// Casts exact keys to doubles. It fails if a key would change, since that could become equal to
/// another.
pub fn key_to_double(call: &KernelCall) -> KernelResult {
    let operand = &call.operands[0];
    let Some(scale) = operand.scale() else {
        return Ok(operand.expand(call.rows)?);
    };
    let units = operand.units(scale);
    call.map::<Float64Type>(1, |row| {
        Decimal {
            units: units.get(row),
            scale,
        }
        .to_f64_without_loss()
        .ok_or(ValueError::InexactKey)
    })
}

pub fn spell(call: &KernelCall, style: vtl_model::time::PeriodStyle) -> KernelResult {
    each_distinct(call, |value, _| {
        Ok(match value {
            Value::Null => value,
            Value::Period(period) => Value::String(period.format(style)),
            other => Value::String(other.to_string()),
        })
    })
}

/// Converts each distinct value once. `convert` also gets the value's first row.
fn each_distinct(
    call: &KernelCall,
    convert: impl Fn(Value, usize) -> Result<Value, KernelError>,
) -> KernelResult {
    let operand = &call.operands[0];
    let (_, groups) = KeyIndex::build(&[vec![Arc::clone(&operand.array)]], call.rows)?;
    let values = groups
        .first_rows()
        .into_iter()
        .map(|row| convert(operand.value(row as usize), row as usize));
    Ok(take(
        &exact_array_of(
            &values.collect::<Result<Vec<Value>, KernelError>>()?,
            &call.result.arrow,
        )?,
        &UInt32Array::from(groups.ids),
        None,
    )?)
}
