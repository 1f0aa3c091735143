//! An input's files as a source of parts.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use futures::{StreamExt, TryStreamExt, stream};
use vtl_exec::{
    BatchStream, KeyOrder, PartBounds, PartOrder, PartSource, PartitionStats, PhysicalOperator,
    Runtime,
};
use vtl_io::{Scan, SortedPart, Table};
use vtl_model::{Condition, Role, ScalarType, Structure};

use super::context::PreparedFiles;
use super::options::key_check_memory;
use super::{CurrentStage, RunContext};

pub(super) struct FileInput {
    name: String,
    table: Arc<Table>,
    structure: Structure,
    conditions: Vec<Condition>,
    progress: CurrentStage,
}

struct FileScan {
    scan: Arc<Scan>,
    stats: PartitionStats,
}

impl FileInput {
    /// Gives `None` unless the input has been prepared.
    pub fn new(
        context: &RunContext,
        files: &PreparedFiles,
        name: &str,
        conditions: &[Condition],
        progress: &CurrentStage,
    ) -> Option<Self> {
        Some(Self {
            name: name.to_owned(),
            table: files.get(name)?.table.clone(),
            structure: context.inputs.sources.get(name)?.structure().clone(),
            conditions: conditions.to_vec(),
            progress: progress.clone(),
        })
    }

    /// Whether equal keys always have equal text. Durations of one length are one key, however they are spelt.
    pub fn spells_each_key_one_way(&self) -> bool {
        self.structure
            .components
            .iter()
            .all(|own| !own.is_identifier() || own.data_type != ScalarType::Duration)
    }

    /// Reads the key of every row, and gives a row if one may repeat. If keys are trusted, that row is ignored.
    pub async fn repeated_keys(&self, runtime: &Arc<Runtime>) -> Result<Arc<dyn PhysicalOperator>> {
        vtl_exec::parts_with_repeats(
            self.open(&self.structure.positions(Role::Identifier))?,
            key_check_memory(runtime.memory_limit),
            runtime,
        )
        .await
    }
}

impl fmt::Debug for FileInput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl PartSource for FileInput {
    fn schema(&self) -> SchemaRef {
        self.table.schema()
    }

    fn row_bytes(&self, columns: &[usize]) -> usize {
        self.table.row_bytes(columns)
    }

    fn open(&self, columns: &[usize]) -> Result<Arc<dyn PhysicalOperator>> {
        let scan = self.table.scan(columns, &self.conditions);
        self.progress.watch(&self.name, scan.clone());
        let mut stats = PartitionStats::new(
            scan.schema(),
            scan.parts().iter().map(|part| part.rows).collect(),
        );
        if stats.rows.is_empty() {
            stats.rows.push(0);
            return Ok(Arc::new(FileScan { scan, stats }));
        }
        for (position, component) in columns
            .iter()
            .map(|column| &self.structure.components[*column])
            .enumerate()
        {
            // Only identifiers' bounds are verified. A Duration's text is not in its order, and a Number's bounds are
            // rounded.
            if component.is_identifier()
                && !matches!(
                    component.data_type,
                    ScalarType::Duration | ScalarType::Number
                )
            {
                let bounds = scan.parts().iter().map(|part| {
                    part.bounds[position].clone().map(|(min, max)| PartBounds {
                        min,
                        max,
                        excludes_max: false,
                    })
                });
                stats.bounds[position] = bounds.collect();
            }
        }
        stats.order = vec![KeyOrder::deferred(
            scan.sort_columns(),
            read_order(scan.clone()),
        )];
        Ok(Arc::new(FileScan { scan, stats }))
    }
}

async fn read_order(scan: Arc<Scan>) -> Result<Vec<Option<PartOrder>>> {
    let mut parts = scan.clone().read_order().await.map_err(vtl_udf::external)?;
    parts.resize(scan.parts().len(), None);
    let order = |own: Arc<SortedPart>| PartOrder::sorted(own.keys.clone(), own.is_constant.clone());
    Ok(parts.into_iter().map(|part| part.map(order)).collect())
}

impl PhysicalOperator for FileScan {
    fn stats(&self) -> &PartitionStats {
        &self.stats
    }

    fn read(self: Arc<Self>, part: usize) -> BatchStream {
        if self.scan.parts().is_empty() {
            stream::empty().boxed()
        } else {
            self.scan
                .read_coded(part)
                .map_err(vtl_udf::external)
                .boxed()
        }
    }
}
