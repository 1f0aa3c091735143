//! The kernels against other libraries, on random columns from fixed seeds.

mod calendar;
mod decimals;

use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::Field;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl};
use vtl_model::{Function, ScalarType};
use vtl_udf::{Kernel, ScalarCall, Site, Typed};

/// Calls a kernel as DataFusion does. After the first operand, an array of one value is passed as a constant.
fn call(
    function: Function,
    operands: &[(ScalarType, ArrayRef)],
    result: Typed,
) -> datafusion::error::Result<ArrayRef> {
    let rows = operands[0].1.len();
    let args = operands.iter().enumerate().map(|(position, (_, array))| {
        if position > 0 && array.len() == 1 {
            ColumnarValue::Scalar(ScalarValue::try_from_array(array, 0).unwrap())
        } else {
            ColumnarValue::Array(array.clone())
        }
    });
    let field = |arrow| Arc::new(Field::new("", arrow, true));
    let arguments = ScalarFunctionArgs {
        args: args.collect(),
        arg_fields: operands
            .iter()
            .map(|(_, array)| field(array.data_type().clone()))
            .collect(),
        number_rows: rows,
        return_field: field(result.arrow.clone()),
        config_options: Default::default(),
    };
    let types = operands.iter().map(|(data_type, _)| *data_type).collect();
    let kernel = ScalarCall::new(Kernel::Function(function), types, result, Site::default());
    kernel.invoke_with_args(arguments)?.into_array(rows)
}
