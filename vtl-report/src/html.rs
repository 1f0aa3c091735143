//! The HTML report. This module prepares what the template shows.

use std::collections::BTreeSet;

use minijinja::context;
use serde::Serialize;
use vtl_model::Diagnostic;

use crate::charts::{charts, level_name, percent};
use crate::listing::{FEWEST_LISTED, MOST_FORGIVEN_LISTED, PointListing, cell, listing};
use crate::privacy::file_name;
use crate::sample::MOST_LISTED;
use crate::{CheckKind, CheckReport, Fault, Point, ReportData, RuleReport, Style, templates};

/// The most failed points, and the most faults, that a page lists. The points are shared evenly among its rules, but
/// each rule gets at least [`FEWEST_LISTED`].
const MOST_ON_A_PAGE: (usize, usize) = (3000, 1000);
/// An overview lists fewer, so that it opens at once. The reporters' pages have them.
const MOST_ON_AN_OVERVIEW: (usize, usize) = (500, 200);
const MOST_FIXED_LISTED: usize = 10;

#[derive(Serialize)]
struct RuleView<'a> {
    number: usize,
    title: String,
    status: &'static str,
    /// The rule's errorcode, or what a structure demands.
    message: Option<String>,
    is_of_script: bool,
    level: String,
    checked: u64,
    applicable: u64,
    unknown: u64,
    failed: u64,
    forgiven: u64,
    accepted: u64,
    new: u64,
    fixed: u64,
    failed_percent: u64,
    forgiven_percent: u64,
    text: &'a str,
    origin: String,
    note: Option<&'a str>,
    listing: Option<PointListing>,
    has_shortened_paths: bool,
    fixed_points: Vec<String>,
}

impl ReportData {
    /// The page. `links` has the address of each reporter's page, or is empty if there are no such pages.
    pub fn html(&self, style: Style, links: &[String]) -> Result<String, Diagnostic> {
        let (most_points, most_faults) = if links.is_empty() {
            MOST_ON_A_PAGE
        } else {
            MOST_ON_AN_OVERVIEW
        };
        let listing_rules = self
            .rules()
            .filter(|(_, rule)| rule.false_points() > 0)
            .count();
        let cap = (most_points / listing_rules.max(1)).clamp(FEWEST_LISTED, MOST_LISTED);
        let longest = self
            .rules()
            .map(|(_, rule)| rule.false_points())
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
            overview => self.overview(style, links),
            faults => self.fault_views(most_faults, style),
            split_by => self.split_by.as_ref().map(|column| &column.name),
            fault_count => self.faults.count,
            charts => charts(self, style),
            inputs => inputs.collect::<Vec<_>>(),
            provenance => self.provenance,
            fail_level => self.fail_level.as_ref().map(ToString::to_string),
            forgiven_cap => cap.min(MOST_FORGIVEN_LISTED),
            has_accepted => self.total(|rule| rule.accepted) > 0,
            has_baseline => self.has_baseline,
            is_structure_only => self.is_structure_only,
            reporter, rules, findings, levels, cap,
        };
        templates::render("report.html", page)
    }

    /// Those of no known reporter come first, since no other page has them.
    fn fault_views(&self, most: usize, style: Style) -> Vec<minijinja::Value> {
        let is_nobodys = |fault: &Fault| self.split_by.is_some() && fault.reporters.is_empty();
        let mut faults: Vec<&Fault> = self.faults.listed.iter().map(AsRef::as_ref).collect();
        faults.sort_by_key(|fault| !is_nobodys(fault));
        let view = |fault: &Fault| {
            context! {
                file => file_name(&fault.file),
                line => fault.line,
                component => fault.component,
                value => fault.value.as_deref().map(|value| style.shortened(value)),
                message => style.shortened(&fault.message),
                reporters => fault.reporters_in_words(style),
            }
        };
        faults.into_iter().take(most).map(view).collect()
    }

    fn rule_view<'a>(
        &self,
        number: usize,
        check: &'a CheckReport,
        rule: &'a RuleReport,
        (cap, longest): (usize, u64),
        style: Style,
    ) -> RuleView<'a> {
        let kind = match check.text.kind {
            CheckKind::Condition => "Check",
            CheckKind::Datapoint => "Rule of the datapoint ruleset",
            CheckKind::Hierarchy => "Rule of the hierarchical ruleset",
            CheckKind::Structure => "Demanded by the structure",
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
        let key = |point: &Point| {
            let values = check.text.identifiers.iter().zip(&point.key);
            let parts =
                values.map(|(column, value)| format!("{} = {}", column.name, style.text(value)));
            parts.collect::<Vec<_>>().join(", ")
        };
        RuleView {
            number,
            title: check.title(rule),
            status: self.status(rule),
            message: check.message(rule, &rule.text.errorcode, style),
            is_of_script: check.text.kind != CheckKind::Structure,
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
            accepted: rule.accepted,
            new: rule.new,
            fixed: rule.fixed,
            failed_percent: percent(rule.failed, longest),
            forgiven_percent: percent(rule.forgiven + rule.accepted, longest),
            text: if check.text.kind == CheckKind::Structure {
                ""
            } else {
                &rule.text.text
            },
            origin: format!("{kind}{ruleset}{place}."),
            note: check.text.note.as_deref(),
            listing: (rule.false_points() > 0).then(|| {
                listing(check, rule, cap, style, |point| {
                    self.why((check, rule), point, style)
                })
            }),
            has_shortened_paths: self
                .why_arguments
                .as_ref()
                .is_some_and(|own| own.is_shortened()),
            fixed_points: rule
                .fixed_points
                .first(MOST_FIXED_LISTED)
                .iter()
                .map(key)
                .collect(),
        }
    }
}
