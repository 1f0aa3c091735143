//! The `#` operator, and the clauses such as `filter`, `calc` and `keep`. The same code serves
//! brackets and joins.

use std::collections::{HashMap, HashSet};

use indexmap::IndexMap;
use vtl_model::operators::Comparison;
use vtl_model::{Function, Role, Span, codes};
use vtl_parser::ast::{Calculation, Clause, ComponentName, Expr, Name};

use crate::analyzer::Analyzer;
use crate::confidentiality::Cause;
use crate::failure::{Outcome, all, both, error, fail};
use crate::field_index::FieldIndex;
use crate::ir::{ExprKind, Summary};
use crate::scope::{Operand, RowScope, Scope, ScopeLevel};
use crate::table::{Field, LazyTable, default_name};
use crate::typing::Argument;
use crate::vocabulary::Accepts;

impl<'a> Analyzer<'a> {
    pub(crate) fn membership(
        &mut self,
        table: &LazyTable,
        name: &Name,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        let field = &table.fields[scope.field(
            &table.fields,
            &ComponentName {
                alias: None,
                name: name.clone(),
            },
        )?];
        if table.key().is_empty() {
            self.note_flags_missing_from(table, std::slice::from_ref(field), Cause::Unlisted, span);
            let node = self.materialize(&LazyTable::new(table.node, vec![field.clone()]), span);
            return Ok(Operand::Scalar(self.program.expr(
                ExprKind::Fetch(node, Summary::Only),
                field.data_type(),
                span,
            )));
        }
        let mut measure = field.clone();
        if field.role() != Role::Measure {
            measure.component.name = default_name(field.data_type()).to_owned();
            measure.component.role = Role::Measure;
            measure.component.nullable = true;
        }
        Ok(Operand::Dataset(LazyTable {
            picked: true,
            ..self.replace_measures(table, table.node, vec![measure], span)?
        }))
    }

    /// Applies a clause. Its result may still have several components of one name, as in a join.
    pub(crate) fn clause(
        &mut self,
        table: LazyTable,
        clause: &'a Clause,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<LazyTable> {
        match clause {
            Clause::Filter(condition) => {
                let row = RowScope::new(&table, true);
                let earlier_losses = self.losses.pending.len();
                let condition = self.typed(
                    "filter",
                    Accepts::Boolean,
                    condition,
                    &scope.at(ScopeLevel::Point(&row)),
                )?;
                // The figures that a condition reads do not reach the result.
                self.losses.pending.truncate(earlier_losses);
                let node = self.windowed(&mut row.windows.borrow_mut());
                let node = self.naming_points(node, &table.fields, &[condition], span);
                Ok(LazyTable {
                    node: self.program.filter(node, condition, span),
                    ..table
                })
            }
            Clause::Calc(calculations) => self.calc(table, calculations, span, scope),
            Clause::Aggr(calculations, grouping) => {
                // Where a structure has no attributes, a flag is a measure, and `aggr` drops those
                // too.
                self.note_lost_flags(table.node, table.measures(), Cause::Mixing, span);
                self.aggr(&table, calculations, grouping, None, span, scope)
            }
            Clause::Keep(names) => {
                let kept = dependents("keep", &table, names, scope)?
                    .into_iter()
                    .map(|position| &table.fields[position]);
                let fields: Vec<Field> = table.identifiers().chain(kept).cloned().collect();
                self.note_flags_missing_from(&table, &fields, Cause::Unlisted, span);
                Ok(LazyTable::new(table.node, fields))
            }
            Clause::Drop(names) => {
                let dropped = dependents("drop", &table, names, scope)?;
                Ok(without(table, &dropped))
            }
            Clause::Rename(pairs) => rename(table, pairs, scope),
            Clause::Sub(pairs) => self.subspace(table, pairs, span, scope),
            Clause::Pivot {
                identifier,
                measure,
            } => self.pivot(&table, identifier, measure, span, scope),
            Clause::Unpivot {
                identifier,
                measure,
            } => self.unpivot(&table, identifier, measure, span, scope),
            Clause::Apply(_) => fail(codes::MISPLACED, span, "`apply` stands only in a join"),
        }
    }

    fn calc(
        &mut self,
        table: LazyTable,
        calculations: &'a [Calculation],
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<LazyTable> {
        let row = RowScope::new(&table, true);
        let inner = scope.at(ScopeLevel::Point(&row));
        let values = all(calculations
            .iter()
            .map(|calculation| self.scalar(&calculation.value, &inner)));
        let (targets, values) = both(targets(&table, calculations, true, scope), values)?;
        let mut calculated = Vec::new();
        // Of several fields with one value, the first counts.
        let by_value = table.fields.iter().rev().map(|field| (field.value, field));
        let by_value: HashMap<_, _> = by_value.collect();
        for (((name, role), mut value), calculation) in
            targets.into_iter().zip(values).zip(calculations)
        {
            let source = by_value.get(&value);
            if role == Role::Identifier
                && !source.is_some_and(|field| field.is_identifier() && !field.component.nullable)
            {
                value = self.require_identifier(&name, value, calculation.value.span);
            }
            let mut field = self.field(&name, role, value);
            field.component.domain = source.and_then(|source| source.component.domain.clone());
            calculated.push(field);
        }
        let values: Vec<_> = calculated.iter().map(|field| field.value).collect();
        let node = self.windowed(&mut row.windows.borrow_mut());
        let node = self.naming_points(node, &table.fields, &values, span);
        Ok(LazyTable::new(
            node,
            overwrite(table.fields, each_once(calculated, calculations)?),
        ))
    }

    fn subspace(
        &mut self,
        table: LazyTable,
        pairs: &'a [(ComponentName, Expr)],
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<LazyTable> {
        let names: Vec<ComponentName> = pairs.iter().map(|(name, _)| name.clone()).collect();
        let values = all(pairs
            .iter()
            .map(|(_, value)| self.setting("sub", Accepts::Alike, value, scope)));
        let (positions, values) = both(scope.identifiers(&table.fields, &names, "`sub`"), values)?;
        let tests = all(positions.iter().zip(values).zip(pairs).map(
            |((&position, value), (name, written))| {
                let sides = [
                    Argument {
                        value: table.fields[position].value,
                        span: name.span(),
                    },
                    Argument {
                        value,
                        span: written.span,
                    },
                ];
                let sides = self.unify("sub", &sides, true)?;
                let key = self.widened(&table.fields[position], self.type_of(sides[0]), span);
                Ok(self.compare(Comparison::Equal, key, sides[1]))
            },
        ))?;
        let condition = tests
            .into_iter()
            .reduce(|all, next| self.test(Function::And, &[all, next]));
        let node = condition.map_or(table.node, |condition| {
            self.program.filter(table.node, condition, span)
        });
        Ok(LazyTable {
            node,
            ..without(table, &positions)
        })
    }
}

/// The name and role of each calculated component. An existing one keeps its spelling, and perhaps
/// its role.
pub(crate) fn targets(
    table: &LazyTable,
    calculations: &[Calculation],
    keeps_role: bool,
    scope: &Scope,
) -> Outcome<Vec<(String, Role)>> {
    let index = FieldIndex::of(&table.fields);
    all(calculations.iter().map(|calculation| {
        let target = scope.component_name(&table.fields, &calculation.target)?;
        let exact = index
            .named(&target.name.text)
            .map(|position| &table.fields[position])
            .filter(|field| field.name() == target.name.text)
            .min_by_key(|field| field.role());
        let existing = match exact {
            Some(field) => Some(field),
            None => index
                .find(&table.fields, &target)?
                .map(|position| &table.fields[position]),
        };
        let name = existing
            .map_or(target.name.text.as_str(), Field::name)
            .to_owned();
        if existing.is_some_and(Field::is_identifier) {
            let overwritten = error(
                codes::WRONG_ROLE,
                target.span(),
                format!("`{name}` is an identifier, so it cannot be calculated"),
            );
            return Err(overwritten
                .with_help("calculate a component of another name")
                .into());
        }

        Ok((
            name,
            calculation
                .role
                .or(existing.filter(|_| keeps_role).map(Field::role))
                .unwrap_or(Role::Measure),
        ))
    }))
}

/// The calculated fields without repeats. A component may be calculated again only in the same way.
pub(crate) fn each_once(fields: Vec<Field>, calculations: &[Calculation]) -> Outcome<Vec<Field>> {
    let mut distinct: IndexMap<String, Field> = IndexMap::new();
    for (field, calculation) in fields.into_iter().zip(calculations) {
        let first = distinct
            .entry(field.name().to_owned())
            .or_insert_with(|| field.clone());
        if (first.value, first.role()) != (field.value, field.role()) {
            return fail(
                codes::DUPLICATE_NAME,
                calculation.target.span(),
                format!("`{}` is calculated twice", field.name()),
            );
        }
    }
    Ok(distinct.into_values().collect())
}

/// Puts each calculated field in place of all fields of its name, or else at the end. Identifiers
/// come first.
pub(crate) fn overwrite(fields: Vec<Field>, calculated: Vec<Field>) -> Vec<Field> {
    let names: HashSet<String> = calculated
        .iter()
        .map(|field| field.name().to_owned())
        .collect();
    let mut pending: IndexMap<String, Option<Field>> = calculated
        .into_iter()
        .map(|field| (field.name().to_owned(), Some(field)))
        .collect();
    let mut result: Vec<Field> = Vec::new();
    let index = FieldIndex::of(&fields);
    for field in &fields {
        if !names.contains(field.name()) {
            result.push(field.clone());
        } else if let Some(new) = pending[field.name()].take() {
            let homonyms = index
                .named(field.name())
                .map(|position| &fields[position])
                .filter(|other| other.name() == field.name());
            result.push(Field {
                aliases: homonyms.flat_map(|other| other.aliases.clone()).collect(),
                ..new
            });
        }
    }
    result.extend(pending.into_values().flatten());
    result.sort_by_key(|field| !field.is_identifier());
    result
}

fn dependents(
    clause: &str,
    table: &LazyTable,
    names: &[ComponentName],
    scope: &Scope,
) -> Outcome<Vec<usize>> {
    let positions = scope.fields(&table.fields, names)?;
    all(positions
        .iter()
        .zip(names)
        .map(|(&position, name)| match &table.fields[position] {
            field if field.is_identifier() => {
                let wrong = error(
                    codes::WRONG_ROLE,
                    name.span(),
                    format!(
                        "`{clause}` takes measures and attributes, but {}",
                        field.role_phrase()
                    ),
                );
                Err(wrong
                    .with_help("identifiers always stay; `sub` and `aggr` remove them")
                    .into())
            }
            _ => Ok(position),
        }))
}

fn without(table: LazyTable, positions: &[usize]) -> LazyTable {
    let positions: HashSet<&usize> = positions.iter().collect();
    let kept = table
        .fields
        .into_iter()
        .enumerate()
        .filter(|(position, _)| !positions.contains(position));
    let fields: Vec<Field> = kept.map(|(_, field)| field).collect();
    LazyTable {
        picked: table.picked && fields.iter().any(|field| field.role() == Role::Measure),
        node: table.node,
        fields,
    }
}

fn rename(
    mut table: LazyTable,
    pairs: &[(ComponentName, ComponentName)],
    scope: &Scope,
) -> Outcome<LazyTable> {
    let positions = scope.fields(&table.fields, pairs.iter().map(|(from, _)| from))?;
    let before = table.fields.clone();
    for (position, (_, to)) in positions.into_iter().zip(pairs) {
        let field = &mut table.fields[position];
        field.component.name = scope.component_name(&before, to)?.name.text;
        field.aliases = vec![];
    }
    Ok(table)
}
