//! `eval` calls what a host registers.

use std::sync::Arc;

use arrow::array::AsArray;
use arrow::datatypes::{DataType, Float64Type};
use datafusion::logical_expr::{ColumnarValue, ScalarUDF, Volatility, create_udf};
use vtl_datafusion::Vtl;

use crate::support::{add, assert_fails, both_ways, result, session};

fn reciprocal() -> ScalarUDF {
    let reciprocal = |operands: &[ColumnarValue]| {
        let values = operands[0].to_array(1)?;
        Ok(ColumnarValue::Array(Arc::new(
            values
                .as_primitive::<Float64Type>()
                .unary::<_, Float64Type>(f64::recip),
        )))
    };
    create_udf(
        "reciprocal",
        vec![DataType::Float64],
        DataType::Float64,
        Volatility::Immutable,
        Arc::new(reciprocal),
    )
}

#[tokio::test]
async fn a_function_gets_operands_of_its_own_types_and_its_result_is_checked() {
    let context = session(&[]).await;
    for vtl in both_ways(&context) {
        vtl.add_function(reciprocal());
        add(
            &vtl,
            &context,
            "A",
            "SELECT value AS k, value AS x FROM range(3)",
            &["k"],
        )
        .await;
        let value = async |text: &str| result(&vtl, &format!("R <- {text};")).await;
        assert_eq!(
            value("eval(reciprocal(4) returns number) + 1")
                .await
                .unwrap(),
            ["1.25"]
        );
        assert_eq!(
            value("eval(reciprocal(null) returns number)")
                .await
                .unwrap(),
            ["null"]
        );
        let on_components = "A[filter x > 0][calc x := eval(reciprocal(x) returns number)]";
        assert_eq!(value(on_components).await.unwrap(), ["1,1.0", "2,0.5"]);
        assert_fails(
            value("eval(reciprocal(4) returns boolean)").await,
            "E417",
            "reciprocal",
        );
        assert_fails(
            value("eval(reciprocal(0) returns number)").await,
            "E602",
            "",
        );
        assert_fails(
            value("eval(unregistered(4) returns number)").await,
            "E417",
            "unregistered",
        );
    }
}

#[tokio::test]
async fn a_query_sees_the_functions_of_the_session_but_not_its_tables() {
    let context = session(&["CREATE TABLE secrets AS SELECT 1 AS k, 2.0 AS x"]).await;
    context.register_udf(reciprocal());
    let vtl = Vtl::new(&context);
    add(&vtl, &context, "A", "SELECT 7 AS k, 4 AS x", &["k"]).await;
    let script = r#"R <- eval(invert(A) language "SQL" returns dataset {identifier<integer> k, measure<number> x});"#;
    vtl.add_sql_routine("invert", "SELECT k, reciprocal(x) AS x FROM A");
    assert_eq!(result(&vtl, script).await.unwrap(), ["7,0.25"]);
    vtl.add_sql_routine("invert", "SELECT k, x FROM secrets");
    assert_fails(result(&vtl, script).await, "E417", "secrets");
}

#[tokio::test]
async fn a_wide_decimal_stays_exact_beside_a_scalar_from_data() {
    let context = session(&[]).await;
    for vtl in both_ways(&context) {
        add(
            &vtl,
            &context,
            "A",
            "SELECT 1 AS k, CAST('31415926535897932.38' AS DECIMAL(38,2)) AS x",
            &["k"],
        )
        .await;
        vtl.add_sql_routine("echo", "SELECT $1");
        assert_eq!(
            result(&vtl, "R <- A * 2;").await.unwrap(),
            ["1,62831853071795864.76"]
        );
        let script = r#"m := max(A)#x; R <- A + eval(echo(m) language "SQL" returns number);"#;
        assert_eq!(
            result(&vtl, script).await.unwrap(),
            ["1,62831853071795864.76"]
        );
    }
}
