//! The report as the sheets of a workbook.

use vtl_model::Value;

use crate::privacy::file_name;
use crate::sample::MOST_LISTED;
use crate::{CheckReport, Point, ReadValue, ReportData, RuleReport, Standing, Style};

/// Far fewer than a sheet can hold, so that the workbook stays quick to write and to open.
const MOST_POINTS: usize = 100_000;
const MOST_TERMS: usize = 100;

/// A table whose first row has its headings.
pub struct Sheet {
    pub name: &'static str,
    pub headings: Vec<String>,
    pub rows: Vec<Vec<Value>>,
}

fn text(text: impl ToString) -> Value {
    Value::String(text.to_string())
}

fn optional(text: Option<impl ToString>) -> Value {
    text.map_or(Value::Null, self::text)
}

fn count(count: u64) -> Value {
    Value::Integer(count.try_into().unwrap_or(i64::MAX))
}

/// Numbers stay numbers.
fn shown(value: &Value, style: Style) -> Value {
    match value {
        Value::Null | Value::Integer(_) | Value::Decimal(_) | Value::Double(_) => value.clone(),
        _ => Value::String(style.text(value)),
    }
}

impl Sheet {
    fn new(name: &'static str, headings: &[&str], rows: impl Iterator<Item = Vec<Value>>) -> Self {
        let headings = headings.iter().map(ToString::to_string).collect();
        Self {
            name,
            headings,
            rows: rows.collect(),
        }
    }
}

impl ReportData {
    /// The sheets that have rows, the verdict's first.
    pub fn sheets(&self, style: Style) -> Vec<Sheet> {
        let failing = self
            .rules()
            .filter(|(_, rule)| rule.false_points() + rule.fixed > 0);
        let cap = (MOST_POINTS / failing.count().max(1)).clamp(1, MOST_LISTED);
        let mut sheets = vec![
            self.verdict_sheet(cap, style),
            self.reporter_sheet(style),
            self.fault_sheet(style),
            self.failure_sheet(cap, style),
            self.rule_sheet(style),
        ];
        sheets.retain(|sheet| !sheet.rows.is_empty());
        sheets
    }

    fn verdict_sheet(&self, cap: usize, style: Style) -> Sheet {
        let mut rows: Vec<(&str, String)> = Vec::new();
        if let Some((column, value)) = &self.reporter {
            let label = style
                .label(column.domain.as_deref(), value)
                .unwrap_or_default();
            rows.push((
                &column.name,
                format!("{} {label}", style.text(value))
                    .trim_end()
                    .to_owned(),
            ));
        }
        rows.extend(self.remarks().into_iter().map(|remark| ("Note", remark)));
        let longest = |rule: &RuleReport| {
            rule.failed
                .max(rule.accepted)
                .max(rule.forgiven)
                .max(rule.fixed)
        };
        if self.rules().any(|(_, rule)| longest(rule) > cap as u64) {
            rows.push(("Note", format!("Of each rule, at most {cap} points of each outcome are listed. The counts cover all.")));
        }
        let listed = self.faults.listed.len();
        if self.faults.count > listed as u64 {
            rows.push((
                "Note",
                format!("Only the first {listed} faults are listed."),
            ));
        }
        for (kind, messages) in [("Error", &self.errors), ("Warning", &self.warnings)] {
            for message in messages {
                rows.push((kind, message.message.clone()));
                rows.extend(
                    message
                        .notes
                        .iter()
                        .chain(&message.help)
                        .map(|note| ("", note.clone())),
                );
            }
        }
        rows.extend(
            self.inputs
                .iter()
                .map(|input| ("Input", input.name.clone())),
        );
        rows.push((
            "Made",
            format!("By {}, on {}", self.provenance.engine, self.provenance.date),
        ));
        let rows = rows
            .into_iter()
            .map(|(topic, words)| vec![text(topic), text(words)]);
        Sheet::new("Verdict", &["Verdict", &self.headline()], rows)
    }

    /// The headings of the counts of failures, and how to read them.
    fn outcomes(&self) -> Vec<(&'static str, RuleCount)> {
        let mut all: Vec<(_, RuleCount)> = vec![
            ("Failed", |rule| rule.failed),
            ("Accepted", |rule| rule.accepted),
            ("Forgiven", |rule| rule.forgiven),
        ];
        if self.has_baseline {
            all.push(("New", |rule| rule.new));
            all.push(("Fixed", |rule| rule.fixed));
        }
        all
    }

    fn reporter_sheet(&self, style: Style) -> Sheet {
        let outcomes = self.outcomes();
        let name = self.split_by.as_ref().map_or("", |column| &column.name);
        let mut headings = vec![name, "Name", "Verdict", "Points", "Faults"];
        headings.extend(outcomes.iter().map(|(heading, _)| heading));
        let row = |report: &Self| {
            let (column, value) = report.reporter.as_ref()?;
            let mut row = vec![
                shown(value, style),
                optional(style.label(column.domain.as_deref(), value)),
                text(report.verdict()),
                count(report.points()),
                count(report.faults.count),
            ];
            row.extend(
                outcomes
                    .iter()
                    .map(|(_, outcome)| count(report.total(outcome))),
            );
            Some(row)
        };
        Sheet::new(
            "Reporters",
            &headings,
            self.reporters.iter().filter_map(row),
        )
    }

    fn fault_sheet(&self, style: Style) -> Sheet {
        let reporter = self.split_by.as_ref().map(|column| column.name.as_str());
        let rows = self.faults.listed.iter().map(|fault| {
            let mut row = Vec::from_iter(reporter.map(|_| text(fault.reporters_in_words(style))));
            row.extend([
                text(&fault.input),
                text(file_name(&fault.file)),
                fault.line.map_or(Value::Null, count),
                optional(fault.component.as_ref()),
                optional(fault.value.as_deref().map(|value| style.shortened(value))),
                text(style.shortened(&fault.message)),
            ]);
            row
        });
        let own = [
            "Input",
            "File",
            "Line",
            "Component",
            "Value",
            "What is wrong",
        ];
        Sheet::new("Faults", &[reporter.as_slice(), &own].concat(), rows)
    }

    /// One sheet for all rules, so that it can be filtered. Each value that a rule reads follows its name.
    fn failure_sheet(&self, cap: usize, style: Style) -> Sheet {
        const OWN: [&str; 5] = ["Result", "Rule", "Outcome", "Message", "Level"];
        let mut points: Vec<(&CheckReport, &RuleReport, &Point)> = Vec::new();
        let mut identifiers: Vec<&str> = Vec::new();
        for (check, rule) in self.rules() {
            let samples = [
                &rule.failed_points,
                &rule.accepted_points,
                &rule.forgiven_points,
                &rule.fixed_points,
            ];
            points.extend(
                samples
                    .iter()
                    .flat_map(|sample| sample.first(cap))
                    .map(|point| (check, rule, point)),
            );
            for column in check
                .text
                .identifiers
                .iter()
                .filter(|_| rule.false_points() + rule.fixed > 0)
            {
                if !identifiers.contains(&column.name.as_str()) {
                    identifiers.push(&column.name);
                }
            }
        }
        let terms = points
            .iter()
            .map(|(.., point)| point.values.len())
            .max()
            .unwrap_or(0)
            .min(MOST_TERMS);
        let row = |(check, rule, point): (&CheckReport, &RuleReport, &Point)| {
            let key = |name: &&str| {
                let position = check
                    .text
                    .identifiers
                    .iter()
                    .position(|own| own.name == *name);
                position.map_or(Value::Null, |position| shown(&point.key[position], style))
            };
            let mut row = vec![
                text(&check.text.result),
                optional(rule.text.id.as_ref()),
                text(if point.standing == Standing::New {
                    "failed, new"
                } else {
                    point.standing.word()
                }),
                optional(check.message(rule, &point.errorcode, style)),
                shown(&point.errorlevel, style),
            ];
            row.extend(identifiers.iter().map(key));
            row.extend([optional(point.remark()), shown(&point.imbalance, style)]);
            for (column, reading) in rule.text.reads.iter().zip(&point.values).take(terms) {
                let value = match reading {
                    ReadValue::Value(value) => shown(value, style),
                    _ => text(style.reading(reading)),
                };
                row.extend([text(style.shortened(&column.name)), value]);
            }
            if let Some(command) = self.why((check, rule), point, style) {
                row.resize(OWN.len() + identifiers.len() + 2 + 2 * terms, Value::Null);
                row.push(text(command));
            }
            row
        };
        let headings = [&OWN[..], &identifiers, &["Note", "Imbalance"]].concat();
        let mut sheet = Sheet::new("Failures", &headings, points.into_iter().map(row));
        sheet
            .headings
            .extend((1..=terms).flat_map(|term| [format!("Term {term}"), format!("Value {term}")]));
        if sheet
            .rows
            .iter()
            .any(|row| row.len() > sheet.headings.len())
        {
            sheet.headings.push("Command that explains it".to_owned());
        }
        sheet
    }

    fn rule_sheet(&self, style: Style) -> Sheet {
        let outcomes = self.outcomes();
        let mut headings = vec![
            "Result",
            "Rule",
            "Outcome",
            "Level",
            "Checked",
            "Applied to",
            "Unknown",
        ];
        headings.extend(outcomes.iter().map(|(heading, _)| *heading).chain(["Text"]));
        let row = |(check, rule): (&CheckReport, &RuleReport)| {
            let mut row = vec![
                text(&check.text.result),
                optional(rule.text.id.as_ref()),
                text(self.status(rule)),
                shown(rule.level(), style),
            ];
            row.extend([rule.checked, rule.applicable, rule.unknown].map(count));
            row.extend(outcomes.iter().map(|(_, outcome)| count(outcome(rule))));
            row.push(text(style.shortened(&rule.text.text)));
            row
        };
        Sheet::new("Rules", &headings, self.rules().map(row))
    }
}

type RuleCount = fn(&RuleReport) -> u64;
