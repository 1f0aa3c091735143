//! A lowered node, which is a plan and the location of each column in it, and the projections that
//! arrange those columns.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use arrow::datatypes::{Field, Schema};
use datafusion::common::{Column, DFSchema, DFSchemaRef, internal_datafusion_err};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};

use super::Lowering;
use super::term::Term;
use crate::{Demand, Repr};

pub(super) struct LoweredNode {
    pub plan: LogicalPlan,
    pub columns: BTreeMap<usize, PlanColumn>,
    /// Whether the plan leaves out points on which a later expression must not fail.
    pub is_restricted: bool,
}

/// A column of a plan.
#[derive(Clone, Debug)]
pub(super) struct PlanColumn {
    pub name: String,
    pub repr: Repr,
}

impl PlanColumn {
    pub fn column(&self) -> Expr {
        Expr::Column(Column::new_unqualified(&self.name))
    }

    pub fn term(&self) -> Term {
        Term::new(self.column(), self.repr.clone())
    }
}

impl LoweredNode {
    pub fn new(plan: LogicalPlan, columns: impl IntoIterator<Item = (usize, PlanColumn)>) -> Self {
        Self {
            plan,
            columns: columns.into_iter().collect(),
            is_restricted: false,
        }
    }

    pub fn slot(&self, column: usize) -> Result<&PlanColumn> {
        self.columns
            .get(&column)
            .ok_or_else(|| internal_datafusion_err!("column {column} was pruned, but is needed"))
    }

    pub fn term(&self, column: usize) -> Result<Term> {
        Ok(self.slot(column)?.term())
    }
}

/// The schema of some columns. Every field is nullable, so that no two of DataFusion's stages can
/// disagree on nullability.
pub(super) fn schema_of<'s>(
    slots: impl IntoIterator<Item = &'s PlanColumn>,
) -> Result<DFSchemaRef> {
    let fields: Vec<Field> = slots
        .into_iter()
        .map(|slot| Field::new(&slot.name, slot.repr.arrow.clone(), true))
        .collect();
    Ok(Arc::new(DFSchema::try_from(Schema::new(fields))?))
}

pub(super) fn projection<'s>(
    input: LogicalPlan,
    columns: impl IntoIterator<Item = (Expr, &'s PlanColumn)>,
) -> Result<LogicalPlan> {
    let (exprs, slots): (Vec<Expr>, Vec<&PlanColumn>) = columns.into_iter().unzip();
    let named = |(expr, slot): (Expr, &&PlanColumn)| {
        if expr == slot.column() {
            expr
        } else {
            expr.alias(&slot.name)
        }
    };
    let exprs: Vec<Expr> = exprs.into_iter().zip(&slots).map(named).collect();
    let fields = input.schema().fields();
    if fields.len() == exprs.len()
        && fields.iter().zip(&exprs).all(|(field, expr)| {
            expr.try_as_col()
                .is_some_and(|column| column.name == *field.name())
        })
    {
        return Ok(input);
    }
    Ok(LogicalPlan::Projection(Projection::try_new_with_schema(
        exprs,
        Arc::new(input),
        schema_of(slots)?,
    )?))
}

impl Lowering<'_> {
    /// Projects just these terms, and returns the column of each. A column that is used twice
    /// appears once, unless `each_own` is set.
    pub(super) fn project(
        &mut self,
        input: LogicalPlan,
        terms: Vec<Term>,
        each_own: bool,
    ) -> Result<(LogicalPlan, Vec<PlanColumn>)> {
        let mut slots = Vec::new();
        let mut columns = Vec::new();
        let mut passed = HashSet::new();
        for Term { expr, repr, .. } in terms {
            let existing = expr.try_as_col().map(|column| column.name.clone());
            let is_first = existing
                .as_ref()
                .is_some_and(|name| passed.insert(name.clone()));
            let slot = PlanColumn {
                name: existing
                    .filter(|_| is_first || !each_own)
                    .unwrap_or_else(|| self.fresh_name()),
                repr,
            };
            if is_first || expr != slot.column() {
                columns.push((expr, slots.len()));
            }
            slots.push(slot);
        }
        Ok((
            projection(
                input,
                columns.into_iter().map(|(expr, slot)| (expr, &slots[slot])),
            )?,
            slots,
        ))
    }

    /// The relation with just the carried columns and one for each term.
    pub(super) fn with_columns(
        &mut self,
        relation: LoweredNode,
        terms: Vec<Term>,
        carried: &[usize],
    ) -> Result<(LoweredNode, Vec<PlanColumn>)> {
        let mut all = carried
            .iter()
            .map(|column| relation.term(*column))
            .collect::<Result<Vec<_>>>()?;
        all.extend(terms);
        let (plan, mut slots) = self.project(relation.plan, all, false)?;
        let added = slots.split_off(carried.len());
        Ok((
            LoweredNode {
                plan,
                columns: carried.iter().copied().zip(slots).collect(),
                is_restricted: relation.is_restricted,
            },
            added,
        ))
    }

    pub(super) fn narrowed(
        &mut self,
        relation: LoweredNode,
        demand: &Demand,
    ) -> Result<LoweredNode> {
        let wanted: Vec<usize> = demand.columns.iter().copied().collect();
        Ok(self.with_columns(relation, vec![], &wanted)?.0)
    }
}
