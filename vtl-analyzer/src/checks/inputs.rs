//! What a validation asks of each input: its size, whether its codes are in their codelists, and
//! whether its mandatory attributes have values.

use vtl_model::{Function, Value};

use super::nodes::Followed;
use super::{CheckPlan, CheckedInput, CheckedRule, PointRule};
use crate::analyzer::Analyzer;
use crate::ir::{NodeId, Op};
use crate::table::{Field, LazyTable};

impl Analyzer<'_> {
    pub(super) fn checked_inputs(&mut self, nodes: &[NodeId]) -> Vec<CheckedInput> {
        let mut inputs = Vec::new();
        for &scan in nodes {
            let Op::Scan(name) = self.program[scan].op.clone() else {
                continue;
            };
            let table = self.table_of(scan);
            let mut counting = self.counting(&table, self.reporter_of(&table), None);
            self.counter(&mut counting, None);
            let counts = self.counts(counting, scan, self.program.span(scan));
            let coded = |field: &Field| {
                Some((
                    field.name().to_owned(),
                    self.check_codes(&name, &table, field)?,
                ))
            };
            let codes = table.fields.iter().filter_map(coded).collect();
            let declared = self
                .catalog
                .datasets
                .get(&name)
                .into_iter()
                .flat_map(|structure| &structure.components);
            let mandatory = (table.fields.iter().zip(declared))
                .filter(|(_, declared)| declared.mandatory)
                .map(|(field, _)| {
                    (
                        field.name().to_owned(),
                        self.check_mandatory(&name, &table, field),
                    )
                })
                .collect();
            inputs.push(CheckedInput {
                name,
                scan,
                counts,
                codes,
                mandatory,
            });
        }
        inputs.sort_by(|a, b| a.name.cmp(&b.name));
        inputs
    }

    fn check_codes(&mut self, input: &str, table: &LazyTable, field: &Field) -> Option<CheckPlan> {
        let domain = field.component.domain.as_ref()?;
        let span = self.program.span(table.node);
        let codes = self
            .catalog
            .domains
            .get(domain)?
            .values
            .as_ref()?
            .iter()
            .filter(|code| !code.is_null());
        let codes = codes
            .filter_map(|code| Value::parse(&code.to_string(), field.data_type()))
            .collect();
        let is_given = self.is_not_null(field.value);
        let is_listed = self.test(Function::In(codes), &[field.value]);
        let outcome = self.test(Function::Implies, &[is_given, is_listed]);
        let rule = PointRule {
            when: Some(is_given),
            outcome,
            reads: vec![field.value],
        };
        let described = CheckedRule {
            id: Some(format!("{} in {domain}", field.name())),
            ..CheckedRule::default()
        };
        let draft = self.draft_of_points(table, &[rule], vec![described], span);
        Some(self.complete(input, draft, Followed::default()))
    }

    fn check_mandatory(&mut self, input: &str, table: &LazyTable, field: &Field) -> CheckPlan {
        let rule = PointRule {
            when: None,
            outcome: self.is_not_null(field.value),
            reads: vec![field.value],
        };
        let described = CheckedRule {
            id: Some(format!("{} has a value", field.name())),
            ..CheckedRule::default()
        };
        let draft = self.draft_of_points(
            table,
            &[rule],
            vec![described],
            self.program.span(table.node),
        );
        self.complete(input, draft, Followed::default())
    }
}
