//! User-defined operators. The body is analyzed anew at each call.

use std::collections::HashSet;
use std::rc::Rc;

use vtl_model::{Role, ScalarType, Span, codes};
use vtl_parser::ast::{
    ComponentName, ComponentSpec, Expr, ExprKind, Multiplicity, Name, OperatorDefinition, Parameter, RulesetSpec,
    ScalarSpec, StatementKind, TypeKind, TypeName,
};

use crate::analyzer::{Analyzer, Namespace};
use crate::expression::check_arity;
use crate::failure::{Failure, Outcome, all, error, fail};
use crate::ir::ExprId;
use crate::scope::{Binding, Frame, Level, Operand, Scope, as_component_name, find_field, suggest};
use crate::table::{Field, Table, role_phrase};
use crate::typing::{Argument, common_type};
use crate::vocabulary::{self, Accepts};

/// What a value is checked as, for messages and for the one cast that only arguments get.
#[derive(Clone, Copy)]
struct Slot<'n> {
    what: &'n str,
    is_argument: bool,
    span: Span,
}

impl<'a> Analyzer<'a> {
    pub(crate) fn check_operator(&mut self, operator: &'a OperatorDefinition) -> Outcome<()> {
        let name = &operator.name;
        if !name.quoted && vocabulary::find(&name.text, 0).is_some() {
            return fail(codes::DUPLICATE_NAME, name.span, format!("`{}` is a built-in operator", name.text));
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
                (Some(default @ Expr { kind: ExprKind::Literal(_), .. }), TypeKind::Scalar(_)) => {
                    self.bind(parameter, default, &Scope::script()).map(drop)
                }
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
        let Some(StatementKind::Operator(operator)) = self.find_definition(name, Namespace::Operator)? else {
            let unknown = error(codes::UNKNOWN_NAME, name.span, format!("there is no operator `{}`", name.text));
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
            return fail(codes::CYCLE, span, format!("`{called}` calls itself, and VTL has no recursion"));
        }
        let required =
            operator.parameters.iter().rposition(|parameter| parameter.default.is_none()).map_or(0, |last| last + 1);
        check_arity(called, arguments.len(), required, operator.parameters.len(), span)?;
        let bindings = all(operator.parameters.iter().enumerate().map(|(position, parameter)| {
            let binding = match (
                arguments.get(position).filter(|argument| argument.kind != ExprKind::Omitted),
                &parameter.default,
            ) {
                (Some(argument), _) => self.bind(parameter, argument, scope)?,
                (None, Some(default)) => {
                    self.bind(parameter, default, &Scope { level: scope.level, frame: None, sees_components: false })?
                }
                (None, None) => {
                    return fail(
                        codes::WRONG_ARGUMENTS,
                        span,
                        format!("`{}` has no default, so it cannot be omitted", parameter.name.text),
                    );
                }
            };
            Ok((parameter.name.text.as_str(), binding))
        }))?;
        let frame = Rc::new(Frame { operator: called, caller: scope.frame.clone(), bindings });
        let inner = Scope { level: scope.level, frame: Some(frame), sees_components: false };
        let result = self.expression(&operator.body, &inner).and_then(|result| match &operator.returns {
            Some(returns) => {
                let slot = Slot { what: &format!("the result of `{called}`"), is_argument: false, span: returns.span };
                self.conform(result, &returns.kind, slot, &inner)
            }
            None => Ok(result),
        });
        result.map_err(|Failure { errors, undetermined }| {
            let label = |error: vtl_model::Diagnostic| {
                if scope.frame.is_none() { error.with_label(span, "in this call") } else { error }
            };
            Failure { errors: errors.into_iter().map(label).collect(), undetermined }
        })
    }

    fn bind(&mut self, parameter: &'a Parameter, argument: &'a Expr, scope: &Scope<'a, '_>) -> Outcome<Binding<'a>> {
        let slot = Slot { what: &format!("`{}`", parameter.name.text), is_argument: true, span: argument.span };
        let operand = match &parameter.data_type.kind {
            TypeKind::Component(spec) => return Ok(Binding::Component(argument, spec)),
            TypeKind::Ruleset(spec) => return self.ruleset_argument(argument, spec, slot, scope).map(Binding::Ruleset),
            TypeKind::Set(_) => {
                Operand::Set(self.collection(argument, scope)?.iter().map(|member| member.value).collect())
            }
            TypeKind::Dataset(_) => self.expression(argument, &scope.at(Level::Script))?,
            TypeKind::Scalar(_) => self.expression(argument, scope)?,
        };
        Ok(Binding::Value(self.conform(operand, &parameter.data_type.kind, slot, scope)?, scope.level.identity()))
    }

    /// A component argument's value at the place where its parameter stands.
    pub(crate) fn component_argument(
        &mut self,
        name: &Name,
        argument: &'a Expr,
        spec: &'a ComponentSpec,
        scope: &Scope<'a, '_>,
    ) -> Outcome<ExprId> {
        let slot = Slot { what: &format!("`{}`", name.text), is_argument: true, span: argument.span };
        let caller = scope.caller();
        let value = self.scalar(argument, &caller)?;
        if let (Some(role), Some(row), Some(passed)) = (spec.role, scope.row(), as_component_name(argument))
            && let Some(position) = find_field(&row.fields, &caller.component_name(&passed)?)?
            && !has_role(&row.fields[position], role)
        {
            return fail(
                codes::WRONG_ROLE,
                slot.span,
                format!("{} must be {}, but {}", slot.what, role_phrase(role), row.fields[position].role_phrase()),
            );
        }
        spec.data_type.as_ref().map_or(Ok(value), |spec| self.conform_scalar(value, spec, slot, scope))
    }

    fn ruleset_argument(
        &mut self,
        argument: &'a Expr,
        spec: &RulesetSpec,
        slot: Slot,
        scope: &Scope<'a, '_>,
    ) -> Outcome<&'a Name> {
        let ExprKind::Name(name) = &argument.kind else {
            return fail(codes::WRONG_ARGUMENTS, slot.span, format!("{} must be a ruleset's name", slot.what));
        };
        let (datapoint, hierarchical) = (Namespace::DatapointRuleset, Namespace::HierarchicalRuleset);
        let spelt = |wanted: &[Name], own: Vec<&Name>| {
            wanted.is_empty() || wanted.iter().map(|name| &name.text).eq(own.iter().map(|name| &name.text))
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
            RulesetSpec::Hierarchical { on, rule, conditions } => matches!(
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
                format!("`{}` does not have the signature that {} declares", name.text, slot.what),
            );
        }
        Ok(if let Some(Binding::Ruleset(passed)) = scope.binding(name) { passed } else { name })
    }

    /// The operand as a value of the declared type, with any run-time checks.
    fn conform(
        &mut self,
        operand: Operand,
        declared: &'a TypeKind,
        slot: Slot,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        match (declared, operand) {
            (
                TypeKind::Scalar(spec) | TypeKind::Component(ComponentSpec { data_type: Some(spec), .. }),
                Operand::Scalar(value),
            ) => self.conform_scalar(value, spec, slot, scope).map(Operand::Scalar),
            (TypeKind::Set(Some(spec)), Operand::Set(members)) => {
                all(members.into_iter().map(|member| self.conform_scalar(member, spec, slot, scope))).map(Operand::Set)
            }
            (TypeKind::Component(_), operand @ Operand::Scalar(_))
            | (TypeKind::Set(None), operand @ Operand::Set(_)) => Ok(operand),
            (TypeKind::Dataset(constraints), Operand::Dataset(table)) => {
                self.conform_dataset(table, constraints, slot, scope).map(Operand::Dataset)
            }
            (declared, _) => {
                let wanted = match declared {
                    TypeKind::Scalar(_) => "a scalar",
                    TypeKind::Set(_) => "a set",
                    TypeKind::Component(_) => "a component",
                    TypeKind::Dataset(_) => "a data set",
                    TypeKind::Ruleset(_) => "a ruleset",
                };
                fail(codes::TYPE_MISMATCH, slot.span, format!("{} must be {wanted}", slot.what))
            }
        }
    }

    /// The basic type that a declaration names; `None` for `scalar`.
    pub(crate) fn declared_type(&self, name: &TypeName) -> Outcome<Option<ScalarType>> {
        Ok(match name {
            TypeName::Any => None,
            TypeName::Basic(basic) => Some(*basic),
            TypeName::Domain(name) => Some(self.domain(name)?.1.data_type),
        })
    }

    fn conform_scalar(
        &mut self,
        mut value: ExprId,
        spec: &'a ScalarSpec,
        slot: Slot,
        scope: &Scope<'a, '_>,
    ) -> Outcome<ExprId> {
        let Slot { what, span, .. } = slot;
        if let Some(declared) = self.declared_type(&spec.name)? {
            let own = self.type_of(value);
            let truncates = slot.is_argument && own == ScalarType::Number && declared == ScalarType::Integer;
            let model = Argument { value: self.program.null(declared), span };
            value = match self.unify(what, &[Argument { value, span }, model], false) {
                _ if truncates => self.convert(value, declared, span),
                // A Date or a period keeps its own type as a Time, so that the body can still tell them apart.
                Ok(_) if declared == ScalarType::Time && own.is_time() => value,
                Ok(values) if self.type_of(values[0]) == declared => values[0],
                _ => return fail(codes::TYPE_MISMATCH, span, format!("{what} must be of type {declared}, not {own}")),
            };
        }
        if let TypeName::Domain(name) = &spec.name {
            value = self.require_member(value, self.domain(name)?, span)?;
        }
        if let Some(constraint) = &spec.constraint {
            let bindings = vec![("value", Binding::Value(Operand::Scalar(value), scope.level.identity()))];
            let inner = Scope {
                level: scope.level,
                frame: Some(Rc::new(Frame { operator: "", caller: scope.frame.clone(), bindings })),
                sees_components: false,
            };
            let holds = match constraint.kind {
                ExprKind::Set(_) => self
                    .collection(constraint, &inner)
                    .and_then(|members| self.is_member(what, Argument { value, span }, &members))?,
                _ => self.typed("constraint", Accepts::Boolean, constraint, &inner)?,
            };
            value = self.require(
                value,
                holds,
                codes::CONSTRAINT_BROKEN,
                &format!("{what} breaks the constraint of its type"),
                span,
            );
        }
        if spec.nullable == Some(false) {
            let known = self.is_not_null(value);
            value = self.require(
                value,
                known,
                codes::CONSTRAINT_BROKEN,
                &format!("{what} is null, but is declared `not null`"),
                span,
            );
        }
        Ok(value)
    }

    /// Each constraint takes the components that fit it, named ones first. A role that is constrained may have no others.
    fn conform_dataset(
        &mut self,
        mut table: Table,
        constraints: &'a [(ComponentSpec, Multiplicity)],
        slot: Slot,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Table> {
        let mut ordered: Vec<&(ComponentSpec, Multiplicity)> = constraints.iter().collect();
        ordered.sort_by_key(|(spec, count)| {
            (
                !matches!(count, Multiplicity::Named(_)),
                *count != Multiplicity::One,
                spec.role.is_none(),
                spec.data_type.is_none(),
            )
        });
        let mut taken = vec![false; table.fields.len()];
        for (spec, multiplicity) in ordered {
            let declared = spec.data_type.as_ref().map(|spec| self.declared_type(&spec.name)).transpose()?.flatten();
            let fits = |position: &usize| {
                let field = &table.fields[*position];
                let of_type =
                    declared.is_none_or(|declared| common_type(field.data_type(), declared) == Some(declared));
                !taken[*position] && of_type && spec.role.is_none_or(|role| has_role(field, role))
            };
            let matched: Vec<usize> = match multiplicity {
                Multiplicity::Named(name) => {
                    find_field(&table.fields, &ComponentName { alias: None, name: name.clone() })?
                        .into_iter()
                        .filter(fits)
                        .collect()
                }
                Multiplicity::One => (0..taken.len()).filter(fits).take(1).collect(),
                Multiplicity::OneOrMore | Multiplicity::Any => (0..taken.len()).filter(fits).collect(),
            };
            if matched.is_empty() && *multiplicity != Multiplicity::Any {
                let named = if let Multiplicity::Named(name) = multiplicity {
                    format!(" `{}`", name.text)
                } else {
                    String::new()
                };
                let typed = declared.map_or_else(String::new, |declared| format!(" of type {declared}"));
                return fail(
                    codes::STRUCTURE_MISMATCH,
                    slot.span,
                    format!("{} must have {}{named}{typed}", slot.what, spec.role.map_or("a component", role_phrase)),
                );
            }
            for position in matched {
                taken[position] = true;
                if let Some(spec) = &spec.data_type {
                    let field = &mut table.fields[position];
                    let what = &format!("`{}` of {}", field.name(), slot.what);
                    field.value = self.checked_component(field.value, spec, Slot { what, ..slot }, scope)?;
                }
            }
        }
        let constrained = |field: &Field| {
            constraints
                .iter()
                .any(|(spec, count)| spec.role == Some(field.role()) && !matches!(count, Multiplicity::Named(_)))
        };
        if let Some((extra, _)) = table.fields.iter().zip(taken).find(|(field, taken)| !taken && constrained(field)) {
            return fail(
                codes::STRUCTURE_MISMATCH,
                slot.span,
                format!("{} has `{}`, which its declared structure does not allow", slot.what, extra.name()),
            );
        }
        Ok(table)
    }

    /// A component's value with the declaration's run-time checks, in its own type.
    fn checked_component(
        &mut self,
        value: ExprId,
        spec: &'a ScalarSpec,
        slot: Slot,
        scope: &Scope<'a, '_>,
    ) -> Outcome<ExprId> {
        if spec.constraint.is_none() && spec.nullable != Some(false) && !matches!(spec.name, TypeName::Domain(_)) {
            return Ok(value);
        }
        let checked = self.conform_scalar(value, spec, slot, &scope.at(Level::Script))?;
        Ok(self.convert(checked, self.type_of(value), slot.span))
    }
}

/// A viral attribute is an attribute too.
fn has_role(field: &Field, role: Role) -> bool {
    field.role() == role || (role == Role::Attribute && field.role() == Role::ViralAttribute)
}
