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
use vtl_model::time::PeriodStyle;
use vtl_model::{Code, Component, Diagnostic, ScalarType, Value, codes};
use vtl_planner::{Demand, Lowerer, Repr, external};

use super::Venue;
use super::tables::{Kept, Tables};

pub(super) async fn run(tables: &mut Tables<'_>, lowerer: &mut Lowerer, venue: &Venue, node: NodeId) -> Result<Kept> {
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

    let context = venue.bare_context()?;
    for (names, operand) in operands {
        let (plan, reprs) = lowerer.lower(program, tables, *operand, &Demand::all(program, *operand))?;
        let columns = plan.schema().columns().into_iter().zip(reprs).zip(program.components(*operand));
        let export = |((column, repr), component): ((Column, Repr), &Component)| {
            Ok(external::export(Expr::Column(column), repr.clone(), &repr, PeriodStyle::Vtl)?.0.alias(&component.name))
        };
        let columns = columns.map(export).collect::<Result<Vec<Expr>>>()?;
        let view = Arc::new(ViewTable::new(LogicalPlanBuilder::from(plan).project(columns)?.build()?, None));
        for name in names.iter().map(|name| TableReference::bare(name.as_str())) {
            if !context.table_exist(name.clone())? {
                context.register_table(name, view.clone())?;
            }
        }
    }
    let parameters = parameters
        .iter()
        .map(|parameter| scalar(lowerer.constant(program, tables, *parameter)?, program[*parameter].data_type))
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
    let query = query.select(exprs).map_err(invalid)?;
    if tables.is_dry {
        return Ok(Kept { rows: Arc::new(Stored::empty(query.schema().inner().clone(), &venue.runtime)), columns });
    }
    let batches = query.execute_stream().await.map_err(invalid)?;
    let schema = batches.schema();
    let failed = move |error: DataFusionError| match vtl_udf::as_diagnostic(&error) {
        cause if cause.code() == codes::ENGINE_FAULT => {
            problem(codes::ROUTINE_FAILED, format!("failed: {}", cause.message()))
        }
        _ => error,
    };
    let rows = Stored::from_batches(batches.map_err(failed).boxed(), schema, &venue.runtime).await?;
    Ok(Kept { rows: Arc::new(rows), columns })
}

/// A null keeps its type, in the widest form, since in a dry run it stands for any value.
fn scalar(value: Value, data_type: ScalarType) -> Result<ScalarValue> {
    let is_spelt = matches!(data_type, ScalarType::TimePeriod | ScalarType::Time);
    let data_type = if is_spelt { ScalarType::String } else { data_type };
    if value.is_null() {
        return ScalarValue::try_from(Repr::widest(data_type).arrow);
    }
    let value = if is_spelt { Value::String(value.to_string()) } else { value };
    ScalarValue::try_from_array(&vtl_arrow::array_of([&value], &vtl_arrow::type_of([&value], value.data_type())), 0)
}
