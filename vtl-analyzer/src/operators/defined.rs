//! User-defined operators. The body is analyzed anew at each call.

use std::collections::HashSet;

use vtl_model::{Span, codes};
use vtl_parser::ast::{
    ComponentSpec, Expr, ExprKind, Name, OperatorDefinition, Parameter, RulesetSpec, StatementKind,
    TypeKind,
};

use super::conformance::{CheckedAs, has_role};
use crate::analyzer::{Analyzer, Namespace};
use crate::expression::check_arity;
use crate::failure::{Failure, Outcome, all, error, fail};
use crate::field_index::find_field;
use crate::ir::ExprId;
use crate::scope::{Binding, Operand, Scope, ScopeLevel, as_component_name, suggest};
use crate::table::role_phrase;
use crate::vocabulary;

impl<'a> Analyzer<'a> {
    pub(crate) fn check_operator(&mut self, operator: &'a OperatorDefinition) -> Outcome<()> {
        let name = &operator.name;
        if !name.quoted && vocabulary::find(&name.text, 0).is_some() {
            return fail(
                codes::DUPLICATE_NAME,
                name.span,
                format!("`{}` is a built-in operator", name.text),
            );
        }
        let mut seen = HashSet::new();
        let checks = operator.parameters.iter().map(|parameter| {
            if !seen.insert(&parameter.name.text) {
                return fail(
                    codes::DUPLICATE_NAME,
                    parameter.name.span,
                    format!("the parameter `{}` occurs twice", parameter.name.text),
                );
            }
            match (&parameter.default, &parameter.data_type.kind) {
                (
                    Some(
                        default @ Expr {
                            kind: ExprKind::Literal(_),
                            ..
                        },
                    ),
                    TypeKind::Scalar(_),
                ) => self.bind(parameter, default, &Scope::script()).map(drop),
                _ => Ok(()),
            }
        });
        all(checks).map(drop)
    }

    pub(crate) fn call_defined(
        &mut self,
        name: &Name,
        arguments: &'a [Expr],
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        let Some(StatementKind::Operator(operator)) =
            self.find_definition(name, Namespace::Operator)?
        else {
            let unknown = error(
                codes::UNKNOWN_NAME,
                name.span,
                format!("there is no operator `{}`", name.text),
            );
            let known = vocabulary::operators()
                .iter()
                .map(|operator| operator.name)
                .chain(self.defined_names(Namespace::Operator));
            return Err(suggest(unknown, &name.text, known).into());
        };
        let called = operator.name.text.as_str();
        if std::iter::successors(scope.frame.as_ref(), |frame| frame.caller.as_ref())
            .any(|frame| frame.operator == called)
        {
            return fail(
                codes::CYCLE,
                span,
                format!("`{called}` calls itself, and VTL has no recursion"),
            );
        }
        let bindings = self.bind_arguments(operator, arguments, span, scope)?;
        let inner = scope.enter(called, bindings);
        let result =
            self.expression(&operator.body, &inner)
                .and_then(|result| match &operator.returns {
                    Some(returns) => {
                        let slot = CheckedAs {
                            what: &format!("the result of `{called}`"),
                            is_argument: false,
                            span: returns.span,
                        };
                        self.conform(result, &returns.kind, slot, &inner)
                    }
                    None => Ok(result),
                });
        result.map_err(
            |Failure {
                 errors,
                 undetermined,
             }| {
                let label = |error: vtl_model::Diagnostic| {
                    if scope.frame.is_none() {
                        error.with_label(span, "in this call")
                    } else {
                        error
                    }
                };
                Failure {
                    errors: errors.into_iter().map(label).collect(),
                    undetermined,
                }
            },
        )
    }

    /// Binds each parameter of an operator to its argument, or else to its default.
    fn bind_arguments(
        &mut self,
        operator: &'a OperatorDefinition,
        arguments: &'a [Expr],
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Vec<(&'a str, Binding<'a>)>> {
        let called = operator.name.text.as_str();
        let required = operator
            .parameters
            .iter()
            .rposition(|parameter| parameter.default.is_none())
            .map_or(0, |last| last + 1);
        check_arity(
            called,
            arguments.len(),
            required,
            operator.parameters.len(),
            span,
        )?;
        all(operator
            .parameters
            .iter()
            .enumerate()
            .map(|(position, parameter)| {
                let binding = match (
                    arguments
                        .get(position)
                        .filter(|argument| argument.kind != ExprKind::Omitted),
                    &parameter.default,
                ) {
                    (Some(argument), _) => self.bind(parameter, argument, scope)?,
                    (None, Some(default)) => self.bind(
                        parameter,
                        default,
                        &Scope {
                            level: scope.level,
                            frame: None,
                            sees_components: false,
                        },
                    )?,
                    (None, None) => {
                        return fail(
                            codes::WRONG_ARGUMENTS,
                            span,
                            format!(
                                "`{}` has no default, so it cannot be omitted",
                                parameter.name.text
                            ),
                        );
                    }
                };
                Ok((parameter.name.text.as_str(), binding))
            }))
    }

    fn bind(
        &mut self,
        parameter: &'a Parameter,
        argument: &'a Expr,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Binding<'a>> {
        let slot = CheckedAs {
            what: &format!("`{}`", parameter.name.text),
            is_argument: true,
            span: argument.span,
        };
        let operand = match &parameter.data_type.kind {
            TypeKind::Component(spec) => return Ok(Binding::Component(argument, spec)),
            TypeKind::Ruleset(spec) => {
                return self
                    .ruleset_argument(argument, spec, slot, scope)
                    .map(Binding::Ruleset);
            }
            TypeKind::Set(_) => Operand::Set(
                self.collection(argument, scope)?
                    .iter()
                    .map(|member| member.value)
                    .collect(),
            ),
            TypeKind::Dataset(_) => self.expression(argument, &scope.at(ScopeLevel::Script))?,
            TypeKind::Scalar(_) => self.expression(argument, scope)?,
        };
        Ok(Binding::Value(
            self.conform(operand, &parameter.data_type.kind, slot, scope)?,
            scope.level.identity(),
        ))
    }

    /// A component argument's value at the place where its parameter stands.
    pub(crate) fn component_argument(
        &mut self,
        name: &Name,
        argument: &'a Expr,
        spec: &'a ComponentSpec,
        scope: &Scope<'a, '_>,
    ) -> Outcome<ExprId> {
        let slot = CheckedAs {
            what: &format!("`{}`", name.text),
            is_argument: true,
            span: argument.span,
        };
        let caller = scope.caller();
        // A component comes before any scalar of the script, as it does where the parameter is a
        // target.
        let named = as_component_name(argument).filter(|passed| passed.alias.is_none());
        let value = match named
            .map(|passed| self.local(&passed.name, &caller))
            .transpose()?
            .flatten()
        {
            Some(Operand::Scalar(value)) => value,
            _ => self.scalar(argument, &caller)?,
        };
        if let (Some(role), Some(row), Some(passed)) =
            (spec.role, scope.row(), as_component_name(argument))
            && let Some(position) =
                find_field(&row.fields, &caller.component_name(&row.fields, &passed)?)?
            && !has_role(&row.fields[position], role)
        {
            return fail(
                codes::WRONG_ROLE,
                slot.span,
                format!(
                    "{} must be {}, but {}",
                    slot.what,
                    role_phrase(role),
                    row.fields[position].role_phrase()
                ),
            );
        }
        spec.data_type.as_ref().map_or(Ok(value), |spec| {
            self.conform_scalar(value, spec, slot, scope)
        })
    }

    fn ruleset_argument(
        &mut self,
        argument: &'a Expr,
        spec: &RulesetSpec,
        slot: CheckedAs,
        scope: &Scope<'a, '_>,
    ) -> Outcome<&'a Name> {
        let ExprKind::Name(name) = &argument.kind else {
            return fail(
                codes::WRONG_ARGUMENTS,
                slot.span,
                format!("{} must be a ruleset's name", slot.what),
            );
        };
        let datapoint = Namespace::DatapointRuleset;
        let hierarchical = Namespace::HierarchicalRuleset;
        let spelt = |wanted: &[Name], own: Vec<&Name>| {
            wanted.is_empty()
                || wanted
                    .iter()
                    .map(|name| &name.text)
                    .eq(own.iter().map(|name| &name.text))
        };
        let fits = match spec {
            RulesetSpec::Any => self
                .ruleset(name, datapoint, scope)
                .or_else(|_| self.ruleset(name, hierarchical, scope))
                .map(|_| true)?,
            RulesetSpec::Datapoint { on, names } => matches!(
                self.ruleset(name, datapoint, scope)?,
                StatementKind::DatapointRuleset(own) if on.is_none_or(|on| on == own.on) && spelt(names, own.signature.iter().map(|item| &item.name).collect())
            ),
            RulesetSpec::Hierarchical {
                on,
                rule,
                conditions,
            } => matches!(
                self.ruleset(name, hierarchical, scope)?,
                StatementKind::HierarchicalRuleset(own) if on.is_none_or(|on| on == own.on)
                    && spelt(rule.as_slice(), vec![&own.rule])
                    && spelt(conditions, own.conditions.iter().map(|item| &item.name).collect())
            ),
        };
        if !fits {
            return fail(
                codes::WRONG_ARGUMENTS,
                slot.span,
                format!(
                    "`{}` does not have the signature that {} declares",
                    name.text, slot.what
                ),
            );
        }
        Ok(
            if let Some(Binding::Ruleset(passed)) = scope.binding(name) {
                passed
            } else {
                name
            },
        )
    }
}
