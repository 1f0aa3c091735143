//! The library's answers as plain data, which outlives the threads that made it.

use serde_json::{Value, json};
use vtl::{DataPoint, Derivation, Result, Scalar, Written};

use crate::tables::Table;
use crate::values::Typed;

/// Its text, its HTML, and for each data set its counts as JSON and its points.
pub type Diff = (String, String, Vec<(String, Table)>);

/// Each result's fields, with its lines for people.
pub fn written(results: &[Written]) -> String {
    let entry = |own: &Written| json!([own, own.to_string()]);
    Value::from_iter(results.iter().map(entry)).to_string()
}

pub fn derivation(derivation: &Derivation) -> String {
    let cells = |cells: &[(String, Scalar)]| {
        Value::from_iter(
            cells
                .iter()
                .map(|(name, own)| json!([name, Typed::of(own)])),
        )
    };
    let point = |own: &DataPoint| json!([own.dataset, cells(&own.key), cells(&own.values)]);
    let whole = json!({
        "text": derivation.to_text(),
        "html": derivation.to_html(),
        "json": derivation.to_json(),
        "exists": derivation.exists,
        "sources": Value::from_iter(derivation.sources.iter().map(point)),
        "more": derivation.more,
    });
    whole.to_string()
}

pub async fn diff(diff: vtl::Diff) -> Result<Diff> {
    let mut datasets = Vec::new();
    for own in &diff.datasets {
        let about = json!({
            "name": own.name,
            "added": own.counts.added,
            "removed": own.counts.removed,
            "changed": own.counts.changed,
            "unchanged": own.counts.unchanged,
            "differs": own.differs(),
            "structure": own.structure,
        });
        datasets.push((about.to_string(), Table(own.table().await?)));
    }
    Ok((diff.to_text(), diff.to_html(), datasets))
}
