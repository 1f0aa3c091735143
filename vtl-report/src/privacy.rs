//! Takes out of each reporter's report all that could tell of another.

use std::sync::Arc;

use vtl_model::Value;

use crate::mentions::{Named, ReporterNames};
use crate::sample::order;
use crate::{
    CheckKind, CheckReport, CheckText, Fault, Provenance, ReportColumn, ReportData, RuleReport,
    RuleText, Standing, Style,
};

const FIGURES_WITHHELD: &str =
    "Its figures are not shown, since they are computed from the data of others too.";

/// The forms of a rule's text, which are made once for all reporters.
struct RuleForms {
    named: Named,
    /// Without its comments, which are for the collector.
    plain: Arc<RuleText>,
    /// For reporters other than one that it names.
    masked: Arc<RuleText>,
    /// Its name alone, for a reporter to whose points it did not apply.
    bare: Arc<RuleText>,
}

struct CheckForms {
    named: Named,
    plain: Arc<CheckText>,
    masked: Arc<CheckText>,
    rules: Vec<RuleForms>,
}

impl ReportData {
    /// Makes this the report of a round. The reporters' reports come with all of its checks.
    pub fn add_reporters(&mut self, column: ReportColumn, mut reports: Vec<Self>, style: Style) {
        let value = |report: &Self| {
            report
                .reporter
                .as_ref()
                .map_or(Value::Null, |(_, value)| value.clone())
        };
        reports.sort_by(|a, b| order(&value(a), &value(b)));
        let names = ReporterNames::new(self, &column, reports.iter().map(value), style);
        let forms: Vec<CheckForms> = self
            .checks
            .iter()
            .map(|check| CheckForms::new(check, &names))
            .collect();
        // The scripts and the scalars may hold thresholds and exemptions for single reporters.
        let provenance = Arc::new(Provenance {
            scripts: Vec::new(),
            scalars: Vec::new(),
            structure_files: self
                .provenance
                .structure_files
                .iter()
                .map(|file| names.masked(file, ""))
                .collect(),
            ..Provenance::clone(&self.provenance)
        });
        for report in &mut reports {
            report.provenance = provenance.clone();
            report.why_arguments = None;
            let own = value(report).to_string();
            report.confine_checks(&forms, &names, &own);
            report.confine_inputs(&names, &own);
        }
        self.split_by = Some(column);
        self.reporters = reports;
    }

    fn confine_checks(&mut self, forms: &[CheckForms], names: &ReporterNames, own: &str) {
        for (mut check, forms) in std::mem::take(&mut self.checks).into_iter().zip(forms) {
            let names_other = forms.named.has_other_than(own);
            let is_structure = check.text.kind == CheckKind::Structure;
            if !check.text.has_reporter {
                if !is_structure && !names_other {
                    self.left_out.push(check.text.result.clone());
                }
                continue;
            }
            check.text = Arc::clone(if names_other {
                &forms.masked
            } else {
                &forms.plain
            });
            for (mut rule, forms) in std::mem::take(&mut check.rules)
                .into_iter()
                .zip(&forms.rules)
            {
                let has_findings = rule.false_points() + rule.fixed > 0;
                let is_idle = rule.applicable == 0 && !has_findings;
                rule.text = match (names_other || forms.named.has_other_than(own), is_idle) {
                    // With a script, a requirement is listed only because somebody has failed it.
                    _ if is_structure && !has_findings && !self.is_structure_only => continue,
                    (true, true) => continue,
                    (true, false) => forms.masked.clone(),
                    (false, true) => forms.bare.clone(),
                    (false, false) => forms.plain.clone(),
                };
                confine_points(&mut rule, check.text.mixes_reporters, names, own);
                check.rules.push(rule);
            }
            if !check.rules.is_empty() {
                self.checks.push(check);
            }
        }
        self.left_out.dedup();
    }

    fn confine_inputs(&mut self, names: &ReporterNames, own: &str) {
        self.inputs
            .retain(|input| !names.named_in(&input.name).has_other_than(own));
        for input in &mut self.inputs {
            input
                .location
                .take_if(|location| names.named_in(location).has_other_than(own));
        }
        for fault in &mut self.faults.listed {
            let file = names.masked(&file_name(&fault.file), own);
            let message = names.masked(&fault.message, own);
            if file != file_name(&fault.file) || message != fault.message {
                *fault = Arc::new(Fault {
                    file,
                    message,
                    ..Fault::clone(fault)
                });
            }
        }
    }
}

fn confine_points(rule: &mut RuleReport, hides_figures: bool, names: &ReporterNames, own: &str) {
    let stated = rule.text.errorcode.clone();
    for point in rule.points_mut() {
        if hides_figures {
            point.values.clear();
            point.imbalance = Value::Null;
        }
        // A code that the script calculates may quote a figure too.
        let names_other =
            |code: &Value| *code != stated && names.named_in(&code.to_string()).has_other_than(own);
        if hides_figures || names_other(&point.errorcode) {
            point.errorcode = stated.clone();
        }
        if let Standing::Accepted(reason) = &mut point.standing
            && names.named_in(reason).has_other_than(own)
        {
            *reason = "The reason is not shown, since it names another reporter".into();
        }
    }
}

impl CheckForms {
    fn new(check: &CheckReport, names: &ReporterNames) -> Self {
        let mut plain = CheckText::clone(&check.text);
        if plain.mixes_reporters {
            plain.note = Some(FIGURES_WITHHELD.to_owned());
        }
        let masked = CheckText {
            result: names.masked(&plain.result, ""),
            ruleset: plain.ruleset.as_ref().map(|name| names.masked(name, "")),
            ..plain.clone()
        };
        Self {
            named: names.named_in(&format!(
                "{} {}",
                plain.result,
                plain.ruleset.as_deref().unwrap_or_default()
            )),
            rules: check
                .rules
                .iter()
                .map(|rule| RuleForms::new(&rule.text, &plain, names))
                .collect(),
            plain: Arc::new(plain),
            masked: Arc::new(masked),
        }
    }
}

impl RuleForms {
    fn new(rule: &RuleText, check: &CheckText, names: &ReporterNames) -> Self {
        let mut plain = rule.clone();
        if check.kind != CheckKind::Structure {
            plain.text = names.without_comments(&rule.text);
        }
        plain.place = rule.place.as_ref().map(|place| names.masked(place, ""));
        if check.mixes_reporters {
            plain.reads.clear();
        }
        // The terms of a `check` are headed by their text, and may come from other statements.
        let has_terms = check.kind == CheckKind::Condition;
        let mut texts = vec![
            rule.id.clone().unwrap_or_default(),
            plain.text.clone(),
            rule.errorcode.to_string(),
        ];
        for term in plain.reads.iter_mut().filter(|_| has_terms) {
            term.name = names.without_comments(&term.name);
            texts.push(term.name.clone());
        }

        let is_shown = |text: &str| names.named_in(text) == Named::Nobody;
        let mut masked = RuleText {
            id: rule.id.as_ref().map(|id| names.masked(id, "")),
            text: String::new(),
            ..plain.clone()
        };
        if !is_shown(&rule.errorcode.to_string()) {
            masked.errorcode = Value::Null;
        }
        for (term, number) in masked.reads.iter_mut().zip(1..) {
            if has_terms && !is_shown(&term.name) {
                term.name = format!("Term {number}");
            }
        }
        let bare = RuleText {
            text: String::new(),
            errorcode: Value::Null,
            ..plain.clone()
        };
        Self {
            named: names.named_in(&texts.join("\n;")),
            plain: Arc::new(plain),
            masked: Arc::new(masked),
            bare: Arc::new(bare),
        }
    }
}

/// A path or URL without its folders, its credentials and its query, which are no business of a report's reader.
pub fn file_name(path: &str) -> String {
    let path = if path.contains("://") {
        path.split(['?', '#']).next().unwrap_or(path)
    } else {
        path
    };
    let name = path
        .trim_end_matches(['/', '\\'])
        .rsplit(['/', '\\'])
        .next()
        .unwrap_or(path);
    if path.contains("://") {
        name.rsplit('@').next().unwrap_or(name)
    } else {
        name
    }
    .to_owned()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_report_names_a_file_without_its_secrets() {
        let paths = [
            "in/exr.xml",
            "lake/EXR/",
            "https://me:pw@example.org/a/exr.xml?key=a/b",
            "https://me:pw@example.org",
        ];
        assert_eq!(
            paths.map(super::file_name),
            ["exr.xml", "EXR", "exr.xml", "example.org"]
        );
    }
}
