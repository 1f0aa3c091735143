//! Exact arithmetic for SQL that fails on overflow, where DataFusion's own operators wrap.

use std::sync::{Arc, LazyLock};

use arrow::array::{ArrayRef, AsArray, Int64Array};
use arrow::compute::kernels::numeric;
use arrow::compute::{CastOptions, cast_with_options, try_binary};
use arrow::datatypes::{DataType, Decimal128Type, Int64Type};
use arrow::error::ArrowError;
use datafusion::common::internal_err;
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Operation {
    Add,
    Subtract,
    Multiply,
    Negate,
    ShiftLeft,
    /// A cast that fails where it would round.
    CastExactly,
}

impl Operation {
    /// A call of this operation. DataFusion must have coerced the operands already.
    pub fn call(self, operands: Vec<Expr>, result: DataType) -> Expr {
        ScalarUDF::new_from_impl(Checked {
            operation: self,
            result,
        })
        .call(operands)
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Checked {
    operation: Operation,
    result: DataType,
}

impl ScalarUDFImpl for Checked {
    fn name(&self) -> &str {
        match self.operation {
            Operation::Add => "vtl_checked_add",
            Operation::Subtract => "vtl_checked_subtract",
            Operation::Multiply => "vtl_checked_multiply",
            Operation::Negate => "vtl_checked_negate",
            Operation::ShiftLeft => "vtl_checked_shift_left",
            Operation::CastExactly => "vtl_checked_cast",
        }
    }

    fn signature(&self) -> &Signature {
        static PURE: LazyLock<Signature> =
            LazyLock::new(|| Signature::variadic_any(Volatility::Immutable));
        &PURE
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.result.clone())
    }

    fn invoke_with_args(&self, arguments: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let operands = arguments
            .args
            .into_iter()
            .map(|operand| operand.into_array(arguments.number_rows));
        let result = match (self.operation, &operands.collect::<Result<Vec<_>>>()?[..]) {
            (Operation::Add, [a, b]) => numeric::add(a, b)?,
            (Operation::Subtract, [a, b]) => numeric::sub(a, b)?,
            (Operation::Multiply, [a, b]) => numeric::mul(a, b)?,
            (Operation::Negate, [a]) => numeric::neg(a)?,
            (Operation::ShiftLeft, [a, b]) => shift_left(a, b)?,
            (Operation::CastExactly, [a]) => cast_exactly(a, &self.result)?,
            _ => return internal_err!("{} has the wrong number of operands", self.name()),
        };
        // Arrow checks a decimal against its 128 bits, which hold a little more than 38 digits.
        if let Some(decimals) = result.as_primitive_opt::<Decimal128Type>() {
            decimals.validate_decimal_precision(decimals.precision())?;
        }
        Ok(ColumnarValue::Array(checked_cast(&result, &self.result)?))
    }
}

/// Converts numbers to a type that must hold them without rounding.
pub(super) fn cast_exactly(numbers: &ArrayRef, to: &DataType) -> Result<ArrayRef, ArrowError> {
    let converted = checked_cast(numbers, to)?;
    if numbers.data_type() != to
        && checked_cast(&converted, numbers.data_type())?.as_ref() != numbers.as_ref()
    {
        return Err(ArrowError::CastError(format!(
            "a value would lose digits as {to}; round it, or widen that type"
        )));
    }
    Ok(converted)
}

fn checked_cast(array: &ArrayRef, to: &DataType) -> Result<ArrayRef, ArrowError> {
    cast_with_options(
        array,
        to,
        &CastOptions {
            safe: false,
            ..CastOptions::default()
        },
    )
}

fn shift_left(values: &ArrayRef, bits: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    let shift = |value: i64, bits: i64| {
        let shifted = u32::try_from(bits)
            .ok()
            .and_then(|bits| value.checked_shl(bits));
        shifted
            .filter(|shifted| shifted >> bits == value)
            .ok_or_else(|| {
                ArrowError::ArithmeticOverflow(format!("Overflow happened on: {value} << {bits}"))
            })
    };
    let values = checked_cast(values, &DataType::Int64)?;
    let bits = checked_cast(bits, &DataType::Int64)?;
    let shifted: Int64Array = try_binary(
        values.as_primitive::<Int64Type>(),
        bits.as_primitive::<Int64Type>(),
        shift,
    )?;
    Ok(Arc::new(shifted))
}
