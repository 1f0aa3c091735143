//! Analyzes `define viral propagation`, and finds the rule that combines an attribute's values.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use indexmap::IndexSet;
use vtl_model::operators::AggregateFunction;
use vtl_model::rules::{Enumeration, Propagation};
use vtl_model::{Component, Function, Role, ScalarType, Span, Value, ValueDomain, codes};
use vtl_parser::ast::{PropagationClause, SignatureKind, ViralPropagation};

use crate::analyzer::{Analyzer, choose};
use crate::confidentiality::is_flag;
use crate::failure::{Failure, Outcome, all, error, fail};
use crate::ir::ExprId;
use crate::table::Field;
use crate::typing::Argument;

#[derive(Default)]
pub(crate) struct PropagationRules<'a> {
    /// Each definition, and whether it is free of errors.
    definitions: Vec<(&'a ViralPropagation, bool)>,
    resolved: HashMap<(usize, ScalarType, Option<String>), Arc<Propagation>>,
}

/// A rule, and the operands of a call of it.
pub(crate) struct Combination {
    pub rule: Arc<Propagation>,
    /// Pairs of a value and whether it is present.
    pub operands: Vec<ExprId>,
    pub data_type: ScalarType,
}

impl<'a> Analyzer<'a> {
    pub(crate) fn define_propagation(&mut self, rule: &'a ViralPropagation) -> Outcome<()> {
        let mut earlier = self
            .propagation
            .definitions
            .iter()
            .map(|(earlier, _)| earlier);
        if let Some(first) =
            earlier.find(|other| other.on == rule.on && other.target.text == rule.target.text)
        {
            let twice = error(
                codes::BAD_PROPAGATION,
                rule.target.span,
                format!("`{}` has two propagation rules", rule.target.text),
            );
            return Err(twice
                .with_label(first.target.span, "the first is here")
                .into());
        }
        let outcome =
            check_clauses(rule).and_then(|()| match (rule.on, self.find_domain(&rule.target)?) {
                (SignatureKind::ValueDomain, Some((name, domain))) => {
                    resolve(rule, domain.data_type, Some((name, domain))).map(drop)
                }
                _ => enumerate(rule, |value, _| Ok(value.clone())).map(drop),
            });
        self.propagation.definitions.push((rule, outcome.is_ok()));
        outcome
    }

    /// Checks each rule against the inputs' attributes, also where no operator applies it.
    pub(crate) fn check_rules_of_inputs(&mut self) -> Outcome<()> {
        let inputs = std::mem::take(&mut self.inputs);
        let virals = inputs
            .iter()
            .flat_map(|input| &input.components)
            .filter(|component| component.role == Role::ViralAttribute);
        all(virals.map(|component| self.defined_rule(component))).map(drop)
    }

    /// The rule that is defined for a component. A rule on the variable wins over one on its value
    /// domain.
    fn defined_rule(&mut self, component: &Component) -> Outcome<Option<Arc<Propagation>>> {
        let find = |kind: SignatureKind, name: &str| -> Outcome<Option<usize>> {
            let mut best = None;
            for (position, (rule, _)) in self
                .propagation
                .definitions
                .iter()
                .enumerate()
                .filter(|(_, (rule, _))| rule.on == kind)
            {
                if choose(&rule.target, [(name, ())])?.is_some()
                    && (best.is_none() || rule.target.text == name)
                {
                    best = Some(position);
                }
            }
            Ok(best)
        };
        let of_domain = component
            .domain
            .as_ref()
            .map(|domain| find(SignatureKind::ValueDomain, domain))
            .transpose()?
            .flatten();
        let Some(position) = find(SignatureKind::Variable, &component.name)?.or(of_domain) else {
            return Ok(None);
        };
        let (definition, sound) = self.propagation.definitions[position];
        if !sound {
            return Err(Failure::default());
        }
        let key = (position, component.data_type, component.domain.clone());
        if !self.propagation.resolved.contains_key(&key) {
            let domain = component
                .domain
                .as_ref()
                .and_then(|name| Some((name.as_str(), self.catalog.domains.get(name)?)));
            self.propagation.resolved.insert(
                key.clone(),
                Arc::new(resolve(definition, component.data_type, domain)?),
            );
        }
        Ok(self.propagation.resolved.get(&key).cloned())
    }

    /// How the values of an attribute's copies are combined.
    pub(crate) fn combination(&mut self, copies: &[&Field], span: Span) -> Outcome<Combination> {
        let name = copies[0].name();
        let arguments: Vec<Argument> = copies
            .iter()
            .map(|copy| Argument {
                value: copy.value,
                span,
            })
            .collect();
        let values = self.unify(name, &arguments, false).map_err(|_| {
            error(
                codes::STRUCTURE_MISMATCH,
                span,
                format!("the viral attribute `{name}` has different types in the operands"),
            )
        })?;
        let mut component = Component::new(name, Role::ViralAttribute, self.type_of(values[0]));
        component.domain = copies.iter().find_map(|copy| copy.component.domain.clone());
        let rule = match self.defined_rule(&component)? {
            Some(rule) => rule,
            None => {
                let help = format!(
                    "add `define viral propagation NAME (variable {name}) is … end viral propagation`"
                );
                // The smallest value would let "F", free, beat "N", not for publication.
                if self.catalog.needs_propagation_rule.contains(name) || is_flag(&component) {
                    let message = format!(
                        "values of the viral attribute `{name}` are combined here, but it has no rule"
                    );
                    return Err(error(codes::BAD_PROPAGATION, span, message)
                        .with_help(help)
                        .into());
                }
                let message = format!(
                    "`{name}` has no propagation rule, so its smallest value wins, and null beats any"
                );
                self.warn_once(
                    name,
                    error(codes::NO_PROPAGATION_RULE, span, message).with_help(help),
                );
                Arc::new(Propagation::Smallest)
            }
        };
        let data_type = if *rule == Propagation::Aggregate(AggregateFunction::Avg) {
            ScalarType::Number
        } else {
            component.data_type
        };
        let always = self.boolean(true);
        let operands = values
            .iter()
            .zip(copies)
            .flat_map(|(value, copy)| [*value, copy.present.unwrap_or(always)])
            .collect();
        Ok(Combination {
            rule,
            operands,
            data_type,
        })
    }

    /// Combines the copies of a viral attribute that meet in one point.
    pub(crate) fn combine_values(&mut self, copies: &[&Field], span: Span) -> Outcome<Field> {
        let Combination {
            rule,
            operands,
            data_type,
        } = self.combination(copies, span)?;
        let value = self
            .program
            .call(Function::Propagate(rule), &operands, data_type, span);
        Ok(self.combined(copies, value))
    }

    /// The field that holds a combination's value.
    pub(crate) fn combined(&self, copies: &[&Field], value: ExprId) -> Field {
        let with_domain = copies
            .iter()
            .find(|copy| copy.component.domain.is_some())
            .unwrap_or(&copies[0]);
        Field {
            aliases: copies
                .iter()
                .flat_map(|copy| copy.aliases.clone())
                .collect(),
            ..self.in_domain_of(with_domain, value)
        }
    }
}

fn check_clauses(rule: &ViralPropagation) -> Outcome<()> {
    for (position, (clause, span)) in rule.clauses.iter().enumerate() {
        match clause {
            PropagationClause::Aggregate(_) if rule.clauses.len() > 1 => {
                return fail(
                    codes::BAD_PROPAGATION,
                    *span,
                    "`aggregate` must be a rule's only clause",
                );
            }
            PropagationClause::Else(_) if position + 1 < rule.clauses.len() => {
                return fail(
                    codes::BAD_PROPAGATION,
                    *span,
                    "`else` must be a rule's last clause",
                );
            }
            _ => {}
        }
    }
    Ok(())
}

/// The rule for an attribute of this type and domain.
fn resolve(
    rule: &ViralPropagation,
    data_type: ScalarType,
    domain: Option<(&str, &ValueDomain)>,
) -> Outcome<Propagation> {
    if let [(PropagationClause::Aggregate(function), span)] = rule.clauses[..] {
        let aggregate = Propagation::Aggregate(function);
        if aggregate.calculates() && !data_type.is_numeric() {
            let message = format!(
                "`{}` needs numbers, but `{}` is of type {data_type}",
                function.name(),
                rule.target.text
            );
            return fail(codes::BAD_PROPAGATION, span, message);
        }
        return Ok(aggregate);
    }
    let typed = |literal: &Value, span: Span| {
        let value = match literal {
            _ if literal.is_null()
                || literal.data_type() == data_type
                || data_type == ScalarType::Null =>
            {
                Some(literal.clone())
            }
            Value::Integer(_) if data_type == ScalarType::Number => {
                vtl_model::cast(literal, data_type, None)
            }
            Value::String(text) if data_type.is_time() || data_type == ScalarType::Duration => {
                Value::parse(text, data_type)
            }
            _ => None,
        };
        let Some(value) = value else {
            return fail(
                codes::BAD_PROPAGATION,
                span,
                format!(
                    "`{}` is of type {data_type}, and this literal is not",
                    rule.target.text
                ),
            );
        };
        match domain {
            Some((
                name,
                ValueDomain {
                    values: Some(members),
                    ..
                },
            )) if !value.is_null()
                && !members
                    .iter()
                    .any(|member| member.compare(&value).is_some_and(|order| order.is_eq())) =>
            {
                fail(
                    codes::BAD_PROPAGATION,
                    span,
                    format!("`{value}` is not in the value domain `{name}`"),
                )
            }
            _ => Ok(value),
        }
    };
    enumerate(rule, typed).map(Propagation::Enumerated)
}

fn enumerate(
    rule: &ViralPropagation,
    typed: impl Fn(&Value, Span) -> Outcome<Value>,
) -> Outcome<Enumeration> {
    let mut literals = IndexSet::new();
    let mut conditions = Vec::new();
    let mut results = Vec::new();
    let mut otherwise = Value::Null;
    let mut earlier: Vec<(BTreeSet<usize>, Span)> = Vec::new();
    for (clause, span) in &rule.clauses {
        match clause {
            PropagationClause::When {
                condition, result, ..
            } => {
                let terms = all(condition.iter().map(|term| {
                    all(term
                        .iter()
                        .map(|(literal, span)| Ok(literals.insert_full(typed(literal, *span)?).0)))
                    .map(BTreeSet::from_iter)
                }))?;
                let covering = |term: &BTreeSet<usize>| {
                    earlier
                        .iter()
                        .find(|(other, _)| other.is_subset(term))
                        .map(|(_, span)| *span)
                };
                if let Some([first, ..]) = terms
                    .iter()
                    .map(covering)
                    .collect::<Option<Vec<Span>>>()
                    .as_deref()
                {
                    let unreachable =
                        error(codes::BAD_PROPAGATION, *span, "this clause can never apply");
                    return Err(unreachable
                        .with_label(*first, "this one holds whenever it does, and comes first")
                        .into());
                }
                conditions.push(
                    terms
                        .iter()
                        .map(|term| term.iter().copied().collect())
                        .collect(),
                );
                earlier.extend(terms.into_iter().map(|term| (term, *span)));
                results.push(typed(&result.0, result.1)?);
            }
            PropagationClause::Else((literal, span)) => otherwise = typed(literal, *span)?,
            PropagationClause::Aggregate(_) => {}
        }
    }
    results.push(otherwise);
    Ok(Enumeration {
        literals: literals.into_iter().collect(),
        conditions,
        results,
    })
}
