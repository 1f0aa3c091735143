//! Runs a portable plan on our operators. It takes the plan as it was lowered: nothing is moved, so nothing needs a
//! barrier.

use std::any::Any;
use std::sync::Arc;

use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, internal_datafusion_err, internal_err};
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::logical_expr::{self as logical, Expr, LogicalPlan, WindowFunctionDefinition};
use datafusion::physical_expr::PhysicalExpr;
use futures::FutureExt;
use futures::future::BoxFuture;
use vtl_common::RowSize;

use crate::aggregate::{AggregateCall, aggregate};
use crate::columns::ColumnLookup;
use crate::operator::{batch, stream_of};
use crate::pipeline::{Concat, StepPipeline};
use crate::projection::add_projection;
use crate::step::Action;
use crate::table::selected;
use crate::window::WindowColumn;
use crate::{PartSource, PartsTable, PhysicalOperator, Runtime, StoredRows};

/// Turns a plan into operators. It may run a piece of the plan, if a join must know the size of that.
pub async fn plan(plan: &LogicalPlan, runtime: &Arc<Runtime>) -> Result<Arc<dyn PhysicalOperator>> {
    Ok(pipeline(plan, runtime).await?.finish())
}

fn schema(plan: &LogicalPlan) -> SchemaRef {
    plan.schema().inner().clone()
}

pub(crate) fn unaliased(expr: &Expr) -> &Expr {
    if let Expr::Alias(alias) = expr {
        &alias.expr
    } else {
        expr
    }
}

pub(crate) fn position(expr: &Expr, columns: &ColumnLookup) -> Option<usize> {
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
                let schema = above.schema.inner().clone();
                self::join(source, join, &output, schema, runtime).await?
            }
            _ => operator(source, runtime).await?,
        };
        let pipeline = StepPipeline::after(operator, runtime.part_rows.div_ceil(4));
        steps.into_iter().rev().try_fold(pipeline, add_step)
    }
    .boxed()
}

fn add_step(mut pipeline: StepPipeline, node: &LogicalPlan) -> Result<StepPipeline> {
    let all = || 0..node.schema().fields().len();
    match node {
        LogicalPlan::Projection(projection) => add_projection(&mut pipeline, projection)?,
        LogicalPlan::Filter(filter) => pipeline.push(
            Action::Filter(
                ColumnLookup::of(node.schema()).compile(&filter.predicate)?,
                all().collect(),
            ),
            schema(node),
            &Vec::from_iter(all().map(Some)),
        ),
        LogicalPlan::Unnest(unnest) if let [(list, _)] = unnest.list_type_columns[..] => {
            let copies = all().map(|column| (column != list).then_some(column));
            pipeline.push(Action::Unnest(list), schema(node), &Vec::from_iter(copies));
        }
        _ => return internal_err!("{} is not a step", node.display()),
    }
    Ok(pipeline)
}

/// The runtime for a join, a grouping or a window, with parts that suit the size of its rows.
fn sized_for(node: &LogicalPlan, runtime: &Arc<Runtime>) -> Result<Arc<Runtime>> {
    // Which columns have the long texts is not followed through a plan, so any text may be one of them.
    let mut text_bytes = 0;
    node.apply(|below| {
        if let LogicalPlan::TableScan(scan) = below {
            let (source, columns) = source_of(scan)?;
            text_bytes = source.row_bytes(&columns).max(text_bytes);
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    let rows = |plan: &LogicalPlan| {
        let types = || plan.schema().fields().iter().map(|field| field.data_type());
        let has_text = types().any(|own| !own.is_primitive() && *own != DataType::Boolean);
        RowSize::of(types())
            .with_text(if has_text { text_bytes } else { 0 })
            .part_rows(runtime.part_rows)
    };
    let part_rows = node.inputs().into_iter().map(rows).min();
    Ok(runtime.with_part_rows(part_rows.unwrap_or(runtime.part_rows)))
}

/// The source that a scan reads, and the positions of its columns there.
fn source_of(scan: &logical::TableScan) -> Result<(Arc<dyn PartSource>, Vec<usize>)> {
    let provider = source_as_provider(&scan.source)?;
    let PartsTable(source) = (&*provider as &dyn Any)
        .downcast_ref()
        .ok_or_else(|| internal_datafusion_err!("the plan reads a table that is not ours"))?;
    let columns = selected(&source.schema(), scan.projection.as_ref());
    Ok((source.clone(), columns))
}

async fn join(
    node: &LogicalPlan,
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
    let runtime = &sized_for(node, runtime)?;
    crate::join::join(sides, keys, join.join_type, output, schema, runtime).await
}

async fn operator(node: &LogicalPlan, runtime: &Arc<Runtime>) -> Result<Arc<dyn PhysicalOperator>> {
    match node {
        LogicalPlan::TableScan(scan) => {
            let (source, columns) = source_of(scan)?;
            source.open(&columns)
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
                node,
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
                    arguments: (call.params.args.iter())
                        .map(|argument| columns.compile_coded(unaliased(argument)))
                        .collect::<Result<_>>()?,
                }),
                other => internal_err!("{other} is not an aggregate"),
            };
            let calls = grouping.aggr_expr.iter().map(call).collect::<Result<_>>()?;
            aggregate(
                plan(&grouping.input, runtime).await?,
                grouping.group_expr.len(),
                calls,
                schema(node),
                &sized_for(node, runtime)?,
            )
            .await
        }
        LogicalPlan::Window(window) => {
            let input = window.input.schema();
            let columns = ColumnLookup::of(input);
            // Lowering gives all calls of a node one partition.
            let mut partition = &[][..];
            let mut calls = Vec::new();
            for expr in &window.window_expr {
                let Expr::WindowFunction(call) = unaliased(expr) else {
                    return internal_err!("{expr} is not a window function");
                };
                let WindowFunctionDefinition::WindowUDF(function) = &call.fun else {
                    return internal_err!("{expr} is not one of our window functions");
                };
                partition = &call.params.partition_by;
                calls.push(WindowColumn {
                    function: ours(&**function.inner())?,
                    arguments: compile_all(&call.params.args, &columns)?,
                });
            }
            crate::window::window(
                &plan(&window.input, runtime).await?,
                positions(partition, input)?,
                calls,
                schema(node),
                &sized_for(node, runtime)?,
            )
            .await
        }
        _ => internal_err!("lowering does not make {}", node.display()),
    }
}
