//! Decides whether a script makes up for a lost flag, by calculating one or joining it back on.

use vtl_model::{Function, Span};
use vtl_parser::ast::{Clause, Expr, ExprKind, StepKind};

use super::{Cause, FLAG_NAMES, LostFlag, is_flag};
use crate::analyzer::Analyzer;
use crate::ir::{self, ExprId, NodeId, Op, TypedProgram};
use crate::scope::{Operand, Scope};
use crate::table::{Field, LazyTable};

impl Analyzer<'_> {
    /// Forgets the losses that an expression restores. The first `first` pending losses arose
    /// before the expression began.
    pub(crate) fn forget_restored_losses(
        &mut self,
        expr: &Expr,
        outcome: &Operand,
        mut first: usize,
        scope: &Scope,
    ) {
        let Operand::Dataset(table) = outcome else {
            return;
        };
        let clauses: Vec<(&Clause, Span)> = match &expr.kind {
            _ if self.losses.pending.is_empty() => return,
            ExprKind::Join(join) => join
                .clauses
                .iter()
                .map(|(clause, span)| (clause, *span))
                .collect(),
            ExprKind::Postfix { operand, steps } => {
                // An operator's argument was analyzed before its body.
                if matches!(&operand.kind, ExprKind::Name(name) if scope.binding(name).is_some()) {
                    first = 0;
                }
                steps
                    .iter()
                    .filter_map(|step| match &step.kind {
                        StepKind::Clause(clause) => Some((clause, step.span)),
                        _ => None,
                    })
                    .collect()
            }
            _ => return,
        };
        let flags: Vec<&Field> = table
            .fields
            .iter()
            .filter(|field| is_flag(&field.component))
            .collect();
        let own = self
            .losses
            .pending
            .split_off(first.min(self.losses.pending.len()));
        let last_making = clauses
            .iter()
            .rposition(|(clause, _)| flags.iter().any(|flag| makes(clause, flag.name())));
        if let Some(position) = last_making {
            // A flag that is calculated settles nothing that the clauses after it do.
            let later = &clauses[position + 1..];
            let is_later = |loss: &LostFlag| {
                later
                    .iter()
                    .any(|(_, span)| span.to(loss.span) == *span && span.script == loss.span.script)
            };
            self.losses.pending.extend(own.into_iter().filter(is_later));
            return;
        }
        let is_join = matches!(expr.kind, ExprKind::Join(_));
        let is_restored = |loss: &LostFlag| {
            flags
                .iter()
                .any(|flag| loss.is_restored_by(self.program, table, flag))
        };
        let remaining: Vec<LostFlag> = own
            .into_iter()
            .filter(|loss| !(is_join && is_restored(loss)))
            .collect();
        self.losses.pending.extend(remaining);
    }
}

/// Whether a clause calculates the component, or gives its name to a component that was not a flag.
fn makes(clause: &Clause, component: &str) -> bool {
    match clause {
        Clause::Calc(calculations) | Clause::Aggr(calculations, _) => calculations
            .iter()
            .any(|calculation| calculation.target.name.text.eq_ignore_ascii_case(component)),
        Clause::Rename(pairs) => pairs.iter().any(|(from, to)| {
            let was_flag = FLAG_NAMES
                .iter()
                .any(|flag| flag.eq_ignore_ascii_case(&from.name.text));
            !was_flag && to.name.text.eq_ignore_ascii_case(component)
        }),
        _ => false,
    }
}

impl LostFlag {
    /// Whether a flag of a joined table is the lost one, with none of its points filtered out
    /// before the join.
    fn is_restored_by(&self, program: &TypedProgram, table: &LazyTable, flag: &Field) -> bool {
        let origins = copied_from(program, self.node, self.value);
        let mut is_filtered = false;
        for origin in copied_from(program, table.node, flag.value) {
            if origins.contains(&origin) {
                return !is_filtered
                    && !self.may_be_mixed_in(program, table.node)
                    && !is_shifted_between(program, origin.0, table.node);
            }
            match program[origin.0].op {
                Op::Filter { .. } => is_filtered = true,
                Op::Join(_) => is_filtered = false,
                _ => {}
            }
        }
        false
    }

    /// Whether figures of several points may have been combined between the loss and this node.
    fn may_be_mixed_in(&self, program: &TypedProgram, node: NodeId) -> bool {
        let mixes =
            |later: NodeId| matches!(program[later].op, Op::Aggregate { .. } | Op::Window { .. });
        self.cause == Cause::Mixing
            || program
                .upstream(&[node])
                .into_iter()
                .any(|own| own > self.node && mixes(own))
    }
}

/// Whether `timeshift` may have moved figures away from their flags between two nodes.
fn is_shifted_between(program: &TypedProgram, earlier: NodeId, later: NodeId) -> bool {
    let nodes = program.upstream(&[later]);
    let expressions: Vec<ExprId> = nodes
        .into_iter()
        .filter(|node| *node > earlier)
        .flat_map(|node| program[node].op.expressions())
        .collect();
    program.reachable(&expressions).into_iter().any(|part| {
        matches!(
            program[part].kind,
            ir::ExprKind::Call(Function::TimeShift, _)
        )
    })
}

/// Traces a column back through the nodes that only copy it, starting with the column itself.
fn copied_from(program: &TypedProgram, node: NodeId, value: ExprId) -> Vec<(NodeId, usize)> {
    let earlier = |&(node, column): &(NodeId, usize)| match &program[node].op {
        Op::Map { input, columns } => Some((*input, program.as_column(columns[column])?)),
        Op::Filter { input, .. } | Op::Window { input, .. } | Op::Unpivot { input, .. } => {
            (column < program.components(*input).len()).then_some((*input, column))
        }
        Op::Join(join) => {
            let [left, right] = join.sides.each_ref().map(|side| side.input);
            Some(
                column
                    .checked_sub(program.components(left).len())
                    .map_or((left, column), |column| (right, column)),
            )
        }
        _ => None,
    };
    std::iter::successors(
        program.as_column(value).map(|column| (node, column)),
        earlier,
    )
    .collect()
}
