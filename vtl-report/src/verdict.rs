//! The verdict, and the sentences that every form of a report gives with it.

use serde::Serialize;

use crate::{CheckReport, ReportData, RuleReport};
use vtl_model::{counted, grouped};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Passed,
    Failed,
    /// The validation stopped, or checked nothing.
    Error,
}

impl ReportData {
    pub fn verdict(&self) -> Verdict {
        if !self.errors.is_empty() || (self.checked_nothing() && !self.allows_empty) {
            Verdict::Error
        } else if self
            .rules()
            .any(|(_, rule)| self.failures_that_count(rule) > 0)
        {
            Verdict::Failed
        } else {
            Verdict::Passed
        }
    }

    /// Whether no rule of the script applied to any point.
    pub fn checked_nothing(&self) -> bool {
        self.rules()
            .all(|(check, rule)| rule.applicable == 0 || check.text.kind.is_built_in())
    }

    /// Whether the checks ran to their end.
    pub(crate) fn is_complete(&self) -> bool {
        self.errors
            .iter()
            .all(|error| error.code == vtl_model::codes::NOTHING_CHECKED.id)
    }

    pub(crate) fn failures_that_count(&self, rule: &RuleReport) -> u64 {
        let counts = |level| {
            self.fail_level
                .as_ref()
                .is_none_or(|wanted| wanted.counts(level))
        };
        rule.levels
            .iter()
            .filter(|(level, _)| counts(level))
            .map(|(_, count)| count)
            .sum()
    }

    /// The verdict in a sentence.
    pub fn headline(&self) -> String {
        let failures: Vec<u64> = self
            .rules()
            .map(|(_, rule)| self.failures_that_count(rule))
            .collect();
        let rules = |count: usize| {
            format!(
                "{} of {}",
                grouped(count as u64),
                counted(failures.len() as u64, "rule")
            )
        };
        match self.verdict() {
            _ if !self.is_complete() => "Not validated: the run stopped with an error".to_owned(),
            Verdict::Error => "Not validated: no rule applied to any point".to_owned(),
            Verdict::Failed => {
                let failing = failures.iter().filter(|count| **count > 0).count();
                format!(
                    "Failed: {} in {}",
                    counted(failures.iter().sum(), "failure"),
                    rules(failing)
                )
            }
            Verdict::Passed if self.checked_nothing() => {
                "Passed, but no rule applied to any point".to_owned()
            }
            Verdict::Passed => {
                format!(
                    "Passed: {} applied",
                    rules(self.rules().filter(|(_, rule)| rule.applicable > 0).count())
                )
            }
        }
    }

    /// What qualifies the verdict, a sentence for each matter.
    pub fn remarks(&self) -> Vec<String> {
        let total = |count: &dyn Fn(&RuleReport) -> u64| {
            Some(self.rules().map(|(_, rule)| count(rule)).sum()).filter(|sum| *sum > 0)
        };
        let are = |count: u64, noun: &str| {
            format!(
                "{} {}",
                counted(count, noun),
                if count == 1 { "is" } else { "are" }
            )
        };
        let mut remarks = Vec::new();
        if let (Some(count), Some(wanted)) = (
            total(&|rule| rule.failed - self.failures_that_count(rule)),
            &self.fail_level,
        ) {
            remarks.push(format!(
                "{} outside the levels that count ({wanted}).",
                are(count, "failure")
            ));
        }
        if let Some(count) = total(&|rule| rule.forgiven) {
            remarks.push(format!(
                "{} forgiven: filtered out by the script, and not counted as failed.",
                are(count, "failure")
            ));
        }
        if let Some(count) = total(&|rule| rule.unknown) {
            remarks.push(format!(
                "{} unknown, because a value is null or missing.",
                are(count, "outcome")
            ));
        }
        let empty: Vec<&str> = self
            .inputs
            .iter()
            .filter(|input| input.rows == Some(0))
            .map(|input| &*input.name)
            .collect();
        if !empty.is_empty() {
            remarks.push(format!(
                "{} empty: {}.",
                are(empty.len() as u64, "input"),
                empty.join(", ")
            ));
        }
        if let Some(count) = total(&|rule| u64::from(rule.applicable == 0)) {
            let idle: Vec<String> = self.checks.iter().filter_map(idle_rules).collect();
            remarks.push(format!(
                "{} applied to no point: {}.",
                counted(count, "rule"),
                idle.join("; ")
            ));
        }
        if let (Some((identifier, _)), [_, ..]) = (&self.reporter, &self.left_out[..]) {
            let name = &identifier.name;
            let results = self.left_out.join(", ");
            remarks.push(format!(
                "Not in this report, since they do not keep each {name} apart: {results}."
            ));
        }
        remarks
    }
}

/// Names the rules of a check that applied to no point, as in `signs (rules A, B)`.
fn idle_rules(check: &CheckReport) -> Option<String> {
    let idle: Vec<&RuleReport> = check
        .rules
        .iter()
        .filter(|rule| rule.applicable == 0)
        .collect();
    let result = &check.text.result;
    let ids = idle
        .iter()
        .filter_map(|rule| rule.text.id.as_deref())
        .collect::<Vec<_>>();
    Some(match ids[..] {
        _ if idle.is_empty() => return None,
        [] => result.clone(),
        [id] => format!("{result} (rule {id})"),
        _ if idle.len() == check.rules.len() => format!("{result} (all {} rules)", idle.len()),
        _ => format!("{result} (rules {})", ids.join(", ")),
    })
}
