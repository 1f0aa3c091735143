//! What a report says of checks, rules and faults, in the words of the scripts.

use vtl_analyzer::checks::{CheckedRule, HierarchyItems};
use vtl_engine::{Executable, SourceText};
use vtl_model::rules::ItemRule;
use vtl_model::{Catalog, Component, Diagnostic, Span, Value};
use vtl_report::{CheckKind, CheckReport, CheckText, ReportColumn, ReportMessage, RuleText, Style};

use super::findings::{Breach, PlannedCheck};

pub fn column(component: &Component) -> ReportColumn {
    ReportColumn {
        name: component.name.clone(),
        label: None,
        domain: component.domain.clone(),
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
    PlannedCheck { check, breach }: &PlannedCheck,
    executable: &Executable,
    scripts: &[SourceText],
    style: Style,
) -> CheckReport {
    let components = executable.components(check.failures.node);
    let (kind, note) = match (breach, &check.items) {
        (Some(Breach::Mandatory(_)), _) => (CheckKind::Mandatory, None),
        (Some(Breach::Codes(component)), _) => (
            CheckKind::Codes,
            partial_codelist(executable.catalog(), &check.result, component),
        ),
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
        text: if breach.is_some() {
            rule.id.clone().unwrap_or_default()
        } else {
            quote(rule.span, scripts)
        },
        place: place(rule.span, scripts).filter(|_| breach.is_none()),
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
    let text = CheckText {
        result: check.result.clone(),
        kind,
        ruleset: check.ruleset.clone(),
        identifiers,
        note,
    };
    CheckReport::new(text, check.rules.iter().enumerate().map(rule))
}

/// A note if the component's codelist came with only some of its codes, so that an unknown code may be among the others.
fn partial_codelist(catalog: &Catalog, dataset: &str, component: &str) -> Option<String> {
    let structure = catalog.datasets.get(dataset)?;
    let domain = structure.components[structure.position(component)?]
        .domain
        .as_ref()?;
    let is_partial = catalog
        .codelists
        .values()
        .any(|codelist| codelist.is_partial && codelist.domain == *domain);
    is_partial.then(|| format!("The structure message has only a part of {domain}."))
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
