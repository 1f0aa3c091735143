//! The `cast` operator.

use std::sync::Arc;

use vtl_model::{Function, Mask, ScalarType, Span, Value, ValueDomain, codes};
use vtl_parser::ast::{Expr, TypeName};

use crate::analyzer::Analyzer;
use crate::expression::given;
use crate::failure::{Outcome, both, error, fail};
use crate::ir::ExprId;
use crate::scope::{Operand, Scope};
use crate::typing::Argument;
use crate::vocabulary::{Accepts, Lifting, Measures};

impl<'a> Analyzer<'a> {
    pub(crate) fn cast(
        &mut self,
        operand: &'a Expr,
        target: &TypeName,
        mask: Option<&'a Expr>,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        let mask = mask.map(|mask| {
            let text = self.setting("cast", Accepts::String, mask, scope)?;
            match self.program.as_literal(text) {
                Some(Value::Null) => Ok(None),
                Some(text) => Ok(Some((text.to_string(), mask.span))),
                None => fail(
                    codes::BAD_CONSTANT,
                    mask.span,
                    "a mask must be a string literal, or a scalar that is one",
                ),
            }
        });
        let (operand, mask) = both(
            self.placed(operand, scope),
            mask.transpose().map(Option::flatten),
        )?;
        let (to, domain) = match target {
            TypeName::Any => return Ok(operand.0),
            TypeName::Basic(to) => (*to, None),
            TypeName::Domain(name) => self
                .domain(name)
                .map(|domain| (domain.1.data_type, Some(domain)))?,
        };
        let keeps_name = |from: ScalarType| from == to || (from.is_numeric() && to.is_numeric());
        let renamed = matches!(&operand.0, Operand::Dataset(table) if !table.measures().all(|measure| keeps_name(measure.data_type())));
        let lifting = Lifting {
            datasets: 1,
            measures: if renamed {
                Measures::Renamed
            } else {
                Measures::One
            },
        };
        self.lift(
            "cast",
            lifting,
            vec![operand],
            span,
            |analyzer, arguments| {
                let value = analyzer.cast_value(
                    given("cast", arguments, 0, span)?.value,
                    to,
                    mask.as_ref(),
                    span,
                )?;
                domain.map_or(Ok(value), |domain| {
                    analyzer.require_member(value, domain, span)
                })
            },
        )
    }

    fn cast_value(
        &mut self,
        value: ExprId,
        to: ScalarType,
        mask: Option<&(String, Span)>,
        span: Span,
    ) -> Outcome<ExprId> {
        let from = self.type_of(value);
        if !vtl_model::can_cast(from, to) {
            return fail(
                codes::TYPE_MISMATCH,
                span,
                format!("a value of type {from} cannot be cast to {to}"),
            );
        }
        let Some((text, mask_span)) = mask.filter(|_| from != ScalarType::Null) else {
            return Ok(self.convert(value, to, span));
        };
        let masked = match (from, to) {
            (ScalarType::String, other) | (other, ScalarType::String) => other,
            _ => {
                return fail(
                    codes::BAD_CONSTANT,
                    *mask_span,
                    "a mask applies only to a cast from or to String",
                );
            }
        };
        let mask = Mask::parse(text, masked)
            .map_err(|cause| error(codes::BAD_CONSTANT, *mask_span, cause))?;
        Ok(
            match self
                .program
                .as_literal(value)
                .map(|literal| vtl_model::cast(literal, to, Some(&mask)))
            {
                Some(Some(Value::Null)) => self.program.null(to),
                Some(Some(converted)) => self.program.literal(converted),
                _ => self
                    .program
                    .call(Function::Cast(Some(Arc::new(mask))), &[value], to, span),
            },
        )
    }

    /// The value, with a run-time error where it is outside an enumerated domain.
    pub(crate) fn require_member(
        &mut self,
        value: ExprId,
        (name, domain): (&str, &ValueDomain),
        span: Span,
    ) -> Outcome<ExprId> {
        let Some(values) = &domain.values else {
            return Ok(value);
        };
        let members: Vec<Argument> = values
            .iter()
            .map(|member| Argument {
                value: self.program.literal(member.clone()),
                span,
            })
            .collect();
        let inside = self.is_member(name, Argument { value, span }, &members)?;
        Ok(self.require(
            value,
            inside,
            codes::BAD_CAST,
            &format!("a value is outside the value domain `{name}`"),
            span,
        ))
    }
}
