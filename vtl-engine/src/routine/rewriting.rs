//! Changing the expressions of one node of a plan, while its columns keep their names.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};

/// The node with each of its expressions rewritten.
pub(super) fn rewrite_expressions(
    plan: LogicalPlan,
    mut rewrite: impl FnMut(Expr) -> Result<Expr>,
) -> Result<LogicalPlan> {
    let names = NamePreserver::new(&plan);
    let mut named = |expr: Expr| {
        let name = names.save(&expr);
        Ok(Transformed::yes(name.restore(rewrite(expr)?)))
    };
    let plan = plan.map_expressions(|expr| match expr {
        // Each member of a grouping set is a column of its own.
        Expr::GroupingSet(_) => expr.map_children(&mut named),
        _ => named(expr),
    })?;
    Ok(plan.data)
}

/// The plan with some of its columns, given by name, replaced by expressions.
pub(super) fn replace_columns(
    plan: LogicalPlan,
    replacements: &[(String, Expr)],
) -> Result<LogicalPlan> {
    if replacements.is_empty() {
        return Ok(plan);
    }
    let exprs = plan.schema().columns().into_iter().map(|column| {
        match replacements
            .iter()
            .find(|(name, _)| column.relation.is_none() && *name == column.name)
        {
            Some((name, expr)) => expr.clone().alias(name),
            None => Expr::Column(column),
        }
    });
    LogicalPlanBuilder::from(plan)
        .project(exprs.collect::<Vec<_>>())?
        .build()
}

/// A call of an aggregate or a window function.
pub(super) struct ReductionCall<'a> {
    pub function: String,
    pub arguments: &'a mut Vec<Expr>,
}

impl<'a> ReductionCall<'a> {
    pub fn of(expr: &'a mut Expr) -> Option<Self> {
        match expr {
            Expr::Alias(alias) => Self::of(&mut alias.expr),
            Expr::AggregateFunction(call) => Some(Self {
                function: call.func.name().to_owned(),
                arguments: &mut call.params.args,
            }),
            Expr::WindowFunction(call) => Some(Self {
                function: call.fun.name().to_owned(),
                arguments: &mut call.params.args,
            }),
            _ => None,
        }
    }
}

/// Replaces an expression by one that is made of it.
pub(super) fn wrap(expr: &mut Expr, make: impl FnOnce(Expr) -> Expr) {
    *expr = make(std::mem::take(expr));
}
