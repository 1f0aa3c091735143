//! Keeps an operand of `if` or `case` from failing at points that do not reach it.
//!
//! The operand's last calculations are still expressions, which the conditional evaluates only
//! where they are chosen. But calculations under a filter, an aggregate or a window are already in
//! nodes. Such a node is built again, on the reached points only.

use std::collections::{HashMap, HashSet};

use vtl_model::{Function, Role, ScalarType, Span, Structure};

use crate::analyzer::Analyzer;
use crate::expression::with_stack;
use crate::ir::{ExprId, ExprKind, Join, JoinKind, JoinSide, NodeId, Op, TypedProgram};
use crate::scope::Operand;
use crate::table::{Field, LazyTable};

/// For each identifier of the reached points, the column of a node that has it.
pub(crate) type Trace = Vec<Option<usize>>;

impl Analyzer<'_> {
    /// Changes an operand so that it is right at the points that `reached` gives, and fails at no
    /// other.
    pub(super) fn guard(
        &mut self,
        operand: &mut Operand,
        span: Span,
        reached: impl FnOnce(&mut Self) -> LazyTable,
    ) {
        if !self.needs_guard(operand) {
            return;
        }
        let reached = reached(self);
        let mut guard = Guard {
            analyzer: self,
            reached,
            span,
            done: HashMap::new(),
        };
        match operand {
            Operand::Scalar(value) => guard.fetches(vec![value]),
            Operand::Dataset(table) => guard.table(table),
            Operand::Set(_) | Operand::Omitted => {}
        }
    }

    /// Restricts a node to the points whose traced identifiers match a reached point. The new node
    /// fails at no other point.
    pub(crate) fn only_reached(
        &mut self,
        node: NodeId,
        reached: &LazyTable,
        trace: &Trace,
        span: Span,
    ) -> NodeId {
        let mut guard = Guard {
            analyzer: self,
            reached: reached.clone(),
            span,
            done: HashMap::new(),
        };
        let guarded = guard.node(node, trace);
        guard.confined(guarded, trace)
    }

    fn needs_guard(&self, operand: &Operand) -> bool {
        let mut pending = match operand {
            Operand::Scalar(value) => self.own_fetches(&[*value]),
            Operand::Dataset(table) if can_refuse(self.program, &table.key()) => return true,
            Operand::Dataset(table) => {
                let values: Vec<ExprId> = table.fields.iter().map(|field| field.value).collect();
                [vec![table.node], self.own_fetches(&values)].concat()
            }
            Operand::Set(_) | Operand::Omitted => vec![],
        };
        let mut seen = HashSet::new();
        while let Some(node) = pending.pop() {
            if seen.insert(node) && !self.stands_alone(node) {
                let op = &self.program[node].op;
                if can_refuse(self.program, &op.expressions()) {
                    return true;
                }
                pending.extend(op.inputs().into_iter().chain(self.program.fetches(node)));
            }
        }
        false
    }

    /// The nodes that expressions fetch from. It does not look into earlier scalar results, since a
    /// chain of those would be walked once for each link.
    pub(crate) fn own_fetches(&self, roots: &[ExprId]) -> Vec<NodeId> {
        let mut pending = roots.to_vec();
        let mut seen = HashSet::new();
        let mut fetched = Vec::new();
        while let Some(expr) = pending.pop() {
            match &self.program[expr].kind {
                _ if self.assigned_scalars.contains(&expr) || !seen.insert(expr) => {}
                ExprKind::Fetch(node, _) => fetched.push(*node),
                kind => pending.extend(kind.operands()),
            }
        }
        fetched
    }

    /// Whether a node must be left unguarded. Another statement's result is not part of a branch,
    /// and a routine must see its whole operands.
    fn stands_alone(&self, node: NodeId) -> bool {
        self.assigned.contains(&node) || matches!(self.program[node].op, Op::Eval { .. })
    }
}

struct Guard<'g, 'a> {
    analyzer: &'g mut Analyzer<'a>,
    /// The points that reach the operand. Only their identifiers matter.
    reached: LazyTable,
    span: Span,
    done: HashMap<(NodeId, Trace), NodeId>,
}

impl Guard<'_, '_> {
    fn table(&mut self, table: &mut LazyTable) {
        let column = |wanted: &Field| {
            let own = table
                .named(Role::Identifier, wanted.name())
                .filter(|own| own.data_type() == wanted.data_type());
            self.analyzer.program.as_column(own?.value)
        };
        let trace: Trace = self.reached.identifiers().map(column).collect();
        table.node = self.node(table.node, &trace);
        if can_refuse(self.analyzer.program, &table.key()) {
            table.node = self.confined(table.node, &trace);
        }
        self.fetches(
            table
                .fields
                .iter_mut()
                .map(|field| &mut field.value)
                .collect(),
        );
    }

    /// Guards the nodes that values fetch scalars from. Such a node keeps all its points, or none
    /// if no point is reached.
    fn fetches(&mut self, values: Vec<&mut ExprId>) {
        let roots: Vec<ExprId> = values.iter().map(|value| **value).collect();
        let fetched = self.analyzer.program.fetched_by(&roots);
        let untraced = vec![None; self.reached.key().len()];
        let guarded: HashMap<NodeId, NodeId> = fetched
            .into_iter()
            .map(|node| (node, self.node(node, &untraced)))
            .collect();
        let replaced =
            self.analyzer
                .program
                .substitute(&roots, |program, leaf| match program[leaf].kind {
                    ExprKind::Fetch(node, summary) => program.expr(
                        ExprKind::Fetch(guarded[&node], summary),
                        program[leaf].data_type,
                        Span::default(),
                    ),
                    _ => leaf,
                });
        values
            .into_iter()
            .zip(replaced)
            .for_each(|(value, new)| *value = new);
    }

    /// Rebuilds a node with the same components. It has the same points wherever the traced
    /// identifiers match a reached point.
    fn node(&mut self, node: NodeId, trace: &Trace) -> NodeId {
        if self.analyzer.stands_alone(node) {
            return node;
        }
        if let Some(done) = self.done.get(&(node, trace.clone())) {
            return *done;
        }
        let mut own = self.analyzer.program[node].clone();
        let refuses = can_refuse(self.analyzer.program, &own.op.expressions());
        let (inputs, expressions) = own.op.parts_mut();
        for (position, input) in inputs.into_iter().enumerate() {
            let source = |column: &Option<usize>| {
                source_of(self.analyzer.program, node, position, (*column)?)
            };
            let trace: Trace = trace.iter().map(source).collect();
            *input = with_stack(|| self.node(*input, &trace));
            if refuses {
                *input = self.confined(*input, &trace);
            }
        }
        with_stack(|| self.fetches(expressions));
        let guarded =
            self.analyzer
                .program
                .node(own.op, own.structure, self.analyzer.program.span(node));
        self.done.insert((node, trace.clone()), guarded);
        guarded
    }

    /// Keeps only the points of a node whose traced identifiers match a reached point.
    fn confined(&mut self, node: NodeId, trace: &Trace) -> NodeId {
        let Self {
            analyzer,
            reached,
            span,
            ..
        } = self;
        let columns = analyzer.program.columns(node);
        let traced = reached
            .identifiers()
            .zip(trace)
            .filter_map(|(field, at)| Some((field.clone(), columns[(*at)?])));
        let (fields, keys): (Vec<Field>, Vec<ExprId>) = traced.unzip();
        let wanted = analyzer.distinct(reached.node, fields, *span);
        let sides = [
            JoinSide {
                input: node,
                keys,
                unique: false,
            },
            JoinSide {
                input: wanted.node,
                keys: wanted.key(),
                unique: true,
            },
        ];
        let input = analyzer.program.join(
            Join {
                kind: JoinKind::Inner,
                sides,
            },
            *span,
        );
        let structure = Structure::clone(&analyzer.program[node].structure);
        analyzer
            .program
            .node(Op::Map { input, columns }, structure, *span)
    }
}

/// Maps a node's column to the column of one of its inputs, if filtering that input by it leaves
/// the node's other points unchanged.
pub(crate) fn source_of(
    program: &TypedProgram,
    node: NodeId,
    input: usize,
    column: usize,
) -> Option<usize> {
    let plain = |exprs: &[ExprId], position: usize| program.as_column(*exprs.get(position)?);
    let position = |exprs: &[ExprId], column| {
        exprs
            .iter()
            .position(|expr| program.as_column(*expr) == Some(column))
    };
    match &program[node].op {
        Op::Filter { .. } | Op::Concat(_) => Some(column),
        Op::Map { columns: kept, .. } | Op::Aggregate { keys: kept, .. } => plain(kept, column),
        Op::Window { partition, .. } => position(partition, column).map(|_| column),
        Op::Unpivot { input, .. } => (column < program.components(*input).len()).then_some(column),
        Op::Join(Join { kind, sides }) => {
            let offset = program.components(sides[0].input).len();
            let (side, column) = if column < offset {
                (0, column)
            } else {
                (1, column - offset)
            };
            match (kind, side) {
                (JoinKind::Full, _) | (JoinKind::Left, 1) => None,
                _ if side == input => Some(column),
                _ => plain(&sides[input].keys, position(&sides[side].keys, column)?),
            }
        }
        Op::Scan(_) | Op::Unit | Op::Eval { .. } => None,
    }
}

/// Whether some part of the expressions refuses certain operands, as a division does. Overflow does
/// not count, since it is too rare to be worth a join.
pub(crate) fn can_refuse(program: &TypedProgram, roots: &[ExprId]) -> bool {
    use Function::{
        Abs, Add, Cast, Ceil, Divide, Floor, Mod, Multiply, Negate, Propagate, Round, Subtract,
        TimeShift, Trunc,
    };
    let refuses = |id: ExprId| {
        let ExprKind::Call(function, operands) = &program[id].kind else {
            return false;
        };
        match function {
            Add | Subtract | Multiply | Negate | Abs | Mod | Round | Trunc | Ceil | Floor => false,
            TimeShift | Propagate(_) => false,
            Divide => program
                .as_literal(operands[1])
                .is_none_or(|divisor| divisor.as_f64() == Some(0.0)),
            Cast(None) => {
                let from = program[operands[0]].data_type;
                !from.is_numeric() && from != ScalarType::Boolean
            }
            _ => function.may_fail(),
        }
    };
    roots.iter().any(|root| program.facts(*root).may_fail)
        && program.reachable(roots).into_iter().any(refuses)
}
