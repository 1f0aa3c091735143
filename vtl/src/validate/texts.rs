//! What a report says of checks, rules and faults, in the words of the scripts.

use vtl_analyzer::checks::{CheckedRule, HierarchyItems, mixes_reporters};
use vtl_engine::{Executable, SourceText};
use vtl_model::rules::ItemRule;
use vtl_model::{Component, Diagnostic, Span, Value};
use vtl_report::{
    CheckKind, CheckReport, CheckText, ReportColumn, ReportMessage, RuleText, Style, file_name,
};

use super::listings::PlannedCheck;
use super::result_key::result_key;

pub fn column(component: &Component) -> ReportColumn {
    ReportColumn {
        name: component.name.clone(),
        label: None,
        domain: component.domain.clone(),
    }
}

fn place(span: Span, scripts: &[SourceText]) -> Option<String> {
    let script = scripts.get(span.script as usize)?;
    Some(format!(
        "{}, line {}",
        file_name(&script.name),
        script.position(span.start).0
    ))
}

/// The text of a span, with its later lines no further indented than the least of them needs.
fn quote(span: Span, scripts: &[SourceText]) -> String {
    let text = scripts
        .get(span.script as usize)
        .and_then(|script| script.text.get(span.range()))
        .unwrap_or_default();
    let indent = |line: &str| line.len() - line.trim_start_matches([' ', '\t']).len();
    let mut lines = text
        .lines()
        .map(str::trim_end)
        .filter(|line| !line.is_empty());
    let first = lines.next().unwrap_or_default();
    let least = lines.clone().map(indent).min().unwrap_or(0);
    lines.fold(first.to_owned(), |text, line| {
        format!("{text}\n  {}", &line[least..])
    })
}

pub fn fault(diagnostic: &Diagnostic, scripts: &[SourceText]) -> ReportMessage {
    ReportMessage {
        code: diagnostic.code().id.to_owned(),
        message: diagnostic.message().to_owned(),
        place: diagnostic.span().and_then(|span| place(span, scripts)),
        notes: diagnostic.notes().to_vec(),
        help: diagnostic.help().map(str::to_owned),
    }
}

pub fn describe(
    PlannedCheck {
        check, requirement, ..
    }: &PlannedCheck,
    executable: &Executable,
    scripts: &[SourceText],
    style: Style,
) -> CheckReport {
    let components = executable.components(check.failures.node);
    let (kind, note) = match (requirement, &check.items) {
        (Some(_), _) => (CheckKind::Structure, None),
        (_, Some(items)) => {
            let stand_ins = if items.has_stand_ins {
                " Other rules stand in for an item that has no value."
            } else {
                ""
            };
            (
                CheckKind::Hierarchy,
                Some(format!(
                    "The imbalance is the total less its items.{stand_ins}"
                )),
            )
        }
        _ => (
            if check.ruleset.is_some() {
                CheckKind::Datapoint
            } else {
                CheckKind::Condition
            },
            None,
        ),
    };
    let read = |(at, span): &(usize, Option<Span>)| match span {
        Some(span) => ReportColumn {
            name: quote(*span, scripts),
            ..ReportColumn::default()
        },
        None => column(&components[*at]),
    };
    let rule = |(position, rule): (usize, &CheckedRule)| RuleText {
        id: rule.id.clone(),
        text: requirement
            .clone()
            .unwrap_or_else(|| quote(rule.span, scripts)),
        place: place(rule.span, scripts).filter(|_| requirement.is_none()),
        errorcode: rule.errorcode.clone().unwrap_or(Value::Null),
        errorlevel: rule.errorlevel.clone().unwrap_or(Value::Null),
        reads: match &check.items {
            Some(items) => item_columns(
                items,
                &items.rules[position],
                &components[items.code],
                style,
            ),
            None => rule.reads.iter().map(read).collect(),
        },
    };
    let identifiers = components[..check.failures.identifiers]
        .iter()
        .map(column)
        .collect();
    let statement = executable
        .results()
        .iter()
        .find(|own| own.name == check.result);
    let result_key = statement
        .and_then(|own| own.node())
        .filter(|_| requirement.is_none())
        .and_then(|node| result_key(executable.program(), node, &check.failures));
    let text = CheckText {
        result_key,
        result: check.result.clone(),
        kind,
        ruleset: check.ruleset.clone(),
        identifiers,
        note,
        has_reporter: check.failures.reporter.is_some(),
        mixes_reporters: check.failures.reporter.is_some_and(|reporter| {
            mixes_reporters(executable.program(), check.failures.node, reporter)
        }),
    };
    CheckReport::new(text, check.rules.iter().enumerate().map(rule))
}

/// The total, and then each item with its sign.
fn item_columns(
    items: &HierarchyItems,
    rule: &ItemRule,
    code: &Component,
    style: Style,
) -> Vec<ReportColumn> {
    let item = |prefix: &str, item: usize| ReportColumn {
        name: format!("{prefix} {}", style.text(&items.codes[item])),
        label: style
            .label(code.domain.as_deref(), &items.codes[item])
            .map(str::to_owned),
        domain: None,
    };
    let terms = rule
        .right
        .iter()
        .map(|term| item(if term.negative { "−" } else { "+" }, term.item));
    std::iter::once(item("Total", rule.left))
        .chain(terms)
        .collect()
}
