//! Drops the groups that pruning by a period may have left incomplete.
//!
//! A scan skips whole files, so a quarter that is not wanted may have lost one of its months. A
//! division that saw its total could fail where the true total would not.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::error::Result;
use datafusion::logical_expr::{Expr, Filter, LogicalPlan, lit};
use vtl_analyzer::ir::NodeId;
use vtl_model::{Condition, Value};

use super::Lowering;
use super::relation::LoweredNode;
use crate::Demand;

impl Lowering<'_> {
    /// Lowers a grouping or a window to its points that meet these conditions on its periods.
    pub(super) fn complete_groups(
        &mut self,
        node: NodeId,
        demand: &Demand,
        conditions: &[Condition],
    ) -> Result<LoweredNode> {
        let condition = Condition::AllOf(conditions.to_vec());
        let mut with_periods = demand.clone();
        add_columns(&condition, &mut with_periods.columns);
        let relation = self.computed(node, &with_periods)?;
        let filter = Filter::try_new(predicate(&condition, &relation)?, Arc::new(relation.plan))?;
        let filtered = LoweredNode {
            plan: LogicalPlan::Filter(filter),
            columns: relation.columns,
            is_restricted: true,
        };
        self.narrowed(filtered, demand)
    }
}

fn add_columns(condition: &Condition, columns: &mut BTreeSet<usize>) {
    match condition {
        Condition::Range { column, .. } => _ = columns.insert(*column),
        Condition::AnyOf(parts) | Condition::AllOf(parts) => {
            parts.iter().for_each(|part| add_columns(part, columns));
        }
    }
}

fn predicate(condition: &Condition, relation: &LoweredNode) -> Result<Expr> {
    let each = |parts: &[Condition]| -> Result<Vec<Expr>> {
        parts.iter().map(|part| predicate(part, relation)).collect()
    };
    let joined = match condition {
        Condition::AnyOf(parts) => balanced(each(parts)?, Expr::or),
        Condition::AllOf(parts) => balanced(each(parts)?, Expr::and),
        Condition::Range { column, min, max } => {
            let column = relation.slot(*column)?.column();
            let limit = |bound: &Option<Value>| match bound {
                Some(Value::Period(period)) => Some(lit(period.0)),
                _ => None,
            };
            let least = limit(min).map(|min| column.clone().gt_eq(min));
            let most = limit(max).map(|max| column.lt_eq(max));
            balanced(least.into_iter().chain(most).collect(), Expr::and)
        }
    };
    Ok(joined.unwrap_or(lit(true)))
}

/// Joins expressions into a balanced tree, since a set may have thousands of members.
pub fn balanced(mut parts: Vec<Expr>, join: fn(Expr, Expr) -> Expr) -> Option<Expr> {
    if parts.len() <= 1 {
        return parts.pop();
    }
    let right = parts.split_off(parts.len() / 2);
    Some(join(balanced(parts, join)?, balanced(right, join)?))
}
