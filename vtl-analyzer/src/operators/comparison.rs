//! The operators `between`, `in`, `not_in` and `exists_in`.

use vtl_model::operators::Comparison;
use vtl_model::{Function, Role, Span, Value, codes};
use vtl_parser::ast::{Expr, ExprKind};

use crate::analyzer::Analyzer;
use crate::expression::given;
use crate::failure::{Outcome, all, both, error, fail};
use crate::ir::{ExprId, JoinKind};
use crate::lifting::SpannedOperand;
use crate::scope::{Operand, Scope};
use crate::table::LazyTable;
use crate::typing::Argument;
use crate::vocabulary::{Lifting, Measures};

const ONE_MEASURE: Lifting = Lifting {
    datasets: 1,
    measures: Measures::Renamed,
};

impl<'a> Analyzer<'a> {
    pub(crate) fn between(
        &mut self,
        arguments: &'a [Expr],
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        let operands = self.operands(arguments, scope)?;
        self.lift(
            "between",
            ONE_MEASURE,
            operands,
            span,
            |analyzer, arguments| {
                let arguments =
                    all((0..3).map(|position| given("between", arguments, position, span)))?;
                let values = analyzer.unify("between", &arguments, true)?;
                let above = analyzer.compare(Comparison::GreaterOrEqual, values[0], values[1]);
                let below = analyzer.compare(Comparison::LessOrEqual, values[0], values[2]);
                let mut within = analyzer.test(Function::And, &[above, below]);
                // A null limit must give null, but `and` gives false if the other comparison is
                // false.
                for &limit in &values[1..] {
                    if analyzer
                        .program
                        .as_literal(limit)
                        .is_none_or(Value::is_null)
                    {
                        let known = analyzer.is_not_null(limit);
                        within = analyzer.keep_if(within, known);
                    }
                }
                Ok(within)
            },
        )
    }

    /// The members of a set, a set parameter or a value domain.
    pub(crate) fn collection(
        &mut self,
        expr: &'a Expr,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Vec<Argument>> {
        let members = match &expr.kind {
            ExprKind::Name(name) if scope.binding(name).is_none() => {
                let (name, domain) = self.domain(name)?;
                let Some(values) = &domain.values else {
                    return fail(
                        codes::WRONG_ARGUMENTS,
                        expr.span,
                        format!("the value domain `{name}` does not list its values"),
                    );
                };
                values
                    .iter()
                    .map(|value| self.program.literal(value.clone()))
                    .collect()
            }
            _ => match self.expression(expr, scope)? {
                Operand::Set(members) => members,
                _ => {
                    return fail(
                        codes::WRONG_ARGUMENTS,
                        expr.span,
                        "a set or a value domain is needed here",
                    );
                }
            },
        };
        let span = |position: usize| {
            if let ExprKind::Set(written) = &expr.kind {
                written[position].span
            } else {
                expr.span
            }
        };
        Ok(members
            .into_iter()
            .enumerate()
            .map(|(position, value)| Argument {
                value,
                span: span(position),
            })
            .collect())
    }

    pub(crate) fn element_of(
        &mut self,
        name: &str,
        operand: SpannedOperand,
        members: &[Argument],
        span: Span,
    ) -> Outcome<Operand> {
        self.lift(
            name,
            ONE_MEASURE,
            vec![operand],
            span,
            |analyzer, arguments| {
                let found = analyzer.is_member(name, given(name, arguments, 0, span)?, members)?;
                Ok(if name == "not_in" {
                    analyzer.test(Function::Not, &[found])
                } else {
                    found
                })
            },
        )
    }

    /// Tests whether an operand is among the members. A null operand gives null, and null members
    /// are ignored.
    pub(crate) fn is_member(
        &mut self,
        name: &str,
        operand: Argument,
        members: &[Argument],
    ) -> Outcome<ExprId> {
        let values = self.unify(name, &[&[operand], members].concat(), true)?;
        let operand = values[0];
        let members = &values[1..];
        let literals = members
            .iter()
            .filter_map(|member| self.program.as_literal(*member))
            .filter(|literal| !literal.is_null());
        let mut found = self.test(Function::In(literals.cloned().collect()), &[operand]);
        for &member in members {
            if self.program.as_literal(member).is_none() {
                let equal = self.compare(Comparison::Equal, operand, member);
                let never = self.boolean(false);
                let equal = self.test(Function::Coalesce, &[equal, never]);
                found = self.test(Function::Or, &[found, equal]);
            }
        }
        Ok(found)
    }

    pub(crate) fn exists_in(
        &mut self,
        left: &'a Expr,
        right: &'a Expr,
        retain: Option<bool>,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<LazyTable> {
        let (own, other) = both(
            self.dataset("exists_in", left, scope),
            self.dataset("exists_in", right, scope),
        )?;
        let keys = if own.has_identifiers_of(&other) {
            LazyTable::new(other.node, other.identifiers().cloned().collect())
        } else if other.has_identifiers_of(&own) {
            let common = other
                .identifiers()
                .filter(|field| own.named(Role::Identifier, field.name()).is_some());
            self.distinct(other.node, common.cloned().collect(), span)
        } else {
            return Err(error(
                codes::STRUCTURE_MISMATCH,
                span,
                "`exists_in` needs one data set to have all the identifiers of the other",
            )
            .with_label(
                left.span,
                format!("this has {}", own.names(Role::Identifier)),
            )
            .with_label(
                right.span,
                format!("this has {}", other.names(Role::Identifier)),
            )
            .into());
        };
        let (joined, present) = self.match_points(JoinKind::Left, &own, &keys, span)?;
        let found: ExprId = self.is_not_null(present);
        let retained = match retain {
            None => self.boolean(true),
            Some(true) => found,
            Some(false) => self.test(Function::IsNull, &[present]),
        };
        let node = self.program.filter(joined.node, retained, span);
        self.replace_measures(
            &own,
            node,
            vec![self.field("bool_var", Role::Measure, found)],
            span,
        )
    }
}
