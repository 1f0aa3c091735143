//! An `eval` routine: SQL that DataFusion runs, read-only, on the routine's operands alone.

use std::sync::Arc;

use datafusion::common::{Column, ScalarValue, TableReference};
use datafusion::datasource::ViewTable;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::context::SQLOptions;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder};
use futures::{StreamExt, TryStreamExt};
use vtl_analyzer::ir::{NodeId, Op};
use vtl_exec::Stored;
use vtl_model::names::{self, Lookup};
use vtl_model::{Code, Diagnostic, ScalarType, Value, codes};
use vtl_planner::{Demand, Lowerer, external};

use super::session::{Kept, Tables};

pub(super) async fn run(tables: &mut Tables<'_>, lowerer: &mut Lowerer, node: NodeId) -> Result<Kept> {
    let (program, session) = (tables.program, tables.session);
    let Op::Eval { routine, operands, parameters } = &program[node].op else {
        return datafusion::common::internal_err!("not a routine");
    };
    let (name, span) = (routine.clone(), program.span(node));
    let problem = move |code: Code, what: String| {
        vtl_udf::external(Diagnostic::new(code, format!("the routine `{name}` {what}")).at(span))
    };
    let invalid = |error: DataFusionError| {
        problem(codes::BAD_ROUTINE, format!("is not SQL that DataFusion can run: {}", error.strip_backtrace()))
    };

    let context = session.new_context()?;
    for (names, operand) in operands {
        let (plan, reprs) = lowerer.lower(program, tables, *operand, &Demand::all(program, *operand))?;
        let columns = plan.schema().columns().into_iter().zip(reprs).zip(program.components(*operand));
        let columns: Vec<Expr> = columns
            .map(|((column, repr), component)| external::export(Expr::Column(column), repr).alias(&component.name))
            .collect();
        let view = Arc::new(ViewTable::new(LogicalPlanBuilder::from(plan).project(columns)?.build()?, None));
        for name in names.iter().map(|name| TableReference::bare(name.as_str())) {
            if !context.table_exist(name.clone())? {
                context.register_table(name, view.clone())?;
            }
        }
    }
    let parameters = parameters
        .iter()
        .map(|parameter| scalar(lowerer.constant(program, tables, *parameter)?))
        .collect::<Result<Vec<_>>>()?;
    let read_only = SQLOptions::new().with_allow_ddl(false).with_allow_dml(false).with_allow_statements(false);
    let query = context.sql_with_options(&session.inputs.catalog.routines[routine].body, read_only).await;
    let query = query.and_then(|query| query.with_param_values(parameters)).map_err(invalid)?;

    let (returned, declared) = (query.schema().clone(), program.components(node));
    let returned_names = || returned.fields().iter().map(|field| field.name().as_str());
    if returned.fields().len() != declared.len() {
        return Err(problem(
            codes::BAD_ROUTINE,
            format!("returns the columns {}, but `returns` declares {}", names::list(returned_names()), declared.len()),
        ));
    }
    let (mut exprs, mut columns) = (Vec::new(), Vec::new());
    for (index, component) in declared.iter().enumerate() {
        let position = match names::lookup(&component.name, false, returned_names().zip(0..)) {
            Lookup::Found(position) => position,
            _ if component.name.is_empty() => 0,
            _ => {
                return Err(problem(
                    codes::BAD_ROUTINE,
                    format!(
                        "must return one column `{}`, but returns {}",
                        component.name,
                        names::list(returned_names())
                    ),
                ));
            }
        };
        let (column, from) =
            (Expr::Column(Column::from(returned.qualified_field(position))), returned.field(position).data_type());
        let Some((expr, repr)) = external::import(column, from, component.data_type, span) else {
            return Err(problem(
                codes::BAD_ROUTINE,
                format!(
                    "returns `{}` as {from}, but it is declared {}",
                    returned.field(position).name(),
                    component.data_type
                ),
            ));
        };
        exprs.push(expr.alias(format!("r{index}")));
        columns.push((index, repr));
    }
    let batches = query.select(exprs).map_err(invalid)?.execute_stream().await.map_err(invalid)?;
    let schema = batches.schema();
    let failed = move |error: DataFusionError| match vtl_udf::as_diagnostic(&error) {
        cause if cause.code() == codes::ENGINE_FAULT => {
            problem(codes::ROUTINE_FAILED, format!("failed: {}", cause.message()))
        }
        _ => error,
    };
    Ok(Kept { rows: Stored::from_batches(batches.map_err(failed).boxed(), schema, &session.runtime).await?, columns })
}

fn scalar(value: Value) -> Result<ScalarValue> {
    let value = if matches!(value.data_type(), ScalarType::TimePeriod | ScalarType::Time) {
        Value::String(value.to_string())
    } else {
        value
    };
    ScalarValue::try_from_array(&vtl_arrow::array_of([&value], &vtl_arrow::type_of([&value], value.data_type())), 0)
}
