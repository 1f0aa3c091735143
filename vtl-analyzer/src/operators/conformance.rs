//! Checks a value against the type that a parameter or a `returns` declares.

use vtl_model::{Role, ScalarType, Span, codes};
use vtl_parser::ast::{
    ComponentName, ComponentSpec, ExprKind, Multiplicity, ScalarSpec, TypeKind, TypeName,
};

use crate::analyzer::Analyzer;
use crate::failure::{Outcome, all, fail};
use crate::field_index::find_field;
use crate::ir::ExprId;
use crate::scope::{Binding, Operand, Scope, ScopeLevel};
use crate::table::{Field, LazyTable, role_phrase};
use crate::typing::{Argument, common_type};
use crate::vocabulary::Accepts;

/// The role in which a value is checked. Messages name it, and only an argument may be truncated to
/// an Integer.
#[derive(Clone, Copy)]
pub(super) struct CheckedAs<'n> {
    pub what: &'n str,
    pub is_argument: bool,
    pub span: Span,
}

impl<'a> Analyzer<'a> {
    /// The operand as a value of the declared type, with any run-time checks.
    pub(super) fn conform(
        &mut self,
        operand: Operand,
        declared: &'a TypeKind,
        slot: CheckedAs,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        match (declared, operand) {
            (
                TypeKind::Scalar(spec)
                | TypeKind::Component(ComponentSpec {
                    data_type: Some(spec),
                    ..
                }),
                Operand::Scalar(value),
            ) => self
                .conform_scalar(value, spec, slot, scope)
                .map(Operand::Scalar),
            (TypeKind::Set(Some(spec)), Operand::Set(members)) => all(members
                .into_iter()
                .map(|member| self.conform_scalar(member, spec, slot, scope)))
            .map(Operand::Set),
            (TypeKind::Component(_), operand @ Operand::Scalar(_))
            | (TypeKind::Set(None), operand @ Operand::Set(_)) => Ok(operand),
            (TypeKind::Dataset(constraints), Operand::Dataset(table)) => self
                .conform_dataset(table, constraints, slot, scope)
                .map(Operand::Dataset),
            (declared, _) => {
                let wanted = match declared {
                    TypeKind::Scalar(_) => "a scalar",
                    TypeKind::Set(_) => "a set",
                    TypeKind::Component(_) => "a component",
                    TypeKind::Dataset(_) => "a data set",
                    TypeKind::Ruleset(_) => "a ruleset",
                };
                fail(
                    codes::TYPE_MISMATCH,
                    slot.span,
                    format!("{} must be {wanted}", slot.what),
                )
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

    pub(super) fn conform_scalar(
        &mut self,
        mut value: ExprId,
        spec: &'a ScalarSpec,
        slot: CheckedAs,
        scope: &Scope<'a, '_>,
    ) -> Outcome<ExprId> {
        let CheckedAs { what, span, .. } = slot;
        if let Some(declared) = self.declared_type(&spec.name)? {
            let own = self.type_of(value);
            let truncates =
                slot.is_argument && own == ScalarType::Number && declared == ScalarType::Integer;
            let model = Argument {
                value: self.program.null(declared),
                span,
            };
            value = match self.unify(what, &[Argument { value, span }, model], false) {
                _ if truncates => self.convert(value, declared, span),
                // A Date or a period keeps its own type as a Time, so that the body can still tell
                // them apart.
                Ok(_) if declared == ScalarType::Time && own.is_time() => value,
                Ok(values) if self.type_of(values[0]) == declared => values[0],
                _ => {
                    return fail(
                        codes::TYPE_MISMATCH,
                        span,
                        format!("{what} must be of type {declared}, not {own}"),
                    );
                }
            };
        }
        if let TypeName::Domain(name) = &spec.name {
            value = self.require_member(value, self.domain(name)?, span)?;
        }
        if let Some(constraint) = &spec.constraint {
            let bindings = vec![(
                "value",
                Binding::Value(Operand::Scalar(value), scope.level.identity()),
            )];
            let inner = scope.enter("", bindings);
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

    /// Checks a data set against a declared structure. Each constraint takes the components that
    /// fit it, and named constraints go first. A constrained role may have no further components.
    fn conform_dataset(
        &mut self,
        mut table: LazyTable,
        constraints: &'a [(ComponentSpec, Multiplicity)],
        slot: CheckedAs,
        scope: &Scope<'a, '_>,
    ) -> Outcome<LazyTable> {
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
            let declared = spec
                .data_type
                .as_ref()
                .map(|spec| self.declared_type(&spec.name))
                .transpose()?
                .flatten();
            let fits = |position: &usize| {
                let field = &table.fields[*position];
                let of_type = declared.is_none_or(|declared| {
                    common_type(field.data_type(), declared) == Some(declared)
                });
                !taken[*position] && of_type && spec.role.is_none_or(|role| has_role(field, role))
            };
            let matched: Vec<usize> = match multiplicity {
                Multiplicity::Named(name) => find_field(
                    &table.fields,
                    &ComponentName {
                        alias: None,
                        name: name.clone(),
                    },
                )?
                .into_iter()
                .filter(fits)
                .collect(),
                Multiplicity::One => (0..taken.len()).filter(fits).take(1).collect(),
                Multiplicity::OneOrMore | Multiplicity::Any => {
                    (0..taken.len()).filter(fits).collect()
                }
            };
            if matched.is_empty() && *multiplicity != Multiplicity::Any {
                let named = if let Multiplicity::Named(name) = multiplicity {
                    format!(" `{}`", name.text)
                } else {
                    String::new()
                };
                let typed =
                    declared.map_or_else(String::new, |declared| format!(" of type {declared}"));
                return fail(
                    codes::STRUCTURE_MISMATCH,
                    slot.span,
                    format!(
                        "{} must have {}{named}{typed}",
                        slot.what,
                        spec.role.map_or("a component", role_phrase)
                    ),
                );
            }
            for position in matched {
                taken[position] = true;
                if let Some(spec) = &spec.data_type {
                    let field = &mut table.fields[position];
                    let what = &format!("`{}` of {}", field.name(), slot.what);
                    field.value = self.checked_component(
                        field.value,
                        spec,
                        CheckedAs { what, ..slot },
                        scope,
                    )?;
                }
            }
        }
        refuse_unmatched(&table, constraints, taken, slot)?;
        Ok(table)
    }

    /// A component's value with the declaration's run-time checks, in its own type.
    fn checked_component(
        &mut self,
        value: ExprId,
        spec: &'a ScalarSpec,
        slot: CheckedAs,
        scope: &Scope<'a, '_>,
    ) -> Outcome<ExprId> {
        if spec.constraint.is_none()
            && spec.nullable != Some(false)
            && !matches!(spec.name, TypeName::Domain(_))
        {
            return Ok(value);
        }
        let checked = self.conform_scalar(value, spec, slot, &scope.at(ScopeLevel::Script))?;
        Ok(self.convert(checked, self.type_of(value), slot.span))
    }
}

/// Whether a field has a role. A viral attribute counts as an attribute too.
pub(super) fn has_role(field: &Field, role: Role) -> bool {
    field.role() == role || (role == Role::Attribute && field.role() == Role::ViralAttribute)
}

/// Refuses a component of a constrained role that no constraint has `taken`.
fn refuse_unmatched(
    table: &LazyTable,
    constraints: &[(ComponentSpec, Multiplicity)],
    taken: Vec<bool>,
    slot: CheckedAs,
) -> Outcome<()> {
    let constrained = |field: &Field| {
        constraints.iter().any(|(spec, count)| {
            spec.role == Some(field.role()) && !matches!(count, Multiplicity::Named(_))
        })
    };
    if let Some((extra, _)) = table
        .fields
        .iter()
        .zip(taken)
        .find(|(field, taken)| !taken && constrained(field))
    {
        return fail(
            codes::STRUCTURE_MISMATCH,
            slot.span,
            format!(
                "{} has `{}`, which its declared structure does not allow",
                slot.what,
                extra.name()
            ),
        );
    }
    Ok(())
}
