//! The parts of a `check`'s condition whose values explain its outcome.

use vtl_model::{Function, Role, Span};
use vtl_parser::ast::{self, BinaryOperator, UnaryOperator};

use crate::analyzer::Analyzer;
use crate::ir::{ExprId, ExprKind, NodeId, Op, TypedProgram};
use crate::scope::Scope;
use crate::table::{Field, LazyTable};

/// Past this many, a reader is better served by the sides of the comparison alone.
const MOST_TERMS: usize = 24;

impl<'a> Analyzer<'a> {
    /// Returns the syntax of a condition. If the condition only names a result, this returns that
    /// result's expression, and changes the table to calculate it again, so that its terms can be
    /// found.
    pub(crate) fn expand_result_name(
        &mut self,
        written: &'a ast::Expr,
        table: &mut LazyTable,
        scope: &Scope,
    ) -> &'a ast::Expr {
        let (ast::ExprKind::Name(name), Op::Map { input, columns }) =
            (&written.kind, self.program[table.node].op.clone())
        else {
            return written;
        };
        let Some(assigned) = self
            .assigned_expression(name)
            .filter(|_| scope.binding(name).is_none())
        else {
            return written;
        };
        let values: Vec<ExprId> = table.fields.iter().map(|field| field.value).collect();
        let values = self.program.substitute(&values, |program, leaf| {
            program.as_column(leaf).map_or(leaf, |at| columns[at])
        });
        table
            .fields
            .iter_mut()
            .zip(values)
            .for_each(|(field, value)| field.value = value);
        table.node = input;
        assigned
    }

    /// The terms of a condition as values over the node, each with its place in the script. If the
    /// syntax cannot be matched with the expression, they are the components that the condition
    /// reads.
    pub(crate) fn terms(
        &self,
        written: &ast::Expr,
        node: NodeId,
        outcome: ExprId,
    ) -> Vec<(Field, Option<Span>)> {
        let program = &*self.program;
        let mut finder = TermFinder {
            program,
            terms: Vec::new(),
        };
        finder.condition(written, outcome, false);
        let mut terms = finder.terms;
        terms.retain(|term| term.value != outcome && program.facts(term.value).reads_columns);
        if terms.len() > MOST_TERMS {
            terms.retain(|term| term.is_side);
        }
        let mut seen = std::collections::HashSet::new();
        terms.retain(|term| seen.insert(term.value));
        if !terms.is_empty() {
            let with_text =
                |term: &ConditionTerm| (self.field("", Role::Measure, term.value), Some(term.span));
            return terms.iter().take(MOST_TERMS).map(with_text).collect();
        }
        let named = program
            .reachable(&[outcome])
            .into_iter()
            .filter(|id| *id != outcome)
            .filter_map(|id| {
                let component = &program.components(node)[program.as_column(id)?];
                (!component.name.is_empty() && !component.is_identifier())
                    .then(|| (Field::of(component.clone(), id), None))
            });
        named.take(MOST_TERMS).collect()
    }
}

struct ConditionTerm {
    value: ExprId,
    span: Span,
    is_side: bool,
}

/// Walks a condition's syntax and its typed expression side by side, for as long as they agree.
struct TermFinder<'p> {
    program: &'p TypedProgram,
    terms: Vec<ConditionTerm>,
}

impl<'p> TermFinder<'p> {
    fn call(&self, value: ExprId) -> Option<(&'p Function, &'p [ExprId])> {
        match &self.program[value].kind {
            ExprKind::Call(Function::Cast(None), operands) => self.call(*operands.first()?),
            ExprKind::Call(function, operands) => Some((function, operands)),
            _ => None,
        }
    }

    /// The operands of a chain of operators, if the value is that chain.
    fn operands<'e>(
        &self,
        written: &'e ast::Expr,
        mut value: ExprId,
    ) -> Option<Vec<(&'e ast::Expr, ExprId)>> {
        let ast::ExprKind::Binary { first, rest } = &written.kind else {
            return None;
        };
        let mut found = Vec::new();
        for (operator, right) in rest.iter().rev() {
            value = match (operator, self.call(value)?) {
                (BinaryOperator::Compare(_), (Function::Compare(_), &[left, own]))
                | (BinaryOperator::Add, (Function::Add, &[left, own]))
                | (BinaryOperator::Subtract, (Function::Subtract, &[left, own]))
                | (BinaryOperator::Multiply, (Function::Multiply, &[left, own]))
                | (BinaryOperator::Divide, (Function::Divide, &[left, own]))
                | (BinaryOperator::And, (Function::And, &[left, own]))
                | (BinaryOperator::Or, (Function::Or, &[left, own]))
                | (BinaryOperator::Xor, (Function::Xor, &[left, own])) => {
                    found.push((right, own));
                    left
                }
                (BinaryOperator::In, (Function::In(_), &[left])) => left,
                _ => return None,
            };
        }
        found.push((first, value));
        found.reverse();
        Some(found)
    }

    /// The operand of brackets, of `not`, or of a function of one value.
    fn inner<'e>(&self, written: &'e ast::Expr, value: ExprId) -> Option<(&'e ast::Expr, ExprId)> {
        match (&written.kind, self.call(value)) {
            (ast::ExprKind::Parenthesized(inner), _) => Some((inner, value)),
            (ast::ExprKind::Unary { operators, operand }, Some((Function::Not, &[own]))) => {
                matches!(operators[..], [(UnaryOperator::Not, _)]).then_some((operand, own))
            }
            (ast::ExprKind::Call { name, arguments }, Some((function, &[own]))) => {
                match (&*name.text, function) {
                    ("abs", Function::Abs) | ("isnull", Function::IsNull) => {
                        Some((arguments.first()?, own))
                    }
                    _ => None,
                }
            }
            _ => None,
        }
    }

    /// Collects the terms of a condition. Under `and` or `or`, a part that may fail might not have
    /// been evaluated, so it is left out.
    fn condition(&mut self, written: &ast::Expr, value: ExprId, is_guarded: bool) {
        let is_logical = matches!(
            self.call(value),
            Some((Function::And | Function::Or | Function::Xor, _))
        );
        match (self.inner(written, value), self.operands(written, value)) {
            (Some((inner, own)), _) => self.condition(inner, own, is_guarded),
            (_, Some(operands)) if is_logical => {
                operands
                    .into_iter()
                    .for_each(|(operand, own)| self.condition(operand, own, true));
            }
            (_, Some(sides)) => {
                for (side, own) in sides {
                    self.add(side, own, true, is_guarded);
                    self.leaves(side, own, is_guarded);
                }
            }
            (None, None) => self.add(written, value, true, is_guarded),
        }
    }

    fn leaves(&mut self, written: &ast::Expr, value: ExprId, is_guarded: bool) {
        match (self.inner(written, value), self.operands(written, value)) {
            (Some((inner, own)), _) => self.leaves(inner, own, is_guarded),
            (_, Some(operands)) => operands
                .into_iter()
                .for_each(|(operand, own)| self.leaves(operand, own, is_guarded)),
            (None, None) => self.add(written, value, false, is_guarded),
        }
    }

    fn add(&mut self, written: &ast::Expr, value: ExprId, is_side: bool, is_guarded: bool) {
        if !is_guarded || !self.program.facts(value).may_fail {
            self.terms.push(ConditionTerm {
                value,
                span: written.span,
                is_side,
            });
        }
    }
}
