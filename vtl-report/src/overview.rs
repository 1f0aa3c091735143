//! The collector's table of reporters.

use std::collections::HashSet;

use minijinja::context;
use serde::Serialize;
use vtl_model::{Value, grouped, names};

use crate::listing::{HtmlCell, cell};
use crate::{Fault, ReportData, Style, Verdict};

/// A reporter's row names at most this many of its failing rules.
const MOST_RULES: usize = 3;

#[derive(Serialize)]
pub(crate) struct ReporterRow<'a> {
    name: HtmlCell,
    link: Option<&'a str>,
    verdict: Verdict,
    points: u64,
    faults: u64,
    failed: u64,
    accepted: u64,
    new: u64,
    fixed: u64,
    /// The number that the reporter's page gives a rule, and its title.
    rules: Vec<(usize, String)>,
    more_rules: usize,
}

impl Fault {
    /// Whose it is, for the collector.
    pub(crate) fn reporters_in_words(&self, style: Style) -> String {
        match &self.reporters[..] {
            [] => "not known".to_owned(),
            [only] => style.text(only),
            several => format!("one of {}", grouped(several.len() as u64)),
        }
    }
}

impl ReportData {
    pub(crate) fn points(&self) -> u64 {
        self.inputs.iter().filter_map(|input| input.rows).sum()
    }

    /// Those that need attention come first.
    pub(crate) fn overview(&self, style: Style, links: &[String]) -> Option<minijinja::Value> {
        let column = self
            .split_by
            .as_ref()
            .filter(|_| !self.reporters.is_empty())?;
        let row = |(position, report): (usize, &Self)| {
            report.row(links.get(position).map(String::as_str), style)
        };
        let mut rows: Vec<ReporterRow> =
            self.reporters.iter().enumerate().filter_map(row).collect();
        let verdicts = [Verdict::Error, Verdict::Failed, Verdict::Passed];
        rows.sort_by_key(|row| verdicts.iter().position(|verdict| *verdict == row.verdict));
        let counts = verdicts.map(|verdict| {
            (
                verdict,
                rows.iter().filter(|row| row.verdict == verdict).count(),
            )
        });

        let reported = self
            .reporters
            .iter()
            .filter_map(|report| report.reporter.as_ref());
        let reported: HashSet<&Value> = reported.map(|(_, value)| value).collect();
        let codes = column
            .domain
            .as_ref()
            .and_then(|name| style.domains.get(name)?.values.as_ref());
        let silent = codes
            .into_iter()
            .flatten()
            .filter(|code| !reported.contains(code));
        let silent: Vec<String> = silent.map(|code| style.text(code)).collect();
        Some(context! {
            name => column.name,
            silent_count => silent.len(),
            silent => names::list(silent),
            rows, counts,
        })
    }

    fn row<'a>(&self, link: Option<&'a str>, style: Style) -> Option<ReporterRow<'a>> {
        let (column, value) = self.reporter.as_ref()?;
        let mut failing: Vec<_> = self
            .rules()
            .enumerate()
            .filter(|(_, (_, rule))| rule.failed > 0)
            .collect();
        failing.sort_by_key(|(_, (_, rule))| {
            std::cmp::Reverse((self.failures_that_count(rule), rule.failed))
        });
        let named = failing.iter().take(MOST_RULES);
        Some(ReporterRow {
            name: cell(value, column, style),
            link,
            verdict: self.verdict(),
            points: self.points(),
            faults: self.faults.count,
            failed: self.total(|rule| rule.failed),
            accepted: self.total(|rule| rule.accepted),
            new: self.total(|rule| rule.new),
            fixed: self.total(|rule| rule.fixed),
            rules: named
                .map(|(number, (check, rule))| (*number, check.title(rule)))
                .collect(),
            more_rules: failing.len().saturating_sub(MOST_RULES),
        })
    }
}
