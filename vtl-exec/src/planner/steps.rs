//! Turns projections, filters and unnestings into steps, in time that grows in a line with their columns.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{ScalarValue, internal_err};
use datafusion::error::Result;
use datafusion::functions::core::getfield::GetFieldFunc;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, Projection};
use vtl_model::UnpivotFilter;
use vtl_udf::{Kernel, ScalarCall};

use super::columns::{ColumnLookup, unaliased};
use super::{BoundPlan, Limits};
use crate::PartitionStats;
use crate::plan::{Expression, Op, PlannedStep};
use crate::step::{Action, ProjectedColumn};

/// Of this many rules, one is expected to fail at a point.
const RULES_FOR_A_FAILURE: usize = 16;

struct Steps {
    steps: Vec<PlannedStep>,
    /// Those of the last step's rows.
    stats: PartitionStats,
}

/// Plans these nodes, each of which reads the one before.
pub(super) fn plan<'a>(
    input: BoundPlan,
    nodes: impl ExactSizeIterator<Item = &'a LogicalPlan>,
    limits: Limits,
) -> Result<BoundPlan> {
    if nodes.len() == 0 {
        return Ok(input);
    }
    let mut own = Steps {
        steps: vec![],
        stats: input.stats.clone(),
    };
    for node in nodes {
        own.add(node)?;
    }
    let op = Op::Steps(own.steps);
    Ok(BoundPlan::over(op, [input], own.stats, limits))
}

impl Steps {
    /// `copies` names the column, if any, that each column of the step's result repeats.
    fn push(&mut self, action: Action<Expression>, schema: SchemaRef, copies: &[Option<usize>]) {
        self.stats = self.stats.in_same_order(schema.clone(), copies);
        self.steps.push(PlannedStep { action, schema });
    }

    fn add(&mut self, node: &LogicalPlan) -> Result<()> {
        let schema = node.schema().inner().clone();
        let all = 0..schema.fields().len();
        match node {
            LogicalPlan::Projection(projection) => self.add_projection(projection)?,
            LogicalPlan::Filter(filter) => {
                let condition = ColumnLookup::of(node.schema()).expression(&filter.predicate)?;
                let action = Action::Filter(condition, all.clone().collect());
                self.push(action, schema, &Vec::from_iter(all.map(Some)));
            }
            LogicalPlan::Unnest(unnest) if let [(list, _)] = unnest.list_type_columns[..] => {
                let copies = all.map(|column| (column != list).then_some(column));
                self.push(Action::Unnest(list), schema, &Vec::from_iter(copies));
            }
            _ => return internal_err!("{} is not a step", node.display()),
        }
        Ok(())
    }

    fn add_projection(&mut self, projection: &Projection) -> Result<()> {
        let lookup = ColumnLookup::of(projection.input.schema());
        let schema = projection.schema.inner();
        let exprs: Vec<&Expr> = projection.expr.iter().map(unaliased).collect();
        if let [carried @ .., Expr::ScalarFunction(call)] = &exprs[..]
            && let Some(own) = call.func.inner().downcast_ref::<ScalarCall>()
            && let Kernel::Unpivot(selection) = *own.kernel()
        {
            // The operands become columns first, so that their values can be counted before they are listed.
            let exprs: Vec<&Expr> = carried.iter().copied().chain(&call.args).collect();
            // Lowering has given all operands one type.
            let data_type = call.args[0].get_type(projection.input.schema())?;
            let operand = |number| Field::new(format!("v{number}"), data_type.clone(), true);
            let mut fields = schema.fields()[..carried.len()].to_vec();
            fields.extend((0..call.args.len()).map(operand).map(Arc::new));
            self.project(&exprs, &lookup, Arc::new(Schema::new(fields)))?;

            let operands = (carried.len()..exprs.len()).map(Expression::Column);
            let action = Action::Unpivot {
                first_operand: carried.len(),
                selection,
                lists: Expression::Call(call.func.clone(), operands.collect()),
            };
            let copies: Vec<_> = (0..carried.len()).map(Some).chain([None]).collect();
            self.push(action, schema.clone(), &copies);
            self.expect_unpivoted_rows(selection, call.args.len());
            return Ok(());
        }
        self.project(&exprs, &lookup, schema.clone())
    }

    /// Raises the estimate of the rows, by which later operators choose the number of their parts.
    fn expect_unpivoted_rows(&mut self, selection: UnpivotFilter, operands: usize) {
        let factor = match selection {
            UnpivotFilter::False => operands.div_ceil(RULES_FOR_A_FAILURE),
            UnpivotFilter::All | UnpivotFilter::NotNull => operands,
        };
        let stats = &mut self.stats;
        stats.rows_are_upper_bound |= factor > 1 && selection != UnpivotFilter::All;
        for rows in &mut stats.rows {
            *rows = rows.saturating_mul(factor);
        }
        if factor > 1 {
            // The buckets were sized for the rows before.
            stats.hashed = None;
        }
    }

    fn project(&mut self, exprs: &[&Expr], lookup: &ColumnLookup, schema: SchemaRef) -> Result<()> {
        let copies: Vec<Option<usize>> = exprs.iter().map(|expr| lookup.position(expr)).collect();
        let column = |(expr, copy): (&&Expr, &Option<usize>)| match copy {
            Some(column) => Ok(ProjectedColumn::Copy(*column)),
            None if let Some((column, field)) = field_of(expr, lookup, &self.stats.schema) => {
                Ok(ProjectedColumn::Field(column, field))
            }
            None => lookup.expression(expr).map(ProjectedColumn::Computed),
        };
        let columns = exprs
            .iter()
            .zip(&copies)
            .map(column)
            .collect::<Result<_>>()?;
        let is_filter = |step: &mut PlannedStep| matches!(step.action, Action::Filter(..));
        // A projection that only picks columns becomes a part of the filter before it.
        let action = if let Some(picked) = copies.iter().copied().collect::<Option<Vec<usize>>>()
            && let Some(Action::Filter(predicate, kept)) =
                self.steps.pop_if(is_filter).map(|step| step.action)
        {
            Action::Filter(predicate, picked.iter().map(|at| kept[*at]).collect())
        } else {
            Action::Project(columns)
        };
        self.push(action, schema, &copies);
        Ok(())
    }
}

/// The column and the field that an expression picks from a point of a list, whose fields are named by their positions.
fn field_of(expr: &Expr, lookup: &ColumnLookup, input: &Schema) -> Option<(usize, usize)> {
    let Expr::ScalarFunction(call) = expr else {
        return None;
    };
    let [points, Expr::Literal(ScalarValue::Utf8(Some(name)), _)] = &call.args[..] else {
        return None;
    };
    let (column, field) = (lookup.position(points)?, name.parse::<usize>().ok()?);
    let is_field = call.func.inner().is::<GetFieldFunc>()
        && matches!(input.field(column).data_type(), DataType::Struct(fields)
            if fields.get(field)?.name() == name);
    is_field.then_some((column, field))
}
