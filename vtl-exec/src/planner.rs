//! Runs a portable plan on our operators. It takes the plan as it was lowered: nothing is moved, so nothing needs a
//! barrier.

use std::any::Any;
use std::sync::Arc;

use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::{DFSchema, internal_datafusion_err, internal_err};
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::logical_expr::{self as logical, Expr, LogicalPlan, WindowFunctionDefinition};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use futures::FutureExt;
use futures::future::BoxFuture;
use vtl_udf::compile;

use crate::aggregate::{AggregateCall, aggregate};
use crate::columns::ColumnLookup;
use crate::operator::{batch, stream_of};
use crate::pipeline::{Concat, PipelineStep, StepPipeline};
use crate::table::selected;
use crate::{PartsTable, PhysicalOperator, Runtime, StoredRows};

/// The most rows that one batch may become when its lists are unnested.
const LARGEST_EXPANSION: usize = 1 << 20;

/// Turns a plan into operators. It may run a piece of the plan, if a join must know the size of that.
pub async fn plan(plan: &LogicalPlan, runtime: &Arc<Runtime>) -> Result<Arc<dyn PhysicalOperator>> {
    Ok(pipeline(plan, runtime).await?.finish())
}

fn schema(plan: &LogicalPlan) -> SchemaRef {
    plan.schema().inner().clone()
}

fn unaliased(expr: &Expr) -> &Expr {
    if let Expr::Alias(alias) = expr {
        &alias.expr
    } else {
        expr
    }
}

fn position(expr: &Expr, columns: &ColumnLookup) -> Option<usize> {
    columns.position(unaliased(expr).try_as_col()?)
}

fn positions<'e>(
    exprs: impl IntoIterator<Item = &'e Expr>,
    schema: &DFSchema,
) -> Result<Vec<usize>> {
    let columns = ColumnLookup::of(schema);
    exprs
        .into_iter()
        .map(|expr| {
            position(expr, &columns)
                .ok_or_else(|| internal_datafusion_err!("a key must be a column"))
        })
        .collect()
}

fn compile_all(exprs: &[Expr], columns: &ColumnLookup) -> Result<Vec<Arc<dyn PhysicalExpr>>> {
    exprs
        .iter()
        .map(|expr| columns.compile(unaliased(expr)))
        .collect()
}

fn ours<T: Clone + 'static>(function: &dyn Any) -> Result<T> {
    function
        .downcast_ref()
        .cloned()
        .ok_or_else(|| internal_datafusion_err!("the plan has a function that is not ours"))
}

fn pipeline<'a>(
    node: &'a LogicalPlan,
    runtime: &'a Arc<Runtime>,
) -> BoxFuture<'a, Result<StepPipeline>> {
    async move {
        // Steps are gathered in a loop, since a long expression is a long chain of projections.
        let mut steps = Vec::new();
        let mut source = node;
        while let LogicalPlan::Projection(logical::Projection { input, .. })
        | LogicalPlan::Filter(logical::Filter { input, .. })
        | LogicalPlan::Unnest(logical::Unnest { input, .. }) = source
        {
            steps.push(source);
            source = input;
        }
        let operator = match (source, steps.last()) {
            (LogicalPlan::Join(join), Some(LogicalPlan::Projection(above)))
                if let Ok(output) = positions(&above.expr, &join.schema) =>
            {
                steps.pop();
                self::join(join, &output, above.schema.inner().clone(), runtime).await?
            }
            _ => operator(source, runtime).await?,
        };
        steps
            .into_iter()
            .rev()
            .try_fold(StepPipeline::after(operator), add_step)
    }
    .boxed()
}

fn add_step(mut pipeline: StepPipeline, node: &LogicalPlan) -> Result<StepPipeline> {
    let all = || (0..node.schema().fields().len()).collect::<Vec<usize>>();
    let (step, copies): (PipelineStep, Vec<Option<usize>>) = match node {
        LogicalPlan::Projection(projection) => {
            let input = projection.input.schema();
            let columns = ColumnLookup::of(input);
            let copies: Vec<Option<usize>> = projection
                .expr
                .iter()
                .map(|expr| position(expr, &columns))
                .collect();
            for (expr, field) in projection.expr.iter().zip(projection.schema.fields()) {
                if let (Expr::ScalarFunction(call), DataType::LargeList(_)) =
                    (unaliased(expr), field.data_type())
                {
                    pipeline.most_rows = pipeline
                        .most_rows
                        .min(LARGEST_EXPANSION / call.args.len() + 1);
                }
            }
            let is_filter = |(step, _): &mut (PipelineStep, SchemaRef)| {
                matches!(step, PipelineStep::Filter(..))
            };
            // A projection that only picks columns becomes a part of the filter before it.
            let step = if let Some(picked) = copies.iter().copied().collect::<Option<Vec<usize>>>()
                && let Some((PipelineStep::Filter(predicate, kept), _)) =
                    pipeline.steps.pop_if(is_filter)
            {
                PipelineStep::Filter(
                    predicate,
                    picked.iter().map(|column| kept[*column]).collect(),
                )
            } else {
                let compile = |(expr, copy): (&Expr, &Option<usize>)| match copy {
                    Some(column) => {
                        Ok(Arc::new(Column::new(input.field(*column).name(), *column)) as _)
                    }
                    None => columns.compile(unaliased(expr)),
                };
                let exprs = projection.expr.iter().zip(&copies).map(compile);
                PipelineStep::Project(exprs.collect::<Result<_>>()?)
            };
            (step, copies)
        }
        LogicalPlan::Filter(filter) => (
            PipelineStep::Filter(compile(&filter.predicate, node.schema())?, all()),
            all().into_iter().map(Some).collect(),
        ),
        LogicalPlan::Unnest(unnest) if let [(list, _)] = unnest.list_type_columns[..] => (
            PipelineStep::Unnest(list),
            all()
                .into_iter()
                .map(|column| (column != list).then_some(column))
                .collect(),
        ),
        _ => return internal_err!("{} is not a step", node.display()),
    };
    pipeline.stats = pipeline.stats.with_columns(schema(node), &copies);
    pipeline.steps.push((step, schema(node)));
    Ok(pipeline)
}

async fn join(
    join: &logical::Join,
    output: &[usize],
    schema: SchemaRef,
    runtime: &Arc<Runtime>,
) -> Result<Arc<dyn PhysicalOperator>> {
    let keys = [
        positions(join.on.iter().map(|pair| &pair.0), join.left.schema())?,
        positions(join.on.iter().map(|pair| &pair.1), join.right.schema())?,
    ];
    let sides = [
        plan(&join.left, runtime).await?,
        plan(&join.right, runtime).await?,
    ];
    crate::join::join(sides, keys, join.join_type, output, schema, runtime).await
}

async fn operator(node: &LogicalPlan, runtime: &Arc<Runtime>) -> Result<Arc<dyn PhysicalOperator>> {
    match node {
        LogicalPlan::TableScan(scan) => {
            let provider = source_as_provider(&scan.source)?;
            let table = (&*provider as &dyn Any)
                .downcast_ref::<PartsTable>()
                .ok_or_else(|| {
                    internal_datafusion_err!("the plan reads a table that is not ours")
                })?;
            table
                .0
                .open(&selected(&table.0.schema(), scan.projection.as_ref()))
        }
        LogicalPlan::EmptyRelation(_) => Ok(StoredRows::from_batches(
            stream_of([batch(&schema(node), vec![], 1)?]),
            schema(node),
            runtime,
        )
        .await?
        .whole()),
        LogicalPlan::Join(joined) => {
            join(
                joined,
                &(0..joined.schema.fields().len()).collect::<Vec<_>>(),
                schema(node),
                runtime,
            )
            .await
        }
        LogicalPlan::Union(union) => {
            let mut inputs = Vec::new();
            for input in &union.inputs {
                inputs.push(plan(input, runtime).await?);
            }
            Ok(Arc::new(Concat::new(inputs, schema(node))))
        }
        LogicalPlan::Aggregate(grouping) => {
            let input = grouping.input.schema();
            if !positions(&grouping.group_expr, input)?
                .into_iter()
                .eq(0..grouping.group_expr.len())
            {
                return internal_err!("a grouping's keys must be its first columns");
            }
            let columns = ColumnLookup::of(input);
            let call = |expr: &Expr| match unaliased(expr) {
                Expr::AggregateFunction(call) => Ok(AggregateCall {
                    function: ours(&**call.func.inner())?,
                    arguments: compile_all(&call.params.args, &columns)?,
                }),
                other => internal_err!("{other} is not an aggregate"),
            };
            let calls = grouping.aggr_expr.iter().map(call).collect::<Result<_>>()?;
            aggregate(
                plan(&grouping.input, runtime).await?,
                grouping.group_expr.len(),
                calls,
                schema(node),
                runtime,
            )
            .await
        }
        LogicalPlan::Window(window)
            if let [expr] = &window.window_expr[..]
                && let Expr::WindowFunction(call) = unaliased(expr)
                && let WindowFunctionDefinition::WindowUDF(function) = &call.fun =>
        {
            let input = window.input.schema();
            let partition = positions(&call.params.partition_by, input)?;
            let arguments = compile_all(&call.params.args, &ColumnLookup::of(input))?;
            let function = ours(&**function.inner())?;
            let input = plan(&window.input, runtime).await?;
            crate::window::window(
                &input,
                partition,
                function,
                arguments,
                schema(node),
                runtime,
            )
            .await
        }
        _ => internal_err!("lowering does not make {}", node.display()),
    }
}
