//! JUnit XML: a suite for each check, and a case for each rule.

use std::collections::HashSet;
use std::sync::Arc;

use minijinja::context;
use serde::Serialize;
use vtl_model::Diagnostic;

use crate::{CheckReport, Fault, Point, ReportData, ReportMessage, RuleReport, Style, templates};
use vtl_model::counted;

const MOST_LISTED: usize = 20;

#[derive(Serialize)]
struct Suite<'a> {
    name: String,
    failures: usize,
    skipped: usize,
    cases: Vec<JunitCase<'a>>,
}

#[derive(Serialize)]
struct JunitCase<'a> {
    name: &'a str,
    is_failed: bool,
    is_skipped: bool,
    message: String,
    /// The rule and its first failing points.
    lines: Vec<String>,
}

impl ReportData {
    pub fn junit(&self, style: Style) -> Result<String, Diagnostic> {
        let mut suites: Vec<Suite> = self
            .checks
            .iter()
            .map(|check| self.suite(check, style))
            .collect();
        let errors: Vec<ReportMessage> = self
            .errors
            .iter()
            .cloned()
            .chain(self.faults_as_error())
            .collect();
        // Suites get distinct names, since some viewers show only the first of two test cases with
        // the same class and name. The class `run` is taken by errors.
        let mut taken = HashSet::new();
        if !errors.is_empty() {
            taken.insert("run".to_owned());
        }
        for suite in &mut suites {
            let result = suite.name.clone();
            let mut number = 1;
            while !taken.insert(suite.name.clone()) {
                number += 1;
                suite.name = format!("{result}_{number}");
            }
        }
        let tests = self.rules().count() + errors.len();
        let failures: usize = suites.iter().map(|suite| suite.failures).sum();
        let skipped: usize = suites.iter().map(|suite| suite.skipped).sum();
        templates::render(
            "junit.xml",
            context! { suites, tests, failures, skipped, errors },
        )
    }

    pub(crate) fn faults_as_error(&self) -> Option<ReportMessage> {
        let note = |fault: &Arc<Fault>| match fault.line {
            Some(line) => format!("{}, line {line}: {}", fault.file, fault.message),
            None => format!("{}: {}", fault.file, fault.message),
        };
        Some(ReportMessage {
            code: self.faults.listed.first()?.code.to_owned(),
            message: format!("{} in the data", counted(self.faults.count, "fault")),
            place: None,
            notes: self
                .faults
                .listed
                .iter()
                .take(MOST_LISTED)
                .map(note)
                .collect(),
            help: None,
        })
    }

    fn suite<'a>(&self, check: &'a CheckReport, style: Style) -> Suite<'a> {
        let case = |rule: &'a RuleReport| {
            let points = rule.failed_points.first(MOST_LISTED);
            let mut lines = vec![rule.text.text.clone()];
            lines.extend(points.iter().map(|point| line(check, rule, point, style)));
            let more = rule.failed - points.len() as u64;
            if more > 0 {
                lines.push(format!("and {more} more"));
            }
            let mut message = format!(
                "{} of {} failed",
                rule.failed,
                counted(rule.applicable, "point")
            );
            if rule.forgiven > 0 {
                message += &format!(", {} forgiven", rule.forgiven);
            }
            if rule.accepted > 0 {
                message += &format!(", {} accepted", rule.accepted);
            }
            if self.has_baseline {
                message += &format!(", {} new, {} fixed", rule.new, rule.fixed);
            }
            if !rule.text.errorcode.is_null() {
                message += &format!(": {}", rule.text.errorcode);
            }
            JunitCase {
                name: rule.text.id.as_deref().unwrap_or(&check.text.result),
                is_failed: self.failures_that_count(rule) > 0,
                is_skipped: rule.applicable == 0,
                message,
                lines,
            }
        };
        let cases: Vec<JunitCase> = check.rules.iter().map(case).collect();
        Suite {
            name: check.text.result.clone(),
            failures: cases.iter().filter(|case| case.is_failed).count(),
            skipped: cases.iter().filter(|case| case.is_skipped).count(),
            cases,
        }
    }
}

fn line(check: &CheckReport, rule: &RuleReport, point: &Point, style: Style) -> String {
    let key = check
        .text
        .identifiers
        .iter()
        .zip(point.key.iter().map(|value| style.text(value)));
    let values = rule
        .text
        .reads
        .iter()
        .zip(point.values.iter().map(|value| style.reading(value)));
    let mut parts: Vec<String> = key
        .chain(values)
        .map(|(column, text)| format!("{} = {text}", column.name))
        .collect();
    if !point.imbalance.is_null() {
        parts.push(format!("imbalance = {}", point.imbalance));
    }
    parts.extend(point.remark().map(str::to_owned));
    parts.join(", ")
}
