//! `eval` calls the functions that a host registers.

use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::{DataType, Float64Type};
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use futures::TryStreamExt;
use vtl_datafusion::engine::{Compiled, Inputs, Script, Settings};
use vtl_model::{Code, ScalarType, Value, codes};

async fn number(text: &str) -> Result<Value, Code> {
    let reciprocal = |operands: &[ColumnarValue]| {
        let values = operands[0].to_array(1)?;
        Ok(ColumnarValue::Array(Arc::new(values.as_primitive::<Float64Type>().unary::<_, Float64Type>(f64::recip))))
    };
    let function = create_udf(
        "reciprocal",
        vec![DataType::Float64],
        DataType::Float64,
        Volatility::Immutable,
        Arc::new(reciprocal),
    );
    let inputs = Inputs { functions: [("reciprocal".to_owned(), Arc::new(function))].into(), ..Inputs::default() };
    let script = Script { name: "query".into(), text: text.into(), is_query: true };
    let mut compiled = Compiled::new(Script::parse_all(&[script]), inputs, Settings::default());
    if let Some(error) = compiled.diagnostics().next() {
        return Err(error.code());
    }
    let batches = async {
        let mut run = compiled.run(&[0]).await?;
        run.next().await?.unwrap().rows.batches.try_collect::<Vec<RecordBatch>>().await
    };
    let batches = batches.await.map_err(|error| error.code())?;
    Ok(vtl_arrow::value_at(batches[0].column(0), 0, ScalarType::Number))
}

#[tokio::test]
async fn a_function_gets_operands_of_its_own_types() {
    assert_eq!(number("eval(reciprocal(4) returns number) + 1").await, Ok(Value::Double(1.25)));
    assert_eq!(number("eval(reciprocal(null) returns number)").await, Ok(Value::Null));
}

#[tokio::test]
async fn a_result_is_checked_against_its_declaration() {
    assert_eq!(number("eval(reciprocal(4) returns boolean)").await, Err(codes::BAD_ROUTINE));
    assert_eq!(number("eval(reciprocal(0) returns number)").await, Err(codes::OVERFLOW));
    assert_eq!(number("eval(unregistered(4) returns number)").await, Err(codes::BAD_ROUTINE));
}
