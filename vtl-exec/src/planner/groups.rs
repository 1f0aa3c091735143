//! Planning groupings and windows, once it is known how their rows are brought together.

use std::any::Any;

use datafusion::common::{internal_datafusion_err, internal_err};
use datafusion::error::Result;
use datafusion::logical_expr::{self as logical, Expr, WindowFunctionDefinition};

use super::arrange::Arrangement;
use super::columns::{ColumnLookup, unaliased};
use super::{BoundPlan, Limits};
use crate::PartitionStats;
use crate::plan::{Grouping, Op, Window};

fn ours<T: Clone + 'static>(function: &dyn Any) -> Result<T> {
    let own = function.downcast_ref().cloned();
    own.ok_or_else(|| internal_datafusion_err!("the plan has a function that is not ours"))
}

pub(super) fn grouping_keys(grouping: &logical::Aggregate) -> Result<Vec<usize>> {
    let keys = ColumnLookup::of(grouping.input.schema()).keys(&grouping.group_expr)?;
    match keys.iter().copied().eq(0..keys.len()) {
        true => Ok(keys),
        false => internal_err!("a grouping's keys must be its first columns"),
    }
}

pub(super) fn grouping(
    node: &logical::Aggregate,
    (mut input, keys): (BoundPlan, Vec<usize>),
    arrangement: Arrangement,
    limits: Limits,
) -> Result<BoundPlan> {
    let columns = ColumnLookup::of(node.input.schema());
    let call = |expr: &Expr| match unaliased(expr) {
        Expr::AggregateFunction(call) => Ok((
            ours(&**call.func.inner())?,
            columns.expressions(&call.params.args)?,
        )),
        other => internal_err!("{other} is not an aggregate"),
    };
    let results = node.schema.inner().clone();
    let grouping = Grouping {
        keys: keys.len(),
        calls: node.aggr_expr.iter().map(call).collect::<Result<_>>()?,
        results: results.clone(),
    };
    if matches!(arrangement, Arrangement::Hash) {
        let stats = PartitionStats::new(input.stats.schema.clone(), input.stats.rows.clone());
        let op = Op::PartialAggregate(grouping.clone());
        input = BoundPlan::over(op, [input], stats, limits);
    }
    let ([input], way) = arrangement.apply([input], [&keys], limits)?;
    let copies: Vec<Option<usize>> = (0..results.fields().len())
        .map(|column| (column < keys.len()).then_some(column))
        .collect();
    let stats = if keys.is_empty() {
        PartitionStats::new(results, vec![1])
    } else {
        PartitionStats {
            rows_are_upper_bound: true,
            ..input.stats.in_same_order(results, &copies)
        }
    };
    let op = Op::FinalAggregate(grouping, way);
    Ok(BoundPlan::over(op, [input], stats, limits))
}

pub(super) fn window_keys(window: &logical::Window) -> Result<Vec<usize>> {
    // Lowering gives all calls of a node one partition.
    match window.window_expr.first().map(unaliased) {
        Some(Expr::WindowFunction(call)) => {
            ColumnLookup::of(window.input.schema()).keys(&call.params.partition_by)
        }
        _ => Ok(vec![]),
    }
}

pub(super) fn window(
    node: &logical::Window,
    (input, partition): (BoundPlan, Vec<usize>),
    arrangement: Arrangement,
    limits: Limits,
) -> Result<BoundPlan> {
    let columns = ColumnLookup::of(node.input.schema());
    let call = |expr: &Expr| match unaliased(expr) {
        Expr::WindowFunction(call)
            if let WindowFunctionDefinition::WindowUDF(function) = &call.fun =>
        {
            Ok((
                ours(&**function.inner())?,
                columns.expressions(&call.params.args)?,
            ))
        }
        other => internal_err!("{other} is not one of our window functions"),
    };
    let calls: Vec<_> = node.window_expr.iter().map(call).collect::<Result<_>>()?;
    let ([input], way) = arrangement.apply([input], [&partition], limits)?;
    let copies: Vec<Option<usize>> = (0..input.stats.schema.fields().len())
        .map(Some)
        .chain(calls.iter().map(|_| None))
        .collect();
    let stats = input
        .stats
        .with_columns(node.schema.inner().clone(), &copies);
    let op = Op::Window(Window { partition, calls }, way);
    Ok(BoundPlan::over(op, [input], stats, limits))
}
