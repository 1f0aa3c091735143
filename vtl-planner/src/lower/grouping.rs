//! Aggregates, windows, and the nodes that make several points of one.

use std::sync::Arc;

use datafusion::common::{Column, UnnestOptions, internal_err};
use datafusion::error::Result;
use datafusion::functions::core::expr_fn::get_field;
use datafusion::logical_expr::expr::{AggregateFunction, WindowFunction as WindowExpr};
use datafusion::logical_expr::{
    Aggregate, AggregateUDF, Expr, LogicalPlan, Unnest, Window, WindowUDF,
};
use vtl_analyzer::ir::{ExprId, NodeId, Op};
use vtl_model::rules::HierarchyPurpose;
use vtl_model::{Analytic, FrameUnit, Reduction, ScalarType, WindowFunction, operators};
use vtl_udf::{Kernel, Site};

use super::Lowering;
use super::relation::{LoweredNode, PlanColumn, schema_of};
use super::term::{Blame, Term};
use crate::demand::identifiers;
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
    fn prepare(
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

    pub(super) fn window(
        &mut self,
        node: NodeId,
        relation: LoweredNode,
        demand: &Demand,
    ) -> Result<LoweredNode> {
        let Op::Window {
            input,
            partition,
            function,
            arguments,
        } = &self.program[node].op
        else {
            return internal_err!("not a window");
        };
        let width = self.program.components(*input).len();
        let key: Vec<usize> = identifiers(self.program, *input)
            .filter(|column| relation.columns.contains_key(column))
            .collect();
        let mut carried: Vec<usize> = demand.columns.range(..width).chain(&key).copied().collect();
        carried.sort_unstable();
        carried.dedup();
        let (relation, mut keys) = self.expressions(
            relation,
            *input,
            &[&partition[..], arguments].concat(),
            &carried,
        )?;
        let added: Vec<ScalarType> = self.program.components(node)[width..]
            .iter()
            .map(|component| component.data_type)
            .collect();
        let (operands, results) =
            self.window_operands(function, keys.split_off(partition.len()), &added)?;
        let types = operands.iter().map(|operand| operand.repr.vtl).collect();
        let (mut relation, keys, mut arguments) =
            self.prepare(relation, keys, operands, &carried)?;

        let components = self.program.components(*input);
        let site = Site {
            span: self.program.span(node),
            key: key
                .iter()
                .map(|&column| {
                    (
                        components[column].name.clone(),
                        components[column].data_type,
                    )
                })
                .collect(),
        };
        arguments.extend(
            key.iter()
                .filter_map(|column| relation.columns.get(column))
                .map(PlanColumn::column),
        );
        let call = vtl_udf::WindowCall::new(
            function.clone(),
            types,
            results.iter().map(Repr::typed).collect(),
            site,
        );
        let repr = if function.expands() {
            Repr::new(ScalarType::Null, call.result_type())
        } else {
            results[0].clone()
        };
        let slot = PlanColumn {
            name: self.fresh_name(),
            repr,
        };
        let mut call = WindowExpr::new(Arc::new(WindowUDF::new_from_impl(call)), arguments);
        call.params.partition_by = keys.iter().map(PlanColumn::column).collect();
        let schema = Arc::new(relation.plan.schema().join(&*schema_of([&slot])?)?);
        relation.plan = LogicalPlan::Window(Window::try_new_with_schema(
            vec![Expr::from(call).alias(&slot.name)],
            Arc::new(relation.plan),
            schema,
        )?);
        if function.expands() {
            return self.unnest(relation, slot.term(), results, width, demand);
        }
        relation.columns.insert(width, slot);
        Ok(relation)
    }

    /// A window's operands as its kernel takes them, and the representation of each value that it
    /// gives.
    fn window_operands(
        &self,
        function: &WindowFunction,
        mut operands: Vec<Term>,
        added: &[ScalarType],
    ) -> Result<(Vec<Term>, Vec<Repr>)> {
        let unify = |operands: &mut Vec<Term>, range: std::ops::Range<usize>| -> Result<()> {
            let unified = Term::unified(operands[range.clone()].to_vec(), &Blame::at(self.span))?;
            operands.splice(range, unified);
            Ok(())
        };
        let results = match function {
            WindowFunction::Analytic {
                function, extent, ..
            } => {
                if *extent == FrameUnit::Values {
                    unify(&mut operands, 2..5)?;
                }
                vec![match function {
                    Analytic::Reduce(reduction) => {
                        let (mut operand, result) =
                            self.reduced(reduction, operands[..1].to_vec(), added[0])?;
                        operands[0] = operand.swap_remove(0);
                        result
                    }
                    Analytic::First | Analytic::Last => {
                        unify(&mut operands, 0..2).map(|()| operands[0].repr.clone())?
                    }
                    Analytic::Rank => Repr::widest(ScalarType::Integer),
                }]
            }
            WindowFunction::Fill => {
                vec![operands[0].repr.clone(), Repr::widest(ScalarType::Boolean)]
            }
            WindowFunction::Gaps(_) => vec![Repr::widest(ScalarType::String)],
            WindowFunction::Pivot(_) => vec![operands[1].repr.clone(); added.len()],
            WindowFunction::Hierarchy(hierarchy) => {
                let sum = operands[1].repr.summed();
                let mut results = vec![Repr::widest(ScalarType::Integer), sum.clone()];
                if hierarchy.purpose != HierarchyPurpose::Calculate {
                    results.extend([Repr::widest(ScalarType::Boolean), sum]);
                }
                for (rule, operand) in hierarchy.virals.iter().zip(&mut operands[2..]) {
                    // One level's results are the next one's values.
                    let (_, result) = Repr::of_reduction(
                        &Reduction::Propagate(rule.clone()),
                        &[&operand.repr],
                        operand.repr.vtl,
                        self.state.doubles,
                    );
                    *operand = operand.clone().converted(&result, &Blame::at(self.span))?;
                    results.push(result);
                }
                results
            }
        };
        Ok((operands, results))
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
    fn unnest(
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
