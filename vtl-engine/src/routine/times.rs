//! Rewrites a routine so that periods, times and durations compare and sort as in VTL, and not as their text does.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::expr::WindowFunctionParams;
use datafusion::logical_expr::{
    BinaryExpr, Distinct, Expr, JoinConstraint, LogicalPlan, LogicalPlanBuilder, Operator,
    SortExpr, Subquery, WindowFrameBound, WindowFrameUnits, binary_expr, when,
};

use super::rewriting::{ReductionCall, replace_columns, rewrite_expressions, wrap};
use super::time_columns::TimeColumns;
use super::time_text::TimeFunction::{End, Key, Mark, Start, WithKey, WithoutKey};
use super::time_text::{TimeFunction, TimeKind};

/// Marks the parameters that have a kind. `kinds` has an entry for each parameter.
pub(super) fn mark_parameters(
    plan: LogicalPlan,
    kinds: &[Option<TimeKind>],
) -> Result<LogicalPlan> {
    let kind = |id: &str| {
        *kinds.get(
            id.strip_prefix('$')?
                .parse::<usize>()
                .ok()?
                .checked_sub(1)?,
        )?
    };
    let mark = |expr: Expr| match &expr {
        Expr::Placeholder(parameter) if let Some(kind) = kind(&parameter.id) => {
            Ok(Transformed::yes(kind.call(Mark, expr)))
        }
        _ => Ok(Transformed::no(expr)),
    };
    let plan = plan.transform_up_with_subqueries(|node| {
        rewrite_expressions(node, |expr| Ok(expr.transform_up(mark)?.data)).map(Transformed::yes)
    })?;
    Ok(plan.data)
}

pub(super) fn order_by_time(plan: LogicalPlan) -> Result<LogicalPlan> {
    rewrite_plan(plan, &TimeColumns::default())
}

/// A node is rewritten before its inputs and an expression before its operands, since the rewrite hides their kinds.
fn rewrite_plan(mut plan: LogicalPlan, outer: &TimeColumns) -> Result<LogicalPlan> {
    let columns = TimeColumns::visible_in(&plan, outer);
    match &mut plan {
        LogicalPlan::Sort(sort) => sort_by_keys(&mut sort.expr, &columns),
        LogicalPlan::Distinct(Distinct::On(on)) => {
            on.on_expr
                .iter_mut()
                .for_each(|expr| match_by_keys(vec![expr], &columns));
            if let Some(order) = &mut on.sort_expr {
                sort_by_keys(order, &columns);
            }
        }
        LogicalPlan::Join(join) if join.join_constraint == JoinConstraint::On => {
            join.on
                .iter_mut()
                .for_each(|(left, right)| match_by_keys(vec![left, right], &columns));
        }
        _ => {}
    }
    let mut replacements = Vec::new();
    let plan = rewrite_expressions(plan, |mut expr| {
        let name = expr.schema_name().to_string();
        if let Some(ReductionCall {
            function,
            arguments,
        }) = ReductionCall::of(&mut expr)
            && let ("min" | "max", [operand]) = (function.as_str(), &mut arguments[..])
            && let Some(kind) = columns.kind(operand)
        {
            wrap(operand, |operand| kind.call(WithKey, operand));
            let result = Expr::Column(Column::new_unqualified(&name));
            replacements.push((name, kind.call(WithoutKey, result)));
        }
        Ok(expr
            .transform_down(|expr| rewrite_expr(expr, &columns).map(Transformed::yes))?
            .data)
    })?;
    let plan = plan
        .map_subqueries(|query| rewrite_plan(query, &columns).map(Transformed::yes))?
        .data;
    // The right side of a lateral join reads the left side's columns.
    let scope = if matches!(plan, LogicalPlan::Join(_)) {
        &columns
    } else {
        outer
    };
    let plan = plan
        .map_children(|input| rewrite_plan(input, scope).map(Transformed::yes))?
        .data;
    replace_columns(plan, &replacements)
}

fn rewrite_expr(mut expr: Expr, columns: &TimeColumns) -> Result<Expr> {
    match &mut expr {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
            if let Some(kind) = columns.kind_among([&**left, &**right]) {
                return Ok(compare(
                    kind,
                    std::mem::take(left),
                    *op,
                    std::mem::take(right),
                ));
            }
        }
        Expr::Between(between) => {
            if let Some(kind) = columns.kind_among([&*between.expr, &*between.low, &*between.high])
            {
                let side =
                    |op, limit: &Expr| compare(kind, (*between.expr).clone(), op, limit.clone());
                let within =
                    side(Operator::GtEq, &between.low).and(side(Operator::LtEq, &between.high));
                return Ok(if between.negated { !within } else { within });
            }
        }
        Expr::InList(list) => match_by_keys(
            list.list.iter_mut().chain([&mut *list.expr]).collect(),
            columns,
        ),
        Expr::Case(case) => {
            if let Some(operand) = case.expr.as_deref_mut() {
                let tested = case.when_then_expr.iter_mut().map(|(when, _)| &mut **when);
                match_by_keys(tested.chain([operand]).collect(), columns);
            }
        }
        Expr::InSubquery(test) => {
            compare_with_rows(&mut test.expr, Operator::Eq, &mut test.subquery, columns)?
        }
        Expr::SetComparison(test) => {
            compare_with_rows(&mut test.expr, test.op, &mut test.subquery, columns)?
        }
        Expr::ScalarFunction(call) => match (call.func.name(), columns.kind_among(&call.args)) {
            ("greatest" | "least", Some(kind)) => {
                call.args
                    .iter_mut()
                    .for_each(|operand| wrap(operand, |operand| kind.call(WithKey, operand)));
                return Ok(kind.call(WithoutKey, expr));
            }
            ("nullif", Some(kind)) if let [value, other] = &call.args[..] => {
                let is_equal = compare(kind, value.clone(), Operator::Eq, other.clone());
                return when(is_equal.is_not_true(), value.clone()).end();
            }
            _ => {}
        },
        Expr::AggregateFunction(call) => {
            // With DISTINCT, DataFusion takes only the arguments as the order.
            if !call.params.distinct {
                sort_by_keys(&mut call.params.order_by, columns);
            } else if columns
                .kind_among(call.params.order_by.iter().map(|sort| &sort.expr))
                .is_some()
            {
                return plan_err!(
                    "an aggregate with DISTINCT cannot order by time; select the distinct values first"
                );
            }
        }
        Expr::WindowFunction(call) => order_window(&mut call.params, columns)?,
        _ => {}
    }
    Ok(expr)
}

/// The functions to apply to the left and the right side of a comparison. `None` for any other operator.
fn compared_by(op: Operator) -> Option<[TimeFunction; 2]> {
    match op {
        Operator::Eq | Operator::NotEq | Operator::IsDistinctFrom | Operator::IsNotDistinctFrom => {
            Some([Key, Key])
        }
        Operator::Lt => Some([End, Start]),
        Operator::LtEq => Some([End, End]),
        Operator::Gt => Some([Start, End]),
        Operator::GtEq => Some([Start, Start]),
        _ => None,
    }
}

fn compare(kind: TimeKind, left: Expr, op: Operator, right: Expr) -> Expr {
    match compared_by(op) {
        Some([of_left, of_right]) => {
            binary_expr(kind.call(of_left, left), op, kind.call(of_right, right))
        }
        None => binary_expr(left, op, right),
    }
}

/// As [`compare`], where the right side is each row of a query.
fn compare_with_rows(
    left: &mut Expr,
    op: Operator,
    query: &mut Subquery,
    columns: &TimeColumns,
) -> Result<()> {
    let of_rows = || *columns.kinds_of_columns(&query.subquery).first()?;
    if let Some(kind) = columns.kind(left).or_else(of_rows)
        && let Some([of_left, of_right]) = compared_by(op)
        && let [column] = &query.subquery.schema().columns()[..]
    {
        wrap(left, |left| kind.call(of_left, left));
        let right = kind.call(of_right, Expr::Column(column.clone()));
        query.subquery = Arc::new(
            LogicalPlanBuilder::from(query.subquery.clone())
                .project([right])?
                .build()?,
        );
    }
    Ok(())
}

fn match_by_keys(exprs: Vec<&mut Expr>, columns: &TimeColumns) {
    if let Some(kind) = columns.kind_among(exprs.iter().map(|expr| &**expr)) {
        exprs
            .into_iter()
            .for_each(|expr| wrap(expr, |expr| kind.call(Key, expr)));
    }
}

fn sort_by_keys(order: &mut [SortExpr], columns: &TimeColumns) {
    order
        .iter_mut()
        .for_each(|sort| match_by_keys(vec![&mut sort.expr], columns));
}

fn order_window(window: &mut WindowFunctionParams, columns: &TimeColumns) -> Result<()> {
    let frame = &window.window_frame;
    let is_offset =
        |bound: &WindowFrameBound| !bound.is_unbounded() && *bound != WindowFrameBound::CurrentRow;
    if frame.units == WindowFrameUnits::Range
        && (is_offset(&frame.start_bound) || is_offset(&frame.end_bound))
        && window
            .order_by
            .first()
            .is_some_and(|sort| columns.kind(&sort.expr).is_some())
    {
        return plan_err!("RANGE cannot count periods, times or durations; use ROWS");
    }
    window
        .partition_by
        .iter_mut()
        .for_each(|expr| match_by_keys(vec![expr], columns));
    sort_by_keys(&mut window.order_by, columns);
    Ok(())
}
