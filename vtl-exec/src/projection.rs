//! Turns a projection into the steps of a pipeline, in time that grows in a line with its columns.

use std::any::Any;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::functions::core::getfield::GetFieldFunc;
use datafusion::logical_expr::{Expr, ExprSchemable, Projection};
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::expressions::Column;
use vtl_model::UnpivotFilter;
use vtl_udf::{Kernel, ScalarCall, over_codes};

use crate::columns::ColumnLookup;
use crate::pipeline::StepPipeline;
use crate::planner::{position, unaliased};
use crate::step::{Action, ProjectedColumn, Step};

/// Of this many rules, one is expected to fail at a point.
const RULES_FOR_A_FAILURE: usize = 16;

pub(crate) fn add_projection(pipeline: &mut StepPipeline, projection: &Projection) -> Result<()> {
    let lookup = ColumnLookup::of(projection.input.schema());
    let schema = projection.schema.inner();
    let exprs: Vec<&Expr> = projection.expr.iter().map(unaliased).collect();
    if let [carried @ .., Expr::ScalarFunction(call)] = &exprs[..]
        && let Some(own) = (&**call.func.inner() as &dyn Any).downcast_ref::<ScalarCall>()
        && let Kernel::Unpivot(selection) = *own.kernel()
    {
        // The operands become columns first, so that their values can be counted before they are listed.
        let exprs: Vec<&Expr> = carried.iter().copied().chain(&call.args).collect();
        let columns = projected(&exprs, &lookup, &pipeline.stats.schema)?;
        let mut fields = schema.fields()[..carried.len()].to_vec();
        // Lowering has given all operands one type.
        let data_type = call.args[0].get_type(projection.input.schema())?;
        fields.resize(exprs.len(), Arc::new(Field::new("", data_type, true)));
        project(pipeline, columns, Arc::new(Schema::new(fields)));

        let operands =
            (carried.len()..exprs.len()).map(|at| over_codes(Arc::new(Column::new("", at)), false));
        let lists = ScalarFunctionExpr::new(
            call.name(),
            call.func.clone(),
            operands.collect::<Result<_>>()?,
            schema.fields()[carried.len()].clone(),
            Arc::default(),
        );
        let action = Action::Unpivot {
            first_operand: carried.len(),
            selection,
            lists: Arc::new(lists),
        };
        let copies: Vec<_> = (0..carried.len()).map(Some).chain([None]).collect();
        pipeline.push(action, schema.clone(), &copies);
        expect_unpivoted_rows(pipeline, selection, call.args.len());
    } else {
        let columns = projected(&exprs, &lookup, &pipeline.stats.schema)?;
        project(pipeline, columns, schema.clone());
    }
    Ok(())
}

/// Raises the estimate of the rows, by which later operators choose the number of their parts.
fn expect_unpivoted_rows(pipeline: &mut StepPipeline, selection: UnpivotFilter, operands: usize) {
    let factor = match selection {
        UnpivotFilter::False => operands.div_ceil(RULES_FOR_A_FAILURE),
        UnpivotFilter::All | UnpivotFilter::NotNull => operands,
    };
    let stats = &mut pipeline.stats;
    stats.rows_are_upper_bound |= factor > 1 && selection != UnpivotFilter::All;
    for rows in &mut stats.rows {
        *rows = rows.saturating_mul(factor);
    }
    if factor > 1 {
        // The buckets were sized for the rows before.
        stats.hashed = None;
    }
}

fn projected(
    exprs: &[&Expr],
    lookup: &ColumnLookup,
    input: &Schema,
) -> Result<Vec<ProjectedColumn>> {
    let column = |expr: &&Expr| match (position(expr, lookup), field_of(expr, lookup, input)) {
        (Some(column), _) => Ok(ProjectedColumn::Copy(column)),
        (_, Some((column, field))) => Ok(ProjectedColumn::Field(column, field)),
        _ => lookup.compile_coded(expr).map(ProjectedColumn::Computed),
    };
    exprs.iter().map(column).collect()
}

/// The column and the field that an expression picks from a point of a list, whose fields are named by their positions.
fn field_of(expr: &Expr, lookup: &ColumnLookup, input: &Schema) -> Option<(usize, usize)> {
    let Expr::ScalarFunction(call) = expr else {
        return None;
    };
    let [points, Expr::Literal(ScalarValue::Utf8(Some(name)), _)] = &call.args[..] else {
        return None;
    };
    let (column, field) = (position(points, lookup)?, name.parse::<usize>().ok()?);
    let is_field = (&**call.func.inner() as &dyn Any).is::<GetFieldFunc>()
        && matches!(input.field(column).data_type(), DataType::Struct(fields)
            if fields.get(field)?.name() == name);
    is_field.then_some((column, field))
}

fn project(pipeline: &mut StepPipeline, columns: Vec<ProjectedColumn>, schema: Arc<Schema>) {
    let copy = |column: &ProjectedColumn| match column {
        ProjectedColumn::Copy(column) => Some(*column),
        _ => None,
    };
    let copies: Vec<Option<usize>> = columns.iter().map(copy).collect();
    let is_filter = |step: &mut Step| matches!(step.action, Action::Filter(..));
    // A projection that only picks columns becomes a part of the filter before it.
    let action = if let Some(picked) = copies.iter().copied().collect::<Option<Vec<usize>>>()
        && let Some(Action::Filter(predicate, kept)) =
            pipeline.steps.pop_if(is_filter).map(|step| step.action)
    {
        Action::Filter(predicate, picked.iter().map(|at| kept[*at]).collect())
    } else {
        Action::Project(columns)
    };
    pipeline.push(action, schema, &copies);
}
