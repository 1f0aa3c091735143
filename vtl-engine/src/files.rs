//! An input's files as a source of parts.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::error::Result;
use futures::{StreamExt, TryStreamExt, stream};
use vtl_exec::{KeyOrder, Operator, PartBounds, PartOrder, PartSource, PartitionStats, from_fn};
use vtl_io::{Scan, SortedPart, Source, Table};
use vtl_model::{Condition, ScalarType};

use super::context::PreparedInput;
use super::{CurrentStage, RunContext};

/// The parts of an input that may meet some conditions.
#[derive(Clone)]
pub struct FileInput {
    name: String,
    pub source: Source,
    pub table: Arc<Table>,
    /// The conditions that have pruned the table's files.
    pub prepared_for: Vec<Condition>,
    pub conditions: Vec<Condition>,
    progress: CurrentStage,
}

impl FileInput {
    /// Gives `None` unless the input is files.
    pub(crate) fn new(
        context: &RunContext,
        (name, prepared): (&str, &PreparedInput),
        conditions: &[Condition],
        progress: &CurrentStage,
    ) -> Option<Self> {
        Some(Self {
            name: name.to_owned(),
            source: context.inputs.sources.get(name)?.clone(),
            table: prepared.table.clone(),
            prepared_for: prepared.conditions.clone(),
            conditions: conditions.to_vec(),
            progress: progress.clone(),
        })
    }

    pub fn scan(&self, columns: &[usize]) -> Arc<Scan> {
        self.table.scan(columns, &self.conditions)
    }

    /// A scan that shows in the stage's progress and report.
    pub fn watched_scan(&self, columns: &[usize]) -> Arc<Scan> {
        let scan = self.scan(columns);
        self.progress.watch(&self.name, scan.clone());
        scan
    }
}

/// The operator that reads a scan. A scan without parts gets an empty one.
pub fn scan_operator(scan: Arc<Scan>) -> Operator {
    match scan.parts().len() {
        0 => from_fn(1, |_| stream::empty().boxed()),
        parts => from_fn(parts, move |part| {
            scan.read_coded(part).map_err(vtl_udf::external).boxed()
        }),
    }
}

impl fmt::Debug for FileInput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

#[async_trait]
impl PartSource for FileInput {
    fn name(&self) -> &str {
        &self.name
    }

    fn schema(&self) -> SchemaRef {
        self.table.schema()
    }

    fn row_bytes(&self, columns: &[usize]) -> usize {
        self.table.row_bytes(columns)
    }

    fn stats(&self, columns: &[usize]) -> Result<PartitionStats> {
        let scan = self.scan(columns);
        let parts = scan.parts();
        if parts.is_empty() {
            return Ok(PartitionStats::new(scan.schema(), vec![0]));
        }
        let rows = parts.iter().map(|part| part.rows).collect();
        let mut stats = PartitionStats::new(scan.schema(), rows);
        for (position, column) in columns.iter().enumerate() {
            let component = &self.source.structure().components[*column];
            // Only identifiers' bounds are verified. A Duration's text is not in its order, and a Number's bounds are
            // rounded.
            if component.is_identifier()
                && !matches!(
                    component.data_type,
                    ScalarType::Duration | ScalarType::Number
                )
            {
                let bounds = parts.iter().map(|part| {
                    part.bounds[position].clone().map(|(min, max)| PartBounds {
                        min,
                        max,
                        excludes_max: false,
                    })
                });
                stats.bounds[position] = bounds.collect();
            }
        }
        let own = Arc::new(self.clone());
        stats.order = vec![KeyOrder::unread(scan.sort_columns(), own, parts.len())];
        Ok(stats)
    }

    fn open(&self, columns: &[usize]) -> Result<Operator> {
        Ok(scan_operator(self.watched_scan(columns)))
    }

    async fn read_order(&self) -> Result<Vec<Option<PartOrder>>> {
        let parts = self.scan(&[]).read_order().await;
        let order =
            |own: Arc<SortedPart>| PartOrder::sorted(own.keys.clone(), own.is_constant.clone());
        let parts = parts.map_err(vtl_udf::external)?.into_iter();
        Ok(parts.map(|part| part.map(order)).collect())
    }
}
