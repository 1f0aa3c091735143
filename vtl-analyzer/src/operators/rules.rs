//! What datapoint and hierarchical rulesets share: names, signatures and error fields.

use std::collections::HashSet;

use vtl_model::{Function, Role, ScalarType, Span, Value, codes, names};
use vtl_parser::ast::{
    ComponentName, ErrorFields, Name, Rule, SignatureItem, SignatureKind, StatementKind,
};

use crate::analyzer::{Analyzer, Namespace};
use crate::checks::CheckedRule;
use crate::failure::{Outcome, all, both, error, fail};
use crate::ir::ExprId;
use crate::scope::{Binding, Scope, suggest};
use crate::table::{Field, LazyTable};
use crate::typing::Argument;
use crate::vocabulary::Accepts;

/// Checks a ruleset's definition.
pub(crate) fn check<Body>(rules: &[Rule<Body>], signature: &[SignatureItem]) -> Outcome<()> {
    if let Some(odd) = rules
        .iter()
        .find(|rule| rule.name.is_some() != rules[0].name.is_some())
    {
        return fail(
            codes::BAD_RULESET,
            odd.span,
            "either all rules of a ruleset have a name, or none has",
        );
    }
    let distinct = |names: Vec<&Name>, what: &str| {
        let mut seen = HashSet::new();
        all(names.into_iter().map(|name| {
            if seen.insert(&name.text) {
                return Ok(());
            }
            fail(
                codes::DUPLICATE_NAME,
                name.span,
                format!("the {what} `{}` occurs twice in this ruleset", name.text),
            )
        }))
    };
    let rule_names = rules.iter().filter_map(|rule| rule.name.as_ref()).collect();
    // An item may be listed twice, but one name may not stand for two items.
    let mut listed = HashSet::new();
    let items = signature
        .iter()
        .map(|item| (item.alias.as_ref().unwrap_or(&item.name), &item.name));
    let item_names = items
        .filter(|(name, meant)| listed.insert((&name.text, &meant.text)))
        .map(|(name, _)| name)
        .collect();
    both(distinct(rule_names, "rule"), distinct(item_names, "name")).map(drop)
}

/// A rule's name, or its position from 1.
pub(super) fn rule_ids<Body>(rules: &[Rule<Body>]) -> Vec<Value> {
    let id = |(position, rule): (usize, &Rule<Body>)| {
        rule.name
            .as_ref()
            .map_or_else(|| (position + 1).to_string(), |name| name.text.clone())
    };
    rules
        .iter()
        .enumerate()
        .map(id)
        .map(Value::String)
        .collect()
}

impl<'a> Analyzer<'a> {
    /// The definition of a ruleset, which may have been passed as an argument.
    pub(crate) fn ruleset(
        &self,
        name: &Name,
        namespace: Namespace,
        scope: &Scope<'a, '_>,
    ) -> Outcome<&'a StatementKind> {
        let name = if let Some(Binding::Ruleset(passed)) = scope.binding(name) {
            passed
        } else {
            name
        };
        let kind = if namespace == Namespace::DatapointRuleset {
            "datapoint"
        } else {
            "hierarchical"
        };
        self.find_definition(name, namespace)?.ok_or_else(|| {
            let unknown = error(
                codes::UNKNOWN_NAME,
                name.span,
                format!("there is no {kind} ruleset `{}`", name.text),
            );
            suggest(unknown, &name.text, self.defined_names(namespace)).into()
        })
    }

    /// The position in the operand of each item of a signature. `listed` are the components that
    /// the call names.
    pub(super) fn bind_signature(
        &mut self,
        on: SignatureKind,
        signature: &[&Name],
        listed: &[ComponentName],
        table: &LazyTable,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Vec<usize>> {
        if listed.len() != signature.len()
            && (on == SignatureKind::ValueDomain || !listed.is_empty())
        {
            let wanted = names::list(signature.iter().map(|name| &name.text));
            return fail(
                codes::BAD_RULESET,
                span,
                format!(
                    "the call must name one component for each of {wanted}, but names {}",
                    listed.len()
                ),
            );
        }
        let positions = all(listed.iter().map(scope.finder(&table.fields, listed.len())))?;
        if on == SignatureKind::ValueDomain {
            for ((&position, domain), name) in positions.iter().zip(signature).zip(listed) {
                if let Some(own) = table.fields[position]
                    .component
                    .domain
                    .as_ref()
                    .filter(|own| !own.eq_ignore_ascii_case(&domain.text))
                {
                    let message = format!(
                        "`{}` is on the value domain `{own}`, but the ruleset is on `{}`",
                        name.name.text, domain.text
                    );
                    self.warn(error(codes::DOMAIN_DIFFERS, name.span(), message));
                }
            }
            return Ok(positions);
        }
        let script = Scope::script();
        let find = script.finder(&table.fields, signature.len());
        all(signature.iter().enumerate().map(|(index, variable)| {
            let position = find(&ComponentName {
                alias: None,
                name: (*variable).clone(),
            });
            let position = position.map_err(|mut failure| {
                failure.errors = failure
                    .errors
                    .into_iter()
                    .map(|error| error.with_label(span, "in this call"))
                    .collect();
                failure
            })?;
            match positions.get(index) {
                Some(&named) if named != position => fail(
                    codes::BAD_RULESET,
                    listed[index].span(),
                    format!(
                        "the ruleset has the variable `{}` in this place",
                        variable.text
                    ),
                ),
                _ => Ok(position),
            }
        }))
    }

    /// The components that rules can name, under the names that the signature gives them.
    pub(super) fn signature_fields(
        &self,
        signature: &[SignatureItem],
        positions: &[usize],
        table: &LazyTable,
    ) -> Vec<Field> {
        let mut fields: Vec<Field> = Vec::new();
        let mut seen = std::collections::HashSet::new();
        let aliases = signature
            .iter()
            .zip(positions)
            .map(|(item, position)| (item.alias.as_ref().unwrap_or(&item.name), position));
        for (name, &position) in
            aliases.chain(signature.iter().map(|item| &item.name).zip(positions))
        {
            if seen.insert(&name.text) {
                fields.push(self.field(
                    &name.text,
                    table.fields[position].role(),
                    table.fields[position].value,
                ));
            }
        }
        fields
    }

    /// Each rule's `errorcode` and `errorlevel`.
    fn rule_errors<Body>(&mut self, rules: &'a [Rule<Body>]) -> Outcome<Vec<(ExprId, ExprId)>> {
        all(rules.iter().map(|rule| {
            let ErrorFields { code, level } = &rule.error;
            let [code, level] = [code, level].map(|written| match written {
                Some(written) => {
                    self.setting("errorcode", Accepts::Alike, written, &Scope::script())
                }
                None => Ok(self.program.null(ScalarType::Null)),
            });
            both(code, level)
        }))
    }

    /// What a validation says of each rule, without its counts.
    pub(super) fn checked_rules<Body>(
        &mut self,
        rules: &'a [Rule<Body>],
    ) -> Outcome<Vec<CheckedRule>> {
        let errors = self.rule_errors(rules)?;
        let describe = |((rule, id), (code, level)): ((&Rule<Body>, Value), _)| CheckedRule {
            id: Some(id.to_string()),
            span: rule.span,
            errorcode: self.constant_value(code),
            errorlevel: self.constant_value(level),
            ..CheckedRule::default()
        };
        Ok(rules
            .iter()
            .zip(rule_ids(rules))
            .zip(errors)
            .map(describe)
            .collect())
    }

    /// `errorcode` and `errorlevel` of the rule at `index`, filled only where the outcome is false.
    pub(super) fn rule_error_fields<Body>(
        &mut self,
        rules: &'a [Rule<Body>],
        index: ExprId,
        outcome: ExprId,
    ) -> Outcome<[Field; 2]> {
        let (codes, levels): (Vec<ExprId>, Vec<ExprId>) =
            self.rule_errors(rules)?.into_iter().unzip();
        let level_type = self.level_type(&levels);
        let code = self.pick(index, &codes, ScalarType::String);
        let level = self.pick(index, &levels, level_type);
        Ok(self.error_fields(code, level, outcome))
    }

    /// The type that holds all these error levels: Integer if all are, else Number if all are
    /// numbers, else String.
    pub(crate) fn level_type(&self, levels: &[ExprId]) -> ScalarType {
        let types = || {
            levels
                .iter()
                .map(|level| self.type_of(*level))
                .filter(|data_type| *data_type != ScalarType::Null)
        };
        match (
            types().all(|data_type| data_type == ScalarType::Integer),
            types().all(ScalarType::is_numeric),
        ) {
            (true, _) => ScalarType::Integer,
            (_, true) => ScalarType::Number,
            _ => ScalarType::String,
        }
    }

    pub(super) fn error_fields(
        &mut self,
        code: ExprId,
        level: ExprId,
        outcome: ExprId,
    ) -> [Field; 2] {
        let failed = self.test(Function::Not, &[outcome]);
        [("errorcode", code), ("errorlevel", level)].map(|(name, value)| {
            let value = self.keep_if(value, failed);
            self.field(name, Role::Measure, value)
        })
    }

    /// Selects one of several scalars by an index.
    fn pick(&mut self, index: ExprId, values: &[ExprId], data_type: ScalarType) -> ExprId {
        let values: Vec<ExprId> = values
            .iter()
            .map(|value| self.convert(*value, data_type, Span::default()))
            .collect();
        if let Some(literals) = values
            .iter()
            .map(|value| self.program.as_literal(*value).cloned())
            .collect()
        {
            return self.program.call(
                Function::Lookup(literals),
                &[index],
                data_type,
                Span::default(),
            );
        }
        let null = self.program.null(data_type);
        let branches: Vec<(ExprId, ExprId)> = (0..)
            .zip(values)
            .map(|(position, value)| {
                let position = self.integer(position);
                (
                    self.compare(vtl_model::operators::Comparison::Equal, index, position),
                    value,
                )
            })
            .collect();
        self.program.case(branches, null)
    }

    pub(super) fn rule_id_field<Body>(&mut self, rules: &[Rule<Body>], index: ExprId) -> Field {
        let id = self.program.call(
            Function::Lookup(rule_ids(rules).into()),
            &[index],
            ScalarType::String,
            Span::default(),
        );
        self.field("ruleid", Role::Identifier, id)
    }

    /// The one numeric measure that a hierarchy or an imbalance needs.
    pub(super) fn numeric_measure(
        &mut self,
        operator: &str,
        table: &LazyTable,
        span: Span,
    ) -> Outcome<Field> {
        let measure = table.only_measure(operator, span)?;
        let value = self.accept(
            operator,
            Accepts::Number,
            Argument {
                value: measure.value,
                span,
            },
        )?;
        Ok(self.recalculated(measure, value))
    }
}
