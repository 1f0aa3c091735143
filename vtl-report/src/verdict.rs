//! The verdict, and the sentences that every form of a report gives with it.

use std::fmt;

use serde::Serialize;

use crate::{CheckKind, CheckReport, IdleAcceptance, ReportData, RuleReport};
use vtl_model::{counted, grouped, names};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Passed,
    Failed,
    /// The validation stopped, checked nothing, or set rows aside.
    Error,
}

/// Writes the word that the summary has.
impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Passed => "passed",
            Self::Failed => "failed",
            Self::Error => "error",
        })
    }
}

impl fmt::Display for IdleAcceptance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            entry,
            matches,
            reason,
            ..
        } = self;
        write!(
            f,
            "entry {entry} of the accepted failures ({matches}: {reason}) "
        )?;
        match &self.expired {
            Some(day) => write!(f, "expired after {day}"),
            None => f.write_str("matches no failure"),
        }
    }
}

impl ReportData {
    pub fn verdict(&self) -> Verdict {
        if !self.errors.is_empty() || !self.faults.is_empty() {
            Verdict::Error
        } else if self.total(|rule| self.failures_that_count(rule)) > 0 {
            Verdict::Failed
        } else if self.checked_nothing() && !self.allows_empty {
            Verdict::Error
        } else {
            Verdict::Passed
        }
    }

    /// Whether no rule of the script applied to any point or, without a script, there is no point.
    pub fn checked_nothing(&self) -> bool {
        if self.is_structure_only {
            return self.inputs.iter().all(|input| input.rows.unwrap_or(0) == 0);
        }
        self.rules()
            .all(|(check, rule)| rule.applicable == 0 || check.text.kind == CheckKind::Structure)
    }

    /// The sum of a count over all rules.
    pub(crate) fn total(&self, count: impl Fn(&RuleReport) -> u64) -> u64 {
        self.rules().map(|(_, rule)| count(rule)).sum()
    }

    /// A rule's outcome in a word or two.
    pub(crate) fn status(&self, rule: &RuleReport) -> &'static str {
        match rule {
            _ if self.failures_that_count(rule) > 0 => "failed",
            RuleReport { failed: 1.., .. } => "other level",
            RuleReport { accepted: 1.., .. } => "accepted",
            RuleReport { forgiven: 1.., .. } => "forgiven",
            RuleReport { applicable: 0, .. } => "no point",
            _ if rule.unknown == rule.checked => "unknown",
            _ => "passed",
        }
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
        let rules = |count: u64| {
            format!(
                "{} of {}",
                grouped(count),
                counted(self.total(|_| 1), "rule")
            )
        };
        let failures = self.total(|rule| self.failures_that_count(rule));
        let failing = self.total(|rule| u64::from(self.failures_that_count(rule) > 0));
        let failed = format!("{} in {}", counted(failures, "failure"), rules(failing));
        let faults = counted(self.faults.count, "fault");
        match self.verdict() {
            _ if !self.is_complete() => "Not validated: the run stopped with an error".to_owned(),
            Verdict::Error if self.faults.is_empty() => {
                "Not validated: no rule applied to any point".to_owned()
            }
            Verdict::Error if failures == 0 => format!("Error: {faults} in the data"),
            Verdict::Error => format!("Error: {faults} in the data, and {failed}"),
            Verdict::Failed => format!("Failed: {failed}"),
            Verdict::Passed if self.checked_nothing() => {
                "Passed, but no rule applied to any point".to_owned()
            }
            Verdict::Passed
                if self.is_structure_only && self.total(RuleReport::false_points) == 0 =>
            {
                "Passed: the data fits its structure".to_owned()
            }
            Verdict::Passed => format!(
                "Passed: {} applied",
                rules(self.total(|rule| u64::from(rule.applicable > 0)))
            ),
        }
    }

    /// What qualifies the verdict, a sentence for each matter.
    pub fn remarks(&self) -> Vec<String> {
        let mut remarks = Vec::from_iter(self.verdicts_of_reporters());
        if !self.faults.is_empty() && self.is_complete() {
            remarks.push(
                "Rows and files with faults were set aside, and the rules ran on the rest."
                    .to_owned(),
            );
        }
        self.remark_on_failures(&mut remarks);
        self.remark_on_gaps(&mut remarks);
        remarks
    }

    fn verdicts_of_reporters(&self) -> Option<String> {
        let name = &self
            .split_by
            .as_ref()
            .filter(|_| !self.reporters.is_empty())?
            .name;
        let with_verdict = |(verdict, words)| {
            let reports = self.reporters.iter().filter(|own| own.verdict() == verdict);
            let values: Vec<String> = reports
                .filter_map(|own| Some(own.reporter.as_ref()?.1.to_string()))
                .collect();
            let count = grouped(values.len() as u64);
            match verdict {
                Verdict::Passed => Some(format!("{count} {words}")),
                _ => (!values.is_empty())
                    .then(|| format!("{count} {words} ({})", names::list(values))),
            }
        };
        let verdicts = [
            (Verdict::Passed, "passed"),
            (Verdict::Failed, "failed"),
            (Verdict::Error, "with errors"),
        ];
        let parts: Vec<String> = verdicts.into_iter().filter_map(with_verdict).collect();
        Some(format!("By {name}: {}.", parts.join(", ")))
    }

    fn remark_on_failures(&self, remarks: &mut Vec<String>) {
        let mut say = |count: u64, noun: &str, what: &str| {
            remarks.extend((count > 0).then(|| format!("{} {what}.", are(count, noun))));
        };
        say(
            self.total(|rule| rule.after_fault),
            "failure",
            &format!("there {}", crate::AFTER_FAULT),
        );
        if let Some(wanted) = &self.fail_level {
            let count = self.total(|rule| rule.failed - self.failures_that_count(rule));
            say(
                count,
                "failure",
                &format!("outside the levels that count ({wanted})"),
            );
        }
        say(
            self.total(|rule| rule.accepted),
            "failure",
            "accepted for a stated reason, and not counted as failed",
        );
        say(
            self.total(|rule| rule.forgiven),
            "failure",
            "forgiven: filtered out by the script, and not counted as failed",
        );
        say(
            self.total(|rule| rule.unknown),
            "outcome",
            "unknown, because a value is null or missing",
        );
        if self.has_baseline {
            let [new, fixed] = [self.total(|rule| rule.new), self.total(|rule| rule.fixed)];
            let doubt = match fixed > 0 && !self.faults.is_empty() {
                true => " A point that was set aside also counts as fixed.",
                false => "",
            };
            remarks.push(format!(
                "Since the baseline, {} new and {} fixed.{doubt}",
                are(new, "failure"),
                grouped(fixed)
            ));
        }
    }

    /// What was not checked.
    fn remark_on_gaps(&self, remarks: &mut Vec<String>) {
        let empty = self.inputs.iter().filter(|input| input.rows == Some(0));
        let empty: Vec<&str> = empty.map(|input| &*input.name).collect();
        if !empty.is_empty() {
            remarks.push(format!(
                "{} empty: {}.",
                are(empty.len() as u64, "input"),
                empty.join(", ")
            ));
        }
        // A requirement of an attribute that nobody gives is no gap.
        let of_script = || {
            self.checks
                .iter()
                .filter(|check| check.text.kind != CheckKind::Structure)
        };
        let rules = of_script().flat_map(|check| &check.rules);
        let count = rules.filter(|rule| rule.applicable == 0).count();
        if count > 0 {
            let idle: Vec<String> = of_script().filter_map(idle_rules).collect();
            remarks.push(format!(
                "{} applied to no point: {}.",
                counted(count as u64, "rule"),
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
    }
}

/// Such as "1 failure is" or "2 failures are".
fn are(count: u64, noun: &str) -> String {
    format!(
        "{} {}",
        counted(count, noun),
        if count == 1 { "is" } else { "are" }
    )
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
