//! Lowers windows. All calls of a node go into one of DataFusion's window nodes.

use std::sync::Arc;

use datafusion::common::internal_err;
use datafusion::error::Result;
use datafusion::logical_expr::expr::WindowFunction as WindowExpr;
use datafusion::logical_expr::{Expr, LogicalPlan, Window, WindowUDF};
use vtl_analyzer::ir::{ExprId, NodeId, Op};
use vtl_model::rules::HierarchyPurpose;
use vtl_model::{Analytic, Component, FrameUnit, Reduction, ScalarType, WindowFunction};
use vtl_udf::{Site, WindowCall};

use super::Lowering;
use super::relation::{LoweredNode, PlanColumn, schema_of};
use super::term::{Blame, Term};
use crate::demand::{NeededCall, identifiers};
use crate::{Demand, Repr};

struct PlannedCall {
    kernel: WindowCall,
    /// The representation of each value that it gives.
    results: Vec<Repr>,
    /// The column of its value or, if it expands, of its lists of points.
    slot: PlanColumn,
}

impl Lowering<'_> {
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
        let calls = demand.window_calls(function, arguments, width);
        let exprs = partition
            .iter()
            .chain(calls.iter().flat_map(|call| call.arguments));
        let exprs: Vec<ExprId> = exprs.copied().collect();
        let (relation, mut keys) = self.expressions(relation, *input, &exprs, &carried)?;

        let mut terms = keys.split_off(partition.len()).into_iter();
        let mut operands = Vec::new();
        let mut planned = Vec::new();
        for call in &calls {
            let own = terms.by_ref().take(call.arguments.len()).collect();
            let (own, call) = self.window_call(node, call, own, &key)?;
            operands.extend(own);
            planned.push(call);
        }
        let (mut relation, keys, arguments) = self.prepare(relation, keys, operands, &carried)?;
        let key = key.iter().filter_map(|column| relation.columns.get(column));
        let key: Vec<Expr> = key.map(PlanColumn::column).collect();
        relation.plan = window_plan(relation.plan, &keys, &planned, arguments, &key)?;
        for (call, PlannedCall { slot, results, .. }) in calls.iter().zip(planned) {
            if function.expands() {
                return self.unnest(relation, slot.term(), results, width, demand);
            }
            relation.columns.insert(call.column, slot);
        }
        Ok(relation)
    }

    /// Returns a call's operands as its kernel takes them, and the call. `key` are the columns by
    /// which an error names its point.
    fn window_call(
        &mut self,
        node: NodeId,
        call: &NeededCall,
        operands: Vec<Term>,
        key: &[usize],
    ) -> Result<(Vec<Term>, PlannedCall)> {
        let components = self.program.components(node);
        self.span = call.span.unwrap_or(self.program.span(node));
        let (operands, results) =
            self.window_operands(call.function, operands, &components[call.column..])?;
        let named = |&column: &usize| {
            (
                components[column].name.clone(),
                components[column].data_type,
            )
        };
        let kernel = WindowCall::new(
            call.function.clone(),
            operands.iter().map(|operand| operand.repr.vtl).collect(),
            results.iter().map(Repr::typed).collect(),
            Site {
                span: self.span,
                key: key.iter().map(named).collect(),
            },
        );
        let slot = PlanColumn {
            name: self.fresh_name(),
            repr: if call.function.expands() {
                Repr::new(ScalarType::Null, kernel.result_type())
            } else {
                results[0].clone()
            },
        };
        Ok((
            operands,
            PlannedCall {
                kernel,
                results,
                slot,
            },
        ))
    }

    /// A window's operands as its kernel takes them, and the representation of each value that it
    /// gives.
    fn window_operands(
        &self,
        function: &WindowFunction,
        mut operands: Vec<Term>,
        added: &[Component],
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
                            self.reduced(reduction, operands[..1].to_vec(), added[0].data_type)?;
                        operands[0] = operand.swap_remove(0);
                        result
                    }
                    Analytic::First | Analytic::Last => {
                        unify(&mut operands, 0..2).map(|()| operands[0].repr.clone())?
                    }
                    Analytic::Rank => Repr::widest(ScalarType::Integer),
                }]
            }
            WindowFunction::Several(_) => return internal_err!("each call has its own operands"),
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
}

/// DataFusion's window node. `arguments` has the operands of all calls, one call after another.
fn window_plan(
    input: LogicalPlan,
    partition: &[PlanColumn],
    calls: &[PlannedCall],
    arguments: Vec<Expr>,
    key: &[Expr],
) -> Result<LogicalPlan> {
    let mut arguments = arguments.into_iter();
    let exprs = calls.iter().map(|PlannedCall { kernel, slot, .. }| {
        let operands = arguments.by_ref().take(kernel.operand_types().len());
        let mut call = WindowExpr::new(
            Arc::new(WindowUDF::new_from_impl(kernel.clone())),
            operands.chain(key.iter().cloned()).collect(),
        );
        call.params.partition_by = partition.iter().map(PlanColumn::column).collect();
        Expr::from(call).alias(&slot.name)
    });
    let added = schema_of(calls.iter().map(|call| &call.slot))?;
    let schema = Arc::new(input.schema().join(&added)?);
    let window = Window::try_new_with_schema(exprs.collect(), Arc::new(input), schema)?;
    Ok(LogicalPlan::Window(window))
}
