//! Which columns and expressions of a routine hold periods, times or durations.

use std::collections::HashMap;

use datafusion::common::Column;
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan};

use super::numbers::CHOICES;
use super::time_text::TimeKind;

/// The aggregate and window functions that give one of the values of their first argument.
const PICKS: [&str; 8] = [
    "min",
    "max",
    "first_value",
    "last_value",
    "nth_value",
    "any_value",
    "lag",
    "lead",
];

#[derive(Clone, Default)]
pub(super) struct TimeColumns(HashMap<Column, TimeKind>);

impl TimeColumns {
    /// The time columns that a node's expressions can read: its inputs', and those of the queries around it.
    pub fn visible_in(plan: &LogicalPlan, outer: &Self) -> Self {
        let mut visible = outer.clone();
        for input in plan.inputs() {
            for (column, kind) in input
                .schema()
                .columns()
                .into_iter()
                .zip(outer.kinds_of_columns(input))
            {
                match kind {
                    Some(kind) => visible.0.insert(column, kind),
                    None => visible.0.remove(&column),
                };
            }
        }
        visible
    }

    /// The kind of each column of a plan that lies within the scope of these columns.
    pub fn kinds_of_columns(&self, plan: &LogicalPlan) -> Vec<Option<TimeKind>> {
        let columns = plan.schema().columns();
        if let LogicalPlan::SubqueryAlias(_)
        | LogicalPlan::Union(_)
        | LogicalPlan::RecursiveQuery(_) = plan
        {
            let inputs: Vec<_> = plan
                .inputs()
                .into_iter()
                .map(|input| self.kinds_of_columns(input))
                .collect();
            return (0..columns.len())
                .map(|column| inputs.iter().find_map(|kinds| *kinds.get(column)?))
                .collect();
        }
        let visible = Self::visible_in(plan, self);
        let exprs: Vec<&Expr> = match plan {
            LogicalPlan::Projection(projection) => {
                return projection
                    .expr
                    .iter()
                    .map(|own| visible.kind(own))
                    .collect();
            }
            LogicalPlan::Distinct(Distinct::On(on)) => {
                return on.select_expr.iter().map(|own| visible.kind(own)).collect();
            }
            LogicalPlan::Aggregate(aggregate) => aggregate
                .group_expr
                .iter()
                .chain(&aggregate.aggr_expr)
                .collect(),
            LogicalPlan::Window(window) => window.window_expr.iter().collect(),
            _ => Vec::new(),
        };
        let kind = |column: &Column| match exprs
            .iter()
            .find(|expr| expr.schema_name().to_string() == column.name)
        {
            Some(expr) if column.relation.is_none() => visible.kind(expr),
            _ => visible.0.get(column).copied(),
        };
        columns.iter().map(kind).collect()
    }

    pub fn kind(&self, expr: &Expr) -> Option<TimeKind> {
        match expr {
            Expr::Column(column) | Expr::OuterReferenceColumn(_, column) => {
                self.0.get(column).copied()
            }
            Expr::Alias(alias) => self.kind(&alias.expr),
            Expr::Case(case) => self.kind_among(
                case.when_then_expr
                    .iter()
                    .map(|(_, then)| &**then)
                    .chain(case.else_expr.as_deref()),
            ),
            Expr::ScalarFunction(call) if call.func.name() == "nvl2" => {
                self.kind_among(call.args.iter().skip(1))
            }
            Expr::ScalarFunction(call) if CHOICES.contains(&call.func.name()) => {
                self.kind_among(&call.args)
            }
            Expr::ScalarFunction(call) => TimeKind::marked_by(&call.func),
            Expr::AggregateFunction(call) if PICKS.contains(&call.func.name()) => {
                self.kind(call.params.args.first()?)
            }
            Expr::WindowFunction(call) if PICKS.contains(&call.fun.name()) => {
                self.kind(call.params.args.first()?)
            }
            Expr::ScalarSubquery(query) => *self.kinds_of_columns(&query.subquery).first()?,
            _ => None,
        }
    }

    /// The kind of expressions that are compared or combined, which is that of the first one that has a kind.
    pub fn kind_among<'a>(&self, exprs: impl IntoIterator<Item = &'a Expr>) -> Option<TimeKind> {
        exprs.into_iter().find_map(|expr| self.kind(expr))
    }
}
