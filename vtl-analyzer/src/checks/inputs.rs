//! What a validation asks of each input: its size, and whether its codes are in their codelists.

use vtl_model::{Function, Value};

use super::{Check, CheckedInput, CheckedRule, PointRule};
use crate::analyzer::Analyzer;
use crate::ir::{NodeId, Op};
use crate::table::{Field, Table};

impl Analyzer<'_> {
    pub(super) fn checked_inputs(&mut self, nodes: &[NodeId]) -> Vec<CheckedInput> {
        let mut inputs = Vec::new();
        for &scan in nodes {
            let Op::Scan(name) = self.program[scan].op.clone() else { continue };
            let table = self.open(scan);
            let mut counting = self.counting(&table, self.reporter_of(&table), None);
            self.counter(&mut counting, None);
            let counts = self.counts(counting, scan, self.program.span(scan));
            let coded = |field: &Field| Some((field.name().to_owned(), self.check_codes(&name, &table, field)?));
            inputs.push(CheckedInput { codes: table.fields.iter().filter_map(coded).collect(), name, scan, counts });
        }
        inputs.sort_by(|a, b| a.name.cmp(&b.name));
        inputs
    }

    fn check_codes(&mut self, input: &str, table: &Table, field: &Field) -> Option<Check> {
        let (domain, span) = (field.component.domain.as_ref()?, self.program.span(table.node));
        let codes = self.catalog.domains.get(domain)?.values.as_ref()?.iter().filter(|code| !code.is_null());
        let codes = codes.filter_map(|code| Value::parse(&code.to_string(), field.data_type())).collect();
        let (is_given, is_listed) = (self.is_not_null(field.value), self.test(Function::In(codes), &[field.value]));
        let outcome = self.test(Function::Implies, &[is_given, is_listed]);
        let rule = PointRule { when: Some(is_given), outcome, reads: vec![field.value] };
        let described = CheckedRule { id: Some(format!("{} in {domain}", field.name())), ..CheckedRule::default() };
        let draft = self.draft_of_points(table, &[rule], vec![described], span);
        Some(self.complete(input, draft, table.node, None))
    }
}
