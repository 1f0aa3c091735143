//! The `eval` operator, which calls an SQL routine of a structure file or a function of the host.

use vtl_model::{Component, Function, Role, ScalarType, Span, Structure, codes};
use vtl_parser::ast::{
    ComponentSpec, Eval, ExprKind as Written, Multiplicity, ScalarSpec, Type, TypeKind, TypeName,
};

use super::conformance::CheckedAs;
use crate::analyzer::{Analyzer, choose};
use crate::failure::{Outcome, all, error, fail};
use crate::ir::{ExprId, ExprKind, NodeId, Op, Summary};
use crate::scope::{Operand, Scope, suggest};
use crate::table::LazyTable;

struct RoutineArguments {
    /// The data sets, each with the table names that the SQL may use for it.
    operands: Vec<(Vec<String>, NodeId)>,
    parameters: Vec<ExprId>,
}

impl<'a> Analyzer<'a> {
    pub(crate) fn eval(
        &mut self,
        call: &'a Eval,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        let RoutineArguments {
            operands,
            parameters,
        } = self.routine_arguments(call, scope)?;
        let Some(returns) = &call.returns else {
            return fail(
                codes::BAD_ROUTINE,
                span,
                "`eval` needs `returns`, so that its result can be checked",
            );
        };
        let components = self.returned_components(returns)?;
        for (_, operand) in &operands {
            self.note_flags_lost_in_routine(*operand, &components, span);
        }
        let is_scalar = !matches!(returns.kind, TypeKind::Dataset(_));
        let data_type = components[0].data_type;

        let routine = &call.routine;
        let slot = CheckedAs {
            what: &format!("the result of `{}`", routine.text),
            is_argument: false,
            span,
        };
        if let Some(name) = choose(
            routine,
            self.options
                .host_functions
                .iter()
                .map(|name| (name.as_str(), name.as_str())),
        )? {
            if !is_scalar || !operands.is_empty() {
                return fail(
                    codes::BAD_ROUTINE,
                    span,
                    format!("`{name}` is a function of scalars or components, and returns one"),
                );
            }
            let value = self.program.call(
                Function::External(name.into()),
                &parameters,
                data_type,
                span,
            );
            return self.conform(Operand::Scalar(value), &returns.kind, slot, scope);
        }

        let name = self.sql_routine(call, span)?;
        if parameters
            .iter()
            .any(|parameter| self.program.facts(*parameter).reads_columns)
        {
            return fail(
                codes::BAD_ROUTINE,
                span,
                "an SQL routine takes data sets and scalars, not components",
            );
        }
        let node = self.program.node(
            Op::Eval {
                routine: name.clone(),
                operands,
                parameters,
            },
            Structure::new(components),
            span,
        );
        let table = self.checked_routine_result(name, node, span)?;
        if is_scalar {
            let node = self.materialize(&table, span);
            let value = self
                .program
                .expr(ExprKind::Fetch(node, Summary::Only), data_type, span);
            return self.conform(Operand::Scalar(value), &returns.kind, slot, scope);
        }
        self.conform(Operand::Dataset(table), &returns.kind, slot, scope)
    }

    /// Sorts the arguments of a call into data sets and scalars.
    fn routine_arguments(
        &mut self,
        call: &'a Eval,
        scope: &Scope<'a, '_>,
    ) -> Outcome<RoutineArguments> {
        let mut operands = Vec::new();
        let mut parameters = Vec::new();
        for ((operand, own_span), written) in self
            .operands(&call.arguments, scope)?
            .into_iter()
            .zip(&call.arguments)
        {
            match operand {
                Operand::Scalar(value) => parameters.push(value),
                Operand::Omitted => parameters.push(self.program.null(ScalarType::Null)),
                Operand::Set(_) => {
                    return fail(
                        codes::WRONG_ARGUMENTS,
                        own_span,
                        "a routine does not take a set",
                    );
                }
                Operand::Dataset(table) => {
                    let mut names = vec![format!("_{}", operands.len() + 1)];
                    if let Written::Name(name) = &written.kind {
                        names.push(name.text.clone());
                        if let Some((_, last)) = name.text.rsplit_once('.') {
                            names.push(last.to_owned());
                        }
                    }
                    operands.push((names, self.materialize(&table, own_span)));
                }
            }
        }
        Ok(RoutineArguments {
            operands,
            parameters,
        })
    }

    /// The name of the SQL routine that a call means, as the catalog spells it.
    fn sql_routine(&self, call: &Eval, span: Span) -> Outcome<&'a String> {
        let routine = &call.routine;
        let Some((name, definition)) = choose(
            routine,
            self.catalog
                .routines
                .iter()
                .map(|routine| (routine.0.as_str(), routine)),
        )?
        else {
            let unknown = error(
                codes::BAD_ROUTINE,
                routine.span,
                format!("there is no routine `{}`", routine.text),
            );
            let unknown =
                unknown.with_note("a routine is listed under `routines` in a structure file");
            return Err(suggest(
                unknown,
                &routine.text,
                self.catalog.routines.keys().map(String::as_str),
            )
            .into());
        };
        if let Some(language) = [Some(&definition.language), call.language.as_ref()]
            .into_iter()
            .flatten()
            .find(|language| !language.eq_ignore_ascii_case("sql"))
        {
            return fail(
                codes::BAD_ROUTINE,
                span,
                format!("only SQL routines can be run, and `{name}` is in {language}"),
            );
        }
        Ok(name)
    }

    /// A routine's result, with run-time errors for a forbidden null and for a repeated key.
    fn checked_routine_result(
        &mut self,
        name: &str,
        node: NodeId,
        span: Span,
    ) -> Outcome<LazyTable> {
        let mut table = self.table_of(node);
        for field in table
            .fields
            .iter_mut()
            .filter(|field| !field.component.nullable)
        {
            let known = self.is_not_null(field.value);
            field.value = self.require(
                field.value,
                known,
                codes::RESULT_KEY,
                &format!("`{name}` returns a null for `{}`", field.name()),
                span,
            );
        }
        let table = self.finish(table, span)?;
        Ok(self.require_unique(&table, span))
    }

    /// The components that `returns` declares. A scalar has one, without a name.
    fn returned_components(&self, returns: &Type) -> Outcome<Vec<Component>> {
        Ok(match &returns.kind {
            TypeKind::Scalar(spec)
            | TypeKind::Component(ComponentSpec {
                data_type: Some(spec),
                ..
            }) => {
                vec![self.returned("", Role::Measure, Some(spec), returns.span)?]
            }
            TypeKind::Dataset(constraints) if !constraints.is_empty() => {
                all(constraints.iter().map(|constraint| match constraint {
                    (
                        ComponentSpec {
                            role: Some(role),
                            data_type,
                        },
                        Multiplicity::Named(name),
                    ) => self.returned(&name.text, *role, data_type.as_ref(), name.span),
                    _ => fail(
                        codes::BAD_ROUTINE,
                        returns.span,
                        "`returns` must give each component's role, type and name",
                    ),
                }))?
            }
            _ => {
                return fail(
                    codes::BAD_ROUTINE,
                    returns.span,
                    "`returns` must give a scalar type, or a data set with its components",
                );
            }
        })
    }

    fn returned(
        &self,
        name: &str,
        role: Role,
        spec: Option<&ScalarSpec>,
        span: Span,
    ) -> Outcome<Component> {
        let declared = match spec {
            Some(spec) => self.declared_type(&spec.name)?,
            None => None,
        };
        let (Some(spec), Some(data_type)) = (spec, declared) else {
            return fail(
                codes::BAD_ROUTINE,
                span,
                "`returns` must give a basic type or a value domain here",
            );
        };
        let mut component = Component::new(name, role, data_type);
        component.nullable &= spec.nullable != Some(false);
        if let TypeName::Domain(domain) = &spec.name {
            component.domain = Some(self.domain(domain)?.0.to_owned());
        }
        Ok(component)
    }
}
