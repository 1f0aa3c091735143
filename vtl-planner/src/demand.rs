//! Works out what a node's users need of it, so that columns, partitions and row groups can be left
//! unread.

use std::collections::{BTreeSet, HashMap};

use vtl_analyzer::ir::{ExprId, ExprKind, Join, JoinKind, NodeId, Op, TypedProgram};
use vtl_model::operators::Comparison;
use vtl_model::time::{Date, Day, Period};
use vtl_model::{Condition, Function, ScalarType, Span, Value, WindowFunction};

use crate::time_bounds::{self, Bounds};

/// Conditions only prune, so large ones may be dropped.
const LARGEST_CONDITION: usize = 4096;
const DEEPEST_CONDITION: usize = 100;

/// The columns and the points that are needed of a node.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Demand {
    pub columns: BTreeSet<usize>,
    /// Points that fail one of these are not wanted.
    pub conditions: Vec<Condition>,
    /// Whether an expression that can fail still sees the unwanted points. If so, each of those
    /// must be either right or absent, which rules out pruning only some points of a group.
    checks_unwanted: bool,
}

/// Gives, for bounds on a column of a node, a condition that then holds for its input.
type Mover<'m> = dyn Fn(usize, Bounds) -> Option<Condition> + 'm;

/// One call of a window.
pub(crate) struct NeededCall<'p> {
    pub function: &'p WindowFunction,
    /// Its place in the script, unless that is the node's.
    pub span: Option<Span>,
    pub arguments: &'p [ExprId],
    /// The first column that it adds.
    pub column: usize,
}

/// The demand on every node upstream of the roots, from all its users together.
pub fn demands(program: &TypedProgram, roots: Vec<(NodeId, Demand)>) -> HashMap<NodeId, Demand> {
    let nodes = program.upstream(&roots.iter().map(|(root, _)| *root).collect::<Vec<_>>());
    let mut asked: HashMap<NodeId, Vec<Demand>> = HashMap::new();
    roots
        .into_iter()
        .for_each(|(root, demand)| asked.entry(root).or_default().push(demand));
    let mut demands = HashMap::new();
    for node in nodes.into_iter().rev() {
        let demand = Demand::union(asked.remove(&node).unwrap_or_default());
        let fetched = program
            .fetches(node)
            .into_iter()
            .map(|fetched| (fetched, Demand::all(program, fetched)));
        for (input, demand) in program[node]
            .op
            .inputs()
            .into_iter()
            .zip(demand.on_inputs(program, node))
            .chain(fetched)
        {
            asked.entry(input).or_default().push(demand);
        }
        demands.insert(node, demand);
    }
    demands
}

impl Demand {
    /// A demand for columns. The caller must itself drop the points that fail a condition, since
    /// they may come out wrong.
    pub fn new(columns: impl IntoIterator<Item = usize>, mut conditions: Vec<Condition>) -> Self {
        conditions.retain(|condition| size(condition) <= LARGEST_CONDITION);
        Self {
            columns: columns.into_iter().collect(),
            conditions,
            checks_unwanted: false,
        }
    }

    pub fn all(program: &TypedProgram, node: NodeId) -> Self {
        Self::new(0..program.components(node).len(), vec![])
    }

    fn union(mut demands: Vec<Self>) -> Self {
        demands.dedup();
        if demands.len() <= 1 {
            return demands.pop().unwrap_or_default();
        }
        let columns = demands
            .iter()
            .flat_map(|demand| &demand.columns)
            .copied()
            .collect();
        let prunes = demands.iter().all(|demand| !demand.conditions.is_empty());
        let checks_unwanted = demands.iter().any(|demand| demand.checks_unwanted);
        let any = Condition::AnyOf(
            demands
                .into_iter()
                .map(|demand| Condition::AllOf(demand.conditions))
                .collect(),
        );
        let mut conditions = Vec::new();
        if prunes && size(&any) <= LARGEST_CONDITION {
            conditions.push(any);
        }
        Self {
            columns,
            conditions,
            checks_unwanted,
        }
    }

    /// What the node needs of each of its inputs to meet this demand.
    pub fn on_inputs(&self, program: &TypedProgram, node: NodeId) -> Vec<Self> {
        let through = |expr: Option<&ExprId>, bounds: Bounds| {
            time_bounds::on_column(program, *expr?, vec![bounds])
        };
        let wanted = || self.columns.iter().copied();
        let width = |input: &NodeId| program.components(*input).len();
        match &program[node].op {
            Op::Scan(_) | Op::Unit => vec![],
            Op::Map { input, columns } => {
                let exprs: Vec<ExprId> = wanted().map(|column| columns[column]).collect();
                vec![self.on_input(
                    program,
                    *input,
                    &mut std::iter::empty(),
                    &exprs,
                    &|column, bounds| through(columns.get(column), bounds),
                )]
            }
            Op::Filter { input, condition } => {
                let mut demand =
                    self.on_input(program, *input, &mut wanted(), &[*condition], &same);
                demand.conditions.extend(
                    implied(program, *condition, DEEPEST_CONDITION)
                        .filter(|condition| size(condition) <= LARGEST_CONDITION),
                );
                demand.checks_unwanted |= refuses_values(program, &[*condition]);
                vec![demand]
            }
            Op::Join(join) => self.on_sides(program, join),
            Op::Aggregate { input, keys, calls } => {
                let operands = wanted()
                    .filter_map(|column| calls.get(column.checked_sub(keys.len())?))
                    .flat_map(|call| &call.1);
                let exprs: Vec<ExprId> = keys.iter().chain(operands).copied().collect();
                let mover = |column: usize, bounds| {
                    through(keys.get(column), bounds)
                        .filter(|_| self.may_thin_groups(program, node, column))
                };
                vec![self.on_input(program, *input, &mut std::iter::empty(), &exprs, &mover)]
            }
            Op::Window { .. } if self.skips(program, node) => {
                vec![
                    self.clone()
                        .within(program[node].op.inputs().first().map_or(0, width)),
                ]
            }
            Op::Window {
                input,
                partition,
                function,
                arguments,
            } => {
                let mover = |column: usize, bounds| {
                    same(column, bounds).filter(|_| self.may_thin_groups(program, node, column))
                };
                let mut passed = wanted().filter(|column| *column < width(input));
                let calls = self.window_calls(function, arguments, width(input));
                let arguments = calls.iter().flat_map(|call| call.arguments);
                let exprs: Vec<ExprId> = partition.iter().chain(arguments).copied().collect();
                vec![self.on_input(program, *input, &mut passed, &exprs, &mover)]
            }
            Op::Unpivot { input, values, .. } => {
                let position = |column: usize| Some(column).filter(|column| *column < width(input));
                vec![self.on_input(
                    program,
                    *input,
                    &mut wanted().filter_map(position),
                    values,
                    &|column, bounds| same(position(column)?, bounds),
                )]
            }
            Op::Concat(inputs) => vec![self.clone(); inputs.len()],
            Op::Eval { operands, .. } => operands
                .iter()
                .map(|(_, operand)| Self::all(program, *operand))
                .collect(),
        }
    }

    /// Whether the input of a grouping or a window may be pruned by a condition on this column.
    /// Unwanted groups may then lack some of their points.
    fn may_thin_groups(&self, program: &TypedProgram, node: NodeId, column: usize) -> bool {
        let is_key = match &program[node].op {
            Op::Aggregate { keys, .. } => column < keys.len(),
            Op::Window { partition, .. } if !self.skips(program, node) => partition
                .iter()
                .any(|key| program.as_column(*key) == Some(column)),
            _ => false,
        };
        is_key
            && (!self.checks_unwanted
                || program.components(node)[column].data_type == ScalarType::TimePeriod)
    }

    /// The conditions on periods that the node's plan must apply to its own points. Its other groups
    /// may be incomplete, and an expression that can fail would see them.
    pub(crate) fn complete_groups(&self, program: &TypedProgram, node: NodeId) -> Vec<Condition> {
        let mover = |column: usize, bounds| {
            same(column, bounds)
                .filter(|_| self.checks_unwanted && self.may_thin_groups(program, node, column))
        };
        self.moved(&mover)
    }

    fn moved(&self, mover: &Mover) -> Vec<Condition> {
        let conditions = self.conditions.iter();
        conditions
            .filter_map(|condition| moved(condition, mover))
            .collect()
    }

    /// What a join needs of each of its sides.
    fn on_sides(&self, program: &TypedProgram, join: &Join) -> Vec<Self> {
        let offset = program.components(join.sides[0].input).len();
        let split = |column: usize| {
            if column < offset {
                (0, column)
            } else {
                (1, column - offset)
            }
        };
        let on_side = |side: usize| {
            let mover = |column: usize, bounds: Bounds| match (split(column), join.kind) {
                (_, JoinKind::Full) | ((1, _), JoinKind::Left) => None,
                ((own, column), _) if own == side => same(column, bounds),
                (_, JoinKind::Left) if self.checks_unwanted => None,
                ((other, column), _) => {
                    let mut keys = join.sides[other].keys.iter().zip(&join.sides[side].keys);
                    keys.find_map(|(theirs, own)| {
                        let ranges = time_bounds::of_expression(program, *theirs, column, &bounds)?;
                        time_bounds::on_column(program, *own, ranges)
                    })
                }
            };
            let mut passed = self
                .columns
                .iter()
                .copied()
                .map(split)
                .filter(|(own, _)| *own == side)
                .map(|(_, column)| column);
            self.on_input(
                program,
                join.sides[side].input,
                &mut passed,
                &join.sides[side].keys,
                &mover,
            )
        };
        vec![on_side(0), on_side(1)]
    }

    /// The demand on an input of which a node passes some columns on, and evaluates `exprs`.
    fn on_input(
        &self,
        program: &TypedProgram,
        input: NodeId,
        passed: &mut dyn Iterator<Item = usize>,
        exprs: &[ExprId],
        mover: &Mover,
    ) -> Self {
        let mut columns: BTreeSet<usize> = program
            .reachable(exprs)
            .into_iter()
            .filter_map(|id| program.as_column(id))
            .chain(passed)
            .collect();
        if exprs.iter().any(|expr| program.facts(*expr).may_fail) {
            columns.extend(identifiers(program, input));
        }
        let mut conditions = self.moved(mover);
        conditions.retain(|condition| size(condition) <= LARGEST_CONDITION);
        conditions.truncate(DEEPEST_CONDITION);
        let checks_unwanted =
            !conditions.is_empty() && (self.checks_unwanted || refuses_values(program, exprs));
        Self {
            columns,
            conditions,
            checks_unwanted,
        }
    }

    /// Those calls of a window whose values are needed. Its input has `width` columns.
    pub(crate) fn window_calls<'p>(
        &self,
        function: &'p WindowFunction,
        arguments: &'p [ExprId],
        width: usize,
    ) -> Vec<NeededCall<'p>> {
        let calls = function.calls(arguments).into_iter().zip(width..);
        calls
            .filter(|(_, column)| function.expands() || self.columns.contains(column))
            .map(|((function, span, arguments), column)| NeededCall {
                function,
                span,
                arguments,
                column,
            })
            .collect()
    }

    /// Whether the node is a window whose value nobody needs.
    pub fn skips(&self, program: &TypedProgram, node: NodeId) -> bool {
        matches!(&program[node].op, Op::Window { input, function, .. }
            if !function.expands() && self.columns.iter().all(|column| *column < program.components(*input).len()))
    }

    fn within(self, width: usize) -> Self {
        let mover = |column: usize, bounds| same(column, bounds).filter(|_| column < width);
        Self {
            conditions: self.moved(&mover),
            ..self
        }
    }
}

pub(crate) fn identifiers(program: &TypedProgram, node: NodeId) -> impl Iterator<Item = usize> {
    program
        .components(node)
        .iter()
        .enumerate()
        .filter(|(_, component)| component.is_identifier())
        .map(|(position, _)| position)
}

/// Whether one of the expressions refuses certain operands, as a division does. Overflow does not
/// count.
fn refuses_values(program: &TypedProgram, exprs: &[ExprId]) -> bool {
    use Function::{Abs, Add, Mod, Multiply, Negate, Subtract, TimeShift};
    let refuses = |id: ExprId| match &program[id].kind {
        ExprKind::Call(Add | Subtract | Multiply | Negate | Abs | Mod, _) => false,
        ExprKind::Call(TimeShift, _) if program[id].data_type == ScalarType::TimePeriod => false,
        ExprKind::Call(function, _) => function.may_fail() && program.facts(id).reads_columns,
        _ => false,
    };
    exprs.iter().any(|expr| program.facts(*expr).may_fail)
        && program.reachable(exprs).into_iter().any(refuses)
}

fn size(condition: &Condition) -> usize {
    match condition {
        Condition::Range { .. } => 1,
        Condition::AnyOf(parts) | Condition::AllOf(parts) => {
            1 + parts.iter().map(size).sum::<usize>()
        }
    }
}

fn same(column: usize, (min, max): Bounds) -> Option<Condition> {
    Some(Condition::Range { column, min, max })
}

/// Moves a condition to other columns, and leaves out the parts that cannot be moved.
fn moved(condition: &Condition, mover: &Mover) -> Option<Condition> {
    match condition {
        Condition::Range { column, min, max } => mover(*column, (min.clone(), max.clone())),
        Condition::AnyOf(parts) => parts
            .iter()
            .map(|part| moved(part, mover))
            .collect::<Option<_>>()
            .map(Condition::AnyOf),
        Condition::AllOf(parts) => {
            all_of(parts.iter().filter_map(|part| moved(part, mover)).collect())
        }
    }
}

fn all_of(parts: Vec<Condition>) -> Option<Condition> {
    (!parts.is_empty()).then_some(Condition::AllOf(parts))
}

/// Bounds that hold wherever a predicate is true.
fn implied(program: &TypedProgram, predicate: ExprId, depth: usize) -> Option<Condition> {
    let (ExprKind::Call(function, operands), Some(depth)) =
        (&program[predicate].kind, depth.checked_sub(1))
    else {
        return None;
    };
    if program.facts(predicate).size as usize > LARGEST_CONDITION {
        return None;
    }
    let parts = operands
        .iter()
        .map(|operand| implied(program, *operand, depth));
    let of_operand = |side: usize, comparison, literal: &Value| {
        let through =
            |_: usize, bounds| time_bounds::on_column(program, operands[side], vec![bounds]);
        moved(&range(0, comparison, literal)?, &through)
    };
    match function {
        Function::And | Function::KeepIf => all_of(parts.flatten().collect()),
        Function::Or => parts.collect::<Option<_>>().map(Condition::AnyOf),
        Function::In(members) if !members.is_empty() => members
            .iter()
            .map(|member| of_operand(0, Comparison::Equal, member))
            .collect::<Option<_>>()
            .map(Condition::AnyOf),
        Function::Compare(comparison) => [(0, *comparison), (1, comparison.flipped())]
            .into_iter()
            .find_map(|(side, comparison)| {
                let literal = program.as_literal(operands[1 - side])?;
                let (comparison, literal) = match program[operands[side]].data_type {
                    ScalarType::Integer | ScalarType::Date => inclusive(comparison, literal),
                    _ => (comparison, literal.clone()),
                };
                of_operand(side, comparison, &literal)
            }),
        _ => None,
    }
}

/// For a column of Integers or Dates, the same comparison with the nearest value that satisfies it.
/// Bounds include their ends, so they would otherwise keep the partition of the literal itself.
fn inclusive(comparison: Comparison, literal: &Value) -> (Comparison, Value) {
    let (or_equal, step) = match comparison {
        Comparison::Less => (Comparison::LessOrEqual, -1),
        Comparison::Greater => (Comparison::GreaterOrEqual, 1),
        _ => (comparison, 0),
    };
    match literal {
        Value::Integer(number) => (or_equal, Value::Integer(number.saturating_add(step))),
        Value::Date(date) => (or_equal, Value::Date(Date(date.0 + step))),
        _ => (comparison, literal.clone()),
    }
}

/// Bounds that hold wherever a column compares so with a literal.
pub fn range(column: usize, comparison: Comparison, literal: &Value) -> Option<Condition> {
    let (least, greatest) = match literal {
        Value::Period(period) if comparison != Comparison::Equal => {
            // A lesser period ends before this one starts, and a greater one starts after its end.
            let (first, last) = match comparison {
                Comparison::Less | Comparison::Greater => {
                    (Day(period.end().0 + 1), Day(period.start().0 - 1))
                }
                _ => (period.start(), period.end()),
            };
            let (least, greatest) = Period::starting_within(first, last);
            (Value::Period(least), Value::Period(greatest))
        }
        // The column may hold doubles, which compare with a tolerance.
        _ if literal.data_type().is_numeric() => {
            let (least, greatest) = vtl_udf::equal_range(literal.as_f64()?);
            (Value::Double(least), Value::Double(greatest))
        }
        _ if matches!(
            literal.data_type(),
            ScalarType::Null | ScalarType::Time | ScalarType::Duration
        ) =>
        {
            return None;
        }
        _ => (literal.clone(), literal.clone()),
    };
    let (min, max) = match comparison {
        Comparison::Equal => (Some(least), Some(greatest)),
        Comparison::Less | Comparison::LessOrEqual => (None, Some(greatest)),
        Comparison::Greater | Comparison::GreaterOrEqual => (Some(least), None),
        Comparison::NotEqual => return None,
    };
    Some(Condition::Range { column, min, max })
}
