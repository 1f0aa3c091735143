//! The items of a hierarchy's failures. They are looked up afterwards, and only for the points that get listed.

use std::collections::HashMap;

use futures::TryStreamExt;
use vtl_analyzer::checks::HierarchyItems;
use vtl_engine::Executable;
use vtl_model::{Diagnostic, Value};
use vtl_report::ReadValue;

use super::findings::{Findings, Row};
use super::listings::PlannedCheck;

/// The points of each wanted group by their code: the measure, and then the conditions.
type Groups = HashMap<Vec<Value>, HashMap<Value, Vec<Value>>>;

fn group_of(key: &[Value], items: &HierarchyItems) -> Vec<Value> {
    key.iter()
        .enumerate()
        .map(|(at, value)| {
            if at == items.code {
                Value::Null
            } else {
                value.canonical()
            }
        })
        .collect()
}

pub async fn look_up(
    executable: &mut Executable,
    planned: &[PlannedCheck],
    findings: &mut Findings,
) -> Result<(), Diagnostic> {
    let mut nodes = Vec::new();
    let mut wanted = Vec::new();
    for (at, PlannedCheck { check, .. }) in planned.iter().enumerate() {
        let Some(items) = &check.items else { continue };
        let rules = findings
            .reports_mut()
            .flat_map(|report| &mut report.checks[at].rules);
        let points = rules.flat_map(|rule| rule.points_mut());
        let groups: Groups = points
            .map(|point| (group_of(&point.key, items), HashMap::new()))
            .collect();
        if !groups.is_empty() {
            nodes.push(
                executable.items_near(items, &groups.keys().map(Vec::as_slice).collect::<Vec<_>>()),
            );
            wanted.push((at, items, groups));
        }
    }
    let mut run = executable.execute_nodes(&nodes).await?;
    while let Some(computed) = run.next().await? {
        let root = computed.position();
        let structure = computed.structure().clone();
        let mut rows = computed.into_rows();
        let (at, items, groups) = &mut wanted[root];
        let identifiers = planned[*at].check.failures.identifiers;
        while let Some(batch) = rows.batches.try_next().await? {
            for row in Row::all(&batch, &structure) {
                let key = row.key(identifiers);
                if let Some(group) = groups.get_mut(&group_of(&key, items)) {
                    let values = (identifiers..batch.num_columns()).map(|column| row.value(column));
                    group.insert(key[items.code].canonical(), values.collect());
                }
            }
        }
        for report in findings.reports_mut() {
            for (position, rule) in report.checks[*at].rules.iter_mut().enumerate() {
                fill(rule, position, items, groups);
            }
        }
    }
    Ok(())
}

fn fill(
    rule: &mut vtl_report::RuleReport,
    position: usize,
    items: &HierarchyItems,
    groups: &Groups,
) {
    let relation = &items.rules[position];
    for point in rule.points_mut() {
        let group = groups.get(&group_of(&point.key, items));
        let find = |item: usize| group?.get(&items.codes[item].canonical());
        // A total that has no point may have counted as zero, which must not read as a reported figure.
        if find(relation.left).is_none() && !items.has_stand_ins {
            point.values = vec![ReadValue::Missing];
        }
        point.values.extend(relation.right.iter().map(|term| {
            match find(term.item) {
                None => ReadValue::Missing,
                Some(values)
                    if term
                        .condition
                        .is_some_and(|at| values[1 + at] != Value::Boolean(true)) =>
                {
                    ReadValue::LeftOut
                }
                Some(values) => ReadValue::Value(values[0].clone()),
            }
        }));
    }
}
