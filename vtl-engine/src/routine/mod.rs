//! An `eval` routine: SQL that DataFusion runs, read-only, on the routine's operands alone.

mod checked;
mod numbers;
mod rewriting;
mod time_columns;
mod time_text;
mod times;

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::{Column, ScalarValue, TableReference};
use datafusion::datasource::ViewTable;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::context::SQLOptions;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder};
use datafusion::prelude::DataFrame;
use futures::{StreamExt, TryStreamExt};
use vtl_analyzer::ir::{NodeId, Op};
use vtl_exec::StoredRows;
use vtl_model::names::{self, Lookup};
use vtl_model::time::PeriodStyle;
use vtl_model::{Code, Component, Diagnostic, ScalarType, Span, Value, codes};
use vtl_planner::{Demand, Lowerer, Repr, external};

use super::tables::{StoredNode, Tables};
use super::{Backend, with_stack};
use time_text::{TimeFunction, TimeKind};

pub(super) async fn run(
    tables: &mut Tables<'_>,
    lowerer: &mut Lowerer,
    backend: &Backend,
    node: NodeId,
) -> Result<StoredNode> {
    let program = tables.program;
    let session = tables.context;
    let Op::Eval {
        routine,
        operands,
        parameters,
    } = &program[node].op
    else {
        return datafusion::common::internal_err!("not a routine");
    };
    let name = routine.clone();
    let span = program.span(node);
    let problem = move |code: Code, what: String| {
        vtl_udf::external(Diagnostic::new(code, format!("the routine `{name}` {what}")).at(span))
    };
    let invalid = |error: DataFusionError| {
        problem(
            codes::BAD_ROUTINE,
            format!(
                "is not SQL that DataFusion can run: {}",
                error.strip_backtrace()
            ),
        )
    };

    let context = backend.bare_context()?;
    for (names, operand) in operands {
        let (plan, reprs) =
            lowerer.lower(program, tables, *operand, &Demand::all(program, *operand))?;
        let columns = plan
            .schema()
            .columns()
            .into_iter()
            .zip(reprs)
            .zip(program.components(*operand));
        let export = |((column, repr), component): ((Column, Repr), &Component)| {
            let (mut expr, _) =
                external::export(Expr::Column(column), repr.clone(), &repr, PeriodStyle::Vtl)?;
            if let Some(kind) = TimeKind::of(repr.vtl) {
                expr = kind.call(TimeFunction::Mark, expr);
            }
            Ok(expr.alias(&component.name))
        };
        let columns = columns.map(export).collect::<Result<Vec<Expr>>>()?;
        let view = Arc::new(ViewTable::new(
            LogicalPlanBuilder::from(plan).project(columns)?.build()?,
            None,
        ));
        for name in names.iter().map(|name| TableReference::bare(name.as_str())) {
            if !context.table_exist(name.clone())? {
                context.register_table(name, view.clone())?;
            }
        }
    }
    let parameters = parameters
        .iter()
        .map(|parameter| lowerer.constant(program, tables, *parameter))
        .collect::<Result<Vec<_>>>()?;
    let read_only = SQLOptions::new()
        .with_allow_ddl(false)
        .with_allow_dml(false)
        .with_allow_statements(false);
    let query = context
        .sql_with_options(&session.inputs.catalog.routines[routine].body, read_only)
        .await;
    let query = query
        .and_then(|query| prepare(query, parameters, span))
        .map_err(invalid)?;

    let returned = query.schema().clone();
    let declared = program.components(node);
    let returned_names = || returned.fields().iter().map(|field| field.name().as_str());
    if returned.fields().len() != declared.len() {
        return Err(problem(
            codes::BAD_ROUTINE,
            format!(
                "returns the columns {}, but `returns` declares {}",
                names::list(returned_names()),
                declared.len()
            ),
        ));
    }
    let mut exprs = Vec::new();
    let mut columns = Vec::new();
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
        let column = Expr::Column(Column::from(returned.qualified_field(position)));
        let from = returned.field(position).data_type();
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
    let fields = columns
        .iter()
        .map(|(index, repr)| Field::new(format!("r{index}"), repr.arrow.clone(), true));
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    if tables.is_dry {
        return Ok(StoredNode {
            rows: Arc::new(StoredRows::empty(schema, &backend.runtime)),
            columns,
        });
    }
    // DataFusion evaluates constants as it plans, so a value can fail here already.
    let batches = query
        .execute_stream()
        .await
        .map_err(|error| match error.find_root() {
            cause @ DataFusionError::ArrowError(..) => {
                problem(codes::ROUTINE_FAILED, format!("failed: {cause}"))
            }
            _ => invalid(error),
        })?;
    let planned = schema.clone();
    let batches = batches.map(move |rows| conform(&rows?, &planned));
    let failed = move |error: DataFusionError| match vtl_udf::as_diagnostic(&error) {
        cause if cause.code() == codes::ENGINE_FAULT => problem(
            codes::ROUTINE_FAILED,
            format!("failed: {}", cause.message()),
        ),
        _ => error,
    };
    let rows =
        StoredRows::from_batches(batches.map_err(failed).boxed(), schema, &backend.runtime).await?;
    Ok(StoredNode {
        rows: Arc::new(rows),
        columns,
    })
}

/// The query with its parameters, VTL's rules for numbers and times, and the types that its columns will have.
fn prepare(query: DataFrame, parameters: Vec<(Value, Repr)>, span: Span) -> Result<DataFrame> {
    let (state, plan) = query.into_parts();
    let kinds: Vec<_> = parameters
        .iter()
        .map(|(_, repr)| TimeKind::of(repr.vtl))
        .collect();
    let values = parameters
        .into_iter()
        .map(|(value, repr)| scalar(value, &repr))
        .collect::<Result<Vec<_>>>()?;
    let plan = with_stack(|| {
        let plan = times::mark_parameters(plan, &kinds)?.with_param_values(values)?;
        let plan = numbers::keep_exact(times::order_by_time(plan)?, span)?;
        state
            .analyzer()
            .execute_and_check(plan, state.config_options(), |_, _| {})
    })?;
    Ok(DataFrame::new(state, plan))
}

/// The rows with the planned types. DataFusion's optimizer may narrow a decimal, as it does for `round(x, 1 + 1)`.
fn conform(rows: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let columns = rows.columns().iter().zip(schema.fields());
    let columns =
        columns.map(|(column, field)| Ok(checked::cast_exactly(column, field.data_type())?));
    vtl_exec::batch(schema, columns.collect::<Result<_>>()?, rows.num_rows())
}

fn scalar(value: Value, repr: &Repr) -> Result<ScalarValue> {
    if matches!(repr.vtl, ScalarType::TimePeriod | ScalarType::Time) {
        return Ok(ScalarValue::Utf8View(
            (!value.is_null()).then(|| value.to_string()),
        ));
    }
    ScalarValue::try_from_array(&vtl_arrow::exact_array_of(&[value], &repr.arrow)?, 0)
}
