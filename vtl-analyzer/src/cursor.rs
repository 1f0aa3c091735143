//! Finds what can be named at the cursor, for an editor.

use vtl_model::{Component, Span};
use vtl_parser::ast::{Clause, Expr, ExprKind, StatementKind, StepKind};

use crate::analyzer::{Analyzer, Namespace};
use crate::scope::{Operand, Scope, ScopeLevel};
use crate::table::{Field, LazyTable};

/// What analysis found at [`Options::cursor`](crate::Options::cursor). Inside a definition, it
/// describes the definition's first use.
#[derive(Clone, Debug, Default)]
pub struct ScopeAtCursor {
    /// The components that can be named there.
    pub components: Vec<Visible>,
    /// If the cursor is on a clause's own name or keyword, the components after that clause.
    pub produced: Vec<Visible>,
}

#[derive(Clone, Debug)]
pub struct Visible {
    pub component: Component,
    /// The operands by which it can be qualified.
    pub aliases: Vec<String>,
}

#[derive(Default)]
pub(crate) struct CursorTracker {
    pub scope_at_cursor: Option<ScopeAtCursor>,
    /// The innermost clause or `#` so far that contains the cursor, and the table that it applies
    /// to.
    step: Option<(Span, LazyTable)>,
}

fn holds(outer: Span, inner: Span) -> bool {
    outer.script == inner.script && outer.start <= inner.start && inner.end <= outer.end
}

fn visible(fields: &[Field]) -> Vec<Visible> {
    fields
        .iter()
        .map(|field| Visible {
            component: field.component.clone(),
            aliases: field.aliases.clone(),
        })
        .collect()
}

/// The data sets whose components a call lists among its own arguments.
fn listed_operands(expr: &Expr) -> Vec<&Expr> {
    match &expr.kind {
        ExprKind::Aggregate { operand, .. } => operand.iter().map(AsRef::as_ref).collect(),
        ExprKind::Analytic(call) => call.arguments.iter().take(1).collect(),
        ExprKind::Join(join) => join.operands.iter().map(|(operand, _)| operand).collect(),
        ExprKind::CheckDatapoint(call) => vec![&call.operand],
        ExprKind::Hierarchy(call) => vec![&call.operand],
        ExprKind::Call { arguments, .. } => arguments.iter().collect(),
        _ => vec![],
    }
}

fn clause_at(expr: &Expr, span: Span) -> Option<&Clause> {
    match &expr.kind {
        ExprKind::Postfix { steps, .. } => match &steps.iter().find(|step| step.span == span)?.kind
        {
            StepKind::Clause(clause) => Some(clause),
            StepKind::Member(_) => None,
        },
        ExprKind::Join(join) => join
            .clauses
            .iter()
            .find(|(_, own)| *own == span)
            .map(|(clause, _)| clause),
        _ => None,
    }
}

impl<'a> Analyzer<'a> {
    fn cursor(&self) -> Option<Span> {
        self.options
            .cursor
            .filter(|_| self.cursor_tracker.scope_at_cursor.is_none())
    }

    /// Notes the operand of a clause or `#` that contains the cursor. Call it before the step is
    /// applied.
    pub(crate) fn note_step_at_cursor(&mut self, span: Span, table: &LazyTable) {
        if self.cursor().is_some_and(|place| holds(span, place)) {
            self.cursor_tracker.step = Some((span, table.clone()));
        }
    }

    /// Notes the scope if the expression contains the cursor. It is called after each expression,
    /// so the first match is the innermost.
    pub(crate) fn note_scope_at_cursor(&mut self, expr: &'a Expr, scope: &Scope<'a, '_>) {
        let Some(place) = self.cursor() else { return };
        if !holds(expr.span, place) && !self.has_in_signature(expr, place, scope) {
            return;
        }
        // A half-written call lacks arguments, and fails before it analyzes any. So the argument at
        // the cursor is analyzed here.
        if let ExprKind::Call { arguments, .. } = &expr.kind
            && let Some(argument) = arguments
                .iter()
                .find(|argument| holds(argument.span, place))
            && !matches!(argument.kind, ExprKind::Name(_))
        {
            return drop(self.expression(argument, scope));
        }
        // Parts are analyzed again below. A placeholder keeps them from being noted too.
        self.cursor_tracker.scope_at_cursor = Some(ScopeAtCursor::default());
        let mut scope_at_cursor = ScopeAtCursor::default();
        if let Some((span, table)) = self
            .cursor_tracker
            .step
            .take()
            .filter(|(span, _)| holds(expr.span, *span))
        {
            scope_at_cursor.components = visible(&table.fields);
            let after = clause_at(expr, span)
                .and_then(|clause| self.clause(table, clause, span, scope).ok());
            scope_at_cursor.produced = after
                .map(|table| visible(&table.fields))
                .unwrap_or_default();
        } else {
            for operand in listed_operands(expr) {
                if let Ok(Operand::Dataset(table)) =
                    self.expression(operand, &scope.at(ScopeLevel::Script))
                {
                    scope_at_cursor.components.extend(visible(&table.fields));
                }
            }
            if let Some(row) = scope
                .row()
                .filter(|_| scope.sees_components && scope_at_cursor.components.is_empty())
            {
                scope_at_cursor.components = visible(&row.fields);
            }
        }
        self.cursor_tracker.scope_at_cursor = Some(scope_at_cursor);
    }

    /// Whether the expression applies a ruleset whose signature contains the cursor.
    fn has_in_signature(&self, expr: &Expr, place: Span, scope: &Scope<'a, '_>) -> bool {
        let ruleset = match &expr.kind {
            ExprKind::CheckDatapoint(call) => {
                self.ruleset(&call.ruleset, Namespace::DatapointRuleset, scope)
            }
            ExprKind::Hierarchy(call) => {
                self.ruleset(&call.ruleset, Namespace::HierarchicalRuleset, scope)
            }
            _ => return false,
        };
        let (items, rule) = match ruleset {
            Ok(StatementKind::DatapointRuleset(ruleset)) => (&ruleset.signature, None),
            Ok(StatementKind::HierarchicalRuleset(ruleset)) => {
                (&ruleset.conditions, Some(&ruleset.rule))
            }
            _ => return false,
        };
        items
            .iter()
            .map(|item| &item.name)
            .chain(rule)
            .any(|name| holds(name.span, place))
    }
}
