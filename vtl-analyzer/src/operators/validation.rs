//! The operators `check` and `check_datapoint`.

use vtl_model::{Function, Role, ScalarType, Span, UnpivotFilter, codes};
use vtl_parser::ast::{Check, CheckDatapoint, Expr, ExprKind, Output, Rule, StatementKind};

use crate::analyzer::{Analyzer, Namespace};
use crate::checks::{CheckDraft, CheckedRule, FailingPoints, PointRule};
use crate::failure::{Failure, Outcome, all, both, error, fail};
use crate::ir::{ExprId, JoinKind, Op};
use crate::scope::{Operand, RowScope, Scope, ScopeLevel};
use crate::table::LazyTable;
use crate::typing::Argument;
use crate::vocabulary::Accepts;

impl<'a> Analyzer<'a> {
    pub(crate) fn check(
        &mut self,
        call: &'a Check,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<LazyTable> {
        let scope = &scope.at(ScopeLevel::Script);
        let extras = all(
            [&call.imbalance, &call.error.code, &call.error.level].map(|written| match written {
                Some(written) => self.placed(written, scope),
                None => Ok((Operand::Omitted, span)),
            }),
        );
        let (mut table, extras) = both(self.dataset("check", &call.operand, scope), extras)?;
        let written = self
            .recorder
            .is_some()
            .then(|| self.expand_result_name(&call.operand, &mut table, scope));
        let outcome = table.only_measure("check", call.operand.span)?.value;
        let outcome = self.accept(
            "check",
            Accepts::Boolean,
            Argument {
                value: outcome,
                span: call.operand.span,
            },
        )?;
        let extras = all(extras.into_iter().map(|(operand, span)| {
            Ok(Argument {
                value: self.value_at_points(&mut table, operand, span)?,
                span,
            })
        }))?;

        let imbalance = match self.type_of(extras[0].value) {
            ScalarType::Null => self.program.null(ScalarType::Number),
            _ => self.accept("imbalance", Accepts::Number, extras[0])?,
        };
        let code = self.convert(extras[1].value, ScalarType::String, extras[1].span);
        let level = self.convert(
            extras[2].value,
            self.level_type(&[extras[2].value]),
            extras[2].span,
        );
        let mut fields = vec![
            self.field("bool_var", Role::Measure, outcome),
            self.field("imbalance", Role::Measure, imbalance),
        ];
        fields.extend(self.error_fields(code, level, outcome));
        let given = [imbalance, code, level];
        let draft =
            written.map(|written| self.draft_of_check(call, written, &table, outcome, given, span));
        if call.output == Some(Output::Invalid) {
            let failed = self.test(Function::Not, &[outcome]);
            table.node = self.program.filter(table.node, failed, span);
        }
        let result = self.replace_measures(&table, table.node, fields, span)?;
        Ok(match draft {
            Some(draft) => self.record(draft, result, true),
            None => result,
        })
    }

    fn draft_of_check(
        &mut self,
        call: &Check,
        written: &Expr,
        table: &LazyTable,
        outcome: ExprId,
        [imbalance, code, level]: [ExprId; 3],
        span: Span,
    ) -> CheckDraft {
        let (values, spans): (Vec<_>, Vec<_>) =
            self.terms(written, table.node, outcome).into_iter().unzip();
        let mut rules = vec![CheckedRule {
            span: written.span,
            errorcode: self.constant_value(code),
            errorlevel: self.constant_value(level),
            reads: spans.into_iter().enumerate().collect(),
            ..CheckedRule::default()
        }];
        let counts = self.count_points(
            table,
            &[PointRule {
                when: None,
                outcome,
                reads: vec![],
            }],
            &mut rules,
            span,
        );
        let failed = self.test(Function::Not, &[outcome]);
        let failing = FailingPoints {
            node: self.program.filter(table.node, failed, span),
            identifiers: table.identifiers().cloned().collect(),
            reporter: self.reporter_of(table),
            rule: self.integer(0),
            rule_id: None,
            error: [
                self.field("errorcode", Role::Measure, code),
                self.field("errorlevel", Role::Measure, level),
            ],
            imbalance: call.imbalance.as_ref().map(|_| imbalance),
            values,
        };
        CheckDraft {
            span,
            ruleset: None,
            rules,
            counts,
            failing,
            items: None,
        }
    }

    /// The value of an option of `check` at each of the table's points. A data set gives its
    /// measure, or null where it lacks the point.
    fn value_at_points(
        &mut self,
        table: &mut LazyTable,
        operand: Operand,
        span: Span,
    ) -> Outcome<ExprId> {
        match operand {
            Operand::Scalar(value) => Ok(value),
            Operand::Omitted => Ok(self.program.null(ScalarType::Null)),
            Operand::Set(_) => fail(
                codes::WRONG_ARGUMENTS,
                span,
                "`check` takes a scalar or a data set here",
            ),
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
    ) -> Outcome<LazyTable> {
        let (table, ruleset) = both(
            self.dataset("check_datapoint", &call.operand, scope),
            self.ruleset(&call.ruleset, Namespace::DatapointRuleset, scope),
        )?;
        let StatementKind::DatapointRuleset(ruleset) = ruleset else {
            return Err(Failure::default());
        };
        let table = self.evaluated(&table, span);
        let names: Vec<_> = ruleset.signature.iter().map(|item| &item.name).collect();
        let fields = match names[..] {
            [] => table.fields.clone(),
            _ => {
                let positions =
                    self.bind_signature(ruleset.on, &names, &call.components, &table, span, scope)?;
                self.signature_fields(&ruleset.signature, &positions, &table)
            }
        };
        let row = RowScope::of_signature(&LazyTable::new(table.node, fields));
        let rules = all(ruleset.rules.iter().map(|rule| self.point_rule(rule, &row)))?;
        let values = rules.iter().map(|rule| rule.outcome).collect();

        let output = call.output.unwrap_or(Output::Invalid);
        let selection = if output == Output::Invalid {
            UnpivotFilter::False
        } else {
            UnpivotFilter::All
        };
        let op = Op::Unpivot {
            input: table.node,
            values,
            selection,
        };
        let (node, columns) =
            self.program
                .extend(op, &[ScalarType::Integer, ScalarType::Boolean], span);
        let mut fields = vec![self.rule_id_field(&ruleset.rules, columns[0])];
        if output != Output::All {
            fields.extend(table.measures().cloned());
        }
        if output != Output::Invalid {
            fields.push(self.field("bool_var", Role::Measure, columns[1]));
        }
        fields.extend(self.rule_error_fields(&ruleset.rules, columns[0], columns[1])?);
        let result = self.replace_measures(&table, node, fields, span)?;
        if self.recorder.is_none() {
            return Ok(result);
        }
        let described = self.checked_rules(&ruleset.rules)?;
        let mut draft = self.draft_of_points(&table, &rules, described, span);
        let never = self.boolean(false);
        draft.ruleset = Some(ruleset.name.text.clone());
        draft.failing.rule_id = Some(self.rule_id_field(&ruleset.rules, draft.failing.rule));
        draft.failing.error = self.rule_error_fields(&ruleset.rules, draft.failing.rule, never)?;
        Ok(self.record(draft, result, output != Output::Invalid))
    }

    /// Analyzes a rule's `when`. An `if` with one Boolean branch and one String branch is a String.
    /// Published rules have such slips, so that is only a warning.
    fn antecedent(&mut self, when: &'a Expr, scope: &Scope<'a, '_>) -> Outcome<ExprId> {
        let mut value = self.scalar(when, scope)?;
        if matches!(when.kind, ExprKind::Conditional { .. })
            && self.type_of(value) == ScalarType::String
        {
            let message =
                "this condition is a String, so the rule applies only where that is \"true\"";
            self.warn(
                error(codes::TEXT_CONDITION, when.span, message)
                    .with_help("a comparison may be missing in one branch"),
            );
            value = self.convert(value, ScalarType::Boolean, when.span);
        }
        self.accept(
            "when",
            Accepts::Boolean,
            Argument {
                value,
                span: when.span,
            },
        )
    }

    fn point_rule(&mut self, rule: &'a Rule<Expr>, row: &RowScope) -> Outcome<PointRule> {
        let scope = &Scope::script().at(ScopeLevel::Point(row));
        let when = rule
            .when
            .as_ref()
            .map(|when| self.antecedent(when, scope))
            .transpose();
        let (when, mut holds) = both(
            when,
            self.typed("rule", Accepts::Boolean, &rule.body, scope),
        )?;
        let reads = row
            .read
            .take()
            .into_iter()
            .map(|position| row.fields[position].value)
            .collect();
        let Some(when) = when else {
            return Ok(PointRule {
                when: None,
                outcome: holds,
                reads,
            });
        };
        if self.program.facts(holds).may_fail {
            holds = self.only_if(holds, when);
        }
        Ok(PointRule {
            when: Some(when),
            outcome: self.test(Function::Implies, &[when, holds]),
            reads,
        })
    }
}
