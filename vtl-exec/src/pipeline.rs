//! The operators that take one batch at a time.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array};
use arrow::compute::{FilterBuilder, take};
use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use futures::{StreamExt, TryStreamExt, stream};

use crate::operator::batch;
use crate::{BatchStream, PartitionStats, PhysicalOperator};

pub(crate) enum PipelineStep {
    Project(Vec<Arc<dyn PhysicalExpr>>),
    /// Keeps the rows for which the predicate is true, and only these columns.
    Filter(Arc<dyn PhysicalExpr>, Vec<usize>),
    /// Makes a row of each entry of this column's lists.
    Unnest(usize),
}

pub(crate) struct StepPipeline {
    pub input: Arc<dyn PhysicalOperator>,
    /// Each step, with the schema of its result.
    pub steps: Vec<(PipelineStep, SchemaRef)>,
    pub stats: PartitionStats,
    /// Batches with more rows are split first, because a step multiplies rows.
    pub most_rows: usize,
}

impl PipelineStep {
    fn apply(&self, rows: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
        let count = rows.num_rows();
        match self {
            Self::Project(exprs) => batch(
                schema,
                exprs
                    .iter()
                    .map(|expr| expr.evaluate(rows)?.into_array(count))
                    .collect::<Result<_>>()?,
                count,
            ),
            Self::Filter(predicate, columns) => {
                let filter =
                    FilterBuilder::new(predicate.evaluate(rows)?.into_array(count)?.as_boolean());
                let filter = if columns.len() > 1 {
                    filter.optimize()
                } else {
                    filter
                }
                .build();
                let columns = columns
                    .iter()
                    .map(|column| filter.filter(rows.column(*column)))
                    .collect::<std::result::Result<_, _>>()?;
                batch(schema, columns, filter.count())
            }
            Self::Unnest(unnested) => {
                let lists = rows.column(*unnested).as_list::<i64>();
                let start = lists.offsets()[0] as usize;
                let end = lists.offsets()[count] as usize;
                let mut sources = Vec::with_capacity(end - start);
                lists
                    .offsets()
                    .lengths()
                    .zip(0u32..)
                    .for_each(|(length, row)| sources.extend(std::iter::repeat_n(row, length)));
                let sources = UInt32Array::from(sources);
                let column = |(position, column): (usize, &ArrayRef)| {
                    if position == *unnested {
                        Ok(lists.values().slice(start, end - start))
                    } else {
                        take(column, &sources, None)
                    }
                };
                batch(
                    schema,
                    rows.columns()
                        .iter()
                        .enumerate()
                        .map(column)
                        .collect::<std::result::Result<_, _>>()?,
                    end - start,
                )
            }
        }
    }
}

impl StepPipeline {
    pub fn after(input: Arc<dyn PhysicalOperator>) -> Self {
        Self {
            stats: input.stats().clone(),
            input,
            steps: vec![],
            most_rows: usize::MAX,
        }
    }

    pub fn finish(self) -> Arc<dyn PhysicalOperator> {
        if self.steps.is_empty() {
            self.input
        } else {
            Arc::new(self)
        }
    }

    fn apply(&self, mut rows: RecordBatch) -> Result<Option<RecordBatch>> {
        for (step, schema) in &self.steps {
            rows = step.apply(&rows, schema)?;
            if rows.num_rows() == 0 {
                return Ok(None);
            }
        }
        Ok(Some(rows))
    }
}

impl PhysicalOperator for StepPipeline {
    fn stats(&self) -> &PartitionStats {
        &self.stats
    }

    fn read(self: Arc<Self>, part: usize) -> BatchStream {
        let apply = |pipeline: Arc<Self>, rows: RecordBatch| {
            let count = rows.num_rows();
            let most = pipeline.most_rows;
            stream::iter((0..count).step_by(most).filter_map(move |start| {
                pipeline
                    .apply(rows.slice(start, most.min(count - start)))
                    .transpose()
            }))
        };
        self.input
            .clone()
            .read(part)
            .map_ok(move |rows| apply(self.clone(), rows))
            .try_flatten()
            .boxed()
    }
}

/// A union, which has the parts of one input after those of another.
pub(crate) struct Concat {
    inputs: Vec<Arc<dyn PhysicalOperator>>,
    /// For each part of the union, the input and the part of that input.
    parts: Vec<(usize, usize)>,
    stats: PartitionStats,
}

impl Concat {
    pub fn new(inputs: Vec<Arc<dyn PhysicalOperator>>, schema: SchemaRef) -> Self {
        let all_stats = || inputs.iter().map(|input| input.stats());
        let mut stats = PartitionStats::new(
            schema,
            all_stats()
                .flat_map(|stats| stats.rows.iter().copied())
                .collect(),
        );
        for (column, bounds) in stats.bounds.iter_mut().enumerate() {
            *bounds = all_stats()
                .map(|stats| stats.bounds[column].as_deref())
                .collect::<Option<Vec<_>>>()
                .map(|bounds| bounds.concat().into());
        }
        stats.rows_are_upper_bound = all_stats().any(|stats| stats.rows_are_upper_bound);
        let parts = all_stats()
            .enumerate()
            .flat_map(|(input, stats)| (0..stats.rows.len()).map(move |part| (input, part)))
            .collect();
        Self {
            inputs,
            parts,
            stats,
        }
    }
}

impl PhysicalOperator for Concat {
    fn stats(&self) -> &PartitionStats {
        &self.stats
    }

    fn read(self: Arc<Self>, part: usize) -> BatchStream {
        let (input, part) = self.parts[part];
        self.inputs[input].clone().read(part)
    }
}
