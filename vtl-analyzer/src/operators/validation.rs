//! `check` and `check_datapoint`.

use vtl_model::{Function, Role, ScalarType, Selection, Span, codes};
use vtl_parser::ast::{Check, CheckDatapoint, Expr, ExprKind, Output, Rule, StatementKind};

use crate::analyzer::{Analyzer, Namespace};
use crate::failure::{Failure, Outcome, all, both, error, fail};
use crate::ir::{ExprId, JoinKind, Op};
use crate::scope::{Level, Operand, Row, Scope};
use crate::table::Table;
use crate::typing::Argument;
use crate::vocabulary::Accepts;

impl<'a> Analyzer<'a> {
    pub(crate) fn check(&mut self, call: &'a Check, span: Span, scope: &Scope<'a, '_>) -> Outcome<Table> {
        let scope = &scope.at(Level::Script);
        let extras = all([&call.imbalance, &call.error.code, &call.error.level].map(|written| match written {
            Some(written) => self.placed(written, scope),
            None => Ok((Operand::Omitted, span)),
        }));
        let (mut table, extras) = both(self.dataset("check", &call.operand, scope), extras)?;
        let outcome = table.only_measure("check", call.operand.span)?.value;
        let outcome = self.accept("check", Accepts::Boolean, Argument { value: outcome, span: call.operand.span })?;
        let extras = all(extras
            .into_iter()
            .map(|(operand, span)| Ok(Argument { value: self.beside(&mut table, operand, span)?, span })))?;

        let imbalance = match self.type_of(extras[0].value) {
            ScalarType::Null => self.program.null(ScalarType::Number),
            _ => self.accept("imbalance", Accepts::Number, extras[0])?,
        };
        let code = self.convert(extras[1].value, ScalarType::String, extras[1].span);
        let level = self.convert(extras[2].value, self.level_type(&[extras[2].value]), extras[2].span);
        let mut fields =
            vec![self.field("bool_var", Role::Measure, outcome), self.field("imbalance", Role::Measure, imbalance)];
        fields.extend(self.error_fields(code, level, outcome));
        if call.output == Some(Output::Invalid) {
            let failed = self.test(Function::Not, &[outcome]);
            table.node = self.program.filter(table.node, failed, span);
        }
        self.replace_measures(&table, table.node, fields, span)
    }

    /// A scalar, or a data set's measure at the table's points and null where it has none.
    fn beside(&mut self, table: &mut Table, operand: Operand, span: Span) -> Outcome<ExprId> {
        match operand {
            Operand::Scalar(value) => Ok(value),
            Operand::Omitted => Ok(self.program.null(ScalarType::Null)),
            Operand::Set(_) => fail(codes::WRONG_ARGUMENTS, span, "`check` takes a scalar or a data set here"),
            Operand::Dataset(other) if !table.has_identifiers_of(&other) => {
                let message = format!(
                    "the condition has the identifiers {}, but this has {}",
                    table.names(Role::Identifier),
                    other.names(Role::Identifier)
                );
                Err(error(codes::STRUCTURE_MISMATCH, span, message).into())
            }
            Operand::Dataset(other) => {
                let (joined, present) = self.match_points(JoinKind::Left, table, &other, span)?;
                table.node = joined.node;
                Ok(self.only_if(joined.only_measure("check", span)?.value, present))
            }
        }
    }

    pub(crate) fn check_datapoint(
        &mut self,
        call: &'a CheckDatapoint,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Table> {
        let (table, ruleset) = both(
            self.dataset("check_datapoint", &call.operand, scope),
            self.ruleset(&call.ruleset, Namespace::DatapointRuleset, scope),
        )?;
        let StatementKind::DatapointRuleset(ruleset) = ruleset else { return Err(Failure::default()) };
        let table = self.evaluated(&table, span);
        let names: Vec<_> = ruleset.signature.iter().map(|item| &item.name).collect();
        let fields = match names[..] {
            [] => table.fields.clone(),
            _ => {
                let positions = self.bind_signature(ruleset.on, &names, &call.components, &table, span, scope)?;
                self.signature_fields(&ruleset.signature, &positions, &table)
            }
        };
        let row = Row::new(&Table::new(table.node, fields), false);
        let values =
            all(ruleset.rules.iter().map(|rule| self.rule_outcome(rule, &Scope::script().at(Level::Point(&row)))))?;

        let output = call.output.unwrap_or(Output::Invalid);
        let selection = if output == Output::Invalid { Selection::False } else { Selection::All };
        let op = Op::Unpivot { input: table.node, values, selection };
        let (node, columns) = self.program.extend(op, &[ScalarType::Integer, ScalarType::Boolean], span);
        let mut fields = vec![self.rule_id_field(&ruleset.rules, columns[0])];
        fields.extend(table.measures().filter(|_| output != Output::All).cloned());
        fields.extend((output != Output::Invalid).then(|| self.field("bool_var", Role::Measure, columns[1])));
        fields.extend(self.rule_error_fields(&ruleset.rules, columns[0], columns[1])?);
        self.replace_measures(&table, node, fields, span)
    }

    /// A rule's `when`. An `if` with one Boolean branch and one String branch is a String, and published rules have such slips.
    fn antecedent(&mut self, when: &'a Expr, scope: &Scope<'a, '_>) -> Outcome<ExprId> {
        let mut value = self.scalar(when, scope)?;
        if matches!(when.kind, ExprKind::Conditional { .. }) && self.type_of(value) == ScalarType::String {
            let message = "this condition is a String, so the rule applies only where that is \"true\"";
            self.warn(
                error(codes::TEXT_CONDITION, when.span, message).with_help("a comparison may be missing in one branch"),
            );
            value = self.convert(value, ScalarType::Boolean, when.span);
        }
        self.accept("when", Accepts::Boolean, Argument { value, span: when.span })
    }

    fn rule_outcome(&mut self, rule: &'a Rule<Expr>, scope: &Scope<'a, '_>) -> Outcome<ExprId> {
        let when = rule.when.as_ref().map(|when| self.antecedent(when, scope)).transpose();
        let (when, mut holds) = both(when, self.typed("rule", Accepts::Boolean, &rule.body, scope))?;
        let Some(when) = when else { return Ok(holds) };
        if self.program.facts(holds).may_fail {
            holds = self.only_if(holds, when);
        }
        Ok(self.test(Function::Implies, &[when, holds]))
    }
}
