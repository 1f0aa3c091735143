//! The four joins and their clauses.

use std::collections::HashSet;

use indexmap::IndexMap;
use vtl_model::{Function, Role, ScalarType, Span, codes};
use vtl_parser::ast::{self, Clause, ComponentName, Expr, ExprKind};

use super::clauses::overwrite;
use super::join_keys::{JoinKeys, JoinOperand, keys};
use crate::analyzer::Analyzer;
use crate::failure::{Outcome, all, error};
use crate::field_index::{FieldIndex, find_field};
use crate::ir::{JoinKind, JoinSide, NodeId};
use crate::lifting::about_measure;
use crate::scope::{RowScope, Scope, ScopeLevel, unknown_component};
use crate::table::{Field, LazyTable};
use crate::typing::Argument;
use crate::vocabulary::Accepts;

/// For each key, its position among the fields joined so far and among those of the next operand.
type KeyPairs = Vec<(usize, usize)>;

impl<'a> Analyzer<'a> {
    pub(crate) fn join(
        &mut self,
        join: &'a ast::Join,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<LazyTable> {
        let (aliases, operands) = self.join_operands(join, scope)?;
        let keys = keys(join, &operands, span, scope)?;
        let mut table = self.relational_join(join.kind, operands, &keys, span)?;
        self.apply_defaults(&mut table, &join.defaults, scope)?;
        let values: Vec<_> = table.fields.iter().map(|field| field.value).collect();
        table.node = self.naming_points(table.node, &table.fields, &values, span);

        let unmerged = qualified_names(join, &table, scope)?;
        let mut merged = false;
        for (clause, clause_span) in &join.clauses {
            if !merged
                && matches!(
                    clause,
                    Clause::Keep(_) | Clause::Drop(_) | Clause::Rename(_)
                )
            {
                table = self.merge_virals(table, &unmerged, span)?;
                merged = true;
            }
            self.note_step_at_cursor(*clause_span, &table);
            table = match clause {
                Clause::Apply(expr) => self.apply_to_measures(table, &aliases, expr, scope)?,
                Clause::Aggr(calculations, grouping) => self.aggr(
                    &table,
                    calculations,
                    grouping,
                    Some(&unmerged),
                    *clause_span,
                    scope,
                )?,
                _ => self.clause(table, clause, *clause_span, scope)?,
            };
        }
        if !merged {
            table = self.merge_virals(table, &unmerged, span)?;
        }
        for field in table
            .fields
            .iter_mut()
            .filter(|field| field.is_identifier() && field.component.nullable)
        {
            field.value = self.require_identifier(&field.component.name, field.value, span);
            field.component.nullable = false;
        }
        self.finish(
            LazyTable {
                picked: false,
                ..table
            },
            span,
        )
    }

    fn join_operands(
        &mut self,
        join: &'a ast::Join,
        scope: &Scope<'a, '_>,
    ) -> Outcome<(Vec<&'a str>, Vec<JoinOperand>)> {
        let mut aliases: Vec<&str> = Vec::new();
        let operands = all(join.operands.iter().map(|(expr, alias)| {
            let table = self.dataset("join", expr, scope)?;
            let alias = match (alias, &expr.kind) {
                (Some(alias), _) | (None, ExprKind::Name(alias)) => alias,
                _ if join.operands.len() == 1 => return Ok((table, expr.span)),
                _ => {
                    let nameless = error(
                        codes::JOIN_CONSTRAINT,
                        expr.span,
                        "an operand that is an expression needs an alias",
                    );
                    return Err(nameless.with_help("add `as NAME` after it").into());
                }
            };
            if aliases.contains(&alias.text.as_str()) {
                let twice = error(
                    codes::JOIN_CONSTRAINT,
                    alias.span,
                    format!("two operands go by `{}`", alias.text),
                );
                return Err(twice.with_help("give each its own alias with `as`").into());
            }
            aliases.push(&alias.text);
            Ok((table.aliased(Some(&alias.text)), expr.span))
        }))?;
        Ok((aliases, operands))
    }

    /// Joins the operands. The result has all their components, with each key once. An identifier
    /// that can be null is marked nullable.
    fn relational_join(
        &mut self,
        kind: ast::JoinKind,
        operands: Vec<JoinOperand>,
        keys: &JoinKeys,
        span: Span,
    ) -> Outcome<LazyTable> {
        let kind = match kind {
            ast::JoinKind::Inner | ast::JoinKind::Cross => JoinKind::Inner,
            ast::JoinKind::Left => JoinKind::Left,
            ast::JoinKind::Full => JoinKind::Full,
        };
        // Each field with its operand and whether it is a key.
        let mut fields: Vec<(usize, bool, Field)> = Vec::new();
        let mut node = None;
        for &index in &keys.order {
            let mut table = operands[index].0.clone();
            let optional = kind == JoinKind::Full || (kind == JoinKind::Left && node.is_some());
            if optional {
                // The operand is evaluated first, since its expressions must not see the nulls of
                // unmatched points.
                table = self.evaluated(&table, span).aliased(
                    table
                        .fields
                        .first()
                        .and_then(|field| field.aliases.first())
                        .map(String::as_str),
                );
            }
            let mut pairs = Vec::new();
            if let Some(input) = node {
                let sides;
                (sides, pairs) = self.join_sides(
                    input,
                    &fields,
                    &table,
                    |field| keys.includes(index, field),
                    span,
                )?;
                let [left, right] = sides;
                table = self.join_table(kind, left, &table, right, span).0;
            } else if optional {
                let present;
                (table.node, present) = self.marked(table.node, span);
                table
                    .fields
                    .iter_mut()
                    .for_each(|field| field.present = Some(present));
            }
            node = Some(table.node);
            for (own, mut field) in table.fields.into_iter().enumerate() {
                let is_key = keys.includes(index, &field);
                if let Some(&(other, _)) = pairs.iter().find(|pair| pair.1 == own) {
                    let kept = &mut fields[other].2;
                    if kind == JoinKind::Full {
                        let sides = self.key_pair(kept, &field, span)?;
                        kept.component.data_type = self.type_of(sides[0]);
                        kept.value =
                            self.program
                                .call(Function::Coalesce, &sides, kept.data_type(), span);
                    } else if kind == JoinKind::Inner {
                        kept.value = self.matched_key(kept.value, field.value);
                    }
                    kept.aliases.append(&mut field.aliases);
                } else {
                    field.component.nullable |= optional && !(is_key && kind == JoinKind::Full);
                    fields.push((index, is_key, field));
                }
            }
        }
        fields.sort_by_key(|(operand, _, field)| (!field.is_identifier(), *operand));
        Ok(LazyTable::new(
            node.unwrap_or(operands[0].0.node),
            fields.into_iter().map(|(_, _, field)| field).collect(),
        ))
    }

    /// Matches the keys of one more operand with the fields that have been joined in `input`.
    fn join_sides(
        &mut self,
        input: NodeId,
        fields: &[(usize, bool, Field)],
        table: &LazyTable,
        is_key: impl Fn(&Field) -> bool,
        span: Span,
    ) -> Outcome<([JoinSide; 2], KeyPairs)> {
        let mut pairs = Vec::new();
        let mut left = JoinSide {
            input,
            keys: vec![],
            unique: false,
        };
        let mut right = JoinSide {
            input: table.node,
            keys: vec![],
            unique: false,
        };
        for (own, field) in table
            .fields
            .iter()
            .enumerate()
            .filter(|(_, field)| is_key(field))
        {
            if let Some(other) = fields
                .iter()
                .position(|(_, is_key, other)| *is_key && other.name() == field.name())
            {
                let [left_key, right_key] = self.key_pair(&fields[other].2, field, span)?;
                left.keys.push(left_key);
                right.keys.push(right_key);
                pairs.push((other, own));
            }
        }
        let sound = |field: &Field| field.is_identifier() && !field.component.nullable;
        left.unique = pairs.iter().all(|(other, _)| sound(&fields[*other].2))
            && pairs.len()
                == fields
                    .iter()
                    .filter(|field| field.2.is_identifier())
                    .count();
        right.unique = pairs.len() == table.identifiers().count();
        Ok(([left, right], pairs))
    }

    /// Applies each `nvl` after `using`. It replaces the nulls of a component that is not a key,
    /// including those of unmatched points.
    fn apply_defaults(
        &mut self,
        table: &mut LazyTable,
        defaults: &'a [(ComponentName, Expr)],
        scope: &Scope<'a, '_>,
    ) -> Outcome<()> {
        // A qualified default comes first, so that it wins over a bare one.
        let (qualified, bare): (Vec<_>, Vec<_>) =
            defaults.iter().partition(|(name, _)| name.alias.is_some());
        for (name, written) in qualified.into_iter().chain(bare) {
            let name = scope.component_name(&table.fields, name)?;
            let default = Argument {
                value: self.setting("nvl", Accepts::Alike, written, scope)?,
                span: written.span,
            };
            let named = |field: &Field| {
                matches!(find_field(std::slice::from_ref(field), &name), Ok(Some(_)))
            };
            if !table.fields.iter().any(named) {
                return Err(unknown_component(&table.fields, &name).into());
            }
            for field in table.fields.iter_mut().filter(|field| named(field)) {
                let sides = self.unify(
                    "nvl",
                    &[
                        Argument {
                            value: field.value,
                            span: name.span(),
                        },
                        default,
                    ],
                    false,
                )?;
                field.component.data_type = self.type_of(sides[0]);
                field.value =
                    self.program
                        .call(Function::Coalesce, &sides, field.data_type(), written.span);
            }
        }
        Ok(())
    }

    fn merge_virals(
        &mut self,
        table: LazyTable,
        unmerged: &HashSet<String>,
        span: Span,
    ) -> Outcome<LazyTable> {
        let mut fields: Vec<Field> = table
            .fields
            .iter()
            .filter(|field| field.role() != Role::ViralAttribute)
            .cloned()
            .collect();
        for copies in viral_homonyms(&table, unmerged) {
            fields.push(if copies.len() == 1 {
                copies[0].clone()
            } else {
                self.combine_values(&copies, span)?
            });
        }
        Ok(LazyTable::new(table.node, fields))
    }

    /// Analyzes `apply`: one calculation for each measure that the named operands share, and whose
    /// type fits.
    fn apply_to_measures(
        &mut self,
        table: LazyTable,
        aliases: &[&str],
        expr: &'a Expr,
        scope: &Scope<'a, '_>,
    ) -> Outcome<LazyTable> {
        let mut seen = HashSet::new();
        let mut calculated = Vec::new();
        let mut first_failure = None;
        let index = FieldIndex::of(&table.fields);
        for measure in table
            .measures()
            .filter(|measure| seen.insert(measure.name()))
        {
            let own = |alias: &str| {
                let homonyms = index.named(measure.name()).map(|at| &table.fields[at]);
                homonyms
                    .filter(|field| field.role() == Role::Measure)
                    .find(|field| {
                        field.name() == measure.name()
                            && field.aliases.iter().any(|own| own == alias)
                    })
            };
            let null = self.program.null(ScalarType::Null);
            let operands = aliases.iter().map(|alias| {
                self.field(
                    alias,
                    Role::Measure,
                    own(alias).map_or(null, |field| field.value),
                )
            });
            let row = RowScope::new(&LazyTable::new(table.node, operands.collect()), false);
            let outcome = self.scalar(expr, &scope.at(ScopeLevel::Point(&row)));
            if row
                .read
                .borrow()
                .iter()
                .all(|&operand| own(aliases[operand]).is_some())
            {
                match outcome {
                    Ok(value) => calculated.push(self.recalculated(measure, value)),
                    Err(failure) => {
                        first_failure.get_or_insert(about_measure(failure, measure));
                    }
                }
            }
        }
        if calculated.is_empty() {
            return Err(first_failure.unwrap_or_else(|| {
                error(
                    codes::JOIN_CONSTRAINT,
                    expr.span,
                    "the operands that `apply` names share no measure",
                )
                .into()
            }));
        }
        Ok(LazyTable::new(
            table.node,
            overwrite(table.fields, calculated),
        ))
    }
}

/// Groups the viral attributes, with the copies that will be merged in one group.
pub(super) fn viral_homonyms<'t>(
    table: &'t LazyTable,
    unmerged: &HashSet<String>,
) -> Vec<Vec<&'t Field>> {
    let mut groups: IndexMap<(&str, usize), Vec<&Field>> = IndexMap::new();
    for (position, field) in table.virals().enumerate() {
        groups
            .entry((
                field.name(),
                if unmerged.contains(field.name()) {
                    position
                } else {
                    0
                },
            ))
            .or_default()
            .push(field);
    }
    groups.into_values().collect()
}

/// The names of the components that `keep`, `drop` or `rename` qualifies with an operand's alias.
fn qualified_names(join: &ast::Join, table: &LazyTable, scope: &Scope) -> Outcome<HashSet<String>> {
    let mut qualified = HashSet::new();
    let index = FieldIndex::of(&table.fields);
    for (clause, _) in &join.clauses {
        let names: Vec<&ComponentName> = match clause {
            Clause::Keep(names) | Clause::Drop(names) => names.iter().collect(),
            Clause::Rename(pairs) => pairs.iter().map(|(from, _)| from).collect(),
            _ => continue,
        };
        for name in names.into_iter().filter(|name| name.alias.is_some()) {
            let position =
                index.find(&table.fields, &scope.component_name(&table.fields, name)?)?;
            if let Some(position) = position {
                qualified.insert(table.fields[position].name().to_owned());
            }
        }
    }
    Ok(qualified)
}
