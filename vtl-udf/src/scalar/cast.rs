//! `cast`, and the changes of representation that the planner asks for.

use std::sync::Arc;

use arrow::array::{Array, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::{DataType, Decimal128Type, Float64Type, TimestampMicrosecondType};
use vtl_arrow::{KeyIndex, array_of};
use vtl_model::time::{Date, Day};
use vtl_model::{Mask, Value, codes};

use super::rounding::{Towards, to_integer};
use crate::call::{Call, Outcome};
use crate::fault::Fault;

pub fn cast(call: &Call, mask: Option<&Mask>) -> Outcome {
    let (operand, to) = (&call.operands[0], call.result.vtl);
    let is_number = operand.data_type.is_numeric() && to.is_numeric();
    match (operand.array.data_type(), &call.result.arrow) {
        (_, DataType::Int64) if is_number => to_integer(call, Towards::Zero),
        (_, DataType::Decimal128(_, scale)) if is_number => {
            let units = operand.units(*scale as u8);
            call.map::<Decimal128Type>(1, |row| Ok(units.get(row)))
        }
        (_, DataType::Float64) if is_number => {
            let doubles = operand.doubles();
            call.map::<Float64Type>(1, |row| Ok(doubles.get(row)))
        }
        (DataType::Date32, DataType::Timestamp(..)) => {
            let days = operand.natives::<i32>();
            call.map::<TimestampMicrosecondType>(1, |row| Ok(Date::from(Day(days.get(row))).0))
        }
        _ => each_distinct(call, |value, row| {
            vtl_model::cast(&value, to, mask).ok_or_else(|| {
                let masked = mask.map_or_else(String::new, |mask| format!(" with the mask \"{}\"", mask.text()));
                Fault::new(codes::BAD_CAST, format!("a value cannot be cast to {to}{masked}"), row)
            })
        }),
    }
}

pub fn spell(call: &Call, style: vtl_model::time::PeriodStyle) -> Outcome {
    each_distinct(call, |value, _| {
        Ok(match value {
            Value::Null => value,
            Value::Period(period) => Value::String(period.format(style)),
            other => Value::String(other.to_string()),
        })
    })
}

/// Converts each distinct value once, given with its first row.
fn each_distinct(call: &Call, convert: impl Fn(Value, usize) -> Result<Value, Fault>) -> Outcome {
    let operand = &call.operands[0];
    let (_, groups) = KeyIndex::build(&[vec![Arc::clone(&operand.array)]], call.rows);
    let values = groups.first_rows().into_iter().map(|row| convert(operand.value(row as usize), row as usize));
    Ok(take(
        &array_of(&values.collect::<Result<Vec<Value>, Fault>>()?, &call.result.arrow),
        &UInt32Array::from(groups.ids),
        None,
    )?)
}
