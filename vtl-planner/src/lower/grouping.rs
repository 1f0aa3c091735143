//! Aggregates, and the nodes that make several points of one.

use std::sync::Arc;

use datafusion::common::{Column, UnnestOptions, internal_err};
use datafusion::error::Result;
use datafusion::functions::core::expr_fn::get_field;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{Aggregate, AggregateUDF, Expr, LogicalPlan, Unnest};
use vtl_analyzer::ir::{ExprId, NodeId, Op};
use vtl_model::{Reduction, ScalarType, operators};
use vtl_udf::{Kernel, Site};

use super::Lowering;
use super::relation::{LoweredNode, PlanColumn, schema_of};
use super::term::{Blame, Term};
use crate::{Demand, Repr};

/// One call of an aggregate node.
struct PlannedCall<'r> {
    reduction: &'r Reduction,
    operand: vtl_udf::Typed,
    /// The number of its arguments.
    arguments: usize,
    result: PlanColumn,
}

impl Lowering<'_> {
    /// Projects a column for each key, and for each operand that is not constant. Returns the new
    /// relation, the keys' columns, and the operands as columns or literals.
    pub(super) fn prepare(
        &mut self,
        relation: LoweredNode,
        keys: Vec<Term>,
        operands: Vec<Term>,
        carried: &[usize],
    ) -> Result<(LoweredNode, Vec<PlanColumn>, Vec<Expr>)> {
        let count = keys.len();
        let literals: Vec<Option<Expr>> = operands
            .iter()
            .map(|operand| operand.constant.as_ref().map(|_| operand.expr.clone()))
            .collect();
        let varying = operands
            .into_iter()
            .filter(|operand| operand.constant.is_none());
        let (relation, mut slots) = self.with_columns(
            relation,
            keys.into_iter()
                .map(Term::into_key)
                .chain(varying)
                .collect(),
            carried,
        )?;
        let mut columns = slots.split_off(count).into_iter().map(|slot| slot.column());
        Ok((
            relation,
            slots,
            literals
                .into_iter()
                .filter_map(|literal| literal.or_else(|| columns.next()))
                .collect(),
        ))
    }

    pub(super) fn aggregate(
        &mut self,
        node: NodeId,
        relation: LoweredNode,
        demand: &Demand,
    ) -> Result<LoweredNode> {
        let Op::Aggregate { input, keys, calls } = &self.program[node].op else {
            return internal_err!("not an aggregate");
        };
        let components = self.program.components(node);
        let mut wanted: Vec<usize> = demand.columns.range(keys.len()..).copied().collect();
        if keys.is_empty() && wanted.is_empty() {
            let point = datafusion::logical_expr::EmptyRelation {
                produce_one_row: true,
                schema: schema_of([])?,
            };
            return Ok(LoweredNode::new(LogicalPlan::EmptyRelation(point), []));
        }
        let exprs: Vec<ExprId> = keys
            .iter()
            .chain(
                wanted
                    .iter()
                    .flat_map(|column| &calls[column - keys.len()].1),
            )
            .copied()
            .collect();
        let (relation, terms) = self.expressions(relation, *input, &exprs, &[])?;
        let mut terms = terms.into_iter();
        let key_terms: Vec<Term> = terms.by_ref().take(keys.len()).collect();
        let mut operands = Vec::new();
        let mut results = Vec::new();
        for &column in &wanted {
            let (reduction, written) = &calls[column - keys.len()];
            let (own, result) = self.reduced(
                reduction,
                terms.by_ref().take(written.len()).collect(),
                components[column].data_type,
            )?;
            results.push(PlannedCall {
                reduction,
                operand: own[0].repr.typed(),
                arguments: own.len(),
                result: PlanColumn {
                    name: self.fresh_name(),
                    repr: result,
                },
            });
            operands.extend(own);
        }
        // Durations are grouped by their length, so a group has to choose among their spellings.
        let least = Reduction::Aggregate(operators::AggregateFunction::Min);
        for (column, key) in key_terms
            .iter()
            .enumerate()
            .filter(|(_, key)| key.repr.vtl == ScalarType::Duration)
        {
            results.push(PlannedCall {
                reduction: &least,
                operand: key.repr.typed(),
                arguments: 1,
                result: PlanColumn {
                    name: self.fresh_name(),
                    repr: key.repr.clone(),
                },
            });
            operands.push(key.clone());
            wanted.push(column);
        }
        let (relation, key_slots, arguments) = self.prepare(relation, key_terms, operands, &[])?;
        let plan = self.aggregate_plan(node, relation.plan, &key_slots, &results, arguments)?;
        let columns = key_slots.into_iter().enumerate().chain(
            wanted
                .into_iter()
                .zip(results.into_iter().map(|planned| planned.result)),
        );
        Ok(LoweredNode {
            plan,
            columns: columns.collect(),
            is_restricted: relation.is_restricted,
        })
    }

    /// DataFusion's aggregate node. `arguments` has the operands of all calls, one call after
    /// another.
    fn aggregate_plan(
        &self,
        node: NodeId,
        input: LogicalPlan,
        key_slots: &[PlanColumn],
        results: &[PlannedCall],
        arguments: Vec<Expr>,
    ) -> Result<LogicalPlan> {
        let components = self.program.components(node);

        // Two identifiers may be one column, and DataFusion groups by each column once.
        let distinct: Vec<usize> = (0..key_slots.len())
            .filter(|&key| {
                key_slots[..key]
                    .iter()
                    .all(|earlier| earlier.name != key_slots[key].name)
            })
            .collect();
        let site = Site {
            span: self.program.span(node),
            key: distinct
                .iter()
                .map(|&key| (components[key].name.clone(), components[key].data_type))
                .collect(),
        };
        let mut arguments = arguments.into_iter();
        let calls = results.iter().map(|planned| {
            let call = vtl_udf::Aggregate::new(
                planned.reduction.clone(),
                planned.operand.clone(),
                planned.result.repr.arrow.clone(),
                site.clone(),
            );
            let call = AggregateFunction::new_udf(
                Arc::new(AggregateUDF::new_from_impl(call)),
                arguments.by_ref().take(planned.arguments).collect(),
                false,
                None,
                vec![],
                None,
            );
            Expr::AggregateFunction(call).alias(&planned.result.name)
        });
        let schema = schema_of(
            distinct
                .iter()
                .map(|&key| &key_slots[key])
                .chain(results.iter().map(|planned| &planned.result)),
        )?;
        let groups = distinct
            .iter()
            .map(|&key| key_slots[key].column())
            .collect();
        Ok(LogicalPlan::Aggregate(Aggregate::try_new_with_schema(
            Arc::new(input),
            groups,
            calls.collect(),
            schema,
        )?))
    }

    pub(super) fn unpivot(
        &mut self,
        node: NodeId,
        relation: LoweredNode,
        demand: &Demand,
    ) -> Result<LoweredNode> {
        let Op::Unpivot {
            input,
            values,
            selection,
        } = &self.program[node].op
        else {
            return internal_err!("not an unpivot");
        };
        let width = self.program.components(*input).len();
        let (relation, values) = self.expressions(
            relation,
            *input,
            values,
            &demand.columns.range(..width).copied().collect::<Vec<_>>(),
        )?;
        let values = Term::unified(values, &Blame::at(self.span))?;
        let relation = self.behind_barrier(relation, &values)?;
        let results = vec![Repr::widest(ScalarType::Integer), values[0].repr.clone()];
        let list = Repr::new(
            ScalarType::Null,
            vtl_udf::list_of(results.iter().map(|result| &result.arrow)),
        );
        self.unnest(
            relation,
            Term::kernel(Kernel::Unpivot(*selection), values, list, None),
            results,
            width,
            demand,
        )
    }

    /// Makes a point of each entry of a list. The entry's values become the columns from `width`
    /// on.
    pub(super) fn unnest(
        &mut self,
        relation: LoweredNode,
        list: Term,
        values: Vec<Repr>,
        width: usize,
        demand: &Demand,
    ) -> Result<LoweredNode> {
        let carried: Vec<usize> = demand.columns.range(..width).copied().collect();
        let (relation, lists) = self.with_columns(relation, vec![list], &carried)?;
        let unnest = Unnest::try_new(
            Arc::new(relation.plan),
            vec![Column::new_unqualified(&lists[0].name)],
            UnnestOptions::new().with_preserve_nulls(false),
        )?;
        let relation = LoweredNode {
            plan: LogicalPlan::Unnest(unnest),
            columns: relation.columns,
            is_restricted: true,
        };
        let wanted = || demand.columns.range(width..).copied();
        let terms = wanted().map(|column| {
            Term::new(
                get_field(lists[0].column(), (column - width).to_string()),
                values[column - width].clone(),
            )
        });
        let (mut relation, slots) = self.with_columns(relation, terms.collect(), &carried)?;
        relation.columns.extend(wanted().zip(slots));
        Ok(relation)
    }
}
