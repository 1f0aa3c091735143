//! The HTML report. This module prepares what the template shows, with every value already
//! formatted.

use std::collections::BTreeSet;

use minijinja::context;
use serde::Serialize;
use vtl_model::{Diagnostic, Value};

use crate::charts::{charts, level_name, percent};
use crate::sample::MOST_LISTED;
use crate::{
    CheckKind, CheckReport, Point, ReadValue, ReportColumn, ReportData, RuleReport, Style,
    templates,
};

/// The most failed points that a page lists. They are shared evenly among its rules, but each rule
/// gets at least [`FEWEST_LISTED`].
const MOST_ON_A_PAGE: usize = 3000;
const FEWEST_LISTED: usize = 5;
const MOST_FORGIVEN_LISTED: usize = 10;
/// A rule that reads more values than this has them all in one cell.
const MOST_VALUE_COLUMNS: usize = 9;
/// A term that is longer than this is headed by a letter, which a legend explains.
const LONGEST_HEADING: usize = 36;

#[derive(Clone, Default, Serialize)]
struct HtmlCell {
    text: String,
    label: Option<String>,
    is_number: bool,
    /// Whether this is a null or a missing item, rather than a String that spells one.
    is_absent: bool,
    /// The key to sort by, if the text does not sort correctly.
    order: Option<String>,
}

#[derive(Serialize)]
struct RuleView<'a> {
    number: usize,
    title: String,
    status: &'static str,
    errorcode: Option<String>,
    level: String,
    checked: u64,
    applicable: u64,
    unknown: u64,
    failed: u64,
    forgiven: u64,
    failed_percent: u64,
    forgiven_percent: u64,
    text: &'a str,
    origin: String,
    note: Option<&'a str>,
    listing: Option<PointListing>,
}

#[derive(Serialize)]
struct PointListing {
    /// The identifiers that have one value at all listed points.
    common: Vec<(String, HtmlCell)>,
    /// Each letter, with the term that it stands for.
    legend: Vec<(String, String)>,
    key_headings: Vec<String>,
    value_headings: Vec<HtmlCell>,
    is_wide: bool,
    extra_headings: Vec<&'static str>,
    rows: Vec<HtmlRow>,
    failed_listed: usize,
    forgiven_listed: usize,
    has_imbalance: bool,
}

#[derive(Serialize)]
struct HtmlRow {
    status: &'static str,
    level: String,
    key: Vec<HtmlCell>,
    values: Vec<HtmlCell>,
    extras: Vec<HtmlCell>,
}

impl ReportData {
    pub fn html(&self, style: Style) -> Result<String, Diagnostic> {
        let listing_rules = self
            .rules()
            .filter(|(_, rule)| rule.failed + rule.forgiven > 0)
            .count();
        let cap = (MOST_ON_A_PAGE / listing_rules.max(1)).clamp(FEWEST_LISTED, MOST_LISTED);
        let longest = self
            .rules()
            .map(|(_, rule)| rule.failed + rule.forgiven)
            .max()
            .unwrap_or(0);
        let view =
            |(number, (check, rule))| self.rule_view(number, check, rule, (cap, longest), style);
        let rules: Vec<RuleView> = self.rules().enumerate().map(view).collect();
        let mut findings: Vec<&RuleView> =
            rules.iter().filter(|rule| rule.listing.is_some()).collect();
        findings.sort_by_key(|rule| {
            std::cmp::Reverse((rule.status == "failed", rule.failed, rule.forgiven))
        });
        let rows = findings
            .iter()
            .flat_map(|rule| &rule.listing)
            .flat_map(|listing| &listing.rows);
        let levels: BTreeSet<&str> = rows.map(|row| row.level.as_str()).collect();
        let inputs = self.inputs.iter().map(
            |input| context! { name => input.name, location => input.location, rows => input.rows },
        );
        let reporter = self
            .reporter
            .as_ref()
            .map(|(column, value)| (&column.name, cell(value, column, style)));
        let page = context! {
            verdict => self.verdict(),
            headline => self.headline(),
            remarks => self.remarks(),
            errors => if self.is_complete() { &[][..] } else { &self.errors },
            warnings => self.warnings,
            charts => charts(self, style),
            inputs => inputs.collect::<Vec<_>>(),
            provenance => self.provenance,
            fail_level => self.fail_level.as_ref().map(ToString::to_string),
            forgiven_cap => cap.min(MOST_FORGIVEN_LISTED),
            reporter, rules, findings, levels, cap,
        };
        templates::render("report.html", page)
    }

    fn rule_view<'a>(
        &self,
        number: usize,
        check: &'a CheckReport,
        rule: &'a RuleReport,
        (cap, longest): (usize, u64),
        style: Style,
    ) -> RuleView<'a> {
        let status = match rule {
            _ if self.failures_that_count(rule) > 0 => "failed",
            RuleReport { failed: 1.., .. } => "other level",
            RuleReport { forgiven: 1.., .. } => "forgiven",
            RuleReport { applicable: 0, .. } => "no point",
            _ if rule.unknown == rule.checked => "unknown",
            _ => "passed",
        };
        let kind = match check.text.kind {
            CheckKind::Condition => "Check",
            CheckKind::Datapoint => "Rule of the datapoint ruleset",
            CheckKind::Hierarchy => "Rule of the hierarchical ruleset",
            CheckKind::Codes => "Each code must be in its codelist",
            CheckKind::Mandatory => "A mandatory attribute must have a value",
        };
        let ruleset = check
            .text
            .ruleset
            .as_ref()
            .map_or_else(String::new, |name| format!(" {name}"));
        let place = rule
            .text
            .place
            .as_ref()
            .map_or_else(String::new, |place| format!(", in {place}"));
        RuleView {
            number,
            title: check.title(rule),
            status,
            errorcode: Some(&rule.text.errorcode)
                .filter(|code| !code.is_null())
                .map(|code| style.text(code)),
            level: if rule.levels.len() > 1 {
                "several".to_owned()
            } else {
                level_name(rule.level())
            },
            checked: rule.checked,
            applicable: rule.applicable,
            unknown: rule.unknown,
            failed: rule.failed,
            forgiven: rule.forgiven,
            failed_percent: percent(rule.failed, longest),
            forgiven_percent: percent(rule.forgiven, longest),
            text: &rule.text.text,
            origin: format!("{kind}{ruleset}{place}."),
            note: check.text.note.as_deref(),
            listing: (rule.failed + rule.forgiven > 0).then(|| listing(check, rule, cap, style)),
        }
    }
}

fn cell(value: &Value, column: &ReportColumn, style: Style) -> HtmlCell {
    HtmlCell {
        text: style.text(value),
        label: style.gloss(column.domain.as_deref(), value),
        is_number: value.data_type().is_numeric(),
        is_absent: value.is_null(),
        order: if let Value::Period(period) = value {
            Some(period.start().to_string())
        } else {
            None
        },
    }
}

/// `A` to `Z`, then `A2` and so on.
fn letter(position: usize) -> String {
    let round = if position < 26 {
        String::new()
    } else {
        (position / 26 + 1).to_string()
    };
    format!("{}{round}", char::from(b'A' + (position % 26) as u8))
}

fn listing(check: &CheckReport, rule: &RuleReport, cap: usize, style: Style) -> PointListing {
    let identifiers = &check.text.identifiers;
    let reads = &rule.text.reads;
    let cap = (cap * 2 * MOST_VALUE_COLUMNS / reads.len().max(1)).clamp(FEWEST_LISTED, cap);
    let failed = rule.failed_points.first(cap);
    let forgiven = rule.forgiven_points.first(cap.min(MOST_FORGIVEN_LISTED));
    let points = || failed.iter().chain(forgiven);
    let first_key = points().next().map_or(&[][..], |point| &point.key);
    let is_common = |at: &usize| {
        let is_const = points().all(|point| point.key[*at] == first_key[*at]);
        is_const && identifiers.len() > 4 && !first_key[*at].data_type().is_time()
    };
    let (common, mut varying): (Vec<usize>, Vec<usize>) = (0..first_key.len()).partition(is_common);
    varying.sort_by_key(|at| first_key[*at].data_type().is_time());

    let has_legend = check.text.kind == CheckKind::Condition
        && reads.iter().any(|read| read.name.len() > LONGEST_HEADING);
    let legend: Vec<(String, String)> = reads
        .iter()
        .filter(|_| has_legend)
        .enumerate()
        .map(|(at, read)| (letter(at), read.name.clone()))
        .collect();
    let heading = |(at, read): (usize, &ReportColumn)| {
        HtmlCell {
        text: legend.get(at).map_or(&read.name, |(letter, _)| letter).clone(),
        label: read.label.clone(),
        is_number: points()
            .any(|point| matches!(point.values.get(at), Some(ReadValue::Value(value)) if value.data_type().is_numeric())),
        ..HtmlCell::default()
    }
    };
    let has_imbalance = points().any(|point| !point.imbalance.is_null());
    let extras = extra_columns(rule, points, has_imbalance);
    let reading = |(reading, column): (&ReadValue, &ReportColumn)| match reading {
        ReadValue::Value(value) => cell(value, column, style),
        _ => HtmlCell {
            text: style.reading(reading),
            is_number: true,
            is_absent: true,
            ..HtmlCell::default()
        },
    };
    let row = |point: &Point, status| HtmlRow {
        status,
        level: level_name(&point.errorlevel),
        key: varying
            .iter()
            .map(|&at| cell(&point.key[at], &identifiers[at], style))
            .collect(),
        values: point.values.iter().zip(reads).map(reading).collect(),
        extras: extras
            .iter()
            .map(|(_, value, _)| cell(value(point), &ReportColumn::default(), style))
            .collect(),
    };
    let rows = failed
        .iter()
        .map(|point| row(point, "failed"))
        .chain(forgiven.iter().map(|point| row(point, "forgiven")));
    PointListing {
        common: common
            .iter()
            .map(|&at| {
                (
                    identifiers[at].name.clone(),
                    cell(&first_key[at], &identifiers[at], style),
                )
            })
            .collect(),
        key_headings: varying
            .iter()
            .map(|&at| identifiers[at].name.clone())
            .collect(),
        value_headings: reads.iter().enumerate().map(heading).collect(),
        is_wide: reads.len() > MOST_VALUE_COLUMNS,
        extra_headings: extras.iter().map(|(heading, ..)| *heading).collect(),
        rows: rows.collect(),
        failed_listed: failed.len(),
        forgiven_listed: forgiven.len(),
        has_imbalance,
        legend,
    }
}

/// A column after a point's values: its heading, how to read it, and whether it is shown.
type ExtraColumn = (&'static str, fn(&Point) -> &Value, bool);

/// The imbalance if any point has one, and the code and the level where they differ from the
/// rule's.
fn extra_columns<'p, P: Iterator<Item = &'p Point>>(
    rule: &RuleReport,
    points: impl Fn() -> P,
    has_imbalance: bool,
) -> Vec<ExtraColumn> {
    let extras: [ExtraColumn; 3] = [
        ("Imbalance", |point| &point.imbalance, has_imbalance),
        (
            "Code",
            |point| &point.errorcode,
            points().any(|point| point.errorcode != rule.text.errorcode),
        ),
        (
            "Level",
            |point| &point.errorlevel,
            points().any(|point| point.errorlevel != *rule.level()),
        ),
    ];
    extras
        .into_iter()
        .filter(|(.., is_shown)| *is_shown)
        .collect()
}
