//! Lowers scalar expressions. Constants are folded, shared parts are evaluated once, and guarded
//! parts only where their guard holds.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::{DataType, Schema};
use datafusion::common::{DFSchema, internal_datafusion_err};
use datafusion::error::Result;
use datafusion::logical_expr::{Case, Expr, LogicalPlan, lit};
use vtl_analyzer::ir::{ExprId, ExprKind, NodeId, Summary};
use vtl_model::time::{Interval, Moment, common_frequency};
use vtl_model::{Diagnostic, Function, MAX_DIGITS, Reduction, ScalarType, Span, Value, codes};
use vtl_udf::{Kernel, Site};

use super::relation::{LoweredNode, PlanColumn, projection};
use super::term::{Blame, Term};
use super::{Lowering, comparison};
use crate::demand::identifiers;
use crate::{Repr, external};

/// DataFusion walks an expression recursively, and some of its walks take time in the square of its
/// depth.
const DEEPEST_EXPRESSION: usize = 24;

/// With more branches than this, evaluating all of them everywhere costs more than splitting the
/// rows.
const MOST_EAGER_BRANCHES: usize = 3;

type FoldedValue = std::result::Result<Value, Diagnostic>;

impl Lowering<'_> {
    /// Lowers expressions over `relation`, the lowered form of `input`. The relation that is
    /// returned has the columns that they and `carried` need.
    pub(super) fn expressions(
        &mut self,
        relation: LoweredNode,
        input: NodeId,
        roots: &[ExprId],
        carried: &[usize],
    ) -> Result<(LoweredNode, Vec<Term>)> {
        let program = self.program;
        let (order, mut uses, unguarded) = self.count_uses(roots);
        let key = identifiers(program, input).filter_map(|column| {
            Some((
                &program.components(input)[column],
                relation.columns.get(&column)?,
            ))
        });
        let (names, key): (Vec<_>, Vec<_>) = key
            .map(|(component, slot)| ((component.name.clone(), component.data_type), slot.column()))
            .unzip();
        let blame = |span: Span| Blame {
            site: Site {
                span,
                key: names.clone(),
            },
            key: key.clone(),
        };

        let mut lowered: HashMap<ExprId, Term> = HashMap::new();
        let mut layers: Vec<Vec<(Expr, PlanColumn)>> = Vec::new();
        let mut may_fail = false;
        for id in order {
            let mut term = match &program[id].kind {
                ExprKind::Column(column) => relation.term(*column)?,
                _ if !program.facts(id).reads_columns => self.folded(id, &blame)?,
                kind => {
                    let operands = kind
                        .operands()
                        .iter()
                        .map(|operand| take(&mut lowered, &mut uses, *operand))
                        .collect::<Result<_>>()?;
                    self.combine(id, operands, &blame)?
                }
            };
            may_fail |= term.may_fail;
            let is_worth_a_column =
                term.depth > DEEPEST_EXPRESSION || (term.depth > 1 && uses[&id] > 1);
            if is_worth_a_column && (!term.may_fail || unguarded.contains(&id)) {
                let slot = PlanColumn {
                    name: self.fresh_name(),
                    repr: term.repr,
                };
                layers.resize_with(layers.len().max(term.layer + 1), Vec::new);
                let hoisted = Term {
                    layer: term.layer + 1,
                    ..slot.term()
                };
                layers[term.layer].push((term.expr, slot));
                term = hoisted;
            }
            if let Some(limit) = self.state.depth_limit.filter(|limit| term.depth > *limit) {
                let message = format!(
                    "over {limit} operations are chained under a condition, which is the limit here"
                );
                let error = Diagnostic::new(codes::PROGRAM_LIMIT, message).at(program.span(input));
                return Err(vtl_udf::external(
                    error.with_help("calculate a part of the chain in a step of its own"),
                ));
            }
            lowered.insert(id, term);
        }
        let terms = roots
            .iter()
            .map(|root| take(&mut lowered, &mut uses, *root))
            .collect::<Result<Vec<_>>>()?;

        let LoweredNode {
            mut plan,
            columns,
            mut is_restricted,
        } = relation;
        if may_fail && is_restricted {
            plan = self.environment.barrier(plan)?;
            is_restricted = false;
        }
        let plan = self.project_layers(plan, &columns, layers, &terms, carried)?;
        let plan = self.below(
            plan,
            terms.iter().map(|term| term.depth - 1).max().unwrap_or(0),
        )?;
        Ok((
            LoweredNode {
                plan,
                columns,
                is_restricted,
            },
            terms,
        ))
    }

    /// Adds a projection for each layer of shared values. Each keeps only the columns that a later
    /// layer, one of the `terms` or `carried` still needs.
    fn project_layers(
        &mut self,
        mut plan: LogicalPlan,
        columns: &BTreeMap<usize, PlanColumn>,
        layers: Vec<Vec<(Expr, PlanColumn)>>,
        terms: &[Term],
        carried: &[usize],
    ) -> Result<LogicalPlan> {
        let mut live: HashSet<String> = carried
            .iter()
            .filter_map(|column| Some(columns.get(column)?.name.clone()))
            .collect();
        let mut live_after = Vec::new();
        for exprs in std::iter::once(terms.iter().map(|term| &term.expr).collect::<Vec<_>>())
            .chain(
                layers
                    .iter()
                    .rev()
                    .map(|layer| layer.iter().map(|column| &column.0).collect()),
            )
            .take(layers.len())
        {
            live.extend(
                exprs
                    .into_iter()
                    .flat_map(Expr::column_refs)
                    .map(|column| column.name.clone()),
            );
            live_after.push(live.clone());
        }
        let mut seen = HashSet::new();
        let mut available: Vec<PlanColumn> = columns
            .values()
            .filter(|slot| !layers.is_empty() && seen.insert(&slot.name))
            .cloned()
            .collect();
        for (layer, live) in layers.into_iter().zip(live_after.into_iter().rev()) {
            available.retain(|slot| live.contains(&slot.name));
            let mut exprs: Vec<Expr> = available.iter().map(PlanColumn::column).collect();
            for (expr, slot) in layer {
                exprs.push(expr);
                available.push(slot);
            }
            plan = projection(
                self.below(plan, DEEPEST_EXPRESSION)?,
                exprs.into_iter().zip(&available),
            )?;
        }
        Ok(plan)
    }

    /// Returns the parts to lower, operands first; the number of uses of each; and the parts that
    /// are evaluated at every point anyway.
    fn count_uses(
        &self,
        roots: &[ExprId],
    ) -> (Vec<ExprId>, HashMap<ExprId, usize>, HashSet<ExprId>) {
        let mut uses: HashMap<ExprId, usize> = HashMap::new();
        roots
            .iter()
            .for_each(|root| *uses.entry(*root).or_default() += 1);
        let mut unguarded: HashSet<ExprId> = roots.iter().copied().collect();
        let mut order = self.program.reachable(roots);
        for &id in order.iter().rev() {
            let kind = &self.program[id].kind;
            if !uses.contains_key(&id) || !self.program.facts(id).reads_columns {
                continue;
            }
            for (position, operand) in kind.operands().iter().enumerate() {
                *uses.entry(*operand).or_default() += 1;
                let is_guarded = position > 0
                    && matches!(
                        kind,
                        ExprKind::Case(_) | ExprKind::Call(Function::Coalesce, _)
                    );
                if matches!(kind, ExprKind::Shared(_)) || (unguarded.contains(&id) && !is_guarded) {
                    unguarded.insert(*operand);
                }
            }
        }
        order.retain(|id| uses.contains_key(id));
        (order, uses, unguarded)
    }

    /// Lowers a constant to a literal. If evaluating it fails, it becomes a call that fails only
    /// where a point reaches it.
    pub(super) fn folded(&mut self, id: ExprId, blame: &dyn Fn(Span) -> Blame) -> Result<Term> {
        if let Some(repr) = self.stand_in(id)? {
            return Ok(Term {
                constant: None,
                ..Term::literal(Value::Null, repr)?
            });
        }
        let constant = self.fold(id)?;
        let vtl = self.program[id].data_type;
        let repr = Repr::of_values(
            constant.as_ref().map_or(&[], std::slice::from_ref),
            vtl,
            self.state.doubles,
        );
        match constant {
            Ok(value) => Term::literal(value, repr),
            Err(cause) => {
                let always = Term::new(lit(true), Repr::widest(ScalarType::Boolean));
                Ok(Term::kernel(
                    Kernel::Fail(cause),
                    vec![always],
                    repr,
                    Some(blame(Span::default())),
                ))
            }
        }
    }

    /// In a dry run, the representation of a constant that depends on data.
    fn stand_in(&mut self, root: ExprId) -> Result<Option<Repr>> {
        let program = self.program;
        if self.environment.is_dry() && !self.state.stand_ins.contains_key(&root) {
            for id in program.reachable(&[root]) {
                let repr = match &program[id].kind {
                    _ if self.state.stand_ins.contains_key(&id) => continue,
                    ExprKind::Fetch(node, Summary::Only) => self.environment.held_as(*node),
                    ExprKind::Fetch(..) => Some(Repr::widest(program[id].data_type)),
                    kind if kind
                        .operands()
                        .iter()
                        .any(|operand| self.state.stand_ins[operand].is_some()) =>
                    {
                        Some(self.combine_constants(id)?.repr)
                    }
                    _ => None,
                };
                self.state.stand_ins.insert(id, repr);
            }
        }
        Ok(self.state.stand_ins.get(&root).cloned().flatten())
    }

    fn combine_constants(&mut self, id: ExprId) -> Result<Term> {
        let operands = self.program[id].kind.operands();
        let operands = operands
            .iter()
            .map(|operand| self.folded(*operand, &Blame::at))
            .collect::<Result<_>>()?;
        self.combine(id, operands, &Blame::at)
    }

    /// Evaluates an expression that reads no column, with the same kernels as any other.
    pub(super) fn fold(&mut self, root: ExprId) -> Result<FoldedValue> {
        let program = self.program;
        let mut pending = vec![root];
        while let Some(&id) = pending.last() {
            let operands = program[id].kind.operands();
            let waiting = pending.len();
            pending.extend(
                operands
                    .iter()
                    .filter(|operand| !self.state.constants.contains_key(operand)),
            );
            if pending.len() > waiting {
                continue;
            }
            pending.pop();
            let constant = match &program[id].kind {
                _ if self.state.constants.contains_key(&id) => continue,
                ExprKind::Literal(value) => Ok(value.clone()),
                ExprKind::Fetch(node, summary) => {
                    summarize(self.environment.fetched(*node), *summary)
                        .map_err(|error| error.at(program.span(*node)))
                }
                _ => evaluate(&self.combine_constants(id)?),
            };
            self.state.constants.insert(id, constant);
        }
        Ok(self.state.constants[&root].clone())
    }

    fn combine(
        &self,
        id: ExprId,
        mut operands: Vec<Term>,
        blame: &dyn Fn(Span) -> Blame,
    ) -> Result<Term> {
        let expr = &self.program[id];
        let doubles = self.state.doubles;
        // A choice has no span of its own, since only converting its values can fail. So the node
        // is blamed.
        let blame_node = || blame(self.span);
        let function = match &expr.kind {
            ExprKind::Call(function, _) => function,
            ExprKind::Case(_) => return case(operands, &blame_node()),
            _ => return Ok(operands.swap_remove(0)),
        };
        let repr = match function {
            _ if expr.data_type == ScalarType::Null && !function.may_fail() => {
                return Term::literal(Value::Null, Repr::widest(ScalarType::Null));
            }
            Function::And => return Ok(Term::test(exactly(operands)?, |[a, b]| a.and(b))),
            Function::Or => return Ok(Term::test(exactly(operands)?, |[a, b]| a.or(b))),
            Function::Xor => return Ok(Term::test(exactly(operands)?, |[a, b]| a.not_eq(b))),
            Function::Not => return Ok(Term::test(exactly(operands)?, |[a]| !a)),
            Function::IsNull => return Ok(Term::test(exactly(operands)?, |[a]| a.is_null())),
            Function::Compare(comparison) => {
                return comparison::compare(*comparison, exactly(operands)?);
            }
            Function::In(members) => return comparison::is_in(members, exactly(operands)?),
            Function::External(name) => {
                let function = self
                    .environment
                    .host_function(name)
                    .ok_or_else(|| internal_datafusion_err!("the host has no function {name}"))?;
                return external::call(&function, operands, expr.data_type, blame(expr.span));
            }
            Function::Coalesce => {
                operands = Term::unified(operands, &blame_node())?;
                if operands[1].may_fail {
                    let [first, second] = exactly(operands)?;
                    let is_null = Term::test([first.clone()], |[first]| first.is_null());
                    return case(vec![is_null, second, first], &blame_node());
                }
                operands[0].repr.clone()
            }
            Function::Cast(mask)
                if !doubles
                    && operands[0].repr.vtl == ScalarType::String
                    && expr.data_type == ScalarType::Number =>
            {
                let read = |text| vtl_model::cast(text, ScalarType::Number, mask.as_deref());
                if let Some(number) = operands[0].constant.as_ref().and_then(read) {
                    let repr =
                        Repr::of_values(std::slice::from_ref(&number), ScalarType::Number, false);
                    return Term::literal(number, repr);
                }
                let kernel = Kernel::TextToDouble(mask.clone());
                let repr = Repr::widest(ScalarType::Number);
                return Ok(Term::kernel(kernel, operands, repr, Some(blame(expr.span))));
            }
            Function::Cast(None)
                if doubles
                    && operands[0].repr.vtl == ScalarType::Integer
                    && expr.data_type == ScalarType::Number
                    && self.keys.contains(&id) =>
            {
                return operands
                    .swap_remove(0)
                    .converted_key(&Repr::widest(ScalarType::Number), &blame(expr.span));
            }
            Function::Lookup(values) => Repr::of_values(values, expr.data_type, doubles),
            Function::Propagate(rule) => {
                let result;
                (operands, result) = self.reduced(
                    &Reduction::Propagate(rule.clone()),
                    operands,
                    expr.data_type,
                )?;
                result
            }
            _ => {
                let reprs: Vec<&Repr> = operands.iter().map(|operand| &operand.repr).collect();
                Repr::of_call(
                    function,
                    &reprs,
                    operands.get(1).and_then(|second| second.constant.as_ref()),
                    expr.data_type,
                    doubles,
                )
            }
        };
        let blame = may_fail(function, &repr).then(|| blame(expr.span));
        Ok(Term::kernel(
            Kernel::Function(function.clone()),
            operands,
            repr,
            blame,
        ))
    }

    /// Converts a reduction's operands, and returns them with the representation of its result.
    /// Every second operand only says whether the one before is present.
    pub(super) fn reduced(
        &self,
        reduction: &Reduction,
        operands: Vec<Term>,
        vtl: ScalarType,
    ) -> Result<(Vec<Term>, Repr)> {
        let values: Vec<&Repr> = operands
            .iter()
            .step_by(2)
            .map(|operand| &operand.repr)
            .collect();
        let (taken, result) = Repr::of_reduction(reduction, &values, vtl, self.state.doubles);
        let convert = |(position, operand): (usize, Term)| {
            if position.is_multiple_of(2) {
                operand.converted(&taken, &Blame::at(self.span))
            } else {
                Ok(operand)
            }
        };
        Ok((
            operands
                .into_iter()
                .enumerate()
                .map(convert)
                .collect::<Result<_>>()?,
            result,
        ))
    }
}

/// Takes a lowered part for one of its uses. The last use moves it, so that a long chain is not
/// copied at each step.
fn take(
    lowered: &mut HashMap<ExprId, Term>,
    uses: &mut HashMap<ExprId, usize>,
    id: ExprId,
) -> Result<Term> {
    let remaining = uses.entry(id).and_modify(|uses| *uses -= 1).or_default();
    let term = if *remaining == 0 {
        lowered.remove(&id)
    } else {
        lowered.get(&id).cloned()
    };
    term.ok_or_else(|| internal_datafusion_err!("an expression is used before it is lowered"))
}

pub(super) fn exactly<const N: usize>(operands: Vec<Term>) -> Result<[Term; N]> {
    operands
        .try_into()
        .map_err(|_| internal_datafusion_err!("a call must have {N} operands"))
}

/// Lowers a choice. `parts` has conditions and results in turn, then the default.
fn case(parts: Vec<Term>, blame: &Blame) -> Result<Term> {
    let last = parts.len() - 1;
    let is_result = |position: usize| position == last || position % 2 == 1;
    let repr = Repr::common(
        &parts
            .iter()
            .enumerate()
            .filter(|(position, _)| is_result(*position))
            .map(|(_, part)| &part.repr)
            .collect::<Vec<_>>(),
    );
    let converted = parts.into_iter().enumerate().map(|(position, part)| {
        if is_result(position) {
            part.converted(&repr, blame)
        } else {
            Ok(part)
        }
    });
    let mut parts = converted.collect::<Result<Vec<Term>>>()?;
    if last / 2 <= MOST_EAGER_BRANCHES && !parts[1..].iter().any(|part| part.may_fail) {
        while parts.len() > 1 {
            let choice = parts.split_off(parts.len() - 3);
            parts.push(Term::kernel(Kernel::Select, choice, repr.clone(), None));
        }
        return Ok(parts.swap_remove(0));
    }
    // DataFusion turns a Boolean CASE without an operand into AND and OR, which do not guard.
    let operand = (repr.arrow == DataType::Boolean).then(|| Box::new(lit(true)));
    Ok(Term::compose(parts, repr, |mut exprs| {
        let otherwise = exprs.pop().map(Box::new);
        let mut exprs = exprs.into_iter().map(Box::new);
        Expr::Case(Case::new(
            operand,
            std::iter::from_fn(|| exprs.next().zip(exprs.next())).collect(),
            otherwise,
        ))
    }))
}

/// Whether a call can fail. Exact arithmetic cannot, if its result is known to fit in 38 digits.
fn may_fail(function: &Function, repr: &Repr) -> bool {
    let is_bounded = matches!(repr.arrow, DataType::Decimal128(precision, _) if precision < MAX_DIGITS)
        && matches!(
            function,
            Function::Add
                | Function::Subtract
                | Function::Multiply
                | Function::Negate
                | Function::Abs
                | Function::Mod
                | Function::Cast(None)
        );
    function.may_fail() && !is_bounded
}

fn evaluate(term: &Term) -> FoldedValue {
    let value = || {
        let point = RecordBatch::try_new_with_options(
            Arc::new(Schema::empty()),
            vec![],
            &RecordBatchOptions::new().with_row_count(Some(1)),
        )?;
        let array = vtl_udf::compile(&term.expr, &DFSchema::empty())?
            .evaluate(&point)?
            .into_array(1)?;
        Ok(vtl_arrow::value_at(&array, 0, term.repr.vtl))
    };
    value().map_err(|error| vtl_udf::as_diagnostic(&error))
}

fn summarize(values: &[Value], summary: Summary) -> FoldedValue {
    let moments = || values.iter().filter_map(Moment::of);
    let value = match summary {
        Summary::Only => values.first().cloned(),
        Summary::Frequency => {
            common_frequency(values)?.map(|frequency| Value::Duration(frequency.letter().into()))
        }
        Summary::Span => moments()
            .map(Moment::start)
            .min()
            .zip(moments().map(Moment::end).max())
            .map(|(start, end)| Value::Time(Interval::new(start, end))),
    };
    Ok(value.unwrap_or(Value::Null))
}
