//! Analyzes expressions, by handing each form of syntax to the code for it.

use vtl_model::{Function, Span, codes};
use vtl_parser::ast::{
    BinaryOperator, ComponentName, Expr, ExprKind, Name, Step, StepKind, UnaryOperator,
};

use crate::analyzer::Analyzer;
use crate::failure::{Failure, Outcome, all, both, error, fail};
use crate::ir::ExprId;
use crate::lifting::SpannedOperand;
use crate::scope::{Operand, Scope, ScopeLevel, unknown_component};
use crate::table::LazyTable;
use crate::typing::Argument;
use crate::vocabulary::{self, Accepts, Lifting, Measures, Signature};

const MAX_NODES: usize = 1_000_000;

/// Runs one level of a recursion, on a new stack if this one is nearly full.
pub(crate) fn with_stack<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(256 << 10, 8 << 20, level)
}

impl<'a> Analyzer<'a> {
    pub(crate) fn expression(&mut self, expr: &'a Expr, scope: &Scope<'a, '_>) -> Outcome<Operand> {
        let too_large = || {
            fail(
                codes::PROGRAM_LIMIT,
                expr.span,
                "with its operators expanded, the script has over 1,000,000 nodes, which is the limit",
            )
        };
        self.visited += 1;
        if self.visited > MAX_NODES {
            return if self.visited == MAX_NODES + 1 {
                too_large()
            } else {
                Err(Failure::default())
            };
        }
        let entry = self.recorder.as_mut().map(|recorder| recorder.enter(expr));
        let earlier_losses = self.losses.pending.len();
        let outcome = with_stack(|| self.dispatch(expr, scope));
        if let Ok(operand) = &outcome {
            self.forget_restored_losses(expr, operand, earlier_losses, scope);
        }
        if let (Some(recorder), Some(entry)) = (&mut self.recorder, entry) {
            recorder.leave(entry, outcome.as_ref().ok());
        }
        self.note_scope_at_cursor(expr, scope);
        match outcome? {
            Operand::Scalar(value) if self.program.facts(value).size as usize > MAX_NODES => {
                too_large()
            }
            operand => Ok(operand),
        }
    }

    fn dispatch(&mut self, expr: &'a Expr, scope: &Scope<'a, '_>) -> Outcome<Operand> {
        let span = expr.span;
        let dataset = |outcome: Outcome<LazyTable>| outcome.map(Operand::Dataset);
        match &expr.kind {
            ExprKind::Literal(value) => Ok(Operand::Scalar(self.program.literal(value.clone()))),
            ExprKind::Name(name) => self.name(name, scope),
            ExprKind::Omitted => Ok(Operand::Omitted),
            ExprKind::Parenthesized(inner) => self.expression(inner, scope),
            ExprKind::Set(members) => {
                all(members.iter().map(|member| self.scalar(member, scope))).map(Operand::Set)
            }
            ExprKind::Unary { operators, operand } => self.unary(operators, operand, scope),
            ExprKind::Binary { first, rest } => self.binary(first, rest, scope),
            ExprKind::Postfix { operand, steps } => self.postfix(operand, steps, scope),
            ExprKind::Conditional {
                is_case,
                branches,
                otherwise,
            } => self.conditional(
                if *is_case { "case" } else { "if" },
                branches,
                otherwise,
                span,
                scope,
            ),
            ExprKind::Call { name, arguments } => self.call(name, arguments, span, scope),
            ExprKind::Cast {
                operand,
                target,
                mask,
            } => self.cast(operand, target, mask.as_deref(), span, scope),
            ExprKind::StringDistance {
                method,
                left,
                right,
            } => {
                let operands = self.operands([&**left, right], scope)?;
                let signature = Signature {
                    function: Function::Distance(*method),
                    ..signature("string_distance", 2, span)?.clone()
                };
                self.lift_signature("string_distance", &signature, operands, span)
            }
            ExprKind::ExistsIn {
                left,
                right,
                retain,
            } => dataset(self.exists_in(left, right, *retain, span, scope)),
            ExprKind::FillTimeSeries { operand, single } => {
                dataset(self.fill_time_series(operand, *single, span, scope))
            }
            ExprKind::TimeAgg(call) => self.time_agg(call, span, scope),
            ExprKind::Aggregate {
                function,
                operand,
                grouping,
            } => self.aggregate(*function, operand.as_deref(), grouping, span, scope),
            ExprKind::Analytic(call) => self.analytic(call, span, scope),
            ExprKind::Join(join) => dataset(self.join(join, span, scope)),
            ExprKind::Check(call) => dataset(self.check(call, span, scope)),
            ExprKind::CheckDatapoint(call) => dataset(self.check_datapoint(call, span, scope)),
            ExprKind::Hierarchy(call) => dataset(self.hierarchy(call, span, scope)),
            ExprKind::Eval(call) => self.eval(call, span, scope),
        }
    }

    pub(crate) fn placed(
        &mut self,
        expr: &'a Expr,
        scope: &Scope<'a, '_>,
    ) -> Outcome<SpannedOperand> {
        Ok((self.expression(expr, scope)?, expr.span))
    }

    pub(crate) fn operands(
        &mut self,
        exprs: impl IntoIterator<Item = &'a Expr>,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Vec<SpannedOperand>> {
        all(exprs.into_iter().map(|expr| self.placed(expr, scope)))
    }

    /// An expression that must give a scalar or, in a clause, a value for each point.
    pub(crate) fn scalar(&mut self, expr: &'a Expr, scope: &Scope<'a, '_>) -> Outcome<ExprId> {
        match self.expression(expr, scope)? {
            Operand::Scalar(value) => Ok(value),
            Operand::Dataset(table) => {
                let misplaced = error(
                    codes::MISPLACED,
                    expr.span,
                    "a scalar or a component is needed here, not a data set",
                );
                let help = if table.key().is_empty() {
                    "`#` takes a value out of a data set without identifiers"
                } else {
                    "join the data sets first"
                };
                Err(misplaced.with_help(help).into())
            }
            Operand::Set(_) | Operand::Omitted => {
                fail(codes::MISPLACED, expr.span, "a value is needed here")
            }
        }
    }

    /// Analyzes a scalar or a component, and casts it to the type that a parameter accepts.
    pub(crate) fn typed(
        &mut self,
        operator: &str,
        accepts: Accepts,
        expr: &'a Expr,
        scope: &Scope<'a, '_>,
    ) -> Outcome<ExprId> {
        let value = self.scalar(expr, scope)?;
        self.accept(
            operator,
            accepts,
            Argument {
                value,
                span: expr.span,
            },
        )
    }

    /// As [`Self::typed`], for a parameter that is the same at every point.
    pub(crate) fn setting(
        &mut self,
        operator: &str,
        accepts: Accepts,
        expr: &'a Expr,
        scope: &Scope<'a, '_>,
    ) -> Outcome<ExprId> {
        let value = self.typed(operator, accepts, expr, &scope.at(ScopeLevel::Script))?;
        self.constant(value, expr.span)
    }

    pub(crate) fn dataset(
        &mut self,
        operator: &str,
        expr: &'a Expr,
        scope: &Scope<'a, '_>,
    ) -> Outcome<LazyTable> {
        match self.expression(expr, &scope.at(ScopeLevel::Script))? {
            Operand::Dataset(table) => Ok(table),
            _ => fail(
                codes::WRONG_ARGUMENTS,
                expr.span,
                format!("`{operator}` takes a data set here"),
            ),
        }
    }

    fn unary(
        &mut self,
        operators: &[(UnaryOperator, Span)],
        operand: &'a Expr,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        let mut placed = self.placed(operand, scope)?;
        for (operator, span) in operators.iter().rev() {
            let span = span.to(placed.1);
            let result = match operator {
                UnaryOperator::Minus => self.built_in("-", vec![placed], span),
                UnaryOperator::Not => self.built_in("not", vec![placed], span),
                UnaryOperator::Plus => self.lift(
                    "+",
                    Lifting {
                        datasets: 1,
                        measures: Measures::Each,
                    },
                    vec![placed],
                    span,
                    |analyzer, arguments| {
                        analyzer.accept("+", Accepts::Number, given("+", arguments, 0, span)?)
                    },
                ),
            };
            placed = (result?, span);
        }
        Ok(placed.0)
    }

    fn binary(
        &mut self,
        first: &'a Expr,
        rest: &'a [(BinaryOperator, Expr)],
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        let mut left = self.placed(first, scope);
        for (operator, right) in rest {
            let span = first.span.to(right.span);
            let symbol = match operator {
                BinaryOperator::Multiply => "*",
                BinaryOperator::Divide => "/",
                BinaryOperator::Add => "+",
                BinaryOperator::Subtract => "-",
                BinaryOperator::Concat => "||",
                BinaryOperator::Compare(comparison) => comparison.symbol(),
                BinaryOperator::And => "and",
                BinaryOperator::Or => "or",
                BinaryOperator::Xor => "xor",
                BinaryOperator::In => "in",
                BinaryOperator::NotIn => "not_in",
            };
            let result = if matches!(operator, BinaryOperator::In | BinaryOperator::NotIn) {
                both(left, self.collection(right, scope))
                    .and_then(|(left, members)| self.element_of(symbol, left, &members, span))
            } else {
                both(left, self.placed(right, scope))
                    .and_then(|(left, right)| self.built_in(symbol, vec![left, right], span))
            };
            left = result.map(|result| (result, span));
        }
        left.map(|(result, _)| result)
    }

    fn postfix(
        &mut self,
        operand: &'a Expr,
        steps: &'a [Step],
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        let alias = if let ExprKind::Name(name) = &operand.kind {
            Some(name)
        } else {
            None
        };
        if let (
            Some(alias),
            Some(row),
            [
                Step {
                    kind: StepKind::Member(name),
                    ..
                },
            ],
        ) = (alias, scope.row(), steps)
            && scope.sees_components
            && row.fields.iter().any(|field| field.goes_by(alias))
        {
            let qualified = scope.component_name(
                &row.fields,
                &ComponentName {
                    alias: Some(alias.clone()),
                    name: name.clone(),
                },
            )?;
            let value = self.component(&qualified, scope)?;
            return value
                .map(Operand::Scalar)
                .ok_or_else(|| unknown_component(&row.fields, &qualified).into());
        }
        let mut placed = self.placed(operand, &scope.at(ScopeLevel::Script))?;
        for step in steps {
            let (Operand::Dataset(table), span) = placed else {
                return fail(
                    codes::WRONG_ARGUMENTS,
                    placed.1,
                    "a clause or `#` applies to a data set, and this is none",
                );
            };
            let span = span.to(step.span);
            self.note_step_at_cursor(step.span, &table);
            let result = match &step.kind {
                StepKind::Member(name) => self.membership(&table, name, span, scope)?,
                StepKind::Clause(clause) => {
                    let table = self.clause(
                        table.aliased(alias.map(|alias| alias.text.as_str())),
                        clause,
                        step.span,
                        scope,
                    )?;
                    Operand::Dataset(self.finish(table, step.span)?)
                }
            };
            placed = (result, span);
        }
        Ok(placed.0)
    }

    fn call(
        &mut self,
        name: &'a Name,
        arguments: &'a [Expr],
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        let text = name.text.as_str();
        let arity =
            |least: usize, most: usize| check_arity(text, arguments.len(), least, most, span);
        match text {
            _ if name.quoted || vocabulary::find(text, 0).is_none() => {
                self.call_defined(name, arguments, span, scope)
            }
            "union" | "intersect" => {
                arity(1, usize::MAX).and_then(|()| self.set_operation(text, arguments, span, scope))
            }
            "setdiff" | "symdiff" => {
                arity(2, 2).and_then(|()| self.set_operation(text, arguments, span, scope))
            }
            "timeshift" => {
                arity(2, 2).and_then(|()| self.timeshift(&arguments[0], &arguments[1], span, scope))
            }
            "flow_to_stock" | "stock_to_flow" => {
                arity(1, 1).and_then(|()| self.flow_or_stock(text, &arguments[0], span, scope))
            }
            "period_indicator" => {
                arity(0, 1).and_then(|()| self.period_indicator(arguments.first(), span, scope))
            }
            "dateadd" => arity(3, 3).and_then(|()| self.dateadd(arguments, span, scope)),
            "between" => arity(3, 3).and_then(|()| self.between(arguments, span, scope)),
            "current_date" => arity(0, 0).map(|()| {
                Operand::Scalar(
                    self.program
                        .literal(vtl_model::Value::Date(self.options.today.into())),
                )
            }),
            _ => {
                let operands = self.operands(arguments, scope)?;
                self.built_in(text, operands, span)
            }
        }
    }

    /// Analyzes an operator that its signature in the [`vocabulary`] describes fully.
    pub(crate) fn built_in(
        &mut self,
        name: &str,
        operands: Vec<SpannedOperand>,
        span: Span,
    ) -> Outcome<Operand> {
        self.lift_signature(name, signature(name, operands.len(), span)?, operands, span)
    }

    fn lift_signature(
        &mut self,
        name: &str,
        signature: &Signature,
        operands: Vec<SpannedOperand>,
        span: Span,
    ) -> Outcome<Operand> {
        check_arity(
            name,
            operands.len(),
            signature.required,
            signature.parameters.len(),
            span,
        )?;
        if let Some((_, span)) = operands[..signature.required]
            .iter()
            .find(|(operand, _)| matches!(operand, Operand::Omitted))
        {
            return fail(
                codes::WRONG_ARGUMENTS,
                *span,
                format!("this argument of `{name}` cannot be omitted"),
            );
        }
        self.lift(
            name,
            signature.lifting,
            operands,
            span,
            |analyzer, arguments| analyzer.apply(name, signature, arguments, span),
        )
    }
}

pub(crate) fn signature(name: &str, operands: usize, span: Span) -> Outcome<&'static Signature> {
    let signature =
        vocabulary::find(name, operands).and_then(|operator| operator.signature.as_ref());
    signature.ok_or_else(|| {
        error(
            codes::WRONG_ARGUMENTS,
            span,
            format!("`{name}` is not called this way"),
        )
        .into()
    })
}

/// Returns an argument, or an error if it was omitted.
pub(crate) fn given(
    name: &str,
    arguments: &[Option<Argument>],
    position: usize,
    span: Span,
) -> Outcome<Argument> {
    let argument = arguments.get(position).copied().flatten();
    argument.ok_or_else(|| {
        error(
            codes::WRONG_ARGUMENTS,
            span,
            format!("argument {} of `{name}` cannot be omitted", position + 1),
        )
        .into()
    })
}

pub(crate) fn check_arity(
    name: &str,
    count: usize,
    least: usize,
    most: usize,
    span: Span,
) -> Outcome<()> {
    if (least..=most).contains(&count) {
        return Ok(());
    }
    let expected = match most {
        usize::MAX => format!("at least {least}"),
        _ if most == least => least.to_string(),
        _ => format!("{least} to {most}"),
    };
    let plural = if expected.ends_with(" 1") || expected == "1" {
        ""
    } else {
        "s"
    };
    let wrong = error(
        codes::WRONG_ARGUMENTS,
        span,
        format!("`{name}` takes {expected} argument{plural}, not {count}"),
    );
    Err(match vocabulary::find(name, count) {
        Some(operator) => wrong.with_help(format!("write `{}`", operator.syntax)),
        None => wrong,
    }
    .into())
}
