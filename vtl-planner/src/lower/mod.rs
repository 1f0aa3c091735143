//! Lowers nodes to DataFusion's own plan nodes and our UDFs. Such a plan runs in any session.

mod comparison;
mod complete_groups;
mod expression;
mod grouping;
mod relation;
pub(crate) mod term;
mod window;

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::{JoinConstraint, JoinType, NullEquality, TableReference};
use datafusion::datasource::provider_as_source;
use datafusion::error::Result;
use datafusion::logical_expr::{
    EmptyRelation, Filter, Join, LogicalPlan, ScalarUDF, TableScanBuilder, Union,
};
use vtl_analyzer::ir::{self, ExprId, JoinKind, NodeId, Op, TypedProgram};
use vtl_model::{Diagnostic, Span, Value};

use crate::demand::identifiers;
use crate::{Demand, Repr};
pub use complete_groups::balanced;
use relation::{LoweredNode, PlanColumn, schema_of};
use term::{Blame, Term};

/// A table that holds some columns of a node.
pub struct SourceTable {
    pub name: String,
    pub provider: Arc<dyn TableProvider>,
    /// For each demanded column, its position in the table and the way that it is held.
    pub columns: Vec<(usize, Repr)>,
}

/// What lowering needs from the session that will run the plan.
pub trait Environment {
    /// The table of a scan or of a stored node; `None` for a node that this plan computes.
    fn source(&mut self, node: NodeId, demand: &Demand) -> Result<Option<SourceTable>>;
    /// The values of a node that a scalar is fetched from.
    fn fetched(&self, node: NodeId) -> &[Value];
    /// Whether nothing is run, so that a scalar from data has a representation but no value.
    fn is_dry(&self) -> bool;
    /// How a node that a scalar is fetched from holds its values.
    fn held_as(&self, node: NodeId) -> Option<Repr>;
    /// Wraps a plan so that no optimizer pushes an expression down into it.
    fn barrier(&self, plan: LogicalPlan) -> Result<LogicalPlan>;
    fn host_function(&self, name: &str) -> Option<Arc<ScalarUDF>>;
}

/// Lowers the stages of one run.
#[derive(Default)]
pub struct Lowerer {
    doubles: bool,
    constants: HashMap<ExprId, std::result::Result<Value, Diagnostic>>,
    /// In a dry run, for each constant that depends on data, a representation that holds it
    /// whatever the data is.
    stand_ins: HashMap<ExprId, Option<Repr>>,
    /// The depth of the deepest expression that the running threads have enough stack for.
    pub depth_limit: Option<usize>,
    /// How deep an expression could become if an optimizer merged the projections since the last
    /// barrier.
    merged_depth: usize,
    /// The number of column names so far. The names are opaque, so that none clashes and none is
    /// parsed.
    names: usize,
}

struct Lowering<'a> {
    state: &'a mut Lowerer,
    program: &'a TypedProgram,
    environment: &'a mut dyn Environment,
    /// The span of the node being lowered.
    span: Span,
    /// The expressions that give the identifiers or the join keys of the node being lowered.
    keys: Vec<ExprId>,
}

impl Lowerer {
    /// Makes a lowerer. With `doubles`, every Number is a double.
    pub fn new(doubles: bool) -> Self {
        Self {
            doubles,
            ..Self::default()
        }
    }

    /// A plan for the demanded columns of a node, in order, and the way that each is held.
    pub fn lower(
        &mut self,
        program: &TypedProgram,
        environment: &mut dyn Environment,
        node: NodeId,
        demand: &Demand,
    ) -> Result<(LogicalPlan, Vec<Repr>)> {
        self.names = 0;
        self.merged_depth = 0;
        let mut lowering = Lowering::new(self, program, environment);
        let relation = lowering.node(node, demand)?;
        let terms = demand
            .columns
            .iter()
            .map(|column| relation.term(*column))
            .collect::<Result<Vec<_>>>()?;
        let (plan, slots) = lowering.project(relation.plan, terms, true)?;
        Ok((plan, slots.into_iter().map(|slot| slot.repr).collect()))
    }

    /// Returns the value and the representation of an expression that reads no column.
    ///
    /// In a dry run, a value that depends on data is a null, in a representation that suits any
    /// data.
    pub fn constant(
        &mut self,
        program: &TypedProgram,
        environment: &mut dyn Environment,
        expr: ExprId,
    ) -> Result<(Value, Repr)> {
        let mut lowering = Lowering::new(self, program, environment);
        let value = lowering.fold(expr)?.map_err(vtl_udf::external)?;
        Ok((value, lowering.folded(expr, &Blame::at)?.repr))
    }
}

impl<'a> Lowering<'a> {
    fn new(
        state: &'a mut Lowerer,
        program: &'a TypedProgram,
        environment: &'a mut dyn Environment,
    ) -> Self {
        Self {
            state,
            program,
            environment,
            span: Span::default(),
            keys: Vec::new(),
        }
    }

    /// Puts a barrier over the relation if one of the terms could fail at a point that it leaves
    /// out.
    fn behind_barrier(&mut self, relation: LoweredNode, terms: &[Term]) -> Result<LoweredNode> {
        if !relation.is_restricted || !terms.iter().any(|term| term.may_fail) {
            return Ok(relation);
        }
        Ok(LoweredNode {
            plan: self.environment.barrier(relation.plan)?,
            is_restricted: false,
            ..relation
        })
    }

    fn fresh_name(&mut self) -> String {
        self.state.names += 1;
        format!("c{}", self.state.names)
    }

    /// Prepares a plan for expressions of this depth above it. It adds a barrier if merging the
    /// projections could pass the depth limit.
    fn below(&mut self, plan: LogicalPlan, depth: usize) -> Result<LogicalPlan> {
        self.state.merged_depth += depth;
        if self
            .state
            .depth_limit
            .is_none_or(|limit| self.state.merged_depth <= limit)
        {
            return Ok(plan);
        }
        self.state.merged_depth = depth;
        self.environment.barrier(plan)
    }

    /// Lowers a node to a relation that has the demanded columns and no others.
    fn node(&mut self, node: NodeId, demand: &Demand) -> Result<LoweredNode> {
        if let Some(source) = self.environment.source(node, demand)? {
            return self.scan(source, demand);
        }
        match &demand.complete_groups(self.program, node)[..] {
            [] => self.computed(node, demand),
            conditions => self.complete_groups(node, demand, conditions),
        }
    }

    /// As [`Self::node`], for a node that has no table.
    fn computed(&mut self, node: NodeId, demand: &Demand) -> Result<LoweredNode> {
        let op = &self.program[node].op;
        let mut inputs = Vec::new();
        for (input, demand) in op
            .inputs()
            .into_iter()
            .zip(demand.on_inputs(self.program, node))
        {
            inputs.push(self.node(input, &demand)?);
        }
        self.span = self.program.span(node);
        self.keys = match op {
            Op::Map { columns, .. } => identifiers(self.program, node)
                .map(|column| columns[column])
                .collect(),
            Op::Join(_) => op.expressions(),
            _ => Vec::new(),
        };
        let relation = match (op, inputs.pop()) {
            (Op::Map { input, columns }, Some(relation)) => {
                let exprs: Vec<ExprId> = demand
                    .columns
                    .iter()
                    .map(|column| columns[*column])
                    .collect();
                let (relation, terms) = self.expressions(relation, *input, &exprs, &[])?;
                let (plan, slots) = self.project(relation.plan, terms, false)?;
                LoweredNode {
                    plan,
                    columns: demand.columns.iter().copied().zip(slots).collect(),
                    ..relation
                }
            }
            (Op::Filter { input, condition }, Some(relation)) => {
                let carried: Vec<usize> = demand.columns.iter().copied().collect();
                let (relation, mut terms) =
                    self.expressions(relation, *input, &[*condition], &carried)?;
                let plan = LogicalPlan::Filter(Filter::try_new(
                    terms.swap_remove(0).expr,
                    Arc::new(relation.plan),
                )?);
                LoweredNode {
                    plan,
                    columns: relation.columns,
                    is_restricted: true,
                }
            }
            (Op::Join(join), Some(right)) if inputs.len() == 1 => {
                self.join(join, [inputs.swap_remove(0), right], demand)?
            }
            (Op::Aggregate { .. }, Some(relation)) => self.aggregate(node, relation, demand)?,
            (Op::Window { .. }, Some(relation)) if demand.skips(self.program, node) => relation,
            (Op::Window { .. }, Some(relation)) => self.window(node, relation, demand)?,
            (Op::Unpivot { .. }, Some(relation)) => self.unpivot(node, relation, demand)?,
            (Op::Concat(_), Some(last)) => {
                self.concat(node, inputs.into_iter().chain([last]).collect(), demand)?
            }
            (Op::Unit, _) => LoweredNode::new(
                LogicalPlan::EmptyRelation(EmptyRelation {
                    produce_one_row: true,
                    schema: schema_of([])?,
                }),
                [],
            ),
            _ => return datafusion::common::internal_err!("a scan or a routine has no table"),
        };
        self.narrowed(relation, demand)
    }

    fn scan(&mut self, source: SourceTable, demand: &Demand) -> Result<LoweredNode> {
        let (projection, reprs): (Vec<usize>, Vec<Repr>) = source.columns.into_iter().unzip();
        let scan = TableScanBuilder::new(
            TableReference::bare(source.name),
            provider_as_source(source.provider),
        )
        .with_projection(Some(projection))
        .build()?;
        let columns = scan
            .projected_schema
            .columns()
            .into_iter()
            .map(datafusion::logical_expr::Expr::Column);
        let slots: Vec<PlanColumn> = reprs
            .into_iter()
            .map(|repr| PlanColumn {
                name: self.fresh_name(),
                repr,
            })
            .collect();
        let plan = relation::projection(LogicalPlan::TableScan(scan), columns.zip(&slots))?;
        Ok(LoweredNode::new(
            plan,
            demand.columns.iter().copied().zip(slots),
        ))
    }

    fn join(
        &mut self,
        join: &ir::Join,
        [left, right]: [LoweredNode; 2],
        demand: &Demand,
    ) -> Result<LoweredNode> {
        let offset = self.program.components(join.sides[0].input).len();
        let left_columns: Vec<usize> = demand.columns.range(..offset).copied().collect();
        let right_columns: Vec<usize> = demand
            .columns
            .range(offset..)
            .map(|column| column - offset)
            .collect();
        let (left, mut left_keys) = self.expressions(
            left,
            join.sides[0].input,
            &join.sides[0].keys,
            &left_columns,
        )?;
        let (right, mut right_keys) = self.expressions(
            right,
            join.sides[1].input,
            &join.sides[1].keys,
            &right_columns,
        )?;
        for (left, right) in left_keys.iter_mut().zip(&mut right_keys) {
            let common = Repr::common(&[&left.repr, &right.repr]);
            for key in [left, right] {
                *key = key
                    .clone()
                    .converted_key(&common, &Blame::at(self.span))?
                    .into_key();
            }
        }
        let left = self.behind_barrier(left, &left_keys)?;
        let right = self.behind_barrier(right, &right_keys)?;
        let (left, left_keys) = self.with_columns(left, left_keys, &left_columns)?;
        let (right, right_keys) = self.with_columns(right, right_keys, &right_columns)?;
        let join_type = match join.kind {
            JoinKind::Inner => JoinType::Inner,
            JoinKind::Left => JoinType::Left,
            JoinKind::Full => JoinType::Full,
        };
        let on = left_keys
            .iter()
            .zip(&right_keys)
            .map(|(left, right)| (left.column(), right.column()))
            .collect();
        let first = Arc::new(left.plan);
        let second = Arc::new(right.plan);
        let plan = LogicalPlan::Join(Join::try_new(
            first,
            second,
            on,
            None,
            join_type,
            JoinConstraint::On,
            NullEquality::NullEqualsNothing,
            false,
        )?);
        let columns = left.columns.into_iter().chain(
            right
                .columns
                .into_iter()
                .map(|(column, slot)| (column + offset, slot)),
        );
        Ok(LoweredNode {
            plan,
            columns: columns.collect(),
            is_restricted: true,
        })
    }

    fn concat(
        &mut self,
        node: NodeId,
        inputs: Vec<LoweredNode>,
        demand: &Demand,
    ) -> Result<LoweredNode> {
        let mut slots = Vec::new();
        for column in &demand.columns {
            let reprs = inputs
                .iter()
                .map(|input| input.slot(*column).map(|slot| &slot.repr))
                .collect::<Result<Vec<_>>>()?;
            slots.push(PlanColumn {
                name: self.fresh_name(),
                repr: Repr::common(&reprs),
            });
        }
        let is_restricted = inputs.iter().any(|input| input.is_restricted);
        let components = self.program.components(node);
        let blame = Blame::at(self.span);
        let mut plans = Vec::new();
        for input in inputs {
            let converted = |(&column, slot): (&usize, &PlanColumn)| {
                if components[column].is_identifier() {
                    input.term(column)?.converted_key(&slot.repr, &blame)
                } else {
                    input.term(column)?.converted(&slot.repr, &blame)
                }
            };
            let terms = demand
                .columns
                .iter()
                .zip(&slots)
                .map(converted)
                .collect::<Result<Vec<_>>>()?;
            let plan = self.behind_barrier(input, &terms)?.plan;
            plans.push(Arc::new(relation::projection(
                plan,
                terms.into_iter().map(|term| term.expr).zip(&slots),
            )?));
        }
        let plan = LogicalPlan::Union(Union {
            inputs: plans,
            schema: schema_of(&slots)?,
        });
        Ok(LoweredNode {
            plan,
            columns: demand.columns.iter().copied().zip(slots).collect(),
            is_restricted,
        })
    }
}
