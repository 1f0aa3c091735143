//! Resolves a name in an expression to a parameter, a component, a result or an input.

use crate::analyzer::Analyzer;
use crate::failure::{Outcome, error, fail};
use crate::ir::ExprId;
use crate::scope::{Binding, Operand, RowScope, Scope, ScopeLevel, exactly, unknown_component};
use vtl_model::codes;
use vtl_parser::ast::{ComponentName, Name};

impl<'a> Analyzer<'a> {
    /// Resolves a name. A parameter hides a component, and a component hides a result or an input.
    /// But an exact spelling wins over one that differs in case, except that a definition's own
    /// names always hide the script's.
    pub(crate) fn name(&mut self, name: &'a Name, scope: &Scope<'a, '_>) -> Outcome<Operand> {
        let row = scope.row().filter(|_| scope.sees_components);
        if let Some(operand) = self.local(&exactly(name), scope)? {
            return Ok(operand);
        }
        let fits = |row: &&RowScope| !name.quoted && row.index().named(&name.text).next().is_some();
        let is_hidden = match (scope.binding(name), row.filter(fits)) {
            (Some(_), _)
            | (
                _,
                Some(RowScope {
                    is_signature: true, ..
                }),
            ) => {
                self.warn_if_hidden(name);
                true
            }
            (_, Some(_)) => !self.is_exact_scalar(name),
            _ => false,
        };
        if is_hidden && let Some(operand) = self.local(name, scope)? {
            return Ok(operand);
        }
        if let Some(operand) = self.find_global(name)? {
            return Ok(operand);
        }
        match row {
            Some(_) if name.text == "period_indicator" => {
                self.period_indicator(None, name.span, scope)
            }
            Some(row) => {
                let wanted = ComponentName {
                    alias: None,
                    name: name.clone(),
                };
                let unknown = unknown_component(&row.fields, &wanted);
                if unknown.help().is_some() {
                    return Err(unknown.into());
                }
                let set = vtl_model::setting_to("set", format_args!("{}=VALUE", name.text));
                let help = format!("if it is a scalar, give its value with `{set}`");
                Err(unknown.with_help(help).into())
            }
            None => Err(self.unknown_name(name).into()),
        }
    }

    /// Resolves a name to a parameter or a component.
    pub(crate) fn local(&mut self, name: &Name, scope: &Scope<'a, '_>) -> Outcome<Option<Operand>> {
        let binding = scope.binding(name);
        // A component wins over a data set parameter. A data set has no value at a point, and in
        // `apply` its name stands for each of its measures.
        if matches!(binding, None | Some(Binding::Value(Operand::Dataset(_), _)))
            && let Some(value) = self.component(
                &ComponentName {
                    alias: None,
                    name: name.clone(),
                },
                scope,
            )?
        {
            return Ok(Some(Operand::Scalar(value)));
        }
        binding
            .map(|binding| self.parameter(name, binding.clone(), scope))
            .transpose()
    }

    /// The value of a component at the scope's level, if there is one of this name.
    pub(crate) fn component(
        &mut self,
        name: &ComponentName,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Option<ExprId>> {
        let Some(row) = scope.row().filter(|_| scope.sees_components) else {
            return Ok(None);
        };
        let Some(position) = row.index().find(&row.fields, name)? else {
            return Ok(None);
        };
        let ScopeLevel::Group(groups) = scope.level else {
            return Ok(Some(row.read(position)));
        };
        let field = &row.fields[position];
        match groups
            .keys
            .iter()
            .find(|key| key.name() == field.name() && key.aliases == field.aliases)
        {
            Some(key) => Ok(Some(key.value)),
            None => {
                let message = format!(
                    "`{}` has a value for each point, not one for the group",
                    field.name()
                );
                Err(error(codes::MISPLACED, name.span(), message)
                    .with_help("put it in an aggregate, such as `sum` or `max`")
                    .into())
            }
        }
    }

    /// The value of a parameter of the operator whose body is being analyzed.
    fn parameter(
        &mut self,
        name: &Name,
        binding: Binding<'a>,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        match binding {
            Binding::Value(Operand::Scalar(value), level) if level != scope.level.identity() => {
                self.constant(value, name.span).map(Operand::Scalar)
            }
            Binding::Value(operand, _) => Ok(operand),
            Binding::Component(argument, spec) => self
                .component_argument(name, argument, spec, scope)
                .map(Operand::Scalar),
            Binding::Ruleset(_) => fail(
                codes::MISPLACED,
                name.span,
                format!("`{}` is a ruleset, not a value", name.text),
            ),
        }
    }
}
